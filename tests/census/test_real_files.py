"""The Census Bureau's own files for the District of Columbia and Rhode Island."""

import json
import socket
import tomllib

import geopandas as gpd
import pandas as pd
import pytest
from typer.testing import CliRunner

import nodegeo
from nodegeo.cli import app

PLACE = "Washington, District of Columbia"


@pytest.fixture
def dc(server, data, tmp_path, monkeypatch):
    """Run the command against the files, each served under its own year."""
    folder = data / "lodes_dc"
    for name, file in {
        "od_main_JT00_2023": "od_main_JT00_2023",
        "rac_S000_JT00_2021": "rac_2021",
        "wac_S000_JT00_2021": "wac_2021",
        "xwalk": "xwalk",
    }.items():
        server.lodes("dc", name, (folder / f"dc_{file}.csv.gz").read_bytes())
    blocks = folder / "tl_2021_11_tabblock20.zip"
    server.files[f"/geo/tiger/TIGER2021/TABBLOCK20/{blocks.name}"] = blocks.read_bytes()
    outline = gpd.read_file(blocks).union_all("coverage")
    server.place(f"{PLACE}, United States", outline)
    server.street_grid(outline.bounds)
    for key, url in server.addresses.items():
        monkeypatch.setenv(f"NODEGEO_{key.upper()}", url)
    monkeypatch.setattr("nodegeo.inputs.retries.time.sleep", lambda seconds: None)
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, ["run", *arguments])


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_place_runs_through_faults_and_again_with_no_connection(
    dc, server, tmp_path, monkeypatch
):
    server.faults = {"od_main": ["cut short"], "tabblock20": ["html"]}
    first = dc("--place", PLACE, "--method", "expected")
    assert first.exit_code == 0, first.stderr
    assert "cut short. Retry 1 of 3" in first.stderr
    assert "a web page in place of the file. Retry 1 of 3" in first.stderr
    assert "Downloading dc_od_main_JT00_2023.csv.gz (0.9 MB)" in first.stderr
    out = tmp_path / "nodegeo-washington-district-of-columbia"
    summary = summary_in(out)
    assert (summary["workers"], summary["jobs"]) == (220_857, 220_857)
    assert (summary["census"]["year"], summary["census"]["zones"]) == (2023, 206)
    assert 0.7 < summary["fit"]["cpc"] < 0.95
    assert pd.read_csv(out / "observed.csv")["flow"].sum() == 220_857
    assert all(entry["sha256"] for entry in summary["inputs"])
    assert tomllib.loads((out / "place.toml").read_text())["census"]["year"] == 2023
    flows = (out / "flows.csv").read_bytes()

    def refuse(*_):
        raise ConnectionRefusedError

    monkeypatch.setattr(socket.socket, "connect", refuse)
    assert dc("--place", PLACE, "--method", "expected", "--out", "again").exit_code == 0
    assert (tmp_path / "again" / "flows.csv").read_bytes() == flows
    for key in server.addresses:
        monkeypatch.delenv(f"NODEGEO_{key.upper()}")
    (out / "flows.csv").unlink()
    assert dc(str(out / "place.toml")).exit_code == 0
    assert (out / "flows.csv").read_bytes() == flows


@pytest.mark.parametrize("level", ["tract", "block-group", "block"])
def test_the_districts_workers_and_jobs_are_exact(dc, tmp_path, level):
    outcome = dc("--place", PLACE, "--year", "2021", "--level", level, "--out", "out")
    assert outcome.exit_code == 0, outcome.stderr
    summary = summary_in(tmp_path / "out")
    assert [summary[key] for key in ("workers", "jobs", "matched")] == [285_077, 624_377, 285_077]
    assert summary["cross_boundary"]["rule"] == "keep"


def test_failures_leave_the_earlier_results(dc, server, tmp_path):
    assert dc("--county", "11001", "--out", "out").exit_code == 0
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    missing = dc("--county", "11001", "--year", "2017", "--out", "out")
    assert missing.exit_code == 2
    assert "no data for District of Columbia in 2017" in missing.stderr
    server.faults["xwalk"] = ["html"] * 9
    broken = dc("--county", "11001", "--refresh", "--out", "out")
    assert broken.exit_code == 1
    assert "gave up after try 4" in broken.stderr
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize("level", ["tract", "block group", "block"])
def test_rhode_islands_commuters_are_exact_at_every_level(data, level):
    folder = data / "lodes_ri"
    census = nodegeo.read_census(
        od=sorted(folder.glob("ri_od_*")),
        crosswalk=folder / "ri_xwalk.csv.gz",
        shapes=[folder / "ri_tracts_2018.gpkg"] * (level == "tract"),
        level=level,
        groups="earnings",
    )
    assert census.zones[["workers", "jobs"]].sum().tolist() == [406_052, 406_052]
    assert census.flows["flow"].sum() == 406_052
    assert census.summary["cross_boundary"]["commute_in"] == 70_737
    assert census.summary["census"]["version"] == 7


def test_block_flows_as_the_observed_table_of_tracts(data):
    tracts = gpd.read_file(data / "lodes_ri" / "ri_tracts_2018.gpkg")
    costs = pd.DataFrame(1.0, tracts["GEOID"], tracts["GEOID"])
    config = {"observed": {"file": data / "lodes_ri" / "ri_od_main_JT00_2019.csv.gz"}}
    crossing = nodegeo.run(config, zones=tracts, costs=costs).summary["cross_boundary"]
    od = pd.read_csv(config["observed"]["file"], dtype={"w_geocode": str, "h_geocode": str})
    known = [od[end].str[:11].isin(tracts["GEOID"]) for end in ("h_geocode", "w_geocode")]
    assert crossing["live_and_work_inside"] == od["S000"][known[0] & known[1]].sum() > 406_000
