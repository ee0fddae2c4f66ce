"""Downloads and built streets, kept in the user's cache folder. An entry is whole, or absent.

Streets are kept under a digest of all that they were made from. Their cache only saves time:
whatever goes wrong with it, the streets are built as if it were absent.
"""

import gzip
import hashlib
import json
import math
import os
import time
import uuid
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pyarrow as pa
from platformdirs import user_cache_path

from nodegeo._utils.progress import Progress, Reporter
from nodegeo.errors import InputError, OutputError
from nodegeo.network.model import Segments, Streets
from nodegeo.network.ways import NamedPlace
from nodegeo.version import __version__

_DEFAULT_MB = 2000.0
_ENTRY, _PARTIAL = ".streets", ".streets-part"
_ABANDONED_SECONDS = 3600
_LIBRARIES = ("geopandas", "numpy", "osmium", "osmnx", "pandas", "pyogrio", "pyproj", "shapely")

#: Raise this when the layout of a file of built streets changes.
STREET_FILE_FORMAT = 3

_ARRAYS = ("places", *Segments._fields)


def default_cache_folder() -> Path:
    """Return ``NODEGEO_CACHE`` if it is set, or else the system's place for caches."""
    return Path(os.environ.get("NODEGEO_CACHE") or user_cache_path("nodegeo", appauthor=False))


@dataclass(frozen=True)
class DownloadCache:
    """A folder of JSON values, named by what was asked for."""

    folder: Path
    refresh: bool = False

    def path(self, kind: str, request: object) -> Path:
        """Return the file for a request."""
        return self.folder / f"{kind}-{_digest_json(request)[:24]}.json.gz"

    def get(self, path: Path, download: Callable[[], Any], reporter: Reporter) -> Any:
        """Return what is stored, or else download and store it."""
        if not self.refresh:
            with suppress(OSError, EOFError, ValueError, zlib.error):
                return json.loads(gzip.decompress(path.read_bytes()))
        value = download()
        try:
            with writing_whole(path) as partial:
                partial.write_bytes(gzip.compress(json.dumps(value).encode(), 3, mtime=0))
        except OutputError as error:
            self.warn_not_kept(str(error), reporter)
        return value

    def warn_not_kept(self, cause: str, reporter: Reporter) -> None:
        """Say that a download could not be stored."""
        reporter.warn(
            f"The download could not be kept in {self.folder} ({cause}), and will be made again "
            "next time. Set `cache_folder` in [download] to a folder you can write."
        )


@contextmanager
def writing_whole(path: Path) -> Iterator[Path]:
    """Yield a file to write, which takes the path's place if all goes well.

    A fault of the disk is an `OutputError` that holds only its cause.
    """
    try:
        with _partial_file(path.parent, ".part") as partial:
            partial.touch()
            yield partial
            partial.replace(path)
    except OSError as error:
        if error.errno is None:  # a fault of the connection, or one that is explained already
            raise
        raise OutputError(error.strerror) from error


@contextmanager
def _partial_file(folder: Path, suffix: str) -> Iterator[Path]:
    """Yield a new path to write to and then rename. Whatever is left under it is removed."""
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f"{uuid.uuid4().hex}{suffix}"
    try:
        yield partial
    finally:
        with suppress(OSError):
            partial.unlink()


def default_cache_mb() -> float:
    """Return ``NODEGEO_STREET_CACHE_MB`` if it is set, or else the usual size."""
    text = os.environ.get("NODEGEO_STREET_CACHE_MB")
    with suppress(ValueError):
        if 0 <= (size := float(text or _DEFAULT_MB)) < math.inf:
            return size
    raise InputError(
        f'NODEGEO_STREET_CACHE_MB is "{text}". Give a number of megabytes, or 0 for no cache.'
    )


class Recipe(NamedTuple):
    """All that decides the streets, apart from the code."""

    #: Lists the files that are read, by their role. With none, the streets are not kept.
    files: Callable[[], Mapping[str, Path]]
    #: Anything that JSON can hold.
    settings: object

    def key(self) -> str | None:
        """Return a digest of the files as they are now, or None if there is none to be had."""
        try:
            digests = {role: _digest_file(file) for role, file in self.files().items()}
            code = STREET_FILE_FORMAT, __version__, _fingerprint_code()
        except (OSError, ImportError):
            return None
        return _digest_json([code, digests, self.settings]) if digests else None


