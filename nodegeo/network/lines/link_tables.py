"""Open a table of links as a layer of lines: by its column of WKT, or by GMNS's table of nodes."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.files import read_text
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.ids import as_text, locate_ids
from nodegeo.inputs.tables.archives import wrap_path
from nodegeo.inputs.tables.formats import is_workbook
from nodegeo.inputs.tables.reader import is_plain_table, read_table
from nodegeo.inputs.tables.table import Table, TableOptions
from nodegeo.inputs.tables.totals import drop_zone_totals
from nodegeo.network.geography import Shapes
from nodegeo.network.lines.gmns import END_COLUMNS, choose_units, is_gmns, read_flags
from nodegeo.network.lines.layers import CONNECTOR, SOURCES_HINT, LineKeys, LineLayer, make_layer

_SHAPE_COLUMNS = (
    "geometry",
    "wkt",
    "geom",
    "the_geom",
    "shape",
    "shape@wkt",
    "wktpoly",
    "geometrie",
    "geometria",
)
#: The other tables of GMNS that are read, and the columns that tell each.
_COMPANIONS = {
    "node": [
        ["node_id"],
        ["x_coord", "x", "lon", "longitude"],
        ["y_coord", "y", "lat", "latitude"],
    ],
    "geometry": [["geometry_id"], ["geometry"]],
    "config": [["long_length", "speed", "crs"]],
}
_CENTROID_LINK = f"centroid {CONNECTOR}"
_ZONE_NODE = re.compile(r"centroid|^(zone|taz)$", re.IGNORECASE)
_SRID = re.compile(r"^SRID=(\d+);", re.IGNORECASE)
_WKT = re.compile(r"(SRID=\d+;)?\s*(MULTI)?LINESTRING", re.IGNORECASE)
_HEX_WKB = re.compile(r"0[01]([0-9a-f]{2}){40,}", re.IGNORECASE)
#: In degrees, about 10 cm: the length given to a link whose nodes are at one place.
_HAIR = 1e-6


def find_link_table(source: object) -> Path | None:
    """Return the file of links, if a source is a table with no GIS format, or a folder of GMNS."""
    if not isinstance(source, Path):
        return None
    if source.is_dir():
        return _find_file(source, ["link", "links"])
    return source if is_plain_table(source) and source.suffix else None


def list_companion_files(links: Path) -> dict[str, Path]:
    """Return GMNS's other tables beside a file of links, whose name may have more than "link"."""
    stem = links.name.partition(".")[0].lower()
    found = {
        kind: _find_file(links.parent, [stem.replace("link", kind), kind, f"{kind}s"], links)
        for kind in _COMPANIONS
    }
    return {kind: file for kind, file in found.items() if file}


def list_gmns_files(source: object) -> list[Path]:
    """Return the tables that are read for a source of streets, besides the source itself."""
    is_there = isinstance(source, Path) and source.exists()
    if not is_there or (links := find_link_table(source)) is None:
        return []
    return [file for file in (links, *list_companion_files(links).values()) if file != source]


def _find_file(folder: Path, stems: Sequence[str], but: Path | None = None) -> Path | None:
    tables = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet")
    files = {(file.stem.lower(), file.suffix.lower()): file for file in folder.iterdir()}
    suffixes = [but.suffix.lower(), *tables] if but else tables
    named = (files.get((stem, suffix)) for stem in stems for suffix in suffixes)
    return next((file for file in named if file and file != but and is_plain_table(file)), None)


