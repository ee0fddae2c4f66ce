"""The flow map in a real browser, with no connection."""

import re

import folium
import numpy as np
import pandas as pd
import pytest

import nodegeo
from nodegeo.outputs.web.flow_map import Steps
from nodegeo.outputs.web.packing import pack_numbers
from nodegeo.outputs.web.pages import render_script
from tests.towns import HOSTILE, box, degrees

BLUE, ORANGE, PURPLE = "b > r + 40 && g > r", "r > b + 90 && g > b", "b > g + 40 && r > g + 15"


def pixel(page, place):
    name = page.locator(".folium-map").get_attribute("id")
    point = page.evaluate(f"{name}.latLngToContainerPoint({list(degrees(place)[::-1])})")
    return point["x"], point["y"]


def tooltip_at(page, place):
    page.mouse.move(*pixel(page, place))
    return page.locator(".leaflet-tooltip").inner_text().splitlines()


def painted(page, colour):
    """Count the pixels of the symbols and streets whose r, g and b pass a test."""
    return page.evaluate(f"""[...document.querySelectorAll("canvas")].slice(1)
    .reduce((count, each) => {{
        const {{ data }} = each.getContext("2d").getImageData(0, 0, each.width, each.height);
        for (let at = 0; at < data.length; at += 4) {{
            const r = data[at], g = data[at + 1], b = data[at + 2];
            count += data[at + 3] > 40 && {colour};
        }}
        return count;
    }}, 0)""")


def text(page, selector):
    return " ".join(page.locator(selector).inner_text().split())


def rows(page, side):
    found = page.locator(f"#card [data-side={side}] tr").all()
    return [row.locator("td").all_inner_texts() for row in found]


def legend(page):
    showing = page.locator("[data-layer]:visible").all()
    return {each.get_attribute("data-layer") for each in showing}


@pytest.fixture
def valley(town):
    """A keeps 20, and sends 30 to B in 2 minutes and 50 to C in 4. B sends C 10. C has 40 left."""
    town.street((0, 0), (2000, 0), (2000, 2000), name="Valley Road", maxspeed="60")
    for name, (east, north), workers, jobs in (
        ("A", (0, 0), 100, 20),
        ("B", (2000, 0), 10, 30),
        ("C", (2000, 2000), 0, 100),
    ):
        town.zone(name, box(east - 400, north - 400, east + 400, north + 400), workers, jobs)
        town.rows[-1]["name"] = {"A": "Ash", "B": "Birch", "C": "Cedar"}[name]
    return town


def valley_run(valley, **config):
    settings = {"snapping": {"within_zone_cost": 0.5}, "allocation": {"barred": [["B", "B"]]}}
    return valley.run(**settings, **config)


def test_a_click_shows_where_a_zones_workers_go_and_its_jobs_are_filled_from(valley, open_map):
    page = open_map(valley_run(valley))
    assert text(page, "#drawn") == "Drawing every flow: 100% of commuters."
    assert tooltip_at(page, (2300, 300))[:3] == ["Birch (B)", "Workers: 10", "Jobs: 30"]
    assert page.locator("#card").is_hidden() and painted(page, ORANGE) == 0

    page.mouse.click(*pixel(page, (2300, 300)))
    assert text(page, "#card h2") == "Birch (B)"
    assert rows(page, "out") == [["Cedar (C)", "10", "100%"]]
    assert rows(page, "in") == [["Ash (A)", "30", "100%"]]
    assert painted(page, ORANGE) > 2 * painted(page, BLUE) > 0
    assert "36.3% of commuters" in text(page, "#drawn")

    page.locator("#card [data-side=in] button").click()
    assert [row[:2] for row in rows(page, "out")] == [
        ["Cedar (C)", "50"],
        ["Birch (B)", "30"],
        ["This zone", "20"],
    ]
    page.keyboard.press("Escape")
    assert page.locator("#card").is_hidden() and painted(page, ORANGE) == 0
    page.locator("#find").fill("ced")
    page.keyboard.press("Enter")
    assert "Unfilled jobs: 40 · Reason: no workers left" in text(page, "#card")


def test_the_slider_replays_the_frontier_and_jobs_filling(valley, open_map):
    page = open_map(valley_run(valley))
    slider, whole = page.locator("#replay input"), painted(page, BLUE)
    for cost, matched, full, percent in ((0.2, 0, 0, 0), (1, 20, 1, 0), (3, 60, 2, 10)):
        slider.fill(str(cost))
        assert f"Up to {cost} minutes {matched} workers matched" in text(page, "#replay")
        assert f"Jobs all filled in {full} of 3 zones" in text(page, "#replay")
        assert f"Jobs filled so far: {percent}%" in tooltip_at(page, (2300, 2300))
        assert (painted(page, BLUE) > 0) == (matched > 0) and painted(page, BLUE) < whole
    assert painted(page, ORANGE) == 0
    slider.fill("2.05")
    assert painted(page, ORANGE) > 0  # the pairs that have just opened
    assert {"frontier", "filled"} <= legend(page) and not {"zones", "unfilled"} & legend(page)

    slider.fill("3.8")
    page.locator("#replay button").click()
    page.get_by_text("All commutes").wait_for()
    assert "110 workers matched (100%)" in text(page, "#replay")
    assert painted(page, BLUE) == whole


