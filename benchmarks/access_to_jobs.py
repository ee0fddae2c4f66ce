"""Access to jobs beside PySAL's `access`, and its time and memory in a large region.

    python benchmarks/access_to_jobs.py DATA [--large]

Both start from the same matrix of Porto Alegre's 1,227 points; the peer's long table is made
beforehand. With --large, it is also measured on streets, with up to 100,000 generated zones in
copies of Porto, and checked against plain sums for a sample of the origins.
"""

import argparse
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import regions
from access import fca
from generated import PULL_KM, generate_zones
from measuring import beside, show, timed

import nodegeo
from nodegeo.analysis.access import Reach, measure_access
from nodegeo.routing.skims import MatrixSkims

REACH = Reach((15, 30, 45), 10)
SAMPLE = 200


def weigh(minutes):
    return 0.5 ** (minutes / REACH.half_life)


def beside_pysal(folder: Path) -> dict[str, object]:
    zones = nodegeo.read_zones(folder / "hexgrid.csv", workers="population")
    costs = nodegeo.network_costs(zones, folder / "network.osm.pbf")
    matrix = costs.matrix()
    pairs = matrix.stack().rename("cost").rename_axis(["origin", "dest"]).reset_index()
    pairs = pairs[np.isfinite(pairs["cost"])]
    counts = pd.DataFrame({"workers": costs.workers, "jobs": costs.jobs}).rename_axis("geoid")

    def ask_peer() -> pd.DataFrame:
        ends = {"cost_source": "dest", "cost_dest": "origin", "loc_index": True}
        found = [
            fca.weighted_catchment(counts, pairs, limit, loc_value="jobs", weight_fn=how, **ends)
            for limit, how in [*((limit, None) for limit in REACH.within), (None, weigh)]
        ]
        names = {"demand_name": "workers", "supply_name": "jobs", "weight_fn": weigh}
        found.append(fca.two_stage_fca(counts.reset_index(), counts, pairs, **names))
        return pd.concat(found, axis=1).reindex(matrix.index).fillna(0)

    jobs, workers = (counts[name].to_numpy(float)[None] for name in ("jobs", "workers"))
    ours = timed(lambda: measure_access(MatrixSkims(matrix.to_numpy()), jobs, workers, REACH), 3)
    peer = timed(ask_peer)
    within, *weighed = ours.answer
    found, wanted = np.vstack([within[:, 0], *weighed]).T, peer.answer.to_numpy()
    error = np.abs(found - wanted) / np.maximum(wanted, 1e-9)
    return beside("five measures", "PySAL's access", peer.seconds, ours) | {
        "greatest relative difference": f"{error.max():.0e}",
        "agree": bool(error.max() < 1e-9),
    }


def on_streets(extract: Path, zones: int, pull_km: float) -> dict[str, object]:
    network, sites = nodegeo.read_network(extract), zones // 3
    costs = nodegeo.network_costs(
        generate_zones(network, zones - sites, sites, pull_km, 0), network
    )
    jobs, workers = (side.to_numpy(float)[None] for side in (costs.jobs, costs.workers))
    sample = np.sort(np.random.default_rng(0).choice(workers.size, SAMPLE, replace=False))
    rows = costs.skims.block(sample, np.arange(jobs.size))
    tracemalloc.start()
    ours = timed(lambda: measure_access(costs.skims, jobs, workers, REACH))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    within, with_decay, with_competition = ours.answer
    counts = [(rows <= limit) @ jobs[0] for limit in REACH.within]
    return {
        "work": f"{zones:,} zones",
        "nodegeo s": ours.seconds,
        "CPU s": ours.cpu_seconds,
        "peak MB": peak / 1e6,
        "a matrix's MB": 8 * jobs.size * workers.size / 1e6,
        "agree": np.array_equal(within[:, 0, sample], counts)
        and np.allclose(with_decay[0, sample], weigh(rows) @ jobs[0], rtol=1e-9)
        and np.isclose((with_competition * workers).sum(), jobs.sum(), rtol=1e-3),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--large", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = [beside_pysal(options.data / "porto_alegre")]
    if options.large:
        extract = options.data / "porto" / "network.osm.pbf"
        rows.append(on_streets(extract, 10_000, PULL_KM))
        with tempfile.TemporaryDirectory() as scratch:
            tiled = regions.copies(extract, 5, 2, Path(scratch, "ten.osm.pbf"))
            rows.append(on_streets(tiled, 100_000, PULL_KM * 10**0.5))
    show(rows)


if __name__ == "__main__":
    main()
