"""Read delimited text: long ordinary stretches by Arrow, and the rest row by row."""

import codecs
import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from io import BufferedIOBase, BytesIO
from itertools import islice

from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.inputs.files import decoded, is_utf8
from nodegeo.inputs.tables.blocks import read_block
from nodegeo.inputs.tables.headers import HEADER_WITHIN, Header, Names, Row, filled, find_header
from nodegeo.inputs.tables.parts import Part
from nodegeo.inputs.tables.rows import Block

_CHUNK_BYTES = 8_000_000
#: Less text than this is read row by row, so one odd row slows only its neighbours.
_LEAST_BLOCK_BYTES = 64_000
#: A file under this size is read row by row, which leaves its cells as Python's own text.
_LEAST_FILE_BYTES = 500_000
_KEPT_AS_TEXT = re.compile(r'="(.*)"')  # how people stop Excel from dropping leading zeros
_LINE_END = re.compile(rb"\r\n?|\n")


def utf8_chunks(part: Part, encoding: str | None, reporter: Reporter) -> deque[bytes]:
    """Return a file as UTF-8, in pieces of whole lines that can be let go as they are read."""
    with part.open() as stream:
        chunks = _chunks(stream)
    is_told = encoding is not None and codecs.lookup(encoding).name not in ("utf-8", "utf-8-sig")
    if is_told or not all(map(is_utf8, chunks)):
        text = decoded(b"".join(chunks), part.source, encoding, reporter)
        return _chunks(BytesIO(text.encode()))
    if chunks:
        while chunks[0].startswith(codecs.BOM_UTF8):
            chunks[0] = chunks[0].removeprefix(codecs.BOM_UTF8)
        chunks[-1] = chunks[-1].rstrip(b"\x1a")
    return chunks


def _chunks(stream: BufferedIOBase) -> deque[bytes]:
    return deque(iter(lambda: stream.read(_CHUNK_BYTES) + stream.readline(), b""))


class _Reader:
    """Rows one by one from the front of some chunks, which may be taken whole between rows."""

    def __init__(self, source: str, chunks: deque[bytes], separator: str) -> None:
        self._source, self._chunks, self._separator = source, chunks, separator
        #: The rest of the chunk that is being read.
        self.lines: deque[bytes] = deque()
        #: The number of the next row.
        self.number = 1
        self._cells = csv.reader(self._lines(), delimiter=separator, skipinitialspace=True)

    def _lines(self) -> Iterator[str]:
        while self.lines or self._chunks:
            if self.lines:
                yield self.lines.popleft().decode()
            else:
                while _halve(self._chunks):
                    pass
                self.lines.extend(self._chunks.popleft().splitlines(keepends=True))

    def rows(self, *, to_the_end: bool) -> Iterator[Row]:
        """Yield the rows that are not empty, or only those up to where a chunk ends."""
        try:
            for raw in self._cells:
                cells = [cell.strip() for cell in raw]
                if _swallowed_rows(cells, self._separator):
                    raise csv.Error
                self.number += 1
                if any(cells):
                    yield self.number - 1, [_unwrapped(c) if c[:1] == "=" else c for c in cells]
                if not (to_the_end or self.lines):
                    return
        except csv.Error as error:
            raise InputError(
                f'{self._source}, row {self.number}: a cell opens a quote (") and runs on over the '
                "rows below. Close or remove the quote."
            ) from error


def _unwrapped(cell: str) -> str:
    return kept[1] if (kept := _KEPT_AS_TEXT.fullmatch(cell)) else cell


def _halve(chunks: deque[bytes]) -> bool:
    """Split the first chunk between two lines, unless it is small."""
    chunk = chunks[0]
    end = _LINE_END.search(chunk, len(chunk) // 2)
    if len(chunk) < _LEAST_BLOCK_BYTES or end is None or end.end() == len(chunk):
        return False
    chunks[0] = chunk[end.end() :]
    chunks.appendleft(chunk[: end.end()])
    return True


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    """Tell whether a cell holds what looks like a whole row, as after a quote left open."""
    joined = "".join(cells)
    if separator == " " or not ("\n" in joined or "\r" in joined):
        return False
    enough = max(2, len(cells) - 1)
    return any(line.count(separator) >= enough for cell in cells for line in cell.splitlines()[1:])


def sniff(chunks: Iterable[bytes], wanted: Names) -> tuple[str, Header | None]:
    """Return the separator that gives the best header, and that header if there is any text."""

    def header(separator: str) -> Header | None:
        rows: list[Row] = []
        with suppress(InputError):  # the rows above an open quote still tell
            top = _Reader("", deque(chunks), separator).rows(to_the_end=True)
            for row in islice(top, HEADER_WITHIN):
                rows.append(row)
        return find_header(rows, wanted, separator) if rows else None

    headers = {separator: header(separator) for separator in ",;\t| "}
    fits = {mark: (one.fit, filled(one.names)) if one else (0, 0) for mark, one in headers.items()}
    best = max(",;\t|", key=fits.__getitem__)
    best = " " if fits[best][0] < 2 <= fits[" "][0] else best
    return best, headers[best]


def read_rows(
    source: str, chunks: deque[bytes], separator: str, header: Header | None
) -> tuple[list[Row], list[Block]]:
    """Use up the chunks. Return the rows that were read one by one, and the blocks between."""
    reader = _Reader(source, chunks, separator)
    if header is None or sum(map(len, chunks)) < _LEAST_FILE_BYTES:
        return list(reader.rows(to_the_end=True)), []
    rows: list[Row] = []
    blocks = []
    while chunks:
        if reader.number <= header.row[0] + HEADER_WITHIN:
            rows += reader.rows(to_the_end=False)
        elif read := read_block(chunks[0], reader.number, separator, header):
            blocks.append(read[0])
            reader.number += read[1]
            chunks.popleft()
        elif not _halve(chunks):
            rows += reader.rows(to_the_end=False)
    return rows, blocks
