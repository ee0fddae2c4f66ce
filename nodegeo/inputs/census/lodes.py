"""Read and check LODES 7 and 8 files. Blocks are whole numbers, which keep all their 15 digits."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.census.codes import GROUPS, JOB_TYPES, State, coarsen_codes
from nodegeo.inputs.files import open_bytes
from nodegeo.inputs.tables.reader import read_table, warn_if_cut_by_excel
from nodegeo.inputs.tables.table import Table, TableOptions
from nodegeo.inputs.tables.totals import drop_zone_totals
from nodegeo.inputs.zones.counts import read_counts

_KEYS = {
    "od": {"home": "h_geocode", "work": "w_geocode"},
    "rac": {"home": "h_geocode"},
    "wac": {"work": "w_geocode"},
}
_VERSIONS = {"tabblk2020": 8, "tabblk2010": 7}
_BLOCK = re.compile(r"0?([1-9][0-9]{13,14})(?:\.0+)?")
# Blocks are numbered afresh at each census, so far more than this is missing from the wrong one.
_OTHER_CENSUS = 0.1
_PUBLISHED_NAME = re.compile(r"(?:_(S000|S[AEI]0\d))?_(JT0\d)_(20\d\d)")


class LodesFiles(NamedTuple):
    od: Sequence[Path]
    rac: Sequence[Path]
    wac: Sequence[Path]


class Lodes(NamedTuple):
    """Rows of `home` or `work` blocks, or both, with a column for each group; None if not given."""

    od: pd.DataFrame | None
    rac: pd.DataFrame | None
    wac: pd.DataFrame | None

    @property
    def has_aux(self) -> bool:
        """Whether any flow is between states."""
        if self.od is None:
            return False
        home, work = (coarsen_codes(self.od[end], "state") for end in ("home", "work"))
        return bool((home != work).any())


def has_rows(path: Path) -> bool:
    """Tell whether anything follows a file's header."""
    with open_bytes(path) as stream:
        return bool(stream.read(1 << 16).partition(b"\n")[2].strip())


def read_lodes(files: LodesFiles, groups: str, counties: Ints | None, reporter: Reporter) -> Lodes:
    """Read the rows that have an end in one of the counties, or every row."""
    tables = []
    for kind, paths in files._asdict().items():
        sums = {name: [od] if kind == "od" else rac for name, (od, rac) in GROUPS[groups].items()}
        ends = list(_KEYS[kind])
        parts = [_read_counts(path, kind, sums, counties, reporter) for path in paths]
        rows = pd.concat(parts, ignore_index=True) if parts else None
        if rows is not None and (twice := rows.duplicated(ends)).any():
            blocks = " to ".join(f"{code:015}" for code in rows.loc[twice, ends].iloc[0])
            raise InputError(
                f"{listing(path.name for path in paths)}: the block {blocks} is there twice, so "
                f"its people would count twice. Give `{kind}` the files of one year and job type."
            )
        tables.append(rows)
    return Lodes(*tables)


def list_in_state_ends(lodes: Lodes) -> list[tuple[pd.Series, np.ndarray]]:
    """Return each column of blocks with its counts, for the states that the files are of."""
    columns = [
        (table[end], table.drop(columns=["home", "work"], errors="ignore").sum(axis=1).to_numpy())
        for table, end in ((lodes.wac, "work"), (lodes.rac, "home"), (lodes.od, "work"))
        if table is not None
    ]
    if lodes.od is not None:
        home, work = (coarsen_codes(lodes.od[end].to_numpy(), "state") for end in ("home", "work"))
        in_state = np.isin(home, np.unique(work))
        columns.append((lodes.od["home"][in_state], columns[-1][1][in_state]))
    return columns


