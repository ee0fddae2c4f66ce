"""Derive the files in sample_data from the Coquimbo model that AequilibraE ships.

    pip download --no-deps aequilibrae==1.7.2
    python scripts/make_sample.py aequilibrae-1.7.2-*.whl

sample_data/README.md states the rule for workers and jobs.
"""

import io
import sys
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import numpy as np
import osmium
import pandas as pd
import shapely

FOLDER = Path(__file__).resolve().parent.parent / "sample_data"
METRES = "EPSG:32719"
WORKERS_PER_PERSON = 0.45
LOCAL_SHARE_OF_JOBS = 0.4
#: Roughly the main squares of La Serena and Coquimbo, and their pull on the other jobs.
TOWN_CENTRES = {(-71.252, -29.903): 0.6, (-71.338, -29.953): 0.4}
FADING_METRES = 1500
LINK_COLUMNS = ["link_id", "a_node", "b_node", "direction", "link_type", "name", "speed_ab"]


def main(wheel: str) -> None:
    with zipfile.ZipFile(wheel) as package, TemporaryDirectory() as scratch:
        model = zipfile.ZipFile(
            io.BytesIO(package.read("aequilibrae/reference_files/coquimbo.zip"))
        )
        database = model.extract("project_database.sqlite", scratch)
        links = gpd.read_file(database, layer="links", columns=LINK_COLUMNS)
        zones = gpd.read_file(database, layer="zones", columns=["zone_id", "population"])
    write_streets(links[links["link_type"] != "centroid_connector"].sort_values("link_id"))
    write_zones(zones.sort_values("zone_id"))


def write_streets(links: gpd.GeoDataFrame) -> None:
    """Write each link as a way. The ids are the model's, since it splits OSM's ways."""
    places: dict[int, tuple[float, float]] = {}
    ways = []
    next_id = int(links[["a_node", "b_node"]].max().max()) + 1
    for link in links.itertuples():
        points = list(link.geometry.coords)
        refs = [link.a_node, *range(next_id, next_id + len(points) - 2), link.b_node]
        next_id += len(points) - 2
        places.update(zip(refs, points, strict=True))
        tags = {"highway": link.link_type, "oneway": "yes" if link.direction == 1 else "no"}
        if pd.notna(link.name):
            tags["name"] = link.name
        if pd.notna(link.speed_ab):
            tags["maxspeed"] = f"{link.speed_ab:g}"
        ways.append(osmium.osm.mutable.Way(id=link.link_id, nodes=refs, tags=tags))
    with osmium.SimpleWriter(FOLDER / "coquimbo_streets.osm.pbf", overwrite=True) as writer:
        for number, place in sorted(places.items()):
            writer.add_node(osmium.osm.mutable.Node(id=number, location=place))
        for way in ways:
            writer.add_way(way)


def write_zones(zones: gpd.GeoDataFrame) -> None:
    workers = (zones["population"] * WORKERS_PER_PERSON).round().astype(int).to_numpy()
    middles = zones.to_crs(METRES).centroid
    towns = gpd.GeoSeries(shapely.points(list(TOWN_CENTRES)), crs=4326).to_crs(METRES)
    shares = LOCAL_SHARE_OF_JOBS * workers / workers.sum()
    for town, pull in zip(towns, TOWN_CENTRES.values(), strict=True):
        nearness = np.exp(-middles.distance(town).to_numpy() / FADING_METRES)
        shares += (1 - LOCAL_SHARE_OF_JOBS) * pull * nearness / nearness.sum()
    # Rounding the running total keeps the jobs whole, and as many as the workers.
    jobs = np.diff(np.rint(np.cumsum(shares) * workers.sum()), prepend=0).astype(int)
    table = zones.assign(illustrative_workers=workers, illustrative_jobs=jobs)
    path = FOLDER / "coquimbo_zones.gpkg"
    path.unlink(missing_ok=True)
    table.to_file(path, layer="zones", VERSION="1.2")


if __name__ == "__main__":
    main(sys.argv[1])
