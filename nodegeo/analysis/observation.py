"""Observed flows in a problem's numbering, and a model's flows added up to the same zones."""

from collections.abc import Sequence
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nodegeo._utils.arrays import Floats, Ints, ratio
from nodegeo.allocation.problem import Problem, merge_problems
from nodegeo.analysis.trip_lengths import choose_band_starts

#: Totals that differ by more than this share are of different people. So too for zones left out.
_UNLIKE = 0.05
#: No trip within any zone is no chance, if even workers who ignored cost would make so many.
_MISSED = 5.0
_MOST_BANDS = 20


class Observation(NamedTuple):
    """Flows between zones that may be coarser than the problem's: its rows and its columns."""

    #: For each origin its row, and for each destination its column; -1 if it has none.
    row_of: Ints
    column_of: Ints
    #: For each row, the column that is the same zone, or -1.
    intrazonal: Ints
    flows: csr_array
    #: One for each of the problem's groups, or none.
    by_group: Sequence[csr_array] = ()
    #: Whether it is of other people than the run's, such as a sample, so that only shares compare.
    is_partial: bool = False
    #: Whether it leaves out the trips within a zone.
    lacks_intrazonal: bool = False

    def summed(self, origin: Ints, destination: Ints, flow: Floats) -> csr_array:
        """Add up flows between the problem's zones into the observation's rows and columns."""
        row, column = self.row_of[origin], self.column_of[destination]
        inside = (row >= 0) & (column >= 0)
        if self.lacks_intrazonal:
            inside &= self.intrazonal[row] != column
        return csr_array((flow[inside], (row[inside], column[inside])), shape=self.flows.shape)

    def checksum(self) -> str:
        """Return a text that is the same for the same flows, however they were given."""
        pairs = self.flows.sorted_indices().tocoo()
        table = np.array([pairs.row, pairs.col, pairs.data.round(6)])
        return sha256(table.tobytes()).hexdigest()[:16]

    def margins(self, workers: Floats, jobs: Floats) -> tuple[Floats, Floats]:
        """Add the problem's counts up to the rows and the columns."""
        rows, columns = self.flows.shape
        return _sum_counts(self.row_of, workers, rows), _sum_counts(self.column_of, jobs, columns)

    def scale(self, total: float, observed: float | None = None) -> float:
        """Return what to multiply flows of this total by, to set them against the observed."""
        observed = self.flows.sum() if observed is None else observed
        return float(observed / total) if self.is_partial and total else 1.0

    def restrict_to_coverage(self, workers: Floats, jobs: Floats) -> "Observation":
        """Leave out what it does not cover, unless it holds as many people as the counts do."""
        rows, columns = self.margins(workers, jobs)
        most, total = min(rows.sum(), columns.sum()), self.flows.sum()
        if not (most and total):
            return self
        origins = np.flatnonzero(self.intrazonal >= 0)
        at_random = (
            (rows[origins] * columns[self.intrazonal[origins]]).sum() / rows.sum() / columns.sum()
        )
        lacks_intrazonal = total < 0.995 * most and at_random * total >= _MISSED
        lacks_intrazonal = (
            lacks_intrazonal and not self.flows[origins, self.intrazonal[origins]].any()
        )
        usable = self.flows[rows > 0][:, columns > 0].sum()
        if not lacks_intrazonal and min(abs(total - most), abs(usable - most)) <= _UNLIKE * most:
            return self
        indices = []
        for axis, index, counts in ((1, self.row_of, rows), (0, self.column_of, columns)):
            absent = self.flows.sum(axis=axis) == 0
            is_cut = counts[absent].sum() > _UNLIKE * counts.sum()
            indices.append(np.where(absent[index], -1, index) if is_cut else index)
        return self._replace(
            row_of=indices[0],
            column_of=indices[1],
            is_partial=True,
            lacks_intrazonal=bool(lacks_intrazonal),
        )


