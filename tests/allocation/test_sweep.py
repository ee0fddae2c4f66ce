import numpy as np
import pandas as pd
import pytest

from nodegeo import allocate
from tests.cases import COSTS, JOBS, WORKERS


def total_cost(allocation):
    return (allocation.flows["flow"] * allocation.flows["cost"]).sum()


def test_the_toy_case():
    found = allocate(WORKERS, JOBS, COSTS)
    assert found.matrix().to_numpy().tolist() == [[0, 2, 2], [4, 1, 0]]
    assert list(found.flows.columns) == ["origin", "destination", "flow", "cost"]
    assert total_cost(found) == 54
    assert found.mean_cost == 6
    assert found.closure_costs.to_dict() == {"D1": 4, "D2": 7, "D3": 9}
    assert found.filled.all()


@pytest.mark.parametrize("costs", [[[1, 1.01], [1.01, 100]], [[1.01, 1], [100, 1.01]]])
def test_the_sweep_is_not_optimal_even_on_a_monge_array(costs):
    assert total_cost(allocate({0: 1, 1: 1}, {0: 1, 1: 1}, pd.DataFrame(costs))) == 101


def test_one_worker_tied_between_two_jobs_goes_once():
    found = allocate({"O": 1}, {"A": 1, "B": 1}, {("O", "A"): 3, ("O", "B"): 3})
    assert found.matrix().to_numpy().tolist() == [[1, 0]]
    assert found.filled.tolist() == [True, False]
    assert np.isnan(found.closure_costs["B"])


@pytest.mark.parametrize(
    ("ids", "first"), [(["10", "9"], "9"), ([10, 9], 9), (["10", "9", "x"], "10")]
)
def test_tied_ids_compare_as_numbers_only_where_all_are_whole(ids, first):
    found = allocate(dict.fromkeys(ids, 1), {"D": 1}, {(id_, "D"): 1 for id_ in ids})
    assert found.flows["origin"].tolist() == [first]


def test_rounding_error_makes_no_commute():
    costs = pd.DataFrame([[1, 90], [2, 90]], index=["A", "B"], columns=["near", "far"])
    found = allocate({"A": 0.1, "B": 0.2}, {"near": 0.3, "far": 5}, costs)
    assert set(found.flows["destination"]) == {"near"}
    assert found.unmatched_workers.sum() == 0


def test_ample_jobs_do_not_make_small_counts_look_like_rounding_error():
    found = allocate({"A": 1.001}, {"X": 1, "Y": 1e15}, {("A", "X"): 1, ("A", "Y"): 2})
    assert found.flows["flow"].tolist() == pytest.approx([1, 0.001])
