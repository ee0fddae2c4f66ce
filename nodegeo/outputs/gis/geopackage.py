"""Write a GeoPackage, with the tables that hold its styles and the descriptions of its fields."""

import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from nodegeo._utils.progress import Progress, no_progress, part_of
from nodegeo.errors import InputError
from nodegeo.inputs.gdal_paths import open_gdal_target
from nodegeo.outputs.files import STAMP, storable
from nodegeo.outputs.gis.descriptions import describe_fields, describe_layer
from nodegeo.outputs.gis.qml import Style, clean_caption, cut_at_nul, render_qml
from nodegeo.outputs.gis.styles import build_display_expression, build_styles, join_styles

#: A layer whole; or each scenario's rows, with the same columns, to be written one at a time.
Layer: TypeAlias = pd.DataFrame | Mapping[str, pd.DataFrame]

_MAX_COLUMNS = 1990
_LINE_LAYERS = (
    "flows",
    "selected_flows",
    "fit_flows",
    "flow_changes",
    "streets",
    "street_changes",
    "district_flows",
    "district_flow_changes",
)
_GEOMETRY_TYPES = {
    **dict.fromkeys(_LINE_LAYERS, "LineString"),
    "residuals": "Point",
    "transit_stops": "Point",
}
# A spatial index takes each added row singly, ever more slowly as it grows. Lines between all pairs
# of zones cross any view, so it would not narrow a search of them either.
_MOST_INDEXED_FLOWS_FROM_A_ZONE = 100
_MIN_ARROW_ROWS = 5000
_HAS_ARROW = pyogrio.__gdal_version__ >= (3, 8)
_BUFFER_DEGREES = 0.0001  # about 10 m
_SCHEMA_EXTENSION = "http://www.geopackage.org/spec121/#extension_schema"
# The columns of the first are QGIS's, and those of the others the GeoPackage standard's.
_TABLES = {
    "layer_styles": """
        id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL,
        f_table_catalog TEXT, f_table_schema TEXT, f_table_name TEXT, f_geometry_column TEXT,
        styleName TEXT, styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN,
        description TEXT, owner TEXT, ui TEXT,
        update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now'))
    """,
    "gpkg_data_columns": """
        table_name TEXT NOT NULL, column_name TEXT NOT NULL,
        name TEXT, title TEXT, description TEXT, mime_type TEXT, constraint_name TEXT,
        PRIMARY KEY (table_name, column_name), UNIQUE (table_name, name)
    """,
    "gpkg_data_column_constraints": """
        constraint_name TEXT NOT NULL, constraint_type TEXT NOT NULL, value TEXT,
        min NUMERIC, min_is_inclusive BOOLEAN, max NUMERIC, max_is_inclusive BOOLEAN,
        description TEXT,
        UNIQUE (constraint_name, constraint_type, value)
    """,
}


class _Written(NamedTuple):
    """What is still needed of some rows, once they are in the file."""

    columns: list[str]
    rows: int
    #: How many have a shape. None for a plain table.
    shapes: int | None
    styles: list[Style]
    is_indexed: bool


def write_geopackage(
    path: Path,
    layers: Mapping[str, Layer],
    summary: Mapping[str, Any],
    progress: Progress = no_progress,
) -> None:
    """Write a new file with the layers of a run or a comparison, styled, described and stamped.

    Raises
    ------
    OSError
        If it cannot be written whole. Nothing of it is then left.
    """
    try:
        with open_gdal_target(path) as target:
            _write_file(target, layers, summary, progress)
    except BaseException:
        for suffix in ("", "-journal", "-wal", "-shm"):
            path.with_name(path.name + suffix).unlink(missing_ok=True)
        raise


