"""Saved results open again, without their inputs."""

import json
import os
import pickle
import shutil
import sqlite3
import tomllib
from contextlib import closing

import h5py
import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter
from typer.testing import CliRunner

import nodegeo
from nodegeo import InputError, NodegeoWarning
from nodegeo.cli import app
from nodegeo.results.summary import Summary
from tests.release.plain import assert_as_pinned, plain_folder
from tests.release.stored import RELEASES, pinned
from tests.towns import HOSTILE

SERIES = ("workers", "jobs", "unmatched_workers", "unfilled_jobs", "closure_costs", "filled")
GROUPS = {"low": "workers", "high": "jobs"}


def assert_same(loaded, live):
    if isinstance(live, pd.DataFrame):
        pd.testing.assert_frame_equal(loaded, live, check_exact=True)
    elif isinstance(live, pd.Series):
        pd.testing.assert_series_equal(loaded, live, check_exact=True)
    else:
        assert loaded == live


def assert_same_allocation(loaded, live):
    for name in ("flows", *SERIES, "draws", "origin_ranges", "destination_ranges"):
        assert_same(getattr(loaded, name), getattr(live, name))
    assert loaded.mean_cost_range == live.mean_cost_range
    assert loaded.mean_cost == pytest.approx(live.mean_cost, nan_ok=True)
    assert list(loaded.groups) == list(live.groups)
    for name, group in live.groups.items():
        assert_same_allocation(loaded.groups[name], group)


def assert_same_result(loaded, live):
    assert type(loaded) is nodegeo.Result and repr(loaded) == repr(live)
    for name in ("flows", "zones", "residuals", "streets", "selected_flows", "trace", "summary"):
        assert_same(getattr(loaded, name), getattr(live, name))
    assert_same_allocation(loaded.allocation, live.allocation)
    for name in ("unmatched_reasons", "unfilled_reasons", "flows_left_out"):
        assert_same(getattr(loaded.allocation, name), getattr(live.allocation, name))
    for name in ("summary", "flows", "zones", "baselines", "trip_lengths") if live.fit else ():
        assert_same(getattr(loaded.fit, name), getattr(live.fit, name))
    assert (loaded.optimum.total_cost, loaded.costs.unit) == (
        live.optimum.total_cost,
        live.costs.unit,
    )
    TypeAdapter(Summary).validate_python(live.summary, strict=True, extra="forbid")


@pytest.fixture
def grid(town):
    """With an island, a zone far from any street, and ids that a spreadsheet would change."""
    town.random_grid(np.random.default_rng(1))
    town.street((9000, 0), (9500, 0))
    town.zone("007", (9000, 0), workers=7, jobs=2)
    town.zone("=1+1", (500, 9000), workers=3, jobs=4)
    town.zone(HOSTILE, (900, 900), workers=2, jobs=30)
    for number, zone in enumerate(town.rows):
        zone |= {"name": f"Ward {number}" if number else None, "rank": number, "is_new": number > 3}
    return town


@pytest.mark.parametrize(
    "config",
    [
        {"output": {"trace": True, "select_links": [{"name": "Ring"}]}},
        {"allocation": {"max_cost": 0.001}, "snapping": {"within_zone_cost": 1}},
        {"allocation": {"max_cost": 1.5, "barred": [["z1", "z1"]]}},
        {"allocation": {"method": "expected", "balance": "jobs"}, "zones": {"workers": GROUPS}},
        {"allocation": {"method": "race", "draws": 5}, "zones": {"workers": GROUPS}},
        {
            "allocation": {"method": "offers", "draws": 3},
            "zones": {"workers": GROUPS, "jobs": GROUPS},
        },
        {"allocation": {"method": "cells"}, "limits": {"max_flows": 9}},
        {"observed": {"file": {("z0", "z1"): 5, ("z2", "z2"): 4, ("z3", "z0"): 9}}},
    ],
)
def test_a_loaded_result_is_the_one_that_was_saved(grid, config):
    live = grid.run(**config)
    folder = live.save(grid.folder / "odd!name; 東京")
    grid.osm().unlink()
    loaded = nodegeo.load(folder)
    shutil.rmtree(folder)
    assert_same_result(loaded, live)
    assert_same_result(pickle.loads(pickle.dumps(loaded)), live)
    assert_same_result(nodegeo.load(loaded.save(grid.folder / "elsewhere")), live)


