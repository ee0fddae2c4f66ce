"""Write tables as the sheets of a workbook: rounded, under frozen headings, with text as text."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nodegeo.inputs.ids import as_text
from nodegeo.outputs.files import STAMP
from nodegeo.outputs.seals import seal

# Excel keeps 15 digits of a number, and this many letters of a text.
_LARGEST_EXACT, _LONGEST_TEXT = 10**15, 32_767
_NARROWEST, _WIDEST, _WIDEST_HEADING, _WIDEST_PROSE = 9, 42, 22, 110
_POINTS_A_LINE = 15
_HEADING = {"bold": True, "bg_color": "#dde5ef", "bottom": 1, "text_wrap": True, "valign": "top"}
_IS_SHARE = re.compile(r"(^|[_ ])share($|[_ ])")
_IS_DEGREES = re.compile(r"(^|_)(lon|lat)$")
_IS_ID = re.compile(r"(^|_)(way|id)$")
_IS_PLAIN = re.compile(r"(^|[_ ])(year|version|seed)$")
_UNWRITABLE = re.compile("[\ud800-\udfff\ufffe\uffff]")


class Sheet(NamedTuple):
    """A table, and how to show it."""

    name: str
    table: pd.DataFrame
    #: What its rows are, for the notes.
    about: str = ""
    #: A sentence that says what is left out, if anything is.
    cut: str = ""
    #: How many columns name a row, and stay in view.
    keys: int = 1
    #: Columns whose numbers are not ours to round.
    exact: Collection[str] = ()
    #: "rows" of like things; "matrix", all of one figure; or "list", each row a figure or a note.
    kind: str = "rows"


class _Look(NamedTuple):
    """How numbers are rounded and shown."""

    #: None leaves them as they are.
    decimals: int | None
    pattern: str


def write_workbook(path: Path, sheets: Sequence[Sheet], title: str) -> None:
    """Write a new workbook, and seal it."""
    from xlsxwriter import Workbook  # only saving needs it
    from xlsxwriter.exceptions import FileCreateError

    book = Workbook(path, {"in_memory": True})
    # With a fixed date, the same results give the same bytes.
    book.set_properties({"title": _clean(title), "created": datetime(2000, 1, 1)})
    for key, value in STAMP.items():
        book.set_custom_property(key, value)
    make_format = cache(lambda **properties: book.add_format(properties))
    for sheet in sheets:
        _write_sheet(book.add_worksheet(sheet.name), sheet, make_format)
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None
    seal(path)


def _write_sheet(page: Any, sheet: Sheet, make_format: Callable[..., Any]) -> None:
    table, is_list = sheet.table, sheet.kind == "list"
    as_words = make_format(
        num_format="@", **{"text_wrap": True, "valign": "top"} if is_list else {}
    )
    of_matrix, lines = None, 1
    if sheet.kind == "matrix":
        of_matrix = _choose_look("flow", table.iloc[:, sheet.keys :].to_numpy(dtype=float))
    for column, (label, values) in enumerate(table.items()):
        name, cells = _clean(str(label)), _list_cells(str(label), values)
        numbers = np.array([cell for cell in cells if type(cell) is float])
        look = _Look(None, "General") if name in sheet.exact else _choose_look(name, numbers)
        look, longest = of_matrix or look, 0
        as_number = make_format(num_format=look.pattern)
        for row, cell in enumerate(cells, 1):
            if type(cell) is float:
                if is_list:
                    look = _choose_look(str(table.iat[row - 1, 0]).lower(), np.array([cell]))
                    as_number = make_format(num_format=look.pattern, valign="top")
                cell = cell if look.decimals is None else round(cell, look.decimals) + 0.0
                page.write_number(row, column, cell, as_number)
            elif cell:
                # Never `write`, which would make a formula or a link of it.
                _write_text(page, row, column, cell, as_words)
                longest = max(longest, len(cell))
        if len(numbers):
            longest = max(longest, len(f"{-np.abs(numbers).max():,.{look.decimals or 2}f}"))
        # A heading needs room for the filter's button, and wraps if it is long.
        width = max(_NARROWEST, longest + 2, min(len(name) + 4, _WIDEST_HEADING))
        width = min(width, _WIDEST_PROSE if is_list and not len(numbers) else _WIDEST)
        page.set_column(column, column, width)
        lines = max(lines, math.ceil((len(name) + 3) / width))
        side = "right" if is_list and len(numbers) else "left"
        _write_text(page, 0, column, name, make_format(num_format="@", align=side, **_HEADING))
    page.set_row(0, _POINTS_A_LINE * min(lines, 4) + 3)
    page.freeze_panes(1, sheet.keys)
    page.repeat_rows(0)
    page.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    if sheet.kind == "rows" and len(table):
        page.autofilter(0, 0, len(table), len(table.columns) - 1)
    if is_list:
        page.fit_to_pages(1, 0)
    if sheet.cut:
        page.write_string(len(table) + 2, 0, sheet.cut, make_format(bold=True, color="#b2182b"))


def _write_text(page: Any, row: int, column: int, text: str, look: Any) -> None:
    # XlsxWriter would take such text for its own markup, and copy it in unescaped.
    is_markup = text.startswith("<r>") and text.endswith("</r>")
    page.write_string(row, column, text + " " if is_markup else text, look)


def _clean(text: str) -> str:
    return _UNWRITABLE.sub("\ufffd", text[: _LONGEST_TEXT - 1])


def _list_cells(name: str, values: pd.Series) -> list[float | str]:
    """Return a float for each number, and text for all else. A missing value is empty text."""
    is_id = bool(_IS_ID.search(name.lower()))

    def convert(value: object) -> float | str:
        if isinstance(value, str):
            return _clean(value)
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, float | np.floating) and not math.isfinite(value):
            return ""
        is_exact = isinstance(value, int | np.integer) and abs(value) < _LARGEST_EXACT
        if (is_exact or isinstance(value, float | np.floating)) and not is_id:
            return float(value)  # type: ignore[arg-type]
        return "" if value is None or value is pd.NA or value is pd.NaT else _clean(as_text(value))

    return list(map(convert, values.tolist()))


def _choose_look(name: str, numbers: np.ndarray) -> _Look:
    """Round by what a column is called, and else so that its usual value shows three digits."""
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    if _IS_DEGREES.search(name):
        return _Look(5, "0.00000")
    if _IS_PLAIN.search(name):
        return _Look(None, "General")
    if _IS_SHARE.search(name) and sizes.max(initial=0) <= 1:
        return _Look(3, "0.0%")
    if (sizes == sizes.round()).all():
        return _Look(0, "#,##0")
    usual = np.quantile(sizes, 0.75)
    if usual < 0.005 and len(sizes) == 1 and "gap" in name:
        return _Look(None, "0.0E+00")
    decimals = int(np.clip(2 - math.floor(math.log10(usual)), 0, 3))
    return _Look(decimals, "#,##0" + f".{'0' * decimals}".rstrip("."))
