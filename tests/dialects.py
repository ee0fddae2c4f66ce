"""Write a table in the many ways that people and programs save one."""

import bz2
import csv
import gzip
import html
import io
import struct
import zipfile
from dataclasses import dataclass

import openpyxl
import pandas as pd
import xlwt

#: Thousands separator and decimal mark.
NOTATIONS = [("", "."), (",", "."), ("", ","), (".", ","), ("\u00a0", ","), ("'", ".")]
TEXT_FORMATS = ("csv", "html")
BARE_FORMATS = ("dbf", "parquet")


@dataclass(frozen=True)
class Dialect:
    format: str = "csv"
    packing: str = ""
    #: A suffix that need not be the format's own.
    suffix: str | None = None
    separator: str = ","
    encoding: str = "utf-8"
    line_end: str = "\n"
    quoting: int = csv.QUOTE_MINIMAL
    notation: tuple[str, str] = ("", ".")
    titles: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    #: An empty row follows every so many rows.
    gaps: int = 0
    margin: int = 0
    loud_header: bool = False


def typed(value, notation):
    if isinstance(value, str):
        return value
    text = f"{value:,}".removesuffix(".0")
    return text.translate({ord(","): notation[0], ord("."): notation[1]})


def write(folder, header, rows, dialect):
    """Save a table of texts and numbers, and return its path."""
    if dialect.loud_header:
        header = [n.upper() if dialect.format == "dbf" else f" {n.upper()} " for n in header]
    if dialect.format in BARE_FORMATS:
        data = {"dbf": dbf, "parquet": parquet}[dialect.format](header, rows)
    else:
        grid = [[title] for title in dialect.titles]
        for number, row in enumerate([header, *rows], 1):
            grid.append([""] * dialect.margin + list(row))
            if dialect.gaps and number % dialect.gaps == 0:
                grid.append([])
        grid += [[note] for note in dialect.notes]
        if dialect.format in TEXT_FORMATS:
            grid = [[typed(cell, dialect.notation) for cell in row] for row in grid]
            text = delimited(grid, dialect) if dialect.format == "csv" else web_page(grid)
            data = text.encode(dialect.encoding)
        else:
            data = {"xlsx": xlsx, "xls": xls}[dialect.format](
                {"About": [["Made by the census office"]], "Data": grid}
            )
    name = f"table.{dialect.suffix or dialect.format}"
    if dialect.packing == "zip":
        litter = {"readme.txt": b"id,jobs", f"__MACOSX/data/._{name}": b"\0\5"}
        name, data = "table.zip", zipped({f"data/{name}": data} | litter)
    elif dialect.packing:
        name = f"{name}.{dialect.packing}"
        data = {"gz": gzip, "bz2": bz2}[dialect.packing].compress(data)
    (folder / name).write_bytes(data)
    return folder / name


def delimited(grid, dialect):
    text = io.StringIO()
    csv.writer(
        text, delimiter=dialect.separator, lineterminator=dialect.line_end, quoting=dialect.quoting
    ).writerows(grid)
    return text.getvalue()


def web_page(grid):
    rows = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in grid)
    return f"<html><body><table><tr>{'</tr><tr>'.join(rows)}</tr></table></body></html>"


def xlsx(sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, grid in sheets.items():
        sheet = book.create_sheet(name)
        for row in grid:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(data)
    return data.getvalue()


def xls(sheets):
    book, data = xlwt.Workbook(), io.BytesIO()
    for name, grid in sheets.items():
        sheet = book.add_sheet(name)
        for row, cells in enumerate(grid):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell)
    book.save(data)
    return data.getvalue()


def parquet(header, rows):
    return pd.DataFrame(rows, columns=header).to_parquet()


def dbf(header, rows, encoding="utf-8", language=0):
    """Return a dBASE III file, with a text or a number field as the first row has it."""
    width = 40
    data = struct.pack(
        "<4BIHH17xB2x", 3, 124, 1, 1, len(rows), 33 + 32 * len(header), 1 + width * len(header),
        language,
    )  # fmt: skip
    for name, cell in zip(header, rows[0], strict=True):
        kind, places = (b"C", 0) if isinstance(cell, str) else (b"N", 6)
        data += struct.pack("<11sc4xBB14x", name.encode(), kind, width, places)
    records = (
        b" "
        + b"".join(
            c.encode(encoding).ljust(width) if isinstance(c, str) else b"%*.6f" % (width, c)
            for c in row
        )
        for row in rows
    )
    return data + b"\r" + b"".join(records) + b"\x1a"


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()
