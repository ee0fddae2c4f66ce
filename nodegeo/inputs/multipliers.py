"""What multiplies the hazard in each zone."""

from typing import Any

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.keyed import Layout, amounts, positions, read_keyed, refuse_repeats
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.zones import USUAL_ID

_CURE = "Give a number, 0 or more; 1 leaves the hazard as it is."


def read_multipliers(
    source: Any, side: str, ids: list[str], zones: pd.DataFrame | None, reporter: Reporter
) -> Floats:
    """Return a multiplier for each of one side's ids, and 1 where none is given.

    Text names a column of `zones`, which has a row for each id.
    """
    setting = f"{side}_multiplier"
    if isinstance(source, str):
        return _from_column(source, setting, f"The file of {side}s", ids, zones, reporter)
    wanted = "a column of the zones, a file, or a number for each zone id"
    layout = Layout(setting, [["zone", side, *USUAL_ID], ["multiplier"]], wanted)
    table, (zone, column) = read_keyed(source, layout, ids, reporter)
    places = positions(table, zone, ids, side, reporter)
    refuse_repeats(table, [places], "zone")
    values = np.ones(len(ids))
    values[places] = amounts(table.named_by(zone), column, 0, np.inf, _CURE)
    return values


def _from_column(
    name: str,
    setting: str,
    source: str,
    ids: list[str],
    zones: pd.DataFrame | None,
    reporter: Reporter,
) -> Floats:
    if zones is None:
        raise InputError(
            f'`{setting}` is "{name}", but these costs come with no zones to take a column from. '
            "Give a dict or Series by zone id, or a CSV or Excel file."
        )
    table = Table(source, zones.set_axis(ids), "zone", takes_decimal=False)
    if zones.columns.empty:
        raise InputError(f"{source} has no column '{name}'. Add it, or set `{setting}` to a file.")
    column = table.column([name], setting)
    given, values = np.array(table.texts(column), dtype=object) != "", np.ones(len(ids))
    if not given.any():
        raise InputError(f"{source} has no value in '{column}'. Fill it in, or remove `{setting}`.")
    if not given.all():
        empty = table.where(~given).cells.index
        reporter.warn(
            f"`{setting}`: '{column}' is empty, and taken as 1, in "
            f"{counted(len(empty), 'zone')} ({listing(empty, 5)})."
        )
    values[given] = amounts(table.where(given), column, 0, np.inf, _CURE)
    return values
