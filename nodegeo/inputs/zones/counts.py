"""Workers and jobs: from the zones' own columns, from a table joined by id, or from Python."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.groups import describe_count, find_group_name_fault
from nodegeo.inputs.ids import argsort_ids, as_text, list_unique_ids, locate_ids
from nodegeo.inputs.tables.table import Table, encode_texts, is_ambiguous
from nodegeo.inputs.tables.totals import drop_zone_totals

CountSource: TypeAlias = Mapping[Any, Any] | pd.Series | pd.DataFrame


def read_counts(
    table: Table, column: str, reporter: Reporter, needed: Mask | None = None
) -> Floats:
    """Return a column of workers or jobs. In a row that is not `needed`, any mark counts as 0."""
    if table.suppressed:
        table = _replace_marks(table, column, table.suppressed, reporter)
    cure = "Give a number, or leave the cell empty for 0."
    if table.suppressed is not None:
        cure += ' For a mark that hides a count, set its value, as in suppressed = { "*" = 0 }.'
    if needed is None or needed.all():
        values = table.numbers(column, cure)
    else:
        table, values = _read_past_marks(table, column, ~needed, cure, reporter)
    if (values < 0).any():
        position = int(np.argmax(values < 0))
        raise InputError(
            f"{table.place(position)}: '{column}' is {values[position]:.12g}, and a count cannot "
            "be negative. If that is a code for 'unknown', leave the cell empty for 0."
        )
    if table.decimal is None:
        _warn_of_decimal_mark(table, column, values, reporter)
    if (empty := np.isnan(values)).any():
        reporter.warn(
            f"{table.source}: '{column}' is {table.blank}, and taken as 0, in "
            f"{counted(empty.sum(), table.row_word)} ({listing(table.cells.index[empty], 5)})."
        )
    return np.nan_to_num(values)


def _replace_marks(
    table: Table, column: str, marks: Mapping[str, float], reporter: Reporter
) -> Table:
    codes, texts = encode_texts(table.cells[column])
    counts = np.array([marks.get(text, np.nan) for text in texts], dtype=float)[codes]
    if not (is_mark := ~np.isnan(counts)).any():
        return table
    reporter.warn(
        f"{table.source}: '{column}' is suppressed in {counted(is_mark.sum(), table.row_word)}, "
        f"which `suppressed` makes {amount(counts[is_mark].sum())} in all."
    )
    return _set_cells(table, column, is_mark, counts)


def _read_past_marks(
    table: Table, column: str, spare: Mask, cure: str, reporter: Reporter
) -> tuple[Table, Floats]:
    """Return the table and its column, with 0 for marks and negative codes in the `spare` rows."""
    with suppress(InputError):
        if not ((values := table.numbers(column, cure)) < 0).any():
            return table, values
    is_mark = spare & ~(table.numbers_or_nan(column) >= 0)
    texts = table.where(is_mark).texts(column)
    is_mark[is_mark] = [bool(text) for text in texts]
    if is_mark.any():
        marks = listing(map(repr, sorted(set(texts) - {""})), 3)
        reporter.warn(
            f"{table.source}: '{column}' is {marks} in {counted(is_mark.sum(), table.row_word)} "
            f"({listing(table.cells.index[is_mark], 5)}) for places outside the zones, and was "
            "taken as 0 there."
        )
        table = _set_cells(table, column, is_mark, np.zeros(len(is_mark)))
    return table, table.numbers(column, cure)


def _set_cells(table: Table, column: str, rows: Mask, values: Floats) -> Table:
    cells = table.cells.copy(deep=False)
    cells[column] = np.where(rows, values.astype(object), cells[column].to_numpy(dtype=object))
    return replace(table, cells=cells)


def _warn_of_decimal_mark(table: Table, column: str, values: Floats, reporter: Reporter) -> None:
    """Warn if all fractions are typed like 1.234, or a file of semicolons has a count 1,234."""
    cells, fractions = table.cells[column], np.flatnonzero(values % 1 > 0)
    if len(fractions):
        if all(isinstance(cell, str) and is_ambiguous(cell) for cell in cells.iloc[fractions]):
            text = cells.iloc[fractions[0]].strip()
            mark = "," if "." in text else "."
            reporter.warn(
                f"{table.place(fractions[0])}: '{column}' is \"{text}\", and was read as a "
                f'fraction. If the column has thousands, set decimal = "{mark}".'
            )
    elif table.separator == ";" and not (values >= 1e6).any():
        large = np.flatnonzero(values >= 1000)
        for row, cell in zip(large.tolist(), cells.iloc[large], strict=True):
            if isinstance(cell, str) and "," in cell and is_ambiguous(cell):
                reporter.warn(
                    f"{table.place(row)}: '{column}' is \"{cell}\", and was read as thousands. "
                    'If the column has fractions, set decimal = ",".'
                )
                return


def join_counts(
    table: Table, id_column: str, columns: Mapping[str, str], zones: list[str], reporter: Reporter
) -> dict[str, Floats]:
    """Return each of `columns` in the order of `zones`, and report all that did not match."""
    if table.cells.empty:
        raise InputError(f"{table.source} has no rows below its header. Check the export.")
    table = drop_zone_totals(table, id_column, list(columns.values()), None, reporter, set(zones))
    ids = np.array(table.ids(id_column, unique=True), dtype=object)
    positions = locate_ids(list(ids), zones, table.source, reporter)
    matched = positions >= 0
    if not matched.any():
        raise InputError(
            f"{table.source}: no id in '{id_column}' ({listing(ids, 3)}) is the id of a zone "
            f"({listing(zones, 3)}). Set `table_id` and `id` to columns that hold the same codes."
        )
    rows_per_zone = np.bincount(positions[matched], minlength=len(zones))
    if rows_per_zone.max() > 1:
        zone = rows_per_zone.argmax()
        raise InputError(
            f"{table.source}: the ids {listing(ids[positions == zone])} all mean zone "
            f"{zones[zone]}. Keep one row for it."
        )

    counts = {kind: read_counts(table, name, reporter, matched) for kind, name in columns.items()}
    if not matched.all():
        lost = [f"{amount(counts[kind][~matched].sum())} {describe_count(kind)}" for kind in counts]
        reporter.warn(
            f"{table.source}: no zone matches {counted((~matched).sum(), 'row')} "
            f"({listing(ids[~matched])}), so {' and '.join(lost)} are left out."
        )
    if not rows_per_zone.all():
        missing = [zone for zone, seen in zip(zones, rows_per_zone, strict=True) if not seen]
        reporter.warn(
            f"{table.source} has no row for {counted(len(missing), 'zone')} ({listing(missing)}), "
            f"so {' and '.join(map(describe_count, counts))} there are taken as 0."
        )
    return {
        kind: np.bincount(positions[matched], values[matched], len(zones)).astype(float)
        for kind, values in counts.items()
    }


def join_column_by_id(
    table: Table, id_column: str, column: str, zones: list[str], reporter: Reporter
) -> Floats:
    """Return a column of small numbers in the order of `zones`, and NaN for those with no row."""
    positions = locate_ids(table.texts(id_column), zones, table.source, reporter)
    values = np.full(len(zones), np.nan)
    matched = table.where(positions >= 0)
    values[positions[positions >= 0]] = matched.numbers(column, "Give a number.", small=True)
    return values


class Counts(NamedTuple):
    """Workers or jobs in id order, with the ids as they were given and as text."""

    labels: pd.Index
    ids: list[str]
    #: A row for each group, or a single row if there are none.
    by_group: Floats
    groups: list[str] | None

    @property
    def values(self) -> Floats:
        """The counts of all groups together."""
        return np.asarray(self.by_group.sum(axis=0))


def tidy_counts(source: CountSource, kind: str) -> Counts:
    """Check and sort `workers` or `jobs`, which may be given by group."""
    is_nested = isinstance(source, Mapping) and any(
        isinstance(value, Mapping | pd.Series) for value in source.values()
    )
    if not (is_nested or isinstance(source, pd.DataFrame)):
        labels, ids, values = _check_counts(source, f"`{kind}`")
        return _sort_counts(labels, ids, values[None], None)
    names = [as_text(name) for name, _ in source.items()]
    if fault := find_group_name_fault(names):
        raise InputError(f"`{kind}` {fault}")
    label_of: dict[str, Hashable] = {}
    groups = {}
    for name, counts in source.items():
        labels, ids, values = _check_counts(counts, f"`{kind}` in '{name}'")
        label_of.update(zip(ids, labels, strict=True))
        groups[as_text(name)] = pd.Series(values, ids)
    names = [names[position] for position in argsort_ids(names)]
    values = np.array([groups[name].reindex(list(label_of), fill_value=0.0) for name in names])
    return _sort_counts(list(label_of.values()), list(label_of), values, names)


def _check_counts(source: Any, owner: str) -> tuple[list[Hashable], list[str], Floats]:
    if not isinstance(source, Mapping | pd.Series):
        raise InputError(
            f"{owner} is a {type(source).__name__}. Give a dict or Series, keyed by zone id."
        )
    if isinstance(source, pd.Series):
        labels, given = source.index.tolist(), source.tolist()
    else:
        labels, given = list(source), list(source.values())
    ids = list_unique_ids(labels, owner)
    values = pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").to_numpy(dtype=float)
    if (faulty := ~(np.isfinite(values) & (values >= 0))).any():
        first = int(faulty.argmax())
        raise InputError(f"{owner} of {ids[first]} is {given[first]}. Give a number, 0 or more.")
    return labels, ids, values


def _sort_counts(
    labels: list[Hashable], ids: list[str], values: Floats, groups: list[str] | None
) -> Counts:
    order = argsort_ids(ids)
    index = pd.Index([labels[position] for position in order], tupleize_cols=False)
    return Counts(index, [ids[position] for position in order], values[:, order], groups)
