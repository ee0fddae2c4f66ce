"""Matrix products that come out the same on any number of cores.

BLAS divides a product by its count of threads, and the last digits follow the division. So it gets
one thread, and blocks of a fixed size are shared out among threads of our own.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

import numpy as np
from threadpoolctl import ThreadpoolController

from nodegeo._utils.arrays import Floats
from nodegeo.allocation.blocks import on_threads

Product = Callable[[Floats, Floats], Floats]

_ROWS_PER_BLOCK = 256


class _OneBlasThread:
    """Holds BLAS to one thread from when the first of our threads asks until the last is done."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.close()


#: Within this, ``@`` gives the same digits on any number of cores.
one_blas_thread = _OneBlasThread()


@cache
def _libraries() -> ThreadpoolController:
    """Look for them once: NumPy's BLAS is loaded with NumPy."""
    return ThreadpoolController()


@contextmanager
def steady_products() -> Iterator[Product]:
    """Yield a function that multiplies two matrices."""
    with one_blas_thread:
        yield _product


def _product(left: Floats, right: Floats) -> Floats:
    blocks = np.split(left, range(_ROWS_PER_BLOCK, len(left), _ROWS_PER_BLOCK))
    return np.concatenate(on_threads(lambda block: block @ right, blocks))
