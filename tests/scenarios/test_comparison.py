"""The figures of a comparison, its periods, and its files."""

import json
from itertools import count
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
from pytest import approx

import nodegeo
from nodegeo import InputError, NodegeoWarning, OutputError
from nodegeo.results.comparison_files import name_folders
from tests.towns import line


def test_keeping_jobs_beside_rematching(town):
    """On a line: jobs X, homes A, jobs Y, homes B. Slowing A to Y makes A and B trade jobs."""
    for start in (0, 1000, 2000):
        town.street((start, 0), (start + 1000, 0), maxspeed="60")
    town.street((0, 0), (0, 500), (3000, 500), (3000, 0), maxspeed="120")
    for name, at, workers, jobs in (
        ("X", -100, 0, 6),
        ("A", 1000, 6, 0),
        ("Y", 2000, 0, 6),
        ("B", 3000, 6, 0),
    ):
        town.zone(name, (max(at, 0), 0), workers, jobs)
    town.ways[0][1]["maxspeed"], town.ways[2][1]["maxspeed"] = "40", "20"
    comparison = town.compare({"speed": [{"way": 2, "kmh": 30}]})
    # A to Y was 1 and is 2, and B to X is 2. Now A goes to X for 1.5, and B to Y for 3.
    assert comparison.flow_changes[
        ["origin", "destination", "base", "flow", "change"]
    ].to_numpy().tolist() == [
        ["A", "X", 0, 6, 6],
        ["A", "Y", 6, 0, -6],
        ["B", "X", 6, 0, -6],
        ["B", "Y", 0, 6, 6],
    ]
    expected = {"cost_saved_keeping_jobs": -6, "worse_off_keeping_jobs": 6, "cost_saved": -9}
    expected |= {"minutes_saved": -9, "worse_off": 12, "better_off": 0, "mean_cost_change": 0.75}
    expected |= {"changed_job": 12, "knock_on": 6, "knock_on_km": 1, "km_change": -18}
    assert comparison.table.loc["1", list(expected)].to_dict() == approx(expected, abs=1e-3)
    zones = comparison.zone_changes.set_index("zone")
    assert zones["mean_cost_change"][["A", "B"]].tolist() == approx([0.5, 1], abs=1e-3)
    assert zones["closure_cost_change"][["X", "Y"]].tolist() == approx([-0.5, 2], abs=1e-3)
    assert "6 of the 12 workers who change job" in comparison.summary["scenarios"][0]["warnings"][0]


@pytest.mark.parametrize("draws", [1, 4])
def test_the_noise_is_that_between_seeds(town, draws):
    town.random_grid(np.random.default_rng(1))

    def figures(seed, runs):
        return town.compare(
            {"speed": [{"name": "Ring", "factor": 0.8}]},
            allocation={"method": "race", "hazard": 1, "seed": seed, "draws": draws},
            comparison={"noise_runs": runs},
            output={"optimum": False},
        ).table.loc["1"]

    spread = np.std([figures(seed, 0)["mean_cost_change"] for seed in range(20)], ddof=1)
    with pytest.warns(NodegeoWarning, match="another seed alone changes the job of"):
        found = figures(0, 40)
    assert 0.6 < found["mean_cost_change_noise"] / (2 * spread) < 1.6
    assert found["changed_job_without_edit"] == approx(found["changed_job"], rel=0.6)


def test_periods_build_on_each_other_and_start_from_the_one_before(town, config):
    first = {"damping": 0, "jobs": [{"zone": "01", "add": 5}]}
    second = {"after": "1", "workers": [{"zone": "03", "add": 2}]}
    comparison = town.compare(first, second, {**second, "damping": 1})
    costs, prior = town.costs(), comparison.base
    for name, damping in (("1", 0), ("2", 0), ("3", 1)):
        run = comparison.scenarios[name].allocation
        expected = nodegeo.allocate(run.workers, run.jobs, costs, prior=prior, damping=damping)
        assert run.flows.equals(expected.flows)
        assert run.jobs.tolist() == [7, 4, 6]
        prior = comparison.scenarios["1"]
    assert not comparison.scenarios["2"].flows.equals(comparison.scenarios["3"].flows)
    assert comparison.table["compared_with"][1:].tolist() == ["base", "1", "1"]
    assert comparison.flow_changes.query("scenario == '2'")["base"].sum() == 15


def test_starting_from_observed_flows(town, config):
    (town.folder / "od.csv").write_text("h,w,n\n1,3,6\n1,2,4\n2,1,2\n")
    observed = {"file": town.folder / "od.csv", "origin": "h", "destination": "w", "flow": "n"}
    start = {"observed": observed, "allocation": {"prior": "observed"}}
    with pytest.warns(NodegeoWarning, match="would change job with no edit at all"):
        comparison = town.compare({}, {"damping": 0.5}, **start)
    assert comparison.base.flows["flow"].tolist() == [4, 6, 2]
    assert comparison.table["changed_job"]["1"] == 0
    assert (
        comparison.table["changed_job_without_edit"]["2"]
        == comparison.table["changed_job"]["2"]
        > 0
    )
    saved = comparison.base.save(town.folder / "first") / "flows.csv"
    assert town.run(allocation={"prior": saved}).flows.equals(comparison.base.flows)


