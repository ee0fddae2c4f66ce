"""Every variant from a configuration, through to the files."""

import json

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest

import nodegeo
from nodegeo import InputError, NodegeoWarning
from nodegeo.allocation.methods import METHODS
from nodegeo.analysis import optimum

POOLED = 'workers = { low = "W_low", high = "w_high" }\n'
SEPARATE = POOLED + 'jobs = { low = "j_low", high = "j_high" }\n'


@pytest.fixture
def run(town, config):
    """Run the three zones, which have columns for groups, and read back what was saved."""
    columns = {"w_low": [6, 1, 0], "w_high": [4, 4, 0], "j_low": [0, 4, 3], "j_high": [2, 0, 3]}
    for number, row in enumerate(town.rows):
        row |= {name: values[number] for name, values in columns.items()}
        row["factor"] = [2, None, 0.5][number]

    def run(more, **files):
        for name, text in files.items():
            (town.folder / f"{name}.csv").write_text(text)
        result = nodegeo.run(town.config(more))
        out = result.save()
        summary = json.loads((out / "summary.json").read_text())
        assert nodegeo.run(summary["settings"]).flows.equals(result.flows)
        labels = ["origin_label", "destination_label"]
        texts = dict.fromkeys(["origin", "destination", *labels], str)
        flows = pd.read_csv(out / "flows.csv", dtype=texts)
        layer = pyogrio.read_dataframe(out / "results.gpkg", layer="flows", read_geometry=False)
        pd.testing.assert_frame_equal(layer, flows)
        flows = flows.drop(columns=["km", *labels])
        return flows, gpd.read_file(out / "results.gpkg", layer="zones"), summary

    return run


def by_python(town, **options):
    workers, jobs = ({row["id"]: row[kind] for row in town.rows} for kind in ("workers", "jobs"))
    return nodegeo.allocate(workers, jobs, town.costs(), **options).flows


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_the_same_outputs(run, town, method):
    flows, _, summary = run(f'[allocation]\nmethod = "{method}"\nhazard = {{ power = 2 }}')
    pd.testing.assert_frame_equal(flows, by_python(town, method=method, hazard={"power": 2}))
    assert (summary["method"], summary["matched"]) == (method, pytest.approx(12))
    assert summary["optimum"]["total_cost"] == pytest.approx(17, abs=0.001)
    assert summary["optimum"]["ratio"] == pytest.approx(summary["mean_cost"] * 12 / 17, abs=0.001)
    assert (summary["matched_by_step"] is None) == (method != "cells")
    assert f"Method: {method}. " in (town.folder / "results" / "map.html").read_text("utf-8")


def test_places_bands_and_pull_from_columns_and_files(run, town):
    flows, _, summary = run(
        '[allocation]\nmethod = "expected"\nhazard = { bands = [[0, 1], [2, 0.2]] }\n'
        'origin_multiplier = "Factor"\ndestination_multiplier = "to.csv"\npull = ".\\pull.csv"',
        to="Zone;Multiplier\n3;1,250\n",
        pull="Adjustments\n\norigin,destination,adjustment\n1,3,-2.5\n",
    )
    options = {
        "hazard": {"bands": [(0, 1), (2, 0.2)]},
        "origin_multiplier": {"01": 2, "03": 0.5},
        "destination_multiplier": {"03": 1.25},
        "pull": {("01", "03"): -2.5},
    }
    pd.testing.assert_frame_equal(flows, by_python(town, method="expected", **options))
    read = {entry["setting"] for entry in summary["inputs"]}
    assert read >= {"allocation.pull", "allocation.destination_multiplier"}


def test_a_kernel_from_a_file(run):
    flows, _, summary = run(
        '[allocation]\nmethod = "cells"\nkernel = "k.csv"\nacceptance = [0.2, 0.5]\nmax_steps = 2',
        k="from,to,probability\n01,02,1\n02,03,1\n03,03,1\n",
    )
    assert flows["flow"].tolist() == pytest.approx([2, 4 * 5 / 6, 1 + 2 * 5 / 6])
    assert summary["matched_by_step"] == pytest.approx([3 / 15, 8 / 15], abs=1e-6)
    assert summary["unmatched_by_reason"] == {"step limit": pytest.approx(7)}
    assert any("stopped at its limit of 2 steps" in text for text in summary["warnings"])


