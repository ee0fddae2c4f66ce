"""Directed graphs with whole-number costs.

Whole numbers add up the same in any order, so a search from the homes and a search from the
jobs find the same ties.
"""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Ints, Mask, appended
from nodegeo._utils.compiled import compiled

#: Greater than any cost, with room to add two without overflow.
NEVER = 2**61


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


def joined(*parts: Links) -> Links:
    """Return all the links of the parts."""
    return Links(*appended(*parts))


def best_links(links: Links, size: int, lots: Ints | None = None) -> Ints:
    """Return which links are no loop and the cheapest of their parallels, by tail and head.

    Of equals it is the one with the least lot, and then the first.
    """
    _, order = _sorted_by(links.head, np.arange(len(links.head)), size)
    _, order = _sorted_by(links.tail[order], order, size)
    return _best(links, links.cost if lots is None else lots, order)


def starts_of(nodes: Ints, size: int) -> Ints:
    """Return where each node's entries start once sorted by node, and where the last one's end."""
    return np.append(0, np.bincount(nodes, minlength=size).cumsum())


def to_graph(links: Links, size: int) -> Graph:
    """Index the best links by tail."""
    links = links.where(best_links(links, size))
    return Graph(starts_of(links.tail, size), *links[1:])


def reached_from(sources: Ints, links: Links, size: int) -> Mask:
    """Mark the nodes that some source leads to, the sources included."""
    return _reached(sources, *_sorted_by(links.tail, links.head, size))


@compiled
def _sorted_by(nodes: Ints, values: Ints, size: int) -> tuple[Ints, Ints]:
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
def _best(links: Links, lots: Ints, order: Ints) -> Ints:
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
def _reached(sources: Ints, start: Ints, head: Ints) -> Mask:
    reached, waiting, count = np.full(len(start) - 2, False), np.full(len(start), 0), 0
    for source in sources:
        if not reached[source]:
            reached[source], waiting[0], count = True, source, 1
        while count:
            count -= 1
            node = waiting[count]
            for link in range(start[node], start[node + 1]):
                if not reached[head[link]]:
                    reached[head[link]], waiting[count] = True, head[link]
                    count += 1
    return reached
