"""A leak is named, and a loss never reads as a gain."""

import pandas as pd
import pytest

from nodegeo.outputs.comparison_table import format_change, tabulate_comparison
from nodegeo.outputs.layers import drop_speck_reasons


@pytest.mark.parametrize(
    ("highway", "workers", "named"),
    [
        ("service", 900, "way 5 (service, 1,040 m, 900 more commuters)"),
        ("secondary", 900, None),
        ("service", 20, None),
    ],
)
def test_minor_streets_that_take_up_a_closed_road_are_named(river, highway, workers, named):
    river.ways[1][1]["highway"] = "trunk"
    river.street((500, 0), (500, 20), (1500, 20), (1500, 0), highway=highway, maxspeed="40")
    river.rows[0]["workers"] = river.rows[1]["jobs"] = workers
    (scenario,) = river.compare({"close": ["Near Bridge"]}).summary["scenarios"]
    leaks = [text for text in scenario["warnings"] if text.startswith("Minor streets")]
    assert [named in text for text in leaks] == ([True] if named else [])


def test_those_cut_off_lead_and_their_short_trips_are_no_saving(town):
    town.street((0, 0), (500, 0), name="West")
    town.street((500, 0), (4500, 0), name="Coast")
    town.street((4500, 0), (5000, 0), name="East")
    town.zone("A", (0, 0), workers=10, jobs=4)
    town.zone("B", (5000, 0), workers=0, jobs=6)
    comparison = town.compare({"close": ["Coast"]})
    rows = tabulate_comparison(comparison.summary)
    assert rows[:2] == [("Cut off from their job", ["", "6"]), ("Left without a job", ["", "6"])]
    assert comparison.table["mean_cost_change"]["1"] < 0
    assert dict(rows)["Its change"] == dict(rows)["Change in km travelled"] == ["", "not shown*"]
    caution = comparison.scenarios["1"].summary["scenario"]["caution"]
    assert "cuts 6 workers off" in caution and comparison.table["caution"].tolist() == ["", caution]

    (figures,) = comparison.summary["scenarios"]
    figures["minutes_saved"] = 91_320
    assert dict(tabulate_comparison(comparison.summary))["Hours of travel lost"][1] == "not shown*"
    figures |= {"cut_off": 0, "found_job": 6}
    assert dict(tabulate_comparison(comparison.summary))["Hours of travel saved"][1] == "1,522"


def test_a_change_that_rounds_to_nothing_has_no_sign():
    assert list(map(format_change, [-4e-4, 4e-4, -0.0, -6e-4])) == ["0", "0", "0", "-0.001"]


def test_a_speck_of_a_job_gives_no_second_reason():
    zones = pd.DataFrame({"unmatched_workers": [9, 9], "unfilled_jobs": [0.000007, 3]})
    reasons = pd.Series(["unreachable; no workers left"] * 2)
    assert drop_speck_reasons(reasons, zones).tolist() == ["unreachable", reasons[1]]
