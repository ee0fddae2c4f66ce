"""Read delimited text: long ordinary stretches by Arrow, and the rest row by row."""

import codecs
import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from io import BufferedIOBase, BytesIO
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.inputs.files import decode_text, is_utf8
from nodegeo.inputs.tables.archives import InputFile
from nodegeo.inputs.tables.extent import Block, may_be_note, strip_margin
from nodegeo.inputs.tables.layout import (
    HEADER_WITHIN,
    Header,
    Row,
    WantedNames,
    count_filled,
    find_header,
)
from nodegeo.inputs.tables.table import TableOptions, check_row_count

_CHUNK_BYTES = 8_000_000
#: Less text than this is read row by row, so one odd row slows only its neighbours.
_LEAST_BLOCK_BYTES = 64_000
#: A file under this size is read row by row, which leaves its cells as Python's own text.
_LEAST_FILE_BYTES = 500_000
_KEPT_AS_TEXT = re.compile(r'="(.*)"')  # how people stop Excel from dropping leading zeros
_LINE_END = re.compile(rb"\r\n?|\n")
# Every character that str.strip removes.
_SPACES = "".join(letter for letter in map(chr, range(0x3001)) if letter.isspace())
_INNER_SPACES = [bytes([code]) for code in b" \t\x0b\x0c\x1c\x1d\x1e\x1f"]


def read_utf8_chunks(file: InputFile, options: TableOptions, reporter: Reporter) -> deque[bytes]:
    """Return a file as UTF-8, in pieces of whole lines that can be let go as they are read."""
    with file.open() as stream:
        chunks = _split_chunks(stream, partial(check_row_count, file.source, options.max_rows))
    encoding = options.encoding
    codec = "utf-8" if encoding is None else codecs.lookup(encoding).name
    if codec not in ("utf-8", "utf-8-sig") or not all(map(is_utf8, chunks)):
        text = decode_text(b"".join(chunks), file.source, encoding, reporter)
        return _split_chunks(BytesIO(text.encode()), lambda _: None)
    if chunks:
        while chunks[0].startswith(codecs.BOM_UTF8):
            chunks[0] = chunks[0].removeprefix(codecs.BOM_UTF8)
        chunks[-1] = chunks[-1].rstrip(b"\x1a")
    return chunks


def _split_chunks(stream: BufferedIOBase, check_lines: Callable[[int], None]) -> deque[bytes]:
    chunks: deque[bytes] = deque()
    pieces: list[bytes] = []
    lines = 0
    while data := stream.read(_CHUNK_BYTES):
        end = data.rfind(b"\n") + 1
        check_lines(lines := lines + data.count(b"\n" if end else b"\r"))
        if end:
            chunks.append(b"".join([*pieces, data[:end]]))
            pieces.clear()
        pieces.append(data[end:])
    if rest := b"".join(pieces):
        chunks.append(rest)
    return chunks


class _RowReader:
    """Reads rows one by one from the front of the chunks. Between rows, a chunk may be taken."""

    def __init__(self, source: str, chunks: deque[bytes], separator: str) -> None:
        self._source, self._chunks, self._separator = source, chunks, separator
        #: The rest of the chunk that is being read.
        self.lines: deque[bytes] = deque()
        self.next_row = 1
        self._cells = csv.reader(self._read_lines(), delimiter=separator, skipinitialspace=True)

    def _read_lines(self) -> Iterator[str]:
        while self.lines or self._chunks:
            if self.lines:
                yield self.lines.popleft().decode()
            else:
                while _halve_first_chunk(self._chunks):
                    pass
                self.lines.extend(self._chunks.popleft().splitlines(keepends=True))

    def read(self, *, to_the_end: bool) -> Iterator[Row]:
        """Yield the rows that are not empty, or only those up to where a chunk ends."""
        try:
            for raw in self._cells:
                cells = [cell.strip() for cell in raw]
                if _has_swallowed_rows(cells, self._separator):
                    raise csv.Error
                self.next_row += 1
                if any(cells):
                    yield self.next_row - 1, [_unquote(c) if c[:1] == "=" else c for c in cells]
                if not (to_the_end or self.lines):
                    return
        except csv.Error as error:
            raise InputError(
                f'{self._source}, row {self.next_row}: a cell opens a quote (") and runs on over '
                "the rows below. Close or remove the quote."
            ) from error


def _unquote(cell: str) -> str:
    return match[1] if (match := _KEPT_AS_TEXT.fullmatch(cell)) else cell


