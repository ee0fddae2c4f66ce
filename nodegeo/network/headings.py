"""Which of a street's two directions is northbound, inbound, or as a line was drawn."""

import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import connected_components

from nodegeo._utils.arrays import Floats, Ints, Mask, adjacency
from nodegeo.network.sphere import Shapes

COMPASS = {"northbound": (0, 1), "eastbound": (1, 0), "southbound": (0, -1), "westbound": (-1, 0)}
AS_DRAWN, INBOUND, OUTBOUND = "as drawn", "inbound", "outbound"
HEADINGS = (*COMPASS, AS_DRAWN, INBOUND, OUTBOUND)

# A road that gains less than this share of its length towards a compass point does not head there.
_LEAST_GAIN = 0.1


def by_compass(nodes: Ints, steps: Floats, one_way: Mask, heading: str) -> Mask:
    """Mark the direction of each segment that leads towards a compass point.

    A winding road is judged from fork to fork, not bend by bend. `nodes` are each segment's tail
    and head, and `steps` the metres east and north from the one to the other.
    """
    moves = np.stack([steps, -steps], axis=1).reshape(-1, 2)
    link = np.arange(nodes.size)
    arriving = pd.DataFrame({"node": nodes[:, ::-1].ravel(), "before": link})
    leaving = pd.DataFrame({"node": nodes.ravel(), "after": link})
    is_bend = np.bincount(nodes.ravel())[nodes.ravel()] == 2
    before, after = arriving.merge(leaving[is_bend])[["before", "after"]].to_numpy().T
    # Where two carriageways meet, the one is not the other's continuation.
    turns_back = one_way[before // 2] & one_way[after // 2]
    turns_back &= (moves[before] * moves[after]).sum(axis=1) < 0
    onward = (before // 2 != after // 2) & ~turns_back
    _, road = connected_components(adjacency(before[onward], after[onward], len(link)))
    gain = np.bincount(road, moves @ COMPASS[heading])
    heads_there = gain > _LEAST_GAIN * np.bincount(road, np.hypot(*moves.T))
    return np.asarray(heads_there[road].reshape(-1, 2))


def by_crossing(steps: Floats, drawn: Floats, heading: str) -> Mask:
    """The same for segments that cross a line, whose own steps are `drawn`: by its two sides."""
    across = drawn[:, ::-1] * [1, -1]
    sign = (steps * across).sum(axis=1) * (across @ COMPASS[heading])
    return np.column_stack([sign > 0, sign < 0])


def by_line(steps: Floats, drawn: Floats) -> Mask:
    """Mark the direction in which the line beside each segment was drawn."""
    sign = (steps * drawn).sum(axis=1)
    return np.column_stack([sign > 0, sign < 0])


def by_cordon(ends: Floats, polygons: Shapes, heading: str) -> Mask:
    """Mark the direction that enters, or leaves, the polygons."""
    inside = shapely.contains_xy(shapely.union_all(polygons), ends[..., 0], ends[..., 1])
    leaves = inside & ~inside[:, ::-1]
    return np.asarray(leaves if heading == OUTBOUND else leaves[:, ::-1])
