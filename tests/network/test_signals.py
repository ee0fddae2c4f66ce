"""Traffic signals and lanes reach the builder from every source, and change no cost."""

import json

import networkx as nx
import osmnx
import pandas as pd
import pytest

import nodegeo
from nodegeo._utils.progress import Reporter
from nodegeo.costs import street_supply
from nodegeo.network.osm import extracts
from nodegeo.network.osm.graphs import read_graph
from tests.network.test_sources import FORMS, as_graph, as_pbf
from tests.servers import serving
from tests.towns import box, degrees

SIGNAL = {"highway": "traffic_signals", "traffic_signals:direction": "forward", "locked": "yes"}
LANES = {"lanes": "3", "lanes:forward": "2", "lanes:backward": "1"}


@pytest.fixture
def crossroads(town, monkeypatch):
    for kind, keys in (("node", SIGNAL), ("way", LANES)):
        setting = f"useful_tags_{kind}"
        monkeypatch.setattr(osmnx.settings, setting, [*getattr(osmnx.settings, setting), *keys])
    town.street((0, 0), (500, 0), (1000, 0), **LANES)
    town.street((500, 0), (500, 500), highway="primary", oneway="yes", lanes="4")
    town.zone("A", (0, 0))
    town.zone("B", (1000, 0))
    return town


@pytest.fixture
def built(monkeypatch):
    """The street data that the builder is given."""
    real, given = street_supply.build_streets, []
    monkeypatch.setattr(street_supply, "build_streets", lambda *a: given.append(a[0]) or real(*a))
    return given


def assert_signal_and_lanes(data):
    ((node, tags),) = data.barriers.items()
    assert tags == SIGNAL
    assert data.lon[data.node_ids == node][0] == pytest.approx(degrees((500, 0))[0], abs=1e-7)
    lanes = {tuple(tags.get(key) for key in LANES) for (tags,) in data.ways.tags}
    assert lanes == {("3", "2", "1"), ("4", None, None)}


@pytest.mark.parametrize("form", [*FORMS, "xml", "untidy pbf"])
def test_from_files_and_graphs(crossroads, built, monkeypatch, form):
    without = crossroads.costs()
    crossroads.node_tags = {(500, 0): SIGNAL, (0, 0): {"highway": "turning_circle"}}
    if form == "untidy pbf":
        monkeypatch.setattr(extracts, "_read_tidy_pbf", lambda file: None)
    convert = {**FORMS, "xml": lambda path: path, "untidy pbf": as_pbf}[form]
    pd.testing.assert_frame_equal(crossroads.costs(convert(crossroads.osm())), without, rtol=1e-4)
    assert_signal_and_lanes(built[-1])


def test_from_a_download_and_from_its_cache(crossroads, built):
    elements = [
        {"type": "node", "id": number, **dict(zip(("lon", "lat"), degrees(place), strict=True))}
        | {"tags": SIGNAL if place == (500, 0) else {"highway": "turning_circle"}}
        for place, number in crossroads.nodes.items()
    ] + [
        {"type": "way", "id": number, "nodes": nodes, "tags": tags}
        for number, (nodes, tags) in enumerate(crossroads.ways, 1)
    ]
    with serving() as server:
        server.files["/overpass/interpreter"] = json.dumps({"elements": elements}).encode()
        for _ in range(2):
            nodegeo.fetch_network(boundary=box(0, 0, 1000, 500), download=server.settings)
            assert_signal_and_lanes(built.pop())


def test_a_merged_edge_lists_its_lanes_in_one_set_of_tags(town):
    town.street((0, 0), (500, 0), lanes="4")
    town.street((500, 0), (1000, 0), lanes="2")
    graph = osmnx.simplify_graph(as_graph(town.osm()))
    ((tags,),) = read_graph(graph, "The graph", Reporter()).ways.tags
    assert tags["lanes"] == "2;4"


def test_opposite_edges_with_lanes_of_their_own_stay_one_street():
    graph = nx.MultiDiGraph([("A", "B", {"lanes": 2}), ("B", "A", {"lanes": 1})])
    nx.set_node_attributes(graph, {"A": {"x": 0, "y": 0}, "B": {"x": 0.01, "y": 0}})
    ways = read_graph(graph, "The graph", Reporter()).ways
    assert ways.nodes.tolist() == [0, 1]
    assert ways.tags == [
        ({"highway": "road", "oneway": "no", "lanes:forward": "2", "lanes:backward": "1"},)
    ]
