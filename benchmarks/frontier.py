"""The frontier sweep beside SciPy's Dijkstra plus a sort, on the same graph in the same run.

    python benchmarks/frontier.py PORTO.osm.pbf [--origins 2000] [--destinations 1000]

The peer gets every advantage: nodegeo's simplified graph, searches from the side with fewer
zones, and a compiled loop to fill the sorted pairs. Building the graph is not timed.
"""

import argparse
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from generated import generate_zones
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import nodegeo
from nodegeo.allocation.hazard import Falling, Hazard
from nodegeo.allocation.problem import Group, Matching, Problem
from nodegeo.allocation.sweep import sweep
from nodegeo.reporting import no_progress
from nodegeo.routing.costs import MatrixCosts
from nodegeo.routing.graph_costs import GraphCosts


def scipy_sweep(problem: Problem, graph: GraphCosts) -> Matching:
    flip = len(problem.jobs) < len(problem.workers)
    side = graph.transposed() if flip else graph
    start, head, cost = side.forward
    links = csr_array((cost.astype(float), head, start), shape=(len(start) - 1,) * 2)
    batches = np.array_split(side.origin_node, max(1, len(side.origin_node) // 100))
    costs = np.vstack([dijkstra(links, indices=some)[:, side.destination_node] for some in batches])
    costs = (costs.T if flip else costs) / graph.ticks_per_unit
    costs[graph.given.tail, graph.given.head] = graph.given.cost / graph.ticks_per_unit
    return sweep(replace(problem, costs=MatrixCosts(costs)), no_progress)


class Measured(NamedTuple):
    answer: Matching
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def measure(work: Callable[[], Matching], repeats: int) -> Measured:
    """Run once for the memory, which also warms up, and then take the median times."""
    tracemalloc.start()
    answer = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    return Measured(answer, *np.median(times, axis=0), peak)


def compare(costs: nodegeo.NetworkCosts, repeats: int) -> dict[str, object]:
    graph = costs._graph
    workers = Group(costs.workers.to_numpy(), Hazard(Falling(0.0)))
    problem = Problem((workers,), costs.jobs.to_numpy(), graph)
    sweep(problem, no_progress)  # loading the compiled code is not part of its memory
    ours = measure(lambda: sweep(problem, no_progress), repeats)
    peer = measure(lambda: scipy_sweep(problem, graph), repeats)
    return {
        "nodes": len(graph.forward.start) - 1,
        "SciPy s": peer.seconds,
        "frontier s": ours.seconds,
        "times faster": peer.seconds / ours.seconds,
        "in CPU time": peer.cpu_seconds / ours.cpu_seconds,
        "share of memory": ours.peak_bytes / peer.peak_bytes,
        "same flows": all(map(np.array_equal, ours.answer, peer.answer)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract")
    parser.add_argument("--origins", type=int, default=2000)
    parser.add_argument("--destinations", type=int, default=1000)
    parser.add_argument(
        "--pull",
        type=float,
        nargs="+",
        default=[15, 5, 1],
        help="km from the centre over which a street's chance of holding jobs falls by e",
    )
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    network = nodegeo.read_network(options.extract)
    rows = []
    for pull, seed in product(options.pull, range(options.seeds)):
        zones = generate_zones(network, options.origins, options.destinations, pull, seed)
        figures = compare(nodegeo.network_costs(zones, network), options.repeats)
        rows.append({"pull km": pull, "seed": seed, **figures})
    print(pd.DataFrame(rows).round(2).to_string(index=False))
    if not all(row["same flows"] for row in rows):
        sys.exit("The flows differ.")


if __name__ == "__main__":
    main()
