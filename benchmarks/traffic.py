"""Whole runs with traffic, beside the same runs without: on Oahu, and on Porto as zones grow.

    python benchmarks/traffic.py ../shared/data [--zones 200 2000] [--repeats 3]

Each is `nodegeo run` with `expected`, in a process of its own, once the code is compiled and the
streets are cached. Porto's zones are made up, with 400,000 workers whatever their number. Needs
Linux.
"""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
from measuring import show, whole_run
from pages import blocks

import nodegeo

PORTO_WORKERS = 400_000


def compare(name: str, folder: Path, extract: Path, zones: str, repeats: int) -> dict[str, object]:
    """Run without traffic and with it in turn, and return the medians."""
    text = f"[network]\nfile = '{extract.resolve()}'\n[zones]\n{zones}\n"
    text += "[allocation]\nmethod = 'expected'\n"
    configs = {folder / "empty.toml": text, folder / "traffic.toml": text + "[traffic]\n"}
    for config, contents in configs.items():
        config.write_text(contents)
    nodegeo.read_network(extract)
    empty, loaded = np.median([list(map(whole_run, configs)) for _ in range(repeats)], axis=0)
    traffic = json.loads((folder / "results" / "summary.json").read_text())["traffic"]
    return {
        "run": name,
        "without traffic s": empty[0],
        "with traffic s": loaded[0],
        "times as long": loaded[0] / empty[0],
        "without traffic MB": empty[2],
        "with traffic MB": loaded[2],
        "iterations": traffic["iterations"],
        "mean minutes": traffic["mean_minutes_door_to_door"],
        "agree": traffic["converged"],
    }


def compare_porto(folder: Path, extract: Path, count: int) -> dict[str, object]:
    layer = blocks(nodegeo.read_network(extract), count).reset_index(names="id")
    for kind in ("workers", "jobs"):
        layer[kind] = layer[kind] * PORTO_WORKERS / layer[kind].sum()
    layer.to_file(folder / "zones.gpkg")
    return compare(f"Porto, {count:,}", folder, extract, "file = 'zones.gpkg'\nid = 'id'", 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--zones", type=int, nargs="*", default=[200, 2000])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    nodegeo.demo(traffic=True)
    oahu, porto = (arguments.data.resolve() / city for city in ("oahu", "porto"))
    with tempfile.TemporaryDirectory() as scratch:
        tracts, folder = f"file = '{oahu / 'zones.gpkg'}'\nid = 'GEOID'", Path(scratch)
        rows = [compare("Oahu", folder, oahu / "network.osm.pbf", tracts, arguments.repeats)]
        rows += [compare_porto(folder, porto / "network.osm.pbf", n) for n in arguments.zones]
    show(rows)
