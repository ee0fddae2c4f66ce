"""The one reader of tables: tell a file's format, and choose among the tables that it holds."""

import re
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import pandas as pd

from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.files import PARQUET, decode_text, require_file
from nodegeo.inputs.gdal_paths import LAYER_FILES
from nodegeo.inputs.tables import formats
from nodegeo.inputs.tables.archives import InputFile, strip_packing_suffix, wrap_path
from nodegeo.inputs.tables.delimited import read_rows, read_utf8_chunks, sniff_separator
from nodegeo.inputs.tables.extent import TABLE_ON_SHEET, Block, collect_cells
from nodegeo.inputs.tables.layout import (
    Header,
    Row,
    Wanted,
    WantedNames,
    count_filled,
    find_header,
    fold_cell,
)
from nodegeo.inputs.tables.table import Table, TableOptions, fold_name, number_rows

_TEXT = {".csv", ".tsv", ".tab", ".txt"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_PLAIN_TABLES = _TEXT | _WORKBOOKS | {".dbf", ".parquet", ".pq"}
_TABLES = _PLAIN_TABLES | {".zip", ".gpkg"}
_READ_ME = re.compile(r"read[ _-]?me|licen[cs]e|l[eé]ame|leia-?me|lisez-?moi|liesmich", re.I)
_DEEPEST_ZIP = 3
_BYTES_TO_TELL_TEXT = 20_000
_LAST_ROWS_OF_EXCEL = (2**16, 2**20)


class _Offer(NamedTuple):
    """One of the tables in a file, not yet read."""

    #: What `sheet` may call it. Messages use the first.
    names: list[str]
    #: Counts the wanted columns that it has, and gives a score to break a tie.
    fit: Callable[[], tuple[int, int]]
    read: Callable[[], Table]


def is_plain_table(path: Path) -> bool:
    """Tell whether a file is a table with no shapes, and so not for the GIS reader."""
    require_file(path)
    if path.is_dir():
        return path.suffix.lower() in _PLAIN_TABLES
    file = wrap_path(path)
    if file.suffix == ".zip":
        members = file.list_members()
        return members is None or not any(map(_is_layer, members))
    if file.read_start().startswith(PARQUET):
        return not formats.is_geoparquet(file)
    if file.suffix == ".dbf":
        return file.find_sibling(".shp") is None
    if file.suffix == "":
        may_be_layer = file.read_start().lstrip().startswith((b"{", b"<", formats.SQLITE))
        return not (may_be_layer or file.list_members())
    return file.suffix in _PLAIN_TABLES | {".htm", ".html"} and not _is_layer(file)


def _is_layer(file: InputFile) -> bool:
    if file.suffix == ".tab":  # which MapInfo's layers are called too
        return file.read_start(6).lower() == b"!table"
    if file.suffix == ".json":
        return re.search(rb'"(FeatureCollection|features|Topology)"', file.read_start()) is not None
    return file.suffix in {*LAYER_FILES, ".gdbtable", ".sqlite", ".geojsonl", ".gpx", ".dxf"}


def has_table_suffix(path: Path) -> bool:
    """Tell by its name alone whether a file may hold a table."""
    return strip_packing_suffix(path.name).suffix.lower() in _TABLES


def read_table(
    path: Path,
    wanted: Wanted,
    options: TableOptions,
    reporter: Reporter,
    *,
    zones: Collection[str] = (),
    adds_up: bool = False,
) -> Table:
    """Read the table whose header has the wanted columns, without its titles and notes.

    If it may be square, `zones` are the ids that its header would have in their place. One that
    `adds_up`, as flows do, may come in parts, such as a table for each mode.
    """
    finder = _TableFinder(WantedNames(wanted, zones), options, reporter, adds_up)
    table = _choose_offer(path, finder.list_offers(wrap_path(path)), options.sheet).read()
    table = replace(table, suppressed=options.suppressed)
    if len(table.cells):
        warn_if_cut_by_excel(table.source, table.cells.index[-1], reporter)
    return table


def read_input_file(file: InputFile, wanted: Wanted, reporter: Reporter) -> Table:
    """Read the table of one file, which may be in a zip."""
    offers = _TableFinder(WantedNames(wanted), TableOptions(), reporter).list_offers(file)
    return _choose_offer(Path(file.source), offers, None).read()


def warn_if_cut_by_excel(source: str, last_row: int, reporter: Reporter) -> None:
    """Warn of a file that ends where a sheet does: Excel opens and saves no more than that."""
    if last_row in _LAST_ROWS_OF_EXCEL:
        reporter.warn(
            f"{source} ends at row {last_row:,}, the last that an Excel sheet holds, so it was "
            "probably cut short. Use the file as it was published."
        )


def _choose_offer(path: Path, offers: list[_Offer], sheet: str | None) -> _Offer:
    if not offers:
        raise InputError(
            f"{path.name} holds no table. Give a CSV, Excel, DBF or Parquet file, or a zip of one."
        )
    if sheet is not None and offers[0].names:
        offers = _filter_by_sheet(path, offers, sheet)
    if len(offers) == 1:
        return offers[0]
    fits = [offer.fit() for offer in offers]
    most_columns, _ = max(fits)
    best = [offer for offer, fit in zip(offers, fits, strict=True) if fit == max(fits)]
    if len(best) > 1 and most_columns > 0:
        kind = "file" if wrap_path(path).list_members() else "sheet"
        raise InputError(
            f"{path.name}: the {kind}s {listing(offer.names[0] for offer in best)} all have the "
            f"columns. Set `sheet` to one, or save the right {kind} as a file of its own."
        )
    return best[0]


def _filter_by_sheet(path: Path, offers: list[_Offer], chosen: str) -> list[_Offer]:
    if not any(chosen in offer.names for offer in offers):
        chosen = chosen.partition(TABLE_ON_SHEET)[0]
    named = [offer for offer in offers if chosen in offer.names] or [
        offer for offer in offers if fold_name(chosen) in map(fold_name, offer.names)
    ]
    if not named:
        names = [offer.names[0] for offer in offers]
        raise InputError(
            f"{path.name} has no sheet '{chosen}'.{suggestion(chosen, names)} "
            f"Set `sheet` to one of: {listing(names)}."
        )
    return named


class _TableFinder(NamedTuple):
    """Finds the tables of a file by its contents, since a suffix may lie."""

    wanted: WantedNames
    options: TableOptions
    reporter: Reporter
    adds_up: bool = False

    def list_offers(self, file: InputFile, depth: int = 0) -> list[_Offer]:
        start, encoding = file.read_start(), self.options.encoding
        if (members := file.list_members()) is not None:
            return self._list_zip_offers(members, depth) if depth < _DEEPEST_ZIP else []
        if start.startswith(PARQUET):
            read = partial(formats.read_parquet, file, self.options.max_rows)
            return [self._offer_frame(file, "row", lambda _: number_rows(read()))]
        if formats.is_dbf(start):
            return [self._offer_frame(file, "record", partial(formats.read_dbf, file, encoding))]
        if start.startswith(formats.SQLITE):
            layers = formats.list_layers(file)
            return [self._offer_layer(file, name, *layers[name]) for name in layers]
        if formats.is_markup(start):
            text = decode_text(file.read(), file.source, encoding, self.reporter)
            sheets = formats.parse_markup(file.source, text)
            return [self._offer_sheet(file, name, rows, "empty") for name, rows in sheets.items()]
        if formats.is_workbook(start):
            blank = "empty or an error such as #N/A"  # calamine hides which
            sheets = formats.open_workbook(file)
            return [self._offer_sheet(file, name, rows, blank) for name, rows in sheets.items()]
        if re.search(rb"[\x01-\x08]", start) and file.suffix in _TABLES - _TEXT:
            kind = "a workbook" if file.suffix in _WORKBOOKS else f"a {file.suffix} file"
            raise InputError(
                f"{file.source} cannot be read as {kind}. Save it again as .xlsx or .csv."
            )
        return [_Offer([], partial(self._score_text, file), partial(self._read_text, file))]

    def _list_zip_offers(self, members: list[InputFile], depth: int) -> list[_Offer]:
        readable = [member for member in members if member.suffix in _TABLES]
        readable = [m for m in readable if not _READ_ME.match(PurePosixPath(m.name).name)]
        if len(readable) == 1:
            return self.list_offers(readable[0], depth + 1)
        offers = []
        for member in readable:
            plain = strip_packing_suffix(member.name)
            aliases = [member.name, PurePosixPath(member.name).name, plain.name, plain.stem]
            for offer in self.list_offers(member, depth + 1):
                full_name = [f"{member.name}/{name}" for name in offer.names[:1]]
                offers.append(offer._replace(names=[*full_name, *aliases, *offer.names]))
        return offers

    def _score_text(self, file: InputFile) -> tuple[int, int]:
        try:
            chunks = read_utf8_chunks(file, self.options, Quiet())
        except InputError:  # a bad byte is for the reading to report, if this is the table
            chunks = deque([file.read_start(100_000).decode(errors="ignore").encode()])
        return _score_header(sniff_separator(chunks, self.wanted)[1])

    def _read_text(self, file: InputFile) -> Table:
        if formats.is_binary(file.read_start(_BYTES_TO_TELL_TEXT)):
            raise InputError(
                f"{file.source} is no table, but a binary file of some program's own. Export it "
                "from there as CSV, or a matrix of costs as OMX."
            )
        chunks = read_utf8_chunks(file, self.options, self.reporter)
        separator, header = sniff_separator(chunks, self.wanted)
        rows, blocks = read_rows(file.source, chunks, separator, header)
        table = self._collect(file.source, header, rows, blocks)
        return replace(table, usual_decimal="." if separator == "," else None, separator=separator)

    def _collect(
        self, source: str, header: Header | None, rows: list[Row], blocks: list[Block]
    ) -> Table:
        if header is None:
            raise InputError(f"{source} is empty. Give it a header row, and rows below that.")
        cells = collect_cells(
            source, header, rows, blocks, self.options.sheet, self.reporter, adds_up=self.adds_up
        )
        above = header.above[len(header.above) - cells.shape[1] :]
        return Table(source, cells, "row", self.options.decimal, None, above=above)

    def _offer_sheet(
        self, file: InputFile, name: str, read: Callable[[], list[Row]], blank: str
    ) -> _Offer:
        source, rows = f"{file.source}, sheet '{name}'", cache(read)

        def read_header() -> Header | None:
            return find_header(rows(), self.wanted, None) if rows() else None

        def read_cells() -> Table:
            return replace(self._collect(source, read_header(), rows(), []), blank=blank)

        return _Offer([name], lambda: _score_header(read_header()), read_cells)

    def _offer_frame(
        self, file: InputFile, row_word: str, read: Callable[[Reporter], pd.DataFrame]
    ) -> _Offer:
        return _Offer(
            [],
            lambda: (self.wanted.count(map(fold_cell, read(Quiet()).columns)), 0),
            lambda: Table(file.source, read(self.reporter), row_word, self.options.decimal),
        )

    def _offer_layer(self, file: InputFile, name: str, columns: list[str], is_gis: bool) -> _Offer:
        source = f"{file.source}, layer '{name}'"
        return _Offer(
            [name],
            lambda: (self.wanted.count(map(fold_cell, columns)), -1 if is_gis else 0),
            lambda: Table(source, formats.read_attributes(file, name), "row", self.options.decimal),
        )


def _score_header(header: Header | None) -> tuple[int, int]:
    if header is None:
        return -1, 0
    return header.fit, 0 if header.fit else count_filled(header.names)
