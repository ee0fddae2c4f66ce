"""Finished scenarios are kept compactly, and only what is wanted is written."""

import gc
import json
import weakref

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import nodegeo
from nodegeo import InputError, NodegeoWarning
from nodegeo.results.comparison_files import find_stale_files
from nodegeo.results.shelf import Shelf
from nodegeo.scenarios import comparing


def test_a_shelf_gives_back_the_same_table_and_keeps_like_columns_once(tmp_path):
    random = np.random.default_rng(0)
    shapes = shapely.linestrings(random.random((2000, 2, 2)))
    shapes[:2] = None, shapely.MultiLineString([[(0, 0), (1, 1)]])
    columns = pd.DataFrame(random.random((2000, 3)), columns=list("abc")).assign(zone="007")
    table = gpd.GeoDataFrame(columns, geometry=shapes, crs=4326)
    with (tmp_path / "shelf").open("w+b", buffering=0) as file:
        shelf = Shelf(file)
        first, size = shelf.put(table), (tmp_path / "shelf").stat().st_size
        second = shelf.put(table.assign(b=-table["b"]))
        assert (tmp_path / "shelf").stat().st_size - size < 1.2 * table["b"].nbytes
        pd.testing.assert_frame_equal(first(), table, check_exact=True)
        assert second()["b"].equals(-table["b"])


def test_only_parents_are_held_while_scenarios_run(river, monkeypatch):
    finish, costs, held = comparing.finish_case, {}, {}

    def watch(case, distribution, *rest):
        gc.collect(1)
        held[case.name] = [name for name, each in costs.items() if each()]
        costs[case.name] = weakref.ref(distribution.distribution.costs)
        return finish(case, distribution, *rest)

    monkeypatch.setattr(comparing, "finish_case", watch)
    shut = {"close": [2]}
    comparison = river.compare(shut, shut, {"after": "1"}, shut)
    assert held == {"base": [], "1": ["base"], "3": ["base", "1"], "2": ["base"], "4": ["base"]}
    assert (
        list(comparison.scenarios) == comparison.flow_changes["scenario"].tolist() == list("1234")
    )

    result = comparison.scenarios["2"]
    assert "flows" not in vars(result)
    result.flows["mine"] = 1
    assert "mine" in result.flows and "streets" not in vars(result)
    assert comparison.layers("2")["flow_changes"]["cost"].round(2).tolist() == [4]


def test_only_the_differences_are_written_and_stale_folders_go(river):
    out = river.folder / "out"
    for name in ("gone", "noted"):
        (out / name).mkdir(parents=True)
        summary = {"format_version": 1, "unmatched_workers": 0, "scenario": {"name": name.title()}}
        summary["files"] = ["summary.json", "flows.csv"]
        (out / name / "summary.json").write_text(json.dumps(summary))
        (out / name / "flows.csv").write_text("ours")
    (out / "noted" / "notes.txt").write_text("mine")
    (out / "renamed").mkdir()
    (out / "renamed" / "summary.json").write_text(json.dumps(summary))
    assert find_stale_files(out, [], []) == {}  # no comparison was written here
    (out / "comparison.json").write_text('"changed_job_without_edit"')
    assert list(find_stale_files(out, [], [(out / "gone" / "flows.csv").resolve()])) == ["noted"]

    new = {"id": "C", "x": 30.001, "y": 0, "workers": 0.5, "jobs": 0.5}
    scenarios = {}, {"close": [2]}, {"new_zones": new}
    live = river.compare(*scenarios, comparison={"only_differences": True})
    with pytest.warns(NodegeoWarning, match="are removed from .*: gone, noted"):
        live.save(out)
    folders = {path.name: len(list(path.iterdir())) for path in out.iterdir() if path.is_dir()}
    assert folders == {"base": 8, "noted": 1, "renamed": 1}
    assert 'href="2/' not in (out / "comparison.html").read_text("utf-8")

    loaded = nodegeo.load(out)
    pd.testing.assert_frame_equal(loaded.table, live.table)
    assert loaded.layers("1")["street_changes"].empty
    assert sorted(loaded.layers("2")["street_changes"]["change"]) == [-10, -10, -10, 10]
    assert loaded.flow_changes["change"].tolist() == [0.5]
    assert '"id":["C"]' in loaded.map("3").get_root().render()
    with pytest.raises(InputError, match="saved with only_differences"):
        loaded.scenarios["2"]
