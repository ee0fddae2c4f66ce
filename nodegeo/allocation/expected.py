"""The race without the noise: its limit as the population grows.

Under a steep hazard the odds span more than a float can hold. So the work goes in rounds. Each
scales the odds by those of the best pair still open, leaves out the zones whose odds are nothing
beside them, and runs until those would begin to count.
"""

import numpy as np

from nodegeo.allocation.dense import Dense
from nodegeo.allocation.fluid import drain
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.reporting import Progress, part_of

#: A round leaves out pairs whose H is this far above the least.
_WINDOW = 120.0
#: It ends while their rates are still this far, in H, below the fastest.
_MARGIN = 45.0


def expected(problem: Problem, progress: Progress) -> Matching:
    """Let every pair take flow at the rate of its odds in the race, until none is open."""
    dense = Dense(problem, part_of(progress, 0, 2))
    summed, workers, jobs = dense.summed_hazard(), dense.workers, dense.jobs
    flows = np.zeros_like(summed)
    if summed.size == 0:
        return dense.matching(flows)
    best, least = summed.argmin(axis=1), summed.min(axis=1)
    while (floor := least[workers > 0].min(initial=np.inf)) < np.inf:
        rows = np.flatnonzero((workers > 0) & (least - floor <= _WINDOW))
        near = (summed[rows] - floor <= _WINDOW).any(axis=0)
        columns = np.flatnonzero(near & (jobs > 0))
        block = np.ix_(rows, columns)
        odds = floor - summed[block]
        odds[odds < -_WINDOW] = -np.inf
        np.exp(odds, out=odds)
        added, some_workers, some_jobs = np.zeros_like(odds), workers[rows], jobs[columns]
        drain(
            odds.ravel(),
            np.arange(len(rows) + 1) * len(columns),
            None,
            added.ravel(),
            some_workers,
            some_jobs,
            dense.all_workers[rows],
            dense.all_jobs[columns],
            max(workers.sum(), jobs.sum()) * np.exp(_MARGIN - _WINDOW),
            0.5,
        )
        del odds
        flows[block] += added
        workers[rows], jobs[columns] = some_workers, some_jobs

        stale = np.flatnonzero((workers > 0) & (jobs[best] == 0) & (least < np.inf))
        still_open = np.where(jobs > 0, summed[stale], np.inf)
        best[stale], least[stale] = still_open.argmin(axis=1), still_open.min(axis=1)
        progress(0.5 + problem.share_matched(workers) / 2)
    dense.clear_dust(flows)
    return dense.matching(flows)