def open_link_table(path: Path, keys: LineKeys, reporter: Reporter) -> tuple[LineLayer, LineKeys]:
    """Read the links, and return the keys with what GMNS's tables say of them."""
    wanted = [*([name] for name in END_COLUMNS), _SHAPE_COLUMNS]
    table = read_table(path, wanted, TableOptions(keys.layer, keys.encoding), reporter)
    if table.cells.empty:
        raise InputError(f"{table.source} has no rows below its header. {SOURCES_HINT}")
    cells = table.cells.loc[:, table.cells.columns != ""]
    cells = pd.DataFrame(cells).astype(object).where(cells.notna() & (cells != ""), None)
    table = replace(table, cells=cells, takes_decimal=False)
    if start := table.find(END_COLUMNS[:1]):
        table = drop_zone_totals(table, start, [], None, reporter)
    table, shapes, crs = _take_shapes(table)
    has_ends = all(table.find([name]) for name in END_COLUMNS)
    others = {k: _read_companion(path, k, keys, reporter) for k in _COMPANIONS if has_ends}
    nodes, config = others.get("node"), _read_config(others.get("config"))
    if (drawings := others.get("geometry")) and (column := table.find(["geometry_id"])):
        ids = drawings.texts(drawings.column(["geometry_id"], "file"))
        drawn = np.array([*_take_shapes(drawings)[1], None], dtype=object)
        by_id = drawn[locate_ids(table.texts(column), ids, table.source, Quiet())]
        shapes = np.where(shapely.is_missing(shapes), by_id, shapes)
    if nodes is None and shapely.is_missing(shapes).any() and (has_ends or not any(shapes)):
        raise InputError(
            f"{table.place(int(shapely.is_missing(shapes).argmax()))} has no shape. Give a column "
            "of WKT, or GMNS's `from_node_id` and `to_node_id` with node.csv beside the file. Its "
            f"columns are {listing(table.cells.columns, 30)}."
        )
    if crs is None and (beside := path.with_suffix(".prj")).is_file():
        crs = read_text(beside, None, reporter)
    crs = keys.crs or config.get("crs") or crs or DEGREES
    if not has_ends:
        return make_layer(table, gpd.GeoSeries(shapes), crs, reporter), keys

    table, shapes, ends = _tie_to_nodes(table, shapes, nodes)
    if nodes and not table.find([_CENTROID_LINK]):
        _report_unmarked_centroids(nodes, reporter)
    layer = make_layer(table, gpd.GeoSeries(shapes), crs, reporter)._replace(ends=ends)
    return choose_units(layer, keys, config, reporter) if nodes or is_gmns(table) else (layer, keys)


def _read_companion(path: Path, kind: str, keys: LineKeys, reporter: Reporter) -> Table | None:
    """Read one of GMNS's other tables, from the same zip or workbook, or else from beside it."""
    wanted = _COMPANIONS[kind]
    if is_workbook(wrap_path(path).read_start()):  # as a zip is too, by its first bytes
        for sheet in (kind, f"{kind}s", *([None] if kind == "node" else [])):
            with suppress(InputError):
                table = read_table(path, wanted, TableOptions(sheet, keys.encoding), Quiet())
                if all(map(table.find, wanted)) and not table.find(END_COLUMNS):
                    return table
    if (file := list_companion_files(path).get(kind)) is None:
        return None
    table = read_table(file, wanted, TableOptions(encoding=keys.encoding), reporter)
    if lacking := [names[0] for names in wanted if not table.find(names)]:
        reporter.warn(f"{table.source} was not read as GMNS, since it has no '{lacking[0]}'.")
        return None
    return replace(table, takes_decimal=False)


def _read_config(table: Table | None) -> dict[str, str]:
    if table is None or table.cells.empty:
        return {}
    columns = {name: table.find([name]) for name in _COMPANIONS["config"][0]}
    return {name: table.texts(column)[0] for name, column in columns.items() if column}


def _take_shapes(table: Table) -> tuple[Table, Shapes, str | None]:
    """Return a table without its column of WKT or WKB, the shapes, and any CRS that they state."""
    for at, name in enumerate(table.cells.columns):
        cells = [
            None if as_text(cell) in ("", "NULL", "NaN") else cell
            for cell in table.cells.iloc[:, at]
        ]
        first = next((cell for cell in cells if cell is not None), "")
        if isinstance(first, bytes) or _HEX_WKB.fullmatch(str(first)):
            shapes = shapely.from_wkb(cells, on_invalid="ignore")
            srid = shapely.get_srid(shapes).max()
        elif _WKT.match(str(first)):
            shapes = shapely.from_wkt(
                [c and _SRID.sub("", str(c)) for c in cells], on_invalid="ignore"
            )
            srid = int(stated[1]) if (stated := _SRID.match(first)) else 0
        else:
            continue
        if (is_bad := shapely.is_missing(shapes) & pd.notna(np.array(cells, object))).any():
            raise InputError(
                f"{table.place(int(is_bad.argmax()))}: '{name}' is no whole line. It may have been "
                "cut short: export the links again."
            )
        others = [other for other in range(table.cells.shape[1]) if other != at]
        return table.take_columns(others), shapes, f"EPSG:{srid}" if srid > 0 else None
    return table, np.full(len(table.cells), None, dtype=object), None


