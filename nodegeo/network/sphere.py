"""Distances on the Earth, taken as the same sphere that OSMnx uses."""

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import Proj

from nodegeo._utils.arrays import Floats

RADIUS = 6_371_009.0

Shapes = NDArray[np.object_]


def great_circle(lon1: Floats, lat1: Floats, lon2: Floats, lat2: Floats) -> Floats:
    """Return the metres between points given in degrees."""
    north, east = np.radians(lat2 - lat1), np.radians(lon2 - lon1)
    shrink = np.cos(np.radians(lat1)) * np.cos(np.radians(lat2))
    chord = np.sqrt(np.sin(north / 2) ** 2 + shrink * np.sin(east / 2) ** 2)
    return np.asarray(2 * RADIUS * np.arcsin(np.minimum(chord, 1)))


class Plane:
    """A flat map in metres around some points, true to 0.1% within 400 km of their middle."""

    def __init__(self, lon: Floats, lat: Floats) -> None:
        # A median that is one of the points, which a mean across the date line would not be.
        east, north = (np.quantile(values, 0.5, method="lower") for values in (lon, lat))
        self._proj = Proj(proj="stere", lon_0=float(east), lat_0=float(north), R=RADIUS)

    def metres(self, degrees: Floats) -> Floats:
        """Project rows of longitude and latitude."""
        return np.column_stack(self._proj(degrees[:, 0], degrees[:, 1]))

    def degrees(self, metres: Floats) -> Floats:
        """Undo `metres`."""
        return np.column_stack(self._proj(metres[:, 0], metres[:, 1], inverse=True))

    def flatten(self, shapes: Shapes) -> Shapes:
        """Project shapes, mending any that the rounding makes invalid."""
        flat = shapely.transform(shapes, self.metres)
        invalid = ~shapely.is_valid(flat)
        flat[invalid] = shapely.make_valid(flat[invalid], method="structure")
        return np.asarray(flat)
