"""Newcomers, changes in access, and the ranking of sites."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import nodegeo
from nodegeo import InputError
from nodegeo.cli.tables import show_comparison
from nodegeo.outputs.access_rows import explain_newcomers
from nodegeo.outputs.comparison_table import tabulate_comparison
from tests.towns import HOSTILE, Town, degrees

pytestmark = pytest.mark.filterwarnings("ignore::nodegeo.NodegeoWarning")

IDS = ["Centre", "Suburb", "Far"]
MINUTES = pd.DataFrame([[2, 10, 40], [10, 2, 30], [40, 30, 2]], IDS, IDS, dtype=float)
ZONES = pd.DataFrame(
    {"id": IDS, "low": [0, 5, 10], "high": [10, 5, 0], "workers": 10, "jobs": [30, 0, 0]}
)
GROUPS = {"workers": {"low": "low", "high": "high"}}
EXPECTED = {"method": "expected"}


def compare(*scenarios, zones_table=ZONES, costs=MINUTES, **config):
    named = [{"name": str(number), **each} for number, each in enumerate(scenarios, 1)]
    config = {"costs": {"unit": "minutes"}, "scenario": named, **config}
    return nodegeo.compare(config, zones=zones_table, costs=costs)


def add(zone, count=5, **more):
    return [{"zone": zone, "add": count, **more}]


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    """Jobs at the west end of a road, and homes all along it."""
    town = Town(tmp_path_factory.mktemp("road"))
    town.street(*[(x, 0) for x in range(0, 9000, 1000)], tags="maxspeed=60")
    for x, workers, jobs in ((0, 20, 90), (3000, 30, 10), (8000, 50, 0)):
        town.zone(f"z{x}", (x, 0), workers, jobs)
    return town


def make_sites(**metres):
    points = [shapely.Point(degrees(place)) for place in metres.values()]
    return gpd.GeoDataFrame({"name": list(metres)}, geometry=points, crs=4326)


def test_newcomers_are_told_from_everyone_else():
    comparison = compare({"workers": add("Suburb"), "jobs": add("Centre")}, {})
    row = comparison.table.loc["1"]
    assert row[["new_workers", "new_workers_unmatched", "new_jobs"]].tolist() == [5, 0, 5]
    assert row["new_workers_mean_cost"] == 10
    assert row["new_workers_jobs_within_15"] == 35
    assert row["new_jobs_workers_within_15"] == 25
    assert row["new_jobs_mean_cost"] == pytest.approx((20 + 150 + 400) / 35)
    assert row["others_mean_cost_change"] == 0
    assert comparison.table.filter(regex="^new_|^others").loc["2"].isna().all()
    assert "displace" not in explain_newcomers(comparison.summary)


def test_newcomers_with_no_new_jobs_go_without_or_displace_others():
    comparison = compare({"workers": add("Centre")}, {"workers": add("Far")})
    table = comparison.table.loc[["1", "2"]]
    assert table["new_workers_unmatched"].tolist() == [0, 5]
    assert table["lost_job"].tolist() == [5, 0]
    assert table["new_workers_mean_cost"].fillna(-1).tolist() == [2, -1]
    rows = dict(tabulate_comparison(comparison.summary))
    assert rows["Change in their mean"] == ["", "not shown*", "0"]
    assert "displace others" in explain_newcomers(comparison.summary)


def test_scaled_counts_are_no_newcomers_and_a_group_commutes_as_its_own():
    edit = {"workers": add("Suburb", group="low")}
    row = compare(edit, zones=GROUPS, allocation={"balance": "jobs"}).table.loc["1"]
    assert row[["new_workers", "new_workers_mean_cost"]].tolist() == [5, 10]
    assert np.isnan(row["new_jobs"]) and row["jobs_within_30_change"] == 0


def test_a_change_in_access_is_that_of_those_who_were_there():
    faster = MINUTES.replace(40, 30)
    comparison = compare(
        {"costs": {"file": faster}},
        {"workers": add("Centre", 30)},
        zones=GROUPS,
        zones_table=ZONES.assign(town=["West", "West", "East"]),
        districts={"column": "town"},
    )
    table, layers = comparison.table, comparison.layers("1")
    assert table["jobs_within_30"].tolist() == [20, 30, 25]
    assert table["jobs_within_30_change"].tolist()[1:] == [10, 0]
    assert table["jobs_within_30_gap"].tolist()[:2] == pytest.approx([2 / 3, 0])
    groups = comparison.summary["scenarios"][0]["groups"]
    assert [groups[name]["jobs_within_30_change"] for name in ("low", "high")] == [20, 0]
    changes = layers["zone_changes"].set_index("zone")["jobs_within_30_change"]
    assert changes.to_dict() == {"Centre": 0, "Suburb": 0, "Far": 30}
    districts = layers["district_changes"].set_index("district").filter(like="jobs_within_30")
    assert districts.loc[["East", "West"]].to_numpy().tolist() == [[0, 30, 30], [30, 30, 0]]


def test_access_in_other_units_is_not_compared(road):
    comparison = road.compare({"cost": "distance"})
    assert "jobs_within_10_change" not in comparison.table
    assert dict(tabulate_comparison(comparison.summary))["Jobs within 15 minutes"] == ["100", ""]


@pytest.mark.parametrize(("kind", "other"), [("workers", "jobs"), ("jobs", "workers")])
def test_a_site_gives_what_its_scenario_with_matching_growth_does(road, kind, other):
    sites = make_sites(far=(7000, 10), near=(1000, 10))
    lon, lat = degrees((7000, 10))
    scenario = {"new_zones": [{"id": "N", "x": lon, "y": lat, kind: 10}], other: [{"scale": 1.1}]}
    comparison = road.compare(scenario, sites={"file": sites, kind: 10}, allocation=EXPECTED)
    site, run = comparison.sites.set_index("site").loc["far"], comparison.scenarios["1"]
    for figure in (f"new_{kind}_mean_cost", f"new_{kind}_mean_km"):
        assert site[figure] == pytest.approx(comparison.table.loc["1", figure], rel=1e-4)
    added = 110 * run.summary["mean_cost"] - 100 * comparison.base.summary["mean_cost"]
    assert site["total_cost_per_newcomer"] == pytest.approx(added / 10, rel=1e-4)
    parts = site[f"new_{kind}_mean_cost"] + 10 * site["others_mean_cost_change"]
    assert site["total_cost_per_newcomer"] == pytest.approx(parts, rel=1e-4)
    assert site[f"new_{kind}_{other}_within_15"] == 100  # the real ones
    assert comparison.sites["site"][0] == ("near" if kind == "workers" else "far")


@pytest.mark.parametrize(
    "more", [{}, {"traffic": {}}, {"modes": {"shares": {"drive": 0.8, "bike": 0.2}}}]
)
def test_sites_alone_are_ranked_and_one_off_the_streets_is_not(road, more):
    sites = make_sites(lost=(500, 4000), far=(7000, 10), near=(1000, 10))
    comparison = road.compare(sites={"file": sites, "workers": 10, "rank_by": "commute"}, **more)
    ranked = comparison.sites
    assert ranked["site"].tolist() == ["near", "far", "lost"]
    assert ranked["rank"].tolist() == [1, 2, pd.NA]
    assert ranked["caution"].str.contains("too far").tolist() == [False, False, True]
    assert any("site lost" in text for text in comparison.summary["sites"]["warnings"])
    assert len(comparison.base.zones) == 3
    # The nearest jobs are 1 km off, and any traffic or bicycle adds to that minute.
    assert (ranked["new_workers_mean_cost"][0] > 1.3) == bool(more)


@pytest.mark.parametrize("rank_by", ["total", "commute", "distance", "access"])
def test_sites_in_existing_zones_where_workers_outnumber_jobs(rank_by):
    sites = pd.DataFrame({"site": list("abc"), "zone": IDS[::-1], "homes": [1, 9, 3], "owner": "x"})
    keys = {"file": sites, "workers": "homes", "rank_by": rank_by}
    comparison = compare(sites=keys, zones=GROUPS, zones_table=ZONES.assign(jobs=[4, 0, 0]))
    assert comparison.sites["zone"].tolist() == IDS
    assert comparison.sites["total_cost_per_newcomer"].tolist() == pytest.approx([2, 10, 40])
    assert comparison.sites["new_workers_jobs_within_30"].tolist() == [4, 4, 0]
    assert comparison.summary["sites"]["was_balanced"] and "owner" in comparison.sites


def test_on_own_costs_a_site_takes_the_nearest_zone_and_each_kind_has_its_ranks():
    lon, lat = zip(*map(degrees, [(0, 0), (3000, 0), (9000, 0)]), strict=True)
    sites = make_sites(a=(8800, 0), b=(100, 0), c=(3100, 0))
    sites = sites.assign(workers=[5, 5, 0], jobs=[0, 0, 5])
    ranked = compare(sites={"file": sites}, zones_table=ZONES.assign(lon=lon, lat=lat)).sites
    assert ranked[["kind", "rank", "zone"]].to_numpy().tolist() == [
        ["homes", 1, "Centre"],
        ["homes", 2, "Far"],
        ["jobs", 1, "Suburb"],
    ]


def test_a_site_whose_newcomers_find_no_job_ranks_last_though_it_adds_least():
    sites = {"file": pd.DataFrame({"zone": ["Far", "Suburb"]}), "workers": 10}
    table = ZONES.assign(workers=[50, 49, 1], jobs=[99, 0, 1])
    ranked = compare(sites=sites, zones_table=table, allocation={"max_cost": 15}).sites
    assert ranked["site"].tolist() == ["Suburb", "Far"]
    assert ranked["total_cost_per_newcomer"].is_monotonic_decreasing
    assert ranked["caution"].str.contains("leaves 10 unmatched").tolist() == [False, True]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"workers": "units"}, "no column 'units'"),
        ({"workers": -1}, "Give the name of a column, or one number"),
        ({"workers": 0}, "No site has workers or jobs"),
        ({"workers": {"poor": 1}}, "no group 'poor'"),
        ({"workers": 1}, 'there is no zone "a".*A site needs coordinates'),
        ({"workers": 1, "zone": "where"}, "site a: there is no zone .*Did you mean 'Far'"),
    ],
)
def test_a_fault_in_the_sites_is_named(keys, message):
    sites = pd.DataFrame({"site": ["a"], "where": ["Farr"]})
    with pytest.raises(InputError, match=rf"\[sites\].*{message}"):
        compare(sites={"file": sites, **keys})


def test_sites_are_shown_saved_and_loaded_and_leave_no_stale_table(road, tmp_path, capsys):
    sites = make_sites(**{HOSTILE: (7000, 10), "near": (1000, 10)})
    comparison = road.compare(sites={"file": sites, "workers": 10})
    folder = comparison.save(tmp_path / "out")
    show_comparison(comparison.summary, comparison.base.summary, folder)
    assert "1. near" in capsys.readouterr().out
    page = (folder / "comparison.html").read_text("utf-8")
    assert "Sites for homes" in page and "<img src=x" not in page
    assert pd.read_csv(folder / "site_ranking.csv")["site"].tolist() == ["near", HOSTILE]
    for again in (nodegeo.load(folder), pickle.loads(pickle.dumps(comparison))):
        assert again.sites["rank"].tolist() == [1, 2]
        assert repr(again) == "<Comparison of 2 sites>" and again.flow_changes.empty
    compare({}, comparison={"only_differences": True}).save(folder)
    assert not (folder / "site_ranking.csv").exists()
