"""A table that knows where it came from, and its cells as ids or numbers.

Numbers are read as people type them: 1,234.5 or 1.234,5 or 1 234,5.
"""

import datetime as dt
import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.text import listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.ids import as_text, find_repeats, normalise_id

# The minus sign, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: ord("-")} | {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_AS_IN_ACCOUNTS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group}]\d{{3}})*|(?:[{group}]\d\d)*)[{group}]\d{{3}})"
        rf"(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    )
    for decimal, group in ((".", ","), (",", "."))
}
#: Text that takes little more memory than it does in the file.
_COMPACT_TEXT = pd.ArrowDtype(pa.string())
_TOO_LONG = "an id too long to be stored as a number, so its last digits are lost"
_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?E\+\d\d", re.IGNORECASE)
_IMPORT_AS_TEXT = "Go back to the source, and import that column as text."
_ID_HEADING = re.compile(
    r"^$|(\b(id|code|name|zone|tract)|^(geoid|taz|origin|destination|home|work|from|to))$"
)
_CELLS_AT_ONCE = 1_000_000
#: All the pairs of a region of 5,000 zones, of which a run may use a few.
_REGIONAL_ROWS = 26_000_000


def parse_number(text: str, decimal: str) -> float | None:
    """Read a number that has this decimal mark, or return None if the text is not one."""
    text = _THOUSANDS_SPACE.sub("", text.translate(_TO_ASCII))
    if negative := _AS_IN_ACCOUNTS.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if not _NUMBER[decimal].fullmatch(text):
        return None
    value = float(text.replace("," if decimal == "." else ".", "").replace(",", "."))
    return value if math.isfinite(value) else None


def is_ambiguous(text: str) -> bool:
    """Tell whether the text is one number with a decimal point and another with a decimal comma."""
    point, comma = parse_number(text, "."), parse_number(text, ",")
    return point is not None and comma is not None and point != comma


def _vote_on_mark(text: str) -> int:
    """Return 1 if a text is a number only with a decimal point, -1 only with a comma, else 0."""
    if "." not in text and "," not in text:
        return 0
    return (parse_number(text, ".") is not None) - (parse_number(text, ",") is not None)


class _Numerals:
    """Many texts, read as `parse_number` reads each, but the usual forms all at once."""

    def __init__(self, texts: pa.ChunkedArray, blanks: Collection[str]) -> None:
        self._texts = texts
        self._fits = {
            mark: _match_texts(texts, f"^(?:{form.pattern})$") for mark, form in _NUMBER.items()
        }
        self._is_odd = ~(self._fits["."] | self._fits[","])
        odd = texts.filter(self._is_odd).combine_chunks().dictionary_encode()
        self._odd_codes = odd.indices.to_numpy()
        trimmed = (text.strip() for text in odd.dictionary.to_pylist())
        self._odd_texts = ["" if text.casefold() in blanks else text for text in trimmed]

    def get_text(self, position: int) -> str:
        """Return one of the texts."""
        return str(self._texts[position].as_py()).strip()

    def count_votes(self) -> int:
        """Count how many more texts need a decimal point than need a decimal comma."""
        votes = np.array([_vote_on_mark(text) for text in self._odd_texts], dtype=np.int8)
        return int(self._fits["."].sum() - self._fits[","].sum() + votes[self._odd_codes].sum())

    def find_ambiguous(self) -> int | None:
        """Return the position of the first text that is another number with each mark."""
        in_doubt = self._fits["."] & self._fits[","] & _match_texts(self._texts, "[.,]")
        odd = np.array([is_ambiguous(text) for text in self._odd_texts], dtype=bool)
        in_doubt[self._is_odd] = odd[self._odd_codes]
        return int(in_doubt.argmax()) if in_doubt.any() else None

    def parse(self, decimal: str) -> Floats:
        """Return the numbers, with NaN for a blank, and infinity for what is no number."""
        fits = self._fits[decimal]
        plain = self._texts if fits.all() else self._texts.filter(fits)
        plain = pc.replace_substring(plain, "," if decimal == "." else ".", "")
        if decimal == ",":
            plain = pc.replace_substring(plain, ",", ".")
        values = np.full(len(fits), np.inf)
        values[fits] = pc.ascii_ltrim(plain, "+").cast(pa.float64()).to_numpy()
        odd = [parse_number(text, decimal) if text else np.nan for text in self._odd_texts]
        values[self._is_odd] = np.array([np.inf if v is None else v for v in odd])[self._odd_codes]
        return values


def _match_texts(texts: pa.ChunkedArray, pattern: str) -> Mask:
    return np.asarray(pc.match_substring_regex(texts, pattern).to_numpy(), dtype=bool)