def test_a_loaded_comparison_is_the_one_that_was_saved(grid):
    for zone in grid.rows:
        del zone["is_new"]  # with a blank for the new zone, it would be saved as text
    new = {"id": "new", "x": 30.005, "y": 0.005, "workers": 5}
    live = grid.compare({"close": "Ring"}, {"name": "Früh / spät", "after": "1", "new_zones": new})
    loaded = nodegeo.load(live.save(grid.folder / "out"))
    assert type(loaded) is nodegeo.Comparison and repr(loaded) == repr(live)
    for name in ("table", "summary", "zone_changes", "flow_changes", "street_changes"):
        assert_same(getattr(loaded, name), getattr(live, name))
    assert_same(loaded.edits.drop(columns="geometry"), live.edits.drop(columns="geometry"))
    for name, result in {"base": live.base, **live.scenarios}.items():
        assert_same_result(loaded.scenarios.get(name, loaded.base), result)
    assert_same_result(
        nodegeo.load(grid.folder / "out" / "früh-spät"), live.scenarios["Früh / spät"]
    )


@pytest.mark.parametrize(("release", "name"), pinned("folders"))
def test_a_release_s_folder_opens_and_saves_the_same_files(release, name, tmp_path):
    folder = RELEASES[release].unpack_folder(name, tmp_path)
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    loaded = nodegeo.load(folder)
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before
    assert isinstance(loaded, nodegeo.Comparison) == name.startswith("comparison")

    stored, saved = plain_folder(folder), plain_folder(loaded.save(folder.with_name("again")))
    assert stored.keys() <= saved.keys()
    assert {file.rpartition(".")[2] for file in saved.keys() - stored.keys()} <= {"xlsx", "qgz"}
    # Maps now have behind them only the streets that carry anyone.
    pages = ("map.html", "comparison.html", *(["report.html"] if name == "flows_left_out" else []))
    tables = {file: contents for file, contents in stored.items() if not file.endswith(pages)}
    assert_as_pinned(tables, saved)


def test_a_loaded_map_draws_its_flows_over_the_streets_in_use(grid, open_map):
    live = grid.run()
    loaded = nodegeo.load(live.save(grid.folder / "first"))
    assert list(loaded.charts()) == list(live.charts())
    assert '"main":[],"minor":["' in loaded.map().get_root().render()
    assert open_map(loaded).inner_text("body") == open_map(live).inner_text("body")


@pytest.mark.parametrize("kind", ["omx", "parquet"])
def test_exported_costs_come_back_for_two_sets_of_zones(grid, kind):
    zones = grid.zones()
    sets = nodegeo.read_zones(zones[:9], jobs=None), nodegeo.read_zones(zones[5:], workers=None)
    both = nodegeo.combine_zones(*sets)
    live = nodegeo.run({"output": {"export": kind}}, zones=both, network=grid.osm())
    loaded = nodegeo.load(live.save(grid.folder / "out"))
    assert_same(loaded.costs.matrix(), live.costs.matrix())
    again = nodegeo.allocate(loaded.costs.workers, loaded.costs.jobs, loaded.costs)
    assert_same(again.unmatched_reasons, live.allocation.unmatched_reasons)
    # With no streets, distances are straight lines.
    flows = nodegeo.make_result(again, loaded.costs).flows
    assert_same(flows.drop(columns="straight_km"), live.flows.drop(columns="km"))


def test_what_needs_the_streets_says_so(grid):
    live = grid.run()
    loaded = nodegeo.load(live.save(grid.folder / "out"))
    allocation, costs = loaded.allocation, loaded.costs
    for call in (
        costs.matrix,
        allocation.optimum,
        allocation.trace,
        lambda: loaded.flows_using("Ring"),
        lambda: nodegeo.allocate(costs.workers, costs.jobs, costs),
        lambda: nodegeo.make_result(allocation, costs),
        lambda: nodegeo.measure_fit(allocation, live.flows),
        lambda: nodegeo.fit_hazard(allocation, mean_cost=2),
    ):
        with pytest.raises(InputError, match=r"needs the (streets|whole network).*Run it again"):
            call()
    with pytest.warns(NodegeoWarning, match="has the flows but no matrix of costs"):
        folder = loaded.export(["omx", "parquet", "flowmap"], grid.folder / "exports")
    with h5py.File(folder / "matrices.omx") as file:
        assert (
            list(file["data"]) == ["flow"]
            and file["data/flow"][()].sum() == live.summary["matched"]
        )
    assert (folder / "flows.parquet").exists() and not (folder / "costs.parquet").exists()
    assert_same(grid.run(allocation={"prior": loaded}).flows, live.flows)


