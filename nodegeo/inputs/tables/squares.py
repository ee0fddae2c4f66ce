"""Square tables: which column holds the ids, which way round they are, and what is no place."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.ids import as_text, normalise_id
from nodegeo.inputs.tables.layout import Wanted, WantedNames, fold_cell, is_number
from nodegeo.inputs.tables.table import Table, encode_texts
from nodegeo.inputs.tables.words import (
    DESTINATIONS,
    ONLY_TOTAL,
    ORIGINS,
    is_elsewhere,
    is_measure,
    is_total,
    list_trip_ends,
)

_ROWS_TO_TELL_BY = 20_000
_CROSSING = re.compile(r"out.?commut", re.IGNORECASE)
_TITLE = re.compile(r"\w (by|nach|naar|par|por|per|selon) \w", re.IGNORECASE)


def move_ids_first(table: Table, zones: Collection[str]) -> Table:
    """Move the column with most of the zones' ids to the front, in place of any count of rows."""
    top, keys = table.cells.head(_ROWS_TO_TELL_BY), list(map(fold_cell, table.cells.columns))
    if top.empty:
        return table
    along, known = set(keys) - {""}, set(map(fold_cell, zones))

    def count_ids(i: int) -> tuple[int, int]:
        down = set(map(fold_cell, encode_texts(top.iloc[:, i])[1])) - {""}
        is_of_ids = keys[i] not in down and len(down & (along | known)) * 2 >= len(down)
        return (len(down & along), len(down & known)) if is_of_ids or not i else (0, 0)

    first = set(map(fold_cell, encode_texts(top.iloc[:, 0])[1])) - {""}
    named = [
        i
        for i, key in enumerate(keys[1:], 1)
        if not (key in known or key in first or is_number(key) or is_total(key))
        and (key or i < len(keys) - 1)
    ]
    best = max(named, key=count_ids, default=0)
    ids, rival = count_ids(best), count_ids(0)
    is_count_of_rows = all(map(is_number, first)) and (
        not keys[0] or (best == 1 and _counts_rows(top.iloc[:, 0]) and is_measure(keys[0]))
    )
    if not best or max(ids) < 2 or ids < rival or (ids == rival and not is_count_of_rows):
        return table
    others = [i for i in range(int(is_count_of_rows), len(keys)) if i != best]
    return table.take_columns([best, *others])


