"""The pages of a comparison and of the critical links, read by mouse, touch and keyboard."""

import copy
import shutil
from itertools import pairwise

import geopandas as gpd
import matplotlib.image
import numpy as np
import pandas as pd
import pytest
import shapely
from playwright.sync_api import expect, sync_playwright

import nodegeo
from nodegeo.cli.tables import show_comparison
from nodegeo.outputs.gis.commute_classes import choose_commute_limits
from nodegeo.outputs.gis.styles import _style_zone_changes
from nodegeo.outputs.scenario_text import describe_scenario
from nodegeo.outputs.web.rankings import rank_places
from tests.accessibility import assert_accessible
from tests.towns import HOSTILE, Town, box, degrees

ZONES, ROADS = "#zones-1 .differences", "#lines-1 .differences"
RED, BLUE, YELLOW = "r > b + 60 && r > g + 40", "b > r + 40", "g > b + 100"
DARKEST, HALO = [0x67, 0x00, 0x1F], [0xFF, 0xE1, 0x3D]
CLOSED, CUT, FASTER, SLOWER, NOTHING, GROWTH = range(1, 7)


@pytest.fixture(scope="module")
def coast(tmp_path_factory):
    """Eight zones of ten workers on a coast, who cross a bridge to work, and an island.

    Without the bridge they go round, which takes from 4 to 11 minutes more, eastwards.
    """
    town, fast = Town(tmp_path_factory.mktemp("coast")), "maxspeed=60"
    town.street(*((x, 0) for x in range(0, 4001, 500)), name="Coast Road", tags=fast)
    town.street((4000, 0), (5000, 0), name="Near Bridge", tags=fast)
    town.street((0, 0), (0, 2000), (5000, 2000), (5000, 0), name=HOSTILE, tags=fast)
    town.street((5000, 0), (5000, -500), name="Quay", tags=fast)
    town.street((5000, -500), (5000, -1500), name="Causeway", tags=fast)
    town.street((5000, -1500), (5000, -2000), name="Isle Lane", tags=fast)
    for number in range(8):
        town.zone(f"h{number}", box(500 * number - 150, -150, 500 * number + 150, 150), 10, 0)
    town.zone("port", box(4850, -150, 5150, 150), 0, 86)
    town.zone(HOSTILE, box(4850, -2150, 5150, -1850), 10, 4)
    return town


@pytest.fixture(scope="module")
def comparison(coast):
    districts = {f"h{number}": "Ōuter" if number < 4 else "Inner" for number in range(8)}
    places = [shapely.Point(degrees((x, 0))) for x in (0, 3500)]
    return coast.compare(
        {"name": "Closed", "close": "Near Bridge"},
        {"name": "Cut", "close": "Causeway"},
        {"name": "Faster", "speed": [{"name": "Near Bridge", "kmh": 120}]},
        {"name": HOSTILE, "speed": [{"name": "Coast Road", "kmh": 30}]},
        {"name": "Nothing", "lanes": [{"name": "Quay", "add": 1}]},
        {"name": "Growth", "workers": {"zone": "h0", "add": 5}, "jobs": {"zone": "port", "add": 5}},
        districts={"file": districts | {"port": "Port", HOSTILE: "Isle"}},
        sites={
            "file": gpd.GeoDataFrame({"id": ["far", "near"]}, geometry=places, crs=4326),
            "workers": 5,
        },
        comparison={"only_differences": True},
        output={"title": HOSTILE},
    )


@pytest.fixture(scope="module")
def folder(comparison, coast):
    return comparison.save(coast.folder / "out")


