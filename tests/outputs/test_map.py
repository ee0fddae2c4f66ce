"""The flow map in a real browser, with no connection: by mouse, by touch and by keyboard."""

import re
import shutil

import folium
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

import nodegeo
from nodegeo.outputs.gis.styles import build_styles
from nodegeo.outputs.web.flow_map import Steps
from nodegeo.outputs.web.packing import pack_numbers
from nodegeo.outputs.web.pages import render_script
from tests.accessibility import assert_accessible
from tests.census import test_boundary
from tests.outputs.maps import (
    BLUE,
    ORANGE,
    PURPLE,
    ask_map,
    painted,
    pixel,
    rows,
    show,
    text,
    tooltip,
    tooltip_at,
)
from tests.towns import HOSTILE, Town, box, degrees, line

#: Leaflet zooms in on any two taps that come within about this time.
DOUBLE_TAP_MS = 300
PHONE = {"viewport": {"width": 380, "height": 740}, "has_touch": True, "is_mobile": True}
DISTRICTS = ["Kailua", "K\u0101ne\u02bbohe", "\u2018Ewa", "Aiea", "Kapolei", "Waipahu", "Mililani"]
DISTRICTS += ["Wahiaw\u0101", "Laie"]
FAR = "15003981200"


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on the path")
    with sync_playwright() as playwright:
        arguments = ["--host-resolver-rules=MAP * ~NOTFOUND"]
        yield playwright.chromium.launch(executable_path=chromium, args=arguments)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a result's map, or some HTML. Any error or request fails the test."""
    faults, contexts = [], []

    def visit(result, address="", **device):
        path = tmp_path / f"{len(contexts)}.html"
        path.write_text(
            result if isinstance(result, str) else result.map().get_root().render(), "utf-8"
        )
        contexts.append(browser.new_context(offline=True, reduced_motion="reduce", **device))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda asked: asked.url.startswith("http") and faults.append(asked.url))
        page.goto(path.as_uri() + address)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []


def lay_out_valley(folder):
    """A keeps 20, and sends 30 to B in 2 minutes and 50 to C in 4. B sends C 10. C has 40 left."""
    town = Town(folder)
    town.street((0, 0), (2000, 0), (2000, 2000), name="Valley Road", maxspeed="60")
    for name, (east, north), workers, jobs in (
        ("Ash", (0, 0), 100, 20),
        ("Birch", (2000, 0), 10, 30),
        ("Cedar", (2000, 2000), 0, 100),
    ):
        town.zone(name[0], box(east - 400, north - 400, east + 400, north + 400), workers, jobs)
        town.rows[-1]["name"] = name
    return town


VALLEY = {"snapping": {"within_zone_cost": 0.5}, "allocation": {"barred": [["B", "B"]]}}


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    return lay_out_valley(tmp_path_factory.mktemp("valley")).run(**VALLEY)


@pytest.fixture(scope="module")
def island(tmp_path_factory):
    """Nine districts of nine tracts on a grid of streets, and a tract of 2 workers far at sea."""
    town, random = Town(tmp_path_factory.mktemp("island")), np.random.default_rng(0)
    for at in range(0, 9000, 1000):
        town.street(*((at, north) for north in range(0, 9000, 1000)), name=f"Avenue {at}")
        town.street(*((east, at) for east in range(0, 9000, 1000)), name=f"Street {at}")
    for east, north in np.ndindex(9, 9):
        district, within = north // 3 * 3 + east // 3, north % 3 * 3 + east % 3
        shape = box(1000 * east - 500, 1000 * north - 500, 1000 * east + 500, 1000 * north + 500)
        town.zone(f"150030{111 + district}0{within + 1}", shape, *random.integers(50, 900, 2))
        town.rows[-1] |= {"district": DISTRICTS[district], "label": f"Farm {east}{north}"}
    town.zone(FAR, box(-90_000, 60_000, -89_000, 61_000), workers=2, jobs=0)
    return town.run(allocation={"method": "expected", "hazard": 0.1})


def is_in_view(page, place):
    return ask_map(page, f"getBounds().contains({list(degrees(place)[::-1])})")


def search(page, words):
    page.get_by_role("combobox", name="Find").fill(words)
    return page.locator(".search li b").all_inner_texts()


