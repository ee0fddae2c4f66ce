"""A problem laid out as matrices of costs and of H, for the methods that weigh every OD pair."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress, no_progress
from nodegeo._utils.threads import Answer, in_threads, map_row_blocks, row_blocks
from nodegeo.allocation.hazard import Function, Hazard, add_row_terms, stretch_by_size
from nodegeo.allocation.odds import GroupPairs
from nodegeo.allocation.outside_jobs import give_head_start
from nodegeo.allocation.problem import Matching, Problem, Sheet
from nodegeo.routing.skims import HeldSkims, MatrixSkims

# The tolerance goes by the whole city. It must not swallow a zone that is itself as small.
_SMALLEST_SHARE = 1e-9
#: Past this many pairs, costs are found a slab at a time, and again whenever they are wanted.
_MOST_PAIRS_HELD = 50_000_000
_PAIRS_PER_SLAB = 20_000_000


def exceeds_matrix_limit(problem: Problem) -> bool:
    """Tell whether a problem has too many pairs for their costs to be held beside their odds."""
    origins, destinations = problem.active_zones
    return len(origins) * len(destinations) > _MOST_PAIRS_HELD


class DenseProblem:
    """A row for each group at each origin where it has workers; a column for each zone with jobs.

    A method lowers `workers` and `jobs` in place, and hands its flows to `to_matching`.
    """

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self._progress = problem, progress
        by_group = problem.by_group()
        self.group, self.origin = np.nonzero(by_group)
        self.group_starts = np.searchsorted(self.group, np.arange(len(by_group) + 1))
        self.origins, self.destinations = np.unique(self.origin), np.flatnonzero(problem.jobs)
        #: For each row, its origin's index in `origins`.
        self.origin_index = np.searchsorted(self.origins, self.origin)
        self.all_workers = by_group[self.group, self.origin]
        self.all_jobs = problem.jobs[self.destinations]
        self.workers, self.jobs = self.all_workers.copy(), self.all_jobs.copy()

    @cached_property
    def costs(self) -> Floats:
        """From each of `origins`, not from each row. Infinite where a pair is not admitted.

        It may be the problem's own matrix, so it is not to be changed.
        """
        problem, shape = self.problem, (len(self.origins), len(self.destinations))
        held = problem.costs.held if isinstance(problem.costs, HeldSkims) else problem.costs
        admits_all = problem.max_cost == np.inf and len(problem.barred) == 0
        if admits_all and isinstance(held, MatrixSkims) and held.values.shape == shape:
            return np.ascontiguousarray(held.values, dtype=float)
        return problem.admitted_costs(self.origins, self.destinations, self._progress)

    def _iterate_slabs(self) -> Iterator[tuple[slice, Floats]]:
        """Yield `costs` a run of `origins` at a time. Very many are found anew, and not held."""
        shape = len(self.origins), len(self.destinations)
        if not exceeds_matrix_limit(self.problem):
            yield slice(0, shape[0]), self.costs
            return
        for span in row_blocks(*shape, _PAIRS_PER_SLAB):
            yield span, self.problem.admitted_costs(self.origins[span], self.destinations)
            self._progress(span.stop / shape[0])
        self._progress = no_progress  # only the first pass is the search for costs

    def map_blocks(
        self, work: Callable[[slice, Floats], Answer], *, perceived: bool = False
    ) -> list[Answer]:
        """Call `work`, in threads, with every block of one group's rows and that block's costs."""

        def run(slab: Floats, first_origin: int, rows: slice) -> Answer:
            return work(rows, take_rows(slab, self.origin_index[rows] - first_origin))

        answers: list[Answer] = []
        for span, slab in self._iterate_slabs():
            if perceived:
                slab = self.problem.perceived_costs(slab, self.origins[span], self.destinations)
            blocks = list(self._find_blocks(span))
            answers += in_threads(partial(run, slab, span.start), blocks, all_at_once=True)
        return answers

    def _find_blocks(self, span: slice) -> Iterator[slice]:
        """Yield the rows that each group has at a run of `origins`, in blocks."""
        for start, stop in pairwise(self.group_starts):
            first, last = start + self.origin_index[start:stop].searchsorted(
                [span.start, span.stop]
            )
            for block in row_blocks(last - first, len(self.jobs)):
                yield slice(first + block.start, first + block.stop)

    @cached_property
    def admitted(self) -> Mask:
        """Whether each row may match each column."""
        return np.asarray(np.isfinite(self.costs)[self.origin_index])

    def find_intrazonal_columns(self) -> Ints:
        """Return, for each row, the column that is the same zone, or -1."""
        if self.problem.intrazonal is None:
            return np.full(len(self.origin), -1)
        columns = np.full(len(self.problem.jobs) + 1, -1)
        columns[self.destinations] = np.arange(len(self.destinations))
        return np.asarray(columns[self.problem.intrazonal[self.origin]])

    def select_group(self, group: int) -> GroupPairs:
        """Return the OD pairs of one group's rows."""
        rows = slice(self.group_starts[group], self.group_starts[group + 1])
        origins = self.origin[rows]

        def find_costs() -> Floats:
            costs = take_rows(self.costs, self.origin_index[rows])
            return self.problem.perceived_costs(costs, origins, self.destinations)

        counts, intrazonal = (self.all_workers[rows], self.all_jobs), self.find_intrazonal_columns()
        return GroupPairs(origins, self.destinations, *counts, intrazonal[rows], find_costs)

    def clear_negligible(self, flows: Floats) -> None:
        """Clear the flows and remainders that a method which never quite ends leaves behind."""
        tolerance = self.problem.tolerance
        by_row = np.minimum(tolerance, _SMALLEST_SHARE * self.all_workers)
        by_column = np.minimum(tolerance, _SMALLEST_SHARE * self.all_jobs)

        def clear(rows: slice) -> None:
            block = flows[rows]
            if block.min(initial=np.inf) <= by_row[rows].max():
                block[(block <= by_row[rows, None]) & (block <= by_column)] = 0.0

        map_row_blocks(clear, *flows.shape)
        self.workers[(self.workers <= tolerance) & (self.workers < self.all_workers)] = 0.0
        self.jobs[(self.jobs <= tolerance) & (self.jobs < self.all_jobs)] = 0.0

    def to_matching(self, flows: Floats, most: float = np.inf) -> Matching:
        """Return a matrix of flows, and what is left, in the problem's numbering.

        If there are more than `most`, they stay a matrix.
        """
        flows = np.ascontiguousarray(flows)
        counts = map_row_blocks(lambda rows: _count_flows(flows[rows]), *flows.shape)
        starts = np.cumsum(np.concatenate([[0], *counts]))
        listed = 0 if starts[-1] > most else starts[-1]
        group, origin, destination = (np.zeros(listed, np.int64) for _ in range(3))
        cost, is_full = np.empty(listed), listed == flows.size
        flow = flows.ravel() if is_full else np.empty(listed)
        matching = self._add_remainders(group, origin, destination, flow, cost)
        if starts[-1] > most:
            return matching._replace(sheet=Sheet(self.group, self.origin, self.destinations, flows))

        def list_flows(rows: slice, costs: Floats) -> None:
            run = slice(starts[rows.start], starts[rows.stop])
            if self.group[rows.start]:
                group[run] = self.group[rows.start]
            if run.stop - run.start == costs.size:
                origin[run].reshape(costs.shape)[:] = self.origin[rows, None]
                destination[run].reshape(costs.shape)[:] = self.destinations
                cost[run] = costs.ravel()
                if not is_full:
                    flow[run] = flows[rows].ravel()
                return
            used = flows[rows] != 0
            origin[run] = np.repeat(self.origin[rows], np.diff(starts[rows.start : rows.stop + 1]))
            destination[run] = np.broadcast_to(self.destinations, used.shape)[used]
            flow[run], cost[run] = flows[rows][used], costs[used]

        self.map_blocks(list_flows)
        return matching

    def list_to_matching(self, row: Ints, column: Ints, flow: Floats) -> Matching:
        """Return flows listed by row and column, and what is left, in the problem's numbering."""
        origin_index, cost = self.origin_index[row], np.empty(len(flow))
        for span, slab in self._iterate_slabs():
            inside = np.flatnonzero((origin_index >= span.start) & (origin_index < span.stop))
            slab_row = origin_index[inside] - span.start
            cost[inside] = slab.take(slab_row * slab.shape[1] + column[inside])
        ends = self.origin[row], self.destinations[column]
        return self._add_remainders(self.group[row], *ends, flow, cost)

    def _add_remainders(
        self, group: Ints, origin: Ints, destination: Ints, flow: Floats, cost: Floats
    ) -> Matching:
        workers_left, jobs_left = self.problem.by_group(), self.problem.jobs.copy()
        workers_left[self.group, self.origin] = self.workers
        jobs_left[self.destinations] = self.jobs
        return Matching(
            group, origin, destination, flow, cost, workers_left, jobs_left, in_order=True
        )


