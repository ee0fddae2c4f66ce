"""The layout of a table: its header and its data, among titles, labels and notes."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.ids import as_text, normalise_id
from nodegeo.inputs.tables.table import fold_name, parse_number

#: A row's number, and its cells.
Row = tuple[int, list[object]]
#: For each column that is wanted, the names that it may have.
Wanted = Sequence[Sequence[str]]

HEADER_WITHIN = 50
#: More wanted columns than this are the ids of zones, which rows of data hold too.
_MOST_NAMES = 30
_SQUARE_FIT = 2
_NO_VALUE = re.compile(r"[\W_]*(n\W?a|nan|null|none|inf\w*|unknown|missing|suppressed|value)\W*")
_NO_ID = re.compile(r"\W*|[(\[].*[)\]]|units?:?")  # as a row of units starts
_SURE_LABEL = re.compile(r".*\w!!\w.*|geography")  # as data.census.gov has them
_SPLIT_NUMBER = re.compile(r",\d{1,3},\d{3}[,.]")
_MARKED = re.compile(r"[#*©]|\S+:")
_SENTENCE = re.compile(r"\S+ \S+ \S+")
_SURE_NOTE = re.compile(
    r"©|(data )?(sources?|notes?|notas?|fuentes?|fontes?|quellen?|bron) ?:", re.IGNORECASE
)


def fold_cell(cell: object) -> str:
    """Return a cell as it is compared with a wanted name or id."""
    text = as_text(cell)
    return normalise_id(text.casefold() if text.replace(".", "").isalnum() else fold_name(text))


def count_filled(cells: Sequence[object]) -> int:
    """Count the cells that are not empty."""
    return len(cells) - cells.count("")


def measure_reach(cells: Sequence[object]) -> int:
    """Return how many cells there are up to the last that is not empty."""
    return next((end for end in range(len(cells), 0, -1) if cells[end - 1] != ""), 0)


def is_number(cell: object) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return any(parse_number(as_text(cell), mark) is not None for mark in ".,")


class WantedNames:
    """The wanted columns, indexed so that thousands cost no more than a few."""

    def __init__(self, wanted: Wanted) -> None:
        self.are_ids = len(wanted) > _MOST_NAMES
        self._columns: dict[str, list[int]] = {}
        for column, choice in enumerate(wanted):
            for name in choice:
                self._columns.setdefault(fold_cell(name), []).append(column)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def count(self, keys: Iterable[str]) -> int:
        """Count the wanted columns that these keys name."""
        return len({column for name in keys for column in self._columns.get(name, ())})


class Header(NamedTuple):
    """A header row, its columns' names, and as `fit` how many of the wanted columns it has."""

    row: Row
    names: list[str]
    fit: int
    #: A row below it that holds labels or units for the columns.
    labels: Row | None = None
    #: How many empty columns lie to the left of the table.
    margin: int = 0


class _Line:
    """A row that may be the header. `named` counts the wanted columns that it names."""

    def __init__(self, row: Row, wanted: WantedNames) -> None:
        self.row, self.cells = row, row[1]
        self.keys = [fold_cell(cell) for cell in self.cells]
        self.named = wanted.count(self.keys)
        self.filled, self.reach = count_filled(self.cells), measure_reach(self.cells)

    @cached_property
    def has_numbers(self) -> bool:
        return any(is_number(cell) for cell in self.cells[1:])

    @cached_property
    def is_distinct(self) -> bool:
        return len(set(self.cells[1:]) - {""}) == count_filled(self.cells[1:])


def find_header(rows: Sequence[Row], wanted: WantedNames, separator: str | None) -> Header:
    """Return the header among the top rows. There must be at least one row, and no empty one."""
    top = dict(rows[:HEADER_WITHIN])
    wide = [cells for cells in top.values() if count_filled(cells) > 1]
    margin = min((len(cells) - measure_reach(cells[::-1]) for cells in wide), default=0)
    inner = [(number, cells[margin:]) for number, cells in top.items()]
    lines = [_Line(row, wanted) for row in inner if count_filled(row[1])]
    header = _choose_header(lines, wanted, separator)
    row = header.row[0], top[header.row[0]]
    labels = (header.labels[0], top[header.labels[0]]) if header.labels else None
    return Header(row, [""] * margin + header.names, header.fit, labels, margin)


