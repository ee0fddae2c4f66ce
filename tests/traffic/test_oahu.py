"""The defaults on the one city that set them."""

import numpy as np
import pytest

import nodegeo


def test_volumes_and_times_on_oahu(data):
    oahu = data / "oahu"
    config = {
        "network": {"file": oahu / "network.osm.pbf"},
        "zones": {"file": oahu / "zones.gpkg", "id": "GEOID"},
        "allocation": {"method": "expected"},
        "traffic": {"hours": 4, "commuter_share": 0.725},
        "counts": {"file": oahu / "counts.csv", "volume": "vehicles_5_to_9"},
        "output": {"optimum": False},
    }
    result = nodegeo.run(config)
    fit, traffic = result.summary["counts"], result.summary["traffic"]
    assert fit["stations"] == 290 and fit["median_error"] <= 0.35
    assert fit["modelled_over_counted"] == pytest.approx(1, abs=0.15)
    assert 20 < result.summary["mean_cost"] < 32 and traffic["gap"] <= 1e-4
    streets = result.streets
    assert streets.query("highway == 'service'")["load"].max() < 5000
    assert np.dot(streets["volume"], streets["metres"]) / 1000 == pytest.approx(
        traffic["vehicle_km"]
    )
