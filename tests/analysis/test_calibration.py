"""Calibration recovers what the race was given, and says what it cannot reach."""

import re

import numpy as np
import pandas as pd
import pytest

from nodegeo import InputError, NodegeoWarning, allocate, fit_hazard
from nodegeo.analysis import estimation
from nodegeo.config.hazard import DEFAULT_HAZARDS
from tests.cases import COSTS, JOBS, WORKERS, cpc, long_table, made_up_city

CITY = made_up_city(0)
BASE = allocate(*CITY)
STARTS = [0, 3, 6, 9, 12, 16, 20, 25, 30, 40]


def drawn(hazard, city=CITY, seed=0):
    return allocate(*city, method="race", hazard=hazard, seed=seed)


def mean_by(hazard, city=CITY):
    return allocate(*city, method="expected", hazard=hazard).mean_cost


def lengths_of(allocation):
    flows = allocation.flows
    counts = np.histogram(flows["cost"], [*STARTS, np.inf], weights=flows["flow"])[0]
    return pd.Series(counts, STARTS)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    "hazard",
    [
        {"rate": 0.024, "power": 0.68},
        {"rate": 0.1, "power": 0},
        {"rate": 0.8, "power": 0},
        {"rate": 0, "power": 1.5},
        {"rate": 0, "power": 0},
        {"rate": 0.05, "power": 0.3, "own_zone": -0.8},
        {"rate": 0.04, "power": 0.3, "jobs_passed": 0.25, "own_zone": 0.6, "job_size": 0.2},
    ],
)
def test_known_terms_come_back_from_the_race_and_no_others(hazard, seed):
    found = fit_hazard(BASE, drawn(hazard, seed=seed))["hazard"]
    assert set(found) == set(hazard)
    assert found.pop("rate") == pytest.approx(hazard["rate"], rel=0.02, abs=0.003)
    assert found == pytest.approx({k: v for k, v in hazard.items() if k != "rate"}, abs=0.05)


def test_a_sample_of_some_origins_in_seconds_will_do():
    workers, jobs, minutes = CITY
    observed = drawn(0.1).matrix()[::2]
    observed[:] = np.random.default_rng(0).binomial(observed, 0.1)
    found = fit_hazard(allocate(workers, jobs, minutes * 60), observed, terms="rate")["hazard"]
    assert found == pytest.approx({"rate": 0.1 / 60, "power": 0}, rel=0.04)


def test_terms_that_are_not_named_stay_as_they_are_set():
    hazard = {"rate": 0.05, "power": 0.4, "own_zone": 1.0}
    start = allocate(*CITY, hazard=hazard | {"rate": 1})
    found = fit_hazard(start, drawn(hazard), terms=["rate"])["hazard"]
    assert found == hazard | {"rate": pytest.approx(0.05, rel=0.03)}


def test_the_other_settings_hold_while_fitting():
    rules = {"max_cost": 25, "origin_multiplier": dict.fromkeys(CITY[0].index[:20], 2)}
    rules |= {"pull": {("z01", "z02"): -20}}
    observed = allocate(*CITY, method="race", hazard=0.06, **rules)
    found = fit_hazard(allocate(*CITY, method="expected", **rules), observed)["hazard"]
    assert found == pytest.approx({"rate": 0.06, "power": 0}, abs=0.02)


def test_flows_between_districts_give_the_rate():
    district = pd.Series([f"d{number % 8}" for number in range(40)], CITY[2].index)
    observed = drawn(0.12).matrix().groupby(district).sum().T.groupby(district).sum().T
    found = fit_hazard(BASE, observed, districts=district, terms="rate")
    assert found["hazard"]["rate"] == pytest.approx(0.12, rel=0.05)


def test_an_origin_has_no_part_in_its_own_held_out_flows():
    city = made_up_city(1, size=5)
    observed = drawn(0.05, city).matrix()
    observed.iloc[0] = drawn(2, city).matrix().iloc[0]
    base, rows = allocate(*city), []
    for zone in observed.index:
        hazard = fit_hazard(base, long_table(observed.drop(zone)), terms="rate")["hazard"]
        rows.append(allocate(*city, method="expected", hazard=hazard).matrix().loc[zone])
    found = fit_hazard(base, observed, terms="rate")
    assert found["cpc_held_out"] == pytest.approx(
        cpc(np.array(rows), observed.to_numpy()), abs=2e-3
    )
    assert found["cpc_held_out"] < found["cpc"] - 0.005
    assert fit_hazard(base, observed[:1], terms="rate")["cpc_held_out"] is None


def test_the_fit_is_the_same_in_any_order_and_on_any_number_of_cores(monkeypatch):
    observed = drawn({"rate": 0.03, "own_zone": 1}).flows
    first = fit_hazard(BASE, observed)
    monkeypatch.setattr(estimation, "available_threads", lambda: 1)
    assert fit_hazard(allocate(*(each[::-1] for each in CITY)), observed[::-1]) == first


