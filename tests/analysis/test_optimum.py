from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from nodegeo import allocate
from nodegeo.analysis.optimum import is_monge_array, is_monge_sequence
from tests.cases import COSTS, JOBS, WORKERS, random_case


def linear_programme(workers, jobs, costs, matched=None):
    """Return the most matches, and the least cost of those or of so many."""
    rows, columns = np.nonzero(np.isfinite(costs.to_numpy()))
    sums = np.vstack([np.eye(len(workers))[rows].T, np.eye(len(jobs))[columns].T])
    limits, ones = np.r_[workers, jobs], np.ones(len(rows))
    most = -linprog(-ones, sums, limits).fun
    wanted = [most if matched is None else matched]
    return most, linprog(costs.to_numpy()[rows, columns], sums, limits, [ones], wanted).fun


def test_the_toy_is_optimal_and_passes_both_checks():
    best = allocate(WORKERS, JOBS, COSTS).optimum()
    assert (best.total_cost, best.matched, best.mean_cost, best.ratio) == (54, 9, 6, 1)
    assert (best.monge_array, best.monge_sequence) == (True, True)


@pytest.mark.parametrize(
    ("costs", "is_monge"), [([[1, 1.01], [1.01, 100]], False), ([[1.01, 1], [100, 1.01]], True)]
)
def test_the_sweep_can_be_far_from_it_even_on_a_monge_array(costs, is_monge):
    found = allocate({0: 1, 1: 1}, {0: 1, 1: 1}, pd.DataFrame(costs))
    best = found.optimum()
    assert found.flows["cost"].sum() == 101
    assert (best.total_cost, best.ratio) == pytest.approx((2.02, 50))
    assert (best.monge_array, best.monge_sequence) == (is_monge, False)


@pytest.mark.parametrize("seed", range(60))
def test_it_agrees_with_a_linear_programme_and_is_never_above_the_sweep(seed):
    workers, jobs, costs = random_case(seed)
    workers, jobs = workers * (1, 0.37, 1e5 / 3)[seed % 3], jobs * (1, 1, 1e5 / 7, 1e9)[seed % 4]
    limit = (30, 15, 6, 30, 9)[seed % 5]
    found = allocate(workers, jobs, costs, max_cost=limit)
    best, admitted = found.optimum(), costs.where(costs <= limit, np.inf)
    assert (best.matched, best.total_cost) == pytest.approx(
        linear_programme(workers, jobs, admitted)
    )
    assert (best.flows["cost"] <= limit).all()
    for side, counts in (("origin", workers), ("destination", jobs)):
        assert best.flows.groupby(side)["flow"].sum().le(counts * (1 + 1e-9), fill_value=0).all()

    matched, spent = found.flows["flow"].sum(), found.flows["flow"] @ found.flows["cost"]
    least = linear_programme(workers, jobs, admitted, matched * (1 - 1e-12))[1]
    assert best.ratio == pytest.approx(spent / least)
    assert best.ratio >= 1


@pytest.mark.parametrize("seed", range(10))
def test_a_huge_cost_for_no_path_does_not_swamp_the_others(seed):
    workers, jobs, costs = random_case(seed, 20, 20)
    plain, marked = (
        allocate(workers, jobs, costs.where(costs < 20, mark)).optimum() for mark in (np.inf, 1e20)
    )
    assert marked.total_cost == pytest.approx(plain.total_cost)
    assert allocate({0: 1}, {0: 1, 1: 0}, {(0, 0): 1e20, (0, 1): 1}).optimum().total_cost == 1e20


def test_the_most_matches_come_before_the_least_cost():
    costs = {("A", "X"): 1, ("A", "Y"): 500, ("B", "X"): 900}
    best = allocate({"A": 1, "B": 1}, {"X": 1, "Y": 1}, costs).optimum()
    assert (best.matched, best.total_cost, best.ratio) == (2, 1400, 1)


def test_groups_with_their_own_jobs_keep_to_them():
    workers = {"a": {"O1": 1}, "b": {"O2": 1}}
    costs = {("O1", "D1"): 1, ("O2", "D2"): 1, ("O1", "D2"): 5, ("O2", "D1"): 7}
    assert allocate(workers, {"a": {"D2": 1}, "b": {"D1": 1}}, costs).optimum().total_cost == 12
    assert allocate(workers, {"D1": 1, "D2": 1}, costs).optimum().total_cost == 2


def test_it_goes_by_travel_costs_and_not_by_pull():
    costs = pd.DataFrame([[1, 3], [3, 1]])
    best = allocate({0: 1, 1: 1}, {0: 1, 1: 1}, costs, pull={(0, 1): -9}).optimum()
    assert (best.total_cost, best.ratio) == (2, 3)


def small_costs(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 5, 2)
    costs = np.add.outer(*(random.integers(0, 4, size) for size in shape)) * 1.0
    costs += random.choice([0, 1, np.inf], shape, p=[0.8, 0.12, 0.08])
    return costs


def test_both_checks_against_their_definitions():
    verdicts = set()
    for seed in range(1500):
        costs = small_costs(seed)
        array = sequence = True
        for (o, d), (p, e) in product(np.ndindex(costs.shape), repeat=2):
            holds = costs[o, d] + costs[p, e] <= costs[o, e] + costs[p, d]
            array &= holds or not (o < p and d < e)
            first = (costs[o, d], o, d) < min((costs[o, e], o, e), (costs[p, d], p, d))
            sequence &= holds or not first
        assert (is_monge_array(costs / 10), is_monge_sequence(costs / 10)) == (array, sequence)
        verdicts.add((array, sequence))
    assert len(verdicts) == 4


def test_a_monge_sequence_makes_the_sweep_optimal():
    passed = 0
    for seed in range(150):
        costs, random = small_costs(seed), np.random.default_rng(seed)
        workers, jobs = (
            pd.Series(1 + random.multinomial(20 - n, [1 / n] * n)) for n in costs.shape
        )
        found = allocate(workers, jobs, pd.DataFrame(costs))
        if np.isfinite(costs).all() and (best := found.optimum()).monge_sequence:
            assert best.ratio == 1
            passed += 1
    assert passed > 40
