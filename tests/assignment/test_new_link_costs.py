"""Giving a graph new link costs must equal building it afresh with them."""

import numpy as np
import pytest

from nodegeo._utils.progress import no_progress
from nodegeo.assignment.all_or_nothing import assign_all_or_nothing
from nodegeo.routing import graph_skims, hierarchy
from nodegeo.routing.graph import Links, join_links
from nodegeo.routing.graph_skims import Connectors, GraphSkims
from tests.cases import networkx_costs, random_links


def forbid_ordering(monkeypatch):
    for module, name in ((hierarchy, "spilu"), (graph_skims, "contract_graph")):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("It was ordered again."))


def skim_and_assign(skims, seed):
    origins, destinations = (
        np.arange(len(skims.origin_node)),
        np.arange(len(skims.destination_node)),
    )
    matrix = skims.block(origins, destinations)
    pairs, random = np.argwhere(np.ones(matrix.shape)), np.random.default_rng(seed)
    amounts, measures = random.random((len(pairs), 2)), random.integers(0, 99, (len(skims.lots), 2))
    assignment = assign_all_or_nothing(skims, pairs, amounts, measures, no_progress)
    return matrix, skims.nearest(origins, destinations), *assignment


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize("seed", range(100))
def test_skims_and_loads_equal_those_of_a_fresh_build(seed, is_transposed, monkeypatch):
    random = np.random.default_rng(seed)
    size = random.integers(2, 60)
    links = random_links(random, size, 9)
    links = join_links(links, links.where(random.random(len(links.cost)) < 0.3))
    ends = [
        Connectors(random.integers(-1, size, count), random.integers(0, 3, count))
        for count in random.integers(1, 9, 2)
    ]
    lots = random.integers(0, 2**30, len(links.cost)) if seed % 2 else None
    options = {"intrazonal": Links(*np.array([[0], [0], [7]])), "ticks_per_unit": 10, "lots": lots}

    def build(costs):
        skims = GraphSkims.build(links._replace(cost=costs), size, *ends, **options)
        return skims.transposed() if is_transposed else skims

    rounds = [random.integers(0, most + 1, len(links.cost)) for most in (1000, 0, 2, 2**35)]
    rounds.append(links.cost)
    expected = [skim_and_assign(build(costs), seed) for costs in rounds]
    first = skims = build(links.cost)
    forbid_ordering(monkeypatch)
    for costs, fresh in zip(rounds, expected, strict=True):
        skims = skims.with_link_costs(costs)
        np.testing.assert_equal(skim_and_assign(skims, seed), fresh)
    np.testing.assert_equal(skim_and_assign(first, seed), expected[-1])


@pytest.fixture
def three_ways():
    """From node 0 to node 2: two parallel links, and a chain through node 1."""
    links = Links(np.array([0, 0, 0, 1]), np.array([2, 2, 1, 2]), np.array([1, 5, 5, 5]))
    ends = (Connectors(np.array([node]), np.array([0])) for node in (0, 2))
    return links, GraphSkims.build(links, 3, *ends, intrazonal=links.where([]), ticks_per_unit=1)


@pytest.mark.parametrize(
    ("costs", "loads"), [([9, 2, 5, 5], [0, 1, 0, 0]), ([9, 8, 3, 4], [0, 0, 1, 1])]
)
def test_a_way_that_was_simplified_away_can_come_to_win(three_ways, costs, loads):
    links, skims = three_ways
    links = links._replace(cost=np.array(costs))
    trip = np.zeros((1, 2), int), np.ones((1, 1)), np.empty((4, 0), int)
    found = assign_all_or_nothing(skims.with_link_costs(links.cost), *trip, no_progress)
    assert found.loads[:, 0].tolist() == loads
    assert found.cost[0] == networkx_costs(links, 3)[0, 2]


@pytest.mark.parametrize("costs", [[1, 2, 3], [[1, 2, 3, 4]], [1.5, 2, 3, 4], [1, 2, 3, -1]])
def test_what_is_not_a_count_of_ticks_for_each_link_is_refused(three_ways, costs):
    with pytest.raises(ValueError, match="link"):
        three_ways[1].with_link_costs(np.array(costs))
