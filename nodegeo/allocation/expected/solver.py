"""The expected flows of the race, found in rounds.

Under a steep hazard the odds span more than a float can hold. So each round
scales the odds by those of the best pair still open, leaves out the zones whose odds are nothing
beside them, and runs until those would begin to count.
"""

from functools import reduce
from typing import Any

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, concatenate_tables
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress, part_of
from nodegeo._utils.threads import map_row_blocks
from nodegeo.allocation.dense import DenseProblem, find_least_open, integrate_hazard, take_rows
from nodegeo.allocation.expected.ode import Counts, WideRound, integrate_flows
from nodegeo.allocation.problem import Matching, Problem

#: A round leaves out pairs whose H is this far above the least.
_WINDOW = 120.0
#: It ends while their rates are still this far, in H, below the fastest.
_MARGIN = 45.0
#: Or it ends when less than this share of its pairs are open.
_OPEN_SHARE = 0.5
#: A round of at least this many pairs is shared among threads.
_WIDE = 250_000


def solve_expected(problem: Problem, progress: Progress) -> Matching:
    """Let every pair take flow at the rate of its odds in the race, until none is open."""
    dense = DenseProblem(problem, part_of(progress, 0, 2))
    flows = _run_rounds(dense, integrate_hazard(dense), part_of(progress, 1, 2))
    dense.clear_negligible(flows)
    return dense.to_matching(flows, problem.most_flows)


def _run_rounds(dense: DenseProblem, hazard: Floats, progress: Progress) -> Floats:
    workers, jobs, flows = dense.workers, dense.jobs, np.zeros(hazard.shape)
    if hazard.size == 0:
        return flows
    best, least = _find_best_open(hazard, np.arange(len(workers)), jobs)
    while (floor := least[workers > 0].min(initial=np.inf)) < np.inf:
        rows = np.flatnonzero((workers > 0) & (least - floor <= _WINDOW))
        columns = _find_near_columns(hazard, rows, floor, jobs)
        counts = Counts(
            workers[rows], jobs[columns], dense.all_workers[rows], dense.all_jobs[columns]
        )
        slowest = max(workers.sum(), jobs.sum()) * np.exp(_MARGIN - _WINDOW)
        if len(rows) * len(columns) < _WIDE:
            block = np.ix_(rows, columns)
            odds = floor - hazard[block]
            odds[odds < -_WINDOW] = -np.inf
            np.exp(odds, out=odds)
            added, start = np.zeros(odds.size), np.arange(len(rows) + 1) * len(columns)
            integrate_flows(odds.ravel(), start, None, added, counts, slowest, _OPEN_SHARE)
            flows[block] += added.reshape(odds.shape)
        else:
            wide = WideRound(hazard, rows, columns, floor, _WINDOW)
            for _ in wide.integrate_flows(flows, counts, slowest, _OPEN_SHARE):
                workers[rows] = counts.workers
                progress(dense.problem.share_matched(workers))
            del wide
        workers[rows], jobs[columns] = counts.workers, counts.jobs

        stale = np.flatnonzero((workers > 0) & (jobs[best] == 0) & (least < np.inf))
        if len(stale):
            best[stale], least[stale] = _find_best_open(hazard, stale, jobs)
        progress(dense.problem.share_matched(workers))
    return flows


def _find_best_open(hazard: Floats, rows: Ints, jobs: Floats) -> list[Any]:
    """Return, for each of these rows, the column with jobs whose H is the least, and that H."""
    blocks = map_row_blocks(
        lambda block: _search_rows(hazard, rows[block], jobs), len(rows), len(jobs)
    )
    return concatenate_tables(*blocks)


@compiled
def _search_rows(hazard: Floats, rows: Ints, jobs: Floats) -> tuple[Ints, Floats]:
    bests, leasts = np.empty(len(rows), np.int64), np.empty(len(rows))
    for index, row in enumerate(rows):
        bests[index], leasts[index] = find_least_open(hazard[row], jobs)
    return bests, leasts


def _find_near_columns(hazard: Floats, rows: Ints, floor: float, jobs: Floats) -> Ints:
    """Return the columns with jobs that are within the window for any of these rows."""
    columns = np.flatnonzero(jobs)
    if hazard[rows[0], columns].max() - floor <= _WINDOW:  # as is usual, one row shows them all
        return columns
    lows = map_row_blocks(
        lambda block: take_rows(hazard, rows[block]).min(axis=0), len(rows), len(jobs)
    )
    return np.asarray(columns[reduce(np.minimum, lows)[columns] - floor <= _WINDOW])
