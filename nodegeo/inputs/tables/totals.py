"""Rows that add up other rows, and would count everyone twice."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.ids import normalise_id
from nodegeo.inputs.tables.table import Table, encode_texts
from nodegeo.inputs.tables.words import ONLY_TOTAL, SURE_TOTAL, is_elsewhere, is_total

_ALL_OF_A_PLACE = re.compile(r"all (?!of |zones|areas|tracts|districts)", re.I)
# Published sums are rounded, and so are their parts.
_ROUNDING = 1e-3
# For privacy each cell may also be moved a little, or left out.
_PERTURBATION = 0.05
#: Fewer sums than this may agree by chance, so they need a label that says "total".
_TELLING_SUMS = 3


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
    counts = [_read_amounts(table, column) for column in count_columns]
    adds_up = np.zeros(len(ids), bool)
    # Zones with such names as All Saints are part of the sum.
    is_sure = np.array([not text or bool(SURE_TOTAL.fullmatch(text)) for text in ids])
    slack = np.where(is_sure, 2 * _PERTURBATION, _ROUNDING)
    for parts in (~(labelled | unnamed), ~is_sure):
        if counts and parts.sum() > 1:
            is_sum = [np.isclose(count, count[parts].sum(), rtol=slack) for count in counts]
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


def drop_below_total(
    table: Table, columns: Sequence[str], known: Collection[str], reporter: Reporter
) -> Table:
    """Drop what stands below the closing total of flows: its pairs again, or other figures."""
    origin, ids = encode_texts(table.cells[columns[0]])
    zones = set(map(normalise_id, known))
    is_zone = np.array([normalise_id(text) in zones for text in ids], bool)[origin]
    is_sum = np.array([bool(ONLY_TOTAL.fullmatch(text)) for text in ids], bool)[origin] & ~is_zone
    ends = np.flatnonzero(is_sum[:-1] & ~is_sum[1:])
    if len(ends) == 0 or is_sum[0]:
        return table
    destination, others = encode_texts(table.cells[columns[1]])
    is_pair = (
        ~is_sum & np.array([bool(text) and not is_total(text) for text in others])[destination]
    )
    values, is_below = _read_amounts(table, columns[2]), np.arange(len(origin)) > ends[0]
    if values[is_sum & ~is_below].sum() < values[is_pair & ~is_below].sum() * (1 - _PERTURBATION):
        return table
    is_again = table.cells.drop(columns=columns[2]).astype(str).duplicated().to_numpy() & is_below
    places = set(others if zones else ids)
    is_place = is_zone | np.array([text in places or is_elsewhere(text) for text in ids])[origin]
    if (is_below & is_pair & is_zone & ~is_again).sum() > (is_again & is_pair).sum():
        return table  # the total was of one origin, or of one mode
    if (is_sum & is_below).any():
        pairs = (origin * len(others) + destination)[is_pair]
        if (is_again & is_pair).any() and _find_summing_rows(pairs, values[is_pair]) is None:
            raise InputError(
                f"{table.place(ends[0] + 1)}: the file holds several tables, and another starts "
                "here, below a total. Delete the others, or give each a caption and the header."
            )
        return table
    has_table = (is_again & is_pair).any()
    if (dropped := is_below & (has_table | ~is_place)).any():
        reporter.warn(
            f"{table.source}, {table.row_word} {listing(table.cells.index[dropped].unique())}: "
            "passed over, as below the last total. If they are flows, delete the total."
        )
    return table.where(~dropped)


def drop_pair_totals(
    table: Table,
    columns: Sequence[str],
    known: Collection[str],
    reporter: Reporter,
    *,
    are_flows: bool = False,
) -> Table:
    """Drop the totals of a table of origin, destination and amount. `known` ids are no totals.

    A total is told by its label. Among flows it is also told by adding up, whatever it is called.
    """
    zones = set(map(normalise_id, known))
    sides = [encode_texts(table.cells[column]) for column in columns[:2]]
    unknown = [np.array([normalise_id(i) not in zones for i in ids], bool) for _, ids in sides]
    suspects = [
        {code: id_ for code, id_ in enumerate(ids) if mask[code] and (not id_ or is_total(id_))}
        for (_, ids), mask in zip(sides, unknown, strict=True)
    ]
    if not (any(suspects) or (are_flows and any(mask.any() for mask in unknown))):
        return table
    values = _read_amounts(table, columns[2])
    for side, (codes, ids) in enumerate(sides if are_flows and len(values) else ()):
        suspects[side] |= _find_named_totals(table, columns, columns[side], codes, unknown[side])
        sums = np.bincount(codes, values * ~np.isin(codes, list(suspects[side])))
        if unknown[side][code := int(sums.argmax())] and not is_elsewhere(ids[code]):
            is_code = re.search(r"\d", ids[code]) and not zones  # which may well be a zone's
            if not is_code and _is_sum_of_others(sides[1 - side][0], codes == code, values):
                suspects[side][code] = "total"

    in_doubt = [np.isin(sides[side][0], list(suspects[side])) for side in (0, 1)]
    is_plain = ~(in_doubt[0] | in_doubt[1])
    dropped = np.zeros(len(values), bool)
    for side, (codes, _) in enumerate(sides):
        others, other_ids = sides[1 - side]
        by_zone = np.bincount(others[is_plain], values[is_plain], others.max() + 1)
        for code, label in suspects[side].items():
            rows = codes == code
            # What each row would hold as the total of its zone, or of the whole table.
            sums = np.where(in_doubt[1 - side][rows], by_zone.sum(), by_zone[others[rows]])
            slack = _PERTURBATION if rows.sum() > 1 else _ROUNDING
            fits = np.abs(values[rows] - sums).sum() <= slack * sums.sum()
            if ONLY_TOTAL.fullmatch(label):  # which may count flows that are not listed
                fits |= values[rows].sum() >= sums.sum() * (1 - 4 * _PERTURBATION)
            # With no zones to go by, a destination called Total may be a firm.
            if (fits and sums.any()) or (SURE_TOTAL.fullmatch(label) and (zones or side == 0)):
                dropped |= rows
            elif label and "" in other_ids:
                dropped |= rows & (others == other_ids.index(""))
    if dropped.any():
        listed = listing(dict.fromkeys(table.cells.index[dropped]))
        labels = {
            ids[code]
            for side, (codes, ids) in enumerate(sides)
            for code in np.intersect1d(codes[dropped], list(suspects[side])).astype(int)
            if ids[code]
        }
        named = f" ({listing(sorted(labels), 3)})" if labels else ""
        reporter.warn(f"{table.source}, {table.row_word} {listed}: passed over as a total{named}.")
    return table.where(~dropped)


def _find_named_totals(
    table: Table, columns: Sequence[str], column: str, codes: Ints, is_unknown: Mask
) -> dict[int, str]:
    """Return the codes that the column of names beside them calls a total, with those names."""
    headings = list(table.cells.columns)
    at = headings.index(column)
    found: dict[int, str] = {}
    for beside in (at - 1, at + 1):
        if 0 <= beside < len(headings) and headings[beside] not in columns:
            if table.cells.dtypes.iloc[beside].kind in "iuf" or is_unknown.all():
                continue
            name, names = encode_texts(table.cells.iloc[:, beside])
            name_of = np.zeros(len(is_unknown), dtype=np.int64)
            name_of[codes] = name
            if (name_of[codes] == name).all():  # else it is not their column of names
                labels = {
                    code: names[name_of[code]] for code in np.flatnonzero(is_unknown).tolist()
                }
                found |= {c: label for c, label in labels.items() if SURE_TOTAL.fullmatch(label)}
    return found


def _is_sum_of_others(group: Ints, is_total_row: Mask, values: Floats) -> bool:
    """Tell whether, in group after group, the marked rows are the sum of several others."""
    stated, parts = (np.bincount(group, values * rows) for rows in (is_total_row, ~is_total_row))
    has_several = np.bincount(group, ~is_total_row & (values > 0)) > 1
    is_close = np.abs(stated - parts).sum() <= _PERTURBATION * parts.sum()
    return bool(is_close and has_several.sum() >= _TELLING_SUMS)


def drop_pair_breakdowns(
    table: Table, columns: Sequence[str], reporter: Reporter
) -> tuple[Table, str]:
    """Where a column such as mode has a total for each OD pair, keep only those rows.

    So too where each pair comes several times, and the first or last is the sum of the rest.
    Also return a sentence that names any column in which the rows of one pair still differ.
    """
    (origin, _), (destination, ids) = (encode_texts(table.cells[end]) for end in columns[:2])
    if pd.Index(pair_codes := origin * len(ids) + destination).is_unique:
        return table, ""
    pairs, distinct = pd.factorize(pair_codes)
    values, kept, splitting = _read_amounts(table, columns[2]), np.ones(len(pairs), bool), []

    def keep_only(totals: Mask, which: str) -> Mask:
        reporter.warn(
            f"{table.source}: only the rows {which} were read. The other "
            f"{counted((totals != kept).sum(), 'row')} are parts of them."
        )
        return totals

    for at, name in enumerate(table.cells.columns):
        if not name or name in columns:
            continue
        codes, labels = encode_texts(table.cells.iloc[:, at])
        totals = kept & np.array([is_total(label) for label in labels])[codes]
        if not (totals.any() and _are_totals_of_parts(values, pairs, totals, kept)):
            # Only the last will do: a first kind, such as cars, may well be half of each flow.
            totals = kept & (codes == len(labels) - 1)
            totals &= _is_sum_of_others(pairs, totals, values * kept)
        if totals.any() and (totals != kept).any():
            kept = keep_only(totals, f"whose '{name}' is \"{labels[codes[totals][0]]}\"")
        elif len(np.unique((pairs * len(labels) + codes)[kept])) > len(distinct):
            splitting.append(f"'{name}'")
    if kept.all() and not splitting and (sums := _find_summing_rows(pairs, values)) is not None:
        kept = keep_only(sums, f"of the {'first' if sums[0] else 'last'} of its several tables")
    hint = f" They differ in {listing(splitting, 3)}: remove any that should not be added."
    return table.where(kept), hint if splitting else ""


def _find_summing_rows(pairs: Ints, values: Floats) -> Mask | None:
    """Return each pair's last row, or else its first, if those are the sums of its other rows."""
    codes = pd.Index(pd.factorize(pairs)[0])
    choices = (~codes.duplicated(keep="last"), ~codes.duplicated(keep="first"))
    return next((c for c in choices if _is_sum_of_others(codes.to_numpy(), c, values)), None)


def _are_totals_of_parts(values: Floats, pairs: Ints, totals: Mask, kept: Mask) -> bool:
    """Tell whether the totals are no less than any part, as "All other" would often be."""
    pair_total = np.zeros(pairs.max() + 1)
    np.fmax.at(pair_total, pairs[totals], values[totals])
    excess = (values - pair_total[pairs])[kept].clip(0).sum()
    return bool(excess <= _PERTURBATION / 5 * pair_total.sum())


def _read_amounts(table: Table, column: str) -> Floats:
    """Return a column with 0 for a cell that is no number, which is the caller's to report."""
    return np.nan_to_num(table.numbers_or_nan(column))
