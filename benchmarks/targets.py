"""Every stage beside its peer, in one run, with any ratio that it aims for.

    pip install "aequilibrae>=2" pandana PyTDLM
    python benchmarks/targets.py PORTO.osm.pbf

It takes about ten minutes. Each part is a script of its own too, which says what it times.
"""

import sys
import warnings
from pathlib import Path

import matrix
import reading
import stochastic
import sweep
import whole_run
from measuring import show

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    extract = Path(sys.argv[1])
    parts = [
        (lambda: sweep.compare(extract), [40, 500]),
        (lambda: matrix.compare(extract), [15, 15, 15]),
        (lambda: [reading.compare(extract)], [15]),
        (lambda: stochastic.compare(extract), [None, None]),
        (lambda: [whole_run.compare(extract)], [5]),
    ]
    for measure, targets in parts:
        rows = zip(measure(), targets, strict=True)
        show(
            [row | {"target": aim, "met": aim and row["times faster"] >= aim} for row, aim in rows]
        )
        print()
