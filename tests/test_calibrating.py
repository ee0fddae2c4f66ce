"""The fit and `calibrate`, from a configuration through to the files."""

import json
import shutil
import tomllib

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
from typer.testing import CliRunner

import nodegeo
from nodegeo.api.starter import find_sample
from nodegeo.cli import app
from nodegeo.routing.graph_skims import GraphSkims
from tests.cases import long_table, made_up_city
from tests.towns import box

SETTINGS = """[costs]
file = "minutes.csv"
[zones]
file = "zones.gpkg"
[observed]
file = "od.csv"
"""


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture
def config(tmp_path):
    """Twelve zones in a row, in three wards, with flows that the race drew."""
    folder = tmp_path / "project"
    folder.mkdir()
    workers, jobs, costs = made_up_city(0, size=12, people=50_000)
    wards = [f"W{number // 4}" for number in range(12)]
    shapes = [box(100 * n, 0, 100 * n + 100, 100) for n in range(12)]
    zones = pd.DataFrame({"workers": workers, "jobs": jobs, "ward": wards}).rename_axis("id")
    gpd.GeoDataFrame(zones, geometry=shapes, crs=4326).to_file(folder / "zones.gpkg")
    long_table(costs, "minutes").to_csv(folder / "minutes.csv", index=False)
    flows = nodegeo.allocate(workers, jobs, costs, method="race", hazard=0.12).flows
    flows.to_csv(folder / "od.csv", index=False)
    flows.replace(zones["ward"].to_dict()).to_csv(folder / "wards.csv", index=False)
    zones["ward"].rename("district").to_csv(folder / "lookup.csv")
    (folder / "city.toml").write_text(SETTINGS)
    return folder / "city.toml"


def test_a_run_with_observed_flows_writes_its_fit(config):
    done, out = command("run", config), config.parent / "results"
    assert done.exit_code == 0
    summary = summary_of(out)
    for words in ("floor, from ignoring", "ceiling", "gravity, power", 'set method = "expected"'):
        assert words in done.stdout
    assert "near-shortest commutes, not a forecast" in summary["method_note"]
    table = pd.read_csv(out / "baselines.csv")
    assert table["cpc"][1] == pytest.approx(summary["fit"]["cpc"])
    assert table["cpc"][1] < summary["fit"]["floor"] < table["cpc"][2] < 1
    worst, zones = (
        gpd.read_file(out / "results.gpkg", layer=f"fit_{n}") for n in ("flows", "zones")
    )
    assert worst["error"].abs().is_monotonic_decreasing and worst.is_valid.all()
    assert zones["misplaced"].sum() == pytest.approx(50_000 * (1 - summary["fit"]["cpc"]))
    assert (out / "fit_chart.png").stat().st_size > 10_000

    config.write_text(SETTINGS.partition("[observed]")[0])
    assert command("run", config).exit_code == 0
    assert not {"baselines.csv", "fit_chart.png"} & {path.name for path in out.iterdir()}
    assert "fit_zones" not in pyogrio.list_layers(out / "results.gpkg")


@pytest.mark.parametrize("districts", ["ward", "lookup.csv"])
def test_flows_between_districts(config, districts):
    config.write_text(SETTINGS.replace("od.csv", "wards.csv") + f'districts = "{districts}"')
    result = nodegeo.calibrate(config)
    zones = result.fit.zones
    assert zones["zone"].tolist() == ["W0", "W1", "W2"]
    assert zones.geometry[0].symmetric_difference(box(0, 0, 400, 100)).area == 0
    assert result.summary["fit"]["cpc"] > 0.99
    assert nodegeo.run(result.save() / "calibrated.toml").flows.equals(result.flows)


def test_counts_cannot_be_summed_from_districts(config):
    config.write_text(SETTINGS.replace("[obs", 'table = "observed"\n[obs') + 'districts = "ward"')
    with pytest.raises(nodegeo.InputError, match="too coarse"):
        nodegeo.run(config)


