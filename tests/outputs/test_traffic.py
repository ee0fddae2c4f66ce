"""How traffic is shown: in the terminal, the tables, the pages and the files."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import nodegeo
from nodegeo.cli.tables import show_comparison, show_result
from nodegeo.outputs.comparison_table import describe_loss, tabulate_comparison
from nodegeo.outputs.layers import measure_traffic_changes
from nodegeo.results.change_layers import select_changed
from tests.outputs.maps import painted, show, text, tooltip_at
from tests.outputs.qgis_cases import BARE, two_routes
from tests.towns import Town, line

KEEPING, REMATCHED = "Their change, if everyone keeps their job", "Their change, after re-matching"
UNTRUE = ("no congestion", "congestion is not", "empty streets", "least-cost path")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The folder of a comparison that was saved, loaded, and saved again over itself."""
    town = Town(tmp_path_factory.mktemp("traffic"))
    two_routes(town)
    closed = {"name": "Closed", "close": {"across": line((1500, -9), (1500, 9))}}
    compared = town.compare(closed, traffic=BARE, comparison={"only_differences": True})
    return nodegeo.load(compared.save(town.folder / "out")).save()


def cells(summary, heading):
    """Return the last scenario's cells under a heading of the table, by label."""
    rows = tabulate_comparison(summary)
    under = rows[[row.label for row in rows].index(heading) + 1 :][:3]
    return {row.label: row.cells[-1] for row in under}


def printed(capsys):
    return " ".join(capsys.readouterr().out.split())


def test_the_terminal_gives_the_traffic_and_says_if_it_is_unsettled(saved, capsys):
    compared = nodegeo.load(saved)
    base = compared.base.summary
    show_result(base, saved, [])
    words = printed(capsys)
    for expected in (
        *("Mean commute (minutes door to door) 6.67", "delay from traffic 4.2"),
        *("Vehicle-km 7,333", "hours of delay 211", "at 250 g a vehicle-km 1,833"),
        *("Near 2.33 2.0", "The traffic reached equilibrium"),
    ):
        assert expected in words
    base["traffic"] |= {"converged": False, "hours": 4}
    show_comparison(compared.summary, base, saved)
    words = printed(capsys)
    assert "did NOT reach equilibrium" in words and "the modelled 4 hours" in words
    assert not any(phrase in words.lower() for phrase in UNTRUE)


def test_no_file_says_that_the_roads_are_empty(saved):
    with closing(sqlite3.connect(saved / "comparison.gpkg")) as database:
        assert database.execute("SELECT count(*) FROM street_changes").fetchone() == (2,)
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    assert "rtree_street_changes_geom" in tables and "rtree_flow_changes_geom" not in tables
    for name in ("comparison.gpkg", "base/results.gpkg", "base/report.html", "base/map.html"):
        words = (saved / name).read_bytes().decode("latin-1").lower()
        assert "door to door" in words and not any(phrase in words for phrase in UNTRUE), name
    report = (saved / "base/report.html").read_text("utf-8")
    assert "held fixed" in report and "at which the last was filled" not in report


def test_a_change_has_its_doubt_and_is_marked_if_within_it(saved):
    summary = nodegeo.load(saved).summary
    row = summary["scenarios"][0]
    row |= {key: 0.0 for key in row if key.endswith("_convergence")}
    assert cells(summary, KEEPING) == {
        "Vehicle-km": "+4,667",
        "Hours of delay": "+389",
        "CO2, kg": "+1,167",
    }
    row |= {"vehicle_km_change_convergence": 0.2, "delay_hours_change_convergence": 400}
    row |= {"cost_saved_convergence": 120, "minutes_saved_noise": 60}
    assert list(cells(summary, REMATCHED).values()) == ["+4,667 ±1", "~+389 ±400", "+1,167"]
    commuters = cells(summary, "All commuters, after workers and jobs re-match")
    assert commuters["Hours of travel lost"] == "467 ±3"


