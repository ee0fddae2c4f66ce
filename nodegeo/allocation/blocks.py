"""Share the rows of a matrix among threads.

The blocks go by the matrix's shape alone, so that sums over them come out the same on any number
of cores.
"""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import TypeVar

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.threads import available_threads, slices

Part = TypeVar("Part")
Found = TypeVar("Found")

#: A block of about this many pairs, and a few more like it, stay in the processor's cache.
_PAIRS_PER_BLOCK = 2**18


def row_blocks(rows: int, columns: int, pairs: int | None = None) -> list[slice]:
    """Cut the rows into blocks of about so many pairs."""
    return slices(rows, max(1, (pairs or _PAIRS_PER_BLOCK) // max(columns, 1)))


def on_threads(work: Callable[[Part], Found], parts: Sequence[Part]) -> list[Found]:
    """Return what `work` gives for each part, in their order.

    The caller works too, and waits for no helper that has not begun. So helpers that are busy
    with another caller's parts hold nobody up.
    """
    if len(parts) < 2 or (helpers := available_threads() - 1) == 0:
        return list(map(work, parts))
    waiting, found = deque(enumerate(parts)), {}

    def work_through() -> None:
        try:
            while True:
                try:
                    number, part = waiting.popleft()
                except IndexError:
                    return
                found[number] = work(part)
        finally:
            waiting.clear()  # after an error, the others stop too

    pool = _helpers(helpers, os.getpid())
    asked = [pool.submit(work_through) for _ in range(min(helpers, len(parts) - 1))]
    try:
        work_through()
    finally:
        for helper in [each for each in asked if not each.cancel()]:
            helper.result()
    return [found[number] for number in range(len(parts))]


@lru_cache(maxsize=1)
def _helpers(count: int, process: int) -> ThreadPoolExecutor:
    """Keep the threads of a process: a pass over a matrix is over before a new one is at speed."""
    return ThreadPoolExecutor(count)


def in_blocks(work: Callable[[slice], Found], rows: int, columns: int) -> list[Found]:
    """Return what `work` gives for each block of rows, in their order."""
    return on_threads(work, row_blocks(rows, columns))


def rows_of(matrix: Floats, rows: Ints) -> Floats:
    """Return some rows, given in rising order: as a view if they have no gap."""
    is_run = rows[-1] - rows[0] + 1 == len(rows)
    return matrix[rows[0] : rows[-1] + 1] if is_run else matrix[rows]
