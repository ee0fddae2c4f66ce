import re
from math import inf

import geopandas as gpd
import pytest
import shapely
from pytest import approx

import nodegeo
from nodegeo import InputError, NodegeoWarning
from tests.towns import Town, box, line

ACROSS = line((1000, -100), (1000, 100))


def there_and_back(town, **edits):
    costs = town.edited_costs(**edits)
    return approx((costs.loc["A", "B"], costs.loc["B", "A"]), abs=1e-3)


@pytest.mark.parametrize(
    "pick",
    [
        "Near Bridge",
        2,
        {"name": " near  brídge"},
        {"way": [2, 3], "name": "Near Bridge"},
        {"ref": "hi-2"},
        {"highway": "residential", "across": line((1000, -100), (1000, 2000))},
        {"within": box(900, -50, 1100, 50)},
        {"across": ACROSS},
        {"across": box(900, -50, 1100, 50)},
        {"along": line((495, 8), (1000, -12), (1508, 5))},
    ],
)
def test_each_way_to_pick_a_street(river, pick):
    comparison = river.compare({"close": [pick]})
    assert comparison.table["mean_cost"].tolist() == approx([2, 4], abs=1e-3)
    assert comparison.edits["touched"].item().endswith(" 1 way (Near Bridge).")


def test_a_shape_from_a_projected_file_with_heights(river):
    shape = shapely.force_3d(shapely.MultiLineString([ACROSS]))
    gpd.GeoSeries([shape, None], crs=4326).to_crs(32636).to_file(river.folder / "cut.shp")
    config = river.config('[[scenario]]\nname = "X"\nclose = [{ across = ".\\cut.shp" }]')
    result = nodegeo.compare(config).scenarios["X"]
    assert result.summary["mean_cost"] == approx(4, abs=1e-3)
    assert "scenario.1.close.1.across" in [each["setting"] for each in result.summary["inputs"]]


def test_other_spellings_come_along_and_other_roads_do_not(town):
    tags = [("Burns Freeway", "I 3"), ("Burns Fwy", "l 3"), ("", "3"), ("Burns Road", "US 3")]
    for number, (name, ref) in enumerate(tags):
        town.street((number * 1000, 0), (number * 1000 + 1000, 0), name=name, ref=ref)
    town.street((4000, 0), (5000, 0), ref="3", alt_name="Burns Freeway")
    town.zone("A", (5000, 0))
    picks = [
        {"speed": [{**pick, "kmh": 9}]} for pick in ({"name": "Burns Freeway"}, {"ref": "I-3"})
    ]
    edits = town.compare(*picks).edits
    ways = [
        [round((part.bounds[0] - 30) * 111.195) for part in shape.geoms] for shape in edits.geometry
    ]
    assert ways == [[0, 1, 4], [0, 1, 2]]
    assert "Burns Fwy" in edits["touched"][0]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"close": ["Near Brigde"]}, 'Did you mean name = "Near Bridge"'),
        ({"close": ["HI-1"]}, 'Did you mean ref = "HI 1"'),
        ({"close": [{"name": ["West Road", "Zzz"]}]}, 'has name = "Zzz"'),
        ({"close": [99]}, "has the id 99"),
        ({"close": [{"highway": "primery"}]}, "Did you mean 'primary'"),
        ({"close": [{"way": 1, "name": "East Road"}]}, "all of these at once"),
        ({"close": [{"within": box(900, 200, 1100, 300)}]}, "No street runs within"),
        ({"close": [{"along": ACROSS}]}, "To cut streets, use `across`"),
        ({"close": [{"across": [point[::-1] for point in ACROSS]}]}, "look swapped"),
        ({"close": [{"within": shapely.LineString(ACROSS)}]}, "is a line, but `within` takes"),
        ({"close": [{"across": [[500_000, 10], [500_000, 90]]}]}, "set `crs`"),
        ({"close": [{"way": 2, "heading": "northbound"}]}, "None of these streets runs"),
        ({"toll": [{"way": 2, "charge": 1}]}, "Set `value_of_time`"),
        ({"add": [{"line": line((0, 0), (1000, 300))}]}, "is 300 m from the nearest open street"),
        ({"close": [1, 2, 3, 4], "add": [{"line": line((0, 0), (2000, 0))}]}, "no open street"),
        ({"add": [{"line": line((0, 0), (2000, 0)), "highway": "footway"}]}, "is closed to mode"),
    ],
)
def test_a_fault_names_the_scenario_and_the_cure(river, edit, message):
    with pytest.raises(InputError, match=rf"\[\[scenario\]\] '1': .*{re.escape(message)}"):
        river.compare(edit)


def test_a_street_closed_twice_is_only_a_warning(river):
    with pytest.warns(NodegeoWarning, match="way = 2 } changes nothing"):
        assert there_and_back(river, close=["Near Bridge", 2]) == (4, 4)


