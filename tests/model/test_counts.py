"""Count stations are matched to their streets, and compared with the volumes there."""

import numpy as np
import pandas as pd
import pytest
import shapely
from pydantic import TypeAdapter

import nodegeo
from nodegeo._utils.progress import Quiet
from nodegeo.analysis.count_fit import CountSummary, look_up_volumes, summarise_count_fit
from nodegeo.analysis.loads import Loads, StreetTraffic
from nodegeo.config.counts import CountSettings
from nodegeo.errors import InputError
from nodegeo.model.counts import load_counts, measure_counts
from nodegeo.network.road_names import compare_names, describes_ramp
from nodegeo.outputs.charts.counts import draw_count_chart
from tests.towns import Town, degrees

MOTORWAY, ONE_WAY = "highway=motorway oneway=yes", "highway=secondary oneway=yes"
#: By way id: the tags, the name and the nodes.
WAYS = {
    1: (f"{MOTORWAY} ref=I-95", "", (0, -10), (1000, -10)),
    2: (f"{MOTORWAY} ref=I-95", "", (1000, 10), (0, 10)),
    3: ("highway=motorway_link oneway=yes", "", (0, -20), (300, -20)),
    4: (ONE_WAY, "Frontage Road", (0, -35), (1000, -35)),
    5: (ONE_WAY, "Frontage Road", (1000, 35), (0, 35)),
    6: ("highway=tertiary", "Kalākaua Avenue", (500, -300), (500, 300)),
    7: (f"{ONE_WAY} ref=7", "King Street", (0, 500), (1000, 500)),
    8: (f"{ONE_WAY} ref=7", "Queen Street", (1000, 560), (0, 560)),
    9: ("highway=service", "", (200, 500), (200, 450)),
    # A divided road whose far side bends towards the near one where two ways meet.
    10: (ONE_WAY, "Broad Way", (0, 1000), (1000, 1000)),
    11: (ONE_WAY, "Broad Way", (1000, 1010), (500, 1030)),
    12: (ONE_WAY, "Broad Way", (500, 1030), (0, 1010)),
    # One way, drawn out and back.
    13: (ONE_WAY, "Long Loop", (0, 1500), (1000, 1500), (1000, 1520), (0, 1520)),
    14: (ONE_WAY, "East Bridge", (0, 2000), (1000, 2000)),
    15: (ONE_WAY, "West Viaduct", (1000, 2012), (0, 2012)),
    16: (
        ONE_WAY,
        "",
        (0, 2500),
        (8, 2492),
        (16, 2500),
        (16, 2508),
        (8, 2516),
        (0, 2508),
        (0, 2500),
    ),
}


@pytest.fixture(scope="module")
def streets(tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("counts"))
    for tags, name, *places in WAYS.values():
        town.street(*places, tags=f"{tags} maxspeed=50", name=name)
    return nodegeo.read_network(town.osm()).basis.streets


@pytest.fixture
def load(streets, tmp_path):
    def load(*rows, **keys):
        table = pd.DataFrame([{"volume": 100, **row} for row in rows])
        table.to_csv(tmp_path / "counts.csv", index=False)
        reporter = Quiet()
        matched = load_counts(
            CountSettings(file=tmp_path / "counts.csv", **keys), streets, reporter
        )
        return matched, " ".join(reporter.warnings)

    return load


def at(east, north, **columns):
    return dict(zip(("lon", "lat"), degrees((east, north)), strict=True)) | columns


def list_streams(matches, streets):
    """Return the ways that are counted, negative for traffic against the way."""
    ways = np.array([ids[0] for ids in streets.of_way("ids")[matches.segment]])
    return sorted((ways[:, None] * [1, -1])[matches.sides].tolist())


