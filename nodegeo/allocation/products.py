"""Matrix products that come out the same on any number of cores.

BLAS divides a product by its count of threads, and the last digits follow the division. So it gets
one thread, and blocks of a fixed size are shared out among threads of our own.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from nodegeo.arrays import Floats
from nodegeo.routing.threads import available_threads

Product = Callable[[Floats, Floats], Floats]

_ROWS_PER_BLOCK = 256


@contextmanager
def steady_products() -> Iterator[Product]:
    """Yield a function that multiplies two matrices."""
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(available_threads()) as pool:

        def product(left: Floats, right: Floats) -> Floats:
            blocks = np.split(left, range(_ROWS_PER_BLOCK, len(left), _ROWS_PER_BLOCK))
            return np.concatenate(list(pool.map(lambda block: block @ right, blocks)))

        yield product
