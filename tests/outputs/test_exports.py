import geopandas as gpd
import numpy as np
import openmatrix
import pandas as pd
import pytest
from typer.testing import CliRunner

import nodegeo
from nodegeo.cli import app


@pytest.mark.parametrize(
    "ids", [["30", "4", "100"], ["06001400100", "15003990001", "06001400200"], ["b", "Ñ", "01"]]
)
def test_openmatrix_finds_the_right_zone_for_every_row(tmp_path, ids):
    costs = pd.DataFrame([[1, 5, 9], [6, 2, np.inf], [8, 7, 3]], ids, ids)
    zones = pd.DataFrame({"id": ids, "workers": [4, 5, 0], "jobs": [2, 3, 4]})
    result = nodegeo.run(zones=zones, costs=costs)
    out = result.export("omx", tmp_path)
    key = pd.read_csv(out / "matrices_zones.csv", dtype={"zone": str}).set_index("zone")
    with openmatrix.open_file(out / "matrices.omx") as file:
        assert sorted(file.list_matrices()) == ["cost", "flow"]
        assert tuple(file.shape()) == (3, 3)
        numbers = key["number"][ids] if "b" in ids else map(int, ids)
        rows = [file.mapping("zone")[number] for number in numbers]
        assert (key["row"][ids] - 1).tolist() == rows
        assert file["flow"][:][np.ix_(rows, rows)].tolist() == [[2, 0, 2], [0, 3, 0], [0, 0, 0]]
        assert file["cost"][:][np.ix_(rows, rows)].tolist() == costs.to_numpy().tolist()
    again = nodegeo.read_costs(out / "matrices.omx", zones, matrix="cost")
    pd.testing.assert_frame_equal(again.matrix(), result.costs.matrix())


def test_two_sets_of_zones_and_groups(town, tmp_path):
    town.street((0, 0), (1000, 0), (3000, 0), maxspeed="60")
    town.zone("1", (0, 0), workers=3)
    town.zone("1", (1000, 0), jobs=1)
    town.zone("2", (3000, 0), jobs=2)
    homes = nodegeo.read_zones(town.zones()[:1], workers={"low": "workers"}, jobs=None)
    zones = nodegeo.combine_zones(homes, nodegeo.read_zones(town.zones()[1:], workers=None))
    config = {"output": {"export": ["omx", "flowmap.blue"]}}
    out = nodegeo.run(config, zones=zones, network=town.osm()).save(tmp_path / "out")
    with openmatrix.open_file(out / "matrices.omx") as file:
        assert file["flow_low"][:].tolist() == [[1, 2], [0, 0]]
        assert file["cost"][:].round(3).tolist() == [[1, 3], [np.inf, np.inf]]
    places = pd.read_csv(out / "flowmap_locations.csv", dtype={"id": str})
    flows = pd.read_csv(out / "flowmap_flows.csv", dtype=str)
    assert list(places) == ["id", "name", "lat", "lon"]
    assert places["id"].tolist() == ["1", "1 (jobs)", "2"]
    assert places["lon"].tolist() == town.zones().geometry.x.tolist()
    assert flows.to_dict("list") == {
        "origin": ["1", "1"],
        "dest": ["1 (jobs)", "2"],
        "count": ["1", "2"],
    }


def test_geoparquet_holds_the_layers_and_its_costs_repeat_the_run(config, tmp_path):
    result = nodegeo.run(config)
    out = result.export(["GeoParquet"], tmp_path / "out")
    for name in ("flows", "zones", "residuals", "streets"):
        layer = gpd.read_parquet(out / f"{name}.parquet")
        pd.testing.assert_frame_equal(layer, getattr(result, name), check_dtype=False)
        assert layer.crs == "EPSG:4326"
    again = nodegeo.run(zones=out / "zones.parquet", costs=out / "costs.parquet")
    pd.testing.assert_frame_equal(
        again.flows.drop(columns="straight_km"), result.flows.drop(columns="km")
    )


def test_an_earlier_runs_exports_leave_with_it_unless_they_are_inputs(config, tmp_path):
    def files():
        return {path.name for path in out.iterdir()}

    out = tmp_path / "out"
    command = ["run", str(config), "--out", str(out), "--export", "omx,parquet"]
    assert "matrices.omx" in CliRunner().invoke(app, command).stdout
    (out / "flowmap_flows.csv").write_text("the user's own")
    result = nodegeo.run(config, costs=out / "costs.parquet")
    result.save(out)
    assert files() == {*result.summary["files"], "costs.parquet", "flowmap_flows.csv"}
