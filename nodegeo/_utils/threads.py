"""Share work among threads, in tasks that do not depend on how many threads there are.

Tasks go by the size of the data alone and are answered in order, so sums over them come out the
same on any number of cores.
"""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ContextDecorator, ExitStack, contextmanager
from functools import cache, lru_cache, partial
from threading import Lock
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from nodegeo._utils.progress import Progress, no_progress
from nodegeo.errors import InputError

Task = TypeVar("Task")
Answer = TypeVar("Answer")
_Waiting = deque[tuple[Future[Answer], Callable[[], Answer]]]

#: A block of about this many cells, and a few more like it, stay in the processor's cache.
_PAIRS_PER_BLOCK = 2**18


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
    """Cut `count` indices into runs of `step`."""
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


def row_blocks(rows: int, columns: int, pairs: int | None = None) -> list[slice]:
    """Cut the rows of a matrix into blocks of about `pairs` cells."""
    return slices(rows, max(1, (pairs or _PAIRS_PER_BLOCK) // max(columns, 1)))


def map_row_blocks(work: Callable[[slice], Answer], rows: int, columns: int) -> list[Answer]:
    """Run `work` on every block of a matrix's rows, in threads, and return the answers in order."""
    return list(in_threads(work, row_blocks(rows, columns), all_at_once=True))


def in_threads(
    work: Callable[[Task], Answer],
    tasks: Sequence[Task],
    threads: int | None = None,
    progress: Progress = no_progress,
    *,
    all_at_once: bool = False,
) -> Iterator[Answer]:
    """Yield the answers in the order of the tasks. Nothing runs until they are asked for.

    At most two tasks for each thread are ahead of the consumer, so that answers do not pile up.
    Many short tasks should go `all_at_once`: handing them out one by one takes as long as they do.
    The caller is one of the `threads` (by default, all that are available), and runs whatever no
    other has started. So tasks may use threads too: nobody waits for a task that is not running.
    An exception from `work` or `progress` is raised as soon as the running tasks have ended.
    """
    threads = available_threads() if threads is None else max(threads, 1)
    futures: deque[Future[Answer]] = deque()
    unstarted: _Waiting[Answer] = deque()
    ahead = len(tasks) if all_at_once else 2 * threads
    try:
        for done in range(len(tasks)):
            for task in (due := tasks[done + len(futures) : done + ahead]):
                futures.append(Future())
                unstarted.append((futures[-1], partial(work, task)))
            for _ in range(min(threads - 1, len(due), len(tasks) - 1)):
                _get_pool(threads - 1, os.getpid()).submit(_run_waiting_tasks, unstarted)
            while unstarted and not futures[0].done():
                _run_next_task(unstarted)
            answer = futures[0].result()
            futures.popleft()
            progress((done + 1) / len(tasks))
            yield answer
    finally:
        unstarted.clear()
        wait([future for future in futures if not future.cancel()])


@contextmanager
def meanwhile(chores: Sequence[Callable[[], object]]) -> Iterator[None]:
    """Do chores on a spare core, during work that mostly releases the GIL. None is begun after it.

    A chore only gets ahead with something, such as an import, so it may be skipped, and its error
    is left for whoever needs it done. The work must not rely on catching warnings: threads
    share the filters, and importing changes them.
    """
    if not chores or available_threads() == 1:
        yield
        return
    with warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:
        try:
            for chore in chores:
                pool.submit(chore)
            yield
        finally:
            pool.shutdown(cancel_futures=True)


def _run_waiting_tasks(unstarted: _Waiting[Answer]) -> None:
    while unstarted:
        _run_next_task(unstarted)


def _run_next_task(unstarted: _Waiting[Answer]) -> None:
    try:
        future, call = unstarted.popleft()
    except IndexError:  # another thread took it
        return
    try:
        if future.set_running_or_notify_cancel():
            future.set_result(call())
    except BaseException as error:
        # An error waits its turn, so that it is the same on any number of cores. Ctrl-C does not.
        future.set_exception(error)
        if not isinstance(error, Exception):
            raise


@lru_cache(maxsize=4)
def _get_pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keep threads, which take longer to start than a pass over a matrix. A fork needs its own."""
    return ThreadPoolExecutor(threads)


class _OneBlasThread(ContextDecorator):
    """Holds BLAS to one thread from when the first of our threads asks until the last is done."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit.enter_context(_find_blas().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.close()


#: BLAS divides a product by its count of threads, and the last digits follow the division. Within
#: this context or decorator, ``@`` gives the same digits on any number of cores.
one_blas_thread = _OneBlasThread()
#: Looking once is enough: NumPy's BLAS is loaded with NumPy.
_find_blas = cache(ThreadpoolController)
