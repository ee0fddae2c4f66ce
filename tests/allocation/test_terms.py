"""Jobs passed, the own zone and the size of a destination; and the default hazard."""

import numpy as np
import pandas as pd
import pytest

import nodegeo
from nodegeo import InputError, NodegeoWarning, allocate
from nodegeo.config.hazard import DEFAULT_HAZARDS
from tests.cases import COSTS, JOBS, WORKERS, made_up_city, slow_fluid

EVERY = {"rate": 0.05, "power": 0.2, "jobs_passed": 0.3, "own_zone": 0.7, "job_size": 0.25}


def expected(*case, **options):
    return allocate(*case, method="expected", **options).matrix().to_numpy()


def slow_odds(workers, jobs, costs, rate, power, jobs_passed, own_zone, job_size):
    ahead = np.sign(costs[:, :, None] - costs[:, None, :])
    passed = ((ahead + 1) / 2 * jobs).sum(axis=2) / jobs.sum()
    summed = rate * costs + power * np.log(1 + costs) + jobs_passed * np.log(1 + 1000 * passed)
    summed -= own_zone * np.eye(len(costs))
    typical = np.exp((jobs * np.log(jobs)).sum() / jobs.sum())
    stretched = np.exp(-summed * (jobs / typical) ** -job_size)
    return stretched * (workers @ np.exp(-summed)) / (workers @ stretched)


@pytest.mark.parametrize("seed", range(3))
def test_flows_are_those_of_the_manuals_formula(seed):
    random = np.random.default_rng(seed)
    # Far enough apart that no job counts in part, but for those that tie.
    costs = 1.25 ** random.integers(0, 16, (7, 7))
    workers, jobs = random.integers(1, 300, (2, 7)).astype(float)
    found = expected(pd.Series(workers), pd.Series(jobs), pd.DataFrame(costs), hazard=EVERY)
    odds = slow_odds(workers, jobs, costs, **EVERY)
    np.testing.assert_allclose(found, slow_fluid(workers, jobs, odds), atol=0.05)


def test_the_own_zone_goes_by_id():
    costs = pd.DataFrame(5.0, index=["A", "B"], columns=["C", "B"])
    flows = allocate(
        {"A": 1, "B": 1}, {"C": 1e9, "B": 1e9}, costs, method="expected", hazard={"own_zone": 1}
    ).matrix()
    assert flows.loc["A", "B"] == pytest.approx(0.5)
    assert flows.loc["B", "B"] == pytest.approx(np.e / (1 + np.e))


def test_two_zones_that_only_share_an_id_are_not_one(town):
    town.street((0, 0), (3000, 0))
    town.zone("A", (0, 0), workers=10)
    town.zone("A", (3000, 0), jobs=1e9)
    town.zone("B", (3000, 0), jobs=1e9)
    zones = town.zones()
    homes, places = (
        nodegeo.read_zones(zones[:1], jobs=None),
        nodegeo.read_zones(zones[1:], workers=None),
    )
    costs = nodegeo.network_costs(nodegeo.combine_zones(homes, places), town.osm())
    assert expected(costs.workers, costs.jobs, costs, hazard={"own_zone": 3})[0] == pytest.approx(5)


def test_size_changes_from_how_far_a_destination_draws_but_not_how_many():
    workers, jobs, costs = made_up_city(0)
    plain, sized = (
        expected(workers, jobs * 1000, costs, hazard={"rate": 0.05, "job_size": size})
        for size in (0, 0.3)
    )
    np.testing.assert_allclose(sized.sum(axis=0), plain.sum(axis=0), rtol=0.1)
    longer = ((sized * costs).sum() / sized.sum(axis=0)) / (
        (plain * costs).sum() / plain.sum(axis=0)
    )
    assert longer[jobs.idxmin()] < 0.9 and longer[jobs.idxmax()] > 1.02


def test_flows_do_not_jump_when_two_costs_change_places():
    def flows(gap):
        costs = pd.DataFrame([[10 - gap, 10 + gap]], index=["O"], columns=["A", "B"])
        return expected({"O": 100}, {"A": 1e6, "B": 1e6}, costs, hazard={"jobs_passed": 1})

    assert abs(flows(1e-4) - flows(-1e-4)).max() < 0.1
    assert flows(1)[0, 0] == pytest.approx(100 * 751 / (751 + 251), abs=0.01)


