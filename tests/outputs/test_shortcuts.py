"""The quick ways of making large outputs give what the plain ones do."""

import sqlite3
from contextlib import closing

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import nodegeo
from nodegeo.outputs.gis import geopackage
from nodegeo.outputs.web import backdrop, flow_map
from nodegeo.outputs.web.flow_map import Steps, Trips
from nodegeo.outputs.web.packing import pack_numbers

STEPS = Steps(1.0, 30, 3)


def every_pair(zones, flow_of):
    random = np.random.default_rng(zones)
    origin, destination = np.divmod(np.arange(zones**2), zones)
    return Trips(origin, destination, flow_of(random, zones**2), random.uniform(0, 40, zones**2))


@pytest.mark.parametrize(
    "flow_of",
    [
        lambda random, count: random.lognormal(0, 3, count),
        lambda random, count: random.lognormal(0, 40, count),
        lambda random, count: random.geometric(0.4, count).astype(float),
    ],
)
def test_the_map_holds_the_flows_that_a_full_sort_picks(flow_of):
    trips, sharing = every_pair(150, flow_of), 7
    (table,) = flow_map.pack_flows(trips, [], 150, STEPS, sharing)
    ranked = pd.DataFrame(trips.sort_by_flow()._asdict())
    held = (ranked.index < 15_000 / sharing) | (ranked["origin"] == ranked["destination"])
    ends = ("origin", "destination")
    for end in ends:
        held |= ranked.groupby(end).cumcount() < 20
    assert table["count"] == 150**2 > held.sum()
    assert [table["home"], table["work"]] == [pack_numbers(ranked[held][end]) for end in ends]


def test_jobs_fill_alike_in_blocks_of_zones(monkeypatch):
    trips = every_pair(50, lambda random, count: random.lognormal(0, 1, count))
    jobs = np.bincount(trips.destination, trips.flow) * np.resize([1, 1.5], 50)
    at_once = flow_map.pack_filling(trips, jobs, STEPS)
    monkeypatch.setattr(flow_map, "_ZONES_AT_ONCE", 7)
    assert flow_map.pack_filling(trips, jobs, STEPS) == at_once


def test_streets_are_those_that_fit_once_every_class_is_joined(town):
    random = np.random.default_rng(0)
    for kind, count in (("primary", 5), ("tertiary", 20), ("residential", 150)):
        for _ in range(count):
            steps = np.array([(0, 1), (1, 0)])[random.integers(0, 2, 3)]
            corners = 100 * (random.integers(0, 14, 2) + steps.cumsum(axis=0))
            town.street(*map(tuple, corners.tolist()), highway=kind, maxspeed="50")
    streets = nodegeo.read_network(town.osm())._streets
    rank, classes = streets.of_way("rank"), []
    for each in np.unique(rank):
        joined = shapely.line_merge(shapely.multilinestrings(streets.lines(rank == each)[0]))
        classes.append(shapely.simplify(shapely.get_parts(joined), 0.0001))
    sizes = np.cumsum([shapely.get_num_coordinates(lines).sum() for lines in classes])
    view = np.array([streets.places.min(axis=0), streets.places.max(axis=0)])
    lines = backdrop.StreetLines(streets, view)
    for room in (sizes[0], sizes[1] - 1, sizes[2], sizes[1], sizes[2] - 1):
        drawn = np.concatenate(list(lines.simplify(room).values()))
        assert drawn.tolist() == np.concatenate(classes[: (sizes <= room).sum()]).tolist()


def test_a_long_layer_is_stored_as_a_short_one_is(town, config, tmp_path, monkeypatch):
    result = nodegeo.run(config)
    odd = result.flows.assign(cost=[np.nan, *result.flows["cost"][1:]], origin="\u014c'ahu")
    layers = {"flows": gpd.GeoDataFrame(odd), "streets": result.streets}

    def stored(name):
        geopackage.write_geopackage(tmp_path / name, layers, result.summary)
        tables = [*layers, "rtree_flows_geom", "gpkg_geometry_columns", "gpkg_data_columns"]
        queries = ["sql FROM sqlite_master ORDER BY name", *(f"* FROM {each}" for each in tables)]
        with closing(sqlite3.connect(tmp_path / name)) as database:
            return [database.execute(f"SELECT {query}").fetchall() for query in queries]

    short = stored("short.gpkg")
    monkeypatch.setattr(geopackage, "_MIN_ARROW_ROWS", 1)
    assert stored("long.gpkg") == short
