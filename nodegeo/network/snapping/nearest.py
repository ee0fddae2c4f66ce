"""The geometry of snapping, on a flat map in metres: a zone's centre, and its point on a line.

Making a shape of every line in a city, and a tree of those, takes longer than the rest of snapping.
So the few lines that can matter are first shortlisted from their coordinates alone.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints, Mask, concatenate_tables
from nodegeo.network.geography import Shapes, project_onto_lines

# A smaller zone has most of its streets along its edges, and no room for much empty land.
_LARGE_SQUARE_METRES = 1e6
_MEDIAN_STEPS = 30

#: Metres. Far more than any rounding, and so a line that is not this near to the best is no tie.
TOLERANCE_METRES = 1e-3
_CELLS_ACROSS = 1024
_POINTS_AT_ONCE = 4096
_SAMPLE_STEP = 64


class Candidates(NamedTuple):
    """Straight lines, the piece of network that each is in, and how settled a metre of it is."""

    #: By line, by end, and by axis.
    ends: Floats
    piece: Ints
    weight: Floats

    def shapes(self, lines: Ints) -> Shapes:
        """Return some of the lines as shapes."""
        return np.asarray(shapely.linestrings(self.ends[lines]))


class Snaps(NamedTuple):
    """Each zone's line, and its connector from `in_zone` to `on_street`. Points are x and y."""

    line: Ints
    near: Mask
    centre: Floats
    area: Floats
    on_street: Floats
    #: Where the connector starts: the centre, or the zone's edge.
    in_zone: Floats


class _Inside(NamedTuple):
    """The parts of lines that lie within zones."""

    zone: Ints
    line: Ints
    part: Shapes

    def where(self, chosen: Mask) -> "_Inside":
        return _Inside(self.zone[chosen], self.line[chosen], self.part[chosen])


def snap_shapes(
    shapes: Shapes, candidates: Candidates, max_distance: float, centres: Floats, by_streets: bool
) -> Snaps:
    """Join each zone to a line inside it; else one near its centre; else one near its edge.

    `centres` has a row for each zone, which is NaN where the centre is still to be found.
    """
    is_polygon = shapely.get_dimensions(shapes) == 2
    shapely.prepare(shapes[is_polygon])
    centre, area = find_interior_centres(shapes), shapely.area(shapes)
    # Clipping is slow. Only these zones need all their lines measured before one can be chosen.
    is_large = (area > _LARGE_SQUARE_METRES) & by_streets
    is_measured = is_polygon & (is_large | _meets_other_pieces(shapes, is_polygon, candidates))
    measured = _find_lines_inside(shapes, is_measured, candidates)
    if by_streets:
        zone, middle, spread = _find_settlements(measured, candidates.weight, is_large)
        centre[zone], area[zone] = middle, np.minimum(area[zone], spread)
    known = np.isfinite(centres).all(axis=1)
    centre[known] = shapely.points(centres[known])

    zone, close = find_nearest_lines(candidates.ends, shapely.get_coordinates(centre))
    gap = shapely.distance(centre[zone], candidates.shapes(close))
    best = _pick_nearest(zone, gap, close)
    line, distance = close[best], gap[best]
    near, reach = distance <= max_distance, candidates.shapes(line)

    # In most other zones, the nearest place on any line is inside, and no other line can win.
    is_undecided = is_polygon & ~is_measured
    zone, close = zone[is_undecided[zone]], close[is_undecided[zone]]
    nearest = _clip_lines(shapes, _Inside(zone, close, candidates.shapes(close)))
    gap = shapely.distance(centre[nearest.zone], nearest.part)
    is_undecided[nearest.zone[gap <= distance[nearest.zone] + TOLERANCE_METRES / 2]] = False
    decided = nearest.where(~is_undecided[nearest.zone])
    undecided = _find_lines_inside(shapes, is_undecided, candidates)
    inside = _Inside(*concatenate_tables(measured, decided, undecided))

    gap = shapely.distance(centre[inside.zone], inside.part)
    best = _pick_nearest(inside.zone, gap, inside.line)
    zone = inside.zone[best]
    line[zone], reach[zone], near[zone] = inside.line[best], inside.part[best], True
    # The middle of a crescent of streets is not in the zone, so its street stands for it.
    zone = zone[~shapely.intersects(shapes[zone], centre[zone])]
    centre[zone] = shapely.get_point(shapely.shortest_line(centre[zone], reach[zone]), 1)

    origin, by_edge = centre.copy(), is_polygon & ~near
    bound = shapely.distance(shapes[by_edge], reach[by_edge])
    line[by_edge], distance = _find_by_edge(shapes[by_edge], bound, candidates)
    origin[by_edge], reach[by_edge] = shapes[by_edge], candidates.shapes(line[by_edge])
    near[by_edge] = distance <= max_distance

    connectors = shapely.get_coordinates(shapely.shortest_line(origin, reach))
    in_zone, on_street = connectors[::2], connectors[1::2]
    return Snaps(line, near, shapely.get_coordinates(centre), area, on_street, in_zone)


