"""Downloads kept in the user's cache folder. An entry is there whole, or not at all."""

import gzip
import hashlib
import json
import os
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from nodegeo._utils.progress import Reporter


def default_cache_folder() -> Path:
    """Return ``NODEGEO_CACHE`` if it is set, or else the system's place for caches."""
    return Path(os.environ.get("NODEGEO_CACHE") or user_cache_path("nodegeo", appauthor=False))


@dataclass(frozen=True)
class Cache:
    """A folder of JSON values, named by what was asked for."""

    folder: Path
    refresh: bool = False

    def path(self, kind: str, request: object) -> Path:
        """Return the file for a request."""
        digest = hashlib.sha256(json.dumps(request).encode()).hexdigest()[:24]
        return self.folder / f"{kind}-{digest}.json.gz"

    def get(self, path: Path, download: Callable[[], Any], reporter: Reporter) -> Any:
        """Return what is stored, or else download and store it."""
        if not self.refresh:
            with suppress(OSError, EOFError, ValueError, zlib.error):
                return json.loads(gzip.decompress(path.read_bytes()))
        value = download()
        partial = path.with_name(f"{uuid.uuid4().hex}.part")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(gzip.compress(json.dumps(value).encode(), 3, mtime=0))
            partial.replace(path)
        except OSError as error:
            reporter.warn(
                f"The download could not be kept in {self.folder} ({error.strerror}), and will be "
                "made again next time. Set `cache_folder` in [download] to a folder you can write."
            )
        finally:
            with suppress(OSError):
                partial.unlink()
        return value
