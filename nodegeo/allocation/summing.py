"""The summed hazard of every pair, worked out a block at a time so that no other copy is made."""

from functools import partial

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import no_progress
from nodegeo.allocation.blocks import on_threads
from nodegeo.allocation.dense import Dense
from nodegeo.allocation.hazard import Function, Hazard
from nodegeo.allocation.terms import add_row_terms, stretch_by_size


def summed_hazard(dense: Dense) -> Floats:
    """Return H for each row and column; infinite where a pair is not admitted."""
    problem = dense.problem
    if problem.whole is not None and any(any(each.hazard.terms) for each in problem.groups):
        return _as_part_of(dense, Dense(problem.whole, no_progress))
    summed, own = np.empty((len(dense.workers), len(dense.jobs))), dense.own_columns()
    if summed.size == 0:
        return summed
    hazards = [_integrated(dense, number) for number in range(len(problem.groups))]

    def fill(hazard: Hazard, homes: slice, felt: Floats, rows: slice) -> None:
        costs = dense.rows_in(felt, homes, rows)
        summed[rows] = hazard.summed(costs, dense.origin[rows, None], dense.destinations)
        add_row_terms(summed[rows], costs, dense.all_jobs, own[rows], hazard.terms)

    for homes, slab in dense.slabs():
        felt = problem.felt(slab, dense.origins[homes], dense.destinations)
        for number, hazard in enumerate(hazards):
            on_threads(partial(fill, hazard, homes, felt), dense.blocks_of(homes, number))
    for number, hazard in enumerate(hazards):
        rows = slice(*np.searchsorted(dense.group, [number, number + 1]))
        stretch_by_size(summed[rows], dense.all_workers[rows], dense.all_jobs, hazard.terms)
    return summed


@compiled
def least_open(row: Floats, jobs: Floats) -> tuple[int, float]:
    """Return the column with jobs where a row of H is least, and that H; or -1 and infinity."""
    best, least = -1, np.inf
    for work in range(len(jobs)):
        if row[work] < least and jobs[work] > 0:
            best, least = work, row[work]
    return best, least


def _integrated(dense: Dense, group: int) -> Hazard:
    """Return a group's hazard. A user's function is cut into bands once, and on their thread."""
    hazard, most = dense.problem.groups[group].hazard, 0.0
    if not isinstance(hazard.curve, Function):
        return hazard
    for homes, slab in dense.slabs():
        felt = dense.problem.felt(slab, dense.origins[homes], dense.destinations)
        for rows in dense.blocks_of(homes, group):
            costs = np.abs(dense.rows_in(felt, homes, rows))
            most = float(costs.max(where=costs < np.inf, initial=most))
    return hazard._replace(curve=hazard.curve.up_to(most))


def _as_part_of(part: Dense, whole: Dense) -> Floats:
    """Return H by all the jobs: one that is taken is still passed, and still adds to a size."""
    size = len(part.problem.workers)
    rows = np.searchsorted(whole.group * size + whole.origin, part.group * size + part.origin)
    columns = np.searchsorted(whole.destinations, part.destinations)
    return summed_hazard(whole)[np.ix_(rows, columns)]
