"""Directed graphs with whole-number costs.

Whole numbers add up the same in any order, so a search from the homes and a search from the
jobs find the same ties.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from nodegeo.arrays import Ints, Mask, adjacency, appended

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
    key = links.tail * size + links.head
    kept = np.flatnonzero(links.tail != links.head)
    kept = kept[np.argsort(key[kept], kind="stable")]
    for values in (links.cost,) if lots is None else (links.cost, lots):
        is_first = np.diff(key[kept], prepend=-1) > 0
        least = np.minimum.reduceat(values[kept], np.flatnonzero(is_first))
        kept = kept[values[kept] == least[np.cumsum(is_first) - 1]]
    return kept[np.diff(key[kept], prepend=-1) > 0]


def to_graph(links: Links, size: int) -> Graph:
    """Index the best links by tail."""
    links = links.where(best_links(links, size))
    return Graph(np.searchsorted(links.tail, np.arange(size + 1)), links.head, links.cost)


def reached_from(sources: Ints, links: Links, size: int) -> Mask:
    """Mark the nodes that some source leads to, the sources included."""
    tail = np.concatenate([links.tail, np.full(len(sources), size)])
    head = np.concatenate([links.head, sources])
    reached = np.zeros(size + 1, dtype=bool)
    reached[breadth_first_order(adjacency(tail, head, size + 1), size, True, False)] = True
    return reached[:size]
