"""The bulk reader of PBF, against the XML reader and against reading way by way."""

import subprocess
import sys
import tempfile

import numpy as np
import osmium
import pytest
from osmium.osm import mutable

import nodegeo
from nodegeo import InputError
from nodegeo.inputs.pbf import has_one_copy_of_each
from nodegeo.network.osm import extracts
from tests.network.streets import assert_same_streets

ODD = [
    "",
    " ",
    "a b,c=d",
    "%20%",
    "100%",
    "%41%20%",
    "@x Nn1x2y3",
    "São",
    "東京",
    "🚲",
    "\u00a0\u2028",
]
TAGS = {
    "highway": ["residential", "primary", "motorway", "footway", "service", "proposed", ""],
    "route": ["ferry", "bus"],
    "oneway": ["yes", "-1", " no"],
    "maxspeed": ["30", "20 mph", "30;50", "30,50", "DE:urban"],
    "access": ["private", "no", "yes"],
    "duration": ["00:10"],
    **dict.fromkeys(["name", "ref", "name:東 京,=", "alt_name", ""], ODD),
}


def random_extract(path, seed, fewest_nodes=1):
    """Write a PBF and its XML: unsorted, with missing nodes, gates and huge ids."""
    random = np.random.default_rng(seed)

    def pick(values):
        return values[random.integers(len(values))]

    ids = [int(n) for n in random.permutation(60) + pick([1, 2**60])]
    nodes = [
        mutable.Node(
            id=number,
            location=tuple(random.uniform(-0.01, 0.01, 2).round(pick([2, 7]))),
            tags=pick([{}] * 8 + [{"barrier": "bollard"}, {"access": "private"}]),
        )
        for number in sorted(ids[3:])
    ]
    ways = [
        mutable.Way(
            id=int(number),
            nodes=[pick(ids) for _ in range(random.integers(fewest_nodes, 7))],
            tags={key: pick(values) for key, values in TAGS.items() if random.random() < 0.6},
        )
        for number in random.permutation(150) - 20
    ]
    for suffix in (".pbf", ".osm"):
        with osmium.SimpleWriter(str(path.with_suffix(suffix))) as writer:
            for way in ways:
                writer.add_way(way)
            for node in nodes:
                writer.add_node(node)
    return path.with_suffix(".pbf"), path.with_suffix(".osm")


def one_way(path, name="Main", second=(0.01, 0), tags=None):
    with osmium.SimpleWriter(osmium.io.File(str(path), "pbf,pbf_compression=none")) as writer:
        for number, place in enumerate([(0, 0), second, (0.02, 0), (0.03, 0)], 1):
            writer.add_node(mutable.Node(id=number, location=place))
        tags = tags or {"highway": "road", "name": name}
        writer.add_way(mutable.Way(id=1, nodes=[1, 2, 3, 4], tags=tags))
    return path


@pytest.fixture
def in_bulk(monkeypatch):
    """The slow readers give the same streets, so they would hide a fault in the quick one."""
    monkeypatch.delattr(extracts, "_read_ways_singly")
    monkeypatch.delattr(extracts, "_read_every_element")


@pytest.mark.parametrize("mode", ["drive", "bike", "walk"])
@pytest.mark.parametrize(("seed", "batch"), [(0, 1), (1, 2000), (2, 10**6), (3, 10**6)])
def test_a_pbf_has_the_streets_of_its_xml(tmp_path, monkeypatch, in_bulk, mode, seed, batch):
    monkeypatch.setattr(extracts, "_BATCH_BYTES", batch)
    pbf, xml = random_extract(tmp_path / "town", seed)
    assert_same_streets(*(nodegeo.read_network(path, mode=mode) for path in (pbf, xml)))


def test_tags_and_places_come_through_as_osmium_has_them(tmp_path, in_bulk):
    pbf, _ = random_extract(tmp_path / "town", 4, fewest_nodes=0)
    elements = osmium.FileProcessor(pbf)
    places = {each.id: (each.lon, each.lat) for each in elements if each.is_node()}
    expected = [
        (way.id, dict(way.tags), [node.ref for node in way.nodes])
        for way in elements
        if way.is_way() and ("highway" in way.tags or way.tags.get("route") == "ferry")
    ]
    data = extracts.read_pbf(pbf)
    ways = data.ways
    routes = np.split(ways.nodes, np.cumsum(ways.sizes)[:-1])
    rows = zip(ways.ids, ways.kind, routes, strict=True)
    assert [(*ids, *ways.tags[kind], route.tolist()) for ids, kind, route in rows] == expected
    np.testing.assert_array_equal(
        np.column_stack([data.lon, data.lat]),
        [places.get(number, (np.nan, np.nan)) for number in data.node_ids.tolist()],
    )


@pytest.mark.parametrize("tags", [{"building": "yes"}, {"route": "bus"}])
def test_an_extract_with_no_streets_says_so(tmp_path, in_bulk, tags):
    with pytest.raises(InputError, match="has no streets"):
        nodegeo.read_network(one_way(tmp_path / "town.pbf", tags=tags))


