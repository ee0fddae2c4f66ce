"""Skims, the least costs between zones: what methods ask of them, and those held as a matrix."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Progress, no_progress

_ORIGINS_AT_ONCE = 512


class Skims(Protocol):
    """Least costs between numbered origins and destinations; infinite where there is no path."""

    def block(self, origins: Ints, destinations: Ints, progress: Progress = no_progress) -> Floats:
        """Return a new matrix of the costs between these origins and destinations."""

    def nearest(self, origins: Ints, destinations: Ints) -> Floats:
        """Return each origin's least cost to any of the destinations."""

    def transposed(self) -> "Skims":
        """Return the same costs with the destinations as rows."""


def skim_pairs(skims: Skims, pairs: Ints) -> Floats:
    """Return the cost of each OD pair, given as a row of origin and destination."""
    origins, row = np.unique(pairs[:, 0], return_inverse=True)
    destinations, column = np.unique(pairs[:, 1], return_inverse=True)
    costs = np.empty(len(pairs))
    for first in range(0, len(origins), _ORIGINS_AT_ONCE):
        block = skims.block(origins[first : first + _ORIGINS_AT_ONCE], destinations)
        in_block = (row >= first) & (row < first + _ORIGINS_AT_ONCE)
        costs[in_block] = block[row[in_block] - first, column[in_block]]
    return costs


@dataclass(frozen=True)
class MatrixSkims:
    """Skims held as a full matrix."""

    values: Floats

    def block(self, origins: Ints, destinations: Ints, progress: Progress = no_progress) -> Floats:
        return self.values[np.ix_(origins, destinations)]

    def nearest(self, origins: Ints, destinations: Ints) -> Floats:
        return np.asarray(self.block(origins, destinations).min(axis=1, initial=np.inf))

    def transposed(self) -> "MatrixSkims":
        return MatrixSkims(self.values.T)


@dataclass(frozen=True)
class HeldSkims:
    """Skims held as a matrix between only some of the zones, which are listed in rising order."""

    held: MatrixSkims
    origins: Ints
    destinations: Ints

    def block(self, origins: Ints, destinations: Ints, progress: Progress = no_progress) -> Floats:
        return self.held.block(*self._locate(origins, destinations))

    def nearest(self, origins: Ints, destinations: Ints) -> Floats:
        return self.held.nearest(*self._locate(origins, destinations))

    def transposed(self) -> "HeldSkims":
        return HeldSkims(self.held.transposed(), self.destinations, self.origins)

    def _locate(self, origins: Ints, destinations: Ints) -> tuple[Ints, Ints]:
        return self.origins.searchsorted(origins), self.destinations.searchsorted(destinations)