@pytest.mark.parametrize(
    ("more", "flags", "target"),
    [
        ("", [], "observed flows"),
        ('[allocation]\nmethod = "race"\nseed = 4\n', [], "observed flows"),
        ("[calibration]\nmean_cost = 12\n", [], "mean cost"),
        ("[calibration]\ntrip_lengths = [[0, 4], [10, 4], [20, 2]]\n", [], "trip lengths"),
        ("[calibration]\ntrip_lengths = [[0, 4], [10, 4]]\n", ["--mean-cost", 12], "mean cost"),
    ],
)
def test_calibrated_toml_repeats_the_run_wherever_the_project_goes(config, more, flags, target):
    config.write_text(SETTINGS + more)
    done = command("calibrate", config, *flags)
    assert (done.exit_code, f"Fitted to the {target}" in done.stdout) == (0, True)
    out = shutil.move(config.parent, config.parent.with_name("moved")) / "results"
    first, flows = summary_of(out), (out / "flows.csv").read_bytes()
    saved = tomllib.loads((out / "calibrated.toml").read_text())
    assert saved["allocation"]["hazard"] == first["calibration"]["hazard"]
    assert first["method"] == ("race" if "race" in more else "expected")
    if target == "mean cost":
        assert first["mean_cost"] == pytest.approx(12, rel=1e-3)
    if target == "observed flows":
        assert saved["allocation"]["hazard"]["rate"] == pytest.approx(0.12, abs=0.005)
        assert "held out of the fitting" in done.stdout

    again = command("run", out / "calibrated.toml")
    # The other targets are not those of the observed flows, so the run misses them and says so.
    misses = [text for text in first["warnings"] if text.startswith("This run's commutes are")]
    assert (again.exit_code, summary_of(out)["warnings"]) == (0, misses)
    assert bool(misses) == (target != "observed flows")
    assert (out / "flows.csv").read_bytes() == flows
    assert summary_of(out)["fit"] == first["fit"]


def test_an_edited_calibration_is_kept(config):
    out = nodegeo.calibrate(config).save()
    edited = (out / "calibrated.toml").read_text() + "# mine\n"
    (out / "calibrated.toml").write_text(edited)
    assert "is kept as calibrated_edited_1.toml" in command("calibrate", config).stderr
    assert (out / "calibrated_edited_1.toml").read_text() == edited


def test_scenarios_go_along_and_take_the_hazard(config):
    config.write_text(SETTINGS + '[[scenario]]\nname = "More"\njobs = [{ zone = "z01", add = 9 }]')
    result = nodegeo.calibrate(config)
    comparison = nodegeo.compare(result.save() / "calibrated.toml")
    assert comparison.base.flows.equals(result.flows)
    assert (comparison.save(config.parent / "compared") / "base" / "baselines.csv").exists()


def test_what_python_gave_is_named_and_can_be_given_again(config):
    costs = pd.read_csv(config.parent / "minutes.csv")
    settings = {"observed": {"file": config.parent / "od.csv"}}
    result = nodegeo.calibrate(settings, costs=costs, trip_lengths=pd.Series([4, 4], [0, 10]))
    saved = result.save(config.parent / "out") / "calibrated.toml"
    with pytest.raises(nodegeo.InputError, match=r"`file` in \[costs\]: .*given from Python"):
        nodegeo.run(saved)
    assert nodegeo.run(saved, costs=costs).flows.equals(result.flows)


def test_streets_that_python_gave_are_not_fetched_in_their_place(town):
    town.street((0, 0), (1000, 0), (3000, 0))
    for number, east in enumerate((0, 1000, 3000)):
        town.zone(number, (east, 0), workers=10, jobs=10)
    given = {"network": nodegeo.read_network(town.osm()), "zones": town.zones()}
    result = nodegeo.calibrate({}, mean_cost=1, **given)
    saved = result.save(town.folder / "out") / "calibrated.toml"
    with pytest.raises(nodegeo.InputError, match=r"`file` in \[network\]: .*given from Python"):
        nodegeo.run(saved, zones=town.zones())
    assert nodegeo.run(saved, **given).flows.equals(result.flows)


