"""The report in a real browser, with no connection, and its charts from Python."""

import re

import pandas as pd
import pytest
from matplotlib.figure import Figure

import nodegeo
from tests.towns import HOSTILE


def text(page, selector):
    return " ".join(page.locator(selector).inner_text().split())


def rows(page, section):
    found = page.locator(f"{section} table").first.locator("tbody tr").all()
    return [row.locator("td").all_inner_texts() for row in found]


def test_the_report_has_the_runs_figures_and_its_checks(town, open_map):
    """B takes A's job, 1 minute off, so C must go 5. The optimum sends B 3 minutes to D."""
    town.street((0, 0), (1000, 0), (2000, 0), (5000, 0), name="High Street", maxspeed="60")
    town.street((5000, 0), (5000, 5000))
    town.zone("C", (0, 0), workers=20, jobs=0)
    town.zone("A", (1500, 0), workers=0, jobs=20)
    town.zone("B", (2500, 0), workers=30, jobs=0)
    town.zone("D", (5000, 0), workers=0, jobs=30)
    town.zone("Hill", (3000, 700), workers=0, jobs=0)
    town.zone("Island", (0, 90_000), workers=7, jobs=0)
    result = nodegeo.run(town.config("[allocation]\nmax_cost = 55"))
    page, zones = open_map(result, "report.html"), result.zones.set_index("zone")
    a, b, c, d, hill = (f"{zones['label'][key]} ({key})" for key in [*"ABCD", "Hill"])
    assert c == "High Street, west #2 (C)"

    assert "57 workers and 50 jobs. The model finds a job here for 50" in text(page, ".lead")
    assert "divided into 6 zones" in text(page, "#method")
    assert "The mean commute is 2.9 minutes one way" in text(page, ".lead")
    assert "Half of all commutes are 2.5 minutes or less" in text(page, "#lengths")
    assert sorted(rows(page, "#largest")) == sorted(
        [[b, a, "20", "1.0"], [b, d, "10", "2.5"], [c, d, "20", "5.0"]]
    )
    ((reason, workers, jobs),) = rows(page, "#residuals")
    assert "no street near it" in reason and (workers, jobs) == ("7", "0")
    assert "would be 2.10 minutes, against this run's 2.90" in text(page, "#optimum")
    assert "38.1% more" in text(page, "#optimum")
    assert "On 50% of that length no speed limit is recorded" in text(page, "#checks")
    assert rows(page, "#checks")[0] == [hill, "High Street", "700"]
    assert "1 zone had no street in or near it, with 7 workers" in text(page, "#checks")
    assert "max_cost = 55" in text(page, "#settings") and "town.osm" in text(page, "#settings")
    assert str(town.folder) not in page.content()
    assert [each.get_attribute("id") for each in page.locator("figure:has(svg)").all()] == [
        *("map", "trip_lengths", "closure")
    ]
    assert page.locator("#fitting").count() == 0
    assert "not a forecast. They have not been checked against observed" in text(page, "#trust")
    assert text(page, "#position").startswith("The area around ")
    assert text(page, "#map figcaption").startswith("Arrows run from home to work")
    assert "OpenStreetMap" in text(page, "#map") and "OpenStreetMap" in text(page, "footer")


def test_the_fit_is_reported_and_users_text_stays_text(town, config, open_map):
    name = f"$x^$ {HOSTILE}"
    town.rows[2]["id"] = town.ways[0][1]["name"] = name
    observed = pd.DataFrame({"origin": ["01", "01", "02"], "destination": ["01", name, "02"]})
    observed.assign(flow=[2, 6, 4]).to_csv(town.folder / "observed.csv", index=False)
    result = town.run(
        observed={"file": town.folder / "observed.csv"},
        districts={"file": {"01": "West", "02": "West", name: name}},
        output={"title": name, "note": name},
    )
    page = open_map(result, "report.html")
    assert text(page, "h1") == text(page, "p.note") == name
    assert rows(page, "#largest")[0][1] == f"{name}, east ({name})"
    assert "$x^$ {{1+1}}" in text(page, "#map")
    assert page.locator("img, script").count() == 0
    assert "91.7% in common with the observed commutes, against" in text(page, "#trust")
    assert text(page, "#fitting .own") == "This run 91.7%"
    assert page.locator("#fit svg").is_visible()


