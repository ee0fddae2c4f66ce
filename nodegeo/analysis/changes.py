"""Who gains and who loses between two tables of flows on the same pairs."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.allocation.outcome import average_by_zone

#: Ends the names of figures for which everyone keeps their job.
KEEPING = "_keeping_jobs"
SAVINGS = ("cost_saved", "minutes_saved")

# The same number, summed in another order, differs by less than this share.
_ROUNDING = 1e-9


class PairFigures(NamedTuple):
    """One run's figures for each OD pair. A cost is infinite where that run has no path."""

    flow: Floats
    cost: Floats
    minutes: Floats


class Moves(NamedTuple):
    """So many workers have one pair before and another, or the same, after."""

    before: Ints
    after: Ints
    workers: Floats


def subtract_figures(before: Floats, after: Floats) -> Floats:
    """Return the change, as exactly 0 where it is only rounding."""
    return np.where(np.isclose(before, after, rtol=_ROUNDING, atol=0), 0.0, after - before)


def keep_jobs(before: PairFigures, after: PairFigures) -> Moves:
    """Leave every worker in their job, if they can still get there."""
    pairs = np.flatnonzero((before.flow > 0) & np.isfinite(after.cost))
    return Moves(pairs, pairs, before.flow[pairs])


def rematch_workers(origin: Ints, before: PairFigures, after: PairFigures) -> Moves:
    """Account for the change in flows with the fewest changes of job.

    The model knows no persons. So of a zone's workers who change, the one who had the shortest
    commute is taken to get the shortest, and so on. Those matched in only one run are left out.
    """
    change = subtract_figures(before.flow, after.flow)
    stays = np.flatnonzero(np.minimum(before.flow, after.flow) > 0)
    left, left_at, leaving = _line_up(origin, np.maximum(-change, 0), before.cost)
    taken, taken_at, arriving = _line_up(origin, np.maximum(change, 0), after.cost)
    movers = np.minimum(leaving, arriving)
    positions = np.union1d(left_at, taken_at)
    positions = positions[movers[positions.real.astype(np.int64)] > 0]
    zone = positions.real.astype(np.int64)
    is_first = np.diff(zone, prepend=-1) > 0
    share = np.where(is_first, positions.imag, np.diff(positions.imag, prepend=0))
    return Moves(
        np.append(stays, left[np.searchsorted(left_at, positions)]),
        np.append(stays, taken[np.searchsorted(taken_at, positions)]),
        np.append(np.minimum(before.flow, after.flow)[stays], share * movers[zone]),
    )


def _line_up(origin: Ints, workers: Floats, cost: Floats) -> tuple[Ints, np.ndarray, Floats]:
    """Line up each zone's workers by cost. Return the pairs, where each ends, and zones' totals.

    A position is a complex number, so that `searchsorted` goes by zone and then by share so far.
    """
    pairs = np.flatnonzero(workers)
    pairs = pairs[np.lexsort((cost[pairs], origin[pairs]))]
    so_far = pd.Series(workers[pairs]).groupby(origin[pairs]).cumsum().to_numpy()
    totals = np.zeros(origin.max(initial=-1) + 1)
    np.maximum.at(totals, origin[pairs], so_far)
    return pairs, origin[pairs] + 1j * (so_far / totals[origin[pairs]]), totals


def sum_gains(
    moves: Moves,
    origin: Ints,
    zones: int,
    before: PairFigures,
    after: PairFigures,
    threshold: float,
) -> dict[str, Floats]:
    """Return, by origin zone, the workers better and worse off by over `threshold`, and savings."""
    saved = before.cost[moves.before] - after.cost[moves.after]
    per_move = {
        "workers_compared": 1.0,
        "better_off": saved.round(9) > threshold,
        "worse_off": saved.round(9) < -threshold,
        "cost_saved": saved,
        "minutes_saved": before.minutes[moves.before] - after.minutes[moves.after],
        "changed_job": moves.before != moves.after,
    }
    return {
        name: np.bincount(origin[moves.before], moves.workers * values, zones).astype(float)
        for name, values in per_move.items()
    }


def measure_mean_change(
    origin: Ints, zones: int, before: PairFigures, after: PairFigures
) -> Floats:
    """Return the change in each zone's mean cost, over whoever is matched in each run."""
    old, new = (
        average_by_zone(origin, side.flow, np.where(side.flow > 0, side.cost, 0), zones)
        for side in (before, after)
    )
    return subtract_figures(old, new)


def measure_zone_gains(
    origin: Ints,
    before: PairFigures,
    after: PairFigures,
    grown: Floats,
    threshold: float,
    unmoved: PairFigures | None = None,
) -> dict[str, Floats]:
    """Return every figure by origin zone. `grown` is the change in each zone's workers.

    With traffic, costs depend on who goes where: `unmoved` has those with everyone in their job.
    """
    zones = len(grown)
    figures = {"mean_cost_change": measure_mean_change(origin, zones, before, after)}
    for suffix, moves, paid in (
        (KEEPING, keep_jobs(before, after), unmoved or after),
        ("", rematch_workers(origin, before, after), after),
    ):
        sums = sum_gains(moves, origin, zones, before, paid, threshold)
        compared = np.where(sums["workers_compared"] > 0, sums["workers_compared"], np.nan)
        figures[f"mean_cost_change{suffix or '_same_workers'}"] = 0 - sums["cost_saved"] / compared
        figures |= {name + suffix: sums[name] for name in ("better_off", "worse_off", *SAVINGS)}
    cut_off, old, new = (
        np.bincount(origin, flow, zones).astype(float)
        for flow in (before.flow * np.isinf(after.cost), before.flow, after.flow)
    )
    # A worker who is added or removed neither finds a job nor loses one.
    more, spare = subtract_figures(old, new), subtract_figures(old + grown, new)
    return figures | {
        "cut_off": cut_off,
        "changed_job": sums["changed_job"],
        "lost_job": np.minimum(-more, -spare).clip(0),
        "found_job": np.minimum(more, spare).clip(0),
    }


def estimate_noise(change: Floats, others: Floats, draws: int) -> Floats:
    """Return how far a change may lie from its true mean by chance, 19 times in 20.

    `change` is the mean of `draws` draws. `others` has, along its last axis, the same change in
    single draws of other seeds.
    """
    known = np.isfinite(others)
    count = known.sum(axis=-1)
    mean = np.sum(others, axis=-1, where=known) / np.maximum(count, 1)
    squares = np.sum((others - mean[..., None]) ** 2, axis=-1, where=known)
    spread = np.sqrt(squares / np.where(count > 1, count - 1, np.nan) / draws)
    # A rare flow may be in none of the others. That they agree does not make it certain.
    unseen = np.abs(subtract_figures(mean, change))
    agree = spread <= _ROUNDING * np.abs(mean)
    return np.where(agree, unseen, stdtrit(count - 1, 0.975) * spread)
