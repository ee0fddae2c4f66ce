"""Read OSM extracts as people have them: unfiltered, unsorted, merged or edited."""

from array import array
from io import BufferedIOBase
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import osmium

from nodegeo.errors import InputError
from nodegeo.network.ways import BARRIER_KEYS, StreetData, Tags, Way, is_barrier, is_street


def read_pbf(path: Path) -> StreetData:
    """Read an ``.osm.pbf`` file."""
    try:
        # On Windows, osmium cannot open a path with letters outside the system's code page.
        if str(path).isascii():
            return _read_pbf(osmium.io.File(str(path), "pbf"))
        return _read_pbf(osmium.io.FileBuffer(path.read_bytes(), "pbf"))
    except RuntimeError as error:
        raise InputError(
            f"{path.name} is damaged or cut short ({error}). Copy or download it again."
        ) from error


def _read_pbf(file: Any) -> StreetData:
    # Nodes are read in a pass of their own, so that they need not come before their ways.
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(locations)
    marked: Any = nodes.with_filter(osmium.filter.KeyFilter(*BARRIER_KEYS))
    barriers: dict[int, Tags] = {node.id: dict(node.tags) for node in marked}

    ways: dict[int, Way] = {}
    versions: dict[int, int] = {}
    places: dict[int, tuple[float, float]] = {}
    unplaced = set()
    streets = osmium.FileProcessor(file, osmium.osm.WAY)
    located: Any = streets.with_filter(osmium.filter.KeyFilter("highway", "route"))
    for way in located.with_filter(locations):
        tags = dict(way.tags)
        if not is_street(tags) or way.version < versions.get(way.id, 0):
            continue
        refs = []
        for node in way.nodes:
            refs.append(node.ref)
            if (location := node.location).valid():
                places[refs[-1]] = location.lon, location.lat
            else:
                unplaced.add(refs[-1])
        ways[way.id], versions[way.id] = Way((way.id,), refs, (tags,)), way.version

    # Editors give new nodes negative ids, which osmium's index passes over.
    if unplaced and min(unplaced) < 0:
        every_node: Any = osmium.FileProcessor(file, osmium.osm.NODE)
        for node in every_node:
            if node.id in unplaced and node.location.valid():
                places[node.id] = node.lon, node.lat
    return StreetData.of(ways, places, barriers)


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
    ids, lon, lat = (np.array(column) for column in (reader.ids, reader.lon, reader.lat))
    return StreetData(list(reader.ways.values()), ids, lon, lat, reader.barriers)


class _XmlReader:
    def __init__(self, name: str) -> None:
        self.name = name
        self.ids, self.lon, self.lat = array("q"), array("d"), array("d")
        self.ways: dict[int, Way] = {}
        self.barriers: dict[int, Tags] = {}
        self.versions: dict[int, int] = {}
        self.element: dict[str, str] = {}
        self.tags: dict[str, str] = {}
        self.refs: list[int] = []

    def start(self, kind: str, attributes: dict[str, str]) -> None:
        if kind == "nd":
            self.refs.append(int(attributes.get("ref", 0)))
            if "lat" in attributes and "ref" in attributes:  # Overpass's "out geom"
                self.place(self.refs[-1], attributes)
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
        number = int(self.element["id"])
        gone = self.element.get("action") == "delete" or self.element.get("visible") == "false"
        if kind == "node" and not gone:
            if "lat" in self.element:
                self.place(number, self.element)
            if self.tags and is_barrier(self.tags):
                self.barriers[number] = self.tags
        elif kind == "way":
            version = int(self.element.get("version", 0))
            if version >= self.versions.get(number, 0):
                self.versions[number] = version
                self.ways.pop(number, None)
                if not gone and is_street(self.tags):
                    self.ways[number] = Way((number,), self.refs, (self.tags,))

    def place(self, number: int, attributes: dict[str, str]) -> None:
        self.ids.append(number)
        self.lon.append(float(attributes["lon"]))
        self.lat.append(float(attributes["lat"]))
