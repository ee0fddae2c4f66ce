"""Change the workers or jobs of tidy zones: by an amount to share out, or by a table."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.counts import without_totals
from nodegeo.inputs.groups import group_column, group_columns, with_totals
from nodegeo.inputs.ids import locate
from nodegeo.inputs.keyed import positions, refuse_repeats
from nodegeo.inputs.tables.spreadsheets import TableOptions, read_spreadsheet
from nodegeo.inputs.tables.table import Table, folded
from nodegeo.inputs.zones import BOTH, DESTINATION, ORIGIN, USUAL_ID

KINDS = ("workers", "jobs")
_CHANGES = [f"{verb}_{kind}" for verb in ("set", "scale", "add", "remove") for kind in KINDS]
_WITHOUT = {"workers": DESTINATION, "jobs": ORIGIN}


def rows_with(zones: pd.DataFrame, kind: str) -> Ints:
    """Return the rows of the set of zones that has the "workers" or the "jobs"."""
    return np.flatnonzero(zones["role"] != _WITHOUT[kind])


def rows_for(zones: pd.DataFrame, kind: str) -> Ints:
    """Return the row of each id that takes "workers" or "jobs". Two sets of zones may share one."""
    has_them = zones["role"] != _WITHOUT[kind]
    return np.flatnonzero(has_them | ~zones["zone"].isin(zones["zone"][has_them]))


def rows_named(zones: pd.DataFrame, kind: str, ids: list[str], reporter: Reporter) -> Ints:
    """Return the rows of some zones, which must all be there."""
    rows = rows_for(zones, kind)
    known = list(zones["zone"].iloc[rows])
    found = locate([text.strip() for text in ids], known, "The scenario", reporter)
    if (found < 0).any():
        missing = ids[found.argmin()]
        raise InputError(
            f'There is no zone "{missing}".{suggestion(missing, known)} The ids are such as '
            f"{listing(known[:3])}. For a new one, use `new_zones`."
        )
    return np.unique(rows[found])


def count_columns_of(zones: pd.DataFrame, kind: str, group: str | None) -> list[str]:
    """Return the columns that an edit changes: one group's, every group's, or the only one."""
    columns = group_columns(zones, kind)
    if group is None:
        return columns or [kind]
    if group_column(kind, group) not in columns:
        names = [name.removeprefix(group_column(kind)) for name in columns]
        cure = f"Use one of {listing(names)}." if names else "They have none: remove `group`."
        raise InputError(f"The {kind} have no group '{group}'.{suggestion(group, names)} {cure}")
    return [group_column(kind, group)]


def shared_out(total: float, held: Floats, mix: Floats) -> Floats:
    """Divide a total among cells, a row for each zone, in proportion to what they hold.

    Where they hold nothing, zones get the same and groups go by `mix`. Whole counts get whole
    shares, by largest remainder.
    """
    weights = held if held.any() else np.broadcast_to(mix if mix.any() else 1.0, held.shape)
    exact = total * weights / weights.sum()
    if total % 1 or (held % 1).any():
        return np.asarray(exact)
    shares = np.floor(exact).ravel()
    shares[np.argsort(shares - exact.ravel(), kind="stable")[: round(total - shares.sum())]] += 1
    return np.asarray(shares.reshape(held.shape))


def changed(held: Floats, mix: Floats, verb: str, value: float, kind: str) -> Floats:
    """Return counts after a "set", "scale", "add" or "remove" of all of them together."""
    if verb == "scale":
        return np.asarray(np.round(held * value, 9) if value != 1 else held)  # 1.1 * 10 is 11
    more = value - held.sum() if verb == "set" else -value if verb == "remove" else value
    if -more > held.sum() * (1 + 1e-12):
        raise InputError(
            f"{counted(-more, kind[:-1])} cannot be taken from the {amount(held.sum())} there. "
            "Take fewer, or use set = 0."
        )
    if more <= -held.sum() * (1 - 1e-12):
        return np.zeros_like(held)
    return np.asarray(held + np.sign(more) * shared_out(abs(more), held, mix))


def with_counts(
    zones: gpd.GeoDataFrame, kind: str, columns: list[str], counts: Floats
) -> gpd.GeoDataFrame:
    """Return the zones with these columns of "workers" or "jobs"."""
    zones = with_totals(zones.assign(**dict(zip(columns, counts.T, strict=True))))
    gains_role = (zones["role"] == _WITHOUT[kind]) & (zones[kind] > 0)
    return zones.assign(role=zones["role"].mask(gains_role, BOTH))


def changed_by_table(zones: gpd.GeoDataFrame, source: Any, reporter: Reporter) -> gpd.GeoDataFrame:
    """Apply a table with a row for each zone, or zone and group. An empty cell changes nothing."""
    table, zone, changes = _read(source, reporter)
    groups = table.texts(name) if (name := table.find(["group"])) else [""] * len(table.cells)
    for change, column in changes.items():
        verb, kind = change.split("_")
        rows = rows_for(zones, kind)
        rows = rows[positions(table, zone, list(zones["zone"].iloc[rows]), "zone", reporter)]
        refuse_repeats(table, [rows, pd.factorize(np.array(groups))[0]], "zone")
        cure = "Give a number, or leave the cell empty for no change."
        values = table.numbers(column, cure, small=verb == "scale")
        every = count_columns_of(zones, kind, None)
        counts = zones[every].to_numpy(dtype=float, copy=True)
        mix = counts.sum(axis=0)
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            try:
                if values[row] < 0 and verb != "add":
                    raise InputError(f"'{column}' is {values[row]:.12g}. Give 0 or more.")
                own = np.isin(every, count_columns_of(zones, kind, groups[row] or None))
                held = counts[rows[row], own][None]
                counts[rows[row], own] = changed(held, mix[own], verb, values[row], kind)[0]
            except InputError as error:
                raise InputError(f"{table.place(row)}: {error}") from None
        zones = with_counts(zones, kind, every, counts)
    return zones


def _read(source: Any, reporter: Reporter) -> tuple[Table, str, dict[str, str]]:
    """Return the table, its column of ids, and its columns of changes in the order they apply."""
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index(drop=source.index.name in (None, *source.columns))
        table = Table("`land_use`", frame.rename(columns=str).set_axis(range(1, len(frame) + 1)))
    elif isinstance(source, Path):
        wanted = [USUAL_ID, *([name] for name in (*_CHANGES, *KINDS, "group"))]
        table = read_spreadsheet(source, wanted, TableOptions(), reporter)
    else:
        raise InputError(
            "`land_use` takes a table. For changes typed here, use `workers` or `jobs`."
        )
    table = replace(table, takes_decimal=False)
    changes = {name: column for name in _CHANGES if (column := table.find([name]))}
    if (zone := table.find(USUAL_ID)) is None or not changes:
        raise InputError(
            f"{table.source} has the columns {listing(table.cells.columns)}. Head its ids 'zone', "
            f"and say what each other column does: {listing(_CHANGES)}."
        )
    read = {"", "group", *map(folded, [zone, *changes.values()])}
    for name in table.cells.columns:
        if folded(name) not in read and any(kind[:-1] in folded(name) for kind in KINDS):
            reporter.warn(f"{table.source}: '{name}' is not read. Use {listing(_CHANGES)}.")
    sums = [column for name, column in changes.items() if not name.startswith("scale")]
    table = without_totals(table, zone, sums, None, reporter)
    if table.cells.empty:
        reporter.warn(f"{table.source} has no rows below its header, so it has no effect.")
    return table, zone, changes
