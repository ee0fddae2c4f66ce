"""Write a GeoPackage."""

import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from nodegeo.errors import InputError
from nodegeo.inputs.gdal_paths import writable
from nodegeo.outputs.files import STAMP, storable
from nodegeo.outputs.qgis.meanings import about_layer
from nodegeo.outputs.qgis.tables import add_tables, describe_layer

_MOST_COLUMNS = 1990
_LINES = ("flows", "selected_flows", "fit_flows", "flow_changes", "streets", "street_changes")
_SHAPES = {**dict.fromkeys(_LINES, "LineString"), "residuals": "Point"}
_LONG = 5000
_HAS_ARROW = pyogrio.__gdal_version__ >= (3, 8)
_SPECK_DEGREES = 0.0001  # about 10 m


def write_geopackage(
    path: Path, layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> None:
    """Write a new file with the layers of a run or a comparison, styled, described and stamped.

    Raises
    ------
    OSError
        If it cannot be written whole. Nothing of it is then left.
    """
    for name, layer in layers.items():
        if len(layer.columns) > _MOST_COLUMNS:
            raise InputError(
                f"The layer '{name}' would have {len(layer.columns):,} columns, and a GeoPackage "
                f"holds {_MOST_COLUMNS:,}. Remove columns from the zones, or use fewer groups."
            )
    ready = {name: _drawable(storable(layer)) for name, layer in layers.items()}
    try:
        with writable(path) as target:
            _write(target, ready, summary)
    except BaseException:
        for end in ("", "-journal", "-wal", "-shm"):
            path.with_name(path.name + end).unlink(missing_ok=True)
        raise


def _write(path: Path, layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> None:
    try:
        for name, layer in layers.items():
            _write_layer(path, name, layer, about_layer(name, summary["note"]))
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("BEGIN")
            add_tables(database)
            for name, layer in layers.items():
                _check_whole(database, name, layer)
                describe_layer(database, name, layer, summary)
    except (DataLayerError, DataSourceError, sqlite3.Error) as error:
        # GDAL quotes the whole statement that failed, and then gives the cause.
        raise OSError(str(error).rpartition(" failed: ")[2]) from error


def _write_layer(path: Path, name: str, layer: pd.DataFrame, about: str) -> None:
    has_shapes = isinstance(layer, gpd.GeoDataFrame)
    # QGIS takes an empty layer of no stated shape for a table.
    shape = _SHAPES.get(name, "LineString" if layer.empty else None)
    is_mixed = has_shapes and layer.geom_type.nunique() > 1
    pyogrio.write_dataframe(
        layer,
        path,
        layer=name,
        driver="GPKG",
        geometry_type=shape if has_shapes else None,
        promote_to_multi=is_mixed,
        # Quicker for long layers. The others hold a user's columns, whose types it might change.
        use_arrow=_HAS_ARROW and name in _LINES and len(layer) >= _LONG and not is_mixed,
        dataset_metadata=STAMP,
        # 1.2 opens in older QGIS with no warning.
        dataset_options={"VERSION": "1.2"},
        layer_options={"DESCRIPTION": about},
    )


def _check_whole(database: sqlite3.Connection, name: str, layer: pd.DataFrame) -> None:
    """GDAL builds the spatial index as it closes the file, and says nothing if that fails."""
    counts = {name: len(layer)}
    if isinstance(layer, gpd.GeoDataFrame):
        shapes = layer.geometry.to_numpy()
        counts[f"rtree_{name}_geom_rowid"] = int((shapely.get_num_coordinates(shapes) > 0).sum())
    tables = {table for (table,) in database.execute("SELECT name FROM sqlite_master")}
    for table, rows in counts.items():
        query = f'SELECT count(*) FROM "{table}"'
        if table not in tables or database.execute(query).fetchone() != (rows,):
            raise OSError(f"the layer '{name}' was written only in part; the disk may be full")


def _drawable(layer: pd.DataFrame) -> pd.DataFrame:
    """QGIS draws no collection of unlike shapes, so each becomes polygons."""
    if not isinstance(layer, gpd.GeoDataFrame):
        return layer
    shapes = layer.geometry.to_numpy().copy()
    mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    if not mixed.any():
        return layer
    shapes[mixed] = [_of_one_kind(each) for each in shapes[mixed]]
    return layer.set_geometry(gpd.array.from_shapely(shapes, layer.crs))


def _of_one_kind(collection: shapely.Geometry) -> shapely.Geometry:
    whole = shapely.union_all(shapely.get_parts(collection))
    if whole.geom_type != "GeometryCollection":
        return whole
    parts = shapely.get_parts(whole)
    thin = shapely.get_dimensions(parts) < 2
    parts[thin] = shapely.buffer(parts[thin], _SPECK_DEGREES, quad_segs=2)
    return shapely.union_all(parts)
