"""A run that lists only its largest flows must agree in all else with one that lists them all."""

import json

import numpy as np
import pandas as pd
import pytest

import nodegeo
from nodegeo import InputError, NodegeoWarning, allocate
from nodegeo.allocation import listing
from nodegeo.api import distribution
from nodegeo.config.limits import Listing
from nodegeo.model import path
from tests.cases import COSTS, JOBS, WORKERS, long_table, made_up_city

pytestmark = pytest.mark.filterwarnings("ignore::nodegeo.NodegeoWarning")

PAIR = ["origin", "destination"]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(listing, "_PAIRS_PER_PIECE", 50)


def case(groups):
    workers, jobs, costs = made_up_city(1, size=14, people=3000)
    workers["z03"] = jobs["z05"] = 0
    low = workers // 3 * (np.arange(len(workers)) % 4 > 0)
    by_group = {"low": low, "high": workers - low}
    own_jobs = {"low": jobs // 4, "high": jobs - jobs // 4}
    return by_group if groups else workers, own_jobs if groups == "own jobs" else jobs, costs


@pytest.mark.parametrize("groups", [None, "shared jobs", "own jobs"])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "expected"},
        {"method": "expected", "max_cost": 18},
        {"method": "expected", "prior": {("z01", "z02"): 9, ("z13", "z00"): 0.001}},
        {"method": "cells"},
        {"method": "race", "draws": 3},
        {"method": "sweep"},
    ],
)
def test_the_largest_are_listed_and_the_figures_are_of_all(groups, options):
    whole = allocate(*case(groups), **options)
    with pytest.warns(NodegeoWarning, match=f"leave out {len(whole.flows) - 11} pairs"):
        cut = allocate(*case(groups), **options, limits={"max_flows": 11})
    largest = whole.flows.sort_values("flow", ascending=False, kind="stable")[:11].sort_index()
    assert whole.flows_left_out is None
    for name, own in {None: whole, **whole.groups}.items():
        short = cut.groups[name] if name else cut
        listed = own.flows.merge(largest[PAIR])
        pd.testing.assert_frame_equal(short.flows, listed)
        pd.testing.assert_frame_equal(short.matrix(), own.matrix())
        pd.testing.assert_series_equal(short.closure_costs, own.closure_costs)
        assert short.mean_cost == pytest.approx(own.mean_cost, rel=1e-12)
        assert repr(short) == repr(own)
        total = own.flows["flow"].sum()
        rest = total - listed["flow"].sum()
        assert short.flows_left_out == pytest.approx(
            {"pairs": len(own.flows) - len(listed), "commuters": rest, "share": rest / total}
        )
    assert cut.optimum().ratio == pytest.approx(whole.optimum().ratio)


def test_groups_on_the_same_pairs_count_once():
    workers = {"low": WORKERS, "high": WORKERS}
    found = allocate(workers, JOBS, COSTS, method="expected", limits={"max_flows": 6})
    assert found.flows_left_out is None
    pd.testing.assert_frame_equal(
        found.flows, allocate(workers, JOBS, COSTS, method="expected").flows
    )


@pytest.mark.parametrize(
    ("most", "setting", "listed"), [(6, "auto", 6), (5, "auto", 2), (5, "All", 6), (5, 4, 4)]
)
def test_the_setting(monkeypatch, most, setting, listed):
    monkeypatch.setattr(distribution, "FOR_MEMORY", Listing(most, 2))
    found = allocate(WORKERS, JOBS, COSTS, method="expected", limits={"max_flows": setting})
    assert len(found.flows) == listed


@pytest.mark.parametrize("setting", [0, -1, 2.5, "many", True])
def test_a_faulty_setting(setting):
    with pytest.raises(InputError, match=r'max_flows.*whole number from 1, "all" or "auto"'):
        allocate(WORKERS, JOBS, COSTS, limits={"max_flows": setting})


def test_a_fit_a_calibration_and_a_trace_count_every_flow():
    city = case(None)
    observed = long_table(allocate(*city, method="race", hazard=0.1).matrix())
    whole, cut = (allocate(*city, method="expected", limits={"max_flows": n}) for n in ("all", 9))
    for key in ("cpc", "mean_cost"):
        fits = [nodegeo.measure_fit(each, observed, baselines=False) for each in (whole, cut)]
        assert fits[1].summary[key] == pytest.approx(fits[0].summary[key])
    rates = [nodegeo.fit_hazard(each, mean_cost=12) for each in (whole, cut)]
    assert rates[1] == rates[0]
    swept = allocate(WORKERS, JOBS, COSTS, limits={"max_flows": 1})
    assert sum(step.increment.sum(axis=None) for step in swept.trace()) == 9


