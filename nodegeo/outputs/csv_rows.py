"""The rows of a long CSV file, as pandas would write them, but several times as fast."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nodegeo._utils.arrays import Floats
from nodegeo._utils.threads import in_threads, slices

_FEWEST_ROWS, _ROWS_AT_ONCE = 2000, 20_000
# Between these, neither Arrow nor Python writes an exponent. They spell it differently.
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-4, 1e9


def is_long_and_plain(table: pd.DataFrame) -> bool:
    """Tell whether a table is for `format_rows`: long, and of text and ordinary numbers alone."""
    # pandas quotes an empty cell that is alone in its row.
    if len(table) < _FEWEST_ROWS or len(table.columns) < 2:
        return False
    return all(
        column.dtype.name in ("float64", "int64")
        or (column.dtype.name in ("str", "object") and pd.api.types.infer_dtype(column) == "string")
        for _, column in table.items()
    )


def format_rows(table: pd.DataFrame) -> Iterator[bytes]:
    """Yield the rows in UTF-8, many at a time. No text may hold a carriage return."""
    columns = [
        column.to_numpy() if column.dtype.kind in "fi" else pa.array(column, pa.string())
        for _, column in table.items()
    ]

    def format_some(rows: slice) -> bytes:
        cells = [_format_cells(column[rows]) for column in columns]
        lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
        text = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0]
        return bytes(text.as_buffer()) + b"\n"

    return in_threads(format_some, slices(len(table), _ROWS_AT_ONCE))


def _format_cells(values: np.ndarray | pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(values, np.ndarray):
        return _format_floats(values) if values.dtype.kind == "f" else pc.cast(values, pa.string())
    if isinstance(values, pa.ChunkedArray):  # as pandas holds text that was joined from parts
        values = values.combine_chunks()
    needs_quotes = pc.match_substring_regex(values, '[,"\n]')
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(values, '"', '""'), '"', "")
    return pc.if_else(needs_quotes, quoted, values)


def _format_floats(values: Floats) -> pa.Array:
    texts, size = pc.cast(pa.array(values, from_pandas=True), pa.string()), np.abs(values)
    texts = pc.binary_join_element_wise(texts, pc.if_else(size == np.floor(size), ".0", ""), "")
    has_exponent = ((size > 0) & (size < _SMALLEST_PLAIN)) | (size >= _LARGEST_PLAIN)
    spelt = pa.array(map(repr, values[has_exponent].tolist()), pa.string())
    return pc.replace_with_mask(texts, has_exponent, spelt)
