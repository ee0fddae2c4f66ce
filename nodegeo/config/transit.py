"""The settings of ``[transit]``: the timetables, the time of day, and what a rider puts up with."""

import datetime as dt
import math
import re
from contextlib import suppress
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from nodegeo.config.types import ONE_OR_MORE, Amount, Count, File, Positive, Section

TRANSIT = "transit"
_MINUTES_A_DAY = 1440
_DEPARTURE = re.compile(
    r"(?:(\d{4})[-/]?(\d\d)[-/]?(\d\d))?(?:(?:^|[ T]+)(\d\d?):(\d\d)(?::\d\d(?:\.\d+)?)?)?"
)


def _split_departure(text: str) -> tuple[dt.date | None, dt.time | None]:
    if not text or not (match := _DEPARTURE.fullmatch(text)):
        raise ValueError(text)
    year, month, day, hour, minute = match.groups()
    return (
        dt.date(int(year), int(month), int(day)) if year else None,
        dt.time(int(hour), int(minute)) if hour else None,
    )


def _check_departure(value: Any) -> str:
    with suppress(ValueError):
        date, time = _split_departure(str(value).strip())
        return f"{date or ''} {time.isoformat('minutes') if time else ''}".strip()
    raise ValueError(
        f'is "{value}". Give the feed\'s local date and time with no time zone, as in '
        '"2025-05-13 07:30", or just one of the two.'
    )


def _limit_to_a_day(minutes: Any) -> Any:
    return _MINUTES_A_DAY if minutes is None or minutes == math.inf else minutes


#: In minutes. Infinity is no limit.
Limit = Annotated[Positive, BeforeValidator(_limit_to_a_day)]
Departure = Annotated[str, BeforeValidator(_check_departure)]
Weight = Annotated[Amount, Field(le=20)]


class TransitSettings(Section):
    #: GTFS feeds: zips or folders.
    feeds: Annotated[tuple[File, ...], ONE_OR_MORE] = ()
    #: When the window opens, in the first feed's local time: `"2025-05-13 07:30"`, or just the date
    #: or the time. Default: a typical weekday at 07:30, or its busiest hour if little runs then.
    departure: Departure | None = None
    #: Minutes. Someone leaves in each of them.
    window: Annotated[Count, Field(le=_MINUTES_A_DAY)] = 60
    #: Of those departures' costs.
    percentile: Annotated[Positive, Field(le=100)] = 50.0
    #: Timetables tried for service that is given by frequency.
    draws: Annotated[Count, Field(le=100)] = 5

    #: km/h.
    walk_speed: Annotated[Amount, Field(ge=0.5, le=30)] = 3.6
    #: Minutes, for each walk to or from a stop; `inf` for no limit.
    max_walk: Limit = 30.0
    #: Vehicles on one journey.
    max_rides: Annotated[Count, Field(le=10)] = 3
    #: Minutes from door to door. A longer journey counts as none.
    max_trip: Annotated[Limit, Field(le=_MINUTES_A_DAY)] = 120.0

    #: The cost of a minute on foot, against one of riding.
    walk_weight: Weight = 1.0
    #: The same for waiting.
    wait_weight: Weight = 1.0
    #: Minutes added to the cost for each change of vehicle.
    transfer_penalty: Annotated[Amount, Field(le=600)] = 0.0

    @property
    def date(self) -> dt.date | None:
        """The date of `departure`, if it has one."""
        return _split_departure(self.departure)[0] if self.departure else None

    @property
    def start(self) -> int | None:
        """The time of `departure` in seconds after midnight, if it has one."""
        time = _split_departure(self.departure)[1] if self.departure else None
        return None if time is None else 3600 * time.hour + 60 * time.minute

    @property
    def is_weighted(self) -> bool:
        """Whether a journey's cost is anything but its minutes."""
        return (self.walk_weight, self.wait_weight, self.transfer_penalty) != (1, 1, 0)
