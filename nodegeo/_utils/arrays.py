"""Names for the kinds of array, and small operations on them that several layers need."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def adjacency(tail: Ints, head: Ints, size: int) -> csr_array:
    """Return which node leads to which, for SciPy's graph routines."""
    return csr_array((np.ones(len(tail)), (tail, head)), shape=(size, size))


def concatenate_tables(*tables: Sequence[Any]) -> list[Any]:
    """Put tables that are tuples of columns end to end."""
    return [np.concatenate(column) for column in zip(*tables, strict=True)]


def ratio(part: NDArray[Any], total: NDArray[Any], otherwise: float) -> Floats:
    """Divide, and give `otherwise` wherever `total` is not above 0."""
    return np.asarray(np.divide(part, total, out=np.full(total.shape, otherwise), where=total > 0))
