"""Read a saved layer back with the types that its columns were written with, blanks or none."""

import sqlite3
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely

from nodegeo.inputs.gis import DEGREES
from nodegeo.results.change_layers import LayerParts, select_scenario
from nodegeo.results.result import PLAIN_LAYERS
from nodegeo.results.shelf import Shelf

_REALS = ("REAL", "FLOAT", "DOUBLE")


class LayerReader(NamedTuple):
    """A layer of a GeoPackage that is open both as GDAL's `source` and as a `database`."""

    source: str
    database: sqlite3.Connection
    name: str
    #: SQLite's type of each column.
    types: Mapping[str, str]

    def read(self, rows: tuple[int, int] | None = None) -> pd.DataFrame:
        """Return the whole layer, or the rows from one id to another."""
        where = None if rows is None else f"rowid BETWEEN {rows[0]} AND {rows[1]}"
        table = pyogrio.read_dataframe(self.source, self.name, where=where)
        for column, values in table.items():
            kind = self.types.get(column)
            if kind == "TEXT":
                table[column] = values.astype(str).where(values.notna())
            elif column == "snap_way" or (values.dtype.kind == "f" and kind not in _REALS):
                # With a blank, GDAL gives floats, which would round a long id.
                quoted = column.replace('"', '""')
                query = f'SELECT "{quoted}" FROM {self.name} WHERE {where or 1} ORDER BY rowid'
                cells = pd.array([cell for (cell,) in self.database.execute(query)], dtype="Int64")
                table[column] = cells.astype("boolean" if kind == "BOOLEAN" else "Int64")
        return table if self.name in PLAIN_LAYERS else _restore_shapes(table)

    def read_parts(self, scenarios: Sequence[str], shelf: Shelf) -> LayerParts:
        """Put a comparison's layer on a shelf, one scenario at a time."""
        query = f"SELECT scenario, min(rowid), max(rowid) FROM {self.name} GROUP BY scenario"
        spans = {name: (first, last) for name, first, last in self.database.execute(query)}
        parts = LayerParts()
        for name in dict.fromkeys([*scenarios, *spans]):
            parts.add(name, select_scenario(self.read(spans.get(name, (1, 0))), name), shelf)
        return parts

    def sum_by_scenario(self, column: str) -> dict[str, float]:
        """Add up a column of a comparison's layer."""
        query = f"SELECT scenario, total({column}) FROM {self.name} GROUP BY scenario"
        return dict(self.database.execute(query))


def _restore_shapes(table: pd.DataFrame) -> gpd.GeoDataFrame:
    if not isinstance(table, gpd.GeoDataFrame):
        return gpd.GeoDataFrame(table, geometry=[None] * len(table), crs=DEGREES)
    # In a layer of unlike shapes, each was written as a collection, if only of one.
    shapes = table.geometry.to_numpy().copy()
    if table.geom_type.nunique() > 1 or (shapely.get_num_geometries(shapes) > 1).any():
        is_single = shapely.get_num_geometries(shapes) == 1
        shapes[is_single] = shapely.get_geometry(shapes[is_single], 0)
    return table.set_geometry(gpd.array.from_shapely(shapes, table.crs))
