import tracemalloc

import numpy as np
import pandas as pd
import pytest

from nodegeo import allocate
from nodegeo.allocation.solve import _derive_seed
from tests.cases import COSTS, JOBS, WORKERS, random_case


@pytest.mark.filterwarnings("ignore:All-NaN slice")
@pytest.mark.parametrize("method", ["race", "offers"])
@pytest.mark.parametrize(("draws", "unit"), [(2, 1), (20, 1), (41, 0.3)])
def test_means_and_ranges_are_those_of_the_draws_kept_whole(method, draws, unit):
    workers, jobs, costs = random_case(4, most=12)
    case, options = (workers * unit, jobs, costs), {"method": method, "max_cost": 11}
    found = allocate(*case, draws=draws, seed=7, **options)
    each = [allocate(*case, seed=_derive_seed(7, draw, 0), **options) for draw in range(draws)]

    def ends(values):
        return np.nanquantile(values, [0.05, 0.95], axis=0, method="inverted_cdf")

    flows = np.array([one.matrix() for one in each])
    np.testing.assert_allclose(found.matrix(), flows.mean(axis=0))
    on_pairs = ends(flows)[:, found.flows["origin"], found.flows["destination"]]
    np.testing.assert_array_equal(found.flows[["flow_p05", "flow_p95"]].T, on_pairs)
    np.testing.assert_allclose(found.mean_cost_range, ends([one.mean_cost for one in each]))

    def mean_cost(one, axis):
        return (one.matrix() * costs).sum(axis=axis) / one.matrix().sum(axis=axis)

    figures = {
        "mean_cost": [mean_cost(one, 1) for one in each],
        "mean_cost_in": [mean_cost(one, 0) for one in each],
        "closure_cost": [one.closure_costs for one in each],
        "unmatched_workers": [one.unmatched_workers for one in each],
        "unfilled_jobs": [one.unfilled_jobs for one in each],
    }
    for name, values in figures.items():
        table = (
            found.origin_ranges
            if f"{name}_p05" in found.origin_ranges
            else found.destination_ranges
        )
        np.testing.assert_allclose(table[[f"{name}_p05", f"{name}_p95"]].T, ends(values))
    for mean in (found.closure_costs, found.unmatched_workers, found.unfilled_jobs):
        np.testing.assert_allclose(mean, pd.DataFrame(figures[mean.name]).mean())
    assert ((found.unmatched_reasons != "") == (found.unmatched_workers > 0)).all()


def test_the_toy_mean():
    found = allocate(WORKERS, JOBS, COSTS, method="race", hazard=0.35, draws=4000)
    exact = [[1.638, 1.352, 1.010], [2.362, 1.648, 0.990]]
    np.testing.assert_allclose(found.matrix(), exact, atol=0.05)


def test_one_draw_has_no_range():
    found = allocate(WORKERS, JOBS, COSTS, method="race")
    assert list(found.flows) == ["origin", "destination", "flow", "cost"]
    assert found.origin_ranges is found.mean_cost_range is None


def test_each_group_has_its_ranges():
    groups = {"a": {"O1": 40}, "b": {"O2": 50}}
    found = allocate(groups, pd.Series(JOBS) * 10, COSTS, method="race", draws=30)
    assert pd.concat([g.flows for g in found.groups.values()], ignore_index=True).equals(
        found.flows
    )


def test_memory_does_not_grow_by_a_matrix_for_each_draw():
    workers, jobs, costs = random_case(0, 120, 120, most=200)
    peaks = []
    for draws in (2, 100, 300):
        tracemalloc.start()
        allocate(workers, jobs, costs, method="race", draws=draws)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / 200 < costs.to_numpy().nbytes / 4
