"""The whole `nodegeo run`, from files to map and report, beside SciPy's searches alone.

    python benchmarks/whole_run.py EXTRACT [--zones 10000] [--points] [--sample N]

The zones are made up, and each has workers and jobs. The command runs with its default settings in
a process of its own, once its code is compiled: with the built streets in the cache, and with the
cache off. The peer is Dijkstra's search from every zone of the smaller side, on the graph as
nodegeo has simplified it. Needs Linux.
"""

import argparse
import json
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import show, whole_run
from pages import blocks
from scipy.sparse.csgraph import dijkstra
from searches import SEARCHES_AT_ONCE, sparse_links

import nodegeo


def scipy_costs(
    costs: nodegeo.NetworkCosts, flows: pd.DataFrame, sample: int | None
) -> tuple[float, np.ndarray]:
    """Return the seconds of all the searches, and each flow's cost: NaN if not in the sample."""
    graph = costs.skims
    links = sparse_links(graph)
    home = costs.workers.index.get_indexer(flows["origin"])
    work = costs.jobs.index.get_indexer(flows["destination"])
    sides = (graph.origin_node, home), (graph.destination_node, work)
    if len(costs.jobs) < len(costs.workers):
        links, sides = links.T.tocsr(), sides[::-1]
    (sources, source), (targets, target) = sides
    searched = np.random.default_rng(0).permutation(len(sources))[:sample]
    seconds, found = 0.0, np.full(len(flows), np.nan)
    for first in range(0, len(searched), SEARCHES_AT_ONCE):
        some = searched[first : first + SEARCHES_AT_ONCE]
        began = time.perf_counter()
        reached = dijkstra(links, indices=sources[some])
        seconds += time.perf_counter() - began
        row = pd.Index(some).get_indexer(source)
        found[row >= 0] = reached[row[row >= 0], targets[target[row >= 0]]]
    # A trip within a zone has a cost that is given, and not searched for.
    given = pd.MultiIndex.from_arrays(graph.intrazonal[:2]).get_indexer(
        list(zip(home, work, strict=True))
    )
    found[given >= 0] = graph.intrazonal.cost[given[given >= 0]]
    return seconds * len(sources) / len(searched), found / graph.ticks_per_unit


def all_are_accounted_for(
    costs: nodegeo.NetworkCosts, flows: pd.DataFrame, summary: dict[str, dict[str, float]]
) -> bool:
    """No zone has more flow than its count, and the summary gives a reason for all the rest."""
    for end, counts, reasons in (
        ("origin", costs.workers, summary["unmatched_by_reason"]),
        ("destination", costs.jobs, summary["unfilled_by_reason"]),
    ):
        left = counts.sub(flows.groupby(end)["flow"].sum(), fill_value=0)
        if (left < 0).any() or left.sum() != sum(reasons.values()):
            return False
    return True


def compare(
    extract: Path,
    zones: int = 10_000,
    *,
    points: bool = False,
    repeats: int = 3,
    sample: int | None = None,
) -> dict[str, object]:
    """Return median times. With a `sample`, the peer's is scaled up from so many searches."""
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
        folder, network = Path(scratch), nodegeo.read_network(extract)
        layer = blocks(network, zones).reset_index(names="id")
        if points:
            layer = layer.set_geometry(layer.representative_point())
        layer.to_file(folder / "zones.gpkg")
        config = folder / "run.toml"
        config.write_text(
            f"[network]\nfile = '{extract.resolve()}'\n[zones]\nfile = 'zones.gpkg'\nid = 'id'\n"
        )
        cached = {"NODEGEO_CACHE": str(folder / "cache"), "NODEGEO_STREET_CACHE_MB": "2000"}
        uncached = cached | {"NODEGEO_STREET_CACHE_MB": "0"}
        whole_run(config, **cached)  # compiles, and fills the cache
        runs, written = [], set()
        for environment in [uncached, cached] * repeats:
            runs.append(whole_run(config, **environment))
            written.add((folder / "results" / "flows.csv").read_bytes())
        kinds = {"origin": str, "destination": str, "flow": int, "cost": float}
        flows = pd.read_csv(folder / "results" / "flows.csv", converters=kinds)
        summary = json.loads((folder / "results" / "summary.json").read_text())
        costs = nodegeo.network_costs(nodegeo.read_zones(folder / "zones.gpkg", id="id"), network)
    peer, expected = scipy_costs(costs, flows, sample)
    checked = ~np.isnan(expected)
    agree = len(written) == 1 and all_are_accounted_for(costs, flows, summary)
    agree &= checked.any() and np.array_equal(flows["cost"][checked], expected[checked])
    (slow, slow_cpu, _), (quick, quick_cpu, _) = (np.median(runs[i::2], axis=0) for i in (0, 1))
    return {
        "work": f"whole run, {len(layer):,} zones",
        "peer": "SciPy's searches",
        "flows checked": int(checked.sum()),
        "peer s": peer,
        "nodegeo s": float(quick),
        "CPU s": float(quick_cpu),
        "times faster": float(peer / quick),
        "no cache s": float(slow),
        "no cache CPU s": float(slow_cpu),
        "no cache, times faster": float(peer / slow),
        "agree": bool(agree),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("--zones", type=int, default=10_000)
    parser.add_argument("--points", action="store_true", help="in place of polygons")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--sample", type=int, help="time only so many of the peer's searches")
    show([compare(**vars(parser.parse_args()))])


if __name__ == "__main__":
    main()
