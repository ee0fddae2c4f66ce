"""The report as a memo: what comes first, in what words, and on a phone and on paper."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import nodegeo
from nodegeo.outputs.web.report import render_report
from nodegeo.outputs.web.report_charts import Axis, plot_closures, plot_lengths
from nodegeo.results.result import gather_outputs
from tests.accessibility import assert_accessible
from tests.towns import Town, degrees

TOWNS = ["Ashby", "Birch Hill", "Cold Harbour", "Dunmore", "Eastleigh upon the Water", "Fenny"]


def render(result):
    run = gather_outputs(result)
    return render_report(run.summary, run.layers, run.flows, run.trip_lengths, run.make_backdrop())


@pytest.fixture(scope="module")
def anchored(tmp_path_factory):
    """Twelve zones in six towns, anchored to observed flows, on streets with no speed limit."""
    town, random = Town(tmp_path_factory.mktemp("memo")), np.random.default_rng(0)
    places = [(1500 * (at // 2), 1500 * ((at // 2) % 2) + 400 * (at % 2)) for at in range(12)]
    town.street(*places)
    ids = [f"1500300{at:04}" for at in range(12)]
    counted = pd.DataFrame(
        random.integers(20, 200, (12, 12)) + 900 * np.eye(12, dtype=int), ids, ids
    )
    counted.iloc[0, 11] = 5000
    for zone, place in zip(ids, places, strict=True):
        town.zone(zone, place, workers=counted.loc[zone].sum(), jobs=counted[zone].sum())
    flows = counted.stack().rename_axis(["origin", "destination"]).reset_index(name="flow")
    return town.run(
        observed={"file": flows},
        allocation={"method": "expected", "anchor": "observed"},
        districts={"file": {zone: TOWNS[at // 2] for at, zone in enumerate(ids)}},
        output={"title": 'The "Six" Towns </style>'},
    )


def test_findings_come_first_in_plain_words_with_named_places(anchored, browser_page):
    page = browser_page
    page.set_content(render(anchored))
    assert page.locator("h2").all_inner_texts() == [
        *("Where people live and work", "How long commutes are", "Access to jobs"),
        *("How the figures were made", "Checked against observed commutes", "Cautions"),
        "Appendix: the details",
    ]
    body, appendix = page.inner_text("main").split("Appendix: the details")
    assert "15 January 2027" in body and 'The "Six" Towns </style>' in body
    assert "The largest flow between districts is from Ashby to Fenny" in body
    assert "so its speed is guessed" in body and "speeds in [network]" in appendix
    assert not re.search(r"`|\[\w+\]| = |\w_\w|1500300", body) and "1500300" in appendix

    fit = anchored.summary["fit"]
    (blind,) = (row["cpc_held_out"] for row in fit["baselines"] if row["model"] == "ignoring cost")
    quoted = re.search(r"([\d.]+)% in common with .* held out .*, against ([\d.]+)%", body).groups()
    assert [float(each) / 100 for each in quoted] == pytest.approx(
        [fit["cpc_held_out"], blind], abs=6e-4
    )
    assert f"{fit['cpc']:.1%}" not in body

    arrows = page.locator("#map polygon").all_text_contents()
    largest = anchored.district_flows.query("origin != destination")["flow"].max()
    assert len(arrows) == 18 and arrows[-1] == f"Ashby to Fenny: {largest:,.0f} commuters"
    assert set(page.locator(".place:visible").all_inner_texts()) == set(TOWNS)
    page.locator("summary").first.press("Enter")
    assert "Ashby has " in page.inner_text("details[open]")
    assert_accessible(page)

    page.set_viewport_size({"width": 360, "height": 740})
    page.locator("details").evaluate_all("all => all.forEach(each => each.open = true)")
    cut = "cells => cells.filter(cell => cell.getBoundingClientRect().right > 360).length"
    assert page.locator("td, .place, .frame span").evaluate_all(cut) == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    sizes = "all => all.map(each => parseFloat(getComputedStyle(each).fontSize))"
    assert min(page.locator("figure span").evaluate_all(sizes)) >= 11
    boxes = [
        shapely.box(box["x"], box["y"], box["x"] + box["width"], box["y"] + box["height"])
        for box in (each.bounding_box() for each in page.locator(".place:visible").all())
    ]
    assert len(boxes) >= 4
    assert shapely.union_all(boxes).area == pytest.approx(shapely.area(boxes).sum())

    margins = page.evaluate(
        """[...document.styleSheets].flatMap(sheet => [...sheet.cssRules])
        .filter(rule => rule instanceof CSSPageRule).map(rule => rule.cssText).join()"""
    )
    assert "counter(page)" in margins and "Towns </style>, 15 January 2027" in margins
    assert page.pdf().startswith(b"%PDF")


def test_a_loaded_result_keeps_its_date(town, config, monkeypatch):
    folder = town.run().save(town.folder / "out")
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")
    loaded = nodegeo.load(folder)
    assert "15 January 2027" in render(loaded) and town.run().summary["date"] == "1970-01-01"
    del loaded.summary["date"]  # as in the results of the first release
    assert "<time" not in render(loaded)


@pytest.mark.parametrize(("columns", "is_credited"), [({}, False), ({"osm_id": [7]}, True)])
def test_openstreetmap_is_credited_only_for_its_own_streets(town, config, columns, is_credited):
    line = shapely.LineString([degrees((0, 0)), degrees((3000, 0))])
    streets = gpd.GeoDataFrame({"highway": ["primary"], **columns}, geometry=[line], crs=4326)
    result = nodegeo.run(network=streets, zones=town.zones())
    assert ("OpenStreetMap contributors" in render(result)) == is_credited
    words = " ".join(each.get_text() for each in result.charts()["map"].axes[0].texts)
    assert ("OpenStreetMap" in words) == is_credited


def read_bars(mark, plot):
    """Return the start and the height of each bar, as its axes give them."""
    corners = np.array(re.findall(r"M(\d+) 1000V(\d+)", mark.path), float) / 1000
    return (corners[:, 0] * plot.x.end).tolist(), ((1 - corners[:, 1]) * plot.y.end).tolist()


def test_bars_read_true_against_their_axes():
    plot = plot_lengths(np.array([6.0, 1, 3]), np.array([0.0, 12, 25]), "minutes")
    starts, heights = read_bars(plot.marks[0], plot)
    assert starts == pytest.approx([0, 12, 25], abs=0.05)
    assert heights == pytest.approx([60, 10, 30], abs=0.1)

    zones = pd.DataFrame({"closure_cost": [9, None, 4, 7], "filled": [True, False, True, False]})
    plot = plot_closures(zones, "minutes")
    assert {mark.name: read_bars(mark, plot)[1] for mark in plot.marks} == {
        "All jobs filled": pytest.approx([4, 9], abs=0.02),
        "Jobs left": pytest.approx([7], abs=0.02),
    }
    assert Axis("", 25, "%").list_ticks()[:2] == [(0, "0%"), (20, "5%")]
    assert Axis("", 10_000, power=0.5).list_ticks()[2] == (44.7, "2,000")
