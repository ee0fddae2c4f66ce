"""What makes large matrices fast must not change what comes out of them."""

import numpy as np
import pandas as pd
import pytest

from nodegeo import allocate
from nodegeo.allocation import dense, outcome
from nodegeo.allocation.expected import ode
from nodegeo.allocation.expected import solver as expected
from nodegeo.allocation.exponents import exp_in_place, log_in_place
from nodegeo.allocation.race import solver as race
from nodegeo.model import distribution
from tests.cases import made_up_city, random_case, slow_fluid

EVERY = {"rate": 0.05, "power": 0.2, "jobs_passed": 0.3, "own_zone": 0.7, "job_size": 0.25}


@pytest.fixture
def in_pieces(monkeypatch):
    """Have a small matrix cut up as a vast one is."""

    def cut_up(threads=2):
        monkeypatch.setattr("nodegeo._utils.threads._PAIRS_PER_BLOCK", 200)
        monkeypatch.setattr(dense, "_MOST_PAIRS_HELD", 0)
        monkeypatch.setattr(dense, "_PAIRS_PER_SLAB", 700)
        monkeypatch.setattr(expected, "_WIDE", 0)
        monkeypatch.setattr(distribution, "_IDS_AT_ONCE", 100)
        monkeypatch.setattr(outcome, "_FLOWS_AT_ONCE", 50)
        monkeypatch.setattr(race, "_DRAWS_BETWEEN_REPORTS", 640)
        monkeypatch.setattr(race, "_MATCHES_HELD", 0)
        monkeypatch.setattr(ode, "_PAIRS_PER_BAND", 300)
        monkeypatch.setattr(ode, "_ROWS_PER_PRODUCT", 7)
        monkeypatch.setenv("NODEGEO_THREADS", str(threads))

    return cut_up


def test_exponentials_and_logarithms_are_right_to_the_last_digits():
    random = np.random.default_rng(0)
    given = np.r_[random.uniform(-700, 700, 5000), random.normal(0, 1, 5000), 1e-20]
    values = given.copy()
    exp_in_place(values)
    np.testing.assert_allclose(values, np.exp(given), rtol=5e-16)
    given = values.copy()
    log_in_place(values)
    np.testing.assert_allclose(values, np.log(given), rtol=5e-16)
    edges = np.tile([0, -709, -1e300, -np.inf], 9)
    exp_in_place(edges)
    assert edges.tolist() == [1, 0, 0, 0] * 9


def slow_race(workers, jobs, summed, seed):
    """Draw as every release has, with three random numbers and tables that go stale."""
    random, workers, jobs = np.random.default_rng(seed), workers.copy(), jobs.copy()
    odds, flows, wasted = np.exp(-summed), np.zeros(summed.shape), np.zeros(len(workers))
    tables = odds * jobs
    while (by_home := np.cumsum(workers * tables.sum(axis=1)))[-1] > 0:
        home = by_home.searchsorted(random.random() * by_home[-1], "right")
        by_work = np.cumsum(tables[home])
        work = by_work.searchsorted(random.random() * by_work[-1], "right")
        then, now = tables[home, work], jobs[work] * odds[home, work]
        if random.random() * then < now:
            flow = min(1, workers[home], jobs[work])
            flows[home, work] += flow
            workers[home] -= flow
            jobs[work] -= flow
        else:
            wasted[home] += 1
            if wasted[home] * 32 >= len(jobs) or then - now >= by_work[-1] / 2:
                tables[home], wasted[home] = odds[home] * jobs, 0
    return flows


@pytest.mark.parametrize("rate", [0.05, 1.0, 2.2, 12.0])  # at 2.2, some rows are mild and some not
@pytest.mark.parametrize("shape", [(1, 5), (5, 1), (6, 150), (70, 90)])
def test_a_seed_keeps_its_draws(rate, shape, in_pieces):
    workers, jobs, costs = random_case(4, *shape, most=20_000 // max(shape) // 4)
    workers, jobs = workers / 2, jobs / 1
    costs[costs > 28] = np.inf
    slow = slow_race(workers.to_numpy(), jobs.to_numpy(), rate * costs.to_numpy(), 7)
    for prepare in (lambda: None, in_pieces):
        prepare()
        found = allocate(workers, jobs, costs, method="race", hazard=rate, seed=7)
        np.testing.assert_array_equal(found.matrix(), slow)


@pytest.mark.parametrize("rate", [0.02, 0.3, 1.5])
@pytest.mark.parametrize("seed", range(3))
def test_wide_rounds_solve_the_equation_and_keep_the_sums(rate, seed, in_pieces):
    in_pieces()
    workers, jobs, costs = random_case(seed)
    workers[0] *= 10 ** (seed % 3)
    costs[costs > (22 if seed % 2 else 30)] = np.inf
    found = allocate(workers, jobs, costs, method="expected", hazard=rate)
    flows, exact = found.matrix(), slow_fluid(workers, jobs, np.exp(-rate * costs.to_numpy()))
    assert (abs(flows - exact) / np.minimum.outer(workers.values, jobs.values)).max(
        axis=None
    ) < 1e-3
    dust = 2e-13 * min(workers.sum(), jobs.sum())
    np.testing.assert_allclose(flows.sum(axis=1) + found.unmatched_workers, workers, 0, dust)
    np.testing.assert_allclose(flows.sum(axis=0) + found.unfilled_jobs, jobs, 0, dust)


@pytest.mark.parametrize("rate", [30, 1e9])
def test_wide_rounds_give_the_sweep_under_a_steep_hazard(rate, in_pieces):
    workers, jobs, costs = random_case(1, 20, 30)
    costs = costs.stack().rank().unstack()
    swept = allocate(workers, jobs, costs).matrix()
    in_pieces()
    found = allocate(workers, jobs, costs, method="expected", hazard=rate)
    np.testing.assert_allclose(found.matrix(), swept, atol=1e-6)


def with_everything(method):
    workers, jobs, costs = made_up_city(5, size=37, people=6000)
    low = workers // 3 * (np.arange(len(workers)) % 4 > 0)
    return allocate(
        {"low": low, "high": workers - low},
        jobs,
        costs,
        method=method,
        hazard={"low": EVERY, "high": lambda cost: 0.3 / (1 + cost)},
        max_cost=35,
        barred=[("z30", "z02")],
        pull={("z25", "z03"): -30},
    )


@pytest.mark.parametrize("method", ["race", "expected"])
def test_a_matrix_in_pieces_gives_the_same_flows_on_any_number_of_threads(method, in_pieces):
    whole, found = with_everything(method), []
    for threads in (1, 2, 5):
        in_pieces(threads)
        found.append(with_everything(method))
    for name, group in whole.groups.items():
        first, *others = (each.groups[name].flows for each in found)
        assert all(first.equals(other) for other in others)
        pd.testing.assert_frame_equal(first, group.flows, rtol=0, atol=0.005)


def test_a_full_table_has_the_right_ids_and_leaves_the_users_costs_alone(in_pieces):
    workers, jobs, costs = made_up_city(2, size=23)
    in_pieces()
    given = costs.copy()
    found = allocate(workers, jobs, given, method="expected")
    flows = found.flows
    assert found.closure_costs.to_dict() == costs.max().to_dict()
    assert flows.set_index(["origin", "destination"])["cost"].to_dict() == costs.stack().to_dict()
    flows.loc[:, "cost"] = 0.0
    assert given.equals(costs)
