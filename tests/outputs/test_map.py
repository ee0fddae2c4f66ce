import re

import folium
import pytest

import nodegeo
from tests.towns import HOSTILE, degrees


def tooltip_at(page, place):
    name = page.locator(".folium-map").get_attribute("id")
    point = page.evaluate(f"{name}.latLngToContainerPoint({list(degrees(place)[::-1])})")
    page.mouse.move(point["x"], point["y"])
    return page.locator(".leaflet-tooltip").inner_text()


def test_users_text_stays_text(town, config, open_map):
    town.rows[0]["id"] = HOSTILE
    page = open_map(town.run(output={"title": HOSTILE, "note": HOSTILE}))
    assert page.title() == page.locator("h1").inner_text() == HOSTILE
    assert page.locator(".note").inner_text() == HOSTILE
    for layer in ("flows", "within"):
        page.locator(f"[data-layer={layer}] input").uncheck()
    assert tooltip_at(page, (0, 0)).splitlines()[:2] == [HOSTILE, "Workers: 10"]


def test_the_sample_draws_its_flows_and_says_that_they_are_illustrative(open_map):
    page = open_map(nodegeo.demo())
    assert "illustrative" in page.locator("#panel").inner_text()
    assert "OpenStreetMap" in page.locator(".leaflet-control-attribution").inner_text()

    def blue_pixels():
        return page.evaluate("""async () => {
            await new Promise((done) => setTimeout(done, 200));
            const pen = document.querySelector("canvas").getContext("2d");
            const { data } = pen.getImageData(0, 0, pen.canvas.width, pen.canvas.height);
            return data.filter((red, at) => at % 4 === 0 && data[at + 2] > red + 40).length;
        }""")

    with_flows = blue_pixels()
    page.locator("[data-layer=flows] input").uncheck()
    assert with_flows > 2 * blue_pixels() > 0


def test_a_result_with_no_flow_opens(town, config, open_map):
    page = open_map(town.run(snapping={"within_zone_cost": 1}, allocation={"max_cost": 0.5}))
    assert "Unmatched workers: 15" in page.locator("#panel").inner_text()
    assert page.locator("[data-layer=flows]").is_hidden()


def test_a_thousand_zones_with_flows_between_all_make_a_small_map(town):
    town.street((0, 0), (10_000, 0))
    for number in range(1000):
        town.zone(number, (number * 10, number % 30 * 10), workers=3000, jobs=3000)
    result = town.run(allocation={"method": "race", "hazard": 0})
    assert len(result.flows) > 900_000
    assert isinstance(result.map(), folium.Map)
    page = result.map().get_root().render()
    assert len(page) < 1_000_000
    share = float(re.search(r"2,000 largest of\s+[\d,]+ flows: ([\d.]+)% of commuters", page)[1])
    assert share == pytest.approx(result.flows["flow"].nlargest(2000).sum() / 30_000, abs=0.1)
