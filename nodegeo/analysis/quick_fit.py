"""Fit each group's hazard to observed flows, in about the time of a few runs however large.

The terms are fitted as a calibration fits them, but to a sample of the origins, and with nothing
held out. Then they are made steeper or gentler together, until the mean cost is the observed one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nodegeo._utils.arrays import Floats, ratio
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.allocation.hazard import TERMS
from nodegeo.allocation.problem import Problem, merge_problems
from nodegeo.allocation.solve import hold_skims
from nodegeo.analysis.calibration import (
    HazardValues,
    Part,
    Search,
    round_hazard,
    run_on_grid,
    select_usable_flows,
    split_into_parts,
)
from nodegeo.analysis.observation import Grid, Observation
from nodegeo.analysis.sampling import estimate_record_weight

#: With fewer records than this, a fitted hazard is more noise than a national one is wrong.
LEAST_RECORDS = 50
#: The terms are fitted on about so many pairs, and the mean on so many.
_PAIRS_FOR_TERMS, _PAIRS_FOR_MEAN = 100_000, 4_000_000
_LEAST_ORIGINS = 120
_BY_COST = ("rate", "power", "jobs_passed")
#: A mean is met within this share, or within its standard error.
_NEAR = 0.005
_MEAN_ROUNDS, _NUDGE, _MOST_STEEPENING = 4, 0.05, 1.0


def fit_hazards(
    problems: Sequence[Problem], observation: Observation, progress: Progress
) -> list[HazardValues] | None:
    """Return a hazard for each group that was observed, or one for all; None for too few flows."""
    weight = estimate_record_weight(observation.flows)
    if observation.flows.sum() < LEAST_RECORDS * weight:
        return None
    grids = [_sample(problems, observation, pairs) for pairs in (_PAIRS_FOR_TERMS, _PAIRS_FOR_MEAN)]
    parts = [split_into_parts(g.problems, by_group=bool(observation.by_group)) for g in grids]
    hazards: list[HazardValues | None] = []
    for done, (small, large) in enumerate(zip(*parts, strict=True), 1):
        if found := _fit_terms(grids[0], small, weight):
            found = _meet_means(grids[1], large, found, weight)
        hazards += found or [None] * len(small.groups or [0])
        progress(done / len(parts[0]))
    shared = None
    if None in hazards and observation.by_group:  # a group with too few flows takes everyone's
        shared = fit_hazards(problems, observation._replace(by_group=()), no_progress)
    if None in hazards and shared is None:
        return None
    return [round_hazard(hazard or (shared or [])[0]) for hazard in hazards]


def _sample(problems: Sequence[Problem], observation: Observation, pairs: int) -> Grid:
    """Return the grid of about so many pairs. An origin that stays stands in for those dropped."""
    everyone = merge_problems(problems)
    origins, destinations = everyone.active_zones
    wanted = max(_LEAST_ORIGINS, pairs // max(len(destinations), 1))
    if len(origins) > wanted:
        workers, row_of = everyone.workers, observation.row_of
        in_row = observation.margins(workers, everyone.jobs)[0]
        seen = workers * ratio(observation.flows.sum(axis=1), in_row, 0.0)[row_of] * (row_of >= 0)
        sizes = workers / workers.sum() + seen / (seen.sum() or 1)
        chances = np.minimum(wanted * sizes / sizes.sum(), 1.0)
        is_drawn = np.diff(np.floor(np.cumsum(np.append(0.5, chances)))) > 0
        stands_for = ratio(is_drawn, chances, 0.0)
        problems = [
            replace(p, groups=tuple(g._replace(workers=g.workers * stands_for) for g in p.groups))
            for p in problems
        ]
    return Grid(hold_skims(problems, no_progress), observation)


def _fit_terms(grid: Grid, part: Part, weight: float) -> list[HazardValues] | None:
    usable = select_usable_flows(grid, part)
    is_enough = [flows.sum() >= LEAST_RECORDS * weight for flows in usable]
    if not any(is_enough):
        return None
    everyone = np.sum(usable, axis=0)
    seen = [
        flows if enough else everyone * grid.possible(part.problems, workers)
        for flows, enough, workers in zip(usable, is_enough, part.workers(), strict=True)
    ]
    search = Search(TERMS, [dict.fromkeys(TERMS, 0.0)] * len(seen), is_sparing=True)
    estimator = search.build_estimator(
        lambda hazards: run_on_grid(grid, part, hazards),
        np.concatenate(seen) / weight,
        grid.mean_cost(everyone) or 1.0,
    )
    return search.to_hazards(estimator.fit()[0]) if estimator.is_sensitive() else None


def _meet_means(
    grid: Grid, part: Part, hazards: list[HazardValues], weight: float
) -> list[HazardValues]:
    """Scale the terms that go by cost, by Newton's steps, while that brings the means nearer."""
    seen = np.array(select_usable_flows(grid, part))
    costs, totals = np.where(np.isfinite(grid.costs), grid.costs, 0.0), seen.sum(axis=(1, 2))
    means = ratio((seen * costs).sum(axis=(1, 2)), totals, 0.0)
    squares = (seen * (costs - means[:, None, None]) ** 2).sum(axis=(1, 2))
    errors = np.maximum(ratio(np.sqrt(squares * weight), totals, 0.0), _NEAR * means)
    errors[(totals < LEAST_RECORDS * weight) | (errors == 0)] = np.inf

    def steepen(by: Floats) -> list[HazardValues]:
        scaled = zip(hazards, np.exp(by).tolist(), strict=True)
        return [each | {term: each[term] * factor for term in _BY_COST} for each, factor in scaled]

    def measure_misses(by: Floats) -> Floats:
        flows = run_on_grid(grid, part, steepen(by)).reshape(seen.shape)
        by_origin = ratio((flows * costs).sum(axis=2), flows.sum(axis=2), 0.0)
        return (ratio((by_origin * seen.sum(axis=2)).sum(axis=1), totals, 0.0) - means) / errors

    by = np.zeros(len(hazards))
    misses = measure_misses(by)
    for _ in range(_MEAN_ROUNDS):
        if abs(misses).max() <= 1:
            break
        nudged = np.array([measure_misses(by + nudge) for nudge in _NUDGE * np.eye(len(by))])
        step = np.linalg.lstsq((nudged - misses).T / _NUDGE, -misses, rcond=1e-3)[0]
        tried = (by + step).clip(-_MOST_STEEPENING, _MOST_STEEPENING)
        if ((after := measure_misses(tried)) ** 2).sum() >= (misses**2).sum():
            break
        by, misses = tried, after
    return steepen(by)
