"""Tables of origin-destination pairs: those that are barred, and those with a pull."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo.inputs.keyed import Layout, amounts, positions, read_keyed, refuse_repeats
from nodegeo.inputs.tables.table import Table

PairSource: TypeAlias = str | PathLike[str] | pd.DataFrame | Iterable[Sequence[Hashable]]

_ENDS = (["origin"], ["destination"])
_BARRED = Layout("barred", _ENDS, 'a list of pairs, such as [["A", "B"], ["B", "A"]]', "pair")
_PULL = Layout(
    "pull",
    [*_ENDS, ["adjustment"]],
    'a file, or rows of origin, destination and adjustment, such as [["A", "B", -5]]',
    "pair",
    optional=(),
)
_GREATEST_PULL = 1e8


def read_pairs(
    source: PairSource, origins: list[str], destinations: list[str], reporter: Reporter
) -> Ints:
    """Return a row for each pair, with its positions among the origins and the destinations."""
    rows = list(source) if isinstance(source, Mapping | pd.Series) else source
    table, columns = read_keyed(rows, _BARRED, [*origins, *destinations], reporter)
    return _pairs(table, columns, origins, destinations, reporter)


def read_pull(
    source: Any, origins: list[str], destinations: list[str], reporter: Reporter
) -> tuple[Ints, Floats]:
    """Return the pairs with an adjustment other than 0, and those adjustments."""
    table, columns = read_keyed(source, _PULL, [*origins, *destinations], reporter)
    pairs = _pairs(table, columns, origins, destinations, reporter)
    refuse_repeats(table, list(pairs.T), "pair")
    cure = "Give what to add to the cost, below 0 for a pull. To rule a pair out, use `barred`."
    adjustment = amounts(table, columns[2], -_GREATEST_PULL, _GREATEST_PULL, cure, small=False)
    return pairs[adjustment != 0], adjustment[adjustment != 0]


def _pairs(
    table: Table,
    columns: list[str],
    origins: list[str],
    destinations: list[str],
    reporter: Reporter,
) -> Ints:
    origin = positions(table, columns[0], origins, "origin", reporter)
    destination = positions(table, columns[1], destinations, "destination", reporter)
    return np.column_stack([origin, destination])
