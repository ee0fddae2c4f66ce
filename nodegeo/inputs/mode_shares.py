"""The shares of the modes among each zone's commuters, from a table of counts or of shares."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.ids import locate_ids
from nodegeo.inputs.tables.keyed import TableSpec, read_keyed_table, refuse_repeats
from nodegeo.inputs.tables.layout import is_number
from nodegeo.inputs.tables.table import Table, TableOptions
from nodegeo.inputs.tables.words import TOTAL_LABEL

#: Each mode, and what its column may be called. The first of a run's modes is its main one.
MODES = {
    "drive": ("drive", "car", "auto", "driving", "by_drive"),
    "transit": ("transit", "public_transport", "public_transit", "pt", "by_transit"),
    "bike": ("bike", "bicycle", "cycle", "cycling", "by_bike"),
    "walk": ("walk", "foot", "walked", "walking", "by_walk"),
}
#: What flows gain, for each mode of a run.
MODE_COLUMNS = [f"{figure}_{mode}" for figure in ("by", "minutes_by") for mode in MODES]
_ZONE = ("zone", "zone_id", "id", "geoid", "taz", "origin", "home")
_CURE = "Give the zone's commuters by that mode, or their share, as a number of 0 or more."


def read_zone_shares(
    source: object,
    zones: Sequence[str],
    id_columns: Sequence[str],
    options: TableOptions,
    reporter: Reporter,
) -> pd.DataFrame:
    """Return a row of shares for each of `zones`, NaN if it has none, and a column for each mode.

    `id_columns` are further names that the column of zones may have.
    """
    wanted = "a table of zone, and a column for each mode"
    spec = TableSpec("shares", [(*_ZONE, *id_columns)], wanted)
    table, (zone,) = read_keyed_table(source, spec, zones, reporter, options)
    columns = {mode: column for mode, names in MODES.items() if (column := table.find(names))}
    if not columns:
        raise InputError(
            f"{table.source} has no column for any mode. Its columns are "
            f"{listing(table.cells.columns, 30)}. Head them {listing(map(repr, MODES))}."
        )
    _warn_of_unread_columns(table, [zone, *columns.values()], reporter)
    table = table.label_rows(zone)
    # Each row is divided by its total, so per cents need only lose their sign.
    bare = {name: [text.rstrip("% ") for text in table.texts(name)] for name in columns.values()}
    signed = {name: texts for name, texts in bare.items() if texts != table.texts(name)}
    table = replace(table, cells=table.cells.assign(**signed))
    values = table.grid([list(table.cells.columns).index(name) for name in bare], _CURE)
    if (is_faulty := (values < 0) | np.isinf(values)).any():
        row, column = np.argwhere(is_faulty)[0]
        name = list(columns.values())[column]
        raise InputError(f"{table.place(row)}: '{name}' is {values[row, column]:g}. {_CURE}")
    if (has_gap := np.isnan(values).any(axis=1) & (values > 0).any(axis=1)).any():
        reporter.warn(
            f"{table.place(int(has_gap.argmax()))}: an empty cell is read as 0, here and in "
            f"{counted(has_gap.sum(), 'row')} in all."
        )
    ids = table.ids(zone, unique=False)
    rows = locate_ids(ids, zones, table.source, reporter)
    values, is_known = np.nan_to_num(values), rows >= 0
    refuse_repeats(table.where(is_known), [rows[is_known]], "zone")
    is_used = is_known & (values.sum(axis=1) > 0)
    if not is_used.any():
        raise InputError(
            f"{table.source} has no share for any zone with workers. It has "
            f"{listing(ids, 3) or 'no row'}, and the zones are {listing(zones, 3)}. Use their ids."
        )
    if unknown := [ids[row] for row in np.flatnonzero(~is_known)]:
        reporter.warn(
            f"{table.source}: passed over {counted(len(unknown), 'row')} of no zone in which "
            f"workers live: {listing(unknown, 3)}."
        )
    shares = np.full((len(zones), len(columns)), np.nan)
    shares[rows[is_used]] = values[is_used] / values[is_used].sum(axis=1, keepdims=True)
    return pd.DataFrame(shares, columns=list(columns))


def _warn_of_unread_columns(table: Table, read: Sequence[str], reporter: Reporter) -> None:
    """A column of numbers may be a mode by another name, such as "bus"."""
    unread = [
        f"'{name}'"
        for name, cells in table.cells.head(20).items()
        if name not in read and not TOTAL_LABEL.fullmatch(str(name)) and any(map(is_number, cells))
    ]
    if unread:
        reporter.warn(
            f"{table.source}: {listing(unread)} is not read. The modes are {listing(MODES)}: add "
            "any other to the one that it is most like."
        )
