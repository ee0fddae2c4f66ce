import numpy as np
import pandas as pd
import pytest

from nodegeo import allocate
from tests.cases import COSTS, JOBS, SWEPT, WORKERS, random_case, slow_fluid

TIED = {"A": 6, "B": 2}, {"D": 4}, {("A", "D"): 5, ("B", "D"): 5}


def test_origins_with_6_and_2_workers_share_4_jobs_as_3_and_1():
    assert allocate(*TIED, ties="shared").matrix()["D"].tolist() == [3, 1]
    assert allocate(*TIED).matrix()["D"].tolist() == [4, 0]


def test_random_ties_are_fair_and_repeat_by_seed():
    firsts = [
        allocate(*TIED, ties="random", seed=seed % 20).matrix()["D"]["A"] for seed in range(40)
    ]
    assert set(firsts) == {2, 4}
    assert firsts[:20] == firsts[20:]
    mean = allocate(*TIED, ties="random", draws=1000).matrix()["D"]
    assert mean.tolist() == pytest.approx([3, 1], abs=0.12)


@pytest.mark.parametrize("ties", ["random", "shared"])
def test_with_no_ties_the_rule_does_not_matter(ties):
    assert allocate(WORKERS, JOBS, COSTS, ties=ties).matrix().to_numpy().tolist() == SWEPT


@pytest.mark.parametrize("seed", range(8))
def test_shared_pairs_take_flow_at_the_rate_workers_times_jobs(seed):
    workers, jobs, costs = random_case(seed)
    tied = costs < (5, 12)[seed % 2]
    found = allocate(workers, jobs, pd.DataFrame(np.where(tied, 1, np.inf)), ties="shared")
    np.testing.assert_allclose(
        found.matrix(), slow_fluid(workers, jobs, tied.values * 1.0), atol=0.01
    )


def test_a_steep_expected_shares_its_ties_in_the_same_way():
    workers, jobs, costs = random_case(0, 15, 12)
    shared = allocate(workers, jobs, costs // 5, ties="shared").matrix()
    steep = allocate(workers, jobs, costs // 5, method="expected", hazard=1e6).matrix()
    np.testing.assert_allclose(shared, steep, atol=0.01)
