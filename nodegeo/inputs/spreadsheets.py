"""Read delimited text and workbooks as people save them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from nodegeo.errors import InputError, counted, listing, suggestion
from nodegeo.inputs.files import opened, read_text
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.numbers import parse_number
from nodegeo.inputs.table import Table, folded
from nodegeo.reporting import Reporter

_TEXT = {".csv", ".tsv", ".tab", ".txt"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_HEADER_WITHIN = 50
_KEPT_AS_TEXT = re.compile(r'="(.*)"')  # how people stop Excel from dropping leading zeros
_SPLIT_NUMBER = re.compile(r",\d{1,3},\d{3}[,.]")
_NOTE = re.compile(r"[#*©]|\S+:|\S+ \S+ \S+")

#: A row's number, and its cells.
_Row = tuple[int, list[object]]
#: For each column that is wanted, the names that it may have.
Wanted = Sequence[Sequence[str]]


@dataclass(frozen=True)
class TableOptions:
    """What a user may have to say about a table that does not say it itself."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None


def is_spreadsheet(path: Path) -> bool:
    """Tell whether a file is delimited text or a workbook."""
    if path.suffix.lower() == ".tab":  # which MapInfo's layers are called too
        with opened(path) as stream:
            return stream.read(6).lower() != b"!table"
    return has_table_suffix(path)


def has_table_suffix(path: Path) -> bool:
    """Tell the same by the name alone."""
    return Path(re.sub(r"\.(gz|bz2)$", "", path.name.lower())).suffix in _TEXT | _WORKBOOKS


def read_spreadsheet(
    path: Path, wanted: Wanted, options: TableOptions, reporter: Reporter
) -> Table:
    """Read the table whose header has the wanted columns, without its titles and notes."""
    with opened(path) as stream:
        is_workbook = stream.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    if is_workbook or path.suffix.lower() in _WORKBOOKS:
        sheet, rows = _sheet_rows(path, wanted, options.sheet)
        source, separator = f"{path.name}, sheet '{sheet}'", None
    else:
        text = read_text(path, options.encoding, reporter)
        source, separator = path.name, _separator(path, text, wanted)
        rows = list(_text_rows(path, text, separator))
    cells = _below_header(source, rows, wanted, reporter)
    usual_decimal = "." if separator == "," else None
    blank = "empty" if separator else "empty or an error such as #N/A"  # calamine hides which
    return Table(source, cells, "row", options.decimal, usual_decimal, blank)


def _separator(path: Path, text: str, wanted: Wanted) -> str:
    def fit(separator: str) -> tuple[int, int]:
        rows: list[_Row] = []
        with suppress(InputError):  # the rows above an open quote still tell
            for row in islice(_text_rows(path, text, separator), _HEADER_WITHIN):
                rows.append(row)
        return max((_likeness(row, wanted) for row in rows), default=(0, 0))

    best = max(",;\t|", key=fit)
    return " " if fit(best)[0] < 2 <= fit(" ")[0] else best


