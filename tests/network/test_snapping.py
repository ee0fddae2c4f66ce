import math
import re

import pytest
import shapely
from pytest import approx

import nodegeo
from nodegeo import InputError, NodegeoWarning
from tests.towns import Town, box, degrees, line


@pytest.fixture
def town(town):
    """A main street, 4 km from west to east at 1 km a minute, with a zone at its west end."""
    town.street((0, 0), (1000, 0), (2000, 0), (4000, 0), name="Main", maxspeed="60")
    town.zone("west", (0, 0))
    return town


def snap_of(town, where, **options):
    town.zone("it", where)
    zone = town.snapped(**options).loc["it"]
    return zone["snap_street"], round(zone["snap_distance"])


@pytest.mark.parametrize("oneway", ["yes", "-1"])
def test_not_to_a_one_way_dead_end(town, oneway):
    town.street((1000, 0), (1000, 600), oneway=oneway)
    town.street((1000, 600), (1000, 700), (1900, 700))
    assert snap_of(town, (1000, 700)) == ("Main", 700)


@pytest.mark.parametrize(("kind", "north"), [("service", 700), ("residential", 150)])
def test_not_to_a_car_park_that_is_cut_off(town, kind, north):
    town.street((1000, north), (1100, north), (1100, north + 50), highway=kind)
    assert snap_of(town, (1000, north)) == ("Main", north)


@pytest.mark.parametrize("tags", ["highway=motorway oneway=no", "tunnel=yes", "bridge=yes"])
def test_to_a_street_at_80_m_and_not_a_motorway_at_20(town, tags):
    town.street((0, 0), (0, 100), (2000, 100), (2000, 0), tags=tags)
    assert snap_of(town, (1500, 80)) == ("Main", 80)


def test_to_the_middle_of_a_long_link(town):
    assert snap_of(town, (2500, 0)) == ("Main", 0)
    town.zone("next", (3250, 0))
    assert town.costs().loc["it"].tolist() == approx([0, 0.75, 2.5], abs=0.001)


@pytest.mark.parametrize("centre", ["streets", "shape"])
def test_a_large_rural_polygon_snaps_to_a_street_inside_it(town, centre):
    town.street((4000, 0), (4000, 200), (4000, 600), name="Inside")
    town.street((0, 0), (-50, 0), (-50, 9000), name="Nearer, but outside")
    street, distance = snap_of(town, box(0, 100, 5000, 12_000), centre=centre)
    assert street == "Inside"
    assert distance == (0 if centre == "streets" else approx(math.hypot(1500, 5450), abs=2))


@pytest.mark.parametrize("kind", ["service", "unclassified"])
def test_a_large_polygon_is_placed_in_its_main_settlement_and_not_on_a_back_road(town, kind):
    town.street((1000, 0), *((east, -90) for east in range(1000, 2001, 200)), (2000, 0))
    for east in range(1000, 2001, 200):
        town.street((east, -90), (east, -290))
    bends = [(3000 * (step % 2), 500 * step) for step in range(6, 16)]
    town.street((0, 0), *bends, highway=kind)
    town.street(bends[-1], (3300, 7500), name="Hamlet")
    town.zone("it", box(-100, -300, 4100, 9000))
    zone = town.snapped().loc["it"]
    assert box(1000, -300, 2000, 1).contains(shapely.Point(zone["snap_lon"], zone["snap_lat"]))


def test_two_zones_on_one_node_are_both_kept_and_pay_their_way(town):
    town.zone("far", (1000, 250))
    town.zone("near", (1000, -1))
    assert town.snapped().loc[["far", "near"], "snap_distance"].tolist() == [250, 1]
    costs = town.costs(access_speed=15)
    assert costs.loc["far", ["near", "west"]].tolist() == approx([1.004, 2], abs=0.001)
    assert costs.loc["west", ["far", "near"]].tolist() == approx([2, 1.004], abs=0.001)


@pytest.mark.parametrize("method", ["sweep", "race"])
@pytest.mark.parametrize("north", [600, 20_000])
def test_an_island_matches_within_itself(town, method, north):
    town.street((0, north), (500, north), maxspeed="60")
    town.zone("homes", (0, north), workers=10, jobs=0)
    town.zone("works", (500, north), workers=0, jobs=4)
    town.zone("east", (4000, 0), workers=0, jobs=6)
    with pytest.warns(NodegeoWarning, match="cut off from the rest"):
        result = town.run(allocation={"method": method})
    assert result.allocation.matrix().loc["homes"].to_dict() == {
        **dict.fromkeys(["east", "homes", "west"], 0),
        "works": 4,
    }
    assert result.summary["unmatched_by_reason"] == {"unreachable": 6}
    assert result.summary["unfilled_by_reason"] == {"unreachable": 6}
    assert math.isfinite(result.summary["mean_cost"])
    assert result.zones.set_index("zone").loc["homes", "mean_cost"] == approx(0.5, abs=0.001)


def test_an_island_of_private_streets_is_an_island(town):
    town.street((0, 600), (500, 600), access="private", name="Private")
    assert snap_of(town, (0, 600)) == ("Private", 0)