class Grid:
    """An observation as full matrices, over its rows with workers and its columns with jobs."""

    def __init__(self, problems: Sequence[Problem], observation: Observation) -> None:
        self.problems, self.observation, self._merged = (
            problems,
            observation,
            merge_problems(problems),
        )
        # Each zone's row and column here, or -1.
        self.rows, self.row_of = _find_in_use(observation.row_of, self._merged.workers)
        self.columns, self.column_of = _find_in_use(observation.column_of, self._merged.jobs)
        self.shape = len(self.rows), len(self.columns)
        self.observed = self.dense(observation.flows)

    def dense(self, flows: csr_array) -> Floats:
        """Return the part of a table on the observation's zones that lies on the grid."""
        return np.asarray(flows[self.rows][:, self.columns].toarray(), dtype=float)

    def sum_pairs(self, origin: Ints, destination: Ints, flow: Floats) -> Floats:
        """Add up flows between the problem's zones into the grid's cells."""
        row, column = self.row_of[origin], self.column_of[destination]
        size = self.shape[0] * self.shape[1]
        cell = np.where((row >= 0) & (column >= 0), row * self.shape[1] + column, size)
        return np.bincount(cell, flow, size + 1)[:size].reshape(self.shape).astype(float)

    def sum_matrix(self, origins: Ints, destinations: Ints, values: Floats) -> Floats:
        """Add up a matrix between these zones of the problem into the grid's cells."""
        rows, columns = self.row_of[origins], self.column_of[destinations]
        height, width = self.shape
        if np.array_equal(rows, np.arange(height)) and np.array_equal(columns, np.arange(width)):
            return values
        by_row = _build_adder(rows, height) @ values
        return np.asarray((_build_adder(columns, width) @ by_row.T).T)

    @cached_property
    def costs(self) -> Floats:
        """Each cell's cost: the mean over its workers and jobs, or infinity with no path."""
        problem = self._merged
        zones = problem.active_zones
        costs = problem.costs.block(*zones)
        if costs.shape == self.shape and self.sum_matrix(*zones, costs) is costs:
            return costs
        reached = np.isfinite(costs)
        weights = np.outer(problem.workers[zones[0]], problem.jobs[zones[1]]) * reached
        total = self.sum_matrix(*zones, weights)
        spent = self.sum_matrix(*zones, weights * np.where(reached, costs, 0.0))
        return ratio(spent, total, np.inf)

    @cached_property
    def intrazonal_cells(self) -> tuple[Ints, Ints]:
        """The rows and columns of the trips within a zone."""
        same_zone = self.observation.intrazonal[self.rows]
        rows = np.flatnonzero(np.isin(same_zone, self.columns))
        return rows, np.searchsorted(self.columns, same_zone[rows])

    @cached_property
    def band_starts(self) -> Floats:
        """Round costs that cut all but the longest 1% of observed trips into equal bands."""
        used = (self.observed > 0) & np.isfinite(self.costs)
        return choose_band_starts(self.observed[used], self.costs[used], _MOST_BANDS)

    def possible(self, problems: Sequence[Problem], workers: Sequence[Floats]) -> Floats:
        """Return 1 in the cells where some of these workers, one set for each problem, could go."""
        is_possible = np.zeros(self.shape, bool)
        for problem, counts in zip(problems, workers, strict=True):
            zones = np.flatnonzero(counts), np.flatnonzero(problem.jobs)
            admitted = np.isfinite(problem.admitted_costs(*zones)).astype(float)
            is_possible |= self.sum_matrix(*zones, admitted) > 0
        return is_possible.astype(float)

    def mean_cost(self, flows: Floats) -> float | None:
        """Return the mean cost of the flows that have a path, if any has."""
        used = (flows > 0) & np.isfinite(self.costs)
        return float(np.average(self.costs[used], weights=flows[used])) if used.any() else None

    def drop_uncovered(self, flows: Floats) -> Floats:
        """Return a model's flows without any kind of trip that the observation leaves out."""
        if self.observation.lacks_intrazonal:
            flows = flows.copy()
            flows[self.intrazonal_cells] = 0.0
        return flows

    def common_part(self, flows: Floats) -> float:
        """Return the CPC, like for like, with all observed flows, on the grid or not."""
        flows = flows * self.observation.scale(flows.sum())
        total = flows.sum() + self.observation.flows.sum()
        return float(2 * np.minimum(flows, self.observed).sum() / total)


def _sum_counts(index: Ints, counts: Floats, size: int) -> Floats:
    return np.bincount(index[index >= 0], counts[index >= 0], size).astype(float)


def _find_in_use(index_of: Ints, counts: Floats) -> tuple[Ints, Ints]:
    """Return the rows or columns that have any count, and each zone's number among them or -1."""
    used = np.unique(index_of[(counts > 0) & (index_of >= 0)])
    return used, np.where(np.isin(index_of, used), np.searchsorted(used, index_of), -1)


def _build_adder(indices: Ints, size: int) -> csr_array:
    zones = np.flatnonzero(indices >= 0)
    return csr_array((np.ones(len(zones)), (indices[zones], zones)), shape=(size, len(indices)))
