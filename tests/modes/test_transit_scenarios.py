"""Scenarios that edit transit: by transit alone, and with several modes."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

import nodegeo
from nodegeo import InputError
from nodegeo._utils.progress import Quiet
from nodegeo.config.scenario import Scenario
from nodegeo.config.transit import TransitSettings
from nodegeo.inputs.gtfs.reader import Departure, read_timetable
from nodegeo.scenarios.transit_edits import edit_timetable
from tests.feeds import Feed, at
from tests.towns import box, degrees, line

EXPECTED = {"method": "expected", "hazard": 0.05}
RAIL = {"line": line((0, 0), (4000, 0), (8000, 0)), "kmh": 80, "headway": 2, "name": "Rail"}
EDITS = {
    "nothing": {"headway": {"route": 1, "minutes": 10}},
    "oftener": {"headway": {"route": "r1", "minutes": 5}},
    "rarer": {"headway": {"factor": 2}},
    "faster": {"route_speed": {"vehicle": "bus", "kmh": 60}},
    "no route": {"close_route": 1},
    "no stop": {"close_stop": "stop c"},
    "no stop, drawn": {"close_stop": {"within": box(3900, -50, 4100, 50), "route": "1"}},
    "rail": {"add_line": RAIL},
}


@pytest.fixture(scope="module")
def by_transit(corridor):
    scenarios = [{"name": name, **edit} for name, edit in EDITS.items()]
    scenarios.append({"name": "swap", "feeds": [corridor.better_feed]})
    network = {"mode": "transit"}
    return corridor.compare(
        *scenarios, network=network, transit=corridor.transit, allocation=EXPECTED
    )


def find_change(comparison, name):
    return comparison.scenarios[name].costs.matrix() - comparison.base.costs.matrix()


def test_each_edit_changes_the_times_as_it_would_by_hand(by_transit):
    assert not find_change(by_transit, "nothing").any(axis=None)
    assert find_change(by_transit, "oftener").loc["A", "E"] == pytest.approx(-2.5, abs=0.51)
    assert find_change(by_transit, "oftener").loc["E", "A"] == pytest.approx(-2.5, abs=0.51)
    assert find_change(by_transit, "swap").equals(find_change(by_transit, "oftener"))
    assert find_change(by_transit, "rarer").loc["A", "E"] == pytest.approx(5, abs=0.51)
    assert find_change(by_transit, "rarer").loc["B", "D"] == pytest.approx(10, abs=3)
    assert find_change(by_transit, "faster").loc["A", "E"] == pytest.approx(-8, abs=0.05)
    assert find_change(by_transit, "faster").loc["B", "D"] == 0
    assert find_change(by_transit, "no route").loc["A", "E"] == np.inf
    closed = by_transit.scenarios["no stop"].costs.matrix()
    assert closed.loc["A", "C"] == pytest.approx(4000 / 60, abs=0.1)
    assert closed.loc["A", "E"] == by_transit.base.costs.matrix().loc["A", "E"]
    assert closed.equals(by_transit.scenarios["no stop, drawn"].costs.matrix())
    rail = by_transit.scenarios["rail"].costs.matrix()
    assert [rail.loc["A", "E"], rail.loc["E", "A"]] == pytest.approx([6 + 2, 6 + 2], abs=0.6)


def test_riders_move_to_the_new_line(by_transit):
    routes = by_transit.layers("rail")["route_changes"].set_index("route")
    assert routes.loc["1", "riders"] == 0 < routes.loc["1", "riders_base"]
    assert routes.loc["Rail", "change"] == routes.loc["Rail", "riders"] > 0
    assert by_transit.table.loc["rail", "boardings_on_new_lines"] == pytest.approx(
        routes.loc["Rail", "riders"]
    )
    (edit,) = by_transit.scenarios["rail"].summary["scenario"]["edits"]
    assert "8.0 km with 3 stops, 6 minutes" in edit["touched"]


def test_a_headway_changes_where_every_train_has_its_own_stops(tmp_path):
    feed = Feed(A=0, B=9000, **{f"s{n}": 1000 * n for n in range(1, 8)})
    for n in range(1, 8):
        leaves = at("6:30") + 1800 * n
        feed.trip("1", ("A", leaves), (f"s{n}", leaves + 60 * n), ("B", leaves + 600))
    timetable = read_timetable([feed.write(tmp_path / "feed")], Departure(), 1, Quiet())
    for minutes, trips in ((10, 6), (60, 1)):
        scenario = Scenario(name="1", headway={"minutes": minutes})
        _, (edit,) = edit_timetable(scenario, timetable, TransitSettings(), Quiet())
        assert f"from 30. Trips in the window: {trips}, from 2." in edit.touched


def test_routes_of_two_feeds_with_one_id_are_compared_apart(town):
    town.street((0, 0), (9000, 0))
    town.zone("home", (0, 0), workers=10, jobs=0)
    town.zone("work", (9000, 0), workers=0, jobs=10)
    paths = []
    for name, east, arrives in (("quick", 9000, "8:20"), ("slow", 8900, "8:30")):
        feed = Feed(A=0, **{name: east})
        feed.trip("1", ("A", "8:10"), (name, arrives))
        paths.append(feed.write(town.folder / name))
    transit = {"feeds": paths, "departure": "8:00", "window": 1}
    comparison = town.compare({"close_stop": "quick"}, network={"mode": "transit"}, transit=transit)
    assert sorted(comparison.route_changes["change"]) == [-10, 10]


def test_a_closed_footbridge_is_no_gain_and_a_new_one_no_loss_to_those_with_a_bus(town):
    town.street((0, 0), (600, 0), highway="footway", name="Bridge")
    town.street((-5000, 0), (0, 0), (0, 1500), (600, 1500), (600, 0))
    town.street((-5000, 0), (-5000, -200), (0, -200))
    town.zone("home", (0, 0), workers=90, jobs=0)
    feed = Feed(home=0)
    for name, place in (("over", (600, 0)), ("under", (0, -200)), ("far", (-5000, 0))):
        town.zone(name, place, workers=0, jobs=30)
        feed.stop(name, place)
        feed.trip(name, ("home", "8:05"), (name, "8:12"))
    comparison = town.compare(
        {"close": {"name": "Bridge"}, "modes": ["walk", "transit"]},
        {"add": {"line": line((0, 0), (0, -200))}, "modes": ["walk", "transit"]},
        transit={"feeds": feed.write(town.folder / "feed"), "departure": "8:00", "window": 1},
        modes={"shares": {"drive": 0.65, "transit": 0.3, "walk": 0.05}},
    )
    closed, added = comparison.table.loc["1"], comparison.table.loc["2"]
    assert closed["cost_saved"] < 0 == closed["better_off"]
    assert added["cost_saved"] > 0 == added["worse_off"]
    assert added["boardings"] == pytest.approx(added["by_transit"])
    assert closed["jobs_within_15_by_transit_change"] == -30


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"close_route": "r7"}, r'No route called "r7".*There are 1, 2'),
        ({"close_stop": {"stop": "B", "route": "1"}}, "picks no stop with service"),
        ({"add_line": {"line": RAIL["line"], "kmh": 30}}, "no headway"),
        ({"add_line": {"line": RAIL["line"], "headway": 5}}, "no speed"),
        ({"add_line": RAIL | {"stops": line((0, 0), (900, 700))}}, "stop 2 is 700 m from the line"),
        ({"modes": "bike"}, r"`modes`.*no \[modes\]"),
    ],
)
def test_a_faulty_edit_is_refused(corridor, edit, message):
    with pytest.raises(InputError, match=message):
        corridor.compare(edit, network={"mode": "transit"}, transit=corridor.transit)


def test_a_line_is_refused_where_nobody_can_take_it(corridor):
    with pytest.raises(InputError, match=r"nobody can take transit. Add \[modes\]"):
        corridor.compare({"add_line": RAIL})


def test_a_drawn_line_needs_no_feed_and_takes_its_stops_and_columns_from_layers(corridor):
    shape = shapely.LineString(RAIL["line"])
    drawn = gpd.GeoDataFrame({"Name": ["T"], "mph": 25, "Headway": "4"}, geometry=[shape], crs=4326)
    points = [shapely.Point(degrees(place)) for place in ((7000, 20), (1000, -20), (2500, 0))]
    stops = gpd.GeoDataFrame({"name": ["East", "West", "Idle"]}, geometry=points, crs=4326)
    edit = {"add_line": {"line": drawn.to_crs(3857), "stops": stops, "oneway": True}}
    comparison = corridor.compare(edit, network={"mode": "transit"}, transit={"max_walk": 20})
    change = find_change(comparison, "1")
    assert change.loc["B", "D"] < -80 and change.loc["D", "B"] == 0
    links = comparison.link_changes.sort_values("from_stop")[["from_stop", "to_stop"]]
    assert links.to_numpy().tolist() == [["Idle", "East"], ["West", "Idle"]]
    assert "1 of 3 new stops: Idle" in comparison.summary["scenarios"][0]["warnings"][-1]


@pytest.fixture(scope="module")
def in_traffic(corridor):
    scenarios = [
        {"name": "nothing", "jobs": {"scale": 1}},
        {"name": "rail", "add_line": RAIL | {"kmh": 20}},
        {"name": "cycleway", "speed": {"name": "High", "kmh": 22}, "modes": "bike"},
    ]
    modes = {"shares": {"drive": 0.7, "bike": 0.1, "walk": 0.2}, "no_car": "none"}
    zones = {"workers": {"car": "car", "none": "none"}}
    return corridor.compare(*scenarios, modes=modes, zones=zones, traffic={}, allocation=EXPECTED)


def test_with_no_edit_nothing_changes(in_traffic):
    assert not in_traffic.table.loc["nothing"].filter(regex="_change$|saved$|_off$").dropna().any()


def test_a_slow_line_draws_drivers_and_relieves_the_road_and_is_a_gain(in_traffic):
    row, result = in_traffic.table.loc["rail"], in_traffic.scenarios["rail"]
    shifts = row.filter(regex="^by_.*_change$")
    assert row["by_transit_change"] > 500 and row["by_drive_change"] < -200
    assert shifts.sum() == pytest.approx(0, abs=1e-6)
    assert (
        max(row["vehicle_km_change"], row["vehicle_km_change_keeping_jobs"], row["km_change"]) < 0
    )
    assert row["cost_saved_keeping_jobs"] > 0 == row["worse_off_keeping_jobs"]
    zones = in_traffic.layers("rail")["zone_changes"].set_index("zone")
    assert zones.loc["A", "jobs_within_30_by_transit_change"] == 6000
    assert zones["by_transit_change"].sum() == pytest.approx(row["by_transit"])
    assert zones.loc["A", "jobs_within_30_if_no_car_change"] == 6000
    groups = in_traffic.summary["scenarios"][1]["groups"]
    gains = [groups[name]["jobs_within_30_change"] for name in ("car", "none")]
    assert gains == pytest.approx([0, row["jobs_within_30_by_transit_change"]]) and gains[1] > 0
    assert row["jobs_within_30_change"] == pytest.approx(0.2 * gains[1])
    assert any("rest on an assumption" in text for text in result.summary["warnings"])
    modes, base = result.summary["modes"], in_traffic.base.summary["modes"]
    assert (modes["transit"]["constant"], modes["transit"]["is_fitted"]) == (20, False)
    assert modes["walk"]["constant"] == base["walk"]["constant"]


def test_an_edit_of_the_streets_is_for_the_modes_that_it_names(in_traffic):
    row, flows = in_traffic.table.loc["cycleway"], in_traffic.scenarios["cycleway"].flows
    assert row["by_bike_change"] > 0 > row["by_drive_change"]
    assert flows["minutes_by_bike"].max() == pytest.approx(8 / 22 * 60, abs=0.1)
    assert flows["minutes_by_walk"].equals(in_traffic.base.flows["minutes_by_walk"])


def test_the_comparison_is_saved_and_loaded_with_its_modes(corridor, tmp_path):
    comparison = corridor.compare(
        {"add_line": RAIL},
        modes={"shares": {"drive": 1}, "transit_constant": 0},
        allocation={"method": "race"},
        comparison={"only_differences": True, "noise_runs": 2},
    )
    loaded = nodegeo.load(comparison.save(tmp_path))
    assert loaded.table.loc["1", "by_transit"] == comparison.table.loc["1", "by_transit"] > 0
    assert list(loaded.route_changes["riders"]) == list(comparison.route_changes["riders"])
    page = (tmp_path / "comparison.html").read_text("utf-8")
    assert "Jobs in reach by transit" in page and "not been checked against counts" in page
