"""A user's own costs, from OMX or a long or square table, as a matrix by id."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.cost_cells import CostTable, cost_grid, refuse_count_from_zero
from nodegeo.inputs.cost_columns import (
    COST_ENDS,
    USUAL_COSTS,
    are_ids,
    cost_column,
    with_arcgis_ids,
)
from nodegeo.inputs.ids import as_text, locate, repeated
from nodegeo.inputs.omx import FROM_ONE, is_omx, read_omx
from nodegeo.inputs.tables.headers import is_number
from nodegeo.inputs.tables.spreadsheets import TableOptions, read_spreadsheet
from nodegeo.inputs.tables.squares import DESTINATIONS, has_destinations_down, ids_first
from nodegeo.inputs.tables.table import Table, folded
from nodegeo.inputs.tables.totals import TOTAL, without_pair_totals

_OWN_IDS = "Give it the zones' own ids."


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


def read_cost_table(
    source: Any,
    keys: CostKeys,
    zones: tuple[list[str], list[str]],
    check_size: Callable[[int, int], None],
    reporter: Reporter,
) -> CostTable:
    """Read costs. `zones` are the origins and destinations, if they are known."""
    if isinstance(source, Path) and is_omx(source):
        return _omx(source, keys, zones, check_size, reporter)
    given = keys.origin, keys.destination, keys.name
    usual = (*COST_ENDS, USUAL_COSTS)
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
    ends = [end for own in names[:2] if (end := table.find(own))]
    if keys.origin or keys.destination or (len(ends) == 2 and not are_ids(table, ends)):
        return _long(table, names, keys, zones, check_size, reporter)
    return _square(ids_first(table), keys, zones, check_size, reporter)


def _omx(
    path: Path,
    keys: CostKeys,
    zones: tuple[list[str], list[str]],
    check_size: Callable[[int, int], None],
    reporter: Reporter,
) -> CostTable:
    is_turned = keys.options.rows == DESTINATIONS
    sides = (zones[1], zones[0]) if is_turned else zones
    name, values, unit = read_omx(path, keys.name, keys.lookup, sides, check_size, reporter)
    cure = f'If its first row is zone 1, set lookup = "{FROM_ONE}".'
    refuse_count_from_zero(path.name, list(values.index), sides[0], cure)
    return CostTable(f"{path.name}, matrix '{name}'", name, values.T if is_turned else values, unit)


def _from_frame(frame: pd.DataFrame, names: list[list[str]]) -> Table:
    heads = set(map(folded, frame.columns))
    # A square table's zones may be called O and D.
    is_square = frame.index.nlevels == 1 and frame.index[:2].isin(frame.columns).all()
    if is_square or not all(heads & set(map(folded, ends)) for ends in names[:2]):
        frame = frame.reset_index(allow_duplicates=True)
    times = [position for position, kind in enumerate(frame.dtypes) if kind.kind == "m"]
    frame = pd.DataFrame(frame).set_axis(list(map(as_text, frame.columns)), axis=1)
    for position in times:
        frame.isetitem(position, frame.iloc[:, position] / pd.Timedelta(minutes=1))
    return Table("The DataFrame of costs", frame.set_axis(range(1, len(frame) + 1)))


def _long(
    table: Table,
    names: list[list[str]],
    keys: CostKeys,
    zones: tuple[list[str], list[str]],
    check_size: Callable[[int, int], None],
    reporter: Reporter,
) -> CostTable:
    ends = [table.column(names[0], "origin"), table.column(names[1], "destination")]
    column = cost_column(table, keys.name, ends, reporter)
    if not keys.origin:
        table = with_arcgis_ids(table, ends, zones[0], reporter)
    table = without_pair_totals(table, [*ends, column], {*zones[0], *zones[1]}, reporter)
    (row, origins), (place, destinations) = (table.codes(end) for end in ends)
    refuse_count_from_zero(table.source, origins, zones[0], _OWN_IDS)
    position = list(table.cells.columns).index(column)
    grid, unit = cost_grid(table, [position], keys.markers, reporter)
    costs = grid[:, 0]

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
    return CostTable(table.source, column, pd.DataFrame(values, *labels, copy=False), unit)


def _square(
    table: Table,
    keys: CostKeys,
    zones: tuple[list[str], list[str]],
    check_size: Callable[[int, int], None],
    reporter: Reporter,
) -> CostTable:
    if is_turned := has_destinations_down(table, keys.options.rows):
        zones = zones[1], zones[0]
    heads = [as_text(name).strip() for name in table.cells.columns]
    down = [as_text(cell).strip() for cell in table.cells.iloc[:, 0].tolist()]
    if len(heads) < 5 and all(map(is_number, heads)) and heads[0] in down:
        raise InputError(
            f"{table.source} seems to have no header, since it starts with {listing(heads)}. Add "
            "a first row that names its columns, such as origin, destination and cost."
        )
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
    refuse_count_from_zero(table.source, origins, zones[0], _OWN_IDS)
    values, unit = cost_grid(table, columns, keys.markers, reporter)
    frame = pd.DataFrame(values, origins, ids, copy=False)
    return CostTable(table.source, None, frame.T if is_turned else frame, unit)
