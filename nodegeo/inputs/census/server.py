"""Download LODES and TIGER files: where the Census Bureau keeps them, and which years it has."""

import gzip
import hashlib
import time
import uuid
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import product
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import requests

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.errors import DownloadError, InputError, OutputError
from nodegeo.inputs.census.codes import FIRST_YEAR, JOB_TYPES, State
from nodegeo.inputs.census.lodes import LodesFiles, has_rows
from nodegeo.inputs.retries import (
    BadReplyError,
    RefusedError,
    RetryPolicy,
    call_with_retries,
    require_success,
)
from nodegeo.inputs.tables.archives import check_unpacked_size
from nodegeo.version import __version__

_CHUNK = 1 << 18
_DOWNLOAD_CURE = "download the file yourself and name it under [census]"
# The Census Bureau adds years, so a file that was missing is asked for again after this long.
_MISSING_SECONDS = 24 * 3600
_QUICK_SECONDS = 10.0
# An edition of TIGER with each version's census geography. Later ones recode Connecticut.
_TIGER_YEAR = {7: 2019, 8: 2021}
_TIGER_FILES = {
    "tract": "TRACT/tl_{year}_{state:02}_tract.zip",
    "block group": "BG/tl_{year}_{state:02}_bg.zip",
}
_TIGER_BLOCKS = {
    7: "TABBLOCK/tl_{year}_{state:02}_tabblock10.zip",
    8: "TABBLOCK20/tl_{year}_{state:02}_tabblock20.zip",
}


class Downloads:
    """The gzipped and zipped files of one run. One enters the cache only when it is whole."""

    def __init__(
        self, folder: Path, refresh: bool, policy: RetryPolicy, max_mb: float, reporter: Reporter
    ) -> None:
        self._folder, self._refresh, self._policy = folder, refresh, policy
        self._max_mb, self._reporter = max_mb, reporter
        self._paths: dict[str, Path | None] = {}
        self._newly_missing: list[Path] = []
        self._is_offline = False

    def get(self, url: str, *, is_optional: bool = False) -> Path | None:
        """Return the cached file, or None if the server lacks it, or refuses an optional one."""
        if url not in self._paths:
            self._paths[url] = self._fetch(url, is_optional)
        return self._paths[url]

    def remember_missing(self) -> None:
        """Note which files the server lacks, so that the same run needs no connection again."""
        for marker in self._newly_missing:
            with suppress(OSError):
                marker.parent.mkdir(parents=True, exist_ok=True)
                marker.touch()

    def _fetch(self, url: str, is_optional: bool) -> Path | None:
        # Versions of LODES, and mirrors, have files of the same name.
        parent, _, name = url.rpartition("/")
        path = self._folder / hashlib.sha256(parent.encode()).hexdigest()[:12] / name
        marker = path.with_name(f"{name}.missing")
        if path.is_file() and not self._refresh:
            check_unpacked_size(path, self._max_mb)
            if _is_intact(path):
                return path
        was_missing = marker.is_file() and not self._refresh
        if was_missing and (
            self._is_offline or time.time() - marker.stat().st_mtime < _MISSING_SECONDS
        ):
            return None
        policy = self._policy
        if was_missing:
            policy = replace(policy, retries=0, timeout=min(policy.timeout, _QUICK_SECONDS))
        download = partial(self._download, url, path, policy)
        try:
            exists = call_with_retries(download, url, policy, _DOWNLOAD_CURE, self._reporter)
        except DownloadError as error:
            if is_optional and isinstance(error, RefusedError):
                self._reporter.show(f"{str(error).partition(';')[0]}, so the run does without it.")
                exists = False
            elif was_missing:
                self._is_offline = True
                return None
            else:
                raise
        if not exists:
            self._newly_missing.append(marker)
        return path if exists else None

    def _download(self, url: str, path: Path, policy: RetryPolicy) -> bool:
        headers = {"User-Agent": f"nodegeo/{__version__}", "Accept-Encoding": "identity"}
        with requests.get(url, headers=headers, stream=True, timeout=policy.timeout) as reply:
            if reply.status_code in (404, 410):
                return False
            require_success(reply)
            unfinished = path.parent / uuid.uuid4().hex[:8] / path.name
            try:
                unfinished.parent.mkdir(parents=True)
                self._receive(reply, unfinished)
                self._check_download(unfinished)
                unfinished.replace(path)
                path.with_name(f"{path.name}.missing").unlink(missing_ok=True)
            except OSError as error:
                raise OutputError(
                    f"{path.name} could not be kept in {self._folder} ({error.strerror}). Check "
                    "the space, or set `cache_folder` in [download] to a folder you can write."
                ) from error
            finally:
                with suppress(OSError):
                    unfinished.unlink(missing_ok=True)
                    unfinished.parent.rmdir()
        return True

    def _receive(self, reply: requests.Response, path: Path) -> None:
        stated = reply.headers.get("Content-Length", "")
        size, done = int(stated) if stated.isdecimal() else 0, 0
        size_note = f" ({size / 1e6:,.1f} MB)" if size else ""
        stage = self._reporter.stage(f"Downloading {path.name}{size_note}")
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

    def _check_download(self, path: Path) -> None:
        with path.open("rb") as file:
            if file.read(512).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
                raise BadReplyError("sent a web page in place of the file", refusal=True)
        check_unpacked_size(path, self._max_mb)
        if not _is_intact(path):
            raise BadReplyError("sent a file that is cut short or damaged")


