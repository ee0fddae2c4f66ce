"""Put large objects away compactly, and make them again on demand.

An object is pickled, and each of its arrays is compressed and kept once, however many objects have
one like it. So scenarios share what they have in common, such as their streets and their zones'
ids, and whatever a pickle leaves out, such as a router, takes no room at all.
"""

import hashlib
import io
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, TypeVar

import geopandas as gpd
import numpy as np
import pyarrow as pa
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo.errors import OutputError
from nodegeo.network.geography import Shapes

Kept = TypeVar("Kept")

_CODEC = "zstd"
# A shorter array is not worth taking apart.
_LONG = 1000


class Shelf:
    """Holds objects in memory, or in a temporary `file`."""

    def __init__(self, file: IO[bytes] | None = None) -> None:
        self._file = file
        self._pieces: dict[bytes, Callable[[], bytearray]] = {}

    def put(self, value: Kept) -> Callable[[], Kept]:
        """Put an object away. Return a function that makes a new copy of it at each call."""
        stream, buffers = io.BytesIO(), list[pickle.PickleBuffer]()
        try:
            _Pickler(stream, protocol=5, buffer_callback=buffers.append).dump(value)
        except (pickle.PicklingError, TypeError, AttributeError):
            return lambda: value  # a user's own column may hold anything
        outline = self._keep(stream.getbuffer())
        arrays = [self._keep(buffer.raw()) for buffer in buffers]
        return lambda: pickle.loads(outline(), buffers=[read() for read in arrays])

    def _keep(self, data: memoryview) -> Callable[[], bytearray]:
        digest = hashlib.sha256(data).digest()
        if digest not in self._pieces:
            packed = pa.compress(data, _CODEC, asbytes=True)
            read = partial(bytes, packed) if self._file is None else _append(self._file, packed)
            self._pieces[digest] = partial(_decompress, read, data.nbytes)
        return self._pieces[digest]


@contextmanager
def open_disk_shelf(folder: Path) -> Iterator[Shelf]:
    """Yield a shelf on the drive of `folder`: the system's temporary folder may be in memory."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with _explain_failure():
        file = TemporaryFile(dir=existing, prefix=".nodegeo-", buffering=0)  # noqa: SIM115
    with file:
        yield Shelf(file)


@contextmanager
def _explain_failure() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"The folder of results cannot take the scenarios ({error.strerror}); earlier results "
            "are kept. Check its space and permissions, or put the results elsewhere."
        ) from error


def _append(file: IO[bytes], data: bytes) -> Callable[[], bytes]:
    """Write at the end of a file, and return a function that reads it back."""
    start, size, rest = file.seek(0, io.SEEK_END), len(data), memoryview(data)
    with _explain_failure():
        while rest:
            rest = rest[file.write(rest) :]

    def read() -> bytes:
        file.seek(start)
        return file.read(size)

    return read


def _decompress(read: Callable[[], bytes], size: int) -> bytearray:
    return bytearray(pa.decompress(read(), size, _CODEC, asbytes=True))


class _Pickler(pickle.Pickler):
    """Takes tables apart into columns, and lines into coordinates, so that they can be shared."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, gpd.array.GeometryArray) and len(value) > _LONG:
            shapes = np.asarray(value)
            sizes = shapely.get_num_points(shapes)  # 0 for any shape but a line
            is_line = (sizes > 0) & ~shapely.has_z(shapes)
            points = shapely.get_coordinates(shapes[is_line])
            return _draw_shapes, (is_line, points, sizes[is_line], shapes[~is_line], value.crs)
        if type(value) is np.ndarray and value.ndim == 2 and 0 < len(value) < _LONG < len(value.T):
            # pandas holds the columns of one type as the rows of one array.
            return np.stack, ([np.ascontiguousarray(row) for row in value],)
        return NotImplemented


def _draw_shapes(
    is_line: Mask, points: Floats, sizes: Ints, others: Shapes, crs: object
) -> gpd.array.GeometryArray:
    shapes = np.empty(len(is_line), dtype=object)
    shapes[~is_line] = others
    if len(sizes):
        owner = np.repeat(np.arange(len(sizes)), sizes)
        shapes[is_line] = shapely.linestrings(points, indices=owner)
    return gpd.array.GeometryArray(shapes, crs)
