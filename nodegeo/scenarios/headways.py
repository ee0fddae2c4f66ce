"""Run routes more or less often.

Trips with the same stops are a *pattern*. Its departures are spaced anew between its first and its
last, so a branch stays a branch, the peak stays busier, and halving a headway keeps every old trip.
Patterns with too few trips to space, as on a railway where each train has its own stops, go as one.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo.config.edits import HeadwayEdit
from nodegeo.inputs.gtfs.timetable import Timetable

_HOUR, _DAY = 3600, 86_400
_LEAST_HEADWAY = 30
_FEWEST_TRIPS = 4
# A trip whose ends are nearer than this share of its extent is a loop.
_LOOP = 0.25


def change_headways(
    timetable: Timetable, trips: pd.Index, entry: HeadwayEdit, window: int
) -> tuple[Timetable, float, float]:
    """Return the timetable, and the median minutes between those trips before and after."""
    table, frequencies = _list_trips(timetable, trips), timetable.frequencies.reset_index(drop=True)
    # Riders who leave in the window board trips that set out somewhat before or after it.
    period = timetable.start - _HOUR // 2, timetable.start + 60 * window + _HOUR // 2
    old, leaves, before, after = [], [], [], []
    for _, one_way in table.groupby(["route", "direction"]):
        is_ours = frequencies["trip"].isin(one_way.index)
        timed = one_way[~one_way.index.isin(frequencies["trip"])]
        headway = _measure_headway(timed["leaves"].to_numpy(), frequencies[is_ours], *period)
        before.append(headway / 60)
        after.append(entry.minutes or headway / 60 * (entry.factor or 1))
        if entry.minutes and headway == np.inf:  # one trip a day gives no spacing to go by
            service = timed.index[0], period[0] - _DAY // 4, period[1] + _DAY, 60 * entry.minutes
            frequencies.loc[len(frequencies)] = np.rint(service).astype(int)
            continue
        factor = entry.factor or 60 * after[-1] / headway
        scaled = (frequencies.loc[is_ours, "headway"] * factor).round().clip(lower=_LEAST_HEADWAY)
        frequencies.loc[is_ours, "headway"] = scaled.astype(int)
        is_rare = timed.groupby("pattern")["leaves"].transform("size") < _FEWEST_TRIPS
        for _, pattern in timed.groupby(timed["pattern"].mask(is_rare, -1)):
            step = max(factor, _LEAST_HEADWAY / headway)
            rank = np.arange(0, len(pattern) - 1 + 1e-9, step)
            old += list(pattern.index[np.floor(rank + 0.5).astype(int)])
            leaves += list(np.interp(rank, np.arange(len(pattern)), pattern["leaves"]))
    shifts = np.rint(leaves).astype(int) - table["leaves"].reindex(old).to_numpy()
    gone = table.index.difference(frequencies["trip"])
    edited = _replace_trips(replace(timetable, frequencies=frequencies), gone, old, shifts)
    return edited, float(np.median(before)), float(np.median(after))


def _list_trips(timetable: Timetable, trips: pd.Index) -> pd.DataFrame:
    """Return each trip's route, pattern and direction, in the order in which they leave."""
    calls = timetable.stop_times[timetable.stop_times["trip"].isin(trips)].groupby("trip")
    stops = calls["stop"].agg(tuple)
    table = pd.DataFrame({"leaves": calls["departure"].first(), "route": timetable.trips["route"]})
    table = table.loc[stops.index].astype(int)
    table["pattern"], patterns = pd.factorize(stops)
    places = [timetable.stops.loc[list(each), ["lon", "lat"]].to_numpy() for each in patterns]
    size = table["pattern"].map(lambda pattern: len(places[pattern]))
    longest = table["pattern"][size.groupby(table["route"]).transform("idxmax")]
    pairs = list(zip(table["pattern"], longest, strict=True))
    agrees = {pair: _runs_alike(*(places[each] for each in pair)) for pair in set(pairs)}
    return table.assign(direction=list(map(agrees.get, pairs))).sort_values("leaves", kind="stable")


def _runs_alike(one: Floats, other: Floats) -> bool:
    """Tell whether two runs of stops head the same way, or go round a loop the same way."""
    if np.hypot(*(other[-1] - other[0])) > _LOOP * np.hypot(*np.ptp(other, axis=0)):
        return bool((one[-1] - one[0]) @ (other[-1] - other[0]) >= 0)
    (x, y), (u, v) = (one - one[0]).T, (other - other[0]).T
    return bool((x[:-1] @ y[1:] - x[1:] @ y[:-1]) * (u[:-1] @ v[1:] - u[1:] @ v[:-1]) >= 0)


def _measure_headway(leaves: Floats, frequencies: pd.DataFrame, start: int, end: int) -> float:
    """Return the mean seconds between trips in a period; or else in the whole day, or infinity."""
    for first, last in ((start, end), (-_DAY, 3 * _DAY)):
        within = leaves[(leaves >= first) & (leaves <= last)]
        rate = (len(within) - 1) / span if len(within) and (span := np.ptp(within)) else 0.0
        starts, ends = (frequencies[key].clip(first, last) for key in ("start", "end"))
        if (runs := ((ends - starts) / frequencies["headway"]).sum()) > 0:
            rate += runs / (ends[ends > starts].max() - starts[ends > starts].min())
        if rate:
            return float(1 / rate)
    return np.inf


def _replace_trips(
    timetable: Timetable, gone: pd.Index, copied: list[int], shifts: Floats
) -> Timetable:
    """Put copies of some trips, each so many seconds later, in place of those that are `gone`."""
    labels = timetable.trips.index.max() + 1 + np.arange(len(copied))
    copies = pd.DataFrame({"trip": copied, "label": labels, "shift": shifts}, dtype=np.int64)
    calls = timetable.stop_times
    new = copies.merge(calls.assign(row=np.arange(len(calls))), on="trip")
    new = new.sort_values(["label", "row"]).assign(trip=lambda new: new["label"])
    new = new.assign(**{key: new[key] + new["shift"] for key in ("arrival", "departure")})
    trips = [timetable.trips.drop(gone), timetable.trips.loc[copied].set_axis(labels)]
    kept = calls[~calls["trip"].isin(gone)]
    return replace(
        timetable,
        trips=pd.concat(trips),
        stop_times=pd.concat([kept, new[calls.columns]], ignore_index=True),
    )
