"""A customisable contraction hierarchy (Dibbelt, Strasser and Wagner, 2016).

It is a graph in which every least path first only climbs, then only descends. It is made in two
steps, and only the second is repeated when the links' costs change:

1. *Contracting* takes the nodes out one by one, those with the fewest neighbours first, and joins
   the neighbours of each by *edges*. An edge has two *arcs*: number ``2 * edge`` leads up, to the
   node that was taken out later, and ``2 * edge + 1`` leads down.
2. *Customising* gives each arc its cost, and keeps those that a least path may need. Arcs are
   compared by cost and then by lot.

Nodes are numbered from the lowest. All that can be reached by climbing from a node lie on its line
of parents, so a search needs no queue. A *side* is 0 for a search along the links and 1 for one
against them. A search climbs by the arcs of its own side, and descends by those of the other.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.linalg import spilu

from nodegeo._utils.arrays import Ints, Mask
from nodegeo._utils.compiled import compiled
from nodegeo.routing.graph import NEVER, find_starts


class Contraction(NamedTuple):
    """What no cost changes. The edges up from node ``n`` are ``start[n]`` to the next start."""

    #: For each node of the graph, its number in the hierarchy.
    rank: Ints
    parent: Ints
    start: Ints
    upper: Ints
    arc_of_link: Ints


class Hierarchy(NamedTuple):
    """Arcs by their lower node ``n`` and side, from ``start[2 * n + side]`` to the next start."""

    #: -1 at the top.
    parent: Ints
    start: Ints
    upper: Ints
    cost: Ints


class Shortcuts(NamedTuple):
    """What the arcs of a `Hierarchy` stand for."""

    #: For each arc, the two earlier arcs that it joins; or -1 twice, if it is a link.
    halves: Ints
    #: For each link, its arc; or -1, if another way between its ends is better.
    arc_of_link: Ints


def contract_graph(tail: Ints, head: Ints, size: int) -> Contraction:
    """Order the nodes of a graph that has no loops or parallel links, and find the edges."""
    rank = _order_nodes(tail, head, size)
    tail, head = rank[tail], rank[head]
    low, high = np.minimum(tail, head), np.maximum(tail, head)
    below = csr_array((np.ones(len(low), bool), (high, low)), shape=(size, size))
    parent, start, upper = _find_edges(
        below.indptr.astype(np.int64), below.indices.astype(np.int64)
    )
    lower = np.repeat(np.arange(size), np.diff(start))
    edge = np.searchsorted(lower * size + upper, low * size + high)
    return Contraction(rank, parent, start, upper, 2 * edge + (tail > head))


def customise_hierarchy(
    contraction: Contraction, link_costs: Ints, link_lots: Ints
) -> tuple[Hierarchy, Shortcuts]:
    """Give a contracted graph a cost in ticks, and a lot, for each of its links."""
    _, parent, start, upper, link_arc = contraction
    cost, lot = np.full(2 * len(upper), NEVER), np.zeros(2 * len(upper), np.int64)
    cost[link_arc], lot[link_arc] = link_costs, link_lots
    halves = np.full((len(cost), 2), -1, np.int32)
    kept = np.flatnonzero(_relax_triangles(start, upper, cost, lot, halves))

    lower = np.repeat(np.arange(len(parent)), np.diff(start))
    node_and_side = 2 * lower[kept // 2] + kept % 2
    kept = kept[np.argsort(node_and_side, kind="stable")]
    new_arc = np.full(len(cost) + 1, -1)  # the last answers for -1
    new_arc[kept] = np.arange(len(kept))
    return (
        Hierarchy(
            parent, find_starts(node_and_side, 2 * len(parent)), upper[kept // 2], cost[kept]
        ),
        Shortcuts(new_arc[halves[kept]], np.where(halves[link_arc, 0] < 0, new_arc[link_arc], -1)),
    )


def _order_nodes(tail: Ints, head: Ints, size: int) -> Ints:
    """Return each node's rank in SuperLU's minimum-degree order.

    SciPy gives that order only with a factorisation, so ask for one that drops nearly everything.
    """
    if size == 0:
        return np.empty(0, np.int64)
    faint, ends = np.full(len(tail), 1e-9), (tail.astype(np.int32), head.astype(np.int32))
    factors = spilu(
        csc_array((faint, ends), shape=(size, size)) + eye_array(size, format="csc"),
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return np.asarray(factors.perm_c, dtype=np.int64)


@compiled
def _find_edges(first: Ints, below: Ints) -> tuple[Ints, Ints, Ints]:
    """From each node's lower neighbours, return its parent and its edges upward, in rising order.

    A node gains an edge from all that lie between it and a lower neighbour in the tree of parents.
    The first round counts the edges, and the second lists them.
    """
    size = len(first) - 1
    parent, start, upper = np.full(size, -1), np.full(size + 1, 0), np.full(0, 0)
    for is_listing in range(2):
        seen, count = np.full(size, -1), np.full(size, 0)
        for top in range(size):
            seen[top] = top
            for index in range(first[top], first[top + 1]):
                node = below[index]
                while seen[node] != top:
                    if is_listing:
                        upper[start[node] + count[node]] = top
                    elif parent[node] < 0:
                        parent[node] = top
                    seen[node], count[node], node = top, count[node] + 1, parent[node]
        if not is_listing:
            for node in range(size):
                start[node + 1] = start[node] + count[node]
            upper = np.full(start[size], 0)
    return parent, start, upper


@compiled
def _relax_triangles(
    start: Ints, upper: Ints, cost: Ints, lot: Ints, halves: NDArray[np.int32]
) -> Mask:
    """Give each arc its best way through lower nodes, and return those that no other way beats.

    Both rounds visit every triangle of a node and two of its upper neighbours: the first from the
    bottom, the second from the top.
    """

    def relax(arc: int, one: int, other: int) -> bool:
        total = cost[one] + cost[other]
        if total > cost[arc] or (total == cost[arc] and lot[one] + lot[other] >= lot[arc]):
            return False
        cost[arc], lot[arc] = total, lot[one] + lot[other]
        return True

    size = len(start) - 1
    for node in range(size):
        for near in range(start[node], start[node + 1]):
            top = start[upper[near]]
            for far in range(near + 1, start[node + 1]):
                while upper[top] != upper[far]:
                    top += 1
                if relax(2 * top, 2 * near + 1, 2 * far):
                    halves[2 * top, 0], halves[2 * top, 1] = 2 * near + 1, 2 * far
                if relax(2 * top + 1, 2 * far + 1, 2 * near):
                    halves[2 * top + 1, 0], halves[2 * top + 1, 1] = 2 * far + 1, 2 * near

    needed = np.empty(len(cost), np.bool_)
    for arc in range(len(cost)):
        needed[arc] = cost[arc] < NEVER
    for node in range(size - 1, -1, -1):
        for near in range(start[node], start[node + 1]):
            top = start[upper[near]]
            for far in range(near + 1, start[node + 1]):
                while upper[top] != upper[far]:
                    top += 1
                for down in range(2):
                    if relax(2 * far + down, 2 * near + down, 2 * top + down):
                        needed[2 * far + down] = False
                    if relax(2 * near + down, 2 * far + down, 2 * top + 1 - down):
                        needed[2 * near + down] = False
    return needed
