"""The projects in real QGIS, after their folder has been moved."""

import json
from pathlib import Path

import pytest
import shapely
from matplotlib.image import imread

import nodegeo
from nodegeo.outputs.seals import is_sealed
from tests.outputs.test_qgis import system_python
from tests.scenarios.test_critical import EXPECTED, river_town
from tests.towns import box, degrees

FILES = ("base/results.qgz", "comparison.qgz", "critical.qgz")


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    town = river_town(tmp_path_factory.mktemp("town"))
    town.zone("north", box(-200, 1500, 200, 2100), 20, 20)
    town.zone("far off", (900_000, 0), 1, 0)
    config = EXPECTED | {"output": {"title": "Côte <&> town"}}
    first = town.compare({"close": "Old Bridge"}, **config).save(town.folder / "first")
    nodegeo.critical(config, network=town.osm(), zones=town.zones()).save(first)
    moved, home = first.rename(town.folder / "Études de l'été"), tmp_path_factory.mktemp("qgis")
    probe, files = Path(__file__).with_name("qgis_project_probe.py"), [moved / f for f in FILES]
    homes = dict.fromkeys(["HOME", "XDG_RUNTIME_DIR"], str(home))
    system_python("qgis", probe, home, *files, QT_QPA_PLATFORM="offscreen", **homes)
    return moved, home, list(json.loads((home / "report.json").read_text()).values())


def list_shown(project):
    return {layer["name"]: layer["style"] for layer in project["layers"] if layer["on"]}


@pytest.mark.parametrize("number", range(len(FILES)))
def test_it_opens_on_the_town_with_every_layer_styled(opened, number):
    moved, home, projects = opened
    project = projects[number]
    assert (project["title"], project["crs"]) == ("Côte <&> town", "EPSG:3857")
    view = shapely.box(*project["view"])
    assert view.contains(shapely.Point(degrees((1000, 500)))) and box(
        -9e3, -9e3, 9e3, 9e3
    ).contains(view)
    *layers, tiles = project["layers"]
    assert (tiles["provider"], tiles["on"]) == ("wms", False)
    for layer in layers:
        assert layer["valid"] and layer["rows"], layer["name"]
        assert Path(layer["file"]).is_relative_to(moved)
        assert (layer["renderer"] == "RuleRenderer" and layer["aliases"]) or not layer["on"]
    assert (imread(home / f"{number}.png")[..., :3] < 0.9).any(axis=2).mean() > 0.002


def test_which_layers_and_styles_are_shown_at_first(opened):
    moved, _, (run, comparison, critical) = opened
    assert list(list_shown(run)) == ["zones (points)", "flows", "zones (polygons)"]
    shown = list_shown(comparison)
    assert list(shown) == ["edits", "zone_changes (points)", "zone_changes (polygons)"]
    assert shown["zone_changes (points)"] == "Mean commute if everyone keeps their job"
    assert all(len(each["styles"]) > 1 for each in comparison["layers"] if "zone_" in each["name"])
    assert list(list_shown(critical)) == ["critical_links", "loaded_streets"]
    # QGIS has saved the last, which is now the user's.
    assert [is_sealed(moved / file) for file in FILES] == [True, True, False]
