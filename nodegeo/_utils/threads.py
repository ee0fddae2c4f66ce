"""Share work among threads, in pieces that do not depend on how many there are."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from nodegeo._utils.progress import Progress, no_progress
from nodegeo.errors import InputError

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def available_threads() -> int:
    """Count the cores that this process may use, unless NODEGEO_THREADS gives a number."""
    if asked := os.environ.get("NODEGEO_THREADS", "").strip():
        if not asked.isdecimal() or int(asked) == 0:
            raise InputError(
                f'The environment variable NODEGEO_THREADS is "{asked}". Give a whole number from '
                "1, or remove it to use every core."
            )
        return int(asked)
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
    """Yield the answers in the order of the tasks, with only a few of them held at a time."""
    answers = _pooled(work, tasks, threads) if min(len(tasks), threads) > 1 else map(work, tasks)
    for done, answer in enumerate(answers, 1):
        progress(done / len(tasks))
        yield answer


def _pooled(
    work: Callable[[Task], Answer], tasks: Sequence[Task], threads: int
) -> Iterator[Answer]:
    with ThreadPoolExecutor(threads) as pool:
        begun = deque(pool.submit(work, task) for task in tasks[: 2 * threads])
        try:
            for task in tasks[2 * threads :]:
                yield begun.popleft().result()
                begun.append(pool.submit(work, task))
            while begun:
                yield begun.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
