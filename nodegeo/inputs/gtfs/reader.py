"""Read feeds into one timetable, on a day and at an hour that have service."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.gtfs.calendars import Calendar, choose_typical_day
from nodegeo.inputs.gtfs.day import read_day
from nodegeo.inputs.gtfs.feed import Feed, open_feeds
from nodegeo.inputs.gtfs.stop_times import DAY
from nodegeo.inputs.gtfs.timetable import USUAL_START, Timetable

_HOUR, _STEP = 3600, 1800
# The usual hour is kept if it has this share of the busiest hour's departures.
_FAIR_SERVICE = 1 / 3
_THIN_SERVICE = 0.1
_HOLIDAY_SERVICE = 0.75


class Departure(NamedTuple):
    """When riders leave. What is None is to be chosen."""

    date: dt.date | None = None
    #: In seconds, as are the next two.
    start: int | None = None
    window: int = _HOUR
    max_trip: int = 2 * _HOUR


def read_timetable(
    paths: Sequence[Path], departure: Departure, max_unpacked_mb: float, reporter: Reporter
) -> Timetable:
    """Return the service of some feeds, if any. Refuse a departure at which nothing runs."""
    start = USUAL_START if departure.start is None else departure.start
    if not paths:
        return Timetable(date=departure.date, start=start)
    reader = _Reader(open_feeds(paths, max_unpacked_mb, reporter), departure, max_unpacked_mb)
    day = reader.typical if departure.date is None else departure.date.toordinal()
    parts = reader.read(day)
    timetable = reduce(Timetable.join, parts)
    if departure.start is None:
        start = _choose_start(timetable, reader.span)
    timetable = replace(timetable, start=start)
    reader.check_service(timetable, parts, reporter)
    if departure.date is None or departure.start is None:
        why = "" if departure.date else ", a typical day of the timetable"
        reporter.warn(
            f"Riders leave on {describe_departure(timetable)}{why}. For another date or time, set "
            "`departure` in [transit]."
        )
    if timetable.left_out:
        kinds = (f"{kind}: {count:,}" for kind, count in timetable.left_out.items())
        reporter.warn(f"Left out of the timetable: {'; '.join(kinds)}.")
    return timetable


def describe_departure(timetable: Timetable) -> str:
    """Say when the window opens, as in "Monday 2019-05-13 from 14:00"."""
    return f"{name_day(timetable.date)} from {format_clock(timetable.start)}"


def format_clock(seconds: int) -> str:
    """Return a time of day as hours and minutes."""
    return f"{seconds // _HOUR:02}:{seconds % _HOUR // 60:02}"


def count_departures(timetable: Timetable, starts: Sequence[int], span: int) -> Floats:
    """Count the departures from all stops in the `span` seconds after each of some times."""
    calls, periods, begin = timetable.stop_times, timetable.frequencies, np.array(starts)
    calls = calls.assign(
        after=calls["departure"] - calls.groupby("trip")["departure"].transform("min")
    )
    calls = calls[calls["boards"] & calls["trip"].duplicated(keep="last")]
    times = np.sort(calls["departure"][~calls["trip"].isin(periods["trip"])])
    counts = (times.searchsorted(begin + span, "right") - times.searchsorted(begin)).astype(float)
    loose = periods.merge(calls, on="trip")
    first, last = ((loose[key] + loose["after"]).to_numpy() for key in ("start", "end"))
    headway = loose["headway"].to_numpy()
    for number, time in enumerate(starts):
        overlap = np.minimum(last, time + span) - np.maximum(first, time)
        counts[number] += (np.maximum(overlap, 0) / headway).sum()
    return np.asarray(counts)


class _Reader:
    """Some feeds, and their calendars."""

    def __init__(self, feeds: list[Feed], departure: Departure, max_mb: float) -> None:
        self._feeds, self._departure, self._max_mb = feeds, departure, max_mb
        self._calendars = [Calendar(feed) for feed in feeds]
        self.typical = choose_typical_day(self._calendars)
        #: A short window may fall between two buses, so service is judged over at least an hour.
        self.span = max(departure.window, _HOUR)

    def read(self, day: int) -> list[Timetable]:
        """Return each feed's timetable for a day, by the first one's clocks."""
        _, start, _, max_trip = self._departure
        horizon = (DAY if start is None else start) + self.span + max_trip
        first, *others = (_find_utc_offset(feed, day) for feed in self._feeds)
        shifts = [0, *(0 if first is None or each is None else first - each for each in others)]
        for feed, shift in zip(self._feeds, shifts, strict=True):
            if shift:
                feed.reporter.warn(
                    f"{feed.name} has another time zone than {self._feeds[0].name}, so its times "
                    f"are moved by {shift / _HOUR:+g} h. If both keep the same clocks, correct "
                    "`agency_timezone` in agency.txt."
                )
        return [
            read_day(feed, calendar, day, shift, horizon, self._max_mb)
            for feed, calendar, shift in zip(self._feeds, self._calendars, shifts, strict=True)
        ]

    def check_service(self, whole: Timetable, parts: list[Timetable], reporter: Reporter) -> None:
        """Refuse a departure with no service, and warn of one with little."""
        assert whole.date is not None
        day, start = whole.date.toordinal(), whole.start
        counts = [count_departures(part, [start], self.span)[0] for part in parts]
        period = f"from {format_clock(start)} to {format_clock((start + self.span) % DAY)}"
        when = f"on {name_day(whole.date)} {period}"
        is_shared = all(self.typical in calendar.counts.index for calendar in self._calendars)
        idle = [at for at, count in enumerate(counts) if not count]
        if len(idle) == len(parts):
            spans = "; ".join(map(self._describe_span, idle))
            raise InputError(f"Nothing runs {when}: {spans}. {self._suggest(whole)}")
        for at in idle:
            days, cause = self._calendars[at].counts.index, self._describe_span(at)
            fault = f"Nothing in {self._feeds[at].name} runs {when}"
            if is_shared and not days[0] <= day <= days[-1]:
                raise InputError(f"{fault}: {cause}. {self._suggest(None)} Or remove that feed.")
            if day in days:
                fuller = format_clock(_choose_start(parts[at], self.span))
                cause = f"it has more service from {fuller}"
            reporter.warn(f"{fault}, so it adds little or nothing: {cause}.")
        busiest = count_departures(whole, range(0, DAY, _STEP), self.span).max()
        if sum(counts) < _THIN_SERVICE * busiest:
            reporter.warn(
                f"There is little service {when}: {sum(counts) / busiest:.1%} of that in the day's "
                f"busiest period. {self._suggest(whole)}"
            )
        today, usual = (
            sum(each.counts.get(date, 0) for each in self._calendars)
            for date in (day, self.typical)
        )
        if whole.date.weekday() < 5 and today < _HOLIDAY_SERVICE * usual:
            reporter.warn(
                f"{name_day(whole.date)} has {today:,} trips, and may be a holiday. A typical "
                f"day, such as {dt.date.fromordinal(self.typical)}, has {usual:,}."
            )

    def _describe_span(self, at: int) -> str:
        return f"{self._feeds[at].name} has trips {self._calendars[at].describe_span()}"

    def _suggest(self, timetable: Timetable | None) -> str:
        """Offer an hour with service: on the same day if it has trips, or else on a typical one."""
        date = timetable.date if timetable else None
        has_trips = date and any(date.toordinal() in each.counts.index for each in self._calendars)
        if timetable is None or not has_trips:
            timetable = reduce(Timetable.join, self.read(self.typical))
        start = _choose_start(timetable, self.span, self._departure.start)
        if not count_departures(timetable, [start], self.span)[0]:
            faults = reduce(Counter.__add__, (feed.left_out for feed in self._feeds))
            return f"No trip can be used: the feed has {listing(faults) or 'none to board'}."
        return f'Try departure = "{timetable.date} {format_clock(start)}" in [transit].'


def _choose_start(timetable: Timetable, span: int, wanted: int | None = None) -> int:
    """Return the wanted hour or the usual one, if it has fair service, or else the busiest."""
    starts = [USUAL_START if wanted is None else wanted, USUAL_START, *range(0, DAY, _STEP)]
    counts = count_departures(timetable, starts, span)
    is_fair = counts[:2] >= _FAIR_SERVICE * counts.max()
    return starts[is_fair.argmax() if is_fair.any() else counts.argmax()]


def name_day(date: dt.date | None) -> str:
    """Return a date with its day of the week, in English whatever the locale."""
    days = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
    return f"{days[date.weekday()]} {date}" if date else "any day"


def _find_utc_offset(feed: Feed, day: int) -> int | None:
    """Return the seconds by which a feed's clocks are ahead at noon, if it says so."""
    with suppress(InputError, LookupError, ValueError, OSError):
        zone = ZoneInfo(feed.read("agency").texts("agency_timezone")[0])
        offset = zone.utcoffset(dt.datetime.fromordinal(day) + dt.timedelta(hours=12))
        return None if offset is None else int(offset.total_seconds())
    return None