def find_interior_centres(shapes: Shapes) -> Shapes:
    """Return each shape's centroid, moved inside a polygon if it falls outside."""
    centre = shapely.centroid(shapes)
    astray = (shapely.get_dimensions(shapes) == 2) & ~shapely.intersects(shapes, centre)
    centre[astray] = shapely.point_on_surface(shapes[astray])
    return np.asarray(centre)


def _pick_nearest(zone: Ints, distance: Floats, line: Ints) -> Ints:
    """Return each zone's entry of least distance; of equals, that of the first line."""
    order = np.lexsort((line, distance, zone))
    return np.asarray(order[np.flatnonzero(np.diff(zone[order], prepend=-1))])


def _pair_with_lines(shapes: Shapes, chosen: Mask, candidates: Candidates) -> _Inside:
    """Pair the chosen zones with the lines that meet them, which are not yet clipped."""
    zones = np.flatnonzero(chosen)
    lines = shortlist_lines(candidates.ends, shapely.bounds(shapes[zones]))
    tree = shapely.STRtree(candidates.shapes(lines))
    zone, line = tree.query(shapes[zones], predicate="intersects")
    # The tree's order depends on the other zones, and the last digit of a sum on the order.
    zone, line = np.divmod(np.sort(zone * len(lines) + line), max(len(lines), 1))
    return _Inside(zones[zone], lines[line], tree.geometries[line])


def _meets_other_pieces(shapes: Shapes, chosen: Mask, candidates: Candidates) -> Mask:
    """Mark the chosen zones that meet a line outside the piece of network with most lines."""
    is_other = candidates.piece != np.bincount(candidates.piece).argmax()
    met = _pair_with_lines(shapes, chosen, Candidates(*(column[is_other] for column in candidates)))
    return np.isin(np.arange(len(shapes)), met.zone)


def _find_lines_inside(shapes: Shapes, chosen: Mask, candidates: Candidates) -> _Inside:
    """Clip lines to the chosen polygons. Each keeps only the piece of network it has most of."""
    inside = _clip_lines(shapes, _pair_with_lines(shapes, chosen, candidates))
    zone, line, part = inside
    if len(np.unique(candidates.piece[line])) < 2:
        return inside
    by_piece = pd.Series(shapely.length(part)).groupby([zone, candidates.piece[line]])
    metres = by_piece.transform("sum")
    return inside.where((metres == metres.groupby(zone).transform("max")).to_numpy())


def _clip_lines(shapes: Shapes, unclipped: _Inside) -> _Inside:
    zone, part = unclipped.zone, unclipped.part.copy()
    crossing = ~shapely.contains(shapes[zone], part)
    part[crossing] = shapely.intersection(shapes[zone[crossing]], part[crossing])
    return unclipped._replace(part=part).where(~shapely.is_empty(part))


def _find_settlements(inside: _Inside, weight: Floats, large: Mask) -> tuple[Ints, Shapes, Floats]:
    """Return the large zones with streets, the middle of those, and the area they spread over.

    The middle is the geometric median, which keeps to the main settlement where a mean would
    fall between two. The area is of the disc whose points lie as far from its middle.
    """
    length = shapely.length(inside.part)
    used = large[inside.zone] & (length > 0)
    zones, member = np.unique(inside.zone[used], return_inverse=True)
    length = length[used]
    share = length * weight[inside.line[used]]
    share /= np.bincount(member, share)[member]
    x, y = shapely.get_coordinates(shapely.centroid(inside.part[used])).T.copy()
    step_weight, own_spread = share, length**2 / 12
    for _ in range(_MEDIAN_STEPS):  # Weiszfeld's iteration, from the mean
        sums = np.column_stack([np.bincount(member, step_weight * axis) for axis in (x, y)])
        middle = sums / np.bincount(member, step_weight)[:, None]
        east, north = x - middle[:, 0][member], y - middle[:, 1][member]
        distance = np.sqrt(east**2 + north**2 + own_spread)
        step_weight = share / distance
    spread = np.pi * (1.5 * np.bincount(member, share * distance)) ** 2
    return zones, shapely.points(middle), spread.astype(float)


