"""Find a user's file, and read it as text whatever saved it."""

import bz2
import codecs
import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from os import PathLike
from pathlib import Path
from typing import Any, cast

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import suggestion
from nodegeo.errors import InputError

GZIP, BZIP2, ZIP, PARQUET = b"\x1f\x8b", b"BZh", b"PK\x03\x04", b"PAR1"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path) -> None:
    """Refuse a path that leads nowhere, and offer a near name."""
    try:
        if path.exists():
            return
        siblings = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}). Check the path.") from error
    cure = suggestion(path.name, siblings) or " Check the path."
    raise InputError(f"{path}: there is no such file.{cure}")


def expand_home(path: str | PathLike[str]) -> Path:
    """Expand a leading ~, unless it is part of a name, as in Excel's ~$zones.xlsx."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


@contextmanager
def open_bytes(path: Path) -> Iterator[BufferedIOBase]:
    """Open a file's bytes, unpacking gzip and bzip2, and explain any failure to read them."""
    require_file(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as raw:
            yield unpack_stream(raw)
    except PermissionError as error:
        raise InputError(
            f"{path} may not be read. Close it in any other program, and check its permissions."
        ) from error
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path} is damaged or cut short ({error}). Copy or download it again."
        ) from error


def unpack_stream(raw: Any) -> BufferedIOBase:
    """Unpack a stream if it is gzip or bzip2, else return it as it is. It must have `peek`."""
    start = raw.peek(3)[:3]
    if start.startswith(GZIP):
        return gzip.GzipFile(fileobj=raw, mode="rb")
    return bz2.BZ2File(raw) if start == BZIP2 else cast(BufferedIOBase, raw)


def read_text(
    path: Path, encoding: str | None, reporter: Reporter, *, max_mb: int | None = None
) -> str:
    """Return a file's text, unless it unpacks to more than `max_mb`."""
    with open_bytes(path) as stream:
        data = stream.read(None if max_mb is None else max_mb * 1_000_000)
        if stream.read(1):
            raise InputError(
                f"{path.name} holds more than {max_mb} MB, the limit for such a file. Check that "
                "it is the right one, and put any long table in a file of its own."
            )
    return decode_text(data, path.name, encoding, reporter)


def is_utf8(data: bytes) -> bool:
    """Tell whether bytes are UTF-8, and not UTF-16 that happens to pass for it."""
    try:
        return not _is_utf16(data) and (data.isascii() or bool(data.decode()))
    except UnicodeDecodeError:
        return False


def _is_utf16(data: bytes) -> bool:
    return data[:200].count(0) * 8 > len(data[:200])


def decode_text(data: bytes, source: str, encoding: str | None, reporter: Reporter) -> str:
    """Decode by the byte order mark, else as told, else as UTF-8, else by a reported guess."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and _is_utf16(data):
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a")
    except UnicodeDecodeError as error:
        guess = None if marked or encoding else guess_encoding(data)
        if guess is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}, line {line}: this is not {error.encoding} text. "
                "Retype the line, or save the file as UTF-8."
            ) from error
    reporter.warn(
        f"{source} is not UTF-8, and was read as {guess}. If letters look wrong, save it as UTF-8."
    )
    return data.decode(guess)


def guess_encoding(data: bytes) -> str | None:
    """Return the likely encoding of text that is not UTF-8."""
    as_utf8 = data.decode(errors="replace")
    bad = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - bad > bad:
        return None  # UTF-8 with a few bad bytes: any other reading would garble the rest
    # Text that is nearly all ASCII gives a detector too little to go on. Western text has its
    # accented letters scattered; other scripts have theirs in runs.
    high = [index for index, byte in enumerate(data[:200_000]) if byte > 127]
    in_runs = sum(after - before == 2 for before, after in zip(high, high[2:], strict=False))
    if in_runs * 4 <= len(high) and not any(byte in data for byte in b"\x81\x8d\x8f\x90\x9d"):
        return "cp1252"
    from charset_normalizer import from_bytes  # seldom needed, and this module loads at start-up

    best = from_bytes(data).best()
    return best.encoding if best else None
