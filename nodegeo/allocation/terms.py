"""The terms of a hazard that go by where the jobs are, and not by a pair's cost alone."""

from typing import NamedTuple

import numpy as np

from nodegeo.arrays import Floats, Ints
from nodegeo.routing.compiled import compiled

#: Jobs passed are counted in thousandths of all jobs.
_PARTS = 1000.0
#: Jobs are ranked in steps of this much in the logarithm of cost, and shared between the two
#: nearest steps. Exact ranks would make flows jump when a scenario moves a cost by a second.
_STEP = 0.05
_LEAST_COST, _MOST_COST = 1e-6, 1e12
#: A destination counts as at most this many times larger or smaller than the typical one.
_SIZE_RANGE = 1000.0
_GREATEST = 1e300


class Terms(NamedTuple):
    """What `race` and `expected` add to the curve's H."""

    jobs_passed: float = 0.0
    own_zone: float = 0.0
    job_size: float = 0.0


def with_terms(
    summed: Floats, costs: Floats, workers: Floats, jobs: Floats, own: Ints, terms: Terms
) -> Floats:
    """Return H with the terms. It may overwrite `summed`, which is infinite where `costs` is.

    Each row has `workers` and each column `jobs`, above 0. `own` is each row's column, or -1.
    """
    if terms.jobs_passed:
        _add_jobs_passed(summed, costs, jobs / jobs.sum(), terms.jobs_passed)
    rows = np.flatnonzero(own >= 0)
    summed[rows, own[rows]] -= terms.own_zone
    if terms.job_size:
        sizes = np.log(jobs) - np.average(np.log(jobs), weights=jobs)
        limit = np.log(_SIZE_RANGE)
        _stretch(summed, workers, np.exp(-terms.job_size * sizes.clip(-limit, limit)))
    return summed


@compiled
def _add_jobs_passed(summed: Floats, costs: Floats, shares: Floats, weight: float) -> None:
    """Add ``weight * ln(1 + 1000 * share passed)``. Jobs at a pair's own cost are half passed."""
    steps = int(np.log(_MOST_COST / _LEAST_COST) / _STEP) + 2
    passed, places = np.empty(steps), np.empty(len(shares))
    for row in range(len(costs)):
        passed[:] = 0.0
        for work in range(len(shares)):
            if costs[row, work] < np.inf:
                cost = min(max(costs[row, work], _LEAST_COST), _MOST_COST)
                places[work] = np.log(cost / _LEAST_COST) / _STEP
                step = int(places[work])
                passed[step] += shares[work] * (step + 1 - places[work])
                passed[step + 1] += shares[work] * (places[work] - step)
        before = 0.0
        for step in range(steps):
            passed[step], before = before + passed[step] / 2, before + passed[step]
        for work in range(len(shares)):
            if costs[row, work] < np.inf:
                step = int(places[work])
                share = passed[step] + (places[work] - step) * (passed[step + 1] - passed[step])
                summed[row, work] += weight * np.log1p(_PARTS * share)


@compiled
def _stretch(summed: Floats, workers: Floats, factors: Floats) -> None:
    """Multiply each column's H, then shift it so that its odds over all workers are as before.

    Size is to change from how far a destination draws, not how strongly. Without the shift, small
    destinations would be the ones left unfilled wherever there are jobs to spare.
    """
    least = np.full(len(factors), np.inf)
    for row in range(len(summed)):
        for work in range(len(factors)):
            least[work] = min(least[work], summed[row, work])
    before, after = np.zeros(len(factors)), np.zeros(len(factors))
    for row in range(len(summed)):
        for work in range(len(factors)):
            if summed[row, work] < np.inf:
                above = summed[row, work] - least[work]
                before[work] += workers[row] * np.exp(-above)
                summed[row, work] = min(above * factors[work], _GREATEST)
                after[work] += workers[row] * np.exp(-summed[row, work])
    for work in range(len(factors)):
        least[work] = least[work] + np.log(after[work] / before[work]) if before[work] else 0.0
    for row in range(len(summed)):
        for work in range(len(factors)):
            summed[row, work] += least[work]
