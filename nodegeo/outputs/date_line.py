"""Straight lines that go the short way round the Earth, even across the 180th meridian."""

import numpy as np
import shapely

from nodegeo._utils.arrays import Floats
from nodegeo.network.geography import Shapes, wrap_longitudes


def draw_straight_lines(start: Floats, end: Floats) -> Shapes:
    """Join rows of longitude and latitude. A line across the meridian is cut there into two parts.

    Running it on past 180 would not do: QGIS wraps such a point when it projects the layer.
    """
    start, end = (np.column_stack([wrap_longitudes(p[:, 0]), p[:, 1]]) for p in (start, end))
    lines = shapely.linestrings(np.stack([start, end], axis=1))
    for row in np.flatnonzero(np.abs(end[:, 0] - start[:, 0]) > 180):
        (lon, lat), (end_lon, end_lat) = start[row], end[row]
        edge, before, after = np.copysign(180.0, lon), 180 - abs(lon), 180 - abs(end_lon)
        crossing = lat + (end_lat - lat) * before / (before + after or 1)
        parts = [[(lon, lat), (edge, crossing)], [(-edge, crossing), (end_lon, end_lat)]]
        # A zone that is on the meridian itself would leave a part with no length.
        parts = [part for part in parts if part[0] != part[1]] or parts[:1]
        lines[row] = shapely.MultiLineString(parts) if parts[1:] else shapely.LineString(parts[0])
    return np.asarray(lines)
