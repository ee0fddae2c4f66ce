"""Tables keyed by zone or by OD pair, from a file, a DataFrame, a dict or a list of rows.

A table of OD pairs is long, with a row for each, or square, with origins down the first column
and destinations along the header.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.files import expand_home
from nodegeo.inputs.ids import locate_ids, normalise_id
from nodegeo.inputs.tables.layout import Wanted, WantedNames, fold_cell, is_number
from nodegeo.inputs.tables.reader import read_table
from nodegeo.inputs.tables.table import Table, TableOptions, encode_texts, fold_name, number_rows
from nodegeo.inputs.tables.totals import TOTAL_LABEL, drop_pair_totals, is_total

#: What the rows of a square table may be.
SQUARE_ROWS = ORIGINS, DESTINATIONS = "origins", "destinations"

_DESTINATION_CORNER = re.compile(r"(\w+ of )?(to|dest(inations?)?|work(places?)?|dtaz)\b")


@dataclass(frozen=True)
class TableSpec:
    """The columns of one kind of table, and the setting that gives it."""

    setting: str
    #: For each column, the names that it may have. Messages use the first.
    columns: Sequence[Sequence[str]]
    #: What to give, for a message.
    wanted: str
    row_word: str = "row"
    #: Further columns that are read. Unless this is None, any other brings a warning.
    optional: Sequence[str] | None = None

    @property
    def names(self) -> list[str]:
        return [names[0] for names in self.columns]


def read_keyed_table(
    source: Any,
    spec: TableSpec,
    known: Collection[str],
    reporter: Reporter,
    options: TableOptions | None = None,
) -> tuple[Table, list[str]]:
    """Return a table in long form, and its name for each column of `spec`. `known` are ids."""
    if isinstance(source, str | PathLike):
        table = read_table(expand_home(source), spec.columns, options or TableOptions(), reporter)
        table = replace(table, takes_decimal=options is not None)
        if table.cells.empty:
            reporter.warn(f"{table.source} has no rows below its header, so it has no effect.")
        if len(spec.columns) == 3:
            table = _unfold_if_square(table, spec, known, options)
    else:
        is_transposed = options is not None and options.rows == DESTINATIONS
        frame = number_rows(_build_long_frame(source, spec, is_transposed).rename(columns=str))
        table = Table(f"`{spec.setting}`", frame, spec.row_word, takes_decimal=False)
    columns = []
    for names in spec.columns:
        if (column := table.find(names)) is None:
            headings = listing(f"'{name}'" for name in spec.names)
            raise InputError(
                f"{table.source} has no column '{names[0]}'. Head its columns {headings}."
            )
        columns.append(column)
    if spec.optional is not None:
        read = {"", *map(fold_name, [*columns, *spec.optional])}
        if unread := [f"'{name}'" for name in table.cells.columns if fold_name(name) not in read]:
            reporter.warn(
                f"{table.source}: {listing(unread)} is not read. The columns that count are "
                f"{listing([*spec.names, *spec.optional])}."
            )
    return _drop_totals(table, columns, known, reporter), columns


def locate_column(
    table: Table, column: str, known: Sequence[str], kind: str, reporter: Reporter
) -> Ints:
    """Return where each id of a column is among the known ones, which it must be."""
    codes, ids = table.codes(column)
    rows = locate_ids(ids, known, table.source, reporter)[codes]
    if (rows < 0).any():
        row = int(rows.argmin())
        text = ids[codes[row]]
        raise InputError(
            f'{table.place(row)}: there is no {kind} "{text}".{suggestion(text, known)} '
            f"Correct the id, or remove the {table.row_word}."
        )
    return rows


def read_amounts(
    table: Table, column: str, least: float, most: float, cure: str, *, small: bool = True
) -> Floats:
    """Return a column of numbers that must all be given, and within bounds."""
    values = table.numbers(column, cure, small=small)
    if (faulty := ~((values >= least) & (values <= most))).any():
        row = int(faulty.argmax())
        shown = table.blank if np.isnan(values[row]) else f"{values[row]:.12g}"
        raise InputError(f"{table.place(row)}: '{column}' is {shown}. {cure}")
    return values


def refuse_repeats(table: Table, keys: Sequence[Ints], what: str) -> None:
    """Refuse two rows with the same keys."""
    rows = pd.DataFrame(dict(enumerate(keys)))
    if (twice := rows.duplicated()).any():
        same = (rows == rows[twice].iloc[0]).all(axis=1).to_numpy()
        raise InputError(
            f"{table.source}, {table.row_word}s {listing(table.cells.index[same])}: the same "
            f"{what} is in each. Keep one."
        )


def _unfold_if_square(
    table: Table, spec: TableSpec, known: Collection[str], options: TableOptions | None
) -> Table:
    if not _is_square(square := move_ids_first(table), spec.columns, known):
        return table
    first, second, amount = spec.names
    if options is not None and has_destinations_down(square, options.rows):
        first, second = second, first
    return _unfold_square(square, [first, second, amount])


def _drop_totals(
    table: Table, columns: list[str], known: Collection[str], reporter: Reporter
) -> Table:
    """Drop the totals among flows; else a last row called "Total", unless that is an id."""
    if len(columns) == 3 and known:
        return drop_pair_totals(table, columns, set(known), reporter)
    last = table.where(np.arange(len(table.cells)) == len(table.cells) - 1)
    label = "".join(last.texts(columns[0]))
    if label in known or not TOTAL_LABEL.fullmatch(label.rstrip(":")):
        return table
    if len(columns) == 3 and last.texts(columns[1])[0]:
        return table
    reporter.warn(f"{last.place(0)}: passed over as a total.")
    return replace(table, cells=table.cells.iloc[:-1])


def _build_long_frame(source: Any, spec: TableSpec, is_transposed: bool) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        headings = {fold_name(name) for names in spec.columns for name in names}
        is_long = isinstance(source.index, pd.RangeIndex)
        is_long &= source.columns.inferred_type == "string"
        is_long |= not headings.isdisjoint(map(fold_name, source.columns))
        if len(spec.columns) == 3 and not is_long:
            square = source.T if is_transposed else source
            source = square.stack(future_stack=True).dropna()
        elif headings.isdisjoint(map(fold_name, source.index.names)):
            return source
        else:
            return source.reset_index(allow_duplicates=True)
    if isinstance(source, Mapping | pd.Series):
        keyed = [
            (*(key if isinstance(key, tuple) else [key]), cell) for key, cell in source.items()
        ]
        if all(len(row) == len(spec.columns) for row in keyed):
            source = keyed
        elif all(isinstance(row[-1], Mapping) for row in keyed):
            source = [(*row[:-1], *inner) for row in keyed for inner in row[-1].items()]
    rows = []
    for row in source if isinstance(source, Iterable) else [source]:
        if isinstance(row, str) or not hasattr(row, "__len__") or len(row) != len(spec.columns):
            raise InputError(f"`{spec.setting}` holds {row!r:.60}. Give {spec.wanted}.")
        rows.append(list(row))
    return pd.DataFrame(rows, columns=spec.names, dtype=object)


def move_ids_first(table: Table) -> Table:
    """Move a square table's column of ids to the front, in place of any count of its rows."""
    cells, keys = table.cells, [fold_cell(name) for name in table.cells.columns]
    if cells.empty:
        return table
    along = set(keys) - {""}

    @cache
    def count_ids(i: int) -> int:
        down = [fold_cell(cell) for cell in cells.iloc[:, i]]
        return 0 if keys[i] in down or len(set(down)) < len(down) else len(along & set(down))

    for i, cell in enumerate(cells.iloc[0, 1:], 1):
        if is_number(keys[i]) or fold_cell(cell) not in along or count_ids(i) * 2 < len(along) - 1:
            continue
        if count_ids(i) > count_ids(0) or (not keys[0] and count_ids(i) == count_ids(0)):
            others = [other for other in range(0 if keys[0] else 1, len(keys)) if other != i]
            return replace(table, cells=cells.iloc[:, [i, *others]])
    return table


