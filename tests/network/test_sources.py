import bz2
import copy
import gzip
import re

import networkx as nx
import osmium
import osmnx
import pandas as pd
import pytest

import nodegeo
from nodegeo import InputError, NodegeoWarning
from tests.towns import degrees


@pytest.fixture
def city(town):
    town.street((0, 0), (500, 100), (1000, 0), maxspeed="50")
    town.street((1000, 0), (1000, 1000), highway="primary", oneway="-1")
    town.street((1000, 1000), (0, 1000), highway="motorway")
    town.street((0, 1000), (0, 0), junction="circular", maxspeed="20 mph")
    town.street((0, 0), (400, 700), (1000, 1000), highway="service")
    town.street((0, 1000), (-300, 1200), (0, 0), highway="tertiary")
    town.street((0, 1000), (500, 500), (1000, 0), highway="", building="yes")
    for name, place in zip("ABCD", [(0, 0), (700, 0), (1000, 950), (0, 900)], strict=True):
        town.zone(name, place)
    return town


def as_pbf(path, name="town.osm.pbf"):
    with osmium.SimpleWriter(path.with_name("copy.pbf"), overwrite=True) as writer:
        for element in osmium.FileProcessor(path):
            writer.add(element)
    return path.with_name("copy.pbf").replace(path.with_name(name))


def packed(path, module, name):
    path.with_name(name).write_bytes(module.compress(path.read_bytes()))
    return path.with_name(name)


def as_graphml(graph, path):
    osmnx.save_graphml(graph, path.with_suffix(".graphml"))
    return path.with_suffix(".graphml")


def as_graph(path, simplify=False):
    graph = osmnx.graph_from_xml(path, simplify=False, retain_all=True)
    return osmnx.simplify_graph(graph, edge_attrs_differ=["osmid"]) if simplify else graph


FORMS = {
    "pbf": as_pbf,
    "pbf, named in any script": lambda path: as_pbf(path, "São Paulo 東京.pbf"),
    "gzip": lambda path: packed(path, gzip, "town.osm.gz"),
    "bzip2": lambda path: packed(path, bz2, "town.osm.bz2"),
    "no extension": lambda path: path.rename(path.with_name("map")),
    "graph": as_graph,
    "simplified graph": lambda path: as_graph(path, True),
    "projected graph": lambda path: osmnx.project_graph(as_graph(path, True)),
    "graphml": lambda path: as_graphml(as_graph(path, True), path),
    "graphml.gz": lambda path: packed(as_graphml(as_graph(path), path), gzip, "t.graphml.gz"),
}


