"""Read the speeds and times that a layer's columns state."""

import re
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted
from nodegeo.errors import InputError
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.tables.numbers import parse_number
from nodegeo.inputs.tables.table import Table
from nodegeo.network.lines.keys import KMH, SECONDS, LineKeys
from nodegeo.network.speeds import is_plausible, parse_maxspeed

# Unlike a limit, a speed in a jam or up a flight of steps may be very low.
_SLOWEST_KMH, _FASTEST_KMH = 0.5, 160.0
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_UNIT_IN_NAME = {
    "mph": re.compile("mph"),
    "seconds": re.compile(r"(?<![a-z])(secs?|seconds?)(?![a-z])|_s$"),
    "hours": re.compile(r"(?<![a-z])(hrs|hours)(?![a-z])|_h$"),
}


class Stated(NamedTuple):
    """For each feature, forward and backward."""

    #: NaN where there is none to use.
    kmh: Floats
    #: Whether every column for that direction is empty, 0 or less.
    blank: Mask
    #: For each feature, whether both directions are negative, which is pgRouting's "closed".
    shut: Mask
    columns: list[str]


def stated_speeds(table: Table, metres: Floats, keys: LineKeys, is_osmnx: bool) -> Stated | None:
    """Read the named columns. A time overrules a speed."""
    if keys.speed is None and keys.time is None:
        return None
    kmh = np.full((len(metres), 2), np.nan)
    blank, columns = np.ones(kmh.shape, dtype=bool), []
    negative = np.zeros(kmh.shape, dtype=bool)
    for key, names in (("speed", keys.speed), ("time", keys.time)):
        for side, name in enumerate([names] * 2 if isinstance(names, str) else names or ()):
            columns.append(column := table.column([name], key))
            if key == "speed":
                found = _speeds(table, column, keys.speed_unit or _unit(column, "km/h", "mph"))
                usable = (found >= _SLOWEST_KMH) & (found <= _FASTEST_KMH)
            else:
                usual = "seconds" if is_osmnx and column == "travel_time" else "minutes"
                unit = keys.time_unit or _unit(column, usual, "seconds", "hours")
                seconds = _seconds(table, column, unit)
                found = metres * 3.6 / np.where(seconds != 0, seconds, np.nan)
                usable = found > 0
            kmh[usable, side] = found[usable]
            blank[:, side] &= ~(found > 0)
            negative[:, side] |= (found < 0) & (not isinstance(names, str))
    if np.isnan(kmh).all():
        raise InputError(
            f"{table.place(0)}: '{columns[0]}' is \"{table.texts(columns[0])[0]}\", and no line "
            "has a speed or time that can be used. Check `speed` or `time` in [network], and its "
            "unit."
        )
    shut = np.asarray((negative & blank).all(axis=1))
    return Stated(kmh, blank, shut, list(dict.fromkeys(columns)))


def report_gaps(table: Table, stated: Stated, needed: Mask, reporter: Reporter) -> None:
    """Warn of the lines that have no speed for a direction that is `needed`."""
    if len(gaps := np.flatnonzero((np.isnan(stated.kmh) & needed).any(axis=1))):
        row = table.cells.iloc[gaps[0]]
        cells = ", ".join(f"'{name}' is \"{as_text(row[name])}\"" for name in stated.columns)
        reporter.warn(
            f"{table.source}: {counted(len(gaps), 'line')} with no usable speed or time, such as "
            f"feature {row.name} ({cells}). Each takes its `maxspeed`, or else a guess from its "
            "class. Fill them in, or set `speeds`."
        )


def osmnx_seconds(table: Table, metres: Floats) -> Floats:
    """Return the times that OSMnx worked out for cars, unless from a limit such as 5030."""
    kmh, seconds = (
        _numbers(table, column) if (column := table.find(names)) else np.full(len(metres), np.nan)
        for names in (["speed_kph"], ["travel_time", "travel_tim"])
    )
    is_sound = np.array([is_plausible(speed) for speed in kmh])
    seconds = np.where(seconds > 0, seconds, metres * 3.6 / np.where(is_sound, kmh, np.nan))
    return np.where(is_sound | np.isnan(kmh), seconds, np.nan)


def _unit(column: str, usual: str, *others: str) -> str:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", column).lower()
    return next((unit for unit in others if _UNIT_IN_NAME[unit].search(name)), usual)


def _numbers(table: Table, column: str) -> Floats:
    """Return NaN for all that is no number. No speed or time of one line runs to thousands."""
    cells = table.cells[column]
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)
    texts = table.texts(column)
    found = {text: parse_number(text, "." if "." in text else ",") for text in set(texts)}
    return np.array([found[text] for text in texts], dtype=float)


def _speeds(table: Table, column: str, unit: str) -> Floats:
    kmh = _numbers(table, column) * KMH[unit]
    for row, text in _words(table, column, kmh):
        kmh[row] = parse_maxspeed(with_unit(text, unit)) or np.nan
    return kmh


def _seconds(table: Table, column: str, unit: str) -> Floats:
    if table.cells[column].dtype.kind == "m":
        return np.asarray(table.cells[column].dt.total_seconds(), dtype=float)
    seconds = _numbers(table, column) * SECONDS[unit]
    for row, text in _words(table, column, seconds):
        if clock := _CLOCK.fullmatch(text):
            seconds[row] = int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
    return seconds


def _words(table: Table, column: str, numbers: Floats) -> list[tuple[int, str]]:
    rest = np.isnan(numbers)
    return list(zip(np.flatnonzero(rest).tolist(), table.where(rest).texts(column), strict=True))


def with_unit(limit: str, unit: str) -> str:
    """Add a unit to a limit that is only numbers."""
    return f"{limit} {unit}" if re.fullmatch(r"[\d.;| ]+", limit) else limit
