"""The cell-transmission form, CTM-NODE: in each step all move, and then some accept a job.

Unmatched workers move from cell to cell, each with their origin.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from nodegeo._utils.arrays import Floats, Mask
from nodegeo._utils.compiled import vectorised
from nodegeo._utils.progress import Progress, part_of
from nodegeo._utils.threads import in_threads, one_blas_thread
from nodegeo.allocation.dense import DenseProblem
from nodegeo.allocation.expected.ode import USED_UP
from nodegeo.allocation.problem import Kernel, Matching, Problem

_ROWS_PER_PRODUCT = 256


@one_blas_thread
def solve_cells(problem: Problem, progress: Progress) -> Matching:
    """Step until no admitted pair has both a worker and a job left, or until the step limit."""
    dense = DenseProblem(problem, part_of(progress, 0, 2))
    kernel = problem.cells.kernel
    walk: Walk = JobwardWalk(dense) if kernel is None else KernelWalk(dense, kernel)
    workers, jobs, admitted = dense.workers, dense.jobs, dense.admitted
    flows, by_step = np.zeros(admitted.shape), []
    chances = _iterate_acceptance(dense)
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
        workers[:] = walk.count_left()
        jobs[jobs <= USED_UP * dense.all_jobs] = 0.0
        workers[workers <= USED_UP * dense.all_workers] = 0.0
        by_step.append(np.bincount(dense.group, accepted.sum(axis=1), len(problem.groups)))
        progress(0.5 + problem.share_matched(workers) / 2)
    dense.clear_negligible(flows)
    matched = np.cumsum(np.reshape(by_step, (-1, len(problem.groups))), axis=0, dtype=float).T
    return dense.to_matching(flows, problem.most_flows)._replace(by_step=matched)


def _iterate_acceptance(dense: DenseProblem) -> Iterator[Floats]:
    """Yield, step by step, the chance that a worker of each row accepts at each destination."""
    settings, groups = dense.problem.cells, dense.problem.groups
    times = np.arange(settings.max_steps + 1, dtype=np.float64) * settings.time_step
    with np.errstate(over="ignore", invalid="ignore"):
        per_step = np.diff([group.hazard.curve.integrate(times) for group in groups])
    for step, rises in enumerate(np.nan_to_num(per_step, nan=np.inf).clip(0).T, 1):
        # The groups differ only in their curves.
        hazard = groups[0].hazard.apply_multipliers(
            rises[dense.group, None], dense.origin[:, None], dense.destinations
        )
        chances = -np.expm1(-hazard)
        if settings.acceptance is not None:
            given = settings.acceptance(step)[dense.destinations]
            chances = np.where(np.isnan(given), chances, given)
        yield chances


class Walk(Protocol):
    """Where the unmatched workers of each row of a `DenseProblem` are."""

    def move(self, step: int) -> Floats:
        """Move everyone, and return who is at each destination, to be lowered in place."""

    def count_left(self) -> Floats:
        """Return how many of each row are on their way."""


class KernelWalk:
    """Moves by the user's kernel."""

    def __init__(self, dense: DenseProblem, kernel: Kernel) -> None:
        self._kernel = kernel
        # The destinations with jobs come first, so that they can be handed out as a view.
        others = np.setdiff1d(np.arange(kernel.size), dense.destinations)
        self._order, self._width = np.append(dense.destinations, others), len(dense.destinations)
        self._present = np.zeros((len(dense.workers), kernel.size))
        start = np.argsort(self._order)[kernel.origin_cell[dense.origin]]
        self._present[np.arange(len(start)), start] = dense.workers

    def move(self, step: int) -> Floats:
        self._present = self._present @ self._kernel.at_step(step)[self._order][:, self._order]
        return self._present[:, : self._width]

    def count_left(self) -> Floats:
        return np.asarray(self._present.sum(axis=1))


class JobwardWalk:
    """The default: hop to a destination with odds ``jobs left * exp(-cost / time_step)``.

    A worker who lands where they may not work, or from where no job is in reach, starts again
    from their origin. A hop from there is only ever to a destination that is admitted.
    """

    def __init__(self, dense: DenseProblem) -> None:
        self._dense, self._time_step = dense, dense.problem.cells.time_step
        self._from_origin = dense.problem.perceived_costs(
            dense.costs, dense.origins, dense.destinations
        )
        self._onward = _estimate_onward_costs(dense.costs)
        self._at_origin, self._present = dense.workers.copy(), np.zeros(dense.admitted.shape)

    def move(self, step: int) -> Floats:
        jobs, present = self._dense.jobs, self._present
        held, is_open = np.flatnonzero(present.any(axis=0)), jobs > 0
        onward = self._find_hop_chances(self._onward[held], is_open)
        leaving = present[:, held]
        lost = ~(self._dense.admitted[:, held] & onward.any(axis=1))
        self._at_origin += leaving.sum(axis=1, where=lost)
        leaving[lost] = 0.0
        arriving = _multiply(leaving, onward)
        if self._at_origin.any():
            first = self._find_hop_chances(self._from_origin, is_open)[self._dense.origin_index]
            arriving += self._at_origin[:, None] * first
            self._at_origin[first.any(axis=1)] = 0.0
        present[:] = 0.0
        present[:, is_open] = arriving
        return present

    def count_left(self) -> Floats:
        return np.asarray(self._present.sum(axis=1) + self._at_origin)

    def _find_hop_chances(self, costs: Floats, is_open: Mask) -> Floats:
        """Return the chance of a hop to each open destination; all 0 where none is in reach."""
        costs = costs[:, is_open]
        least = costs.min(axis=1, keepdims=True, initial=np.inf)
        with np.errstate(over="ignore"):
            odds = np.exp((np.where(least < np.inf, least, 0.0) - costs) / self._time_step)
        odds *= self._dense.jobs[is_open]
        total = odds.sum(axis=1, keepdims=True)
        return np.asarray(odds / np.where(total > 0, total, 1.0))


def _multiply(left: Floats, right: Floats) -> Floats:
    """Multiply matrices in blocks of a fixed size, for the same digits on any number of cores."""
    blocks = np.split(left, range(_ROWS_PER_PRODUCT, len(left), _ROWS_PER_PRODUCT))
    return np.concatenate(list(in_threads(lambda block: block @ right, blocks)))


@vectorised
def _estimate_onward_costs(costs: Floats) -> Floats:
    """Estimate the costs between destinations: the least sum of one origin's costs to both."""
    onward = np.full((costs.shape[1], costs.shape[1]), np.inf)
    for destination in range(len(onward)):
        row = onward[destination]
        for origin in range(len(costs)):
            back, out = costs[origin, destination], costs[origin]
            for other in range(len(row)):
                row[other] = back + out[other] if back + out[other] < row[other] else row[other]
    return onward
