"""Ways to read the flow map in a browser, as its reader would."""

from tests.towns import degrees

BLUE, ORANGE, PURPLE = "b > r + 40 && g > r", "r > b + 90 && g > b", "b > g + 40 && r > g + 15"


def ask_map(page, expression):
    return page.evaluate(f"{page.locator('.folium-map').get_attribute('id')}.{expression}")


def pixel(page, place):
    point = ask_map(page, f"latLngToContainerPoint({list(degrees(place)[::-1])})")
    corner = page.locator(".folium-map").bounding_box()
    return point["x"] + corner["x"], point["y"] + corner["y"]


def tooltip(page):
    return page.locator(".leaflet-tooltip").last.inner_text().splitlines()


def tooltip_at(page, place):
    page.mouse.move(*pixel(page, place))
    return tooltip(page)


def painted(page, colour):
    """Count the pixels of the view's symbols and lines whose r, g and b pass a test."""
    return page.evaluate(f"""(() => {{
        const canvas = document.querySelectorAll("canvas")[1];
        const {{ data }} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        let count = 0;
        for (let at = 0; at < data.length; at += 4) {{
            const r = data[at], g = data[at + 1], b = data[at + 2];
            count += data[at + 3] > 40 && {colour};
        }}
        return count;
    }})()""")


def text(page, selector):
    return " ".join(page.locator(selector).inner_text().split())


def rows(page, selector):
    found = page.locator(f"{selector} li").all_inner_texts()
    return [row.strip().splitlines() for row in found]


def show(page, view):
    page.get_by_role("radio", name=view).check()
