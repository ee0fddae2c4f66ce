"""Each method's time and memory on Oahu, beside a doubly constrained gravity model.

    python benchmarks/methods.py FOLDER

The folder holds network.osm.pbf and zones.gpkg (GEOID, workers, jobs). Matching is timed from the
cost matrix to the table of flows, as the peer is. A whole run is `nodegeo run` in a process of its
own, from the files to the results. Needs Linux.
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import Usage, measure, whole_run

import nodegeo
from nodegeo.allocation.methods import METHODS

RUNS = {method: {"method": method} for method in METHODS}
RUNS["race, 100 draws"] = {"method": "race", "draws": 100}


def gravity(workers: pd.Series, jobs: pd.Series, costs: pd.DataFrame) -> pd.DataFrame:
    """Balance rows and columns in turn, by Furness's method, until they agree to six digits."""
    kept = np.isfinite(costs).any(axis=1), np.isfinite(costs).any(axis=0)
    costs, workers, jobs = costs.loc[kept], workers[kept[0]].to_numpy(), jobs[kept[1]].to_numpy()
    odds, by_column = np.exp(-0.07 * costs.to_numpy()), np.ones(len(jobs))
    jobs = jobs * workers.sum() / jobs.sum()
    while True:
        by_row = workers / (odds @ by_column)
        before, by_column = by_column, jobs / (by_row @ odds)
        if abs(by_column - before).max() < 1e-6 * before.max():
            flows = pd.DataFrame(by_row[:, None] * odds * by_column, costs.index, costs.columns)
            return flows.stack().rename("flow").reset_index()


def run_oahu(folder: Path, settings: dict[str, object]) -> Usage:
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch) / "oahu.toml"
        config.write_text(
            f"[network]\nfile = '{folder / 'network.osm.pbf'}'\n"
            f"[zones]\nfile = '{folder / 'zones.gpkg'}'\nid = 'GEOID'\n[allocation]\n"
            + "".join(f"{key} = {value!r}\n" for key, value in settings.items())
        )
        return whole_run(config)


def main(folder: Path) -> None:
    # Each runs twice, to be warm.
    whole = {name: [run_oahu(folder, RUNS[name]) for _ in range(2)][1] for name in RUNS}
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    zones = nodegeo.read_zones(folder / "zones.gpkg", id="GEOID")
    costs = nodegeo.network_costs(zones, folder / "network.osm.pbf")
    case = costs.workers, costs.jobs, costs.matrix()
    peer = measure(partial(gravity, *case), 9)
    print(f"Gravity: {peer.seconds:.4f} s, {peer.peak_bytes / 2**20:.1f} MB")
    rows = []
    for name, settings in RUNS.items():
        work = partial(nodegeo.allocate, *case, **settings)
        work()  # loading the compiled code is not part of its memory
        ours = measure(work, 3)
        rows.append(
            {
                "method": name,
                "mean minutes": ours.answer.mean_cost,
                "matching s": ours.seconds,
                "times gravity's": ours.seconds / peer.seconds,
                "matching MB": ours.peak_bytes / 2**20,
                "times gravity's MB": ours.peak_bytes / peer.peak_bytes,
                "whole run s": whole[name].seconds,
                "whole run MB": whole[name].peak_megabytes,
            }
        )
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