@pytest.mark.parametrize("mode", ["drive", "bike", "walk"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_costs(city, form, mode):
    expected = city.costs(mode=mode)
    pd.testing.assert_frame_equal(city.costs(FORMS[form](city.osm()), mode), expected, atol=1e-4)


@pytest.mark.parametrize("convert", [lambda path: path, as_pbf], ids=["xml", "pbf"])
@pytest.mark.parametrize(
    "untidy",
    [
        lambda elements: elements[::-1],
        lambda elements: elements + elements,
        lambda elements: [re.sub(r'(id|ref)="([135])"', r'\1="-\2"', line) for line in elements],
    ],
    ids=["unsorted", "merged", "negative ids"],
)
def test_untidy_extracts_give_the_same_costs(city, untidy, convert):
    expected = city.costs()
    pd.testing.assert_frame_equal(city.costs(convert(city.osm(untidy(city.elements())))), expected)


@pytest.mark.parametrize("convert", [lambda path: path, as_pbf], ids=["xml", "pbf"])
@pytest.mark.parametrize("order", [1, -1])
def test_of_two_versions_in_a_merged_extract_the_later_counts(city, convert, order):
    city.street((0, 0), (1000, 1000), highway="")
    expected = city.costs()
    new = [line.replace('version="1"', 'version="2"') for line in city.elements()]
    city.ways[-1][1]["highway"] = "primary"
    city.node_tags[500, 100] = {"barrier": "bollard"}
    city.nodes[400, 2000] = city.nodes.pop((400, 700))
    merged = city.osm([*city.elements(), *new][::order])
    pd.testing.assert_frame_equal(city.costs(convert(merged)), expected)


def test_a_way_that_overpass_repeats_without_tags_stays(city):
    expected = city.costs()
    city.node_tags[500, 100] = {"barrier": "bollard"}
    assert not city.costs().equals(expected)
    expected = city.costs()
    whole = [line.replace(' version="1"', "") for line in city.elements()]
    skeleton = [re.sub("<tag .*?/>", "", line) for line in whole]
    pd.testing.assert_frame_equal(city.costs(city.osm(whole + skeleton)), expected)


def test_a_pbf_with_its_locations_on_the_ways(city):
    path = city.folder / "located.pbf"
    with osmium.SimpleWriter(osmium.io.File(str(path), "pbf,locations_on_ways=true")) as writer:
        for element in osmium.FileProcessor(city.osm()).with_locations():
            if element.is_way():
                writer.add(element)
    pd.testing.assert_frame_equal(city.costs(path), city.costs())


@pytest.mark.parametrize("mark", ['action="delete"', 'visible="false"'])
def test_what_an_editor_deleted_is_gone(city, mark):
    expected = city.costs()
    city.street((0, 0), (1000, 1000), maxspeed="120")
    assert city.costs().loc["A", "C"] < expected.loc["A", "C"]
    *others, last = city.elements()
    edited = city.osm([*others, last.replace("<way", f"<way {mark}")])
    pd.testing.assert_frame_equal(city.costs(edited), expected)


@pytest.mark.parametrize("convert", [lambda path: path, as_pbf], ids=["xml", "pbf"])
def test_a_way_is_cut_where_its_nodes_are_missing(town, convert):
    town.street((0, 0), (100, 0), (200, 0), (300, 0), (500, 0))
    clipped = town.osm([line for line in town.elements() if not line.startswith('<node id="3"')])
    with pytest.warns(NodegeoWarning, match="1 way cut where nodes are missing"):
        streets = nodegeo.read_network(convert(clipped)).streets()
    assert streets["metres"].round().tolist() == [100, 200]


def test_a_merged_edge_uses_the_times_set_before_simplifying(town):
    town.street((0, 0), (100, 0), maxspeed="30")
    town.street((100, 0), (1000, 0), maxspeed="90")
    town.zone("A", (0, 0))
    town.zone("B", (1000, 0))
    untimed = osmnx.simplify_graph(as_graph(town.osm()))
    with pytest.warns(NodegeoWarning, match="1 simplified edge made of ways whose tags may differ"):
        assert town.costs(untimed).loc["A", "B"] == pytest.approx(60 / 45, abs=0.001)
    timed = osmnx.add_edge_travel_times(osmnx.add_edge_speeds(as_graph(town.osm())))
    graph = osmnx.simplify_graph(timed)
    before = copy.deepcopy(graph)
    assert town.costs(graph).loc["A", "B"] == pytest.approx(0.8, abs=0.001)
    assert town.costs(graph, "walk").loc["A", "B"] == pytest.approx(12, abs=0.001)
    assert nx.utils.graphs_equal(graph, before)


def test_a_street_merged_with_a_bridge_is_warned_of_and_can_be_snapped_to(town):
    town.street((0, 0), (20, 0), bridge="yes")
    town.street((20, 0), (1000, 0), name="Long")
    town.street((-500, 0), (0, 0), (0, 500))
    town.zone("A", (900, 10))
    with pytest.warns(NodegeoWarning, match="simplified edge"):
        zones = nodegeo.snap_zones(town.zones(), osmnx.simplify_graph(as_graph(town.osm())))
    assert (zones["snap_street"][0], zones["snap_distance"][0]) == ("Long", 10)


def test_a_time_worked_out_from_an_absurd_limit_is_not_used(town):
    town.street((0, 0), (1000, 0), maxspeed="5030")
    town.zone("A", (0, 0))
    town.zone("B", (1000, 0))
    timed = osmnx.add_edge_travel_times(osmnx.add_edge_speeds(as_graph(town.osm())))
    assert town.costs(timed).loc["A", "B"] == pytest.approx(2, abs=0.001)


def test_a_graph_for_walking_that_is_driven_is_warned_of(town):
    town.street((0, 0), (1000, 0))
    town.street((0, 0), (0, 1000), highway="footway")
    with pytest.warns(NodegeoWarning, match='50% of the edges are closed to mode = "drive"'):
        nodegeo.read_network(as_graph(town.osm()))


def test_a_graph_made_by_hand(town):
    graph = nx.MultiDiGraph()
    for name, place in {"west": (0, 0), "east": (1000, 0)}.items():
        graph.add_node(name, **dict(zip("xy", degrees(place), strict=True)))
        town.zone(name, place)
    graph.add_edges_from([("west", "east", {"travel_time": s}) for s in (540, 120, 300)])
    graph.add_edge("east", "west", length=1500)
    costs = town.costs(graph)
    assert (costs.loc["west", "east"], costs.loc["east", "west"]) == (2, 3)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.read_bytes()[:700], r"bad, line \d+: this is not whole OSM XML"),
        (lambda path: as_pbf(path).read_bytes()[:-40], "bad is damaged or cut short"),
        (lambda path: gzip.compress(path.read_bytes())[:-40], "bad is damaged or cut short"),
        (lambda path: b"<html>Not found</html>", "bad is not street data"),
        (lambda path: b"", "bad is empty"),
        (lambda path: b'<osm version="0.6"/>', 'bad has no streets for mode = "drive"'),
        (lambda path: b"<graphml><graph", "bad cannot be read as an OSMnx graph"),
    ],
)
def test_a_bad_file_is_named(city, damage, message):
    (city.folder / "bad").write_bytes(damage(city.osm()))
    with pytest.raises(InputError, match=message):
        nodegeo.read_network(city.folder / "bad")