def test_the_fit_keeps_to_max_pairs(town):
    town.street((0, 0), (3000, 0))
    town.zone("A", (0, 0))
    town.zone("B", (3000, 0))
    with pytest.warns(nodegeo.NodegeoWarning, match="With 4 pairs, the fit leaves out"):
        result = town.run(observed={"file": [("A", "A", 2)]}, limits={"max_pairs": 3})
    assert (result.summary["fit"]["cpc"], result.fit.baselines) == (0.5, None)


def test_a_run_that_starts_from_the_answer_says_so(config):
    config.write_text(SETTINGS + '[allocation]\nprior = "observed"')
    with pytest.warns(nodegeo.NodegeoWarning, match="its fit to them is no test"):
        assert nodegeo.run(config).summary["fit"]["cpc"] == 1


def test_costs_in_another_unit_need_no_default(config):
    config.write_text(SETTINGS.replace("[zones]", 'scale = 60\nunit = "seconds"\n[zones]'))
    summary = nodegeo.calibrate(config).summary
    assert summary["warnings"] == []
    assert summary["calibration"]["hazard"]["rate"] == pytest.approx(0.002, rel=0.05)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SETTINGS.partition("[observed]")[0], "city.toml has nothing to fit the hazard to"),
        (SETTINGS + '[allocation]\nmethod = "cells"', 'fits the hazard of "expected" and "race"'),
        (
            SETTINGS + "[calibration]\nmean_cost = 45",
            "No hazard gives a mean cost of 45",
        ),
        (SETTINGS + "[calibration]\nmean = 45", "Did you mean 'mean_cost'"),
        (SETTINGS + '[calibration]\ntrip_lengths = "none.csv"', "`trip_lengths` in [calibration]"),
        (SETTINGS + 'districts = "wards"', "Did you mean 'ward'"),
    ],
)
def test_faults_exit_2_and_leave_earlier_results(config, text, message):
    out = config.parent / "results"
    out.mkdir()
    earlier = {"flows.csv": "earlier", "summary.json": '{"format_version":1,"unmatched_workers":0}'}
    for name, contents in earlier.items():
        (out / name).write_text(contents)
    config.write_text(text)
    done = command("calibrate", config)
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr
    assert {path.name: path.read_text() for path in out.iterdir()} == earlier


def test_oahu_is_ahead_of_gravity(data):
    folder = data / "oahu"
    settings = {
        "network": {"file": folder / "network.osm.pbf"},
        "zones": {"file": folder / "zones.gpkg", "id": "GEOID"},
        "observed": {"file": folder / "od.csv"},
    }
    result = nodegeo.calibrate(settings)
    fit, costs = result.summary["fit"], result.costs
    gravity = result.fit.baselines["cpc"][2]
    # The floor and the ceiling as found apart from nodegeo, and the CPC of AequilibraE's gravity.
    assert (fit["floor"], fit["ceiling"], gravity) == pytest.approx((0.733, 0.89, 0.798), abs=0.003)
    assert result.summary["calibration"]["cpc_held_out"] > gravity + 0.005
    default = nodegeo.allocate(costs.workers, costs.jobs, costs, method="expected")
    assert nodegeo.measure_fit(default, result.observed, baselines=False).summary["cpc"] > gravity


def test_calibrating_on_streets_skims_them_once(monkeypatch):
    shapes, block = [], GraphSkims.block

    def record_block(skims, origins, destinations, *progress):
        shapes.append((len(origins), len(destinations)))
        return block(skims, origins, destinations, *progress)

    monkeypatch.setattr(GraphSkims, "block", record_block)
    skimmed = {}
    nodegeo.calibrate(
        find_sample(traffic=False),
        mean_cost=10,
        progress=lambda stage, share: skimmed.setdefault(stage, len(shapes)),
    )
    # Access makes one pass of its own, a block at a time.
    assert (skimmed["Measuring access to jobs"], len(shapes)) == (1, 2)
