"""A distribution of trip lengths: bands of cost, each with its trips or its share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.bands import check_units, edges, last_end
from nodegeo.inputs.keyed import amounts
from nodegeo.inputs.tables.spreadsheets import TableOptions, read_spreadsheet
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.tables.totals import TOTAL

_SETTING = "`trip_lengths`"
_FROM = ("from", "start", "lower", "min", "from_cost", "from_minutes")
_TO = ("to", "up_to", "end", "upper", "max", "to_cost", "to_minutes")
_BAND = ("band", "bin", "range", "label", "Label (Grouping)", "minutes", "time", "travel_time")
_TRIPS = (
    *("trips", "commuters", "share", "percent", "%", "count", "workers", "flow", "estimate"),
    "observed",
)
_HEADS = "Head its columns 'from' and 'trips', with the cost at which each band starts."


def read_trip_lengths(
    source: Any, options: TableOptions, groups: Sequence[str], unit: str | None, reporter: Reporter
) -> tuple[Floats, Floats, float]:
    """Return the bands' starts, their shares (a row for each group, or one) and the last end."""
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
    check_units(table, edge, unit)
    starts, ends = edges(table, edge, table.find(_TO))
    trips = np.array([_trips(table, column) for column in columns])
    order = np.argsort(starts, kind="stable")
    if len(starts) < 2:
        raise InputError(f"{table.source} has fewer than two bands. Add more, or use `mean_cost`.")
    if (same := np.flatnonzero(np.diff(starts[order]) == 0)).size:
        raise InputError(
            f"{table.place(order[same[0] + 1])}: another band also starts at "
            f"{starts[order[same[0]]]:g}. Keep one row for each band."
        )
    end = last_end(table, order, starts, ends, reporter)
    return starts[order], trips[:, order] / trips.sum(axis=1, keepdims=True), end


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
