"""The geometry of snapping, on a flat map in metres: a zone's centre, and its point on a line."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask, appended
from nodegeo.network.shortlists import SLACK, lines_around, nearest_lines
from nodegeo.network.sphere import Shapes

# A smaller zone has most of its streets along its edges, and no room for much empty land.
_LARGE_SQUARE_METRES = 1e6
_MEDIAN_STEPS = 30


class Candidates(NamedTuple):
    """Straight lines, the piece of network that each is in, and how settled a metre of it is."""

    #: By line, by end, and by axis.
    ends: Floats
    piece: Ints
    weight: Floats

    def shapes(self, lines: Ints) -> Shapes:
        """Return some of them as shapes."""
        return np.asarray(shapely.linestrings(self.ends[lines]))


class Snaps(NamedTuple):
    """An entry for each zone. Points are rows of x and y."""

    line: Ints
    near: Mask
    centre: Floats
    area: Floats
    on_street: Floats
    #: Where the distance to the street is measured from: the centre, or the zone's edge.
    in_zone: Floats


class _Inside(NamedTuple):
    """The parts of lines that lie within zones."""

    zone: Ints
    line: Ints
    part: Shapes

    def where(self, chosen: Mask) -> "_Inside":
        return _Inside(self.zone[chosen], self.line[chosen], self.part[chosen])


def snap_shapes(
    shapes: Shapes,
    candidates: Candidates,
    max_distance: float,
    *,
    by_streets: bool,
    centres: Floats,
) -> Snaps:
    """Take a line inside the zone; else one near its centre; else one near its edge.

    `centres` has a row for each zone, which is NaN where the centre is still to be found.
    """
    is_polygon = shapely.get_dimensions(shapes) == 2
    shapely.prepare(shapes[is_polygon])
    centre, area = middles(shapes), shapely.area(shapes)
    # Clipping is slow. Only these zones need all their lines measured before one can be chosen.
    is_large = (area > _LARGE_SQUARE_METRES) & by_streets
    is_measured = is_polygon & (is_large | _meets_other_pieces(shapes, is_polygon, candidates))
    measured = _inside(shapes, is_measured, candidates)
    if by_streets:
        zone, middle, spread = _settlement(measured, candidates.weight, is_large)
        centre[zone], area[zone] = middle, np.minimum(area[zone], spread)
    known = np.isfinite(centres).all(axis=1)
    centre[known] = shapely.points(centres[known])

    zone, close = nearest_lines(candidates.ends, shapely.get_coordinates(centre))
    apart = shapely.distance(centre[zone], candidates.shapes(close))
    best = _firsts(zone, apart, close)
    line, distance = close[best], apart[best]
    near, reach = distance <= max_distance, candidates.shapes(line)

    # In most other zones, the nearest place on any line is inside, and no other line can win.
    is_open = is_polygon & ~is_measured
    zone, close = zone[is_open[zone]], close[is_open[zone]]
    nearest = _clipped(shapes, _Inside(zone, close, candidates.shapes(close)))
    apart = shapely.distance(centre[nearest.zone], nearest.part)
    is_open[nearest.zone[apart <= distance[nearest.zone] + SLACK / 2]] = False
    parts = measured, nearest.where(~is_open[nearest.zone]), _inside(shapes, is_open, candidates)
    inside = _Inside(*appended(*parts))

    best = _firsts(inside.zone, shapely.distance(centre[inside.zone], inside.part), inside.line)
    zone = inside.zone[best]
    line[zone], reach[zone], near[zone] = inside.line[best], inside.part[best], True
    # The middle of a crescent of streets is not in the zone, so its street stands for it.
    zone = zone[~shapely.intersects(shapes[zone], centre[zone])]
    centre[zone] = shapely.get_point(shapely.shortest_line(centre[zone], reach[zone]), 1)

    origin, by_edge = centre.copy(), is_polygon & ~near
    bound = shapely.distance(shapes[by_edge], reach[by_edge])
    line[by_edge], distance = _nearest(shapes[by_edge], bound, candidates)
    origin[by_edge], reach[by_edge] = shapes[by_edge], candidates.shapes(line[by_edge])
    near[by_edge] = distance <= max_distance

    joins = shapely.get_coordinates(shapely.shortest_line(origin, reach))
    return Snaps(line, near, shapely.get_coordinates(centre), area, joins[1::2], joins[::2])


def middles(shapes: Shapes) -> Shapes:
    """Return each shape's centroid, moved inside a polygon if it falls outside."""
    centre = shapely.centroid(shapes)
    astray = (shapely.get_dimensions(shapes) == 2) & ~shapely.intersects(shapes, centre)
    centre[astray] = shapely.point_on_surface(shapes[astray])
    return np.asarray(centre)


