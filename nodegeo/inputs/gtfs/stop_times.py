"""A feed's stop times, put in order, with the blanks filled in and the impossible left out."""

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Mask
from nodegeo._utils.text import counted
from nodegeo.errors import InputError
from nodegeo.inputs.gtfs.feed import REPEATED_ROWS, Feed, find_rows, read_codes, read_times

DAY = 86_400
_BARRED = 1


def read_stop_times(
    feed: Feed, trip_ids: list[str], is_wanted: Mask, is_counted: Mask, stops: pd.DataFrame
) -> pd.DataFrame:
    """Return the calls of the wanted trips. Only faults in those that are counted are reported.

    Trips and `stops` are named by their positions. A stop with no place has no `lon`.
    """
    table = feed.read("stop_times")
    trip = find_rows(table, "trip_id", trip_ids)
    stop = find_rows(table, "stop_id", stops["stop_id"].tolist())
    for column, rows in (("trip", trip), ("stop", stop)):
        if (rows < 0).all():
            raise InputError(
                f"{table.source}: no '{column}_id' here is in {column}s.txt. The files may be of "
                "two different feeds, or a spreadsheet may have changed the ids. Download the "
                "feed again."
            )
    feed.leave_out("stop times of trips that trips.txt lacks", (trip < 0).sum())
    chosen = (trip >= 0) & is_wanted[trip]
    table = table.where(chosen)
    calls = pd.DataFrame(
        {
            "trip": trip[chosen],
            "sequence": table.numbers("stop_sequence", "Give a number."),
            "stop": np.where(stops["lon"].isna().to_numpy()[stop], -1, stop)[chosen],
            "arrival": read_times(table, "arrival_time"),
            "departure": read_times(table, "departure_time"),
            "boards": read_codes(table, "pickup_type") != _BARRED,
            "alights": read_codes(table, "drop_off_type") != _BARRED,
        }
    ).sort_values(["trip", "sequence"], kind="stable")

    def drop(is_faulty: pd.Series, kind: str) -> pd.DataFrame:
        feed.leave_out(kind, is_counted[calls["trip"][is_faulty]].sum())
        return calls[~is_faulty]

    calls = drop(calls.duplicated(["trip", "sequence", "stop"]), REPEATED_ROWS)
    calls, is_past_midnight = _carry_past_midnight(calls)
    if mended := is_counted[np.unique(calls["trip"][is_past_midnight])].sum():
        feed.reporter.warn(
            f"{feed.name}: {counted(mended, 'trip')} with times that go back by over 12 hours, "
            "taken to run past midnight."
        )
    times, same_trip = calls[["arrival", "departure"]], calls["trip"]
    latest = times["departure"].groupby(same_trip).ffill().groupby(same_trip).shift()
    goes_back = (times["arrival"] < latest) | (times["departure"] < times["arrival"])
    backward = np.unique(same_trip[goes_back])
    feed.leave_out("trips that go back in time", is_counted[backward].sum())
    calls = _fill_blanks(calls[~same_trip.isin(backward)], stops)
    calls = drop(calls["stop"] < 0, "calls at stops that have no place in stops.txt")
    calls = drop(calls["arrival"].isna(), "calls with no time, at the start or end of a trip")
    is_short = np.bincount(calls["trip"], minlength=len(trip_ids)) < 2
    is_short[backward] = False
    feed.leave_out("trips with fewer than two usable calls", (is_short & is_counted).sum())
    return calls[~is_short[calls["trip"]]].reset_index(drop=True)


def _carry_past_midnight(calls: pd.DataFrame) -> tuple[pd.DataFrame, Mask]:
    """Give a call with one time both, and read 00:05 after 23:55 as 24:05. Mark those so read."""
    arrival = calls["arrival"].fillna(calls["departure"])
    times = np.column_stack([arrival, calls["departure"].fillna(arrival)]).ravel()
    timed, days = np.flatnonzero(~np.isnan(times)), np.zeros(len(times))
    trip = calls["trip"].to_numpy()[timed // 2]
    wraps = (np.diff(times[timed], prepend=0) < -DAY / 2) & (np.diff(trip, prepend=-1) == 0)
    days[timed] = pd.Series(wraps).groupby(trip).cumsum()
    times += DAY * days
    return calls.assign(arrival=times[::2], departure=times[1::2]), days[1::2] > 0


def _fill_blanks(calls: pd.DataFrame, stops: pd.DataFrame) -> pd.DataFrame:
    """Share the time between two timed calls by the straight distances between the stops."""
    is_blank = calls["arrival"].isna()
    if not is_blank.any():
        return calls
    places = stops[["lon", "lat"]].reindex(calls["stop"]).ffill().to_numpy()
    along = pd.Series(_measure_along(places), calls.index)
    known = calls[["trip", "arrival", "departure"]].assign(along=along.mask(is_blank))
    before, after = known.groupby("trip").ffill(), known.groupby("trip").bfill()
    share = (along - before["along"]) / (after["along"] - before["along"])
    time = (before["departure"] + share * (after["arrival"] - before["departure"])).round()
    return calls.assign(**{key: calls[key].fillna(time) for key in ("arrival", "departure")})


def _measure_along(degrees: Floats) -> Floats:
    """Return the distance so far, in degrees of latitude. It grows even between like places."""
    east, north = np.diff(degrees, axis=0, prepend=degrees[:1]).T
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(degrees[:, 1]))
    return np.asarray(np.cumsum(np.nan_to_num(np.hypot(east, north)) + 1e-7))
