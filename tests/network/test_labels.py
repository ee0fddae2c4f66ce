"""What zones are called, and the districts and the title that come with those names."""

import gzip
import json

import numpy as np
import osmium
import pandas as pd
import pytest

import nodegeo
from nodegeo.inputs.census.towns import name_census_zones, read_block_names
from nodegeo.network.osm.replies import read_elements
from nodegeo.network.ways import NamedPlace
from tests.servers import serving
from tests.towns import box, degrees

QUICK = {"output": {"optimum": False}}


def add_place(town, where, kind, name, **tags):
    town.nodes.setdefault(where, len(town.nodes) + 1)
    town.node_tags[where] = {"place": kind, "name": name, **tags}


@pytest.fixture
def coast(town):
    """A city with a suburb, and a village, along one road."""
    town.street(
        (0, 0), (500, 0), (3000, 0), (9000, 0), (30000, 0), name="Coast Road", maxspeed="60"
    )
    town.street((500, 0), (500, 900), name="Mill Lane", maxspeed="60")
    add_place(town, (0, 50), "city", "Port", population="80,000")
    add_place(town, (3000, 50), "suburb", "Dunes")
    add_place(town, (9000, 50), "village", "Cove")
    add_place(town, (2990, 0), "locality", "Nowhere")
    for name, where in zip("abcd", [(0, 0), (500, 800), (3000, 0), (9000, 0)], strict=True):
        town.zone(name, where)
    return town


def test_zones_take_the_nearest_place_and_then_a_street(coast):
    result = coast.run(**QUICK)
    labels = ["Port, Coast Road", "Port, Mill Lane", "Dunes", "Cove"]
    assert result.zones["label"].tolist() == result.flows["origin_label"].tolist() == labels
    assert result.zones["district"].tolist() == ["Port", "Port", "Port", "Cove"]
    assert result.summary["title"] == "Port area"
    assert coast.run(output={"title": "Mine"}).summary["title"] == "Mine"
    staged = nodegeo.make_result(result.allocation, result.costs)
    assert staged.zones["label"].tolist() == labels


def test_a_warning_names_the_place(coast):
    coast.zone("e", (9000, 2000))
    assert "1 job: Cove (e) (2.0 km)" in coast.run(**QUICK).summary["warnings"][0]


def test_places_come_from_every_source_and_the_cache(coast, tmp_path):
    wanted = NamedPlace("Port", "city", *degrees((0, 50)), 80_000)
    with osmium.SimpleWriter(tmp_path / "town.osm.pbf") as writer:
        for element in osmium.FileProcessor(coast.osm()):
            writer.add(element)
    for file in ("town.osm", "town.osm.pbf", "town.osm.pbf"):
        network = nodegeo.read_network(tmp_path / file, download={"street_cache_mb": 10})
        places = network.basis.streets.named_places
        assert [place.name for place in places] == ["Cove", "Dunes", "Port"]
        assert places[-1] == wanted
    assert len(list(tmp_path.rglob("*.streets"))) == 2

    tags = {"place": "city", "name": "Port", "population": "80 000"}
    node = {"type": "node", "id": 9999, "lon": wanted.lon, "lat": wanted.lat, "tags": tags}
    (tmp_path / "reply").write_bytes(gzip.compress(json.dumps([node]).encode()))
    assert read_elements(tmp_path / "reply").named_places == (wanted,)
    with serving() as server:
        server.street_grid(box(0, 0, 900, 900).bounds, 3)
        reply = json.loads(server.files["/overpass/interpreter"])
        reply["elements"].append(node)
        server.files["/overpass/interpreter"] = json.dumps(reply).encode()
        fetched = nodegeo.fetch_network(boundary=box(0, 0, 900, 900), download=server.settings)
    assert fetched.basis.streets.named_places == (wanted,)


def test_an_area_takes_its_main_street_and_twins_are_numbered(town):
    town.street((0, 0), (900, 0), (2000, 0), name="High Street", highway="primary")
    town.street((900, 0), (900, 2000), name="Long Lane")
    town.zone("area", box(-10, -10, 950, 2010))
    town.zone("one", (1990, 0))
    town.zone("two", (1990, 0))
    result = town.run(**QUICK)
    labels = result.zones["label"]
    assert labels[0].startswith("High Street") and labels.is_unique
    assert [label[-2:] for label in labels[1:]] == ["#1", "#2"]
    assert result.summary["districts"]["source"] == "compass"
    assert result.summary["title"] == "Commute flows"


