"""Read the speeds and times that a layer's columns state."""

import re
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted
from nodegeo.errors import InputError
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.tables.table import Table, parse_number
from nodegeo.network.lines.layers import KMH_PER_UNIT, SECONDS_PER_UNIT, LineKeys
from nodegeo.network.tag_rules import is_plausible_limit, parse_maxspeed

# Unlike a limit, a speed in a jam or up a flight of steps may be very low.
_SLOWEST_KMH, _FASTEST_KMH = 0.5, 160.0
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
# As Visum writes a time: 72s, or 1min 12s.
_WITH_UNIT = re.compile(r"(\d+(?:[.,]\d+)?) ?(h|min|s) ?")
_SECONDS = {"h": 3600, "min": 60, "s": 1}
_UNIT_IN_NAME = {
    "mph": re.compile("mph"),
    "seconds": re.compile(r"(?<![a-z])(secs?|seconds?)(?![a-z])|_s$"),
    "hours": re.compile(r"(?<![a-z])(hrs|hours)(?![a-z])|_h$"),
}


class StatedSpeeds(NamedTuple):
    """The speeds that a layer's columns give each feature, forward and backward."""

    #: NaN where there is none to use.
    kmh: Floats
    #: Whether every column for that direction is empty, 0 or less.
    blank: Mask
    #: For each feature, whether both directions are negative, which is pgRouting's "closed".
    is_closed: Mask
    columns: list[str]


def read_stated_speeds(
    table: Table, metres: Floats, keys: LineKeys, is_osmnx: bool
) -> StatedSpeeds | None:
    """Read the named columns, given each feature's `metres`. A time overrules a speed."""
    if keys.speed is None and keys.time is None:
        return None
    kmh = np.full((len(metres), 2), np.nan)
    blank, columns = np.ones(kmh.shape, dtype=bool), []
    negative = np.zeros(kmh.shape, dtype=bool)
    for key, names in (("speed", keys.speed), ("time", keys.time)):
        for side, name in enumerate((names, names) if isinstance(names, str) else names or ()):
            columns.append(column := table.column([name], key))
            if key == "speed":
                unit = keys.speed_unit or _guess_unit(column, "km/h", "mph")
                column_kmh = _read_kmh(table, column, unit)
                usable = (column_kmh >= _SLOWEST_KMH) & (column_kmh <= _FASTEST_KMH)
            else:
                usual = "seconds" if is_osmnx and column == "travel_time" else "minutes"
                unit = keys.time_unit or _guess_unit(column, usual, "seconds", "hours")
                seconds = _read_seconds(table, column, unit)
                column_kmh = metres * 3.6 / np.where(seconds != 0, seconds, np.nan)
                usable = column_kmh > 0
            kmh[usable, side] = column_kmh[usable]
            blank[:, side] &= ~(column_kmh > 0)
            negative[:, side] |= (column_kmh < 0) & (not isinstance(names, str))
    if np.isnan(kmh).all():
        raise InputError(
            f"{table.place(0)}: '{columns[0]}' is \"{table.texts(columns[0])[0]}\", and no line "
            "has a speed or time that can be used. Check `speed` or `time` in [network], and its "
            "unit."
        )
    is_closed = np.asarray((negative & blank).all(axis=1))
    return StatedSpeeds(kmh, blank, is_closed, list(dict.fromkeys(columns)))


def report_missing_speeds(
    table: Table, stated: StatedSpeeds, needed: Mask, reporter: Reporter
) -> None:
    """Warn of the lines that have no speed for a direction that is `needed`."""
    if len(gaps := np.flatnonzero((np.isnan(stated.kmh) & needed).any(axis=1))):
        row = table.cells.iloc[gaps[0]]
        cells = ", ".join(f"'{name}' is \"{as_text(row[name])}\"" for name in stated.columns)
        reporter.warn(
            f"{table.source}: {counted(len(gaps), 'line')} with no usable speed or time, such as "
            f"{table.row_word} {row.name} ({cells}). Each takes its `maxspeed`, or else a guess "
            "from its class. Fill them in, or set `speeds`."
        )


def read_osmnx_seconds(table: Table, metres: Floats) -> Floats:
    """Return the times that OSMnx worked out for cars, unless from a limit such as 5030."""
    kmh, seconds = (
        _read_numbers(table, column)
        if (column := table.find(names))
        else np.full(len(metres), np.nan)
        for names in (["speed_kph"], ["travel_time", "travel_tim"])
    )
    is_sound = np.array([is_plausible_limit(speed) for speed in kmh])
    seconds = np.where(seconds > 0, seconds, metres * 3.6 / np.where(is_sound, kmh, np.nan))
    return np.where(is_sound | np.isnan(kmh), seconds, np.nan)


def _guess_unit(column: str, usual: str, *others: str) -> str:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", column).lower()
    return next((unit for unit in others if _UNIT_IN_NAME[unit].search(name)), usual)


def _read_numbers(table: Table, column: str) -> Floats:
    """Read a column, with NaN for what is no number. A lone comma is a decimal mark."""
    cells = table.cells[column]
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)
    texts = table.texts(column)
    number_of = {text: parse_number(text, "." if "." in text else ",") for text in set(texts)}
    return np.array([number_of[text] for text in texts], dtype=float)


def _read_kmh(table: Table, column: str, unit: str) -> Floats:
    kmh = _read_numbers(table, column) * KMH_PER_UNIT[unit]
    for row, text in _list_text_cells(table, column, kmh):
        kmh[row] = parse_maxspeed(add_speed_unit(text, unit)) or np.nan
    return kmh


def _read_seconds(table: Table, column: str, unit: str) -> Floats:
    if table.cells[column].dtype.kind == "m":
        return np.asarray(table.cells[column].dt.total_seconds(), dtype=float)
    seconds = _read_numbers(table, column) * SECONDS_PER_UNIT[unit]
    for row, text in _list_text_cells(table, column, seconds):
        if clock := _CLOCK.fullmatch(text):
            seconds[row] = int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
        elif parts := _WITH_UNIT.findall(text) if not _WITH_UNIT.sub("", text) else []:
            seconds[row] = sum(float(n.replace(",", ".")) * _SECONDS[u] for n, u in parts)
    return seconds


def _list_text_cells(table: Table, column: str, numbers: Floats) -> list[tuple[int, str]]:
    """Return the row and text of each cell that is NaN in `numbers`."""
    is_text = np.isnan(numbers)
    rows = np.flatnonzero(is_text).tolist()
    return list(zip(rows, table.where(is_text).texts(column), strict=True))


def add_speed_unit(limit: str, unit: str) -> str:
    """Add a unit to a limit that is only numbers."""
    return f"{limit} {unit}" if re.fullmatch(r"[\d.;| ]+", limit) else limit
