"""Make private links serve the start and end of a trip, and never its middle.

The *core* of a connected network is its largest piece in which public links lead everywhere.
A node that needs a private link to get to the core gains an outbound copy, and one that needs
a private link to be got to gains an inbound copy. Outbound copies lead to the core and to
inbound copies, but nothing leads back. So an ordinary least-cost search obeys the rule, and an
estate's own public streets, behind two private gates, are no short cut either.

The same holds within an estate: a trip does not come back to a piece of public street from
roads that can be reached only through that piece.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from nodegeo.arrays import Floats, Ints, Mask, adjacency
from nodegeo.routing.compiled import compiled
from nodegeo.routing.graph import Links, joined, reached_from, to_graph


class Layered(NamedTuple):
    """The graph with its copies, and where trips leave from and arrive at each former node."""

    links: Links
    size: int
    departure: Ints
    arrival: Ints


def layer_private_links(links: Links, private: Mask, length: Floats, size: int) -> Layered:
    """Return a graph whose paths use private links only at their ends."""
    nodes = np.arange(size)
    if not private.any():
        return Layered(links, size, nodes, nodes)

    part = _components(links, size, "strong")
    inside = part[links.tail] == part[links.head]
    between = links.where(~inside & ~private)
    links, private, length = links.where(inside), private[inside], length[inside]
    public = links.where(~private)
    piece = _components(public, size, "strong")
    core = _core(public, length[~private], piece, part)
    needs_inbound = ~reached_from(core, public, size)
    needs_outbound = ~reached_from(core, public.reversed(), size)
    departure = np.where(needs_outbound, nodes + size, nodes)
    arrival = np.where(needs_inbound, nodes + 2 * size, nodes)

    steps = Links(piece[links.tail], piece[links.head], links.cost)
    either_way = to_graph(joined(steps, steps.reversed()), size)
    gateway = _gateways(either_way.start, either_way.head, piece[core])
    outbound = links.where(needs_outbound[links.tail] & (gateway[steps.head] != steps.tail))
    inbound = links.where(needs_inbound[links.head] & (gateway[steps.tail] != steps.head))

    copied = departure != arrival
    layered = joined(
        public,
        Links(departure[outbound.tail], departure[outbound.head], outbound.cost),
        Links(arrival[inbound.tail], arrival[inbound.head], inbound.cost),
        Links(arrival[between.tail], departure[between.head], between.cost),
        Links(departure[copied], arrival[copied], np.zeros(copied.sum(), dtype=np.int64)),
    )
    return Layered(layered, 3 * size, departure, arrival)


def _components(links: Links, size: int, connection: str) -> Ints:
    _, label = connected_components(adjacency(links.tail, links.head, size), connection=connection)
    return np.asarray(label, dtype=np.int64)


def _core(public: Links, length: Floats, piece: Ints, part: Ints) -> Ints:
    """Return a node, in each connected part, of the piece with the most length of public link."""
    inside = piece[public.tail] == piece[public.head]
    piece_length = np.bincount(piece[public.tail[inside]], length[inside], len(piece))
    order = np.lexsort((-piece_length[piece], part))
    return order[np.flatnonzero(np.diff(part[order], prepend=-1))]


@compiled
def _gateways(start: Ints, head: Ints, roots: Ints) -> Ints:
    """Return, for each node, the nearest one that lies on every path to it from its root.

    The links must run both ways. This is the depth-first search for cut vertices.
    """
    size = len(start) - 1
    parent, rank, gateway = np.full(size, -1), np.full(size, -1), np.full(size, -1)
    lowest, in_order, next_link = np.full(size, size), np.empty(size, np.int64), start.copy()
    count = 0
    for root in roots:
        node = root
        while node >= 0:
            if rank[node] < 0:
                rank[node], in_order[count] = count, node
                count += 1
            if next_link[node] < start[node + 1]:
                other = head[next_link[node]]
                next_link[node] += 1
                if rank[other] < 0:
                    parent[other] = node
                    node = other
                else:
                    lowest[node] = min(lowest[node], rank[other])
            else:
                if parent[node] >= 0:
                    lowest[parent[node]] = min(lowest[parent[node]], lowest[node])
                node = parent[node]
    for node in in_order[:count]:
        above = parent[node]
        if above >= 0:
            gateway[node] = above if lowest[node] >= rank[above] else gateway[above]
    return gateway
