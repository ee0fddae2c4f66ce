import re

import geopandas as gpd
import pandas as pd
import pytest

import nodegeo
from nodegeo import InputError, NodegeoWarning
from tests.towns import box, degrees

GROUPS = {"zones": {"workers": {"low": "workers", "high": "jobs"}}}


def counts(town, kind, **edits):
    return town.compare(edits).scenarios["1"].zones[kind].tolist()


@pytest.mark.parametrize(
    ("edit", "jobs"),
    [
        ({"zone": "01", "add": 5}, [7, 4, 6]),
        ({"zone": [2, 3], "add": 11}, [2, 8, 13]),
        ({"within": box(500, -9, 5000, 9), "remove": 5}, [2, 2, 3]),
        ({"zone": "03", "add": -1.5}, [2, 4, 4.5]),
        ({"scale": 1.1}, [2.2, 4.4, 6.6]),
        ({"zone": "02", "set": 0}, [2, 0, 6]),
        ({"set": 6}, [1, 2, 3]),
        ({"zone": "01", "move": 5}, [7, 2, 3]),
        ({"zone": "01", "move": 4, "from_zone": "02"}, [6, 0, 6]),
    ],
)
def test_each_kind_of_change(town, config, edit, jobs):
    assert counts(town, "jobs", jobs=[edit]) == jobs


def test_the_report_and_the_changes_by_zone(town, config):
    comparison = town.compare({"jobs": [{"zone": "01", "move": 5}]})
    assert (
        comparison.edits["touched"][0]
        == "5 more jobs in 1 zone (01); 5 fewer jobs in 2 zones (03, 02)."
    )
    zones = comparison.zone_changes
    assert zones["jobs_change"].tolist() == [5, -2, -3]
    assert zones["unmatched_workers_change"].tolist() == [0, 0, 0]
    assert (
        comparison.table["cost_saved_keeping_jobs"]["1"] == 0 < comparison.table["cost_saved"]["1"]
    )


@pytest.mark.parametrize(
    "text",
    [
        "zone,add_jobs,scale_workers\n01,1000,\n02,,1.5\n",
        "Growth to 2035\n\nTAZ;Add Jobs;Scale Workers;note\n1;1.000;;x\n2;;1,5;\nTotal;1.000;;\n",
    ],
)
def test_a_table(town, config, text):
    (town.folder / "growth.csv").write_text(text)
    zones = town.compare({"land_use": town.folder / "growth.csv"}).scenarios["1"].zones
    assert zones[["workers", "jobs"]].to_numpy().tolist() == [[10, 1002], [7.5, 4], [0, 6]]


def test_a_loss_written_as_in_accounts(town, config):
    table = pd.DataFrame({"zone": ["02", "03"], "add_jobs": ["(1)", "2.5-"]})
    assert counts(town, "jobs", land_use=table) == [2, 3, 3.5]


def test_groups(town, config):
    x, y = degrees((500, 0))
    comparison = town.compare(
        {"workers": [{"zone": "01", "add": 6}, {"zone": "02", "group": "high", "set": 1}]},
        {"workers": [{"zone": "03", "move": 12, "from_zone": "01"}]},
        {
            "land_use": pd.DataFrame(
                {"zone": ["01", "01"], "group": ["low", "high"], "add_workers": [1, 2]}
            )
        },
        {"new_zones": [{"id": "N", "x": x, "y": y, "workers": 9}]},
        {"new_zones": [{"id": "N", "x": x, "y": y, "workers": {"high": 2}}]},
        **GROUPS,
    )
    found = [
        run.zones[["workers_low", "workers_high"]].to_numpy().tolist()
        for run in comparison.scenarios.values()
    ]
    assert found[0] == [[15, 3], [5, 1], [0, 6]]
    assert found[1] == [[0, 0], [5, 4], [10, 8]]
    assert (found[2][0], found[3][3], found[4][3]) == ([11, 4], [5, 4], [0, 2])
    assert set(comparison.summary["scenarios"][0]["groups"]) == {"low", "high"}