def _is_intact(path: Path) -> bool:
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


@dataclass(frozen=True)
class CensusServer:
    """One version of LODES, and the shapes that go with it."""

    downloads: Downloads
    lodes_url: str
    tiger_url: str
    version: int

    def crosswalk(self, state: State, *, is_optional: bool = False) -> Path | None:
        """Return a state's list of blocks, if the server has it."""
        return self.downloads.get(self.crosswalk_url(state), is_optional=is_optional)

    def crosswalk_url(self, state: State) -> str:
        return self._build_url(state, f"{state.code.lower()}_xwalk.csv.gz")

    def shapes(self, state: State, level: str) -> Path | None:
        """Return a state's shapes at this level or, failing that, its blocks."""
        year = _TIGER_YEAR[self.version]
        for pattern in filter(None, [_TIGER_FILES.get(level), _TIGER_BLOCKS[self.version]]):
            name = pattern.format(year=year, state=state.fips)
            url = f"{self.tiger_url.rstrip('/')}/TIGER{year}/{name}"
            if path := self.downloads.get(url, is_optional=True):
                return path
        return None

    def counts(
        self, states: Sequence[State], year: int | None, job_type: str, rule: str | None
    ) -> tuple[int, LodesFiles]:
        """Return the files of a year, or of the latest that every state has.

        "drop" and "model" need the flows. "keep" falls back on them only if no year has the counts
        by home and by work. With no rule, a year that was asked for may have either.
        """
        flows, margins = ["od_main", "od_aux"] if len(states) > 1 else ["od_main"], ["wac", "rac"]
        either = [flows, margins] if year else [flows]
        choices = {"drop": [flows], "keep": [margins, flows], None: either}
        choices["model"] = [["od_main", "od_aux"], flows]
        years = [year] if year else range(date.today().year - 1, FIRST_YEAR - 1, -1)
        missing = []
        for parts, tried in product(choices[rule], years):
            try:
                lacking = self._find_missing(states, parts, tried, job_type)
            except DownloadError as error:
                hint = "" if year else f" If {tried} is not published yet, give an earlier `year`."
                raise DownloadError(f"{error}{hint}") from error
            if not lacking:
                main, aux, rac, wac = (
                    self._get_all(states, part, tried, job_type)
                    for part in ("od_main", "od_aux", "rac", "wac")
                )
                has_flows = not self._find_missing(states, flows, tried, job_type)
                return tried, LodesFiles(main + aux if has_flows else [], rac, wac)
            missing.append(lacking)

        example = next((url for url in missing if "_od_aux_" in url), missing[0])
        asked = f'{year} (job_type = "{job_type}")' if year else f"any year of {job_type} jobs"
        cure = "Check `job_type`, and `lodes_url` in [download]."
        if year:
            cure = "Some states lack some years. Give another `year`, or none for the latest."
        raise InputError(
            f"LODES {self.version} has no data for {listing(state.name for state in states)} in "
            f"{asked}: {example} is missing or empty. {cure}"
        )

    def aux(self, state: State, year: int, job_type: str) -> Path | None:
        """Return the flows into a state from the others, if the server has them."""
        url = self._build_counts_url(state, "od_aux", year, job_type)
        return self.downloads.get(url, is_optional=True)

    def _find_missing(
        self, states: Sequence[State], parts: Sequence[str], year: int, job_type: str
    ) -> str | None:
        """Return the address of the first file that is missing. Only `aux` may have no rows."""
        for part in parts:
            for state in states:
                url = self._build_counts_url(state, part, year, job_type)
                path = self.downloads.get(url)
                if path is None or (part != "od_aux" and not has_rows(path)):
                    return url
        return None

    def _get_all(self, states: Sequence[State], part: str, year: int, job_type: str) -> list[Path]:
        if self._find_missing(states, [part], year, job_type):
            return []
        urls = (self._build_counts_url(state, part, year, job_type) for state in states)
        return list(filter(None, map(self.downloads.get, urls)))

    def _build_counts_url(self, state: State, part: str, year: int, job_type: str) -> str:
        folder, middle = ("od", part) if part.startswith("od") else (part, f"{part}_S000")
        name = f"{state.code.lower()}_{middle}_{JOB_TYPES[job_type]}_{year}.csv.gz"
        return self._build_url(state, f"{folder}/{name}")

    def _build_url(self, state: State, name: str) -> str:
        return f"{self.lodes_url.rstrip('/')}/LODES{self.version}/{state.code.lower()}/{name}"
