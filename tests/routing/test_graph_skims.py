from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from nodegeo.routing.graph import Links, simplify_graph
from nodegeo.routing.graph_skims import Connectors, GraphSkims
from tests.cases import random_graph_costs


@pytest.mark.parametrize("seed", range(100))
def test_costs_are_those_of_networkx_on_any_number_of_threads(seed):
    costs, expected = random_graph_costs(np.random.default_rng(seed))
    origins, destinations = map(np.arange, expected.shape)
    for threads in (1, 3):
        found = replace(costs, threads=threads).block(origins, destinations)
        np.testing.assert_array_equal(found, expected)
    some = costs.transposed().block(destinations[::2], origins[::3])
    np.testing.assert_array_equal(some, expected[::3, ::2].T)


@pytest.mark.parametrize("seed", range(30))
def test_nearest_is_the_least_of_a_row(seed):
    costs, expected = random_graph_costs(np.random.default_rng(seed))
    origins = np.arange(len(expected))[1:]
    found = costs.nearest(origins, np.arange(expected.shape[1])[::2])
    np.testing.assert_array_equal(found, expected[origins, ::2].min(axis=1))


def test_a_chain_becomes_one_link_and_a_dead_end_goes():
    tail, head = np.array([[0, 1], [1, 2], [2, 3], [1, 4], [4, 1]]).T
    cost = np.arange(1, 6)
    links, old, into = simplify_graph(
        Links(tail, head, cost), cost, 5, np.array([0]), np.array([3])
    )
    assert into.tolist() == [0, 0, 0, -1, -1]
    assert old.tolist() == [0, 3]
    assert np.array(links).tolist() == [[0], [1], [6]]


def grid_costs(random, side, dearest, origins, destinations):
    """Return costs on a grid with one-way streets and gaps, and SciPy's matrix of them."""
    grid = np.arange(side * side).reshape(side, side)
    tail = np.r_[grid[1:].ravel(), grid[:, 1:].ravel()]
    head = np.r_[grid[:-1].ravel(), grid[:, :-1].ravel()]
    tail, head = np.r_[tail, head], np.r_[head, tail]
    links = Links(tail, head, random.integers(1, dearest + 1, len(tail)))
    links = links.where(random.random(len(tail)) < 0.8)
    homes, sites = (random.integers(0, grid.size, count) for count in (origins, destinations))
    ends = (Connectors(nodes, np.zeros_like(nodes)) for nodes in (homes, sites))
    none = links.where(links.tail < 0)
    costs = GraphSkims.build(links, grid.size, *ends, intrazonal=none, ticks_per_unit=1)
    graph = csr_array((links.cost.astype(float), links[:2]), shape=(grid.size,) * 2)
    return costs, dijkstra(graph, indices=homes)[:, sites]


@pytest.mark.parametrize("dearest", [1, 1000, 2**22, 2**25, 2**28, 2**40])
def test_many_batches_of_origins_with_costs_on_both_sides_of_32_bits(dearest, monkeypatch):
    monkeypatch.setattr("nodegeo.routing.searches._WORTH_32_BITS", 0)
    costs, expected = grid_costs(np.random.default_rng(dearest), 30, dearest, 600, 300)
    assert np.isinf(expected).any()
    for threads in (1, 4):
        found = replace(costs, threads=threads).block(*map(np.arange, expected.shape))
        np.testing.assert_array_equal(found, expected)


def test_labels_give_every_cost_up_to_their_limit():
    costs, expected = grid_costs(np.random.default_rng(0), 15, 3, 700, 40)
    sides = [
        side.label_origins(np.arange(count), 12).unpack()
        for side, count in ((replace(costs, threads=3), 700), (costs.transposed(), 40))
    ]
    found = np.full(expected.shape, np.inf)
    for hub, destination, onward in zip(*sides[1], strict=True):
        _, origin, near = (column[sides[0][0] == hub] for column in sides[0])
        assert (np.diff(near * 700 + origin) > 0).all()
        found[origin, destination] = np.minimum(found[origin, destination], near + onward)
    assert (found >= expected).all() and (found > expected).any()
    np.testing.assert_array_equal(found[expected <= 12], expected[expected <= 12])


@pytest.mark.parametrize(("origins", "destinations"), [(0, 0), (0, 3), (3, 0), (2000, 1)])
def test_no_zones_on_a_side_or_thousands_on_a_few_nodes(origins, destinations):
    costs, expected = grid_costs(np.random.default_rng(0), 2, 9, origins, destinations)
    np.testing.assert_array_equal(costs.block(*map(np.arange, expected.shape)), expected)
