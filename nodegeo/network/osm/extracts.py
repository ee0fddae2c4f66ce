"""Read OSM extracts as people have them: unfiltered, unsorted, merged or edited.

Ways are taken from osmium in bulk, as its OPL text: a call for each node would cost far more.
A line is ``w7 Thighway=primary,name=High%20%Street Nn1x-8.6y41.1,n2xy``: the id, the tags, and the
nodes with their places, where known. Within a tag, every space, comma and = is escaped.
"""

import ctypes
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from io import BufferedIOBase
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.parsers import expat

import numpy as np
import osmium
import pyarrow as pa
from pyarrow import csv

from nodegeo._utils.arrays import concatenate_tables
from nodegeo.errors import InputError
from nodegeo.inputs.pbf import has_one_copy_of_each
from nodegeo.network.ways import (
    BARRIER_KEYS,
    NamedPlace,
    StreetData,
    Tags,
    Way,
    Ways,
    is_barrier,
    is_named_place,
    is_street,
)

LonLat = tuple[float, float]

NOWHERE = (np.nan, np.nan)

_OPL_FORMAT = "opl,add_metadata=false,locations_on_ways=true"
_BATCH_BYTES = 4_000_000
_ESCAPE = re.compile(r"%([0-9a-f]+)%")
_TO_CSV = bytes.maketrans(b",xy", b"\n,,")
_NODE_COLUMNS = {"id": pa.int64(), "lon": pa.float64(), "lat": pa.float64()}


def read_pbf(path: Path) -> StreetData:
    """Read an ``.osm.pbf`` file."""
    try:
        # On Windows, osmium cannot open a path with letters outside the system's code page.
        if str(path).isascii():
            file: Any = osmium.io.File(str(path), "pbf")
        else:
            file = osmium.io.FileBuffer(path.read_bytes(), "pbf")
        with path.open("rb") as stream:
            is_tidy = has_one_copy_of_each(stream)
        return (is_tidy and _read_tidy_pbf(file)) or _read_every_element(file)
    except (RuntimeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path.name} is damaged or cut short ({error}). Copy or download it again."
        ) from error


def _read_tidy_pbf(file: Any) -> StreetData | None:
    """Leave most elements to osmium, which is many times faster. Give up on an untidy file.

    osmium's filters see each element alone, so the file must have only one version of each.
    """
    with osmium.io.Reader(file, osmium.osm.NOTHING) as reader:
        header = reader.header()
    features = [header.get(f"pbf_optional_feature_{n}") for n in range(4)]
    if "LocationsOnWays" in features or header.has_multiple_object_versions:
        return None
    # Nodes are read in a pass of their own, so that they need not come before their ways.
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(locations)
    tagged_nodes: Any = nodes.with_filter(
        osmium.filter.KeyFilter("highway", "place", *BARRIER_KEYS)
    )
    barriers: dict[int, Tags] = {}
    places = []
    for node in tagged_nodes:
        if is_barrier(tags := node.tags):
            barriers[node.id] = dict(tags)
        if is_named_place(tags):
            places.append(NamedPlace.from_tags(tags, *_locate_pbf_node(node)))

    handlers = osmium.filter.KeyFilter("highway", "route"), locations
    try:
        data = _read_ways_in_bulk(file, *handlers)
    except (OSError, RuntimeError, ValueError, IndexError, osmium.InvalidLocationError):
        # There is no room for a temporary file, or the extract has what OPL cannot say.
        data = _read_ways_singly(file, *handlers)
    if np.isnan(data.lon[data.node_ids < 0]).any():
        return None  # an editor's new nodes, which osmium's index passes over
    ways = data.ways
    kept = np.array([is_street(tags) for (tags,) in ways.tags], dtype=bool)[ways.kind]
    ways = ways.take(np.flatnonzero(kept))[0]
    return replace(data, ways=ways, barriers=barriers, named_places=tuple(places))


def _read_ways_singly(file: Any, wanted: Any, locations: Any) -> StreetData:
    """Return the ways that pass osmium's filters, one by one: slow, but with no temporary file."""
    ways: list[Way] = []
    coordinates: dict[int, LonLat] = {}
    located: Any = osmium.FileProcessor(file, osmium.osm.WAY).with_filter(wanted)
    for way in located.with_filter(locations):
        tags = dict(way.tags)
        nodes = way.nodes if is_street(tags) else []
        located_nodes = [(node.ref, _locate_pbf_node(node)) for node in nodes]
        coordinates.update(located_nodes)
        ways.append(Way((way.id,), [ref for ref, _ in located_nodes], (tags,)))
    return StreetData.from_ways(dict(enumerate(ways)), coordinates, {})


