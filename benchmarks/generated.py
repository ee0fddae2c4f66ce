"""Made-up zones on real streets, for the benchmarks of speed and size."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import nodegeo

WORKERS_PER_ORIGIN = 100
PULL_KM = 5.0


def generate_zones(
    network: nodegeo.Network,
    origins: int,
    destinations: int,
    pull_km: float,
    seed: int,
    corner: bool = False,
) -> gpd.GeoDataFrame:
    """Spread workers over the streets; draw as many jobs, heavy-tailed, towards the centre.

    With `corner`, they are drawn towards the south-west corner instead.
    """
    random = np.random.default_rng(seed)
    streets = network.streets()
    streets = streets[streets["highway"].isin(["residential", "tertiary", "secondary"])]
    points = streets.to_crs(streets.estimate_utm_crs()).centroid
    places = shapely.get_coordinates(points)
    centre = places.min(axis=0) if corner else np.median(places, axis=0)
    pull = np.exp(-np.hypot(*(places - centre).T) / (1000 * pull_km))
    homes = random.choice(len(points), origins, replace=False)
    sites = random.choice(len(points), destinations, replace=False, p=pull / pull.sum())
    workers = random.integers(1, 2 * WORKERS_PER_ORIGIN, origins)
    sizes = random.lognormal(0, 1.5, destinations)
    jobs = 1 + random.multinomial(workers.sum() - destinations, sizes / sizes.sum())

    def zones(rows: np.ndarray, **counts: np.ndarray) -> gpd.GeoDataFrame:
        table = pd.DataFrame({"id": range(len(rows)), **counts})
        return gpd.GeoDataFrame(table, geometry=points.iloc[rows].to_numpy(), crs=points.crs)

    return nodegeo.combine_zones(zones(homes, workers=workers), zones(sites, jobs=jobs))


def write_run(folder: Path, extract: Path, zones: gpd.GeoDataFrame, more: str = "") -> Path:
    """Write generated zones as origins and destinations, and return a configuration for them."""
    config = f"[network]\nfile = '{extract.resolve()}'\n"
    for side, count in (("origins", "workers"), ("destinations", "jobs")):
        own = zones.loc[zones["role"] == side[:-1], ["zone", count, "geometry"]]
        own.assign(zone=side[0] + own["zone"]).to_file(folder / f"{side}.gpkg")
        config += f"[{side}]\nfile = '{side}.gpkg'\nid = 'zone'\n"
    (folder / "run.toml").write_text(config + more)
    return folder / "run.toml"
