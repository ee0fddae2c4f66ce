"""The GeoPackages in real QGIS, which is started once for all of them."""

import json
import os
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pyogrio
import pytest
from matplotlib.image import imread

from tests.outputs.qgis_cases import CASES, THEIRS, TRICKY
from tests.towns import Town, degrees

PYTHON = os.environ.get("NODEGEO_QGIS_PYTHON", "/usr/bin/python3")
NAMES = [case.__name__ for case in CASES]
# What is left of TRICKY on a screen: control characters are spaces, and the rest is as typed.
SHOWN = "".join(" " if c < " " or c == "\x7f" else c for c in TRICKY)


def system_python(module, *arguments, **environment):
    found = f"import importlib.util as u; exit(not u.find_spec('{module}'))"
    if not Path(PYTHON).exists() or subprocess.run([PYTHON, "-c", found]).returncode:
        pytest.skip(f"{PYTHON} has no {module}; install python3-qgis and python3-gdal")
    # This environment's own GDAL and PROJ are not those of the system.
    own = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "GDAL", "PROJ"))}
    done = subprocess.run(
        [PYTHON, *arguments], env=own | environment, capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stderr) == (0, "")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return {case.__name__: case(Town(tmp_path_factory.mktemp(case.__name__))) for case in CASES}


@pytest.fixture(scope="module")
def qgis(files, tmp_path_factory):
    folder, probe = tmp_path_factory.mktemp("qgis"), Path(__file__).with_name("qgis_probe.py")
    homes = dict.fromkeys(["HOME", "XDG_RUNTIME_DIR"], str(folder))
    system_python("qgis", probe, folder, *files.values(), QT_QPA_PLATFORM="offscreen", **homes)
    report = json.loads((folder / "report.json").read_text())
    return {name: report[str(file)] for name, file in files.items()}


def layer(report, name):
    return next(each for each in report["layers"] if each["name"] == name)


def read(file, name):
    return pyogrio.read_dataframe(file, layer=name, read_geometry=False)


def labels(legend, row):
    """Return the labels of the classes that a row is in, with the headings above them."""
    return [" / ".join(rule["path"]) for rule in legend if row in rule["rows"]]


def patch(drawn, place, across=0, down=0):
    """Return the colours, from 0 to 255, of the pixels around a place in the town."""
    image, (west, south, east, north) = imread(drawn["picture"])[..., :3] * 255, drawn["view"]
    lon, lat = degrees(place)
    x = int((lon - west) / (east - west) * image.shape[1])
    y = int((north - lat) / (north - south) * image.shape[0])
    return image[y - down : y + down + 1, x - across : x + across + 1]


def ink(pixels):
    return float((255 - pixels.min(axis=-1)).sum() / 255)


def has(pixels, colour, within=12):
    return bool((np.abs(pixels - list(bytes.fromhex(colour))).max(axis=-1) <= within).any())


@pytest.mark.parametrize("case", NAMES)
def test_every_layer_opens_styled_and_with_no_warning(files, qgis, case):
    assert qgis[case]["faults"] == []
    names = {name for name, _ in pyogrio.list_layers(files[case])} - {"layer_styles"}
    opened = [each for each in qgis[case]["layers"] if each["name"] != "layer_styles"]
    assert {each["name"] for each in opened} == names
    for each in opened:
        assert each["is_styled"] and each["about"] and all(each["titles"]), each["name"]
        assert bool(each["legend"]) == each["is_spatial"], each["name"]
        if each["is_spatial"]:
            is_drawn = any(rule["on"] and rule["rows"] for rule in each["legend"])
            assert (imread(each["picture"]).min() < 0.9) == is_drawn, each["name"]


@pytest.mark.parametrize("case", NAMES)
def test_no_feature_is_left_out_of_the_classes_or_is_in_two(qgis, case):
    once = ("flows", "zones", "streets", "selected_flows", "fit_flows", "fit_zones", "zone_changes")
    checked = 0
    for each in qgis[case]["layers"]:
        if each["is_spatial"] and each["name"] in once:
            shades = [rule for rule in each["legend"] if " job" not in rule["path"][-1]]
            rows = sorted(row for rule in shades for row in rule["rows"])
            assert rows == list(range(len(each["titles"]))), each["name"]
            checked += 1
    assert checked or "tables" in case


@pytest.mark.parametrize("case", NAMES)
def test_every_column_of_ours_is_described_and_none_of_the_users(files, qgis, case):
    theirs = {*THEIRS, "more", "other", "x", "y"}
    theirs |= {f"{name}_2" for name in ("fid", "scenario", "cut_off", "workers", "jobs")}
    with closing(sqlite3.connect(files[case])) as database:
        rows = database.execute(
            "SELECT table_name, column_name, description FROM gpkg_data_columns"
        )
        described = {(table, column): text for table, column, text in rows}
    for each in qgis[case]["layers"]:
        name = each["name"]
        users = {"zones": theirs, "zone_changes": theirs - {"scenario", "cut_off"}}.get(name, ())
        for column, alias in each["aliases"].items() if name != "layer_styles" else ():
            if column in users or column == "fid":
                assert (name, column) not in described and alias == ""
            else:
                assert alias.endswith(f": {described[name, column]}")
                assert alias.startswith(column.partition(TRICKY)[0])