def _text_rows(path: Path, text: str, separator: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield number, [m[1] if (m := _KEPT_AS_TEXT.fullmatch(c)) else c for c in cells]
            if len(cells) and _swallowed_rows(cells, separator):
                raise csv.Error
            number += 1
    except csv.Error as error:
        raise InputError(
            f'{path.name}, row {number}: a cell opens a quote (") and runs on over the rows '
            "below. Close or remove the quote."
        ) from error


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    """Tell whether a cell holds what looks like a whole row, as after a quote left open."""
    enough = max(2, len(cells) - 1)
    return any(
        line.count(separator) >= enough
        for cell in cells
        if separator != " " and ("\n" in cell or "\r" in cell)
        for line in cell.splitlines()[1:]
    )


def _sheet_rows(path: Path, wanted: Wanted, chosen: str | None) -> tuple[str, list[_Row]]:
    try:
        with opened(path) as stream:
            book = CalamineWorkbook.from_filelike(io.BytesIO(stream.read()))
        if chosen is not None and chosen not in book.sheet_names:
            raise InputError(
                f"{path.name} has no sheet '{chosen}'.{suggestion(chosen, book.sheet_names)} "
                f"Set `sheet` to one of: {listing(book.sheet_names)}."
            )
        sheets: dict[str, list[_Row]] = {}
        for name in [chosen] if chosen else book.sheet_names:
            grid = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            trimmed = ([c.strip() if isinstance(c, str) else c for c in row] for row in grid)
            sheets[name] = [(n, list(row)) for n, row in enumerate(trimmed, 1) if _filled(row)]
    except CalamineError as error:
        raise InputError(
            f"{path.name} cannot be read as a workbook ({error}). Save it again as .xlsx or .csv."
        ) from error
    fits = {
        name: max((_likeness(row, wanted)[0] for row in rows[:_HEADER_WITHIN]), default=-1)
        for name, rows in sheets.items()
    }
    best = [name for name, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1 and fits[best[0]] > 0:
        raise InputError(
            f"{path.name}: the sheets {listing(best)} all have the columns. Set `sheet` to one "
            "if they hold zones, or else save the right sheet as a file of its own."
        )
    return best[0], sheets[best[0]]


def _filled(cells: Sequence[object]) -> int:
    return sum(cell != "" for cell in cells)


def _likeness(row: _Row, wanted: Wanted) -> tuple[int, int]:
    """Rate a row as a header: by the wanted columns that it names, then by its width."""
    names = {folded(as_text(cell)) for cell in row[1]}
    return sum(any(folded(name) in names for name in choice) for choice in wanted), _filled(row[1])


def _below_header(
    source: str, rows: list[_Row], wanted: Wanted, reporter: Reporter
) -> pd.DataFrame:
    if not rows:
        raise InputError(f"{source} is empty. Give it a header row, and rows below that.")
    top = max(rows[:_HEADER_WITHIN], key=lambda row: _likeness(row, wanted))
    header = [as_text(cell) for cell in top[1]]
    rows = [row for row in rows if row[0] > top[0] and row[1] != top[1]]

    notes: list[_Row] = []
    while len(rows) > 1 and _is_note(rows[-1][1], _filled(header)):
        notes.insert(0, rows.pop())
    notes += [row for row in rows if _filled(row[1]) == 1 and str(row[1][0]).startswith("#")]
    if notes:
        reporter.warn(
            f"{source}: {counted(len(notes), 'row')} passed over as notes, such as "
            f'row {notes[0][0]}, "{" ".join(as_text(cell) for cell in notes[0][1]).strip()}".'
        )
        rows = [row for row in rows if row not in notes]

    for number, cells in rows:
        if _filled(cells[len(header) :]):
            raise InputError(
                f"{source}, row {number} has {len(cells)} cells, but the header has "
                f"{len(header)}. Put quotes around any text or number that holds the separator."
            )
    # Where the last column is empty, a number split at its comma spills into no filled cell.
    longer = [row for row in rows if len(row[1]) > len(header)]
    split = [n for n, cells in longer if _SPLIT_NUMBER.search(",".join(map(as_text, cells)))]
    if split and len(longer) < len(rows):
        reporter.warn(
            f"{source}, row {listing(split)}: there are more cells than in the header. If a number "
            "such as 1,200 was split at its comma, put quotes around it."
        )
    padded = [(cells + [""] * len(header))[: len(header)] for _, cells in rows]
    return pd.DataFrame(padded, [number for number, _ in rows], header, dtype=object)


def _is_note(cells: list[object], columns: int) -> bool:
    """Tell whether a row at the foot is a lone cell, or a sentence that its commas split."""
    numbers = sum(parse_number(as_text(cell), ".") is not None for cell in cells)
    is_sentence = len(cells) < columns and numbers < 3 and _NOTE.match(str(cells[0])) is not None
    return columns > 1 and (_filled(cells) == 1 or is_sentence)