def test_groups_that_share_the_jobs(run):
    flows, zones, summary = run(
        POOLED + '[allocation]\nmethod = "race"\nhazard = { low = 1, high = { power = 1 } }'
    )
    assert list(flows)[4:] == ["flow_high", "flow_low"]
    assert flows["flow"].equals(flows["flow_low"] + flows["flow_high"])
    sent = flows.groupby("origin")["flow_low"].sum().reindex(zones["zone"], fill_value=0)
    assert (sent.to_numpy() + zones["unmatched_workers_low"]).tolist() == [6, 1, 0]
    assert zones["workers"].tolist() == [10, 5, 0]
    assert not {"jobs_low", "filled_low", "w_low"} & set(zones)
    low = summary["groups"]["low"]
    assert (low["workers"], low["jobs"], low["matched"]) == (7, None, flows["flow_low"].sum())


def test_groups_with_their_own_jobs(run):
    flows, zones, summary = run(SEPARATE)
    assert flows["flow_low"].tolist() == [0, 3, 3, 1, 0]
    assert flows["flow_high"].tolist() == [2, 0, 0, 0, 3]
    assert zones["jobs_high"].tolist() == [2, 0, 3]
    assert summary["groups"]["high"]["unmatched_workers"] == 3
    assert [text for text in summary["warnings"] if "excess" in text and "in 'high'" in text]
    _, _, balanced = run(SEPARATE + '[allocation]\nbalance = "jobs"')
    assert balanced["balance"]["factor_by_group"] == {"high": 1.6, "low": 1}


def test_groups_from_a_table_of_counts_and_two_sets_of_zones(run, town):
    expected, _, _ = run(SEPARATE)
    counts = town.folder / "counts.csv"
    town.zones().drop(columns="geometry").to_csv(counts)
    shapes = {"file": town.folder / "zones.gpkg"}
    found = nodegeo.run(
        {
            "origins": shapes | {"table": counts, "workers": {"low": "w_low", "high": "w_high"}},
            "destinations": shapes | {"jobs": {"low": "j_low", "high": "j_high"}},
        },
        network=town.osm(),
    )
    pd.testing.assert_frame_equal(pd.DataFrame(found.flows[list(expected)]), expected)


def test_a_multiplier_comes_from_its_own_sides_file_or_table(run, town):
    expected, _, _ = run('[allocation]\nmethod = "expected"\ndestination_multiplier = "factor"')
    town.zones()[["id", "workers", "geometry"]].to_file(town.folder / "bare.gpkg")
    town.zones().drop(columns="geometry")[::-1].to_csv(town.folder / "counts.csv")
    bare = {"file": town.folder / "bare.gpkg"}
    sides = {"origins": bare, "destinations": bare | {"table": town.folder / "counts.csv"}}
    settings = {"method": "expected", "destination_multiplier": "factor"}
    found = nodegeo.run(sides | {"allocation": settings}, network=town.osm())
    pd.testing.assert_frame_equal(pd.DataFrame(found.flows[list(expected)]), expected)

    town.zones().assign(id=list("abc")).to_file(town.folder / "sites.gpkg")
    sides["destinations"] = {"file": town.folder / "sites.gpkg"}
    with pytest.raises(InputError, match="The file of origins has no value in 'factor'"):
        nodegeo.run(sides | {"allocation": {"origin_multiplier": "factor"}}, network=town.osm())


def test_warnings_of_a_column_in_two_groups_and_of_too_many_flows(run, monkeypatch):
    monkeypatch.setattr("nodegeo.model.path._ROWS_IN_EXCEL", 3)
    warnings = " ".join(run('workers = { a = "w_low", b = "W_LOW" }')[2]["warnings"])
    assert "its workers count twice" in warnings
    assert "more than Excel can open" in warnings