def _count_flows(flows: Floats) -> Ints:
    """Return how many flows each row has."""
    if flows.min(initial=np.inf) > 0:
        return np.full(len(flows), flows.shape[1])
    return np.asarray(np.count_nonzero(flows, axis=1))


def integrate_hazard(dense: DenseProblem) -> Floats:
    """Return H for each row and column; infinite where a pair is not admitted.

    It is worked out a block at a time, so that no other copy is made.
    """
    problem = dense.problem
    goes_by_counts = any(any(hazard.terms) or hazard.odds for _, hazard in problem.groups)
    if problem.whole is not None and goes_by_counts:
        return _integrate_as_part(dense, DenseProblem(problem.whole, no_progress))
    matrix = np.empty((len(dense.workers), len(dense.jobs)))
    if matrix.size == 0:
        return matrix
    intrazonal = dense.find_intrazonal_columns()
    hazards = [_prepare_hazard(dense, number) for number in range(len(problem.groups))]

    def fill(rows: slice, costs: Floats) -> None:
        hazard = hazards[dense.group[rows.start]]
        matrix[rows] = hazard.integrate(costs, dense.origin[rows, None], dense.destinations)
        add_row_terms(matrix[rows], costs, dense.all_jobs, intrazonal[rows], hazard.terms)

    dense.map_blocks(fill, perceived=True)
    for number, hazard in enumerate(hazards):
        rows = slice(dense.group_starts[number], dense.group_starts[number + 1])
        stretch_by_size(matrix[rows], dense.all_workers[rows], dense.all_jobs, hazard.terms)
        for odds in hazard.odds if rows.stop > rows.start else ():
            odds.add_to(matrix[rows], dense.select_group(number))
    if problem.filled_first is not None:
        give_head_start(matrix, problem.filled_first[dense.destinations])
    return matrix