def _halve_first_chunk(chunks: deque[bytes]) -> bool:
    """Split the first chunk between two lines, unless it is small."""
    chunk = chunks[0]
    end = _LINE_END.search(chunk, len(chunk) // 2)
    if len(chunk) < _LEAST_BLOCK_BYTES or end is None or end.end() == len(chunk):
        return False
    chunks[0] = chunk[end.end() :]
    chunks.appendleft(chunk[: end.end()])
    return True


def _has_swallowed_rows(cells: list[str], separator: str) -> bool:
    """Tell whether a cell holds what looks like a whole row, as after a quote left open."""
    joined = "".join(cells)
    if separator == " " or not ("\n" in joined or "\r" in joined):
        return False
    enough = max(2, len(cells) - 1)
    return any(line.count(separator) >= enough for cell in cells for line in cell.splitlines()[1:])


def sniff_separator(chunks: Iterable[bytes], wanted: WantedNames) -> tuple[str, Header | None]:
    """Return the separator that gives the best header, and that header if there is any text."""

    def try_separator(separator: str) -> Header | None:
        rows: list[Row] = []
        with suppress(InputError):  # the rows above an open quote still tell
            top = _RowReader("", deque(chunks), separator).read(to_the_end=True)
            for row in islice(top, HEADER_WITHIN):
                rows.append(row)
        return find_header(rows, wanted, separator) if rows else None

    headers = {separator: try_separator(separator) for separator in ",;\t| "}
    fits = {mark: _score_split(header) for mark, header in headers.items()}
    best = max(",;\t|", key=fits.__getitem__)
    best = " " if fits[best][0] < 2 <= fits[" "][0] else best
    return best, headers[best]


def _score_split(header: Header | None) -> tuple[int, bool, int]:
    """Score a separator. Commas within cells may cut a row into more pieces than the true one."""
    if header is None:
        return 0, False, 0
    is_whole = len(re.findall("[;\t]", "".join(header.names))) < 2 <= count_filled(header.names)
    return header.fit, is_whole, count_filled(header.names)


def read_rows(
    source: str, chunks: deque[bytes], separator: str, header: Header | None
) -> tuple[list[Row], list[Block]]:
    """Use up the chunks. Return the rows that were read one by one, and the blocks between."""
    reader = _RowReader(source, chunks, separator)
    if header is None or sum(map(len, chunks)) < _LEAST_FILE_BYTES:
        return list(reader.read(to_the_end=True)), []
    rows: list[Row] = []
    blocks = []
    while chunks:
        if reader.next_row <= header.row[0] + HEADER_WITHIN:
            rows += reader.read(to_the_end=False)
        elif parsed := read_block(chunks[0], reader.next_row, separator, header):
            block, row_count = parsed
            blocks.append(block)
            reader.next_row += row_count
            chunks.popleft()
        elif not _halve_first_chunk(chunks):
            rows += reader.read(to_the_end=False)
    return rows, blocks


def read_block(
    lines: bytes, first_row: int, separator: str, header: Header
) -> tuple[Block, int] | None:
    """Parse whole lines by Arrow, and return the filled rows and the count of all the rows.

    Return None if any line is out of the ordinary, so that they are read one by one.
    """
    if lines.startswith(codecs.BOM_UTF8) or not _is_simply_quoted(lines, separator):
        return None
    names = [str(position) for position in range(len(header.names))]
    dtypes = dict.fromkeys(names, pa.string())
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader(lines),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(lines) + 1),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dtypes, check_utf8=False),
        )
    except pa.ArrowInvalid:  # a row of another width
        return None
    spaces = (space for space in _INNER_SPACES if space != separator.encode() or b'"' in lines)
    if not lines.isascii() or any(space in lines for space in spaces):
        cells = pa.table([pc.utf8_trim(column, _SPACES) for column in cells.columns], names)
    count = len(cells)
    rows = np.arange(first_row, first_row + count)
    is_empty = pc.equal(cells[0], "")
    for column in cells.columns[1:]:
        if not pc.any(is_empty).as_py():
            break
        is_empty = pc.and_(is_empty, pc.equal(column, ""))
    if pc.any(is_empty).as_py():
        cells, rows = cells.filter(pc.invert(is_empty)), rows[~is_empty.to_numpy()]
    return (Block(rows, cells), count) if len(cells) and _is_all_data(cells, header) else None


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
    for _, headings in filter(None, (header.row, header.labels)):
        if pc.any(pc.equal(cells[header.margin], headings[header.margin])).as_py():
            return False
    if pc.any(pc.starts_with(cells[0], "#")).as_py():
        return False
    return not may_be_note(strip_margin([column[-1].as_py() for column in cells.columns], header))