def _write_file(
    path: Path, layers: Mapping[str, Layer], summary: Mapping[str, Any], progress: Progress
) -> None:
    try:
        written = {
            name: _write_layer(path, name, layer, summary, part_of(progress, number, len(layers)))
            for number, (name, layer) in enumerate(layers.items())
        }
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("BEGIN")
            _create_style_tables(database)
            for name, layer in written.items():
                _check_complete(database, name, layer)
                _store_styles(database, name, layer, summary)
    except (DataLayerError, DataSourceError, sqlite3.Error) as error:
        # GDAL quotes the whole statement that failed, and then gives the cause.
        raise OSError(str(error).rpartition(" failed: ")[2]) from error


def _write_layer(
    path: Path, name: str, layer: Layer, summary: Mapping[str, Any], progress: Progress
) -> _Written:
    if not isinstance(layer, Mapping):
        return _write_rows(path, name, layer, summary, append=False)
    parts: list[_Written] = []
    for scenario in layer:
        alone = [each for each in summary["scenarios"] if each["name"] == scenario]
        append = any(part.rows for part in parts)
        parts.append(
            _write_rows(path, name, layer[scenario], {**summary, "scenarios": alone}, append=append)
        )
        progress(len(parts) / len(layer))
    # Only rows can tell whether the layer has shapes, so it is made anew until it has some.
    whole = next((part for part in parts if part.rows), parts[-1])
    rows, shapes = sum(part.rows for part in parts), sum(part.shapes or 0 for part in parts)
    if whole.shapes is None:
        return whole._replace(rows=rows)
    styles = join_styles([part.styles for part in parts])
    return whole._replace(rows=rows, shapes=shapes, styles=styles)


def _write_rows(
    path: Path, name: str, rows: pd.DataFrame, summary: Mapping[str, Any], *, append: bool
) -> _Written:
    if len(rows.columns) > _MAX_COLUMNS:
        raise InputError(
            f"The layer '{name}' would have {len(rows.columns):,} columns, and a GeoPackage "
            f"holds {_MAX_COLUMNS:,}. Remove columns from the zones, or use fewer groups."
        )
    rows, shapes = _flatten_collections(storable(rows)), None
    is_indexed = _needs_index(name, rows)
    if len(rows) or not append:
        description = describe_layer(name, summary)
        _write_with_gdal(path, name, rows, description, append=append, is_indexed=is_indexed)
    if isinstance(rows, gpd.GeoDataFrame):
        shapes = int((shapely.get_num_coordinates(rows.geometry.to_numpy()) > 0).sum())
    columns = [column for column in rows.columns if column != "geometry"]
    ours = rows.filter([*describe_fields(name, columns, summary), "geometry"])
    styles = build_styles(name, ours, summary)
    return _Written(columns, len(rows), shapes, styles, is_indexed)


def _needs_index(name: str, layer: pd.DataFrame) -> bool:
    if name == "flows" and "origin" in layer:
        return bool(len(layer) <= _MOST_INDEXED_FLOWS_FROM_A_ZONE * layer["origin"].nunique())
    return name != "flow_changes"


def _write_with_gdal(
    path: Path, name: str, layer: pd.DataFrame, description: str, *, append: bool, is_indexed: bool
) -> None:
    has_shapes = isinstance(layer, gpd.GeoDataFrame)
    # QGIS takes an empty layer of no stated shape for a table.
    shape = _GEOMETRY_TYPES.get(name, "LineString" if layer.empty else None)
    kinds = set(np.unique(shapely.get_type_id(layer.geometry.to_numpy()))) if has_shapes else set()
    is_mixed = len(kinds - {shapely.GeometryType.MISSING}) > 1
    if shape == "LineString" and shapely.GeometryType.MULTILINESTRING in kinds:
        shape = "MultiLineString"  # lines that are cut at the 180th meridian
    is_long = len(layer) >= _MIN_ARROW_ROWS
    pyogrio.write_dataframe(
        layer,
        path,
        layer=name,
        driver="GPKG",
        append=append,
        geometry_type=shape if has_shapes else None,
        promote_to_multi=is_mixed,
        # Quicker for long layers. The others hold a user's columns, whose types it might change.
        use_arrow=_HAS_ARROW and is_long and name in _LINE_LAYERS and not is_mixed,
        dataset_metadata=STAMP,
        # 1.2 opens in older QGIS with no warning.
        dataset_options={"VERSION": "1.2"},
        layer_options={"DESCRIPTION": description, "SPATIAL_INDEX": is_indexed},
    )