def test_the_first_view_has_the_largest_flows_between_districts_and_zooming_adds_detail(
    island, visit
):
    page, flows = visit(island), island.district_flows
    flows = flows[flows["origin"] != flows["destination"]].nlargest(8, "flow")
    assert rows(page, "#listing") == [
        [f"{flow.origin} \u2192 {flow.destination}", f"{flow.flow:,.0f}"]
        for flow in flows.itertuples()
    ]
    assert "Drawing 49 of 81 flows between districts" in text(page, "#drawn")  # 9 are circles
    page.evaluate("""() => {
        const { fillText } = CanvasRenderingContext2D.prototype;
        window.written = [];
        CanvasRenderingContext2D.prototype.fillText = function (...given) {
            written.push(given[0]);
            fillText.apply(this, given);
        };
    }""")
    page.select_option("[name=flows]", "200")
    assert set(page.evaluate("written")) == set(DISTRICTS)
    assert "every flow between districts and within them: 100%" in text(page, "#drawn")

    page.select_option("[name=flows]", "")
    page.get_by_role("button", name="Zoom in").click()
    expect(page.locator("#drawn")).to_contain_text("between zones")
    assert any(name.startswith("Farm") for name in page.evaluate("written"))
    ends = [name for row in rows(page, "#listing") for name in re.findall(r"\d\d", row[0])]
    assert len(ends) == 16
    assert all(is_in_view(page, (1000 * int(end[0]), 1000 * int(end[1]))) for end in ends)


def test_search_shows_its_choices_and_ignores_accents(island, visit):
    page = visit(island)
    assert search(page, "kaneohe")[0] == DISTRICTS[1] and search(page, "'ewa")[0] == DISTRICTS[2]
    assert search(page, "111.03") == search(page, "15003011103") == ["Farm 20"]
    assert search(page, "nowhere") == [] and "Nothing has" in text(page, ".search")
    assert len(search(page, "111")) == 9
    page.keyboard.press("Enter")
    assert page.locator("#card").is_hidden()
    second = page.locator(".search li b").nth(1).inner_text()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    assert text(page, "#card > h2").startswith(second)

    search(page, "Kailua")
    page.get_by_role("option", name="District of 9 zones").click()
    kailua = island.districts.set_index("district").loc["Kailua"]
    assert f"Workers {kailua['workers']:,.0f} Jobs {kailua['jobs']:,.0f}" in text(page, "#card")
    assert f"residents {kailua['mean_cost']:.1f} minutes" in text(page, "#card")
    assert ["This district", f"{kailua['live_and_work']:,.0f}"] in [
        row[:2] for row in rows(page, "[data-side=out]")
    ]
    assert search(page, "avenue 4000") == ["Avenue 4000"]
    page.keyboard.press("Enter")
    assert tooltip(page)[0] == "Avenue 4000"


def test_the_address_keeps_the_view_and_there_is_a_way_home(island, visit):
    page = visit(island)
    first, home = page.url, ask_map(page, "getBounds().toBBoxString()")
    show(page, "Zones")
    page.locator("[name=by]:visible").select_option("mean_cost_in")
    search(page, FAR)
    page.keyboard.press("Enter")
    assert is_in_view(page, (-89_500, 60_500)) and is_in_view(page, (4000, 4000))
    shown, zoom = text(page, "#panel"), ask_map(page, "getZoom()")
    page.reload()
    assert text(page, "#panel") == shown and ask_map(page, "getZoom()") == pytest.approx(zoom)
    assert FAR in text(page, "#card") and "to its jobs" in text(page, "#legend")

    page.get_by_role("button", name="Home").click()
    assert ask_map(page, "getBounds().toBBoxString()") == home and page.locator("#card").is_hidden()
    page.go_back()
    assert text(page, "#panel") == shown
    for _ in range(3):
        page.go_back()
    assert page.url == first and "between districts" in text(page, "#drawn")
    page.goto(f"{first}#view=constructor&by=x&group=y&place=zones/z&at=1,x&upto=-&level=9&flows=x")
    assert "between districts" in text(page, "#drawn") and is_in_view(page, (4000, 4000))


def test_a_saved_image_has_the_map_its_legend_scale_and_credit(valley, visit):
    page = visit(valley, "#view=traffic")
    page.evaluate("""() => {
        const { fillText } = CanvasRenderingContext2D.prototype;
        window.written = [];
        CanvasRenderingContext2D.prototype.fillText = function (...given) {
            if (!this.canvas.isConnected) written.push(given[0]);
            fillText.apply(this, given);
        };
    }""")
    with page.expect_download() as download:
        page.get_by_role("button", name="Save as an image").press("Enter")
    written = " ".join(page.evaluate("written"))
    for selector in ("h1", "#legend", ".leaflet-control-scale", ".leaflet-control-attribution"):
        assert text(page, selector) in written
    assert "OpenStreetMap" in written and "slider" not in written
    with download.value.path().open("rb") as stream:
        image = imread(stream, "png")
    is_load = (abs(image[..., :3] * 255 - [0x6A, 0x3D, 0x9A]) < 2).all(axis=2)
    assert download.value.suggested_filename.endswith(".png") and image.shape[1] == 2 * (320 + 939)
    assert is_load[:, :640].sum() > 500 and is_load[:, 640:].sum() > 5000  # the key, and the road


