"""mode = "transit" from end to end, in a town with two lines, and in Porto Alegre."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import shapely

import nodegeo
from nodegeo import InputError
from nodegeo.network.route_lines import cut_line_at_stops
from tests.feeds import MONDAY, Feed, at
from tests.towns import HOSTILE, Town, degrees

PARTS = ["walk_minutes", "wait_minutes", "ride_minutes", "transfers"]


def lay_out(town):
    """From home, 5 minutes to A, 10 on the bus to B, 2 to C, and 6 on the tram to the works."""
    town.street((0, 0), (9000, 0))
    town.zone("home", (0, 0), workers=100, jobs=0)
    town.zone("shop", (240, 0), workers=0, jobs=10)
    town.zone("mill", (4300, 0), workers=0, jobs=30)
    town.zone("works", (9000, 0), workers=0, jobs=60)
    feed = Feed(A=300, B=4300, C=4420, D=9000)
    for minute in range(0, 90, 10):
        time = at("8:00") + 60 * minute
        feed.trip("bus", ("A", time), ("B", time + 600))
        feed.trip("tram", ("C", time + 840), ("D", time + 1200))
    return feed


def configure(town, feed, transit=(), **more):
    path = town.folder / "feed"
    transit = {
        "feeds": feed.write(path),
        "departure": f"{MONDAY} 8:00",
        "window": 10,
        **dict(transit),
    }
    return {"network": {"mode": "transit"}, "transit": transit, **more}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("town"))
    feed = lay_out(town)
    feed.files["routes"][1] = 'bus,"{}",,3'.format(HOSTILE.replace('"', '""'))
    for row in town.rows:
        row |= {"young": row["workers"] * 0.4, "old": row["workers"] * 0.6}
    groups = {"workers": {"young": "young", "old": "old"}}
    return town.run(**configure(town, feed, zones=groups, output={"export": "parquet"}))


def test_flows_have_their_journeys_and_routes_their_riders(result):
    flows = result.flows.set_index("destination")
    # The waits for the bus are of 1 to 10 minutes, and the fifth of ten is the median.
    assert flows.loc["mill", ["cost", *PARTS]].tolist() == [20, 5, 5, 10, 0]
    assert flows.loc["works", ["cost", *PARTS]].tolist() == [30, 7, 7, 16, 1]
    assert flows.loc["shop", ["cost", *PARTS]].tolist() == [4, 4, 0, 0, 0]
    routes = result.transit_routes.set_index("route_id")
    assert routes["riders"].to_dict() == pytest.approx({"bus": 90, "tram": 60})
    assert routes["rider_km"].to_dict() == pytest.approx({"bus": 360, "tram": 274.8}, abs=0.01)
    assert routes["trips_per_hour"]["bus"] == 6
    assert result.transit_stops["alightings"].tolist() == pytest.approx([0, 90, 0, 60])
    transit, riders = result.summary["transit"], result.summary["ridership"]
    assert (transit["trips"], transit["stops_joined"], transit["riding_share"]) == (18, 4, 0.5)
    assert (riders["riders"], riders["walkers"]) == (90, 10)
    assert result.zones.set_index("zone")["jobs_within_30"]["home"] == 100


def test_a_result_is_saved_shown_loaded_and_pickled(result, open_map, tmp_path):
    page = open_map(result)
    page.get_by_role("radio", name="Transit").check()
    assert page.locator("#legend .key svg").count() > 1
    assert page.locator("[name=route] option").all_text_contents()[1:] == ["tram", HOSTILE]
    page.select_option("[name=route]", label="tram")
    page.press("#listing button", "Enter")
    assert "Route tram: 60" in page.inner_text(".leaflet-tooltip")
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "50.0% of those ride" in report and "<img src=x" not in report
    assert list(pd.read_csv(tmp_path / "out" / "flows.csv")[PARTS].sum()) == [16, 12, 26, 1]
    loaded, copy = nodegeo.load(tmp_path / "out"), pickle.loads(pickle.dumps(result))
    for other in (loaded, copy):
        pd.testing.assert_frame_equal(other.costs.matrix(), result.costs.matrix())
        assert other.transit_links["riders"].tolist() == pytest.approx([90, 60])
        assert other.summary["transit"] == result.summary["transit"]
    pd.testing.assert_frame_equal(copy.costs.journeys(), result.costs.journeys())


def test_weights_price_the_parts_and_may_change_the_journey(town):
    feed = lay_out(town)
    for minute in range(0, 90, 10):  # all the way, and 3 minutes slower than by the tram
        feed.trip("slow", ("A", at("8:00") + 60 * minute), ("D", at("8:23") + 60 * minute))
    weights = {"walk_weight": 2, "wait_weight": 1.5, "transfer_penalty": 5}
    costs = town.run(**configure(town, feed, weights)).costs
    works = costs.journeys().set_index(["origin", "destination"]).loc["home", "works"]
    assert costs.unit == "generalised minutes"
    assert works[["cost", *PARTS]].tolist() == [2 * 5 + 1.5 * 5 + 23, 5, 5, 23, 0]


def test_nobody_rides_to_the_terminus_and_back_to_save_crossing_the_road(town):
    town.street((0, 0), (9000, 0))
    town.zone("home", (0, 0), jobs=0)
    town.zone("work", (6000, 0), workers=0)
    feed = Feed(A=0, B=3000, across=3030, end=9000, C=6000)
    feed.trip("1", ("A", "8:05"), ("B", "8:10"), ("end", "8:20"))
    feed.trip("2", ("end", "8:22"), ("across", "8:32"), ("C", "8:35"))
    flows = town.run(**configure(town, feed, {"window": 1})).flows
    assert flows[PARTS].to_numpy().tolist() == [[0.5, 26.5, 8, 1]]


def test_frequencies_give_the_same_costs_each_run_and_an_even_spread_of_waits(town, monkeypatch):
    town.street((0, 0), (9000, 0))
    for number in range(20):
        town.zone(f"z{number:02}", (9000 * (number > 0), 0))
    feed = Feed(A=0, B=9000)
    trip = feed.trip("1", ("A", "0:00"), ("B", "0:10"))
    feed.add("frequencies", "trip_id,start_time,end_time,headway_secs", f"{trip},6:00,11:00,3000")
    path, zones, streets = feed.write(town.folder / "feed"), town.zones(), town.osm()
    matrices = []
    for threads in "13":
        monkeypatch.setenv("NODEGEO_THREADS", threads)
        costs = nodegeo.transit_costs(zones, streets, path, departure="8:00", window=10)
        matrices.append(costs.matrix())
    pd.testing.assert_frame_equal(*matrices, check_exact=True)
    # The window is a fifth of the headway, so any one timetable could be 20 minutes off.
    assert matrices[0].iloc[0, 1] == pytest.approx(10 + 1 + 25, abs=1)


def test_a_closed_street_changes_the_walk_and_keeps_the_timetable(town):
    feed = lay_out(town)
    town.ways.clear()
    town.street((0, 0), (240, 0), name="Gate")
    town.street((0, 0), (0, 300), (240, 300), (240, 0))
    town.street((240, 0), (9000, 0))
    comparison = town.compare({"close": [{"name": "Gate"}]}, **configure(town, feed))
    assert comparison.scenarios["1"].costs.matrix().loc["home", "mill"] == 30


def test_a_feed_of_another_city_is_refused_and_little_riding_is_told(town):
    feed = lay_out(town)
    warnings = town.run(**configure(town, feed, {"max_walk": 0.5})).summary["warnings"]
    assert any("Only 0.0% of the OD pairs" in warning for warning in warnings)
    assert any("No stop is within a walk of 0.5 minutes" in warning for warning in warnings)
    feed.files["stops"] = [line.replace(",30.", ",40.") for line in feed.files["stops"]]
    with pytest.raises(InputError, match=r"No stop of feed is within .* same city"):
        town.run(**configure(town, feed))


def test_a_timetable_that_is_not_used_is_told(town):
    result = town.run(transit=configure(town, lay_out(town))["transit"])
    assert '[transit] has no effect with mode = "drive"' in result.summary["warnings"][0]
    assert result.transit_routes is None and "transit" not in result.summary


def test_a_line_that_comes_back_the_same_way_is_cut_in_order():
    line = shapely.LineString(map(degrees, [(0, 0), (1000, 0), (1000, 900), (1000, 0), (0, 0)]))
    stops = np.array([degrees(place) for place in [(100, 9), (1000, 900), (100, 9), (0, 5000)]])
    pieces = cut_line_at_stops(line, stops)
    assert (shapely.length(pieces) * 111_195).tolist() == pytest.approx([1800, 1800, 4992], abs=1)


@pytest.mark.parametrize("name", ["landmarks", "hexgrid"])
def test_porto_alegre_agrees_with_r5(data, name):
    folder = data / "porto_alegre"
    case = json.loads((folder / "r5_answers.json").read_text())[name]
    points = pd.read_csv(folder / f"{name}.csv")
    counted = {key: value for key, value in case.items() if key.startswith("schools")}
    origins = {case["from"], *(origin for counts in counted.values() for origin in counts)}
    homes = nodegeo.read_zones(points[points["id"].isin(origins)].assign(workers=1), jobs=None)
    costs = nodegeo.transit_costs(
        nodegeo.combine_zones(homes, nodegeo.read_zones(points.assign(jobs=1), workers=None)),
        folder / "network.osm.pbf",
        sorted(folder.glob("gtfs_*.zip")),
        departure="2019-05-13 14:00",
        **{key: case[key] for key in ("window", "max_walk", "max_trip")},
    ).matrix()
    assert costs.loc[case["from"], list(case["to"])].to_dict() == pytest.approx(case["to"], abs=2)
    for counts in counted.values():
        places = points.set_index("id").loc[costs.columns, ["schools", "healthcare"]]
        for origin, expected in counts.items():
            assert places[costs.loc[origin] <= 20].sum().tolist() == pytest.approx(expected, abs=1)
