"""Why workers and jobs were left over."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.allocation.problem import Matching, Problem

NO_JOBS_LEFT = "no jobs left"
NO_WORKERS_LEFT = "no workers left"
UNREACHABLE = "unreachable"
PAST_MAX_COST = "past max_cost"
BARRED = "barred"
STEP_LIMIT = "step limit"
TOO_FAR = "too far from a street"

Reasons = NDArray[np.object_]

_MOST_PAIRS_AT_ONCE = 10_000_000
_FEW = 0.1


def explain(problem: Problem, matching: Matching) -> tuple[Reasons, Reasons]:
    """Return a reason for each origin and each destination; empty where nothing is left."""
    mirrored = replace(
        problem.as_one_group(problem.jobs),
        jobs=problem.workers,
        costs=problem.costs.transposed(),
        barred=problem.barred[:, ::-1],
    )
    workers_left = matching.workers_left.sum(axis=0)
    return (
        _explain_workers(problem, workers_left, matching.jobs_left, NO_JOBS_LEFT),
        _explain_workers(mirrored, matching.jobs_left, workers_left, NO_WORKERS_LEFT),
    )


def _explain_workers(
    problem: Problem, workers_left: Floats, jobs_left: Floats, none_left: str
) -> Reasons:
    """Name what stands between each origin and the jobs left."""
    reasons = np.full(len(workers_left), "", dtype=object)
    origins = np.flatnonzero(workers_left)
    if not problem.jobs.any():
        reasons[origins] = none_left
        return reasons
    # Only `cells` can leave an admitted pair open.
    reasons[origins] = _obstacles(problem, origins, np.flatnonzero(jobs_left), STEP_LIMIT)
    # With no job left, or a few on an island, the shortage is the cause for all who had a chance.
    if jobs_left.sum() < _FEW * workers_left.sum():
        origins = np.flatnonzero(reasons == UNREACHABLE)
        reasons[origins] = _obstacles(problem, origins, np.flatnonzero(problem.jobs), none_left)
    return reasons


def _obstacles(problem: Problem, origins: Ints, destinations: Ints, otherwise: str) -> Reasons:
    """Name what keeps each origin from all of these destinations, or `otherwise` if nothing."""
    if len(origins) == 0 or len(destinations) == 0:
        return np.full(len(origins), UNREACHABLE, dtype=object)
    nearest = problem.costs.nearest(origins, destinations)
    reachable = np.isfinite(nearest)
    with_bars = np.flatnonzero(reachable & np.isin(origins, problem.barred[:, 0]))
    step = max(1, _MOST_PAIRS_AT_ONCE // len(destinations))
    for first in range(0, len(with_bars), step):
        rows = with_bars[first : first + step]
        nearest[rows] = problem.unbarred_costs(origins[rows], destinations).min(axis=1)

    reasons = np.full(len(origins), otherwise, dtype=object)
    reasons[nearest > problem.max_cost] = PAST_MAX_COST
    reasons[np.isinf(nearest)] = BARRED
    reasons[~reachable] = UNREACHABLE
    return reasons
