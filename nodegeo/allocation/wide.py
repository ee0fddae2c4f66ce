"""The steps of `fluid`, for a matrix so large that the time goes in reading it.

A step there reads the odds three times and writes every flow. Here it reads them once:

- A step's flows are the odds times a figure for each row and one for each column. So only those
  figures are kept, and one matrix product at the end adds up all the steps.
- The pass that ends one step begins the next. It needs that step's length before the rates that
  set it are known, so the length is foreseen from the last two. If that is far out, the step is
  begun again.
- A row's rate is taken a third of the way into the step, by how it fell in the last. That removes
  the largest part of the error, so steps can be longer.
- The odds are held to seven digits. All else is in full, so the sums hold as well as ever.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled, vectorised
from nodegeo._utils.threads import available_threads
from nodegeo.allocation.blocks import in_blocks, on_threads, row_blocks
from nodegeo.allocation.exponents import exp_in_place
from nodegeo.allocation.fluid import LEAST_COUNT, USED_UP, close, fastest, mean_left
from nodegeo.allocation.products import one_blas_thread

#: As in `fluid`. It is longer here because a step allows for the fall of its rates.
_STRIDE = 0.1
#: A step may be between these shares of the length that the rates allow.
_SHORTEST, _LONGEST = 0.6, 1.1
#: The rows are cut into bands, each with its own sums by column, whatever the number of threads.
_MOST_BANDS, _PAIRS_PER_BAND = 128, 2**19
#: Rows are taken this many at a time, to share the reading of what goes by column.
_ABREAST = 4
_ROWS_PER_PRODUCT = 256


class Counts(NamedTuple):
    """What some zones have left, and what they had at first."""

    workers: Floats
    jobs: Floats
    all_workers: Floats
    all_jobs: Floats


class Wide:
    """Some rows and columns of H as odds, which are 0 where H is over `window` above `floor`."""

    def __init__(
        self, summed: Floats, rows: Ints, columns: Ints, floor: float, window: float
    ) -> None:
        self._rows, self._columns = rows, columns.astype(np.uint64)
        # Single precision has no room for the window below 1, so it is centred on 1.
        self._lift = np.exp(window / 2)
        groups = -(-len(rows) // _ABREAST)
        odds = self._odds = np.zeros((groups * _ABREAST, len(columns)), np.float32)
        in_blocks(
            lambda own: _fill(odds[own], summed, rows[own], self._columns, floor, window),
            len(rows),
            len(columns),
        )
        bands = min(_MOST_BANDS, 2 * -(-odds.size // (2 * _PAIRS_PER_BAND)))
        self._edges = np.arange(bands + 1) * groups // bands * _ABREAST

    def drain(
        self, flows: Floats, counts: Counts, slowest: float, open_share: float
    ) -> Iterator[None]:
        """Do what `fluid.drain` does, adding to the whole matrix `flows`. Yield after each step."""
        workers, jobs, all_workers, all_jobs = counts
        close(workers, all_workers)
        close(jobs, all_jobs)
        bands, threads = len(self._edges) - 1, available_threads()
        shares = list(pairwise(np.unique(np.arange(threads + 1) * bands // threads).tolist()))
        sums = np.empty((bands, len(jobs)))
        # By row: its rate, how fast that has been falling, and its mean count over the step.
        leaving, trend, mean_workers = np.zeros((3, len(workers)))
        fixed = self._odds, self._edges, counts, leaving, trend, mean_workers
        by_row, by_column = [], []

        def turn(ended: float, mean_jobs: Floats, begun: float) -> Floats:
            """End a step of one length and begin another. Return how fast each column fills."""
            on_threads(lambda own: _turn(*fixed, mean_jobs, sums, ended, begun, *own), shares)
            return np.asarray(sums.sum(axis=0))

        def pace_of(filling: Floats) -> float:
            return max(fastest(leaving, workers, all_workers), fastest(filling, jobs, all_jobs))

        pace = last_pace = pace_of(filling := turn(0.0, jobs, 0.0))
        span = 0.0
        while pace > 0:
            if not _SHORTEST < span * pace / _STRIDE < _LONGEST:
                span = _STRIDE / pace
                filling = turn(0.0, jobs, span)
            decay = span * filling
            mean_jobs = np.divide(-np.expm1(-decay), decay, np.ones(len(jobs)), where=decay > 0)
            mean_jobs *= jobs
            jobs *= np.exp(-decay)
            open_jobs = close(jobs, all_jobs)
            by_row.append(span * mean_workers)
            by_column.append(mean_jobs)
            foreseen = _STRIDE / pace * (last_pace / pace)
            next_filling = turn(span, mean_jobs, foreseen)
            last_pace, pace = pace, pace_of(filling)
            span, filling = foreseen, next_filling
            yield
            is_thin = open_jobs * np.count_nonzero(workers) < open_share * len(workers) * len(jobs)
            if pace <= slowest * self._lift or is_thin:
                break
        if by_row:
            self._pour(np.array(by_row).T, np.array(by_column), flows)

    def _pour(self, by_row: Floats, by_column: Floats, flows: Floats) -> None:
        def pour(own: slice) -> None:
            _add(flows, self._rows[own], self._columns, by_row[own] @ by_column, self._odds[own])

        with one_blas_thread:
            on_threads(pour, row_blocks(len(by_row), 1, _ROWS_PER_PRODUCT))


@compiled
def _fill(
    odds: NDArray[np.float32],
    summed: Floats,
    rows: Ints,
    columns: NDArray[np.uint64],
    floor: float,
    window: float,
) -> None:
    values = np.empty(len(columns))
    for row in range(len(rows)):
        own, into = summed[rows[row]], odds[row]
        for work in range(len(columns)):
            above = own[columns[work]] - floor
            values[work] = window / 2 - above if above <= window else -np.inf
        exp_in_place(values)
        for work in range(len(columns)):
            into[work] = values[work]


@compiled
def _add(
    flows: Floats,
    rows: Ints,
    columns: NDArray[np.uint64],
    weights: Floats,
    odds: NDArray[np.float32],
) -> None:
    for row in range(len(rows)):
        into = flows[rows[row]]
        for work in range(len(columns)):
            into[columns[work]] += weights[row, work] * odds[row, work]


@vectorised
def _turn(
    odds: NDArray[np.float32],
    edges: Ints,
    counts: Counts,
    leaving: Floats,
    trend: Floats,
    mean_workers: Floats,
    mean_jobs: Floats,
    sums: Floats,
    ended: float,
    begun: float,
    first_band: int,
    last_band: int,
) -> None:
    """Lower the workers by the step that ended, and sum by column their means over the next."""
    workers, jobs = counts.workers, counts.jobs
    poured, rates, means = np.empty(_ABREAST), np.empty(_ABREAST), np.zeros(_ABREAST)
    for band in range(first_band, last_band):
        filling = sums[band]
        filling[:] = 0.0
        for top in range(edges[band], edges[band + 1], _ABREAST):
            a, b, c, d = odds[top], odds[top + 1], odds[top + 2], odds[top + 3]
            mean_a = mean_b = mean_c = mean_d = rate_a = rate_b = rate_c = rate_d = 0.0
            for work in range(len(jobs)):
                mean, left = mean_jobs[work], jobs[work]
                mean_a, rate_a = mean_a + a[work] * mean, rate_a + a[work] * left
                mean_b, rate_b = mean_b + b[work] * mean, rate_b + b[work] * left
                mean_c, rate_c = mean_c + c[work] * mean, rate_c + c[work] * left
                mean_d, rate_d = mean_d + d[work] * mean, rate_d + d[work] * left
            poured[0], poured[1], poured[2], poured[3] = mean_a, mean_b, mean_c, mean_d
            rates[0], rates[1], rates[2], rates[3] = rate_a, rate_b, rate_c, rate_d
            for home in range(top, min(top + _ABREAST, len(workers))):
                left = workers[home] - ended * mean_workers[home] * poured[home - top]
                workers[home] = (
                    left if left > max(USED_UP * counts.all_workers[home], LEAST_COUNT) else 0.0
                )
                rate = rates[home - top]
                if ended > 0 and rate > 0:
                    trend[home] = max(leaving[home] / rate - 1, 0.0) / ended
                leaving[home], decay = rate, begun * rate
                share = mean_left(decay / (1 + begun * trend[home] / 3))
                # Never so many that, at the rate as it is now, more would leave than there are.
                mean_workers[home] = workers[home] * (share if share * decay <= 1 else 1 / decay)
                means[home - top] = mean_workers[home]
            mean_a, mean_b, mean_c, mean_d = means[0], means[1], means[2], means[3]
            for work in range(len(jobs)):
                filling[work] += (
                    a[work] * mean_a + b[work] * mean_b + c[work] * mean_c + d[work] * mean_d
                )
