import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nodegeo import allocate
from nodegeo.allocation.methods import METHODS


@st.composite
def cases(draw):
    shape = draw(st.integers(1, 6)), draw(st.integers(1, 6))
    count = draw(st.sampled_from([st.integers(0, 20), st.just(0.0) | st.floats(0.001, 20)]))
    workers, jobs = (pd.Series(draw(arrays(float, size, elements=count))) for size in shape)
    cost = st.integers(0, 4) | st.floats(0, 100) | st.just(np.inf)
    costs = pd.DataFrame(draw(arrays(float, shape, elements=cost)))
    options = {
        "barred": draw(st.lists(st.tuples(*(st.integers(0, size - 1) for size in shape)))),
        "max_cost": draw(st.none() | st.integers(0, 50)),
        "hazard": draw(st.sampled_from([0, 0.1, 5, 1e6])),
        "seed": draw(st.integers(0, 99)),
    }
    return workers, jobs, costs, options


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=250)
@given(case=cases())
def test_the_laws(method, case):
    workers, jobs, costs, options = case
    found = allocate(workers, jobs, costs, method=method, **options)
    flows, unmatched, unfilled = found.matrix(), found.unmatched_workers, found.unfilled_jobs

    assert (found.flows["flow"] > 0).all()
    assert min(unmatched.min(), unfilled.min()) >= 0
    np.testing.assert_allclose(flows.sum(axis=1) + unmatched, workers, rtol=0, atol=1e-9)
    np.testing.assert_allclose(flows.sum(axis=0) + unfilled, jobs, rtol=0, atol=1e-9)

    limit = 100 if options["max_cost"] is None else options["max_cost"]
    admitted = costs.to_numpy() <= limit
    for pair in options["barred"]:
        admitted[pair] = False
    assert not flows.to_numpy()[~admitted].any()
    assert not (admitted & np.outer(unmatched > 0, unfilled > 0)).any()
    assert ((found.unmatched_reasons != "") == (unmatched > 0)).all()
    assert ((found.unfilled_reasons != "") == (unfilled > 0)).all()

    shuffled = allocate(workers[::-1], jobs[::-1], costs.iloc[::-1], method=method, **options)
    pd.testing.assert_frame_equal(shuffled.flows, found.flows, check_exact=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(10))
def test_whole_equal_totals_in_full_reach_give_whole_flows_and_leave_nothing(method, seed):
    random = np.random.default_rng(seed)
    workers, jobs = (pd.Series(random.multinomial(500, [1 / n] * n)) for n in (12, 7))
    found = allocate(workers, jobs, pd.DataFrame(random.random((12, 7)) * 60), method=method)
    assert found.flows["flow"].dtype == np.int64
    assert found.matrix().sum(axis=1).tolist() == workers.tolist()
    assert found.matrix().sum(axis=0).tolist() == jobs.tolist()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("workers", "jobs"), [({}, {}), ({"A": 0}, {"B": 3}), ({"A": 3}, {})])
def test_nothing_to_match(method, workers, jobs):
    found = allocate(workers, jobs, {("A", "B"): 1}, method=method)
    assert found.flows.empty
    assert found.unmatched_workers.to_dict() == workers
    assert found.unfilled_jobs.to_dict() == jobs
