"""Commuters who cross the boundary, in a town with a motorway to the west and a road east."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import nodegeo
from nodegeo import InputError
from nodegeo.outputs.forecast_text import describe_forecast
from tests.towns import Town, box, degrees

FLOWS = [
    *[("A", "A", 300), ("A", "B", 100), ("B", "A", 100), ("B", "B", 300), ("B", "C", 100)],
    *[("C", "B", 100), ("C", "C", 300), ("A", "C", 30), ("C", "A", 30)],
    *[("West", "A", 400), ("West", "B", 150), ("West", "C", 50), ("A", "West", 90)],
    *[("East", "C", 200), ("East", "B", 80), ("East", "A", 20), ("C", "East", 60)],
    ("West", "East", 25),
]
PLACES = {"West": (-20_000, 0), "East": (19_000, 0)}
EXPECTED = {"method": "expected"}


def lay_out(folder, reach=0):
    """Three square zones in a row, on Main Street. The roads out go on for `reach` metres."""
    town = Town(folder)
    town.street(*((x, 0) for x in range(500, 9000, 1000)), name="Main Street", maxspeed="60")
    fast = "highway=motorway ref=M1 maxspeed=120 oneway=yes"
    town.street((-200 - reach, 30), (-200, 30), (300, 30), (500, 0), tags=fast)
    town.street((500, 0), (300, -30), (-200, -30), (-200 - reach, -30), tags=fast)
    main = "highway=primary maxspeed=60"
    town.street((8500, 0), (9200, 0), (9200 + reach, 0), tags=main, name="East Road")
    town.street((1500, 0), (1500, 1700), tags="highway=secondary maxspeed=40", name="North Road")
    town.street((500, 0), (500, -900), (-300, -900), name="Back Lane")
    for number, name in enumerate("ABC"):
        town.zone(name, box(3000 * number, -1500, 3000 * number + 3000, 1500))
    return town


def run(town, *, flows=FLOWS, observed=None, known=True, scenarios=(), zones=None, **config):
    table = pd.DataFrame(flows, columns=["origin", "destination", "flow"]) if flows else None
    keys = {"file": table, "cross_boundary": "model"} | (observed or {})
    if known:
        points = [(name, *degrees(place)) for name, place in PLACES.items()]
        keys.setdefault("outside", pd.DataFrame(points, columns=["id", "lon", "lat"]))
    config = {"observed": keys, "allocation": EXPECTED} | config
    if zones is None:
        zones, config["zones"] = town.zones()[["id", "geometry"]], {"table": "observed"}
    sources = {"zones": zones} | ({} if "costs" in config else {"network": town.osm()})
    if scenarios:
        named = [{"name": str(number), **each} for number, each in enumerate(scenarios, 1)]
        return nodegeo.compare(config | {"scenario": named}, **sources)
    return nodegeo.run(config, **sources)


def load_on(result, name, column="load"):
    """Return the most on a road, both ways together."""
    streets = result.streets[(result.streets["name"] == name) | (result.streets["ref"] == name)]
    return streets.groupby("way")[column].max().sum()


def has_warning(result, words):
    return any(words in warning for warning in result.summary["warnings"])


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return lay_out(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def result(town):
    return run(town)


def test_outside_places_become_zones_that_load_their_own_main_roads(result):
    zones = result.zones.set_index("zone")
    assert zones["outside"].dtype == bool
    outside = zones.loc[zones["outside"], ["label", "workers", "jobs"]]
    assert outside.T.to_dict("list") == {
        "outside-w": ["Outside, west (M1)", 600, 90],
        "outside-e": ["Outside, east (East Road)", 300, 60],
    }
    loads = [load_on(result, name) for name in ("M1", "East Road", "North Road", "Back Lane")]
    assert loads == pytest.approx([690, 360, 0, 0], abs=0.01)
    assert result.streets["metres"].max() < 9000, "the legs are no streets"
    assert result.summary["cross_boundary"] == {
        **{"rule": "model", "resident_workers": 1510, "jobs": 2260, "live_and_work_inside": 1360},
        **{"commute_out": 150, "commute_in": 900, "complete": True},
        **{"neither_end_inside": 25, "guessed": 0},
    }
    assert has_warning(result, "25 commuters both live and work outside")
    assert result.summary["fit"]["observed"] == 2410 and result.summary["fit"]["cpc"] > 0.7


def test_a_leg_costs_its_way_and_residents_have_their_own_mean(result):
    # 1 km at 25 km/h, then 1.2 times 19.8 km: 8 at the motorway's 120 km/h, and the rest at 80.
    leg = 60 * (1 / 25 + 8 / 120 + (1.2 * 19.8 - 8) / 80)
    assert result.costs.matrix().loc["outside-w", "A"] == pytest.approx(leg + 0.35 + 1, abs=0.3)
    flows, outside = result.flows, result.summary["outside"]
    for key, rows in (
        ("mean_cost_residents", flows[flows["origin"].isin([*"ABC"])]),
        ("mean_cost_in", flows[~flows["origin"].isin([*"ABC"])]),
        ("mean_cost_out", flows[~flows["destination"].isin([*"ABC"])]),
    ):
        assert outside[key] == pytest.approx(np.average(rows["cost"], weights=rows["flow"]))


@pytest.mark.parametrize("method", ["sweep", "expected", "race", "offers", "cells"])
def test_every_method_matches_all_and_keeps_outsiders_from_outside_jobs(result, method):
    costs = result.costs
    found = nodegeo.allocate(costs.workers, costs.jobs, costs, method=method).matrix()
    assert found.sum(axis=None) == pytest.approx(2410, abs=0.01)
    assert found.filter(like="outside").filter(like="outside", axis=0).sum(axis=None) == 0


def test_an_update_of_earlier_flows_fills_outside_jobs_too(town):
    summary = run(town, allocation={"prior": "observed", "damping": 0.5}).summary
    assert summary["matched"] == pytest.approx(2410)


def test_ids_alone_are_placed_on_the_side_that_their_commutes_suggest(town):
    result = run(town, known=False)
    assert has_warning(result, "nothing says where the 1,050 who cross")
    assert result.summary["cross_boundary"]["guessed"] == 1050
    assert result.summary["matched"] == pytest.approx(2410)
    # By the class of its road alone, the east would have a seventh of them.
    assert load_on(result, "M1") == pytest.approx(690, rel=0.2)
    assert load_on(result, "East Road") == pytest.approx(360, rel=0.3)
    assert (result.observed["flow"] % 1 == 0).all()


def test_zones_beyond_a_boundary_or_off_the_streets_are_outside_places(town, result):
    far = [shapely.Point(degrees(place)) for place in PLACES.values()]
    far = gpd.GeoDataFrame({"id": list(PLACES)}, geometry=far, crs=4326)
    zones = pd.concat([town.zones(), far])[["id", "geometry"]]
    for keys in ({}, {"boundary": box(0, -2000, 9000, 2000)}):
        found = run(town, known=False, observed=keys, zones=zones)
        assert has_warning(found, "as they lie off the streets") == (not keys)
        assert found.costs.matrix().to_numpy() == pytest.approx(result.costs.matrix(), abs=0.01)
        assert found.summary["outside"]["workers"] == 900


def test_streets_beyond_the_edge_give_the_cost_and_an_edit_there_counts(tmp_path):
    cut = {"name": "East Road", "across": [degrees((15_000, -50)), degrees((15_000, 50))]}
    town = lay_out(tmp_path, reach=12_000)
    town.street((21_200, 0), (21_200, 3000), (1500, 3000), (1500, 1700), tags="highway=secondary")
    town.ways[3][0].insert(2, town.nodes.setdefault((19_000, 0), len(town.nodes) + 1))
    compared = run(town, scenarios=[{"close": [cut]}])
    base, closed = compared.base, compared.scenarios["1"]
    assert base.costs.matrix().loc["outside-e", "C"] == pytest.approx(11.5, abs=0.05)
    assert base.streets.total_bounds[2] < degrees((9300, 0))[0]
    assert load_on(closed, "East Road") == 0 and load_on(closed, "North Road") == pytest.approx(360)


def test_scenarios_close_a_gate_and_edit_the_area_alone(town, result):
    depot = dict(zip("xy", degrees((4500, 0)), strict=True)) | {"id": "Depot", "workers": 10}
    closed, grown, toll = run(
        town,
        scenarios=[
            {"close": [{"ref": "M1"}]},
            {"jobs": [{"add": 100}], "new_zones": [depot]},
            {"toll": [{"ref": "M1", "charge": 0.01}], "value_of_time": 10},
        ],
    ).scenarios.values()
    assert load_on(closed, "North Road") == pytest.approx(690, abs=0.01)
    assert closed.summary["outside"]["mean_cost_in"] > result.summary["outside"]["mean_cost_in"] + 3
    assert grown.summary["outside"]["jobs"] == 150 and grown.summary["jobs"] == 2510
    assert grown.zones["outside"].dtype == bool and grown.zones["outside"].sum() == 2
    assert load_on(toll, "M1") == pytest.approx(690, abs=0.01)


def test_with_traffic_they_come_by_the_main_roads_with_some_other_trips(town):
    edits = [{"lanes": [{"name": "Main Street", "add": 1}]}, {"close": [{"ref": "M1"}]}]
    settings = {"commuter_share": 1, "cars_per_commuter": 1}
    compared = run(town, traffic=settings, scenarios=edits)
    assert load_on(compared.base, "M1") == pytest.approx(690, abs=0.5)
    assert 700 < load_on(compared.base, "M1", "volume") < 1000
    assert compared.base.streets["metres"].max() < 9000
    wider, closed = (each.summary["mean_cost"] for each in compared.scenarios.values())
    assert wider < compared.base.summary["mean_cost"] < closed


def test_groups_and_a_sample_leave_nobody_unmatched(town):
    table = pd.DataFrame(FLOWS, columns=["origin", "destination", "flow"])
    homes, works = (
        table.groupby(end)["flow"].sum()[[*"ABC"]].to_numpy() for end in table.columns[:2]
    )
    counts = {"low": homes * 4, "high": homes * 6, "low_jobs": works * 3, "high_jobs": works * 7}
    for jobs in ({"low": "low_jobs", "high": "high_jobs"}, "all_jobs"):
        zones = town.zones()[["id", "geometry"]].assign(**counts, all_jobs=works * 10)
        keys = {"workers": {"low": "low", "high": "high"}, "jobs": jobs}
        config = {"zones": keys, "allocation": EXPECTED}
        config["observed"] = {"file": table, "cross_boundary": "model"}
        result = nodegeo.run(config, zones=zones, network=town.osm())
        assert result.summary["unmatched_workers"] + result.summary["unfilled_jobs"] < 0.01
        assert result.summary["outside"]["workers"] == pytest.approx(9000, rel=0.02)
        assert has_warning(result, "in about the flows' shares")


def test_flows_between_districts(town):
    flows = [(*(end.replace("B", "A") for end in row[:2]), row[2]) for row in FLOWS]
    zones = town.zones().assign(workers=[520, 500, 490], jobs=[850, 730, 680], area=[*"AAC"])
    result = run(town, flows=flows, observed={"districts": "area"}, zones=zones)
    assert load_on(result, "M1") == pytest.approx(690, abs=0.01)
    assert result.summary["fit"]["observed"] == 2410


def test_own_costs_are_extended_with_or_without_shapes(town):
    skim = pd.DataFrame([[1.0, 3, 6], [3, 1, 3], [6, 3, 1]], [*"ABC"], [*"ABC"])
    costs = run(town, costs={"file": skim}).costs.matrix()
    assert costs.loc["outside-w", "A"] == pytest.approx(21.5 + 1, abs=0.1)
    assert costs.loc[[*"ABC"], [*"ABC"]].to_numpy().tolist() == skim.to_numpy().tolist()
    bare = pd.DataFrame({"id": [*"ABC"], "workers": [520, 500, 490], "jobs": [850, 730, 680]})
    result = run(town, costs={"file": skim}, zones=bare, known=False)
    assert result.summary["matched"] == pytest.approx(2410) and has_warning(result, "one zone")


def test_calibration_fits_the_flows_with_the_outside(town):
    table = pd.DataFrame(FLOWS, columns=["origin", "destination", "flow"])
    config = {
        "observed": {"file": table, "cross_boundary": "model"},
        "zones": {"table": "observed"},
    }
    result = nodegeo.calibrate(config, zones=town.zones()[["id", "geometry"]], network=town.osm())
    assert result.summary["fit"]["cpc"] > 0.9 and result.summary["unmatched_workers"] < 0.01


def test_saving_and_pickling_keep_the_outside(result, tmp_path):
    loaded = nodegeo.load(result.save(tmp_path))
    assert loaded.summary["outside"] == result.summary["outside"]
    assert loaded.zones["outside"].tolist() == result.zones["outside"].tolist()
    assert loaded.observed["flow"].sum() == 2410
    for page in ("map.html", "report.html"):
        assert "<b>900</b> commuters come from outside" in (tmp_path / page).read_text("utf-8")
    assert pickle.loads(pickle.dumps(result)).costs.matrix().equals(result.costs.matrix())


def test_a_users_own_columns_are_kept(town):
    zones = town.zones().assign(workers=[520, 500, 490], jobs=[850, 730, 680])
    found = run(town, zones=zones.assign(outside=True, code=[7, 8, 9])).zones.set_index("zone")
    assert found.loc[[*"ABC"], "outside_2"].all() and found["outside"].sum() == 2
    assert found["code"].dropna().astype(str).tolist() == ["7", "8", "9"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cross_boundary": "drop"}, 'has `outside`, which is for cross_boundary = "model"'),
        ({"outside": pd.DataFrame({"id": ["X"], "lon": 30, "lat": 0})}, "No place .X. is an end"),
        ({"outside": pd.DataFrame({"lon": [30], "lat": 0})}, "no column 'id'. Give one layer"),
        ({"boundary": box(50_000, 0, 60_000, 900)}, "`boundary` in .observed.: No zone lies"),
    ],
)
def test_faulty_settings_are_explained(town, keys, message):
    with pytest.raises(InputError, match=message):
        run(town, observed=keys)


def test_flows_that_never_cross_are_said_to(town):
    result = run(town, flows=FLOWS[:9], known=False)
    assert has_warning(result, "has no effect") and "outside" not in result.summary


def test_anchoring_to_the_observed_file_takes_in_the_outside(town, result, tmp_path):
    pd.DataFrame(FLOWS, columns=["origin", "destination", "flow"]).to_csv(
        file := tmp_path / "od.csv"
    )
    anchored = run(town, observed={"file": file}, allocation=EXPECTED | {"anchor": file})
    assert anchored.summary["anchor"]["commuters"] == 2410
    assert anchored.summary["matched"] == pytest.approx(2410)
    found = [each.allocation.matrix().loc["outside-w", "A"] for each in (result, anchored)]
    assert abs(found[1] - 400) < min(20, abs(found[0] - 400))


def test_main_roads_that_pass_by_are_reached_over_local_streets(town):
    zones = town.zones().assign(workers=[520, 500, 490], jobs=[850, 730, 680])
    result = run(
        town, zones=zones.set_geometry([shapely.Point(degrees((x, 0))) for x in (1500, 4500, 7500)])
    )
    assert load_on(result, "North Road") == 0, "the only main road that crosses the edge"
    assert result.summary["matched"] == pytest.approx(2410)


def test_a_place_behind_a_fence_starts_from_the_nearest_public_road(tmp_path):
    town = lay_out(tmp_path, reach=12_000)
    town.street((21_200, 0), (21_200, 900), tags="highway=tertiary access=private")
    town.street((21_200, 900), (19_000, 900), (19_000, 50), tags="highway=tertiary")
    assert load_on(run(town), "East Road") == pytest.approx(360, abs=0.01)


def test_counts_that_leave_out_those_who_cross_are_completed(town, result):
    zones = town.zones().assign(workers=[430, 500, 430], jobs=[430, 500, 430])
    completed = run(town, zones=zones)
    assert completed.summary["outside"] == pytest.approx(result.summary["outside"])
    assert has_warning(completed, "the 900 of those who cross the boundary are added")


def test_the_fit_within_the_area_is_given_apart(result):
    seen = pd.DataFrame(FLOWS).set_index([0, 1])[2].unstack().loc[[*"ABC"], [*"ABC"]]
    found = result.allocation.matrix().loc[[*"ABC"], [*"ABC"]]
    common = np.minimum(seen.to_numpy(), found.to_numpy()).sum() / 1360
    assert result.summary["fit"]["cpc_inside"] == pytest.approx(common, abs=1e-4)
    assert f"within the area, {common:.1%}" in describe_forecast(result.summary)[0]


def test_a_mean_travel_time_is_met_when_the_odds_are_settled_in_traffic(town):
    config = {"traffic": {"match_on": "congested"}, "allocation": EXPECTED}
    result = nodegeo.calibrate(config, network=town.osm(), zones=town.zones(), mean_cost=9)
    assert result.summary["mean_cost"] == pytest.approx(9, rel=0.03)
    assert result.summary["settings"]["traffic"]["match_on"] == "congested"


def test_with_traffic_those_who_pass_through_are_on_the_streets(town):
    places = PLACES | {"Far west": (-30_000, 2_000)}
    points = [(name, *degrees(place)) for name, place in places.items()]
    found = run(
        town,
        flows=[*FLOWS, ("Far west", "West", 500), ("Far west", "East", 75), ("West", "Lost", 9)],
        observed={"outside": pd.DataFrame(points, columns=["id", "lon", "lat"])},
        traffic={"commuter_share": 1, "cars_per_commuter": 1, "other_trips": 0},
    )
    assert found.summary["cross_boundary"]["pass_through"] == 100
    for name, commuters in (("M1", 690), ("East Road", 360)):
        loads = [load_on(found, name, column) for column in ("load", "volume")]
        assert loads == pytest.approx([commuters, commuters + 100], abs=0.5)
