"""Directed graphs with whole-number costs.

Whole numbers add up the same in any order, so a search from the homes and a search from the
jobs find the same ties.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from nodegeo.arrays import Ints, Mask, adjacency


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
    return Links(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def cheapest_links(links: Links, size: int) -> Links:
    """Drop loops and the dearer of parallel links, and sort the rest by tail and head."""
    links = links.where(links.tail != links.head)
    if len(links.tail) == 0:
        return links
    key = links.tail * size + links.head
    order = np.argsort(key, kind="stable")
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    kept = order[first]
    return Links(links.tail[kept], links.head[kept], np.minimum.reduceat(links.cost[order], first))


def to_graph(links: Links, size: int) -> Graph:
    """Index the links by tail."""
    links = cheapest_links(links, size)
    return Graph(np.searchsorted(links.tail, np.arange(size + 1)), links.head, links.cost)


def reached_from(sources: Ints, links: Links, size: int) -> Mask:
    """Mark the nodes that some source leads to, the sources included."""
    tail = np.concatenate([links.tail, np.full(len(sources), size)])
    head = np.concatenate([links.head, sources])
    reached = np.zeros(size + 1, dtype=bool)
    reached[breadth_first_order(adjacency(tail, head, size + 1), size, True, False)] = True
    return reached[:size]
