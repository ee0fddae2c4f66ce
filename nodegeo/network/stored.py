"""Newly built streets and their warnings as one file: a zip, whose checksums show any damage."""

import json
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pyarrow as pa

from nodegeo.network.model import Segments, Streets

#: Raise this when the file's layout changes.
FORMAT = 1

_ARRAYS = ("places", *Segments._fields)


def write_streets(path: Path, key: str, streets: Streets, warnings: list[str]) -> None:
    """Store streets that no edit has touched."""
    about = {"key": key, "mode": streets.mode, "source": streets.source, "warnings": warnings}
    ways = pa.Table.from_pandas(streets.ways, preserve_index=False, nthreads=1)
    with ZipFile(path, "w") as archive:
        archive.writestr("about.json", json.dumps(about))
        for name, values in zip(_ARRAYS, (streets.places, *streets.segments), strict=True):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.save(stream, values, allow_pickle=False)
        with (
            archive.open("ways.arrows", "w", force_zip64=True) as stream,
            pa.ipc.new_stream(stream, ways.schema) as writer,
        ):
            writer.write_table(ways)


def read_streets(path: Path, key: str, source: str) -> tuple[Streets, list[str]]:
    """Return what was stored under a key, with `source` wherever the old name stood."""
    with ZipFile(path) as archive:
        about = json.loads(archive.read("about.json"))
        if about["key"] != key:
            raise ValueError(f"{path} holds other streets")
        # Each member is read whole, and so checked, before anything parses it.
        places, *columns = (np.load(BytesIO(archive.read(f"{name}.npy"))) for name in _ARRAYS)
        table = pa.ipc.open_stream(archive.read("ways.arrows")).read_all()
    ways = table.drop_columns("ids").to_pandas(use_threads=False).copy()
    ways.insert(0, "ids", pd.Series(list(map(tuple, table["ids"].to_pylist())), dtype=object))
    # A warning that names its source begins with it. Elsewhere "map" or "streets" is just a word.
    old = about["source"]
    starts = tuple(old + after for after in ":, ")
    warnings = [
        source + warning.removeprefix(old) if warning.startswith(starts) else warning
        for warning in about["warnings"]
    ]
    return Streets(about["mode"], source, places, Segments(*columns), ways), warnings
