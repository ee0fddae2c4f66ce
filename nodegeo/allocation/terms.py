"""The terms of a hazard that go by where the jobs are, and not by a pair's cost alone."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, ratio
from nodegeo._utils.compiled import compiled
from nodegeo.allocation.blocks import in_blocks
from nodegeo.allocation.exponents import exp_in_place, log_in_place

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
    summed = np.ascontiguousarray(summed)
    add_row_terms(summed, costs, jobs, own, terms)
    stretch_by_size(summed, workers, jobs, terms)
    return summed


def add_row_terms(summed: Floats, costs: Floats, jobs: Floats, own: Ints, terms: Terms) -> None:
    """Add the terms for which a row needs no other row."""
    if terms.jobs_passed:
        _add_jobs_passed(summed, np.ascontiguousarray(costs), jobs / jobs.sum(), terms.jobs_passed)
    rows = np.flatnonzero(own >= 0)
    summed[rows, own[rows]] -= terms.own_zone


def stretch_by_size(summed: Floats, workers: Floats, jobs: Floats, terms: Terms) -> None:
    """Multiply each column's H, then shift it so that its odds over all workers are as before.

    Size is to change from how far a destination draws, not how strongly. Without the shift, small
    destinations would be the ones left unfilled wherever there are jobs to spare.
    """
    if not (terms.job_size and summed.size):
        return
    sizes = np.log(jobs) - np.average(np.log(jobs), weights=jobs)
    limit = np.log(_SIZE_RANGE)
    factors = np.exp(-terms.job_size * sizes.clip(-limit, limit))
    least = reduce(np.minimum, in_blocks(lambda rows: summed[rows].min(axis=0), *summed.shape))
    least[least == np.inf] = 0.0
    before, after = reduce(
        np.add,
        in_blocks(
            lambda rows: _stretch(summed[rows], workers[rows], least, factors), *summed.shape
        ),
    )
    shift = least + np.log(ratio(after, before, 1.0))
    in_blocks(lambda rows: np.add(summed[rows], shift, out=summed[rows]), *summed.shape)


@compiled
def _add_jobs_passed(summed: Floats, costs: Floats, shares: Floats, weight: float) -> None:
    """Add ``weight * ln(1 + 1000 * share passed)``. Jobs at a pair's own cost are half passed."""
    steps = int(np.log(_MOST_COST / _LEAST_COST) / _STEP) + 2
    passed, places = np.empty(steps), np.empty(len(shares))
    # Unsigned, which spares the check for an index from the end.
    below, one = np.empty(len(shares), np.uint32), np.uint32(1)
    for row in range(len(costs)):
        own_costs, own_summed = costs[row], summed[row]
        for work in range(len(shares)):
            places[work] = min(max(own_costs[work], _LEAST_COST), _MOST_COST) / _LEAST_COST
        log_in_place(places)
        for work in range(len(shares)):
            step = np.int32(places[work] / _STEP)
            below[work], places[work] = step, places[work] / _STEP - step
        passed[:] = 0.0
        for work in range(len(shares)):
            if own_costs[work] < np.inf:
                at, share, beyond = below[work], shares[work], places[work]
                passed[at] += share * (1 - beyond)
                passed[at + one] += share * beyond
        before = 0.0
        for each in range(steps):
            passed[each], before = before + passed[each] / 2, before + passed[each]
        for work in range(len(shares)):
            low, high = passed[below[work]], passed[below[work] + one]
            places[work] = 1 + _PARTS * (low + places[work] * (high - low))
        log_in_place(places)
        for work in range(len(shares)):
            own_summed[work] += weight * places[work]


@compiled
def _stretch(summed: Floats, workers: Floats, least: Floats, factors: Floats) -> Floats:
    """Multiply what H is above `least`. Return the columns' odds before and after, as two rows."""
    sums, odds = np.zeros((2, len(factors))), np.empty(len(factors))
    for row in range(len(summed)):
        own, weight = summed[row], workers[row]
        for work in range(len(factors)):
            above = own[work] - least[work]
            odds[work] = -above
            own[work] = min(above * factors[work], _GREATEST) if above < np.inf else np.inf
        for total in sums:
            exp_in_place(odds)
            for work in range(len(factors)):
                total[work] += weight * odds[work]
                odds[work] = -own[work]
    return sums
