"""Parse many ordinary lines at once, or decline so that they are read one by one."""

import codecs

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from nodegeo.inputs.tables.headers import Header
from nodegeo.inputs.tables.rows import Block, may_be_note, within

# All that str.strip takes.
_SPACES = "".join(letter for letter in map(chr, range(0x3001)) if letter.isspace())
_WITHIN_LINES = [bytes([code]) for code in b" \t\x0b\x0c\x1c\x1d\x1e\x1f"]


def read_block(
    lines: bytes, first_number: int, separator: str, header: Header
) -> tuple[Block, int] | None:
    """Return the rows that are not empty, and how many there were in all."""
    if lines.startswith(codecs.BOM_UTF8) or not _is_simply_quoted(lines, separator):
        return None
    names = [str(position) for position in range(len(header.names))]
    try:
        cells = csv.read_csv(
            pa.BufferReader(lines),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(lines) + 1),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:  # a row of another width
        return None
    spaces = (space for space in _WITHIN_LINES if space != separator.encode() or b'"' in lines)
    if not lines.isascii() or any(space in lines for space in spaces):
        cells = pa.table([pc.utf8_trim(column, _SPACES) for column in cells.columns], names)
    count = len(cells)
    numbers = np.arange(first_number, first_number + count)
    is_empty = pc.equal(cells[0], "")
    for column in cells.columns[1:]:
        if not pc.any(is_empty).as_py():
            break
        is_empty = pc.and_(is_empty, pc.equal(column, ""))
    if pc.any(is_empty).as_py():
        cells, numbers = cells.filter(pc.invert(is_empty)), numbers[~is_empty.to_numpy()]
    return (Block(numbers, cells), count) if len(cells) and _is_all_data(cells, header) else None


def _is_simply_quoted(lines: bytes, separator: str) -> bool:
    """Tell whether each quote wraps a whole cell on one line, where the two parsers agree."""
    if b'"' not in lines and separator != " ":
        return True
    mark = f"\\x{ord(separator):02x}"
    # A run of spaces is one separator, so a cell between spaces cannot be empty.
    cell = f'(?:"[^"\\r\\n]*"|[^"\\r\\n{mark}]{"+" if separator == " " else "*"})'
    line = f"(?:{cell}(?:{mark}{cell})*)?"
    pattern = f"^{line}(?:[\\r\\n]{line})*$"
    return bool(pc.match_substring_regex(pa.scalar(lines, pa.binary()), pattern).as_py())


def _is_all_data(cells: pa.Table, header: Header) -> bool:
    """Tell whether no row can be a comment, the header again, or a note at the foot."""
    for _, heads in filter(None, (header.row, header.labels)):
        first = header.margin
        if pc.any(pc.equal(cells[first], heads[first])).as_py():
            return False
    if pc.any(pc.starts_with(cells[0], "#")).as_py():
        return False
    return not may_be_note(within([column[-1].as_py() for column in cells.columns], header))
