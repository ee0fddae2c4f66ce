"""Read GIS layers, and bring them to longitude and latitude."""

import warnings
from contextlib import suppress
from functools import partial
from io import BytesIO
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS
from pyproj.exceptions import CRSError, ProjError

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.files import PARQUET, decoded, is_utf8, require_file
from nodegeo.inputs.gdal_paths import readable
from nodegeo.inputs.tables.parquet import read_parquet
from nodegeo.inputs.tables.parts import Part, whole

DEGREES = "EPSG:4326"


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
        return _read_layer(path, path, layer, encoding, shapes)
    part = whole(path)
    if part.start().startswith(PARQUET):
        return read_parquet(part)
    if part.suffix in (".geojson", ".json") and not is_utf8(data := part.read()):
        text = decoded(data, path.name, encoding, reporter or Reporter())
        part, encoding = Part(path.name, lambda: BytesIO(text.encode())), None
    with part.on_disk() as plain:
        return _read_layer(path, plain, layer, encoding, shapes)


def _read_layer(
    path: Path, plain: Path, layer: str | None, encoding: str | None, shapes: bool
) -> pd.DataFrame:
    try:
        with readable(plain) as name, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's asides on versions and measures
            layers = {str(each): kind is not None for each, kind in pyogrio.list_layers(name)}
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
    key = info["fid_column"] or ("id" if has_own_ids else "")
    if key and key not in frame.columns:
        frame[key] = frame.index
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
    own = shapes.crs
    if own is not None and (own.is_engineering or own.name.lower().startswith("undefined")):
        own = None
    if crs is None and own is None:
        raise InputError(
            f"{source} does not say what its coordinates are (a shapefile keeps that in its .prj). "
            'Set `crs`, such as crs = "EPSG:4326" for longitude and latitude.'
        )
    try:
        given = own if crs is None else CRS.from_user_input(crs)
        if own is not None and not own.equals(given, ignore_axis_order=True):
            reporter.warn(f"{source} says that it is in {own.name}, but was read as crs = {crs}.")
        return shapes.force_2d().set_crs(given, allow_override=True).to_crs(DEGREES)
    except (CRSError, ProjError) as error:
        raise InputError(
            f"{source}: {crs or own.name} is not a coordinate system that can be used. Set `crs` "
            'to a code such as "EPSG:32719"; QGIS shows it in the layer\'s properties.'
        ) from error
