"""A table of flows with its figures by zone, for all workers or for one group."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, ratio
from nodegeo._utils.compiled import compiled
from nodegeo._utils.threads import slices
from nodegeo.allocation.blocks import on_threads
from nodegeo.allocation.problem import Matching, Problem, Sheet
from nodegeo.allocation.residuals import Reasons, explain

_FLOWS_AT_ONCE = 2_000_000


class Outcome(NamedTuple):
    """Flows above zero in the order of their pairs, and what is left over."""

    origin: Ints
    destination: Ints
    flow: Floats
    cost: Floats
    workers_left: Floats
    jobs_left: Floats
    worker_reasons: Reasons
    job_reasons: Reasons
    closure_cost: Floats
    #: From `cells`: how many had been matched after each step.
    by_step: Floats | None
    #: From many draws: a low and a high row for each figure.
    ranges: dict[str, Floats] | None = None
    #: Further flows, which add to those listed. `closure_cost` does not yet count them.
    sheets: tuple[Sheet, ...] = ()

    def pairs(self) -> Ints:
        """Return a number for each flow's pair, which `ends_of` undoes."""
        return self.origin * len(self.jobs_left) + self.destination


def ends_of(pairs: Ints, destinations: int) -> tuple[Ints, Ints]:
    """Return the origins and the destinations of numbered pairs."""
    return np.divmod(pairs, max(destinations, 1))


def by_group(problem: Problem, matching: Matching) -> list[Outcome]:
    """Return an outcome for each group. The jobs left are those that the groups share."""
    worker_reasons, job_reasons = explain(problem, matching)
    if not matching.in_order:
        row = matching.group * len(problem.workers) + matching.origin
        order = np.argsort(row * len(problem.jobs) + matching.destination, kind="stable")
        columns: Iterable[tuple[str, Any]] = zip(Matching._fields, matching[:5], strict=False)
        matching = matching._replace(**{name: column[order] for name, column in columns})
    starts, outcomes = np.searchsorted(matching.group, np.arange(len(problem.groups) + 1)), []
    for group, left in enumerate(matching.workers_left):
        own = slice(starts[group], starts[group + 1])
        destination, cost = matching.destination[own], matching.cost[own]
        outcomes.append(
            Outcome(
                matching.origin[own],
                destination,
                matching.flow[own],
                cost,
                left,
                matching.jobs_left,
                np.where(left > 0, worker_reasons, ""),
                job_reasons,
                highest_by_zone(destination, cost, len(problem.jobs)),
                None if matching.by_step is None else matching.by_step[group],
                sheets=() if matching.sheet is None else (matching.sheet.of_group(group),),
            )
        )
    return outcomes


def added_up(groups: Sequence[Outcome], *, pooled: bool) -> Outcome:
    """Return the outcome of all groups together."""
    pair, first, place = np.unique(
        np.concatenate([group.pairs() for group in groups]), return_index=True, return_inverse=True
    )
    employers = groups[:1] if pooled else groups
    by_step = None
    if curves := [group.by_step for group in groups if group.by_step is not None]:
        by_step = np.zeros(max(map(len, curves)))
        for curve in filter(len, curves):
            by_step += np.pad(curve, (0, len(by_step) - len(curve)), mode="edge")
    return Outcome(
        *ends_of(pair, len(groups[0].jobs_left)),
        np.bincount(place, np.concatenate([group.flow for group in groups])).astype(float),
        np.concatenate([group.cost for group in groups])[first],
        np.sum([group.workers_left for group in groups], axis=0),
        np.sum([group.jobs_left for group in employers], axis=0),
        _every_reason([group.worker_reasons for group in groups]),
        _every_reason([group.job_reasons for group in employers]),
        np.fmax.reduce([group.closure_cost for group in groups]),
        by_step,
        sheets=tuple(sheet for group in groups for sheet in group.sheets),
    )


def _every_reason(groups: Sequence[Reasons]) -> Reasons:
    texts = ["; ".join(sorted(set(zone) - {""})) for zone in zip(*groups, strict=True)]
    return np.array(texts, dtype=object)


def mean_by_zone(zone: Ints, flow: Floats, cost: Floats, zones: int) -> Floats:
    """Return the mean cost of the flows at each zone; NaN where it has none."""
    total, spent = np.bincount(zone, flow, zones), np.bincount(zone, flow * cost, zones)
    return ratio(spent, total, np.nan)


def highest_by_zone(zone: Ints, cost: Floats, zones: int) -> Floats:
    """Return the highest cost of the flows at each zone; NaN where it has none."""
    runs = slices(len(zone), _FLOWS_AT_ONCE)
    each = on_threads(lambda own: _highest(zone[own], cost[own], zones), runs)
    highest = reduce(np.maximum, each, np.full(zones, -np.inf))
    return np.where(highest > -np.inf, highest, np.nan)


@compiled
def _highest(zone: Ints, cost: Floats, zones: int) -> Floats:
    highest = np.full(zones, -np.inf)
    for flow in range(len(zone)):
        if cost[flow] > highest[zone[flow]]:
            highest[zone[flow]] = cost[flow]
    return highest
