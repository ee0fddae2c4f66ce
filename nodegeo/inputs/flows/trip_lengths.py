"""A trip length distribution: bands of cost, by their edges or labels, each with its trips."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.tables.keyed import read_amounts
from nodegeo.inputs.tables.reader import read_table
from nodegeo.inputs.tables.table import Table, TableOptions, number_rows, parse_number
from nodegeo.inputs.tables.words import TOTAL_LABEL

_SETTING = "`trip_lengths`"
_FROM = ("from", "start", "lower", "min", "from_cost", "from_minutes")
_TO = ("to", "up_to", "end", "upper", "max", "to_cost", "to_minutes")
_BAND = ("band", "bin", "range", "label", "Label (Grouping)", "minutes", "time", "travel_time")
_TRIPS = ("trips", "commuters", "share", "percent", "%", "count", "workers", "flow", "estimate",
          "observed")  # fmt: skip
_HEADS = "Head its columns 'from' and 'trips', with the cost at which each band starts."
_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]+)*")
_BELOW = re.compile(r"<|\u2264|less|under|below|up to|fewer", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d+[-/. ](?!min|hrs)[A-Za-z]{3}$|[A-Za-z]{3}-\d+$|\d+/\d+/\d+")
_UNITS = {
    unit: re.compile(rf"(?<![a-z])({words})\b", re.IGNORECASE)
    for unit, words in {
        "hours": "h|hrs?|hours?",
        "minutes": "mins?|minutes?",
        "metres": "m|metres|meters",
        "km": "km|kilometres|kilometers",
        "miles": "mi|miles?",
    }.items()
}
_NO_START = (
    "Give the cost at which the band starts, or a range such as 5 to 9. Remove a row that is no "
    "band, such as those who work at home."
)


def read_trip_lengths(
    source: Any, options: TableOptions, groups: Sequence[str], unit: str | None, reporter: Reporter
) -> tuple[Floats, Floats, float]:
    """Return the bands' starts, their shares (a row for each group, or one) and the last end."""
    by_group = {group: [f"{name}_{group}" for name in _TRIPS] + [group] for group in groups}
    if isinstance(source, Path):
        wanted = [(*_FROM, *_TO, *_BAND), (*_TRIPS, *chain.from_iterable(by_group.values()))]
        table = read_table(source, wanted, options, reporter)
    else:
        table = _build_table(source)
    columns = [column for group in groups if (column := table.find(by_group[group]))]
    if len(columns) < len(groups) and columns:
        lacking = [group for group in groups if not table.find(by_group[group])]
        raise InputError(
            f"{table.source} has no column for the group {listing(lacking)}. Add "
            f"'trips_{lacking[0]}', or give one column 'trips' for everybody."
        )
    edge = table.find(_FROM) or table.find(_BAND) or table.find(_TO)
    columns = columns or [_find_trips_column(table, edge)]
    if edge is None:
        raise InputError(f"{table.source} has no column 'from'. {_HEADS}")

    table = _drop_total(table, edge, columns[0], reporter)
    _check_units(table, edge, unit)
    starts, ends = _read_edges(table, edge, table.find(_TO))
    trips = np.array([_read_trips(table, column) for column in columns])
    order = np.argsort(starts, kind="stable")
    if len(starts) < 2:
        raise InputError(f"{table.source} has fewer than two bands. Add more, or use `mean_cost`.")
    if (same := np.flatnonzero(np.diff(starts[order]) == 0)).size:
        raise InputError(
            f"{table.place(order[same[0] + 1])}: another band also starts at "
            f"{starts[order[same[0]]]:g}. Keep one row for each band."
        )
    end = _find_end(table, order, starts, ends, reporter)
    return starts[order], trips[:, order] / trips.sum(axis=1, keepdims=True), end


def _build_table(source: Any) -> Table:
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
    return Table(_SETTING, number_rows(source.rename(columns=str)), takes_decimal=False)


def _find_trips_column(table: Table, edge: str | None) -> str:
    """Return the column with a usual name, or else the only one that is no edge of a band."""
    skipped = {edge, table.find(_TO), ""}
    others = [str(name) for name in table.cells.columns if name not in skipped]
    others = [name for name in others if "margin of error" not in name.casefold()]
    if (column := table.find(_TRIPS) or (others[0] if len(others) == 1 else None)) is None:
        raise InputError(f"{table.source} has no column 'trips'. {_HEADS}")
    return column


def _drop_total(table: Table, edge: str, trips: str, reporter: Reporter) -> Table:
    """Drop a row that is called a total, or a last one with no band that adds up the others."""
    labels = table.texts(edge)
    is_total = np.array([bool(TOTAL_LABEL.match(text)) for text in labels], bool)
    if len(labels) > 2 and not labels[-1] and not is_total.any():
        counts = _read_trips(table, trips)
        is_total[-1] = np.isclose(counts[-1], counts[:-1].sum(), rtol=0.01)
    for row in np.flatnonzero(is_total).tolist():
        reporter.warn(f"{table.place(row)}: passed over as a total.")
    return table.where(~is_total)


