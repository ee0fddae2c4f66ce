"""Built streets, kept under a digest of all that they were made from.

The cache only saves time: whatever goes wrong with it, the streets are built as if it were absent.
"""

import hashlib
import json
import math
import os
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from nodegeo._utils.progress import Progress, Reporter
from nodegeo.errors import InputError
from nodegeo.network import stored
from nodegeo.network.model import Streets
from nodegeo.version import __version__

_USUAL_MB = 2000.0
_ENTRY, _PARTIAL = ".streets", ".streets-part"
_ABANDONED_SECONDS = 3600
_LIBRARIES = ("geopandas", "numpy", "osmium", "osmnx", "pandas", "pyogrio", "pyproj", "shapely")


def default_cache_mb() -> float:
    """Return ``NODEGEO_STREET_CACHE_MB`` if it is set, or else the usual size."""
    text = os.environ.get("NODEGEO_STREET_CACHE_MB")
    with suppress(ValueError):
        if 0 <= (size := float(text or _USUAL_MB)) < math.inf:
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
            digests = {role: _digest(file) for role, file in self.files().items()}
            whole = [stored.FORMAT, __version__, _code(), digests, self.settings]
        except (OSError, ImportError):
            return None
        return hashlib.sha256(json.dumps(whole).encode()).hexdigest() if digests else None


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
            streets, warnings = stored.read_streets(path, key, source)
        if streets is None:
            witness = _Witness(reporter)
            streets = build(witness)
            if recipe.key() == key:  # or else a file changed while it was being read
                self._store(path, key, streets, witness.warnings)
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
        partial = path.with_name(f"{uuid.uuid4().hex}{_PARTIAL}")
        try:
            # Arrow refuses an id beyond 64 bits. Windows refuses to replace a file that is open.
            with suppress(OSError, OverflowError, ValueError, pa.ArrowException):
                self.folder.mkdir(parents=True, exist_ok=True)
                stored.write_streets(partial, key, streets, warnings)
                if partial.stat().st_size <= self.max_bytes:
                    partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()
        self._trim()

    def _trim(self) -> None:
        """Another process may take away any of these files, or hold it open, at any moment."""
        entries = []
        with suppress(OSError):
            for file in self.folder.iterdir():
                with suppress(OSError):
                    facts = file.stat()
                    if file.suffix == _ENTRY:
                        entries.append((facts.st_mtime_ns, facts.st_size, file))
                    if (
                        file.suffix == _PARTIAL
                        and time.time() - facts.st_mtime > _ABANDONED_SECONDS
                    ):
                        file.unlink()
        total = 0
        for _, size, file in sorted(entries, reverse=True):
            total += size
            if total > self.max_bytes:
                with suppress(OSError):
                    file.unlink()


class _Witness(Reporter):
    """Passes warnings on, and keeps even those that the other reporter has had already."""

    def __init__(self, other: Reporter) -> None:
        super().__init__()
        self._other = other

    def show(self, message: str) -> None:
        self._other.warn(message)

    def stage(self, description: str) -> AbstractContextManager[Progress]:
        return self._other.stage(description)


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@cache
def _code() -> list[str]:
    """Tell one reader from another: an install from git changes under the same version."""
    package = Path(__file__).parent.parent
    files = [file for name in ("inputs", "network") for file in (package / name).rglob("*.py")]
    files += [*(package / "_utils").glob("*.py"), package / "errors.py"]
    return [*map(_digest, sorted(files)), *map(version, _LIBRARIES)]
