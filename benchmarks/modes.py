"""The shares of walking and cycling by distance in Bristol, on origins that had no part in the fit.

    python benchmarks/modes.py ../shared/data

The zones are dealt into two halves. The constants are fitted to the shares of one half, and the
other's counted flows are split by them; then the halves change places. The streets at hand are main
roads and cycleways in many pieces, so each mode's minutes are of straight lines with a detour. The
flows name no bus or passenger, so "drive" stands for all who neither walk nor cycle.
"""

import sys
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

import nodegeo

_DETOUR, _WITHIN_A_ZONE = 1.3, 0.38
_KMH = {"drive": 25.0, "bike": 15.0, "walk": 5.0}
_BANDS = [0, 1, 2, 3, 5, 10, np.inf]
_COUNTED = {"walk": "foot", "bike": "bicycle"}


def measure_km(zones: gpd.GeoDataFrame) -> pd.DataFrame:
    """Return the straight distances between the zones' centres, and across each."""
    flat = zones.to_crs(27700)
    centres = flat.centroid.get_coordinates().to_numpy() / 1000
    km = np.hypot(*(centres[:, None] - centres).T)
    np.fill_diagonal(km, _WITHIN_A_ZONE * np.sqrt(flat.area / 1e6))
    return pd.DataFrame(km, list(zones["geo_code"]), list(zones["geo_code"]))


def split_flows(flows: pd.DataFrame, km: pd.DataFrame, is_known: pd.Series) -> pd.DataFrame:
    """Return the counted flows with their modelled modes, given the modes of the known ones."""
    table = flows[["o", "d", "all"]].set_axis(["origin", "destination", "flow"], axis=1)
    counts = flows[is_known].groupby("o")[["all", *_COUNTED.values()]].sum()
    shares = counts.assign(drive=counts.pop("all") - counts.sum(axis=1)).rename_axis("zone")
    costs = {
        mode: {"file": km * _DETOUR * 60 / kmh, "unit": "minutes"} for mode, kmh in _KMH.items()
    }
    config = {
        "observed": {"file": table},
        "costs": costs.pop("drive"),
        # With no damping, the counted flows stay as they are.
        "allocation": {"prior": "observed", "damping": 0.0},
        "modes": {"shares": shares.reset_index(), "costs": costs},
        "output": {"baselines": False, "optimum": False},
    }
    modelled = pd.DataFrame(nodegeo.run(config).flows)
    return flows.merge(modelled, "left", left_on=["o", "d"], right_on=["origin", "destination"])


def main(data: Path) -> None:
    """Print the counted and the modelled shares by distance, and the errors by pair and zone."""
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    km = measure_km(gpd.read_file(data / "bristol/zones.geojson"))
    flows = pd.read_csv(data / "bristol/od.csv")
    flows["km"] = km.stack().reindex(pd.MultiIndex.from_frame(flows[["o", "d"]])).to_numpy()
    half = np.random.default_rng(0).permutation(km.index)[: len(km) // 2]
    folds = []
    for is_known in (flows["o"].isin(half), ~flows["o"].isin(half)):
        fold, known = split_flows(flows, km, is_known), flows[is_known]
        for mode, counted in _COUNTED.items():
            fold[f"flat_{mode}"] = fold["all"] * known[counted].sum() / known["all"].sum()
        folds.append(fold[~is_known.to_numpy()])
    held_out = pd.concat(folds)
    assert np.allclose(held_out["flow"], held_out["all"])

    columns = ["all", "foot", "by_walk", "bicycle", "by_bike"]
    sums = held_out.groupby(pd.cut(held_out["km"], _BANDS), observed=True)[columns].sum()
    sums.loc["all"] = sums.sum()
    shares = (100 * sums.div(sums["all"], axis=0)).round(1).assign(all=sums["all"].astype(int))
    names = ["commuters", "walk %, counted", "modelled", "bike %, counted", "modelled"]
    print(shares.set_axis(names, axis=1).to_string())
    print("\nMean error of a share, in points, weighted by commuters")
    for by, rows in (("OD pair", held_out), ("home zone", held_out.groupby("o").sum(True))):
        for mode, counted in _COUNTED.items():
            model, flat = (
                100 * (rows[f"{kind}_{mode}"] - rows[counted]).abs().sum() / rows["all"].sum()
                for kind in ("by", "flat")
            )
            print(f"{mode} by {by}: {model:.1f}; with one share for all, {flat:.1f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
