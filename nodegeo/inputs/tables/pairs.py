"""Long tables of OD pairs: which columns hold the two ends, and ends that are given only once."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted
from nodegeo.errors import InputError
from nodegeo.inputs.tables.layout import Wanted, fold_cell
from nodegeo.inputs.tables.table import Table, encode_texts, fold_name
from nodegeo.inputs.tables.words import SQUARE_ROWS, list_trip_ends

_ROWS_TO_TELL_BY = 100_000


def find_end_columns(
    table: Table, names: Wanted, zones: Collection[str]
) -> tuple[Table, list[str | None]]:
    """Return the table, and its columns of origins and of destinations, or None for each it lacks.

    `names` has for each end the one name that the user gave, or several usual ones. With none of
    those, an end is the column that holds zones' ids under a heading that speaks of that end.
    """
    headings = [str(name) for name in table.cells.columns]
    found: list[int | None] = []
    for end, choices in zip(SQUARE_ROWS, names[:2], strict=True):
        named = _list_named(headings, choices)
        if len(named) != 1 and (named or len(choices) > 1):
            labels = {i: _label_column(table, i, named) for i in named or range(len(headings))}
            told = [i for i, label in labels.items() if list_trip_ends(label) == [end]]
            told = [i for i in told if len(named) > 0 or _holds_ids(table, i, zones)]
            if named and len(told) != 1:
                raise table.explain_twins(headings[named[0]])
            named = told
        found.append(named[0] if len(named) == 1 else None)
    if found[0] is not None and found[0] == found[1]:
        raise InputError(
            f"{table.source}: `origin` and `destination` are both its column "
            f"'{headings[found[0]]}'. Set one of them to another."
        )
    folded = list(map(fold_name, headings))
    for at in found:
        if at is not None and folded.count(folded[at]) > 1:
            headings[at] = f"{headings[at]} (column {at + 1})".strip()
    if headings != list(table.cells.columns):
        table = replace(table, cells=table.cells.set_axis(headings, axis=1))
    return table, [None if at is None else headings[at] for at in found]


def _list_named(headings: list[str], choices: Collection[str]) -> list[int]:
    """Return the positions of the columns that have the earliest of these names."""
    for name in choices:
        for spell in (str, fold_name):
            if named := [i for i, heading in enumerate(headings) if spell(heading) == spell(name)]:
                return named
    return []


def _label_column(table: Table, at: int, twins: list[int]) -> str:
    """Return what tells a column's end: its heading, the text above, or a twin's neighbour."""
    headings = table.cells.columns
    labels = [str(headings[at]), *table.above[at : at + 1]]
    if twins:  # each has its name on the same side
        for step in (-1, 1):
            beside = [str(headings[i + step]) for i in twins if 0 <= i + step < len(headings)]
            if len(beside) == len(twins) and all(map(list_trip_ends, beside)):
                labels.append(str(headings[at + step]))
                break
    return next((label for label in labels if list_trip_ends(label)), "")


def _holds_ids(table: Table, at: int, zones: Collection[str]) -> bool:
    cells = table.cells.iloc[:, at]
    sample = cells.iloc[:: len(cells) // _ROWS_TO_TELL_BY + 1]
    ids, known = set(map(fold_cell, encode_texts(sample)[1])) - {""}, set(map(fold_cell, zones))
    return not known or len(ids & known) * 2 >= max(min(len(ids), len(known)), 1)


def fill_ends_down(table: Table, ends: list[str], reporter: Reporter) -> Table:
    """Where an end stands once above all of its pairs, give it to each of them."""
    for end, other in (ends, ends[::-1]):
        cells = table.cells[end]
        is_given = (cells.notna() & (cells != "")).to_numpy(dtype=bool, na_value=False)
        if is_given.all() or not is_given.any():
            continue
        (codes, _), (others, other_ids) = encode_texts(cells), encode_texts(table.cells[other])
        has_other = np.array([bool(text) for text in other_ids])[others]
        source = np.maximum.accumulate(np.where(is_given, np.arange(len(codes)), -1))
        lacks = ~is_given & has_other & (source >= 0)
        stated = codes[is_given & has_other]
        # An id that stands on two rows running is given for each pair, so a gap there is a slip.
        is_repeated = (is_given & has_other)[1:] & is_given[:-1] & (np.diff(codes) == 0)
        if not lacks.any() or is_repeated.any() or len(set(stated.tolist())) < len(stated):
            continue
        filled = table.cells.copy(deep=False)
        filled[end] = pd.Series(cells.array.take(source.clip(0)), cells.index).where(lacks, cells)
        is_heading = is_given & ~has_other & (len(stated) == 0 or np.roll(lacks, -1))
        reporter.warn(
            f"{table.source}: '{end}' is empty in {counted(lacks.sum(), table.row_word)}, such as "
            f"{table.cells.index[lacks.argmax()]}, and was taken to be the one above."
        )
        return replace(table, cells=filled).where(~is_heading)
    return table
