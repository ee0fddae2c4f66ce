"""The sweep on streets, beside SciPy's Dijkstra plus a sort, and beside NetworkX's searches.

    python benchmarks/sweep.py PORTO.osm.pbf [--origins 10000] [--destinations 5000] [--pull 5]

All start from nodegeo's simplified graph, and nodegeo's time includes building its hierarchy. The
peers search from the side with fewer zones, and SciPy gets a compiled loop to fill its sorted
pairs. NetworkX's time is scaled up from a sample of its searches, and has no sort. The memory is
that of a whole `nodegeo run` on the same zones.
"""

import argparse
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
from generated import PULL_KM, generate_zones, write_run
from measuring import beside, show, timed, whole_run
from searches import plain_problem, prepared_afresh, scipy_rows, smaller_side, sparse_links

import nodegeo
from nodegeo._utils.progress import no_progress
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.allocation.sweep.solver import solve_sweep
from nodegeo.routing.graph_skims import GraphSkims
from nodegeo.routing.skims import MatrixSkims

NETWORKX_SEARCHES = 50


def scipy_sweep(problem: Problem, graph: GraphSkims) -> Matching:
    side = smaller_side(graph)
    costs = scipy_rows(side, np.arange(len(side.origin_node)))
    costs = costs if side is graph else np.ascontiguousarray(costs.T)
    return solve_sweep(replace(problem, costs=MatrixSkims(costs)), no_progress)


def networkx_searches(graph: GraphSkims) -> tuple[float, bool]:
    """Return the seconds that all the searches would take, and whether the sample's costs agree."""
    side = smaller_side(graph)
    links = nx.from_scipy_sparse_array(sparse_links(side), create_using=nx.DiGraph)
    sample = np.random.default_rng(0).permutation(len(side.origin_node))[:NETWORKX_SEARCHES]
    seconds, agree = 0.0, True
    for origin, ours in zip(
        sample, side.block(sample, np.arange(len(side.destination_node))), strict=True
    ):
        source = int(side.origin_node[origin])
        found = timed(lambda source=source: nx.single_source_dijkstra_path_length(links, source))
        theirs = np.array(
            [found.answer.get(node, np.inf) for node in side.destination_node.tolist()]
        )
        agree &= np.array_equal(theirs / side.ticks_per_unit, ours)
        seconds += found.seconds
    return seconds * len(side.origin_node) / len(sample), agree


def compare(
    extract: Path, origins: int = 10_000, destinations: int = 5_000, pull: float = PULL_KM
) -> list[dict[str, object]]:
    network = nodegeo.read_network(extract)
    zones = generate_zones(network, origins, destinations, pull, 0)
    with tempfile.TemporaryDirectory() as scratch:
        config = write_run(Path(scratch), extract, zones)
        peak = [whole_run(config) for _ in range(2)][1].peak_megabytes
    costs = nodegeo.network_costs(zones, network)
    problem, graph = plain_problem(costs), costs.skims
    ours = timed(
        lambda: solve_sweep(replace(problem, costs=prepared_afresh(graph)), no_progress), 5
    )
    workers, jobs = costs.workers, costs.jobs
    from_zones = timed(
        lambda: nodegeo.allocate(workers, jobs, nodegeo.network_costs(zones, network)), 3
    )
    nodegeo.allocate({1: 1}, {1: 1}, {(1, 1): 1})  # loads the peer's compiled loop
    scipy = timed(lambda: scipy_sweep(problem, graph))
    peers = {
        "SciPy and a sort": (scipy.seconds, all(map(np.array_equal, ours.answer, scipy.answer))),
        "NetworkX, sampled": networkx_searches(graph),
    }
    return [
        {
            **beside(f"sweep, {origins:,} x {destinations:,}", name, seconds, ours),
            "with snapping and simplifying s": from_zones.seconds,
            "peak MB of a whole run": peak,
            "agree": agree,
        }
        for name, (seconds, agree) in peers.items()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("--origins", type=int, default=10_000)
    parser.add_argument("--destinations", type=int, default=5_000)
    about = "km from the centre over which a street's chance of holding jobs falls by e"
    parser.add_argument("--pull", type=float, default=PULL_KM, help=about)
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    show(compare(**vars(parser.parse_args())))
