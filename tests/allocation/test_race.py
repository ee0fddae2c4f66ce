from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

from nodegeo import allocate
from nodegeo._utils.progress import no_progress
from nodegeo.allocation.race.solver import solve_race
from nodegeo.routing.skims import MatrixSkims
from tests.cases import COSTS, JOBS, WORKERS, problem

TOY = np.array([4.0, 5.0]), np.array([4.0, 3.0, 2.0]), COSTS.to_numpy(dtype=float)
TOY_MEAN = [[1.638, 1.352, 1.010], [2.362, 1.648, 0.990]]


def draws(workers, jobs, costs, rate, count):
    for seed in range(count):
        found = solve_race(problem(workers, jobs, MatrixSkims(costs), rate, seed=seed), no_progress)
        flows = np.zeros(costs.shape)
        flows[found.origin, found.destination] = found.flow
        yield flows


def exact_chances(workers, jobs, costs, rate):
    """Follow every order of matches, and return the chance of each final table."""
    states, finals = {(0,) * costs.size: 1.0}, defaultdict(float)
    while states:
        following = defaultdict(float)
        for state, chance in states.items():
            flows = np.reshape(state, costs.shape)
            odds = np.outer(workers - flows.sum(1), jobs - flows.sum(0)) * np.exp(-rate * costs)
            if not odds.any():
                finals[state] += chance
            for pair in np.flatnonzero(odds):
                after = (*state[:pair], state[pair] + 1, *state[pair + 1 :])
                following[after] += chance * odds.flat[pair] / odds.sum()
        states = following
    return finals


def test_the_toy_mean():
    chances = exact_chances(*TOY, 0.35)
    exact = sum(np.reshape(table, (2, 3)) * chance for table, chance in chances.items())
    np.testing.assert_allclose(exact, TOY_MEAN, atol=0.0005)
    # A cell's standard deviation is under 0.8, so this allows four standard errors.
    drawn = np.mean(list(draws(*TOY, 0.35, 20_000)), axis=0)
    np.testing.assert_allclose(drawn, TOY_MEAN, atol=0.023)


@pytest.mark.parametrize("padding", [0, 200], ids=["fresh tables", "stale tables"])
def test_whole_tables_are_drawn_with_their_exact_chances(padding):
    workers, jobs = np.array([2.0, 2.0, 1.0]), np.array([1.0, 2.0, 3.0])
    costs = np.array([[1, 3, np.inf], [2, 0, 4], [1, 1, 2]])
    chances = exact_chances(workers, jobs, costs, 0.4)
    # Jobs that nobody can reach change no chance, but make the tables be rebuilt less often.
    padded = np.r_[jobs, np.ones(padding)], np.c_[costs, np.full((3, padding), np.inf)]
    seen = Counter(tuple(flows[:, :3].ravel()) for flows in draws(workers, *padded, 0.4, 8000))
    assert set(seen) <= set(chances)
    expected = [8000 * chance for chance in chances.values()]
    assert chisquare([seen[table] for table in chances], expected).pvalue > 0.001


def test_with_jobs_to_spare_it_is_origin_constrained_gravity():
    jobs = {name: count * 10**9 for name, count in JOBS.items()}
    flows = allocate({"O1": 10**6}, jobs, COSTS, method="race", hazard=0.35).matrix()
    np.testing.assert_allclose(flows.loc["O1"] / 10**6, [0.669, 0.249, 0.082], atol=0.002)


@pytest.mark.parametrize("rate", [20, 1e4, 1e100, 1e308])
def test_a_steep_hazard_gives_the_sweep(rate):
    for seed in range(10):
        found = allocate(WORKERS, JOBS, COSTS, method="race", hazard=rate, seed=seed)
        assert found.matrix().to_numpy().tolist() == [[0, 2, 2], [4, 1, 0]]


def test_a_steep_hazard_gives_the_sweep_on_a_larger_case():
    random = np.random.default_rng(1)
    costs = pd.DataFrame(random.permutation(60 * 80).reshape(60, 80))
    workers, jobs = (pd.Series(random.integers(0, 50, count)) for count in costs.shape)
    found = allocate(workers, jobs, costs, method="race", hazard=60)
    pd.testing.assert_frame_equal(found.flows, allocate(workers, jobs, costs).flows)


def test_a_steep_hazard_shares_a_tie_by_size():
    costs = {("A", "D"): 50, ("B", "D"): 50}
    found = allocate({"A": 60_000, "B": 20_000}, {"D": 40_000}, costs, method="race", hazard=1e200)
    assert found.flows["flow"].tolist() == pytest.approx([30_000, 10_000], abs=300)


def test_the_seed_matters():
    flows = [allocate(WORKERS, JOBS, COSTS, method="race", seed=seed).flows for seed in range(9)]
    assert len({table.to_csv() for table in flows}) > 2
