"""The two carriageways of a divided road are paired, and nothing else is."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

from nodegeo.analysis.carriageways import add_opposite, pair_carriageways
from tests.towns import line

EAST = {"name": "Pali", "ref": "HI 61", "highway": "trunk", "oneway": 1}
BACK = ((1000, 30), (0, 30))
NAMELESS = {"name": "", "ref": ""}


def draw(*rows):
    shapes = [shapely.LineString(line(*places)) for places, _ in rows]
    return gpd.GeoDataFrame([EAST | tags for _, tags in rows], geometry=shapes, crs=4326)


@pytest.mark.parametrize(
    ("places", "both", "other", "is_paired"),
    [
        (BACK, {}, {}, True),
        (BACK[::-1], {}, {"oneway": -1}, True),
        (((1000, 200), (0, 200)), {}, {}, True),
        (BACK, {}, {"name": "Pali Tunnel", "ref": "HI 83;HI 61"}, True),
        (BACK, NAMELESS, {}, True),
        (((1000, 90), (0, 90)), NAMELESS, {}, False),
        (BACK[::-1], {}, {}, False),
        (BACK, {"oneway": 0}, {}, False),
        (BACK, {}, {"name": "King", "ref": ""}, False),
        (BACK, {}, {"highway": "service"}, False),
        (BACK, {"highway": "trunk_link"}, {}, False),
        (((400, 30), (-600, 30)), {}, {}, False),
    ],
)
def test_what_is_opposite(places, both, other, is_paired):
    lines = draw((((0, 0), (1000, 0)), both), (places, both | other))
    assert pair_carriageways(lines)[0] == (1 if is_paired else -1)


def test_each_stretch_takes_the_figure_beside_it():
    lines = draw(
        (((0, 0), (1000, 0)), {}), (((1000, 30), (700, 30)), {}), (((700, 30), (0, 30)), {})
    )
    totals = add_opposite(np.array([100.0, 5, 20]), pair_carriageways(lines))
    assert totals.tolist() == [120, 105, 120]


def test_a_run_and_a_comparison_give_both_ways(town):
    town.street((0, 0), (500, 0), name="Lane")
    for places in (((500, 0), (1500, 0)), ((1500, 0), (1490, 20), (510, 20), (500, 0))):
        town.street(*places, name="Pali", highway="trunk", oneway="yes")
    town.street((1500, 0), (2000, 0), name="Lane")
    town.street((0, 0), (0, 900), (2000, 900), (2000, 0), name="Round")
    town.zone("A", (0, 0), workers=14, jobs=4)
    town.zone("B", (2000, 0), workers=4, jobs=14)
    comparison = town.compare({"close": ["Pali"]}, allocation={"barred": [["A", "A"], ["B", "B"]]})
    columns = ["name", "oneway", "divided", "load", "load_both_ways"]
    assert comparison.base.streets[columns].to_numpy().tolist() == [
        ["Lane", 0, False, 18, 18],
        ["Pali", 1, True, 14, 18],
        ["Pali", 1, True, 4, 18],
        ["Lane", 0, False, 18, 18],
    ]
    closed = comparison.street_changes.query("name == 'Pali'")
    columns = ["change", "base_both_ways", "change_both_ways"]
    assert closed[columns].to_numpy().tolist() == [[-14, 18, -18], [-4, 18, -18]]