def test_traffic_is_as_wide_as_its_volume_and_coloured_by_capacity(qgis):
    streets = layer(qgis["traffic"], "streets")
    near, far = (patch(streets, (1000, north), down=12) for north in (0, 1000))
    wide, narrow = sum(has(dot, "7a0c2e") for dot in near), sum(has(dot, "5fa8a0") for dot in far)
    assert wide >= 2 * narrow > 0
    legend = layer(qgis["compared_traffic"], "street_changes")["legend"]
    (on_near,), (on_far,) = (labels(legend, row) for row in range(2))
    assert "vehicles after re-matching / up by 467" in on_near
    assert on_far == "1 / could be lack of convergence"


def test_the_cases_have_every_layer_and_are_valid_geopackages(files):
    names = {name for file in files.values() for name, _ in pyogrio.list_layers(file)}
    assert len(names - {"layer_styles"}) == 17
    check = "from osgeo_utils.samples.validate_gpkg import check; import sys; "
    system_python("osgeo_utils", "-c", check + "[*map(check, sys.argv[1:])]", *files.values())


def test_flows_are_wider_when_larger_and_show_their_direction(qgis):
    flows = layer(qgis["plain"], "flows")
    assert flows["titles"][0] == "Road 0, west → Road 0, east" and len(set(flows["titles"])) == 3
    large, small = (patch(flows, (1000, north), down=12) for north in (0, 1000))
    assert ink(large) > 2 * ink(small) > 0
    assert has(large, "17457a", 30)
    # An arrow keeps to its right, and widens towards the place of work.
    assert ink(large[14:]) > ink(large[:11]) == 0
    assert ink(patch(flows, (1700, 0), down=12)) > 1.5 * ink(patch(flows, (200, 0), down=12))
    assert labels(flows["legend"], 0) == ["Commuters from home to work / 100 or more"]
    assert labels(flows["legend"], 2) == ["Commuters within a zone / 20 to under 50"]
    assert ink(patch(flows, (0, 2000), across=8)) == pytest.approx(
        ink(patch(flows, (0, 2000), down=8)), rel=0.3
    )
    assert ink(patch(flows, (0, 2000), across=8)) > 2


def test_zones_residuals_and_streets(qgis):
    zones, left, streets = (layer(qgis["plain"], n) for n in ("zones", "residuals", "streets"))
    assert has(patch(zones, (0, 2000)), "fffce6") and has(patch(zones, (0, 0)), "f9aa62")
    assert has(patch(zones, (2000, 0)), "c4c8cc")
    assert labels(zones["legend"], 1) == [
        "Mean commute of residents, minutes / no commuters live here"
    ]
    assert "Closure cost, minutes" in zones["styles"]

    workers, jobs = (patch(left, (0, north), 25, 25) for north in (0, 1000))
    assert has(workers, "d15290") and has(jobs, "00806e", 40) and not has(jobs, "d15290", 40)
    areas = [(pixels.min(axis=-1) < 235).sum() for pixels in (workers, jobs)]
    assert areas[0] / areas[1] == pytest.approx(40 / 10, rel=0.3)

    busy, quiet = (patch(streets, (1000, north), down=12) for north in (0, 1000))
    assert has(busy, "6a3d9a") and ink(busy) > 2 * ink(quiet) > 0
    # The zones come before the streets in the file, and must not hide them.
    assert patch(qgis["plain"], (100, 0), down=3)[..., 0].min() < 130


def test_one_link_at_a_time_and_the_fit(qgis):
    picked, errors = (layer(qgis["plain"], name) for name in ("selected_flows", "fit_flows"))
    assert ink(patch(picked, (1000, 0), down=9)) > ink(patch(picked, (1000, 1000), down=9)) == 0
    assert has(patch(errors, (1700, 0), down=9), "b2182b", 40)
    assert has(patch(errors, (300, 1000), down=9), "2166ac", 40)


def test_a_comparison_shows_its_first_scenario_alone_in_red_and_blue(qgis):
    report = qgis["compared"]
    zones, streets, edits = (layer(report, n) for n in ("zone_changes", "street_changes", "edits"))
    assert has(patch(streets, (1000, 0)), "2166ac") and has(patch(streets, (1000, 1000)), "b2182b")
    assert has(patch(zones, (0, 0)), "b2182b") and has(patch(edits, (1000, 0), down=5), "ffe13d")
    assert ink(patch(report, (1000, -300), 5, 5)) == 0
    for name in ("zone_changes", "flow_changes", "street_changes", "edits"):
        legend = layer(report, name)["legend"]
        assert {(rule["path"][0], rule["on"]) for rule in legend} == {("1", True), ("01", False)}
    assert labels(zones["legend"], 2) == [
        "01 / Mean commute after re-matching, minutes / shorter by 0.3 or more"
    ]
    assert "Congestion is not modelled. Made up." in streets["about"]