@pytest.fixture(scope="module")
def critical(coast):
    """Its streets are a layer of lines, and not OpenStreetMap's."""
    lonlat = {number: degrees(place) for place, number in coast.nodes.items()}
    rows = [
        {
            "name": tags["name"],
            "maxspeed": "60",
            "geometry": shapely.LineString(map(lonlat.get, ends)),
        }
        for refs, tags in coast.ways
        for ends in pairwise(refs)
    ]
    streets = gpd.GeoDataFrame(rows, crs=4326)
    found = nodegeo.critical({}, network=streets, zones=coast.zones())
    return found.save(coast.folder / "critical") / "critical.html", streets


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on the path")
    with sync_playwright() as playwright:
        arguments = ["--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = playwright.chromium.launch(executable_path=chromium, args=arguments)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, folder):
    """Open a page offline, on a desk or a phone. Any error or request fails the test."""
    faults, contexts = [], []

    def visit(file=folder / "comparison.html", *, on_phone=False):
        size = {"width": 360, "height": 740} if on_phone else {"width": 1280, "height": 900}
        contexts.append(
            browser.new_context(offline=True, viewport=size, has_touch=on_phone, is_mobile=on_phone)
        )
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda asked: asked.url.startswith("http") and faults.append(asked.url))
        page.goto(file.as_uri())
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []


def bring(page, frame):
    page.locator(frame).scroll_into_view_if_needed()
    page.wait_for_selector(f"{frame} canvas")
    return page.locator(frame)


def locate(page, frame, place):
    """Return where a place of the town is on the screen."""
    return bring(page, frame).evaluate(
        """(frame, [lon, lat]) => {
        const { x, y } = frame.map.latLngToContainerPoint([lat, lon]);
        const box = frame.getBoundingClientRect();
        return [box.x + x, box.y + y];
    }""",
        degrees(place),
    )


def colour_at(page, frame, place, down=0):
    x, y = locate(page, frame, place)
    return page.locator(f"{frame} canvas").evaluate(
        """(canvas, [x, y]) => {
        const box = canvas.getBoundingClientRect();
        const { data } = canvas.getContext("2d").getImageData(x - box.x, y - box.y, 1, 1);
        return [...data].slice(0, 3);
    }""",
        [x, y + down],
    )


def pixels(frame, test):
    return frame.locator("canvas").first.evaluate(f"""(canvas) => {{
        const {{ data }} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        let count = 0;
        for (let at = 0; at < data.length; at += 4) {{
            const r = data[at], g = data[at + 1], b = data[at + 2];
            count += data[at + 3] > 200 && {test};
        }}
        return count;
    }}""")


def position(page, frame):
    script = "({ map }) => [map.getCenter().lng, map.getCenter().lat, map.getZoom()]"
    return pytest.approx(page.locator(frame).evaluate(script), abs=2e-4)


def tooltip(page, frame):
    return page.locator(f"{frame} .leaflet-tooltip").last


def rows(page, table):
    return [" ".join(text.split()) for text in page.locator(f"{table} tbody tr").all_inner_texts()]


def list_cut(page):
    """Return the cells and maps that reach past the edge of the page."""
    return page.locator("tbody td, tbody th, .leaflet-container").evaluate_all("""(all) => {
        const edge = document.documentElement.clientWidth + 0.5;
        return all.filter((each) => each.getBoundingClientRect().right > edge)
            .map((each) => each.textContent);
    }""")


