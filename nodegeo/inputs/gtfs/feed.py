"""The files of a feed, wherever they lie in a zip or a folder, and their cells."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.files import require_file
from nodegeo.inputs.tables.archives import (
    InputFile,
    check_unpacked_size,
    strip_packing_suffix,
    wrap_path,
)
from nodegeo.inputs.tables.records import read_records
from nodegeo.inputs.tables.table import Table, encode_texts, is_ambiguous

#: For each file: the columns that it must have, and those that are read if it has them.
_COLUMNS = {
    "agency": ("agency_timezone", ""),
    "stops": ("stop_id stop_lat stop_lon", "stop_name parent_station"),
    "routes": ("route_id", "route_short_name route_long_name route_type"),
    "trips": ("trip_id route_id service_id", "shape_id"),
    "stop_times": (
        "trip_id stop_id stop_sequence",
        "arrival_time departure_time pickup_type drop_off_type",
    ),
    "calendar": (
        "service_id start_date end_date monday tuesday wednesday thursday friday saturday sunday",
        "",
    ),
    "calendar_dates": ("service_id date exception_type", ""),
    "frequencies": ("trip_id start_time end_time headway_secs", "exact_times"),
    "transfers": (
        "transfer_type",
        "from_stop_id to_stop_id min_transfer_time from_route_id to_route_id "
        "from_trip_id to_trip_id",
    ),
    "shapes": ("shape_id shape_pt_lat shape_pt_lon shape_pt_sequence", ""),
}
_ESSENTIAL = ("stops", "trips", "stop_times")
_DEEPEST_ZIP = 2
_CLOCK = re.compile(r"(\d{1,3}):([0-5]?\d)(?::(\d\d?)(?:\.\d*)?)?")

REPEATED_ROWS = "repeated rows"


class Feed:
    """One feed. Its tables are read when they are asked for."""

    def __init__(self, name: str, files: dict[str, InputFile], reporter: Reporter) -> None:
        self.name, self.reporter, self._files = name, reporter, files
        #: How many of each kind of thing could not be used, by a phrase for that kind.
        self.left_out: Counter[str] = Counter()
        missing = [f"{table}.txt" for table in _ESSENTIAL if table not in files]
        if not files.keys() & {"calendar", "calendar_dates"}:
            missing.append("calendar.txt or calendar_dates.txt")
        if missing:
            raise InputError(
                f"{name} has no {listing(missing)}, which every GTFS feed needs. Download the "
                "agency's whole feed again."
            )

    def read(self, name: str, key: str | None = None) -> Table:
        """Return a table, empty if there is none, with the first of any rows that share a `key`."""
        needed, optional = (names.split() for names in _COLUMNS[name])
        file = self._files.get(name)
        if file is None or len(file.read_start().strip(b"\xef\xbb\xbf \r\n").splitlines()) < 2:
            if name in _ESSENTIAL:
                raise InputError(f"{self.name}: {name}.txt is empty. Download the feed again.")
            return Table(self.name, pd.DataFrame(columns=[*needed, *optional], dtype=object))
        table = read_records(file, needed, optional, self.reporter)
        if missing := [column for column in needed if column not in table.cells]:
            raise InputError(
                f"{table.source} has no column {listing(map(repr, missing))}, which GTFS "
                "requires. Add it, or download the feed again."
            )
        blanks = {column: "" for column in optional if column not in table.cells}
        table = replace(table, cells=table.cells.assign(**blanks), takes_decimal=False)
        if key is None:
            return table
        is_repeat = pd.Index(table.texts(key)).duplicated()
        self.leave_out(REPEATED_ROWS, is_repeat.sum())
        return table.where(~is_repeat)

    def leave_out(self, kind: str, count: int) -> None:
        """Note that some things of a kind could not be used."""
        if count:
            self.left_out[kind] += int(count)


def open_feeds(paths: Sequence[Path], max_unpacked_mb: float, reporter: Reporter) -> list[Feed]:
    """Return every feed in some zips or folders, each under a name of its own."""
    feeds: dict[str, Feed] = {}
    for path in dict.fromkeys(paths):
        require_file(path)
        if path.stem.lower() in _COLUMNS and path.suffix.lower() == ".txt":
            path = path.parent
        folders = _find_feed_folders(path, max_unpacked_mb)
        if not folders:
            raise InputError(
                f"{path.name} is no GTFS feed: it has no stop_times.txt, trips.txt or stops.txt. "
                "Give the zip of timetables that the agency publishes, or its unzipped folder."
            )
        for folder, files in folders.items():
            name = path.name if len(folders) == 1 else f"{path.name}/{folder}".rstrip("/.")
            name = f"{name} ({len(feeds) + 1})" if name in feeds else name
            feeds[name] = Feed(name, files, reporter)
    return list(feeds.values())


def _find_feed_folders(path: Path, max_mb: float) -> dict[str, dict[str, InputFile]]:
    """Return the tables of each folder that holds a feed. Some agencies zip several together."""
    folders: dict[str, dict[str, InputFile]] = defaultdict(dict)

    def sort(files: Iterable[InputFile], within: str, depth: int) -> None:
        for file in files:
            place = PurePosixPath(within, strip_packing_suffix(file.name.replace("\\", "/")))
            is_table = place.stem.lower() in _COLUMNS and file.suffix in (".txt", ".csv")
            is_zip = (file.suffix == ".zip" or file.path == path) and depth <= _DEEPEST_ZIP
            if file.path and (is_table or is_zip):
                check_unpacked_size(file.path, max_mb)
            if is_table:
                folders[str(place.parent)][place.stem.lower()] = file
            elif is_zip:
                sort(file.list_members() or [], "" if file.path == path else str(place), depth + 1)

    if not path.is_dir():
        sort([wrap_path(path)], "", 0)
    # A folder's own feed comes before anything else there, such as the zip that it came from.
    for pattern in ("*.[tTcC]*", "**/*") if path.is_dir() else ():
        if not any("stop_times" in files for files in folders.values()):
            for file in sorted(filter(Path.is_file, path.glob(pattern))):
                named = replace(wrap_path(file), archive=InputFile(path.name, wrap_path(file).open))
                sort([named], file.parent.relative_to(path).as_posix(), 1)
    whole = {name: files for name, files in folders.items() if "stop_times" in files}
    return whole or {name: files for name, files in folders.items() if files.keys() & {*_ESSENTIAL}}


def find_rows(table: Table, column: str, ids: Sequence[str]) -> Ints:
    """Return, for each row, where its id is among some distinct ones, or -1."""
    codes, texts = encode_texts(table.cells[column])
    return np.asarray(pd.Index(ids, dtype=object).get_indexer(texts)[codes], dtype=np.int64)


def parse_cells(table: Table, column: str, parse: Callable[[str], float], cure: str) -> Floats:
    """Parse each distinct cell of a column once. An empty one is NaN."""
    codes, texts = encode_texts(table.cells[column])
    values = np.full(len(texts), np.nan)
    for code, text in enumerate(texts):
        try:
            values[code] = parse(text) if text else np.nan
        except (ValueError, OverflowError):
            place = table.place(int((codes == code).argmax()))
            raise InputError(f"{place}: '{column}' is \"{text}\". {cure}") from None
    return np.asarray(values[codes])


def read_codes(table: Table, column: str) -> Floats:
    """Return a column of whole numbers, with NaN for an empty cell."""

    def parse(text: str) -> int:
        if is_ambiguous(text):  # 1.200 may be 1200
            raise ValueError(text)
        return int(float(text))

    return parse_cells(table, column, parse, "Give a whole number, with no mark for thousands.")


def read_times(table: Table, column: str) -> Floats:
    """Return a column of times as seconds after midnight, with NaN for an empty cell."""

    def parse(text: str) -> int:
        if not (match := _CLOCK.fullmatch(text)):
            raise ValueError(text)
        return 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0)

    return parse_cells(table, column, parse, "Give a time such as 07:30:00 or 25:10:00.")
