import math

import pytest
from pytest import approx

import nodegeo
from tests.towns import tagged

A, B = (0, 0), (1000, 0)
NOTHING = 0.001


@pytest.fixture
def ends(town):
    town.zone("A", A)
    town.zone("B", B)
    return town


@pytest.fixture
def detour(ends):
    """Two zones 1 km apart, and a road between them that takes 5 minutes."""
    ends.street(A, (0, 2000), (1000, 2000), B, maxspeed="60")
    return ends


def test_of_three_links_between_the_same_nodes_the_cheapest_counts(ends):
    for minutes in (9, 2, 5):
        ends.street(A, B, maxspeed=f"{60 / minutes:.6f}")
    assert ends.costs().loc["A", "B"] == approx(2, abs=NOTHING)


@pytest.mark.parametrize(
    ("maxspeed", "kmh", "guessed"),
    [
        ("70|100", 85, 0),
        ("0", 30, 1),
        ("none", 30, 1),
        ("5030", 30, 1),
        ("30 mph", 48.28, 0),
        ("DE:urban", 50, 0),
    ],
)
def test_odd_limits_give_plausible_speeds_and_guesses_are_reported(ends, maxspeed, kmh, guessed):
    ends.street(A, B, maxspeed=maxspeed)
    assert ends.costs().loc["A", "B"] == approx(60 / kmh, abs=NOTHING)
    assert ends.run().summary["network"]["guessed_speed_share"] == guessed


@pytest.mark.parametrize(
    ("first", "second", "minutes"), [("", "", 0.8), ("access=no", "", 5), ("", "access=no", 5)]
)
def test_two_ways_in_one_link_keep_their_own_speeds_and_closures(detour, first, second, minutes):
    detour.street(A, (100, 0), maxspeed="30", tags=first)
    detour.street((100, 0), B, maxspeed="90", tags=second)
    assert detour.costs().loc["A", "B"] == approx(minutes, abs=NOTHING)


@pytest.mark.parametrize(
    "tags",
    [
        "highway=footway",
        "highway= building=yes",
        "highway=proposed",
        "access=private",
        "motor_vehicle=destination",
        "highway=service service=driveway",
    ],
)
def test_cars_do_not_take_these_short_cuts(detour, tags):
    detour.street(A, (500, 0), B, tags=tags)
    assert detour.costs().loc["A", "B"] == approx(5, abs=NOTHING)


def test_each_mode_has_its_own_streets_and_speed(detour):
    detour.street(A, B, highway="footway")
    assert detour.costs(mode="walk").loc["A", "B"] == approx(12, abs=NOTHING)
    assert detour.costs(mode="bike").loc["A", "B"] == approx(20, abs=NOTHING)


def test_one_way_and_speed_by_direction(detour):
    detour.street(A, B, oneway="-1", tags="maxspeed:backward=120")
    costs = detour.costs()
    assert (costs.loc["A", "B"], costs.loc["B", "A"]) == approx((5, 0.5), abs=NOTHING)


@pytest.mark.parametrize(
    ("tags", "minutes"),
    [("barrier=bollard", 5), ("barrier=gate access=private", 5), ("barrier=gate", 1)],
)
def test_barriers(detour, tags, minutes):
    detour.street(A, (500, 0), B, maxspeed="60")
    detour.node_tags[500, 0] = tagged(tags)
    assert detour.costs().loc["A", "B"] == approx(minutes, abs=NOTHING)
    assert detour.costs(mode="bike").loc["A", "B"] == approx(20 if "private" in tags else 4, 0.01)


def test_a_gate_drawn_on_a_junction_leaves_the_main_road_open(detour):
    detour.street(A, (500, 0), B, maxspeed="60")
    detour.street((500, 0), (500, 100), highway="service")
    detour.node_tags[500, 0] = tagged("barrier=gate access=no")
    assert detour.costs().loc["A", "B"] == approx(1, abs=NOTHING)


def test_an_estate_behind_private_roads_is_no_island_and_no_through_route(detour):
    detour.street(A, (200, 0), access="private", maxspeed="60")
    detour.street((200, 0), (500, 0), (800, 0), maxspeed="60")
    detour.street((800, 0), B, access="private", maxspeed="60")
    detour.zone("estate", (400, 0))
    costs = detour.costs()
    assert costs.loc["estate", ["A", "B"]].tolist() == approx([0.4, 0.6], abs=NOTHING)
    assert costs.loc[["A", "B"], "estate"].tolist() == approx([0.4, 0.6], abs=NOTHING)
    assert costs.loc["A", "B"] == approx(5, abs=NOTHING)


@pytest.mark.parametrize("stub", ["access=private", "access=yes"])
def test_a_private_road_is_no_short_cut_behind_a_gate_either(detour, stub):
    detour.street(A, (500, 0), B, access="private")
    detour.street((500, 0), (500, -50), tags=stub)
    detour.street(A, (-100, 0), access="private")
    detour.street((-100, 0), (-20_000, 0), highway="primary")
    assert detour.costs().loc["A", "B"] == approx(5, abs=NOTHING)


def test_a_ferry_takes_its_duration(ends):
    ends.street((-500, 0), A)
    ends.street(B, (1500, 0))
    ends.street(A, B, tags="highway= route=ferry foot=yes duration=00:20")
    assert ends.costs(mode="walk").loc["A", "B"] == approx(20, abs=NOTHING)
    assert ends.costs().loc["A", "B"] == math.inf


@pytest.mark.parametrize(
    ("options", "cost"),
    [
        ({"cost": "distance"}, 1),
        ({"cost": {"time": 2, "distance": 0.5}}, 2.5),
        ({"cost": {"time": 1, "toll": 4}, "toll_per_km": 0.5}, 3),
        ({"cost": {"time": 1, "toll": 4}, "toll_per_km": 5}, 5),
    ],
)
def test_distance_and_generalised_cost(detour, options, cost):
    detour.street(A, B, maxspeed="60", toll="yes")
    assert detour.costs(**options).loc["A", "B"] == approx(cost, abs=NOTHING)


def test_a_toll_weight_with_no_price_is_warned_of(detour):
    with pytest.warns(nodegeo.NodegeoWarning, match="Tolls cost nothing"):
        detour.costs(cost={"time": 1, "toll": 4})


def test_the_table_of_streets(town):
    town.street(A, (400, 0), B, name="High Street", oneway="yes", maxspeed="60")
    (street,) = nodegeo.read_network(town.osm()).streets().itertuples()
    assert (street.way, street.name, len(street.geometry.coords)) == (1, "High Street", 3)
    assert (street.metres, street.forward_minutes) == approx((1000, 1), abs=0.01)
    assert math.isnan(street.backward_minutes)
