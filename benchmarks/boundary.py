"""How near a part of Oahu, with its boundary modelled, comes to the whole island's street loads.

    python benchmarks/boundary.py FOLDER [--traffic] [CUT ...]

The folder holds network.osm.pbf, zones.gpkg (GEOID, workers, jobs) and od.csv (home, work,
commuters). Each cut is given in several ways, on the island's streets and on an extract that stops
at the cut's edge. The error is the median, by length, over the cut's roads from motorway to
secondary that carry anyone in the island's run. With --traffic it is of all vehicles.
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import osmium
import pandas as pd
import shapely

import nodegeo

#: Tract numbers. The rules were chosen on Honolulu alone. H-1 runs right through Pearl City.
CUTS = {
    "honolulu": [*range(5, 72), 9802, 9813, 9814],
    "windward": [*range(105, 113), 9808, 9810, 9811],
    "pearl-city": [*range(75, 81)],
}
MAIN_ROADS = ["motorway", "trunk", "primary", "secondary"]


def clip_extract(source: Path, outline: shapely.Geometry, target: Path) -> Path:
    """Write the streets with only those of their nodes that lie within an outline."""
    shapely.prepare(outline)
    ways = osmium.FileProcessor(source).with_locations()
    ways = ways.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
    kept = set()
    for way in ways.with_filter(osmium.filter.KeyFilter("highway")):
        placed = (node for node in way.nodes if node.location.valid())
        kept |= {node.ref for node in placed if shapely.contains_xy(outline, node.lon, node.lat)}
    with osmium.SimpleWriter(target) as writer:
        nodes = osmium.FileProcessor(source, osmium.osm.NODE)
        for node in nodes.with_filter(osmium.filter.IdFilter(kept)):
            writer.add_node(node)
        ways = osmium.FileProcessor(source, osmium.osm.WAY)
        for way in ways.with_filter(osmium.filter.KeyFilter("highway")):
            if any(node.ref in kept for node in way.nodes):
                writer.add_way(way)
    return target


def write_as_lodes(zones: gpd.GeoDataFrame, od: pd.DataFrame, folder: Path) -> dict[str, Path]:
    """Write the flows as census files, with one block for each tract."""
    files = {"od": folder / "od.csv", "crosswalk": folder / "xwalk.csv"}
    blocks = {"w_geocode": od["work"] + "1000", "h_geocode": od["home"] + "1000"}
    pd.DataFrame(blocks | {"S000": od["commuters"]}).to_csv(files["od"], index=False)
    centres = {"blklondd": zones["centre_lon"], "blklatdd": zones["centre_lat"]}
    blocks = {"tabblk2010": zones["zone"] + "1000", "cty": 15003}
    pd.DataFrame(blocks | centres).to_csv(files["crosswalk"], index=False)
    return files


def list_ways(
    folder: Path, cut: gpd.GeoDataFrame, lodes: dict[str, Path], scratch: Path
) -> Iterator[tuple[str, bool, dict[str, Any]]]:
    """Yield each way to give a cut: its name, whether the streets are clipped, and its settings."""
    cut.to_file(own := scratch / "cut.gpkg")
    inside, island = ({"file": file, "id": "GEOID"} for file in (own, folder / "zones.gpkg"))
    flows = {"file": folder / "od.csv", "cross_boundary": "model"}
    dropped = {"zones": inside | {"table": "observed"}, "observed": {"file": folder / "od.csv"}}
    yield 'not modelled ("drop")', False, dropped
    census = lodes | {"shapes": island["file"], "boundary": own, "cross_boundary": "model"}
    for is_clipped in (False, True):
        yield "ids alone", is_clipped, {"zones": inside, "observed": flows}
        places = flows | {"outside": island["file"]}
        yield "a file of outside places", is_clipped, {"zones": inside, "observed": places}
        yield "census blocks", is_clipped, {"census": census}
    yield (
        "all zones, and a boundary",
        False,
        {"zones": island, "observed": flows | {"boundary": own}},
    )
    yield "all zones", True, {"zones": island, "observed": flows}


def average_by_way(streets: gpd.GeoDataFrame, column: str, area: shapely.Geometry) -> pd.DataFrame:
    """Return each main way's length within an area, and the load times the length."""
    main = streets[streets["highway"].isin(MAIN_ROADS)]
    share = shapely.length(shapely.intersection(main.geometry.values, area)) / shapely.length(
        main.geometry.values
    )
    metres = main["metres"] * share
    table = pd.DataFrame({"metres": metres, "travel": metres * main[column]})
    return table[metres > 0].groupby(main["way"]).sum()


