import numpy as np
import pandas as pd
import pytest

from nodegeo import InputError, allocate
from tests.cases import COSTS, JOBS, SWEPT, WORKERS, random_case, slow_fluid

GROUPS = {"low": {"O1": 3, "O2": 1}, "high": {"O1": 1, "O2": 4}}
OWN_JOBS = {"low": {"D2": 2, "D3": 2}, "high": {"D1": 4, "D2": 1}}


@pytest.mark.parametrize("method", ["sweep", "expected", "cells"])
def test_groups_with_their_own_jobs_are_runs_of_their_own(method):
    hazard = {"low": 0.5, "high": {"power": 1}}
    found = allocate(GROUPS, OWN_JOBS, COSTS, method=method, hazard=hazard)
    for name, group in found.groups.items():
        alone = allocate(GROUPS[name], OWN_JOBS[name], COSTS, method=method, hazard=hazard[name])
        pd.testing.assert_frame_equal(group.flows, alone.flows)


def test_groups_that_share_the_jobs_are_in_one_race():
    hazard = {"high": 0.1, "low": 0.5}
    found = allocate(pd.DataFrame(GROUPS), JOBS, COSTS, method="expected", hazard=hazard)
    odds = np.exp(-np.vstack([0.5 * COSTS, 0.1 * COSTS]))
    flows = np.vstack([found.groups[name].matrix() for name in GROUPS])
    np.testing.assert_allclose(flows, slow_fluid([3, 1, 1, 4], [4, 3, 2], odds), atol=0.001)


def test_groups_with_their_own_jobs_draw_apart():
    workers, jobs, costs = random_case(0)
    twins = allocate({"a": workers, "b": workers}, {"a": jobs, "b": jobs}, costs, method="race")
    assert not twins.groups["a"].matrix().equals(twins.groups["b"].matrix())


def test_the_sweep_is_the_same_with_groups_that_share_the_jobs():
    assert allocate(GROUPS, JOBS, COSTS).matrix().to_numpy().tolist() == SWEPT


@pytest.mark.parametrize("method", ["sweep", "offers", "race"])
@pytest.mark.parametrize("sizes", [(1, 1), (9, 1), (2, 5, 3)])
def test_no_group_is_favoured_by_its_name_or_size(method, sizes):
    # Each origin has a job of its own at each cost, and one job too few.
    homes, each = 300, sum(sizes)
    costs = {(o, f"{o}/{n}"): 10.0 + n for o in range(homes) for n in range(each - 1)}
    workers = {f"g{n}": dict.fromkeys(range(homes), size) for n, size in enumerate(sizes)}
    found = allocate(workers, {work: 1 for _, work in costs}, costs, method=method, hazard=0.3)
    for group in found.groups.values():
        assert group.mean_cost == pytest.approx(found.mean_cost, abs=0.45)
        assert group.unmatched_workers.sum() / group.workers.sum() == pytest.approx(
            1 / each, abs=0.07
        )


def test_balancing_is_by_group_where_jobs_are():
    jobs = {"low": {"D1": 8}, "high": {"D2": 1}}
    found = allocate(GROUPS, jobs, COSTS, balance="jobs")
    assert found.jobs.to_dict() == {"D1": 4, "D2": 5}
    pooled = allocate(GROUPS, {"D1": 18}, COSTS, balance="workers")
    assert pooled.groups["low"].workers.to_dict() == {"O1": 6, "O2": 2}


def test_a_zone_has_the_reasons_of_all_its_groups():
    jobs = {"low": {"D1": 1}, "high": {"D3": 9}}
    found = allocate(GROUPS, jobs, COSTS, max_cost=8)
    assert found.unmatched_reasons["O1"] == "no jobs left; past max_cost"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"hazard": {"low": 1, "hihg": 1}},
            "names 'hihg', which is not a group. Did you mean 'high'",
        ),
        ({"hazard": {"low": 1}}, "none for the group high"),
        ({"hazard": {"low": 1, "high": -1}}, "`hazard` for 'high' is -1"),
        ({"workers": WORKERS, "jobs": OWN_JOBS}, "`workers` has none"),
        ({"jobs": {"low": JOBS, "hi": JOBS}}, "Only `jobs` has a group 'hi'. Did you mean 'high'"),
        ({"jobs": {"low": JOBS}}, "Only `workers` has a group 'high'"),
        ({"workers": {"low": {"O1": -1}}}, "`workers` in 'low' of O1 is -1"),
        ({"workers": {"low": WORKERS, "Low": WORKERS}}, "the same name"),
        ({"workers": {"rate": WORKERS}}, "Rename the group"),
        ({"jobs": {"low": JOBS, "high": {}}, "balance": "jobs"}, "0 jobs in the group 'high'"),
    ],
)
def test_a_wrong_group_is_explained(change, message):
    with pytest.raises(InputError, match=message):
        allocate(**{"workers": GROUPS, "jobs": JOBS, "costs": COSTS, **change})