def test_groups_stage_by_stage(run, town):
    expected, _, _ = run(POOLED)
    zones = nodegeo.read_zones(town.zones(), workers={"low": "w_low", "high": "w_high"})
    costs = nodegeo.network_costs(zones, town.osm())
    assert (costs.group_workers["low"].tolist(), costs.group_jobs) == ([6, 1, 0], None)
    staged = nodegeo.make_result(nodegeo.allocate(costs.group_workers, costs.jobs, costs), costs)
    for result in (staged, nodegeo.run(town.folder / "town.toml", zones=zones)):
        pd.testing.assert_frame_equal(pd.DataFrame(result.flows[list(expected)]), expected)
    with pytest.raises(InputError, match="'workers' is 20, but its groups sum to 10"):
        nodegeo.network_costs(zones.assign(workers=zones["workers"] * 2), town.osm())


def test_many_draws(run, town):
    town.zone("far", (90_000, 0), workers=3, jobs=0)
    flows, zones, summary = run('[allocation]\nmethod = "race"\ndraws = 40')
    assert list(flows)[4:] == ["flow_p05", "flow_p95"]
    assert (flows["flow_p05"] < flows["flow_p95"]).all()
    assert zones["mean_cost_p05"][0] < zones["mean_cost"][0] < zones["mean_cost_p95"][0]
    assert zones.loc[3, ["unmatched_workers_p05", "unmatched_workers_p95"]].tolist() == [3, 3]
    low, high = summary["mean_cost_range"]
    assert low < summary["mean_cost"] < high
    assert "the mean of 40 random draws" in (town.folder / "results/map.html").read_text("utf-8")


def test_the_trace_is_a_table_of_the_geopackage(run, town):
    run("[output]\ntrace = true")
    trace = pyogrio.read_dataframe(town.folder / "results" / "results.gpkg", layer="trace")
    assert trace.round(3).to_numpy().tolist() == [
        [1, "01", "01", 0, 2, 8, 0],
        [1, "02", "02", 0, 4, 1, 0],
        [2, "01", "02", 1, 0, 8, 0],
        [2, "02", "01", 1, 0, 1, 0],
        [3, "02", "03", 2, 1, 0, 5],
        [4, "01", "03", 3, 5, 3, 0],
    ]
    with pytest.warns(NodegeoWarning, match="`trace` has no effect"):
        assert town.run(allocation={"method": "race"}, output={"trace": True}).trace is None


@pytest.mark.parametrize(
    ("cheap_pairs", "wanted", "found"),
    [(6, "auto", True), (5, "auto", False), (5, True, True), (6, False, False)],
)
def test_the_optimum_is_found_where_cheap_or_asked_for(
    town, config, monkeypatch, cheap_pairs, wanted, found
):
    monkeypatch.setattr(optimum, "CHEAP_PAIRS", cheap_pairs)
    result = town.run(output={"optimum": wanted})
    assert (result.summary["optimum"] is not None) == (result.optimum is not None) == found


def test_what_only_python_can_hold_is_named_in_the_summary(town, config):
    settings = {"method": "expected", "hazard": lambda cost: 0.3, "pull": {("01", "03"): -1}}
    out = town.run(allocation=settings).save(town.folder / "out")
    recorded = json.loads((out / "summary.json").read_text())["settings"]["allocation"]
    assert (recorded["hazard"], recorded["pull"]) == ("<function>", "<dict>")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("[allocation]\nhazard = nan", r"town.toml: `hazard` in \[allocation\] is nan"),
        (POOLED + "[allocation]\nhazard = { lwo = 1, high = 1 }", "Did you mean 'low'"),
        ('workers = { low = "w_lo" }', "no column 'w_lo'. Did you mean 'w_low'"),
        ("workers = { low = [1] }", "one for each group"),
        ('[allocation]\norigin_multiplier = "factr"', "Did you mean 'factor'"),
        ("[allocation]\norigin_multiplier = { 09 = 2 }", 'no origin "09"'),
        ('[allocation]\npull = "none.csv"', r"`pull` in \[allocation\]"),
        ("[allocation]\ndraws = 0", "1 or more"),
        ('[output]\noptimum = "always"', 'Use true, false or "auto"'),
    ],
)
def test_a_fault_is_explained(run, more, message):
    with pytest.raises(InputError, match=message):
        run(more)