def _tie_to_nodes(table: Table, shapes: Shapes, nodes: Table | None) -> tuple[Table, Shapes, Ints]:
    """Make each link one line between its nodes. Return the nodes' numbers, in the order drawn.

    The table's `dir_flag` then says truly which way each is drawn.
    """
    named = [table.ids(table.column([name], "file"), unique=False) for name in END_COLUMNS]
    drawn = [shapely.get_coordinates(shape) for shape in shapes]
    flag = table.find(["dir_flag"])
    against = table.numbers_or_nan(flag) == -1 if flag else np.zeros(len(drawn), dtype=bool)
    if nodes is None:
        ends = pd.factorize(np.array(named, dtype=object).T.ravel())[0].reshape(-1, 2)
        ends[against] = ends[against, ::-1]
        places = np.zeros((ends.max() + 1, 2))
        places[ends.ravel()] = np.concatenate([points[[0, -1]] for points in drawn])
    else:
        ends, places = _locate_nodes(table, named, nodes)
        for row, points in enumerate(drawn):
            tips = points[[0, -1]] if len(points) else places[ends[row]]
            along, reverse = (
                np.hypot(*(t - places[ends[row]]).T).sum() for t in (tips, tips[::-1])
            )
            against[row] = reverse < along
        ends[against] = ends[against, ::-1]
        table = _mark_centroid_links(table, nodes, ends)
    if table.find(["directed"]) or (flag is None and nodes and not table.find(["oneway"])):
        flags = {flag or "dir_flag": np.where(against, -1, 1)}
        table = replace(table, cells=table.cells.assign(**flags))

    lines = []
    for points, (start, end) in zip(drawn, places[ends], strict=True):
        line = np.vstack([start, points[1:-1], end])
        lines.append(line if np.ptp(line, axis=0).any() else np.vstack([start, start + _HAIR, end]))
    line_of_point = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    return table, np.asarray(shapely.linestrings(np.vstack(lines), indices=line_of_point)), ends


def _locate_nodes(table: Table, named: list[list[str]], nodes: Table) -> tuple[Ints, Floats]:
    """Return each link's two rows among the nodes, and the coordinates of those."""
    id_column, *axes = (nodes.column(names, "file") for names in _COMPANIONS["node"])
    ids = nodes.ids(id_column, unique=True)
    ends = locate_ids([*named[0], *named[1]], ids, table.source, Quiet()).reshape(2, -1).T
    if (ends < 0).any():
        row, side = np.argwhere(ends < 0)[0]
        raise InputError(
            f"{table.place(row)}: '{END_COLUMNS[side]}' is \"{named[side][row]}\", which is not in "
            f"{nodes.source}. Add the node, or remove the link."
        )
    cure = "Give the coordinate as a decimal number."
    places = np.column_stack([nodes.numbers(axis, cure, small=True) for axis in axes])
    if len(blank := np.intersect1d(np.flatnonzero(np.isnan(places).any(axis=1)), ends)):
        raise InputError(
            f"{nodes.place(blank[0])}: node {ids[blank[0]]} has no coordinates. {cure}"
        )
    return ends, places


def _report_unmarked_centroids(nodes: Table, reporter: Reporter) -> None:
    """Warn where `zone_id` looks like a mark of centroids: some nodes have one, each its own."""
    column = nodes.find(["zone_id"])
    zones = [text for text in nodes.texts(column) if text not in ("", "0")] if column else []
    if 0 < len(zones) == len(set(zones)) < len(nodes.cells):
        reporter.warn(
            f"{nodes.source}: '{column}' makes no node a centroid, so trips may pass through those "
            'that have one. If they should not, put "centroid" in a column `node_type`.'
        )


def _mark_centroid_links(table: Table, nodes: Table, ends: Ints) -> Table:
    """Add a column that marks the links to a centroid. A `zone_id` alone does not make one."""
    is_centroid = np.zeros(len(nodes.cells), dtype=bool)
    if column := nodes.find(["node_type"]):
        is_centroid |= [bool(_ZONE_NODE.search(text)) for text in nodes.texts(column)]
    if column := nodes.find(["is_centroid", "centroid"]):
        is_centroid |= read_flags(nodes, column, blank=False)
    if not is_centroid.any():
        return table
    marks = {_CENTROID_LINK: is_centroid[ends].any(axis=1)}
    return replace(table, cells=table.cells.assign(**marks))
