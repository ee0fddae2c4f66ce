import numpy as np
import pytest

from nodegeo.allocation.frontier import sweep_from
from nodegeo.allocation.problem import Problem
from nodegeo.allocation.residuals import explain
from nodegeo.allocation.sweep import sweep
from nodegeo.reporting import no_progress
from nodegeo.routing.costs import MatrixCosts
from nodegeo.routing.graph import Links, joined
from nodegeo.routing.graph_costs import Ends, GraphCosts
from tests.cases import random_graph_costs, slow_sweep

NO_BARS = np.empty((0, 2), dtype=np.int64)


def every_way(problem):
    yield sweep(problem, no_progress)
    for from_origins in (False, True):
        yield sweep_from(problem, problem.costs, from_origins, np.zeros(1), np.zeros(1, bool))


@pytest.mark.parametrize("seed", range(300))
def test_the_frontier_equals_all_pairs(seed):
    random = np.random.default_rng(seed)
    costs, matrix = random_graph_costs(random)
    unit = random.choice([1, 0.125])
    workers, jobs = (random.integers(0, random.choice([3, 30]), n) * unit for n in matrix.shape)
    bars = np.argwhere(random.random(matrix.shape) < random.choice([0, 0.05, 0.6]))
    max_cost = random.choice([np.inf, random.choice(matrix.ravel())])
    admitted = np.where(matrix <= max_cost, matrix, np.inf)
    admitted[tuple(bars.T)] = np.inf
    expected = slow_sweep(workers, jobs, admitted)

    on_graph = Problem(workers, jobs, costs, bars, max_cost, 0, 0)
    on_matrix = Problem(workers, jobs, MatrixCosts(matrix), bars, max_cost, 0, 0)
    for found in (*every_way(on_graph), sweep(on_matrix, no_progress)):
        flows = np.zeros(matrix.shape)
        np.add.at(flows, (found.origin, found.destination), found.flow)
        np.testing.assert_array_equal(flows, expected)
        np.testing.assert_array_equal(found.cost, matrix[found.origin, found.destination])
        np.testing.assert_array_equal(found.workers_left, workers - expected.sum(axis=1))
        np.testing.assert_array_equal(found.jobs_left, jobs - expected.sum(axis=0))


def test_a_grid_full_of_ties_with_every_job_in_one_corner():
    random = np.random.default_rng(0)
    grid = np.arange(900).reshape(30, 30)
    tail, head = (
        np.r_[grid[1:].ravel(), grid[:, 1:].ravel()],
        np.r_[grid[:-1].ravel(), grid[:, :-1].ravel()],
    )
    links = Links(tail, head, np.ones_like(tail))
    homes, sites = random.permutation(900)[:400], random.choice(grid[:5, :5].ravel(), 200)
    costs = GraphCosts.build(
        joined(links, links.reversed()),
        900,
        *(Ends(nodes, np.zeros_like(nodes)) for nodes in (homes, sites)),
        given=links.where(tail < 0),
        ticks_per_unit=1,
    )
    blocks = abs(homes[:, None] // 30 - sites // 30) + abs(homes[:, None] % 30 - sites % 30)
    workers, jobs = random.integers(1, 5, 400) * 1.0, random.integers(1, 9, 200) * 1.0
    expected = slow_sweep(workers, jobs, blocks)
    for found in every_way(Problem(workers, jobs, costs, NO_BARS, np.inf, 0, 0)):
        np.testing.assert_array_equal(found.flow, expected[found.origin, found.destination])
        assert found.flow.sum() == expected.sum()


@pytest.mark.parametrize("seed", range(100))
def test_a_graph_and_its_matrix_give_the_same_reasons(seed):
    random = np.random.default_rng(seed)
    costs, matrix = random_graph_costs(random)
    workers, jobs = (random.integers(0, 9, count) * 1.0 for count in matrix.shape)
    bars = np.argwhere(random.random(matrix.shape) < 0.2)
    max_cost = random.choice(matrix.ravel())
    reasons = []
    for source in (costs, MatrixCosts(matrix)):
        problem = Problem(workers, jobs, source, bars, max_cost, 0, 0)
        reasons.append([side.tolist() for side in explain(problem, sweep(problem, no_progress))])
    assert reasons[0] == reasons[1]
