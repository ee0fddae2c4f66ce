"""How the sweep's time and memory grow with the region, and what hard shapes do to them.

    python benchmarks/scale.py PORTO.osm.pbf [--only TEXT]

The large regions are copies of Porto, joined by made-up roads. Two thirds of the zones have workers
and the rest jobs. "Sweep" is building the hierarchy and matching. The whole run is `nodegeo run`,
with the street cache off. SciPy's time is scaled up from a sample of its searches, which also check
the answer: every flow has SciPy's cost, and no pair that both ends prefer is left unused.
"""

import argparse
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import regions
from generated import PULL_KM, generate_zones, write_run
from measuring import show, timed, whole_run
from searches import plain_problem, prepared_afresh, scipy_rows

import nodegeo
from nodegeo._utils.progress import no_progress
from nodegeo.allocation.problem import Matching
from nodegeo.allocation.sweep.solver import solve_sweep

SAMPLE = 200


class Case(NamedTuple):
    name: str
    extract: Callable[[], Path]
    zones: int
    pull_km: float
    in_a_corner: bool = False
    jobs_per_worker: int = 1
    ties: str = "ordered"


def cases(extract: Path, folder: Path) -> Iterator[Case]:
    def tiled(across: int, up: int) -> Callable[[], Path]:
        return cache(partial(regions.copies, extract, across, up, folder / f"{across}.osm.pbf"))

    # The pull grows with the width, so that the large region is the small one's like.
    largest, pull = tiled(5, 2), PULL_KM * 10**0.5
    yield Case("1 Porto", lambda: extract, 10_000, PULL_KM)
    yield Case("4 Portos", tiled(2, 2), 40_000, PULL_KM * 2)
    yield Case("10 Portos", largest, 100_000, pull)
    yield Case("10, jobs in a corner", largest, 100_000, PULL_KM, in_a_corner=True)
    yield Case("10, 10 jobs a worker", largest, 100_000, pull, jobs_per_worker=10)
    grid = cache(partial(regions.grid, 300, folder / "grid.osm.pbf"))
    yield Case("grid", grid, 18_000, PULL_KM)
    yield Case("grid, shared ties", grid, 18_000, PULL_KM, ties="shared")


def is_stable(found: Matching, origins: np.ndarray, rows: np.ndarray) -> bool:
    """Check some origins against their true costs to every destination."""
    closure = np.zeros(len(found.jobs_left))
    np.maximum.at(closure, found.destination, found.cost)
    closure[found.jobs_left > 0] = np.inf
    for origin, costs in zip(origins, rows, strict=True):
        own = found.origin == origin
        dearest = np.inf if found.workers_left[0, origin] else found.cost[own].max()
        if ((costs < dearest) & (costs < closure)).any():
            return False
        if not np.array_equal(found.cost[own], costs[found.destination[own]]):
            return False
    return True


def junctions(network: nodegeo.Network) -> int:
    """Count the nodes at which three or more stretches of street meet."""
    return int((np.bincount(np.concatenate(network.basis.streets.segments[:2])) > 2).sum())


def measured(case: Case, folder: Path) -> dict[str, object]:
    network, sites = nodegeo.read_network(case.extract()), case.zones // 3
    zones = generate_zones(network, case.zones - sites, sites, case.pull_km, 0, case.in_a_corner)
    zones["jobs"] *= case.jobs_per_worker
    costs = nodegeo.network_costs(zones, network)
    problem, graph = replace(plain_problem(costs), ties=case.ties), costs.skims
    solve_sweep(replace(problem, max_cost=0), no_progress)  # loads the compiled code
    ours = timed(lambda: solve_sweep(replace(problem, costs=prepared_afresh(graph)), no_progress))
    sample = np.random.default_rng(0).choice(len(costs.workers), SAMPLE, replace=False)
    peer = timed(lambda: scipy_rows(graph, np.sort(sample)))
    config = write_run(folder, case.extract(), zones, f"[allocation]\nties = '{case.ties}'\n")
    whole = whole_run(config)
    return {
        "case": case.name,
        "zones": len(zones),
        "junctions": junctions(network),
        "sweep s": ours.seconds,
        "times faster than SciPy's searches": peer.seconds * sites / SAMPLE / ours.seconds,
        "whole run s": whole.seconds,
        "whole run's peak MB": whole.peak_megabytes,
        "agree": is_stable(ours.answer, np.sort(sample), peer.answer),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("--only", default="", help="run the cases whose name has this")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    os.environ["NODEGEO_STREET_CACHE_MB"] = "0"
    with tempfile.TemporaryDirectory() as scratch:
        every = cases(options.extract, Path(scratch))
        show([measured(case, Path(scratch)) for case in every if options.only in case.name])


if __name__ == "__main__":
    main()