def test_a_scrap_beside_an_island_is_no_island_itself(town):
    town.street((0, 9000), (3000, 9000), name="Island")
    town.street((0, 9080), (100, 9080))
    assert snap_of(town, (0, 9080)) == ("Island", 80)


@pytest.mark.parametrize("where", [(0, 300), box(-50, 250, 550, 350)])
def test_passing_over_a_possible_island_is_warned_of_and_can_be_undone(town, where):
    town.street((0, 300), (500, 300), name="Islet")
    with pytest.warns(NodegeoWarning, match="farther away.*: it. If water lies between"):
        assert snap_of(town, where) == ("Main", 300)
    assert town.snapped(max_distance=200).loc["it", "snap_street"] == "Islet"


def test_a_polygon_goes_with_the_network_that_it_has_most_of(town):
    town.street((400, 480), (600, 480), name="Islet")
    assert snap_of(town, box(0, -10, 990, 990)) == ("Main", 490)


def test_a_water_tract_snaps_to_a_street_near_its_edge(town):
    assert snap_of(town, box(0, -30_000, 4000, -200)) == ("Main", 200)


def test_a_zone_far_from_every_street_is_left_out_and_reported(town):
    town.zone("atoll", (0, 50_000), workers=7, jobs=3)
    with pytest.warns(NodegeoWarning, match=r"7 workers and 3 jobs: atoll \(50.0 km\)"):
        result = town.run()
    assert result.residuals.drop(columns=["role", "geometry"]).to_numpy().tolist() == [
        ["atoll", 7, 3, "too far from a street", "atoll"]
    ]
    assert (result.summary["workers"], result.summary["matched"]) == (8, 1)
    wider = town.run(snapping={"max_distance": 60_000}).summary
    assert (wider["matched"], wider["unmatched_by_reason"]) == (4, {"no jobs left": 4})


def test_balancing_leaves_out_a_zone_that_is_too_far(town):
    town.zone("atoll", (0, 50_000), workers=7, jobs=3)
    town.zone("east", (4000, 0), workers=3, jobs=1)
    summary = town.run(allocation={"balance": "jobs"}).summary
    assert summary["balance"] == {"scaled": "jobs", "factor": 2, "total_before": 5}
    assert (summary["matched"], summary["jobs"], summary["unfilled_jobs"]) == (4, 7, 3)


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ((0, 30), r"longitude 0.000 to 0.000, latitude 30.000.*30.000 to 30.036.*swapped"),
        ((21, -157), r"latitude -157.000.*longitude 30.000 to 30.036"),
        ((-150, 0), r"longitude -150.000.*longitude 30.000 to 30.036.*same city"),
    ],
)
def test_zones_and_streets_apart_show_both_extents(town, place, message):
    town.rows[0]["geometry"] = shapely.Point(place)
    with pytest.raises(InputError, match=message):
        town.run()


def test_trips_within_a_zone(town):
    town.zone("square", box(1600, -400, 2400, 400))
    town.zone("point", (3000, 250))
    costs = town.costs(cost="distance")
    assert costs.loc["square", "square"] == approx(0.5108 * 0.8, abs=0.001)
    assert costs.loc["point", "point"] == approx(0.5, abs=0.001)
    assert town.costs(within_zone_cost=9).to_numpy().diagonal().tolist() == [9, 9, 9]


def test_a_crescent_has_its_centre_inside_it(town):
    crescent = box(0, -900, 900, -100).difference(box(100, -800, 800, 0))
    town.zone("it", crescent)
    zone = town.snapped().loc["it"]
    assert crescent.contains(shapely.Point(zone["centre_lon"], zone["centre_lat"]))


def test_zones_snapped_to_another_network_are_refused(town):
    snapped = nodegeo.snap_zones(town.zones(), town.osm())
    assert (snapped["snap_lon"][0], snapped["snap_lat"][0]) == degrees((0, 0))
    town.ways.clear()
    town.street((0, 500), (100, 500))
    with pytest.raises(InputError, match="snapped to another network"):
        nodegeo.network_costs(snapped, town.osm())


def test_zones_that_move_are_told_apart_by_cause(tmp_path):
    town = Town(tmp_path)
    town.street((0, 0), (1000, 0), (2000, 0), name="Main")
    town.street((0, 0), (0, -500), name="Side")
    town.street((2000, 0), (2000, 500), name="East")
    town.zone("lost", (10, -200))
    town.zone("asked", (1000, 300))
    town.zone("remote", (2000, 3000))
    links = [line((2000, 310), (900, 310)), line((2000, 500), (2000, 2990))]
    scenario = {
        "close": ["Side"],
        "add": [{"line": link, "kmh": 30, "name": "New", "dead_end": True} for link in links],
        "snap_again": "asked",
    }
    with pytest.warns(NodegeoWarning) as caught:
        town.compare(scenario, snapping={"max_distance": 1000})
    messages = "\n".join(str(warning.message) for warning in caught)
    for pattern in (
        r"Lost their street, .*: 1 zone .*: lost \(to Main\)\.",
        r"as `snap_again` asks: 1 zone .*: asked \(to New\)\.",
        r"Had no street, .*: 1 zone .*: remote \(to New\)\.",
    ):
        assert re.search(pattern, messages)
