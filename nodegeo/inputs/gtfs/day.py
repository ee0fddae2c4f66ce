"""One feed's service on one day, as a `Timetable`."""

import datetime as dt
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Mask
from nodegeo._utils.text import amount
from nodegeo.errors import InputError
from nodegeo.inputs.gtfs.calendars import Calendar
from nodegeo.inputs.gtfs.feed import REPEATED_ROWS, Feed, find_rows, read_codes, read_times
from nodegeo.inputs.gtfs.stop_times import DAY, read_stop_times
from nodegeo.inputs.gtfs.timetable import Timetable

#: By `route_type`: the first of GTFS's own codes, and then the hundreds of the extended ones.
_VEHICLES = {
    **{0: "tram", 1: "metro", 2: "rail", 3: "bus", 4: "ferry", 5: "tram", 6: "cable car"},
    **{7: "funicular", 11: "bus", 12: "metro", 100: "rail", 200: "bus", 300: "rail"},
    **{400: "metro", 500: "metro", 600: "metro", 700: "bus", 800: "bus", 900: "tram"},
    **{1000: "ferry", 1200: "ferry", 1300: "cable car", 1400: "funicular"},
}
_TIMED_TRANSFER, _LEAST_TIME, _NO_TRANSFER = 1, 2, 3
_PARTICULARS = ("from_route_id", "to_route_id", "from_trip_id", "to_trip_id")
_DAYS_BEFORE = 2
_BYTES_A_CALL = 50


