"""The trip distribution problem that every method takes, and the matching that each returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.allocation.hazard import Hazard
from nodegeo.routing.skims import Skims

DEFAULT_PASSES = 100
DEFAULT_TIME_STEP = 5.0
DEFAULT_MAX_STEPS = 1000


class Group(NamedTuple):
    """The workers, by origin, who have one hazard."""

    workers: Floats
    hazard: Hazard


class Pull(NamedTuple):
    """What is added to the cost of some OD pairs, for their order and odds alone."""

    #: One row of origin and destination for each.
    pairs: Ints
    adjustment: Floats

    def apply(self, costs: Floats, which: Ints) -> Floats:
        """Return the perceived costs of the pairs numbered `which`, from their travel costs."""
        # Rounded, so that 0.1 + 0.2 ties with 0.3.
        return np.asarray(np.round(costs + self.adjustment[which], 9))


class Kernel(NamedTuple):
    """A user's moves between `size` cells, of which the first are the destinations in order."""

    size: int
    #: The cell of each origin.
    origin_cell: Ints
    #: Gives the chance of each move in a step. Steps count from 1.
    at_step: Callable[[int], csr_array]


class Cells(NamedTuple):
    """The settings of the cell-transmission form."""

    time_step: float = DEFAULT_TIME_STEP
    max_steps: int = DEFAULT_MAX_STEPS
    kernel: Kernel | None = None
    #: Gives each destination's chance of acceptance in a step; NaN where the hazard decides.
    acceptance: Callable[[int], Floats] | None = None


def _no_pairs() -> Ints:
    return np.empty((0, 2), np.int64)


