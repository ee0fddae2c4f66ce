"""Directed graphs with whole-number costs, and shrinking them to what matters between zones.

Whole numbers add up the same in any order, so a search from the origins and a search from the
destinations find the same ties.
"""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Ints, Mask, concatenate_tables
from nodegeo._utils.compiled import compiled

#: Greater than any cost, with room to add two without overflow.
NEVER = 2**61
# A further round of simplifying costs more than it saves once it removes under this share of links.
_WORTH_A_ROUND = 0.02


class Links(NamedTuple):
    """Directed links, one to an index."""

    tail: Ints
    head: Ints
    cost: Ints

    def where(self, chosen: Mask | Ints) -> "Links":
        """Return the chosen links."""
        return Links(self.tail[chosen], self.head[chosen], self.cost[chosen])

    def reversed(self) -> "Links":
        """Return the links, each pointing the other way."""
        return Links(self.head, self.tail, self.cost)


class Graph(NamedTuple):
    """Links by tail: those that leave node ``n`` are ``start[n]`` up to ``start[n + 1]``."""

    start: Ints
    head: Ints
    cost: Ints


def join_links(*parts: Links) -> Links:
    """Return all the links of the parts."""
    return Links(*concatenate_tables(*parts))


def find_starts(nodes: Ints, size: int) -> Ints:
    """Return where each node's entries start once sorted by node, and where the last one's end."""
    return np.append(0, np.bincount(nodes, minlength=size).cumsum())


def build_graph(links: Links, size: int) -> Graph:
    """Index the links by tail, leaving out loops and all but the cheapest of parallel links."""
    links = links.where(_find_best_links(links, size, links.cost))
    return Graph(find_starts(links.tail, size), links.head, links.cost)


def find_reachable(sources: Ints, links: Links, size: int) -> Mask:
    """Mark the nodes that some source leads to, the sources included."""
    return _search_depth_first(sources, *_sort_by_node(links.tail, links.head, size))


def simplify_graph(
    links: Links, lots: Ints, size: int, origins: Ints, destinations: Ints
) -> tuple[Links, Ints, Ints]:
    """Drop dead ends and merge chains, leaving each origin-to-destination cost as it was.

    Return the links on renumbered nodes, sorted by tail and head; each new node's old number, in
    rising order; and for each old link the new one that it is part of, or -1.

    Of two ways between the same nodes the cheaper stays, or else that with the least `lots`.
    Costs and lots decide nothing else, so the new tails and heads do not depend on them.
    """
    useful = find_reachable(origins, links, size)
    useful &= find_reachable(destinations, links.reversed(), size)
    is_zone = np.zeros(size, dtype=bool)
    is_zone[origins] = is_zone[destinations] = True

    merged_into, count_before = np.arange(len(lots)), np.inf
    alive = np.flatnonzero(useful[links.tail] & useful[links.head])
    while True:
        kept = alive[_find_best_links(links.where(alive), size, lots[alive])]
        new_link = np.full(len(lots) + 1, -1)  # the last answers for -1
        new_link[kept] = np.arange(len(kept))
        links, lots, merged_into = links.where(kept), lots[kept], new_link[merged_into]
        if len(kept) >= count_before * (1 - _WORTH_A_ROUND):
            break
        count_before = len(kept)
        two_way = join_links(links, links.reversed())
        neighbours = two_way.tail[_find_best_links(two_way, size, two_way.cost)]
        is_junction = is_zone | (np.bincount(neighbours, minlength=size) > 2)
        start = find_starts(links.tail, size)
        head, cost, lots, first = _merge_chains(start, links.head, links.cost, lots, is_junction)
        links, merged_into = Links(links.tail, head, cost), np.append(first, -1)[merged_into]
        alive = np.flatnonzero(head >= 0)

    stays = is_zone.copy()
    stays[links.tail] = stays[links.head] = True
    new_node = stays.cumsum() - 1
    links = Links(new_node[links.tail], new_node[links.head], links.cost)
    return links, np.flatnonzero(stays), merged_into


def _find_best_links(links: Links, size: int, lots: Ints) -> Ints:
    """Return which links are no loop and the cheapest of their parallels, by tail and head.

    Of equals it is the one with the least lot, and then the first.
    """
    _, order = _sort_by_node(links.head, np.arange(len(links.head)), size)
    _, order = _sort_by_node(links.tail[order], order, size)
    return _drop_parallels(links, lots, order)


@compiled
def _sort_by_node(nodes: Ints, values: Ints, size: int) -> tuple[Ints, Ints]:
    """Sort values by their nodes, keeping their order. Return where each node's start, and them."""
    start, result = np.full(size + 2, 0), np.empty(len(values), np.int64)
    for node in nodes:
        start[node + 2] += 1
    for node in range(size):
        start[node + 2] += start[node + 1]
    for index in range(len(nodes)):
        result[start[nodes[index] + 1]] = values[index]
        start[nodes[index] + 1] += 1
    return start, result


@compiled
def _drop_parallels(links: Links, lots: Ints, order: Ints) -> Ints:
    tail, head, cost = links
    kept, count = np.empty(len(order), np.int64), 0
    for link in order:
        last = kept[count - 1] if count else -1
        if last >= 0 and tail[last] == tail[link] and head[last] == head[link]:
            if cost[link] < cost[last] or (cost[link] == cost[last] and lots[link] < lots[last]):
                kept[count - 1] = link
        elif tail[link] != head[link]:
            kept[count] = link
            count += 1
    return kept[:count]


@compiled
def _search_depth_first(sources: Ints, start: Ints, head: Ints) -> Mask:
    reached, stack, count = np.full(len(start) - 2, False), np.full(len(start), 0), 0
    for source in sources:
        if not reached[source]:
            reached[source], stack[0], count = True, source, 1
        while count:
            count -= 1
            node = stack[count]
            for link in range(start[node], start[node + 1]):
                if not reached[head[link]]:
                    reached[head[link]], stack[count] = True, head[link]
                    count += 1
    return reached


@compiled
def _merge_chains(
    start: Ints, head: Ints, cost: Ints, lots: Ints, is_junction: Mask
) -> tuple[Ints, Ints, Ints, Ints]:
    """Stretch each link out of a junction to the next junction. Any other has the head -1.

    Return each link's new head, cost and lot, and the first link of its chain.
    """
    heads, first = np.full(len(head), -1), np.full(len(head), -1)
    costs, lot_sums = cost.copy(), lots.copy()
    for source in range(len(is_junction)):
        if not is_junction[source]:
            continue
        for link in range(start[source], start[source + 1]):
            previous, node, first[link] = source, head[link], link
            while node >= 0 and not is_junction[node]:
                onward = -1
                for step in range(start[node], start[node + 1]):
                    if head[step] != previous:
                        onward, first[step] = head[step], link
                        costs[link] += cost[step]
                        lot_sums[link] += lots[step]
                previous, node = node, onward
            heads[link] = node
    return heads, costs, lot_sums, first
