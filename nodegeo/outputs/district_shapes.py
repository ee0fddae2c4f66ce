"""Where districts are drawn: their centres and their outlines."""

from collections.abc import Mapping
from contextlib import suppress

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo.analysis.districts import Districts
from nodegeo.inputs.zones.zone_sets import make_points
from nodegeo.network.geography import Shapes, wrap_longitudes

#: Zones that do not fit together are slow to merge. Past so many corners they are only collected.
_MOST_CORNERS = 200_000


def locate_districts(districts: Districts, zones: pd.DataFrame) -> pd.DataFrame:
    """Return the `centre_lon` and `centre_lat` of each district's workers and jobs."""
    people = zones["workers"] + zones["jobs"] + 1e-9
    lon = zones["centre_lon"].to_numpy(dtype=float)
    lon = districts.average(wrap_longitudes(lon, np.nan_to_num(lon[0])), people)
    lat = districts.average(zones["centre_lat"], people)
    return pd.DataFrame({"centre_lon": wrap_longitudes(lon), "centre_lat": lat}).round(7)


def draw_districts(
    districts: Districts,
    zones: gpd.GeoDataFrame,
    centres: pd.DataFrame,
    outlines: Mapping[str, object],
) -> Shapes:
    """Return the user's outline of each district; else its zones merged; else its centre."""
    drawn, shapes = make_points(centres.to_numpy()), zones.geometry.to_numpy()
    areas = np.flatnonzero(shapely.get_dimensions(shapes) == 2)
    is_small = shapely.get_num_coordinates(shapes).sum() <= _MOST_CORNERS
    members = pd.Series(areas).groupby(districts.of_zone[areas]).indices
    for number, name in enumerate(districts.names):
        if name in outlines:
            drawn[number] = outlines[name]
        elif number in members:
            drawn[number] = _merge_polygons(shapes[areas[members[number]]], is_small)
    return drawn


def _merge_polygons(polygons: Shapes, may_be_slow: bool) -> shapely.Geometry:
    if len(polygons) == 1:
        return polygons[0]
    with suppress(shapely.errors.GEOSException):
        if (merged := shapely.coverage_union_all(polygons)).is_valid:
            return merged
    if may_be_slow:
        return shapely.union_all(polygons)
    parts = shapely.get_parts(polygons)
    return shapely.multipolygons(parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON])
