"""Tell what kind of street file or graph was given, and read it."""

from pathlib import Path
from typing import Any

from nodegeo.errors import InputError
from nodegeo.inputs.files import opened
from nodegeo.network.extracts import read_pbf, read_xml
from nodegeo.network.line_keys import LineKeys
from nodegeo.network.ways import StreetData
from nodegeo.reporting import Reporter

_CURE = "Give an .osm.pbf, .osm or .graphml file, or an OSMnx graph."


def read_street_data(source: Any, keys: LineKeys, reporter: Reporter) -> tuple[StreetData, str]:
    """Return the raw streets of a path or a graph, and a name for them in messages."""
    if isinstance(source, Path):
        return _read_file(source, reporter), source.name
    if not hasattr(source, "is_directed"):
        raise InputError(f"Streets cannot be read from a {type(source).__name__}. {_CURE}")
    from nodegeo.network.graphs import read_graph  # NetworkX is slow to load

    return read_graph(source, "The graph", reporter), "The graph"


def _read_file(path: Path, reporter: Reporter) -> StreetData:
    """Go by the content: downloads are often called `map`, `export.xml` or `interpreter`."""
    with opened(path) as stream:
        start = stream.read(4096).replace(b"\x00", b"")
        stream.seek(0)
        if b"<graphml" in start:
            from nodegeo.network.graphs import read_graphml

            return read_graphml(stream.read(), path.name, reporter)
        if b"<osm" in start and b"<osmChange" not in start:
            return read_xml(stream, path.name)
    if b"OSMHeader" in start[:32]:
        return read_pbf(path)
    raise InputError(f"{path.name} is {'not street data' if start else 'empty'}. {_CURE}")
