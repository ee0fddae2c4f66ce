"""How near each method comes to the census flows of Oahu.

    python benchmarks/oahu.py FOLDER

The folder holds network.osm.pbf, zones.gpkg (GEOID, workers, jobs) and od.csv (home, work,
commuters).
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import nodegeo
from nodegeo.allocation.methods import METHODS


def square(flows: pd.DataFrame, like: pd.DataFrame) -> np.ndarray:
    table = flows.pivot(index="origin", columns="destination", values="flow")
    return table.reindex_like(like).fillna(0).to_numpy()


def variants(minutes: pd.DataFrame, jobs: pd.Series) -> dict[str, dict[str, object]]:
    """Return settings for `cells` with other time steps, and with other kernels."""
    staying = np.eye(len(minutes), dtype=bool)
    kernels = {
        "any zone within 5 minutes": (minutes <= 5) | staying,
        "jobs, filled or not": (np.exp(-minutes / 5) * jobs).where(np.isfinite(minutes), staying),
    }
    runs = {f"time_step {step}": {"time_step": step} for step in (2, 10)}
    for name, odds in kernels.items():
        runs[name] = {"kernel": odds.div(odds.sum(axis=1), axis=0)}
    return {f"cells, {name}": {"method": "cells", **more} for name, more in runs.items()}


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    network = nodegeo.read_network(folder / "network.osm.pbf")
    zones = nodegeo.read_zones(folder / "zones.gpkg", id="GEOID")
    costs = {
        centre: nodegeo.network_costs(nodegeo.snap_zones(zones, network, centre=centre), network)
        for centre in ("streets", "shape")
    }
    census = pd.read_csv(folder / "od.csv", dtype={"home": str, "work": str})
    census.columns = ["origin", "destination", "flow"]
    rows = []
    for centre, cost in costs.items():
        minutes = cost.matrix()
        flows = {"census": square(census, minutes)}
        runs = {method: {"method": method} for method in METHODS}
        if centre == "streets":
            runs |= variants(minutes, cost.jobs)
        for name, options in runs.items():
            found = nodegeo.allocate(cost.workers, cost.jobs, cost, **options)
            flows[name] = found.matrix().to_numpy()
            if name == "sweep":
                flows["optimum"] = square(found.optimum().flows, minutes)
        reached = np.isfinite(minutes.to_numpy())
        for name, flow in flows.items():
            common = np.minimum(flow, flows["census"]).sum()
            rows.append(
                {
                    "centre": centre,
                    "flows": name,
                    "mean minutes": np.average(minutes.to_numpy()[reached], weights=flow[reached]),
                    "matched": flow.sum() / flows["census"].sum(),
                    "CPC": 2 * common / (flow.sum() + flows["census"].sum()),
                }
            )
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
