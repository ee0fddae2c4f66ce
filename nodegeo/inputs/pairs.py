"""Lists of origin-destination pairs, such as those that are barred."""

from collections.abc import Hashable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from nodegeo.arrays import Ints
from nodegeo.errors import InputError, suggestion
from nodegeo.inputs.ids import as_text, locate
from nodegeo.inputs.spreadsheets import TableOptions, read_spreadsheet
from nodegeo.inputs.table import Table
from nodegeo.reporting import Reporter

PairSource: TypeAlias = str | PathLike[str] | pd.DataFrame | Iterable[Sequence[Hashable]]

_COLUMNS = ("origin", "destination")


def read_pairs(
    source: PairSource, origins: list[str], destinations: list[str], reporter: Reporter
) -> Ints:
    """Return a row for each pair, with its positions among the origins and the destinations."""
    if isinstance(source, str | PathLike):
        table = read_spreadsheet(Path(source), [[c] for c in _COLUMNS], TableOptions(), reporter)
    else:
        frame = source if isinstance(source, pd.DataFrame) else _listed(source)
        table = Table("`barred`", frame.set_axis(range(1, len(frame) + 1)), "pair")

    ends = []
    for name, known in zip(_COLUMNS, (origins, destinations), strict=True):
        column = table.find([name])
        if column is None:
            raise InputError(
                f"{table.source} has no column '{name}'. Head its two columns of zone ids "
                "'origin' and 'destination'."
            )
        ids = table.ids(column, unique=False)
        positions = locate(ids, known, table.source, reporter)
        if (positions < 0).any():
            row = int(positions.argmin())
            raise InputError(
                f'{table.place(row)}: there is no {name} "{ids[row]}".'
                f"{suggestion(ids[row], known)} Correct the id, or remove the pair."
            )
        ends.append(positions)
    return np.column_stack(ends)


def _listed(pairs: Iterable[Sequence[Hashable]]) -> pd.DataFrame:
    rows = []
    for pair in pairs if isinstance(pairs, Iterable) else [pairs]:
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise InputError(
                f'`barred` holds {pair!r}. Give a list of pairs, such as [["A", "B"], ["B", "A"]].'
            )
        rows.append([as_text(end) for end in pair])
    return pd.DataFrame(rows, columns=list(_COLUMNS))