@pytest.mark.parametrize("name", ["flow_changes", "street_changes"])
def test_changes_within_their_noise_are_not_drawn(files, qgis, name):
    changes, legend = read(files["noisy"], name), layer(qgis["noisy"], name)["legend"]
    real = changes["change"].abs() > changes["noise"].fillna(0)
    assert real.any() and (~real & (changes["change"] != 0)).any()
    assert sorted(row for rule in legend for row in rule["rows"]) == list(changes.index[real])
    for row, change in changes[real].iterrows():
        assert ("up by" if change["change"] > 0 else "down by") in labels(legend, row)[0]


def test_a_zones_change_within_its_noise_is_white(files, qgis):
    zones, column = read(files["noisy"], "zone_changes"), "mean_cost_change_same_workers"
    within = (zones[column].abs() <= zones[f"{column}_noise"]) & (zones[column] != 0)
    white = {
        each["titles"][row]
        for each in qgis["noisy"]["layers"]
        for rule in each["legend"] or ()
        for row in rule["rows"]
        if rule["path"][-1].endswith("or within its noise")
    }
    label = (": " + zones["label"]).where(zones["label"] != zones["zone"], "")
    assert set() < set((zones["scenario"] + ": " + zones["zone"] + label)[within]) <= white


def test_edits_of_every_shape_are_drawn_and_units_follow_the_scenario(files, qgis):
    parts = [each for each in qgis["noisy"]["layers"] if each["name"] == "edits"]
    drawn = [rule["path"] for each in parts for rule in each["legend"] for _ in rule["rows"]]
    edits = pyogrio.read_dataframe(files["noisy"], layer="edits")
    assert len(parts) == 3 and len(drawn) == edits.geometry.notna().sum() < len(edits)
    zones = layer(qgis["noisy"], "zone_changes")
    units = {rule["path"][0]: rule["path"][1].split(", ")[-1] for rule in zones["legend"]}
    assert (units["Toll"], units["Point"]) == ("generalised minutes", "minutes")
    assert "minutes or generalised minutes by scenario" in zones["aliases"]["mean_cost"]


def test_many_small_flows_start_off_and_the_legend_says_so(files, qgis):
    flows, legend = read(files["crowded"], "flows"), layer(qgis["crowded"], "flows")["legend"]
    (off,) = (rule for rule in legend if not rule["on"])
    hidden = flows["flow"][off["rows"]]
    assert 0 < len(flows) - len(hidden) <= 500 < len(flows)
    assert hidden.max() < flows["flow"].drop(hidden.index).min()
    share = hidden.sum() / flows["flow"].sum()
    assert off["path"][0].endswith(f"off at first: {len(hidden)} pairs, {share:.0%} of commuters")


def test_a_circle_is_a_trip_that_goes_nowhere_whatever_its_ids(qgis):
    flows = layer(qgis["two_sets"], "flows")
    kinds = {title: labels(flows["legend"], row) for row, title in enumerate(flows["titles"])}
    assert kinds == {
        "1 → 1": ["Commuters from home to work / 1"],
        "2 → 3": ["Commuters within a zone / 1"],
    }


def test_users_text_stays_text(files, qgis):
    def seen(text):
        return text.replace("\u2060", "")

    zones = [each for each in qgis["hostile"]["layers"] if each["name"] == "zones"]
    label = read(files["hostile"], "zones").set_index("zone")["label"][TRICKY]
    assert f"{TRICKY}: {label}" in {title for each in zones for title in each["titles"]}
    assert zones[0]["about"].endswith(TRICKY)
    flows, table = layer(qgis["hostile"], "flows"), read(files["hostile"], "flows")
    assert seen(flows["aliases"][f"flow_{TRICKY}"]) == f"flow_{SHOWN}: commuters; group {SHOWN}"
    styles = {seen(name): legend for name, legend in flows["styles"].items()}
    for group, shown in ((TRICKY, SHOWN), ('a"b\\', 'a"b\\')):
        legend = styles[f"Commuters of group {shown}"]
        assert seen(legend[0]["path"][0]) == f"Commuters of group {shown} from home to work"
        drawn = sorted(row for rule in legend for row in rule["rows"])
        assert drawn == list(table.index[table[f"flow_{group}"] > 0])

    first = layer(qgis["noisy"], "zone_changes")["legend"][0]
    assert seen(first["path"][0]) == SHOWN
    assert read(files["noisy"], "scenarios")["scenario"][1] == TRICKY
    heading = layer(qgis["crowded"], "zones")["legend"][0]["path"][0]
    assert seen(heading) == f"Mean commute of residents, {SHOWN}"
