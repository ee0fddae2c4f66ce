"""What a method's flows come to: figures by zone, why some were left over, and means of draws."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodegeo._utils.arrays import Floats, Ints, concatenate_tables, ratio
from nodegeo._utils.compiled import compiled
from nodegeo._utils.threads import in_threads, row_blocks, slices
from nodegeo.allocation.problem import Matching, Problem, Sheet, split_pairs

# Why workers or jobs were left over.
NO_JOBS_LEFT = "no jobs left"
NO_WORKERS_LEFT = "no workers left"
UNREACHABLE = "unreachable"
PAST_MAX_COST = "past max_cost"
BARRED = "barred"
STEP_LIMIT = "step limit"
TOO_FAR = "too far from a street"

Reasons = NDArray[np.object_]

#: The range of many draws runs between these percentiles. Each is a value that was drawn.
PERCENTILES = (5, 95)

_FLOWS_AT_ONCE = 2_000_000
_MOST_PAIRS_AT_ONCE = 10_000_000
#: The jobs left are few if they are under this share of the workers left.
_FEW = 0.1


class Outcome(NamedTuple):
    """A group's or everyone's flows above zero, in order of OD pair, and what is left over."""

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
        """Return a number for each flow's pair, which `split_pairs` undoes."""
        return self.origin * len(self.jobs_left) + self.destination


def split_outcomes_by_group(problem: Problem, matching: Matching) -> list[Outcome]:
    """Return an outcome for each group. The jobs left are those that the groups share."""
    worker_reasons, job_reasons = explain_residuals(problem, matching)
    order: Ints | slice = slice(None)
    if not matching.in_order:
        row = matching.group * len(problem.workers) + matching.origin
        order = np.argsort(row * len(problem.jobs) + matching.destination, kind="stable")
    origin, destination = matching.origin[order], matching.destination[order]
    flow, cost, outcomes = matching.flow[order], matching.cost[order], []
    starts = np.searchsorted(matching.group[order], np.arange(len(problem.groups) + 1))
    for group, left in enumerate(matching.workers_left):
        run = slice(starts[group], starts[group + 1])
        outcomes.append(
            Outcome(
                origin[run],
                destination[run],
                flow[run],
                cost[run],
                left,
                matching.jobs_left,
                np.where(left > 0, worker_reasons, ""),
                job_reasons,
                find_highest_by_zone(destination[run], cost[run], len(problem.jobs)),
                None if matching.by_step is None else matching.by_step[group],
                sheets=() if matching.sheet is None else (matching.sheet.select_group(group),),
            )
        )
    return outcomes


def add_outcomes(groups: Sequence[Outcome], *, pooled: bool) -> Outcome:
    """Return the outcome of all groups together. If `pooled`, they share the same jobs."""
    pairs, flow, cost = concatenate_tables(*((one.pairs(), one.flow, one.cost) for one in groups))
    pairs, first, index = np.unique(pairs, return_index=True, return_inverse=True)
    employers = groups[:1] if pooled else groups
    by_step = None
    if curves := [group.by_step for group in groups if group.by_step is not None]:
        by_step = np.zeros(max(map(len, curves)))
        for curve in filter(len, curves):
            by_step += np.pad(curve, (0, len(by_step) - len(curve)), mode="edge")
    return Outcome(
        *split_pairs(pairs, len(groups[0].jobs_left)),
        np.bincount(index, flow).astype(float),
        cost[first],
        np.sum([group.workers_left for group in groups], axis=0),
        np.sum([group.jobs_left for group in employers], axis=0),
        _join_reasons([group.worker_reasons for group in groups]),
        _join_reasons([group.job_reasons for group in employers]),
        np.fmax.reduce([group.closure_cost for group in groups]),
        by_step,
        sheets=tuple(sheet for group in groups for sheet in group.sheets),
    )