def has_destinations_down(table: Table, rows: str | None) -> bool:
    """Tell whether a square table's rows are destinations. A corner such as "To" leaves doubt."""
    corner = str(table.cells.columns[0])
    if rows is None and _DESTINATION_CORNER.match(fold_name(corner)):
        raise InputError(
            f'{table.source}: its corner says "{corner}", so its rows may be the destinations. '
            f'Set rows = "{DESTINATIONS}" if they are, or rows = "{ORIGINS}".'
        )
    return rows == DESTINATIONS


def _is_square(table: Table, long_columns: Wanted, origins: Collection[str]) -> bool:
    """Tell a square table from a long one, whose columns would have the names given."""
    corner, *along = (str(name) for name in table.cells.columns)
    known = set(map(normalise_id, origins))

    def is_id(text: str) -> bool:
        return bool(text) and (text in known or not is_total(text))

    names = {normalise_id(name) for name in along if is_id(name)}
    if not names or table.cells.empty:
        return False
    codes, ids = encode_texts(table.cells.iloc[:, 0])
    repeats = np.bincount(codes)
    down = {normalise_id(id_): n for id_, n in zip(ids, repeats, strict=True) if is_id(id_)}
    is_each_once = all(n == 1 for n in down.values())
    if corner and (normalise_id(corner) in down or normalise_id(corner) in known):
        # A long table with no header starts with an id too, and it has three columns.
        return len(along) > 2 and is_each_once and names <= down.keys()
    if names <= down.keys():
        return True
    if WantedNames(long_columns).count(map(fold_cell, [corner, *along])) > 1 or not is_each_once:
        return False
    if not names.isdisjoint(down):
        return True
    # Destinations may be other zones than origins. A count from 0 is pandas' index.
    return not corner and "0" not in down and not known.isdisjoint(down)


def _unfold_square(table: Table, names: Sequence[str]) -> Table:
    """Return a square table as a long one, with a row for each cell that is not empty."""
    down = set(map(fold_cell, table.cells.iloc[:, 0]))
    body = list(table.cells.items())[1:]
    # A column that no zone heads and that has no number holds the zones' names.
    kept = [(n, cells) for n, cells in body if fold_cell(n) in down or any(map(is_number, cells))]
    kept = kept or body
    columns, height = [cells for _, cells in kept], len(table.cells)
    if len({column.dtype for column in columns}) > 1:
        columns = [column.astype(object) for column in columns]
    cells = pd.concat(columns, ignore_index=True)
    is_filled = (cells.notna() & (cells != "")).to_numpy(dtype=bool, na_value=False)
    row, column = np.nonzero(is_filled.reshape(len(kept), height).T)
    long = {
        names[0]: table.cells.iloc[:, 0].astype("category").array.take(row),
        names[1]: pd.Categorical([name for name, _ in kept]).take(column),
        names[2]: cells.take(column * height + row).reset_index(drop=True),
    }
    return replace(table, cells=pd.DataFrame(long).set_axis(table.cells.index[row]))
