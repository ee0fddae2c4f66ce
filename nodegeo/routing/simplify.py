"""Shrink a graph to what matters between its origins and destinations."""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Ints, Mask
from nodegeo._utils.compiled import compiled
from nodegeo.routing.graph import Links, best_links, joined, reached_from, starts_of

# A further round costs more than it saves once it removes less than this share of the links.
_WORTH_A_ROUND = 0.02


class Simplified(NamedTuple):
    """Links on renumbered nodes, sorted by tail and head, and where they came from."""

    links: Links
    #: Each new node's old number, in rising order.
    old: Ints
    #: For each old link, the new one that it is part of, or -1.
    merged_into: Ints


def simplify(links: Links, lots: Ints, size: int, origins: Ints, destinations: Ints) -> Simplified:
    """Drop dead ends and merge chains, leaving each origin-to-destination cost as it was.

    Of two ways of equal cost between the same nodes, the one with the lesser sum of `lots` stays.
    """
    useful = reached_from(origins, links, size) & reached_from(destinations, links.reversed(), size)
    is_end = np.zeros(size, dtype=bool)
    is_end[origins] = is_end[destinations] = True

    merged_into, before = np.arange(len(lots)), np.inf
    alive = np.flatnonzero(useful[links.tail] & useful[links.head])
    while True:
        kept = alive[best_links(links.where(alive), size, lots[alive])]
        place = np.full(len(lots) + 1, -1)  # the last answers for -1
        place[kept] = np.arange(len(kept))
        links, lots, merged_into = links.where(kept), lots[kept], place[merged_into]
        if len(kept) >= before * (1 - _WORTH_A_ROUND):
            break
        before = len(kept)
        both = joined(links, links.reversed())
        junction = is_end | (np.bincount(both.tail[best_links(both, size)], minlength=size) > 2)
        start = starts_of(links.tail, size)
        head, cost, lots, first = _follow_chains(start, links.head, links.cost, lots, junction)
        links, merged_into = Links(links.tail, head, cost), np.append(first, -1)[merged_into]
        alive = np.flatnonzero(head >= 0)

    stays = is_end.copy()
    stays[links.tail] = stays[links.head] = True
    new = stays.cumsum() - 1
    links = Links(new[links.tail], new[links.head], links.cost)
    return Simplified(links, np.flatnonzero(stays), merged_into)


@compiled
def _follow_chains(
    start: Ints, head: Ints, cost: Ints, lots: Ints, junction: Mask
) -> tuple[Ints, Ints, Ints, Ints]:
    """Stretch each link out of a junction to the next junction. Any other has the head -1.

    Also return, for each link, the first of its chain.
    """
    heads, first = np.full(len(head), -1), np.full(len(head), -1)
    costs, sums = cost.copy(), lots.copy()
    for source in range(len(junction)):
        if not junction[source]:
            continue
        for link in range(start[source], start[source + 1]):
            previous, node, first[link] = source, head[link], link
            while node >= 0 and not junction[node]:
                onward = -1
                for step in range(start[node], start[node + 1]):
                    if head[step] != previous:
                        onward, first[step] = head[step], link
                        costs[link] += cost[step]
                        sums[link] += lots[step]
                previous, node = node, onward
            heads[link] = node
    return heads, costs, sums, first
