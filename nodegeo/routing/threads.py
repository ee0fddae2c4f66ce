"""Share work among threads, in pieces that do not depend on how many there are."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from nodegeo.reporting import Progress, no_progress

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def available_threads() -> int:
    """Count the cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def slices(count: int, step: int) -> list[slice]:
    """Cut `count` places into runs of `step`."""
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


def in_threads(
    work: Callable[[Task], Answer],
    tasks: Sequence[Task],
    threads: int,
    progress: Progress = no_progress,
) -> Iterator[Answer]:
    """Yield the answers in the order of the tasks."""
    with ThreadPoolExecutor(threads) as pool:
        for done, answer in enumerate((pool.map if len(tasks) > 1 else map)(work, tasks), 1):
            yield answer
            progress(done / len(tasks))
