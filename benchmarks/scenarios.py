"""Oahu's scenarios by three methods, and what comparing and loading the streets cost.

    python benchmarks/scenarios.py

It reads the files that oahu_scenarios.toml names.
"""

import tomllib
import warnings
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path

import numpy as np
from measuring import timed
from scipy.sparse.csgraph import dijkstra
from searches import sparse_links

import nodegeo
from nodegeo._utils.progress import no_progress
from nodegeo.results.allocation import number_flow_ends

FIGURES = [
    *("mean_cost", "mean_cost_change", "mean_cost_change_noise", "worse_off_keeping_jobs"),
    *("better_off_keeping_jobs", "hours_keeping_jobs", "hours", "changed_job", "knock_on"),
    *("knock_on_km", "changed_job_without_edit"),
]


def seconds(work: Callable[[], object]) -> float:
    return timed(work).seconds


def loading_over_scipy(result: nodegeo.Result) -> float:
    """The peer is a search from every origin on the same graph, which loads nothing yet."""
    graph, flows = result.costs.skims, result.flows[["flow"]].to_numpy(dtype=float)
    links = sparse_links(graph)
    pairs = np.column_stack(number_flow_ends(result.allocation))
    ours = seconds(lambda: result.costs.assign([(pairs, flows)], no_progress))
    return ours / seconds(lambda: dijkstra(links, indices=graph.origin_node))


def report(config: dict[str, object]) -> None:
    comparison = nodegeo.compare(config)
    table = comparison.table.assign(
        hours=comparison.table["cost_saved"] / 60,
        hours_keeping_jobs=comparison.table["cost_saved_keeping_jobs"] / 60,
    )
    print(table[FIGURES].dropna(axis=1, how="all").T.round(3).to_string())
    runs = len(table) * seconds(lambda: nodegeo.run(config))
    whole = seconds(lambda: nodegeo.compare(config))
    print(f"compare: {whole:.1f} s, {whole / runs:.2f} times as many separate runs")
    print(f"street loads: {loading_over_scipy(comparison.base):.2f} times SciPy's searches")


def main() -> None:
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    with chdir(Path(__file__).parent):
        config = tomllib.loads(Path("oahu_scenarios.toml").read_text("utf-8"))
        for method in ("expected", "sweep", "race"):
            print(f"\n{method}")
            report(config | {"allocation": {"method": method}})


if __name__ == "__main__":
    main()
