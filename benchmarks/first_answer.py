"""A warm `nodegeo run` of Oahu, with `expected` and no traffic, beside that of the first release.

    git worktree add ../release 3991702
    python benchmarks/first_answer.py ../release ../shared/data/oahu [--repeats 3]

The two take turns on two cores, each with its code compiled and its streets cached, and each
writes all its usual files to an empty folder. The ratio is the median of the turns'. Needs Linux.
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import Usage, measure_python, show

PROJECT = Path(__file__).resolve().parent.parent
SETTINGS = """
[network]
file = '{0}/network.osm.pbf'
[zones]
file = '{0}/zones.gpkg'
id = 'GEOID'
[allocation]
method = 'expected'
"""


def run_version(checkout: Path, config: Path, out: Path) -> Usage:
    """Run the package of a checkout. Its cache of streets is beside `out`."""
    places = {"PYTHONPATH": str(checkout), "NODEGEO_CACHE": str(out.with_name("cache"))}
    return measure_python("-P", "-m", "nodegeo", "run", config, "--out", out, **places)


def compare(release: Path, oahu: Path, repeats: int) -> dict[str, object]:
    """Return the median times, and whether the release's columns of flows are still the same."""
    checkouts = {"release": release.resolve(), "today": PROJECT}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (config := folder / "oahu.toml").write_text(SETTINGS.format(oahu.resolve()))
        _warming, *turns = (
            [run_version(path, config, folder / name / str(n)) for name, path in checkouts.items()]
            for n in range(1 + repeats)
        )
        old, new = (pd.read_csv(folder / name / "1" / "flows.csv") for name in checkouts)
    ratios = [today.seconds / before.seconds for before, today in turns]
    before, today = (Usage(*usage) for usage in np.median(turns, axis=0).tolist())
    return {
        "work": f"Oahu, {len(new):,} flows",
        "release s": before.seconds,
        "today s": today.seconds,
        "ratio": float(np.median(ratios)),
        "least and greatest": f"{min(ratios):.2f} to {max(ratios):.2f}",
        "release CPU s": before.cpu_seconds,
        "today CPU s": today.cpu_seconds,
        "release MB": before.peak_megabytes,
        "today MB": today.peak_megabytes,
        "agree": old.shape[0] == new.shape[0] and bool(np.allclose(old, new[old.columns])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of commit 3991702")
    parser.add_argument("oahu", type=Path, help="the folder of Oahu's streets and zones")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if not (arguments.release / "nodegeo" / "__main__.py").is_file():
        parser.error(f"{arguments.release} is no checkout of nodegeo.")
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    show([compare(**vars(arguments))])


if __name__ == "__main__":
    main()
