import json
import shutil

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
import shapely

import nodegeo
from nodegeo import InputError, NodegeoWarning, read_zones
from tests.towns import box

FEET = "+proj=utm +zone=36 +datum=WGS84 +units=us-ft"
FIRST, SECOND = "06001400100", "06001400200"


@pytest.fixture
def town(town):
    town.street((0, 0), (3000, 0))
    town.zone(FIRST, box(0, -100, 500, 300), workers=5, jobs=1)
    town.zone(SECOND, box(2000, -200, 2900, 100), workers=2.5, jobs=6.5)
    return town


@pytest.mark.parametrize("name", ["z.shp", "z.gpkg", "z.fgb", "z.shp.zip"])
def test_zones_in_feet_give_the_same_result_as_in_degrees(town, name):
    # GDAL labels FEET as metres in a FlatGeobuf, so that takes feet that have a code.
    town.zones().to_crs(2263 if name == "z.fgb" else FEET).to_file(town.folder / name)
    found = nodegeo.run(network=town.osm(), zones=town.folder / name).allocation.flows
    pd.testing.assert_frame_equal(found, town.run().allocation.flows, atol=1e-4)
    assert found["origin"][0] == FIRST


def test_a_shapefile_with_no_prj_asks_for_crs(town):
    town.zones().to_crs(32636).to_file(town.folder / "z.shp")
    (town.folder / "z.prj").unlink()
    with pytest.raises(InputError, match=r"z.shp does not say .* Set `crs`"):
        read_zones(town.folder / "z.shp")
    found = read_zones(town.folder / "z.shp", crs=32636)
    assert found.total_bounds == pytest.approx(town.zones().total_bounds)


def test_a_table_in_metres_asks_for_crs():
    table = pd.DataFrame({"id": [1], "x": [500_000], "y": [0], "workers": 1, "jobs": 1})
    with pytest.raises(InputError, match="set `crs`"):
        read_zones(table)
    assert read_zones(table, crs="EPSG:32636").geometry.x[0] == pytest.approx(33)


@pytest.mark.parametrize("written", ["6001400100", "6001400100.0"])
def test_ids_that_lost_their_zero_join_with_a_notice(town, written):
    (town.folder / "c.csv").write_text(f"tract,workers,jobs\n{SECOND},1,2\n{written},30,40\n")
    with pytest.warns(NodegeoWarning, match=f"{written} with zone {FIRST}"):
        zones = read_zones(town.zones(), table=town.folder / "c.csv", table_id="tract")
    assert zones[["zone", "workers", "jobs"]].to_numpy().tolist() == [
        [FIRST, 30, 40],
        [SECOND, 1, 2],
    ]


def test_what_does_not_join_is_reported(town):
    counts = pd.DataFrame({"id": [FIRST, "99"], "workers": [1, 70], "jobs": [2, 80]})
    with pytest.warns(NodegeoWarning) as caught:
        read_zones(town.zones(), table=counts)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "(99), so 70 workers and 80 jobs are left out" in messages
    assert f"no row for 1 zone ({SECOND})" in messages
    with pytest.raises(InputError, match="no id in 'id'"):
        read_zones(town.zones(), table=counts[1:])
    with pytest.raises(InputError, match=f"all mean zone {FIRST}"):
        read_zones(town.zones(), table=counts.assign(id=[FIRST, FIRST[1:]]))


def test_numeric_ids_become_plain_text_in_numeric_order(town):
    assert read_zones(town.zones().assign(id=[10.0, 9.0]))["zone"].tolist() == ["9", "10"]


def test_layers_and_a_geopackages_own_key(town):
    for layer in ("tracts", "blocks"):
        town.zones().to_file(town.folder / "z.gpkg", layer=layer)
    with pytest.raises(InputError, match="Set `layer` to one of: tracts, blocks"):
        read_zones(town.folder / "z.gpkg")
    assert read_zones(town.folder / "z.gpkg", layer="blocks", id="fid")["zone"].tolist() == [
        "1",
        "2",
    ]


@pytest.mark.parametrize(
    ("shape", "message"),
    [(None, "feature 3: zone X has no shape"), (shapely.LineString([(0, 0), (1, 1)]), "a line")],
)
def test_a_zone_that_is_no_place(town, shape, message):
    town.zone("X", shape)
    with pytest.raises(InputError, match=message):
        read_zones(town.zones())


def test_a_polygon_that_crosses_itself_and_has_heights(town):
    west, south, east, north = box(1000, -100, 1500, 100).bounds
    town.zone(
        "bow",
        shapely.Polygon([(west, south, 9), (east, north, 9), (east, south, 9), (west, north, 9)]),
    )
    result = town.run()
    assert result.zones.is_valid.all()
    assert result.summary["matched"] == 8.5