def _join_reasons(groups: Sequence[Reasons]) -> Reasons:
    texts = ["; ".join(sorted(set(zone) - {""})) for zone in zip(*groups, strict=True)]
    return np.array(texts, dtype=object)


def average_by_zone(zone: Ints, flow: Floats, cost: Floats, zones: int) -> Floats:
    """Return the mean cost of the flows at each zone; NaN where it has none."""
    total, spent = np.bincount(zone, flow, zones), np.bincount(zone, flow * cost, zones)
    return ratio(spent, total, np.nan)


def find_highest_by_zone(zone: Ints, cost: Floats, zones: int) -> Floats:
    """Return the highest cost of the flows at each zone; NaN where it has none."""
    runs = slices(len(zone), _FLOWS_AT_ONCE)
    by_run = in_threads(lambda run: _find_highest(zone[run], cost[run], zones), runs)
    highest = reduce(np.maximum, by_run, np.full(zones, -np.inf))
    return np.where(highest > -np.inf, highest, np.nan)


@compiled
def _find_highest(zone: Ints, cost: Floats, zones: int) -> Floats:
    highest = np.full(zones, -np.inf)
    for flow in range(len(zone)):
        if cost[flow] > highest[zone[flow]]:
            highest[zone[flow]] = cost[flow]
    return highest


def explain_residuals(problem: Problem, matching: Matching) -> tuple[Reasons, Reasons]:
    """Return a reason for each origin and each destination; empty where nothing is left."""
    mirrored = replace(
        problem.as_one_group(problem.jobs),
        jobs=problem.workers,
        costs=problem.costs.transposed(),
        barred=problem.barred[:, ::-1],
    )
    workers_left = matching.workers_left.sum(axis=0)
    return (
        _explain_workers(problem, workers_left, matching.jobs_left, NO_JOBS_LEFT),
        _explain_workers(mirrored, matching.jobs_left, workers_left, NO_WORKERS_LEFT),
    )


def _explain_workers(
    problem: Problem, workers_left: Floats, jobs_left: Floats, none_left: str
) -> Reasons:
    """Name what stands between each origin and the jobs left."""
    reasons = np.full(len(workers_left), "", dtype=object)
    origins = np.flatnonzero(workers_left)
    if not problem.jobs.any():
        reasons[origins] = none_left
        return reasons
    # Only `cells` can leave an admitted pair open.
    reasons[origins] = _name_obstacles(problem, origins, np.flatnonzero(jobs_left), STEP_LIMIT)
    # With no job left, or a few on an island, the shortage is the cause for all who had a chance.
    if jobs_left.sum() < _FEW * workers_left.sum():
        origins = np.flatnonzero(reasons == UNREACHABLE)
        reasons[origins] = _name_obstacles(
            problem, origins, np.flatnonzero(problem.jobs), none_left
        )
    return reasons


def _name_obstacles(problem: Problem, origins: Ints, destinations: Ints, otherwise: str) -> Reasons:
    """Name what keeps each origin from all of these destinations, or `otherwise` if nothing."""
    if len(origins) == 0 or len(destinations) == 0:
        return np.full(len(origins), UNREACHABLE, dtype=object)
    nearest = problem.costs.nearest(origins, destinations)
    reachable = np.isfinite(nearest)
    with_bars = np.flatnonzero(reachable & np.isin(origins, problem.barred[:, 0]))
    for block in row_blocks(len(with_bars), len(destinations), _MOST_PAIRS_AT_ONCE):
        rows = with_bars[block]
        nearest[rows] = problem.unbarred_costs(origins[rows], destinations).min(axis=1)

    reasons = np.full(len(origins), otherwise, dtype=object)
    reasons[nearest > problem.max_cost] = PAST_MAX_COST
    reasons[np.isinf(nearest)] = BARRED
    reasons[~reachable] = UNREACHABLE
    return reasons


