"""Each origin's table of its odds, from which the race draws a destination.

A table is scaled by its own least H, so that no hazard is steep enough to make all its odds
underflow.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.compiled import compiled
from nodegeo.allocation.exponents import exp_in_place
from nodegeo.allocation.summing import least_open

PLACES_PER_PART = 8
#: A row whose finite H spans less than this never needs another scale.
_MILD = 60.0


class Odds(NamedTuple):
    """For each origin: H, and a table of running sums of its odds, up to `total`."""

    #: Where a row `is_mild`, its H has given way to the odds for one job.
    summed: Floats
    is_mild: Mask
    tables: Floats
    total: Floats
    #: The column whose H scales the table, and that H. It is infinite once nothing is open.
    best: Ints
    least: Floats
    #: For each of some equal parts of the total, where in the table to start looking.
    guides: NDArray[np.uint32]

    @classmethod
    def of(cls, summed: Floats) -> "Odds":
        """Make room for the tables, which `build` fills. They take over `summed`."""
        rows, columns = summed.shape
        guides = np.empty((rows, columns // PLACES_PER_PART + 1), np.uint32)
        best, is_mild = np.empty(rows, np.int64), np.zeros(rows, bool)
        tables = np.empty(summed.shape)
        return cls(summed, is_mild, tables, np.empty(rows), best, np.empty(rows), guides)


@compiled
def build(odds: Odds, first: int, last: int, jobs: Floats) -> None:
    """Fill these origins' tables for the first time."""
    for home in range(first, last):
        summed, steep = odds.summed[home], 0
        best, least = least_open(summed, jobs)
        odds.best[home], odds.least[home] = best, least
        for work in range(len(jobs)):
            steep += (summed[work] - least >= _MILD) & (summed[work] < np.inf)
        if not steep:
            odds.is_mild[home] = True
            _for_one_job(summed, least, jobs, summed)
        rebuild(odds, home, jobs)


@compiled
def rebuild(odds: Odds, home: int, jobs: Floats) -> None:
    """Fill an origin's table and its guide by the jobs that are left."""
    table, each = odds.tables[home], odds.summed[home]
    if not odds.is_mild[home]:
        if odds.best[home] >= 0 and jobs[odds.best[home]] == 0:
            odds.best[home], odds.least[home] = least_open(each, jobs)
        _for_one_job(each, odds.least[home], jobs, table)
        each = table
    total = odds.total[home] = _running_sums(each, jobs, table)
    if total == 0:
        odds.least[home] = np.inf
    _fill_guide(odds.guides[home], table, total)


@compiled
def _for_one_job(summed: Floats, least: float, jobs: Floats, odds: Floats) -> None:
    for work in range(len(jobs)):
        is_open = (jobs[work] > 0) & (summed[work] < np.inf)
        odds[work] = least - summed[work] if is_open else -np.inf
    exp_in_place(odds)


@compiled
def _running_sums(each: Floats, jobs: Floats, table: Floats) -> float:
    """Take four at a time, so that few sums wait for the last. Odds of 0 still add just nothing."""
    total = 0.0
    for four in range(len(jobs) // 4):
        at = 4 * four
        a = each[at] * jobs[at]
        b = each[at + 1] * jobs[at + 1] + a
        c = each[at + 2] * jobs[at + 2] + b
        d = each[at + 3] * jobs[at + 3] + c
        table[at], table[at + 1], table[at + 2] = total + a, total + b, total + c
        table[at + 3] = total = total + d
    for at in range(len(jobs) // 4 * 4, len(jobs)):
        table[at] = total = total + each[at] * jobs[at]
    return total


@compiled
def _fill_guide(guide: NDArray[np.uint32], table: Floats, total: float) -> None:
    """A part starts after the last column, of every fourth, that lies in an earlier part."""
    parts, start = len(guide), np.uint32(0)
    guide[:] = 0
    for four in range((len(table) - 1) // 4):
        part = part_of_guide(table[4 * four + 3], total, parts) + 1
        if part < parts:
            guide[np.uint32(part)] = 4 * four + 4
    for each in range(parts):
        start = max(start, guide[each])
        guide[each] = start


@compiled
def part_of_guide(mark: float, total: float, parts: int) -> np.uint32:
    """Return the part that a running sum is in."""
    place = mark * np.divide(parts - 1, max(total, 1e-290))
    return np.uint32(place if place < parts - 1 else parts - 1)
