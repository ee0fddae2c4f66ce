"""Runs with [counts]: the layer, the summary, the warnings, and the files."""

import pickle
import re
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal

import nodegeo
from nodegeo.cli.count_table import show_counts
from tests.towns import HOSTILE, degrees

BARE = {"commuter_share": 1, "cars_per_commuter": 1, "other_trips": 0, "gap": 1e-10}
BARE |= {"terminal_minutes": 0, "junction_seconds": 0, "alpha": 1, "beta": 1, "lane_capacity": 1000}


@pytest.fixture
def count(town):
    """Two roads that take 7,000 / 3 and 2,000 / 3 cars. The third station is on neither."""
    tags = {"highway": "primary", "maxspeed": "60", "lanes": "2"}
    town.street((0, 0), (1000, 0), (2000, 0), name="Near Road", **tags)
    town.street((0, 0), (0, 1000), (2000, 1000), (2000, 0), name="Far Road", **tags)
    town.zone("A", (0, 0), workers=3000, jobs=0)
    town.zone("B", (2000, 0), workers=0, jobs=3000)

    def write(near, far):
        places = map(degrees, [(500, 0), (500, 1000), (1000, 500)])
        table = pd.DataFrame(places, columns=["lon", "lat"])
        table = table.assign(station=["007", HOSTILE, "lost"], vehicles=[near, far, 9])
        table.to_csv(town.folder / "counts.csv", index=False)
        return {"traffic": BARE, "counts": {"file": town.folder / "counts.csv"}}

    return write


def test_a_run_is_measured_against_its_counts_and_loads_again(town, count, capsys):
    result = town.run(**count(2000, 1000))
    assert result.counts["modelled"][:2].tolist() == pytest.approx([7000 / 3, 2000 / 3], rel=1e-4)
    fit = result.summary["counts"]
    assert (fit["stations"], fit["unmatched"]) == (2, 1)
    assert fit["median_error"] == pytest.approx(0.25, rel=1e-4)
    assert not any("the counts" in text for text in result.summary["warnings"])
    assert "counts.file" in [entry["setting"] for entry in result.summary["inputs"]]

    loaded = nodegeo.load(folder := result.save(town.folder / "out"))
    report = re.sub("(<[^>]*>)+", "|", (folder / "report.html").read_text("utf-8"))
    assert "|Primary|2|1.00|" in report and "|Modelled equals counted|" in report
    with closing(sqlite3.connect(folder / "results.gpkg")) as database:
        query = "SELECT column_name FROM gpkg_data_columns WHERE table_name = 'counts'"
        assert {name for (name,) in database.execute(query)} == set(result.counts) - {"geometry"}
        query = "SELECT styleQML FROM layer_styles WHERE f_table_name = 'counts' AND useAsDefault"
        assert "too few by 25% to 50%" in database.execute(query).fetchone()[0]
    show_counts(result.summary)
    assert "All 2 1.00 25%" in " ".join(capsys.readouterr().out.split())
    assert_geodataframe_equal(loaded.counts, result.counts)
    assert loaded.summary["counts"] == fit
    assert "2 stations" in loaded.charts()["counts"].axes[0].get_title("left")


def test_only_the_base_of_a_comparison_has_counts(town, count):
    comparison = town.compare({"close": [{"name": "Far Road"}]}, **count(6000, 6000))
    base, scenario = comparison.base, comparison.scenarios["1"]
    assert base.counts["counted"].tolist() == [6000, 6000, 9]
    assert scenario.counts is None and "counts" not in scenario.summary
    far_off, beaten = (text for text in base.summary["warnings"] if "the counts" in text)
    assert "add up to 25%" in far_off and "hours = 1" in far_off and "calibrate" in far_off
    assert "by 75% at the median" in beaten and "would do better, at 0%" in beaten
    assert not any("the counts" in text for text in scenario.summary["warnings"])


def test_faulty_counts_stop_a_run_before_its_slow_work(town, count):
    stages, config = [], count(1, 1)
    config["counts"]["volume"] = "cars"
    with pytest.raises(nodegeo.InputError, match="cars"):
        nodegeo.run(
            config, network=town.osm(), zones=town.zones(), progress=lambda s, _: stages.append(s)
        )
    assert stages[-1] == "Matching counts" and "Settling the traffic" not in stages


def test_a_result_from_before_counts_has_none(town, count):
    result = town.run()
    assert result.counts is None and "counts" not in result.summary
    del result.counts
    assert pickle.loads(pickle.dumps(result)).counts is None
