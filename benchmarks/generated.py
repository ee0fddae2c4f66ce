"""Made-up zones on real streets, for the benchmarks of speed and size."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import nodegeo

WORKERS_PER_ORIGIN = 100


def generate_zones(
    network: nodegeo.Network, origins: int, destinations: int, pull_km: float, seed: int
) -> gpd.GeoDataFrame:
    """Spread workers over the streets; draw as many jobs, heavy-tailed, towards the centre."""
    random = np.random.default_rng(seed)
    streets = network.streets()
    streets = streets[streets["highway"].isin(["residential", "tertiary", "secondary"])]
    points = streets.to_crs(streets.estimate_utm_crs()).centroid
    places = shapely.get_coordinates(points)
    pull = np.exp(-np.hypot(*(places - np.median(places, axis=0)).T) / (1000 * pull_km))
    homes = random.choice(len(points), origins, replace=False)
    sites = random.choice(len(points), destinations, replace=False, p=pull / pull.sum())
    workers = random.integers(1, 2 * WORKERS_PER_ORIGIN, origins)
    sizes = random.lognormal(0, 1.5, destinations)
    jobs = 1 + random.multinomial(workers.sum() - destinations, sizes / sizes.sum())

    def zones(rows: np.ndarray, **counts: np.ndarray) -> gpd.GeoDataFrame:
        table = pd.DataFrame({"id": range(len(rows)), **counts})
        return gpd.GeoDataFrame(table, geometry=points.iloc[rows].to_numpy(), crs=points.crs)

    return nodegeo.combine_zones(zones(homes, workers=workers), zones(sites, jobs=jobs))