def _read_trips(table: Table, column: str) -> Floats:
    if any(has_sign := [text.endswith("%") for text in table.texts(column)]):
        plain = [text.removesuffix("%").strip() for text in table.texts(column)]
        if not all(has_sign):
            raise InputError(
                f"{table.place(has_sign.index(False))}: '{column}' has no % sign, and others have. "
                "Give every band in the same way."
            )
        table = replace(table, cells=table.cells.assign(**{column: plain}))
    cure = "Give the trips in the band, or their share: 0 or more."
    trips = read_amounts(table, column, 0, np.inf, cure, small=False)
    if len(trips) and not trips.any():
        raise InputError(f"{table.source}: '{column}' is 0 in every band. {cure}")
    return trips


def _check_units(table: Table, edge: str, unit_of_costs: str | None) -> None:
    """Refuse labels in several units, or in another than that of the costs."""
    texts = table.texts(edge)
    by_row = [_find_units(text) for text in texts]
    wanted, heading = _find_units(unit_of_costs or ""), _find_units(edge.replace("_", " "))
    for row, units in enumerate(by_row):
        place = f"{table.place(row)}: '{edge}' is \"{texts[row]}\""
        if len(units.union(heading, *by_row[:row])) > 1 or ("hours" in units and not all(by_row)):
            raise InputError(
                f"{place}, but the bands have more than one unit. Give all in that of the costs."
            )
        if wanted and (other := (units | heading) - wanted):
            raise InputError(
                f"{place}, in {other.pop()}, but the costs are in {unit_of_costs}. Give the bands "
                'in that unit. For km on streets, set cost = "distance" under [network].'
            )


def _find_units(text: str) -> set[str]:
    return {unit for unit, words in _UNITS.items() if words.search(text)}


def _read_edges(table: Table, edge: str, to: str | None) -> tuple[Floats, Floats]:
    """Return where each band starts, and where it ends: NaN if the table does not say."""
    texts = table.texts(edge)
    ends = np.array([_parse_edge(table, text) for text in table.texts(to)] if to else [])
    if edge == to:
        cure = "Give the cost at which the band ends, rising down the table."
        closed = table.where(np.arange(len(texts)) < len(texts) - 1)
        ends[:-1] = read_amounts(closed, edge, 0, np.inf, cure, small=False)
        if (falling := np.flatnonzero(np.diff(ends) < 0)).size:
            raise InputError(f"{table.place(falling[0] + 1)}: '{edge}' falls. {cure}")
        return np.append(0.0, ends)[: len(texts)], ends
    if not any(np.isnan(_parse_edge(table, text)) for text in texts):
        starts = read_amounts(table, edge, 0, np.inf, _NO_START, small=False)
        return starts, ends if to else np.full(len(starts), np.nan)
    if to and not texts[0]:
        texts[0] = "0"
    bands = np.array([_parse_label(table, edge, row, text) for row, text in enumerate(texts)])
    starts, label_ends = bands.T
    return starts, ends if to else label_ends


def _find_end(table: Table, order: Ints, starts: Floats, ends: Floats, reporter: Reporter) -> float:
    """Return the last band's end, and warn of any other that does not meet the next band."""
    gaps = starts[order][1:] - ends[order][:-1]
    # "5 to 9" is followed by 10, so the end of the last is short by as much.
    usual = float(np.min(gaps, where=(gaps >= 0) & (gaps <= 1), initial=np.inf))
    usual = usual if usual < np.inf else 0.0
    for at in np.flatnonzero((gaps < 0) | (gaps > 1)):
        reporter.warn(
            f"{table.place(order[at])}: the band ends at {ends[order[at]]:g}, but is taken to run "
            f"to {starts[order[at + 1]]:g}, where the next starts. Check for a missing row."
        )
    end = ends[order[-1]] + usual
    return float(end) if end > starts[order[-1]] else np.inf


def _parse_edge(table: Table, text: str) -> float:
    numbers = (parse_number(text, mark) for mark in (table.decimal or ".", ","))
    return next((number for number in numbers if number is not None), np.nan)


def _parse_label(table: Table, edge: str, row: int, text: str) -> tuple[float, float]:
    """Read "Less than 5 minutes", "5 to 9", "10-14", "[15, 20)" or "90+"."""
    place = f"{table.place(row)}: '{edge}' is " + (f'"{text}"' if text else table.blank)
    if _DATE.match(text):
        raise InputError(f"{place}, a range that a spreadsheet has made a date. Type it as 5 to 9.")
    spaced = re.sub(r"^([\[(][0-9.]+),", r"\1 ", text)  # the comma of [15,20) is no decimal mark
    numbers = [_parse_edge(table, digits) for digits in _NUMBER.findall(spaced)]
    if not 1 <= len(numbers) <= 2 or text.startswith("-") or np.isnan(numbers).any():
        raise InputError(f"{place}. {_NO_START}")
    if len(numbers) == 2:
        return numbers[0], numbers[1]
    return (0.0, numbers[0]) if _BELOW.search(text) else (numbers[0], np.nan)