@pytest.mark.parametrize(
    ("edit", "costs"),
    [
        ({"speed": [{"way": 2, "kmh": 30}]}, (3, 3)),
        ({"speed": [{"way": 2, "mph": 120 / 1.609344, "heading": "westbound"}]}, (2, 1.5)),
        ({"speed": [{"within": box(750, -9, 1250, 9), "factor": 0.5}]}, (2.5, 2.5)),
        ({"close": [{"across": ACROSS, "heading": "eastbound"}]}, (4, 2)),
        ({"direction": [{"way": 2, "make": "westbound"}]}, (4, 2)),
        ({"direction": [{"along": line((1500, 0), (500, 0)), "make": "as drawn"}]}, (4, 2)),
        ({"close": [2], "direction": [{"way": 4, "make": "eastbound"}]}, (4, inf)),
        ({"speed": [{"within": box(750, -9, 1250, 9), "kmh": 30}] * 2}, (2.5, 2.5)),
        ({"speed": [{"across": ACROSS, "kmh": 30}]}, (3, 3)),
        ({"toll": [{"across": box(900, -9, 1100, 9), "charge": 0.5}] * 2}, (3, 3)),
        ({"toll": [{"across": ACROSS, "charge": 0.5}, {"way": 2, "per_km": 0.25}]}, (2.75, 2.75)),
        ({"toll": [{"way": 2, "per_km": 0.5}]}, (2.5, 2.5)),
        ({"toll": [{"way": [1, 2, 3], "charge": 1.5}]}, (3.5, 3.5)),
        ({"toll": [{"way": 2, "charge": 1, "heading": "eastbound"}]}, (3, 2)),
        ({"toll": [{"way": 2, "charge": 9}]}, (4, 4)),
        ({"toll": [{"across": line((500, -99), (500, 99)), "charge": 1}]}, (3, 3)),
        (
            {"toll": [{"across": box(1700, -99, 2200, 99), "heading": "inbound", "charge": 1}]},
            (3, 2),
        ),
    ],
)
def test_speeds_directions_and_tolls(river, edit, costs):
    assert there_and_back(river, value_of_time=60, **edit) == costs


@pytest.mark.parametrize(("make", "costs"), [("reversed", (4, 2)), ("two-way", (2, 2))])
def test_a_one_way_street(river, make, costs):
    river.ways[1][1]["oneway"] = "yes"
    assert there_and_back(river, direction=[{"way": 2, "make": make}]) == costs


def test_a_divided_road_has_a_carriageway_each_way_and_one_charge(town):
    road = {"oneway": "yes", "maxspeed": "60", "name": "Dual"}
    town.street((0, 0), (1000, 10), (2000, 0), **road)
    town.street((2000, 0), (1000, -10), (0, 0), **road)
    town.zone("A", (0, 0))
    town.zone("B", (2000, 0))
    assert there_and_back(town, close=[{"name": "Dual", "heading": "westbound"}]) == (2, inf)
    assert there_and_back(town, value_of_time=60, toll=[{"name": "Dual", "charge": 3}]) == (5, 5)
    town.street((1000, 1000), (1000, 2000), maxspeed="60")
    town.zone("C", (1000, 1000))
    costs = town.edited_costs(add=[{"line": line((1000, 1000), (1000, 10)), "kmh": 60}])
    assert costs["C"][:2].tolist() == approx([2, 2], abs=0.02)


def test_a_toll_can_be_lifted_and_valued_anew(river):
    river.ways[1][1]["toll"] = "yes"
    lifted = {"toll": [{"way": 2, "per_km": 0}]}
    network = {"cost": {"time": 1, "toll": 1}, "toll_per_km": 1}
    table = river.compare(lifted, {"value_of_time": 120}, network=network).table
    assert table["mean_cost"].tolist() == approx([3, 2, 2.5], abs=1e-3)
    assert table.loc["1", ["tolls_change", "cost_saved", "minutes_saved"]].tolist() == approx(
        [-10, 10, 0], abs=1e-3
    )


def test_a_link_splits_the_streets_at_its_ends_and_passes_over_others(river):
    river.street((1000, -500), (1000, -100), (2000, 0), maxspeed="60")
    river.zone("C", (1000, -500))
    link = {"line": line((250, 10), (250, -300), (1750, -300), (1750, 0)), "kmh": 600}
    comparison = river.compare({"add": [link]})
    costs = comparison.scenarios["1"].costs.matrix()
    assert costs.loc["A", "B"] == approx(0.5 + 0.212, abs=1e-3)
    assert costs.loc["C", "B"] == comparison.base.costs.matrix().loc["C", "B"]
    assert "It joins West Road to East Road, at 600 km/h." in comparison.edits["touched"][0]
    changes = comparison.street_changes.query("name == 'West Road'")
    assert changes[["metres", "change"]].to_numpy().tolist() == [
        [approx(250, abs=0.1), c] for c in (0, -10)
    ]


