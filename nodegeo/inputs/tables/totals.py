"""Rows that add up other rows, and would count everyone twice."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.tables.table import Table, encode_texts

_SURE = r"(grand |sub[- ]?)?(totals?|totale[sn]?|totaal|totais|(ins)?gesamt(ergebnis|summe)?)"
#: How the label of a total may start. So may a zone's name: All Saints, SoMa.
TOTAL_LABEL = re.compile(rf"({_SURE}|sum|suma|summe|somme|soma|all)\b", re.I)
_SURE_TOTAL = re.compile(rf"(.*\W)?{_SURE}\b.*", re.I)
_ALL_OF_A_PLACE = re.compile(r"all (?!of |zones|areas|tracts|districts)", re.I)
# Published sums are rounded, and so are their parts.
_ROUNDING = 1e-3
COUNT_CURE = "Give a number, or leave the cell empty for 0."


def is_total(label: str) -> bool:
    """Tell whether a label may be that of a total: "Total", "North total", "Sum", "All zones"."""
    return bool(TOTAL_LABEL.match(label) or _SURE_TOTAL.fullmatch(label))


def drop_zone_totals(
    table: Table,
    id_column: str,
    count_columns: Sequence[str],
    x: str | None,
    reporter: Reporter,
    known: Collection[str] = (),
) -> Table:
    """Drop the totals of a table with a row for each zone. `known` ids are no totals."""
    ids = table.texts(id_column)
    labelled = np.array([is_total(text) for text in ids], dtype=bool)
    unnamed = np.array([not text for text in ids], dtype=bool)
    for row, cells in zip(np.flatnonzero(unnamed), table.cells[unnamed].to_numpy(), strict=True):
        labelled[row] = any(isinstance(cell, str) and is_total(cell) for cell in cells)
    if not (labelled | unnamed).any():
        return table
    counts = [np.nan_to_num(table.numbers(column, COUNT_CURE)) for column in count_columns]
    adds_up = np.zeros(len(ids), bool)
    # Zones with such names as All Saints are part of the sum.
    is_sure = np.array([not text or bool(_SURE_TOTAL.fullmatch(text)) for text in ids])
    for parts in (~(labelled | unnamed), ~is_sure):
        if counts and parts.sum() > 1:
            is_sum = [np.isclose(count, count[parts].sum(), rtol=_ROUNDING) for count in counts]
            adds_up |= np.all(is_sum, axis=0) & ~parts
    if x is None:
        dropped = (labelled & unnamed) | adds_up
    else:  # a zone may be called "Total", but then it has coordinates and is no sum
        placeless = np.array([not text for text in table.texts(x)])
        adds_up &= placeless | [not _ALL_OF_A_PLACE.match(text) for text in ids]
        dropped = (labelled & placeless) | adds_up
    dropped &= [text not in known for text in ids]
    if dropped.any():
        rows = listing(table.cells.index[dropped])
        reporter.warn(f"{table.source}, {table.row_word} {rows}: passed over as a total.")
    return table.where(~dropped)


def drop_pair_totals(
    table: Table, columns: Sequence[str], known: Collection[str], reporter: Reporter
) -> Table:
    """Drop the totals of a table of origin, destination and amount. `known` ids are no totals."""
    sides = [encode_texts(table.cells[column]) for column in columns[:2]]
    suspects = [
        [code for code, id_ in enumerate(ids) if (not id_ or is_total(id_)) and id_ not in known]
        for _, ids in sides
    ]
    if not any(suspects):
        return table
    values = _read_amounts_or_nan(table, columns[2])
    in_doubt = [np.isin(sides[side][0], suspects[side]) for side in (0, 1)]
    is_plain = ~(in_doubt[0] | in_doubt[1])
    dropped = np.zeros(len(values), bool)
    for side, (codes, ids) in enumerate(sides):
        others, other_ids = sides[1 - side]
        by_zone = np.bincount(others[is_plain], values[is_plain], others.max() + 1)
        for code in suspects[side]:
            rows = codes == code
            # What each row would hold as the total of its zone, or of the whole table.
            sums = np.where(in_doubt[1 - side][rows], by_zone.sum(), by_zone[others[rows]])
            stated, is_sure = values[rows], _SURE_TOTAL.fullmatch(ids[code])
            fits = np.isclose(stated, sums, rtol=_ROUNDING)
            if re.fullmatch(_SURE, ids[code], re.I):  # which may count flows that are not listed
                fits |= ~(stated < sums * (1 - _ROUNDING))
            # Only origins are known: a destination called Total may be a firm.
            if (fits.all() and sums.any()) or (is_sure and side == 0):
                dropped |= rows
            elif ids[code] and "" in other_ids:
                dropped |= rows & (others == other_ids.index(""))
    if dropped.any():
        listed = listing(dict.fromkeys(table.cells.index[dropped]))
        labels = {
            ids[code]
            for side, (codes, ids) in enumerate(sides)
            for code in np.intersect1d(codes[dropped], suspects[side])
            if ids[code]
        }
        named = f" ({listing(sorted(labels), 3)})" if labels else ""
        reporter.warn(f"{table.source}, {table.row_word} {listed}: passed over as a total{named}.")
    return table.where(~dropped)


def drop_pair_breakdowns(
    table: Table, columns: Sequence[str], reporter: Reporter
) -> tuple[Table, str]:
    """Where a column such as mode has a total for each OD pair, keep only those rows.

    Also return a sentence that names any column in which the rows of one pair still differ.
    """
    others = [at for at, name in enumerate(table.cells.columns) if name and name not in columns]
    if not others:
        return table, ""
    (origin, _), (destination, ids) = (encode_texts(table.cells[end]) for end in columns[:2])
    pairs, distinct = pd.factorize(origin * len(ids) + destination)
    if len(distinct) == len(pairs):
        return table, ""
    kept, splitting = np.ones(len(pairs), bool), []
    for at in others:
        name, (codes, labels) = table.cells.columns[at], encode_texts(table.cells.iloc[:, at])
        totals = kept & np.array([is_total(label) for label in labels])[codes]
        has_both = totals.any() and (totals != kept).any()
        if has_both and _are_totals_of_parts(table, columns[2], pairs, totals, kept):
            reporter.warn(
                f"{table.source}: only the rows whose '{name}' is \"{labels[codes[totals][0]]}\" "
                f"were read. The other {counted((totals != kept).sum(), 'row')} are parts of them."
            )
            kept = totals
        elif len(np.unique((pairs * len(labels) + codes)[kept])) > len(distinct):
            splitting.append(f"'{name}'")
    hint = f" They differ in {listing(splitting, 3)}: remove any that should not be added."
    return table.where(kept), hint if splitting else ""


def _are_totals_of_parts(table: Table, column: str, pairs: Ints, totals: Mask, kept: Mask) -> bool:
    """Tell whether every pair has a total, and none is less than a part, as "All other" may be."""
    values, pair_total = _read_amounts_or_nan(table, column), np.full(pairs.max() + 1, -np.inf)
    np.fmax.at(pair_total, pairs[totals], values[totals])
    return bool((values <= pair_total[pairs])[kept].all())


def _read_amounts_or_nan(table: Table, column: str) -> Floats:
    """Return a column with 0 for an empty cell, or all NaN if some cell is no number."""
    try:
        return np.nan_to_num(table.numbers(column, ""))
    except InputError:  # which the caller reports, with its own cure
        return np.full(len(table.cells), np.nan)
