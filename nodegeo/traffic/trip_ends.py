"""The points, all over a zone's local streets, at which its trips start and end."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.network.geography import Plane, coordinate_keys
from nodegeo.network.model import Streets
from nodegeo.network.snapping.targets import weigh_by_settlement
from nodegeo.routing.graph import find_starts

_LOCAL_CLASSES = ("tertiary", "unclassified", "residential", "road", "living_street", "service")
# A zone that is a point has the streets this near, unless they are nearer to another.
_POINT_METRES = 500.0
_FEWEST_POINTS, _MOST_POINTS = 2, 200
_OUTGROWN = 3
#: Stands for the place where a zone's connector joins the streets.
AT_CONNECTOR = -1


class TripEnds(NamedTuple):
    """Zone ``z`` has points ``first[z]`` up to the next. Each has an equal share of its trips."""

    first: Ints
    #: A node of the streets, or `AT_CONNECTOR`.
    node: Ints

    @property
    def zone(self) -> Ints:
        """The zone of each point."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def select(self, zones: Ints) -> tuple[Ints, Ints]:
        """Return the points of some zones, and where each zone's start among them."""
        counts = np.diff(self.first)[zones]
        starts = np.cumsum(counts) - counts
        return np.arange(counts.sum()) + np.repeat(self.first[zones] - starts, counts), starts

    @property
    def label(self) -> Ints:
        """A number for each point that does not depend on how many other zones have."""
        zone = self.zone
        return np.asarray(zone * _MOST_POINTS + np.arange(len(zone)) - self.first[zone])

    def grow_to(self, fresh: "TripEnds") -> "TripEnds":
        """Take the `fresh` points of zones that are new, or that need several times as many."""
        counts, wanted = np.diff(self.first), np.diff(fresh.first)
        is_kept = np.zeros(len(wanted), dtype=bool)
        is_kept[: len(counts)] = wanted[: len(counts)] <= _OUTGROWN * counts
        kept, taken = is_kept[self.zone], ~is_kept[fresh.zone]
        zone = np.append(self.zone[kept], fresh.zone[taken])
        node = np.append(self.node[kept], fresh.node[taken])[np.argsort(zone, kind="stable")]
        return TripEnds(find_starts(zone, len(wanted)), node)


def place_trip_ends(
    zones: gpd.GeoDataFrame, streets: Streets, wanted: Floats, piece: Ints, home_piece: Ints
) -> TripEnds:
    """Spread about the `wanted` number of points evenly over each zone's local streets.

    A point must lie in the `piece` of network, by node, that has its zone's connector. An outside
    zone has only the far end of its legs, so that its trips come in by the main roads.
    """
    segments = streets.segments
    is_local = streets.ways["highway"].isin(_LOCAL_CLASSES) & streets.ways["frontage"]
    weight = weigh_by_settlement(streets) * segments.metres * is_local.to_numpy()[segments.way]
    weight = np.bincount(segments.ends.ravel(), np.repeat(weight * streets.is_open, 2), len(piece))
    candidates = np.flatnonzero(weight)
    plane = Plane(*streets.places.T)
    points = plane.metres(streets.places[candidates])
    zone, candidate = _find_zones_of_points(zones, plane, points)
    is_joined = (piece[candidates[candidate]] == home_piece[zone]) & ~mark_outside(zones)[zone]
    zone, candidate = zone[is_joined], candidate[is_joined]
    order = np.lexsort((order_along_curve(points)[candidate], zone))
    zone, node = zone[order], candidates[candidate[order]]

    total = np.bincount(zone, weight[node], len(zones))
    counts = np.where(total > 0, np.ceil(wanted).clip(_FEWEST_POINTS, _MOST_POINTS), 1).astype(int)
    ends = TripEnds(np.append(0, counts.cumsum()), np.full(counts.sum(), AT_CONNECTOR))
    owner = ends.zone
    share = (np.arange(len(owner)) - ends.first[owner] + 0.5) / counts[owner]
    at = np.searchsorted(
        np.cumsum(weight[node]), (total.cumsum() - total)[owner] + share * total[owner]
    )
    has_streets = total[owner] > 0
    ends.node[has_streets] = node[at[has_streets]]
    return ends


def move_trip_ends(
    ends: TripEnds, before: Streets, after: Streets, piece: Ints, home_piece: Ints
) -> tuple[TripEnds, Floats]:
    """Find the same points on edited streets. One that is cut off joins another of its zone.

    Return too the share of each zone's points that had to.
    """
    node, zone = ends.node.copy(), ends.zone
    on_street = node != AT_CONNECTOR
    if not np.array_equal(before.places, after.places[: len(before.places)]):
        keys = pd.Index(coordinate_keys(after.places))
        kept = np.flatnonzero(~keys.duplicated())
        found = keys[kept].get_indexer(coordinate_keys(before.places[node[on_street]]))
        node[on_street] = np.append(kept, AT_CONNECTOR)[found]
    is_open = (node != AT_CONNECTOR) & (piece[node] == home_piece[zone])
    by_zone = pd.Series(node).where(is_open).groupby(zone)
    moved = by_zone.ffill().fillna(by_zone.bfill()).fillna(AT_CONNECTOR)
    share = np.bincount(zone, on_street & ~is_open) / np.diff(ends.first)
    return ends._replace(node=moved.to_numpy(dtype=np.int64)), share


def order_along_curve(points: Floats) -> Ints:
    """Return each point's place on a Hilbert curve. Near places are near on it."""
    if len(points) == 0:
        return np.empty(0, np.int64)
    low, span = points.min(axis=0), np.ptp(points, axis=0).max() or 1
    in_square = gpd.GeoSeries.from_xy(*((points - low) / span).T)
    return np.asarray(in_square.hilbert_distance([0, 0, 1, 1]), dtype=np.int64)


def _find_zones_of_points(
    zones: gpd.GeoDataFrame, plane: Plane, points: Floats
) -> tuple[Ints, Ints]:
    """Pair zones with the points that are in them, or else near them."""
    shapes = plane.flatten(zones.geometry.to_numpy())
    is_area: Mask = shapely.get_dimensions(shapes) == 2
    areas = np.flatnonzero(is_area)
    pairs = [np.empty((2, 0), np.int64)]
    if len(areas):
        area, point = shapely.STRtree(shapely.points(points)).query(shapes[areas], "contains")
        pairs.append(np.array([areas[area], point]))
    centres = plane.metres(zones[["centre_lon", "centre_lat"]].to_numpy())
    # Homes and workplaces that are separate sets of zones may share a street.
    for role in zones["role"].unique():
        rows = np.flatnonzero(~is_area & (zones["role"] == role) & np.isfinite(centres[:, 0]))
        if len(rows) and len(points):
            tree = KDTree(centres[rows])
            distance, nearest = tree.query(points, distance_upper_bound=_POINT_METRES)
            point = np.flatnonzero(np.isfinite(distance))
            pairs.append(np.array([rows[nearest[point]], point]))
    zone, point = np.concatenate(pairs, axis=1)
    return zone, point