def test_each_scenario_leads_with_who_loses_and_the_figures_come_after(visit):
    page = visit()
    leads = [page.locator(f"#scenario-{n} .lead").first.inner_text() for n in range(1, 7)]
    assert leads[CLOSED - 1] == (
        "If everyone keeps their job, 80 commuters are worse off. "
        "In all, commuters lose 10.0 hours on one trip to work."
    )
    assert leads[CUT - 1].startswith("This scenario cuts 6 workers off from their job")
    assert "commuters save 40.0 minutes" in leads[FASTER - 1]
    assert leads[NOTHING - 1] == "No commute changes enough to count."
    assert leads[GROWTH - 1].startswith("It adds 5 workers and 5 jobs.")
    assert "Residents of Inner lose most: 6.3 hours, or 9.5 minutes each" in page.inner_text(
        "#scenario-1"
    )
    assert rows(page, "#scenario-1 .District") == [
        "1 Inner 6.3 lost 9.5 more",
        "2 Ōuter 3.7 lost 5.5 more",
    ]
    assert [row.split()[-2] for row in rows(page, "#scenario-1 .Zone")] == [
        "11.0",
        "10.0",
        "9.0",
        "8.0",
        "7.0",
    ]
    roads = rows(page, "#scenario-1 .Road")
    assert roads == [
        f"1 {HOSTILE} 0 +80",
        "2 Coast Road 10 +60",
        "3 Near Bridge with Coast Road 80 \u221280",
    ]
    assert rows(page, "#scenario-2 .District") == ["1 Isle 6 6"]
    assert rows(page, "#scenario-2 .Road") == ["1 Causeway with Quay, Isle Lane 6 \u22126"]

    text = page.inner_text("main")
    assert text.index("Districts most affected") < text.index("Workers matched")
    assert "Congestion is not modelled" in text and "OpenStreetMap" in text
    balance = [row for row in rows(page, "#across") if row.startswith("Hours of travel")]
    assert balance[0].startswith("Hours of travel lost 10.0") and "-" not in "".join(balance)
    assert "no effect on empty roads" in text and "`" not in text.replace(HOSTILE, "")
    assert "[traffic]" not in text and "[traffic]" in page.text_content("#appendix")
    assert page.locator(f"#scenario-{SLOWER} h2").inner_text() == HOSTILE
    bring(page, f"#zones-{NOTHING}")
    assert "No difference" in page.inner_text(f"#zones-{NOTHING}")


def test_the_terminal_tells_the_same_story(comparison, folder, capsys):
    show_comparison(
        comparison.summary, comparison.base.summary, folder, comparison.district_changes
    )
    words = " ".join(capsys.readouterr().out.split())
    assert "commuters lose 10.0 hours" in words and "Hours of travel lost 10.0" in words


@pytest.mark.parametrize("in_traffic", [False, True])
def test_no_gain_is_told_that_could_come_of_cutting_people_off(comparison, in_traffic):
    base, scenario = (
        comparison.base.summary,
        copy.deepcopy(comparison.summary["scenarios"][CUT - 1]),
    )
    gains = {"cost_saved": 900, "better_off": 50, "mean_cost_change_same_workers": -3}
    if in_traffic:
        scenario["vehicle_km"] = 1
        gains |= {"cost_saved_keeping_jobs": 900, "better_off_keeping_jobs": 50}
        gains |= {"mean_cost_change_keeping_jobs": -3}
    layers = comparison.layers("Cut")
    zones, districts = (layers[f"{name}_changes"].assign(**gains) for name in ("zone", "district"))
    story = describe_scenario(scenario | gains, base, districts)
    assert story.loss.endswith("the most live in Isle: 6.")
    told = " ".join(story[1:]) + str(rank_places(scenario | gains, base, zones, districts))
    assert not any(word in told for word in ("save", "gain", "better", "less"))
    # The same figures are told once nobody is cut off.
    story = describe_scenario(scenario | gains | {"cut_off": 0, "lost_job": 0}, base, districts)
    assert "save 15.0 hours" in story.effect and "gain most" in story.where


def test_a_change_within_its_doubt_is_not_told_as_one(comparison):
    scenario = comparison.summary["scenarios"][0] | {"cost_saved_keeping_jobs_convergence": 700}
    assert (
        "no clear gain or loss" in describe_scenario(scenario, comparison.base.summary, None).effect
    )


@pytest.mark.parametrize("seed", range(5))
def test_few_zones_share_the_darkest_class(seed):
    changes = np.random.default_rng(seed).exponential(10.0 ** (seed - 1), 300)
    columns = "mean_cost_change_keeping_jobs", "mean_cost_change_same_workers"
    limits = choose_commute_limits(pd.DataFrame(dict.fromkeys(columns, changes)))
    assert limits == sorted(set(limits)) and 1 <= (changes >= limits[-1]).sum() <= 5


