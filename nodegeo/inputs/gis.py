"""GIS layers and the shapes that a user drew, brought to longitude and latitude."""

import warnings
from contextlib import suppress
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from numpy.typing import NDArray
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS
from pyproj.exceptions import CRSError, ProjError

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.files import PARQUET, decode_text, is_utf8, require_file
from nodegeo.inputs.gdal_paths import open_gdal_source
from nodegeo.inputs.tables.archives import InputFile, wrap_path
from nodegeo.inputs.tables.formats import read_parquet
from nodegeo.inputs.tables.table import Table, number_rows

DEGREES = "EPSG:4326"
LINE, POLYGON = 1, 2
_KINDS = ("point", "line", "polygon")


def read_layer(
    path: Path,
    layer: str | None,
    encoding: str | None = None,
    *,
    shapes: bool = True,
    reporter: Reporter | None = None,
) -> pd.DataFrame:
    """Read one layer of a GIS file, with its key column (a GeoPackage's `fid`) among the rest.

    With no `layer`, take the only one with shapes; or if `shapes` is False, the only one without.
    """
    require_file(path)
    if path.is_dir():
        return _read_unpacked_layer(path, path, layer, encoding, shapes)
    file = wrap_path(path)
    if file.read_start().startswith(PARQUET):
        return read_parquet(file)
    if file.suffix in (".geojson", ".json") and not is_utf8(data := file.read()):
        text = decode_text(data, path.name, encoding, reporter or Reporter())
        file, encoding = InputFile(path.name, lambda: BytesIO(text.encode())), None
    with file.on_disk() as unpacked:
        return _read_unpacked_layer(path, unpacked, layer, encoding, shapes)


def _read_unpacked_layer(
    path: Path, unpacked: Path, layer: str | None, encoding: str | None, shapes: bool
) -> pd.DataFrame:
    try:
        with open_gdal_source(unpacked) as name, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's asides on versions and measures
            layers = {str(title): kind is not None for title, kind in pyogrio.list_layers(name)}
            layer = _choose_layer(path, layers, layer, shapes)
            info = pyogrio.read_info(name, layer=layer)
            frame = _read_frame(name, layer, encoding, info["driver"] == "ESRI Shapefile")
    except (DataSourceError, DataLayerError, UnicodeDecodeError, LookupError, OSError) as error:
        raise InputError(
            f"{path.name} cannot be read as a GIS layer ({str(error).split(';')[0]}). Export it "
            "again as a GeoPackage; a shapefile needs its .shx and .dbf beside it."
        ) from error
    # GDAL makes a GeoJSON feature's whole-number id its key, and else counts from 0.
    has_own_ids = info["driver"] == "GeoJSON" and list(frame.index) != list(range(len(frame)))
    key_column = info["fid_column"] or ("id" if has_own_ids else "")
    if key_column and key_column not in frame.columns:
        frame[key_column] = frame.index
    return frame.reset_index(drop=True)


def _read_frame(name: str, layer: str, encoding: str | None, is_shapefile: bool) -> pd.DataFrame:
    read = partial(pyogrio.read_dataframe, name, layer=layer, fid_as_index=True, on_invalid="fix")
    if is_shapefile and encoding is None:
        # With no .cpg GDAL assumes Latin-1. Text in any other encoding is hardly ever valid UTF-8.
        with suppress(UnicodeDecodeError):
            return read(encoding="UTF-8")
    return read(encoding=encoding)


def _choose_layer(path: Path, layers: dict[str, bool], chosen: str | None, shapes: bool) -> str:
    names = [name for name in layers if name != "layer_styles"]
    usable = [name for name in names if layers[name] == shapes] or names
    if chosen is None and len(usable) == 1:
        return usable[0]
    if chosen is not None and chosen in layers:
        return chosen
    if len(same := [name for name in layers if chosen and name.lower() == chosen.lower()]) == 1:
        return same[0]
    fault = f"no layer '{chosen}'.{suggestion(chosen, usable)}" if chosen else "several layers."
    setting = "layer" if shapes else "sheet"
    raise InputError(f"{path.name} has {fault} Set `{setting}` to one of: {listing(usable, 30)}.")


def is_projected(crs: str | int | None) -> bool:
    """Tell whether a `crs` names a flat grid. One that names nothing is refused later."""
    with suppress(CRSError):
        return crs is not None and CRS.from_user_input(crs).is_projected
    return False


