"""A problem laid out as matrices, for the methods that weigh every pair."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.allocation.blocks import in_blocks, on_threads, row_blocks, rows_of
from nodegeo.allocation.problem import Matching, Problem, Sheet
from nodegeo.routing.costs import HeldCosts, MatrixCosts

# Dust is measured against the whole city. It must not swallow a zone that is itself as small.
_SMALLEST_SHARE = 1e-9
#: Past this many pairs, costs are found a slab at a time, and again whenever they are wanted.
_MOST_PAIRS_HELD = 50_000_000
_PAIRS_PER_SLAB = 20_000_000


def is_vast(problem: Problem) -> bool:
    """Tell whether a problem has too many pairs for their costs to be held beside their odds."""
    return bool(
        np.count_nonzero(problem.workers) * np.count_nonzero(problem.jobs) > _MOST_PAIRS_HELD
    )


class Dense:
    """A row for each group at each origin where it has workers; a column for each zone with jobs.

    A method lowers `workers` and `jobs` in place, and hands its flows to `matching`.
    """

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self._progress = problem, progress
        by_group = problem.by_group()
        self.group, self.origin = np.nonzero(by_group)
        self.origins, self.destinations = np.unique(self.origin), np.flatnonzero(problem.jobs)
        #: For each row, its origin's place in `origins`.
        self.home = np.searchsorted(self.origins, self.origin)
        self.all_workers = by_group[self.group, self.origin]
        self.all_jobs = problem.jobs[self.destinations]
        self.workers, self.jobs = self.all_workers.copy(), self.all_jobs.copy()

    @cached_property
    def costs(self) -> Floats:
        """From each of `origins`, not from each row. Infinite where a pair is not admitted.

        It may be the problem's own matrix, so it is not to be changed.
        """
        problem, shape = self.problem, (len(self.origins), len(self.destinations))
        held = problem.costs.held if isinstance(problem.costs, HeldCosts) else problem.costs
        admits_all = problem.max_cost == np.inf and len(problem.barred) == 0
        if admits_all and isinstance(held, MatrixCosts) and held.values.shape == shape:
            return np.ascontiguousarray(held.values, dtype=float)
        return problem.admitted_costs(self.origins, self.destinations, self._progress)

    def slabs(self) -> Iterator[tuple[slice, Floats]]:
        """Yield `costs` a run of `origins` at a time. Very many are found anew, and not held."""
        shape = len(self.origins), len(self.destinations)
        if not is_vast(self.problem):
            yield slice(0, shape[0]), self.costs
            return
        for homes in row_blocks(*shape, _PAIRS_PER_SLAB):
            yield homes, self.problem.admitted_costs(self.origins[homes], self.destinations)
            self._progress(homes.stop / shape[0])
        self._progress = no_progress  # only the first pass is the search for costs

    def blocks_of(self, homes: slice, group: int) -> list[slice]:
        """Return the rows that a group has at a run of `origins`, in blocks."""
        start, stop = np.searchsorted(self.group, [group, group + 1])
        first, last = start + np.searchsorted(self.home[start:stop], [homes.start, homes.stop])
        blocks = row_blocks(last - first, len(self.jobs))
        return [slice(first + block.start, first + block.stop) for block in blocks]

    def rows_in(self, slab: Floats, homes: slice, rows: slice) -> Floats:
        """Return the part of a slab that belongs to one of those blocks."""
        return rows_of(slab, self.home[rows] - homes.start)

    @cached_property
    def admitted(self) -> Mask:
        """Whether each row may match each column."""
        return np.asarray(np.isfinite(self.costs)[self.home])

    def felt_costs(self) -> Floats:
        """Return `costs` with pull applied."""
        return self.problem.felt(self.costs, self.origins, self.destinations)

    def own_columns(self) -> Ints:
        """Return, for each row, the column that is the same zone, or -1."""
        if self.problem.own is None:
            return np.full(len(self.origin), -1)
        columns = np.full(len(self.problem.jobs) + 1, -1)
        columns[self.destinations] = np.arange(len(self.destinations))
        return np.asarray(columns[self.problem.own[self.origin]])

    def clear_dust(self, flows: Floats) -> None:
        """Clear the flows and remainders that a method which never quite ends leaves behind."""
        by_row, by_column = (
            np.minimum(self.problem.dust, _SMALLEST_SHARE * counts)
            for counts in (self.all_workers, self.all_jobs)
        )

        def clear(rows: slice) -> None:
            own = flows[rows]
            if own.min(initial=np.inf) <= by_row[rows].max():
                own[(own <= by_row[rows, None]) & (own <= by_column)] = 0.0

        in_blocks(clear, *flows.shape)
        self.workers[(self.workers <= self.problem.dust) & (self.workers < self.all_workers)] = 0.0
        self.jobs[(self.jobs <= self.problem.dust) & (self.jobs < self.all_jobs)] = 0.0

    def matching(self, flows: Floats, most: float = np.inf) -> Matching:
        """Return a matrix of flows, and what is left, in the problem's numbering.

        If there are more than `most`, they stay a matrix.
        """
        flows = np.ascontiguousarray(flows)
        counts = in_blocks(lambda rows: _counts(flows[rows]), *flows.shape)
        starts = np.cumsum(np.concatenate([[0], *counts]))
        if starts[-1] > most:
            none, sheet = (
                np.empty(0, np.int64),
                Sheet(self.group, self.origin, self.destinations, flows),
            )
            return self._with_what_is_left(none, none, none, *np.empty((2, 0)))._replace(
                sheet=sheet
            )
        group, origin, destination = (np.zeros(starts[-1], np.int64) for _ in range(3))
        cost, is_full = np.empty(starts[-1]), starts[-1] == flows.size
        flow = flows.ravel() if is_full else np.empty(starts[-1])

        def fill(homes: slice, slab: Floats, rows: slice) -> None:
            own, costs = (
                slice(starts[rows.start], starts[rows.stop]),
                self.rows_in(slab, homes, rows),
            )
            if self.group[rows.start]:
                group[own] = self.group[rows.start]
            if own.stop - own.start == costs.size:
                origin[own].reshape(costs.shape)[:] = self.origin[rows, None]
                destination[own].reshape(costs.shape)[:] = self.destinations
                cost[own] = costs.ravel()
                if not is_full:
                    flow[own] = flows[rows].ravel()
                return
            used = flows[rows] != 0
            origin[own] = np.repeat(self.origin[rows], np.diff(starts[rows.start : rows.stop + 1]))
            destination[own] = np.broadcast_to(self.destinations, used.shape)[used]
            flow[own], cost[own] = flows[rows][used], costs[used]

        for homes, slab in self.slabs():
            for number in range(len(self.problem.groups)):
                on_threads(partial(fill, homes, slab), self.blocks_of(homes, number))
        return self._with_what_is_left(group, origin, destination, flow, cost)

    def sparse_matching(self, row: Ints, column: Ints, flow: Floats) -> Matching:
        """Do the same for flows that are listed in the order of their rows and columns."""
        home, cost = self.home[row], np.empty(len(flow))
        for homes, slab in self.slabs():
            own = np.flatnonzero((home >= homes.start) & (home < homes.stop))
            cost[own] = slab.take((home[own] - homes.start) * slab.shape[1] + column[own])
        ends = self.origin[row], self.destinations[column]
        return self._with_what_is_left(self.group[row], *ends, flow, cost)

    def _with_what_is_left(
        self, group: Ints, origin: Ints, destination: Ints, flow: Floats, cost: Floats
    ) -> Matching:
        workers_left, jobs_left = self.problem.by_group(), self.problem.jobs.copy()
        workers_left[self.group, self.origin] = self.workers
        jobs_left[self.destinations] = self.jobs
        return Matching(
            group, origin, destination, flow, cost, workers_left, jobs_left, in_order=True
        )


def _counts(flows: Floats) -> Ints:
    """Return how many flows each row has."""
    if flows.min(initial=np.inf) > 0:
        return np.full(len(flows), flows.shape[1])
    return np.asarray(np.count_nonzero(flows, axis=1))