def test_what_needs_the_flows_that_were_left_out_says_so(grid):
    live = grid.run(allocation={"method": "expected"}, limits={"max_flows": 9})
    loaded = nodegeo.load(live.save(grid.folder / "out"))
    for call in (loaded.allocation.matrix, lambda: grid.run(allocation={"prior": loaded})):
        with pytest.raises(InputError, match="only the largest were saved"):
            call()
    with pytest.warns(NodegeoWarning, match="no chart of trip lengths"):
        assert "trip_lengths" not in loaded.charts()
    assert "Half of all commutes" not in (loaded.save() / "report.html").read_text("utf-8")


def test_saved_settings_move_with_a_loaded_result(config, tmp_path):
    live = nodegeo.calibrate(config, mean_cost=1.5)
    moved = nodegeo.load(live.save()).save(tmp_path / "deeper" / "down") / "calibrated.toml"
    assert tomllib.loads(moved.read_text())["zones"]["file"] == "../../zones.gpkg"
    assert_same(nodegeo.run(moved).flows, live.flows)


@pytest.fixture
def saved(config):
    return nodegeo.run(config).save()


def edit_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def edit_layers(folder, statement, name="results.gpkg"):
    with closing(sqlite3.connect(folder / name)) as database, database:
        # The triggers of the spatial index name these, though no shape is changed.
        for function in ("IsEmpty", "MinX", "MaxX", "MinY", "MaxY"):
            database.create_function(f"ST_{function}", 1, lambda shape: 0)
        database.execute(statement)


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: edit_summary(f, format_version=2, zones=1), "format 2, from a newer.*Upgrade"),
        (lambda f: edit_summary(f, method="teleport"), '"teleport", which this nodegeo lacks'),
        (lambda f: edit_summary(f, matched="many"), r"summary.json is damaged \(`matched`"),
        (lambda f: (f / "summary.json").write_text("[]"), "summary.json is damaged"),
        (lambda f: cut_short(f / "summary.json"), "summary.json is damaged.*run it again"),
        (lambda f: (f / "summary.json").unlink(), "is damaged: it has no summary.json"),
        (lambda f: (f / "results.gpkg").unlink(), "is damaged: it has no results.gpkg"),
        (lambda f: cut_short(f / "results.gpkg"), "results.gpkg is damaged"),
        (lambda f: (f / "results.gpkg").write_text(""), "results.gpkg is damaged"),
        (
            lambda f: edit_layers(f, "ALTER TABLE flows DROP COLUMN cost"),
            "'flows' has no column cost",
        ),
        (
            lambda f: edit_layers(f, "ALTER TABLE zones DROP COLUMN jobs"),
            "'zones' has no column jobs",
        ),
        (lambda f: edit_layers(f, "UPDATE flows SET flow = NULL"), "'flows' has a blank"),
        (lambda f: edit_layers(f, "UPDATE zones SET zone = '01'"), "'zones' has 01, both twice"),
        (lambda f: [path.unlink() for path in f.iterdir()], "is not a folder of results"),
        (shutil.rmtree, "there is no such file"),
    ],
)
def test_a_damaged_or_newer_folder_is_named(saved, damage, message):
    damage(saved)
    with pytest.raises(InputError, match=message):
        nodegeo.load(saved)


def test_any_key_that_is_missing_from_a_summary_is_named_or_not_needed(saved):
    whole = json.loads((saved / "summary.json").read_text())
    opened = []
    for key in whole:
        (saved / "summary.json").write_text(
            json.dumps({k: v for k, v in whole.items() if k != key})
        )
        try:
            nodegeo.load(saved).save(saved.with_name("again"))
            opened.append(key)
        except InputError as error:
            assert f"`{key}`: field required" in str(error)
    (release,) = RELEASES["format_1"].unpack_folder("sweep", saved.with_name("old")).glob("*.json")
    assert set(opened) == {"libraries"} | (whole.keys() - json.loads(release.read_text()).keys())


def test_a_group_s_missing_column_is_named(grid):
    folder = grid.run(zones={"workers": GROUPS}).save(grid.folder / "out")
    edit_layers(folder, "ALTER TABLE flows DROP COLUMN flow_low")
    with pytest.raises(InputError, match=r"results\.gpkg is damaged \(it lacks 'flow_low'\)"):
        nodegeo.load(folder)


