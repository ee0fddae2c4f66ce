"""Put two runs on the same pairs, and follow every pair over the streets of both."""

from collections.abc import Sequence

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Progress, part_of
from nodegeo.allocated import Allocation
from nodegeo.analysis.changes import Side
from nodegeo.errors import InputError
from nodegeo.finishing.trips import Trips, measured_trips
from nodegeo.scenarios.runs import Run


class Paired:
    """Every pair that either run or one of their other draws uses, in the later run's order.

    `flows` and `trips` have an entry for the earlier run and one for the later. The first column
    of flows, and of loads, is the run's own, and the rest are its other draws.
    """

    def __init__(
        self, before: Run, after: Run, also: Sequence[Allocation], progress: Progress
    ) -> None:
        self._origins, self._destinations = after.costs.workers.index, after.costs.jobs.index
        tables = [[run.allocation, *run.others] for run in (before, after)]
        every = [*tables[0], *tables[1], *also]
        self._numbers = np.unique(np.concatenate([self._numbered(each) for each in every]))
        self.origin, self.destination = np.divmod(self._numbers, max(len(self._destinations), 1))
        #: The rows of the zones at the two ends.
        self.home = after.costs._origins[self.origin]
        self.work = after.costs._destinations[self.destination]
        self.flows = [np.column_stack([self.spread(each) for each in own]) for own in tables]
        self.trips = [
            self._trips(run, self.flows[number], part_of(progress, number, 2))
            for number, run in enumerate((before, after))
        ]

    def spread(self, allocation: Allocation) -> Floats:
        """Return an allocation's flow on each pair."""
        flow = np.zeros(len(self._numbers))
        flow[np.searchsorted(self._numbers, self._numbered(allocation))] = allocation.flows["flow"]
        return flow

    def sides(self, before: Floats, after: Floats) -> tuple[Side, Side]:
        """Return two sets of flows with the costs of the earlier run and of the later."""
        one, other = self.trips
        return Side(before, one.cost, one.minutes), Side(after, other.cost, other.minutes)

    def _numbered(self, allocation: Allocation) -> Ints:
        if (left_out := allocation.flows_left_out) and left_out["pairs"]:
            raise InputError(
                f"`compare` needs every flow, but `max_flows` leaves out {left_out['pairs']:,}. "
                "Remove it from [limits]."
            )
        origin, destination = allocation._ends()
        origin = self._origins.get_indexer(allocation.workers.index)[origin]
        destination = self._destinations.get_indexer(allocation.jobs.index)[destination]
        return np.asarray(origin * len(self._destinations) + destination, dtype=np.int64)

    def _trips(self, run: Run, flows: Floats, progress: Progress) -> Trips:
        """A pair with a zone that the run lacks has no path in it."""
        origin = run.costs.workers.index.get_indexer(self._origins)[self.origin]
        destination = run.costs.jobs.index.get_indexer(self._destinations)[self.destination]
        known = (origin >= 0) & (destination >= 0)
        pairs = np.column_stack([origin, destination])[known]
        found = measured_trips(run.costs, pairs, flows[known], progress)
        figures = np.zeros((4, len(known)))
        figures[0], figures[:, known] = np.inf, found[:4]
        return Trips(figures[0], figures[1], figures[2], figures[3], found.loads)