@pytest.mark.parametrize(
    ("columns", "labels"),
    [
        ({"name": ["W", "X", "Y", None]}, ["W", "X", "Y", "Cove"]),
        ({"name": ["W", "W", "Y", "Z"]}, ["W, Coast Road", "W, Mill Lane", "Y", "Z"]),
        ({"label": list("WXYZ"), "name": list("ABCD")}, ["W", "X", "Y", "Z"]),
        ({"NAMELSAD": [f"Census Tract {n}.01" for n in range(4)]}, None),
        ({"label": ["urban", "urban", "urban", "rural"]}, ["urban", "urban", "urban", "rural"]),
    ],
)
def test_own_names_come_first_and_no_column_is_lost(coast, columns, labels):
    given = coast.zones().assign(**columns)
    zones = nodegeo.run(QUICK, network=coast.osm(), zones=given).zones
    assert zones["label"].tolist() == (
        labels or ["Port, Coast Road", "Port, Mill Lane", "Dunes", "Cove"]
    )
    assert zones.columns.str.lower().is_unique
    for name in columns:
        assert zones[name].equals(given[name])


def test_numbered_names_give_districts_and_flows_have_a_straight_distance():
    names = ["Bath 001", "Bath 002", "Wells 001", "Wells 002"]
    lon, lat = np.array([degrees((1000 * n, 0)) for n in range(4)]).T
    zones = pd.DataFrame({"id": list("abcd"), "name": names, "lon": lon, "lat": lat})
    zones = zones.assign(workers=[2, 0, 0, 0], jobs=[0, 0, 0, 2])
    result = nodegeo.run(QUICK, zones=zones, costs=pd.DataFrame(1.0, zones["id"], zones["id"]))
    assert result.districts["district"].tolist() == ["Bath", "Wells"]
    assert result.flows["straight_km"].tolist() == [3] and "km" not in result.flows


def test_flows_have_the_distance_of_their_path(river):
    comparison = river.compare({"close": [{"name": "Near Bridge"}]}, **QUICK)
    assert comparison.base.flows["km"].tolist() == [2]
    assert comparison.scenarios["1"].flows["km"].tolist() == [4]


CROSSWALK = [
    ("Ithaca city, NY", "Ithaca city (Tompkins, NY)", "Ithaca", "Ithaca city"),
    ("", "Ithaca town (Tompkins, NY)", "Ithaca", "Ithaca town"),
    ("Pascoag CDP, RI", "Burrillville town (Providence, RI)", "Pascoag", "Burrillville"),
    ("Doña Ana CDP, NM", "Hill CCD (Doña Ana, NM)", "Doña Ana", "Doña Ana"),
    ("", "Hill CCD (Doña Ana, NM)", "Hill", "Rest of Any County"),
    ("", "District 4 (Any, MD)", "Any County", "Rest of Any County"),
    ("Indianapolis city (balance), IN", "Center township (M, IN)", "Indianapolis", "Indianapolis"),
    ("Isle of Palms city, SC", "", "Isle of Palms", "Isle of Palms"),
]


@pytest.mark.parametrize("saved", ["utf-8", "latin-1", "semicolons"])
def test_the_crosswalks_names_are_as_people_say_them(tmp_path, saved):
    places, divisions, labels, towns = map(list, zip(*CROSSWALK, strict=True))
    codes = 360_000_000_000_000 + np.arange(len(places))
    columns = {"tabblk2020": codes, "stplcname": places, "ctycsubname": divisions}
    table, path = pd.DataFrame(columns).assign(ctyname="Any County, NY"), tmp_path / "xwalk.csv"
    how = {"sep": ";"} if saved == "semicolons" else {"encoding": saved}
    table.to_csv(path, index=False, **how)
    blocks = read_block_names([path], pd.DataFrame(index=codes))
    names = name_census_zones(blocks, np.ones(len(codes)), np.arange(len(codes)))
    assert [list(each) for each in names.values()][:2] == [labels, towns]
    of_most = name_census_zones(blocks[:3], np.array([2.0, 2, 3]), np.zeros(3, int))
    assert [each[0] for each in of_most.values()] == ["Pascoag", "Burrillville", "Burrillville"]


@pytest.mark.parametrize(
    ("state", "title", "count", "one"),
    [("ri", "Providence County", 16, "Woonsocket"), ("dc", "Washington", 8, "Ward 8")],
)
def test_real_crosswalks_give_towns_and_wards(data, state, title, count, one):
    folder = data / f"lodes_{state}"
    files = {"od": next(folder.glob("*od_main*")), "crosswalk": next(folder.glob("*xwalk*"))}
    zones = nodegeo.read_census(**files, county={"ri": "44007", "dc": "11001"}[state]).zones
    assert set(zones["placed:area"]) == {title}
    assert zones["placed:town"].nunique() == count and one in set(zones["placed:town"])