@pytest.fixture(params=["own jobs", "shared jobs"])
def grouped(request):
    workers, jobs, costs = made_up_city(2, size=25)
    both = {"low": jobs // 2, "high": jobs - jobs // 2} if request.param == "own jobs" else jobs
    return {"low": workers // 2, "high": workers - workers // 2}, both, costs


def test_each_group_gets_its_own_hazard(grouped):
    rates = {"low": 0.15, "high": 0.04}
    base, observed = allocate(*grouped), drawn(rates, grouped)
    means = {name: group.mean_cost for name, group in observed.groups.items()}
    lengths = pd.DataFrame({name: lengths_of(own) for name, own in observed.groups.items()})
    constant = allocate(*grouped, hazard=1)
    for found in (
        fit_hazard(base, observed),
        fit_hazard(constant, mean_cost=means),
        fit_hazard(constant, trip_lengths=lengths.rename_axis("from"), terms="rate"),
    ):
        assert {name: own["rate"] for name, own in found["hazard"].items()} == pytest.approx(
            rates, abs=0.006
        )
    with pytest.warns(NodegeoWarning, match="One hazard is fitted for all groups"):
        assert 0.04 < fit_hazard(base, observed.matrix(), terms="rate")["hazard"]["rate"] < 0.15


@pytest.mark.parametrize(
    ("means", "message"),
    [
        ({"low": 9, "hihg": 12}, "names 'hihg', which is not a group. Did you mean 'high'"),
        ({"low": 9}, "has none for the group high"),
        ({"low": 12, "high": 90}, "No hazard gives a mean cost of 90 in 'high'"),
    ],
)
def test_faulty_means_by_group(grouped, means, message):
    with pytest.raises(InputError, match=message):
        fit_hazard(allocate(*grouped), mean_cost=means)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.6, 0.9, 0.999])
def test_any_mean_between_the_sweeps_and_chance_is_met(share):
    mean = BASE.mean_cost + share * (mean_by(0) - BASE.mean_cost)
    assert mean_by(fit_hazard(BASE, mean_cost=mean)["hazard"]) == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize("mean", [0.5, 60])
def test_a_mean_out_of_reach_gets_the_range(mean):
    with pytest.raises(InputError, match=f"No hazard gives a mean cost of {mean}") as error:
        fit_hazard(BASE, mean_cost=mean)
    low, high = map(float, re.findall(r"(?:from|to) (\d+\.\d\d)", str(error.value)))
    assert (low, high) == pytest.approx((BASE.mean_cost, mean_by(0)), rel=0.01)
    assert mean_by(fit_hazard(BASE, mean_cost=low + 0.01)["hazard"]) == pytest.approx(low, abs=0.02)


def test_costs_that_no_hazard_can_change():
    with pytest.raises(InputError, match=r"from 6\.00, with the nearest jobs first, to 6\.00"):
        fit_hazard(allocate(WORKERS, JOBS, COSTS), mean_cost=7)
    assert fit_hazard(allocate(WORKERS, JOBS, COSTS), mean_cost=6)["mean_cost"] == pytest.approx(6)


def test_trip_lengths_give_back_the_curve():
    hazard = {"rate": 0.03, "power": 0.7}
    found = fit_hazard(BASE, trip_lengths=lengths_of(drawn(hazard)), terms=list(hazard))
    assert found["hazard"] == pytest.approx(hazard, rel=0.1)

    hazard |= {term: DEFAULT_HAZARDS["drive"][term] for term in ("own_zone", "job_size")}
    found = fit_hazard(BASE, trip_lengths=lengths_of(drawn(hazard)))
    assert found["hazard"] == pytest.approx(hazard, rel=0.1)
    assert found["trip_length_overlap"] > 0.99


def test_targets_out_of_reach_get_the_range():
    with pytest.raises(InputError, match=r"whose mean is at least 54\.00. On these costs a hazard"):
        fit_hazard(BASE, trip_lengths=[[0, 1], [60, 9]])
    with pytest.warns(NodegeoWarning, match=r"only \d+% of trips in the right band. On these"):
        fit_hazard(BASE, trip_lengths=[[0, 0], [10, 1], [12, 0]])
    far = allocate(*CITY[:2], 100 - CITY[2], method="race", hazard=0.3)
    with pytest.warns(
        NodegeoWarning, match="but the best fit has .* a hazard can give a mean from"
    ):
        fit_hazard(BASE, far, terms="rate")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give one of"),
        ({"mean_cost": 9, "observed": CITY[2]}, "give one of"),
        ({"mean_cost": 9, "trip_lengths": [[0, 1]]}, "Keep one"),
        ({"mean_cost": "long"}, "Give a number above 0"),
        ({"mean_cost": 9, "terms": ["power"]}, "one number can fit only the rate"),
        ({"observed": CITY[2], "terms": ["size"]}, "Use one of"),
        ({"observed": CITY[2] * 0}, "nothing to fit to"),
    ],
)
def test_faulty_targets(options, message):
    with pytest.raises(InputError, match=message):
        fit_hazard(BASE, **options)


def test_nobody_to_fit_for():
    with pytest.raises(InputError, match="no worker can reach a job"):
        fit_hazard(allocate(*CITY, max_cost=0.1), mean_cost=5)


def test_flows_that_the_totals_settle_fit_nothing():
    with pytest.raises(InputError, match="the totals alone settle the observed flows"):
        fit_hazard(BASE, {("all", "all"): 200_000}, districts=dict.fromkeys(CITY[2], "all"))


def test_bands_that_stop_short_say_nothing_of_longer_trips():
    bands = lengths_of(drawn(0.08))[:6].rename_axis("from").rename("trips").reset_index()
    found = fit_hazard(BASE, trip_lengths=bands.assign(to=STARTS[1:7]), terms="rate")
    assert found["hazard"]["rate"] == pytest.approx(0.08, rel=0.03)