CASES = {
    "on the centre line": (at(700, 0), [1, 2]),
    "on one carriageway": (at(700, -12), [1, 2]),
    "not the street below": (at(501, 3), [1, 2]),
    "the street below, by name": (at(503, 9, road="KALAKAUA AVE"), [-6, 6]),
    "the street below, by direction": (at(501, 3, direction="SB"), [-6]),
    "on the ramp": (at(100, -18), [3]),
    "the ramp, by name": (at(100, -11, road="I-95 EB off ramp"), [3]),
    "not the ramp, by route": (at(100, -19, road="IH 95 at the Elm St ramp"), [1, 2]),
    "one frontage road": (at(700, -33), [4]),
    "one carriageway": (at(700, -10, direction="W"), [2]),
    "one street of a pair": (at(700, 505), [7]),
    "not the driveway": (at(200, 490), [7]),
    "each vehicle once at a bend": (at(500, 1000), [10, 11]),
    "one way out and back": (at(500, 1500), [13, 13]),
    "carriageways with two names": (at(500, 2000), [14, 15]),
    "by way": ({"way": "6"}, [-6, 6]),
    "by two ways": ({"way": "1;2"}, [1, 2]),
    "by ways end to end": ({"way": "10;11;12"}, [10, 11]),
    "by way and direction": ({"way": "6", "direction": "north"}, [6]),
}


@pytest.mark.parametrize(("row", "expected"), CASES.values(), ids=CASES)
def test_a_station_finds_its_traffic(load, streets, row, expected):
    found = list_streams(load(row)[0].matches, streets)
    assert [11 if way == 12 else way for way in found] == expected


def test_stations_with_no_street_or_a_doubtful_one_say_why(load):
    rows = [
        at(700, 200, id="far"),
        at(700, 500, direction="W"),
        {"ways": "6;99"},
        {"ways": "1"},
        at(100, -15),
        at(700, 500, road="Elm St"),
        at(16, 2504),
        at(700, 0, ways="6"),
    ]
    matched, warnings = load(*rows, way="ways")
    table = matched.matches.table
    assert (table["reason"] + table["doubt"]).tolist() == [
        "no street within 50 m",
        "King Street does not run in that direction here",
        "no open street has the way id 99",
        "the other carriageway, way 2, is left out",
        "an unnamed motorway_link is almost as likely",
        "the file calls it Elm St",
        "it may be on a roundabout",
        "its way is far from its point",
    ]
    assert "3 stations of 8 (far: no street within 50 m" in warnings
    assert "5 stations may be matched to the wrong street" in warnings
    assert load(at(700, 500, name="Site 1"), at(700, 560, name="Site 2"))[1] == ""


def test_counts_that_all_miss_the_streets_are_refused(load):
    with pytest.raises(InputError, match=r"counts\.csv spans .* look swapped"):
        load(at(700, 0), x="lat", y="lon")
    with pytest.raises(InputError, match=r"no station is on a street .* no street within 5 m"):
        load(at(700, 200), max_distance=5)


@pytest.mark.parametrize(
    ("description", "name", "ref", "fits"),
    [
        ("MC CULLY ST", "McCully Street", "", True),
        ("S. King St. B/T Elm St. & Oak St.", "King Street", "", True),
        ("Elm St between King St and Oak St", "King Street", "", False),
        ("Maoanalua Rd.", "Moanalua Road", "", True),
        ("Hauptstr.", "Hauptstraße", "", True),
        ("AV JOAO PESSOA", "Avenida João Pessoa", "", True),
        ("16TH AVE", "18th Avenue", "", False),
        ("H-1 FWY", "", "HI 7;I H1", True),
        ("H-1 FWY", "", "I H201", False),
        ("Main Street", "High Street", "", False),
    ],
)
def test_names_are_compared_loosely(description, name, ref, fits):
    assert (compare_names(description, name, ref) > 0) == fits


def test_a_ramp_is_told_from_a_road_near_one():
    assert all(map(describes_ramp, ["H-2 SB ON", "Off-ramp to Elm", "H-1 WB TO H-2 NB"]))
    assert not any(map(describes_ramp, ["Renton", "Rampart St", "H-1 between Elm and On Ramp"]))


