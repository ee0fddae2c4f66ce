"""Groups that compete for the same jobs on different costs, as workers with and without a car do.

Every method takes one matrix of costs. So each further matrix is stacked below the first, as the
rows of a copy of the origins, and its groups live in that copy.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.allocation.incremental import Prior, with_prior
from nodegeo.allocation.odds import GroupPairs, PairOdds
from nodegeo.allocation.outcome import Outcome
from nodegeo.allocation.problem import Group, Problem, Pull
from nodegeo.routing.skims import MatrixSkims


class _MovedOdds(NamedTuple):
    """Odds that know the origins by their own numbers, and not by those of a copy."""

    odds: PairOdds
    first: int

    def add_to(self, hazard: Floats, pairs: GroupPairs) -> None:
        self.odds.add_to(hazard, pairs._replace(origins=pairs.origins - self.first))


def stack_group_costs(problem: Problem) -> tuple[Problem, Ints]:
    """Return a problem in which no group has costs of its own, and each group's first origin."""
    own = problem.group_costs or (problem.costs,) * len(problem.groups)
    skims, size = list({id(each): each for each in own}.values()), len(problem.workers)
    first = size * np.array([list(map(id, skims)).index(id(each)) for each in own])
    if len(skims) == 1:
        return replace(problem, costs=own[0]), first
    copies = len(skims)

    def repeat_pairs(pairs: Ints) -> Ints:
        return np.vstack([pairs + np.array([copy * size, 0]) for copy in range(copies)])

    def move(group: Group, start: int) -> Group:
        workers: Floats = np.pad(group.workers, (start, (copies - 1) * size - start))
        by_origin = group.hazard.by_origin
        by_origin = None if by_origin is None else np.tile(by_origin, copies)
        odds = tuple(_MovedOdds(each, start) for each in group.hazard.odds)
        return Group(workers, group.hazard._replace(by_origin=by_origin, odds=odds))

    zones, cells = (np.arange(size), np.arange(len(problem.jobs))), problem.cells
    if kernel := cells.kernel:
        homes = np.tile(kernel.origin_cell, copies)
        cells = cells._replace(kernel=kernel._replace(origin_cell=homes))
    stacked = replace(
        problem,
        groups=tuple(map(move, problem.groups, first)),
        costs=MatrixSkims(np.vstack([each.block(*zones) for each in skims])),
        barred=repeat_pairs(problem.barred),
        pull=Pull(repeat_pairs(problem.pull.pairs), np.tile(problem.pull.adjustment, copies)),
        cells=cells,
        intrazonal=None if problem.intrazonal is None else np.tile(problem.intrazonal, copies),
        kept=None,
    )
    if (kept := problem.kept) is not None:
        prior = Prior(kept.group, kept.origin + first[kept.group], kept.destination, kept.flow)
        stacked = with_prior(stacked, prior, 0.0)
    return stacked, first


def unstack_outcome(outcome: Outcome, first: int, origins: int) -> Outcome:
    """Move a group's outcome from its copy of the origins back to the origins themselves."""
    if len(outcome.workers_left) == origins:
        return outcome
    return outcome._replace(
        origin=outcome.origin - first,
        workers_left=outcome.workers_left[first : first + origins],
        worker_reasons=outcome.worker_reasons[first : first + origins],
        sheets=tuple(sheet._replace(origin=sheet.origin - first) for sheet in outcome.sheets),
    )
