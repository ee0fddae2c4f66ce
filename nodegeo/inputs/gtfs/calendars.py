"""Which trips of a feed run on which dates, and a typical weekday. Dates are ordinals here."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Ints, Mask
from nodegeo.errors import InputError
from nodegeo.inputs.gtfs.feed import Feed, parse_cells, read_codes
from nodegeo.inputs.tables.table import Table

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_ADDED = 1
# A calendar that runs on to the year 9999 has nothing new to say after this many days.
_LONGEST_DAYS = 50_000
# A holiday, or the thin tail of a calendar, has less than this share of the busiest day's trips.
_FULL_SERVICE = 0.75


class Calendar:
    """A feed's trips, and the days on which they run."""

    def __init__(self, feed: Feed) -> None:
        self.trips = feed.read("trips", "trip_id")
        self._service, ids = pd.factorize(np.array(self.trips.texts("service_id"), dtype=object))
        services, weekly, dated = pd.Index(ids), feed.read("calendar"), feed.read("calendar_dates")
        self._weekly = (
            pd.DataFrame(
                {
                    "service": services.get_indexer(weekly.texts("service_id")),
                    **{key: _read_dates(weekly, f"{key}_date") for key in ("start", "end")},
                    **{day: read_codes(weekly, day) == 1 for day in _WEEKDAYS},
                }
            )
            .query("service >= 0 and start <= end")
            .drop_duplicates()
        )
        self._dated = (
            pd.DataFrame(
                {
                    "service": services.get_indexer(dated.texts("service_id")),
                    "day": _read_dates(dated, "date"),
                    "runs": read_codes(dated, "exception_type") == _ADDED,
                }
            )
            .query("service >= 0 and day > 0")
            .drop_duplicates(["service", "day"])
        )
        is_known = np.isin(
            self._service, np.append(self._weekly["service"], self._dated["service"])
        )
        feed.leave_out("trips whose service is in no calendar", (~is_known).sum())
        #: The number of trips on each day that has any, in order.
        self.counts = self._count_trips()
        if self.counts.empty:
            raise InputError(
                f"{feed.name} has no trip that runs on any date. Check that each `service_id` of "
                "trips.txt has days in calendar.txt or calendar_dates.txt."
            )

    def mark_running(self, day: int) -> Mask:
        """Mark the trips that set out on a day's timetable."""
        weekly, dated = self._weekly, self._dated[self._dated["day"] == day]
        usual = (weekly["start"] <= day) & (day <= weekly["end"]) & weekly[_WEEKDAYS[(day - 1) % 7]]
        runs = np.zeros(len(self._service), bool)
        runs[weekly["service"][usual]] = True
        runs[dated["service"]] = dated["runs"]
        return np.asarray(runs[self._service])

    def describe_span(self) -> str:
        """Say from when to when there are trips."""
        first, last = (dt.date.fromordinal(day) for day in self.counts.index[[0, -1]])
        return f"from {first} to {last}"

    def _count_trips(self) -> pd.Series:
        weekly, dated, size = self._weekly, self._dated, np.bincount(self._service)
        ends = np.concatenate([weekly["start"], weekly["end"], dated["day"]])
        if not len(ends):
            return pd.Series([], dtype=np.int64)
        days = np.arange(ends.min(), min(ends.max(), ends.min() + _LONGEST_DAYS) + 1)
        counts = np.zeros(len(days), np.int64)
        for number, weekday in enumerate(_WEEKDAYS):
            rows, steps = weekly[weekly[weekday]], np.zeros(len(days) + 1, np.int64)
            np.add.at(steps, days.searchsorted(rows["start"]), size[rows["service"]])
            np.subtract.at(steps, days.searchsorted(rows["end"], "right"), size[rows["service"]])
            counts += steps.cumsum()[:-1] * ((days - 1) % 7 == number)
        for day in np.intersect1d(dated["day"], days).tolist():
            counts[day - days[0]] = self.mark_running(day).sum()
        return pd.Series(counts, days)[counts > 0]


def choose_typical_day(calendars: Sequence[Calendar]) -> int:
    """Return a day in midweek with the usual full service, on which the most feeds run."""
    counts = pd.concat([calendar.counts for calendar in calendars], axis=1).sort_index()
    feeds, weekday = counts.notna().sum(axis=1), (counts.index.to_numpy() - 1) % 7
    if (weekday < 5).any():
        feeds = feeds.where(weekday < 5, 0)
    trips = counts.sum(axis=1)[feeds == feeds.max()]
    trips = trips[trips >= _FULL_SERVICE * trips.max()]
    midweek = trips[np.isin((trips.index - 1) % 7, (1, 2, 3))]
    trips = midweek if len(midweek) else trips
    return int((trips == trips.quantile(0.5, "higher")).idxmax())


def _read_dates(table: Table, column: str) -> Ints:
    def parse(text: str) -> int:
        return dt.date.fromisoformat(text.removesuffix(".0").removesuffix(" 00:00:00")).toordinal()

    days = parse_cells(table, column, parse, "Give a date such as 20250513.")
    if np.isnan(days).any():
        place = table.place(int(np.isnan(days).argmax()))
        raise InputError(f"{place}: '{column}' is empty. Give a date such as 20250513.")
    return days.astype(np.int64)
