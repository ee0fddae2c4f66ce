"""The zipped plugin in real QGIS, under a polluted environment and in an awkward folder."""

import ast
import configparser
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import tomllib
import zipfile
from contextlib import suppress
from pathlib import Path

import geopandas as gpd
import pandas as pd
import psutil
import pytest
import shapely

import nodegeo
from tests.servers import Border, serving
from tests.towns import Town, line

PYTHON = os.environ.get("NODEGEO_QGIS_PYTHON", "/usr/bin/python3")
# Debian's script of the plain name adds an option that the program refuses.
QGIS_PROCESS = shutil.which("qgis_process.bin") or shutil.which("qgis_process")


@pytest.fixture(scope="module")
def archive(project, tmp_path_factory):
    path = tmp_path_factory.mktemp("zip") / "plugin.zip"
    subprocess.run([sys.executable, project / "qgis_plugin" / "build_zip.py", path], check=True)
    with zipfile.ZipFile(path) as opened:
        yield opened


class Qgis:
    """A profile of QGIS with the plugin in it, and a town's files."""

    def __init__(self, folder, archive):
        self.folder, poison = folder, folder / "QGIS's own libraries"
        profile = folder / "profiles" / "default"
        archive.extractall(profile / "python" / "plugins")
        (profile / "QGIS").mkdir()
        (profile / "QGIS" / "QGIS3.ini").write_text("[PythonPlugins]\nnodegeo_qgis=true\n")
        poison.mkdir()
        for library in ("numba", "typer", "pyogrio"):
            (poison / f"{library}.py").write_text("raise ImportError('this one is of QGIS')")
        self.variables = os.environ | {
            "QGIS_CUSTOM_CONFIG_PATH": str(folder),
            "XDG_RUNTIME_DIR": str(folder),
            "QT_QPA_PLATFORM": "offscreen",
            "PATH": "/usr/bin:/bin",
            "PYTHONHOME": "/usr",
            "PYTHONPATH": str(poison),
            "PROJ_LIB": "/usr/share/proj",
            "GDAL_SKIP": "OSM",
            "LANG": "C.UTF-8",
            "NODEGEO_VENV": sys.prefix,
            "NODEGEO_CACHE": str(folder / "cache"),
        }
        town = Town(folder)
        town.street((0, 0), (500, 0), (1500, 0), (2000, 0), name="Near Bridge", maxspeed="60")
        town.street((0, 0), (0, 1000), (2000, 1000), (2000, 0), name="Far Bridge", maxspeed="60")
        town.zone("01", (0, 0), workers=10, jobs=0)
        town.zone("02", (2000, 0), workers=0, jobs=10)
        self.osm, self.zones = town.osm(), folder / "Zonas de Ñuñoa.geojson"
        town.zones().rename(columns={"workers": "résidents"}).assign(geom="x").to_file(self.zones)
        self.layers = {"ZONES": self.zones, "ID": "id", "WORKERS": "résidents", "JOBS": "jobs"}
        self.layers |= {"OSM": self.osm, "TRAFFIC": "false"}

    def start(self, algorithm, variables=(), **given):
        values = [f"{key}={value}" for key, value in given.items()]
        return subprocess.Popen(
            [QGIS_PROCESS, "run", f"nodegeo:{algorithm}", "--", *values],
            env={key: value for key, value in (self.variables | dict(variables)).items() if value},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )

    def run(self, algorithm, variables=(), *, fails=False, **given):
        process = self.start(algorithm, variables, **given)
        said = process.communicate(timeout=300)[0]
        assert bool(process.returncode) == fails, said
        return said


@pytest.fixture(scope="module")
def qgis(archive, tmp_path_factory):
    if not QGIS_PROCESS:
        pytest.skip("qgis_process is not on the path; install Debian's package qgis")
    folder = tmp_path_factory.mktemp("plugin") / "Mes données (été)"
    return Qgis(folder, archive)


