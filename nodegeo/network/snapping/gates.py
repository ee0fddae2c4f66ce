"""Where main roads cross the area's edge, and the way to those *gates* from places outside.

A *leg* is the part of a trip between an outside place and a gate. It follows the main roads as far
as the streets that were read go, and is a straight line from where they are cut off.
"""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints, Mask, adjacency, concatenate_tables
from nodegeo.network.geography import Plane
from nodegeo.network.model import Streets
from nodegeo.network.tag_rules import STREET_CLASSES, Access

#: A road that a boundary follows is inside. Zones that are points reach farther.
_MARGIN_METRES, _POINT_METRES = 100.0, 500.0
_LEAST_HOLE_SQUARE_METRES = 2e6
_TRUNK, _SECONDARY, _TERTIARY = map(
    STREET_CLASSES.index, ("trunk_link", "secondary_link", "tertiary_link")
)
_FEWEST_GATES, _MOST_LEGS = 4, 20
#: A main road that stops this near to the edge of the area, or of the streets, was cut off.
_NEAR_EDGE_METRES = 1_000.0
#: A place is on the streets if it is this near to a web of outside roads that is this long.
_ON_STREETS_METRES, _WEB_METRES = 2_500.0, 10_000.0
_CHOICE_METRES, _ALIKE_SECONDS = 500.0, 120.0

# A straight leg starts on local streets, goes on at the speed of an open road, and ends at that
# of the road that it joins. Speeds are in metres a second.
_DETOUR = 1.2
_LOCAL_METRES, _LOCAL_SPEED = 1_000.0, 25 / 3.6
_OPEN_ROAD_SPEED, _APPROACH_METRES = 80 / 3.6, 8_000.0
#: A line through the area stands for a way round it, which is this many times as long.
_WAY_ROUND = 4.0


class Legs(NamedTuple):
    """One-way legs between outside places and gates."""

    place: Ints
    #: A node of the streets.
    gate: Ints
    is_inbound: Mask
    seconds: Floats
    metres: Floats


def outline_area(zones: gpd.GeoDataFrame, plane: Plane) -> shapely.Geometry:
    """Return the area that zones cover, on a flat map."""
    shapes = plane.flatten(zones.geometry.to_numpy())
    is_point = shapely.area(shapes) == 0
    parts = [*shapes[~is_point]]
    if 2 * is_point.sum() > len(shapes):
        parts.append(shapely.GeometryCollection(list(shapes)).convex_hull.buffer(_POINT_METRES))
    else:
        parts += list(shapely.buffer(shapes[is_point], _POINT_METRES))
    area = shapely.union_all(parts).simplify(_MARGIN_METRES / 5).buffer(_MARGIN_METRES, quad_segs=2)

    def fill_small_holes(part: shapely.Polygon) -> shapely.Polygon:
        holes = [r for r in part.interiors if shapely.Polygon(r).area > _LEAST_HOLE_SQUARE_METRES]
        return shapely.Polygon(part.exterior, holes)

    area = shapely.union_all(list(map(fill_small_holes, shapely.get_parts(area))))
    shapely.prepare(area)
    return area