@dataclass(frozen=True)
class Problem:
    """Groups of workers who compete for the same jobs, numbered in the order that breaks ties."""

    groups: tuple[Group, ...]
    jobs: Floats
    costs: Skims
    #: One row of origin and destination for each pair that may carry no flow.
    barred: Ints = field(default_factory=_no_pairs)
    max_cost: float = np.inf
    pull: Pull = field(default_factory=lambda: Pull(_no_pairs(), np.empty(0)))
    seed: int = 0
    ties: str = "ordered"
    passes: int = DEFAULT_PASSES
    cells: Cells = field(default_factory=Cells)
    #: For each origin, the destination that is the same zone, or -1.
    intrazonal: Ints | None = None
    #: With more flows than this, a method may hand back a `Sheet` in place of a list.
    most_flows: float = np.inf
    #: For an incremental update: the earlier flows that stay, and what they leave free.
    kept: "Matching | None" = None
    #: Only while an update is solved, on the counts left free: the problem with them all.
    whole: "Problem | None" = None
    #: Where the groups are not all matched on `costs`: each one's own.
    group_costs: tuple[Skims, ...] = ()
    #: The destinations that are filled before any other: those outside the area.
    filled_first: Mask | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open earlier pickles too, in which `intrazonal` is called `own`."""
        vars(self).update(state)
        vars(self).setdefault("intrazonal", vars(self).pop("own", None))

    @cached_property
    def workers(self) -> Floats:
        """The workers of all groups, by origin."""
        return np.asarray(self.by_group().sum(axis=0))

    def by_group(self) -> Floats:
        """Return a new matrix of workers, with a row for each group."""
        return np.array([group.workers for group in self.groups])

    def as_one_group(self, workers: Floats | None = None) -> "Problem":
        """Return the problem with all its workers, or with these, in one group."""
        group = self.groups[0]._replace(workers=self.workers if workers is None else workers)
        return replace(self, groups=(group,))

    @property
    def matchable(self) -> float:
        """The most workers that could be matched."""
        return float(min(self.workers.sum(), self.jobs.sum()))

    @property
    def active_zones(self) -> tuple[Ints, Ints]:
        """The origins that have workers, and the destinations that have jobs."""
        return np.flatnonzero(self.workers), np.flatnonzero(self.jobs)

    def share_matched(self, workers_left: Floats) -> float:
        """Return how far a method has come, from 0 to 1."""
        return float(self.workers.sum() - workers_left.sum()) / self.matchable

    @property
    def tolerance(self) -> float:
        """The remainder of workers or jobs that is put down to rounding, and counts as nothing.

        Without it, 0.1 + 0.2 workers against 0.3 jobs would send 6e-17 of a worker across town
        and set that destination's closure cost.
        """
        return min(self.matchable * 1e-13, 1e-3)

    def unbarred_costs(
        self, origins: Ints, destinations: Ints, progress: Progress = no_progress
    ) -> Floats:
        """Return the costs between these zones, in rising order, and infinite where barred."""
        costs = self.costs.block(origins, destinations, progress)
        costs[_locate_pairs(self.barred, origins, destinations)[1]] = np.inf
        return costs

    def admitted_costs(
        self, origins: Ints, destinations: Ints, progress: Progress = no_progress
    ) -> Floats:
        """Return the costs between these zones, infinite where barred or past `max_cost`."""
        costs = self.unbarred_costs(origins, destinations, progress)
        if self.max_cost < np.inf:
            costs[costs > self.max_cost] = np.inf
        return costs

    def perceived_costs(self, costs: Floats, origins: Ints, destinations: Ints) -> Floats:
        """Return costs between these zones with pull applied: the same array if there is none."""
        which, cells = _locate_pairs(self.pull.pairs, origins, destinations)
        if len(which):
            costs = costs.copy()
            costs[cells] = self.pull.apply(costs[cells], which)
        return costs


def merge_problems(problems: Sequence[Problem]) -> Problem:
    """Return problems that differ only in their workers and jobs as one, with one group."""
    workers = np.sum([problem.workers for problem in problems], axis=0)
    jobs = np.sum([problem.jobs for problem in problems], axis=0)
    return replace(problems[0].as_one_group(workers), jobs=jobs)


def _locate_pairs(pairs: Ints, origins: Ints, destinations: Ints) -> tuple[Ints, tuple[Ints, Ints]]:
    """Return which pairs are between these zones, and their rows and columns among them."""
    which = np.flatnonzero(np.isin(pairs[:, 0], origins) & np.isin(pairs[:, 1], destinations))
    rows = np.searchsorted(origins, pairs[which, 0])
    return which, (rows, np.searchsorted(destinations, pairs[which, 1]))


class Sheet(NamedTuple):
    """Flows as a matrix, with no costs. The rows go by group and then by origin."""

    group: Ints
    origin: Ints
    destinations: Ints
    flows: Floats

    def select_group(self, group: int) -> "Sheet":
        """Return one group's rows."""
        rows = slice(*np.searchsorted(self.group, [group, group + 1]))
        return Sheet(self.group[rows], self.origin[rows], self.destinations, self.flows[rows])


class Matching(NamedTuple):
    """Flows above zero, in any order, and what is left over. No pair is there twice for a group."""

    group: Ints
    origin: Ints
    destination: Ints
    flow: Floats
    cost: Floats
    #: A row for each group.
    workers_left: Floats
    jobs_left: Floats
    #: From `cells`: how many of each group (a row each) had been matched after each step.
    by_step: Floats | None = None
    #: Whether the flows are known to go by group, then origin, then destination.
    in_order: bool = False
    #: Further flows, too many to list, which add to these.
    sheet: Sheet | None = None

    def flow_columns(self) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        """Return the listed flows as a table: group, origin, destination, flow and cost."""
        return self.group, self.origin, self.destination, self.flow, self.cost


def split_pairs(pairs: Ints, destinations: int) -> tuple[Ints, Ints]:
    """Return the two ends of OD pairs numbered ``origin * destinations + destination``."""
    return np.divmod(pairs, max(destinations, 1))


@compiled
def match_pair(
    workers: Floats, origin: int, jobs: Floats, destination: int, most: float, tolerance: float
) -> float:
    """Match up to `most` workers of one zone to jobs of another, in place. Return how many."""
    flow: float = min(most, workers[origin], jobs[destination])
    if flow > 0:
        workers_left, jobs_left = workers[origin] - flow, jobs[destination] - flow
        workers[origin] = workers_left if workers_left > tolerance else 0.0
        jobs[destination] = jobs_left if jobs_left > tolerance else 0.0
    return flow