def _locate_pbf_node(node: Any) -> LonLat:
    location = node.location
    return (location.lon, location.lat) if location.valid() else NOWHERE


def _read_every_element(file: Any) -> StreetData:
    copies = LatestCopies()
    elements: Any = osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.WAY)
    for element in elements:
        tags = dict(element.tags) if element.tags else {}
        if element.is_node():
            point = NOWHERE if element.deleted else _locate_pbf_node(element)
            copies.add_node(element.id, element.version, point, tags)
            continue
        nodes = [] if element.deleted else element.nodes
        copies.add_way(element.id, element.version, [node.ref for node in nodes], tags)
        for node in nodes if is_street(tags) else ():
            if node.location.valid():
                copies.add_node(node.ref, 0, _locate_pbf_node(node), {})
    return copies.to_street_data()


def read_xml(stream: BufferedIOBase, name: str) -> StreetData:
    """Read OSM XML.

    osmium is not used here: it keeps what an editor has marked ``action="delete"``.
    """
    reader = _XmlReader(name)
    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    try:
        parser.ParseFile(stream)
    except InputError:
        raise
    except (expat.ExpatError, KeyError, ValueError, OverflowError) as error:
        cause = f"an element lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{name}, line {parser.CurrentLineNumber}: this is not whole OSM XML ({cause}). "
            "Correct it, or export it again."
        ) from error
    return reader.copies.to_street_data()


class _XmlReader:
    def __init__(self, name: str) -> None:
        self.name = name
        self.copies = LatestCopies()
        self.element: dict[str, str] = {}
        self.tags: dict[str, str] = {}
        self.refs: list[int] = []

    def start(self, kind: str, attributes: dict[str, str]) -> None:
        if kind == "nd":
            self.refs.append(int(attributes.get("ref", 0)))
            if "lat" in attributes and "ref" in attributes:  # Overpass's "out geom"
                self.copies.add_node(self.refs[-1], 0, _locate_xml_node(attributes), {})
        elif kind == "tag":
            self.tags[attributes["k"]] = attributes.get("v", "")
        elif kind in ("node", "way", "relation"):
            self.element, self.tags, self.refs = attributes, {}, []
        elif kind == "remark":
            raise InputError(
                f"{self.name} holds a remark from the server, which means that the download is "
                "not whole. Download it again, or a smaller area."
            )

    def end(self, kind: str) -> None:
        if kind not in ("node", "way"):
            return
        element = self.element
        osm_id, version = int(element["id"]), int(element.get("version", 0))
        is_deleted = element.get("action") == "delete" or element.get("visible") == "false"
        if kind == "way":
            self.copies.add_way(osm_id, version, [] if is_deleted else self.refs, self.tags)
        elif is_deleted or "lat" in element:
            point = NOWHERE if is_deleted else _locate_xml_node(element)
            self.copies.add_node(osm_id, version, point, self.tags)


def _locate_xml_node(attributes: dict[str, str]) -> LonLat:
    return float(attributes["lon"]), float(attributes["lat"])


class LatestCopies:
    """Keeps the latest version of each node and way, in any order. Of equals, the later counts."""

    def __init__(self) -> None:
        self._ids, self._node_versions = array("q"), array("q")
        self._coordinates = array("d")
        #: The nodes that are barriers or places, each with its version.
        self._tagged: dict[int, tuple[int, Tags]] = {}
        self._ways: dict[int, Way] = {}
        self._way_versions: dict[int, int] = {}

    def add_node(self, osm_id: int, version: int, point: LonLat, tags: Tags) -> None:
        """Take a node. A deleted one is `NOWHERE`."""
        self._ids.append(osm_id)
        self._node_versions.append(version)
        self._coordinates.extend(point)
        is_wanted = tags and (is_barrier(tags) or is_named_place(tags))
        if is_wanted and version >= self._tagged.get(osm_id, (0,))[0]:
            self._tagged[osm_id] = version, tags

    def add_way(self, osm_id: int, version: int, nodes: Sequence[int], tags: Tags) -> None:
        """Take a way. A deleted one has no nodes."""
        latest = self._way_versions.get(osm_id, -1)
        # Overpass's "out skel" repeats a way without its tags.
        is_skeleton = bool(nodes) and not tags and version <= latest
        if version >= latest and not is_skeleton:
            self._way_versions[osm_id] = version
            self._ways.pop(osm_id, None)
            if nodes and is_street(tags):
                self._ways[osm_id] = Way((osm_id,), array("q", nodes), (tags,))

    def to_street_data(self) -> StreetData:
        """Return the nodes and ways that were neither replaced nor deleted."""
        ids, versions = np.array(self._ids), np.array(self._node_versions)
        order = np.argsort(versions, kind="stable")
        ids, versions = ids[order], versions[order]
        lon, lat = np.array(self._coordinates).reshape(-1, 2)[order].T
        rows = np.flatnonzero(np.isin(ids, list(self._tagged)))
        barriers, places = {}, []
        for osm_id, row in dict(zip(ids[rows].tolist(), rows.tolist(), strict=True)).items():
            version, tags = self._tagged[osm_id]
            if version == versions[row] and is_barrier(tags):
                barriers[osm_id] = tags
            if version == versions[row] and is_named_place(tags):
                places.append(NamedPlace.from_tags(tags, float(lon[row]), float(lat[row])))
        ways = Ways.from_ways(list(self._ways.values()))
        return StreetData(ways, ids, lon, lat, barriers, named_places=tuple(places))


