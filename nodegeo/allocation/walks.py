"""How unmatched workers move from cell to cell, each with their home zone."""

from typing import Protocol

import numpy as np

from nodegeo._utils.arrays import Floats, Mask
from nodegeo._utils.compiled import vectorised
from nodegeo.allocation.dense import Dense
from nodegeo.allocation.problem import Kernel
from nodegeo.allocation.products import Product


class Walk(Protocol):
    """Where the unmatched workers of each row of a `Dense` are."""

    def move(self, step: int) -> Floats:
        """Move everyone, and return who is at each destination, to be lowered in place."""

    def left(self) -> Floats:
        """Return how many of each row are on their way."""


class KernelWalk:
    """Moves by the user's kernel."""

    def __init__(self, dense: Dense, kernel: Kernel) -> None:
        self._kernel = kernel
        # The destinations with jobs come first, so that they can be handed out as a view.
        others = np.setdiff1d(np.arange(kernel.size), dense.destinations)
        self._order, self._width = np.append(dense.destinations, others), len(dense.destinations)
        self._present = np.zeros((len(dense.workers), kernel.size))
        start = np.argsort(self._order)[kernel.home_cell[dense.origin]]
        self._present[np.arange(len(start)), start] = dense.workers

    def move(self, step: int) -> Floats:
        self._present = self._present @ self._kernel.at_step(step)[self._order][:, self._order]
        return self._present[:, : self._width]

    def left(self) -> Floats:
        return np.asarray(self._present.sum(axis=1))


class JobwardWalk:
    """The default: hop to a destination with odds ``jobs left * exp(-cost / time_step)``.

    A worker who lands where they may not work, or from where no job is in reach, starts again
    from home. A hop from home is only ever to a destination that is admitted.
    """

    def __init__(self, dense: Dense, product: Product) -> None:
        self._product = product
        self._dense, self._time_step = dense, dense.problem.cells.time_step
        self._from_home = dense.felt_costs()
        self._onward = _by_way_of_origins(dense.costs)
        self._at_home, self._present = dense.workers.copy(), np.zeros(dense.admitted.shape)

    def move(self, step: int) -> Floats:
        jobs, present = self._dense.jobs, self._present
        held, is_open = np.flatnonzero(present.any(axis=0)), jobs > 0
        onward = self._hops(self._onward[held], is_open)
        leaving = present[:, held]
        lost = ~(self._dense.admitted[:, held] & onward.any(axis=1))
        self._at_home += leaving.sum(axis=1, where=lost)
        leaving[lost] = 0.0
        arriving = self._product(leaving, onward)
        if self._at_home.any():
            first = self._hops(self._from_home, is_open)[self._dense.home]
            arriving += self._at_home[:, None] * first
            self._at_home[first.any(axis=1)] = 0.0
        present[:] = 0.0
        present[:, is_open] = arriving
        return present

    def left(self) -> Floats:
        return np.asarray(self._present.sum(axis=1) + self._at_home)

    def _hops(self, costs: Floats, is_open: Mask) -> Floats:
        """Return the chance of a hop to each open destination; all 0 where none is in reach."""
        costs = costs[:, is_open]
        least = costs.min(axis=1, keepdims=True, initial=np.inf)
        with np.errstate(over="ignore"):
            odds = np.exp((np.where(least < np.inf, least, 0.0) - costs) / self._time_step)
        odds *= self._dense.jobs[is_open]
        total = odds.sum(axis=1, keepdims=True)
        return np.asarray(odds / np.where(total > 0, total, 1.0))


@vectorised
def _by_way_of_origins(costs: Floats) -> Floats:
    """Estimate the costs between destinations: the least sum of one origin's costs to both."""
    onward = np.full((costs.shape[1], costs.shape[1]), np.inf)
    for work in range(len(onward)):
        row = onward[work]
        for home in range(len(costs)):
            back, out = costs[home, work], costs[home]
            for other in range(len(row)):
                row[other] = back + out[other] if back + out[other] < row[other] else row[other]
    return onward
