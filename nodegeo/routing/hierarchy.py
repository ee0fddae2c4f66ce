"""A contraction hierarchy: a graph in which every least path first only climbs, then only descends.

Nodes are numbered from the lowest. All that can be reached by climbing from a node lie on its line
of parents, so a search needs no queue.

A *side* is 0 for a search along the links and 1 for one against them. A search climbs by the arcs
of its own side, and descends by those of the other.
"""

from typing import NamedTuple

from nodegeo._utils.arrays import Ints
from nodegeo._utils.compiled import compiled
from nodegeo.routing.graph import NEVER


class Hierarchy(NamedTuple):
    """Arcs by their lower node ``n`` and side, from ``start[2 * n + side]`` to the next start."""

    #: -1 at the top.
    parent: Ints
    start: Ints
    upper: Ints
    cost: Ints


class Shortcuts(NamedTuple):
    """What the arcs stand for."""

    #: For each arc, the two earlier arcs that it joins; or -1 twice, if it is a link.
    halves: Ints
    #: For each link, its arc; or -1, if another way between its ends is better.
    arc_of_link: Ints


@compiled
def climb(hierarchy: Hierarchy, side: int, node: int, limit: int, best: Ints, reached: Ints) -> int:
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
