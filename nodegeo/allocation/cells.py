"""The cell-transmission form, CTM-NODE: in each step all move, and then some accept a job."""

from collections.abc import Iterator

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Progress, part_of
from nodegeo.allocation.dense import Dense
from nodegeo.allocation.fluid import USED_UP
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.allocation.products import steady_products
from nodegeo.allocation.walks import JobwardWalk, KernelWalk, Walk


def cells(problem: Problem, progress: Progress) -> Matching:
    """Step until no admitted pair has both a worker and a job left, or until the step limit."""
    dense = Dense(problem, part_of(progress, 0, 2))
    if problem.cells.kernel is not None:
        return _run(dense, KernelWalk(dense, problem.cells.kernel), progress)
    with steady_products() as product:
        return _run(dense, JobwardWalk(dense, product), progress)


def _run(dense: Dense, walk: Walk, progress: Progress) -> Matching:
    problem, workers, jobs = dense.problem, dense.workers, dense.jobs
    admitted = dense.admitted
    flows, by_step = np.zeros(admitted.shape), []
    chances = _acceptance(dense)
    for step in range(1, problem.cells.max_steps + 1):
        if not admitted[workers > 0][:, jobs > 0].any():
            break
        present = walk.move(step)
        accepted = present * next(chances) * admitted
        wanted = accepted.sum(axis=0)
        filled = wanted > jobs
        accepted[:, filled] *= jobs[filled] / wanted[filled]
        # They leave the cell that they came to, not the one that they came from.
        present -= accepted
        flows += accepted
        jobs -= wanted
        workers[:] = walk.left()
        jobs[jobs <= USED_UP * dense.all_jobs] = 0.0
        workers[workers <= USED_UP * dense.all_workers] = 0.0
        by_step.append(np.bincount(dense.group, accepted.sum(axis=1), len(problem.groups)))
        progress(0.5 + problem.share_matched(workers) / 2)
    dense.clear_dust(flows)
    matched = np.cumsum(np.reshape(by_step, (-1, len(problem.groups))), axis=0, dtype=float).T
    return dense.matching(flows, problem.most_flows)._replace(by_step=matched)


def _acceptance(dense: Dense) -> Iterator[Floats]:
    """Yield, step by step, the chance that a worker of each row accepts at each destination."""
    settings, groups = dense.problem.cells, dense.problem.groups
    times = np.arange(settings.max_steps + 1, dtype=np.float64) * settings.time_step
    with np.errstate(over="ignore", invalid="ignore"):
        per_step = np.diff([group.hazard.curve.summed(times) for group in groups])
    for step, rises in enumerate(np.nan_to_num(per_step, nan=np.inf).clip(0).T, 1):
        # The groups differ only in their curves.
        summed = groups[0].hazard.by_place(
            rises[dense.group, None], dense.origin[:, None], dense.destinations
        )
        chances = -np.expm1(-summed)
        if settings.acceptance is not None:
            given = settings.acceptance(step)[dense.destinations]
            chances = np.where(np.isnan(given), chances, given)
        yield chances
