"""The race without the noise: its limit as the population grows.

Under a steep hazard the odds span more than a float can hold. So the work goes in rounds. Each
scales the odds by those of the best pair still open, leaves out the zones whose odds are nothing
beside them, and runs until those would begin to count.
"""

from functools import reduce
from typing import Any

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, appended
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress, part_of
from nodegeo.allocation.blocks import in_blocks, rows_of
from nodegeo.allocation.dense import Dense
from nodegeo.allocation.fluid import drain
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.allocation.summing import least_open, summed_hazard
from nodegeo.allocation.wide import Counts, Wide

#: A round leaves out pairs whose H is this far above the least.
_WINDOW = 120.0
#: It ends while their rates are still this far, in H, below the fastest.
_MARGIN = 45.0
#: Or it ends when less than this share of its pairs are open.
_OPEN_SHARE = 0.5
#: A round of at least this many pairs is shared among threads.
_WIDE = 250_000


def expected(problem: Problem, progress: Progress) -> Matching:
    """Let every pair take flow at the rate of its odds in the race, until none is open."""
    dense = Dense(problem, part_of(progress, 0, 2))
    flows = _flows(dense, summed_hazard(dense), part_of(progress, 1, 2))
    dense.clear_dust(flows)
    return dense.matching(flows, problem.most_flows)


def _flows(dense: Dense, summed: Floats, progress: Progress) -> Floats:
    workers, jobs, flows = dense.workers, dense.jobs, np.zeros(summed.shape)
    if summed.size == 0:
        return flows
    best, least = _best_open(summed, np.arange(len(workers)), jobs)
    while (floor := least[workers > 0].min(initial=np.inf)) < np.inf:
        rows = np.flatnonzero((workers > 0) & (least - floor <= _WINDOW))
        columns = _near_columns(summed, rows, floor, jobs)
        counts = Counts(
            workers[rows], jobs[columns], dense.all_workers[rows], dense.all_jobs[columns]
        )
        slowest = max(workers.sum(), jobs.sum()) * np.exp(_MARGIN - _WINDOW)
        if len(rows) * len(columns) < _WIDE:
            block = np.ix_(rows, columns)
            odds = floor - summed[block]
            odds[odds < -_WINDOW] = -np.inf
            np.exp(odds, out=odds)
            added, start = np.zeros(odds.size), np.arange(len(rows) + 1) * len(columns)
            drain(odds.ravel(), start, None, added, *counts, slowest, _OPEN_SHARE)
            flows[block] += added.reshape(odds.shape)
        else:
            wide = Wide(summed, rows, columns, floor, _WINDOW)
            for _ in wide.drain(flows, counts, slowest, _OPEN_SHARE):
                workers[rows] = counts.workers
                progress(dense.problem.share_matched(workers))
            del wide
        workers[rows], jobs[columns] = counts.workers, counts.jobs

        stale = np.flatnonzero((workers > 0) & (jobs[best] == 0) & (least < np.inf))
        if len(stale):
            best[stale], least[stale] = _best_open(summed, stale, jobs)
        progress(dense.problem.share_matched(workers))
    return flows


def _best_open(summed: Floats, rows: Ints, jobs: Floats) -> list[Any]:
    """Return, for each of these rows, the column with jobs whose H is the least, and that H."""
    found = in_blocks(lambda own: _search_rows(summed, rows[own], jobs), len(rows), len(jobs))
    return appended(*found)


@compiled
def _search_rows(summed: Floats, rows: Ints, jobs: Floats) -> tuple[Ints, Floats]:
    bests, leasts = np.empty(len(rows), np.int64), np.empty(len(rows))
    for place, row in enumerate(rows):
        bests[place], leasts[place] = least_open(summed[row], jobs)
    return bests, leasts


def _near_columns(summed: Floats, rows: Ints, floor: float, jobs: Floats) -> Ints:
    """Return the columns with jobs that are within the window for any of these rows."""
    columns = np.flatnonzero(jobs)
    if summed[rows[0], columns].max() - floor <= _WINDOW:  # as is usual, one row shows them all
        return columns
    each = in_blocks(lambda own: rows_of(summed, rows[own]).min(axis=0), len(rows), len(jobs))
    return np.asarray(columns[reduce(np.minimum, each)[columns] - floor <= _WINDOW])
