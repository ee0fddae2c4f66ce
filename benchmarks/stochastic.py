"""`race` and `expected` beside PyTDLM's gravity draw, and as whole runs on 200 million pairs.

    pip install PyTDLM
    python benchmarks/stochastic.py EXTRACT

Each time of the comparison is the best of several, taken in turn, from one matrix of costs.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from generated import generate_zones

import nodegeo

METHODS = ("race", "expected")
SIDE = 3000
#: Takes the generated counts to over a million workers.
SCALE = 4
LARGE = 20_000, 10_000
PULL_KM = 5
#: The peer's rate of decay, per minute.
RATE = 0.07
ROUNDS = 5


def zones_on(
    extract: Path, origins: int, destinations: int
) -> tuple[pd.DataFrame, nodegeo.Network]:
    with warnings.catch_warnings(action="ignore", category=nodegeo.NodegeoWarning):
        network = nodegeo.read_network(extract)
        return generate_zones(network, origins, destinations, PULL_KM, 0), network


def timed(work: Callable) -> tuple[float, float]:
    """Return the seconds on the clock, and those of all threads."""
    clock, used = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - clock, time.process_time() - used


def compare(extract: Path) -> list[dict]:
    """Time each method beside one draw of the doubly constrained gravity model."""
    from TDLM import tdlm

    streets = nodegeo.network_costs(*zones_on(extract, SIDE, SIDE))
    workers, jobs, costs = streets.workers * SCALE, streets.jobs * SCALE, streets.matrix()
    out, into, minutes = workers.to_numpy(float), jobs.to_numpy(float), costs.to_numpy()
    options = {"model": "DCM", "out_trips": out, "in_trips": into, "repli": 1, "verbose": False}
    runs = {
        "peer": partial(
            tdlm.run_law_model, "NGravExp", out, into, minutes, None, RATE, processes=1, **options
        ),
        **{name: partial(nodegeo.allocate, workers, jobs, costs, method=name) for name in METHODS},
    }

    # These also warm up. The peer draws each trip on its own, so only its total is exact.
    agree = {"peer": runs["peer"]().sum() == out.sum()}
    for name in METHODS:
        flows = runs[name]().matrix()
        sums = (flows.sum(axis=1), workers), (flows.sum(axis=0), jobs)
        agree[name] = all(np.allclose(found, given, rtol=0, atol=1e-6) for found, given in sums)
    rounds = [{name: timed(run) for name, run in runs.items()} for _ in range(ROUNDS)]
    best = {name: min(each[name] for each in rounds) for name in runs}
    return [
        {
            "work": f"`{name}`, {SIDE:,} x {SIDE:,}, {workers.sum():,.0f} workers",
            "peer s": best["peer"][0],
            "nodegeo s": best[name][0],
            "ratio": best["peer"][0] / best[name][0],
            "peer CPU s": best["peer"][1],
            "nodegeo CPU s": best[name][1],
            "agree": bool(agree["peer"] and agree[name]),
        }
        for name in METHODS
    ]


def large(extract: Path) -> list[dict]:
    """Run each method from files to files, in a process of its own."""
    zones, _ = zones_on(extract, *LARGE)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for role, count in (("origin", "workers"), ("destination", "jobs")):
            own = zones[zones["role"] == role]
            own = own.assign(zone=role[0] + own["zone"])
            own[["zone", count, "geometry"]].to_file(folder / f"{role}s.gpkg")
        return [whole_run(extract, folder, method) for method in METHODS]


def whole_run(extract: Path, folder: Path, method: str) -> dict:
    config, out = folder / f"{method}.toml", folder / method
    config.write_text(
        f"[network]\nfile = {json.dumps(str(extract.resolve()))}\n"
        '[origins]\nfile = "origins.gpkg"\nid = "zone"\n'
        '[destinations]\nfile = "destinations.gpkg"\nid = "zone"\n'
        f'[allocation]\nmethod = "{method}"\n'
    )
    command = [sys.executable, "-m", "nodegeo", "run", str(config), "--out", str(out)]
    began = time.perf_counter()
    log = folder / f"{method}.log"
    with log.open("w") as said, subprocess.Popen(command, stdout=said, stderr=said) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status:
        raise RuntimeError(f"The run of {method} failed:\n{log.read_text()}")
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    left_out = summary["flows_left_out"] or {"pairs": 0, "commuters": 0, "share": 0.0}
    listed = pd.read_csv(out / "flows.csv", usecols=["flow"])["flow"]
    counted = listed.sum() + left_out["commuters"] + summary["unmatched_workers"]
    return {
        "work": f"`{method}`, {LARGE[0]:,} x {LARGE[1]:,}, {summary['workers']:,.0f} workers",
        "seconds": seconds,
        "peak MB": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
        "files MB": sum(path.stat().st_size for path in out.iterdir()) / 1e6,
        "flows listed": len(listed),
        "pairs left out": left_out["pairs"],
        "share left out": left_out["share"],
        "agree": bool(np.isclose(counted, summary["workers"], rtol=1e-7)),
    }


if __name__ == "__main__":
    for measure in (compare, large):
        print(pd.DataFrame(measure(Path(sys.argv[1]))).round(3).to_string(index=False), flush=True)
