"""Hub labels: for each zone, a few dozen nodes through which all its least paths pass.

The least cost from an origin to a destination is the least, over the *hubs* that they share, of the
origin's cost to the hub plus the destination's from it. The highest node on any of their least
paths is always such a hub.
"""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.threads import in_threads, slices
from nodegeo.routing.graph import NEVER
from nodegeo.routing.hierarchy import Hierarchy, climb

_ZONES_PER_TASK = 512


class Labels(NamedTuple):
    """The zones of hub ``h``, nearest first, are ``keys[start[h]]`` up to the next start."""

    start: Ints
    #: ``cost << bits | zone``
    keys: Ints
    bits: int

    def entries(self) -> tuple[Ints, Ints, Ints]:
        """Return the hub, the zone and the cost of each key."""
        hub = np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))
        return hub, self.keys & ((1 << self.bits) - 1), self.keys >> self.bits


def label(
    hierarchy: Hierarchy,
    side: int,
    nodes: Ints,
    zones: Ints,
    limit: int,
    threads: int,
) -> Labels:
    """Label some `zones`, which are places in `nodes`, with their hubs up to a cost of `limit`."""
    bits = len(nodes).bit_length()

    def find(some: slice) -> tuple[Ints, Ints]:
        return _hubs(hierarchy, side, nodes, zones[some], limit, bits)

    parts = list(in_threads(find, slices(len(zones), _ZONES_PER_TASK), threads))
    start = np.zeros(len(hierarchy.parent) + 1, np.int64)
    for hubs, _ in parts:
        np.add.at(start[1:], hubs, 1)
    start = start.cumsum()
    keys, filled = np.empty(start[-1], np.int64), start.copy()
    while parts:
        _file(*parts.pop(), filled, keys)
    several = np.flatnonzero(np.diff(start) > 1)
    for first, last in zip(start[several].tolist(), start[several + 1].tolist(), strict=True):
        keys[first:last].sort()
    return Labels(start, keys, bits)


@compiled
def _hubs(
    hierarchy: Hierarchy, side: int, nodes: Ints, zones: Ints, limit: int, bits: int
) -> tuple[Ints, Ints]:
    """Return the hubs of these zones, and the key of each."""
    parent, start, upper, cost = hierarchy
    best, reached = np.full(len(parent), NEVER), np.empty(len(parent), np.int64)
    hubs, keys = [0][:0], [0][:0]
    for zone in zones:
        count = climb(hierarchy, side, nodes[zone], limit, best, reached)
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
def _file(hubs: Ints, some: Ints, filled: Ints, keys: Ints) -> None:
    for index in range(len(hubs)):
        keys[filled[hubs[index]]] = some[index]
        filled[hubs[index]] += 1
