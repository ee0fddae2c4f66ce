"""Flow lines go the short way across the 180th meridian."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import nodegeo
from nodegeo.outputs.date_line import draw_straight_lines
from nodegeo.outputs.gis.geopackage import write_geopackage


@pytest.mark.parametrize(
    ("start", "end", "line"),
    [
        ((179, 0), (-177, 4), "MULTILINESTRING ((179 0, 180 1), (-180 1, -177 4))"),
        ((-177, 4), (179, 0), "MULTILINESTRING ((-177 4, -180 1), (180 1, 179 0))"),
        ((179, 0), (183, 4), "MULTILINESTRING ((179 0, 180 1), (-180 1, -177 4))"),
        ((180, 0), (-179, 1), "LINESTRING (-180 0, -179 1)"),
        ((-1, 0), (1, 1), "LINESTRING (-1 0, 1 1)"),
    ],
)
def test_a_line_is_cut_at_the_meridian(start, end, line):
    assert draw_straight_lines(np.array([start], float), np.array([end], float))[0].wkt == line


def test_every_line_of_a_run_is_short_and_is_written(tmp_path):
    zones = pd.DataFrame({"id": list("ABC"), "lon": [179.98, -179.98, 179.9], "lat": -16.8})
    zones = zones.assign(workers=[6, 0, 0], jobs=[0, 4, 2], town=["East", "East", "West"])
    costs = pd.DataFrame(1.0, list("ABC"), list("ABC"))
    observed = pd.DataFrame({"origin": "East", "destination": ["East", "West"], "flow": [1, 5]})
    config = {"observed": {"file": observed, "districts": "town"}, "output": {"baselines": False}}
    result = nodegeo.run(config, zones=zones, costs=costs)
    assert shapely.length(result.fit.flows.geometry.to_numpy()).max() < 0.2
    write_geopackage(tmp_path / "flows.gpkg", {"flows": result.flows}, result.summary)
    for flows in (result.flows, gpd.read_file(tmp_path / "flows.gpkg", layer="flows")):
        assert shapely.length(flows.geometry.to_numpy()) == pytest.approx([0.04, 0.08])