@dataclass(frozen=True)
class StreetCache:
    """A folder of built streets, from which the least recently used are dropped."""

    folder: Path
    max_bytes: float

    def get(
        self, recipe: Recipe, source: str, build: Callable[[Reporter], Streets], reporter: Reporter
    ) -> Streets:
        """Return the streets that are stored and give their warnings, or else build and store."""
        if self.max_bytes == 0 or (key := recipe.key()) is None:
            return build(reporter)
        path = self.folder / f"{key[:32]}{_ENTRY}"
        streets = None
        with suppress(Exception):  # a damaged zip can raise nearly anything
            streets, warnings = read_street_file(path, key, source)
        if streets is None:
            recorder = _WarningRecorder(reporter)
            streets = build(recorder)
            if recipe.key() == key:  # or else a file changed while it was being read
                self._store(path, key, streets, recorder.warnings)
            return streets
        with suppress(OSError):
            os.utime(path)
        self._trim()
        for warning in warnings:
            reporter.warn(warning)
        return streets

    def _store(self, path: Path, key: str, streets: Streets, warnings: list[str]) -> None:
        if sum(values.nbytes for values in (streets.places, *streets.segments)) > self.max_bytes:
            return
        # Arrow refuses an id beyond 64 bits. Windows refuses to replace a file that is open.
        refusals = OSError, OverflowError, ValueError, pa.ArrowException
        with suppress(*refusals), _partial_file(self.folder, _PARTIAL) as partial:
            write_street_file(partial, key, streets, warnings)
            if partial.stat().st_size <= self.max_bytes:
                partial.replace(path)
        self._trim()

    def _trim(self) -> None:
        """Drop the least recently used. Another process may remove or hold any file meanwhile."""
        entries = []
        with suppress(OSError):
            for file in self.folder.iterdir():
                with suppress(OSError):
                    status = file.stat()
                    if file.suffix == _ENTRY:
                        entries.append((status.st_mtime_ns, status.st_size, file))
                    age = time.time() - status.st_mtime
                    if file.suffix == _PARTIAL and age > _ABANDONED_SECONDS:
                        file.unlink()
        total = 0
        for _, size, file in sorted(entries, reverse=True):
            total += size
            if total > self.max_bytes:
                with suppress(OSError):
                    file.unlink()


class _WarningRecorder(Reporter):
    """Passes warnings on, and keeps even those that the other reporter has had already."""

    def __init__(self, other: Reporter) -> None:
        super().__init__()
        self._other = other

    def show(self, message: str) -> None:
        self._other.warn(message)

    def stage(self, description: str) -> AbstractContextManager[Progress]:
        return self._other.stage(description)


def _digest_json(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def _digest_file(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def list_builder_sources() -> list[Path]:
    """Return the source files of all the code that reads and builds streets."""
    package = Path(__file__).parent.parent
    folders = package / "_utils", package / "inputs", package / "network"
    return sorted([package / "errors.py", *(file for f in folders for file in f.rglob("*.py"))])


@cache
def _fingerprint_code() -> list[str]:
    """Identify the code and its libraries: an install from git changes under the same version."""
    return [*map(_digest_file, list_builder_sources()), *map(version, _LIBRARIES)]


def write_street_file(path: Path, key: str, streets: Streets, warnings: list[str]) -> None:
    """Store unedited streets and their warnings as a zip, whose checksums show any damage."""
    about = {"key": key, "mode": streets.mode, "source": streets.source, "warnings": warnings}
    ways = pa.Table.from_pandas(streets.ways, preserve_index=False, nthreads=1)
    with ZipFile(path, "w") as archive:
        nodes = {"signals": streets.signals, "named_places": streets.named_places}
        archive.writestr("about.json", json.dumps(about | nodes | {"is_osm": streets.is_osm}))
        for name, values in zip(_ARRAYS, (streets.places, *streets.segments), strict=True):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.save(stream, values, allow_pickle=False)
        with (
            archive.open("ways.arrows", "w", force_zip64=True) as stream,
            pa.ipc.new_stream(stream, ways.schema) as writer,
        ):
            writer.write_table(ways)


def read_street_file(path: Path, key: str, source: str) -> tuple[Streets, list[str]]:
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
    old_source = about["source"]
    prefixes = tuple(old_source + after for after in ":, ")
    warnings = [
        source + warning.removeprefix(old_source) if warning.startswith(prefixes) else warning
        for warning in about["warnings"]
    ]
    segments, signals = Segments(*columns), tuple(about["signals"])
    named = tuple(map(NamedPlace._make, about["named_places"]))
    streets = Streets(
        about["mode"],
        source,
        places,
        segments,
        ways,
        signals=signals,
        named_places=named,
        is_osm=about["is_osm"],
    )
    return streets, warnings
