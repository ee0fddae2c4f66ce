"""Who gains and who loses between two tables of flows on the same pairs."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.allocation.outcome import mean_by_zone

#: Ends the names of figures for which everyone keeps their job.
KEEPING = "_keeping_jobs"
SAVINGS = ("cost_saved", "minutes_saved")

# The same number, summed in another order, differs by less than this share.
_ROUNDING = 1e-9


class Side(NamedTuple):
    """One run's figures for each pair. A cost is infinite where that run has no path."""

    flow: Floats
    cost: Floats
    minutes: Floats


class Moves(NamedTuple):
    """So many workers have one pair before and another, or the same, after."""

    before: Ints
    after: Ints
    workers: Floats


def difference(before: Floats, after: Floats) -> Floats:
    """Return the change, as exactly 0 where it is only rounding."""
    return np.where(np.isclose(before, after, rtol=_ROUNDING, atol=0), 0.0, after - before)


def keeping_jobs(before: Side, after: Side) -> Moves:
    """Leave every worker in their job, if they can still get there."""
    pairs = np.flatnonzero((before.flow > 0) & np.isfinite(after.cost))
    return Moves(pairs, pairs, before.flow[pairs])


def rematched(home: Ints, before: Side, after: Side) -> Moves:
    """Account for the change in flows with the fewest changes of job.

    The model knows no persons. So of a zone's workers who change, the one who had the shortest
    commute is taken to get the shortest, and so on. Those matched in only one run are left out.
    """
    change = difference(before.flow, after.flow)
    stays = np.flatnonzero(np.minimum(before.flow, after.flow) > 0)
    (left, left_at, leaving), (taken, taken_at, arriving) = (
        _in_line(home, np.maximum(sign * change, 0), side.cost)
        for sign, side in ((-1, before), (1, after))
    )
    movers = np.minimum(leaving, arriving)
    places = np.union1d(left_at, taken_at)
    places = places[movers[places.real.astype(np.int64)] > 0]
    zone = places.real.astype(np.int64)
    share = np.where(np.diff(zone, prepend=-1) > 0, places.imag, np.diff(places.imag, prepend=0))
    return Moves(
        np.append(stays, left[np.searchsorted(left_at, places)]),
        np.append(stays, taken[np.searchsorted(taken_at, places)]),
        np.append(np.minimum(before.flow, after.flow)[stays], share * movers[zone]),
    )


def _in_line(home: Ints, workers: Floats, cost: Floats) -> tuple[Ints, np.ndarray, Floats]:
    """Line up each zone's workers by cost. Return the pairs, where each ends, and zones' totals.

    A place in the line is a complex number, which sorts by zone and then by the share so far.
    """
    pairs = np.flatnonzero(workers)
    pairs = pairs[np.lexsort((cost[pairs], home[pairs]))]
    so_far = pd.Series(workers[pairs]).groupby(home[pairs]).cumsum().to_numpy()
    totals = np.zeros(home.max(initial=-1) + 1)
    np.maximum.at(totals, home[pairs], so_far)
    return pairs, home[pairs] + 1j * (so_far / totals[home[pairs]]), totals


def gains(
    moves: Moves, home: Ints, zones: int, before: Side, after: Side, threshold: float
) -> dict[str, Floats]:
    """Return, by home zone, the workers better and worse off by over `threshold`, and savings."""
    saved = before.cost[moves.before] - after.cost[moves.after]
    each = {
        "workers_compared": 1.0,
        "better_off": saved.round(9) > threshold,
        "worse_off": saved.round(9) < -threshold,
        "cost_saved": saved,
        "minutes_saved": before.minutes[moves.before] - after.minutes[moves.after],
        "changed_job": moves.before != moves.after,
    }
    return {
        name: np.bincount(home[moves.before], moves.workers * values, zones).astype(float)
        for name, values in each.items()
    }


def mean_change(home: Ints, zones: int, before: Side, after: Side) -> Floats:
    """Return the change in each zone's mean cost, over whoever is matched in each run."""
    old, new = (
        mean_by_zone(home, side.flow, np.where(side.flow > 0, side.cost, 0), zones)
        for side in (before, after)
    )
    return difference(old, new)


def zone_gains(
    home: Ints, before: Side, after: Side, grown: Floats, threshold: float
) -> dict[str, Floats]:
    """Return every figure by home zone. `grown` is the change in each zone's workers."""
    zones, figures = len(grown), {"mean_cost_change": mean_change(home, len(grown), before, after)}
    for end, moves in (
        (KEEPING, keeping_jobs(before, after)),
        ("", rematched(home, before, after)),
    ):
        own = gains(moves, home, zones, before, after, threshold)
        compared = np.where(own["workers_compared"] > 0, own["workers_compared"], np.nan)
        figures[f"mean_cost_change{end or '_same_workers'}"] = 0 - own["cost_saved"] / compared
        figures |= {name + end: own[name] for name in ("better_off", "worse_off", *SAVINGS)}
    cut_off, old, new = (
        np.bincount(home, flow, zones).astype(float)
        for flow in (before.flow * np.isinf(after.cost), before.flow, after.flow)
    )
    # A worker who is added or removed neither finds a job nor loses one.
    more, spare = difference(old, new), difference(old + grown, new)
    return figures | {
        "cut_off": cut_off,
        "changed_job": own["changed_job"],
        "lost_job": np.minimum(-more, -spare).clip(0),
        "found_job": np.minimum(more, spare).clip(0),
    }


def noise(change: Floats, others: Floats, draws: int) -> Floats:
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
    unseen = np.abs(difference(mean, change))
    agree = spread <= _ROUNDING * np.abs(mean)
    return np.where(agree, unseen, stdtrit(count - 1, 0.975) * spread)