def test_an_update_counts_the_jobs_that_are_taken_too():
    workers, jobs, costs = made_up_city(1, size=8)
    prior = {("z00", zone): jobs[zone] for zone in ("z01", "z02")}
    workers["z00"] = sum(prior.values())
    jobs[3:] *= 10**6
    fresh = expected(workers, jobs, costs, hazard=EVERY)[1:]
    updated = expected(workers, jobs, costs, hazard=EVERY, prior=prior)[1:]
    assert not updated[:, 1:3].any()
    np.testing.assert_allclose(updated[:, 3:], fresh[:, 3:], rtol=1e-3)


def test_the_race_has_the_same_terms():
    case = made_up_city(2, size=6, people=400_000)
    drawn = allocate(*case, method="race", hazard=EVERY).matrix().to_numpy()
    mean = expected(*case, hazard=EVERY)
    assert (abs(drawn - mean) < 5 * np.sqrt(mean)).all()


@pytest.mark.parametrize("method", ["race", "expected"])
@pytest.mark.parametrize(
    "hazard",
    [
        {"rate": 1e300, "job_size": 1},
        {"jobs_passed": 1e6, "own_zone": -1e6, "job_size": 1},
        {"bands": [[0, 0.1], [5, 0]], "own_zone": 1e6},
    ],
)
def test_any_terms_keep_the_totals(method, hazard):
    workers, jobs, costs = made_up_city(3, size=9, people=500)
    costs.iloc[0, 1:], costs.iloc[2, 2], costs.iloc[3, 4] = np.inf, 0, 1e200
    found = allocate(workers, jobs, costs, method=method, hazard=hazard)
    np.testing.assert_allclose(found.matrix().sum(axis=1) + found.unmatched_workers, workers)
    assert found.unmatched_workers[1:].sum() <= jobs["z00"] + 1e-6


@pytest.mark.parametrize(
    ("hazard", "message"),
    [
        ({"job_size": 2}, "`job_size` of 2. Give a number from 0 to 1"),
        ({"rate": 1, "jobs_passed": -1}, "`jobs_passed` of -1"),
        ({"rate": 1, "ownzone": 1}, "Did you mean 'own_zone'"),
        ({"own_zone": 1, "jobs_pased": 1}, "Did you mean 'jobs_passed'"),
    ],
)
def test_faulty_terms(hazard, message):
    with pytest.raises(InputError, match=message):
        expected(WORKERS, JOBS, COSTS, hazard=hazard)


def test_a_group_may_be_called_as_a_term_is():
    def flows(name):
        return expected({name: WORKERS, "b": WORKERS}, JOBS, COSTS, hazard={name: 0.3, "b": 0.1})

    np.testing.assert_allclose(flows("own_zone"), flows("z"))


@pytest.mark.parametrize("method", ["offers", "cells"])
def test_methods_of_acceptance_have_a_constant_default_and_no_terms(method):
    plain = allocate(WORKERS, JOBS, COSTS, method=method, hazard=0.07).flows
    assert allocate(WORKERS, JOBS, COSTS, method=method).flows.equals(plain)
    with pytest.warns(NodegeoWarning, match="`own_zone` in `hazard` has no effect"):
        found = allocate(WORKERS, JOBS, COSTS, method=method, hazard={"rate": 0.07, "own_zone": 1})
    assert found.flows.equals(plain)


@pytest.mark.parametrize("mode", DEFAULT_HAZARDS)
def test_each_mode_has_its_default_which_the_summary_and_the_manual_state(
    town, config, project, mode
):
    def run(**more):
        return town.run(network={"mode": mode}, allocation={"method": "expected", **more})

    result, hazard = run(), DEFAULT_HAZARDS[mode]
    assert result.summary["settings"]["allocation"]["hazard"] == hazard
    assert result.flows.equals(run(hazard=hazard).flows)
    assert not result.flows.equals(run(hazard=0.07).flows)
    row = " | ".join([f"`{mode}`", *map(str, hazard.values())])
    assert row in (project / "docs" / "hazards.md").read_text("utf-8")


@pytest.mark.parametrize("factor", [60, 1 / 60])
def test_a_bare_matrix_in_seconds_or_hours_brings_a_warning(factor, recwarn):
    workers, jobs, costs = made_up_city(0)
    expected(workers, jobs, costs)
    expected(workers, jobs, costs * factor, hazard=0.1)
    allocate(workers, jobs, costs * factor)
    assert not recwarn
    with pytest.warns(NodegeoWarning, match="default hazard is for minutes, but a typical cost"):
        expected(workers, jobs, costs * factor)