def read_crosswalk(path: Path, reporter: Reporter) -> tuple[pd.DataFrame, int]:
    """Return each block's `lon`, `lat` and `county`, and the version of LODES that has them."""
    names = {"lon": "blklondd", "lat": "blklatdd", "county": "cty"}
    for key, version in _VERSIONS.items():
        dtypes = {key: pa.int64()} | dict.fromkeys(names.values(), pa.float64())
        if (columns := _read_as_published(path, dtypes, [key], None, reporter)) is not None:
            rows = {name: columns[column] for name, column in names.items()}
            return pd.DataFrame(rows, columns[key]), version

    wanted = [list(_VERSIONS), *([name] for name in names.values())]
    table = read_table(path, wanted, TableOptions(), reporter)
    key = _require_column(table, list(_VERSIONS), "crosswalk")
    blocks = _read_blocks(table, key)
    rows = {}
    for name in ("lon", "lat"):
        column = _require_column(table, [names[name]], "crosswalk")
        rows[name] = table.numbers(column, "Give degrees.", small=True)
    if (empty := np.isnan(rows["lon"] + rows["lat"])).any():
        raise InputError(f"{table.place(int(empty.argmax()))}: the block has no point. Give it.")
    rows["county"] = coarsen_codes(blocks, "county")
    if county := table.find([names["county"]]):
        rows["county"] = table.numbers(county, "Give a code.")
    return pd.DataFrame(rows, blocks), _VERSIONS[key.lower()]


def _read_counts(
    path: Path, kind: str, sums: Mapping[str, list[str]], counties: Ints | None, reporter: Reporter
) -> pd.DataFrame:
    keys, counts = list(_KEYS[kind].values()), [name for names in sums.values() for name in names]
    dtypes = dict.fromkeys(keys + counts, pa.int64())
    values = _read_as_published(path, dtypes, keys, counties, reporter)
    if values is None or any((values[name] < 0).any() for name in counts):
        table = read_table(path, [[name] for name in keys + counts], TableOptions(), reporter)
        heading = {name: _require_column(table, [name], kind) for name in keys + counts}
        count_columns = [heading[name] for name in counts]
        table = drop_zone_totals(table, heading[keys[0]], count_columns, None, reporter)
        values = {name: _read_blocks(table, heading[name]) for name in keys}
        values |= {name: read_counts(table, heading[name], reporter) for name in counts}
    ends = {end: values[name] for end, name in _KEYS[kind].items()}
    return pd.DataFrame(ends | {group: sum(values[n] for n in sums[group]) for group in sums})


def _read_as_published(
    path: Path,
    dtypes: Mapping[str, pa.DataType],
    keys: list[str],
    counties: Ints | None,
    reporter: Reporter,
) -> dict[str, np.ndarray] | None:
    """Stream a file that is as the Census Bureau wrote it: a large state's need not fit in memory.

    Return None for any other, which is left to the reader of untidy tables.
    """
    options = csv.ConvertOptions(column_types=dtypes, include_columns=list(dtypes), null_values=[])
    parts = {name: [np.empty(0, dtype.to_pandas_dtype())] for name, dtype in dtypes.items()}
    last_row = 1
    try:
        with open_bytes(path) as stream:
            for batch in csv.open_csv(stream, convert_options=options):
                last_row += len(batch)
                columns = {name: batch[name].to_numpy() for name in dtypes}
                blocks = np.array([columns[key] for key in keys])
                if ((blocks < 10**13) | (blocks >= 10**15)).any():
                    return None
                kept: Any = slice(None)
                if counties is not None:
                    kept = np.isin(coarsen_codes(blocks, "county"), counties).any(axis=0)
                for name, values in columns.items():
                    parts[name].append(values[kept])
    except (pa.ArrowInvalid, KeyError, UnicodeDecodeError):
        return None
    warn_if_cut_by_excel(path.name, last_row, reporter)
    return {name: np.concatenate(arrays) for name, arrays in parts.items()}


def _require_column(table: Table, names: list[str], kind: str) -> str:
    if (column := table.find(names)) is None:
        raise InputError(
            f"{table.source} has no column '{names[0]}', which a LODES `{kind}` file has. Its "
            f"columns are {listing(table.cells.columns, 5)}. Check which file is under which key."
        )
    return column


def _read_blocks(table: Table, column: str) -> Ints:
    ids = table.ids(column, unique=False)
    matches = [_BLOCK.fullmatch(text) for text in ids]
    if None in matches:
        row = matches.index(None)
        raise InputError(
            f"{table.place(row)}: '{column}' is \"{ids[row]}\", but a block's code has 15 digits. "
            "Use the file as it was published; for flows between larger zones, use [observed]."
        )
    return np.array([int(match[1]) for match in matches if match], dtype=np.int64)