def test_a_click_shows_where_a_zones_workers_go_and_its_jobs_are_filled_from(valley, visit):
    page = visit(valley)
    assert "every flow between zones and within them: 100%" in text(page, "#drawn")
    assert "work 10 25 50" in text(page, "#legend")
    # An arrow bends to its right, so that from A to B, going east, it lies to the south.
    assert tooltip_at(page, (1000, -178))[:3] == ["From Ash (A)", "To Birch (B)", "Commuters: 30"]
    assert {"Birch (B)", "Workers: 10", "Jobs: 30"} <= set(tooltip_at(page, (2300, 300)))
    assert page.locator("#card").is_hidden() and painted(page, ORANGE) == 0

    page.mouse.click(*pixel(page, (2300, 300)))
    assert text(page, "#card > h2") == "Birch (B)"
    assert rows(page, "[data-side=out]") == [["Cedar", "10", "100%"]]
    assert rows(page, "[data-side=in]") == [["Ash", "30", "100%"]]
    assert painted(page, ORANGE) > 1.5 * painted(page, BLUE) > 0
    page.locator("[data-side=in] button").click()
    out = [row[:2] for row in rows(page, "[data-side=out]")]
    assert out == [["Cedar", "50"], ["Birch", "30"], ["This zone", "20"]]
    page.keyboard.press("Escape")
    assert page.locator("#card").is_hidden() and painted(page, ORANGE) == painted(page, PURPLE) == 0

    show(page, "Streets")
    assert painted(page, PURPLE) > 0 and painted(page, BLUE) == 0
    assert tooltip_at(page, (1000, 20)) == ["Valley Road", "Commuters, both ways: 80"]


def test_the_keyboard_reads_every_kind_of_value(valley, visit):
    page = visit(valley)
    page.locator("#listing button").first.press("Enter")
    assert tooltip(page) == ["From Ash (A)", "To Cedar (C)", "Commuters: 50", "Commute: 4 minutes"]
    page.get_by_role("radio", name="Commutes").press("ArrowRight")
    page.locator("#listing button").first.press("Enter")
    expect(page.locator("#card")).to_be_focused()
    assert "Mean commute of residents 2.7 minutes" in text(page, "#card")

    # From three steps north of the road.
    lon, lat = degrees((1000, 0))
    page.goto(f"{page.url.split('#')[0]}#view=traffic&at={lat + 0.00412},{lon},15")
    page.locator("[name=tiles]").press("Tab")
    expect(page.locator(".folium-map")).to_be_focused()
    for key in ["ArrowDown"] * 3:
        step(page, key)
    expect(page.locator("[aria-live]")).to_have_text("Valley Road. Commuters, both ways: 80")
    lon, lat = degrees((2000, 2000))
    page.goto(f"{page.url.split('#')[0]}#view=left&at={lat},{lon},15")
    page.keyboard.press("Enter")
    assert "Unfilled jobs 40 Reason no workers left" in text(page, "#card")


def step(page, key):
    ask_map(page, "once('moveend', () => (window.hasMoved = true)) && (window.hasMoved = false)")
    page.keyboard.press(key)
    page.wait_for_function("hasMoved")


def test_on_a_phone_nothing_covers_the_map_and_a_tap_reads_it(valley, visit):
    page = visit(valley, **PHONE)
    page.touchscreen.tap(*pixel(page, (1000, -178)))
    expect(page.locator(".leaflet-tooltip")).to_contain_text("Commuters: 30")
    page.wait_for_timeout(DOUBLE_TAP_MS)
    page.touchscreen.tap(*pixel(page, (-300, -300)))
    expect(page.locator("#card > h2")).to_be_in_viewport()
    for _ in range(2):
        panel, drawn = (page.locator(each).bounding_box() for each in ("#panel", ".folium-map"))
        assert drawn["y"] + drawn["height"] <= panel["y"] + 1 and drawn["height"] > 200
        assert is_in_view(page, (-400, -400)) and is_in_view(page, (2400, 2400))
        assert page.locator(".scroll").evaluate("(all) => all.scrollWidth") <= 380
        page.locator(".handle").tap()
    page.get_by_role("button", name="Close this card").tap()
    page.get_by_role("radio", name="Streets").tap()
    expect(page.locator("#legend")).to_be_in_viewport(ratio=1)
    x, y = pixel(page, (1000, 0))
    page.wait_for_timeout(DOUBLE_TAP_MS)
    page.touchscreen.tap(x, y - 12)
    expect(page.locator(".leaflet-tooltip").last).to_contain_text("Commuters, both ways: 80")
    search(page, "r")
    assert_accessible(page)
    page.get_by_role("option", name="Birch").first.tap()
    assert "Birch" in text(page, "#card > h2")


