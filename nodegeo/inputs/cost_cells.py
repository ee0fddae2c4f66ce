"""The cells of a table of costs as numbers, and what its ids and blanks may hide."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted
from nodegeo.errors import InputError
from nodegeo.inputs.ids import as_text, loosely
from nodegeo.inputs.tables.table import Table

_NO_PATH = (
    *("inf", "infinity", "nan", "nat", "na", "n/a", "#n/a", "null", "none", "-", "<na>", "<null>"),
)
_CURE = "Give a cost, or leave the cell empty for no path. If it means that, set `unreachable`."
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_SAMPLE = 200


class CostTable(NamedTuple):
    """Costs as they were given, by the ids as they were given; NaN where there is none."""

    source: str
    name: str | None
    values: pd.DataFrame
    #: If the file itself tells it.
    unit: str | None = None


def cost_grid(
    table: Table, columns: Sequence[int], markers: Collection[str], reporter: Reporter
) -> tuple[Floats, str | None]:
    """Return the columns at these positions, and their unit if the cells tell it."""
    blanks = {*_NO_PATH, *(marker.strip().casefold() for marker in markers)}
    sample = table.cells.iloc[:_SAMPLE, list(columns[:_SAMPLE])].to_numpy().ravel()
    clocks = [text for cell in sample if _CLOCK.fullmatch(text := as_text(cell).strip())]
    if clocks:
        longest = max(clocks, key=_minutes)
        reporter.warn(
            f"{table.source}: times were read as hours:minutes:seconds, so {longest} is "
            f"{amount(_minutes(longest))} minutes."
        )
        table = replace(table, cells=table.cells.iloc[:, list(columns)].map(_minutes))
        columns = range(len(columns))
    values = table.grid(columns, _CURE, blanks=blanks)
    if table.blank != "empty" and np.isnan(values).any():
        rows, _ = np.nonzero((table.cells.iloc[:, list(columns)] == "").to_numpy())
        if len(rows):
            reporter.warn(
                f"{table.place(rows[0])}: a cost is {table.blank}, and taken as no path, in "
                f"{counted(len(rows), 'cell')} in all. Mend any that should hold a cost."
            )
    return values, "minutes" if clocks else None


def _minutes(cell: Any) -> Any:
    if not (clock := _CLOCK.fullmatch(as_text(cell).strip())):
        return cell
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups("0"))
    return (days * 24 + hours) * 60 + minutes + seconds / 60


def refuse_count_from_zero(source: str, ids: Sequence[str], zones: list[str], cure: str) -> None:
    """Refuse rows numbered from 0 for zones numbered from 1, which would shift every cost."""
    count, own = len(ids), set(map(loosely, zones))
    numbers = list(map(str, range(count + 1)))
    if numbers[-1] in own and own <= set(numbers[1:]) and set(ids) == set(numbers[:-1]):
        raise InputError(
            f"{source} numbers its zones from 0 to {count - 1}, but the zones' ids run up to "
            f"{count}, with no 0. {cure}"
        )
