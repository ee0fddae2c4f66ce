"""A column's cells as ids or numbers, however pandas holds them."""

import datetime as dt
import math
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.inputs.ids import as_text

#: Text that takes little more memory than it does in the file.
COMPACT_TEXT = pd.ArrowDtype(pa.string())
_TOO_LONG = "an id too long to be stored as a number, so its last digits are lost"


def coded(cells: pd.Series) -> tuple[Ints, list[str]]:
    """Return a code for each cell, and the distinct trimmed texts in the order they come."""
    if cells.dtype == object:  # which may hold what cannot be hashed
        codes, distinct = np.arange(len(cells)), cells
    else:
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    seen: dict[str, int] = {}
    merged = [seen.setdefault(as_text(value).strip(), len(seen)) for value in distinct.tolist()]
    return np.array(merged, dtype=np.int64)[codes], list(seen)


def spoilt_id(cells: pd.Series) -> tuple[int, str] | None:
    """Find an id that the type of its cell has changed. Return its position and the fault."""
    if cells.dtype.kind == "f":
        exact_below = 2.0 ** {2: 11, 4: 24}.get(cells.dtype.itemsize, 53)
        lost = np.abs(cells.to_numpy(dtype=float, na_value=np.nan)) >= exact_below
        return (int(lost.argmax()), _TOO_LONG) if lost.any() else None
    if cells.dtype != object:
        return None
    long = {}
    for position, cell in enumerate(cells.tolist()):
        if isinstance(cell, dt.date):
            return position, "an id that a spreadsheet has turned into a date"
        if isinstance(cell, float) and abs(cell) >= 1e15:
            long[position] = abs(cell)
    # Excel keeps 15 digits, and puts zeros for the rest.
    if long and (max(long.values()) >= 2**53 or not any(cell % 10 for cell in long.values())):
        return next(iter(long)), _TOO_LONG
    return None


def stored_and_typed(cells: pd.Series) -> tuple[Floats | None, pa.ChunkedArray | None]:
    """Return the cells stored as finite numbers (else NaN), and those that are text (else "").

    Either is None if the column has none.
    """
    if cells.dtype == COMPACT_TEXT or isinstance(cells.dtype, pd.StringDtype):
        texts = pa.array(cells)
        texts = texts if texts.type == pa.string() else texts.cast(pa.string())
        texts = texts.fill_null("") if texts.null_count else texts
        return None, texts if isinstance(texts, pa.ChunkedArray) else pa.chunked_array([texts])
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(dtype=float, na_value=np.nan)
        if not (endless := np.isinf(values)).any():
            return values, None
        words = pa.array(["", "inf", "-inf"]).take(endless * (1 + (values < 0)))
        return np.where(endless, np.nan, values), pa.chunked_array([words])
    values, typed = np.full(len(cells), np.nan), [""] * len(cells)
    for position, cell in enumerate(cells.tolist()):
        if isinstance(cell, str):
            typed[position] = cell
        elif isinstance(cell, Real | Decimal) and not (isinstance(cell, bool) or math.isinf(cell)):
            values[position] = float(cell)
        else:
            typed[position] = as_text(float(cell) if isinstance(cell, Decimal) else cell)
    return values, pa.chunked_array([typed], pa.string()) if any(typed) else None
