"""Tables that are not delimited text: DBF, GeoPackage, Parquet, workbooks, HTML and XML."""

import json
import re
import struct
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from html.parser import HTMLParser
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from python_calamine import CalamineError, CalamineWorkbook

from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.inputs.files import ZIP, guess_encoding
from nodegeo.inputs.gdal_paths import open_gdal_source
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.tables.archives import InputFile
from nodegeo.inputs.tables.layout import Row, count_filled
from nodegeo.inputs.tables.table import check_row_count

SQLITE = b"SQLite format 3\0"
_DBF_VERSIONS = b"\x03\x04\x05\x30\x31\x32\x83\x8b\xf5"
_LANGUAGE_BYTE = 29
# 0x57 stands for whichever code page Windows had, so it says no more than 0 does.
_NO_LANGUAGE = (0, 0x57)
#: What reads each sheet, by its name.
Sheets = dict[str, Callable[[], list[Row]]]

_MOST_COLUMNS = 16_384
_CONTROL_CODE = re.compile("[\x00-\x08\x0e-\x19\ufffd]")


def is_dbf(start: bytes) -> bool:
    """Tell a DBF file by its first bytes: a version, a date, and reserved zeros."""
    if len(start) < 33 or start[0] not in _DBF_VERSIONS:
        return False
    return start[2] <= 12 and start[3] <= 31 and start[12:14] == b"\0\0"


def read_dbf(file: InputFile, encoding: str | None, reporter: Reporter) -> pd.DataFrame:
    """Return the records by their numbers, decoded as told, else as declared, else by a guess."""
    data, code_page = file.read(), file.find_sibling(".cpg")
    records, header_size, record_size = struct.unpack_from("<IHH", data, 4)
    if len(data) < header_size + records * record_size:
        raise InputError(
            f"{file.source} is cut short: it should hold {records:,} records. Copy it again."
        )
    # A copy, since GDAL goes by the suffix, and would bring in any shapes that lie beside it.
    with TemporaryDirectory() as scratch, _catch_gdal(file, "DBF"):
        copy = Path(scratch, "table.dbf")
        copy.write_bytes(data)
        if code_page:
            copy.with_suffix(".cpg").write_bytes(code_page.read())

        def read(encoding: str | None) -> pd.DataFrame:
            frame = pyogrio.read_dataframe(copy, encoding=encoding, fid_as_index=True)
            return frame.set_axis(frame.index.to_numpy() + 1)

        if encoding:
            return read(encoding)
        with suppress(UnicodeDecodeError):  # other text is hardly ever valid UTF-8
            return read("UTF-8")
        if code_page or data[_LANGUAGE_BYTE] not in _NO_LANGUAGE:
            with suppress(UnicodeDecodeError):
                return read(None)
        guess = guess_encoding(b" ".join(data[header_size:].split())) or "cp1252"
        reporter.warn(
            f"{file.source} does not say what its encoding is, and was read as {guess}. "
            "If letters look wrong, set `encoding`."
        )
        return read(guess)


def list_layers(file: InputFile) -> dict[str, tuple[list[str], bool]]:
    """Return each layer of a GeoPackage, with its columns and whether it has shapes."""
    with _open_geopackage(file) as name:
        return {
            str(layer): (list(pyogrio.read_info(name, layer=layer)["fields"]), kind is not None)
            for layer, kind in pyogrio.list_layers(name)
            if layer != "layer_styles"
        }


def read_attributes(file: InputFile, layer: str) -> pd.DataFrame:
    """Return a layer's rows by their keys, which are a column too unless they are a plain `fid`."""
    with _open_geopackage(file) as name:
        key_column = pyogrio.read_info(name, layer=layer)["fid_column"]
        frame = pyogrio.read_dataframe(name, layer=layer, read_geometry=False, fid_as_index=True)
    if key_column not in ("", "fid", *frame.columns):
        frame.insert(0, key_column, frame.index)
    return frame.rename_axis(None)


@contextmanager
def _open_geopackage(file: InputFile) -> Iterator[str]:
    with file.on_disk() as path, open_gdal_source(path) as name, _catch_gdal(file, "a GeoPackage"):
        yield name


@contextmanager
def _catch_gdal(file: InputFile, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=RuntimeWarning)  # GDAL's asides
            yield
    except (DataSourceError, DataLayerError, UnicodeDecodeError, LookupError) as error:
        raise InputError(
            f"{file.source} cannot be read as {kind} ({str(error).split(';')[0]}). "
            "Check `encoding` if it is set, or export the table again as CSV."
        ) from error


def is_geoparquet(file: InputFile) -> bool:
    """Tell whether a Parquet file is GeoParquet."""
    with suppress(pa.ArrowException, OSError), file.on_disk() as path, path.open("rb") as stream:
        return _has_geometry(pq.read_schema(stream))
    return False


def read_parquet(file: InputFile, max_rows: int | None = None) -> pd.DataFrame:
    """Return the columns, with any pandas index first among them, and durations in minutes."""
    with file.on_disk() as path, path.open("rb") as stream:
        try:
            parquet = pq.ParquetFile(stream)
            check_row_count(file.source, max_rows, parquet.metadata.num_rows)
            is_geo = _has_geometry(parquet.schema_arrow)
            frame = gpd.read_parquet(stream) if is_geo else parquet.read().to_pandas()
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(
                f"{file.source} cannot be read as Parquet ({str(error).splitlines()[0]}). "
                "Copy or export it again."
            ) from error
    # A pivot with no `values` heads each column with the value's name above the id.
    frame.columns = [as_text(name).strip() for name in frame.columns.get_level_values(-1)]
    frame = _index_to_columns(frame)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "m":
            durations = frame.iloc[:, position].astype("timedelta64[us]")
            frame.isetitem(position, durations / pd.Timedelta(minutes=1))
    return frame


