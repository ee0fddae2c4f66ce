"""Download gzipped and zipped files. One enters the cache only when it is whole."""

import gzip
import hashlib
import time
import uuid
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import requests

from nodegeo._utils.progress import Reporter
from nodegeo.errors import DownloadError, InputError, OutputError
from nodegeo.inputs.retries import BadReplyError, Patience, require_success, with_retries
from nodegeo.inputs.tables.sizes import check_unpacked
from nodegeo.version import __version__

_CHUNK = 1 << 18
_CURE = "download the file yourself and name it under [census]"
# The Census Bureau adds years, so a file that was missing is asked for again after this long.
_MISSING_SECONDS = 24 * 3600
_QUICK_SECONDS = 10.0


class Downloads:
    """The files of one run."""

    def __init__(
        self, folder: Path, refresh: bool, patience: Patience, max_mb: float, reporter: Reporter
    ) -> None:
        self._folder, self._refresh, self._patience = folder, refresh, patience
        self._max_mb, self._reporter = max_mb, reporter
        self._found: dict[str, Path | None] = {}
        self._newly_missing: list[Path] = []
        self._is_offline = False

    def get(self, url: str) -> Path | None:
        """Return the file in the cache, or None if the server has none."""
        if url not in self._found:
            self._found[url] = self._get(url)
        return self._found[url]

    def remember_missing(self) -> None:
        """Note which files the server lacks, so that the same run needs no connection again."""
        for marker in self._newly_missing:
            with suppress(OSError):
                marker.parent.mkdir(parents=True, exist_ok=True)
                marker.touch()

    def _get(self, url: str) -> Path | None:
        # Versions of LODES, and mirrors, have files of the same name.
        parent, _, name = url.rpartition("/")
        path = self._folder / hashlib.sha256(parent.encode()).hexdigest()[:12] / name
        marker = path.with_name(f"{name}.missing")
        if path.is_file() and not self._refresh:
            check_unpacked(path, self._max_mb)
            if _is_whole(path):
                return path
        was_missing = marker.is_file() and not self._refresh
        if was_missing and (
            self._is_offline or time.time() - marker.stat().st_mtime < _MISSING_SECONDS
        ):
            return None
        patience = self._patience
        if was_missing:
            patience = replace(patience, retries=0, timeout=min(patience.timeout, _QUICK_SECONDS))
        try:
            exists = with_retries(
                lambda: self._download(url, path, patience), url, patience, _CURE, self._reporter
            )
        except DownloadError:
            if not was_missing:
                raise
            self._is_offline = True
            return None
        if not exists:
            self._newly_missing.append(marker)
        return path if exists else None

    def _download(self, url: str, path: Path, patience: Patience) -> bool:
        headers = {"User-Agent": f"nodegeo/{__version__}", "Accept-Encoding": "identity"}
        with requests.get(url, headers=headers, stream=True, timeout=patience.timeout) as reply:
            if reply.status_code in (404, 410):
                return False
            require_success(reply)
            partial = path.parent / uuid.uuid4().hex[:8] / path.name
            try:
                partial.parent.mkdir(parents=True)
                self._receive(reply, partial)
                self._check(partial)
                partial.replace(path)
                path.with_name(f"{path.name}.missing").unlink(missing_ok=True)
            except OSError as error:
                raise OutputError(
                    f"{path.name} could not be kept in {self._folder} ({error.strerror}). Check "
                    "the space, or set `cache_folder` in [download] to a folder you can write."
                ) from error
            finally:
                with suppress(OSError):
                    partial.unlink(missing_ok=True)
                    partial.parent.rmdir()
        return True

    def _receive(self, reply: requests.Response, path: Path) -> None:
        stated = reply.headers.get("Content-Length", "")
        size, done = int(stated) if stated.isdecimal() else 0, 0
        about = f" ({size / 1e6:,.1f} MB)" if size else ""
        stage = self._reporter.stage(f"Downloading {path.name}{about}")
        with stage as progress, path.open("wb") as file:
            # Undecoded, since some servers call a .gz file's own packing a content encoding.
            for chunk in reply.raw.stream(_CHUNK, decode_content=False):
                done += file.write(chunk)
                if max(size, done) > self._max_mb * 1e6:
                    raise InputError(
                        f"{reply.url} is larger than max_unpacked_mb = {self._max_mb:,g}. "
                        "Raise that in [limits]."
                    )
                if size:
                    progress(done / size)

    def _check(self, path: Path) -> None:
        with path.open("rb") as file:
            if file.read(512).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
                raise BadReplyError("sent a web page in place of the file")
        check_unpacked(path, self._max_mb)
        if not _is_whole(path):
            raise BadReplyError("sent a file that is cut short or damaged")


def _is_whole(path: Path) -> bool:
    """Check a file against its own checksums."""
    try:
        if path.suffix == ".zip":
            with ZipFile(path) as archive:
                return archive.testzip() is None
        with gzip.open(path) as stream:
            is_table = stream.read(1) not in (b"", b"<")
            while stream.read(_CHUNK):
                pass
    except (OSError, EOFError, BadZipFile, zlib.error):
        return False
    return is_table
