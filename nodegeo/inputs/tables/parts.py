"""The bytes of a table, wherever they are: in a file, in gzip or bzip2, or within a zip."""

import lzma
import re
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from io import BufferedIOBase, BytesIO
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from zipfile import BadZipFile, ZipFile

from nodegeo.errors import InputError
from nodegeo.inputs.files import BZIP2, GZIP, ZIP, opened, unpacking

_PACKING = re.compile(r"\.(gz|bz2)$", re.IGNORECASE)
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "content.xml", "xl/workbook.xml"}


def unpacked_name(name: str) -> PurePosixPath:
    """Return a file's name without .gz or .bz2."""
    return PurePosixPath(_PACKING.sub("", name))


@dataclass(frozen=True)
class Part:
    """A file, or a member of a zip."""

    #: Its own name, with any folders within the zip.
    name: str
    open: Callable[[], AbstractContextManager[BufferedIOBase]]
    #: Where it is on disk, packed or not, if it is a file of its own.
    path: Path | None = None
    archive: "Part | None" = None

    @property
    def source(self) -> str:
        """What messages call it."""
        return f"{self.archive.source}, file '{self.name}'" if self.archive else self.name

    @property
    def suffix(self) -> str:
        return unpacked_name(self.name).suffix.lower()

    def start(self, size: int = 2048) -> bytes:
        """Return the first bytes, which tell the format better than the name does."""
        with self.open() as stream:
            return stream.read(size)

    def read(self) -> bytes:
        with self.open() as stream:
            return stream.read()

    def members(self) -> "list[Part] | None":
        """Return the files of a zip, without the system's litter. A workbook is not such a zip."""
        if not self.start().startswith((ZIP, b"PK\x05\x06")):
            return None
        with self._zip() as archive:
            names = archive.namelist()
        if _WORKBOOK_MEMBERS.intersection(names):
            return None
        return [
            Part(name, partial(self._member, name), archive=self)
            for name in names
            if not re.search(r"(^|[/\\])(__MACOSX[/\\]|\.[^./\\]|~\$)|[/\\]$", name)
        ]

    def beside(self, suffix: str) -> "Part | None":
        """Return the file that differs from this one only in its suffix."""
        others = (self.archive.members() or []) if self.archive else []
        if self.path:
            others = [whole(other) for other in self.path.parent.iterdir()]
        name = str(unpacked_name(self.name).with_suffix(suffix)).lower()
        return next((other for other in others if other.name.lower() == name), None)

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """Yield a path to the unpacked bytes, for a library that takes no stream."""
        if self.path and not self._is_packed(self.path):
            yield self.path
            return
        with TemporaryDirectory() as scratch:
            copy = Path(scratch, re.sub(r"[^\w .-]", "_", unpacked_name(self.name).name))
            with self.open() as stream, copy.open("wb") as target:
                shutil.copyfileobj(stream, target)
            yield copy

    def _is_packed(self, path: Path) -> bool:
        self.start(1)  # which explains a file that may not be read
        with path.open("rb") as raw:
            return raw.read(3).startswith((GZIP, BZIP2))

    @contextmanager
    def _zip(self) -> Iterator[ZipFile]:
        try:
            is_plain = self.path is not None and not self._is_packed(self.path)
            with ZipFile(self.path if self.path and is_plain else BytesIO(self.read())) as archive:
                yield archive
        except (BadZipFile, OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"{self.source} is damaged or cut short ({error}). Copy or download it again."
            ) from error

    @contextmanager
    def _member(self, name: str) -> Iterator[BufferedIOBase]:
        with self._zip() as archive:
            try:
                stream = archive.open(name)
            except RuntimeError as error:
                cause = "has a password" if "encrypted" in str(error) else "is packed in a rare way"
                raise InputError(
                    f"{self.source} {cause}. Unzip it, and name the file within."
                ) from error
            with stream:
                yield unpacking(stream)


def whole(path: Path) -> Part:
    """Return a file as a part."""
    return Part(path.name, partial(opened, path), path)
