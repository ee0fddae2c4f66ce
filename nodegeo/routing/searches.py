"""Searches of a contraction hierarchy: for a matrix of skims, and for hub labels.

A *matrix* is found by RPHAST (Delling, Goldberg and Werneck, 2011). Each source climbs the
hierarchy. Then one pass down the nodes that lead to a target serves a whole batch of sources, each
in a lane of the processor's vector instructions.

*Hub labels* give each zone a few dozen nodes through which all its least paths pass. The least cost
from an origin to a destination is the least, over the hubs that they share, of the origin's cost to
the hub plus the destination's from it. The highest node on any of their least paths is such a hub.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress
from nodegeo._utils.threads import in_threads, slices
from nodegeo.routing.graph import NEVER
from nodegeo.routing.hierarchy import Hierarchy

_LANES = 32
_BATCHES_PER_TASK = 8
# Lanes are turned into rows this many targets at a time, which stay in the fastest cache.
_TILE = 128
# Lanes of 32 bits are twice as fast, and are used if no path can cost this much.
_NEVER_IN_32_BITS = 2**30
# With fewer sources times nodes they save a millisecond or two, and take a second to compile.
_WORTH_32_BITS = 1_000_000
_ZONES_PER_TASK = 512


class _Descent(NamedTuple):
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


def skim_matrix(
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
    descent = _plan_descent(hierarchy, side, sources, targets)

    def fill_rows(rows: slice) -> None:
        lanes = np.empty((len(descent.start) - 1, _LANES), descent.cost.dtype)
        _fill_rows(hierarchy, side, descent, sources[rows], ticks_per_unit, lanes, costs[rows])

    list(in_threads(fill_rows, slices(len(sources), _LANES * _BATCHES_PER_TASK), threads, progress))
    return costs


def _plan_descent(hierarchy: Hierarchy, side: int, sources: Ints, targets: Ints) -> _Descent:
    parent, start, upper, cost = hierarchy
    up = _find_dearest_climbs(hierarchy, side, sources)
    down = _find_dearest_climbs(hierarchy, 1 - side, targets)
    nodes = np.flatnonzero(down >= 0)[::-1]
    is_small = up.max(initial=0) + down.max(initial=0) < _NEVER_IN_32_BITS
    is_narrow = is_small and len(sources) * len(nodes) >= _WORTH_32_BITS
    never = np.int32(_NEVER_IN_32_BITS) if is_narrow else np.int64(NEVER)
    slot = np.full(len(parent), -1)
    slot[nodes] = np.arange(len(nodes))
    first, last = start[2 * nodes + 1 - side], start[2 * nodes + 2 - side]
    slot_start = np.append(0, np.cumsum(last - first))
    arcs = np.arange(slot_start[-1]) + np.repeat(first - slot_start[:-1], last - first)
    arc_cost = cost[arcs].astype(never.dtype)
    return _Descent(slot, slot_start, slot[upper[arcs]], arc_cost, slot[targets], never)


@compiled
def _find_dearest_climbs(hierarchy: Hierarchy, side: int, ends: Ints) -> Ints:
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
def _fill_rows(
    hierarchy: Hierarchy,
    side: int,
    descent: _Descent,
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
            for index in range(
                _climb(hierarchy, side, sources[first + lane], NEVER, best, reached)
            ):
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


class HubLabels(NamedTuple):
    """The zones of hub ``h``, nearest first, are ``keys[start[h]]`` up to the next start."""

    start: Ints
    #: ``cost << bits | zone``
    keys: Ints
    bits: int

    def unpack(self) -> tuple[Ints, Ints, Ints]:
        """Return the hub, the zone and the cost of each key."""
        hub = np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))
        return hub, self.keys & ((1 << self.bits) - 1), self.keys >> self.bits


def find_hub_labels(
    hierarchy: Hierarchy, side: int, nodes: Ints, zones: Ints, limit: int, threads: int
) -> HubLabels:
    """Label some `zones`, which index `nodes`, with their hubs up to `limit` ticks away."""
    bits = len(nodes).bit_length()

    def find_hubs(batch: slice) -> tuple[Ints, Ints]:
        return _find_hubs(hierarchy, side, nodes, zones[batch], limit, bits)

    parts = list(in_threads(find_hubs, slices(len(zones), _ZONES_PER_TASK), threads))
    start = np.zeros(len(hierarchy.parent) + 1, np.int64)
    for hubs, _ in parts:
        np.add.at(start[1:], hubs, 1)
    start = start.cumsum()
    keys, filled = np.empty(start[-1], np.int64), start.copy()
    while parts:
        _file_by_hub(*parts.pop(), filled, keys)
    shared = np.flatnonzero(np.diff(start) > 1)
    for first, last in zip(start[shared].tolist(), start[shared + 1].tolist(), strict=True):
        keys[first:last].sort()
    return HubLabels(start, keys, bits)


@compiled
def _find_hubs(
    hierarchy: Hierarchy, side: int, nodes: Ints, zones: Ints, limit: int, bits: int
) -> tuple[Ints, Ints]:
    """Return the hubs of these zones, and the key of each."""
    parent, start, upper, cost = hierarchy
    best, reached = np.full(len(parent), NEVER), np.empty(len(parent), np.int64)
    hubs, keys = [0][:0], [0][:0]  # empty lists whose type Numba can tell
    for zone in zones:
        count = _climb(hierarchy, side, nodes[zone], limit, best, reached)
        for index in range(count - 1, -1, -1):
            node, from_above = reached[index], NEVER
            if best[node] > limit:
                continue
            for arc in range(start[2 * node + 1 - side], start[2 * node + 2 - side]):
                from_above = min(from_above, best[upper[arc]] + cost[arc])
            # A node that is as near by way of a higher one is the top of no least path.
            if from_above <= best[node]:
                best[node] = from_above
            else:
                hubs.append(node)
                keys.append(best[node] << bits | zone)
        for index in range(count):
            best[reached[index]] = NEVER
    return np.array(hubs, np.int32), np.array(keys)


@compiled
def _file_by_hub(hubs: Ints, new_keys: Ints, filled: Ints, keys: Ints) -> None:
    for index in range(len(hubs)):
        keys[filled[hubs[index]]] = new_keys[index]
        filled[hubs[index]] += 1


@compiled
def _climb(
    hierarchy: Hierarchy, side: int, node: int, limit: int, best: Ints, reached: Ints
) -> int:
    """Set `best` to the cost of climbing to each node, list those in `reached`, and count them.

    `best` must be `NEVER` everywhere, and the caller sets it back. The climb goes no further from
    a node that costs more than `limit`.
    """
    parent, start, upper, cost = hierarchy
    best[node], count = 0, 0
    while node >= 0:
        so_far = best[node]
        if so_far < NEVER:
            reached[count] = node
            count += 1
        if so_far <= min(limit, NEVER - 1):
            for arc in range(start[2 * node + side], start[2 * node + side + 1]):
                best[upper[arc]] = min(best[upper[arc]], so_far + cost[arc])
        node = parent[node]
    return count
