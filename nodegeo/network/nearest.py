"""The geometry of snapping, on a flat map in metres: a zone's centre, and its point on a line."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.network.sphere import Shapes

# A smaller zone has most of its streets along its edges, and no room for much empty land.
_LARGE_SQUARE_METRES = 1e6
_MEDIAN_STEPS = 30


class Candidates(NamedTuple):
    """Straight lines, the piece of network that each is in, and how settled a metre of it is."""

    lines: Shapes
    piece: Ints
    weight: Floats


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
    tree = shapely.STRtree(candidates.lines)
    is_polygon = shapely.get_dimensions(shapes) == 2
    inside = _inside(shapes, np.flatnonzero(is_polygon), tree, candidates.piece)

    centre, area = middles(shapes), shapely.area(shapes)
    if by_streets:
        zone, middle, spread = _settlement(inside, candidates.weight, area > _LARGE_SQUARE_METRES)
        centre[zone], area[zone] = middle, np.minimum(area[zone], spread)
    known = np.isfinite(centres).all(axis=1)
    centre[known] = shapely.points(centres[known])

    line, distance = _nearest(tree, centre)
    near, reach = distance <= max_distance, candidates.lines[line]
    order = np.lexsort(
        (inside.line, shapely.distance(centre[inside.zone], inside.part), inside.zone)
    )
    best = order[np.flatnonzero(np.diff(inside.zone[order], prepend=-1))]
    zone = inside.zone[best]
    line[zone], reach[zone], near[zone] = inside.line[best], inside.part[best], True
    # The middle of a crescent of streets is not in the zone, so its street stands for it.
    zone = zone[~shapely.intersects(shapes[zone], centre[zone])]
    centre[zone] = shapely.get_point(shapely.shortest_line(centre[zone], reach[zone]), 1)

    origin, by_edge = centre.copy(), is_polygon & ~near
    line[by_edge], distance = _nearest(tree, shapes[by_edge])
    origin[by_edge], reach[by_edge] = shapes[by_edge], candidates.lines[line[by_edge]]
    near[by_edge] = distance <= max_distance

    joins = shapely.get_coordinates(shapely.shortest_line(origin, reach))
    return Snaps(line, near, shapely.get_coordinates(centre), area, joins[1::2], joins[::2])


def middles(shapes: Shapes) -> Shapes:
    """Return each shape's centroid, moved inside a polygon if it falls outside."""
    centre = shapely.centroid(shapes)
    astray = (shapely.get_dimensions(shapes) == 2) & ~shapely.intersects(shapes, centre)
    centre[astray] = shapely.point_on_surface(shapes[astray])
    return np.asarray(centre)


def _inside(shapes: Shapes, polygons: Ints, tree: shapely.STRtree, piece: Ints) -> _Inside:
    """Clip lines to the polygons. Each keeps only the piece of network that it has most of."""
    shapely.prepare(shapes[polygons])
    zone, line = tree.query(shapes[polygons], predicate="intersects")
    zone, part = polygons[zone], tree.geometries[line]
    crossing = ~shapely.contains(shapes[zone], part)
    part[crossing] = shapely.intersection(shapes[zone[crossing]], part[crossing])
    held = pd.Series(shapely.length(part)).groupby([zone, piece[line]]).transform("sum")
    kept = (held == held.groupby(zone).transform("max")).to_numpy() & ~shapely.is_empty(part)
    return _Inside(zone[kept], line[kept], part[kept])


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


def _nearest(tree: shapely.STRtree, shapes: Shapes) -> tuple[Ints, Floats]:
    """Return the nearest line to each shape (of equals, the first), and its distance."""
    (shape, found), distances = tree.query_nearest(shapes, return_distance=True)
    line, distance = np.full(len(shapes), len(tree)), np.empty(len(shapes))
    np.minimum.at(line, shape, found)
    distance[shape] = distances
    return line, distance