def _counts_rows(cells: pd.Series) -> bool:
    numbers = pd.to_numeric(cells.astype(object), errors="coerce").dropna().to_numpy(float)
    return bool(len(numbers) > 2 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def is_square(table: Table, long_columns: Wanted, origins: Collection[str]) -> bool:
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
    if WantedNames(long_columns).count(map(fold_cell, [corner, *along])) > 1:
        return False
    if len(names & down.keys()) > (0 if is_each_once else 1):
        return True
    # Destinations may be other zones than origins. A count from 0 is pandas' index.
    has_ids_along = len(names & known) > 1 or (not corner and "0" not in down)
    return is_each_once and has_ids_along and not known.isdisjoint(down)


def orient_square(
    table: Table,
    zones: Collection[str],
    rows: str | None,
    reporter: Reporter,
    *,
    are_flows: bool = False,
) -> tuple[Table, bool]:
    """Return a square table from its first row of values, and whether its rows are destinations.

    Unless `rows` says which they are, labels that may put the destinations there are an error.
    Two labels in unknown words bring a warning, unless the flows look the wrong way round too.
    """
    places = {*map(fold_cell, zones), *map(fold_cell, table.cells.iloc[:, 0])} - {""}
    names = [str(name) for name in table.cells.columns]
    stub = next((i for i, name in enumerate(names) if i and fold_cell(name) in places), 1)
    corner = " ".join(filter(None, names[:stub]))
    of_rows, of_columns = corner, " ".join(dict.fromkeys(filter(None, table.above[stub:])))

    if _TITLE.search(of_columns):
        of_columns = ""

    # A cell that stands alone under the corner names the rows, and the corner then the columns.
    first = [as_text(cell).strip() for cell in table.cells.iloc[0].tolist()]
    is_place = fold_cell(first[0]) in {*map(fold_cell, zones), *map(fold_cell, names[1:])} - {""}
    has_two_rows = not (any(first[stub:]) or is_place or is_number(first[0]))
    if has_two_rows:
        table = replace(table, cells=table.cells.iloc[1:])
        of_rows, of_columns = " ".join(filter(None, first)), corner or of_columns
    for at in range(1, stub):  # a label may also run down the side, in a column of its own
        if len(texts := set(encode_texts(table.cells.iloc[:, at])[1]) - {""}) == 1:
            of_rows = f"{of_rows} {texts.pop()}".strip()
    if rows is not None:
        return table, rows == DESTINATIONS

    down, along = list_trip_ends(of_rows), list_trip_ends(of_columns)
    is_turned = down[0] == DESTINATIONS if down else along == [ORIGINS]
    is_unknown = has_two_rows and corner not in ("", of_rows) and not (down or along)
    if is_turned or is_unknown:
        labels = {"rows": of_rows, "columns": of_columns}
        said = [f'its {side} "{text}"' for side, text in labels.items() if text]
        doubt = (
            f"{table.source} calls {' and '.join(said)}, so its rows may be the destinations. "
            f'Set rows = "{DESTINATIONS}" if they are, or rows = "{ORIGINS}".'
        )
        if is_turned or (are_flows and _has_more_uneven_rows(table)):
            raise InputError(doubt)
        reporter.warn(f"{doubt} They were read as the origins.")
    return table, False


def _has_more_uneven_rows(table: Table) -> bool:
    """Tell whether the rows' sums differ more than the columns' do, as jobs do more than homes."""
    down = list(map(fold_cell, table.cells.iloc[:, 0]))
    along = list(map(fold_cell, table.cells.columns))
    places = {key for key in set(down) & set(along[1:]) if key and not is_total(key)}
    cells = table.cells.loc[[key in places for key in down], [key in places for key in along]]
    flows = cells.astype(object).apply(pd.to_numeric, errors="coerce")
    return not flows.sum(axis=1).std() < flows.sum(axis=0).std()


def drop_non_places(table: Table, zones: Collection[str], reporter: Reporter) -> Table:
    """Drop the rows and columns of a square table that are about the places, and are none.

    A label is a place if it is a zone, heads both a row and a column, or looks like the others.
    """
    along = [str(name) for name in table.cells.columns[1:]]
    down = [as_text(cell).strip() for cell in table.cells.iloc[:, 0].tolist()]
    on_both_sides = set(map(fold_cell, along)) & set(map(fold_cell, down))
    ids = set(map(fold_cell, zones)) or {key for key in on_both_sides if not is_total(key)}
    are_codes = bool(ids) and all(re.search(r"\d", key) for key in ids)

    def is_stray(label: str, cells: pd.Series) -> bool:
        if not label or is_total(label) or is_elsewhere(label):
            return not label and _counts_rows(cells)
        is_word = not re.search(r"\d", label) or " " in label
        return is_measure(label) or (is_word and (are_codes or _counts_rows(cells)))

    def list_unknown(labels: list[str]) -> list[int]:
        places = ids | on_both_sides - {""}
        return [i for i, label in enumerate(labels) if fold_cell(label) not in places]

    cells = table.cells
    columns = [i for i in list_unknown(along) if any(map(is_number, cells.iloc[:, i + 1]))]
    # What stands to the right of a closing total is no part of it.
    totals = [i for i, name in enumerate(along) if i > 1 and ONLY_TOTAL.fullmatch(name)]
    beyond = along[totals[-1] :] if totals else []
    figures = {n for n in beyond if not (is_total(n) or is_elsewhere(n)) or _CROSSING.search(n)}
    columns = [
        i for i in columns if along[i] in figures or is_stray(along[i], cells.iloc[:, i + 1])
    ]
    rows = [i for i in list_unknown(down) if down[i] and is_stray(down[i], cells.iloc[i, 1:])]
    sides = ("column", "row", along, columns), ("row", "column", down, rows)
    for kind, other, labels, strays in sides:
        if strays:
            reporter.warn(
                f"{table.source}: the {kind} {listing(repr(labels[i]) for i in strays)} is no "
                f"zone, and was passed over. If it is a place, give it a {other} too."
            )
    if columns:
        table = table.take_columns([i for i in range(len(along) + 1) if i - 1 not in columns])
    if len(down) > 1 and not down[0]:
        reporter.warn(f"{table.place(0)}: passed over as labels for the columns.")
        rows.append(0)
    return table.where(~np.isin(np.arange(len(down)), rows))


def unfold_square(table: Table, names: Sequence[str], zones: Collection[str]) -> Table:
    """Return a square table as a long one, with a row for each cell that is not empty."""
    ids = table.cells.iloc[:, 0]
    down = set(map(fold_cell, ids))
    places = down | set(map(fold_cell, zones))
    body = list(table.cells.items())[1:]
    # A column that no zone heads and that has no number holds names, or splits the rows by kind.
    has_values = [(fold_cell(n) in places and n != "") or any(map(is_number, c)) for n, c in body]
    kept = [column for column, has in zip(body, has_values, strict=True) if has] or body
    columns, height = [cells for _, cells in kept], len(table.cells)
    if len({column.dtype for column in columns}) > 1:
        columns = [column.astype(object) for column in columns]
    cells = pd.concat(columns, ignore_index=True)
    is_filled = (cells.notna() & (cells != "")).to_numpy(dtype=bool, na_value=False)
    row, column = np.nonzero(is_filled.reshape(len(kept), height).T)
    long = {
        names[0]: ids.astype("category").array.take(row),
        names[1]: pd.Categorical([name for name, _ in kept]).take(column),
        names[2]: cells.take(column * height + row).reset_index(drop=True),
    }
    for (name, labels), has in zip(body, has_values, strict=True):
        if len(down) < height and not has and name not in ("", *long):
            long[str(name)] = labels.mask(labels == "").ffill().astype("category").array.take(row)
    return replace(table, cells=pd.DataFrame(long).set_axis(table.cells.index[row]), above=())
