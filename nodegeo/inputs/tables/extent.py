"""The extent of a table below its header: where it ends, and whether others follow it."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.tables.layout import (
    HEADER_WITHIN,
    Header,
    Row,
    count_filled,
    fold_cell,
    is_number,
    measure_reach,
    repeats_header,
)
from nodegeo.inputs.tables.table import encode_texts, fold_name, parse_number
from nodegeo.inputs.tables.words import ONLY_TOTAL, SURE_TOTAL, TOTAL_LABEL, may_be_part

#: What parts a sheet's name from that of a table on it, in `sheet`. Excel allows no colon there.
TABLE_ON_SHEET = ": "

_FIRST_TABLE = "first table"
_CELLS_TO_TELL_BY = 2000
_SPLIT_NUMBER = re.compile(r",\d{1,3},\d{3}[,.]")
_MARKED = re.compile(r"[#*©]|\S+:")
_SENTENCE = re.compile(r"\S+ \S+ \S+")
_SURE_NOTE = re.compile(
    r"©|(data )?(sources?|notes?|notas?|fuentes?|fontes?|quellen?|bron) ?:", re.IGNORECASE
)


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
    source: str,
    header: Header,
    rows: list[Row],
    blocks: list[Block],
    sheet: str | None,
    reporter: Reporter,
    *,
    adds_up: bool = False,
) -> pd.DataFrame:
    """Return the cells of the rows and the blocks together, indexed by row number.

    Of several tables that stand one below another, `sheet` may name the one to read. If the
    figures are such that it `adds_up`, tables that may be parts of a whole are all read.
    """
    parts = _find_parts(header, rows)
    captions = {number for part in parts for number in part.caption_rows}
    rows = [row for row in rows if row[0] > header.row[0]]
    rows = [row for row in rows if not repeats_header(row[1], header.row[1])]
    rows = [row for row in rows if row[0] not in captions]
    if labels := header.labels:
        reporter.warn(f"{source}, row {labels[0]}: passed over as labels for the columns.")
        rows = [row for row in rows if row[1] != labels[1]]
    last_of_blocks = int(blocks[-1].row_numbers[-1]) if blocks else 0
    if notes := _find_notes(header, rows, last_of_blocks):
        reporter.warn(
            f"{source}: {counted(len(notes), 'row')} passed over as notes, such as "
            f'row {notes[0][0]}, "{_join_cells(notes[0][1])}".'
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
    frame = frame.iloc[:, header.margin :] if has_margin else frame
    return _choose_part(source, frame, parts, sheet, adds_up, reporter) if parts else frame


def _join_cells(cells: Sequence[object]) -> str:
    return " ".join(as_text(cell) for cell in cells if cell != "")


class _Part(NamedTuple):
    """A stretch of rows below a copy of the header, and the caption that sets it apart."""

    header_row: int
    caption: str
    caption_rows: list[int]


def _find_parts(header: Header, rows: list[Row]) -> list[_Part]:
    """Return the parts of a file that repeats its header, each time under another caption."""
    starts = [at for at, row in enumerate(rows) if repeats_header(row[1], header.row[1])]
    if len(starts) < 2:
        return []
    titles = [cells for _, cells in rows[: starts[0]]]

    def is_caption(cells: list[object]) -> bool:
        first, *rest = (as_text(cell) for cell in cells if cell != "")
        is_labelled = len(rest) == 1 and (first.endswith(":") or not is_number(rest[0]))
        return not rest or cells in titles or (is_labelled and count_filled(header.names) > 2)

    leads = []
    for above, start in pairwise([-1, *starts]):
        top = start
        while top > above + 1 and is_caption(rows[top - 1][1]):
            top -= 1
        leads.append({number: _join_cells(cells) for number, cells in rows[top:start]})
        leads[-1][rows[start][0]] = _join_cells(strip_margin(rows[start][1], header)[:1])
    shared = set.intersection(*(set(lead.values()) for lead in leads))
    own = [[text for text in lead.values() if text not in shared] for lead in leads]
    # The first needs no caption where those of the others show that they do not add to it.
    if not own[0] and not any(may_be_part(" ".join(texts)) for texts in own[1:]):
        own[0] = [_FIRST_TABLE]
    if not all(own):
        return []
    return [
        _Part(rows[start][0], texts[-1], list(lead))
        for start, texts, lead in zip(starts, own, leads, strict=True)
    ]


def _choose_part(
    source: str,
    frame: pd.DataFrame,
    parts: list[_Part],
    sheet: str | None,
    adds_up: bool,
    reporter: Reporter,
) -> pd.DataFrame:
    """Return the part that is named, or the total of the others, or all if they are its pages."""
    part = np.searchsorted([each.header_row for each in parts], frame.index) - 1
    captions, asked = [each.caption for each in parts], fold_name(sheet or "")
    for at, caption in enumerate(map(fold_name, captions)):
        if asked == caption or asked.endswith(TABLE_ON_SHEET + caption):
            return frame[part == at]
    codes, ids = encode_texts(frame.iloc[:, 0])
    is_id = np.array([bool(text) and not SURE_TOTAL.fullmatch(text) for text in ids], bool)[codes]
    keys = [set(codes[is_id & (part == at)].tolist()) for at in range(len(parts))]
    if all(len(one & other) * 2 <= min(len(one), len(other)) for one, other in pairwise(keys)):
        return frame
    named = listing(f'"{caption}"' for caption in captions)
    last_words = [caption.rpartition(":")[2].strip() for caption in captions]
    totals = [at for at, words in enumerate(last_words) if TOTAL_LABEL.fullmatch(words)]
    if adds_up and not totals and all(map(may_be_part, captions)):
        reporter.warn(f"{source} holds several tables ({named}). To read one alone, set `sheet`.")
        return frame
    if len(totals) != 1:
        on_sheet = re.search(r", sheet '(.*)'$", source)
        example = (on_sheet[1] + TABLE_ON_SHEET if on_sheet else "") + captions[-1]
        raise InputError(
            f"{source} holds several tables, one below another: {named}. Choose one, as in "
            f'sheet = "{example}", or delete the others.'
        )
    reporter.warn(
        f'{source} holds several tables ({named}). Only "{captions[totals[0]]}" was read. For '
        "another, set `sheet`."
    )
    return frame[part == totals[0]]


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
    end = _find_foot(header, rows, last_of_blocks)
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


def _find_foot(header: Header, rows: list[Row], last_of_blocks: int) -> int:
    """Return where the rows start that lie below the data, past a closing total or a gap.

    There a row is still data if it has numbers in most of the columns that the data has them in.
    """
    top = [
        cells for _, cells in rows[: min(HEADER_WITHIN, _CELLS_TO_TELL_BY // len(header.names) + 2)]
    ]
    found = [{i for i, cell in enumerate(cells) if is_number(cell)} for cells in top]
    numeric = max(found, key=len, default=set()) - {header.margin}
    header_keys = set(map(fold_cell, header.names)) - {""}
    foot, has_numbers, are_sentences = len(rows), False, True
    for at in range(len(rows) - 1, 0, -1):
        (number, cells), (above, above_cells) = rows[at], rows[at - 1]
        numbers = sum(is_number(cells[i]) for i in numeric if i < len(cells))
        first = strip_margin(cells, header)[0]
        is_data = numbers * 2 > len(numeric) or fold_cell(first) in header_keys
        if is_data or not numeric or above < last_of_blocks:
            break
        has_numbers |= numbers > 0
        words = [as_text(cell) for cell in cells if cell != ""]
        is_like_a_zone = is_number(words[0]) and not words[-1].endswith(".")
        are_sentences &= (
            len(words) == 1
            or bool(_MARKED.match(words[0]))
            or (not numbers and bool(_SENTENCE.search(words[-1])) and not is_like_a_zone)
        )
        has_gap = number > above + 1
        labels = map(as_text, strip_margin(above_cells, header)[:2])
        is_closed = any(map(ONLY_TOTAL.fullmatch, labels))
        if (is_closed and (has_gap or not has_numbers)) or (has_gap and are_sentences):
            foot = at
    return foot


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
