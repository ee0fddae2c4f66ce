import numpy as np
import pandas as pd
import pytest

from nodegeo import allocate
from tests.cases import COSTS, JOBS, SWEPT, WORKERS, random_case, slow_fluid


def test_the_toy():
    found = allocate(WORKERS, JOBS, COSTS, method="expected", hazard=0.35)
    exact = [[1.6322, 1.3435, 1.0243], [2.3678, 1.6565, 0.9757]]
    np.testing.assert_allclose(found.matrix(), exact, atol=0.0002)


@pytest.mark.parametrize("rate", [0.02, 0.3, 1.5])
@pytest.mark.parametrize("seed", range(6))
def test_it_solves_the_equation_with_unequal_totals_and_unreachable_pairs(rate, seed):
    workers, jobs, costs = random_case(seed)
    workers[0] *= 10 ** (seed % 3)
    costs[costs > (22 if seed % 2 else 30)] = np.inf
    found = allocate(workers, jobs, costs, method="expected", hazard=rate).matrix()
    exact = slow_fluid(workers, jobs, np.exp(-rate * costs.to_numpy()))
    assert (abs(found - exact) / np.minimum.outer(workers.values, jobs.values)).max(
        axis=None
    ) < 1e-3


def test_with_jobs_to_spare_it_is_origin_constrained_gravity():
    jobs = {name: count * 10**6 for name, count in JOBS.items()}
    flows = allocate(WORKERS, jobs, COSTS, method="expected", hazard=0.35).matrix()
    np.testing.assert_allclose(flows.loc["O1"] / 4, [0.669, 0.249, 0.082], atol=0.0005)
    odds = np.exp(-0.35 * COSTS) * pd.Series(jobs)
    np.testing.assert_allclose(flows, odds.mul(pd.Series(WORKERS) / odds.sum(axis=1), axis=0), 1e-5)


def test_no_hazard_ignores_cost():
    flows = allocate(WORKERS, JOBS, COSTS, method="expected", hazard=0).matrix()
    np.testing.assert_allclose(flows, np.outer([4, 5], [4, 3, 2]) / 9)


@pytest.mark.parametrize("hazard", [20, 1e4, 1e100, 1e308, {"power": 1e308}])
def test_a_steep_hazard_gives_the_sweep(hazard):
    found = allocate(WORKERS, JOBS, COSTS, method="expected", hazard=hazard)
    np.testing.assert_allclose(found.matrix(), SWEPT, atol=1e-6)


@pytest.mark.parametrize("rate", [30, 1e9])
def test_a_steep_hazard_gives_the_sweep_on_a_larger_case(rate):
    workers, jobs, costs = random_case(1, 60, 80)
    costs = costs.stack().rank().unstack()
    found = allocate(workers, jobs, costs, method="expected", hazard=rate)
    np.testing.assert_allclose(found.matrix(), allocate(workers, jobs, costs).matrix(), atol=1e-6)


def test_a_steep_hazard_leaves_no_specks_to_set_the_closure_costs():
    found = allocate(WORKERS, JOBS, COSTS, method="expected", hazard=1000)
    assert found.closure_costs.tolist() == [4, 7, 9]


def test_the_mean_of_many_large_draws_approaches_it():
    errors = []
    for scale in (1, 2000):
        workers, jobs = (pd.Series(counts) * scale for counts in (WORKERS, JOBS))
        drawn = allocate(workers, jobs, COSTS, method="race", hazard=0.35, draws=200).matrix()
        limit = allocate(workers, jobs, COSTS, method="expected", hazard=0.35).matrix()
        errors.append(abs(drawn - limit).max(axis=None) / scale)
    assert errors[1] < 0.003 < errors[0]


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_the_unit_of_the_counts_does_not_matter(scale):
    workers, jobs, costs = random_case(3)
    plain = allocate(workers, jobs, costs, method="expected").matrix()
    scaled = allocate(workers * scale, jobs * scale, costs, method="expected").matrix()
    np.testing.assert_allclose(scaled / scale, plain, rtol=1e-9)
