"""Runs with traffic, on towns whose equilibrium can be worked out by hand."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import nodegeo
from tests.towns import box, line

#: One car for each commuter, no other traffic, and no time but that of driving.
BARE = {"commuter_share": 1, "cars_per_commuter": 1, "other_trips": 0, "gap": 1e-10}
BARE |= {"terminal_minutes": 0, "junction_seconds": 0, "alpha": 1, "beta": 1, "lane_capacity": 1000}
NEAR, FAR = "Near Road", "Far Road"


@pytest.fixture
def roads(town):
    """3,000 commuters, and two roads of one lane that take 2 and 4 minutes when empty."""
    tags = {"highway": "primary", "maxspeed": "60", "lanes": "2"}
    town.street((0, 0), (1000, 0), (2000, 0), name=NEAR, **tags)
    town.street((0, 0), (0, 1000), (2000, 1000), (2000, 0), name=FAR, **tags)
    town.zone("A", (0, 0), workers=3000, jobs=0)
    town.zone("B", (2000, 0), workers=0, jobs=3000)
    return town


def by_road(layer, column="volume"):
    return layer.groupby("name")[column].max().to_dict()


def near(value):
    return pytest.approx(value, rel=1e-4, abs=1e-4)


def test_traffic_spreads_until_both_roads_take_as_long(roads):
    # 2 * (1 + v / 1000) = 4 * (1 + (3000 - v) / 1000)
    result = roads.run(traffic=BARE)
    streets, traffic = result.streets.set_index("name"), result.summary["traffic"]
    assert by_road(result.streets) == near({NEAR: 7000 / 3, FAR: 2000 / 3})
    assert by_road(result.streets, "load") == near(by_road(result.streets))
    figures = ["volume_forward", "volume_backward", "volume_to_capacity", "speed", "capacity"]
    assert streets.loc[NEAR, figures].tolist() == near([7000 / 3, 0, 7 / 3, 18, 1000])
    assert result.summary["mean_cost"] == near(20 / 3)
    assert result.flows["cost"][0] == result.costs.matrix().loc["A", "B"] == near(20 / 3)
    assert result.zones["closure_cost"].max() == near(20 / 3)
    assert traffic["vehicle_km"] == near(22_000 / 3) == traffic["mean_km"] * 3000
    assert (
        traffic["delay_hours"] == near((20_000 - 22_000 / 3) / 60) == streets["delay_hours"].sum()
    )
    assert traffic["co2_kg"] == near(traffic["vehicle_km"] / 4)
    assert traffic["converged"] and traffic["gap"] <= 1e-10
    assert [road["name"] for road in traffic["overloaded"]] == [NEAR]
    assert traffic["guessed_capacity_share"] == 0
    assert result.flows_using(name=FAR)["flow"].tolist() == near([2000 / 3])


def test_vehicles_and_capacity_are_those_of_the_period(roads):
    period = {"hours": 2, "commuter_share": 0.5, "cars_per_commuter": 0.8, "terminal_minutes": 5}
    result = roads.run(traffic=BARE | period)
    assert by_road(result.streets) == near({NEAR: 1200})
    assert by_road(result.streets, "load") == near({NEAR: 3000})
    assert by_road(result.streets, "volume_to_capacity") == near({NEAR: 0.6})
    traffic = result.summary["traffic"]
    assert traffic["mean_minutes_on_road"] == near(3.2)
    assert traffic["mean_minutes_door_to_door"] == result.summary["mean_cost"] == near(8.2)


def test_a_run_that_stops_short_says_so(roads):
    result = roads.run(traffic=BARE | {"beta": 4, "max_iterations": 1, "gap": 1e-15})
    assert not result.summary["traffic"]["converged"]
    assert any("has not settled" in text for text in result.summary["warnings"])


def test_other_traffic_as_a_matrix_or_on_streets_slows_commuters(roads):
    keys = {key: value for key, value in BARE.items() if key != "other_trips"}
    matrix = pd.DataFrame({"origin": ["A", "B"], "destination": ["B", "A"], "flow": [1500, 100]})
    result = roads.run(traffic=keys | {"other_matrix": matrix})
    assert by_road(result.streets, "volume_forward") == near({NEAR: 10_000 / 3, FAR: 3500 / 3})
    assert by_road(result.streets, "volume_backward") == near({NEAR: 100, FAR: 0})
    assert sum(by_road(result.streets, "load").values()) == near(3000)

    result = roads.run(
        traffic=keys | {"other_volumes": pd.DataFrame({"way": [1, 9], "volume": 3000})}
    )
    assert by_road(result.streets, "load") == near({NEAR: 5500 / 3, FAR: 3500 / 3})
    assert by_road(result.streets, "volume_backward") == near({NEAR: 1500, FAR: 0})
    assert any("3,000 vehicles are left out" in text for text in result.summary["warnings"])


def test_other_trips_are_estimated_from_the_residents(roads):
    settings = BARE | {"other_trips": 2, "commuter_share": 0.1, "other_decay": 0}
    result = roads.run(traffic=settings)
    assert result.summary["traffic"]["other_vehicles"] == near(600)
    assert result.streets["volume_backward"].max() == 0
    roads.rows[0]["Population"], roads.rows[1]["Population"] = 5000, 5000
    assert roads.run(traffic=settings).streets["volume_backward"].max() > 100


def test_signals_and_giving_way_cost_time(town):
    tags = {"maxspeed": "60", "highway": "primary"}
    town.street((0, 0), (1000, 0), (1015, 0), (2000, 0), (3000, 0), **tags)
    town.street((2000, 0), (2000, 1000), **tags | {"highway": "secondary"})
    town.node_tags[1000, 0] = town.node_tags[1015, 0] = {"highway": "traffic_signals"}
    for name, place in (("west", (0, 0)), ("east", (3000, 0)), ("side", (2000, 1000))):
        town.zone(name, place)
    waits = {"alpha": 0, "signal_seconds": 30, "junction_seconds": 6}
    minutes = town.run(traffic=BARE | waits).costs.matrix()
    assert minutes.loc["west", "east"] == minutes.loc["east", "west"] == near(3.5)
    assert minutes.loc["east", "side"] == near(2)
    assert minutes.loc["side", "east"] == near(2.1)


@pytest.mark.parametrize(
    ("tags", "lanes"),
    [
        ("lanes=4", [2, 2]),
        ("lanes=5", [2, 2]),
        ("lanes=1", [1, 1]),
        ("lanes=3 lanes:backward=1", [2, 1]),
        ("lanes=2;4 oneway=yes", [3, 3]),
        ("lanes=0", [7, 7]),
        ("lanes=many", [7, 7]),
        ("", [7, 7]),
    ],
)
def test_lanes_are_read_by_direction_or_else_guessed(town, tags, lanes):
    town.street((0, 0), (2000, 0), tags=f"highway=primary {tags}")
    town.zone("A", (0, 0), workers=10, jobs=0)
    town.zone("B", (2000, 0), workers=0, jobs=10)
    costs = (result := town.run(traffic=BARE | {"lanes": {"primary": 7}})).costs
    assert costs.network.conditions.lanes.tolist() == lanes
    is_guessed = lanes == [7, 7]
    assert result.summary["traffic"]["guessed_capacity_share"] == is_guessed
    assert (
        any("guessed from their class" in text for text in result.summary["warnings"]) == is_guessed
    )


def test_a_line_layer_brings_its_own_capacity_and_curve(roads):
    lines = nodegeo.read_network(roads.osm()).streets()[["name", "geometry"]]
    lines = lines.assign(maxspeed=60, highway="primary", capacity=[500, 0], alpha=2, beta=1)
    result = nodegeo.run({"traffic": BARE}, network=lines, zones=roads.zones())
    assert by_road(result.streets, "capacity") == {NEAR: 500, FAR: 2000}
    # 2 * (1 + 2 * v / 500) = 4 * (1 + 2 * (3000 - v) / 2000)
    assert by_road(result.streets)[NEAR] == near(3500 / 3)
    assert by_road(result.streets, "lanes_guessed") == {NEAR: False, FAR: True}

    config = {"traffic": {}, "scenario": [{"name": "1", "lanes": {"name": NEAR, "add": 1}}]}
    freeway = lines.drop(columns="highway").assign(capacity=5700)
    wider = nodegeo.compare(config, network=freeway, zones=roads.zones()).scenarios["1"]
    assert by_road(wider.streets, "capacity")[NEAR] == near(7600)
    assert "a guess on 100%" in wider.summary["scenario"]["edits"][0]["touched"]


def test_trips_start_all_over_a_zone(town):
    town.street(*[(x, 0) for x in (0, 200, 400, 600, 800, 3000)], highway="primary", name="Main")
    for x in (200, 400, 600, 800):
        town.street(*[(x, y) for y in range(0, 300, 20)], name=f"Street {x}")
    town.zone("homes", box(-50, -50, 900, 400), workers=4000, jobs=0)
    town.zone("work", (3000, 0), workers=0, jobs=4000)
    loads = by_road(town.run(traffic=BARE).streets, "load")
    assert loads.pop("Main") == near(4000)
    assert list(loads.values()) == pytest.approx([1000] * 4, rel=0.1)

    closed = town.compare({"close": "Street 800"}, traffic=BARE).scenarios["1"]
    assert by_road(closed.streets, "load")["Main"] == near(4000)
    said = re.search(r"streets of about ([\d,]+) workers", " ".join(closed.summary["warnings"]))
    assert int(said[1].replace(",", "")) == pytest.approx(1000, rel=0.1)

    town.rows[0]["workers"] = 10
    grown = town.compare({"workers": {"zone": "homes", "set": 4000}}, traffic=BARE)
    assert by_road(grown.scenarios["1"].streets, "load")["Street 200"] == pytest.approx(
        1000, rel=0.1
    )


@pytest.mark.parametrize("method", ["sweep", "race", "expected", "offers", "cells"])
def test_traffic_leaves_the_base_matching_alone_and_reports_what_is_paid(town, method):
    town.random_grid(np.random.default_rng(4), private=0.15)
    for row in town.rows:
        row |= {"low": row["workers"] * 30, "high": 200, "jobs": row["jobs"] * 40}
    config = {"zones": {"workers": ["low", "high"]}, "allocation": {"method": method}}
    config["allocation"] |= {"hazard": "auto"} if method in ("expected", "race") else {}
    config["allocation"] |= {"draws": 3} if method == "race" else {}
    empty, loaded = town.run(**config), town.run(**config, traffic={})
    columns = ["origin", "destination", "flow", "flow_low", "flow_high"]
    pd.testing.assert_frame_equal(loaded.flows[columns], empty.flows[columns])
    paid = loaded.costs.matrix().stack()
    for part in (loaded.allocation, *loaded.allocation.groups.values()):
        assert (
            part.flows["cost"].tolist()
            == paid[list(zip(*part.flows.T.values[:2], strict=True))].tolist()
        )
    assert loaded.summary["mean_cost"] > empty.summary["mean_cost"] + 2
    streets = loaded.streets
    assert (streets["load_of_low"] + streets["load_of_high"]).tolist() == near(
        streets["load"].tolist()
    )
    assert (streets["volume"] >= streets["load"] * 0.28 * 0.79 - 1e-9).all()


def test_a_result_with_traffic_is_saved_loaded_and_pickled(roads):
    result = roads.run(traffic=BARE, output={"export": "omx"})
    loaded = nodegeo.load(result.save(roads.folder / "out"))
    assert loaded.summary["traffic"] == result.summary["traffic"]
    assert by_road(loaded.streets, "speed") == by_road(result.streets, "speed")
    assert loaded.costs.matrix().loc["A", "B"] == near(20 / 3)
    assert pickle.loads(pickle.dumps(result)).flows_using(name=FAR)["flow"][0] == near(2000 / 3)


@pytest.mark.parametrize("section", [{"network": {"mode": "walk"}}, {"costs": "skim.csv"}])
def test_traffic_needs_cars_and_streets(section):
    with pytest.raises(nodegeo.InputError, match=r"\[traffic\].*Remove one"):
        nodegeo.run({"traffic": {}, **section})


def test_lanes_capacity_and_tolls_divert_traffic(roads):
    compared = roads.compare(
        {"name": "wider", "lanes": {"name": NEAR, "add": 1}},
        {"name": "same", "capacity": {"name": NEAR, "factor": 2}},
        {"name": "back", "after": "wider", "lanes": {"name": NEAR, "remove": 1}},
        {"name": "tolled", "toll": {"name": NEAR, "charge": 4}, "value_of_time": 60},
        {"name": "closed", "close": {"name": NEAR, "across": line((1500, -9), (1500, 9))}},
        {"name": "last lane", "lanes": {"name": NEAR, "add": -1}},
        {"name": "new", "add": {"line": line((0, 0), (2000, 0)), "kmh": 60, "lanes": 2}},
        traffic=BARE,
    )
    on_far = {name: by_road(run.streets).get(FAR, 0) for name, run in compared.scenarios.items()}
    expected = {"wider": 200, "same": 200, "tolled": 4000 / 3, "closed": 3000, "new": 0}
    assert on_far == near(expected | {"back": 2000 / 3, "last lane": 2000 / 3})
    table = compared.table
    assert table.loc["closed", "minutes_saved_keeping_jobs"] == near(3000 * (20 / 3 - 16))
    assert table.loc["closed", "vehicle_km_change"] == near(12_000 - 22_000 / 3)
    assert table.loc["tolled", "tolls_change"] == near(20_000 / 3)
    assert table.loc["tolled", "minutes_saved"] == near(20_000 - 64_000 / 3)
    assert "keeps one" in " ".join(compared.scenarios["last lane"].summary["warnings"])
    changes = compared.street_changes.query("scenario == 'closed'").set_index("name")
    assert changes.loc[FAR, ["volume_change", "speed_base", "speed"]].tolist() == near(
        [7000 / 3, 36, 15]
    )
    assert changes["delay_hours_change"].sum() == near(table.loc["closed", "delay_hours_change"])


def test_lanes_without_traffic_are_said_to_have_no_effect(roads):
    compared = roads.compare({"lanes": {"name": NEAR, "add": 1}})
    assert compared.table.loc["1", "cost_saved"] == 0
    assert "no effect on empty roads" in " ".join(compared.scenarios["1"].summary["warnings"])


@pytest.fixture
def two_centres(town):
    """Homes between two like centres, each with jobs for all."""
    tags = {"highway": "primary", "maxspeed": "60", "lanes": "2"}
    town.street((0, 0), (-4000, 0), name="West", **tags)
    town.street((0, 0), (4000, 0), name="East", **tags)
    town.zone("homes", (0, 0), workers=2000, jobs=0)
    town.zone("west", (-4000, 0), workers=0, jobs=20_000)
    town.zone("east", (4000, 0), workers=0, jobs=20_000)
    return town


def test_a_narrower_road_moves_people_until_matching_and_traffic_agree(two_centres):
    allocation = {"method": "expected", "hazard": 0.3}
    edit = {"capacity": {"name": "East", "factor": 0.5}}
    compared = two_centres.compare(edit, traffic=BARE | {"max_loops": 30}, allocation=allocation)
    row, after = compared.table.loc["1"], compared.scenarios["1"]
    assert row["cost_saved_keeping_jobs"] == near(-1000 * 4)
    east = after.allocation.matrix().loc["homes", "east"]
    assert east < 900 and row["cost_saved"] > row["cost_saved_keeping_jobs"]
    # Each free-flow cost of 4 has changed as the congested cost has from 8.
    felt = after.costs.matrix().loc[["homes"], ["west", "east"]] / 2
    assert felt.loc["homes", "east"] == near(2 * (1 + east / 500))
    again = nodegeo.allocate({"homes": 2000}, {"west": 20_000, "east": 20_000}, felt, **allocation)
    assert again.matrix().loc["homes", "east"] == pytest.approx(east, rel=0.005)
    assert after.summary["traffic"]["loops"] > 1


def test_the_base_can_be_matched_on_its_congested_costs(two_centres):
    two_centres.ways[1][1]["lanes"] = "6"
    allocation = {"method": "expected", "hazard": 0.3}
    settings = BARE | {"match_on": "congested", "max_loops": 30}
    result = two_centres.run(traffic=settings, allocation=allocation)
    again = nodegeo.allocate(result.costs.workers, result.costs.jobs, result.costs, **allocation)
    east = result.allocation.matrix().loc["homes", "east"]
    assert east > 1100
    assert again.matrix().loc["homes", "east"] == pytest.approx(east, rel=0.005)


@pytest.mark.parametrize(("seed", "method"), [(0, "sweep"), (1, "race"), (2, "expected")])
def test_no_effective_change_gives_exactly_no_difference(town, seed, method):
    town.random_grid(np.random.default_rng(seed), private=0.15)
    town.street((9000, 0), (9500, 0), name="Elsewhere")
    for row in town.rows:
        row |= {"workers": row["workers"] * 60, "jobs": row["jobs"] * 60}
    half = box(-500, -500, 777, 2600)
    compared = town.compare(
        {},
        {"speed": {"within": half, "factor": 1}, "lanes": {"within": half, "add": 0}},
        {"close": "Elsewhere"},
        {"network": town.osm()},
        traffic={},
        allocation={"method": method},
        comparison={"noise_runs": 1},
    )
    assert compared.base.summary["traffic"]["iterations"] > 0
    figures = compared.table.drop(index="base").filter(regex="change|saved|_off|_convergence")
    figures = figures.drop(columns="changed_job_without_edit").filter(regex="^(?!.*noise)")
    assert (figures == 0).all(axis=None), figures.T
    for layer in (compared.street_changes, compared.flow_changes, compared.zone_changes):
        assert not layer.filter(regex="change(?!.*noise)").fillna(0).any(axis=None)


def test_new_homes_and_a_zone_cut_off_lose_nobody(roads):
    roads.street((2000, 0), (4000, 0), name="Spur", highway="primary", lanes="2")
    roads.street((4000, 0), (4000, 3000), (5000, 3000), (5000, 0), (4000, 0))
    roads.zone("C", (4000, 0), workers=500, jobs=0)
    roads.rows[1]["jobs"] = 5000
    (x, y), *_ = line((1000, 1000))
    compared = roads.compare(
        {"name": "homes", "new_zones": {"id": "N", "x": x, "y": y, "workers": 900}},
        {"name": "cut", "close": {"across": line((3000, -9), (3000, 9))}},
        traffic=BARE | {"other_trips": 0.5},
    )
    table = compared.table
    assert table.loc["homes", "matched"] == 4400
    assert table.loc["homes", "cost_saved_keeping_jobs"] == 0 > table.loc["homes", "cost_saved"]
    assert table.loc["cut", "cut_off"] == 500
    assert compared.scenarios["cut"].summary["traffic"]["other_vehicles_without_path"] > 0