def _choose_header(lines: list[_Line], wanted: WantedNames, separator: str | None) -> Header:
    at = max(range(len(lines)), key=lambda index: (lines[index].named, lines[index].filled))
    if _may_be_data(lines, at, wanted):
        at = _find_header_above(lines, at, wanted)
    elif lines[at].named < _SQUARE_FIT:  # such as "Destination" above the ids of a square table
        wider = (i for i in range(at + 1, len(lines)) if lines[i].filled > lines[at].filled)
        at = next((i for i in wider if _is_square_header(lines, i)), at)
    if merged := _merge_header_rows(lines, at, wanted):
        return merged
    line = lines[at]
    names = [as_text(cell) for cell in line.cells]
    if _lacks_corner(lines, at, wanted, separator):
        names = ["", *names[: line.reach]]
    fit = max(line.named, _SQUARE_FIT if _is_square_header(lines, at) else 0)
    return Header(line.row, names, fit, _find_label_row(lines, at, wanted))


def _may_be_data(lines: list[_Line], at: int, wanted: WantedNames) -> bool:
    """Tell whether the best row may be data that won by its ids, numbers or an empty corner."""
    below = lines[at + 1 :]
    if not lines[at].has_numbers:
        return False
    if any(_is_square_header(lines, i) for i in range(at)):
        return True
    above = [row for row in lines[:at] if row.has_numbers and row.filled >= lines[at].filled]
    return wanted.are_ids or not lines[at].named or any(row.named for row in above + below)


def _find_header_above(lines: list[_Line], at: int, wanted: WantedNames) -> int:
    """Return the position of the header, where the row at `at` may be data."""
    best = lines[at]
    wide = [i for i in range(at + 1) if lines[i].filled >= max(best.reach - 1, 1)]
    squares = [i for i in range(at + 1) if _is_square_header(lines, i)]
    if squares := squares or [i for i in wide if lines[i].cells[0] == "" and lines[i].is_distinct]:
        return max(squares, key=lambda i: lines[i].named)
    worded = [i for i in wide if lines[i].filled >= best.reach and not lines[i].has_numbers]
    if worded and not (best.keys[0] and not is_number(best.keys[0]) and best.named > 2):
        return max(reversed(worded), key=lambda i: lines[i].named)
    of_ids = (i for i in wide if lines[i].filled > 1 and lines[i].named * 2 >= lines[i].filled)
    return next(of_ids, at)


def _list_keys_below(lines: list[_Line], at: int) -> list[str]:
    """Return the first cell of each row below that at `at`, leaving out repeats of that row."""
    return [row.keys[0] for row in lines[at + 1 :] if row.keys[0] and row.cells != lines[at].cells]


def _is_square_header(lines: list[_Line], at: int) -> bool:
    """Tell whether the same ids run along a row and down the first column below it."""
    line, down = lines[at], _list_keys_below(lines, at)
    is_shifted = _is_shifted(lines, at)
    if not line.is_distinct or (is_number(line.cells[0]) and not is_shifted):
        return False
    along = set(line.keys[0 if is_shifted else 1 :]) - {""}
    shared = len(along.intersection(down))
    return shared > 1 and shared * 2 > min(len(along), len(down))


def _is_shifted(lines: list[_Line], at: int) -> bool:
    """Tell whether a row is a cell short of those below, as R writes a header."""
    line, below = lines[at], lines[at + 1 :]
    if not below or line.cells[0] == "" or line.cells[0] in line.cells[1:]:
        return False
    along = set(line.keys)
    below = [row for row in below if row.keys[0] and row.keys[0] in along] or below  # no notes
    if max(row.reach for row in below) == line.reach + 1:
        return sum(len(row.cells) > line.reach for row in below) * 2 >= len(below)
    is_longer = all(len(row.cells) == len(line.cells) + 1 for row in below)
    return is_longer and line.keys[0] in _list_keys_below(lines, at)