def test_files_that_can_be_done_without_may_be_gone(tmp_path):
    folder = RELEASES["format_1"].unpack_folder("census", tmp_path)
    for name in ("observed.csv", "flows.csv", "map.html", "fit_chart.png"):
        (folder / name).unlink()
    with pytest.warns(NodegeoWarning, match=r"has lost its observed\.csv"):
        loaded = nodegeo.load(folder)
    files = json.loads((loaded.save() / "summary.json").read_text())["files"]
    assert "fit_chart.png" in files and all((folder / name).exists() for name in files)


def test_a_result_that_was_saved_without_its_costs_loads_again(grid):
    folder = grid.run(output={"export": ["omx", "parquet"]}).save(grid.folder / "out")
    for name in ("matrices.omx", "costs.parquet"):
        (folder / name).unlink()
    again = nodegeo.load(nodegeo.load(folder).save())
    assert "matrices.omx" in again.summary["files"] and not again.costs.has_skims


def test_layers_that_no_longer_add_up_bring_a_warning(saved):
    edit_layers(saved, "DELETE FROM flows WHERE origin = '02'")
    with pytest.warns(NodegeoWarning, match=r"has 7 for the commuters, but summary\.json has 12"):
        nodegeo.load(saved)


def test_a_comparison_is_checked_against_its_parts(river):
    folder = river.compare({"close": "Near Bridge"}).save(river.folder / "out")
    river.run(snapping={"access_speed": 1}, network={"cost": {"time": 3}}).save(folder / "base")
    edit_layers(folder, "DELETE FROM flow_changes", "comparison.gpkg")
    with pytest.warns(NodegeoWarning) as caught:
        nodegeo.load(folder)
    first, second = (str(warning.message) for warning in caught)
    assert "has 6 for the mean cost, but comparison.json has 2." in first
    assert "has 0 for the commuters of '1', but comparison.json has 10." in second


@pytest.mark.parametrize("kind", ["omx", "parquet"])
def test_costs_that_are_exported_later_are_used_only_if_they_are_this_run_s(grid, kind):
    live, folder = grid.run(), grid.folder / "out"
    live.export(kind, live.save(folder))
    assert_same(nodegeo.load(folder).costs.matrix(), live.costs.matrix())
    grid.run(network={"cost": "distance"}).export(kind, folder)
    with pytest.warns(NodegeoWarning, match="has other costs than the flows"):
        assert not nodegeo.load(folder).costs.has_skims


def test_long_ids_with_blanks_keep_every_digit(grid):
    cells = pd.array([None, *range(2**60 + 1, 2**60 + len(grid.rows))], "Int64")
    live = nodegeo.run(network=grid.osm(), zones=grid.zones().assign(cell=cells))
    assert_same(nodegeo.load(live.save(grid.folder / "out")).zones["cell"], live.zones["cell"])


def test_a_summary_is_no_configuration(saved):
    summary = json.loads((saved / "summary.json").read_text())
    for config in (saved / "summary.json", saved, summary):
        with pytest.raises(InputError, match=r"not a configuration\. To open.*nodegeo\.load"):
            nodegeo.run(config)
    done = CliRunner().invoke(app, ["run", str(saved / "summary.json")])
    assert done.exit_code == 2 and "is the summary of a result" in done.stderr


def test_a_folder_with_both_kinds_gives_the_newer_and_names_the_other(river):
    folder = river.run().save(river.folder / "out")
    river.compare({"close": "Near Bridge"}).save(folder)
    os.utime(folder / "summary.json", (0, 0))
    with pytest.warns(NodegeoWarning, match=r"For the other, load .*summary\.json"):
        assert isinstance(nodegeo.load(folder), nodegeo.Comparison)
    for name in ("summary.json", "results.gpkg"):
        assert isinstance(nodegeo.load(folder / name), nodegeo.Result)
    shutil.rmtree(folder / "1")
    with pytest.raises(InputError, match=r"1 is damaged: it has no summary\.json"):
        nodegeo.load(folder / "comparison.json")


@pytest.mark.parametrize("method", ["sweep", "expected"])
def test_a_pickle_leaves_the_router_out_and_builds_it_again(grid, method):
    live = grid.run(allocation={"method": method})
    packed = pickle.dumps(live)
    assert b"nodegeo.routing" not in packed
    opened = pickle.loads(packed)
    assert_same(opened.costs.matrix(), live.costs.matrix())
    assert_same(opened.flows_using("Ring"), live.flows_using("Ring"))
    assert opened.allocation.optimum().total_cost == live.optimum.total_cost