def test_links_of_a_layer_join_each_other_and_take_its_columns(river):
    lines = [line((0, 0), (1000, -400)), line((2000, 0), (1000, -400))]
    columns = {
        "Name": ["One", None],
        "MPH": [None, 200],
        "maxspeed": ["150", None],
        "oneway": ["yes", "-1"],
    }
    layer = gpd.GeoDataFrame(columns, geometry=[*map(shapely.LineString, lines)], crs=4326)
    km = (1 + 0.4**2) ** 0.5
    minutes = 60 * km / 150 + 60 * km / 321.8688
    assert there_and_back(river, add=[{"line": layer}]) == (minutes, 2)
    toll = {"toll": [{"name": "One", "charge": 1}], "value_of_time": 60}
    assert there_and_back(river, add=[{"line": layer}], **toll) == (minutes + 1, 2)


def test_a_spur_serves_a_new_zone_and_a_later_link_joins_it(river):
    spur = {"line": line((0, 0), (0, -3000)), "kmh": 60, "dead_end": True}
    site = {"id": "N", **dict(zip("xy", line((0, -3000))[0], strict=True)), "workers": 1}
    later = {"after": "1", "add": [{"line": line((0, -1500), (2000, 0)), "kmh": 150}]}
    runs = river.compare({"add": [spur], "new_zones": [site]}, later).scenarios
    assert [run.costs.matrix().loc["N", "B"] for run in runs.values()] == approx([5, 2.5], abs=1e-3)


def test_a_link_that_nobody_uses_is_warned_of(river):
    with pytest.warns(NodegeoWarning) as caught:
        river.compare({"add": [{"line": line((0, 1000), (2000, 0))}]})
    texts = " ".join(str(each.message) for each in caught)
    assert "takes the 30 km/h" in texts
    assert "No commuter uses 1 of 1 new link" in texts


def test_another_file_is_compared_street_by_street(river, tmp_path):
    """Its ways have other ids and directions, and one is cut in two."""
    (tmp_path / "later").mkdir()
    later = Town(tmp_path / "later")
    later.street((2000, 0), (1500, 0), maxspeed="60")
    later.street((1500, 0), (1000, 0), (500, 0), maxspeed="30")
    later.street((500, 0), (0, 0), maxspeed="30")
    later.street((100, 40), (100, 60))
    river.rows[0]["geometry"] = shapely.Point(line((100, 30))[0])
    comparison = river.compare({"network": later.osm()})
    assert not comparison.zone_changes["snapped_again"].any()
    assert comparison.table["mean_cost_change"]["1"] == approx(1.4, abs=1e-3)
    assert comparison.edits["kind"].tolist() == ["close", "add", "network"]
    assert comparison.street_changes.groupby("change")["metres"].sum().to_dict() == approx(
        {-10: 1000, 0: 900, 10: 1000}, abs=0.1
    )


def test_a_crossing_is_a_point_even_between_zones_on_one_stretch(river):
    river.zone("before", (1600, 0), workers=0, jobs=1)
    river.zone("beyond", (1900, 0), workers=0, jobs=1)
    cut = {"across": line((1750, -9), (1750, 9))}
    comparison = river.compare(
        {"toll": [{**cut, "charge": 1}], "value_of_time": 60}, {"close": [cut]}
    )
    costs = [
        run.costs.matrix().loc["A", ["before", "beyond"]].tolist()
        for run in comparison.scenarios.values()
    ]
    assert costs == [approx([1.6, 2.9], abs=1e-3), approx([1.6, 4.1], abs=1e-3)]
    assert not comparison.zone_changes["snapped_again"].any()
    assert set(comparison.base.flows_using(**cut)["destination"]) == {"B", "beyond"}


def test_a_feature_that_picks_nothing_is_named(river):
    lines = gpd.GeoSeries(map(shapely.LineString, [ACROSS, line((9, 99), (99, 99))]), crs=4326)
    with pytest.warns(NodegeoWarning, match="feature 2: no street runs across it"):
        river.compare({"close": [{"across": lines}]})


def test_walkers_on_a_new_link_heed_neither_its_limit_nor_its_direction(river):
    shapes = [shapely.LineString(line((2000, 0), (0, 0)))]
    layer = gpd.GeoDataFrame({"maxspeed": [50], "oneway": [True]}, geometry=shapes, crs=4326)
    comparison = river.compare({"close": [2], "add": [{"line": layer}]}, network={"mode": "walk"})
    assert comparison.table["mean_cost"].tolist() == approx([24, 24], abs=1e-3)


def test_a_short_spur_does_not_loop_back(river):
    spur = {"line": line((200, 0), (200, 40)), "kmh": 30, "dead_end": True}
    assert "West Road to a dead end" in river.compare({"add": [spur]}).edits["touched"].item()


def test_a_zone_at_a_private_junction_stays_if_only_a_side_lane_is_closed(town):
    town.street((0, 0), (0, 300), access="private")
    town.street((-1000, 200), (0, 0), (1000, 200), access="private")
    town.street((-1000, 200), (-1000, -500), (1000, -500), (1000, 200))
    town.zone("home", box(-900, -600, 900, 560))
    town.zone("work", (1000, -250))
    comparison = town.compare({"close": [{"way": 1}]}, snapping={"centre": "shape"})
    assert comparison.base.zones["snap_way"][0] == 1
    assert not comparison.zone_changes["snapped_again"].any()
    assert comparison.scenarios["1"].costs.matrix().equals(comparison.base.costs.matrix())
