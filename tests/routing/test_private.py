import numpy as np
import pytest

from nodegeo.routing.graph import Links, join_links
from nodegeo.routing.private_links import layer_private_links
from tests.cases import networkx_costs, random_links


@pytest.mark.parametrize("seed", range(60))
def test_private_links_cut_nobody_off_and_shorten_no_trip_in_the_core(seed):
    random = np.random.default_rng(seed)
    size = 30
    # Nodes 0 to 5 are a long public ring, so they are the core. A private ring joins all.
    core, every = np.arange(6), np.arange(size)
    others = random_links(random, size, 9)
    links = join_links(
        Links(core, np.roll(core, 1), np.full(6, 50)),
        Links(every, random.permutation(size), np.full(size, 3)),
        Links(every, np.roll(every, 1), np.full(size, 5)),
        others,
    )
    private = np.r_[np.zeros(6, bool), np.ones(2 * size, bool), random.random(len(others[0])) < 0.5]
    length = np.where(np.arange(len(private)) < 6, 1000.0, 1.0)

    layered = layer_private_links(links, private, length, size)
    costs = networkx_costs(layered.links, layered.size)[np.ix_(layered.departure, layered.arrival)]
    public = networkx_costs(links.where(~private), size)
    assert np.isfinite(costs).all()
    assert (networkx_costs(links, size) <= costs).all()
    assert (costs <= public).all()
    np.testing.assert_array_equal(costs[:6, :6], public[:6, :6])


@pytest.mark.parametrize("seed", range(200))
def test_on_sparse_graphs_whatever_was_joined_both_ways_stays_so(seed):
    random = np.random.default_rng(seed)
    size = 40
    nodes = np.arange(1, size)
    tree = Links(nodes, random.integers(np.maximum(nodes - 4, 0), nodes), np.full(size - 1, 4))
    extra = Links(*random.integers(0, size, (2, 6)), np.ones(6, np.int64))
    links = join_links(tree, tree.reversed(), extra)
    gated = random.random(size - 1) < 0.4
    private = np.r_[gated, gated ^ (random.random(size - 1) < 0.15), random.random(6) < 0.5]

    layered = layer_private_links(links, private, np.ones(len(private)), size)
    costs = networkx_costs(layered.links, layered.size)[np.ix_(layered.departure, layered.arrival)]
    assert np.isfinite(costs).all()
    assert (networkx_costs(links, size) <= costs).all()
    assert (costs <= networkx_costs(links.where(~private), size)).all()