class Edge:
    """The gates of some snapped zones. They do not depend on which streets an edit has closed.

    A gate is the outer end of a segment that crosses the edge, or a road's cut end in the area.
    """

    def __init__(self, zones: gpd.GeoDataFrame, streets: Streets) -> None:
        self.streets, self.plane = streets, Plane(*streets.places.T)
        self.points = self.plane.metres(streets.places)
        zones = zones[zones["snap_segment"] >= 0]
        self.area = outline_area(zones, self.plane)
        self.is_inside: Mask = shapely.contains_xy(self.area, *self.points.T)
        segments, size = streets.segments, len(self.points)
        piece = connected_components(adjacency(segments.tail, segments.head, size))[1]
        self._is_joined = np.isin(piece, piece[segments.tail[zones["snap_segment"].to_numpy()]])

        #: By node: its greatest road, as a segment and as the rank of that one's class.
        ranks = streets.of_way("rank")
        by_rank = np.argsort(-ranks, kind="stable")
        self.road = np.zeros(size, np.int64)
        self.road[segments.ends[by_rank].ravel()] = np.repeat(by_rank, 2)
        self.rank: Ints = ranks[self.road]

        #: Nodes where a main road leaves the area, and where one is cut off.
        self.crossings = self.ends = self.gates = np.empty(0, np.int64)
        for lowest, fewest in ((_SECONDARY, _FEWEST_GATES), (_TERTIARY, 2), (ranks.max(), 1)):
            self.crossings, ends = self._find_ways_out(ranks <= lowest)
            # A local street that stops is far more often a cul-de-sac than one that was cut off.
            self.ends = self.ends if lowest > _TERTIARY and len(self.gates) else ends
            self.gates = np.union1d(self.crossings, self.ends[self.is_inside[self.ends]])
            if len(self.gates) >= fewest:
                break
        else:  # streets that lead nowhere are entered at their corners
            joined = np.flatnonzero(self._is_joined)
            corners = shapely.get_coordinates(shapely.multipoints(self.points[joined]).convex_hull)
            self.gates = self.ends = np.unique(
                joined[KDTree(self.points[joined]).query(corners)[1]]
            )
        self._is_beyond = (ranks <= max(lowest, _TERTIARY)) & ~self.is_inside[segments.ends].any(1)
        #: The nodes of outside roads that lead to a gate, and are more than stubs.
        self.web = self._find_web()

    def _find_ways_out(self, is_main: Mask) -> tuple[Ints, Ints]:
        ends, size = self.streets.segments.ends, len(self.points)
        main = ends[is_main & self._is_joined[ends[:, 0]]]
        crosses = self.is_inside[main].sum(axis=1) == 1
        crossings = np.unique(main[crosses][~self.is_inside[main[crosses]]])

        stops = np.flatnonzero(np.bincount(main.ravel(), minlength=size) == 1)
        is_dead_end = np.bincount(ends.ravel(), minlength=size)[stops] == 1
        hull = shapely.LineString(self.points[np.unique(ends)]).convex_hull
        at_rim, at_edge = (
            shapely.dwithin(rim, shapely.points(self.points[stops]), metres)
            for rim, metres in (
                (hull.boundary if hull.area else hull, _NEAR_EDGE_METRES),
                (self.area.boundary, _NEAR_EDGE_METRES),
            )
        )
        is_great = self.rank[stops] <= _TRUNK
        is_outside = ~self.is_inside[stops]
        is_cut = np.where(
            is_dead_end, at_rim | at_edge | is_great | is_outside, at_rim & is_outside
        )
        return crossings, stops[is_cut]

    def _find_web(self) -> Ints:
        segments = self.streets.segments
        tail, head = segments.ends[self._is_beyond].T
        piece = connected_components(adjacency(tail, head, len(self.points)))[1]
        length = np.bincount(piece[tail], segments.metres[self._is_beyond], len(piece))
        is_web = length[piece] > _WEB_METRES
        # Roads behind a fence lead to no gate, so a place there starts from the nearest that do.
        access = (self.streets.access_history or [segments.access])[0]
        is_used = (access == Access.OPEN) & self._is_beyond[:, None]
        ends = segments.ends[is_used], segments.ends[:, ::-1][is_used]
        for tail, head in (ends, ends[::-1]) if len(self.crossings) else ():
            graph = _build_graph(tail, head, np.ones(len(tail)), len(piece))
            is_web &= np.isfinite(dijkstra(graph, indices=self.crossings, min_only=True))
        return np.flatnonzero(is_web & np.isin(piece, piece[self.crossings]))

    def measure_to_web(self, points: Floats) -> Floats:
        """Return the metres from points to the outside roads, or infinity if they are off them."""
        if len(self.web) == 0:
            return np.full(len(points), np.inf)
        tree = KDTree(self.points[self.web])
        return np.asarray(tree.query(points, distance_upper_bound=_ON_STREETS_METRES)[0])

    def find_legs(self, places: Floats) -> Legs:
        """Return the quickest legs, each way, for rows of longitude and latitude."""
        segments, points = self.streets.segments, self.plane.metres(places)
        place, start, start_seconds = self._list_starts(points)
        nodes = np.unique(np.r_[segments.ends[self._is_beyond].ravel(), start, self.gates])
        roots, size = len(nodes) + np.arange(len(points)), len(nodes) + len(points)
        at, gates = np.vstack([self.points[nodes], points]), nodes.searchsorted(self.gates)
        is_open, found = segments.access == Access.OPEN, list[Legs]()
        is_used = is_open & self._is_beyond[:, None]
        for ends in (segments.ends, segments.ends[:, ::-1]):
            # The search goes from the place, so for a leg that leads out, against the traffic.
            tail = np.append(nodes.searchsorted(ends[is_used]), roots[place])
            head = nodes.searchsorted(np.append(ends[:, ::-1][is_used], start))
            seconds = np.append(segments.seconds[is_used], start_seconds)
            graph = _build_graph(tail, head, seconds, size)
            times, before = dijkstra(graph, indices=roots, return_predecessors=True)
            leads_on = np.isin(self.gates, ends[is_open & self.is_inside[ends[:, ::-1]]])
            times = np.where(leads_on, times[:, gates], np.inf)
            order = np.argsort(times, axis=1, kind="stable")[:, :_MOST_LEGS]
            row, column = np.nonzero(np.isfinite(np.take_along_axis(times, order, axis=1)))
            gate = order[row, column]
            metres = _measure_paths(before, row, gates[gate], at)
            is_inbound = np.full(len(row), not found)
            found.append(Legs(row, self.gates[gate], is_inbound, times[row, gate], metres))
        return Legs(*concatenate_tables(*found))

    def find_usual_gates(self, places: Floats) -> Floats:
        """Return the longitude and latitude of the middle of each place's nearest gates."""
        place, gate, _, seconds, _ = self.find_legs(places)
        least = np.full(len(places), np.inf)
        np.minimum.at(least, place, seconds)
        odds = np.exp((least[place] - seconds) / _ALIKE_SECONDS)
        total, middles = np.bincount(place, odds, len(places)), self.plane.metres(places)
        for axis, values in enumerate(self.points[gate].T):
            sums = np.bincount(place, odds * values, len(places))
            np.divide(sums, total, out=middles[:, axis], where=total > 0)
        return self.plane.degrees(middles)

    def mark_passing(self, places: Floats) -> Mask:
        """Mark the pairs of places whose quickest way is through the area, and not round it."""
        segments, points = self.streets.segments, self.plane.metres(places)
        place, start, start_seconds = self._list_starts(points)

        def find_seconds(is_kept: Mask) -> Floats:
            is_used = (segments.access == Access.OPEN) & is_kept[:, None]
            ends = segments.ends[is_used], segments.ends[:, ::-1][is_used], start
            nodes = np.unique(np.concatenate(ends))
            tail, head, joins = map(nodes.searchsorted, ends)
            homes, works = len(nodes) + np.arange(2 * len(points)).reshape(2, -1)
            seconds = np.r_[segments.seconds[is_used], start_seconds, start_seconds]
            links = np.r_[tail, homes[place], joins], np.r_[head, joins, works[place]], seconds
            return np.asarray(
                dijkstra(_build_graph(*links, works[-1] + 1), indices=homes)[:, works]
            )

        # Where the streets do not reach, there is taken to be a road as the crow flies.
        is_off = np.isinf(self.measure_to_web(points))
        metres = self._measure_way_round(points[:, None], points)
        straight = 2 * _LOCAL_METRES / _LOCAL_SPEED + metres / _OPEN_ROAD_SPEED
        straight[~(is_off[:, None] | is_off)] = np.inf
        through = find_seconds(self._is_beyond | self.is_inside[segments.ends].any(axis=1))
        return np.asarray(through < np.minimum(find_seconds(self._is_beyond), straight) - 1)

    def _measure_way_round(self, starts: Floats, ends: Floats) -> Floats:
        """Return the metres by road that straight lines stand for."""
        lines = shapely.linestrings(np.stack(np.broadcast_arrays(starts, ends), axis=-2))
        within = shapely.length(shapely.intersection(lines, self.area))
        return np.asarray(_DETOUR * shapely.length(lines) + (_WAY_ROUND - _DETOUR) * within)

    def _list_starts(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        """Pair places with the nodes where they may join the streets, with the seconds to there."""
        segments, nodes = self.streets.segments, np.append(self.ends, self.crossings)
        road = self.road[nodes]
        seconds = np.where(segments.seconds[road] > 0, segments.seconds[road], np.inf).min(axis=1)
        speed = np.maximum(segments.metres[road] / seconds, 1.0)
        local, fastest = min(speed.max(), _LOCAL_SPEED), min(speed.max(), _OPEN_ROAD_SPEED)
        # Where a road goes on beyond its gate, this is the way in only for want of a better.
        speed[len(self.ends) :] = local
        is_great_end = (np.arange(len(nodes)) < len(self.ends)) & (self.rank[nodes] <= _TRUNK)
        near = self.web[self.streets.of_way("frontage")[self.road[self.web]]]
        near = near if len(near) else self.web

        starts = []
        for number, (point, gap) in enumerate(
            zip(points, self.measure_to_web(points), strict=True)
        ):
            chosen = np.flatnonzero(is_great_end | (gap == np.inf))
            metres = self._measure_way_round(point, self.points[nodes[chosen]])
            approach = np.minimum(metres, _APPROACH_METRES)
            time = _LOCAL_METRES / local + approach / speed[chosen] + (metres - approach) / fastest
            starts.append((np.full(len(chosen), number), nodes[chosen], time))
            if gap < np.inf:
                metres = np.hypot(*(self.points[near] - point).T)
                chosen = np.flatnonzero(metres <= metres.min() + _CHOICE_METRES)
                time = _DETOUR * metres[chosen] / local
                starts.append((np.full(len(chosen), number), near[chosen], time))
        place, node, time = concatenate_tables(*starts)
        return place, node, time


def _build_graph(tail: Ints, head: Ints, seconds: Floats, size: int) -> csr_array:
    """Keep the quickest of parallel links. SciPy would add them up, and drop any of no time."""
    order = np.argsort(seconds, kind="stable")
    kept = order[np.unique((tail * size + head)[order], return_index=True)[1]]
    ends = tail[kept].astype(np.int32), head[kept].astype(np.int32)
    return csr_array((np.maximum(seconds[kept], 1e-6), ends), shape=(size, size))


def _measure_paths(before: Ints, row: Ints, node: Ints, points: Floats) -> Floats:
    """Return the metres from nodes back to the root of each one's `row` of predecessors."""
    metres, node = np.zeros(len(row)), node.copy()
    while len(going := np.flatnonzero(before[row, node] >= 0)):
        earlier = before[row[going], node[going]]
        step = np.hypot(*(points[earlier] - points[node[going]]).T)
        metres[going] += step * np.where(before[row[going], earlier] < 0, _DETOUR, 1.0)
        node[going] = earlier
    return metres
