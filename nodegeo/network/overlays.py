"""Which stretches of straight segments lie within, along or across shapes. All is in metres.

Segments are given as their two ends.
"""

from typing import NamedTuple

import numpy as np
import shapely

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.network.sphere import Shapes

# A street is along a line if it runs within 30 degrees of it.
_PARALLEL = np.cos(np.radians(30))
_TOUCH_METRES = 0.1
# A crossing takes this much of the street on each side.
_CROSSING_METRES = 0.25


class Stretches(NamedTuple):
    """Each is of one segment, between positions from 0 to 1 along it."""

    segment: Ints
    start: Floats
    end: Floats
    #: The step of the stroke that was drawn along or across it.
    drawn: Floats


def within(ends: Floats, polygons: Shapes) -> Stretches:
    """Return what lies inside. To touch the edge is not enough."""
    area, lines = shapely.union_all(polygons), shapely.linestrings(ends)
    shapely.prepare(area)
    inside = shapely.contains(area, lines)
    partly = np.flatnonzero(shapely.intersects(area, lines) & ~inside)
    parts, row = shapely.get_parts(shapely.intersection(area, lines[partly]), return_index=True)
    real = shapely.length(parts) > _TOUCH_METRES
    parts, partly = parts[real], partly[row[real]]
    limits = [
        shapely.line_locate_point(lines[partly], shapely.get_point(parts, end), normalized=True)
        for end in (0, -1)
    ]
    segment = np.append(np.flatnonzero(inside), partly)
    start = np.append(np.zeros(inside.sum()), np.minimum(*limits))
    end = np.append(np.ones(inside.sum()), np.maximum(*limits))
    return Stretches(segment, start, end, np.zeros((len(segment), 2)))


def along(ends: Floats, lines: Shapes, tolerance: float) -> Stretches:
    """Return what the lines follow."""
    segment, strokes = _near(ends, lines, tolerance)
    steps, own = _steps(strokes), _steps(ends[segment])
    parallel = np.abs((steps * own).sum(axis=1)) > _PARALLEL * np.hypot(*steps.T) * np.hypot(*own.T)
    near, first = np.unique(segment[parallel], return_index=True)
    band = shapely.buffer(shapely.get_parts(lines), tolerance, cap_style="flat")
    row, start, end, _ = within(ends[near], band)
    # A line that overshoots a junction by a little does not take the next block too.
    length = np.hypot(*_steps(ends[near[row]]).T)
    least = np.minimum(np.minimum(length, shapely.length(lines).min()) / 2, tolerance)
    kept = (end - start) * length >= least
    return Stretches(near[row[kept]], start[kept], end[kept], steps[parallel][first][row[kept]])


def across(ends: Floats, shapes: Shapes) -> Stretches:
    """Return a short stretch for each crossing of a line, or of the polygons' outline."""
    segment, strokes = _near(ends, shapes, 0.0)
    steps, own = _steps(strokes), _steps(ends[segment])
    normal = steps[:, ::-1] * [1, -1]
    position = ((strokes[:, 0] - ends[segment, 0]) * normal).sum(axis=1) / (own * normal).sum(
        axis=1
    )
    reach = _CROSSING_METRES / np.hypot(*own.T)
    return Stretches(segment, (position - reach).clip(0, 1), (position + reach).clip(0, 1), steps)


def _steps(ends: Floats) -> Floats:
    return np.asarray(ends[:, 1] - ends[:, 0])


def _near(ends: Floats, shapes: Shapes, distance: float) -> tuple[Ints, Floats]:
    """Pair segments with the straight strokes near them, of lines or of polygons' outlines."""
    is_polygon = shapely.get_dimensions(shapes) == 2
    outline = shapely.boundary(shapely.union_all(shapes[is_polygon]))
    lines = shapely.get_parts(np.append(shapes[~is_polygon], outline))
    points, line = shapely.get_coordinates(lines, return_index=True)
    strokes = np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]]
    strokes = strokes[_steps(strokes).any(axis=1)]
    tree, streets = shapely.STRtree(shapely.linestrings(strokes)), shapely.linestrings(ends)
    if distance:
        segment, stroke = tree.query(streets, predicate="dwithin", distance=distance)
    else:
        segment, stroke = tree.query(streets, predicate="crosses")
    return segment, strokes[stroke]
