import pytest

from nodegeo.network.tag_rules import (
    parse_duration,
    parse_maxspeed,
    read_node_access,
    read_way_access,
    read_way_speed,
)
from tests.towns import tagged

# For drive, bike and walk: forward then backward, as open, private or closed.
SIGNS = "-po"


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ("highway=residential", "oo oo oo"),
        ("building=yes", "-- -- --"),
        ("highway=construction access=yes foot=yes", "-- -- --"),
        ("highway=motorway", "o- -- --"),
        ("highway=motorway oneway=no", "oo -- --"),
        ("highway=motorway bicycle=yes access=yes", "o- o- --"),
        ("highway=trunk motorroad=yes", "oo -- --"),
        ("highway=footway", "-- -- oo"),
        ("highway=footway access=yes", "-- -- oo"),
        ("highway=footway bicycle=designated", "-- oo oo"),
        ("highway=cycleway", "-- oo --"),
        ("highway=cycleway foot=yes oneway=yes", "-- o- oo"),
        ("highway=path", "-- oo oo"),
        ("highway=steps", "-- -- oo"),
        ("highway=pedestrian motor_vehicle=destination", "pp -- oo"),
        ("highway=pedestrian vehicle=destination", "pp pp oo"),
        ("highway=motorway vehicle=yes", "o- -- --"),
        ("highway=busway", "-- -- --"),
        ("highway=track", "pp oo oo"),
        ("highway=service service=parking_aisle", "pp oo oo"),
        ("highway=service service=emergency_access", "-- oo oo"),
        ("highway=service area=yes", "-- oo oo"),
        ("highway=primary access=no", "-- -- --"),
        ("highway=primary access=no foot=yes motorcar=yes", "oo -- oo"),
        ("highway=primary access=private", "pp pp pp"),
        ("highway=primary vehicle=no", "-- -- oo"),
        ("highway=primary motor_vehicle=no", "-- oo oo"),
        ("highway=primary motor_vehicle=no motorcar=yes", "oo oo oo"),
        ("highway=primary motor_vehicle=agricultural;destination", "pp oo oo"),
        ("highway=primary access=no motor_vehicle=Unknown", "-- -- --"),
        ("highway=primary bicycle=use_sidepath foot=no", "oo -- --"),
        ("highway=primary motor_vehicle:backward=no", "o- oo oo"),
        ("highway=primary oneway=yes", "o- o- oo"),
        ("highway=primary oneway=true", "o- o- oo"),
        ("highway=primary oneway=-1", "-o -o oo"),
        ("highway=primary oneway=reversible", "-- -- oo"),
        ("highway=primary oneway=alternating", "oo oo oo"),
        ("highway=primary junction=roundabout", "o- o- oo"),
        ("highway=primary junction=circular", "o- o- oo"),
        ("highway=primary oneway=yes oneway:bicycle=no", "o- oo oo"),
        ("highway=primary oneway=yes cycleway=opposite_lane", "o- oo oo"),
        ("highway=primary oneway=yes cycleway:left:oneway=-1", "o- oo oo"),
        ("highway=primary oneway=yes cycleway:right=lane", "o- o- oo"),
        ("highway=primary oneway=yes bicycle:backward=yes", "o- oo oo"),
        ("highway=footway oneway:foot=yes", "-- -- o-"),
        ("highway=primary access=taxi", "-- -- --"),
        ("highway=primary motor_vehicle=share_taxi", "-- oo oo"),
        ("highway=primary access=restricted", "pp pp pp"),
        ("highway=primary impassable=yes access=yes", "-- -- --"),
        ("highway=primary status=impassable", "-- -- --"),
        ("highway=primary smoothness=impassable", "-- -- oo"),
        ("route=ferry", "oo oo oo"),
        ("route=ferry foot=yes", "-- oo oo"),
        ("route=ferry ferry=footway", "-- oo oo"),
        ("route=ferry ferry=primary foot=yes", "oo oo oo"),
        ("route=ferry ferry=primary motorcar=no", "-- oo oo"),
        ("route=ferry motor_vehicle=yes", "oo oo oo"),
    ],
)
def test_access_to_ways(tags, expected):
    found = [read_way_access(tagged(tags), mode) for mode in ("drive", "bike", "walk")]
    assert " ".join(SIGNS[along] + SIGNS[against] for along, against in found) == expected


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ("barrier=bollard", "-oo"),
        ("barrier=bollard motor_vehicle=yes", "ooo"),
        ("barrier=yes", "poo"),
        ("barrier=yes access=yes", "ooo"),
        ("barrier=rope", "poo"),
        ("barrier=Gate;entrance", "ooo"),
        ("barrier=gate;fence", "---"),
        ("barrier=stile", "--o"),
        ("barrier=gate", "ooo"),
        ("barrier=toll_booth", "ooo"),
        ("barrier=gate access=private foot=yes", "ppo"),
        ("barrier=gate locked=yes", "ppp"),
        ("barrier=gate access=no", "---"),
        ("highway=crossing bicycle=no", "ooo"),
    ],
)
def test_access_through_nodes(tags, expected):
    found = [read_node_access(tagged(tags), mode) for mode in ("drive", "bike", "walk")]
    assert "".join(SIGNS[access] for access in found) == expected


@pytest.mark.parametrize(
    ("text", "kmh"),
    [
        ("50", 50),
        ("50 km/h", 50),
        ("30 mph", 48.28),
        ("30 MPH", 48.28),
        ("30mph", 48.28),
        ("25;35 mph", 48.28),
        ("70|100", 85),
        ("50; 70", 60),
        ("10 knots", 18.52),
        ("DE:urban", 50),
        ("DE:rural", 100),
        ("DE:zone30", 30),
        ("GB:nsl_single", 96.56),
        ("walk", 5),
        *((text, None) for text in ["0", "none", "5030", "signals", "", "-50", "nan", "inf"]),
    ],
)
def test_maxspeed(text, kmh):
    assert parse_maxspeed(text) == pytest.approx(kmh, abs=0.01)


@pytest.mark.parametrize(
    ("tags", "mode", "speeds", "expected"),
    [
        ("highway=primary maxspeed=70 maxspeed:forward=40", "drive", {}, (40, False)),
        ("highway=primary maxspeed=70 maxspeed:backward=40", "drive", {}, (70, False)),
        ("highway=primary source:maxspeed=FR:rural", "drive", {}, (80, False)),
        ("highway=track source:maxspeed=DE:rural", "drive", {}, (15, True)),
        ("highway=motorway maxspeed=none", "drive", {}, (130, False)),
        ("highway=residential maxspeed=none", "drive", {}, (30, True)),
        ("highway=residential", "drive", {"residential": 22}, (22, True)),
        ("highway=residential maxspeed=40", "drive", {"residential": 22}, (40, False)),
        ("highway=primary maxspeed=70", "walk", {}, (5, False)),
        ("highway=steps", "walk", {"default": 4}, (2, False)),
        ("highway=primary maxspeed=70", "bike", {}, (15, False)),
        ("highway=living_street maxspeed=10", "bike", {}, (10, False)),
        ("highway=footway bicycle=dismount", "bike", {}, (5, False)),
    ],
)
def test_speeds(tags, mode, speeds, expected):
    assert read_way_speed(tagged(tags), mode, "forward", speeds) == expected


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("20", 1200), ("01:05", 3900), ("00:05:30", 330), ("PT1H5M", 3900), ("soon", None)],
)
def test_duration(text, seconds):
    assert parse_duration(text) == seconds