def _read_ways_in_bulk(file: Any, *handlers: Any) -> StreetData:
    """Return the ways that pass osmium's handlers, in order. Only streets are given their nodes.

    A node has an entry for each time that it is used, with NaN if its place is not known.
    """
    kinds = _TagSets()
    batches = [_parse_opl([], kinds)]
    with _write_opl(file, handlers) as path, path.open("rb") as stream:
        while lines := stream.readlines(_BATCH_BYTES):
            batches.append(_parse_opl(lines, kinds))
    way_ids, kind, sizes, nodes, lon, lat = concatenate_tables(*batches)
    ids: list[tuple[int, ...]] = [(number,) for number in way_ids.tolist()]
    unknown = np.full(len(ids), np.nan)
    ways = Ways(ids, nodes, sizes, unknown, unknown, kind, kinds.tags, [None] * len(kinds))
    return StreetData(ways, nodes, lon, lat)


@contextmanager
def _write_opl(file: Any, handlers: tuple[Any, ...]) -> Iterator[Path]:
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        path = Path(scratch, "ways.opl")
        writer = osmium.SimpleWriter(osmium.io.File(str(path), _OPL_FORMAT))
        try:
            with writer, osmium.io.Reader(file, osmium.osm.WAY) as reader:
                osmium.apply(reader, *handlers, writer)
        except BaseException:
            # Freeing a writer that has failed, as on a full disk, aborts the whole process.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(writer))
            raise
        yield path


def _decode_tag(tag: bytes) -> tuple[str, str]:
    key, _, value = tag.decode().partition("=")
    return _unescape(key), _unescape(value)


def _unescape(text: str) -> str:
    if "%" not in text:
        return text
    plain = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)
    return plain.encode().decode()  # which refuses what is no Unicode


class _TagSets(dict[bytes, int]):
    """A number for each set of tags, which is its index in `tags`."""

    def __init__(self) -> None:
        self.tags: list[tuple[Tags, ...]] = []
        self.is_street: list[bool] = []
        self._decode = cache(_decode_tag)  # ways share most of their tags

    def __missing__(self, text: bytes) -> int:
        tags = dict(map(self._decode, text[1:].split(b",")))
        self[text] = kind = len(self.tags)
        self.tags.append((tags,))
        self.is_street.append(is_street(tags))
        return kind


def _parse_opl(lines: list[bytes], kinds: _TagSets) -> list[np.ndarray]:
    """Return the ways' ids, kinds and sizes, then their nodes' ids, longitudes and latitudes."""
    fields = b"".join(lines).split()
    way_ids = [int(number[1:]) for number in fields[::3]]
    kind = [kinds[text] for text in fields[1::3]]
    routes = [
        route if kinds.is_street[index] else b""
        for route, index in zip(fields[2::3], kind, strict=True)
    ]
    sizes = [route.count(b"n") for route in routes]
    way_columns = [np.array(column, dtype=np.int64) for column in (way_ids, kind, sizes)]
    # Make each node a row of a CSV table, for Arrow to parse.
    rows = b"\n".join([*routes, b""]).translate(_TO_CSV, delete=b"Nn")
    table = csv.read_csv(
        pa.py_buffer(b"id,lon,lat\n" + rows),
        csv.ReadOptions(use_threads=False),
        convert_options=csv.ConvertOptions(column_types=_NODE_COLUMNS),
    )
    return way_columns + [column.to_numpy() for column in table.columns]
