import numpy as np
import pandas as pd
import pytest

from nodegeo import InputError, allocate
from tests.cases import COSTS, JOBS, WORKERS, random_case


def test_the_toy_step_by_step():
    steps = list(allocate(WORKERS, JOBS, COSTS).trace())
    assert [(step.number, step.cost) for step in steps] == list(enumerate(range(4, 10), 1))
    assert all(step.mask.equals(COSTS.eq(step.cost)) for step in steps)
    assert [step.increment.to_numpy().sum() for step in steps] == [4, 0, 1, 2, 0, 2]
    assert steps[2].unmatched_workers.to_dict() == {"O1": 4, "O2": 0}
    assert steps[2].unfilled_jobs.to_dict() == {"D1": 0, "D2": 2, "D3": 2}


@pytest.mark.parametrize(("ties", "flows"), [("ordered", [1, 0]), ("shared", [0.5, 0.5])])
def test_one_worker_is_not_sent_to_two_tied_jobs(ties, flows):
    (step,) = allocate(
        {"O": 1}, {"A": 1, "B": 1}, {("O", "A"): 3, ("O", "B"): 3}, ties=ties
    ).trace()
    assert step.mask.all(axis=None)
    assert step.increment.loc["O"].tolist() == flows


@pytest.mark.parametrize("ties", ["ordered", "random", "shared"])
@pytest.mark.parametrize("band", [None, 7])
def test_each_step_is_the_sweep_run_that_far(ties, band):
    workers, jobs, costs = random_case(2)
    costs, options = costs.round(), {"ties": ties, "barred": [(0, 0), (3, 1)]}
    found = allocate(workers, jobs, costs, **options)
    so_far = opened = 0
    for step in found.trace(band):
        so_far, opened = so_far + step.increment, opened + step.mask.astype(int)
        stopped = allocate(workers, jobs, costs, max_cost=step.cost, **options)
        np.testing.assert_allclose(so_far, stopped.matrix())
        np.testing.assert_allclose(step.unmatched_workers, stopped.unmatched_workers, atol=1e-9)
        np.testing.assert_allclose(step.unfilled_jobs, stopped.unfilled_jobs, atol=1e-9)
        assert not step.increment[~step.mask].any(axis=None)
    pd.testing.assert_frame_equal(so_far, found.matrix())
    assert (opened.to_numpy().sum(), opened.max(axis=None)) == (costs.size - 2, 1)


def test_pull_moves_a_pair_to_another_step():
    first = next(allocate(WORKERS, JOBS, COSTS, pull={("O1", "D3"): -7}).trace())
    assert (first.cost, first.increment["D3"]["O1"]) == (2, 2)


def test_what_has_no_trace_says_so():
    assert list(allocate({}, {}, {}).trace()) == []
    with pytest.raises(InputError, match=r'Only the sweep .* "race"'):
        allocate(WORKERS, JOBS, COSTS, method="race").trace()
    with pytest.raises(InputError, match="`band` is 0"):
        allocate(WORKERS, JOBS, COSTS).trace(0)
    with pytest.raises(InputError, match="on the whole allocation"):
        allocate({"a": WORKERS, "b": WORKERS}, JOBS, COSTS).groups["a"].trace()
