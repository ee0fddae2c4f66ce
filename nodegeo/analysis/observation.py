"""Observed flows in a problem's numbering, and a model's flows added up to the same zones."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nodegeo._utils.arrays import Floats, Ints, ratio
from nodegeo.allocation.problem import Problem, merged
from nodegeo.analysis.lengths import band_starts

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
    own: Ints
    flows: csr_array
    #: One for each of the problem's groups, or none.
    by_group: Sequence[csr_array] = ()
    #: Whether it is of other people than the run's, such as a sample, so that only shares compare.
    is_partial: bool = False
    #: Whether it leaves out the trips within a zone.
    lacks_own: bool = False

    def summed(self, origin: Ints, destination: Ints, flow: Floats) -> csr_array:
        """Add flows between the problem's zones up to these."""
        row, column = self.row_of[origin], self.column_of[destination]
        inside = (row >= 0) & (column >= 0)
        if self.lacks_own:
            inside &= self.own[row] != column
        return csr_array((flow[inside], (row[inside], column[inside])), shape=self.flows.shape)

    def margins(self, workers: Floats, jobs: Floats) -> tuple[Floats, Floats]:
        """Add the problem's counts up to the rows and the columns."""
        rows, columns = (
            np.bincount(place[place >= 0], counts[place >= 0], size).astype(float)
            for place, counts, size in zip(self[:2], (workers, jobs), self.flows.shape, strict=True)
        )
        return rows, columns

    def scale(self, total: float, observed: float | None = None) -> float:
        """Return what to multiply flows of this total by, to set them against the observed."""
        observed = self.flows.sum() if observed is None else observed
        return float(observed / total) if self.is_partial and total else 1.0

    def as_covered(self, workers: Floats, jobs: Floats) -> "Observation":
        """Leave out what it does not cover, unless it holds as many people as the counts do."""
        rows, columns = self.margins(workers, jobs)
        most, total = min(rows.sum(), columns.sum()), self.flows.sum()
        if not (most and total):
            return self
        homes = np.flatnonzero(self.own >= 0)
        at_random = (rows[homes] * columns[self.own[homes]]).sum() / rows.sum() / columns.sum()
        lacks_own = total < 0.995 * most and at_random * total >= _MISSED
        lacks_own = lacks_own and not self.flows[homes, self.own[homes]].any()
        on_grid = self.flows[rows > 0][:, columns > 0].sum()
        if not lacks_own and min(abs(total - most), abs(on_grid - most)) <= _UNLIKE * most:
            return self
        places = []
        for axis, place, counts in ((1, self.row_of, rows), (0, self.column_of, columns)):
            absent = self.flows.sum(axis=axis) == 0
            is_cut = counts[absent].sum() > _UNLIKE * counts.sum()
            places.append(np.where(absent[place], -1, place) if is_cut else place)
        return Observation(
            places[0], places[1], self.own, self.flows, self.by_group, True, bool(lacks_own)
        )


class Grid:
    """An observation as full matrices, over its rows with workers and its columns with jobs."""

    def __init__(self, problems: Sequence[Problem], observation: Observation) -> None:
        self.problems, self.observation, self._whole = problems, observation, merged(problems)
        self.rows, self._row_of = _in_use(observation.row_of, self._whole.workers)
        self.columns, self._column_of = _in_use(observation.column_of, self._whole.jobs)
        self.shape = len(self.rows), len(self.columns)
        self.observed = self.dense(observation.flows)

    def dense(self, flows: csr_array) -> Floats:
        """Return the part of a table on the observation's zones that lies on the grid."""
        return np.asarray(flows[self.rows][:, self.columns].toarray(), dtype=float)

    def of_pairs(self, origin: Ints, destination: Ints, flow: Floats) -> Floats:
        """Add up flows between the problem's zones."""
        row, column = self._row_of[origin], self._column_of[destination]
        size = self.shape[0] * self.shape[1]
        cell = np.where((row >= 0) & (column >= 0), row * self.shape[1] + column, size)
        return np.bincount(cell, flow, size + 1)[:size].reshape(self.shape).astype(float)

    def of_matrix(self, origins: Ints, destinations: Ints, values: Floats) -> Floats:
        """Add up a matrix between these zones of the problem."""
        rows, columns = self._row_of[origins], self._column_of[destinations]
        if all(map(np.array_equal, (rows, columns), map(np.arange, self.shape))):
            return values
        by_row = _adder(rows, self.shape[0]) @ values
        return np.asarray((_adder(columns, self.shape[1]) @ by_row.T).T)

    @cached_property
    def costs(self) -> Floats:
        """Each cell's cost: the mean over its workers and jobs, or infinity with no path."""
        whole = self._whole
        zones = np.flatnonzero(whole.workers), np.flatnonzero(whole.jobs)
        costs = whole.costs.block(*zones)
        if costs.shape == self.shape and self.of_matrix(*zones, costs) is costs:
            return costs
        reached = np.isfinite(costs)
        weights = np.outer(whole.workers[zones[0]], whole.jobs[zones[1]]) * reached
        total = self.of_matrix(*zones, weights)
        spent = self.of_matrix(*zones, weights * np.where(reached, costs, 0.0))
        return ratio(spent, total, np.inf)

    @cached_property
    def own_cells(self) -> tuple[Ints, Ints]:
        """The rows and columns of the trips within a zone."""
        own = self.observation.own[self.rows]
        rows = np.flatnonzero(np.isin(own, self.columns))
        return rows, np.searchsorted(self.columns, own[rows])

    @cached_property
    def band_starts(self) -> Floats:
        """Round costs that cut all but the longest 1% of observed trips into equal bands."""
        used = (self.observed > 0) & np.isfinite(self.costs)
        return band_starts(self.observed[used], self.costs[used], _MOST_BANDS)

    def possible(self, problems: Sequence[Problem], workers: Sequence[Floats]) -> Floats:
        """Return 1 in the cells where some of these workers, one set for each problem, could go."""
        found = np.zeros(self.shape, bool)
        for problem, own in zip(problems, workers, strict=True):
            zones = np.flatnonzero(own), np.flatnonzero(problem.jobs)
            found |= self.of_matrix(*zones, 1.0 * np.isfinite(problem.admitted_costs(*zones))) > 0
        return found.astype(float)

    def mean_cost(self, flows: Floats) -> float | None:
        """Return the mean cost of the flows that have a path, if any has."""
        used = (flows > 0) & np.isfinite(self.costs)
        return float(np.average(self.costs[used], weights=flows[used])) if used.any() else None

    def covered(self, flows: Floats) -> Floats:
        """Return a model's flows without any kind of trip that the observation leaves out."""
        if self.observation.lacks_own:
            flows = flows.copy()
            flows[self.own_cells] = 0.0
        return flows

    def common_part(self, flows: Floats) -> float:
        """Return the CPC, like for like, with all observed flows, on the grid or not."""
        flows = flows * self.observation.scale(flows.sum())
        total = flows.sum() + self.observation.flows.sum()
        return float(2 * np.minimum(flows, self.observed).sum() / total)


def _in_use(place_of: Ints, counts: Floats) -> tuple[Ints, Ints]:
    """Return the places that have any count, and each zone's number among them or -1."""
    used = np.unique(place_of[(counts > 0) & (place_of >= 0)])
    return used, np.where(np.isin(place_of, used), np.searchsorted(used, place_of), -1)


def _adder(places: Ints, size: int) -> csr_array:
    zones = np.flatnonzero(places >= 0)
    return csr_array((np.ones(len(zones)), (places[zones], zones)), shape=(size, len(places)))
