"""The cities that the benchmarks of fit share: counts, costs and observed flows, by id.

Straight-line costs are between the places of the zones, at one speed. A trip within a zone is 0.51
times the root of its area, as on streets. Counts are the margins of the observed flows.
"""

import warnings
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

import nodegeo
from nodegeo.inputs.zones.zone_sets import CENTROID_COLUMNS

KMH = 40.0
LODES = {
    "Rhode Island": ("lodes_ri/ri_od_main_JT00_2019.csv.gz", "lodes_ri/ri_xwalk.csv.gz"),
    "DC": ("lodes_dc/dc_od_main_JT00_2023.csv.gz", "lodes_dc/dc_xwalk.csv.gz"),
}
#: Those of Rhode Island with over 20 tracts.
COUNTIES = {"Providence": "44007", "Kent": "44003", "Washington": "44009", "Newport": "44005"}

warnings.simplefilter("ignore", nodegeo.NodegeoWarning)


class City(NamedTuple):
    """`flows` has `origin`, `destination`, `flow` and any `flow_<group>`."""

    costs: pd.DataFrame
    flows: pd.DataFrame

    def allocate(self, **options) -> nodegeo.Allocation:
        groups = [name for name in self.flows if name.startswith("flow_")]
        sums = (
            self.flows.groupby(end)[groups or "flow"].sum() for end in ("origin", "destination")
        )
        workers, jobs = (own.rename(columns=lambda n: n[5:]) if groups else own for own in sums)
        costs = self.costs.loc[workers.index, jobs.index]
        return nodegeo.allocate(workers, jobs, costs, **{"method": "expected"} | options)

    def within(self, prefix: str) -> "City":
        ends = [self.flows[end].str.startswith(prefix) for end in ("origin", "destination")]
        return self._replace(flows=self.flows[ends[0] & ends[1]])

    def at(self, kmh: float) -> "City":
        """Return straight-line costs at another speed."""
        return self._replace(costs=self.costs * (KMH / kmh))


def straight(ids: pd.Series, points: gpd.GeoSeries, km2: pd.Series) -> pd.DataFrame:
    points = points.to_crs(points.estimate_utm_crs())
    x, y = points.x.to_numpy(), points.y.to_numpy()
    km = np.hypot(x[:, None] - x, y[:, None] - y) / 1000
    np.fill_diagonal(km, 0.51 * np.sqrt(km2))
    return pd.DataFrame(km * 60 / KMH, list(ids), list(ids))


def between_centroids(ids: pd.Series, shapes: gpd.GeoSeries) -> pd.DataFrame:
    shapes = shapes.to_crs(shapes.estimate_utm_crs())
    return straight(ids, shapes.centroid, shapes.area / 1e6)


def oahu(data: Path, *, drive: bool = True) -> City:
    """Without the one tract, of 2 workers, that is 400 km from any street."""
    zones = nodegeo.read_zones(data / "oahu/zones.gpkg", id="GEOID")
    zones = zones[zones["zone"] != "15003981200"]
    flows = pd.read_csv(data / "oahu/od.csv", dtype={"home": str, "work": str})
    flows.columns = ["origin", "destination", "flow"]
    flows = flows[flows["origin"].isin(zones["zone"])]
    if not drive:
        return City(between_centroids(zones["zone"], zones.geometry), flows)
    network = nodegeo.read_network(data / "oahu/network.osm.pbf")
    return City(nodegeo.network_costs(nodegeo.snap_zones(zones, network), network).matrix(), flows)


def lodes(data: Path, state: str, level: str = "tract", groups: str = "none") -> City:
    """A zone is placed, and measured, by where its blocks' workers and jobs are."""
    od, crosswalk = (data / name for name in LODES[state])
    census = nodegeo.read_census(od=od, crosswalk=crosswalk, level=level, groups=groups)
    lon, lat, km2 = (census.zones[name] for name in CENTROID_COLUMNS)
    points = gpd.GeoSeries.from_xy(lon, lat, crs=4326)
    return City(straight(census.zones["zone"], points, km2), census.flows)


def bristol(data: Path, column: str = "all") -> City:
    zones = gpd.read_file(data / "bristol/zones.geojson")
    flows = pd.read_csv(data / "bristol/od.csv")[["o", "d", column]]
    flows.columns = ["origin", "destination", "flow"]
    return City(between_centroids(zones["geo_code"], zones.geometry), flows[flows["flow"] > 0])