def test_new_zones_from_a_layer_that_has_only_jobs(town, config):
    sites = gpd.GeoDataFrame(
        {"site": ["N"], "posts": [3]}, geometry=[box(100, -50, 300, 50)], crs=4326
    )
    sites.to_crs(3857).to_file(town.folder / "sites.gpkg")
    new = {"file": town.folder / "sites.gpkg", "id": "site", "jobs": "posts"}
    comparison = town.compare({"new_zones": [new], "jobs": [{"zone": "N", "add": 1}]})
    assert comparison.flow_changes.query("destination == 'N'")[["base", "flow"]].sum().tolist() == [
        0,
        4,
    ]
    assert comparison.zone_changes["jobs_change"].tolist() == [0, 0, 0, 4]
    comparison.save(town.folder / "out")


def test_a_zone_of_homes_can_gain_jobs(town, config):
    zones = town.zones()
    both = nodegeo.combine_zones(
        nodegeo.read_zones(zones[:2], jobs=None), nodegeo.read_zones(zones[2:], workers=None)
    )
    scenario = {"name": "X", "jobs": [{"zone": "01", "add": 3}, {"add": 9}]}
    comparison = nodegeo.compare({"scenario": [scenario]}, network=town.osm(), zones=both)
    found = comparison.scenarios["X"].zones
    assert found[["role", "jobs"]].to_numpy().tolist() == [
        ["both", 6],
        ["origin", 0],
        ["destination", 12],
    ]
    comparison.save(town.folder / "out")


def test_another_hazard(town, config):
    table = town.compare({"hazard": 3}, allocation={"method": "expected"}).table
    assert table["mean_cost"]["1"] == town.run(
        allocation={"method": "expected", "hazard": 3}
    ).summary["mean_cost"].__round__(9)
    assert table["knock_on"]["1"] == 0 < table["changed_job"]["1"]
    with pytest.warns(NodegeoWarning, match="no effect on the sweep"):
        town.compare({"hazard": 3})


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"jobs": [{"zone": "04", "add": 1}]}, 'There is no zone "04"'),
        ({"jobs": [{"zone": "01", "remove": 3}]}, "3 jobs cannot be taken from the 2 there"),
        ({"jobs": [{"group": "low", "add": 1}]}, "They have none"),
        ({"jobs": [{"within": box(10, 10, 20, 20), "add": 1}]}, "No zone has its centre within"),
        ({"new_zones": [{"id": 1, "x": 30, "y": 0}]}, "There is a zone 01 already"),
        ({"new_zones": [{"id": "N", "x": 0, "y": 30}]}, "look swapped"),
        (
            {"land_use": pd.DataFrame({"zone": ["01"], "jobs": [1]})},
            "say what each other column does",
        ),
        (
            {"land_use": pd.DataFrame({"zone": ["01", "1"], "add_jobs": 1})},
            "rows 1, 2: the same zone",
        ),
        ({"land_use": pd.DataFrame({"zone": ["01"], "set_jobs": [-1]})}, "row 1: 'set_jobs' is -1"),
        ({"land_use": pd.DataFrame({"zone": ["01"], "add_jobs": ["n/a"]})}, "leave the cell empty"),
    ],
)
def test_faults(town, config, edit, message):
    with pytest.raises(InputError, match=rf"\[\[scenario\]\] '1': .*{re.escape(message)}"):
        town.compare(edit)


def test_who_finds_a_job_and_who_loses_one(town, config):
    edits = [
        {kind: [{"zone": "01", "add": n}]}
        for kind, n in (("jobs", 2), ("jobs", -2), ("workers", -9))
    ]
    table = town.compare(*edits).table
    assert table[["found_job", "lost_job"]][1:].to_numpy().tolist() == [[2, 0], [0, 2], [0, 0]]


def test_a_zone_off_the_streets_has_no_share(town, config):
    town.zone("far", (0, 50_000), jobs=100)
    assert counts(town, "jobs", jobs=[{"zone": "01", "move": 5}]) == [7, 2, 3, 100]
    with pytest.warns(NodegeoWarning, match="counts of far, too far from a street"):
        town.compare({"jobs": [{"zone": "far", "move": 5}]})