def test_the_slider_replays_the_frontier_and_jobs_filling(valley, visit):
    page = visit(valley, "#view=replay")
    assert "matched in this order" in text(page, ".explained")
    assert "does not change the loads" in text(page, ".explained")
    slider = page.locator("#replay input")
    for cost, matched, full, percent in ((0.2, 0, 0, 0), (1, 20, 1, 0), (3, 60, 2, 10)):
        slider.fill(str(cost))
        assert f"up to {cost} minutes {matched} workers matched" in text(page, "#legend")
        assert f"Jobs all filled in {full} of 3 zones" in text(page, "#legend")
        assert f"Jobs filled so far: {percent}%" in tooltip_at(page, (2300, 2300))
        assert len(rows(page, "#listing")) == 2 * (cost > 2)
    assert painted(page, ORANGE) == painted(page, PURPLE) == 0 < painted(page, BLUE)
    slider.fill("2")
    slider.press("ArrowRight")
    assert painted(page, ORANGE) > 0  # the pairs that have just opened
    page.wait_for_url("**upto=2.05")

    slider.fill("3.8")
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#legend")).to_contain_text("All commutes110 workers matched (100%)")


def test_what_is_left_over_shows_even_off_screen(island, visit):
    page = visit(island, "#view=left")
    assert "Off screen: 2 workers, in 1 zone." in text(page, "#legend")
    page.get_by_role("button", name="Show them all").click()
    assert "Off screen" not in text(page, "#legend")
    assert "Unmatched workers: 2" in tooltip_at(page, (-89_500, 60_500))
    x, y = pixel(page, (-89_500, 60_500))
    page.mouse.click(x + 4, y)
    assert FAR in text(page, "#card > h2")


def test_zones_have_the_classes_of_qgis(island, visit):
    page = visit(island)
    styles = {each.name: each for each in build_styles("zones", island.zones, island.summary)}
    for view, title in (
        ("Zones", "Mean commute of residents, minutes"),
        ("Access", "Jobs within 30 minutes"),
    ):
        show(page, view)
        labels = [rule.label.replace(" under ", " ") for rule in styles[title].rules[0].children]
        labels = labels if view == "Zones" else labels[:-1]  # every zone has a figure of access
        assert text(page, "#legend") == " ".join([title, *labels]) and len(labels) > 1
    show(page, "Zones")
    assert rows(page, "#listing")[0][1] == f"{island.zones['mean_cost'].max():.1f}".rstrip(".0")
    page.locator("[name=by]:visible").select_option("closure_cost")
    assert "even of a fraction of a worker" in text(page, "#legend")
    assert "closure" not in text(page, "body").lower()


def test_every_view_is_accessible(island, visit):
    page = visit(island, "#place=districts/Kailua")
    for view in ("Commutes", "Zones", "Replay"):
        show(page, view)
        assert_accessible(page)


def test_openstreetmap_is_credited_only_for_its_streets(tmp_path, visit):
    road = gpd.GeoDataFrame(geometry=[shapely.LineString(line((0, 0), (2000, 0), (2000, 2000)))])
    zones = lay_out_valley(tmp_path).zones()
    page = visit(nodegeo.run({}, network=road.set_crs(4326), zones=zones), "#view=traffic")
    assert painted(page, PURPLE) > 0 and "OpenStreetMap" not in text(page, "body")


def test_a_scenarios_own_map_marks_its_edit(river, visit):
    compared = river.compare({"close": {"name": "Near Bridge"}})
    assert compared.base.edits is None
    page = visit(nodegeo.load(compared.scenarios["1"].save(river.folder / "out")))
    assert "Closed in this scenario" in text(page, "#legend")
    assert painted(page, "r > 240 && g > 210 && b < 90") > 500
    assert "Near Bridge" in " ".join(tooltip_at(page, (1000, 0)))


def test_outside_zones_are_marked(tmp_path, visit):
    page = visit(test_boundary.run(test_boundary.lay_out(tmp_path)))
    assert "outside the area" in text(page, "#legend")
    assert "outside" in rows(page, "#listing")[0][0].lower()