def _check_complete(database: sqlite3.Connection, name: str, layer: _Written) -> None:
    """Count a layer's rows, and its index's: GDAL says nothing if it fails to write the index."""
    counts = {name: layer.rows}
    if layer.shapes is not None and layer.is_indexed:
        counts[f"rtree_{name}_geom_rowid"] = layer.shapes
    tables = {table for (table,) in database.execute("SELECT name FROM sqlite_master")}
    for table, rows in counts.items():
        query = f'SELECT count(*) FROM "{table}"'
        if table not in tables or database.execute(query).fetchone() != (rows,):
            raise OSError(f"the layer '{name}' was written only in part; the disk may be full")


def _flatten_collections(layer: pd.DataFrame) -> pd.DataFrame:
    """Turn each collection of unlike shapes, which QGIS would not draw, into polygons."""
    if not isinstance(layer, gpd.GeoDataFrame):
        return layer
    shapes = layer.geometry.to_numpy().copy()
    is_collection = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    if not is_collection.any():
        return layer
    shapes[is_collection] = [_convert_to_one_kind(shape) for shape in shapes[is_collection]]
    return layer.set_geometry(gpd.array.from_shapely(shapes, layer.crs))


def _convert_to_one_kind(collection: shapely.Geometry) -> shapely.Geometry:
    union = shapely.union_all(shapely.get_parts(collection))
    if union.geom_type != "GeometryCollection":
        return union
    parts = shapely.get_parts(union)
    is_thin = shapely.get_dimensions(parts) < 2
    parts[is_thin] = shapely.buffer(parts[is_thin], _BUFFER_DEGREES, quad_segs=2)
    return shapely.union_all(parts)


def _create_style_tables(database: sqlite3.Connection) -> None:
    """Make the empty tables for styles and descriptions, and register them."""
    for name, columns in _TABLES.items():
        database.execute(f"CREATE TABLE {name} ({columns})")
    database.execute(
        "INSERT INTO gpkg_contents (table_name, data_type, identifier, description) "
        "VALUES ('layer_styles', 'attributes', 'layer_styles', 'The styles for QGIS.')"
    )
    database.executemany(
        "INSERT INTO gpkg_extensions VALUES (?, NULL, 'gpkg_schema', ?, 'read-write')",
        [(name, _SCHEMA_EXTENSION) for name in _TABLES if name.startswith("gpkg")],
    )


def _store_styles(
    database: sqlite3.Connection, name: str, layer: _Written, summary: Mapping[str, Any]
) -> None:
    """Store the descriptions of a written layer's fields, and its styles."""
    descriptions = describe_fields(name, layer.columns, summary)
    database.executemany(
        "INSERT INTO gpkg_data_columns (table_name, column_name, description) VALUES (?, ?, ?)",
        [(name, cut_at_nul(column), clean_caption(text)) for column, text in descriptions.items()],
    )
    display = build_display_expression(name, list(descriptions))
    for position, style in enumerate(layer.styles):
        # QGIS finds no style whose schema, or whose table's geometry column, is NULL.
        database.execute(
            "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, "
            "f_geometry_column, styleName, description, styleQML, useAsDefault) "
            "VALUES ('', '', :layer, :shapes, :style, :style, :qml, :is_default)",
            {
                "layer": name,
                "shapes": "" if layer.shapes is None else "geom",
                "style": clean_caption(style.name),
                "qml": render_qml(style, layer.columns, descriptions, display),
                "is_default": position == 0,
            },
        )
