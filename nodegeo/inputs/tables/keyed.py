"""Tables keyed by zone or by OD pair, from a file, a DataFrame, a dict or a list of rows.

A table of OD pairs is long, with a row for each, or square, with origins down the first column
and destinations along the header.
"""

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
from nodegeo.inputs.files import expand_home
from nodegeo.inputs.ids import locate_ids
from nodegeo.inputs.tables import squares
from nodegeo.inputs.tables.layout import is_number
from nodegeo.inputs.tables.pairs import fill_ends_down, find_end_columns
from nodegeo.inputs.tables.reader import read_table
from nodegeo.inputs.tables.table import Table, TableOptions, fold_name, number_rows
from nodegeo.inputs.tables.totals import drop_below_total, drop_pair_totals
from nodegeo.inputs.tables.words import DESTINATIONS, TOTAL_LABEL, list_trip_ends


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
    #: Whether it counts people between places, so that it may have totals and places outside.
    holds_flows: bool = False
    #: The keys by which a user may name each column, if there are any.
    keys: Sequence[str] = ()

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
    is_of_pairs = len(spec.columns) == 3
    if isinstance(source, str | PathLike):
        path, along = expand_home(source), known if is_of_pairs else ()
        table = read_table(
            path,
            spec.columns,
            options or TableOptions(),
            reporter,
            zones=along,
            adds_up=spec.holds_flows,
        )
        table = replace(table, takes_decimal=options is not None)
        if table.cells.empty:
            reporter.warn(f"{table.source} has no rows below its header, so it has no effect.")
        if is_of_pairs:
            table = _unfold_if_square(table, spec, known, options, reporter)
    else:
        is_transposed = options is not None and options.rows == DESTINATIONS
        frame = number_rows(_build_long_frame(source, spec, is_transposed).rename(columns=str))
        table = Table(f"`{spec.setting}`", frame, spec.row_word, takes_decimal=False)
        table = replace(table, suppressed=options.suppressed if options else None)
    table, columns = _find_columns(table, spec, known, reporter)
    if spec.holds_flows:
        table = fill_ends_down(table, columns[:2], reporter)
    if spec.optional is not None:
        read = {"", *map(fold_name, [*columns, *spec.optional])}
        if unread := [f"'{name}'" for name in table.cells.columns if fold_name(name) not in read]:
            reporter.warn(
                f"{table.source}: {listing(unread)} is not read. The columns that count are "
                f"{listing([*spec.names, *spec.optional])}."
            )
    if spec.holds_flows:
        table = drop_below_total(table, columns, known, reporter)
    if spec.holds_flows or (is_of_pairs and known):
        table = drop_pair_totals(table, columns, known, reporter, are_flows=spec.holds_flows)
        return table, columns
    return _drop_last_total(table, columns, known, reporter), columns


def _find_columns(
    table: Table, spec: TableSpec, known: Collection[str], reporter: Reporter
) -> tuple[Table, list[str]]:
    found: list[str | None] = []
    if spec.holds_flows:
        table, found = find_end_columns(table, spec.columns, known)
    found += [table.find(names) for names in spec.columns[len(found) :]]
    headings = [str(name) for name in table.cells.columns if name != ""]
    others = [name for name in headings if name not in found]
    if spec.holds_flows and all(found[:2]) and not found[2] and len(spec.columns[2]) > 1:
        top = table.cells.head(100)
        numeric = [name for name in others if any(map(is_number, top[name].to_numpy().ravel()))]
        if len(numeric) == 1 and not list_trip_ends(numeric[0]):
            found[2] = numeric[0]
            reporter.warn(f"{table.source}: '{numeric[0]}' was taken as the column of flows.")
    if None in found:
        name = spec.names[found.index(None)]
        cure = f"Head its columns {listing(map(repr, spec.names))}"
        if spec.keys:
            lacking = [f"`{key}`" for key, has in zip(spec.keys, found, strict=True) if not has]
            cure = f"Set {listing(lacking)} in [{spec.setting}] to say which to read"
        raise InputError(
            f"{table.source} has no column '{name}'.{suggestion(name, others)} Its columns are "
            f"{listing(headings, 30)}. {cure}."
        )
    return table, [column for column in found if column is not None]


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
    table: Table,
    spec: TableSpec,
    known: Collection[str],
    options: TableOptions | None,
    reporter: Reporter,
) -> Table:
    if not squares.is_square(square := squares.move_ids_first(table, known), spec.columns, known):
        return table
    first, second, amount = spec.names
    if options is not None:
        square, is_transposed = squares.orient_square(
            square, known, options.rows, reporter, are_flows=spec.holds_flows
        )
        first, second = (second, first) if is_transposed else (first, second)
    if spec.holds_flows:
        square = squares.drop_non_places(square, known, reporter)
    return squares.unfold_square(square, [first, second, amount], known)


def _drop_last_total(
    table: Table, columns: list[str], known: Collection[str], reporter: Reporter
) -> Table:
    """Drop a last row called "Total", unless that is an id."""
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
