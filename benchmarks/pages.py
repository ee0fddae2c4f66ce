"""The size of the flow map, and how quickly it answers in Chromium, beside a plain folium map.

    python benchmarks/pages.py DATA [--keep FOLDER]

DATA holds oahu/ and porto/. The peer is what a notebook would make: the zones and the 1,000
largest flows as GeoJSON, with no streets, and its scripts left on the web.
"""

import argparse
import shutil
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import folium
import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from generated import generate_zones
from playwright.sync_api import Page, sync_playwright

import nodegeo

PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def blocks(network: nodegeo.Network, count: int) -> gpd.GeoDataFrame:
    """Return polygons that each have workers and jobs."""
    points = generate_zones(network, count, count, 15, 0)
    homes, sites = (points[points[column] > 0] for column in ("workers", "jobs"))
    seeds = shapely.multipoints(homes.geometry.drop_duplicates().to_numpy())
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds))
    cells = shapely.segmentize(shapely.intersection(cells, seeds.convex_hull), 0.001)
    counts = {"workers": homes["workers"].to_numpy(), "jobs": sites["jobs"].to_numpy()}
    return gpd.GeoDataFrame(pd.DataFrame(counts)[: len(cells)], geometry=cells, crs=4326)


def results(data: Path) -> Iterator[tuple[str, nodegeo.Result]]:
    yield "sample", nodegeo.demo()
    config = {"zones": {"id": "GEOID"}, "allocation": {"method": "expected"}}
    files = {"network": data / "oahu/network.osm.pbf", "zones": data / "oahu/zones.gpkg"}
    yield "oahu", nodegeo.run(config | {"output": {"title": "Oahu"}}, **files)
    network = nodegeo.read_network(data / "porto/network.osm.pbf")
    zones = blocks(network, 10_000).reset_index(names="id")
    for method in ("sweep", "race"):
        config = {"allocation": {"method": method}, "limits": {"max_pairs": 10**8}}
        yield f"porto_{method}", nodegeo.run(config, network=network, zones=zones)


def peer_bytes(result: nodegeo.Result) -> int:
    plain = folium.Map()
    for layer in (result.zones[["zone", "geometry"]], result.flows.nlargest(1000, "flow")):
        folium.GeoJson(layer).add_to(plain)
    return len(plain.get_root().render())


def seconds(page: Page, action, *arguments) -> float:
    start = time.perf_counter()
    action(*arguments)
    page.evaluate(PAINTED)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--keep", type=Path, help="a folder to leave the results in")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    rows = []
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name, result in results(options.data):
            path = result.save((options.keep or Path(scratch)).absolute() / name) / "map.html"
            page = browser.new_page(offline=True)
            row = {"run": name, "zones": len(result.zones), "flows": len(result.flows)}
            row["MB"] = path.stat().st_size / 1e6
            row["share of peer's"] = path.stat().st_size / peer_bytes(result)
            row["open s"] = seconds(page, page.goto, path.as_uri())
            row["click s"] = seconds(page, page.mouse.click, 800, 350)
            page.keyboard.press("Escape")
            page.get_by_role("radio", name="Replay").check()
            slider = page.locator("#replay input")
            steps = [seconds(page, slider.press, "ArrowRight") for _ in range(5)]
            row["slider s"] = np.median(steps)
            rows.append(row)
    print(pd.DataFrame(rows).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
