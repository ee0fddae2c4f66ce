"""The rows of each sheet of a workbook, or of the HTML or XML that sites pass off as one."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from html.parser import HTMLParser
from io import BytesIO

from python_calamine import CalamineError, CalamineWorkbook

from nodegeo.errors import InputError
from nodegeo.inputs.files import ZIP
from nodegeo.inputs.tables.headers import Row, filled
from nodegeo.inputs.tables.parts import Part

#: What reads each sheet, by its name.
Sheets = dict[str, Callable[[], list[Row]]]

_MOST_COLUMNS = 16_384


def is_workbook(start: bytes) -> bool:
    """Tell a workbook by its first bytes, once it is known not to be an ordinary zip."""
    return start.startswith((ZIP, b"\xd0\xcf\x11\xe0"))


def is_markup(start: bytes) -> bool:
    """Tell HTML or XML by its first bytes, in any encoding."""
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    tags = rb"<(\?xml|!doctype|!--|(html|head|meta|style|body|div|table|workbook|h\d|p)[\s>])"
    return re.match(tags, text, re.IGNORECASE) is not None


def workbook_sheets(part: Part) -> Sheets:
    """Open an Excel or OpenDocument workbook."""
    with _explained(part):
        book = CalamineWorkbook.from_filelike(BytesIO(part.read()))

    def rows(name: str) -> list[Row]:
        with _explained(part):
            return _numbered(book.get_sheet_by_name(name).to_python(skip_empty_area=False))

    return {name: partial(rows, name) for name in book.sheet_names}


@contextmanager
def _explained(part: Part) -> Iterator[None]:
    try:
        yield
    except CalamineError as error:
        raise InputError(
            f"{part.source} cannot be read as a workbook ({error}). Save it again as .xlsx or .csv."
        ) from error


def _numbered(grid: Iterable[Iterable[object]]) -> list[Row]:
    trimmed = ([c.strip() if isinstance(c, str) else c for c in row] for row in grid)
    return [(number, row) for number, row in enumerate(trimmed, 1) if filled(row)]


def markup_sheets(source: str, text: str) -> Sheets:
    """Find the tables of a web page, or the sheets of Excel's XML format."""
    parser = _Tables()
    parser.feed(text)
    parser.close()
    if not parser.grids:
        raise InputError(
            f"{source} is a web page or XML with no table in it. Download it again, or open it "
            "in Excel and save it as .xlsx."
        )
    return {name: partial(_numbered, grid) for name, grid in parser.grids.items()}


class _Grid:
    """One table as it is parsed."""

    def __init__(self) -> None:
        self.rows: list[list[object]] = []
        #: For each column that a cell above runs down through: to which row, and with what.
        self._spans: dict[int, tuple[int, object]] = {}
        self._attributes: dict[str, str | None] = {}
        self.words: list[str] | None = None
        self.is_number = False

    def start_row(self) -> None:
        self.end_cell()
        self.rows.append([])

    def start_cell(self, attributes: dict[str, str | None]) -> None:
        self.end_cell()
        self._attributes, self.words, self.is_number = attributes, [], False

    def end_cell(self) -> None:
        if self.words is None or not self.rows:
            return
        cell: object = " ".join("".join(self.words).split())
        with suppress(ValueError):
            cell = float(str(cell)) if self.is_number else cell
        row, self.words = self.rows[-1], None
        row += [""] * (self._count("ss:index") - 1 - len(row))
        while (span := self._spans.get(len(row))) and span[0] >= len(self.rows):
            row.append(span[1])
        across = max(self._count("colspan") - 1, self._count("ss:mergeacross"))
        for value in [cell, *[""] * across]:
            self._spans[len(row)] = (len(self.rows) + self._count("rowspan") - 1, value)
            row.append(value)

    def _count(self, attribute: str) -> int:
        text = (self._attributes.get(attribute) or "").strip()
        return min(int(text), _MOST_COLUMNS) if text.isdecimal() else 0


class _Tables(HTMLParser):
    """Collects tables. Excel's XML differs from HTML in little but the names of its tags."""

    def __init__(self) -> None:
        super().__init__()
        self.grids: dict[str, list[list[object]]] = {}
        self._open: list[_Grid] = []
        self._sheet: str | None = None
        self._is_aside = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, attributes = tag.removeprefix("ss:"), dict(attrs)
        if tag == "worksheet":
            self._sheet = attributes.get("ss:name")
        elif tag == "table":
            self._open.append(_Grid())
            self.grids[self._sheet or f"Table {len(self.grids) + 1}"] = self._open[-1].rows
        elif not self._open:
            return
        elif tag in ("tr", "row"):
            self._open[-1].start_row()
        elif tag in ("td", "th", "cell"):
            self._open[-1].start_cell(attributes)
        elif tag in ("sup", "comment"):  # a footnote's digit is no part of a number
            self._is_aside = True
        elif tag == "data" and not self._is_aside:
            self._open[-1].is_number = attributes.get("ss:type") == "Number"
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        tag = tag.removeprefix("ss:")
        if tag in ("sup", "comment"):
            self._is_aside = False
        elif self._open and tag in ("td", "th", "cell", "table"):
            (self._open.pop() if tag == "table" else self._open[-1]).end_cell()
            self._is_aside = False

    def handle_data(self, data: str) -> None:
        if self._open and not self._is_aside and (words := self._open[-1].words) is not None:
            words.append(data)