def infer_year(
    files: LodesFiles, year: int | None, job_type: str, reporter: Reporter
) -> int | None:
    """Return the year that the names of files on disk agree on, and report what does not agree."""
    names = [path.name for paths in files for path in paths]
    matches = {name: match for name in names if (match := _PUBLISHED_NAME.search(name.upper()))}
    types, years = ({match[part] for match in matches.values()} for part in (2, 3))
    if len(types) > 1 or len(years) > 1:
        reporter.warn(
            f"By their names, {listing(matches)} are not of one year and job type, so their "
            "workers and jobs do not go together."
        )
    if segments := [name for name, match in matches.items() if match[1] not in (None, "S000")]:
        reporter.warn(
            f"By its name, {listing(segments)} counts only one segment of the workers. For "
            "everyone, use the file with S000 in its name, and set `groups` to split them."
        )
    named_year = int(min(years)) if len(years) == 1 and len(matches) == len(names) else None
    if year not in (None, named_year):
        reporter.warn(f"`year` has no effect on files on disk ({listing(names, 3)}).")
    if job_type != "all" and types != {JOB_TYPES[job_type]}:
        reporter.warn(f"`job_type` has no effect on files on disk ({listing(names, 3)}).")
    return named_year


def check_states(lodes: Lodes, states: Sequence[State]) -> None:
    """Refuse counts by home or by work that leave out one of the area's states."""
    for key, table, end in (("rac", lodes.rac, "home"), ("wac", lodes.wac, "work")):
        if table is not None:
            held = set(np.unique(coarsen_codes(table[end].to_numpy(), "state")).tolist())
            if lacking := [state.name for state in states if state.fips not in held]:
                raise InputError(
                    f"No `{key}` file has a block of the area in {listing(lacking)}. Give `{key}` "
                    "a file for each state, or narrow the area with `state` or `county`."
                )


def check_known_blocks(
    lodes: Lodes, known: Ints, counties: Ints, source: str, reporter: Reporter
) -> None:
    """Refuse counts of another census than the `known` blocks. If few are unknown, only warn."""
    groups = np.unique(coarsen_codes(known, "block group"))
    for ends, counts in list_in_state_ends(lodes):
        blocks = ends.to_numpy()
        unknown = np.isin(coarsen_codes(blocks, "county"), counties) & ~np.isin(blocks, known)
        if not counts[unknown].any():
            continue
        covered = np.isin(coarsen_codes(blocks, "block group"), groups)
        examples = listing((f"{block:015}" for block in np.unique(blocks[unknown])), 2)
        people = counted(counts[unknown].sum(), "worker" if ends.name == "home" else "job")
        versions = "LODES 8 has the blocks of the 2020 census, and LODES 7 those of 2010."
        if counts[unknown & covered].sum() > _OTHER_CENSUS * counts[covered].sum():
            raise InputError(
                f"{source} lacks the blocks of {people} of {amount(counts.sum())} ({examples}). "
                f"{versions} Use files of one version, or set `version` under [census]."
            )
        reporter.warn(
            f"{source} lacks the blocks of {people} ({examples}), which count as outside the "
            f"area. {versions}"
        )


def warn_of_missing_files(
    lodes: Lodes, states: Sequence[State], source: str, reporter: Reporter, *, models_crossers: bool
) -> None:
    """Warn of the commuters who are not counted for want of a LODES file."""
    if lodes.od is None:
        return
    home, work = (coarsen_codes(lodes.od[end].to_numpy(), "state") for end in ("home", "work"))
    has_aux, warn = lodes.has_aux, reporter.warn
    if lacking := [state.name for state in states if state.fips not in work[home == work]]:
        warn(f"{source} has no flow within {listing(lacking)}. Add its `main` file to `od`.")
    if len(states) > 1 and not has_aux:
        warn(f"{source} has no flow between states. Add each state's `aux` file to `od`.")
    if lodes.rac is None:
        which = "are counted only if in an `aux` file" if models_crossers else "are not counted"
        warn(f"{source} has no `rac` file, so residents who work out of state {which}.")
    if lodes.wac is None and not has_aux:
        warn(
            f"{source} has no `wac` or `aux` file, so jobs held from out of state are not counted."
        )
