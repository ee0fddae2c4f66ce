"""Files of traffic counts, as agencies publish them."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

from nodegeo._utils.progress import Quiet
from nodegeo.config.counts import CountSettings
from nodegeo.errors import InputError
from nodegeo.inputs.traffic_counts import read_traffic_counts


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        path = tmp_path / ("counts.csv" if isinstance(content, str) else "counts.gpkg")
        path.write_text(content, "utf-8") if isinstance(content, str) else content.to_file(path)
        settings, reporter = CountSettings(file=path, **keys), Quiet()
        stations, volumes = read_traffic_counts(path, settings.to_columns(), reporter)
        return stations, volumes.tolist(), " ".join(reporter.warnings)

    return read


def test_usual_columns_are_found_and_ways_beside_points_wait_to_be_asked_for(read):
    text = 'Counts\nID;Lon;Lat;Road;Ways;AM\n7.0;30,5;1,25;Main St;"4;5";1.200,5\n;30,6;1,5;;;9'
    stations, volumes, warnings = read(text, volume="am")
    assert (stations.labels, volumes, warnings) == (["7", "row 4"], [1200.5, 9], "")
    assert stations.places.tolist() == [[30.5, 1.25], [30.6, 1.5]]
    assert (stations.roads, stations.ways) == ([("Main St",), ()], [(), ()])
    stations, _, _ = read(text, volume="am", way="ways", road=[])
    assert (stations.roads, stations.ways) == ([(), ()], [(4, 5), ()])


def test_way_ids_in_any_spelling(read):
    cells = ["12", "13.0", "14; 15", "[16, 17]", "way/18|way/19", "12,206,162", "101;102;103"]
    stations, _, _ = read("way,vehicles\n" + "".join(f'"{cell}",5\n' for cell in cells))
    assert stations.ways == [
        (12,),
        (13,),
        (14, 15),
        (16, 17),
        (18, 19),
        (12206162,),
        (101, 102, 103),
    ]


def test_a_grid_and_a_layer_of_points_and_lines_come_to_degrees(read):
    stations, _, _ = read("easting,northing,volume\n500000,0,5", crs="EPSG:32636")
    np.testing.assert_allclose(stations.places, [[33, 0]], atol=1e-9)
    shapes = [shapely.Point(5e5, 0), shapely.LineString([(5e5, -9), (5e5, 9)]), None]
    stations, volumes, warnings = read(
        gpd.GeoDataFrame({"count": [1, 2, 3]}, None, geometry=shapes, crs=32636)
    )
    np.testing.assert_allclose(stations.places, [[33, 0]] * 2, atol=1e-9)
    assert volumes == [1, 2] and "1 feature with no place (3)" in warnings


def test_directions(read):
    bearings = {
        "N": 0,
        "NB": 0,
        "South-bound": 180,
        "sw": 225,
        "Northeast": 45,
        "270°": 270,
        "5": 5,
    }
    bearings |= dict.fromkeys(["", "Both", "2-way", "NB/SB", "E-W", "n/a", "one way"], np.nan)
    stations, _, _ = read("way,dir,volume\n" + "".join(f"1,{text},5\n" for text in bearings))
    np.testing.assert_array_equal(stations.bearings, list(bearings.values()))


def test_what_is_left_out_or_repeated_is_reported(read):
    rows = ["a,30,1,8", "b,30,2,", "c,30,3,0", "d,30,4,-1", "e,30,5,n/a", "f,,,0", "g,0,0,0"]
    _, volumes, warnings = read(
        "\n".join(["id,lon,lat,volume", *rows, "h,30,1,3", "Total,180,16,10"])
    )
    assert volumes == [8, 3]
    assert "4 rows whose 'volume' is empty, 0 or less (3, 4, 5, 6)" in warnings
    assert "2 rows with no place (7, 8)" in warnings and "1 row with the total (10)" in warnings
    assert "rows 2, 9: several counts have the same place" in warnings


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("lon,lat,aadt\n30,1,5", {}, "no column 'volume'.* Set `volume`"),
        ("lon,lat,volume\n30,1,5", {"road": "street"}, "no column 'street'.* Set `road`"),
        ("site,volume\na,5", {}, "does not say where.* `x` and `y`, or `way`"),
        ("lon,lat,volume\n30,1,5\n30,2,many", {}, "row 3: 'volume' is \"many\""),
        ("lon,lat,volume\n30,1,0", {}, "no row with both a place and a 'volume' above 0"),
        ("way,volume\n1.22E+08,5", {}, "row 2: .* rounded"),
        ("way,direction,volume\n1,inbound,5", {}, "row 2: 'direction' is \"inbound\""),
        ("way,direction,volume\n1,1,5\n1,5,5", {}, "row 2: 'direction' is \"1\""),
    ],
)
def test_a_fault_is_placed(read, text, keys, message):
    with pytest.raises(InputError, match=f"counts.csv.*{message}"):
        read(text, **keys)
