"""Small tables of ids and numbers, from a file, a DataFrame, a dict or a list of rows."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.files import from_home
from nodegeo.inputs.ids import locate
from nodegeo.inputs.tables.spreadsheets import TableOptions, read_spreadsheet
from nodegeo.inputs.tables.squares import (
    DESTINATIONS,
    has_destinations_down,
    ids_first,
    is_square,
    unfolded,
)
from nodegeo.inputs.tables.table import Table, folded
from nodegeo.inputs.tables.totals import TOTAL, without_pair_totals


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table."""

    setting: str
    #: For each column, the names that it may have. Messages use the first.
    columns: Sequence[Sequence[str]]
    #: What to give, for a message.
    wanted: str
    row_word: str = "row"
    #: The further columns that are read, if any other is to bring a warning.
    optional: Sequence[str] | None = None

    @property
    def names(self) -> list[str]:
        return [names[0] for names in self.columns]


def read_keyed(
    source: Any,
    layout: Layout,
    known: Collection[str],
    reporter: Reporter,
    options: TableOptions | None = None,
) -> tuple[Table, list[str]]:
    """Return the table, and what it calls each of the layout's columns. `known` are zones' ids."""
    if isinstance(source, str | PathLike):
        how = options or TableOptions()
        table = read_spreadsheet(from_home(source), layout.columns, how, reporter)
        table = replace(table, takes_decimal=options is not None)
        if table.cells.empty:
            reporter.warn(f"{table.source} has no rows below its header, so it has no effect.")
        if len(layout.columns) == 3:
            table = _as_long(table, layout, known, options)
    else:
        frame = _long(source, layout, options is not None and options.rows == DESTINATIONS)
        frame = frame.rename(columns=str).set_axis(range(1, len(frame) + 1))
        table = Table(f"`{layout.setting}`", frame, layout.row_word, takes_decimal=False)
    found = []
    for names in layout.columns:
        if (column := table.find(names)) is None:
            heads = listing(f"'{name}'" for name in layout.names)
            raise InputError(
                f"{table.source} has no column '{names[0]}'. Head its columns {heads}."
            )
        found.append(column)
    if layout.optional is not None:
        read = {"", *map(folded, [*found, *layout.optional])}
        if unread := [f"'{name}'" for name in table.cells.columns if folded(name) not in read]:
            reporter.warn(
                f"{table.source}: {listing(unread)} is not read. The columns that count are "
                f"{listing([*layout.names, *layout.optional])}."
            )
    return _without_total(table, found, known, reporter), found


def positions(
    table: Table, column: str, known: Sequence[str], kind: str, reporter: Reporter
) -> Ints:
    """Return where each id of a column is among the known ones, which it must be."""
    codes, ids = table.codes(column)
    found = locate(ids, known, table.source, reporter)[codes]
    if (found < 0).any():
        row = int(found.argmin())
        text = ids[codes[row]]
        raise InputError(
            f'{table.place(row)}: there is no {kind} "{text}".{suggestion(text, known)} '
            f"Correct the id, or remove the {table.row_word}."
        )
    return found


def amounts(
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


def _as_long(
    table: Table, layout: Layout, known: Collection[str], options: TableOptions | None
) -> Table:
    if not is_square(square := ids_first(table), layout.columns, known):
        return table
    first, second, amount = layout.names
    if options is not None and has_destinations_down(square, options.rows):
        first, second = second, first
    return unfolded(square, [first, second, amount])


def _without_total(
    table: Table, columns: list[str], known: Collection[str], reporter: Reporter
) -> Table:
    """Drop the totals among flows; else a last row called "Total", unless that is an id."""
    if len(columns) == 3 and known:
        return without_pair_totals(table, columns, set(known), reporter)
    last = table.where(np.arange(len(table.cells)) == len(table.cells) - 1)
    label = "".join(last.texts(columns[0]))
    if label in known or not TOTAL.fullmatch(label.rstrip(":")):
        return table
    if len(columns) == 3 and last.texts(columns[1])[0]:
        return table
    reporter.warn(f"{last.place(0)}: passed over as a total.")
    return replace(table, cells=table.cells.iloc[:-1])


def _long(source: Any, layout: Layout, is_turned: bool) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        heads = {folded(name) for names in layout.columns for name in names}
        is_long = (
            isinstance(source.index, pd.RangeIndex) and source.columns.inferred_type == "string"
        )
        is_long |= not heads.isdisjoint(map(folded, source.columns))
        if len(layout.columns) == 3 and not is_long:
            square = source.T if is_turned else source
            source = square.stack(future_stack=True).dropna()
        elif heads.isdisjoint(map(folded, source.index.names)):
            return source
        else:
            return source.reset_index(allow_duplicates=True)
    if isinstance(source, Mapping | pd.Series):
        keyed = [(*(key if isinstance(key, tuple) else [key]), v) for key, v in source.items()]
        if all(len(row) == len(layout.columns) for row in keyed):
            source = keyed
        elif all(isinstance(row[-1], Mapping) for row in keyed):
            source = [(*row[:-1], *inner) for row in keyed for inner in row[-1].items()]
    rows = []
    for row in source if isinstance(source, Iterable) else [source]:
        if isinstance(row, str) or not hasattr(row, "__len__") or len(row) != len(layout.columns):
            raise InputError(f"`{layout.setting}` holds {row!r:.60}. Give {layout.wanted}.")
        rows.append(list(row))
    return pd.DataFrame(rows, columns=layout.names, dtype=object)