def test_line_breaks_in_a_name(tmp_path, in_bulk):
    name = "a\nb\r\tc\x0b\x85"
    assert list(nodegeo.read_network(one_way(tmp_path / "a.pbf", name)).streets()["name"]) == [name]


def test_a_node_off_the_earth_is_missing(tmp_path):
    network = nodegeo.read_network(one_way(tmp_path / "town.pbf", second=(0, 95)))
    assert network.streets()["metres"].round().tolist() == [1112]


@pytest.mark.parametrize("letters", [b"abc\xe9", b"\xff\xfeab", b"\xed\xa0\x80a"])
def test_a_name_that_is_no_text_is_damage(tmp_path, letters):
    path = one_way(tmp_path / "town.pbf")
    path.write_bytes(path.read_bytes().replace(b"Main", letters))
    with pytest.raises(InputError, match=r"town\.pbf is damaged"):
        nodegeo.read_network(path)


def test_with_no_temporary_folder_the_streets_are_the_same(tmp_path, monkeypatch):
    pbf, _ = random_extract(tmp_path / "town", 5)
    expected = nodegeo.read_network(pbf)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert_same_streets(nodegeo.read_network(pbf), expected)


def test_a_disk_that_fills_up_does_not_end_the_process(tmp_path):
    pytest.importorskip("resource")
    pbf, _ = random_extract(tmp_path / "town", 6)
    program = (
        "import pathlib, resource, sys; from nodegeo.network.osm.extracts import read_pbf;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100));"
        "print(len(read_pbf(pathlib.Path(sys.argv[1])).ways.ids))"
    )
    printed = subprocess.check_output([sys.executable, "-B", "-c", program, pbf])
    assert int(printed) == len(extracts.read_pbf(pbf).ways.ids)


def node(number, east, version=1, **more):
    return mutable.Node(id=number, version=version, location=(east, 0), **more)


def way(number, nodes, version=1, **more):
    return mutable.Way(
        id=number, version=version, nodes=nodes, **{"tags": {"highway": "road"}} | more
    )


BOLLARD = {"barrier": "bollard"}
#: A later version of something in a street of two ways, 1112 m each, and the metres that are left.
CHANGES = {
    "a node moves": (node(3, 0.03, 2), [1112, 2224]),
    "a node is deleted": (node(3, 0.02, 2, visible=False), [1112]),
    "a way is deleted": (way(2, [], 2, visible=False, tags={}), [1112]),
    "a deleted way keeps its tags": (way(2, [2, 3], 2, visible=False), [1112]),
    "a way is no street any more": (way(2, [2, 3], 2, tags={"waterway": "ditch"}), [1112]),
    "a way is rerouted": (way(2, [1, 3], 2), [1112, 2224]),
    "a bollard is removed": (node(2, 0.01, 2), [1112, 1112]),
}


@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("form", ["pbf", "pbf,pbf_dense_nodes=false,pbf_compression=none"])
@pytest.mark.parametrize("change", CHANGES)
def test_of_several_versions_the_latest_counts(tmp_path, change, form, is_first):
    later, metres = CHANGES[change]
    earlier = [
        node(1, 0),
        node(2, 0.01, tags=BOLLARD),
        node(3, 0.02),
        way(1, [1, 2]),
        way(2, [2, 3]),
    ]
    history = ",history=true" if "deleted" in change else ""
    for name, kind in (("town.pbf", form), ("town.osm", "osm")):
        with osmium.SimpleWriter(osmium.io.File(str(tmp_path / name), kind + history)) as writer:
            for element in [later, *earlier] if is_first else [*earlier, later]:
                (writer.add_node if isinstance(element, mutable.Node) else writer.add_way)(element)
    pbf, xml = (nodegeo.read_network(tmp_path / name) for name in ("town.pbf", "town.osm"))
    assert_same_streets(pbf, xml)
    assert pbf.streets()["metres"].round().tolist() == metres
    barriers = extracts.read_pbf(tmp_path / "town.pbf").barriers
    assert barriers == ({} if "bollard" in change else {2: BOLLARD})


@pytest.mark.parametrize("form", ["pbf", "pbf,pbf_dense_nodes=false", "pbf,pbf_compression=lz4"])
@pytest.mark.parametrize("repeated", [None, "node", "way"])
def test_a_repeated_id_is_found_however_far_apart(tmp_path, form, repeated):
    ids = [2**61, -5, 0, 127, 128, -(2**40), 5]
    with osmium.SimpleWriter(osmium.io.File(str(tmp_path / "town.pbf"), form)) as writer:
        for number in ids:
            writer.add_node(node(number, 0))
            writer.add_way(way(number, ids * 30))
        if repeated == "node":
            writer.add_node(node(-5, 0))
        if repeated == "way":
            writer.add_way(way(2**61, []))
    with (tmp_path / "town.pbf").open("rb") as stream:
        assert has_one_copy_of_each(stream) == (repeated is None)
