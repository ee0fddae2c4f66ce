"""The named places and the streets that lie at some points, or in some zones."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.inputs.zones.names import Names
from nodegeo.network.geography import EARTH_RADIUS_METRES, Shapes
from nodegeo.network.model import Streets
from nodegeo.network.ways import NamedPlace

#: For each kind of place: how far its name carries beside the others', and at most in metres.
_REACH = {
    "city": (1.5, 15_000),
    "town": (1.5, 8_000),
    "borough": (1.2, 4_000),
    "suburb": (1.0, 4_000),
    "village": (1.0, 4_000),
    "quarter": (0.8, 2_000),
    "hamlet": (0.6, 2_500),
    "neighbourhood": (0.5, 1_200),
}
#: How well a street is known, by its class. Few would say that they live by a motorway.
_RENOWN = {"motorway": 0.2, "trunk": 4, "primary": 8, "secondary": 6, "tertiary": 4, "service": 0.3}
#: A way with only a route number is often a ramp of a road that has a name.
_OF_A_NUMBER = 0.1
_SAMPLE_METRES, _STREET_METRES, _SAME_BLOCK_METRES = 100, 5000, 100
#: Of the streets around a zone, none counts that is this much farther than the nearest.
_WALK_METRES = 400
_CANDIDATES = 12


def to_metres(degrees: Floats) -> Floats:
    """Put rows of longitude and latitude in space, where straight lines cross no date line."""
    lon, lat = np.radians(degrees.T)
    across = np.cos(lat)
    unit = np.column_stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)])
    return np.asarray(EARTH_RADIUS_METRES * unit)


def find_nearest(points: Floats, targets: Floats, count: int) -> tuple[Floats, Ints]:
    """Return the metres to the `count` nearest targets, and their rows. Both are in degrees."""
    ranks = np.arange(1, min(count, len(targets)) + 1)
    metres, rows = KDTree(to_metres(targets)).query(to_metres(np.nan_to_num(points)), ranks)
    return np.where(np.isnan(points[:, :1]), np.inf, metres), rows


def locate_places(places: Sequence[NamedPlace]) -> Floats:
    """Return a row of longitude and latitude for each place."""
    return np.array([(place.lon, place.lat) for place in places]).reshape(-1, 2)


def find_places(points: Floats, places: Sequence[NamedPlace]) -> Ints:
    """Return the number of the place by whose name each point would go, or -1."""
    if not places:
        return np.full(len(points), -1)
    weight, reach = np.array([_REACH[place.kind] for place in places]).T
    metres, rows = find_nearest(points, locate_places(places), _CANDIDATES)
    score = np.where(metres <= reach[rows], metres / weight[rows], np.inf)
    best = np.arange(len(points)), score.argmin(axis=1)
    return np.where(np.isfinite(score[best]), rows[best], -1)


def name_places(points: Floats, places: Sequence[NamedPlace]) -> Names:
    """Return the name of the place at each point in degrees, or empty text if none is near."""
    return np.array([*(place.name for place in places), ""], object)[find_places(points, places)]


def find_main_streets(shapes: Shapes, centres: Floats, streets: Streets) -> tuple[Names, Names]:
    """Return the names of each zone's two main streets: those in it, or else around it."""
    points, way = _sample_streets(streets)
    if len(way) == 0:
        return np.full(len(shapes), "", object), np.full(len(shapes), "", object)
    code, names = pd.factorize(_name_ways(streets.ways).iloc[way])
    renown = streets.ways["highway"].map(_RENOWN).fillna(1.0).to_numpy()[way]
    renown = np.where((streets.ways["name"] == "").to_numpy()[way], _OF_A_NUMBER, 1) * renown
    zone, sample = _find_points_within(shapes, points)
    score = renown[sample]
    if len(rest := np.setdiff1d(np.arange(len(shapes)), zone)):
        metres, rows = find_nearest(centres[rest], points, _CANDIDATES)
        is_near = metres < np.minimum(_STREET_METRES, metres[:, :1] + _WALK_METRES)
        zone = np.append(zone, np.broadcast_to(rest[:, None], rows.shape)[is_near])
        sample = np.append(sample, rows[is_near])
        score = np.append(score, (renown[rows] / (metres + _SAME_BLOCK_METRES))[is_near])

    pairs, pair = np.unique(zone * len(names) + code[sample], return_inverse=True)
    zone, street = np.divmod(pairs, len(names))
    order = np.lexsort((-np.bincount(pair, score), zone))
    rank = np.arange(len(zone)) - np.searchsorted(zone, zone)
    chosen = np.full((2, len(shapes)), "", dtype=object)
    top = rank < 2
    chosen[rank[top], zone[top]] = names.to_numpy(object)[street[order][top]]
    return chosen[0], chosen[1]


def _find_points_within(shapes: Shapes, points: Floats) -> tuple[Ints, Ints]:
    """Pair polygons with the points in them. To make a shape of each point would take longer."""
    if len(areas := np.flatnonzero(shapely.area(shapes) > 0)) == 0:
        return areas, areas
    low, high = np.hsplit(shapely.bounds(shapes[areas]), 2)
    near = KDTree(points).query_ball_point((low + high) / 2, (high - low).max(axis=1) / 2, np.inf)
    zone = np.repeat(areas, list(map(len, near)))
    point = np.fromiter(chain.from_iterable(near), np.int64)
    shapely.prepare(shapes[areas])
    is_within = shapely.contains_xy(shapes[zone], points[point])
    shapely.destroy_prepared(shapes[areas])
    return zone[is_within], point[is_within]


def _name_ways(ways: pd.DataFrame) -> pd.Series:
    return ways["name"].where(ways["name"] != "", ways["ref"])


def _sample_streets(streets: Streets) -> tuple[Floats, Ints]:
    """Return points at even steps along the streets that have a name or number, and their ways."""
    segments = streets.segments
    named = np.flatnonzero((_name_ways(streets.ways) != "").to_numpy()[segments.way])
    metres = segments.metres[named]
    ends = np.cumsum(metres)
    marks = np.arange(_SAMPLE_METRES / 2, ends.max(initial=0), _SAMPLE_METRES)
    rows = np.searchsorted(ends, marks)
    position = 1 - (ends[rows] - marks) / metres[rows]
    return streets.along(named[rows], position), segments.way[named[rows]]
