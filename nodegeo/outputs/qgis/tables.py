"""The tables of a GeoPackage that hold styles and the descriptions of fields."""

import sqlite3
from collections.abc import Mapping
from typing import Any

import pandas as pd

from nodegeo.outputs.qgis.meanings import meanings_of
from nodegeo.outputs.qgis.qml import qml
from nodegeo.outputs.qgis.styles import display_of, styles_of
from nodegeo.outputs.qgis.text import caption, stored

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


def add_tables(database: sqlite3.Connection) -> None:
    """Make the tables, empty, and register them."""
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


def describe_layer(
    database: sqlite3.Connection, name: str, layer: pd.DataFrame, summary: Mapping[str, Any]
) -> None:
    """Store the descriptions of a written layer's fields, and its styles."""
    columns = [column for column in layer.columns if column != "geometry"]
    meanings = meanings_of(name, columns, summary)
    database.executemany(
        "INSERT INTO gpkg_data_columns (table_name, column_name, description) VALUES (?, ?, ?)",
        [(name, stored(column), caption(text)) for column, text in meanings.items()],
    )
    ours, display = layer.filter([*meanings, "geometry"]), display_of(name, list(meanings))
    for at, style in enumerate(styles_of(name, ours, summary)):
        # QGIS finds no style whose schema, or whose table's geometry column, is NULL.
        database.execute(
            "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, "
            "f_geometry_column, styleName, description, styleQML, useAsDefault) "
            "VALUES ('', '', :layer, :shapes, :style, :style, :qml, :is_default)",
            {
                "layer": name,
                "shapes": "geom" if "geometry" in layer else "",
                "style": caption(style.name),
                "qml": qml(style, columns, meanings, display),
                "is_default": at == 0,
            },
        )
