"""The bytes of a file, plain or in gzip, bzip2 or a zip, and a limit on what they unpack to."""

import lzma
import re
import shutil
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from io import BufferedIOBase, BytesIO
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

import pyarrow as pa
import pyarrow.parquet as pq

from nodegeo._utils.text import amount
from nodegeo.errors import InputError
from nodegeo.inputs.files import BZIP2, GZIP, PARQUET, ZIP, open_bytes, unpack_stream
from nodegeo.inputs.pbf import is_pbf, measure_blocks

_PACKING = re.compile(r"\.(gz|bz2)$", re.IGNORECASE)
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "content.xml", "xl/workbook.xml"}
_MB = 1_000_000
_READ_BYTES = 4 * _MB
_GREATEST_GZIP_RATIO = 1032
_DEEPEST_NESTING = 8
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


def strip_packing_suffix(name: str) -> PurePosixPath:
    """Return a file's name without .gz or .bz2."""
    return PurePosixPath(_PACKING.sub("", name))


@dataclass(frozen=True)
class InputFile:
    """A file, or a member of a zip."""

    #: Its own name, with any folders within the zip.
    name: str
    open: Callable[[], AbstractContextManager[BufferedIOBase]]
    #: Where it is on disk, packed or not, if it is a file of its own.
    path: Path | None = None
    archive: "InputFile | None" = None

    @property
    def source(self) -> str:
        """What messages call it."""
        return f"{self.archive.source}, file '{self.name}'" if self.archive else self.name

    @property
    def suffix(self) -> str:
        return strip_packing_suffix(self.name).suffix.lower()

    def read_start(self, size: int = 2048) -> bytes:
        """Return the first bytes, which tell the format better than the name does."""
        with self.open() as stream:
            return stream.read(size)

    def read(self) -> bytes:
        with self.open() as stream:
            return stream.read()

    def list_members(self) -> "list[InputFile] | None":
        """Return the files of a zip, without hidden ones. Return None for a workbook or no zip."""
        if not self.read_start().startswith((ZIP, b"PK\x05\x06")):
            return None
        with self._open_zip() as archive:
            names = archive.namelist()
        if _WORKBOOK_MEMBERS.intersection(names):
            return None
        return [
            InputFile(name, partial(self._open_member, name), archive=self)
            for name in names
            if not re.search(r"(^|[/\\])(__MACOSX[/\\]|\.[^./\\]|~\$)|[/\\]$", name)
        ]

    def find_sibling(self, suffix: str) -> "InputFile | None":
        """Return the file that differs from this one only in its suffix."""
        others = (self.archive.list_members() or []) if self.archive else []
        if self.path:
            others = [wrap_path(other) for other in self.path.parent.iterdir()]
        name = str(strip_packing_suffix(self.name).with_suffix(suffix)).lower()
        return next((other for other in others if other.name.lower() == name), None)

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """Yield a path to the unpacked bytes, for a library that takes no stream."""
        if self.path and not self._is_packed(self.path):
            yield self.path
            return
        with TemporaryDirectory() as scratch:
            copy = Path(scratch, re.sub(r"[^\w .-]", "_", strip_packing_suffix(self.name).name))
            with self.open() as stream, copy.open("wb") as target:
                shutil.copyfileobj(stream, target)
            yield copy

    def _is_packed(self, path: Path) -> bool:
        self.read_start(1)  # which explains a file that may not be read
        with path.open("rb") as raw:
            return raw.read(3).startswith((GZIP, BZIP2))

    @contextmanager
    def _open_zip(self) -> Iterator[ZipFile]:
        try:
            is_plain = self.path is not None and not self._is_packed(self.path)
            with ZipFile(self.path if self.path and is_plain else BytesIO(self.read())) as archive:
                yield archive
        except (BadZipFile, OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"{self.source} is damaged or cut short ({error}). Copy or download it again."
            ) from error

    @contextmanager
    def _open_member(self, name: str) -> Iterator[BufferedIOBase]:
        with self._open_zip() as archive:
            try:
                stream = archive.open(name)
            except RuntimeError as error:
                cause = "has a password" if "encrypted" in str(error) else "is packed in a rare way"
                raise InputError(
                    f"{self.source} {cause}. Unzip it, and name the file within."
                ) from error
            with stream:
                yield unpack_stream(stream)


