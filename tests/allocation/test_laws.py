import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nodegeo import allocate
from nodegeo.allocation.methods import METHODS

VARIANTS = [(method, "ordered") for method in METHODS]
VARIANTS += [("sweep", "random"), ("sweep", "shared"), ("offers", "random")]
WHOLE = [(m, ties) for m, ties in VARIANTS if m in ("sweep", "race", "offers") and ties != "shared"]

HAZARDS = st.sampled_from(
    [0, 0.1, 5, 1e6, 1e308, {"rate": 0.02, "power": 0.7}, {"bands": [[0, 0], [3, 2]]}, np.sqrt]
)


@st.composite
def cases(draw):
    shape = draw(st.integers(1, 6)), draw(st.integers(1, 6))
    count = draw(st.sampled_from([st.integers(0, 20), st.just(0.0) | st.floats(0.001, 20)]))
    sharing = draw(st.sampled_from(["no groups", "no groups", "pooled", "separate"]))
    workers, jobs = (
        pd.DataFrame(draw(arrays(float, (size, 3), elements=count)), columns=list("abc"))
        for size in shape
    )
    cost = st.integers(0, 4) | st.floats(0, 100) | st.just(np.inf)
    costs = pd.DataFrame(draw(arrays(float, shape, elements=cost)))
    origin, destination = (st.integers(0, size - 1) for size in shape)
    options = {
        "barred": draw(st.lists(st.tuples(origin, destination))),
        "max_cost": draw(st.none() | st.integers(0, 50)),
        "hazard": draw(HAZARDS) if sharing == "no groups" else {g: draw(HAZARDS) for g in "abc"},
        "pull": draw(st.dictionaries(st.tuples(origin, destination), st.integers(-9, 9))),
        "origin_multiplier": draw(st.dictionaries(origin, st.sampled_from([0, 0.5, 1e9]))),
        "destination_multiplier": draw(st.dictionaries(destination, st.sampled_from([0, 3]))),
        "seed": draw(st.integers(0, 99)),
        "max_steps": 60,
    }
    workers = workers["a"] if sharing == "no groups" else workers
    return workers, jobs if sharing == "separate" else jobs["a"], costs, options


def check_laws(found, admitted, *, own_jobs=True, one_market=True):
    flows, unmatched, unfilled = found.matrix(), found.unmatched_workers, found.unfilled_jobs
    assert (found.flows["flow"] > 0).all()
    assert min(unmatched.min(), unfilled.min()) >= 0
    np.testing.assert_allclose(flows.sum(axis=1) + unmatched, found.workers, rtol=0, atol=1e-9)
    if own_jobs:
        np.testing.assert_allclose(flows.sum(axis=0) + unfilled, found.jobs, rtol=0, atol=1e-9)
    assert not flows.to_numpy()[~admitted].any()
    assert ((found.unmatched_reasons != "") == (unmatched > 0)).all()
    assert ((found.unfilled_reasons != "") == (unfilled > 0)).all()
    if one_market:
        is_open = (admitted & np.outer(unmatched > 0, unfilled > 0)).any(axis=1)
        assert (is_open == (found.unmatched_reasons == "step limit")).all()
        assert not is_open.any() or len(found.matched_by_step) == 60


@pytest.mark.parametrize(("method", "ties"), VARIANTS)
@settings(max_examples=150)
@given(case=cases())
def test_the_laws(method, ties, case):
    workers, jobs, costs, options = case
    found = allocate(workers, jobs, costs, method=method, ties=ties, **options)
    admitted = costs.to_numpy() <= (100 if options["max_cost"] is None else options["max_cost"])
    for pair in options["barred"]:
        admitted[pair] = False

    separate = jobs.ndim == 2
    check_laws(found, admitted, one_market=not separate)
    np.testing.assert_allclose(found.workers, pd.DataFrame(workers).sum(axis=1))
    np.testing.assert_allclose(found.jobs, pd.DataFrame(jobs).sum(axis=1))
    assert list(found.groups) == (list(workers) if workers.ndim == 2 else [])
    for name, group in found.groups.items():
        check_laws(group, admitted, own_jobs=separate)
        assert group.workers.tolist() == workers[name].tolist()
    if found.groups:
        np.testing.assert_allclose(sum(g.matrix() for g in found.groups.values()), found.matrix())
    if (
        (method, ties) in WHOLE
        and (workers % 1 == 0).all(axis=None)
        and (jobs % 1 == 0).all(axis=None)
    ):
        assert all(each.flows["flow"].dtype == np.int64 for each in (found, *found.groups.values()))

    others = [pd.DataFrame(table).iloc[::-1, ::-1] for table in (workers, jobs, costs)]
    others = [new if old.ndim == 2 else new["a"] for new, old in zip(others, case, strict=False)]
    shuffled = allocate(*others, method=method, ties=ties, **options)
    pd.testing.assert_frame_equal(shuffled.flows, found.flows, check_exact=True)


@pytest.mark.parametrize(("method", "ties"), VARIANTS)
@pytest.mark.parametrize("seed", range(10))
def test_equal_totals_in_full_reach_leave_nothing(method, ties, seed):
    random = np.random.default_rng(seed)
    workers, jobs = (pd.Series(random.multinomial(500, [1 / n] * n)) for n in (12, 7))
    costs = pd.DataFrame(random.integers(0, 60, (12, 7)))
    found = allocate(workers, jobs, costs, method=method, ties=ties)
    assert (found.flows["flow"].dtype == np.int64) >= ((method, ties) in WHOLE)
    assert not found.unmatched_workers.any()
    assert not found.unfilled_jobs.any()
    rounding = {"rtol": 0, "atol": 0 if (method, ties) in WHOLE else 1e-9}
    np.testing.assert_allclose(found.matrix().sum(axis=1), workers, **rounding)
    np.testing.assert_allclose(found.matrix().sum(axis=0), jobs, **rounding)


@pytest.mark.parametrize(("method", "ties"), VARIANTS)
@pytest.mark.parametrize("draws", [1, 3])
@pytest.mark.parametrize(("workers", "jobs"), [({}, {}), ({"A": 0}, {"B": 3}), ({"A": 3}, {})])
def test_nothing_to_match(method, ties, draws, workers, jobs):
    found = allocate(workers, jobs, {("A", "B"): 1}, method=method, ties=ties, draws=draws)
    assert found.flows.empty
    assert found.unmatched_workers.to_dict() == workers
    assert found.unfilled_jobs.to_dict() == jobs
    assert found.optimum().matched == 0
