"""The national hazard, which "auto" stands for where there are no observed flows."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import nodegeo
from nodegeo.allocation.national import odds

pytestmark = pytest.mark.filterwarnings("error")


def make_city(seed=0, size=24):
    """Return workers, jobs with the same total, and minutes. Both gather towards the centre."""
    random = np.random.default_rng(seed)
    places = random.normal(size=(size, 2)) * random.uniform(2, 9, (size, 1))
    minutes = np.linalg.norm(places[:, None] - places, axis=2) * 1.3
    np.fill_diagonal(minutes, np.sort(minutes)[:, 1] / 2)
    ids = [f"z{number:02}" for number in range(size)]
    workers = pd.Series(random.lognormal(6.5, 0.4, size), ids)
    jobs = pd.Series(random.lognormal(0, 0.9, size) / (3 + np.hypot(*places.T)), ids)
    return workers, jobs * workers.sum() / jobs.sum(), pd.DataFrame(minutes, ids, ids)


def allocate(workers, jobs, costs, **options):
    options = {"method": "expected", "hazard": "auto"} | options
    return nodegeo.allocate(workers, jobs, costs, **options)


def forecast(*city, **options):
    return allocate(*city, **options).matrix()


def share_moved(flows, others):
    return abs(flows - others).sum(axis=None) / flows.sum(axis=None) / 2


def mean_cost(flows, costs):
    return (flows * costs).sum(axis=None) / flows.sum(axis=None)


@pytest.mark.parametrize("unit", [2, 60, 0.75, 1e-4])
def test_the_level_and_unit_of_costs_do_not_matter(unit):
    workers, jobs, costs = make_city()
    flows = forecast(workers, jobs, costs)
    assert share_moved(flows, forecast(workers, jobs, costs * unit)) < 1e-6
    blind = np.outer(workers, jobs)
    assert 0.5 < mean_cost(flows, costs) / np.average(costs, weights=blind) < 0.95


def test_the_flows_are_those_of_furness_balancing_to_which_it_was_fitted():

    workers, jobs, costs = make_city()
    result = allocate(workers, jobs, costs)
    (problem,) = result.basis.problems
    (national,) = problem.groups[0].hazard.odds
    zones, hazard = np.arange(len(costs)), np.zeros(costs.shape)
    national.add_to(hazard, odds.GroupPairs(zones, zones, workers, jobs, zones, costs.to_numpy))
    balanced = np.exp(-hazard)
    for _ in range(200):
        balanced *= (workers.to_numpy() / balanced.sum(axis=1))[:, None]
        balanced *= jobs.to_numpy() / balanced.sum(axis=0)
    assert share_moved(result.matrix(), balanced) < 1e-3


def test_h_rises_with_cost_whatever_the_weights():
    random, costs = np.random.default_rng(0), np.r_[-9, -0.1, 0, np.geomspace(1e-3, 1e3, 40)]
    figures, spacings = random.normal(0, 2, (2, 6, len(odds.FIGURES))), random.random((2, 6))
    own = np.array([0, 1, 2, -1, -1, 3])
    hazards = [
        odds.sum_curves(odds.trace_curves(np.full((6, 6), cost), *spacings, own), *figures, own)
        for cost in costs
    ]
    assert (np.diff(hazards, axis=0) > 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_raising_the_cost_of_a_pair_lowers_its_flow(seed):
    """In separate runs, each of which measures the city anew."""
    workers, jobs, costs = make_city(seed, size=10 + 4 * seed)
    jobs *= (1, 1.4, 0.7)[seed % 3]
    flows, random = forecast(workers, jobs, costs), np.random.default_rng(seed)
    for origin in random.choice(len(costs), 3, replace=False):
        by_cost = np.argsort(costs.iloc[origin].to_numpy())
        for destination in (origin, by_cost[1], random.choice(by_cost), jobs.argmax()):
            raised = costs.copy()
            raised.iloc[origin, destination] *= random.choice([1.05, 1.5, 4])
            after = forecast(workers, jobs, raised)
            assert after.iloc[origin, destination] < flows.iloc[origin, destination]


def test_jobs_to_spare_are_left_far_from_the_workers():
    costs = pd.DataFrame([[5.0, 60.0]], ["home"], ["near", "far"])
    flows = forecast({"home": 100}, {"near": 100, "far": 100}, costs)
    assert flows.loc["home", "near"] > 80
    flows = forecast({"near": 100, "far": 100}, {"home": 100}, costs.T)
    assert flows.loc["near", "home"] > 80


def test_a_diagonal_of_zero_changes_little_and_an_infinite_one_is_kept_to():
    workers, jobs, costs = make_city()
    flows, is_own = forecast(workers, jobs, costs), np.eye(len(costs), dtype=bool)
    assert 0 < share_moved(flows, forecast(workers, jobs, costs.mask(is_own, 0))) < 0.03
    barred = forecast(workers, jobs, costs.mask(is_own, np.inf))
    assert np.trace(barred) == 0
    np.testing.assert_allclose(barred.sum(axis=1), workers)


@pytest.mark.parametrize("apart", [np.inf, 600.0])
def test_cities_far_apart_keep_their_own_commuters(apart):
    workers, jobs, costs = make_city()
    ids = [f"{city}{zone}" for city in "abc" for zone in costs]
    is_one = np.kron(np.eye(3), np.ones(costs.shape)) > 0
    every = pd.DataFrame(np.where(is_one, np.tile(costs, (3, 3)), apart), ids, ids)
    counts = (pd.Series(np.tile(each * 10, 3), ids) for each in (workers, jobs))
    flows = forecast(*counts, every).to_numpy()
    assert flows[is_one].sum() == pytest.approx(30 * workers.sum(), rel=0.01)


def test_homes_and_workplaces_may_be_different_zones_and_some_empty():
    workers, jobs, costs = make_city()
    workers.iloc[3], costs.iloc[5] = 0, np.inf
    flows = forecast(workers[:16], jobs[10:], costs.iloc[:16, 10:], balance="jobs")
    np.testing.assert_allclose(flows.sum(axis=1), workers[:16].mask(workers.index[:16] == "z05", 0))


@pytest.mark.parametrize("cost", [0.0, 7.0])
@pytest.mark.parametrize("size", [1, 3])
def test_costs_that_tell_nothing_give_even_flows(size, cost):
    homes, places = list("abc"[:size]), list("xyz"[:size])
    costs = pd.DataFrame(cost, homes, places)
    flows = forecast(dict.fromkeys(homes, 9), dict.fromkeys(places, 9), costs)
    np.testing.assert_allclose(flows, 9 / size)


def test_groups_that_share_jobs_add_up_to_the_flows_of_all():
    workers, jobs, costs = make_city()
    low = workers * np.linspace(0, 1, len(workers))
    groups = pd.DataFrame({"low": low, "high": workers - low})
    assert share_moved(forecast(workers, jobs, costs), forecast(groups, jobs, costs)) < 1e-3


def test_groups_with_their_own_jobs_fill_those():
    workers, jobs, costs = make_city()
    high = jobs.where(np.arange(len(jobs)) % 2 == 0, 0) / 2
    own = pd.DataFrame({"low": jobs - high, "high": high})
    groups = pd.DataFrame(np.outer(workers, own.sum() / jobs.sum()), workers.index, own.columns)
    result = allocate(groups, own, costs)
    np.testing.assert_allclose(result.groups["high"].matrix().sum(), high, atol=1e-6)


def test_the_race_draws_around_the_expected_flows():
    workers, jobs, costs = make_city(size=10)
    workers, jobs = workers.round() * 5, jobs.round() * 5
    drawn = forecast(workers, jobs, costs, method="race", draws=4)
    assert share_moved(forecast(workers, jobs, costs), drawn) < 0.02


def test_multipliers_pull_and_limits_still_act():
    workers, jobs, costs = city = make_city()
    flows = forecast(*city)
    steeper = forecast(*city, origin_multiplier=dict.fromkeys(workers.index, 2))
    assert mean_cost(steeper, costs) < 0.95 * mean_cost(flows, costs)
    pulled = forecast(*city, pull=[("z00", "z01", -100)])
    assert pulled.loc["z00", "z01"] > 2 * flows.loc["z00", "z01"]
    assert forecast(workers, jobs, costs, max_cost=15)[costs > 15].sum(axis=None) == 0


def test_an_update_of_its_own_flows_and_a_pickle_keep_them():
    city = make_city()
    first = allocate(*city)
    assert share_moved(first.matrix(), forecast(*city, prior=first, damping=0.5)) < 1e-3
    assert pickle.loads(pickle.dumps(first)).matrix().equals(first.matrix())


def test_a_region_far_larger_than_any_fitted_to_is_warned_of():
    workers, jobs, costs = make_city()
    with pytest.warns(nodegeo.NodegeoWarning, match="national hazard was fitted to counties"):
        forecast(workers * 100, jobs * 100, costs)


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """A comparison on own costs, with zones that have no shapes, and those costs."""
    folder, (workers, jobs, costs) = tmp_path_factory.mktemp("national"), make_city()
    pd.DataFrame({"workers": workers, "jobs": jobs}).to_csv(folder / "zones.csv", index_label="id")
    dearer = costs.copy()
    dearer.loc["z00", "z01"] *= 1.5
    twin = [*costs, "z02"]
    grown = costs.loc[twin, twin].set_axis([*costs, "new"]).set_axis([*costs, "new"], axis=1)
    for name, table in {"base": costs, "slow": costs * 2, "dearer": dearer, "grown": grown}.items():
        table.to_csv(folder / f"{name}.csv")
    site = {"id": "new", "x": 0, "y": 0, "workers": workers["z02"], "jobs": workers["z02"]}
    config = {
        "zones": {"file": folder / "zones.csv", "id": "id"},
        "costs": {"file": folder / "base.csv", "unit": "minutes"},
        "allocation": {"method": "expected", "hazard": "auto"},
        "output": {"optimum": False},
        "scenario": [
            {"name": "same"},
            {"name": "slow", "costs": folder / "slow.csv"},
            {"name": "dearer", "costs": folder / "dearer.csv"},
            {"name": "centre", "jobs": [{"zone": jobs.idxmin(), "move": 4000}]},
            {"name": "grown", "costs": folder / "grown.csv", "new_zones": [site]},
        ],
    }
    with warnings.catch_warnings(action="ignore", category=nodegeo.NodegeoWarning):
        found = nodegeo.compare(config)
    after = {name: each.allocation.matrix() for name, each in found.scenarios.items()}
    return found.base, found.base.allocation.matrix(), after


def test_a_run_is_as_the_bare_call_and_says_which_hazard_it_had(compared):
    result, base, after = compared
    assert result.summary["auto_hazard"] == {"source": "national"}
    assert share_moved(base, forecast(*make_city())) < 1e-9
    assert after["same"].equals(base)


def test_a_scenario_keeps_the_bases_scale_so_that_costs_move_people(compared):
    (_, base, after), costs = compared, make_city()[2]
    assert mean_cost(after["slow"], costs) < 0.97 * mean_cost(base, costs)
    assert after["dearer"].loc["z00", "z01"] < 0.9 * base.loc["z00", "z01"]
    assert share_moved(base, after["dearer"]) < 0.005


def test_a_zone_that_grows_into_a_centre_draws_from_further(compared):
    (_, base, after), (_, jobs, costs) = compared, make_city()
    zone = jobs.idxmin()
    assert after["centre"][zone].sum() == pytest.approx(jobs[zone] + 4000)
    means = [mean_cost(flows[zone], costs[zone]) for flows in (base, after["centre"])]
    assert means[1] > means[0]


def test_a_new_zone_commutes_like_its_neighbour(compared):
    _, base, after = compared
    new, old = (after["grown"].loc[zone, base.columns] for zone in ("new", "z02"))
    assert share_moved(old / old.sum(), new / new.sum()) < 0.15
    assert share_moved(base, after["grown"].loc[base.index, base.columns]) < 0.05


@pytest.mark.parametrize(("mode", "source"), [("drive", "national"), ("bike", "default")])
def test_on_streets_it_is_for_driving_and_knows_the_kilometres(town, mode, source):
    town.street(*((1500 * number, 0) for number in range(5)), maxspeed="50", highway="tertiary")
    for number in range(5):
        town.zone(f"z{number}", (1500 * number, 0), 100 + 50 * number, 300 - 50 * number)
    costs = nodegeo.network_costs(town.zones(), nodegeo.read_network(town.osm(), mode=mode))
    placed = allocate(costs.workers, costs.jobs, costs)
    assert placed.basis.forecast["auto_hazard"]["source"] == source
    bare = forecast(costs.workers, costs.jobs, costs.matrix())
    assert share_moved(bare, placed.matrix()) > 1e-3
