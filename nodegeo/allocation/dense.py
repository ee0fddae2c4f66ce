"""A problem laid out as matrices, for the methods that weigh every pair."""

from functools import cached_property

import numpy as np

from nodegeo.allocation.problem import Matching, Problem
from nodegeo.allocation.terms import with_terms
from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.reporting import Progress, no_progress

# Dust is measured against the whole city. It must not swallow a zone that is itself as small.
_SMALLEST_SHARE = 1e-9


class Dense:
    """A row for each group at each origin where it has workers; a column for each zone with jobs.

    A method lowers `workers` and `jobs` in place, and hands its flows to `matching`.
    """

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem = problem
        by_group = problem.by_group()
        self.group, self.origin = np.nonzero(by_group)
        self.origins, self.destinations = np.unique(self.origin), np.flatnonzero(problem.jobs)
        #: For each row, its origin's place in `origins`.
        self.home = np.searchsorted(self.origins, self.origin)
        #: From each of `origins`, not from each row. Infinite where a pair is not admitted.
        self.costs = problem.admitted_costs(self.origins, self.destinations, progress)
        self.all_workers = by_group[self.group, self.origin]
        self.all_jobs = problem.jobs[self.destinations]
        self.workers, self.jobs = self.all_workers.copy(), self.all_jobs.copy()

    @cached_property
    def admitted(self) -> Mask:
        """Whether each row may match each column."""
        return np.asarray(np.isfinite(self.costs)[self.home])

    def felt_costs(self) -> Floats:
        """Return `costs` with pull applied."""
        return self.problem.felt(self.costs, self.origins, self.destinations)

    def summed_hazard(self) -> Floats:
        """Return H for each row and column; infinite where a pair is not admitted."""
        problem = self.problem
        if problem.whole is not None and any(any(each.hazard.terms) for each in problem.groups):
            return self._as_part_of(Dense(problem.whole, no_progress))
        felt, summed = self.felt_costs(), np.empty((len(self.workers), len(self.jobs)))
        for number, (_, hazard) in enumerate(problem.groups):
            rows = np.flatnonzero(self.group == number)
            costs = felt if len(rows) == len(felt) else felt[self.home[rows]]
            own = hazard.summed(costs, self.origin[rows, None], self.destinations)
            if any(hazard.terms) and own.size:
                counts = self.all_workers[rows], self.all_jobs
                own = with_terms(own, costs, *counts, self.own_columns()[rows], hazard.terms)
            summed[rows] = own
        return summed

    def own_columns(self) -> Ints:
        """Return, for each row, the column that is the same zone, or -1."""
        if self.problem.own is None:
            return np.full(len(self.origin), -1)
        columns = np.full(len(self.problem.jobs) + 1, -1)
        columns[self.destinations] = np.arange(len(self.destinations))
        return np.asarray(columns[self.problem.own[self.origin]])

    def _as_part_of(self, whole: "Dense") -> Floats:
        """Return H by all the jobs: one that is taken is still passed, and still adds to a size."""
        size = len(self.problem.workers)
        rows = np.searchsorted(whole.group * size + whole.origin, self.group * size + self.origin)
        columns = np.searchsorted(whole.destinations, self.destinations)
        return whole.summed_hazard()[np.ix_(rows, columns)]

    def clear_dust(self, flows: Floats) -> None:
        """Clear the flows and remainders that a method which never quite ends leaves behind."""
        by_row, by_column = (
            np.minimum(self.problem.dust, _SMALLEST_SHARE * counts)
            for counts in (self.all_workers, self.all_jobs)
        )
        flows[(flows <= by_row[:, None]) & (flows <= by_column)] = 0.0
        self.workers[(self.workers <= self.problem.dust) & (self.workers < self.all_workers)] = 0.0
        self.jobs[(self.jobs <= self.problem.dust) & (self.jobs < self.all_jobs)] = 0.0

    def matching(self, flows: Floats) -> Matching:
        """Return these flows, and what is left, in the problem's numbering."""
        workers_left, jobs_left = self.problem.by_group(), self.problem.jobs.copy()
        workers_left[self.group, self.origin] = self.workers
        jobs_left[self.destinations] = self.jobs
        row, column = np.nonzero(flows)
        return Matching(
            self.group[row],
            self.origin[row],
            self.destinations[column],
            flows[row, column],
            self.costs[self.home[row], column],
            workers_left,
            jobs_left,
        )