def test_users_text_stays_text_and_groups_can_be_picked(tmp_path, visit):
    town = lay_out_valley(tmp_path)
    for row, rest in zip(town.rows, (0, 7, 0), strict=True):
        row["rest"] = rest
    town.rows[0] |= {"id": HOSTILE, "name": HOSTILE}
    town.ways[0][1]["name"] = HOSTILE
    config = {"zones": {"workers": {"most": "workers", HOSTILE: "rest"}}} | VALLEY
    page = visit(town.run(output={"title": HOSTILE, "note": HOSTILE}, **config))
    assert page.title() == text(page, "h1") == text(page, "p.note") == HOSTILE
    page.mouse.click(*pixel(page, (-300, 300)))
    show(page, "Streets")
    assert tooltip_at(page, (1000, 0))[0] == HOSTILE and HOSTILE in search(page, "script")
    page.select_option("[name=group]", label=HOSTILE)
    page.reload()
    assert text(page, "#card > h2") == HOSTILE and HOSTILE in text(page, "#legend")
    assert page.locator("body img").count() == 0

    show(page, "Commutes")
    page.mouse.click(*pixel(page, (2300, 300)))
    assert "Workers 7" in text(page, "#card")
    assert sum(int(row[1]) for row in rows(page, "[data-side=out]")) == 7


def test_a_result_with_no_flow_opens(town, config, visit):
    page = visit(town.run(snapping={"within_zone_cost": 1}, allocation={"max_cost": 0.5}))
    assert "no commutes" in text(page, "#drawn") and "Replay" not in text(page, "#views")
    show(page, "Zones")
    show(page, "Left over")
    assert "Unmatched workers: 15" in text(page, "#legend")


def test_it_works_in_a_notebook_with_no_districts_or_labels(island, visit, monkeypatch):
    monkeypatch.setattr(island, "zones", island.zones.drop(columns=["label", "district"]))
    monkeypatch.setattr(island, "districts", None)
    frame = visit(island.map()._repr_html_()).frames[1]
    assert "areas of nearby zones" in text(frame, "#drawn")
    show(frame, "Streets")
    assert painted(frame, PURPLE) > 0


def test_a_million_flows_make_a_small_map_that_says_what_it_draws(visit):
    random, ids = np.random.default_rng(1), [f"z{at}" for at in range(1000)]
    zones = pd.DataFrame({"id": ids, "workers": random.integers(2000, 4000, 1000), "jobs": 3000})
    zones[["x", "y"]] = 30 + random.random((1000, 2)) / 10
    costs = pd.DataFrame(random.uniform(1, 40, (1000, 1000)), ids, ids)
    config = {"allocation": {"method": "expected", "hazard": 0.02}, "output": {"optimum": False}}
    result = nodegeo.run(config, zones=zones, costs=costs)
    drawn = result.map()
    assert len(result.flows) > 900_000 and isinstance(drawn, folium.Map)
    html = drawn.get_root().render()
    assert len(html) < 1_000_000

    page = visit(html, "#level=zones&flows=1000")
    flow, origin, destination = (result.flows[key] for key in ("flow", "origin", "destination"))
    arrows = flow[origin != destination].nlargest(1000)
    ends = {*origin[arrows.index], *destination[arrows.index]}
    circles = flow[(origin == destination) & (origin.isin(ends) | (flow > arrows.min()))]
    said = re.search(r"([\d,]+) of ([\d,]+) flows.*: ([\d.]+)% of", text(page, "#drawn"))
    assert (said[1], said[2]) == (f"{1000 + len(circles):,}", f"{len(flow):,}")
    assert 0 <= 100 * (arrows.sum() + circles.sum()) / flow.sum() - float(said[3]) < 0.1


def test_the_slider_admits_no_cost_that_is_just_past_it():
    stops = Steps(width=0.5, last=20, digits=3).find_stops(np.array([5, 5.00001, 99]))
    assert stops.tolist() == [10, 11, 20]


def test_the_page_unpacks_what_was_packed(visit):
    values, page = np.random.default_rng(2).normal(0, 1, 300), visit("")
    values *= 10.0 ** (np.arange(300) % 12)
    values[:3] = np.nan, 0, -0.004
    for own, steps in ((values, False), (np.sort(values[1:]), True)):
        code = render_script(
            [], "window.found = ((_, data) => unpack(data))", "0", pack_numbers(own, 2, steps=steps)
        )
        page.add_script_tag(content=code)
        found = np.array(page.evaluate("found"), dtype=float)
        np.testing.assert_array_equal(found, own.round(2))
