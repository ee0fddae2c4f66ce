"""The classic models of who commutes where, on a problem's own costs and counts."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from nodegeo._utils.arrays import Floats, ratio
from nodegeo._utils.progress import no_progress
from nodegeo.allocation.dense import Dense
from nodegeo.allocation.problem import Problem
from nodegeo.allocation.terms import Terms, with_terms
from nodegeo.analysis.optimum import least_cost_flows

_ROUNDS = 500
_BALANCED = 1e-7
#: Odds this far, in H, below an origin's best are raised to it, so that every job can be filled.
_FAINTEST = 200.0
_LARGEST_FACTOR = 1e100


class Rivals:
    """Each model gives the odds of a pair for one worker, from which flows are then found.

    Barred pairs and `max_cost` hold. Pull and multipliers belong to the hazard, and play no part.
    """

    def __init__(self, problem: Problem) -> None:
        dense = Dense(problem.as_one_group(), no_progress)
        self.zones, self._own = (dense.origins, dense.destinations), dense.own_columns()
        self._workers, self._jobs, self._costs = dense.workers, dense.jobs, dense.costs
        self._admitted = np.isfinite(dense.costs)
        self._finite = np.where(self._admitted, dense.costs, 0.0)

    def falling(self, rate: float, power: float = 0.0, *terms: float) -> Floats:
        """Gravity that falls as ``exp(-rate * cost) / (1 + cost) ** power``, with any terms."""
        summed = np.where(self._admitted, rate * self._finite, np.inf)
        if power:
            summed += power * np.log1p(self._finite)
        if any(terms):
            counts = self._workers, self._jobs
            summed = with_terms(summed, self._costs, *counts, self._own, Terms(*terms))
        return self._odds(summed)

    def power(self, power: float) -> Floats:
        """Gravity that falls as ``cost ** -power``."""
        return self._odds(np.where(self._admitted, power * self._log_costs, np.inf))

    def opportunities(self, acceptance: float) -> Floats:
        """Schneider's intervening opportunities. `acceptance` is a job's chance, times all jobs."""
        cheaper, tied = (each * (acceptance / self._jobs.sum()) for each in self._passed)
        taken = ratio(-np.expm1(-tied), tied, 1.0)
        return self._odds(np.where(self._admitted, cheaper - np.log(taken), np.inf))

    def radiation(self) -> Floats:
        """The radiation model of Simini and others. An origin's mass is its workers."""
        cheaper, tied = self._passed
        mass = self._workers[:, None] + cheaper
        return self._odds(np.where(self._admitted, np.log(mass) + np.log(mass + tied), np.inf))

    def origin_constrained(self, odds: Floats) -> Floats:
        """Send each origin's workers by the odds, however full that makes a destination."""
        return np.asarray(odds * _per(self._balanced[0], odds.sum(axis=1))[:, None])

    def doubly_constrained(self, odds: Floats) -> Floats:
        """Scale rows and columns in turn, until they add up to the workers and the jobs."""
        (workers, jobs), by_column = self._balanced, np.ones(len(self._jobs))
        by_row = np.zeros(len(workers))
        for _ in range(_ROUNDS):
            # Not BLAS, whose last digits go by the number of cores.
            leaving = np.einsum("od,d->o", odds, by_column)
            if abs(leaving * by_row - workers).sum() <= _BALANCED * workers.sum():
                break
            by_row = _per(workers, leaving)
            by_column = _per(jobs, np.einsum("od,o->d", odds, by_row))
        return np.asarray(odds * by_row[:, None] * by_column)

    def optimum(self) -> Floats:
        """Return the flows of least total cost."""
        most = min(self._workers.sum(), self._jobs.sum())
        return least_cost_flows(self._workers, self._jobs, self._costs, float(most))

    def _odds(self, summed: Floats) -> Floats:
        best = summed.min(axis=1, keepdims=True, initial=np.inf)
        above = np.minimum(summed - np.where(best < np.inf, best, 0.0), _FAINTEST)
        return np.asarray(np.exp(-above) * self._admitted * self._jobs)

    @cached_property
    def _log_costs(self) -> Floats:
        """A cost of 0, which has no power, counts as half its origin's least other cost."""
        least = np.min(self._costs, axis=1, where=self._costs > 0, initial=np.inf)[:, None]
        return np.asarray(np.log(np.maximum(self._finite, np.where(least < np.inf, least / 2, 1))))

    @cached_property
    def _passed(self) -> tuple[Floats, Floats]:
        """For each pair, the jobs that cost its origin less, and those that cost the same."""
        cheaper, tied = np.empty_like(self._costs), np.empty_like(self._costs)
        for row, costs in enumerate(self._costs):
            rank = np.unique(costs, return_inverse=True)[1]
            jobs = np.bincount(rank, self._jobs)
            cheaper[row], tied[row] = (np.cumsum(jobs) - jobs)[rank], jobs[rank]
        return cheaper, tied

    @cached_property
    def _balanced(self) -> tuple[Floats, Floats]:
        """The workers and jobs, with the larger side scaled to the smaller on each island."""
        homes, size = len(self._workers), len(self._workers) + len(self._jobs)
        island = np.zeros(size, np.int64)
        if not self._admitted.all():
            origin, destination = np.nonzero(self._admitted)
            links = csr_array((np.ones(len(origin)), (origin, destination + homes)), (size, size))
            island = connected_components(links, directed=False)[1]
        sides = (self._workers, island[:homes]), (self._jobs, island[homes:])
        totals = [np.bincount(place, counts, size).astype(float) for counts, place in sides]
        workers, jobs = (
            counts * _per(np.minimum(*totals), total)[place]
            for (counts, place), total in zip(sides, totals, strict=True)
        )
        return workers, jobs


def _per(wanted: Floats, found: Floats) -> Floats:
    with np.errstate(over="ignore"):
        factors = ratio(wanted, found, 0.0)
    return np.asarray(np.minimum(factors, _LARGEST_FACTOR))
