"""`race` and `expected` beside PyTDLM's gravity draw, and as whole runs on 200 million pairs.

    pip install PyTDLM
    python benchmarks/stochastic.py PORTO.osm.pbf

Each time of the comparison is the median of several runs on end, from one matrix of costs.
"""

import json
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from generated import PULL_KM, generate_zones, write_run
from measuring import beside, show, timed, whole_run

import nodegeo

METHODS = ("race", "expected")
SIDE = 3000
#: Takes the generated counts to over a million workers.
SCALE = 4
LARGE = 20_000, 10_000
#: The peer's rate of decay, per minute.
RATE = 0.07
REPEATS = 9


def compare(extract: Path) -> list[dict]:
    """Time each method beside one draw of the doubly constrained gravity model."""
    from TDLM import tdlm

    network = nodegeo.read_network(extract)
    streets = nodegeo.network_costs(generate_zones(network, SIDE, SIDE, PULL_KM, 0), network)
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
    usual = {name: timed(run, REPEATS)._replace(answer=None) for name, run in runs.items()}
    return [
        {
            **beside(f"{name}, {SIDE:,} x {SIDE:,}", "PyTDLM", usual["peer"].seconds, usual[name]),
            "workers": int(workers.sum()),
            "agree": bool(agree["peer"] and agree[name]),
        }
        for name in METHODS
    ]


def large(extract: Path) -> list[dict]:
    """Run each method from files to files, in a process of its own."""
    zones, rows = generate_zones(nodegeo.read_network(extract), *LARGE, PULL_KM, 0), []
    for method in METHODS:
        with tempfile.TemporaryDirectory() as scratch:
            config = write_run(Path(scratch), extract, zones, f"[allocation]\nmethod = '{method}'")
            usage, out = whole_run(config), config.with_name("results")
            summary = json.loads((out / "summary.json").read_text("utf-8"))
            listed = pd.read_csv(out / "flows.csv", usecols=["flow"])["flow"]
            size = sum(path.stat().st_size for path in out.iterdir())
        left_out = summary["flows_left_out"] or {"pairs": 0, "commuters": 0, "share": 0.0}
        counted = listed.sum() + left_out["commuters"] + summary["unmatched_workers"]
        rows.append(
            {
                "work": f"{method}, {LARGE[0]:,} x {LARGE[1]:,}",
                "workers": summary["workers"],
                "whole run s": usage.seconds,
                "peak MB": usage.peak_megabytes,
                "files MB": size / 1e6,
                "flows listed": len(listed),
                "pairs left out": left_out["pairs"],
                "share left out": left_out["share"],
                "agree": bool(np.isclose(counted, summary["workers"], rtol=1e-7)),
            }
        )
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    for measure in (compare, large):
        show(measure(Path(sys.argv[1])))
