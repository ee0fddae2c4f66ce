"""`calibrate` with [traffic] recovers what was planted, and is judged on stations held out."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import nodegeo
from nodegeo.config.writer import format_toml
from tests.towns import Town, degrees

EXPECTED = {"method": "expected", "hazard": 0.3}
PLANTED = {"other_trips": 3.0, "speed_factor": {"motorway": 0.8}}


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """Forty blocks of three classes, with a zone at every other junction."""
    town, random = Town(tmp_path_factory.mktemp("grid")), np.random.default_rng(0)
    for i, j in np.ndindex(5, 5):
        kind = {1: "motorway", 3: "primary"}.get(j, "residential")
        if i < 4:
            tags = {"maxspeed": "60" if j == 1 else "45", "oneway": "no", "lanes": "2"}
            town.street((900 * i, 900 * j), (900 * i + 900, 900 * j), highway=kind, **tags)
        if j < 4:
            tags = {"maxspeed": "40", "highway": "secondary"}
            town.street((900 * i, 900 * j), (900 * i, 900 * j + 900), **tags)
        if i % 2 == 0 and j != 1:
            workers, jobs = random.integers(200, 3000, 2).tolist()
            town.zone(f"z{i}{j}", (900 * i, 900 * j), workers, jobs)
    places = {number: place for place, number in town.nodes.items()}
    middles = [degrees(np.mean([places[ref] for ref in refs], axis=0)) for refs, _ in town.ways]
    town.stations = pd.DataFrame(middles, columns=["lon", "lat"])
    town.files = {"network": {"file": town.osm()}, "zones": {"file": town.folder / "zones.gpkg"}}
    town.zones().to_file(town.files["zones"]["file"])
    town.truth = nodegeo.run(configure(town, 1, traffic=PLANTED))
    town.volumes = town.truth.counts["modelled"].clip(1).to_numpy()
    return town


def configure(town, volumes=None, rows=slice(None), **tables):
    config = town.files | {"allocation": EXPECTED, "traffic": {}} | tables
    if volumes is not None:
        path = town.folder / f"counts_{len(list(town.folder.iterdir()))}.csv"
        town.stations.assign(vehicles=volumes)[rows].to_csv(path, index=False)
        config["counts"] = {"file": path}
    return config


@pytest.fixture(scope="module")
def fitted(grid):
    scenario = [{"name": "Toll", "value_of_time": 20}]
    return nodegeo.calibrate(configure(grid, grid.volumes, scenario=scenario))


def has_warning(result, words):
    return any(words in text for text in result.summary["warnings"])


def test_counts_give_back_the_planted_traffic(grid, fitted):
    traffic = fitted.summary["calibration"]["traffic"]
    before, after = traffic["held_out"]["before"], traffic["held_out"]["after"]
    assert (after["stations"], traffic["fitted_to"]["after"]["stations"]) == (13, 27)
    assert before["median_error"] > 0.15 and after["median_error"] < 0.03
    errors = fitted.counts.query("held_out")["error_share"].abs()
    assert errors.median() == pytest.approx(after["median_error"])
    settings = traffic["settings"]
    assert settings["other_trips"] == pytest.approx(3, rel=0.15)
    speeds = settings["speed_factor"]
    assert speeds["motorway"] / speeds["primary"] == pytest.approx(0.8, rel=0.08)
    assert traffic["settings_before"]["other_trips"] == 1.9
    assert fitted.summary["settings"]["allocation"]["hazard"] == 0.3
    assert not has_warning(fitted, "no better")


def test_the_saved_settings_repeat_the_run(fitted, tmp_path):
    folder = fitted.save(tmp_path)
    again = nodegeo.run(folder / "calibrated.toml")
    for key in ("mean_cost", "traffic", "counts"):
        assert again.summary[key] == fitted.summary[key]
    text = (folder / "calibrated.toml").read_text()
    assert tomllib.loads(text)["scenario"][0]["name"] == "Toll" and "13 stations held out" in text
    assert "13 stations held out</th>" in (folder / "report.html").read_text("utf-8")
    loaded = nodegeo.load(folder)
    assert loaded.summary["calibration"] == fitted.summary["calibration"]
    assert loaded.counts["held_out"].equals(fitted.counts["held_out"])


def test_stations_held_out_have_no_part_in_the_fit_in_any_order(grid, fitted):
    is_held_out = fitted.counts["held_out"].to_numpy()
    volumes = np.where(is_held_out, grid.volumes / 3, grid.volumes)
    other = nodegeo.calibrate(configure(grid, volumes, slice(None, None, -1)))
    assert other.counts["held_out"][::-1].tolist() == is_held_out.tolist()
    found, wanted = (each.summary["calibration"]["traffic"] for each in (other, fitted))
    assert found["settings"] == wanted["settings"]
    assert has_warning(other, "no better on the stations held out")


def test_counts_of_another_period_meet_the_limits_and_a_mean_is_still_met(grid):
    mean = 1.2 * grid.truth.summary["mean_cost"]
    result = nodegeo.calibrate(configure(grid, grid.volumes * 6, slice(20)), mean_cost=mean)
    assert result.summary["mean_cost"] == pytest.approx(mean, rel=0.01)
    settings = result.summary["calibration"]["traffic"]["settings"]
    assert settings["cars_per_commuter"] == 1 and settings["other_trips"] <= 5
    assert has_warning(result, "limit of what is plausible") and has_warning(result, "to chance")


@pytest.mark.parametrize(
    ("allocation", "match_on"),
    [({}, "free flow"), ({"method": "race", "hazard": 0.3}, "free flow"), (EXPECTED, "congested")],
)
def test_a_mean_travel_time_gives_back_the_planted_speed(grid, allocation, match_on):
    traffic = {"match_on": match_on}
    truth = nodegeo.run(
        configure(grid, allocation=allocation, traffic=traffic | {"speed_factor": 0.7})
    )
    config = configure(grid, allocation=allocation, traffic=traffic)
    result = nodegeo.calibrate(config, mean_cost=truth.summary["mean_cost"])
    assert result.summary["mean_cost"] == pytest.approx(truth.summary["mean_cost"], rel=0.005)
    settings = result.summary["calibration"]["traffic"]["settings"]
    # Those who are matched on congested costs work nearer home, so the mean says less of speed.
    speed = pytest.approx(0.7, rel=0.02 if match_on == "free flow" else 0.04)
    assert settings == {"speed_factor": {"default": speed}}
    assert result.summary["method"] == truth.summary["method"]
    if match_on == "free flow":
        assert result.flows["flow"].equals(truth.flows["flow"])


def test_flows_fit_the_hazard_and_then_a_mean_fits_the_traffic(grid, tmp_path):
    grid.truth.flows[["origin", "destination", "flow"]].to_csv(tmp_path / "od.csv", index=False)
    tables = {"allocation": {}, "observed": {"file": tmp_path / "od.csv"}}
    config = configure(grid, calibration={"terms": "rate"}, **tables)
    result = nodegeo.calibrate(config, mean_cost=8)
    assert result.summary["calibration"]["hazard"]["rate"] == pytest.approx(0.3, rel=0.01)
    assert result.summary["mean_cost"] == pytest.approx(8, rel=0.005)

    plain = nodegeo.calibrate(config)
    assert tomllib.loads(format_toml(*plain.plan.settings, tmp_path))["traffic"] == {}
    config["traffic"] = {"match_on": "congested"}
    with pytest.raises(nodegeo.InputError, match='Use match_on = "free flow"'):
        nodegeo.calibrate(config)
    assert has_warning(nodegeo.calibrate(config, mean_cost=4.5), "Only the traffic is fitted")


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({}, r"nothing to fit to.*\[counts\]"),
        ({"mean_cost": 500}, "No plausible speed.*times 0.3,.*too short"),
        ({"mean_cost": 1}, "No plausible speed.*times 1.5,.*too long"),
        ({"mean_cost": {"low": 5, "high": 6}}, "for each group.*empty roads"),
        ({"trip_lengths": [[0, 1], [5, 1]]}, "`trip_lengths`.*empty roads"),
    ],
)
def test_targets_that_traffic_cannot_meet_are_refused(grid, target, message):
    with pytest.raises(nodegeo.InputError, match=message):
        nodegeo.calibrate(configure(grid), **target)


def test_too_few_sites_are_refused_unless_there_is_another_target(grid):
    config = configure(grid, grid.volumes, slice(5))
    pd.concat([pd.read_csv(config["counts"]["file"])] * 3).to_csv(config["counts"]["file"])
    with pytest.raises(nodegeo.InputError, match=r"5 sites.*too few"):
        nodegeo.calibrate(config)
    result = nodegeo.calibrate(config, mean_cost=8)
    assert has_warning(result, "only measure") and result.summary["counts"]["stations"] == 15
    assert result.summary["calibration"]["traffic"]["held_out"] is None


def test_a_fit_can_be_cancelled(grid):
    def cancel(stage, share):
        if stage == "Fitting the traffic to the counts" and 0.15 < share < 1:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        nodegeo.calibrate(configure(grid, grid.volumes), progress=cancel)