def read_day(
    feed: Feed, calendar: Calendar, day: int, shift: int, horizon: int, max_mb: float
) -> Timetable:
    """Return a day's trips, with those of the days around it that run from midnight to `horizon`.

    `shift` is the seconds to add to the feed's times, if its clocks are not those of the others.
    """
    offsets = range(-_DAYS_BEFORE, max(horizon - shift, 0) // DAY + 1)
    running = {offset: calendar.mark_running(day + offset) for offset in offsets}
    is_wanted, trip_ids = np.any(list(running.values()), axis=0), calendar.trips.texts("trip_id")
    stops = _read_stops(feed)
    route, route_ids = pd.factorize(np.array(calendar.trips.texts("route_id"), dtype=object))
    shapes = _read_shapes(feed, calendar.trips.texts("shape_id"), is_wanted)
    trips = pd.DataFrame({"route": route, "trip_id": trip_ids, "shape": shapes})
    calls = read_stop_times(feed, trip_ids, is_wanted, running[0], stops)
    periods = _read_frequencies(feed, trip_ids, calls, max_mb)

    # Each copy of a trip is that trip, some seconds later.
    first = calls.groupby("trip")["departure"].min()
    length = calls.groupby("trip")["arrival"].max() - first
    fixed = _list_departures(first, periods[periods["exact"]], periods["trip"])
    templates = pd.concat([fixed.assign(end=fixed["start"]), periods[~periods["exact"]]])
    templates["later"] = (templates["start"] - first[templates["trip"]].to_numpy()).mask(
        templates["headway"].notna().to_numpy(), 0
    )
    copies = []
    for offset, is_running in running.items():
        copy = templates[is_running[templates["trip"]]].copy()
        copy[["start", "end", "later"]] += offset * DAY + shift
        is_under_way = copy["end"] + length[copy["trip"]].to_numpy() >= 0
        copies.append(copy[is_under_way & ((copy["start"] <= horizon) | (offset <= 0))])
    runs = pd.concat(copies, ignore_index=True)
    # The periods of a trip on one day share a copy.
    runs["copy"] = runs.groupby(["trip", "later", runs["headway"].isna()], sort=False).ngroup()
    kept = runs.drop_duplicates("copy")[["trip", "later", "copy"]]
    calls = kept.merge(calls.reset_index(), on="trip").sort_values(["copy", "index"])
    times = {key: calls[key] + calls["later"] for key in ("arrival", "departure")}
    timetable = Timetable(
        stops=stops,
        routes=_read_routes(feed, list(route_ids)),
        trips=trips.iloc[kept["trip"]].reset_index(drop=True),
        stop_times=calls.assign(trip=calls["copy"], **times).reset_index(drop=True),
        frequencies=runs.assign(trip=runs["copy"])[runs["headway"].notna()],
        transfers=_read_transfers(feed, stops),
        date=dt.date.fromordinal(day),
    )
    left_out = {f"{kind} ({feed.name})": count for kind, count in feed.left_out.items()}
    return replace(timetable, left_out=left_out).drop_unused()


def _read_stops(feed: Feed) -> pd.DataFrame:
    """Return the stops. One with no place takes its station's, or else has none."""
    table = feed.read("stops", "stop_id")
    cure = "Give degrees, such as -30.0276."
    lon, lat = (table.numbers(key, cure, small=True) for key in ("stop_lon", "stop_lat"))
    is_placed = (np.abs(lon) <= 180) & (np.abs(lat) <= 90) & ((lon != 0) | (lat != 0))
    if not is_placed.any():
        raise InputError(
            f"{table.source}: no stop has a longitude and a latitude in degrees. Check that "
            "`stop_lon` and `stop_lat` are filled in, and not swapped."
        )
    places = np.where(is_placed[:, None], np.column_stack([lon, lat]), np.nan)
    ids, stations = table.texts("stop_id"), table.texts("parent_station")
    parent = find_rows(table, "parent_station", ids)
    borrows = ~is_placed & (parent >= 0)
    places[borrows] = places[parent[borrows]]
    names = [name or stop for name, stop in zip(table.texts("stop_name"), ids, strict=True)]
    columns = {"feed": feed.name, "stop_id": ids, "name": names, "station": stations}
    return pd.DataFrame(columns).assign(lon=places[:, 0], lat=places[:, 1])


def _read_routes(feed: Feed, ids: list[str]) -> pd.DataFrame:
    """Return the routes with these ids. One that routes.txt lacks goes by its id."""
    table = feed.read("routes", "route_id")
    kinds = table.numbers_or_nan("route_type")
    routes = pd.DataFrame(
        {
            "name": table.texts("route_short_name"),
            "long_name": table.texts("route_long_name"),
            "vehicle": [_VEHICLES.get(k if k < 100 else k // 100 * 100, "other") for k in kinds],
        },
        pd.Index(table.texts("route_id"), dtype=object),
        dtype=object,
    ).reindex(ids, fill_value="")
    names = zip(routes["name"], routes["long_name"], ids, strict=True)
    routes = routes.assign(name=[short or long or route for short, long, route in names])
    return routes.assign(feed=feed.name, route_id=ids).reset_index(drop=True)


def _read_shapes(feed: Feed, shape_ids: list[str], is_wanted: Mask) -> Any:
    """Return each wanted trip's line, or None. Shapes are only drawn, so no fault stops a run."""
    shape, ids = pd.factorize(np.where(is_wanted, np.array(shape_ids, dtype=object), ""))
    lines = np.full(len(ids), None)
    try:
        table = feed.read("shapes")
        row = find_rows(table, "shape_id", list(ids))
        table = table.where(row >= 0)
        keys = ("shape_pt_sequence", "shape_pt_lon", "shape_pt_lat")
        order, lon, lat = (table.numbers(key, "Give a number.", small=True) for key in keys)
    except InputError as error:
        feed.reporter.warn(f"{error} Routes are drawn straight from stop to stop.")
        return lines[shape]
    points = pd.DataFrame({"row": row[row >= 0], "order": order, "lon": lon, "lat": lat})
    points = points[(np.abs(lon) <= 180) & (np.abs(lat) <= 90) & ((lon != 0) | (lat != 0))]
    points = points[points["row"].duplicated(keep=False)].sort_values(["row", "order"])
    if len(points):
        shapely.linestrings(points[["lon", "lat"]].to_numpy(), indices=points["row"], out=lines)
    return lines[shape]


def _read_frequencies(
    feed: Feed, trip_ids: list[str], calls: pd.DataFrame, max_mb: float
) -> pd.DataFrame:
    table = feed.read("frequencies")
    periods = pd.DataFrame(
        {
            "trip": find_rows(table, "trip_id", trip_ids),
            "start": read_times(table, "start_time"),
            "end": read_times(table, "end_time"),
            "headway": read_codes(table, "headway_secs"),
            "exact": read_codes(table, "exact_times") == 1,
        }
    )
    feed.leave_out("frequencies of trips that trips.txt lacks", (periods["trip"] < 0).sum())
    periods = periods[periods["trip"].isin(calls["trip"])]
    feed.leave_out(REPEATED_ROWS, periods.duplicated().sum())
    periods = periods.drop_duplicates()
    span = periods["end"] - periods["start"]
    span = span.mask(span < 0, span + DAY)  # as from 22:00 to 01:00
    is_usable = (span >= 0) & (periods["headway"] > 0)
    feed.leave_out("frequencies with no period or no headway", (~is_usable).sum())
    # These run no trip, but still show that their trips' stop times are only a pattern.
    periods["headway"] = periods["headway"].where(is_usable, 1)
    periods["start"] = periods["start"].fillna(0)
    periods["end"] = periods["start"] + span.clip(lower=1).where(is_usable, 0)
    periods["exact"] |= ~is_usable | (span == 0)
    sizes = calls["trip"].value_counts()[periods["trip"]].to_numpy()
    megabytes = (sizes * span / periods["headway"])[is_usable].sum() * _BYTES_A_CALL / 1e6
    if megabytes > max_mb:
        raise InputError(
            f"{table.source} unpacks to {amount(megabytes)} MB of stop times, and the limit is "
            f"{amount(max_mb)} MB. Check that `headway_secs` is in seconds, or raise "
            "`max_unpacked_mb` in [limits]."
        )
    return periods


def _list_departures(
    first: pd.Series, exact: pd.DataFrame, by_frequency: pd.Series
) -> pd.DataFrame:
    """Return the `trip` and the `start` of every run whose times are known."""
    own = first[~first.index.isin(by_frequency)]
    starts = [np.arange(*row) for row in exact[["start", "end", "headway"]].to_numpy()]
    trips = np.repeat(exact["trip"].to_numpy(), [len(each) for each in starts])
    trip = np.append(own.index.to_numpy(), trips).astype(np.int64)
    return pd.DataFrame({"trip": trip, "start": np.concatenate([own.to_numpy(), *starts])})


def _read_transfers(feed: Feed, stops: pd.DataFrame) -> pd.DataFrame:
    """Return the rules for changes between stops. One for a station holds for all its stops."""
    table = feed.read("transfers")
    kind, least = read_codes(table, "transfer_type"), read_codes(table, "min_transfer_time")
    seconds = np.select(
        [kind == _NO_TRANSFER, kind == _TIMED_TRANSFER, ~(kind > _LEAST_TIME)],
        [
            np.inf,
            np.nan_to_num(least),
            np.where((kind == _LEAST_TIME) | (least > 0), least, np.nan),
        ],
        np.nan,
    )
    is_particular = np.any([np.array(table.texts(key), object) != "" for key in _PARTICULARS], 0)
    feed.leave_out("transfer rules for particular routes or trips", is_particular.sum())
    ends = {end: pd.Series(table.texts(f"{end}_stop_id"), dtype=object) for end in ("from", "to")}
    rules = pd.DataFrame(ends).assign(seconds=seconds, general=0)[~is_particular & (seconds >= 0)]
    members = pd.concat(
        pd.DataFrame({"id": stops[key].astype(object), "stop": stops.index, "is_station": number})
        for number, key in enumerate(["stop_id", "station"])
    ).query("id != ''")
    is_known = rules[["from", "to"]].isin(members["id"].tolist()).all(axis=1)
    feed.leave_out("transfer rules for stops that stops.txt lacks", (~is_known).sum())
    for end in ("from", "to"):
        rules = rules.merge(members, left_on=end, right_on="id")
        rules[f"{end}_stop"] = rules.pop("stop")
        rules["general"] += rules.pop("is_station")
        del rules["id"]
    return rules.sort_values("general", kind="stable").drop_duplicates(["from_stop", "to_stop"])
