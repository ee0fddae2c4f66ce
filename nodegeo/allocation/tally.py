"""The mean and the exact range of many draws, without keeping their flows.

A flow takes few different values, so counting how often it took each is enough. The zones'
figures are kept for every draw: they are vectors, not matrices.
"""

from collections import defaultdict

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.allocation.outcome import Outcome, ends_of, mean_by_zone

#: The range runs between these percentiles. Each is a value that was drawn.
PERCENTILES = (5, 95)


class Tally:
    """Takes outcomes one at a time."""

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
            "mean_cost": mean_by_zone(origin, draw.flow, draw.cost, len(draw.workers_left)),
            "mean_cost_in": mean_by_zone(destination, draw.flow, draw.cost, len(draw.jobs_left)),
            "overall_mean_cost": mean_by_zone(np.zeros_like(origin), draw.flow, draw.cost, 1),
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
        starts, own = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        so_far, drawn = np.cumsum(times), np.bincount(own, times).astype(np.int64)
        # The draws in which a pair had no flow come first in its order.
        ranks = _ranks(np.full(len(starts), self._draws)) - (self._draws - drawn)
        found = np.searchsorted(so_far, (so_far - times)[starts] + ranks)
        figures = {name: np.array(values) for name, values in self._figures.items()}
        ranges = {name: _range(values) for name, values in figures.items()}
        ranges["flow"] = np.where(ranks > 0, flow[found], 0.0)
        closed = np.isfinite(figures["closure_cost"]).sum(axis=0)
        return Outcome(
            *ends_of(pair[starts], figures["unfilled_jobs"].shape[1]),
            np.bincount(own, flow * times) / self._draws,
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
        pair, flow, cost, times = (np.concatenate(part) for part in zip(*self._seen, strict=True))
        order = np.lexsort((flow, pair))
        is_new = (np.diff(pair[order], prepend=-1) != 0) | (np.diff(flow[order], prepend=0) != 0)
        kept = order[is_new]
        times = np.bincount(np.cumsum(is_new) - 1, times[order]).astype(np.int64)
        self._seen = [(pair[kept], flow[kept], cost[kept], times)]


def _ranks(counts: Ints) -> Ints:
    """Return the places, from 1, of the percentiles among so many sorted values."""
    return np.asarray(-(-np.multiply.outer(PERCENTILES, counts) // 100))


def _range(values: Floats) -> Floats:
    """Return the percentiles of each column, over the rows in which it is a number."""
    places = _ranks(np.isfinite(values).sum(axis=0)) - 1
    return np.take_along_axis(np.sort(values, axis=0), places, axis=0)
