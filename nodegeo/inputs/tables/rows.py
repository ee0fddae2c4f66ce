"""From the rows below a header to cells, without the notes among them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.tables.headers import HEADER_WITHIN, Header, Row, filled, is_number, key, reach
from nodegeo.inputs.tables.numbers import parse_number

_SPLIT_NUMBER = re.compile(r",\d{1,3},\d{3}[,.]")
_MARKED = re.compile(r"[#*©]|\S+:")
_SENTENCE = re.compile(r"\S+ \S+ \S+")
_SURE_NOTE = re.compile(
    r"©|(data )?(sources?|notes?|notas?|fuentes?|fontes?|quellen?|bron) ?:", re.IGNORECASE
)


class Block(NamedTuple):
    """Rows of text that are as wide as the header, and surely data."""

    numbers: Ints
    cells: pa.Table


def within(cells: list[object], header: Header) -> list[object]:
    """Return a row without the empty margin to the left of its table."""
    return cells if filled(cells[: header.margin]) else cells[header.margin :]


def may_be_note(cells: Sequence[object]) -> bool:
    """Tell whether a row that is as wide as its header could yet be a note."""
    first = str(cells[0])
    return filled(cells) == 1 or bool(_MARKED.match(first) or _SURE_NOTE.match(first))


def below_header(
    source: str, header: Header, rows: list[Row], blocks: list[Block], reporter: Reporter
) -> pd.DataFrame:
    """Return the cells of the rows and the blocks together, indexed by row number."""
    rows = [row for row in rows if row[0] > header.row[0] and row[1] != header.row[1]]
    if labels := header.labels:
        reporter.warn(f"{source}, row {labels[0]}: passed over as labels for the columns.")
        rows = [row for row in rows if row[1] != labels[1]]
    last_of_blocks = int(blocks[-1].numbers[-1]) if blocks else 0
    if notes := _notes(header, rows, last_of_blocks):
        reporter.warn(
            f"{source}: {counted(len(notes), 'row')} passed over as notes, such as "
            f'row {notes[0][0]}, "{" ".join(as_text(cell) for cell in notes[0][1]).strip()}".'
        )
        passed = {number for number, _ in notes}
        rows = [row for row in rows if row[0] not in passed]
    width = len(header.names)
    _check_lengths(source, width, rows, bool(blocks), reporter)
    numbers = [number for number, _ in rows]
    padded = [cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in rows]
    if blocks:
        frame = _with_blocks(np.array(numbers, dtype=np.int64), padded, blocks)
        frame.columns = pd.Index(header.names)
    else:
        frame = pd.DataFrame(padded, numbers, header.names, dtype=object)
    has_margin = header.margin and (frame.iloc[:, : header.margin] == "").all(axis=None)
    return frame.iloc[:, header.margin :] if has_margin else frame


def _with_blocks(numbers: Ints, rows: list[list[object]], blocks: list[Block]) -> pd.DataFrame:
    schema = blocks[0].cells.schema
    columns = [pa.array([row[i] for row in rows], pa.string()) for i in range(len(schema))]
    singles = pa.table(columns, schema=schema)
    pieces, done = [], 0
    for block in blocks:
        if (end := int(np.searchsorted(numbers, block.numbers[0]))) > done:
            pieces.append(Block(numbers[done:end], singles.slice(done, end - done)))
        pieces.append(block)
        done = end
    pieces.append(Block(numbers[done:], singles.slice(done)))
    frame = pa.concat_tables(piece.cells for piece in pieces).to_pandas(types_mapper=pd.ArrowDtype)
    frame.index = pd.Index(np.concatenate([piece.numbers for piece in pieces]))
    return frame


def _check_lengths(
    source: str, width: int, rows: list[Row], has_blocks: bool, reporter: Reporter
) -> None:
    longer = [row for row in rows if len(row[1]) > width]
    for number, cells in longer:
        if filled(cells[width:]):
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


def _notes(header: Header, rows: list[Row], last_of_blocks: int) -> list[Row]:
    """Return the notes at the foot, and then the comments above them."""
    top = [
        within(cells, header)
        for n, cells in rows[:HEADER_WITHIN]
        if n < header.row[0] + HEADER_WITHIN
    ]
    ids = [as_text(cells[0]) for cells in top if not may_be_note(cells)]
    along = {key(name) for name in header.names[1:]} - {""}
    end = len(rows)
    while end > (0 if last_of_blocks else 1) and rows[end - 1][0] > last_of_blocks:
        number, cells = rows[end - 1][0], within(rows[end - 1][1], header)
        above = max(rows[end - 2][0] if end > 1 else 0, last_of_blocks)
        if key(cells[0]) in along and along.intersection(map(key, ids)):
            break  # a square table's row for a zone that reaches none
        if not _is_note(cells, filled(header.names), ids if above == number - 1 else []):
            break
        end -= 1
    comments = [row for row in rows[:end] if str(row[1][0])[:1] == "#" and filled(row[1]) == 1]
    return rows[end:] + comments


def _is_note(cells: list[object], columns: int, ids: list[str]) -> bool:
    """Tell whether a row at the foot is a lone cell, or a sentence that its commas split.

    `ids` are first cells from the data, if the row follows it with no gap.
    """
    first = as_text(cells[0])
    if columns < 2:
        return False
    if _SURE_NOTE.match(first):
        return True
    if filled(cells) == 1:
        return not (re.search(r"\d", first) and _shape(first) in map(_shape, ids))
    if _MARKED.match(first) and reach(cells) < columns and " " in first:
        return len(cells) < columns or not any(map(is_number, cells))
    numbers = sum(parse_number(as_text(cell), ".") is not None for cell in cells)
    if len(cells) >= columns or numbers >= 3:
        return False
    if _MARKED.match(first):
        return True
    is_named_zone = is_number(cells[1]) and any(" " in text and text != first for text in ids)
    return bool(_SENTENCE.match(first)) and not is_named_zone


def _shape(text: str) -> str:
    return re.sub(r"\d", "0", text)