def encode_texts(cells: pd.Series) -> tuple[Ints, list[str]]:
    """Return a code for each cell, and the distinct trimmed texts in the order they come."""
    if cells.dtype == object:  # which may hold what cannot be hashed
        codes, distinct = np.arange(len(cells)), cells
    else:
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    code_of: dict[str, int] = {}
    merged = [code_of.setdefault(as_text(cell).strip(), len(code_of)) for cell in distinct.tolist()]
    return np.array(merged, dtype=np.int64)[codes], list(code_of)


def _find_spoilt_id(cells: pd.Series) -> tuple[int, str] | None:
    """Find an id that the type of its cell has changed. Return its position and the fault."""
    if cells.dtype.kind == "f":
        exact_below = 2.0 ** {2: 11, 4: 24}.get(cells.dtype.itemsize, 53)
        is_inexact = np.abs(cells.to_numpy(dtype=float, na_value=np.nan)) >= exact_below
        return (int(is_inexact.argmax()), _TOO_LONG) if is_inexact.any() else None
    if cells.dtype != object:
        return None
    long = {}
    for position, cell in enumerate(cells.tolist()):
        if isinstance(cell, dt.date):
            return position, "an id that a spreadsheet has turned into a date"
        if isinstance(cell, float) and abs(cell) >= 1e15:
            long[position] = abs(cell)
    # Excel keeps 15 digits, and puts zeros for the rest.
    if long and (max(long.values()) >= 2**53 or not any(cell % 10 for cell in long.values())):
        return next(iter(long)), _TOO_LONG
    return None


def _split_numbers_and_texts(cells: pd.Series) -> tuple[Floats | None, pa.ChunkedArray | None]:
    """Return the cells stored as finite numbers (else NaN), and those that are text (else "").

    Either is None if the column has none.
    """
    if cells.dtype == _COMPACT_TEXT or isinstance(cells.dtype, pd.StringDtype):
        texts = pa.array(cells)
        texts = texts if texts.type == pa.string() else texts.cast(pa.string())
        texts = texts.fill_null("") if texts.null_count else texts
        return None, texts if isinstance(texts, pa.ChunkedArray) else pa.chunked_array([texts])
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(dtype=float, na_value=np.nan)
        if not (is_infinite := np.isinf(values)).any():
            return values, None
        words = pa.array(["", "inf", "-inf"]).take(np.where(is_infinite, 1 + (values < 0), 0))
        return np.where(is_infinite, np.nan, values), pa.chunked_array([words])
    values, typed = np.full(len(cells), np.nan), [""] * len(cells)
    for position, cell in enumerate(cells.tolist()):
        if isinstance(cell, str):
            typed[position] = cell
        elif isinstance(cell, Real | Decimal) and not (isinstance(cell, bool) or math.isinf(cell)):
            values[position] = float(cell)
        else:
            typed[position] = as_text(float(cell) if isinstance(cell, Decimal) else cell)
    return values, pa.chunked_array([typed], pa.string()) if any(typed) else None


def fold_name(name: object) -> str:
    """Return a column's name without regard to case, spaces or underscores."""
    return re.sub(r"[\s_]+", " ", str(name).strip()).casefold()


def number_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Index the rows from 1, as messages count them."""
    return frame.set_axis(range(1, len(frame) + 1))


class _Batch(NamedTuple):
    """The texts of some columns, end to end, and their positions in the result and the table."""

    numerals: _Numerals
    targets: list[int]
    columns: list[int]


@dataclass(frozen=True)
class TableOptions:
    """What a user may have to say about a table that does not say it itself."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    #: Whether a square table's rows are "origins" or "destinations".
    rows: str | None = None
    #: The count that each mark, such as "*", stands for.
    suppressed: Mapping[str, float] | None = None
    #: The most rows that the file may have.
    max_rows: int | None = None


def limit_rows(options: TableOptions, pairs: float) -> TableOptions:
    """Give a table of so many OD pairs its usual `max_rows`, unless the user has set one."""
    return replace(options, max_rows=options.max_rows or max(_REGIONAL_ROWS, int(2 * pairs)))


def check_row_count(source: str, max_rows: int | None, rows: int) -> None:
    """Refuse a file that has, so far, more rows than it may."""
    if max_rows is not None and rows > max_rows:
        raise InputError(
            f"{source} has more than {max_rows:,} rows, which is the limit for these zones. Cut it "
            "down to a row for each pair of them, or if this computer has the memory, raise "
            "`max_rows` beside its `file`."
        )


