"""The `Timetable`: the service of one day, tidy and in memory, whatever feeds it came from."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

#: When the window opens, in seconds after midnight, if nothing says otherwise.
USUAL_START = 7 * 3600 + 30 * 60

#: Each table's columns, with the value that one takes if it is not given. A type has no default.
COLUMNS: dict[str, dict[str, Any]] = {
    "stops": {"feed": "", "stop_id": str, "name": "", "station": "", "lon": float, "lat": float},
    "routes": {"feed": "", "route_id": str, "name": "", "long_name": "", "vehicle": "bus"},
    "trips": {"route": int, "trip_id": str, "shape": None},
    "stop_times": {
        **{"trip": int, "stop": int, "arrival": int, "departure": int},
        **{"boards": True, "alights": True},
    },
    "frequencies": {"trip": int, "start": int, "end": int, "headway": int},
    "transfers": {"from_stop": int, "to_stop": int, "seconds": float},
}
_DTYPES = {int: np.int64, float: np.float64, bool: np.bool_}
#: The table whose rows each column names, by their labels in its index.
_REFERS_TO = {
    **{"route": "routes", "trip": "trips"},
    **dict.fromkeys(["stop", "from_stop", "to_stop"], "stops"),
}


@dataclass(frozen=True, repr=False, eq=False)
class Timetable:
    """All that runs on one date. Times are whole seconds after its midnight.

    Trips of the day before that are still under way are here too, and start before zero. Rows
    name each other by their index, which is of whole numbers and may have gaps. So to edit one,
    `replace` its tables, and never change them in place. Columns left out take their defaults.
    """

    #: `station` is the id of a stop's parent station, if it has one.
    stops: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: `name` is the short one, such as "T1", or else the long one.
    routes: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: `shape` is a line in degrees, or None.
    trips: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: A trip's rows are in the order of its calls, and never go back in time.
    stop_times: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: A trip that is listed here leaves its first stop every `headway` from `start` to `end`, at
    #: times that nobody knows. Its stop times give only the time from one stop to the next.
    frequencies: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The time that a change takes, in place of the walk. It is infinite for one that is barred.
    transfers: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: None if no feed was read.
    date: dt.date | None = None
    #: When the window of departures opens.
    start: int = USUAL_START
    #: How many of each kind of thing in the feeds could not be used, by a phrase for that kind.
    left_out: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, columns in COLUMNS.items():
            object.__setattr__(self, name, _complete(getattr(self, name), columns))

    def __repr__(self) -> str:
        return f"<Timetable: {len(self.trips):,} trips on {len(self.routes):,} routes>"

    def join(self, other: "Timetable") -> Self:
        """Return the service of both, on this one's date. The other's rows get new labels."""
        first = {
            name: int(np.max(getattr(self, name).index.to_numpy(), initial=-1)) + 1
            for name in COLUMNS
        }
        tables: dict[str, Any] = {}
        for name in COLUMNS:
            added = getattr(other, name)
            moved = {key: added[key] + first[to] for key, to in _REFERS_TO.items() if key in added}
            added = added.assign(**moved).set_axis(added.index + first[name])
            parts = [part for part in (getattr(self, name), added) if len(part)]
            tables[name] = pd.concat(parts) if parts else added
        return replace(self, **tables, left_out={**self.left_out, **other.left_out})

    def count_runs(self, start: int, end: int) -> pd.Series:
        """Count, for each trip, the vehicles that leave its first stop from `start` up to `end`."""
        first = self.stop_times.groupby("trip")["departure"].min().reindex(self.trips.index)
        periods = self.frequencies
        overlap = periods["end"].clip(upper=end) - periods["start"].clip(lower=start)
        runs = (
            (overlap.clip(lower=0) / periods["headway"]).groupby(periods["trip"].to_numpy()).sum()
        )
        return runs.reindex(first.index).fillna(((start <= first) & (first < end)).astype(float))

    def drop_unused(self) -> Self:
        """Return it without rows that name what is gone, or stops and routes that no trip uses."""
        trips = self.trips[self.trips["route"].isin(self.routes.index)]
        calls = self.stop_times
        calls = calls[calls["trip"].isin(trips.index) & calls["stop"].isin(self.stops.index)]
        calls = calls[calls["trip"].duplicated(keep=False)]
        trips = trips[trips.index.isin(calls["trip"])]
        stops = self.stops[self.stops.index.isin(calls["stop"])]
        ends = self.transfers[["from_stop", "to_stop"]]
        return replace(
            self,
            stops=stops,
            routes=self.routes[self.routes.index.isin(trips["route"])],
            trips=trips,
            stop_times=calls,
            frequencies=self.frequencies[self.frequencies["trip"].isin(trips.index)],
            transfers=self.transfers[ends.isin(list(stops.index)).all(axis=1)],
        )


def _complete(table: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """Return a table with just these columns, each of its type."""
    defaults = {key: value for key, value in columns.items() if not isinstance(value, type)}
    kinds = {key: type(defaults[key]) if key in defaults else columns[key] for key in columns}
    dtypes = {key: _DTYPES.get(kinds[key], object) for key in columns}
    if list(table.dtypes.items()) == list(dtypes.items()):
        return table
    if len(table) == 0:
        return pd.DataFrame({key: pd.Series(dtype=dtype) for key, dtype in dtypes.items()})
    table = table.assign(**{key: value for key, value in defaults.items() if key not in table})
    return table[list(columns)].astype(dtypes)
