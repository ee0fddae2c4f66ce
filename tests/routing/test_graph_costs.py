from dataclasses import replace

import numpy as np
import pytest

from nodegeo.routing.graph import Links
from nodegeo.routing.simplify import simplify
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
    links, old, into = simplify(Links(tail, head, cost), cost, 5, np.array([0]), np.array([3]))
    assert into.tolist() == [0, 0, 0, -1, -1]
    assert old.tolist() == [0, 3]
    assert np.array(links).tolist() == [[0], [1], [6]]
