"""Build a customisable contraction hierarchy (Dibbelt, Strasser and Wagner, 2016).

Nodes are taken out one by one, those with the fewest neighbours first, and the neighbours of each
are joined by *edges*. An edge has two *arcs*: number ``2 * edge`` leads up, to the node that was
taken out later, and ``2 * edge + 1`` leads down. Arcs are compared by cost and then by lot.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.linalg import spilu

from nodegeo._utils.arrays import Ints, Mask
from nodegeo._utils.compiled import compiled
from nodegeo.routing.graph import NEVER, Graph, Links, starts_of
from nodegeo.routing.hierarchy import Hierarchy, Shortcuts


def contract(graph: Graph, merged_into: Ints, lots: Ints) -> tuple[Ints, Hierarchy, Shortcuts]:
    """Return each node's rank, and the hierarchy on those ranks.

    A link's lot is the sum of the `lots` that were `merged_into` it.
    """
    size = len(graph.start) - 1
    links = Links(np.repeat(np.arange(size), np.diff(graph.start)), graph.head, graph.cost)
    rank = _least_degree_first(links, size)
    tail, head = rank[links.tail], rank[links.head]
    low, high = np.minimum(tail, head), np.maximum(tail, head)
    below = csr_array((np.ones(len(low), bool), (high, low)), shape=(size, size))
    parent, start, upper = _edges(below.indptr.astype(np.int64), below.indices.astype(np.int64))
    lower = np.repeat(np.arange(size), np.diff(start))

    own = 2 * np.searchsorted(lower * size + upper, low * size + high) + (tail > head)
    cost, lot = np.full(2 * len(upper), NEVER), np.zeros(2 * len(upper), np.int64)
    cost[own] = links.cost
    np.add.at(lot, own[merged_into[merged_into >= 0]], lots[merged_into >= 0])
    halves = np.full((len(cost), 2), -1, np.int32)
    kept = np.flatnonzero(_customise(start, upper, cost, lot, halves))

    place = 2 * lower[kept // 2] + kept % 2
    kept = kept[np.argsort(place, kind="stable")]
    start = starts_of(place, 2 * size)
    renumbered = np.full(len(cost) + 1, -1)  # the last answers for -1
    renumbered[kept] = np.arange(len(kept))
    shortcuts = Shortcuts(
        renumbered[halves[kept]], np.where(halves[own, 0] < 0, renumbered[own], -1)
    )
    return rank, Hierarchy(parent, start, upper[kept // 2], cost[kept]), shortcuts


def _least_degree_first(links: Links, size: int) -> Ints:
    """Return each node's place in SuperLU's minimum-degree order.

    SciPy gives that order only with a factorisation, so ask for one that drops nearly everything.
    """
    if size == 0:
        return np.empty(0, np.int64)
    faint = np.full(len(links.tail), 1e-9)
    ends = links.tail.astype(np.int32), links.head.astype(np.int32)
    pattern = csc_array((faint, ends), shape=(size, size)) + eye_array(size, format="csc")
    factors = spilu(
        pattern,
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
def _edges(first: Ints, below: Ints) -> tuple[Ints, Ints, Ints]:
    """From each node's lower neighbours, return its parent and its edges upward, in rising order.

    A node gains an edge from all that lie between it and a lower neighbour in the tree of parents.
    The first round counts the edges, and the second lists them.
    """
    size = len(first) - 1
    parent, start, upper = np.full(size, -1), np.full(size + 1, 0), np.full(0, 0)
    for listing in range(2):
        seen, count = np.full(size, -1), np.full(size, 0)
        for top in range(size):
            seen[top] = top
            for index in range(first[top], first[top + 1]):
                node = below[index]
                while seen[node] != top:
                    if listing:
                        upper[start[node] + count[node]] = top
                    elif parent[node] < 0:
                        parent[node] = top
                    seen[node], count[node], node = top, count[node] + 1, parent[node]
        if not listing:
            for node in range(size):
                start[node + 1] = start[node] + count[node]
            upper = np.full(start[size], 0)
    return parent, start, upper


@compiled
def _customise(start: Ints, upper: Ints, cost: Ints, lot: Ints, halves: NDArray[np.int32]) -> Mask:
    """Give each arc its best way through lower nodes, and return those that no other way beats.

    Both rounds visit every triangle of a node and two of its upper neighbours: the first from the
    bottom, the second from the top.
    """

    def lowered(arc: int, one: int, other: int) -> bool:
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
                if lowered(2 * top, 2 * near + 1, 2 * far):
                    halves[2 * top, 0], halves[2 * top, 1] = 2 * near + 1, 2 * far
                if lowered(2 * top + 1, 2 * far + 1, 2 * near):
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
                    if lowered(2 * far + down, 2 * near + down, 2 * top + down):
                        needed[2 * far + down] = False
                    if lowered(2 * near + down, 2 * far + down, 2 * top + 1 - down):
                        needed[2 * near + down] = False
    return needed
