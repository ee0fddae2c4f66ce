import numpy as np
import pandas as pd
import pytest

from nodegeo import InputError, NodegeoWarning, allocate
from nodegeo.allocation.methods import METHODS
from tests.cases import COSTS, JOBS, SWEPT, WORKERS, random_case, slow_sweep

GROWN = {"O1": 4, "O2": 7}, {"D1": 4, "D2": 3, "D3": 4}, COSTS


@pytest.mark.parametrize(
    ("damping", "flows"), [(0, [[0, 2, 2], [4, 1, 2]]), (1, [[0, 0, 4], [4, 3, 0]])]
)
def test_the_toy(damping, flows):
    matrix = allocate(*GROWN, prior=allocate(WORKERS, JOBS, COSTS), damping=damping).matrix()
    assert matrix.to_numpy().tolist() == flows
    assert (matrix.dtypes == np.int64).all()


@pytest.mark.parametrize("seed", range(60))
def test_against_the_rule_in_matrices(seed):
    random = np.random.default_rng(seed)
    workers, jobs, costs = random_case(seed)
    workers, jobs = (counts * (random.random(len(counts)) < 0.85) for counts in (workers, jobs))
    prior = pd.DataFrame(random.integers(0, 9, costs.shape) * (random.random(costs.shape) < 0.6))
    damping = random.choice([0, 0.25, 0.9])
    admitted = (costs.to_numpy() <= 25) | (jobs.to_numpy() == 0)
    admitted[0, 0] = False

    kept = prior.to_numpy() * (1 - damping) * admitted
    kept *= np.minimum(1, workers.to_numpy() / np.maximum(kept.sum(axis=1), 1e-30))[:, None]
    kept *= np.minimum(1, jobs.to_numpy() / np.maximum(kept.sum(axis=0), 1e-30))
    free = workers - kept.sum(axis=1), jobs - kept.sum(axis=0)
    expected = kept + slow_sweep(*free, np.where(admitted, costs, np.inf))

    found = allocate(
        workers, jobs, costs, max_cost=25, barred=[(0, 0)], prior=prior, damping=damping
    )
    np.testing.assert_allclose(found.matrix(), expected, atol=1e-9)
    assert found.flows["flow"].min() > 1e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("own_jobs", [False, True])
def test_every_method_keeps_the_totals_and_the_ends_of_damping(method, own_jobs):
    workers, jobs, costs = random_case(3)
    workers = pd.DataFrame({"a": workers, "b": workers[::-1].to_numpy()})
    jobs = pd.DataFrame({"a": jobs, "b": jobs + 3}) if own_jobs else jobs

    def run(counts, **more):
        return allocate(counts, jobs, costs, method=method, **more)

    prior = run(workers)
    for name in "ab":
        same = run(workers, prior=prior, seed=9).groups[name].matrix()
        np.testing.assert_allclose(same, prior.groups[name].matrix(), rtol=1e-9)
    assert run(workers + 2, prior=prior, damping=1).flows.equals(run(workers + 2).flows)
    half = run(workers + 2, prior=prior, damping=0.5)
    assert (half.matrix() >= prior.matrix() / 2 - 1e-9).all(axis=None)
    np.testing.assert_allclose(half.matrix().sum(axis=1) + half.unmatched_workers, half.workers)
    np.testing.assert_allclose(half.matrix().sum() + half.unfilled_jobs, half.jobs)


def test_a_prior_with_no_groups_is_shared_as_the_workers_are():
    workers = {"a": {"O1": 3, "O2": 5}, "b": {"O1": 1, "O2": 0}}
    found = allocate(workers, JOBS, COSTS, prior={("O1", "D1"): 4})
    assert found.groups["b"].flows["flow"].tolist() == [1]
    assert found.groups["a"].matrix().loc["O1"].tolist() == [3, 0, 0]


def test_a_file_with_other_zones_and_repeated_pairs(tmp_path):
    (tmp_path / "od.csv").write_text("Home;Work;Commuters\nO1;D1;1,5\nO1;D1;2,5\nO9;D1;1\n")
    with pytest.warns(NodegeoWarning) as caught:
        found = allocate(WORKERS, JOBS, COSTS, prior=tmp_path / "od.csv")
    assert found.matrix().to_numpy().tolist() == [[4, 0, 0], [0, 3, 2]]
    assert "1 commuter (20.0%) live or work outside the zones (O9)" in str(caught[0].message)
    assert "repeat a pair" in str(caught[1].message)
    with pytest.raises(InputError, match="no steps"):
        found.trace()


def test_faults():
    with pytest.raises(InputError, match="no flow is between zones of this run"):
        allocate(WORKERS, JOBS, COSTS, prior={("x", "y"): 1})
    with pytest.raises(InputError, match="cannot be negative"):
        allocate(WORKERS, JOBS, COSTS, prior={("O1", "D1"): -1})
    with pytest.warns(NodegeoWarning, match="no effect without `prior`"):
        assert allocate(WORKERS, JOBS, COSTS, damping=0.5).matrix().to_numpy().tolist() == SWEPT