@pytest.mark.parametrize("groups", [None, "shared jobs", "own jobs"])
def test_a_prior_has_every_flow(groups):
    city = case(groups)
    priors = (allocate(*city, method="expected", limits={"max_flows": n}) for n in ("all", 2))
    whole, cut = (allocate(*city, prior=prior, damping=0.3) for prior in priors)
    for one, other in zip(
        (whole, *whole.groups.values()), (cut, *cut.groups.values()), strict=True
    ):
        pd.testing.assert_frame_equal(one.flows, other.flows)


@pytest.fixture
def street(town):
    town.street((0, 0), (3000, 0))
    for number in range(6):
        town.zone(
            f"Z{number}", (500 * number + 100, 0), workers=10 + 7 * number, jobs=50 - 9 * number
        )
    return town


def test_a_run_loads_every_flow_and_says_what_its_files_lack(street, tmp_path):
    whole, cut = (
        street.run(allocation={"method": "expected"}, limits={"max_flows": n}) for n in ("all", 5)
    )
    for layer in ("zones", "streets"):
        tables = [getattr(each, layer).drop(columns="geometry") for each in (cut, whole)]
        pd.testing.assert_frame_equal(*tables)
    folder = cut.save(tmp_path / "cut")
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    for key in ("matched", "mean_cost", "within_zone_share"):
        assert summary[key] == pytest.approx(whole.summary[key])
    listed, left_out = pd.read_csv(folder / "flows.csv")["flow"], summary["flows_left_out"]
    assert (len(listed), left_out["pairs"]) == (5, 31)
    assert listed.sum() + left_out["commuters"] == pytest.approx(summary["matched"])
    share = f"{left_out['share']:.1%}"
    assert sum(f"{share} of all" in warning for warning in summary["warnings"]) == 1
    for page in ("report.html", "map.html"):
        assert "31 pairs of zones" in (folder / page).read_text("utf-8")
    medians = [
        each.charts()["trip_lengths"].axes[0].lines[0].get_xdata()[0] for each in (cut, whole)
    ]
    assert medians[0] == pytest.approx(medians[1], rel=3e-4)
    assert len(street.run(**summary["settings"]).flows) == 5


@pytest.mark.parametrize("method", ["expected", "race"])
def test_each_groups_loads_are_of_all_its_flows_with_fewer_destinations_than_origins(
    street, method
):
    zones = street.zones()
    zones = zones.assign(low=zones["workers"] // 3, high=zones["workers"] - zones["workers"] // 3)
    homes = nodegeo.read_zones(zones, workers=["low", "high"], jobs=None)
    places = nodegeo.read_zones(zones[1:5], workers=None)
    costs = nodegeo.network_costs(nodegeo.combine_zones(homes, places), street.osm())
    given = costs.group_workers, costs.jobs, costs
    found = (allocate(*given, method=method, limits={"max_flows": n}) for n in (3, "all"))
    cut, whole = (nodegeo.make_result(each, costs).streets.filter(like="load") for each in found)
    assert cut["load_of_low"].any()
    pd.testing.assert_frame_equal(cut, whole)


def test_a_comparison_lists_every_flow_where_a_run_would_not(street, monkeypatch):
    monkeypatch.setattr(path, "FOR_FILES", Listing(5, 2))
    assert len(street.run(allocation={"method": "expected"}).flows) == 2
    assert len(street.compare({"hazard": 0.2}, allocation={"method": "expected"}).base.flows) == 36
    with pytest.raises(InputError, match="`compare` needs every flow"):
        street.compare({"hazard": 0.2}, allocation={"method": "expected"}, limits={"max_flows": 5})


def test_the_map_does_not_take_the_listed_flows_for_all(street, open_map):
    page = open_map(street.run(allocation={"method": "expected"}, limits={"max_flows": 5}))
    assert "every listed flow" in page.inner_text("#drawn")
    page.get_by_role("radio", name="Replay").check()
    page.press("#replay input", "End")
    said = page.inner_text("#legend")
    assert "All listed commutes" in said and "in listed flows" in said and "filled" not in said
