"""The layers of where a model is most wrong, on the zones of the observed flows."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo.inputs.land_use import KINDS, rows_with
from nodegeo.inputs.vectors import DEGREES
from nodegeo.outputs.layers import flow_layer

_CENTRE = ["centre_lon", "centre_lat"]


def fit_layers(
    flows: pd.DataFrame,
    errors: pd.DataFrame,
    zones: gpd.GeoDataFrame,
    districts: tuple[dict[str, str], dict[str, str]] | None,
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Give geometry to the worst pairs and to the zones' errors. A district is its zones merged."""
    sides = [zones.iloc[rows_with(zones, kind)] for kind in KINDS]
    if districts is not None:
        sides = [
            side.assign(zone=side["zone"].map(own))
            for side, own in zip(sides, districts, strict=True)
        ]
    homes, places = (side.groupby("zone")[_CENTRE].mean() for side in sides)
    origin = homes.index.get_indexer(flows["origin"])
    destination = places.index.get_indexer(flows["destination"]) + len(homes)
    lines = flow_layer(flows, pd.concat([homes, places]), origin, destination)

    both = pd.concat(sides)
    both = both[~both.index.duplicated()]
    shapes, members = both.geometry.to_numpy(), both.groupby("zone").indices
    merged = [_merged(shapes[members[zone]]) for zone in errors["zone"]]
    return lines, gpd.GeoDataFrame(errors, geometry=np.array(merged, dtype=object), crs=DEGREES)


def _merged(shapes: np.ndarray) -> shapely.Geometry | None:
    if len(shapes) == 1 or shapely.is_missing(shapes).all():
        return shapes[0]
    whole = shapely.union_all(shapely.make_valid(shapes))
    if whole.geom_type != "GeometryCollection":
        return whole
    # A layer holds one kind of shape, so a district of points and polygons is its polygons.
    parts = shapely.get_parts(whole)
    dimensions = shapely.get_dimensions(parts)
    return shapely.union_all(parts[dimensions == dimensions.max()])
