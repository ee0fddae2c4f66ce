"""Square tables, with origins down the first column and destinations along the header."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from nodegeo.errors import InputError
from nodegeo.inputs.ids import loosely
from nodegeo.inputs.tables.columns import coded
from nodegeo.inputs.tables.headers import Names, Wanted, is_number, key
from nodegeo.inputs.tables.table import Table, folded
from nodegeo.inputs.tables.totals import is_total

#: What the rows of a square table may be.
ROWS = ORIGINS, DESTINATIONS = "origins", "destinations"

_DESTINATION = re.compile(r"(\w+ of )?(to|dest(inations?)?|work(places?)?|dtaz)\b")


def ids_first(table: Table) -> Table:
    """Move a square table's column of ids to the front, in place of any count of its rows."""
    cells, heads = table.cells, [key(name) for name in table.cells.columns]
    if cells.empty:
        return table
    along = set(heads) - {""}

    @cache
    def fit(at: int) -> int:
        down = [key(cell) for cell in cells.iloc[:, at]]
        return 0 if heads[at] in down or len(set(down)) < len(down) else len(along & set(down))

    for at, cell in enumerate(cells.iloc[0, 1:], 1):
        if is_number(heads[at]) or key(cell) not in along or fit(at) * 2 < len(along) - 1:
            continue
        if fit(at) > fit(0) or (not heads[0] and fit(at) == fit(0)):
            rest = [other for other in range(0 if heads[0] else 1, len(heads)) if other != at]
            return replace(table, cells=cells.iloc[:, [at, *rest]])
    return table


def has_destinations_down(table: Table, rows: str | None) -> bool:
    """Tell whether a square table is turned. A corner such as "To" may label either side."""
    corner = str(table.cells.columns[0])
    if rows is None and _DESTINATION.match(folded(corner)):
        raise InputError(
            f'{table.source}: its corner says "{corner}", so its rows may be the destinations. '
            f'Set rows = "{DESTINATIONS}" if they are, or rows = "{ORIGINS}".'
        )
    return rows == DESTINATIONS


def is_square(table: Table, long_columns: Wanted, origins: Collection[str]) -> bool:
    """Tell a square table from a long one, whose columns would have the names given."""
    corner, *along = (str(name) for name in table.cells.columns)
    known = set(map(loosely, origins))

    def is_id(text: str) -> bool:
        return bool(text) and (text in known or not is_total(text))

    names = {loosely(name) for name in along if is_id(name)}
    if not names or table.cells.empty:
        return False
    codes, ids = coded(table.cells.iloc[:, 0])
    times = np.bincount(codes)
    down = {loosely(id_): n for id_, n in zip(ids, times, strict=True) if is_id(id_)}
    is_each_once = all(n == 1 for n in down.values())
    if corner and (loosely(corner) in down or loosely(corner) in known):
        # A long table with no header starts with an id too, and it has three columns.
        return len(along) > 2 and is_each_once and names <= down.keys()
    if names <= down.keys():
        return True
    if Names(long_columns).count(map(key, [corner, *along])) > 1 or not is_each_once:
        return False
    if not names.isdisjoint(down):
        return True
    # Destinations may be other zones than origins. A count from 0 is pandas' index.
    return not corner and "0" not in down and not known.isdisjoint(down)


def unfolded(table: Table, names: Sequence[str]) -> Table:
    """Return a square table as a long one, with a row for each cell that is not empty."""
    down = set(map(key, table.cells.iloc[:, 0]))
    kept = [
        (name, cells)
        for name, cells in list(table.cells.items())[1:]
        if key(name) in down or not _is_words(cells)
    ] or list(table.cells.items())[1:]
    columns, height = [cells for _, cells in kept], len(table.cells)
    if len({column.dtype for column in columns}) > 1:
        columns = [column.astype(object) for column in columns]
    cells = pd.concat(columns, ignore_index=True)
    is_filled = (cells.notna() & (cells != "")).to_numpy(dtype=bool, na_value=False)
    row, column = np.nonzero(is_filled.reshape(len(kept), height).T)
    frame = pd.DataFrame(
        {
            names[0]: table.cells.iloc[:, 0].astype("category").array.take(row),
            names[1]: pd.Categorical([name for name, _ in kept]).take(column),
            names[2]: cells.take(column * height + row).reset_index(drop=True),
        }
    )
    return replace(table, cells=frame.set_axis(table.cells.index[row]))


def _is_words(cells: pd.Series) -> bool:
    """Tell whether a column has no number, as that of the zones' names has none."""
    return not any(is_number(cell) for cell in cells)
