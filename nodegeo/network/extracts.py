"""Read OSM extracts as people have them: unfiltered, unsorted, merged or edited."""

from dataclasses import replace
from io import BufferedIOBase
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import osmium

from nodegeo.errors import InputError
from nodegeo.network.opl import read_ways
from nodegeo.network.versions import NOWHERE, LatestCopies, Place
from nodegeo.network.ways import BARRIER_KEYS, StreetData, Tags, Way, is_street


def read_pbf(path: Path) -> StreetData:
    """Read an ``.osm.pbf`` file."""
    try:
        # On Windows, osmium cannot open a path with letters outside the system's code page.
        if str(path).isascii():
            return _read_pbf(osmium.io.File(str(path), "pbf"))
        return _read_pbf(osmium.io.FileBuffer(path.read_bytes(), "pbf"))
    except (RuntimeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path.name} is damaged or cut short ({error}). Copy or download it again."
        ) from error


def _read_pbf(file: Any) -> StreetData:
    with osmium.io.Reader(file, osmium.osm.NOTHING) as reader:
        features = [reader.header().get(f"pbf_optional_feature_{n}") for n in range(4)]
    tidy = None if "LocationsOnWays" in features else _read_tidy_pbf(file)
    return tidy or _read_every_element(file)


def _read_tidy_pbf(file: Any) -> StreetData | None:
    """Leave most elements to osmium, which is many times faster. Give up on an untidy file."""
    # Nodes are read in a pass of their own, so that they need not come before their ways.
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(locations)
    marked: Any = nodes.with_filter(osmium.filter.KeyFilter(*BARRIER_KEYS))
    barriers: dict[int, Tags] = {}
    for node in marked:
        if node.id in barriers:
            return None
        barriers[node.id] = dict(node.tags)

    handlers = osmium.filter.KeyFilter("highway", "route"), locations
    try:
        data = read_ways(file, *handlers)
    except (OSError, RuntimeError, ValueError, IndexError, osmium.InvalidLocationError):
        # There is no room for a temporary file, or the extract has what OPL cannot say.
        data = _read_ways_singly(file, *handlers)
    if np.isnan(data.lon[data.node_ids < 0]).any():
        return None  # an editor's new nodes, which osmium's index passes over
    ways = data.ways
    kept = np.array([is_street(tags) for (tags,) in ways.tags], dtype=bool)[ways.kind]
    seen: set[tuple[int, ...]] = set()
    for ids, is_kept in zip(ways.ids, kept.tolist(), strict=True):
        if ids in seen:
            return None
        if is_kept:
            seen.add(ids)
    return replace(data, ways=ways.take(np.flatnonzero(kept))[0], barriers=barriers)


def _read_ways_singly(file: Any, wanted: Any, locations: Any) -> StreetData:
    """Do as `read_ways` does, but slowly."""
    ways: list[Way] = []
    places: dict[int, Place] = {}
    located: Any = osmium.FileProcessor(file, osmium.osm.WAY).with_filter(wanted)
    for way in located.with_filter(locations):
        tags = dict(way.tags)
        nodes = [(node.ref, _node_place(node)) for node in way.nodes] if is_street(tags) else []
        places.update(nodes)
        ways.append(Way((way.id,), [ref for ref, _ in nodes], (tags,)))
    return StreetData.of(dict(enumerate(ways)), places, {})


def _node_place(node: Any) -> Place:
    location = node.location
    return (location.lon, location.lat) if location.valid() else NOWHERE


def _read_every_element(file: Any) -> StreetData:
    copies = LatestCopies()
    elements: Any = osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.WAY)
    for element in elements:
        tags = dict(element.tags) if element.tags else {}
        if element.is_node():
            copies.add_node(element.id, element.version, _node_place(element), tags)
            continue
        copies.add_way(element.id, element.version, [node.ref for node in element.nodes], tags)
        for node in element.nodes if is_street(tags) else ():
            if node.location.valid():
                copies.add_node(node.ref, 0, _node_place(node), {})
    return copies.street_data()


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
    return reader.copies.street_data()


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
                self.copies.add_node(self.refs[-1], 0, _place(attributes), {})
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
        number, version = int(self.element["id"]), int(self.element.get("version", 0))
        gone = self.element.get("action") == "delete" or self.element.get("visible") == "false"
        if kind == "way":
            self.copies.add_way(number, version, [] if gone else self.refs, self.tags)
        elif gone or "lat" in self.element:
            place = NOWHERE if gone else _place(self.element)
            self.copies.add_node(number, version, place, self.tags)


def _place(attributes: dict[str, str]) -> Place:
    return float(attributes["lon"]), float(attributes["lat"])
