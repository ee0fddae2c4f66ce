"""What the methods ask of costs, and the answer when a whole matrix is at hand."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from nodegeo.arrays import Floats, Ints
from nodegeo.reporting import Progress, no_progress


class Pairs(NamedTuple):
    """Origin-destination pairs with their costs."""

    origin: Ints
    destination: Ints
    cost: Floats


class Costs(Protocol):
    """Least costs between numbered origins and destinations; infinite where there is no path."""

    def in_order(self, workers: Floats, jobs: Floats, max_cost: float) -> Iterator[Pairs]:
        """Yield pairs up to `max_cost` by cost, origin and destination, a band at a time.

        The caller lowers `workers` and `jobs` in place between bands. Pairs with an end that is
        used up may be left out.
        """

    def block(self, origins: Ints, destinations: Ints, progress: Progress = no_progress) -> Floats:
        """Return a new matrix of the costs between these origins and destinations."""

    def nearest(self, origins: Ints, destinations: Ints) -> Floats:
        """Return each origin's least cost to any of the destinations."""

    def transposed(self) -> "Costs":
        """Return the same costs with the destinations as rows."""


@dataclass(frozen=True)
class MatrixCosts:
    """Costs held as a full matrix."""

    values: Floats

    def in_order(self, workers: Floats, jobs: Floats, max_cost: float) -> Iterator[Pairs]:
        wanted = np.isfinite(self.values) & (self.values <= max_cost)
        origin, destination = np.nonzero(wanted & (workers > 0)[:, None] & (jobs > 0))
        cost = self.values[origin, destination]
        order = np.argsort(cost, kind="stable")
        yield Pairs(origin[order], destination[order], cost[order])

    def block(self, origins: Ints, destinations: Ints, progress: Progress = no_progress) -> Floats:
        return self.values[np.ix_(origins, destinations)]

    def nearest(self, origins: Ints, destinations: Ints) -> Floats:
        return np.asarray(self.block(origins, destinations).min(axis=1, initial=np.inf))

    def transposed(self) -> "MatrixCosts":
        return MatrixCosts(self.values.T)
