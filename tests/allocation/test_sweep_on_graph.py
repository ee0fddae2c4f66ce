from dataclasses import replace

import numpy as np
import pytest

from nodegeo._utils.progress import no_progress
from nodegeo.allocation.outcome import explain_residuals
from nodegeo.allocation.problem import Pull
from nodegeo.allocation.sweep.solver import solve_sweep
from nodegeo.routing.graph import Links, join_links
from nodegeo.routing.graph_skims import Connectors, GraphSkims
from nodegeo.routing.skims import MatrixSkims
from tests.cases import problem, random_graph_costs, slow_sweep


def as_matrix(found, shape):
    flows = np.zeros(shape)
    np.add.at(flows, (found.origin, found.destination), found.flow)
    return flows


@pytest.mark.parametrize("ties", ["ordered", "random", "shared"])
@pytest.mark.parametrize("seed", range(300))
def test_the_frontier_equals_all_pairs(seed, ties):
    random = np.random.default_rng(seed)
    costs, matrix = random_graph_costs(random)
    unit = random.choice([1, 0.125])
    workers, jobs = (random.integers(0, random.choice([3, 30]), n) * unit for n in matrix.shape)
    bars = np.argwhere(random.random(matrix.shape) < random.choice([0, 0.05, 0.6]))
    max_cost = random.choice([np.inf, random.choice(matrix.ravel())])
    pulled = np.argwhere(random.random(matrix.shape) < random.choice([0, 0, 0.05, 0.5]))
    pull = Pull(pulled, random.integers(-4, 5, len(pulled)) * random.choice([0.1, 30]))
    options = {"barred": bars, "max_cost": max_cost, "pull": pull, "ties": ties, "seed": seed}

    on_matrix = solve_sweep(problem(workers, jobs, MatrixSkims(matrix), **options), no_progress)
    expected = as_matrix(on_matrix, matrix.shape)
    if ties == "ordered":
        felt = np.where(matrix <= max_cost, matrix, np.inf)
        felt[tuple(bars.T)] = np.inf
        felt[tuple(pulled.T)] += pull.adjustment
        np.testing.assert_array_equal(expected, slow_sweep(workers, jobs, felt.round(1)))
    on_graph = problem(workers, jobs, replace(costs, threads=1 + seed % 3), **options)
    for found in (solve_sweep(on_graph, no_progress), on_matrix):
        np.testing.assert_array_equal(as_matrix(found, matrix.shape), expected)
        np.testing.assert_array_equal(found.cost, matrix[found.origin, found.destination])
        rounding = {"rtol": 0, "atol": 1e-9 if ties == "shared" else 0}
        np.testing.assert_allclose(found.workers_left[0], workers - expected.sum(1), **rounding)
        np.testing.assert_allclose(found.jobs_left, jobs - expected.sum(0), **rounding)


@pytest.mark.parametrize("ties", ["ordered", "random", "shared"])
def test_a_grid_full_of_ties_with_every_job_in_one_corner(ties):
    random = np.random.default_rng(0)
    grid = np.arange(900).reshape(30, 30)
    tail, head = (
        np.r_[grid[1:].ravel(), grid[:, 1:].ravel()],
        np.r_[grid[:-1].ravel(), grid[:, :-1].ravel()],
    )
    links = Links(tail, head, np.ones_like(tail))
    homes, sites = random.permutation(900)[:400], random.choice(grid[:5, :5].ravel(), 200)
    costs = GraphSkims.build(
        join_links(links, links.reversed()),
        900,
        *(Connectors(nodes, np.zeros_like(nodes)) for nodes in (homes, sites)),
        intrazonal=links.where(tail < 0),
        ticks_per_unit=1,
    )
    blocks = abs(homes[:, None] // 30 - sites // 30) + abs(homes[:, None] % 30 - sites % 30)
    workers, jobs = random.integers(1, 5, 400) * 1.0, random.integers(1, 9, 200) * 1.0
    expected = slow_sweep(workers, jobs, blocks)
    if ties != "ordered":
        on_matrix = problem(workers, jobs, MatrixSkims(blocks * 1.0), ties=ties)
        expected = as_matrix(solve_sweep(on_matrix, no_progress), blocks.shape)
    found = solve_sweep(problem(workers, jobs, costs, ties=ties), no_progress)
    np.testing.assert_array_equal(as_matrix(found, blocks.shape), expected)


@pytest.mark.parametrize("seed", range(100))
def test_a_graph_and_its_matrix_give_the_same_reasons(seed):
    random = np.random.default_rng(seed)
    costs, matrix = random_graph_costs(random)
    workers, jobs = (random.integers(0, 9, count) * 1.0 for count in matrix.shape)
    bars = np.argwhere(random.random(matrix.shape) < 0.2)
    max_cost = random.choice(matrix.ravel())
    reasons = []
    for source in (costs, MatrixSkims(matrix)):
        case = problem(workers, jobs, source, barred=bars, max_cost=max_cost)
        reasons.append(
            [side.tolist() for side in explain_residuals(case, solve_sweep(case, no_progress))]
        )
    assert reasons[0] == reasons[1]
