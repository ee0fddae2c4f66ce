from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from nodegeo._utils.progress import no_progress
from nodegeo.assignment.all_or_nothing import assign_all_or_nothing
from nodegeo.routing.graph import Links
from nodegeo.routing.graph_skims import Connectors, GraphSkims
from tests.cases import networkx_costs, random_links


@pytest.mark.parametrize("seed", range(80))
def test_loads_are_those_of_networkx_paths(seed):
    """Many paths tie, so the lots decide. They go in the low digits of NetworkX's weights."""
    random = np.random.default_rng(seed)
    size = random.integers(2, 40)
    links = random_links(random, size, 2)
    links = links._replace(cost=links.cost + 1)
    lots = random.integers(1, 2**30, len(links.cost))
    ends = [
        Connectors(random.integers(0, size, n), np.zeros(n, int)) for n in random.integers(1, 9, 2)
    ]
    given = Links(*np.array([[0], [0], [7]]))
    costs = GraphSkims.build(links, size, *ends, intrazonal=given, ticks_per_unit=1, lots=lots)
    pairs = random.permutation(np.argwhere(random.random([len(end.node) for end in ends]) < 0.7))
    amounts = random.integers(0, 9, (len(pairs), 2)) / 4
    measures = random.integers(0, 99, (len(lots), 2))

    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(size))
    for link, (tail, head, cost) in enumerate(zip(*links, strict=True)):
        graph.add_edge(tail, head, link, weight=int(cost) * 2**40 + int(lots[link]))
    loads, sums = np.zeros((len(lots), 2)), np.zeros((len(pairs), 2))
    cost = np.where(pairs.any(axis=1), np.inf, 7)
    for row, (origin, destination) in enumerate(pairs):
        source, target = ends[0].node[origin], ends[1].node[destination]
        if cost[row] != 7 and nx.has_path(graph, source, target):
            steps = nx.utils.pairwise(nx.shortest_path(graph, source, target, "weight"))
            used = [min(graph[a][b].items(), key=lambda e: e[1]["weight"])[0] for a, b in steps]
            loads[used] += amounts[row]
            cost[row], sums[row] = links.cost[used].sum(), measures[used].sum(axis=0)

    found = assign_all_or_nothing(
        replace(costs, threads=1 + seed % 3), pairs, amounts, measures, no_progress
    )
    for own, expected in zip(found, (cost, sums, loads), strict=True):
        np.testing.assert_array_equal(own, expected)


@pytest.mark.parametrize("seed", range(60))
def test_with_free_links_and_no_lots_each_trip_still_takes_one_least_path(seed):
    random = np.random.default_rng(seed)
    size = random.integers(2, 40)
    links = random_links(random, size, 1)
    ends = [
        Connectors(random.integers(0, size, n), np.zeros(n, int)) for n in random.integers(1, 9, 2)
    ]
    costs = GraphSkims.build(links, size, *ends, intrazonal=links.where([]), ticks_per_unit=1)
    expected = networkx_costs(links, size)[np.ix_(ends[0].node, ends[1].node)]
    pairs = np.argwhere(np.isfinite(expected))
    found = assign_all_or_nothing(
        costs, pairs, np.eye(len(pairs)), links.cost[:, None], no_progress
    )
    for own in (found.cost, found.sums[:, 0], links.cost @ found.loads):
        np.testing.assert_array_equal(own, expected[tuple(pairs.T)])
    for (origin, destination), load in zip(pairs, found.loads.T, strict=True):
        left = np.bincount(links.tail, load, size) - np.bincount(links.head, load, size)
        nodes = np.eye(size)[[ends[0].node[origin], ends[1].node[destination]]]
        np.testing.assert_array_equal(left, nodes[0] - nodes[1])
