"""Share the rows of a matrix among threads.

The blocks go by the matrix's shape alone, so that sums over them come out the same on any number
of cores.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

from nodegeo.arrays import Floats, Ints
from nodegeo.routing.threads import available_threads, in_threads, slices

Part = TypeVar("Part")
Found = TypeVar("Found")

#: A block of about this many pairs, and a few more like it, stay in the processor's cache.
_PAIRS_PER_BLOCK = 2**18


def row_blocks(rows: int, columns: int, pairs: int | None = None) -> list[slice]:
    """Cut the rows into blocks of about so many pairs."""
    return slices(rows, max(1, (pairs or _PAIRS_PER_BLOCK) // max(columns, 1)))


def on_threads(work: Callable[[Part], Found], parts: Sequence[Part]) -> list[Found]:
    """Return what `work` gives for each part, in their order."""
    return list(in_threads(work, parts, available_threads() if len(parts) > 1 else 1))


def in_blocks(work: Callable[[slice], Found], rows: int, columns: int) -> list[Found]:
    """Return what `work` gives for each block of rows, in their order."""
    return on_threads(work, row_blocks(rows, columns))


def rows_of(matrix: Floats, rows: Ints) -> Floats:
    """Return some rows, given in rising order: as a view if they have no gap."""
    is_run = rows[-1] - rows[0] + 1 == len(rows)
    return matrix[rows[0] : rows[-1] + 1] if is_run else matrix[rows]