@compiled
def find_least_open(row: Floats, jobs: Floats) -> tuple[int, float]:
    """Return the column with jobs where a row of H is least, and that H; or -1 and infinity."""
    best, least = -1, np.inf
    for column in range(len(jobs)):
        if row[column] < least and jobs[column] > 0:
            best, least = column, row[column]
    return best, least


def _prepare_hazard(dense: DenseProblem, group: int) -> Hazard:
    """Return a group's hazard. A user's function is cut into bands once, and on their thread."""
    hazard = dense.problem.groups[group].hazard
    if not isinstance(hazard.curve, Function):
        return hazard

    def find_dearest(rows: slice, costs: Floats) -> float:
        if dense.group[rows.start] != group:
            return 0.0
        return float(np.abs(costs).max(where=np.isfinite(costs), initial=0.0))

    most = max(dense.map_blocks(find_dearest, perceived=True), default=0.0)
    return hazard._replace(curve=hazard.curve.approximate_up_to(most))


def _integrate_as_part(part: DenseProblem, whole: DenseProblem) -> Floats:
    """Return H by all the jobs: one that is taken is still passed, and still adds to a size."""
    size = len(part.problem.workers)
    rows = np.searchsorted(whole.group * size + whole.origin, part.group * size + part.origin)
    columns = np.searchsorted(whole.destinations, part.destinations)
    return integrate_hazard(whole)[np.ix_(rows, columns)]


def take_rows(matrix: Floats, rows: Ints) -> Floats:
    """Return some rows, given in rising order: as a view if they have no gap."""
    is_run = rows[-1] - rows[0] + 1 == len(rows)
    return matrix[rows[0] : rows[-1] + 1] if is_run else matrix[rows]
