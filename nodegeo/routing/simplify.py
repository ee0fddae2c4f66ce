"""Shrink a graph to what matters between its origins and destinations."""

import numpy as np

from nodegeo.arrays import Ints, Mask
from nodegeo.routing.compiled import compiled
from nodegeo.routing.graph import Links, cheapest_links, joined, reached_from, to_graph

# A further round costs more than it saves once it removes less than this share of the links.
_WORTH_A_ROUND = 0.02


def simplify(links: Links, size: int, origins: Ints, destinations: Ints) -> tuple[Links, Ints]:
    """Drop dead ends and merge chains, leaving each origin-to-destination cost as it was.

    Returns the links on renumbered nodes, and each new node's old number, in rising order.
    """
    useful = reached_from(origins, links, size) & reached_from(destinations, links.reversed(), size)
    links = links.where(useful[links.tail] & useful[links.head])
    ends = np.concatenate([origins, destinations])
    is_end = np.zeros(size, dtype=bool)
    is_end[ends] = True

    while True:
        before = len(links.tail)
        neighbours = cheapest_links(joined(links, links.reversed()), size).tail
        junction = is_end | (np.bincount(neighbours, minlength=size) > 2)
        links = Links(*_follow_chains(*to_graph(links, size), junction))
        if len(links.tail) >= before * (1 - _WORTH_A_ROUND):
            break

    old = np.unique(np.concatenate([ends, links.tail, links.head]))
    return Links(
        np.searchsorted(old, links.tail), np.searchsorted(old, links.head), links.cost
    ), old


@compiled
def _follow_chains(start: Ints, head: Ints, cost: Ints, junction: Mask) -> tuple[Ints, Ints, Ints]:
    """Follow each link out of a junction to the next junction, if it gets there."""
    tails, heads, costs = np.empty_like(head), np.empty_like(head), np.empty_like(head)
    count = 0
    for first in range(len(junction)):
        if not junction[first]:
            continue
        for link in range(start[first], start[first + 1]):
            previous, node, total = first, head[link], cost[link]
            while node >= 0 and not junction[node]:
                onward = -1
                for step in range(start[node], start[node + 1]):
                    if head[step] != previous:
                        onward = head[step]
                        total += cost[step]
                previous, node = node, onward
            if node >= 0 and node != first:
                tails[count], heads[count], costs[count] = first, node, total
                count += 1
    return tails[:count], heads[:count], costs[:count]
