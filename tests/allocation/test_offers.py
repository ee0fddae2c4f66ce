from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from nodegeo import allocate
from nodegeo._utils.progress import no_progress
from nodegeo.allocation.offers import solve_offers
from nodegeo.routing.skims import MatrixSkims
from tests.cases import COSTS, JOBS, SWEPT, WORKERS, problem


def toy_draws(rate, count):
    for seed in range(count):
        case = np.array([4.0, 5]), np.array([4.0, 3, 2]), MatrixSkims(COSTS.to_numpy(float))
        found = solve_offers(problem(*case, rate, seed=seed), no_progress)
        yield tuple(np.bincount(found.origin * 3 + found.destination, found.flow, 6))


def slow_offers(rate, random):
    workers, jobs, flows = [4, 5], [4, 3, 2], np.zeros((2, 3))
    while any(workers):
        for cost, home, work in sorted((cost, *pair) for pair, cost in np.ndenumerate(COSTS)):
            for _ in range(min(workers[home], jobs[work])):
                if random.random() < 1 - np.exp(-rate * cost):
                    flows[home, work] += 1
                    workers[home] -= 1
                    jobs[work] -= 1
    return tuple(flows.ravel())


def test_the_papers_draw_is_the_commonest_and_about_one_in_three():
    table, times = Counter(toy_draws(0.35, 4000)).most_common(1)[0]
    assert table == (1, 1, 2, 3, 2, 0)
    assert 0.29 < times / 4000 < 0.38


def test_draws_come_as_often_as_by_the_rule_itself():
    random = np.random.default_rng(0)
    seen = Counter(toy_draws(0.1, 4000)), Counter(slow_offers(0.1, random) for _ in range(4000))
    assert chi2_contingency(pd.DataFrame(seen).fillna(0)).pvalue > 0.001


@pytest.mark.parametrize("options", [{"hazard": 0}, {"hazard": 1e9}, {"passes": 0}])
def test_it_is_the_sweep_if_nobody_accepts_or_everybody_does(options):
    found = allocate(WORKERS, JOBS, COSTS, method="offers", **options)
    assert found.matrix().to_numpy().tolist() == SWEPT


def test_a_pair_of_zero_cost_does_not_stall_it():
    assert allocate({"A": 7}, {"A": 7}, {("A", "A"): 0}, method="offers").flows["flow"][0] == 7


def test_with_jobs_to_spare_it_is_not_gravity():
    jobs = {name: count * 10**9 for name, count in JOBS.items()}
    flows = allocate({"O1": 10**6}, jobs, COSTS, method="offers", hazard=0.35).matrix()
    passed = np.exp(-0.35 * np.cumsum([0, 5, 7, 9]))
    np.testing.assert_allclose(
        flows.loc["O1"] / 1e6, -np.diff(passed) / (1 - passed[-1]), atol=2e-3
    )


def test_a_fraction_of_a_worker_is_one_offer():
    costs = {("A", "near"): 1, ("A", "far"): 50}
    jobs = {"near": 1, "far": 1}
    flows = allocate({"A": 0.5}, jobs, costs, method="offers", hazard=np.log(2), draws=600).flows
    assert flows["flow"].tolist() == pytest.approx([0.25, 0.25], abs=0.04)
    assert flows["flow_p95"].tolist() == [0.5, 0.5]