def _find_by_edge(shapes: Shapes, bound: Floats, candidates: Candidates) -> tuple[Ints, Floats]:
    """Return the nearest line to each shape (of equals, the first), and its distance.

    Each is known to have one within its `bound`.
    """
    boxes = shapely.bounds(shapes) + (bound[:, None] + TOLERANCE_METRES) * [-1, -1, 1, 1]
    lines = shortlist_lines(candidates.ends, boxes)
    if len(lines):
        # The box around a zone far out at sea takes in the whole city, and only its shore is near.
        low, high = shapely.total_bounds(shapes).reshape(2, 2)
        tail, head = candidates.ends[lines].transpose(1, 0, 2)
        gap = np.maximum(np.minimum(tail, head) - high, low - np.maximum(tail, head)).clip(0)
        lines = lines[np.hypot(*gap.T) <= bound.max() + TOLERANCE_METRES]
    tree = shapely.STRtree(candidates.shapes(lines))
    (shape, nearest), distances = tree.query_nearest(shapes, return_distance=True)
    best = _pick_nearest(shape, distances, nearest)
    return lines[nearest[best]], distances[best]


def find_nearest_lines(ends: Floats, points: Floats) -> tuple[Ints, Ints]:
    """Pair each point with the lines within `TOLERANCE_METRES` of its nearest, in order of point.

    `ends` is by line, by end, and by axis.
    """
    if not len(points):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    if len(points) * _SAMPLE_STEP > len(ends):
        return _search_all_lines(ends, points)
    # For a few points, a sample of the lines shows how little of the map need be looked at.
    sample = KDTree(ends[::_SAMPLE_STEP, 0], balanced_tree=False)
    bound = sample.query(points)[0][:, None] + 2 * TOLERANCE_METRES
    lines = shortlist_lines(ends, np.hstack([points - bound, points + bound]))
    point, line = _search_all_lines(ends[lines], points)
    return point, lines[line]


def _search_all_lines(ends: Floats, points: Floats) -> tuple[Ints, Ints]:
    start, step = ends[:, 0], ends[:, 1] - ends[:, 0]
    length = np.hypot(*step.T)
    spacing = max(2 * length.mean(), TOLERANCE_METRES)
    # Marks along the lines, so that no place on one is more than half the spacing from a mark.
    count = (length / spacing).astype(np.int64) + 1
    line_of_mark = np.repeat(np.arange(len(ends)), count)
    number_on_line = np.arange(len(line_of_mark)) - (count.cumsum() - count)[line_of_mark]
    along = (number_on_line + 0.5) / count[line_of_mark]
    marks = start[line_of_mark] + step[line_of_mark] * along[:, None]
    tree = KDTree(marks, leafsize=64, balanced_tree=False, compact_nodes=False)

    pairs = []
    for first in range(0, len(points), _POINTS_AT_ONCE):
        batch = points[first : first + _POINTS_AT_ONCE]
        guess = line_of_mark[tree.query(batch)[1]]
        bound = project_onto_lines(batch - start[guess], step[guess])[1]
        radius = bound + spacing / 2 + 2 * TOLERANCE_METRES
        near = tree.query_ball_point(batch, radius, return_sorted=False)
        sizes = np.fromiter(map(len, near), np.int64)
        point = np.repeat(np.arange(len(batch)), sizes)
        line = line_of_mark[np.fromiter(chain.from_iterable(near), np.int64)]
        distance = project_onto_lines(batch[point] - start[line], step[line])[1]
        least = np.minimum.reduceat(distance, sizes.cumsum() - sizes)
        kept = distance <= least[point] + TOLERANCE_METRES
        pairs.append(np.unique((first + point[kept]) * len(ends) + line[kept]))
    return np.divmod(np.concatenate(pairs), len(ends))


def shortlist_lines(ends: Floats, bounds: Floats) -> Ints:
    """Return every line that meets any of some boxes, and some others near them.

    A box is a row of west, south, east and north.
    """
    if not (len(bounds) and len(ends)):
        return np.empty(0, np.int64)
    tails, heads = np.ascontiguousarray(ends.transpose(1, 2, 0))
    low, high = np.minimum(tails, heads), np.maximum(tails, heads)
    corner = low.min(axis=1, keepdims=True)
    span = (high.max(axis=1, keepdims=True) - corner).max()
    size = min(_CELLS_ACROSS, int(len(ends) ** 0.5) + 1)
    per_metre = size / max(span, TOLERANCE_METRES)

    def cells(places: Floats) -> Ints:
        return np.asarray(((places - corner) * per_metre).clip(0, size - 1).astype(np.int64))

    # Running sums turn marks at the boxes' corners into the cells covered, and then count those.
    (west, south), (east, north) = cells(bounds.T[:2]), cells(bounds.T[2:]) + 1
    steps = np.zeros((size + 1, size + 1), np.int32)
    for x, y, sign in ((west, south, 1), (east, south, -1), (west, north, -1), (east, north, 1)):
        np.add.at(steps, (x, y), sign)
    covered = steps.cumsum(axis=0).cumsum(axis=1) > 0
    total = np.pad(covered, (1, 0)).cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32)
    (west, south), (east, north) = cells(low), cells(high) + 1
    west, east = west * len(total), east * len(total)  # as offsets into the flattened sums
    to_north = total.take(east + north) - total.take(west + north)
    return np.flatnonzero(to_north - total.take(east + south) + total.take(west + south))
