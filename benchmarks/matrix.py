"""A full cost matrix, with its preprocessing, beside AequilibraE, pandana and SciPy.

    pip install "aequilibrae>=2" pandana
    python benchmarks/matrix.py PORTO.osm.pbf [--zones 5000]

All start from the links of nodegeo's simplified graph, and may use every core; SciPy uses one.
pandana answers pair by pair, so after its preprocessing a sample of rows is timed and scaled up.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from generated import PULL_KM, generate_zones
from measuring import beside, show, timed
from searches import prepared_afresh, scipy_rows, sparse_links

import nodegeo
from nodegeo._utils.threads import available_threads
from nodegeo.routing.graph_skims import GraphSkims

PANDANA_ROWS = 100


def by_aequilibrae(graph: GraphSkims) -> tuple[float, np.ndarray]:
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    from aequilibrae.routing import Network

    links, zones = sparse_links(graph).tocoo(), np.arange(1, len(graph.origin_node) + 1)
    # It wants one centroid for both ends of a zone, and no path may pass through that.
    number = np.arange(links.shape[0]) + len(zones) + 1
    number[graph.origin_node] = number[graph.destination_node] = zones
    table = {"link_id": np.arange(links.nnz) + 1, "direction": 1}
    table |= {"a_node": number[links.row], "b_node": number[links.col]}
    table = pd.DataFrame(table | {"time": links.data / graph.ticks_per_unit})

    def skim() -> np.ndarray:
        theirs = Network(table, centroids=zones).build_graph(
            "c", "time", skimming="time", compact=True, block_centroid_flows=True
        )
        return theirs.compute_skims(available_threads()).results.skims["time"]

    found = timed(skim)
    return found.seconds, np.array(found.answer)


def by_pandana(graph: GraphSkims) -> tuple[float, np.ndarray]:
    from pandana import Network

    links = sparse_links(graph).tocoo()
    nowhere = pd.Series(np.zeros(links.shape[0]))
    # It counts in thousandths of what it is given.
    weights = pd.DataFrame({"cost": (links.data + 0.25) / 1000})
    ends = pd.Series(links.row), pd.Series(links.col)
    built = timed(lambda: Network(nowhere, nowhere, *ends, weights, twoway=False))
    origins, destinations = graph.origin_node[:PANDANA_ROWS], graph.destination_node
    pairs = np.repeat(origins, len(destinations)), np.tile(destinations, len(origins))
    found = timed(lambda: built.answer.shortest_path_lengths(*pairs))
    ticks = np.rint(np.reshape(found.answer, (len(origins), -1)) * 1000)
    costs = np.where(ticks < 2**32 - 1, ticks / graph.ticks_per_unit, np.inf)
    return built.seconds + found.seconds * len(graph.origin_node) / len(origins), costs


def by_scipy(graph: GraphSkims) -> tuple[float, np.ndarray]:
    found = timed(lambda: scipy_rows(graph, np.arange(len(graph.origin_node))))
    return found.seconds, found.answer


def compare(extract: Path, zones: int = 5_000) -> list[dict[str, object]]:
    network = nodegeo.read_network(extract)
    points = generate_zones(network, zones, zones, PULL_KM, 0).query("workers > 0")
    layer = points[["geometry"]].assign(id=range(zones), workers=1, jobs=1)
    graph, every = nodegeo.network_costs(layer, network).skims, np.arange(zones)
    graph.block(every[:1], every)
    ours = timed(lambda: prepared_afresh(graph).block(every, every), 5)
    from_zones = timed(lambda: nodegeo.network_costs(layer, network).matrix(), 3)
    rows = []
    for name, peer in (
        ("AequilibraE", by_aequilibrae),
        ("pandana", by_pandana),
        ("SciPy", by_scipy),
    ):
        seconds, theirs = peer(graph)
        # pandana rounds some links by a tick, which is 0.00001 minutes.
        slack = 1e-4 if peer is by_pandana else 1e-9
        same = np.isclose(theirs, ours.answer[: len(theirs)], rtol=0, atol=slack)
        np.fill_diagonal(same, True)  # the peers have no trip within a zone
        rows.append(
            {
                **beside(f"matrix, {zones:,} x {zones:,}", name, seconds, ours),
                "with snapping and simplifying s": from_zones.seconds,
                "agree": bool(same.all()),
            }
        )
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("--zones", type=int, default=5_000)
    warnings.simplefilter("ignore")
    show(compare(**vars(parser.parse_args())))
