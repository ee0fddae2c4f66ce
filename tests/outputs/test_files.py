import hashlib
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest

import nodegeo
from nodegeo import InputError, OutputError


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_what_a_run_writes(config):
    out = nodegeo.run(config).save()
    assert out == config.parent / "results"
    assert sorted(contents(out)) == [
        "closure_chart.png",
        "flows.csv",
        "map.html",
        "results.gpkg",
        "summary.json",
    ]
    table = pd.read_csv(out / "flows.csv", dtype={"origin": str, "destination": str})
    assert list(table.columns) == ["origin", "destination", "flow", "cost"]
    assert table.round(3).to_numpy().tolist() == [
        ["01", "01", 2, 0],
        ["01", "03", 5, 3],
        ["02", "02", 4, 0],
        ["02", "03", 1, 2],
    ]

    flows, zones, residuals = (
        gpd.read_file(out / "results.gpkg", layer=name) for name in ("flows", "zones", "residuals")
    )
    pd.testing.assert_frame_equal(pd.DataFrame(flows.drop(columns="geometry")), table)
    assert flows.is_valid.all()
    assert flows.crs == zones.crs == residuals.crs == "EPSG:4326"
    assert zones["mean_cost"].tolist() == pytest.approx(
        [15 / 7, 0.4, float("nan")], 1e-4, nan_ok=True
    )
    assert zones["closure_cost"].round(3).tolist() == [0, 0, 3]
    assert residuals[["zone", "unmatched_workers", "reason"]].to_numpy().tolist() == [
        ["01", 3, "no jobs left"]
    ]
    with closing(sqlite3.connect(out / "results.gpkg")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (10200,)
    stamp = pyogrio.read_info(out / "results.gpkg", layer="flows")["dataset_metadata"]
    assert stamp["nodegeo_format_version"] == "1"

    summary = json.loads((out / "summary.json").read_text())
    keys = ["workers", "jobs", "matched", "unmatched_workers", "unfilled_jobs", "format_version"]
    assert [summary[key] for key in keys] == [15, 12, 12, 3, 0, 1]
    assert summary["mean_cost"] == pytest.approx(17 / 12, abs=1e-4)
    assert "excess of 3 workers" in summary["warnings"][0]
    assert {Path(entry["file"]).name: entry["sha256"] for entry in summary["inputs"]} == {
        name: hashlib.sha256((config.parent / name).read_bytes()).hexdigest()
        for name in ("town.osm", "zones.gpkg")
    }


def test_the_summary_repeats_the_run(town, config):
    town.config('[allocation]\nmethod = "race"\nseed = 5\nbarred = [["01", "01"]]')
    first = nodegeo.run(config)
    saved = json.loads((first.save() / "summary.json").read_text())
    again = nodegeo.run(saved["settings"])
    pd.testing.assert_frame_equal(again.flows, first.flows)
    assert again.summary == saved


def test_a_run_that_matches_nobody_is_still_written(town, config):
    out = town.run(snapping={"within_zone_cost": 1}, allocation={"max_cost": 0.5}).save(town.folder)
    assert json.loads((out / "summary.json").read_text())["mean_cost"] is None
    assert pyogrio.list_layers(out / "results.gpkg")[0].tolist() == ["flows", "LineString"]
    residuals = gpd.read_file(out / "results.gpkg", layer="residuals")
    assert residuals["reason"].tolist() == ["past max_cost"] * 3


def test_zone_columns_that_a_geopackage_cannot_take_as_they_are(town, config):
    names = ["fid", "geom", "Name", "name", "MEAN_COST", "snap_distance", "Zone", "role"]
    zones = town.zones().assign(**{name: [f"{name}!", "x", "x"] for name in names})
    zones["list"], zones["mixed"] = [[1], [2, 3], []], [1, "two", None]
    out = nodegeo.run(network=town.osm(), zones=zones).save(town.folder)
    written = gpd.read_file(out / "results.gpkg", layer="zones")
    assert written["zone"].tolist() == ["01", "02", "03"]
    assert {f"{name}!" for name in names} <= set(written.iloc[0])
    assert written["snap_distance"].tolist() == [0, 0, 0]


def test_formulas_are_neutralised_in_the_csv_alone(town):
    town.street((0, 0), (1000, 0))
    ids = ["-5", "=1+1", "@x", "Škoda, a.s."]
    for place, name in enumerate(ids):
        town.zone(name, (place * 100, 0))
    out = town.run().save(town.folder)
    assert pd.read_csv(out / "flows.csv")["origin"].tolist() == ["-5", "'=1+1", "'@x", ids[3]]
    assert gpd.read_file(out / "results.gpkg", layer="flows")["origin"].tolist() == ids


@pytest.fixture
def earlier(town, config):
    """A folder of earlier results with a file of the user's, and a new result to save there."""
    out = nodegeo.run(config).save()
    (out / "notes.txt").write_text("mine")
    return out, contents(out), town.run(allocation={"max_cost": 1})


def test_new_results_replace_only_our_own_files(earlier):
    out, before, result = earlier
    (out / "results.gpkg-wal").write_text("a journal of the old file")
    after = contents(result.save(out))
    assert after.keys() == before.keys()
    assert [name for name in after if after[name] == before[name]] == ["notes.txt"]


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_while_writing_leaves_earlier_results_whole(earlier, monkeypatch, fault):
    out, before, result = earlier

    def fail(*_, **__):
        raise fault

    monkeypatch.setattr(Path, "write_text", fail)
    with pytest.raises(OutputError if isinstance(fault, OSError) else KeyboardInterrupt):
        result.save(out)
    assert contents(out) == before


@pytest.mark.parametrize("failing_move", range(8))
def test_a_file_held_open_leaves_earlier_results_whole(earlier, monkeypatch, failing_move):
    out, before, result = earlier
    replace, moves = Path.replace, iter(range(99))

    def locked(source, target):
        if next(moves) == failing_move:
            raise PermissionError(13, "The file is in use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(OutputError, match="Close them in QGIS"):
        result.save(out)
    assert contents(out) == before


def test_an_input_is_never_overwritten(town, config):
    source = (town.folder / "zones.gpkg").rename(town.folder / "results.gpkg")
    with pytest.raises(InputError, match="is an input of this run"):
        nodegeo.run(network=town.osm(), zones=source).save(town.folder)
