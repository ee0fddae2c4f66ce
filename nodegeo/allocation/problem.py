"""What every method takes, and what every method returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodegeo.arrays import Floats, Ints
from nodegeo.reporting import Progress, no_progress
from nodegeo.routing.compiled import compiled
from nodegeo.routing.costs import Costs


@dataclass(frozen=True)
class Problem:
    """Workers, jobs and costs, numbered in the order that breaks ties."""

    workers: Floats
    jobs: Floats
    costs: Costs
    #: One row of origin and destination for each pair that may carry no flow.
    barred: Ints
    max_cost: float
    #: Per unit of cost.
    hazard: float
    seed: int

    @property
    def matchable(self) -> float:
        """The most workers that could be matched."""
        return float(min(self.workers.sum(), self.jobs.sum()))

    @property
    def dust(self) -> float:
        """The remainder that is put down to rounding, and counts as nothing.

        Without it, 0.1 + 0.2 workers against 0.3 jobs would send 6e-17 of a worker across town
        and set that destination's closure cost.
        """
        return min(self.matchable * 1e-13, 1e-3)

    def unbarred_costs(
        self, origins: Ints, destinations: Ints, progress: Progress = no_progress
    ) -> Floats:
        """Return the costs between these zones, in rising order, and infinite where barred."""
        costs = self.costs.block(origins, destinations, progress)
        barred = self.barred[
            np.isin(self.barred[:, 0], origins) & np.isin(self.barred[:, 1], destinations)
        ]
        rows = np.searchsorted(origins, barred[:, 0])
        costs[rows, np.searchsorted(destinations, barred[:, 1])] = np.inf
        return costs


class Matching(NamedTuple):
    """Flows above zero, in any order, and what is left over."""

    origin: Ints
    destination: Ints
    flow: Floats
    cost: Floats
    workers_left: Floats
    jobs_left: Floats


@compiled
def take(workers: Floats, home: int, jobs: Floats, work: int, most: float, dust: float) -> float:
    """Match up to `most` workers of one zone to jobs of another, in place. Return how many."""
    flow: float = min(most, workers[home], jobs[work])
    if flow > 0:
        workers[home] = workers[home] - flow if workers[home] - flow > dust else 0.0
        jobs[work] = jobs[work] - flow if jobs[work] - flow > dust else 0.0
    return flow
