"""How the benchmarks take time and memory, and show them."""

import gc
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

# A process starts with the peak memory of its parent, so a small one stands in between.
_GO_BETWEEN = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6)
sys.exit(status)
"""


class Timed(NamedTuple):
    answer: Any
    seconds: float
    cpu_seconds: float


class Measured(NamedTuple):
    answer: Any
    seconds: float
    cpu_seconds: float
    peak_bytes: int


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_megabytes: float


def timed(work: Callable[[], Any], repeats: int = 1) -> Timed:
    """Return the last answer, and the median times."""
    times = []
    for _ in range(repeats):
        gc.collect()
        wall, cpu = time.perf_counter(), time.process_time()
        answer = work()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    return Timed(answer, *np.median(times, axis=0).tolist())


def measure(work: Callable[[], Any], repeats: int) -> Measured:
    """Run once for the memory, which also warms up, and then take the median times."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Measured(*timed(work, repeats), peak)


def whole_run(config: Path, **environment: str) -> Usage:
    """Measure `nodegeo run` in a process of its own."""
    return measure_python("-m", "nodegeo", "run", config, **environment)


def measure_python(*arguments: str | Path, **environment: str) -> Usage:
    """Measure Python with these arguments, in a process of its own. Needs Linux."""
    # An installed package has its bytecode.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    command = [sys.executable, "-c", _GO_BETWEEN, sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        sys.exit(f"The run failed:\n{done.stderr}")
    return Usage(*map(float, done.stdout.split()))


def beside(work: str, peer: str, peer_seconds: float, ours: Timed) -> dict[str, Any]:
    """Return the figures that begin a row of a comparison."""
    return {
        "work": work,
        "peer": peer,
        "peer s": peer_seconds,
        "nodegeo s": ours.seconds,
        "times faster": peer_seconds / ours.seconds,
        "CPU s": ours.cpu_seconds,
    }


def show(rows: list[dict[str, Any]]) -> None:
    """Print a column for each row, and fail if an answer differed from its peer's."""
    cells = [
        {k: round(v, 3) if isinstance(v, float) else v for k, v in row.items()} for row in rows
    ]
    print(pd.DataFrame(cells, dtype=object).fillna("").T.to_string(header=False), flush=True)
    if not all(row["agree"] for row in rows):
        sys.exit("The answers differ.")
