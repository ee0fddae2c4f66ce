import numpy as np
import pandas as pd
import pytest

from nodegeo import InputError, NodegeoWarning, allocate
from tests.cases import COSTS, JOBS, WORKERS


@pytest.mark.parametrize(
    "costs", [COSTS.iloc[::-1, ::-1], COSTS.stack().to_dict(), COSTS.stack(), COSTS.assign(D9=0)]
)
def test_costs_are_matched_by_id(costs):
    found = allocate(pd.Series(WORKERS)[::-1], JOBS, costs)
    assert found.matrix().to_numpy().tolist() == [[0, 2, 2], [4, 1, 0]]


@pytest.mark.parametrize(("on_island", "reason"), [(5, "no jobs left"), (50, "unreachable")])
def test_a_few_jobs_on_an_island_are_not_blamed_for_a_shortage(on_island, reason):
    costs = {("city", "city"): 1, ("rock", "city"): np.inf, ("city", "island"): np.inf}
    found = allocate({"city": 200, "rock": 1}, {"city": 100, "island": on_island}, costs)
    assert found.unmatched_reasons.to_dict() == {"city": reason, "rock": "unreachable"}
    assert found.unfilled_reasons["island"] == "unreachable"


@pytest.mark.parametrize("form", [list, set, pd.Series, dict.fromkeys, pd.MultiIndex.from_tuples])
def test_barred_pairs_in_any_collection_and_from_a_zone_named_like_a_total(form):
    costs = {("SoMa", "A"): 1, ("SoMa", "B"): 2}
    found = allocate({"SoMa": 1}, {"A": 1, "B": 1}, costs, barred=form([("SoMa", "A")]))
    assert found.flows["destination"].tolist() == ["B"]


def test_durations_are_taken_as_minutes():
    found = allocate(WORKERS, JOBS, COSTS * pd.Timedelta(minutes=1))
    assert found.closure_costs.tolist() == [4, 7, 9]


def test_the_callers_tables_are_left_alone():
    workers, costs = pd.Series(WORKERS, dtype=float), COSTS.astype(float)
    allocate(workers, JOBS, costs, barred=[("O1", "D1")], method="race")
    assert workers.to_dict() == WORKERS
    assert (costs == COSTS).all(axis=None)


@pytest.mark.parametrize("method", ["sweep", "race", "expected", "offers", "cells"])
def test_each_residual_has_its_reason(method):
    workers = dict.fromkeys(["near", "far", "banned", "island"], 1)
    costs = {("near", "D"): 10, ("far", "D"): 10.1, ("banned", "D"): 1, ("island", "D"): np.nan}
    options = {"max_cost": 10, "barred": [("banned", "D")], "method": method}
    for jobs in (1, 9):
        assert allocate(workers, {"D": jobs}, costs, **options).unmatched_reasons.to_dict() == {
            "near": "",
            "far": "past max_cost",
            "banned": "barred",
            "island": "unreachable",
        }


def test_unequal_totals_are_left_over_and_not_rescaled():
    found = allocate({"O1": 10, "O2": 5}, JOBS, COSTS)
    assert found.unmatched_workers.to_dict() == {"O1": 6, "O2": 0}
    assert found.unmatched_reasons["O1"] == "no jobs left"
    assert allocate({"O1": 1}, JOBS, COSTS).unfilled_reasons["D3"] == "no workers left"


@pytest.mark.parametrize(("side", "total"), [("jobs", 10), (True, 10), ("workers", 9)])
def test_balancing_scales_one_side(side, total):
    found = allocate({"O1": 3, "O2": 7}, JOBS, COSTS, balance=side)
    assert found.flows["flow"].sum() == pytest.approx(total)
    assert found.unmatched_workers.sum() == found.unfilled_jobs.sum() == 0
    assert found.jobs["D1"] == pytest.approx(4 * total / 9)


def test_an_id_with_no_pair_in_a_dict_is_unreachable():
    with pytest.warns(NodegeoWarning, match="no pair for B"):
        found = allocate({"A": 1, "B": 1}, {"D": 2}, {("A", "D"): 1})
    assert found.unmatched_reasons["B"] == "unreachable"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"workers": {"O1": -1}}, "`workers` of O1 is -1"),
        ({"jobs": {"D1": np.nan}}, "`jobs` of D1 is nan"),
        ({"workers": [4, 5]}, "Give a dict or Series"),
        ({"workers": pd.Series([1, 2], ["O1", "O1"])}, "O1 is there twice"),
        ({"costs": COSTS.T}, "no row for O1, O2"),
        ({"costs": -COSTS}, "from O1 to D1 is -5"),
        ({"costs": COSTS.to_numpy()}, "must be a DataFrame"),
        ({"method": "swep"}, "Did you mean 'sweep'"),
        ({"hazard": -1}, "`hazard` is -1. Give a number of 0 or more"),
        ({"hazard": np.nan}, "`hazard` is nan"),
        ({"max_cost": np.nan}, "`max_cost` is nan"),
        ({"seed": 0.5}, "Give a whole number"),
        ({"barred": [("O1", "D7")]}, 'no destination "D7"'),
        ({"barred": ["O1", "D1"]}, "Give a list of pairs"),
        ({"jobs": {"D1": 0}, "balance": "jobs"}, "cannot scale 0 jobs"),
    ],
)
def test_bad_input_is_explained(change, message):
    with pytest.raises(InputError, match=message):
        allocate(**{"workers": WORKERS, "jobs": JOBS, "costs": COSTS, **change})
