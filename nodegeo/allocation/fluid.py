"""Let flow run on every pair at once, at the rate ``workers[o] * jobs[d] * odds[o, d]``.

Within a step each zone's count decays exponentially, and a pair's flow is the product of its two
ends' means. That is accurate to second order, and takes no more than a zone has however long the
step. A step is as long as the fastest zone allows, so time runs ever faster as zones empty.
"""

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled, vectorised

#: A count that has fallen to this share of what it was is used up.
USED_UP = 1e-14
LEAST_COUNT = 1e-150
#: A step may take about this share of a zone that is still full. The error goes by its square.
_STRIDE = 0.04


@compiled
def drain(
    odds: Floats,
    start: Ints,
    columns: Ints | None,
    flows: Floats,
    workers: Floats,
    jobs: Floats,
    all_workers: Floats,
    all_jobs: Floats,
    slowest: float,
    open_share: float,
) -> None:
    """Add to `flows`, and lower `workers` and `jobs`, in place.

    The pairs of origin ``o`` are ``start[o]`` up to ``start[o + 1]``, and lead to `columns`, or to
    every destination if that is None. It stops early, but never before one step, once no zone's
    rate is above `slowest` or under `open_share` of the pairs are open.
    """
    close(workers, all_workers)
    close(jobs, all_jobs)
    leaving, filling = np.empty(len(workers)), np.empty(len(jobs))
    for home in range(len(workers)):
        leaving[home] = _dot(odds, start[home], start[home + 1], columns, jobs)
    _spread(odds, start, columns, workers, filling)
    mean_workers, mean_jobs = np.empty(len(workers)), np.empty(len(jobs))
    pace = max(fastest(leaving, workers, all_workers), fastest(filling, jobs, all_jobs))
    while pace > 0:
        span = _STRIDE / pace
        for home in range(len(workers)):
            mean_workers[home] = workers[home] * mean_left(span * leaving[home])
        _spread(odds, start, columns, mean_workers, filling)
        for work in range(len(jobs)):
            mean_jobs[work] = jobs[work] * mean_left(span * filling[work])
            jobs[work] *= np.exp(-span * filling[work])
        open_jobs = close(jobs, all_jobs)
        for home in range(len(workers)):
            if workers[home] > 0:
                first, last, weight = start[home], start[home + 1], span * mean_workers[home]
                workers[home] -= _pour(odds, first, last, columns, mean_jobs, weight, flows)
                leaving[home] = _dot(odds, first, last, columns, jobs)
        open_pairs = open_jobs * close(workers, all_workers)
        pace = max(fastest(leaving, workers, all_workers), fastest(filling, jobs, all_jobs))
        if pace <= slowest or open_pairs < open_share * len(workers) * len(jobs):
            break


@compiled
def close(left: Floats, whole: Floats) -> int:
    """Clear the counts that are used up, and return how many are not."""
    count = 0
    for zone in range(len(left)):
        if left[zone] <= max(USED_UP * whole[zone], LEAST_COUNT):
            left[zone] = 0.0
        count += left[zone] > 0
    return count


@compiled
def fastest(rates: Floats, left: Floats, whole: Floats) -> float:
    """Return the fastest rate. A zone counts for less as it empties, having less to misplace."""
    pace = 0.0
    for zone in range(len(left)):
        if left[zone] > 0 and rates[zone] > pace:
            pace = max(pace, rates[zone] * np.sqrt(np.sqrt(left[zone] / whole[zone])))
    return pace


@compiled
def mean_left(decay: float) -> float:
    """Return the mean of exp(-x) for x from 0 to `decay`."""
    return float(-np.expm1(-decay) / decay) if decay > 0 else 1.0


@vectorised
def _dot(odds: Floats, first: int, last: int, columns: Ints | None, values: Floats) -> float:
    row, total = odds[first:last], 0.0
    for pair in range(len(row)):
        total += row[pair] * values[pair if columns is None else columns[first + pair]]
    return total


@vectorised
def _spread(odds: Floats, start: Ints, columns: Ints | None, weights: Floats, sums: Floats) -> None:
    sums[:] = 0.0
    for home in range(len(weights)):
        first, weight = start[home], weights[home]
        row = odds[first : start[home + 1]]
        for pair in range(len(row) if weight > 0 else 0):
            sums[pair if columns is None else columns[first + pair]] += weight * row[pair]


@vectorised
def _pour(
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
