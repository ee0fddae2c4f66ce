"""A user's own costs, from OMX or a long or square table, as a matrix by id."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nodegeo.arrays import Floats
from nodegeo.errors import InputError, listing
from nodegeo.inputs.flows import USUAL_ENDS
from nodegeo.inputs.ids import as_text, locate, repeated
from nodegeo.inputs.omx import is_omx, read_omx
from nodegeo.inputs.tables.spreadsheets import TableOptions, read_spreadsheet
from nodegeo.inputs.tables.table import Table, folded
from nodegeo.inputs.tables.totals import TOTAL
from nodegeo.reporting import Quiet, Reporter

_USUAL_COSTS = (
    *("cost", "travel_time", "travel_time_p50", "total_cost", "time", "minutes", "duration"),
    *("distance", "Total_TravelTime", "Total_Time"),
)
_NO_PATH = ("inf", "infinity", "nan", "na", "n/a", "#n/a", "null", "none", "-", "<na>", "<null>")
_CURE = "Give a cost, or leave the cell empty for no path. If it means that, set `unreachable`."


@dataclass(frozen=True)
class CostKeys:
    """How to read costs. `name` is that of the matrix, or of a long table's column."""

    name: str | None = None
    lookup: str | None = None
    origin: str | None = None
    destination: str | None = None
    #: Texts that stand for no path.
    markers: Sequence[str] = ()
    options: TableOptions = field(default_factory=TableOptions)


class CostTable(NamedTuple):
    """Costs as they were given, by the ids as they were given; NaN where there is none."""

    source: str
    name: str | None
    values: pd.DataFrame


def read_cost_table(
    source: Any,
    keys: CostKeys,
    zones: tuple[list[str], list[str]],
    check_size: Callable[[int, int], None],
    reporter: Reporter,
) -> CostTable:
    """Read costs. `zones` are the origins and destinations, if they are known."""
    if isinstance(source, Path) and is_omx(source):
        name, values = read_omx(source, keys.name, keys.lookup, zones, check_size, reporter)
        return CostTable(f"{source.name}, matrix '{name}'", name, values)
    given = keys.origin, keys.destination, keys.name
    usual = (*USUAL_ENDS, _USUAL_COSTS)
    names = [[own] if own else list(each) for own, each in zip(given, usual, strict=True)]
    if isinstance(source, Path):
        wanted = names if keys.origin else [*names, *([zone] for zone in zones[1])]
        table = read_spreadsheet(source, wanted, keys.options, reporter)
    elif isinstance(source, pd.DataFrame):
        table = _from_frame(source, names)
    else:
        raise InputError(f"Costs cannot be read from a {type(source).__name__}. Give a table.")
    if table.cells.empty:
        raise InputError(f"{table.source} has no rows below its header. Check the export.")
    if keys.lookup:
        reporter.warn(f"`lookup` has no effect on {table.source}, which is not OMX.")
    blanks = {*_NO_PATH, *(marker.strip().casefold() for marker in keys.markers)}
    if keys.origin or keys.destination or all(table.find(ends) for ends in names[:2]):
        return _long(table, names, zones, blanks, check_size)
    return _square(table, zones, blanks, check_size)


def _from_frame(frame: pd.DataFrame, names: list[list[str]]) -> Table:
    heads = set(map(folded, frame.columns))
    if not all(heads & set(map(folded, ends)) for ends in names[:2]):
        frame = frame.reset_index(allow_duplicates=True)
    times = [position for position, kind in enumerate(frame.dtypes) if kind.kind == "m"]
    frame = pd.DataFrame(frame).set_axis(list(map(as_text, frame.columns)), axis=1)
    for position in times:
        frame.isetitem(position, frame.iloc[:, position] / pd.Timedelta(minutes=1))
    return Table("The DataFrame of costs", frame.set_axis(range(1, len(frame) + 1)))


