"""The incremental update: keep part of an earlier table, and allocate only what is free."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, concatenate_tables
from nodegeo._utils.progress import Progress
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.routing.skims import skim_pairs

# Sums of the same flows differ by far less than this share, whatever their order.
_ROUNDING = 1e-11


class Prior(NamedTuple):
    """Earlier flows, in the problem's numbering. No pair is there twice for a group."""

    group: Ints
    origin: Ints
    destination: Ints
    flow: Floats


def with_prior(problem: Problem, prior: Prior, damping: float) -> Problem:
    """Release a share of every flow, drop the pairs no longer admitted, and fit to the totals."""
    group, origin, destination, flow = prior
    flow = flow * (1 - damping)
    live = (flow > 0) & (problem.workers[origin] > 0) & (problem.jobs[destination] > 0)
    pairs, cost = np.column_stack([origin, destination]), np.zeros(len(flow))
    cost[live] = skim_pairs(problem.costs, pairs[live])
    strides = [len(problem.jobs), 1]
    barred = np.isin(pairs @ strides, problem.barred @ strides)
    flow[barred | np.isinf(cost) | (cost > problem.max_cost)] = 0.0

    workers, row = problem.by_group(), group * len(problem.workers) + origin
    flow = _scale_down(flow, row, workers.ravel())
    flow = _scale_down(flow, destination, problem.jobs)
    free = _count_free(flow, row, workers.ravel()).reshape(workers.shape)
    stays, jobs = flow > 0, _count_free(flow, destination, problem.jobs)
    ends = group[stays], origin[stays], destination[stays]
    return replace(problem, kept=Matching(*ends, flow[stays], cost[stays], free, jobs))


def solve_incrementally(
    problem: Problem, method: Callable[[Problem, Progress], Matching], progress: Progress
) -> Matching:
    """Run a method on the workers and jobs that are free, and add the flows that were kept."""
    kept = problem.kept
    if kept is None or len(kept.flow) == 0:
        return method(problem, progress)
    free = zip(problem.groups, kept.workers_left, strict=True)
    groups = tuple(group._replace(workers=workers) for group, workers in free)
    left = replace(problem, groups=groups, jobs=kept.jobs_left, kept=None, whole=problem)
    fresh = method(left, progress)

    group, origin, destination, flow, cost = concatenate_tables(
        kept.flow_columns(), fresh.flow_columns()
    )
    number = (group * len(problem.workers) + origin) * len(problem.jobs) + destination
    _, first, index = np.unique(number, return_index=True, return_inverse=True)
    flow = _snap_to_whole(np.bincount(index, flow).astype(float), problem.tolerance)
    first, by_step = first[flow > 0], fresh.by_step
    if by_step is not None:
        by_step = by_step + np.bincount(kept.group, kept.flow, len(groups))[:, None]
    return Matching(
        group[first],
        origin[first],
        destination[first],
        flow[flow > 0],
        cost[first],
        _snap_to_whole(fresh.workers_left, problem.tolerance),
        _snap_to_whole(fresh.jobs_left, problem.tolerance),
        by_step,
        sheet=fresh.sheet,
    )


def _scale_down(flow: Floats, zone: Ints, totals: Floats) -> Floats:
    """Shrink the flows of each zone that has more than its total."""
    held = np.bincount(zone, flow, len(totals))
    too_many = held > totals * (1 + _ROUNDING)
    return np.asarray(flow * np.divide(totals, held, out=np.ones(len(held)), where=too_many)[zone])


def _count_free(flow: Floats, zone: Ints, totals: Floats) -> Floats:
    free = totals - np.bincount(zone, flow, len(totals))
    return np.where(free > totals * _ROUNDING, free, 0.0)


def _snap_to_whole(counts: Floats, tolerance: float) -> Floats:
    """Round what is a whole number but for rounding error, as 0.7 and 0.3 of a flow of 3."""
    rounded = np.rint(counts)
    noise = np.where(rounded > 0, rounded * _ROUNDING, np.where(counts < tolerance, tolerance, 0.0))
    return np.where(np.abs(counts - rounded) <= noise, rounded, counts)
