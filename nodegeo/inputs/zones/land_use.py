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
from nodegeo.inputs.groups import KINDS, list_group_columns, name_group_column, sum_groups
from nodegeo.inputs.ids import locate_ids
from nodegeo.inputs.tables.keyed import locate_column, refuse_repeats
from nodegeo.inputs.tables.reader import read_table
from nodegeo.inputs.tables.table import Table, TableOptions, fold_name, number_rows
from nodegeo.inputs.tables.totals import drop_zone_totals
from nodegeo.inputs.zones.zone_sets import BOTH, DESTINATION, ORIGIN, USUAL_ID

_CHANGES = [f"{verb}_{kind}" for verb in ("set", "scale", "add", "remove") for kind in KINDS]
_ROLE_WITHOUT = {"workers": DESTINATION, "jobs": ORIGIN}


def find_rows_with(zones: pd.DataFrame, kind: str) -> Ints:
    """Return the rows of the origins for "workers", or of the destinations for "jobs"."""
    return np.flatnonzero(zones["role"] != _ROLE_WITHOUT[kind])


def find_editable_rows(zones: pd.DataFrame, kind: str) -> Ints:
    """Return a row for each id. Of two zones that share one, take that which has this `kind`."""
    has_them = zones["role"] != _ROLE_WITHOUT[kind]
    return np.flatnonzero(has_them | ~zones["zone"].isin(zones["zone"][has_them]))


def find_named_rows(zones: pd.DataFrame, kind: str, ids: list[str], reporter: Reporter) -> Ints:
    """Return the rows of some zones, which must all be there."""
    rows = find_editable_rows(zones, kind)
    known = list(zones["zone"].iloc[rows])
    positions = locate_ids([text.strip() for text in ids], known, "The scenario", reporter)
    if (positions < 0).any():
        missing = ids[positions.argmin()]
        raise InputError(
            f'There is no zone "{missing}".{suggestion(missing, known)} The ids are such as '
            f"{listing(known[:3])}. For a new one, use `new_zones`."
        )
    return np.unique(rows[positions])


def list_edited_columns(zones: pd.DataFrame, kind: str, group: str | None) -> list[str]:
    """Return the columns that an edit changes: one group's, every group's, or the only one."""
    columns = list_group_columns(zones, kind)
    if group is None:
        return columns or [kind]
    if name_group_column(kind, group) not in columns:
        names = [name.removeprefix(name_group_column(kind)) for name in columns]
        cure = f"Use one of {listing(names)}." if names else "They have none: remove `group`."
        raise InputError(f"The {kind} have no group '{group}'.{suggestion(group, names)} {cure}")
    return [name_group_column(kind, group)]


def share_out_total(total: float, held: Floats, mix: Floats) -> Floats:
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


def change_counts(held: Floats, mix: Floats, verb: str, value: float, kind: str) -> Floats:
    """Return counts after a "set", "scale", "add" or "remove" of all of them together."""
    if verb == "scale":
        return np.asarray(np.round(held * value, 9) if value != 1 else held)  # 1.1 * 10 is 11
    increase = {"set": value - held.sum(), "remove": -value}.get(verb, value)
    if -increase > held.sum() * (1 + 1e-12):
        raise InputError(
            f"{counted(-increase, kind[:-1])} cannot be taken from the {amount(held.sum())} there. "
            "Take fewer, or use set = 0."
        )
    if increase <= -held.sum() * (1 - 1e-12):
        return np.zeros_like(held)
    return np.asarray(held + np.sign(increase) * share_out_total(abs(increase), held, mix))


def replace_counts(
    zones: gpd.GeoDataFrame, kind: str, columns: list[str], counts: Floats
) -> gpd.GeoDataFrame:
    """Return the zones with these columns of "workers" or "jobs"."""
    zones = sum_groups(zones.assign(**dict(zip(columns, counts.T, strict=True))))
    gains_role = (zones["role"] == _ROLE_WITHOUT[kind]) & (zones[kind] > 0)
    return zones.assign(role=zones["role"].mask(gains_role, BOTH))


def apply_land_use_table(
    zones: gpd.GeoDataFrame, source: Any, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Apply a table with a row for each zone, or zone and group. An empty cell changes nothing."""
    table, zone, changes = _read_changes(source, reporter)
    groups = table.texts(name) if (name := table.find(["group"])) else [""] * len(table.cells)
    for change, column in changes.items():
        verb, kind = change.split("_")
        rows = find_editable_rows(zones, kind)
        rows = rows[locate_column(table, zone, list(zones["zone"].iloc[rows]), "zone", reporter)]
        refuse_repeats(table, [rows, pd.factorize(np.array(groups))[0]], "zone")
        cure = "Give a number, or leave the cell empty for no change."
        values = table.numbers(column, cure, small=verb == "scale")
        columns = list_edited_columns(zones, kind, None)
        counts = zones[columns].to_numpy(dtype=float, copy=True)
        mix = counts.sum(axis=0)
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            try:
                if values[row] < 0 and verb != "add":
                    raise InputError(f"'{column}' is {values[row]:.12g}. Give 0 or more.")
                edited = np.isin(columns, list_edited_columns(zones, kind, groups[row] or None))
                held = counts[rows[row], edited][None]
                new_counts = change_counts(held, mix[edited], verb, values[row], kind)
                counts[rows[row], edited] = new_counts[0]
            except InputError as error:
                raise InputError(f"{table.place(row)}: {error}") from None
        zones = replace_counts(zones, kind, columns, counts)
    return zones


def _read_changes(source: Any, reporter: Reporter) -> tuple[Table, str, dict[str, str]]:
    """Return the table, its column of ids, and its columns of changes in the order they apply."""
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index(drop=source.index.name in (None, *source.columns))
        table = Table("`land_use`", number_rows(frame.rename(columns=str)))
    elif isinstance(source, Path):
        wanted = [USUAL_ID, *([name] for name in (*_CHANGES, *KINDS, "group"))]
        table = read_table(source, wanted, TableOptions(), reporter)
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
    expected = {"", "group", *map(fold_name, [zone, *changes.values()])}
    for name in table.cells.columns:
        if fold_name(name) not in expected and any(kind[:-1] in fold_name(name) for kind in KINDS):
            reporter.warn(f"{table.source}: '{name}' is not read. Use {listing(_CHANGES)}.")
    sums = [column for name, column in changes.items() if not name.startswith("scale")]
    table = drop_zone_totals(table, zone, sums, None, reporter)
    if table.cells.empty:
        reporter.warn(f"{table.source} has no rows below its header, so it has no effect.")
    return table, zone, changes
