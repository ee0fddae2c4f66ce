"""Tell what kind of street file, graph or layer was given, and read it."""

import re
from pathlib import Path
from typing import Any

import geopandas as gpd

from nodegeo.errors import InputError
from nodegeo.inputs.files import opened
from nodegeo.network.extracts import read_pbf, read_xml
from nodegeo.network.lines.keys import LineKeys
from nodegeo.network.lines.layers import SOURCES
from nodegeo.network.lines.read import read_lines
from nodegeo.network.ways import StreetData
from nodegeo.reporting import Reporter


def read_street_data(source: Any, keys: LineKeys, reporter: Reporter) -> tuple[StreetData, str]:
    """Return the raw streets of a path, a graph or a layer, and a name for them in messages."""
    if isinstance(source, gpd.GeoDataFrame | gpd.GeoSeries):
        return read_lines(source, keys, reporter)
    if isinstance(source, Path):
        data, name = None if source.is_dir() else _read_osm(source, reporter), source.name
        if data is None:
            return read_lines(source, keys, reporter)
    elif hasattr(source, "is_directed"):
        from nodegeo.network.graphs import read_graph  # NetworkX is slow to load

        data, name = read_graph(source, "The graph", reporter), "The graph"
    else:
        raise InputError(f"Streets cannot be read from a {type(source).__name__}. {SOURCES}")
    keys.warn_of_no_effect(name, reporter)
    return data, name


def _read_osm(path: Path, reporter: Reporter) -> StreetData | None:
    """Read an extract or a graph, or return None for what may be a GIS file.

    Go by the content: downloads are often called `map`, `export.xml` or `interpreter`.
    """
    with opened(path) as stream:
        start = stream.read(4096).replace(b"\x00", b"")
        stream.seek(0)
        if b"<graphml" in start:
            from nodegeo.network.graphs import read_graphml

            return read_graphml(stream.read(), path.name, reporter)
        if re.search(rb"<osm(?![\w:])", start):  # GML and KML may have an <osm_id>
            return read_xml(stream, path.name)
    if b"OSMHeader" in start[:32]:
        return read_pbf(path)
    if not start or b"<osmChange" in start:
        raise InputError(f"{path.name} is {'not street data' if start else 'empty'}. {SOURCES}")
    return None
