"""Every cost from many sources to many targets, by RPHAST (Delling, Goldberg and Werneck, 2011).

Each source climbs the hierarchy. Then one pass down the nodes that lead to a target serves a whole
batch of sources, each in a lane of the processor's vector instructions.
"""

from typing import NamedTuple

import numpy as np

from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.reporting import Progress
from nodegeo.routing.compiled import compiled
from nodegeo.routing.graph import NEVER
from nodegeo.routing.hierarchy import Hierarchy, climb
from nodegeo.routing.threads import in_threads, slices

_LANES = 32
_BATCHES_PER_TASK = 8
# Lanes are turned into rows this many targets at a time, which stay in the fastest cache.
_TILE = 64


class Descent(NamedTuple):
    """The nodes that lead down to a target, in *slots* from the highest, and the arcs into each."""

    #: For each node of the hierarchy, or -1.
    slot: Ints
    start: Ints
    #: The slot that each arc comes from.
    above: Ints
    cost: Floats
    #: The slot of each target.
    targets: Ints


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
    descent = _descent(hierarchy, 1 - side, targets)

    def fill(rows: slice) -> None:
        lanes = np.empty((len(descent.start) - 1, _LANES))
        _fill(hierarchy, side, descent, sources[rows], ticks_per_unit, lanes, costs[rows])

    tasks = slices(len(sources), _LANES * _BATCHES_PER_TASK)
    for _ in in_threads(fill, tasks, threads, progress):
        pass
    return costs


def _descent(hierarchy: Hierarchy, side: int, targets: Ints) -> Descent:
    parent, start, upper, cost = hierarchy
    leads = np.zeros(len(parent), bool)
    leads[targets] = True
    _mark_above(hierarchy, side, leads)
    nodes = np.flatnonzero(leads)[::-1]
    slot = np.full(len(parent), -1)
    slot[nodes] = np.arange(len(nodes))
    first, last = start[2 * nodes + side], start[2 * nodes + side + 1]
    own_start = np.append(0, np.cumsum(last - first))
    arcs = np.arange(own_start[-1]) + np.repeat(first - own_start[:-1], last - first)
    return Descent(slot, own_start, slot[upper[arcs]], cost[arcs].astype(float), slot[targets])


@compiled
def _mark_above(hierarchy: Hierarchy, side: int, marked: Mask) -> None:
    _, start, upper, _ = hierarchy
    for node in range(len(marked)):
        if marked[node]:
            for arc in range(start[2 * node + side], start[2 * node + side + 1]):
                marked[upper[arc]] = True


@compiled
def _fill(
    hierarchy: Hierarchy,
    side: int,
    descent: Descent,
    sources: Ints,
    ticks_per_unit: float,
    lanes: Floats,
    costs: Floats,
) -> None:
    """Fill in a row of `costs` for each source. Ticks are whole, so floats add them exactly."""
    slot, start, above, cost, targets = descent
    best, reached = np.full(len(slot), NEVER), np.empty(len(slot), np.int64)
    climbed, least = np.full(len(lanes), False), np.empty(_LANES)
    for first in range(0, len(sources), _LANES):
        width = min(_LANES, len(sources) - first)
        for lane in range(width):
            for index in range(climb(hierarchy, side, sources[first + lane], best, reached)):
                node = reached[index]
                if slot[node] >= 0:
                    if not climbed[slot[node]]:
                        climbed[slot[node]], lanes[slot[node]] = True, np.inf
                    lanes[slot[node], lane] = best[node]
                best[node] = NEVER

        for here in range(len(lanes)):
            for lane in range(_LANES):
                least[lane] = lanes[here, lane] if climbed[here] else np.inf
            climbed[here] = False
            for arc in range(start[here], start[here + 1]):
                there, step = lanes[above[arc]], cost[arc]
                for lane in range(len(least)):
                    total = there[lane] + step
                    least[lane] = total if total < least[lane] else least[lane]
            for lane in range(_LANES):
                lanes[here, lane] = least[lane]

        for left in range(0, len(targets), _TILE):
            for lane in range(width):
                for column in range(left, min(left + _TILE, len(targets))):
                    costs[first + lane, column] = lanes[targets[column], lane] / ticks_per_unit