def test_workers_and_jobs_on_two_sets_of_zones(town):
    homes = town.zones().drop(columns="jobs")
    # The first is the same zone in both sets; the second only shares its id.
    shapes = [homes.geometry[0], box(1000, -50, 1100, 50)]
    sites = gpd.GeoDataFrame({"site": [FIRST, SECOND], "staff": [1, 9]}, geometry=shapes, crs=4326)
    homes.to_file(town.folder / "homes.gpkg")
    sites.to_crs(FEET).to_file(town.folder / "sites.gpkg")
    result = nodegeo.run(
        {
            "origins": {"file": town.folder / "homes.gpkg"},
            "destinations": {"file": town.folder / "sites.gpkg", "id": "site", "jobs": "staff"},
        },
        network=town.osm(),
    )
    assert result.zones[["zone", "role", "workers", "jobs"]].to_numpy().tolist() == [
        [FIRST, "both", 5, 1],
        [SECOND, "origin", 2.5, 0],
        [SECOND, "destination", 0, 9],
    ]
    assert result.allocation.matrix().to_numpy().tolist() == [[1, 4], [0, 2.5]]
    assert result.flows["cost"].iloc[-1] == pytest.approx(2.8 + 50 * 0.06 / 25, abs=0.01)
    assert result.summary["within_zone_share"] == 1 / 7.5
    assert len(gpd.read_file(result.save(town.folder) / "results.gpkg", layer="zones")) == 3


def test_a_projected_crs_prefers_x_and_y():
    row = {"id": 1, "lon": 0, "lat": 0, "x": 500_000, "y": 0, "workers": 1, "jobs": 1}
    assert read_zones(gpd.GeoDataFrame([row]), crs=32636).geometry.x[0] == pytest.approx(33)


def test_a_join_on_a_column_of_another_name_is_warned_of(town):
    counts = pd.DataFrame({"ID": [FIRST, SECOND], "workers": 1, "jobs": 2})
    with pytest.warns(NodegeoWarning, match="no column 'TAZ', so it was joined by 'ID'"):
        read_zones(town.zones().rename(columns={"id": "TAZ"}), table=counts)


@pytest.mark.parametrize("sheet", [None, "counts"])
def test_counts_in_another_layer_of_the_same_geopackage(town, sheet):
    path = town.folder / "z.gpkg"
    town.zones().to_file(path, layer="shapes")
    counts = pd.DataFrame({"id": [FIRST, SECOND], "workers": [7, 8], "jobs": 0})
    pyogrio.write_dataframe(counts, path, layer="counts")
    assert read_zones(path, table=path, sheet=sheet)["workers"].tolist() == [7, 8]


@pytest.mark.parametrize("name", ["z.shp", "z.gpkg", "z.tab"])
@pytest.mark.parametrize("form", ["!Projects", "semicolon", "zipped folder"])
def test_layers_wherever_people_keep_them(town, name, form):
    folder = town.folder / "tracts"
    folder.mkdir()
    town.zones().to_file(folder / name)
    if form == "!Projects":
        path = folder.rename(town.folder / form) / name
    elif form == "semicolon":
        for part in list(folder.iterdir()):
            part.rename(part.with_stem("z;2"))
        path = (folder / name).with_stem("z;2")
    else:
        path = shutil.make_archive(folder, "zip", town.folder, "tracts")
    assert read_zones(path)["workers"].tolist() == [5, 2.5]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_shapefile_with_no_cpg_keeps_its_accents(town, encoding):
    town.zones().assign(id=["Peñuelas", "Río"]).to_file(town.folder / "z.shp", encoding=encoding)
    (town.folder / "z.cpg").unlink()
    assert read_zones(town.folder / "z.shp")["zone"].tolist() == ["Peñuelas", "Río"]


def test_the_whole_number_ids_of_geojson_features(town):
    layer = town.zones().drop(columns="id").__geo_interface__
    for number, feature in zip((20, 10), layer["features"], strict=True):
        feature["id"] = number
    (town.folder / "z.geojson").write_text(json.dumps(layer))
    zones = read_zones(town.folder / "z.geojson")
    assert zones[["zone", "workers"]].to_numpy().tolist() == [["10", 2.5], ["20", 5]]


@pytest.mark.parametrize("name", ["~z.gpkg", "z" * 300])
def test_an_odd_name_that_leads_nowhere(name):
    with pytest.raises(InputError, match=r"Check the path|Did you mean"):
        read_zones(name)