def _lacks_corner(lines: list[_Line], at: int, wanted: WantedNames, separator: str | None) -> bool:
    """Tell whether the first column has no header. Rows may also be long by a number's comma."""
    if not _is_shifted(lines, at):
        return False
    line, down = lines[at], _list_keys_below(lines, at)
    if line.keys[0] in down:
        return True
    if len(line.cells) > line.reach or line.keys[1:2] == down[:1]:
        return False  # it is the last column that has no header, as row totals may have none
    if all(is_number(cell) for cell in line.cells):
        return True
    has_ids = line.keys[0] in wanted and any(name in wanted for name in down)
    is_numbered = down == [str(count + 1) for count in range(len(down))]
    return separator != "," and (has_ids or is_numbered)


def _merge_header_rows(lines: list[_Line], at: int, wanted: WantedNames) -> Header | None:
    """Join a header of two rows, where some names span both and the rest are in the lower."""
    for first in range(max(at - 1, 0), min(at + 1, len(lines) - 1)):
        upper, lower = lines[first : first + 2]
        if lower.has_numbers or upper.filled < 2 or not wanted.count(lower.keys[1:]):
            continue
        width = max(len(upper.cells), len(lower.cells))
        above, under = ([*row.cells, *[""] * (width - len(row.cells))] for row in (upper, lower))
        names = [as_text(b if b != "" else a) for a, b in zip(above, under, strict=True)]
        if (fit := wanted.count(map(fold_cell, names))) > lines[at].named:
            return Header(lower.row, names, fit)
    return None


def _find_label_row(lines: list[_Line], at: int, wanted: WantedNames) -> Row | None:
    """Return the row below the header, if it has different words above each column of numbers."""
    if len(lines) < at + 3:
        return None
    line, data = lines[at + 1], lines[at + 2]
    if any(is_number(cell) for cell in line.cells) or line.keys[0] in lines[at].keys[1:]:
        return None
    if any(_SURE_LABEL.fullmatch(name) for name in line.keys):
        return line.row
    if _NO_ID.fullmatch(line.keys[0]) and line.reach > 1 and data.keys[0] and data.has_numbers:
        return line.row
    if line.filled < 3 or (wanted.are_ids and line.keys[0] in wanted):
        return None
    above = [name for name, cell in zip(line.keys, data.cells, strict=False) if is_number(cell)]
    are_words = all(re.search(r"[^\W\d]{3}", key) and not _NO_VALUE.fullmatch(key) for key in above)
    return line.row if are_words and len(set(above)) > 1 else None


class Block(NamedTuple):
    """Rows of text that are as wide as the header, and surely data."""

    row_numbers: Ints
    cells: pa.Table


def strip_margin(cells: list[object], header: Header) -> list[object]:
    """Return a row without the empty margin to the left of its table."""
    return cells if count_filled(cells[: header.margin]) else cells[header.margin :]


def may_be_note(cells: Sequence[object]) -> bool:
    """Tell whether a row that is as wide as its header could yet be a note."""
    first = str(cells[0])
    return count_filled(cells) == 1 or bool(_MARKED.match(first) or _SURE_NOTE.match(first))


def collect_cells(
    source: str, header: Header | None, rows: list[Row], blocks: list[Block], reporter: Reporter
) -> pd.DataFrame:
    """Return the cells of the rows and the blocks together, indexed by row number."""
    if header is None:
        raise InputError(f"{source} is empty. Give it a header row, and rows below that.")
    rows = [row for row in rows if row[0] > header.row[0] and row[1] != header.row[1]]
    if labels := header.labels:
        reporter.warn(f"{source}, row {labels[0]}: passed over as labels for the columns.")
        rows = [row for row in rows if row[1] != labels[1]]
    last_of_blocks = int(blocks[-1].row_numbers[-1]) if blocks else 0
    if notes := _find_notes(header, rows, last_of_blocks):
        reporter.warn(
            f"{source}: {counted(len(notes), 'row')} passed over as notes, such as "
            f'row {notes[0][0]}, "{" ".join(as_text(cell) for cell in notes[0][1]).strip()}".'
        )
        note_rows = {number for number, _ in notes}
        rows = [row for row in rows if row[0] not in note_rows]
    width = len(header.names)
    _check_row_lengths(source, width, rows, bool(blocks), reporter)
    numbers = [number for number, _ in rows]
    padded = [cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in rows]
    if blocks:
        frame = _join_blocks(np.array(numbers, dtype=np.int64), padded, blocks)
        frame.columns = pd.Index(header.names)
    else:
        frame = pd.DataFrame(padded, numbers, header.names, dtype=object)
    has_margin = header.margin > 0 and (frame.iloc[:, : header.margin] == "").all(axis=None)
    return frame.iloc[:, header.margin :] if has_margin else frame


