"""An extract to a timed network for cars, beside OSMnx reading the same streets.

    python benchmarks/reading.py PORTO.osm.pbf

OSMnx cannot read a PBF, or leave out what cars may not use. So it is given an XML file of just the
ways that nodegeo keeps, and writing that is not timed. nodegeo reads the whole extract, with its
cache off. Neither side merges stretches into links, which nodegeo does once it has zones: that is
the like-for-like figure. OSMnx's simplifying, which its users seldom go without, is timed apart.
"""

import argparse
import warnings
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import networkx as nx
import numpy as np
import osmium
import osmnx
import pandas as pd
from measuring import show, timed

import nodegeo

REPEATS = 3
#: For a class of street that has no limit anywhere, which OSMnx would otherwise refuse.
FALLBACK_KMH = 30


def write_same_streets(extract: Path, ways: set[int], path: Path) -> dict[int, dict[str, str]]:
    """Write the ways and their nodes with no metadata, and return the ways' tags."""
    tags, nodes = {}, set()
    chosen = osmium.filter.IdFilter(ways)
    for way in osmium.FileProcessor(extract, osmium.osm.WAY).with_filter(chosen):
        tags[way.id] = dict(way.tags)
        nodes.update(node.ref for node in way.nodes)
    present = set()
    with osmium.SimpleWriter(osmium.io.File(str(path), "osm,add_metadata=false")) as writer:
        used = osmium.filter.IdFilter(nodes)
        for node in osmium.FileProcessor(extract, osmium.osm.NODE).with_filter(used):
            writer.add_node(node)
            present.add(node.id)
        for way in osmium.FileProcessor(extract, osmium.osm.WAY).with_filter(chosen):
            # OSMnx cannot time a way with missing nodes, so it is cut there as nodegeo cuts it.
            runs: list[list[int]] = [[]]
            for node in way.nodes:
                if node.ref in present:
                    runs[-1].append(node.ref)
                else:
                    runs.append([])
            for run in runs:
                if len(run) > 1:
                    writer.add_way(way.replace(nodes=run))
    return tags


def osmnx_graph(path: Path) -> nx.MultiDiGraph:
    graph = osmnx.graph_from_xml(path, simplify=False, retain_all=True)
    return osmnx.add_edge_travel_times(osmnx.add_edge_speeds(graph, fallback=FALLBACK_KMH))


def agreement(streets: pd.DataFrame, graph: nx.MultiDiGraph, tags: dict[int, Any]) -> dict:
    """Check every way's length, and its directions and time where both read its tags alike."""
    edges = pd.DataFrame(
        [(e["osmid"], e["oneway"], e["length"], e["travel_time"]) for *_, e in graph.edges.data()],
        columns=["way", "oneway", "driven", "seconds"],
    )
    edges["metres"] = edges["driven"] / np.where(edges["oneway"], 1, 2)
    minutes = streets[["forward_minutes", "backward_minutes"]]
    streets = streets.assign(
        driven=streets["metres"] * minutes.notna().sum(axis=1), seconds=minutes.sum(axis=1) * 60
    )
    columns = ["metres", "driven", "seconds"]
    ours, theirs = (table.groupby("way")[columns].sum() for table in (streets, edges))
    same = np.isclose(ours, theirs.reindex(ours.index), rtol=1e-6, atol=1e-3)
    directed = np.array([has_plain_direction(tags[way]) for way in ours.index])
    limited = directed & [has_plain_limit(tags[way]) for way in ours.index]
    checks = ours.index.equals(theirs.index), same[:, 0], same[directed, 1], same[limited, 2]
    return {
        "agree": all(bool(np.all(check)) for check in checks),
        "ways": len(ours),
        "ways checked for direction": int(directed.sum()),
        "ways checked for time": int(limited.sum()),
    }


def has_plain_direction(tags: dict[str, str]) -> bool:
    """OSMnx knows `oneway` and roundabouts, but no implied one-way, nor a tag for one direction."""
    if any(key.startswith("oneway:") or key.endswith((":forward", ":backward")) for key in tags):
        return False
    if tags.get("junction") == "roundabout":
        return tags.get("oneway", "yes") == "yes"
    implied = tags.get("highway") == "motorway" or tags.get("junction") == "circular"
    return tags.get("oneway", "" if implied else "no") in ("yes", "no", "-1")


def has_plain_limit(tags: dict[str, str]) -> bool:
    """Without one, each side has a guess of its own."""
    limit = tags.get("maxspeed", "")
    return limit.isdecimal() and 3 <= int(limit) <= 160 and "route" not in tags


def compare(extract: Path) -> dict:
    """Time both sides, warm: nodegeo's is the median of a few reads, and OSMnx's is one."""
    with TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", nodegeo.NodegeoWarning)

        def read(cache_mb: float) -> nodegeo.Network:
            download = {"cache_folder": scratch, "street_cache_mb": cache_mb}
            return nodegeo.read_network(extract, download=download)

        streets = read(10_000).streets()
        ours = [timed(lambda: read(0))[1:] for _ in range(REPEATS)]
        cached = [timed(lambda: read(10_000))[1] for _ in range(REPEATS)]
        same, few = Path(scratch, "same.osm"), Path(scratch, "few.osm")
        tags = write_same_streets(extract, set(streets["way"]), same)
        write_same_streets(extract, set(streets["way"][:100]), few)
        osmnx.simplify_graph(osmnx_graph(few))
        graph, peer, peer_cpu = timed(lambda: osmnx_graph(same))
    checked = agreement(streets, graph, tags)
    _, simplifying, _ = timed(lambda: osmnx.simplify_graph(graph))
    seconds, cpu = (median(values) for values in zip(*ours, strict=True))
    return {
        "work": "extract to network",
        "peer": "OSMnx",
        "peer s": peer,
        "nodegeo s": seconds,
        "times faster": peer / seconds,
        "ratio of CPU time": peer_cpu / cpu,
        "peer with simplifying s": peer + simplifying,
        "ratio with simplifying": (peer + simplifying) / seconds,
        "nodegeo from its cache s": median(cached),
        **checked,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("extract", type=Path)
    show([compare(parser.parse_args().extract)])


if __name__ == "__main__":
    main()