def wrap_path(path: Path) -> InputFile:
    """Return a file on disk as an `InputFile`."""
    return InputFile(path.name, partial(open_bytes, path), path)


class _TooLargeError(Exception):
    """Its arguments are what is too large, and how to cut it down."""


def check_unpacked_size(path: Path, max_mb: float) -> None:
    """Refuse a file that unpacks to more than `max_mb`. A damaged one is left to its reader."""
    try:
        with suppress(*_DAMAGE):
            if path.is_file():
                with path.open("rb") as stream:
                    _UnpackedSize(max_mb * _MB).add_file(stream, path.stat().st_size, 0)
    except _TooLargeError as error:
        fault, cure = error.args
        raise InputError(
            f"{path.name} {fault}, and the limit is {amount(max_mb)} MB. Raise `max_unpacked_mb` "
            f"in [limits] if this computer has the memory, or {cure}."
        ) from None


class _UnpackedSize:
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
        if depth > _DEEPEST_NESTING:
            return
        if start.startswith((GZIP, BZIP2)):
            inner = unpack_stream(stream)
            if _is_packed(inner):
                self._add_copy(inner, depth)
            elif start.startswith(BZIP2) or depth or size * _GREATEST_GZIP_RATIO > self._limit:
                for _ in self._read_counting(inner):
                    pass
        elif start == ZIP:
            with ZipFile(stream) as archive:
                self._add_zip(archive, depth)
        elif is_pbf(stream.peek(32)):
            for block_size in measure_blocks(stream):
                self._add(block_size, f"unpacks to more than {amount(self._limit / _MB)} MB")
        elif start == PARQUET:
            meta = pq.read_metadata(stream)
            stored = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
            shape = f"{meta.num_rows:,} rows of {meta.num_columns:,} columns"
            cells = meta.num_rows * meta.num_columns * _PARQUET_CELL_BYTES
            self._add(max(stored, cells), f"holds {shape}, which unpack to {{}} MB")

    def _read_counting(self, stream: BufferedIOBase | IO[bytes]) -> Iterator[bytes]:
        while data := stream.read(_READ_BYTES):
            self._add(len(data), f"unpacks to more than {amount(self._limit / _MB)} MB")
            yield data

    def _add_copy(self, stream: BufferedIOBase | IO[bytes], depth: int) -> None:
        """Count a file within another, by way of the disk, since a zip is read from its end."""
        with TemporaryFile() as copy:
            copy.writelines(self._read_counting(stream))
            size = copy.tell()
            copy.seek(0)
            self.add_file(copy, size, depth + 1)

    def _add_zip(self, archive: ZipFile, depth: int) -> None:
        self._add(sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            with suppress(*_DAMAGE), archive.open(member) as stream:
                if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member.filename):
                    self._add_sheet(*_measure_xlsx_sheet(stream))
                elif member.filename == "content.xml":
                    for extent in _measure_ods_sheets(stream):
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
    start = stream.peek(32)
    return bool(start.startswith((GZIP, BZIP2, ZIP, PARQUET))) or is_pbf(start)


def _measure_xlsx_sheet(stream: IO[bytes]) -> tuple[int, int]:
    """Return the last row and column with a value. The declared size counts formatting too."""
    rows = columns = 0
    tail = b""
    while data := stream.read(_READ_BYTES):
        if cells := _FILLED_CELL.findall(tail + data):
            rows = max(rows, *map(int, {number for _, number in cells}))
            columns = max(columns, *map(_parse_column_letters, {letters for letters, _ in cells}))
        tail = data[-1000:]  # so that each cell is whole in one read or the next
    return rows, columns


def _parse_column_letters(letters: bytes) -> int:
    return sum((letter - 64) * int(26**place) for place, letter in enumerate(letters[::-1]))


def _measure_ods_sheets(stream: IO[bytes]) -> Iterator[tuple[int, int]]:
    """Yield the last row and column with a value in each sheet. One tag may be many cells."""
    row = column = rows = columns = 0
    tail = b""
    while data := stream.read(_READ_BYTES):
        piece, end, tail = (tail + data).rpartition(b">")
        tail = tail[-_READ_BYTES:]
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