def test_traffic_that_is_cut_off_is_no_saving(town):
    two_routes(town)
    town.street((2000, 0), (4000, 0), name="Spur", highway="primary")
    town.street((4000, 0), (4000, 3000), (5000, 3000), (5000, 0), (4000, 0))
    town.zone("C", (4000, 0), workers=1, jobs=1)
    others = {
        "other_matrix": pd.DataFrame({"origin": ["A"], "destination": ["C"], "flow": [600]}),
        "other_volumes": pd.DataFrame({"way": [3], "volume": [100]}),
    }
    summary = town.compare(
        {"close": {"across": line((3000, -9), (3000, 9))}}, traffic=BARE | others
    ).summary
    row = summary["scenarios"][0]
    assert row["cut_off"] == 0 and row["vehicle_km_change"] < 0 < row["cost_saved_keeping_jobs"]
    assert "cuts off 600 other vehicles" in describe_loss(row) and row["given_vehicle_km_lost"] > 0
    assert {*cells(summary, KEEPING).values(), *cells(summary, REMATCHED).values()} == {
        "not shown*"
    }
    commuters = cells(summary, "All commuters, if everyone keeps their job")
    assert commuters["Hours of travel lost"] == "not shown*"


def test_a_street_is_in_doubt_unless_its_volume_or_the_edit_explains_its_change():
    changes = pd.DataFrame(
        {
            "volume_change": [50, 4, 4, 0, 0],
            "volume_change_convergence": [5, 5, 5, 0, 5],
            "speed": [45, 49, 25, 25, 50],
        },
        ["real", "doubtful", "slowed by the edit", "only slowed", "only in doubt"],
    ).assign(volume=1000, speed_base=50, metres=500, delay_hours_change=0)
    changes["volume_change_keeping_jobs"] = changes["volume_change"]
    measured = measure_traffic_changes(changes)
    assert measured["volume"][1].tolist() == [False, True, True, True, True]
    np.testing.assert_array_equal(measured["slowing"], [[5, 1, 25, 25, 0], [0, 1, 0, 0, 1]])
    assert select_changed(changes).index.tolist() == changes.index[:4].tolist()


def test_the_table_is_a_file_that_goes_with_the_traffic(saved, town):
    table = pd.read_csv(saved / "comparison.csv", index_col="scenario")
    assert table.loc["Closed", "co2_kg_change"] == pytest.approx(3500 / 3)
    two_routes(town)
    (folder := town.folder / "out").mkdir()
    for name in ("comparison.csv", "comparison.json"):
        (folder / name).write_bytes((saved / name).read_bytes())
    town.compare({}, comparison={"only_differences": True}).save(folder)
    assert not (folder / "comparison.csv").exists()


def test_the_maps_show_volumes_speeds_and_their_changes(saved, browser_page):
    page, jammed = browser_page, "r > 100 && r < 140 && g < 30"
    page.goto((saved / "base/map.html").as_uri())
    show(page, "Replay")
    assert "not matched in this order" in text(page, ".explained") and not painted(page, jammed)
    show(page, "Traffic")
    assert painted(page, jammed) and page.locator("#replay").is_hidden()
    assert tooltip_at(page, (1000, 0)) == [
        *("Near", "Vehicles, both ways: 2,333"),
        "Volume over capacity in the fuller direction: 2.33",
        *("Speed: 18 km/h, against 60 in free flow", "Lanes in the fuller direction: 1"),
    ]
    assert tooltip_at(page, (2000, 200))[-1].endswith("(a guess)")
    page.locator("[name=by]:visible").select_option("speed")
    assert all(words in text(page, "#legend") for words in ("against free flow", "under 33%"))
    show(page, "Commutes")
    assert not painted(page, jammed)

    page.goto((saved / "comparison.html").as_uri())
    captions = page.inner_text("#zones-1 figcaption")
    for view in ("volume", "delay", "speed", "loads"):
        page.select_option("#lines-1 select", view)
        captions += page.inner_text("#lines-1 figcaption")
    for expected in ("2,000 more", "hours of delay per km", "20 slower", "door to door"):
        assert expected in captions
    assert not any(phrase in page.inner_text("body").lower() for phrase in UNTRUE)