def read_files(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def wait_for_nodegeo(process):
    while process.poll() is None:
        for child in psutil.Process(process.pid).children():
            with suppress(psutil.Error):
                if "--progress" in child.cmdline():
                    return child
        time.sleep(0.05)
    pytest.fail(process.stdout.read())


def test_the_zip_keeps_the_rules_of_the_plugin_repository(archive):
    names = archive.namelist()
    assert {Path(name).parent.name for name in names} == {"nodegeo_qgis"}
    assert {Path(name).suffix for name in names} == {".py", ".svg", ".txt", ""}
    assert {"nodegeo_qgis/LICENSE", "nodegeo_qgis/__init__.py"} <= set(names)
    metadata = configparser.ConfigParser()
    metadata.read_string(archive.read("nodegeo_qgis/metadata.txt").decode())
    general = metadata["general"]
    assert all(general[key] for key in ("about", "description", "author", "email", "repository"))
    assert (general["version"], general["qgisMaximumVersion"]) == (nodegeo.__version__, "4.99")
    for source in (archive.read(name).decode() for name in names if name.endswith(".py")):
        assert "shell=" not in source
        for node in ast.walk(ast.parse(source, feature_version=(3, 9))):
            if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                modules = {getattr(node, "module", each.name).split(".")[0] for each in node.names}
                assert modules <= {"qgis", *sys.stdlib_module_names}


def test_a_run_and_its_studies_and_that_no_failure_harms_them(qgis):
    out = qgis.folder / "Résultats 1"
    said = qgis.run("commutesfromlayers", **qgis.layers, TITLE='"Río" \\ 東京', OUTPUT=out)
    assert "Matching by expected" in said and f"REPORT:\t{out / 'report.html'}" in said
    result = nodegeo.load(out)
    assert result.summary["title"] == '"Río" \\ 東京'
    assert result.flows[["origin", "destination"]].to_numpy().tolist() == [["01", "02"]]
    assert nodegeo.run(out / "nodegeo.toml").summary["mean_cost"] == result.summary["mean_cost"]

    before = read_files(out)
    said = qgis.run("commutesfromlayers", **qgis.layers | {"JOBS": "geom"}, OUTPUT=out, fails=True)
    assert re.search(r"Zonas_de_Ñuñoa\.gpkg.*'geom'", said) and "Traceback" not in said
    assert read_files(out) == before

    process = qgis.start("commutesfromlayers", **qgis.layers, OUTPUT=out)
    child = wait_for_nodegeo(process)
    process.send_signal(signal.SIGINT)
    assert "Cancelled" in process.communicate(timeout=60)[0]
    assert not child.is_running() and read_files(out) == before

    cut = qgis.folder / "cuts.geojson"
    shapes = [shapely.LineString(line((1000, y - 50), (1000, y + 50))) for y in (0, 1000)]
    gpd.GeoDataFrame({"Scenario": ["Près", None]}, geometry=shapes, crs=4326).to_file(cut)
    base = {"BASE": out / "nodegeo.toml"}
    qgis.run("comparescenarios", **base, BARRIERS=cut, NAME="Loin", OUTPUT=out / "cut")
    changes = nodegeo.load(out / "cut").table["mean_cost"] - result.summary["mean_cost"]
    assert changes.to_dict() == pytest.approx({"base": 0, "Près": 2, "Loin": 0}, abs=0.01)

    qgis.run("criticallinks", **base, OUTPUT=out / "links")
    worst = pd.read_csv(out / "links" / "critical_links.csv").iloc[0]
    assert (worst["name"], worst["hours_lost"]) == ("Near Bridge", pytest.approx(1 / 3, abs=0.05))

    qgis.run("runconfiguration", FILE=out / "cut" / "compare.toml", COMMAND=1, OUTPUT=out / "again")
    assert list(nodegeo.load(out / "again").scenarios) == ["Près", "Loin"]


def test_a_us_place_is_fetched_and_its_warnings_are_shown(qgis, tmp_path):
    with serving() as server:
        border = Border()
        border.publish(server, tmp_path)
        server.place("Westerly, Rhode Island, United States", border.box(8, 12))
        addresses = {f"NODEGEO_{key.upper()}": url for key, url in server.addresses.items()}
        said = qgis.run("commutesforplace", addresses, PLACE="Westerly", OUTPUT=tmp_path / "out")
    summary = nodegeo.load(tmp_path / "out").summary
    assert summary["traffic"] and summary["warnings"]
    assert all(warning in said for warning in summary["warnings"])
    settings = tomllib.loads((tmp_path / "out" / "nodegeo.toml").read_text("utf-8"))
    assert settings["census"]["cross_boundary"] == "model"


def test_unsaved_layers_and_a_selection_are_read_and_results_load_in_a_group(qgis, tmp_path):
    probe = [PYTHON, Path(__file__).with_name("desktop_probe.py"), qgis.osm, tmp_path / "out"]
    done = subprocess.run(probe, env=qgis.variables, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout.splitlines()[-1])
    assert found["without_help"] == []
    comparison, run = found["groups"]
    assert run["layers"]["flows"] != "singleSymbol" and "zones" in run["layers"]
    assert "zone_changes" in comparison["layers"]
    assert nodegeo.load(tmp_path / "out").summary["matched"] == pytest.approx(7)
    # The folder was open in the project, so the comparison went beside it.
    means = nodegeo.load(tmp_path / "out_2").table["mean_cost"]
    assert means["Scenario"] - means["base"] > 1


def test_setting_up_installs_in_a_folder_of_its_own_and_remembers_it(qgis, tmp_path):
    """The wheel stands in for nodegeo's, whose libraries would have to be downloaded."""
    wheel, folder = tmp_path / "nodegeo-9.9-py3-none-any.whl", qgis.folder / "own Python"
    about = "nodegeo-9.9.dist-info"
    with zipfile.ZipFile(wheel, "w") as files:
        files.writestr("nodegeo/__init__.py", "__version__ = '9.9'")
        for name in ("nodegeo/cli/events.py", "nodegeo/cli/jobs.py", f"{about}/RECORD"):
            files.writestr(name, "")
        files.writestr(f"{about}/METADATA", "Metadata-Version: 2.1\nName: nodegeo\nVersion: 9.9\n")
        files.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
    unset = {"NODEGEO_VENV": "", "PIP_NO_INDEX": "1", "PIP_TARGET": str(tmp_path / "elsewhere")}
    assert "is not installed" in qgis.run("setup", unset, fails=True)
    assert "There is no" in qgis.run("setup", unset, SOURCE="nodegeo==1", fails=True)
    qgis.run("setup", unset, SOURCE=wheel, ENVIRONMENT=folder, PYTHON=sys.executable)
    # A later wheel may have the same version number.
    with zipfile.ZipFile(wheel, "a") as files:
        files.writestr("nodegeo/later.py", "")
    assert f"nodegeo 9.9 is ready, in {folder}" in qgis.run("setup", unset, SOURCE=wheel)
    assert any(folder.rglob("later.py"))