def measure_errors(run: pd.DataFrame, whole: pd.DataFrame) -> dict[str, float]:
    whole = whole[whole["travel"] >= whole["metres"]]
    travel = run["travel"].reindex(whole.index, fill_value=0)
    error = (travel / whole["travel"] - 1).abs()
    median = np.quantile(error, 0.5, weights=whole["metres"], method="inverted_cdf")
    return {
        "median error": float(median),
        "within 20%": np.average(error <= 0.2, weights=whole["metres"]),
        "all travel": travel.sum() / whole["travel"].sum(),
    }


def main(folder: Path, names: list[str], *, traffic: bool) -> None:
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    shared = {
        "allocation": {"method": "expected"},
        "output": {"baselines": False, "optimum": False},
    }
    shared |= {"traffic": {}} if traffic else {}
    column, streets = "volume" if traffic else "load", folder / "network.osm.pbf"
    network = nodegeo.read_network(streets)
    tracts = gpd.read_file(folder / "zones.gpkg").to_crs(4326)
    od = pd.read_csv(folder / "od.csv", dtype={"home": str, "work": str})
    # With traffic the hazard is "auto", so the island must have the flows that the cuts have.
    all_of_it = {"zones": {"id": "GEOID"}, "observed": {"file": folder / "od.csv"}}
    island = nodegeo.run(shared | all_of_it, zones=tracts, network=network)
    rows = []
    for name in names:
        cut = tracts[tracts["GEOID"].str[5:9].astype(int).isin(CUTS[name])]
        area, homes = cut.union_all(), island.zones[island.zones["zone"].isin(cut["GEOID"])]
        whole = average_by_way(island.streets, column, area)
        comes = island.flows["destination"].isin(cut["GEOID"])
        comes = island.flows[comes & ~island.flows["origin"].isin(cut["GEOID"])]
        means = {
            "residents' mean": np.average(homes["mean_cost"].fillna(0), weights=homes["workers"]),
            "mean coming in": np.average(comes["cost"], weights=comes["flow"]),
        }
        rows.append(
            {"cut": name, "given as": "the whole island's run", "streets": "island"} | means
        )
        with tempfile.TemporaryDirectory() as scratch:
            lodes = write_as_lodes(island.zones, od, Path(scratch))
            extract = clip_extract(streets, area.buffer(3e-4), Path(scratch) / "clipped.osm.pbf")
            clipped = nodegeo.read_network(extract)
            for way, is_clipped, settings in list_ways(folder, cut, lodes, Path(scratch)):
                result = nodegeo.run(shared | settings, network=clipped if is_clipped else network)
                row = {
                    "cut": name,
                    "given as": way,
                    "streets": "clipped" if is_clipped else "island",
                }
                row |= measure_errors(average_by_way(result.streets, column, area), whole)
                outside = result.summary.get("outside", {})
                row["residents' mean"] = outside.get(
                    "mean_cost_residents", result.summary["mean_cost"]
                )
                rows.append(row | {"mean coming in": outside.get("mean_cost_in")})
    print(pd.DataFrame(rows).round(3).to_string(index=False, na_rep=""))


if __name__ == "__main__":
    place, *more = sys.argv[1:]
    cuts = [word for word in more if word != "--traffic"]
    main(Path(place).absolute(), cuts or list(CUTS), traffic="--traffic" in more)
