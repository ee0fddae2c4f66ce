"""How `hazard = "auto"` does with no flows, against gravity that was fitted to each place.

    python benchmarks/national_hazard.py DATA

First in the counties of states that had no part in choosing or fitting it; then in cities that
were not fitted to, some on other zones or streets. Each is forecast by the public calls, from
its counts and costs alone: once from a bare matrix, and once with the zones' places on the map.
"""

import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from cities import LODES, City, bristol, lodes, oahu
from counties import SET_ASIDE, read_counties
from scipy.optimize import minimize_scalar

import nodegeo
from nodegeo.allocation.national.balancing import find_factors
from nodegeo.inputs.zones.zone_sets import CENTROID_COLUMNS

MODELS = ["default", "national", "national, placed"]


def run_gravity(costs: np.ndarray, shares: np.ndarray, rate: float) -> np.ndarray:
    """Return doubly constrained exponential gravity's flows, as shares with the same margins."""
    workers, jobs = shares.sum(axis=1), shares.sum(axis=0)
    odds = np.exp(-np.minimum(rate * costs, 100))
    by_row, by_column = find_factors(odds, workers, jobs, 1e-5)
    return odds * np.outer(workers * by_row, jobs * by_column)


def score_gravity(costs: np.ndarray, flows: np.ndarray) -> float:
    """Return gravity's CPC, at the rate that makes it best."""
    shares = flows / flows.sum()

    def lose(log_rate: float) -> float:
        return -np.minimum(run_gravity(costs, shares, np.exp(log_rate)), shares).sum()

    return -minimize_scalar(lose, bounds=(-6, -0.5), options={"xatol": 0.01}).fun


def score_usual_gravity(costs: np.ndarray, flows: np.ndarray) -> float:
    """Return gravity's CPC at the rate that gives the observed mean cost, as is usual."""
    shares = flows / flows.sum()

    def miss(log_rate: float) -> float:
        return ((run_gravity(costs, shares, np.exp(log_rate)) - shares) * costs).sum() ** 2

    best = minimize_scalar(miss, bounds=(-6, -0.5), options={"xatol": 0.01}).x
    return np.minimum(run_gravity(costs, shares, np.exp(best)), shares).sum()


def score(flows: pd.DataFrame, costs: pd.DataFrame, points: gpd.GeoSeries) -> dict[str, float]:
    """Return gravity's CPC, and each model's lead over it. All three are by the same ids."""
    workers, jobs = flows.sum(axis=1), flows.sum(axis=0)
    zones = gpd.GeoDataFrame(
        {"zone": flows.index, "workers": workers.array, "jobs": jobs.array}, geometry=points.array
    )
    placed = nodegeo.read_costs(costs, nodegeo.read_zones(zones, id="zone"), unit="minutes")
    gravity = score_gravity(costs.to_numpy(), flows.to_numpy())
    scores = {"gravity": gravity}
    for name, given, hazard in zip(
        MODELS, (costs, costs, placed), (None, "auto", "auto"), strict=True
    ):
        found = nodegeo.allocate(workers, jobs, given, method="expected", hazard=hazard).matrix()
        found = found.reindex(index=flows.index, columns=flows.columns, fill_value=0)
        common = np.minimum(found.to_numpy(), flows.to_numpy()).sum()
        scores[name] = common / workers.sum() - gravity
    return scores


def score_counties(data: Path) -> pd.DataFrame:
    """Return a row for each county that was set aside: gravity's CPC, and the `MODELS`' leads."""
    rows = {}
    for county in read_counties(data):
        if county.state in SET_ASIDE:
            ids = list(county.tracts["GEOID"])
            points = gpd.GeoSeries.from_xy(county.tracts["lon"], county.tracts["lat"], crs=4326)
            tables = (pd.DataFrame(each, ids, ids) for each in (county.flows, county.minutes))
            rows[county.code] = {"tracts": len(ids)} | score(*tables, points)
            rows[county.code]["usual gravity"] = score_usual_gravity(county.minutes, county.flows)
    return pd.DataFrame.from_dict(rows, orient="index")


def summarise(counties: pd.DataFrame) -> pd.DataFrame:
    """Return each model's mean lead, the share of counties that it wins, and its worst lead."""
    leads = counties[MODELS]
    usual = leads.add(counties["gravity"] - counties["usual gravity"], axis=0)
    return pd.DataFrame(
        {"mean lead": leads.mean(), "won": (leads > 0).mean(), "worst": leads.min()}
        | {"over usual gravity": usual.mean(), "won against it": (usual > 0).mean()}
    )


def score_city(city: City, points: gpd.GeoSeries) -> dict[str, float]:
    ids = sorted({*city.flows["origin"], *city.flows["destination"]})
    flows = city.flows.pivot_table("flow", "origin", "destination", "sum", fill_value=0)
    flows = flows.reindex(index=ids, columns=ids, fill_value=0)
    return score(flows, city.costs.loc[ids, ids], points[ids])


def read_centres(file: Path, column: str) -> gpd.GeoSeries:
    shapes = gpd.read_file(file).set_index(column).geometry
    return shapes.to_crs(shapes.estimate_utm_crs()).centroid.to_crs(4326)


def score_cities(data: Path) -> pd.DataFrame:
    points = read_centres(data / "oahu/zones.gpkg", "GEOID")
    rows = {
        "Oahu, drive times": score_city(oahu(data), points),
        "Oahu": score_city(oahu(data, drive=False), points),
    }
    for state, files in LODES.items():
        for level in ("tract", "block group"):
            od, crosswalk = (data / name for name in files)
            zones = nodegeo.read_census(od=od, crosswalk=crosswalk, level=level).zones
            lon, lat, _ = (zones.set_index("zone")[name] for name in CENTROID_COLUMNS)
            points = gpd.GeoSeries.from_xy(lon, lat, crs=4326)
            rows[f"{state}, by {level}"] = score_city(lodes(data, state, level), points)
    points = read_centres(data / "bristol/zones.geojson", "geo_code")
    rows["Bristol, England"] = score_city(bristol(data), points)
    return pd.DataFrame.from_dict(rows, orient="index")


def main(data: Path) -> None:
    counties = score_counties(data)
    for name, some in (("All", counties), ("Over 50 tracts", counties.query("tracts > 50"))):
        print(f"{name}: {len(some)} counties, and gravity's CPC is {some['gravity'].mean():.3f}")
        print(summarise(some).round(4).to_string(), end="\n\n")
    print(score_cities(data).round(3).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
