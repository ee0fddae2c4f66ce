"""Rows that add up other rows, and would count everyone twice."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.tables.columns import coded
from nodegeo.inputs.tables.table import Table

_SURE = r"(grand |sub[- ]?)?(totals?|totale[sn]?|totaal|totais|(ins)?gesamt(ergebnis|summe)?)"
#: How the label of a total may start. So may a zone's name: All Saints, SoMa.
TOTAL = re.compile(rf"({_SURE}|sum|suma|summe|somme|soma|all)\b", re.I)
_SURE_TOTAL = re.compile(rf"(.*\W)?{_SURE}\b.*", re.I)
_ALL_OF_A_PLACE = re.compile(r"all (?!of |zones|areas|tracts|districts)", re.I)
# Published sums are rounded, and so are their parts.
_ROUNDING = 1e-3


def is_total(label: str) -> bool:
    """Tell whether a label may be that of a total: "Total", "North total", "Sum", "All zones"."""
    return bool(TOTAL.match(label) or _SURE_TOTAL.fullmatch(label))


def zone_totals(table: Table, id_column: str, counts: Sequence[Floats], x: str | None) -> Mask:
    """Find the totals in a table with a row for each zone."""
    ids = table.texts(id_column)
    labelled, unnamed = labels_of(table, id_column)
    is_plain = ~(labelled | unnamed)
    adds_up = np.zeros(len(ids), bool)
    # Zones with such names as All Saints are part of the sum.
    is_sure = np.array([not text or bool(_SURE_TOTAL.fullmatch(text)) for text in ids])
    for parts in (is_plain, ~is_sure):
        if counts and parts.sum() > 1:
            same = [np.isclose(own, own[parts].sum(), rtol=_ROUNDING) for own in counts]
            adds_up |= np.all(same, axis=0) & ~parts
    if x is None:
        return np.asarray((labelled & unnamed) | adds_up)
    # A zone may be called "Total", but then it has a place and is no sum.
    placeless = np.array([not text for text in table.texts(x)])
    adds_up &= placeless | [not _ALL_OF_A_PLACE.match(text) for text in ids]
    return np.asarray((labelled & placeless) | adds_up)


def labels_of(table: Table, id_column: str) -> tuple[Mask, Mask]:
    """Return which rows are labelled as totals, and which have no id."""
    ids = table.texts(id_column)
    labelled = np.array([is_total(text) for text in ids], dtype=bool)
    unnamed = np.array([not text for text in ids], dtype=bool)
    for row, cells in zip(np.flatnonzero(unnamed), table.cells[unnamed].to_numpy(), strict=True):
        labelled[row] = any(isinstance(cell, str) and is_total(cell) for cell in cells)
    return labelled, unnamed


def without_pair_totals(
    table: Table, columns: Sequence[str], known: Collection[str], reporter: Reporter
) -> Table:
    """Drop the totals of a table of origin, destination and amount. `known` ids are no totals."""
    sides = [coded(table.cells[column]) for column in columns[:2]]
    suspects = [
        [code for code, id_ in enumerate(ids) if (not id_ or is_total(id_)) and id_ not in known]
        for _, ids in sides
    ]
    if not any(suspects):
        return table
    values = _amounts(table, columns[2])
    in_doubt = [np.isin(codes, own) for (codes, _), own in zip(sides, suspects, strict=True)]
    is_plain = ~(in_doubt[0] | in_doubt[1])
    dropped = np.zeros(len(values), bool)
    for side, (codes, ids) in enumerate(sides):
        others, other_ids = sides[1 - side]
        for code in suspects[side]:
            rows = codes == code
            sums = _sums(others, values, is_plain, rows, in_doubt[1 - side])
            own, is_sure = values[rows], _SURE_TOTAL.fullmatch(ids[code])
            fits = np.isclose(own, sums, rtol=_ROUNDING)
            if re.fullmatch(_SURE, ids[code], re.I):  # which may count flows that are not listed
                fits |= ~(own < sums * (1 - _ROUNDING))
            # Only origins are known: a destination called Total may be a firm.
            if (fits.all() and sums.any()) or (is_sure and side == 0):
                dropped |= rows
            elif ids[code] and "" in other_ids:
                dropped |= rows & (others == other_ids.index(""))
    if dropped.any():
        places = listing(dict.fromkeys(table.cells.index[dropped]))
        labels = {
            ids[code]
            for (codes, ids), own in zip(sides, suspects, strict=True)
            for code in np.intersect1d(codes[dropped], own)
            if ids[code]
        }
        named = f" ({listing(sorted(labels), 3)})" if labels else ""
        reporter.warn(f"{table.source}, {table.row_word} {places}: passed over as a total{named}.")
    return table.where(~dropped)


def one_row_a_pair(table: Table, columns: Sequence[str], reporter: Reporter) -> tuple[Table, str]:
    """Where a column such as mode has a total for each pair, drop the parts.

    Also return a sentence on any column that still parts the rows of a pair.
    """
    others = [at for at, name in enumerate(table.cells.columns) if name and name not in columns]
    if not others:
        return table, ""
    (origin, _), (destination, ids) = (coded(table.cells[end]) for end in columns[:2])
    pairs, distinct = pd.factorize(origin * len(ids) + destination)
    if len(distinct) == len(pairs):
        return table, ""
    kept, apart = np.ones(len(pairs), bool), []
    for at in others:
        name, (codes, labels) = table.cells.columns[at], coded(table.cells.iloc[:, at])
        totals = kept & np.array([is_total(label) for label in labels])[codes]
        has_both = totals.any() and (totals != kept).any()
        if has_both and _hold_the_rest(table, columns[2], pairs, totals, kept):
            reporter.warn(
                f"{table.source}: only the rows whose '{name}' is \"{labels[codes[totals][0]]}\" "
                f"were read. The other {counted((totals != kept).sum(), 'row')} are parts of them."
            )
            kept = totals
        elif len(np.unique((pairs * len(labels) + codes)[kept])) > len(distinct):
            apart.append(f"'{name}'")
    hint = f" They differ in {listing(apart, 3)}: remove any that should not be added."
    return table.where(kept), hint if apart else ""


def _hold_the_rest(table: Table, column: str, pairs: Ints, totals: Mask, kept: Mask) -> bool:
    """Tell whether every pair has a total, and none is less than a part, as "All other" may be."""
    values, most = _amounts(table, column), np.full(pairs.max() + 1, -np.inf)
    np.fmax.at(most, pairs[totals], values[totals])
    return bool((values <= most[pairs])[kept].all())


def _amounts(table: Table, column: str) -> Floats:
    """Return a column with 0 for an empty cell, or all NaN if some cell is no number."""
    try:
        return np.nan_to_num(table.numbers(column, ""))
    except InputError:  # which the caller reports, with its own cure
        return np.full(len(table.cells), np.nan)


def _sums(zones: Ints, values: Floats, is_plain: Mask, rows: Mask, is_grand: Mask) -> Floats:
    """Return what each of some rows would hold as the total of its zone, or of the whole table."""
    by_zone = np.bincount(zones[is_plain], values[is_plain], zones.max() + 1)
    return np.where(is_grand[rows], by_zone.sum(), by_zone[zones[rows]])