@pytest.fixture
def measured(load, streets):
    """Two hours. Kalākaua is loaded in its southern half, and King Street not at all."""
    rows = [
        at(700, 0, volume=1000),
        at(800, 0, volume=800, direction="E"),
        at(500, -200, volume=100),
        at(500, 200, volume=300),
        at(0, 500, volume=400),
        at(700, 200, volume=900),
    ]
    matched, _ = load(*rows)
    segment = np.searchsorted(streets.segments.way, [0, 1, 5, 5])
    volumes = np.array([[600.0, 0], [500, 0], [1, 1], [30, 20]])
    start, end = np.array([0, 0, 0, 0.1]), np.array([1, 1, 0.1, 0.5])
    traffic = StreetTraffic(volumes, *np.ones((5, 4, 2)))
    loads = Loads(streets, segment, start, end, volumes[..., None] * 7, volumes, traffic)
    return matched, loads, *measure_counts(matched, loads, 2)


def test_the_errors_are_those_worked_by_hand(measured):
    matched, loads, layer, summary = measured
    np.testing.assert_array_equal(layer["modelled"], [1100, 600, 50, 0, 0, np.nan])
    assert layer["geh"][0] == pytest.approx((2 * (550 - 500) ** 2 / (550 + 500)) ** 0.5)
    assert TypeAdapter(CountSummary).validate_python(summary) == summary
    figures = {key: value for key, value in summary.items() if not isinstance(value, dict)}
    assert figures == pytest.approx(
        {
            "stations": 5,
            "unmatched": 1,
            "modelled_over_counted": 1750 / 2600,
            "median_error": 0.5,
            "rmse_over_mean": np.mean(np.square([100, 200, 50, 300, 400])) ** 0.5 / 520,
            "geh_under_5": 0.4,
            "geh_under_10": 0.6,
            "no_load": 0.4,
        }
    )
    by_class = summary["by_class"]
    assert list(by_class) == ["motorway", "secondary", "tertiary"]
    # Each is guessed from the other of its class, or from all the others if it is alone.
    assert by_class["motorway"]["class_means"]["median_error"] == pytest.approx(0.225)
    assert by_class["secondary"]["class_means"]["modelled_over_counted"] == 550 / 400

    modelled = look_up_volumes(matched.matches, loads)
    for chosen, expected in ((np.arange(6) == 1, 0.25), (np.arange(6) == 5, None)):
        some = summarise_count_fit(matched.matches, matched.counted, modelled, 2, chosen=chosen)
        assert some["median_error"] == some["class_means"]["median_error"] == expected
    empty = Loads(loads.streets, *(column[:0] for column in loads[1:-1]), loads.traffic)
    assert measure_counts(matched, empty, 2)[1]["no_load"] == 1


def test_the_layer_and_the_chart_show_the_matches(measured):
    layer = measured[2]
    assert layer["ways"].tolist()[1:] == ["1", "6", "6", "7", ""]
    # A diamond, and then any tie and the arrows of each carriageway.
    assert shapely.get_num_geometries(layer.geometry).tolist() == [5, 3, 3, 3, 2, 1]
    eastbound = layer.geometry[1].geoms[-1].coords
    np.testing.assert_allclose(eastbound[:2], [degrees((800, -10)), degrees((815, -10))], atol=2e-7)
    axes = draw_count_chart(layer, 2).axes[0]
    points = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert points["Motorway (2): 18%"] == [[1000, 1100], [800, 600]]
    band = axes.collections[0].get_paths()[0].vertices
    count, volume = band[(band > 0).all(axis=1)].T / 2
    np.testing.assert_allclose(2 * (volume - count) ** 2 / (volume + count), 10**2)


def test_a_count_by_way_is_drawn_half_way_along(load, measured):
    layer, _ = measure_counts(load({"way": 7}, {"way": 99})[0], measured[1], 2)
    np.testing.assert_allclose(layer.geometry[0].geoms[0].coords[0], degrees((500, 500)), atol=2e-7)
    assert layer.geometry[1] is None and layer["distance"].isna().all()
