"""Tell what kind of street file, graph or layer was given, and read it."""

import re
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import geopandas as gpd

from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.inputs.files import open_bytes
from nodegeo.inputs.gdal_paths import list_sidecar_files
from nodegeo.network.lines.layers import SOURCES_HINT, LineKeys
from nodegeo.network.lines.link_tables import find_link_table
from nodegeo.network.lines.reader import read_lines
from nodegeo.network.osm.extracts import read_pbf, read_xml
from nodegeo.network.ways import StreetData

# Others, such as VRT, GML and MapInfo's, may draw on files that cannot be listed from outside.
_SELF_CONTAINED = (".gpkg", ".geojson", ".json", ".fgb", ".parquet", ".geoparquet", ".zip", ".shp")
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def read_street_data(source: Any, keys: LineKeys, reporter: Reporter) -> tuple[StreetData, str]:
    """Return the raw streets of a path, a graph or a layer, and a name for them in messages."""
    if isinstance(source, gpd.GeoDataFrame | gpd.GeoSeries):
        return read_lines(source, keys, reporter)
    if isinstance(source, Path):
        name = source.name
        data = None if source.is_dir() else _read_osm(source, reporter)
        if data is None:
            return read_lines(source, keys, reporter)
    elif hasattr(source, "is_directed"):
        from nodegeo.network.osm.graphs import read_graph  # NetworkX is slow to load

        data, name = read_graph(source, "The graph", reporter), "The graph"
    else:
        raise InputError(f"Streets cannot be read from a {type(source).__name__}. {SOURCES_HINT}")
    keys.warn_of_no_effect(name, reporter)
    return data, name


def list_source_files(source: Path, keys: LineKeys) -> dict[str, Path]:
    """Return every file that decides a source's streets, by role; or none, if that is not known."""
    suffix = source.suffix.lower()
    if source.is_dir():
        files = sorted(file for file in source.rglob("*") if suffix == ".gdb" and file.is_file())
        return {file.relative_to(source).as_posix(): file for file in files}
    if not source.is_file():
        return {}
    with open_bytes(source) as stream:
        if kind := _detect_osm_format(_peek(stream)):
            return {kind: source}
    if suffix not in _SELF_CONTAINED or find_link_table(source):
        return {}
    # Most formats name their layer after the file, and `layer` is checked against that.
    role = source.name if keys.layer and suffix != ".gpkg" else suffix
    # While a GeoPackage is open in QGIS, its latest edits are in a log beside it.
    beside = [source.with_name(source.name + log) for log in ("-wal", "-journal")]
    if suffix == ".shp":
        beside = [
            file for file in list_sidecar_files(source) if file.suffix.lower() in _SHAPEFILE_PARTS
        ]
    others = [file for file in beside if file != source and file.is_file()]
    return {role: source} | {f"+{file.name.removeprefix(source.stem)}": file for file in others}


def _read_osm(path: Path, reporter: Reporter) -> StreetData | None:
    """Read an extract or a graph, or return None for what may be a GIS file."""
    with open_bytes(path) as stream:
        start = _peek(stream)
        kind = _detect_osm_format(start)
        if kind == "graphml":
            from nodegeo.network.osm.graphs import read_graphml

            return read_graphml(stream.read(), path.name, reporter)
        if kind == "xml":
            return read_xml(stream, path.name)
    if kind == "pbf":
        return read_pbf(path)
    if not start or b"<osmChange" in start:
        fault = "not street data" if start else "empty"
        raise InputError(f"{path.name} is {fault}. {SOURCES_HINT}")
    return None


def _peek(stream: BufferedIOBase) -> bytes:
    start = stream.read(4096).replace(b"\x00", b"")
    stream.seek(0)
    return start


def _detect_osm_format(start: bytes) -> str | None:
    """Return "graphml", "xml" or "pbf" by content, as downloads have names such as `map`."""
    if b"<graphml" in start:
        return "graphml"
    if re.search(rb"<osm(?![\w:])", start):  # GML and KML may have an <osm_id>
        return "xml"
    return "pbf" if b"OSMHeader" in start[:32] else None