class Tally:
    """The mean and the exact range of many draws, taken one at a time without keeping their flows.

    A flow takes few different values, so counting how often it took each is enough. The zones'
    figures are kept for every draw: they are vectors, not matrices.
    """

    def __init__(self) -> None:
        self._draws = 0
        self._figures: dict[str, list[Floats]] = defaultdict(list)
        # Pair, flow, cost and times. The first entry is merged, and the rest wait to be.
        self._seen: list[tuple[Ints, Floats, Floats, Ints]] = []
        self._reasons: list[np.ndarray] = []

    def add(self, draw: Outcome) -> None:
        """Count one draw."""
        self._draws += 1
        self._seen.append((draw.pairs(), draw.flow, draw.cost, np.ones_like(draw.origin)))
        sizes = [len(entry[0]) for entry in self._seen]
        if sum(sizes[1:]) > sizes[0]:
            self._merge()
        origin, destination = draw.origin, draw.destination
        for name, values in {
            "mean_cost": average_by_zone(origin, draw.flow, draw.cost, len(draw.workers_left)),
            "mean_cost_in": average_by_zone(destination, draw.flow, draw.cost, len(draw.jobs_left)),
            "overall_mean_cost": average_by_zone(np.zeros_like(origin), draw.flow, draw.cost, 1),
            "closure_cost": draw.closure_cost,
            "unmatched_workers": draw.workers_left,
            "unfilled_jobs": draw.jobs_left,
        }.items():
            self._figures[name].append(values)
        new = [draw.worker_reasons, draw.job_reasons]
        self._reasons = [
            np.where(first == "", later, first)
            for first, later in zip(self._reasons or new, new, strict=True)
        ]

    def mean(self) -> Outcome:
        """Return the mean outcome, with its ranges. A zone's reason is the first that it had."""
        self._merge()
        pair, flow, cost, times = self._seen[0]
        is_first = np.diff(pair, prepend=-1) > 0
        starts, index = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        so_far, drawn = np.cumsum(times), np.bincount(index, times).astype(np.int64)
        # The draws in which a pair had no flow come first in its order.
        ranks = _rank_percentiles(np.full(len(starts), self._draws)) - (self._draws - drawn)
        at_rank = np.searchsorted(so_far, (so_far - times)[starts] + ranks)
        figures = {name: np.array(values) for name, values in self._figures.items()}
        ranges = {name: _find_range(values) for name, values in figures.items()}
        ranges["flow"] = np.where(ranks > 0, flow[at_rank], 0.0)
        closed = np.isfinite(figures["closure_cost"]).sum(axis=0)
        return Outcome(
            *split_pairs(pair[starts], figures["unfilled_jobs"].shape[1]),
            np.bincount(index, flow * times) / self._draws,
            cost[starts],
            figures["unmatched_workers"].mean(axis=0),
            figures["unfilled_jobs"].mean(axis=0),
            self._reasons[0],
            self._reasons[1],
            np.nansum(figures["closure_cost"], axis=0) / np.where(closed, closed, np.nan),
            None,
            ranges,
        )

    def _merge(self) -> None:
        pair, flow, cost, times = concatenate_tables(*self._seen)
        order = np.lexsort((flow, pair))
        is_new = (np.diff(pair[order], prepend=-1) != 0) | (np.diff(flow[order], prepend=0) != 0)
        kept = order[is_new]
        times = np.bincount(np.cumsum(is_new) - 1, times[order]).astype(np.int64)
        self._seen = [(pair[kept], flow[kept], cost[kept], times)]


def _rank_percentiles(counts: Ints) -> Ints:
    """Return the ranks, from 1, of the percentiles among so many sorted values."""
    return np.asarray(-(-np.multiply.outer(PERCENTILES, counts) // 100))


def _find_range(values: Floats) -> Floats:
    """Return the percentiles of each column, over the rows in which it is a number."""
    ranks = _rank_percentiles(np.isfinite(values).sum(axis=0)) - 1
    return np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)
