"""A distribution of trip lengths: bands of cost, each with its trips or its share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nodegeo.arrays import Floats
from nodegeo.errors import InputError, listing
from nodegeo.inputs.keyed import amounts
from nodegeo.inputs.tables.numbers import parse_number
from nodegeo.inputs.tables.spreadsheets import TableOptions, read_spreadsheet
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.tables.totals import TOTAL
from nodegeo.reporting import Reporter

_SETTING = "`trip_lengths`"
_FROM = ("from", "start", "lower", "min", "from_cost", "from_minutes")
_TO = ("to", "up_to", "end", "upper", "max", "to_cost", "to_minutes")
_BAND = ("band", "bin", "range", "label", "Label (Grouping)", "minutes", "time", "travel_time")
_TRIPS = (
    *("trips", "commuters", "share", "percent", "%", "count", "workers", "flow", "estimate"),
    "observed",
)
_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]+)*")
_BELOW = re.compile(r"<|\u2264|less|under|below|up to|fewer", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d+[-/. ][A-Za-z]{3}$|[A-Za-z]{3}-\d+$|\d+/\d+/\d+")
_UNITS = tuple(
    rf"(?<![a-z])({words})\b"
    for words in ("h|hrs?|hours?", "mins?|minutes?", "m|metres|meters", "km", "mi|miles?")
)
_HEADS = "Head its columns 'from' and 'trips', with the cost at which each band starts."
_NO_START = "Give the cost at which the band starts, or a range such as 5 to 9."


def read_trip_lengths(
    source: Any, options: TableOptions, groups: Sequence[str], reporter: Reporter
) -> tuple[Floats, Floats]:
    """Return where each band starts, and its share: in a row for each group, or in one row."""
    own = [[f"{name}_{group}" for name in _TRIPS] + [group] for group in groups]
    if isinstance(source, Path):
        wanted = [(*_FROM, *_TO, *_BAND), (*_TRIPS, *(name for each in own for name in each))]
        table = read_spreadsheet(source, wanted, options, reporter)
    else:
        table = _as_table(source)
    columns = [column for names in own if (column := table.find(names))]
    if len(columns) < len(groups) and columns:
        lacking = [group for group, names in zip(groups, own, strict=True) if not table.find(names)]
        raise InputError(
            f"{table.source} has no column for the group {listing(lacking)}. Add "
            f"'trips_{lacking[0]}', or give one column 'trips' for everybody."
        )
    edge = table.find(_FROM) or table.find(_BAND) or table.find(_TO)
    columns = columns or [_only_amount(table, edge)]
    if edge is None:
        raise InputError(f"{table.source} has no column 'from'. {_HEADS}")

    table = _without_total(table, edge, columns[0], reporter)
    starts = _starts(table, edge)
    trips = np.array([_trips(table, column) for column in columns])
    order = np.argsort(starts, kind="stable")
    if len(starts) < 2:
        raise InputError(f"{table.source} has fewer than two bands. Add more, or use `mean_cost`.")
    if (same := np.flatnonzero(np.diff(starts[order]) == 0)).size:
        raise InputError(
            f"{table.place(order[same[0] + 1])}: another band also starts at "
            f"{starts[order[same[0]]]:g}. Keep one row for each band."
        )
    return starts[order], trips[:, order] / trips.sum(axis=1, keepdims=True)


def _as_table(source: Any) -> Table:
    if isinstance(source, Mapping | pd.Series):
        source = list(source.items())
    if not isinstance(source, pd.DataFrame):
        try:
            source = pd.DataFrame([(start, trips) for start, trips in source], dtype=object)
            source.columns = ["from", "trips"]
        except (TypeError, ValueError):
            raise InputError(
                f"{_SETTING} must be a file, or the cost at which each band starts with its trips, "
                "as in [[0, 120], [10, 340], [20, 90]]."
            ) from None
    elif source.index.name is not None:
        source = source.reset_index()
    cells = source.rename(columns=str).set_axis(range(1, len(source) + 1))
    return Table(_SETTING, cells, takes_decimal=False)


def _only_amount(table: Table, edge: str | None) -> str:
    """Return the column with a usual name, or else the only one that is no edge of a band."""
    edges = {edge, table.find(_TO), ""}
    others = [str(name) for name in table.cells.columns if name not in edges]
    others = [name for name in others if "margin of error" not in name.casefold()]
    if (column := table.find(_TRIPS) or (others[0] if len(others) == 1 else None)) is None:
        raise InputError(f"{table.source} has no column 'trips'. {_HEADS}")
    return column


def _without_total(table: Table, edge: str, trips: str, reporter: Reporter) -> Table:
    """Drop a row that is called a total, or a last one with no band that adds up the others."""
    labels = table.texts(edge)
    is_total = np.array([bool(TOTAL.match(text)) for text in labels], bool)
    if len(labels) > 2 and not labels[-1] and not is_total.any():
        counts = _trips(table, trips)
        is_total[-1] = np.isclose(counts[-1], counts[:-1].sum(), rtol=0.01)
    for row in np.flatnonzero(is_total).tolist():
        reporter.warn(f"{table.place(row)}: passed over as a total.")
    return table.where(~is_total)


def _starts(table: Table, edge: str) -> Floats:
    texts = table.texts(edge)
    if edge != table.find(_TO):
        if all(any(parse_number(text, mark) is not None for mark in ".,") for text in texts):
            return amounts(table, edge, 0, np.inf, _NO_START, small=False)
        is_first_open = bool(texts) and not texts[0] and table.find(_TO) is not None
        texts[: int(is_first_open)] = ["0"] * is_first_open
        starts = np.array([_start_of(table, edge, row, text) for row, text in enumerate(texts)])
        return _in_one_unit(table, edge, starts)
    # With only the ends of bands, each starts where the one before it ends.
    cure = "Give the cost at which the band ends, rising down the table."
    closed = table.where(np.arange(len(texts)) < len(texts) - 1)
    ends = amounts(closed, edge, 0, np.inf, cure, small=False)
    if (falling := np.flatnonzero(np.diff(ends) < 0)).size:
        raise InputError(f"{closed.place(falling[0] + 1)}: '{edge}' falls. {cure}")
    return np.append(0.0, ends)[: len(texts)]


def _in_one_unit(table: Table, edge: str, starts: Floats) -> Floats:
    """Refuse labels such as "1 hour or more" among minutes, or "500 m" among km."""
    units = [{unit for unit in _UNITS if re.search(unit, text, re.I)} for text in table.texts(edge)]
    for row, own in enumerate(units):
        if len(own.union(*units[:row])) > 1:
            raise InputError(
                f"{table.place(row)}: '{edge}' is \"{table.texts(edge)[row]}\", but the bands have "
                "more than one unit. Give them all in that of the costs."
            )
    if any(_UNITS[0] in own for own in units) and not all(units):
        row = next(row for row, own in enumerate(units) if own)
        raise InputError(f"{table.place(row)}: '{edge}' is in hours. Give it as the others are.")
    return starts


def _start_of(table: Table, edge: str, row: int, text: str) -> float:
    """Read a label: "Less than 5 minutes", "5 to 9", "10-14", "[15, 20)" or "90+"."""
    place = f"{table.place(row)}: '{edge}' is " + (f'"{text}"' if text else table.blank)
    if _DATE.match(text):
        raise InputError(f"{place}, a range that a spreadsheet has made a date. {_NO_START}")
    numbers = _NUMBER.findall(re.sub(r"^([\[(][0-9.]+),", r"\1 ", text))
    if not 1 <= len(numbers) <= 2 or text.startswith("-"):
        raise InputError(f"{place}. {_NO_START}")
    if len(numbers) == 1 and _BELOW.search(text):
        return 0.0
    for mark in (table.decimal or ".", ","):
        if (start := parse_number(numbers[0], mark)) is not None:
            return start
    raise InputError(f"{place}. {_NO_START}")


def _trips(table: Table, column: str) -> Floats:
    if any(texts := [text.endswith("%") for text in table.texts(column)]):
        plain = [text.removesuffix("%").strip() for text in table.texts(column)]
        if not all(texts):
            raise InputError(
                f"{table.place(texts.index(False))}: '{column}' has no % sign, and others have. "
                "Give every band in the same way."
            )
        table = replace(table, cells=table.cells.assign(**{column: plain}))
    cure = "Give the trips in the band, or their share: 0 or more."
    trips = amounts(table, column, 0, np.inf, cure, small=False)
    if len(trips) and not trips.any():
        raise InputError(f"{table.source}: '{column}' is 0 in every band. {cure}")
    return trips
