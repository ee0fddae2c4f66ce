"""Integrate the flow on every OD pair, which runs at ``workers[o] * jobs[d] * odds[o, d]``.

Within a step each zone's count decays exponentially, and a pair's flow is the product of its two
ends' means. That is accurate to second order, and takes no more than a zone has however long the
step. A step is as long as the fastest zone allows, so time runs ever faster as zones empty.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled, vectorised
from nodegeo._utils.threads import (
    available_threads,
    in_threads,
    map_row_blocks,
    one_blas_thread,
    slices,
)
from nodegeo.allocation.exponents import exp_in_place

#: A count that has fallen to this share of what it was is used up.
USED_UP = 1e-14
_LEAST_COUNT = 1e-150
#: A step may take about this share of a zone that is still full. The error goes by its square.
_STRIDE = 0.04
#: In a `WideRound` it is longer, because a step allows for the fall of its rates.
_WIDE_STRIDE = 0.1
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


@compiled
def integrate_flows(
    odds: Floats,
    start: Ints,
    columns: Ints | None,
    flows: Floats,
    counts: Counts,
    slowest: float,
    open_share: float,
) -> None:
    """Add to `flows`, and lower the workers and jobs of `counts`, in place.

    The pairs of origin ``o`` are ``start[o]`` up to ``start[o + 1]``, and lead to `columns`, or to
    every destination if that is None. It stops early, but never before one step, once no zone's
    rate is above `slowest` or under `open_share` of the pairs are open.
    """
    workers, jobs, all_workers, all_jobs = counts
    _clear_used_up(workers, all_workers)
    _clear_used_up(jobs, all_jobs)
    leaving, filling = np.empty(len(workers)), np.empty(len(jobs))
    for origin in range(len(workers)):
        leaving[origin] = _dot_row(odds, start[origin], start[origin + 1], columns, jobs)
    _sum_by_column(odds, start, columns, workers, filling)
    mean_workers, mean_jobs = np.empty(len(workers)), np.empty(len(jobs))
    pace = _find_pace(leaving, filling, counts)
    while pace > 0:
        span = _STRIDE / pace
        for origin in range(len(workers)):
            mean_workers[origin] = workers[origin] * _average_decay(span * leaving[origin])
        _sum_by_column(odds, start, columns, mean_workers, filling)
        for column in range(len(jobs)):
            mean_jobs[column] = jobs[column] * _average_decay(span * filling[column])
            jobs[column] *= np.exp(-span * filling[column])
        open_jobs = _clear_used_up(jobs, all_jobs)
        for origin in range(len(workers)):
            if workers[origin] > 0:
                first, last, weight = start[origin], start[origin + 1], span * mean_workers[origin]
                matched = _add_row_flows(odds, first, last, columns, mean_jobs, weight, flows)
                workers[origin] -= matched
                leaving[origin] = _dot_row(odds, first, last, columns, jobs)
        open_pairs = open_jobs * _clear_used_up(workers, all_workers)
        pace = _find_pace(leaving, filling, counts)
        if pace <= slowest or open_pairs < open_share * len(workers) * len(jobs):
            break


@compiled
def _clear_used_up(left: Floats, initial: Floats) -> int:
    """Clear the counts that are used up, and return how many are not."""
    count = 0
    for zone in range(len(left)):
        if left[zone] <= max(USED_UP * initial[zone], _LEAST_COUNT):
            left[zone] = 0.0
        count += left[zone] > 0
    return count


@compiled
def _find_pace(leaving: Floats, filling: Floats, counts: Counts) -> float:
    """Return the fastest rate. A zone counts for less as it empties, having less to misplace."""
    workers, jobs, all_workers, all_jobs = counts
    pace = 0.0
    for rates, left, initial in ((leaving, workers, all_workers), (filling, jobs, all_jobs)):
        for zone in range(len(left)):
            if left[zone] > 0 and rates[zone] > pace:
                pace = max(pace, rates[zone] * np.sqrt(np.sqrt(left[zone] / initial[zone])))
    return pace


@compiled
def _average_decay(decay: float) -> float:
    """Return the mean of exp(-x) for x from 0 to `decay`."""
    return float(-np.expm1(-decay) / decay) if decay > 0 else 1.0


@vectorised
def _dot_row(odds: Floats, first: int, last: int, columns: Ints | None, values: Floats) -> float:
    row, total = odds[first:last], 0.0
    for pair in range(len(row)):
        total += row[pair] * values[pair if columns is None else columns[first + pair]]
    return total


@vectorised
def _sum_by_column(
    odds: Floats, start: Ints, columns: Ints | None, weights: Floats, sums: Floats
) -> None:
    sums[:] = 0.0
    for origin in range(len(weights)):
        first, weight = start[origin], weights[origin]
        row = odds[first : start[origin + 1]]
        if weight > 0:
            for pair in range(len(row)):
                sums[pair if columns is None else columns[first + pair]] += weight * row[pair]


@vectorised
def _add_row_flows(
    odds: Floats,
    first: int,
    last: int,
    columns: Ints | None,
    jobs: Floats,
    weight: float,
    flows: Floats,
) -> float:
    row, into, total = odds[first:last], flows[first:last], 0.0
    for pair in range(len(row)):
        flow = weight * row[pair] * jobs[pair if columns is None else columns[first + pair]]
        into[pair] += flow
        total += flow
    return total


class WideRound:
    """The same equation on some rows and columns of H, so many that the time goes in reading them.

    A plain step reads the odds three times and writes every flow. Here it reads them once:

    - A step's flows are the odds times a figure for each row and one for each column. So only those
      figures are kept, and one matrix product at the end adds up all the steps.
    - The pass that ends one step begins the next. It needs that step's length before the rates that
      set it are known, so the length is foreseen from the last two. If that is far out, the step is
      begun again.
    - A row's rate is taken a third of the way into the step, by how it fell in the last. That
      removes the largest part of the error, so steps can be longer.
    - The odds are held to seven digits. All else is in full, so the sums hold as well as ever.
    """

    def __init__(
        self, hazard: Floats, rows: Ints, columns: Ints, floor: float, window: float
    ) -> None:
        """Turn H into odds, which are 0 where it is over `window` above `floor`."""
        self._rows, self._columns = rows, columns.astype(np.uint64)
        # Single precision has no room for the window below 1, so it is centred on 1.
        self._lift = np.exp(window / 2)
        groups = -(-len(rows) // _ABREAST)
        odds = self._odds = np.zeros((groups * _ABREAST, len(columns)), np.float32)

        def fill(block: slice) -> None:
            _fill_odds(odds[block], hazard, rows[block], self._columns, floor, window)

        map_row_blocks(fill, len(rows), len(columns))
        bands = min(_MOST_BANDS, 2 * -(-odds.size // (2 * _PAIRS_PER_BAND)))
        self._edges = np.arange(bands + 1) * groups // bands * _ABREAST

    def integrate_flows(
        self, flows: Floats, counts: Counts, slowest: float, open_share: float
    ) -> Iterator[None]:
        """Lower `counts`, yielding after each step, and at the end add to the whole matrix `flows`.

        It stops once no rate is above `slowest`, or under `open_share` of the pairs are open.
        """
        workers, jobs, all_workers, all_jobs = counts
        _clear_used_up(workers, all_workers)
        _clear_used_up(jobs, all_jobs)
        bands, threads = len(self._edges) - 1, available_threads()
        shares = list(pairwise(np.unique(np.arange(threads + 1) * bands // threads).tolist()))
        sums = np.empty((bands, len(jobs)))
        # By row: its rate, how fast that has been falling, and its mean count over the step.
        leaving, trend, mean_workers = np.zeros((3, len(workers)))
        fixed = self._odds, self._edges, counts, leaving, trend, mean_workers
        by_row, by_column = [], []

        def advance(ended: float, mean_jobs: Floats, begun: float) -> Floats:
            """End a step of one length and begin another. Return how fast each column fills."""
            step = partial(_advance_bands, *fixed, mean_jobs, sums, ended, begun)
            list(in_threads(step, shares, all_at_once=True))
            return np.asarray(sums.sum(axis=0))

        span, filling = 0.0, advance(0.0, jobs, 0.0)
        pace = last_pace = _find_pace(leaving, filling, counts)
        while pace > 0:
            if not _SHORTEST < span * pace / _WIDE_STRIDE < _LONGEST:
                span = _WIDE_STRIDE / pace
                filling = advance(0.0, jobs, span)
            decay = span * filling
            mean_jobs = np.divide(-np.expm1(-decay), decay, np.ones(len(jobs)), where=decay > 0)
            mean_jobs *= jobs
            jobs *= np.exp(-decay)
            open_jobs = _clear_used_up(jobs, all_jobs)
            by_row.append(span * mean_workers)
            by_column.append(mean_jobs)
            foreseen = _WIDE_STRIDE / pace * (last_pace / pace)
            next_filling = advance(span, mean_jobs, foreseen)
            last_pace, pace = pace, _find_pace(leaving, filling, counts)
            span, filling = foreseen, next_filling
            yield
            is_thin = open_jobs * np.count_nonzero(workers) < open_share * len(workers) * len(jobs)
            if pace <= slowest * self._lift or is_thin:
                break
        if by_row:
            self._accumulate_flows(np.array(by_row).T, np.array(by_column), flows)

    def _accumulate_flows(self, by_row: Floats, by_column: Floats, flows: Floats) -> None:
        def accumulate(block: slice) -> None:
            weights = by_row[block] @ by_column
            _add_flows(flows, self._rows[block], self._columns, weights, self._odds[block])

        with one_blas_thread:
            list(in_threads(accumulate, slices(len(by_row), _ROWS_PER_PRODUCT)))


@compiled
def _fill_odds(
    odds: NDArray[np.float32],
    hazard: Floats,
    rows: Ints,
    columns: NDArray[np.uint64],
    floor: float,
    window: float,
) -> None:
    values = np.empty(len(columns))
    for row in range(len(rows)):
        source, into = hazard[rows[row]], odds[row]
        for column in range(len(columns)):
            above = source[columns[column]] - floor
            values[column] = window / 2 - above if above <= window else -np.inf
        exp_in_place(values)
        for column in range(len(columns)):
            into[column] = values[column]


@compiled
def _add_flows(
    flows: Floats,
    rows: Ints,
    columns: NDArray[np.uint64],
    weights: Floats,
    odds: NDArray[np.float32],
) -> None:
    for row in range(len(rows)):
        into = flows[rows[row]]
        for column in range(len(columns)):
            into[columns[column]] += weights[row, column] * odds[row, column]


@vectorised
def _advance_bands(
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
    bands: tuple[int, int],
) -> None:
    """Lower the workers by the step that ended, and sum by column their means over the next."""
    workers, jobs = counts.workers, counts.jobs
    outflows, rates, means = np.empty(_ABREAST), np.empty(_ABREAST), np.zeros(_ABREAST)
    for band in range(bands[0], bands[1]):
        filling = sums[band]
        filling[:] = 0.0
        for top in range(edges[band], edges[band + 1], _ABREAST):
            a, b, c, d = odds[top], odds[top + 1], odds[top + 2], odds[top + 3]
            mean_a = mean_b = mean_c = mean_d = rate_a = rate_b = rate_c = rate_d = 0.0
            for column in range(len(jobs)):
                mean, left = mean_jobs[column], jobs[column]
                mean_a, rate_a = mean_a + a[column] * mean, rate_a + a[column] * left
                mean_b, rate_b = mean_b + b[column] * mean, rate_b + b[column] * left
                mean_c, rate_c = mean_c + c[column] * mean, rate_c + c[column] * left
                mean_d, rate_d = mean_d + d[column] * mean, rate_d + d[column] * left
            outflows[0], outflows[1], outflows[2], outflows[3] = mean_a, mean_b, mean_c, mean_d
            rates[0], rates[1], rates[2], rates[3] = rate_a, rate_b, rate_c, rate_d
            for row in range(top, min(top + _ABREAST, len(workers))):
                left = workers[row] - ended * mean_workers[row] * outflows[row - top]
                is_left = left > max(USED_UP * counts.all_workers[row], _LEAST_COUNT)
                workers[row] = left if is_left else 0.0
                rate = rates[row - top]
                if ended > 0 and rate > 0:
                    trend[row] = max(leaving[row] / rate - 1, 0.0) / ended
                leaving[row], decay = rate, begun * rate
                share = _average_decay(decay / (1 + begun * trend[row] / 3))
                # Never so many that, at the rate as it is now, more would leave than there are.
                mean_workers[row] = workers[row] * (share if share * decay <= 1 else 1 / decay)
                means[row - top] = mean_workers[row]
            mean_a, mean_b, mean_c, mean_d = means[0], means[1], means[2], means[3]
            for column in range(len(jobs)):
                filling[column] += (
                    a[column] * mean_a
                    + b[column] * mean_b
                    + c[column] * mean_c
                    + d[column] * mean_d
                )
