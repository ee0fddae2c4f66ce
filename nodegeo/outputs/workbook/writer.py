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
_PADDING, _WIDEST, _WIDEST_HEADING, _WIDEST_PROSE = 3, 44, 36, 100
_POINTS_A_LINE, _MOST_LINES = 15, 20
_HEADING = {"bold": True, "bg_color": "#dde5ef", "bottom": 1, "text_wrap": True}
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


_AS_IT_IS = _Look(None, "General")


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
    table, of_matrix = sheet.table, None
    if sheet.kind == "matrix":
        of_matrix = _choose_look("flow", table.iloc[:, sheet.keys :].to_numpy(dtype=float))
    lines = np.ones(len(table) + 1)
    for column in range(len(table.columns)):
        lines = np.maximum(lines, _write_column(page, sheet, column, of_matrix, make_format))
    # A spreadsheet does not always fit a row to its wrapped text as it opens the file.
    for row in np.flatnonzero(lines > 1).tolist():
        page.set_row(row, _POINTS_A_LINE * min(lines[row], _MOST_LINES))
    page.freeze_panes(1, sheet.keys)
    page.repeat_rows(0)
    page.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    if sheet.kind == "rows" and len(table):
        page.autofilter(0, 0, len(table), len(table.columns) - 1)
    if sheet.kind == "list":
        page.fit_to_pages(1, 0)
    if sheet.cut:
        page.write_string(len(table) + 2, 0, sheet.cut, make_format(bold=True, color="#b2182b"))


def _write_column(
    page: Any, sheet: Sheet, column: int, look: _Look | None, make_format: Callable[..., Any]
) -> np.ndarray:
    """Write a heading and its cells, and return how many lines each takes."""
    name, is_list = _clean(str(sheet.table.columns[column])), sheet.kind == "list"
    cells = _list_cells(name if sheet.kind == "rows" else "", sheet.table.iloc[:, column])
    numbers = np.array([cell for cell in cells if isinstance(cell, float)])
    look = look or (_AS_IT_IS if name in sheet.exact else _choose_look(name, numbers))
    align = {"align": "right" if len(numbers) else "left", "valign": "top", "indent": 1}
    as_words = make_format(num_format="@", text_wrap=is_list, **align)
    as_number = make_format(num_format=look.pattern, **align)
    for row, cell in enumerate(cells, 1):
        if isinstance(cell, float):
            if is_list:
                look = _choose_look(str(sheet.table.iat[row - 1, 0]).lower(), np.array([cell]))
                as_number = make_format(num_format=look.pattern, **align)
            rounded = cell if look.decimals is None else round(cell, look.decimals) + 0.0
            page.write_number(row, column, rounded, as_number)
        elif cell:
            _write_text(page, row, column, cell, as_words)
    lengths = np.array([len(name), *(len(cell) if isinstance(cell, str) else 0 for cell in cells)])
    longest = len(f"{-np.abs(numbers).max(initial=0):,.{look.decimals or 2}f}")
    # A heading needs room for the filter's button, and wraps if it is long.
    width = max(longest, *lengths[1:], min(len(name) + 3, _WIDEST_HEADING)) + _PADDING
    width = min(width, _WIDEST_PROSE if is_list and not len(numbers) else _WIDEST)
    page.set_column(column, column, width)
    align["indent"] = 2 if len(numbers) and sheet.kind == "rows" else 1
    _write_text(page, 0, column, name, make_format(num_format="@", **_HEADING, **align))
    lengths[1:] *= is_list
    return np.asarray(np.ceil(lengths / (width - _PADDING)))


def _write_text(page: Any, row: int, column: int, text: str, look: Any) -> None:
    """Write a string: `page.write` would make a formula or a link of it."""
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
        is_exact = isinstance(value, int | np.integer) and abs(int(value)) < _LARGEST_EXACT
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
        return _AS_IT_IS
    if _IS_SHARE.search(name) and sizes.max(initial=0) <= 1:
        return _Look(3, "0.0%")
    if (sizes == sizes.round()).all():
        return _Look(0, "#,##0")
    usual = np.quantile(sizes, 0.75)
    if name.endswith("gap") and usual < 0.005:  # of the equilibrium
        return _Look(None, "0.0E+00")
    decimals = int(np.clip(2 - math.floor(math.log10(usual)), 0, 3))
    return _Look(decimals, "#,##0" + f".{'0' * decimals}".rstrip("."))