def _has_geometry(schema: pa.Schema) -> bool:
    """Tell whether there are shapes. A copy without them may still name them in its metadata."""
    with suppress(ValueError, KeyError):
        return json.loads((schema.metadata or {})[b"geo"])["primary_column"] in schema.names
    return False


def _index_to_columns(frame: pd.DataFrame) -> pd.DataFrame:
    index = frame.index
    frame = frame.reset_index(drop=True)
    if isinstance(index, pd.RangeIndex) and index.name is None:
        # It only counts the rows, unless it heads those of a square table whose ids are a range.
        is_square = len(index) > 0 and all(name.isdecimal() for name in frame.columns)
        is_square &= index.start != 0 or "0" in frame.columns
        if not is_square:
            return frame
    for level, name in reversed(list(enumerate(index.names))):
        if name is None or as_text(name) not in frame.columns:
            frame.insert(0, as_text(name), index.get_level_values(level), allow_duplicates=True)
    return frame


def is_workbook(start: bytes) -> bool:
    """Tell a workbook by its first bytes, once it is known not to be an ordinary zip."""
    return start.startswith((ZIP, b"\xd0\xcf\x11\xe0"))


def is_markup(start: bytes) -> bool:
    """Tell HTML or XML by its first bytes, in any encoding."""
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    tags = rb"<(\?xml|!doctype|!--|(html|head|meta|style|body|div|table|workbook|h\d|p)[\s>])"
    return re.match(tags, text, re.IGNORECASE) is not None


def is_binary(start: bytes) -> bool:
    """Tell by its first bytes that a file is text in no encoding: each has many control codes."""
    for encoding in ("latin-1", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        text = start.decode(encoding, errors="replace").rstrip("\0")
        # Any bytes pass for UTF-16, but a table in it has separators or ends of lines.
        is_table = encoding == "latin-1" or len(re.findall("[,;| \t\r\n]", text)) * 200 > len(text)
        if is_table and len(_CONTROL_CODE.findall(text)) <= 4 + len(text) // 200:
            return False
    return True


def open_workbook(file: InputFile) -> Sheets:
    """Open an Excel or OpenDocument workbook."""
    with _catch_calamine(file):
        book = CalamineWorkbook.from_filelike(BytesIO(file.read()))

    def read_sheet(name: str) -> list[Row]:
        with _catch_calamine(file):
            return _list_filled_rows(book.get_sheet_by_name(name).to_python(skip_empty_area=False))

    return {name: partial(read_sheet, name) for name in book.sheet_names}


@contextmanager
def _catch_calamine(file: InputFile) -> Iterator[None]:
    try:
        yield
    except CalamineError as error:
        raise InputError(
            f"{file.source} cannot be read as a workbook ({error}). Save it again as .xlsx or .csv."
        ) from error


def _list_filled_rows(grid: Iterable[Iterable[object]]) -> list[Row]:
    trimmed = ([cell.strip() if isinstance(cell, str) else cell for cell in row] for row in grid)
    return [(number, row) for number, row in enumerate(trimmed, 1) if count_filled(row)]


def parse_markup(source: str, text: str) -> Sheets:
    """Find the tables of a web page, or the sheets of Excel's XML format."""
    parser = _MarkupParser()
    parser.feed(text)
    parser.close()
    if not parser.grids:
        raise InputError(
            f"{source} is a web page or XML with no table in it. Download it again, or open it "
            "in Excel and save it as .xlsx."
        )
    return {name: partial(_list_filled_rows, grid) for name, grid in parser.grids.items()}


class _MarkupTable:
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
        row += [""] * (self._read_count("ss:index") - 1 - len(row))
        while (span := self._spans.get(len(row))) and span[0] >= len(self.rows):
            row.append(span[1])
        across = max(self._read_count("colspan") - 1, self._read_count("ss:mergeacross"))
        for value in [cell, *[""] * across]:
            self._spans[len(row)] = (len(self.rows) + self._read_count("rowspan") - 1, value)
            row.append(value)

    def _read_count(self, attribute: str) -> int:
        text = (self._attributes.get(attribute) or "").strip()
        return min(int(text), _MOST_COLUMNS) if text.isdecimal() else 0


class _MarkupParser(HTMLParser):
    """Collects tables. Excel's XML differs from HTML in little but the names of its tags."""

    def __init__(self) -> None:
        super().__init__()
        self.grids: dict[str, list[list[object]]] = {}
        self._nested: list[_MarkupTable] = []
        self._sheet: str | None = None
        self._is_aside = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, attributes = tag.removeprefix("ss:"), dict(attrs)
        if tag == "worksheet":
            self._sheet = attributes.get("ss:name")
        elif tag == "table":
            self._nested.append(_MarkupTable())
            self.grids[self._sheet or f"Table {len(self.grids) + 1}"] = self._nested[-1].rows
        elif not self._nested:
            return
        elif tag in ("tr", "row"):
            self._nested[-1].start_row()
        elif tag in ("td", "th", "cell"):
            self._nested[-1].start_cell(attributes)
        elif tag in ("sup", "comment"):  # a footnote's digit is no part of a number
            self._is_aside = True
        elif tag == "data" and not self._is_aside:
            self._nested[-1].is_number = attributes.get("ss:type") == "Number"
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        tag = tag.removeprefix("ss:")
        if tag in ("sup", "comment"):
            self._is_aside = False
        elif self._nested and tag in ("td", "th", "cell", "table"):
            (self._nested.pop() if tag == "table" else self._nested[-1]).end_cell()
            self._is_aside = False

    def handle_data(self, data: str) -> None:
        if self._nested and not self._is_aside and (words := self._nested[-1].words) is not None:
            words.append(data)
