"""Read Parquet and GeoParquet."""

import json
from contextlib import suppress

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nodegeo.errors import InputError
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.tables.parts import Part


def has_shapes(part: Part) -> bool:
    """Tell whether a Parquet file is GeoParquet."""
    with suppress(pa.ArrowException, OSError), part.on_disk() as path, path.open("rb") as stream:
        return _is_geo(pq.read_schema(stream))
    return False


def read_parquet(part: Part) -> pd.DataFrame:
    """Return the columns, with any pandas index first among them, and durations in minutes."""
    with part.on_disk() as path, path.open("rb") as stream:
        try:
            file = pq.ParquetFile(stream)
            is_geo = _is_geo(file.schema_arrow)
            frame = gpd.read_parquet(stream) if is_geo else file.read().to_pandas()
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(
                f"{part.source} cannot be read as Parquet ({str(error).splitlines()[0]}). "
                "Copy or export it again."
            ) from error
    # A pivot with no `values` heads each column with the value's name above the id.
    frame.columns = [as_text(name).strip() for name in frame.columns.get_level_values(-1)]
    frame = _with_index(frame)
    for position, kind in enumerate(frame.dtypes):
        if kind.kind == "m":
            durations = frame.iloc[:, position].astype("timedelta64[us]")
            frame.isetitem(position, durations / pd.Timedelta(minutes=1))
    return frame


def _is_geo(schema: pa.Schema) -> bool:
    """Tell whether there are shapes. A copy without them may keep the note that names them."""
    with suppress(ValueError, KeyError):
        return json.loads((schema.metadata or {})[b"geo"])["primary_column"] in schema.names
    return False


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    index = frame.index
    frame = frame.reset_index(drop=True)
    if isinstance(index, pd.RangeIndex) and index.name is None:
        # It only counts the rows, unless it heads those of a square table whose ids are a range.
        is_square = len(index) > 0 and all(name.isdecimal() for name in frame.columns)
        is_square &= index.start != 0 or "0" in frame.columns
        if not is_square:
            return frame
    for level, name in reversed(list(enumerate(index.names))):
        if name is None or as_text(name) not in frame.columns:
            frame.insert(0, as_text(name), index.get_level_values(level), allow_duplicates=True)
    return frame
