"""Take ways from osmium in bulk, as its OPL text. A call for each node would cost far more.

A line is ``w7 Thighway=primary,name=High%20%Street Nn1x-8.6y41.1,n2xy``: the id, the tags, and the
nodes with their places, where known. Within a tag, every space, comma and = is escaped.
"""

import ctypes
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import osmium
import pyarrow as pa
from pyarrow import csv

from nodegeo._utils.arrays import appended
from nodegeo.network.ways import StreetData, Tags, Ways, is_street

_FORMAT = "opl,add_metadata=false,locations_on_ways=true"
_BATCH_BYTES = 4_000_000
_ESCAPE = re.compile(r"%([0-9a-f]+)%")
_TO_CSV = bytes.maketrans(b",xy", b"\n,,")
_COLUMNS = {"id": pa.int64(), "lon": pa.float64(), "lat": pa.float64()}


def read_ways(file: Any, *handlers: Any) -> StreetData:
    """Return the ways that pass osmium's handlers, in order. Only streets are given their nodes.

    A node has an entry for each time that it is used, with NaN if its place is not known.
    """
    kinds = _Kinds()
    batches = [_parse([], kinds)]
    with _written(file, handlers) as path, path.open("rb") as stream:
        while lines := stream.readlines(_BATCH_BYTES):
            batches.append(_parse(lines, kinds))
    numbers, kind, sizes, nodes, lon, lat = appended(*batches)
    ids: list[tuple[int, ...]] = [(number,) for number in numbers.tolist()]
    unknown = np.full(len(ids), np.nan)
    ways = Ways(ids, nodes, sizes, unknown, unknown, kind, kinds.tags, [None] * len(kinds))
    return StreetData(ways, nodes, lon, lat)


@contextmanager
def _written(file: Any, handlers: tuple[Any, ...]) -> Iterator[Path]:
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        path = Path(scratch, "ways.opl")
        writer = osmium.SimpleWriter(osmium.io.File(str(path), _FORMAT))
        try:
            with writer, osmium.io.Reader(file, osmium.osm.WAY) as reader:
                osmium.apply(reader, *handlers, writer)
        except BaseException:
            # Freeing a writer that has failed, as on a full disk, aborts the whole process.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(writer))
            raise
        yield path


class _Unescaped(dict[bytes, tuple[str, str]]):
    """Each tag's key and value. Ways share most of their tags, so each is decoded once."""

    def __missing__(self, tag: bytes) -> tuple[str, str]:
        key, _, value = tag.decode().partition("=")
        self[tag] = pair = _unescaped(key), _unescaped(value)
        return pair


def _unescaped(text: str) -> str:
    if "%" not in text:
        return text
    plain = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)
    return plain.encode().decode()  # which refuses what is no Unicode


class _Kinds(dict[bytes, int]):
    """A number for each set of tags, which is its place in `tags`."""

    def __init__(self) -> None:
        self.tags: list[tuple[Tags, ...]] = []
        self.is_street: list[bool] = []
        self._pair_of = _Unescaped().__getitem__

    def __missing__(self, text: bytes) -> int:
        tags = dict(map(self._pair_of, text[1:].split(b",")))
        self[text] = kind = len(self.tags)
        self.tags.append((tags,))
        self.is_street.append(is_street(tags))
        return kind


def _parse(lines: list[bytes], kinds: _Kinds) -> list[np.ndarray]:
    """Return the ways' ids, kinds and sizes, then their nodes' ids, longitudes and latitudes."""
    fields = b"".join(lines).split()
    numbers = [int(number[1:]) for number in fields[::3]]
    kind = [kinds[text] for text in fields[1::3]]
    routes = [
        route if kinds.is_street[own] else b""
        for route, own in zip(fields[2::3], kind, strict=True)
    ]
    sizes = [route.count(b"n") for route in routes]
    return [*(np.array(each, dtype=np.int64) for each in (numbers, kind, sizes)), *_nodes(routes)]


def _nodes(routes: list[bytes]) -> list[np.ndarray]:
    """Make each node a row of a CSV table, for Arrow to parse."""
    rows = b"\n".join([*routes, b""]).translate(_TO_CSV, delete=b"Nn")
    table = csv.read_csv(
        pa.py_buffer(b"id,lon,lat\n" + rows),
        csv.ReadOptions(use_threads=False),
        convert_options=csv.ConvertOptions(column_types=_COLUMNS),
    )
    return [column.to_numpy() for column in table.columns]
