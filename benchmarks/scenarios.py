"""Oahu's scenarios by three methods, and what comparing and loading the streets cost.

    python benchmarks/scenarios.py
    python benchmarks/scenarios.py --memory [--zones 1000] [--scenarios 20]

It reads the files that oahu_scenarios.toml names. `--memory` puts generated zones on those streets,
with `expected`, and gives the peak of one run, of the command with 2 scenarios and with all, and of
the call from Python. Each scenario slows another main road. In full, it writes over 10 GB.
"""

import argparse
import shutil
import tempfile
import tomllib
import warnings
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path

import numpy as np
from generated import PULL_KM, generate_zones, write_run
from measuring import measure_python, timed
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


def report_memory(extract: Path, zones: int, count: int, folder: Path) -> None:
    network = nodegeo.read_network(extract)
    streets = network.streets().query("name != '' and highway in ['trunk', 'primary']")
    roads = streets.groupby("name")["metres"].sum().nlargest(count).index
    scenarios = [
        f'[[scenario]]\nname = "{road}"\nspeed = [{{ name = "{road}", factor = 0.5 }}]\n'
        for road in roads
    ]
    places = generate_zones(network, zones, zones, PULL_KM, seed=0)
    config = write_run(folder, extract, places, '[allocation]\nmethod = "expected"\n')
    base, out = config.read_text(), folder / "out"
    command = ("-m", "nodegeo", "compare", config, "--out", out)
    for work, number, arguments in (
        ("nodegeo compare", len(scenarios), command),
        ("nodegeo compare", 2, command),
        ("nodegeo run", 0, ("-m", "nodegeo", "run", config, "--out", out)),
        ("Python", len(scenarios), ("-c", f"import nodegeo; nodegeo.compare({str(config)!r})")),
    ):
        config.write_text(base + "".join(scenarios[:number]), "utf-8")
        usage = measure_python(*arguments)
        written = sum(path.stat().st_size for path in out.rglob("*")) / 1e6
        shutil.rmtree(out, ignore_errors=True)
        print(
            f"{work}, {number} scenarios: peak {usage.peak_megabytes:,.0f} MB, {usage.seconds:.0f} "
            f"s, {usage.cpu_seconds:.0f} s of CPU, {written:,.0f} MB written",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("--zones", type=int, default=1000)
    parser.add_argument("--scenarios", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    with chdir(Path(__file__).parent):
        config = tomllib.loads(Path("oahu_scenarios.toml").read_text("utf-8"))
        if options.memory:
            with tempfile.TemporaryDirectory() as folder:
                extract = Path(config["network"]["file"])
                report_memory(extract, options.zones, options.scenarios, Path(folder))
            return
        for method in ("expected", "sweep", "race"):
            print(f"\n{method}")
            report(config | {"allocation": {"method": method}})


if __name__ == "__main__":
    main()