def test_the_load_is_on_the_cheapest_of_parallel_links(town):
    for kmh in (60 / 9, 30, 12):
        town.street((0, 0), (1000, 0), maxspeed=str(kmh))
    town.zone("A", (0, 0), workers=7, jobs=2)
    town.zone("B", (1000, 0), workers=0, jobs=5)
    out = town.run(zones={"workers": {"all": "workers"}}).save(town.folder)
    streets = gpd.read_file(out / "results.gpkg", layer="streets")
    columns = ["way", "load", "load_forward", "load_backward", "load_of_all", "cost"]
    assert streets[columns].to_numpy().tolist() == [[2, 5, 5, 0, 5, approx(2, abs=1e-3)]]
    assert "Congestion is not modelled" in str(
        pyogrio.read_info(out / "results.gpkg", layer="streets")
    )


def test_the_flows_on_a_chosen_link(river):
    river.zone("C", (1700, 0), workers=3, jobs=0)
    river.rows[1]["jobs"] = 13
    links = {"select_links": ["Near Bridge", {"name": "East Road"}, "New"]}
    link = {"line": line((0, 0), (2000, 0)), "kmh": 99, "name": "New"}
    comparison = river.compare({"add": [link]}, output=links)

    def rows(flows):
        return [
            (link.split('"')[1], *rest)
            for link, *rest in flows[["link", "origin", "flow"]].to_numpy()
        ]

    out = comparison.save(river.folder / "out")
    assert rows(gpd.read_file(out / "base" / "results.gpkg", layer="selected_flows")) == [
        ("Near Bridge", "A", 10),
        ("East Road", "A", 10),
        ("East Road", "C", 3),
    ]
    assert rows(comparison.scenarios["1"].selected_flows) == [
        ("East Road", "C", 3),
        ("New", "A", 10),
    ]
    assert comparison.base.flows_using(way=2, heading="westbound").empty
    with pytest.raises(InputError, match=r"`select_links`.*New"):
        river.run(output=links)


def test_the_files(river):
    comparison = river.compare({"name": "=Shut: 1/2", "close": [2]}, {"name": "Same"})
    out = comparison.save(river.folder / "out")
    assert sorted(path.name for path in out.iterdir()) == [
        *("base", "comparison.gpkg", "comparison.html", "comparison.json", "comparison.qgz"),
        *("comparison.xlsx", "flow_changes.csv", "same", "shut-1-2"),
    ]
    assert (out / "flow_changes.csv").read_text().splitlines() == [
        "scenario,origin,destination,base,flow,change,origin_label,destination_label",
        '\'=Shut: 1/2,A,B,10,10,0,"Far Bridge, West Road","Far Bridge, East Road"',
        'Same,A,B,10,10,0,"Far Bridge, West Road","Far Bridge, East Road"',
    ]
    assert json.loads((out / "comparison.json").read_text()) == comparison.summary
    assert comparison.summary["format_version"] == 1
    assert json.loads((out / "shut-1-2" / "summary.json").read_text())["mean_cost"] == approx(
        4, abs=1e-3
    )
    streets = gpd.read_file(out / "comparison.gpkg", layer="street_changes")
    assert streets.query("change != 0").groupby("name")["change"].sum().to_dict() == {
        **dict.fromkeys(["West Road", "Near Bridge", "East Road"], -10),
        "Far Bridge": 10,
    }
    table = pyogrio.read_dataframe(out / "comparison.gpkg", layer="scenarios")
    pd.testing.assert_series_equal(
        table["mean_cost"], comparison.table["mean_cost"], check_index=False
    )


def test_the_manual_names_every_figure(river, project):
    pages = [project / "docs" / f"{name}.md" for name in ("columns", "access", "how-to/sites")]
    page = "".join(path.read_text("utf-8") for path in pages)
    comparison = river.compare({"close": [2]})
    layers = [
        comparison.table,
        comparison.zone_changes,
        comparison.flow_changes,
        comparison.street_changes,
    ]
    names = pd.Series([name for layer in layers for name in layer if name != "geometry"])
    names = names.str.replace(r"_within_\d+", "_within_30", regex=True)
    plain = names.str.replace("_noise$", "", regex=True).str.replace(
        "_(keeping_jobs|base|change|gini)$", "", regex=True
    )
    assert [
        n
        for n, p in zip(names, plain, strict=True)
        if f"`{n}`" not in page and f"`{p}`" not in page and f",{n}" not in page
    ] == []


def test_folders_are_safe_and_distinct():
    names = ["../up", "Up", "CON", "base.", "東京 案", "???", "x" * 300, "comparison.gpkg"]
    assert list(name_folders(names).values()) == [
        *(
            "base",
            "up",
            "up-2",
            "con-2",
            "base-2",
            "東京-案",
            "scenario",
            "x" * 48,
            "comparison-gpkg",
        )
    ]


@pytest.mark.parametrize("failing_move", [0, 7, 15, 27])
def test_a_failed_save_leaves_the_earlier_comparison_whole(river, monkeypatch, failing_move):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in out.rglob("*")}

    out = river.compare({"close": [2]}).save(river.folder / "out")
    (out / "base" / "notes.txt").write_text("mine")
    before, later = contents(), river.compare({"close": [4]}, {})
    replace, moves = Path.replace, count()

    def locked(source, target):
        if next(moves) == failing_move:
            raise PermissionError(13, "The file is in use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(OutputError):
        later.save(out)
    assert contents() == before
    assert (later.save(out) / "base" / "notes.txt").read_text() == "mine"
