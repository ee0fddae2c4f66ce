"""What the methods ask of costs, and the answer when a whole matrix is at hand."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Progress, no_progress

_ORIGINS_AT_ONCE = 512


class Costs(Protocol):
    """Least costs between numbered origins and destinations; infinite where there is no path."""

    def block(self, origins: Ints, destinations: Ints, progress: Progress = no_progress) -> Floats:
        """Return a new matrix of the costs between these origins and destinations."""

    def nearest(self, origins: Ints, destinations: Ints) -> Floats:
        """Return each origin's least cost to any of the destinations."""

    def transposed(self) -> "Costs":
        """Return the same costs with the destinations as rows."""


def between(costs: Costs, pairs: Ints) -> Floats:
    """Return the cost of each pair, given as a row of origin and destination."""
    origins, row = np.unique(pairs[:, 0], return_inverse=True)
    destinations, column = np.unique(pairs[:, 1], return_inverse=True)
    values = np.empty(len(pairs))
    for first in range(0, len(origins), _ORIGINS_AT_ONCE):
        block = costs.block(origins[first : first + _ORIGINS_AT_ONCE], destinations)
        these = (row >= first) & (row < first + _ORIGINS_AT_ONCE)
        values[these] = block[row[these] - first, column[these]]
    return values


@dataclass(frozen=True)
class MatrixCosts:
    """Costs held as a full matrix."""

    values: Floats

    def block(self, origins: Ints, destinations: Ints, progress: Progress = no_progress) -> Floats:
        return self.values[np.ix_(origins, destinations)]

    def nearest(self, origins: Ints, destinations: Ints) -> Floats:
        return np.asarray(self.block(origins, destinations).min(axis=1, initial=np.inf))

    def transposed(self) -> "MatrixCosts":
        return MatrixCosts(self.values.T)


@dataclass(frozen=True)
class HeldCosts:
    """The costs between some of the zones, which are listed in rising order."""

    held: MatrixCosts
    origins: Ints
    destinations: Ints

    def block(self, origins: Ints, destinations: Ints, progress: Progress = no_progress) -> Floats:
        return self.held.block(*self._places(origins, destinations))

    def nearest(self, origins: Ints, destinations: Ints) -> Floats:
        return self.held.nearest(*self._places(origins, destinations))

    def transposed(self) -> "HeldCosts":
        return HeldCosts(self.held.transposed(), self.destinations, self.origins)

    def _places(self, origins: Ints, destinations: Ints) -> tuple[Ints, Ints]:
        return self.origins.searchsorted(origins), self.destinations.searchsorted(destinations)
