import numpy as np
import pytest

from nodegeo.analysis.changes import PairFigures, estimate_noise, rematch_workers, sum_gains


def side(flow, cost):
    return PairFigures(np.array(flow, float), np.array(cost, float), np.array(cost, float))


@pytest.mark.parametrize("seed", range(40))
def test_rematching_is_as_if_each_worker_were_lined_up(seed):
    random = np.random.default_rng(seed)
    home = np.repeat(np.arange(4), 5)
    flows = [random.multinomial(12, [0.2] * 5, 4).ravel() for _ in range(2)]
    before, after = (side(flow, random.random(20) * 9) for flow in flows)
    found = sum_gains(rematch_workers(home, before, after), home, 4, before, after, 0.5)
    for zone in range(4):
        own = home == zone
        stays = np.minimum(*flows)[own]
        old, new = (
            np.r_[np.repeat(s.cost[own], stays), np.sort(np.repeat(s.cost[own], f[own] - stays))]
            for s, f in zip((before, after), flows, strict=True)
        )
        expected = (
            (old - new > 0.5).sum(),
            (new - old > 0.5).sum(),
            (old - new).sum(),
            12 - stays.sum(),
        )
        names = "better_off", "worse_off", "cost_saved", "changed_job"
        assert [found[name][zone] for name in names] == pytest.approx(expected)


def test_a_worker_who_loses_their_job_saves_no_time():
    home, before, after = np.zeros(2, int), side([4, 6], [5, 30]), side([5, 0], [5, np.inf])
    found = sum_gains(rematch_workers(home, before, after), home, 1, before, after, 0)
    assert [found[name][0] for name in ("workers_compared", "cost_saved")] == [5, 25]


@pytest.mark.parametrize("draws", [1, 25])
def test_noise_covers_the_truth_nineteen_times_in_twenty(draws):
    random = np.random.default_rng(0)
    change = random.normal(3, 2, (20_000, draws)).mean(axis=1)
    spread = estimate_noise(change, random.normal(3, 2, (20_000, 10)), draws)
    assert (np.abs(change - 3) <= spread).mean() == pytest.approx(0.95, abs=0.015)
