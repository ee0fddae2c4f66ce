"""Read GIS layers, and bring them to longitude and latitude."""

import warnings
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS
from pyproj.exceptions import CRSError, ProjError

from nodegeo.errors import InputError, listing, suggestion
from nodegeo.inputs.files import require_file
from nodegeo.reporting import Reporter

DEGREES = "EPSG:4326"


def read_layer(path: Path, layer: str | None, encoding: str | None = None) -> pd.DataFrame:
    """Read one layer of a GIS file, with its key column (a GeoPackage's `fid`) among the rest."""
    require_file(path)
    try:
        layers = {str(name): kind for name, kind in pyogrio.list_layers(path)}
        layer = _choose_layer(path, layers, layer)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's asides on versions and measures
            key = pyogrio.read_info(path, layer=layer)["fid_column"]
            frame = pyogrio.read_dataframe(
                path, layer=layer, encoding=encoding, fid_as_index=True, on_invalid="fix"
            )
    except (DataSourceError, DataLayerError, UnicodeDecodeError, LookupError) as error:
        raise InputError(
            f"{path.name} cannot be read as a GIS layer ({str(error).split(';')[0]}). Export it "
            "again as a GeoPackage; a shapefile needs its .shx and .dbf beside it."
        ) from error
    if key and key not in frame.columns:
        frame[key] = frame.index
    return frame.reset_index(drop=True)


def _choose_layer(path: Path, layers: dict[str, str | None], chosen: str | None) -> str:
    usable = [name for name, kind in layers.items() if kind is not None] or list(layers)
    if chosen is None and len(usable) == 1:
        return usable[0]
    if chosen is not None and chosen in layers:
        return chosen
    fault = f"no layer '{chosen}'.{suggestion(chosen, usable)}" if chosen else "several layers."
    raise InputError(f"{path.name} has {fault} Set `layer` to one of: {listing(usable, 30)}.")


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
