"""The one reader of tables: tell a file's format, and choose among the tables that it holds."""

import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import pandas as pd

from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.files import PARQUET, decoded, require_file
from nodegeo.inputs.gdal_paths import LAYER_FILES
from nodegeo.inputs.tables.databases import SQLITE, is_dbf, layers_of, read_attributes, read_dbf
from nodegeo.inputs.tables.delimited import read_rows, sniff, utf8_chunks
from nodegeo.inputs.tables.headers import Header, Names, Row, Wanted, filled, find_header, key
from nodegeo.inputs.tables.parquet import has_shapes, read_parquet
from nodegeo.inputs.tables.parts import Part, unpacked_name, whole
from nodegeo.inputs.tables.rows import below_header
from nodegeo.inputs.tables.table import Table, TableOptions, folded
from nodegeo.inputs.tables.workbooks import is_markup, is_workbook, markup_sheets, workbook_sheets

__all__ = [
    "TableOptions",
    "Wanted",
    "has_table_suffix",
    "is_spreadsheet",
    "read_spreadsheet",
    "warn_if_cut_by_excel",
]

_TEXT = {".csv", ".tsv", ".tab", ".txt"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_PLAIN_TABLES = _TEXT | _WORKBOOKS | {".dbf", ".parquet", ".pq"}
_TABLES = _PLAIN_TABLES | {".zip", ".gpkg"}
_READ_ME = re.compile(r"read[ _-]?me|licen[cs]e|l[eé]ame|leia-?me|lisez-?moi|liesmich", re.I)
_DEEPEST_ZIP = 3
_LAST_ROWS_OF_EXCEL = (2**16, 2**20)


class _Offer(NamedTuple):
    """One of the tables in a file, not yet read."""

    #: What `sheet` may call it. Messages use the first.
    names: list[str]
    #: How many wanted columns it has, and then what else speaks for it.
    fit: Callable[[], tuple[int, int]]
    read: Callable[[], Table]


def is_spreadsheet(path: Path) -> bool:
    """Tell whether a file is a table with no shapes, and so not for the GIS reader."""
    require_file(path)
    if path.is_dir():
        return path.suffix.lower() in _PLAIN_TABLES
    part = whole(path)
    if part.suffix == ".zip":
        members = part.members()
        return members is None or not any(map(_is_layer, members))
    if part.start().startswith(PARQUET):
        return not has_shapes(part)
    if part.suffix == ".dbf":
        return part.beside(".shp") is None
    if part.suffix == "":
        return not (part.start().lstrip().startswith((b"{", b"<", SQLITE)) or part.members())
    return part.suffix in _PLAIN_TABLES | {".htm", ".html"} and not _is_layer(part)


def _is_layer(part: Part) -> bool:
    if part.suffix == ".tab":  # which MapInfo's layers are called too
        return part.start(6).lower() == b"!table"
    if part.suffix == ".json":
        return re.search(rb'"(FeatureCollection|features|Topology)"', part.start()) is not None
    return part.suffix in {*LAYER_FILES, ".gdbtable", ".sqlite", ".geojsonl", ".gpx", ".dxf"}


def has_table_suffix(path: Path) -> bool:
    """Tell by its name alone whether a file may hold a table."""
    return unpacked_name(path.name).suffix.lower() in _TABLES


def read_spreadsheet(
    path: Path, wanted: Wanted, options: TableOptions, reporter: Reporter
) -> Table:
    """Read the table whose header has the wanted columns, without its titles and notes."""
    table = _best_table(path, wanted, options, reporter)
    if len(table.cells):
        warn_if_cut_by_excel(table.source, table.cells.index[-1], reporter)
    return table


def warn_if_cut_by_excel(source: str, last_row: int, reporter: Reporter) -> None:
    """Excel opens only as much of a long file as a sheet holds, and then saves only that."""
    if last_row in _LAST_ROWS_OF_EXCEL:
        reporter.warn(
            f"{source} ends at row {last_row:,}, the last that an Excel sheet holds, so it was "
            "probably cut short. Use the file as it was published."
        )


def _best_table(path: Path, wanted: Wanted, options: TableOptions, reporter: Reporter) -> Table:
    offers = _Search(Names(wanted), options, reporter).offers(whole(path))
    if not offers:
        raise InputError(
            f"{path.name} holds no table. Give a CSV, Excel, DBF or Parquet file, or a zip of one."
        )
    if options.sheet is not None and offers[0].names:
        offers = _named(path, offers, options.sheet)
    if len(offers) == 1:
        return offers[0].read()
    fits = [offer.fit() for offer in offers]
    most, _ = max(fits)
    best = [offer for offer, fit in zip(offers, fits, strict=True) if fit == max(fits)]
    if len(best) > 1 and most > 0:
        kind = "file" if whole(path).members() else "sheet"
        raise InputError(
            f"{path.name}: the {kind}s {listing(offer.names[0] for offer in best)} all have the "
            f"columns. Set `sheet` to one, or save the right {kind} as a file of its own."
        )
    return best[0].read()


def _named(path: Path, offers: list[_Offer], chosen: str) -> list[_Offer]:
    named = [offer for offer in offers if chosen in offer.names] or [
        offer for offer in offers if folded(chosen) in map(folded, offer.names)
    ]
    if not named:
        names = [offer.names[0] for offer in offers]
        raise InputError(
            f"{path.name} has no sheet '{chosen}'.{suggestion(chosen, names)} "
            f"Set `sheet` to one of: {listing(names)}."
        )
    return named


class _Search(NamedTuple):
    """Finds the tables of a file by its contents, since a suffix may lie."""

    wanted: Names
    options: TableOptions
    reporter: Reporter

    def offers(self, part: Part, depth: int = 0) -> list[_Offer]:
        start, encoding = part.start(), self.options.encoding
        if (members := part.members()) is not None:
            return self._of_zip(members, depth) if depth < _DEEPEST_ZIP else []
        if start.startswith(PARQUET):
            return [self._of_frame(part, "row", lambda _: _from_one(read_parquet(part)))]
        if is_dbf(start):
            return [self._of_frame(part, "record", partial(read_dbf, part, encoding))]
        if start.startswith(SQLITE):
            return [self._of_layer(part, name, *about) for name, about in layers_of(part).items()]
        if is_markup(start):
            text = decoded(part.read(), part.source, encoding, self.reporter)
            sheets = markup_sheets(part.source, text)
            return [self._of_sheet(part, name, rows, "empty") for name, rows in sheets.items()]
        if is_workbook(start):
            blank = "empty or an error such as #N/A"  # calamine hides which
            return [self._of_sheet(part, *sheet, blank) for sheet in workbook_sheets(part).items()]
        if re.search(rb"[\x01-\x08]", start) and part.suffix in _TABLES - _TEXT:
            kind = "a workbook" if part.suffix in _WORKBOOKS else f"a {part.suffix} file"
            raise InputError(
                f"{part.source} cannot be read as {kind}. Save it again as .xlsx or .csv."
            )
        return [_Offer([], partial(self._fit_of_text, part), partial(self._read_text, part))]

    def _of_zip(self, members: list[Part], depth: int) -> list[_Offer]:
        tables = [member for member in members if member.suffix in _TABLES]
        tables = [one for one in tables if not _READ_ME.match(PurePosixPath(one.name).name)]
        if len(tables) == 1:
            return self.offers(tables[0], depth + 1)
        offers = []
        for member in tables:
            plain = unpacked_name(member.name)
            own = [member.name, PurePosixPath(member.name).name, plain.name, plain.stem]
            for offer in self.offers(member, depth + 1):
                both = [f"{member.name}/{name}" for name in offer.names[:1]]
                offers.append(offer._replace(names=[*both, *own, *offer.names]))
        return offers

    def _fit_of_text(self, part: Part) -> tuple[int, int]:
        try:
            chunks = utf8_chunks(part, self.options.encoding, Quiet())
        except InputError:  # a bad byte is for the reading to report, if this is the table
            return _fit(
                sniff([part.start(100_000).decode(errors="ignore").encode()], self.wanted)[1]
            )
        return _fit(sniff(chunks, self.wanted)[1])

    def _read_text(self, part: Part) -> Table:
        chunks = utf8_chunks(part, self.options.encoding, self.reporter)
        separator, header = sniff(chunks, self.wanted)
        rows, blocks = read_rows(part.source, chunks, separator, header)
        cells = below_header(part.source, _found(part.source, header), rows, blocks, self.reporter)
        usual = "." if separator == "," else None
        return Table(part.source, cells, "row", self.options.decimal, usual, separator=separator)

    def _of_sheet(self, part: Part, name: str, read: Callable[[], list[Row]], blank: str) -> _Offer:
        source, rows = f"{part.source}, sheet '{name}'", cache(read)

        def header() -> Header | None:
            return find_header(rows(), self.wanted, None) if rows() else None

        def table() -> Table:
            cells = below_header(source, _found(source, header()), rows(), [], self.reporter)
            return Table(source, cells, "row", self.options.decimal, None, blank)

        return _Offer([name], lambda: _fit(header()), table)

    def _of_frame(
        self, part: Part, row_word: str, read: Callable[[Reporter], pd.DataFrame]
    ) -> _Offer:
        return _Offer(
            [],
            lambda: (self.wanted.count(map(key, read(Quiet()).columns)), 0),
            lambda: Table(part.source, read(self.reporter), row_word, self.options.decimal),
        )

    def _of_layer(self, part: Part, name: str, columns: list[str], shapes: bool) -> _Offer:
        source = f"{part.source}, layer '{name}'"
        return _Offer(
            [name],
            lambda: (self.wanted.count(map(key, columns)), -shapes),
            lambda: Table(source, read_attributes(part, name), "row", self.options.decimal),
        )


def _fit(header: Header | None) -> tuple[int, int]:
    if header is None:
        return -1, 0
    return header.fit, 0 if header.fit else filled(header.names)


def _found(source: str, header: Header | None) -> Header:
    if header is None:
        raise InputError(f"{source} is empty. Give it a header row, and rows below that.")
    return header


def _from_one(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(range(1, len(frame) + 1))
