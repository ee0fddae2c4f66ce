"""Every cost from many sources to many targets, by RPHAST (Delling, Goldberg and Werneck, 2011).

Each source climbs the hierarchy. Then one pass down the nodes that lead to a target serves a whole
batch of sources, each in a lane of the processor's vector instructions.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress
from nodegeo._utils.threads import in_threads, slices
from nodegeo.routing.graph import NEVER
from nodegeo.routing.hierarchy import Hierarchy, climb

_LANES = 32
_BATCHES_PER_TASK = 8
# Lanes are turned into rows this many targets at a time, which stay in the fastest cache.
_TILE = 128
# Lanes of 32 bits are twice as fast, and are used if no path can cost this much.
_NEVER_IN_32_BITS = 2**30


class Descent(NamedTuple):
    """The nodes that lead down to a target, in *slots* from the highest, and the arcs into each."""

    #: For each node of the hierarchy, or -1.
    slot: Ints
    start: Ints
    #: The slot that each arc comes from.
    above: Ints
    cost: NDArray[Any]
    #: The slot of each target.
    targets: Ints
    #: What stands for no path, in the type of `cost`.
    never: Any


def all_costs(
    hierarchy: Hierarchy,
    side: int,
    sources: Ints,
    targets: Ints,
    ticks_per_unit: float,
    threads: int,
    progress: Progress,
) -> Floats:
    """Return the least cost from each source to each target, or infinity."""
    costs = np.empty((len(sources), len(targets)))
    descent = _descent(hierarchy, side, sources, targets)

    def fill(rows: slice) -> None:
        lanes = np.empty((len(descent.start) - 1, _LANES), descent.cost.dtype)
        _fill(hierarchy, side, descent, sources[rows], ticks_per_unit, lanes, costs[rows])

    tasks = slices(len(sources), _LANES * _BATCHES_PER_TASK)
    for _ in in_threads(fill, tasks, threads, progress):
        pass
    return costs


def _descent(hierarchy: Hierarchy, side: int, sources: Ints, targets: Ints) -> Descent:
    parent, start, upper, cost = hierarchy
    up, down = _dearest(hierarchy, side, sources), _dearest(hierarchy, 1 - side, targets)
    is_small = up.max(initial=0) + down.max(initial=0) < _NEVER_IN_32_BITS
    never = np.int32(_NEVER_IN_32_BITS) if is_small else np.int64(NEVER)
    nodes = np.flatnonzero(down >= 0)[::-1]
    slot = np.full(len(parent), -1)
    slot[nodes] = np.arange(len(nodes))
    first, last = start[2 * nodes + 1 - side], start[2 * nodes + 2 - side]
    own_start = np.append(0, np.cumsum(last - first))
    arcs = np.arange(own_start[-1]) + np.repeat(first - own_start[:-1], last - first)
    own_cost = cost[arcs].astype(never.dtype)
    return Descent(slot, own_start, slot[upper[arcs]], own_cost, slot[targets], never)


@compiled
def _dearest(hierarchy: Hierarchy, side: int, ends: Ints) -> Ints:
    """Return the cost of the dearest climb to each node from any of `ends`, or -1 for none."""
    parent, start, upper, cost = hierarchy
    most = np.full(len(parent), -1)
    for node in ends:
        most[node] = 0
    for node in range(len(parent)):
        if most[node] >= 0:
            for arc in range(start[2 * node + side], start[2 * node + side + 1]):
                most[upper[arc]] = max(most[upper[arc]], min(most[node] + cost[arc], NEVER))
    return most


@compiled
def _fill(
    hierarchy: Hierarchy,
    side: int,
    descent: Descent,
    sources: Ints,
    ticks_per_unit: float,
    lanes: NDArray[Any],
    costs: Floats,
) -> None:
    """Fill in a row of `costs` for each source."""
    slot, start, above, cost, targets, never = descent
    size, width = lanes.shape
    best, reached = np.full(len(slot), NEVER), np.empty(len(slot), np.int64)
    climbed, least = np.full(size, False), np.empty(width, lanes.dtype)
    tile = np.empty((width, _TILE), lanes.dtype)
    for first in range(0, len(sources), width):
        used = min(width, len(sources) - first)
        for lane in range(used):
            for index in range(climb(hierarchy, side, sources[first + lane], NEVER, best, reached)):
                node = reached[index]
                if slot[node] >= 0:
                    if not climbed[slot[node]]:
                        climbed[slot[node]], lanes[slot[node]] = True, never
                    lanes[slot[node], lane] = best[node]
                best[node] = NEVER

        for here in range(size):
            for lane in range(width):
                least[lane] = never
            if climbed[here]:
                climbed[here] = False
                for lane in range(width):
                    least[lane] = lanes[here, lane]
            for arc in range(start[here], start[here + 1]):
                there, step = above[arc], cost[arc]
                for lane in range(width):
                    # Numba would widen the sum to 64 bits.
                    least[lane] = min(least[lane], lanes.dtype.type(lanes[there, lane] + step))
            for lane in range(width):
                lanes[here, lane] = least[lane]

        for left in range(0, len(targets), _TILE):
            count = min(_TILE, len(targets) - left)
            for column in range(count):
                there = targets[left + column]
                for lane in range(width):
                    tile[lane, column] = lanes[there, lane]
            for lane in range(used):
                row = costs[first + lane, left : left + count]
                for column in range(count):
                    ticks = tile[lane, column]
                    row[column] = ticks / ticks_per_unit if ticks < never else np.inf