def test_the_map_has_the_classes_of_qgis_and_the_worst_is_not_under_the_edit(visit, comparison):
    page = visit()
    style = _style_zone_changes(comparison.zone_changes, comparison.summary)[0]
    in_qgis = [rule.label for rule in style.rules[0].children[0].children if "longer" in rule.label]
    on_page = page.locator("#zones-1 .classes div").all_inner_texts()
    assert len(on_page) == 5
    assert on_page == [
        label.removeprefix("longer by ").replace(" to under ", "\u2013").replace(" or more", "+")
        for label in reversed(in_qgis)
    ]
    assert colour_at(page, ZONES, (3420, -80)) == DARKEST != colour_at(page, ZONES, (-80, -80))
    slower = f"#zones-{SLOWER} .differences"
    red, green, _ = colour_at(page, slower, (100, 0), down=2.5)
    assert colour_at(page, slower, (250, 0), down=2.5) == HALO and green < 60 < red
    closed, faster = bring(page, ZONES), bring(page, f"#zones-{FASTER} .differences")
    assert pixels(closed, RED) > 0 == pixels(closed, BLUE)
    assert pixels(faster, BLUE) > 0 == pixels(faster, RED)
    assert min(pixels(bring(page, ROADS), colour) for colour in (RED, BLUE)) > 0
    for figure in ("#zones-1", "#lines-1"):
        for option in page.locator(f"{figure} option").all():
            page.select_option(f"{figure} select", option.get_attribute("value"))
            assert pixels(page.locator(figure), YELLOW) > 0


def test_a_ranking_leads_to_the_map_whose_state_is_kept(visit):
    page = visit()
    home = position(page, ZONES).expected
    page.locator("#scenario-1 .Zone button").first.click()
    expect(tooltip(page, ZONES)).to_contain_text("Change: +11 minutes")
    near = position(page, ZONES).expected
    assert near[2] > home[2] and near[0] == pytest.approx(degrees((3500, 0))[0], abs=0.002)
    page.select_option("#zones-1 select", "rematched")
    assert position(page, ZONES) == near
    page.reload()
    assert position(page, ZONES) == near and page.input_value("#zones-1 select") == "rematched"
    expect(page.locator("#scenario-1 .Zone button").first).to_have_attribute("aria-pressed", "true")
    page.go_back()
    expect(page.locator("#zones-1 select")).to_have_value("keeping")
    page.click("#zones-1 [title='Back to the first view']")
    assert position(page, ZONES) == home
    page.locator("#scenario-1 .Road button", has_text="Near Bridge").press("Enter")
    expect(tooltip(page, ROADS)).to_contain_text("Commuters before: 80")
    page.click(".brief >> text=Growth")
    page.reload()
    expect(page.locator(f"#scenario-{GROWTH} h2")).to_be_in_viewport()
    page.goto(page.url.split("#")[0] + "#zones-1.view=constructor&zones-1.on=zone:99&zones-1.at=x")
    assert position(page, ZONES) == home


def test_search_offers_choices_and_an_image_is_saved(visit):
    page = visit()
    search, choices = page.locator("#zones-1 input"), page.locator("#zones-1 li[role=option]")
    search.fill("outer")
    assert choices.count() == 5
    choices.first.click()
    expect(tooltip(page, ZONES)).to_contain_text("Worse off: 40")
    page.fill("#lines-1 input", "near b")
    page.click("#lines-1 li >> text=Road or route")
    expect(tooltip(page, ROADS)).to_contain_text("\u221280, from 80 to 0")
    page.click("#sites >> button >> text=far")
    expect(tooltip(page, "#sites")).to_contain_text("Rank 2 for homes")

    with page.expect_download() as saving:
        page.click("#zones-1 [title='Save as an image']")
    image = (255 * matplotlib.image.imread(saving.value.path(), "png")[..., :3]).round()
    assert saving.value.suggested_filename.startswith("Closed Commute")
    legend, drawn = image[:, :640], image[:, 640:]
    assert (legend == DARKEST).all(axis=2).any() and (drawn == DARKEST).all(axis=2).any()
    # The scale and the credit are the only dark marks in the two lower corners.
    assert drawn[-70:, :120].min() < 130 and drawn[-30:, -200:].min() < 130