def test_a_run_on_own_costs_that_matches_nobody(open_map):
    zones = pd.DataFrame({"id": ["a", "b"], "workers": [3, 0], "jobs": [0, 2]})
    costs = pd.DataFrame(5.0, zones["id"].tolist(), zones["id"].tolist())
    result = nodegeo.run({"allocation": {"max_cost": 1}}, zones=zones, costs=costs)
    page = open_map(result, "report.html")
    assert "No worker is matched to a job." in text(page, ".lead")
    assert rows(page, "#residuals")[0][1:] == ["3", "2"]
    assert "No streets were used" in text(page, "#checks")
    assert "OpenStreetMap" not in page.content() and list(result.charts()) == [
        *("trip_lengths", "closure")
    ]


def test_the_charts_are_matplotlib_figures_of_the_flows(config):
    charts = nodegeo.run(config).charts()
    assert list(charts) == ["map", "trip_lengths", "closure"]
    assert all(isinstance(each, Figure) for each in charts.values())
    bars = [bar for bar in charts["trip_lengths"].axes[0].patches if bar.get_height()]
    assert [bar.get_height() for bar in bars] == pytest.approx([6 / 12, 1 / 12, 5 / 12])
    assert [bar.get_x() for bar in bars] == pytest.approx([0, 2, 3], abs=0.21)
    assert "4 flows among 3 zones: 100% of commuters" in charts["map"].axes[0].get_title("left")


def page_of(result, folder):
    html = (result.save(folder) / "report.html").read_text("utf-8")
    return " ".join(re.sub("<[^>]*>", "", html).split())


def test_the_gap_is_for_as_many_workers_when_more_could_be_matched(tmp_path):
    """The sweep matches a to x for 1, and then c to z for 5. Two could be matched for 4."""
    zones = pd.DataFrame({"id": [*"abcxyz"], "workers": [1, 1, 1, 0, 0, 0]})
    costs = pd.DataFrame(float("inf"), [*"abcxyz"], [*"abcxyz"])
    for (home, work), cost in {"ax": 1, "ay": 2, "bx": 2, "cz": 5}.items():
        costs.loc[home, work] = cost
    page = page_of(
        nodegeo.run(zones=zones.assign(jobs=1 - zones["workers"]), costs=costs), tmp_path
    )
    assert "be 2.00 cost units, against this run's 3.00. So this run's commutes cost 50%" in page
    assert "Up to 3 workers could be matched, with a mean commute of 3.00 cost units" in page


def test_scaled_counts_and_earlier_flows_are_not_passed_off_as_the_methods_own(town, config):
    prior = pd.DataFrame({"origin": ["01"], "destination": ["03"], "flow": [4]})
    result = town.run(allocation={"balance": "jobs", "prior": prior, "damping": 0.25})
    page = page_of(result, town.folder)
    assert "After scaling, the area has 15 workers and 15 jobs" in page
    assert "The 12 jobs that were counted are scaled to equal the workers." in page
    assert "starts from earlier flows. The method matches only 25% of them" in page
    assert "how short commutes could be" not in page


def test_an_id_in_both_sets_of_zones_is_told_apart(town):
    town.street((0, 0), (2000, 0))
    for name, east in (("origins", 0), ("destinations", 2000)):
        town.zone("7", (east, 0))
        town.zones()[-1:].to_file(town.folder / f"{name}.gpkg")
    config = {name: {"file": town.folder / f"{name}.gpkg"} for name in ("origins", "destinations")}
    page = page_of(nodegeo.run(config, network=town.osm()), town.folder)
    assert "7, homes7, jobs" in page and "their own zone" not in page