@dataclass(frozen=True)
class Table:
    """Cells by column, indexed by the row numbers that the user sees."""

    source: str
    cells: pd.DataFrame
    row_word: str = "row"
    #: The decimal mark, if the user gave it.
    decimal: str | None = None
    #: The decimal mark that this kind of file has, unless its numbers show otherwise.
    usual_decimal: str | None = "."
    #: What messages call a cell with no value.
    blank: str = "empty"
    #: Whether the `decimal` setting applies to this table.
    takes_decimal: bool = True
    #: The character between the cells, in delimited text.
    separator: str | None = None
    #: For each column, the label that spans it above the header, if the file has such rows.
    above: tuple[str, ...] = ()
    #: The count that each mark stands for. None where the user has no key to say it with.
    suppressed: Mapping[str, float] | None = None

    def place(self, position: int) -> str:
        """Name a row for a message."""
        return f"{self.source}, {self.row_word} {self.cells.index[position]}"

    def label_rows(self, *columns: str) -> "Table":
        """Return the table with these columns' ids in the name of each row, for messages."""
        ids = zip(self.cells.index, *(self.texts(column) for column in columns), strict=True)
        names = [f"{row} ({' to '.join(keys)})" for row, *keys in ids]
        return replace(self, cells=self.cells.set_axis(names))

    def where(self, chosen: Mask) -> "Table":
        """Return the chosen rows."""
        return self if np.all(chosen) else replace(self, cells=self.cells[chosen])

    def take_columns(self, positions: list[int]) -> "Table":
        """Return the columns at these positions."""
        above = tuple(self.above[at] for at in positions) if self.above else ()
        return replace(self, cells=self.cells.iloc[:, positions], above=above)

    def find(self, names: Sequence[str]) -> str | None:
        """Return the column that has the earliest of these names, in any case, or None."""
        columns = list(self.cells.columns)
        for name in names:
            matches = [column for column in columns if column == name] or [
                column for column in columns if fold_name(column) == fold_name(name)
            ]
            if len(matches) > 1:
                raise self.explain_twins(name)
            if matches:
                return str(matches[0])
        return None

    def explain_twins(self, name: str) -> InputError:
        """Return the error for a name that several columns have."""
        count = list(map(fold_name, self.cells.columns)).count(fold_name(name))
        cure = ', or name the right one by its place, as in "column B"' if self.above else ""
        return InputError(
            f"{self.source}: {count} columns are called '{name}'. Rename the spare{cure}."
        )

    def column(self, names: Sequence[str], setting: str) -> str:
        """Return a column that must be there. `setting` is the key that names it."""
        column = self.find(names)
        if column is None:
            columns = [str(name) for name in self.cells.columns if name != ""]
            raise InputError(
                f"{self.source} has no column '{names[0]}'.{suggestion(names[0], columns)} "
                f"Set `{setting}` to one of its columns: {listing(columns, 30)}."
            )
        return column

    def texts(self, column: str) -> list[str]:
        """Return a column as text, trimmed."""
        return _decode_texts(*encode_texts(self.cells[column]))

    def codes(self, column: str) -> tuple[Ints, list[str]]:
        """Return a code for each row's zone id, and the distinct ids in the order they come."""
        codes, ids = encode_texts(self.cells[column])
        for code, text in enumerate(ids):
            if not text or (_ROUNDED_ID.fullmatch(text) and normalise_id(text) == text):
                rounded = f'"{text}", an id that a spreadsheet has rounded. {_IMPORT_AS_TEXT}'
                fault = rounded if text else f"{self.blank}. Give an id."
                place = self.place(int((codes == code).argmax()))
                raise InputError(f"{place}: '{column}' is {fault}")
        if spoilt := _find_spoilt_id(self.cells[column]):
            position, fault = spoilt
            place, text = self.place(position), ids[codes[position]]
            raise InputError(f"{place}: '{column}' is {text}, {fault}. {_IMPORT_AS_TEXT}")
        return codes, ids

    def ids(self, column: str, *, unique: bool) -> list[str]:
        """Return a column of zone ids."""
        ids = _decode_texts(*self.codes(column))
        if unique and (twice := find_repeats(ids)):
            rows = self.cells.index[[text == twice[0] for text in ids]]
            others = f" Also repeated: {listing(twice[1:])}." if twice[1:] else ""
            raise InputError(
                f"{self.source}, {self.row_word}s {listing(rows)}: '{column}' is \"{twice[0]}\" in "
                f"each. Give every zone its own id, or merge them.{others}"
            )
        return ids

    def numbers(
        self, column: str, cure: str, *, small: bool = False, blanks: Collection[str] = ()
    ) -> Floats:
        """Return a column of numbers, with NaN for an empty cell. `small` ones are under 1,000.

        `blanks` are casefolded texts that count as empty. A stored infinity is the text "inf".
        """
        position = list(self.cells.columns).index(column)
        return self._parse_columns([position], cure, small, blanks)[:, 0]

    def numbers_or_nan(self, column: str) -> Floats:
        """Return a column of numbers, with NaN for any cell that is none."""
        try:
            return self.numbers(column, "")
        except InputError:
            codes, texts = encode_texts(self.cells[column])
        words = [t.casefold() for t in texts if all(parse_number(t, m) is None for m in ".,")]
        with suppress(InputError):
            return self.numbers(column, "", blanks=words)
        # Its decimal mark is in doubt, or it has both.
        values = [parse_number(text, ".") or parse_number(text, ",") for text in texts]
        return np.asarray(np.array(values, dtype=float)[codes])

    def grid(self, columns: Sequence[int], cure: str, *, blanks: Collection[str] = ()) -> Floats:
        """Return the columns at these positions as a matrix, with one decimal mark for them all."""
        return self._parse_columns(list(columns), cure, False, blanks)

    def _parse_columns(
        self, columns: list[int], cure: str, small: bool, blanks: Collection[str]
    ) -> Floats:
        values = np.full((len(self.cells), len(columns)), np.nan)
        batch_width = max(1, _CELLS_AT_ONCE // max(len(values), 1))
        batches = []
        for first in range(0, len(columns) if len(values) else 0, batch_width):
            targets, chunks = [], []
            for index in range(first, min(first + batch_width, len(columns))):
                stored, texts = _split_numbers_and_texts(self.cells.iloc[:, columns[index]])
                if stored is not None:
                    values[:, index] = stored
                if texts is not None:
                    targets.append(index)
                    chunks += texts.chunks
            if targets:
                numerals = _Numerals(pa.chunked_array(chunks, pa.string()), blanks)
                batches.append(_Batch(numerals, targets, [columns[index] for index in targets]))
        decimal = self._choose_decimal(batches, small)
        for batch in batches:
            parsed = batch.numerals.parse(decimal)
            if (faulty := np.isinf(parsed)).any():
                raise InputError(f"{self._describe_cell(batch, int(faulty.argmax()))}. {cure}")
            for index, numbers in zip(batch.targets, parsed.reshape(-1, len(values)), strict=True):
                np.copyto(values[:, index], numbers, where=~np.isnan(numbers))
        for code in (parse_number(text, ".") for text in blanks):
            if code is not None:
                values[values == code] = np.nan
        return values

    def _describe_cell(self, batch: _Batch, position: int) -> str:
        index, row = divmod(position, len(self.cells))
        column = self.cells.columns[batch.columns[index]]
        return f"{self.place(row)}: '{column}' is \"{batch.numerals.get_text(position)}\""

    def _choose_decimal(self, batches: list[_Batch], small: bool) -> str:
        """Choose the decimal mark by these columns, else by the whole table, else by its format."""
        if self.decimal and not small:  # small ones always tell, and may come from a GIS
            return self.decimal
        if votes := sum(batch.numerals.count_votes() for batch in batches):
            return "." if votes > 0 else ","
        for batch in batches:
            if (position := batch.numerals.find_ambiguous()) is not None:
                break
        else:
            return "."
        text = batch.numerals.get_text(position)
        if small:
            return "," if "," in text else "."
        if decimal := self._infer_decimal() or self.usual_decimal:
            return decimal
        cell = self._describe_cell(batch, position)
        if not self.takes_decimal:
            raise InputError(
                f"{cell}, which may be a fraction or thousands. "
                "Add a 0 after a fraction, or remove the mark from thousands."
            )
        raise InputError(
            f'{cell}, which may be {parse_number(text, "."):g} (set decimal = ".") or '
            f'{parse_number(text, ","):g} (set decimal = ",").'
        )

    def _infer_decimal(self) -> str | None:
        """Return the mark that the table's numbers agree on. Tract 4001.02 is no number."""
        top = self.cells.head(min(2000, _CELLS_AT_ONCE // 10 // self.cells.shape[1] + 1))
        cells = top.loc[:, [not _ID_HEADING.search(fold_name(name)) for name in top.columns]]
        texts = {cell for cell in cells.to_numpy().ravel() if isinstance(cell, str)}
        marks = {"." if vote > 0 else "," for vote in map(_vote_on_mark, texts) if vote}
        return marks.pop() if len(marks) == 1 else None


def _decode_texts(codes: Ints, texts: list[str]) -> list[str]:
    return cast(list[str], np.array(texts, dtype=object)[codes].tolist())
