import csv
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


def test_what_a_run_writes(config):
    out = nodegeo.run(config).save()
    assert out == config.parent / "results"
    assert sorted(path.name for path in out.iterdir()) == [
        "closure_chart.png",
        "flows.csv",
        "map.html",
        "report.html",
        "results.gpkg",
        "results.qgz",
        "results.xlsx",
        "summary.json",
    ]
    ends, labels = ["origin", "destination"], ["origin_label", "destination_label"]
    table = pd.read_csv(out / "flows.csv", dtype=dict.fromkeys(ends + labels, str))
    assert list(table.columns) == [*ends, "flow", "cost", "km", *labels]
    assert table["km"].tolist() == [0, 3, 0, 2]
    assert table.iloc[:, :4].round(3).to_numpy().tolist() == [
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
    ids = ["-5", "=1+1", "@x", "a\r=2", "Škoda, a.s.", "\uff1d1"]
    for place, name in enumerate(ids):
        town.zone(name, (place * 100, 0))
    out = town.run().save(town.folder)
    with (out / "flows.csv").open(encoding="utf-8", newline="") as stream:
        origins = [row["origin"] for row in csv.DictReader(stream)]
    assert origins == ["-5", "'=1+1", "'@x", "a\r'=2", ids[4], "'\uff1d1"]
    assert gpd.read_file(out / "results.gpkg", layer="flows")["origin"].tolist() == ids
