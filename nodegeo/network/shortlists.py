"""Pick out the few straight lines that can matter to some places, from their coordinates alone.

Making a shape of every line in a city, and a tree of those, takes longer than the rest of snapping.
"""

from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints

#: Metres. Far more than any rounding, and so a line that is not this near to the best is no tie.
SLACK = 1e-3
_CELLS_ACROSS = 1024
_POINTS_AT_ONCE = 4096
_SAMPLED = 64


def nearest_lines(ends: Floats, points: Floats) -> tuple[Ints, Ints]:
    """Pair each point with the lines within `SLACK` of its nearest, in order of point.

    `ends` is by line, by end, and by axis.
    """
    if not len(points):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    if len(points) * _SAMPLED > len(ends):
        return _nearest_lines(ends, points)
    # For a few points, a sample of the lines shows how little of the map need be looked at.
    bound = KDTree(ends[::_SAMPLED, 0], balanced_tree=False).query(points)[0][:, None] + 2 * SLACK
    lines = lines_around(ends, np.hstack([points - bound, points + bound]))
    point, line = _nearest_lines(ends[lines], points)
    return point, lines[line]


def _nearest_lines(ends: Floats, points: Floats) -> tuple[Ints, Ints]:
    start, step = ends[:, 0], ends[:, 1] - ends[:, 0]
    length = np.hypot(*step.T)
    spacing = max(2 * length.mean(), SLACK)
    # Marks along the lines, so that no place on one is more than half the spacing from a mark.
    count = (length / spacing).astype(np.int64) + 1
    owner = np.repeat(np.arange(len(ends)), count)
    along = (np.arange(len(owner)) - (count.cumsum() - count)[owner] + 0.5) / count[owner]
    marks = start[owner] + step[owner] * along[:, None]
    tree = KDTree(marks, leafsize=64, balanced_tree=False, compact_nodes=False)

    found = []
    for first in range(0, len(points), _POINTS_AT_ONCE):
        some = points[first : first + _POINTS_AT_ONCE]
        guess = owner[tree.query(some)[1]]
        bound = _distance(some, start[guess], step[guess])
        near = tree.query_ball_point(some, bound + spacing / 2 + 2 * SLACK, return_sorted=False)
        sizes = np.fromiter(map(len, near), np.int64)
        point = np.repeat(np.arange(len(some)), sizes)
        line = owner[np.fromiter(chain.from_iterable(near), np.int64)]
        distance = _distance(some[point], start[line], step[line])
        kept = distance <= np.minimum.reduceat(distance, sizes.cumsum() - sizes)[point] + SLACK
        found.append(np.unique((first + point[kept]) * len(ends) + line[kept]))
    return np.divmod(np.concatenate(found), len(ends))


def _distance(points: Floats, start: Floats, step: Floats) -> Floats:
    offset, squared = points - start, (step * step).sum(axis=1)
    along = ((offset * step).sum(axis=1) / np.where(squared > 0, squared, 1)).clip(0, 1)
    return np.asarray(np.hypot(*(offset - step * along[:, None]).T))


def lines_around(ends: Floats, bounds: Floats) -> Ints:
    """Return every line that meets any of some boxes, and some others near them.

    A box is a row of west, south, east and north.
    """
    if not (len(bounds) and len(ends)):
        return np.empty(0, np.int64)
    tails, heads = np.ascontiguousarray(ends.transpose(1, 2, 0))
    low, high = np.minimum(tails, heads), np.maximum(tails, heads)
    corner = low.min(axis=1, keepdims=True)
    span = (high.max(axis=1, keepdims=True) - corner).max()
    across = min(_CELLS_ACROSS, int(len(ends) ** 0.5) + 1)
    per_metre = across / max(span, SLACK)

    def cells(places: Floats) -> Ints:
        return np.asarray(((places - corner) * per_metre).clip(0, across - 1).astype(np.int64))

    # Running sums turn marks at the boxes' corners into the cells covered, and then count those.
    (west, south), (east, north) = cells(bounds.T[:2]), cells(bounds.T[2:]) + 1
    steps = np.zeros((across + 1, across + 1), np.int32)
    for x, y, sign in ((west, south, 1), (east, south, -1), (west, north, -1), (east, north, 1)):
        np.add.at(steps, (x, y), sign)
    covered = steps.cumsum(axis=0).cumsum(axis=1) > 0
    total = np.pad(covered, (1, 0)).cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32)
    (west, south), (east, north) = cells(low), cells(high) + 1
    west, east, at = west * len(total), east * len(total), total.take
    return np.flatnonzero(at(east + north) - at(west + north) - at(east + south) + at(west + south))
