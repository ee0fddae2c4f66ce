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


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    network = nodegeo.read_network(folder / "network.osm.pbf")
    zones = nodegeo.read_zones(folder / "zones.gpkg", id="GEOID")
    costs = {
        centre: nodegeo.network_costs(nodegeo.snap_zones(zones, network, centre=centre), network)
        for centre in ("streets", "shape")
    }
    census = pd.read_csv(folder / "od.csv", dtype={"home": str, "work": str})
    census = census.pivot(index="home", columns="work", values="commuters")
    rows = []
    for centre, cost in costs.items():
        minutes = cost.matrix()
        flows = {"census": census.reindex_like(minutes).fillna(0).to_numpy()}
        for method in ("sweep", "race"):
            found = nodegeo.allocate(cost.workers, cost.jobs, cost, method=method)
            flows[method] = found.matrix().to_numpy()
        reached = np.isfinite(minutes.to_numpy())
        for name, flow in flows.items():
            common = np.minimum(flow, flows["census"]).sum()
            rows.append(
                {
                    "centre": centre,
                    "flows": name,
                    "mean minutes": np.average(minutes.to_numpy()[reached], weights=flow[reached]),
                    "CPC": 2 * common / (flow.sum() + flows["census"].sum()),
                }
            )
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
