"""What the benchmarks of searching share: the one graph that every side starts from."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import nodegeo
from nodegeo.allocation.hazard import Falling, Hazard
from nodegeo.allocation.problem import Group, Problem
from nodegeo.routing.graph_skims import GraphSkims
from nodegeo.routing.hierarchy import contract_graph, customise_hierarchy

SEARCHES_AT_ONCE = 100


def prepared_afresh(graph: GraphSkims) -> GraphSkims:
    """Do again all of nodegeo's preprocessing of the simplified graph, so that it is timed."""
    start, head, ticks = graph.backward if graph.side else graph.forward
    size, lots = len(start) - 1, np.zeros(len(head) + 1, np.int64)
    np.add.at(lots, graph.merged_into, graph.lots)
    contraction = contract_graph(np.repeat(np.arange(size), np.diff(start)), head, size)
    hierarchy, shortcuts = customise_hierarchy(contraction, ticks, lots[:-1])
    return replace(graph, contraction=contraction, hierarchy=hierarchy, shortcuts=shortcuts)


def plain_problem(costs: nodegeo.NetworkCosts) -> Problem:
    workers = Group(costs.workers.to_numpy(float), Hazard(Falling(0.0)))
    return Problem((workers,), costs.jobs.to_numpy(float), costs.skims)


def sparse_links(graph: GraphSkims) -> csr_array:
    start, head, ticks = graph.forward
    return csr_array((ticks.astype(float), head, start), shape=(len(start) - 1,) * 2)


def scipy_rows(graph: GraphSkims, origins: np.ndarray) -> np.ndarray:
    """Return the costs from some origins to every destination, by SciPy's Dijkstra."""
    links, rows = sparse_links(graph), np.empty((len(origins), len(graph.destination_node)))
    for first in range(0, len(origins), SEARCHES_AT_ONCE):
        some = slice(first, first + SEARCHES_AT_ONCE)
        reached = dijkstra(links, indices=graph.origin_node[origins[some]])
        rows[some] = reached[:, graph.destination_node]
    # A trip within a zone has a cost that is given, and not searched for.
    _, row, given = np.intersect1d(origins, graph.intrazonal.tail, return_indices=True)
    rows[row, graph.intrazonal.head[given]] = graph.intrazonal.cost[given]
    rows /= graph.ticks_per_unit
    return rows


def smaller_side(graph: GraphSkims) -> GraphSkims:
    """Return the costs with the side that has fewer zones as origins, which suits a peer."""
    return graph.transposed() if len(graph.destination_node) < len(graph.origin_node) else graph
