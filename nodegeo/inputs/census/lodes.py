"""Read LODES 7 and 8 files. Blocks are held as whole numbers, which lose no digit of their 15."""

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
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.census.codes import GROUPS, area_of
from nodegeo.inputs.counts import read_counts, without_totals
from nodegeo.inputs.files import opened
from nodegeo.inputs.tables.spreadsheets import TableOptions, read_spreadsheet, warn_if_cut_by_excel
from nodegeo.inputs.tables.table import Table

_KEYS = {
    "od": {"home": "h_geocode", "work": "w_geocode"},
    "rac": {"home": "h_geocode"},
    "wac": {"work": "w_geocode"},
}
_VERSIONS = {"tabblk2020": 8, "tabblk2010": 7}
_BLOCK = re.compile(r"0?([1-9][0-9]{13,14})(?:\.0+)?")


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
        return bool((area_of(self.od["home"], "state") != area_of(self.od["work"], "state")).any())


def has_rows(path: Path) -> bool:
    """Tell whether anything follows a file's header."""
    with opened(path) as stream:
        return bool(stream.read(1 << 16).partition(b"\n")[2].strip())


def read_lodes(files: LodesFiles, groups: str, counties: Ints | None, reporter: Reporter) -> Lodes:
    """Read the rows that have an end in one of the counties, or every row."""
    tables = []
    for kind, paths in files._asdict().items():
        sums = {name: [od] if kind == "od" else own for name, (od, own) in GROUPS[groups].items()}
        parts = [_read_counts(path, kind, sums, counties, reporter) for path in paths]
        rows = pd.concat(parts, ignore_index=True) if parts else None
        if rows is not None and (twice := rows.duplicated(list(_KEYS[kind]))).any():
            blocks = " to ".join(f"{b:015}" for b in rows.loc[twice, list(_KEYS[kind])].iloc[0])
            raise InputError(
                f"{listing(path.name for path in paths)}: the block {blocks} is there twice, so "
                f"its people would count twice. Give `{kind}` the files of one year and job type."
            )
        tables.append(rows)
    return Lodes(*tables)


def own_ends(lodes: Lodes) -> list[tuple[pd.Series, np.ndarray]]:
    """Return each column of blocks with its counts, for the states that the files are of."""
    columns = [
        (table[end], table.drop(columns=["home", "work"], errors="ignore").sum(axis=1).to_numpy())
        for table, end in ((lodes.wac, "work"), (lodes.rac, "home"), (lodes.od, "work"))
        if table is not None
    ]
    if lodes.od is not None:
        home, work = (area_of(lodes.od[end].to_numpy(), "state") for end in ("home", "work"))
        own = np.isin(home, np.unique(work))
        columns.append((lodes.od["home"][own], columns[-1][1][own]))
    return columns


def read_crosswalk(path: Path, reporter: Reporter) -> tuple[pd.DataFrame, int]:
    """Return each block's `lon`, `lat` and `county`, and the version of LODES that has them."""
    names = {"lon": "blklondd", "lat": "blklatdd", "county": "cty"}
    for key, version in _VERSIONS.items():
        kinds = {key: pa.int64()} | dict.fromkeys(names.values(), pa.float64())
        if (found := _as_published(path, kinds, [key], None, reporter)) is not None:
            rows = {name: found[column] for name, column in names.items()}
            return pd.DataFrame(rows, found[key]), version

    wanted = [list(_VERSIONS), *([name] for name in names.values())]
    table = read_spreadsheet(path, wanted, TableOptions(), reporter)
    key = _column(table, list(_VERSIONS), "crosswalk")
    blocks = _blocks(table, key)
    rows = {
        name: table.numbers(_column(table, [names[name]], "crosswalk"), "Give degrees.", small=True)
        for name in ("lon", "lat")
    }
    if (empty := np.isnan(rows["lon"] + rows["lat"])).any():
        raise InputError(f"{table.place(int(empty.argmax()))}: the block has no point. Give it.")
    county = table.find([names["county"]])
    rows["county"] = table.numbers(county, "Give a code.") if county else area_of(blocks, "county")
    return pd.DataFrame(rows, blocks), _VERSIONS[key.lower()]


def _read_counts(
    path: Path, kind: str, sums: Mapping[str, list[str]], counties: Ints | None, reporter: Reporter
) -> pd.DataFrame:
    keys, counts = list(_KEYS[kind].values()), [name for own in sums.values() for name in own]
    found = _as_published(path, dict.fromkeys(keys + counts, pa.int64()), keys, counties, reporter)
    if found is None or any((found[name] < 0).any() for name in counts):
        table = read_spreadsheet(path, [[name] for name in keys + counts], TableOptions(), reporter)
        own = {name: _column(table, [name], kind) for name in keys + counts}
        table = without_totals(table, own[keys[0]], [own[name] for name in counts], None, reporter)
        found = {name: _blocks(table, own[name]) for name in keys}
        found |= {name: read_counts(table, own[name], reporter) for name in counts}
    ends = {end: found[name] for end, name in _KEYS[kind].items()}
    return pd.DataFrame(ends | {group: sum(found[n] for n in own) for group, own in sums.items()})


def _as_published(
    path: Path,
    kinds: Mapping[str, pa.DataType],
    keys: list[str],
    counties: Ints | None,
    reporter: Reporter,
) -> dict[str, np.ndarray] | None:
    """Stream a file that is as the Census Bureau wrote it: a large state's need not fit in memory.

    Return None for any other, which is left to the reader of untidy tables.
    """
    options = csv.ConvertOptions(column_types=kinds, include_columns=list(kinds), null_values=[])
    parts = {name: [np.empty(0, kind.to_pandas_dtype())] for name, kind in kinds.items()}
    last_row = 1
    try:
        with opened(path) as stream:
            for batch in csv.open_csv(stream, convert_options=options):
                last_row += len(batch)
                columns = {name: batch[name].to_numpy() for name in kinds}
                blocks = np.array([columns[key] for key in keys])
                if ((blocks < 10**13) | (blocks >= 10**15)).any():
                    return None
                kept: Any = slice(None)
                if counties is not None:
                    kept = np.isin(area_of(blocks, "county"), counties).any(axis=0)
                for name, values in columns.items():
                    parts[name].append(values[kept])
    except (pa.ArrowInvalid, KeyError, UnicodeDecodeError):
        return None
    warn_if_cut_by_excel(path.name, last_row, reporter)
    return {name: np.concatenate(own) for name, own in parts.items()}


def _column(table: Table, names: list[str], kind: str) -> str:
    if (column := table.find(names)) is None:
        raise InputError(
            f"{table.source} has no column '{names[0]}', which a LODES `{kind}` file has. Its "
            f"columns are {listing(table.cells.columns, 5)}. Check which file is under which key."
        )
    return column


def _blocks(table: Table, column: str) -> Ints:
    ids = table.ids(column, unique=False)
    found = [_BLOCK.fullmatch(text) for text in ids]
    if None in found:
        row = found.index(None)
        raise InputError(
            f"{table.place(row)}: '{column}' is \"{ids[row]}\", but a block's code has 15 digits. "
            "Use the file as it was published; for flows between larger zones, use [observed]."
        )
    return np.array([int(each[1]) for each in found if each], dtype=np.int64)