def _join_blocks(numbers: Ints, rows: list[list[object]], blocks: list[Block]) -> pd.DataFrame:
    schema = blocks[0].cells.schema
    columns = [pa.array([row[i] for row in rows], pa.string()) for i in range(len(schema))]
    singles = pa.table(columns, schema=schema)
    pieces, done = [], 0
    for block in blocks:
        if (end := int(np.searchsorted(numbers, block.row_numbers[0]))) > done:
            pieces.append(Block(numbers[done:end], singles.slice(done, end - done)))
        pieces.append(block)
        done = end
    pieces.append(Block(numbers[done:], singles.slice(done)))
    frame = pa.concat_tables(piece.cells for piece in pieces).to_pandas(types_mapper=pd.ArrowDtype)
    frame.index = pd.Index(np.concatenate([piece.row_numbers for piece in pieces]))
    return frame


def _check_row_lengths(
    source: str, width: int, rows: list[Row], has_blocks: bool, reporter: Reporter
) -> None:
    longer = [row for row in rows if len(row[1]) > width]
    for number, cells in longer:
        if count_filled(cells[width:]):
            raise InputError(
                f"{source}, row {number} has {len(cells)} cells, but the header has "
                f"{width}. Put quotes around any text or number that holds the separator."
            )
    if len(longer) == len(rows) and not has_blocks:
        return
    # Where the last column is empty, a number split at its comma spills into no filled cell.
    if split := [n for n, cells in longer if _SPLIT_NUMBER.search(",".join(map(as_text, cells)))]:
        reporter.warn(
            f"{source}, row {listing(split)}: there are more cells than in the header. If a number "
            "such as 1,200 was split at its comma, put quotes around it."
        )


def _find_notes(header: Header, rows: list[Row], last_of_blocks: int) -> list[Row]:
    """Return the notes at the foot, and then the comments above them."""
    limit = header.row[0] + HEADER_WITHIN
    top = [strip_margin(cells, header) for number, cells in rows[:HEADER_WITHIN] if number < limit]
    ids = [as_text(cells[0]) for cells in top if not may_be_note(cells)]
    header_keys = {fold_cell(name) for name in header.names[1:]} - {""}
    end = len(rows)
    while end > (0 if last_of_blocks else 1) and rows[end - 1][0] > last_of_blocks:
        number, cells = rows[end - 1][0], strip_margin(rows[end - 1][1], header)
        follows_data = number - 1 == max(rows[end - 2][0] if end > 1 else 0, last_of_blocks)
        if fold_cell(cells[0]) in header_keys and header_keys.intersection(map(fold_cell, ids)):
            break  # a square table's row for a zone that reaches none
        if not _is_note(cells, count_filled(header.names), ids if follows_data else []):
            break
        end -= 1
    marked = [row for row in rows[:end] if str(row[1][0]).startswith("#")]
    return rows[end:] + [row for row in marked if count_filled(row[1]) == 1]


def _is_note(cells: list[object], width: int, ids: list[str]) -> bool:
    """Tell whether a row at the foot is a lone cell, or a sentence that its commas split.

    `ids` are first cells from the data, if the row follows it with no gap.
    """
    first = as_text(cells[0])
    if width < 2:
        return False
    if _SURE_NOTE.match(first):
        return True
    if count_filled(cells) == 1:
        return not (re.search(r"\d", first) and _mask_digits(first) in map(_mask_digits, ids))
    if _MARKED.match(first) and measure_reach(cells) < width and " " in first:
        return len(cells) < width or not any(map(is_number, cells))
    numbers = sum(parse_number(as_text(cell), ".") is not None for cell in cells)
    if len(cells) >= width or numbers >= 3:
        return False
    if _MARKED.match(first):
        return True
    is_named_zone = is_number(cells[1]) and any(" " in text and text != first for text in ids)
    return bool(_SENTENCE.match(first)) and not is_named_zone


def _mask_digits(text: str) -> str:
    return re.sub(r"\d", "0", text)
