"""Make private links serve the start and end of a trip, and never its middle.

The *core* of a connected network is its largest piece in which public links lead everywhere.
A node that needs a private link to get to the core gains an outbound copy, and one that needs
a private link to be got to gains an inbound copy. Outbound copies lead to the core and to
inbound copies, but nothing leads back. So an ordinary least-cost search obeys the rule, and an
estate's own public streets, behind two private gates, are no short cut either.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.routing.graph import Links, adjacency, joined, reached_from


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

    # Behind a gate too, a private road is no short cut between two public streets.
    on_street = np.isin(nodes, np.concatenate([public.tail, public.head]))
    local = private & _serves_one_piece(links.where(private), piece, on_street)[links.tail]
    outbound = links.where(needs_outbound[links.tail] & ~(local & on_street[links.tail]))
    inbound = links.where(needs_inbound[links.head] & ~(local & on_street[links.head]))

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


def _serves_one_piece(private: Links, piece: Ints, on_street: Mask) -> Mask:
    """Mark the nodes of each cluster of private links that meets just one public piece."""
    size = len(piece)
    cluster = _components(private, size, "weak")
    meetings = np.unique(cluster[on_street] * size + piece[on_street])
    return np.asarray(np.bincount(meetings // size, minlength=size)[cluster] == 1)