def _firsts(zone: Ints, distance: Floats, line: Ints) -> Ints:
    """Return each zone's entry of least distance; of equals, that of the first line."""
    order = np.lexsort((line, distance, zone))
    return np.asarray(order[np.flatnonzero(np.diff(zone[order], prepend=-1))])


def _meeting(shapes: Shapes, chosen: Mask, candidates: Candidates) -> _Inside:
    """Pair some zones with the lines that meet them, which are still whole."""
    zones = np.flatnonzero(chosen)
    lines = lines_around(candidates.ends, shapely.bounds(shapes[zones]))
    tree = shapely.STRtree(candidates.shapes(lines))
    zone, line = tree.query(shapes[zones], predicate="intersects")
    # The tree's order depends on the other zones, and the last digit of a sum on the order.
    zone, line = np.divmod(np.sort(zone * len(lines) + line), max(len(lines), 1))
    return _Inside(zones[zone], lines[line], tree.geometries[line])


def _meets_other_pieces(shapes: Shapes, chosen: Mask, candidates: Candidates) -> Mask:
    """Mark those of some zones that meet a line outside the piece of network with most lines."""
    is_other = candidates.piece != np.bincount(candidates.piece).argmax()
    met = _meeting(shapes, chosen, Candidates(*(column[is_other] for column in candidates)))
    return np.isin(np.arange(len(shapes)), met.zone)


def _inside(shapes: Shapes, chosen: Mask, candidates: Candidates) -> _Inside:
    """Clip lines to some polygons. Each keeps only the piece of network that it has most of."""
    inside = _clipped(shapes, _meeting(shapes, chosen, candidates))
    zone, line, part = inside
    held = pd.Series(shapely.length(part)).groupby([zone, candidates.piece[line]]).transform("sum")
    return inside.where((held == held.groupby(zone).transform("max")).to_numpy())


def _clipped(shapes: Shapes, whole: _Inside) -> _Inside:
    zone, part = whole.zone, whole.part.copy()
    crossing = ~shapely.contains(shapes[zone], part)
    part[crossing] = shapely.intersection(shapes[zone[crossing]], part[crossing])
    return whole._replace(part=part).where(~shapely.is_empty(part))


def _settlement(inside: _Inside, weight: Floats, large: Mask) -> tuple[Ints, Shapes, Floats]:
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
    points = shapely.get_coordinates(shapely.centroid(inside.part[used]))
    pull = share
    for _ in range(_MEDIAN_STEPS):  # Weiszfeld's iteration, from the mean
        sums = np.column_stack([np.bincount(member, pull * axis) for axis in points.T])
        middle = sums / np.bincount(member, pull)[:, None]
        distance = np.sqrt(((points - middle[member]) ** 2).sum(axis=1) + length**2 / 12)
        pull = share / distance
    spread = np.pi * (1.5 * np.bincount(member, share * distance)) ** 2
    return zones, shapely.points(middle), spread.astype(float)


def _nearest(shapes: Shapes, bound: Floats, candidates: Candidates) -> tuple[Ints, Floats]:
    """Return the nearest line to each shape (of equals, the first), and its distance.

    Each is known to have one within its `bound`.
    """
    boxes = shapely.bounds(shapes) + (bound[:, None] + SLACK) * [-1, -1, 1, 1]
    lines = lines_around(candidates.ends, boxes)
    tree = shapely.STRtree(candidates.shapes(lines))
    (shape, found), distances = tree.query_nearest(shapes, return_distance=True)
    best = _firsts(shape, distances, found)
    return lines[found[best]], distances[best]
