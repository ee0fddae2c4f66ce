"""Make private links serve the start and end of a trip, and never its middle.

The *core* of a connected network is its largest piece in which public links lead everywhere.
A node that needs a private link to get to the core gains an outbound copy, and one that needs
a private link to be got to gains an inbound copy. Outbound copies lead to the core and to
inbound copies, but nothing leads back. So an ordinary least-cost search obeys the rule, and an
estate's own public streets, behind two private gates, are no short cut either.

The same holds within an estate: a trip does not come back to a piece of public street from
roads that can be reached only through that piece.

An edit to the streets does not change who may use a private road. Otherwise a closure could make a
whole town an estate, and send it down a short cut over private land.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from nodegeo._utils.arrays import Floats, Ints, Mask, adjacency
from nodegeo._utils.compiled import compiled
from nodegeo.routing.graph import Links, build_graph, find_reachable, join_links


class Layered(NamedTuple):
    """The graph with its copies, and where trips leave from and arrive at each former node."""

    links: Links
    size: int
    departure: Ints
    arrival: Ints
    #: For each link, the one that it is a copy of; -1 for one between the copies of a node.
    original: Ints


def layer_edited_links(
    links: Links, is_open: Mask, states: Sequence[tuple[Mask, Mask]], length: Floats, size: int
) -> Layered:
    """Return a graph with every move that some state of the streets allowed, if it is still open.

    A state marks the links that had been open up to some time, and those that were private.
    """
    layers, originals = [], []
    for was_open, private in states:
        layers.append(
            layer_private_links(links.where(was_open), private[was_open], length[was_open], size)
        )
        originals.append(np.append(np.flatnonzero(was_open), -1)[layers[-1].original])
    departure = np.max([layer.departure for layer in layers], axis=0)
    arrival = np.max([layer.arrival for layer in layers], axis=0)
    all_links = join_links(
        *(layer.links for layer in layers),
        *(_link_copies(departure, layer.departure) for layer in layers),
        *(_link_copies(layer.arrival, arrival) for layer in layers),
    )
    original = np.concatenate(originals)
    original = np.pad(original, (0, len(all_links.tail) - len(original)), constant_values=-1)
    kept = np.append(is_open, True)[original]
    size = max(layer.size for layer in layers)
    return Layered(all_links.where(kept), size, departure, arrival, original[kept])


def layer_private_links(links: Links, private: Mask, length: Floats, size: int) -> Layered:
    """Return a graph whose paths use private links only at their ends."""
    nodes, numbers = np.arange(size), np.arange(len(private))
    if not private.any():
        return Layered(links, size, nodes, nodes, numbers)

    # Each link carries its number through in place of its cost.
    cost, links = links.cost, links._replace(cost=numbers)
    part = _label_components(links, size, "strong")
    inside = part[links.tail] == part[links.head]
    between_parts = links.where(~inside & ~private)
    links, private, length = links.where(inside), private[inside], length[inside]
    public = links.where(~private)
    piece = _label_components(public, size, "strong")
    core = _find_cores(public, length[~private], piece, part)
    needs_inbound = ~find_reachable(core, public, size)
    needs_outbound = ~find_reachable(core, public.reversed(), size)
    departure = np.where(needs_outbound, nodes + size, nodes)
    arrival = np.where(needs_inbound, nodes + 2 * size, nodes)

    steps = Links(piece[links.tail], piece[links.head], links.cost)
    either_way = build_graph(join_links(steps, steps.reversed()), size)
    gateway = _find_gateways(either_way.start, either_way.head, piece[core])
    outbound = links.where(needs_outbound[links.tail] & (gateway[steps.head] != steps.tail))
    inbound = links.where(needs_inbound[links.head] & (gateway[steps.tail] != steps.head))

    copies = join_links(
        public,
        Links(departure[outbound.tail], departure[outbound.head], outbound.cost),
        Links(arrival[inbound.tail], arrival[inbound.head], inbound.cost),
        Links(arrival[between_parts.tail], departure[between_parts.head], between_parts.cost),
    )
    layered = join_links(copies._replace(cost=cost[copies.cost]), _link_copies(departure, arrival))
    original = np.pad(copies.cost, (0, len(layered.tail) - len(copies.tail)), constant_values=-1)
    return Layered(layered, 3 * size, departure, arrival, original)


def _link_copies(tail: Ints, head: Ints) -> Links:
    return Links(tail, head, np.zeros_like(tail)).where(tail != head)


def _label_components(links: Links, size: int, connection: str) -> Ints:
    _, label = connected_components(adjacency(links.tail, links.head, size), connection=connection)
    return np.asarray(label, dtype=np.int64)


def _find_cores(public: Links, length: Floats, piece: Ints, part: Ints) -> Ints:
    """Return a node, in each connected part, of the piece with the most length of public link."""
    inside = piece[public.tail] == piece[public.head]
    piece_length = np.bincount(piece[public.tail[inside]], length[inside], len(piece))
    order = np.lexsort((-piece_length[piece], part))
    return order[np.flatnonzero(np.diff(part[order], prepend=-1))]


@compiled
def _find_gateways(start: Ints, head: Ints, roots: Ints) -> Ints:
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
