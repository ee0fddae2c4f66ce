"""Refuse a packed file that would not fit in memory, before it is unpacked there."""

import lzma
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedIOBase
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

import pyarrow as pa
import pyarrow.parquet as pq

from nodegeo._utils.text import amount
from nodegeo.errors import InputError
from nodegeo.inputs.files import BZIP2, GZIP, PARQUET, ZIP, unpacking

_MB = 1_000_000
_STEP = 4 * _MB
_GREATEST_GZIP_RATIO = 1032
_DEEPEST = 8
_PARQUET_CELL_BYTES = 8
# calamine holds every cell up to the last, empty or not, and Python holds a pointer to each.
_SHEET_CELL_BYTES = 40
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>\s*<(?!/)""")
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell|)(\s[^>]*)?>")
_REPEATS = re.compile(rb'number-(?:rows|columns)-repeated="(\d+)"')
_DAMAGE = (
    OSError, EOFError, ValueError, RuntimeError, BadZipFile, zlib.error, lzma.LZMAError,
    struct.error, pa.ArrowException,
)  # fmt: skip


class _TooLargeError(Exception):
    """Its arguments are what is too large, and how to cut it down."""


def check_unpacked(path: Path, max_mb: float) -> None:
    """Refuse a file that unpacks to more than `max_mb`. A damaged one is left to its reader."""
    try:
        with suppress(*_DAMAGE):
            if path.is_file():
                with path.open("rb") as stream:
                    _Tally(max_mb * _MB).add_file(stream, path.stat().st_size, 0)
    except _TooLargeError as error:
        fault, cure = error.args
        raise InputError(
            f"{path.name} {fault}, and the limit is {amount(max_mb)} MB. Raise `max_unpacked_mb` "
            f"in [limits] if this computer has the memory, or {cure}."
        ) from None


class _Tally:
    """The bytes that a file comes to, with all that is packed within it."""

    def __init__(self, limit: float) -> None:
        self._limit, self._total = limit, 0

    def _add(
        self, size: int, fault: str = "unpacks to {} MB", cure: str = "cut the file down"
    ) -> None:
        self._total += size
        if self._total > self._limit:
            raise _TooLargeError(fault.format(amount(self._total / _MB)), cure)

    def add_file(self, stream: Any, size: int, depth: int) -> None:
        """Count what a stream of this size unpacks to, if it is packed."""
        start = stream.peek(4)[:4]
        if depth > _DEEPEST:
            return
        if start.startswith((GZIP, BZIP2)):
            inner = unpacking(stream)
            if _is_packed(inner):
                self._add_copy(inner, depth)
            elif start.startswith(BZIP2) or depth or size * _GREATEST_GZIP_RATIO > self._limit:
                for _ in self._counted(inner):
                    pass
        elif start == ZIP:
            with ZipFile(stream) as archive:
                self._add_zip(archive, depth)
        elif start == PARQUET:
            about = pq.read_metadata(stream)
            stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
            shape = f"{about.num_rows:,} rows of {about.num_columns:,} columns"
            cells = about.num_rows * about.num_columns * _PARQUET_CELL_BYTES
            self._add(max(stored, cells), f"holds {shape}, which unpack to {{}} MB")

    def _counted(self, stream: BufferedIOBase | IO[bytes]) -> Iterator[bytes]:
        while data := stream.read(_STEP):
            self._add(len(data), f"unpacks to more than {amount(self._limit / _MB)} MB")
            yield data

    def _add_copy(self, stream: BufferedIOBase | IO[bytes], depth: int) -> None:
        """Count a file within another, by way of the disk, since a zip is read from its end."""
        with TemporaryFile() as copy:
            copy.writelines(self._counted(stream))
            size = copy.tell()
            copy.seek(0)
            self.add_file(copy, size, depth + 1)

    def _add_zip(self, archive: ZipFile, depth: int) -> None:
        self._add(sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            with suppress(*_DAMAGE), archive.open(member) as stream:
                if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member.filename):
                    self._add_sheet(*_xlsx_extent(stream))
                elif member.filename == "content.xml":
                    for extent in _ods_extents(stream):
                        self._add_sheet(*extent)
                elif _is_packed(stream):
                    self._total -= member.file_size  # which the copy counts again
                    self._add_copy(stream, depth)

    def _add_sheet(self, rows: int, columns: int) -> None:
        self._add(
            rows * columns * _SHEET_CELL_BYTES,
            f"has a sheet that reaches row {rows:,} and column {columns:,}, which takes {{}} MB",
            "delete any stray cell far from the table (Ctrl+End finds it), or save it as CSV",
        )


def _is_packed(stream: Any) -> bool:
    return bool(stream.peek(4).startswith((GZIP, BZIP2, ZIP, PARQUET)))


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield XML in pieces that overlap enough for a cell to be whole in one of them."""
    tail = b""
    while data := stream.read(_STEP):
        yield tail + data
        tail = data[-1000:]


def _xlsx_extent(stream: IO[bytes]) -> tuple[int, int]:
    """Return the last row and column with a value. The declared size counts formatting too."""
    rows = columns = 0
    for piece in _pieces(stream):
        if cells := _FILLED_CELL.findall(piece):
            rows = max(rows, *map(int, {number for _, number in cells}))
            columns = max(columns, *map(_column_number, {letters for letters, _ in cells}))
    return rows, columns


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * int(26**place) for place, letter in enumerate(letters[::-1]))


def _ods_extents(stream: IO[bytes]) -> Iterator[tuple[int, int]]:
    """Yield the same for each sheet of an OpenDocument, where one tag may stand for many cells."""
    row = column = rows = columns = 0
    tail = b""
    while data := stream.read(_STEP):
        piece, end, tail = (tail + data).rpartition(b">")
        tail = tail[-_STEP:]
        for kind, attributes in _ODS_TAG.findall(piece + end):
            times = int(repeats[1]) if (repeats := _REPEATS.search(attributes)) else 1
            if kind == b"-cell":
                column += times
                if b"value-type" in attributes:
                    rows, columns = row, max(columns, column)
            elif kind == b"-row":
                row, column = row + times, 0
            else:
                yield rows, columns
                row = rows = columns = 0
    yield rows, columns