def test_layers_and_their_legends(valley, open_map):
    page = open_map(valley_run(valley))
    assert legend(page) == {"flows", "within", "zones", "unfilled", "loads", "names", "tiles"}
    assert text(page, "[data-layer=flows] .key") == "10 25 50"
    assert text(page, "[data-layer=zones] .key") == "<2.7 2.7+ none"
    page.locator("#shading").select_option("closure_cost")
    assert text(page, "[data-layer=zones] .key") == "<2 2\u20134 4+"

    # An arrow bends to its right, so that from A to B, going east, it lies to the south.
    assert tooltip_at(page, (1000, -178))[:3] == ["From Ash (A)", "To Birch (B)", "Commuters: 30"]
    assert painted(page, PURPLE) == 0
    page.locator("[data-layer=loads] input").check()
    assert painted(page, PURPLE) > 0 and text(page, "[data-layer=loads] .key") == "20 40 80"
    assert tooltip_at(page, (1000, 0)) == ["Valley Road", "Commuters, both ways: 80"]
    page.locator("[data-layer=flows] input").uncheck()
    assert text(page, "#drawn") == "Drawing 1 of 4 flows: 18.1% of commuters."


def test_users_text_stays_text_and_groups_can_be_picked(valley, open_map):
    for row, rest in zip(valley.rows, (0, 7, 0), strict=True):
        row["rest"] = rest
    valley.rows[0] |= {"id": HOSTILE, "name": ""}
    valley.ways[0][1]["name"] = HOSTILE
    config = {"zones": {"workers": {"most": "workers", HOSTILE: "rest"}}}
    page = open_map(valley_run(valley, output={"title": HOSTILE, "note": HOSTILE}, **config))
    assert page.title() == text(page, "h1") == text(page, "p.note") == HOSTILE
    assert tooltip_at(page, (-300, 300))[:2] == [HOSTILE, "Workers: 100"]
    page.locator("[data-layer=loads] input").check()
    assert tooltip_at(page, (1000, 0))[0] == HOSTILE
    page.mouse.click(*pixel(page, (-300, 300)))
    assert text(page, "#card h2") == HOSTILE and page.locator("body img").count() == 0

    page.locator("#group").select_option(label=HOSTILE)
    page.mouse.click(*pixel(page, (2300, 300)))
    assert "Workers: 7" in text(page, "#card") and "this group's" in text(page, "#drawn")
    assert sum(int(row[1]) for row in rows(page, "out")) == 7


def test_the_sample_reads_with_no_tiles_and_fits_a_phone(open_map):
    page = open_map(nodegeo.demo())
    assert "illustrative" in text(page, "#panel")
    assert "OpenStreetMap" in text(page, ".leaflet-control-attribution")
    assert painted(page, "Math.abs(r - b) < 20 && r < 130") > 5000  # streets
    with_flows = painted(page, BLUE)
    page.locator("[data-layer=flows] input").uncheck()
    assert with_flows > 2 * painted(page, BLUE) > 0

    page.set_viewport_size({"width": 380, "height": 740})
    page.reload()
    panel, bar = (page.locator(each).bounding_box() for each in ("#panel", "#replay"))
    assert panel["height"] + bar["height"] < 740 / 2
    assert max(each["x"] + each["width"] for each in (panel, bar)) <= 380


def test_the_slider_admits_no_cost_that_is_just_past_it():
    assert Steps(width=0.5, last=20, digits=3).find_stops(np.array([5, 5.00001, 99])).tolist() == [
        10,
        11,
        20,
    ]


def test_a_result_with_no_flow_opens(town, config, open_map):
    page = open_map(town.run(snapping={"within_zone_cost": 1}, allocation={"max_cost": 0.5}))
    assert "Unmatched workers: 15" in text(page, "#panel")
    assert "flows" not in legend(page) and page.locator("#replay").is_hidden()


def test_a_million_flows_make_a_small_map_that_says_what_it_draws(browser_page, tmp_path):
    random, ids = np.random.default_rng(1), [f"z{at}" for at in range(1000)]
    zones = pd.DataFrame({"id": ids, "workers": random.integers(2000, 4000, 1000), "jobs": 3000})
    zones[["x", "y"]] = 30 + random.random((1000, 2)) / 10
    costs = pd.DataFrame(random.uniform(1, 40, (1000, 1000)), ids, ids)
    config = {"allocation": {"method": "expected", "hazard": 0.02}, "output": {"optimum": False}}
    result = nodegeo.run(config, zones=zones, costs=costs)
    drawn = result.map()
    assert len(result.flows) > 900_000 and isinstance(drawn, folium.Map)
    drawn.save(tmp_path / "map.html")
    assert (tmp_path / "map.html").stat().st_size < 1_000_000

    browser_page.goto((tmp_path / "map.html").as_uri())
    assert "between 160 areas of nearby zones" in text(browser_page, "#drawn")
    browser_page.locator("#level").select_option(label="zones")
    flow, is_own = result.flows["flow"], result.flows["origin"] == result.flows["destination"]
    share = (flow[~is_own].nlargest(1000).sum() + flow[is_own].sum()) / flow.sum()
    said = re.search(r"of ([\d,]+) flows.*: ([\d.]+)% of commuters", text(browser_page, "#drawn"))
    assert said[1] == f"{len(flow):,}" and 0 <= 100 * share - float(said[2]) < 0.1


def test_the_page_unpacks_what_was_packed(browser_page):
    values = np.random.default_rng(2).normal(0, 1, 300) * 10.0 ** (np.arange(300) % 12)
    values[:3] = np.nan, 0, -0.004
    for own, steps in ((values, False), (np.sort(values[1:]), True)):
        code = render_script(
            [], "window.found = ((_, data) => unpack(data))", "0", pack_numbers(own, 2, steps=steps)
        )
        browser_page.add_script_tag(content=code)
        found = np.array(browser_page.evaluate("found"), dtype=float)
        np.testing.assert_array_equal(found, own.round(2))