def to_degrees(
    shapes: gpd.GeoSeries, crs: str | int | None, source: str, reporter: Reporter
) -> gpd.GeoSeries:
    """Return flat shapes in longitude and latitude. A `crs` that is given overrules their own."""
    stated = shapes.crs
    if stated is None or stated.is_engineering or stated.name.lower().startswith("undefined"):
        stated = None
    if crs is None and stated is None:
        raise InputError(
            f"{source} does not say what its coordinates are (a shapefile keeps that in its .prj). "
            'Set `crs`, such as crs = "EPSG:4326" for longitude and latitude.'
        )
    try:
        used = stated if crs is None else CRS.from_user_input(crs)
        if stated is not None and not stated.equals(used, ignore_axis_order=True):
            reporter.warn(
                f"{source} says that it is in {stated.name}, but was read as crs = {crs}."
            )
        return shapes.force_2d().set_crs(used, allow_override=True).to_crs(DEGREES)
    except (CRSError, ProjError) as error:
        raise InputError(
            f"{source}: {crs or stated.name} is not a coordinate system that can be used. Set "
            '`crs` to a code such as "EPSG:32719"; QGIS shows it in the layer\'s properties.'
        ) from error


def repair_shapes(shapes: NDArray[np.object_]) -> NDArray[np.object_]:
    """Return a copy in which polygons that cross themselves are mended."""
    shapes, invalid = shapes.copy(), ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure")
    return shapes


class DrawnShapes(NamedTuple):
    """Shapes in degrees, and a row of the user's columns for each."""

    shapes: NDArray[np.object_]
    table: Table


def read_drawn_shapes(
    source: Any,
    key: str,
    kinds: tuple[int, ...],
    layer: str | None,
    crs: str | None,
    reporter: Reporter,
    name: str | None = None,
) -> DrawnShapes:
    """Read the shapes of a setting. Bare coordinates make one of the first of `kinds`."""
    name = name or (source.name if isinstance(source, Path) else f"`{key}`")
    wanted = " or ".join(f"{_KINDS[kind]}s" for kind in kinds)
    if isinstance(source, Path):
        frame = read_layer(source, layer, reporter=reporter)
    elif isinstance(source, gpd.GeoDataFrame):
        frame = source
    elif isinstance(source, gpd.GeoSeries):
        frame = source.to_frame("geometry")
    else:
        frame = gpd.GeoDataFrame(geometry=[_as_shape(source, name, kinds[0])], crs=crs or DEGREES)
    if not isinstance(frame, gpd.GeoDataFrame):
        raise InputError(f"{name} is a table with no shapes. Give a GIS layer of {wanted}.")

    table = Table(name, number_rows(frame), "feature", takes_decimal=False)
    is_blank = (shapely.get_num_coordinates(frame.geometry.to_numpy()) == 0).astype(bool)
    if is_blank.all():
        raise InputError(f"{name} holds no {wanted}. In QGIS, save the layer's edits first.")
    if is_blank.any():
        reporter.warn(f"{name}: passed over {counted(is_blank.sum(), 'feature')} with no shape.")
    table = table.where(~is_blank)
    shapes = to_degrees(table.cells.geometry, crs, name, reporter).to_numpy()
    for row, shape in enumerate(shapes):
        place = table.place(row) if len(frame) > 1 else name
        if (kind := shapely.get_dimensions(shape)) not in kinds:
            raise InputError(f"{place} is a {_KINDS[kind]}, but `{key}` takes {wanted}. Redraw it.")
        if not (np.abs(shape.bounds) <= [360, 90, 360, 90]).all():
            start = "{:.9g}, {:.9g}".format(*shapely.get_coordinates(shape)[0])
            raise InputError(
                f"{place} starts at ({start}), which is no longitude and latitude. Put the "
                "longitude first, or set `crs` to the system that the coordinates are in."
            )
    return DrawnShapes(shapes, table)


def _as_shape(source: Any, name: str, kind: int) -> shapely.Geometry:
    if isinstance(source, shapely.Geometry):
        return source
    try:
        points = np.array(source, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or not np.isfinite(points).all() or len(points) <= kind:
        raise InputError(
            f"{name} is {source!r:.60}. Give a GIS file, or at least {kind + 1} points as "
            "[[longitude, latitude], [longitude, latitude], ...]."
        )
    return shapely.LineString(points) if kind == LINE else shapely.Polygon(points)
