"""Read a few columns of a long table that a program wrote, with a header and then only data."""

from collections.abc import Collection, Sequence
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from nodegeo._utils.progress import Reporter
from nodegeo.inputs.tables.archives import InputFile
from nodegeo.inputs.tables.delimited import read_utf8_chunks
from nodegeo.inputs.tables.reader import read_input_file
from nodegeo.inputs.tables.table import Table, TableOptions, fold_name


def read_records(
    file: InputFile, needed: Sequence[str], optional: Sequence[str], reporter: Reporter
) -> Table:
    """Return those of the columns that the file has, under the names that are given here.

    No row of a plain CSV file is taken for a title or a note, whatever its ids look like. Any
    other file has been through someone's hands, and is read as users' tables are.
    """
    names = {fold_name(name): name for name in (*needed, *optional)}
    with suppress(pa.ArrowException, _NotPlainError):
        return Table(file.source, _read_plain_csv(file, names, needed, reporter))
    table = read_input_file(file, [[name] for name in needed], reporter)
    found = [names.get(fold_name(name)) for name in table.cells.columns]
    kept = [found.index(name) for name in names.values() if name in found]
    cells = table.cells.iloc[:, kept].set_axis([found[at] for at in kept], axis=1)
    return Table(table.source, cells, table.row_word, usual_decimal=table.usual_decimal)


class _NotPlainError(Exception):
    pass


def _read_plain_csv(
    file: InputFile, names: dict[str, str], needed: Collection[str], reporter: Reporter
) -> pd.DataFrame:
    first_line = file.read_start(4096).decode("utf-8-sig", "replace").splitlines()[:1]
    header = [names.get(fold_name(cell.strip(' "'))) for cell in "".join(first_line).split(",")]
    if not set(needed) <= set(header):
        raise _NotPlainError
    columns = [
        name if name and header.index(name) == at else str(at) for at, name in enumerate(header)
    ]
    kept = [name for name in columns if name in header]
    convert = arrow_csv.ConvertOptions(
        column_types=dict.fromkeys(kept, pa.string()), include_columns=kept
    )
    chunks, parts = read_utf8_chunks(file, TableOptions(), reporter), []
    while chunks:
        # Arrow would keep a quote that follows a space or an equals sign.
        if any(mark in chunks[0] for mark in (b', "', b'="')):
            raise _NotPlainError
        options = arrow_csv.ReadOptions(
            column_names=columns, use_threads=False, block_size=len(chunks[0]) + 1
        )
        lines = pa.BufferReader(chunks.popleft())
        parse = arrow_csv.ParseOptions(ignore_empty_lines=False)
        part = arrow_csv.read_csv(lines, options, parse, convert)
        parts.append(pa.table([pc.utf8_trim_whitespace(column) for column in part.columns], kept))
    cells = pa.concat_tables(parts).to_pandas(types_mapper=pd.ArrowDtype)
    cells.index += 1
    first = cells[kept[0]]
    return cells[((cells != "").any(axis=1) & (first != first.iloc[0])).to_numpy(dtype=bool)]