def _long(
    table: Table,
    names: list[list[str]],
    zones: tuple[list[str], list[str]],
    blanks: set[str],
    check_size: Callable[[int, int], None],
) -> CostTable:
    ends = [table.column(names[0], "origin"), table.column(names[1], "destination")]
    column = _cost_column(table, names[2], ends)
    (row, origins), (place, destinations) = (table.codes(end) for end in ends)
    costs = table.numbers(column, _CURE, blanks=blanks)

    # A region's table may name far more zones than the run has.
    used = []
    for ids, own in zip((origins, destinations), zones, strict=True):
        known = locate(ids, own, table.source, Quiet()) >= 0
        used.append(known if known.any() else np.arange(len(ids)) < (10 if own else len(ids)))
    shape = int(used[0].sum()), int(used[1].sum())
    check_size(*shape)
    rows = np.flatnonzero(used[0][row] & used[1][place])
    cell = (np.cumsum(used[0]) - 1)[row[rows]], (np.cumsum(used[1]) - 1)[place[rows]]
    values = np.full(shape, np.nan)
    values[cell] = costs[rows]
    if (differs := ~np.isclose(values[cell], costs[rows], rtol=0, atol=0, equal_nan=True)).any():
        first = rows[differs.argmax()]
        same = table.cells.index[(row == row[first]) & (place == place[first])]
        raise InputError(
            f"{table.source}, {table.row_word}s {listing(same)}: the pair {origins[row[first]]} to "
            f"{destinations[place[first]]} has several costs. Keep one mode and time of day."
        )
    labels = (pd.Index(ids)[own] for ids, own in zip((origins, destinations), used, strict=True))
    return CostTable(table.source, column, pd.DataFrame(values, *labels, copy=False))


def _cost_column(table: Table, names: list[str], ends: list[str]) -> str:
    if len(names) == 1:
        return table.column(names, "cost")
    others = [str(name) for name in table.cells.columns if name not in ("", *ends)]
    found = [name for name in others if folded(name) in map(folded, names)] or others
    if len(found) != 1:
        raise InputError(
            f"{table.source} has {'several columns' if found else 'no column'} that could be the "
            f"cost. Set `cost` to one of: {listing(others, 30) or 'a column that you add'}."
        )
    return table.column(found, "cost")


def _square(
    table: Table,
    zones: tuple[list[str], list[str]],
    blanks: set[str],
    check_size: Callable[[int, int], None],
) -> CostTable:
    heads = [as_text(name).strip() for name in table.cells.columns]
    down = [as_text(cell).strip() for cell in table.cells.iloc[:, 0].tolist()]
    # R puts an X before a column's name that starts with a digit.
    if heads[1:] and all(name[:1] == "X" and name[1:] in down for name in heads[1:]):
        heads = [name[1:] for name in heads]
    is_zone = locate(heads, zones[1] or down, table.source, Quiet()) >= 0
    if not is_zone[1:].any():
        raise InputError(
            f"{table.source} is neither a long nor a square table of costs: its header has "
            f"{listing(heads, 5)}. Set `origin`, `destination` and `cost` to its columns, or head "
            f"them with the ids of zones ({listing(zones[1] or down, 3)})."
        )
    columns = [at for at in range(1, len(heads)) if is_zone[at] or (heads[at] and not zones[1])]
    ids = [heads[at] for at in columns]
    if twice := repeated(ids):
        raise InputError(
            f"{table.source}: several columns are headed {listing(twice, 3)}. A square table needs "
            "the zones' ids along its first row and down its first column, each once."
        )
    is_total = np.array([not text or bool(TOTAL.fullmatch(text)) for text in down])
    table = table.where(~is_total | np.isin(down, zones[0] or ids))
    first = Table(
        table.source, table.cells.iloc[:, :1].set_axis(["origin"], axis=1), table.row_word
    )
    origins = first.ids("origin", unique=True)
    check_size(len(origins), len(ids))
    values: Floats = table.grid(columns, _CURE, blanks=blanks)
    return CostTable(table.source, None, pd.DataFrame(values, origins, ids, copy=False))
