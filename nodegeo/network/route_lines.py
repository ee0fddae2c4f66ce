"""Cut the line of a transit route into the stretches between its stops."""

import numpy as np
import shapely

from nodegeo._utils.arrays import Floats
from nodegeo.network.geography import Shapes, project_onto_lines, wrap_longitudes

#: In degrees of latitude, about 300 m. A stop this far from the line is not on it.
_OFF_THE_LINE = 0.003


def cut_line_at_stops(line: shapely.LineString | None, stops: Floats) -> Shapes:
    """Return a line from each stop to the next: along `line` where they are on it, else straight.

    The stops are placed in their order, so a route may loop or come back the way it went.
    """
    stops = np.column_stack([wrap_longitudes(stops[:, 0], stops[0, 0]), stops[:, 1]])
    pieces = list(np.stack([stops[:-1], stops[1:]], axis=1))
    if line is not None:
        points = shapely.get_coordinates(line)
        points[:, 0] = wrap_longitudes(points[:, 0], stops[0, 0])
        scale = np.array([np.cos(np.radians(stops[0, 1])), 1.0])
        along, gap = _place_in_order(points * scale, stops * scale)
        on_line = np.column_stack([np.interp(along, range(len(points)), axis) for axis in points.T])
        is_on = gap < _OFF_THE_LINE
        for at in np.flatnonzero(is_on[:-1] & is_on[1:] & (np.diff(along) > 0)):
            bends = points[int(along[at]) + 1 : int(np.ceil(along[at + 1]))]
            pieces[at] = np.concatenate([on_line[at : at + 1], bends, on_line[at + 1 : at + 2]])
    piece = np.repeat(np.arange(len(pieces)), [len(each) for each in pieces])
    return np.asarray(shapely.linestrings(np.concatenate(pieces), indices=piece))


def _place_in_order(points: Floats, stops: Floats) -> tuple[Floats, Floats]:
    """Return each stop's place, counted in the line's points, and its distance from there.

    Of all placings that never go back a segment, it is that with the least sum of distances.
    """
    steps = np.diff(points, axis=0)
    position, gap = np.stack([project_onto_lines(stop - points[:-1], steps) for stop in stops], 1)
    total = gap.copy()
    for stop in range(1, len(stops)):
        total[stop] += np.minimum.accumulate(total[stop - 1])
    segment, last = np.empty(len(stops), np.int64), len(steps) - 1
    for stop in reversed(range(len(stops))):
        segment[stop] = last = int(total[stop, : last + 1].argmin())
    rows = np.arange(len(stops))
    return segment + position[rows, segment], gap[rows, segment]