def test_values_are_read_by_mouse_and_by_keyboard(visit):
    page = visit()
    page.mouse.move(*locate(page, ZONES, (1080, -80)))
    expect(tooltip(page, ZONES)).to_contain_text("Change: +6 minutes")
    page.mouse.move(*locate(page, ROADS, (1500, 2000)))
    expect(tooltip(page, ROADS)).to_contain_text("+80, from 0 to 80")
    page.mouse.move(0, 0)
    bring(page, ZONES).evaluate(
        "({ map }, [lon, lat]) => void map.setView([lat, lon], 14, { animate: false })",
        degrees((0, -60)),
    )
    page.focus("#zones-1 select")
    page.keyboard.press("Tab")
    expect(page.locator(f"{ZONES} [aria-live]")).to_contain_text("Change: +4 minutes")
    page.keyboard.press("Shift+ArrowRight")
    expect(page.locator(f"{ZONES} [aria-live]")).to_contain_text("Change: +6 minutes")
    page.click("#figures summary >> nth=0")
    assert_accessible(page)


def test_a_phone_has_no_cut_table_and_reads_by_touch(visit):
    page = visit(on_phone=True)
    page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")
    assert list_cut(page) == [] and page.evaluate("document.documentElement.scrollWidth") == 360
    page.touchscreen.tap(*locate(page, ROADS, (1500, 2000)))
    expect(tooltip(page, ROADS)).to_contain_text("+80, from 0 to 80")
    page.locator("#scenario-1 .District button").first.tap()
    expect(tooltip(page, ZONES)).to_be_in_viewport(ratio=0.99)
    frame, legend = (page.locator(each).bounding_box() for each in (ZONES, "#zones-1 .legend"))
    assert legend["y"] >= frame["y"] + frame["height"]


def test_every_map_is_drawn_for_print_and_fits_the_paper(visit):
    page = visit()
    page.set_viewport_size({"width": 700, "height": 1000})
    assert page.locator(f"#zones-{GROWTH} canvas").count() == 0
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("figure canvas").count() == page.locator("figure").count()
    assert list_cut(page) == [] and page.locator("#zones-1 input").is_hidden()
    assert colour_at(page, ZONES, (3420, -80)) == DARKEST


def test_the_notebooks_map_has_every_view_and_credits_only_its_sources(visit, coast, critical):
    config = {"scenario": {"name": HOSTILE, "close": "Near Bridge"}}
    compared = nodegeo.compare(config, network=critical[1], zones=coast.zones())
    compared.map().save(coast.folder / "one.html")
    page = visit(coast.folder / "one.html")
    assert "commuters lose 10.0 hours" in page.inner_text(".lead") and pixels(page, RED) > 0
    page.select_option("select", "loads")
    assert pixels(page, BLUE) > 0 and "OpenStreetMap" not in page.inner_text("body")


def test_the_critical_links_are_read_on_a_phone_and_by_keyboard(visit, critical):
    page = visit(critical[0], on_phone=True)
    assert list_cut(page) == [] and "OpenStreetMap" not in page.inner_text("body")
    home = position(page, "#map").expected
    page.touchscreen.tap(*locate(page, "#map", (4300, 0)))
    expect(tooltip(page, "#map")).to_contain_text("Near Bridge")
    page.fill("#map input[type=search]", "causeway")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("#map [aria-live]")).to_contain_text("Cut off: 6")
    near = position(page, "#map").expected
    page.reload()
    assert position(page, "#map") == near != home
    page.tap("[title='Back to the first view']")
    assert position(page, "#map") == home
    page.locator("table button", has_text="Near Bridge").first.press("Enter")
    expect(page.locator("#map [aria-live]")).to_contain_text("Hours lost: 10")
    assert_accessible(page)
