"""What closing Oahu's 500 busiest stretches costs beside one run, and whether `compare` agrees.

    python benchmarks/critical.py [--traffic]

It times both commands, each in a process of its own, once the streets are cached. Then it gives
`compare` the worst closure of each kind, one that moves a zone, and the median one.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
from measuring import measure_python

import nodegeo


def main(config: Path, folder: Path) -> None:
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    nodegeo.critical(config, busiest=1, confirm=0)  # compiles, and fills the cache
    run, critical = (
        measure_python("-m", "nodegeo", command, config, "--out", folder / command)
        for command in ("run", "critical")
    )
    for name, one, all_closures in (
        ("seconds", run.seconds, critical.seconds),
        ("CPU seconds", run.cpu_seconds, critical.cpu_seconds),
    ):
        print(f"{name}: run {one:.1f}, critical {all_closures:.1f}, {all_closures / one:.1f} times")

    found = nodegeo.load(folder / "critical")
    links = found.links.set_index("rank")
    links = links[links["with_traffic"]] if "with_traffic" in links else links
    moving = links[links["zones_moved"] > 0]["hours_lost"].nlargest(1).index
    ranks = sorted({1, links["hours_lost"].idxmax(), *moving, links.index[len(links) // 2]})
    scenarios = {"scenario": [found.scenario(rank) for rank in ranks]}
    compared = nodegeo.compare(found.summary["settings"] | scenarios).table.iloc[1:]
    table = links.loc[ranks, ["name", "zones_moved", "cut_off", "hours_lost"]].assign(
        cut_off_compared=compared["cut_off"].to_numpy(),
        hours_compared=-compared["minutes_saved_keeping_jobs"].to_numpy() / 60,
    )
    print(table.round(2).to_string())
    if not np.allclose(table.iloc[:, 2:4], table.iloc[:, 4:], rtol=1e-3, atol=0.05):
        raise SystemExit("The answers differ.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traffic", action="store_true")
    name = "oahu_traffic.toml" if parser.parse_args().traffic else "oahu_scenarios.toml"
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(__file__).with_name(name), Path(scratch))
