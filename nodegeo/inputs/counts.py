"""Workers and jobs, from the zones' own columns or from a table joined by id."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.groups import described
from nodegeo.inputs.ids import locate
from nodegeo.inputs.tables.numbers import is_ambiguous
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.tables.totals import labels_of, zone_totals

_CURE = "Give a number, or leave the cell empty for 0."


def without_totals(
    table: Table,
    id_column: str,
    count_columns: Sequence[str],
    x: str | None,
    reporter: Reporter,
    known: Collection[str] = (),
) -> Table:
    """Drop rows that add up other rows, which would count everyone twice. No `known` zone does."""
    if not np.any(labels_of(table, id_column)):
        return table
    counts = [np.nan_to_num(table.numbers(column, _CURE)) for column in count_columns]
    is_total = zone_totals(table, id_column, counts, x)
    is_total &= [text not in known for text in table.texts(id_column)]
    if is_total.any():
        rows = listing(table.cells.index[is_total])
        reporter.warn(f"{table.source}, {table.row_word} {rows}: passed over as a total.")
    return table.where(~is_total)


def read_counts(table: Table, column: str, reporter: Reporter) -> Floats:
    """Return a column of workers or jobs."""
    values = table.numbers(column, _CURE)
    if (values < 0).any():
        position = int(np.argmax(values < 0))
        raise InputError(
            f"{table.place(position)}: '{column}' is {values[position]:.12g}, and a count cannot "
            "be negative. If that is a code for 'unknown', leave the cell empty for 0."
        )
    if table.decimal is None and (doubt := _may_be_thousands(table, column, values)) is not None:
        text = table.cells[column].iloc[doubt].strip()
        mark = "," if "." in text else "."
        reporter.warn(
            f"{table.place(doubt)}: '{column}' is \"{text}\", and was read as a fraction. If the "
            f'column has thousands, set decimal = "{mark}".'
        )
    if table.decimal is None and (doubt := _may_be_fractions(table, column, values)) is not None:
        reporter.warn(
            f"{table.place(doubt)}: '{column}' is \"{table.cells[column].iloc[doubt]}\", and was "
            'read as thousands. If the column has fractions, set decimal = ",".'
        )
    if (empty := np.isnan(values)).any():
        reporter.warn(
            f"{table.source}: '{column}' is {table.blank}, and taken as 0, in "
            f"{counted(empty.sum(), table.row_word)} ({listing(table.cells.index[empty], 5)})."
        )
    return np.nan_to_num(values)


def _may_be_thousands(table: Table, column: str, values: Floats) -> int | None:
    """Return the first fraction of a column, if all its fractions are typed like 1.234."""
    fractions = np.flatnonzero(values % 1 > 0)
    cells = table.cells[column].iloc[fractions]
    in_doubt = len(cells) and all(isinstance(cell, str) and is_ambiguous(cell) for cell in cells)
    return int(fractions[0]) if in_doubt else None


def _may_be_fractions(table: Table, column: str, values: Floats) -> int | None:
    """Return the first count like 1,234 in a file of semicolons, if only other columns told."""
    if table.separator != ";" or (values % 1 > 0).any() or (values >= 1e6).any():
        return None
    large = np.flatnonzero(values >= 1000)
    cells = zip(large.tolist(), table.cells[column].iloc[large], strict=True)
    return next((row for row, cell in cells if "," in cell and is_ambiguous(cell)), None)


def join_counts(
    table: Table, id_column: str, columns: Mapping[str, str], zones: list[str], reporter: Reporter
) -> dict[str, Floats]:
    """Return each of `columns` in the order of `zones`, and report all that did not match."""
    if table.cells.empty:
        raise InputError(f"{table.source} has no rows below its header. Check the export.")
    table = without_totals(table, id_column, list(columns.values()), None, reporter, set(zones))
    ids = np.array(table.ids(id_column, unique=True), dtype=object)
    positions = locate(list(ids), zones, table.source, reporter)
    found = positions >= 0
    if not found.any():
        raise InputError(
            f"{table.source}: no id in '{id_column}' ({listing(ids, 3)}) is the id of a zone "
            f"({listing(zones, 3)}). Set `table_id` and `id` to columns that hold the same codes."
        )
    times = np.bincount(positions[found], minlength=len(zones))
    if times.max() > 1:
        same = ids[positions == times.argmax()]
        raise InputError(
            f"{table.source}: the ids {listing(same)} all mean zone {zones[times.argmax()]}. "
            "Keep one row for it."
        )

    given = {kind: read_counts(table, column, reporter) for kind, column in columns.items()}
    if not found.all():
        lost = " and ".join(
            f"{amount(given[kind][~found].sum())} {described(kind)}" for kind in given
        )
        reporter.warn(
            f"{table.source}: no zone matches {counted((~found).sum(), 'row')} "
            f"({listing(ids[~found])}), so {lost} are left out."
        )
    if not times.all():
        missing = [zone for zone, seen in zip(zones, times, strict=True) if not seen]
        reporter.warn(
            f"{table.source} has no row for {counted(len(missing), 'zone')} "
            f"({listing(missing)}), so {' and '.join(map(described, given))} there are taken as 0."
        )
    return {
        kind: np.bincount(positions[found], values[found], len(zones)).astype(float)
        for kind, values in given.items()
    }


def join_column_by_id(
    table: Table, id_column: str, column: str, zones: list[str], reporter: Reporter
) -> Floats:
    """Return a column of small numbers in the order of `zones`, and NaN for those with no row."""
    positions = locate(table.texts(id_column), zones, table.source, reporter)
    values = np.full(len(zones), np.nan)
    found = table.where(positions >= 0)
    values[positions[positions >= 0]] = found.numbers(column, "Give a number.", small=True)
    return values
