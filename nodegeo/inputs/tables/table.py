"""A table of cells that knows where it came from, so that a fault can be pointed at."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.text import listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.ids import repeated
from nodegeo.inputs.tables.columns import coded, spoilt_id, stored_and_typed
from nodegeo.inputs.tables.numbers import Numerals, decimal_marks, parse_number

_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?E\+\d\d", re.IGNORECASE)
_AS_TEXT = "Go back to the source, and import that column as text."
_NAMES_IDS = re.compile(
    r"^$|(\b(id|code|name|zone|tract)|^(geoid|taz|origin|destination|home|work|from|to))$"
)
_CELLS_AT_ONCE = 1_000_000


def folded(name: object) -> str:
    """Return a column's name without regard to case, spaces or underscores."""
    return re.sub(r"[\s_]+", " ", str(name).strip()).casefold()


class _Batch(NamedTuple):
    """The texts of some columns, end to end, and their positions in the result and the table."""

    numerals: Numerals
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
    #: What a cell with no value may be.
    blank: str = "empty"
    #: Whether the `decimal` setting applies to this table.
    takes_decimal: bool = True
    #: What parts the cells, in delimited text.
    separator: str | None = None

    def place(self, position: int) -> str:
        """Name a row for a message."""
        return f"{self.source}, {self.row_word} {self.cells.index[position]}"

    def named_by(self, *columns: str) -> "Table":
        """Return the table with these columns' ids in the name of each row, for messages."""
        ids = zip(self.cells.index, *(self.texts(column) for column in columns), strict=True)
        names = [f"{row} ({' to '.join(keys)})" for row, *keys in ids]
        return replace(self, cells=self.cells.set_axis(names))

    def where(self, chosen: Mask) -> "Table":
        """Return the chosen rows."""
        return self if np.all(chosen) else replace(self, cells=self.cells[chosen])

    def find(self, names: Sequence[str]) -> str | None:
        """Return the column that has the first of these names that any has."""
        columns = list(self.cells.columns)
        for name in names:
            matches = [column for column in columns if column == name] or [
                column for column in columns if folded(column) == folded(name)
            ]
            if len(matches) > 1:
                raise InputError(
                    f"{self.source}: {len(matches)} columns are called '{name}'. Rename the spare."
                )
            if matches:
                return str(matches[0])
        return None

    def column(self, names: Sequence[str], setting: str) -> str:
        """Return a column that must be there. `setting` is the key that names it."""
        found = self.find(names)
        if found is None:
            columns = [str(column) for column in self.cells.columns if column != ""]
            raise InputError(
                f"{self.source} has no column '{names[0]}'.{suggestion(names[0], columns)} "
                f"Set `{setting}` to one of its columns: {listing(columns, 30)}."
            )
        return found

    def texts(self, column: str) -> list[str]:
        """Return a column as text, trimmed."""
        return _spelled_out(*coded(self.cells[column]))

    def codes(self, column: str) -> tuple[Ints, list[str]]:
        """Return a code for each row's zone id, and the distinct ids in the order they come."""
        codes, ids = coded(self.cells[column])
        for code, text in enumerate(ids):
            if not text:
                place = self.place(int((codes == code).argmax()))
                raise InputError(f"{place}: '{column}' is {self.blank}. Give an id.")
            if _ROUNDED_ID.fullmatch(text):
                raise InputError(
                    f"{self.place(int((codes == code).argmax()))}: '{column}' is \"{text}\", an id "
                    f"that a spreadsheet has rounded. {_AS_TEXT}"
                )
        if spoilt := spoilt_id(self.cells[column]):
            position, fault = spoilt
            raise InputError(
                f"{self.place(position)}: '{column}' is {ids[codes[position]]}, {fault}. {_AS_TEXT}"
            )
        return codes, ids

    def ids(self, column: str, *, unique: bool) -> list[str]:
        """Return a column of zone ids."""
        ids = _spelled_out(*self.codes(column))
        if unique and (twice := repeated(ids)):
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
        return self._numbers([list(self.cells.columns).index(column)], cure, small, blanks)[:, 0]

    def grid(self, columns: Sequence[int], cure: str, *, blanks: Collection[str] = ()) -> Floats:
        """Return the columns at these positions as a matrix, with one decimal mark for them all."""
        return self._numbers(list(columns), cure, False, blanks)

    def _numbers(
        self, columns: list[int], cure: str, small: bool, blanks: Collection[str]
    ) -> Floats:
        values = np.full((len(self.cells), len(columns)), np.nan)
        at_once = max(1, _CELLS_AT_ONCE // max(len(values), 1))
        batches = []
        for first in range(0, len(columns) if len(values) else 0, at_once):
            typed, chunks = [], []
            for index in range(first, min(first + at_once, len(columns))):
                stored, texts = stored_and_typed(self.cells.iloc[:, columns[index]])
                if stored is not None:
                    values[:, index] = stored
                if texts is not None:
                    typed.append(index)
                    chunks += texts.chunks
            if typed:
                numerals = Numerals(pa.chunked_array(chunks, pa.string()), blanks)
                batches.append(_Batch(numerals, typed, [columns[index] for index in typed]))
        decimal = self._decimal_of(batches, small)
        for batch in batches:
            read = batch.numerals.values(decimal)
            if (faulty := np.isinf(read)).any():
                raise InputError(f"{self._cell(batch, int(faulty.argmax()))}. {cure}")
            for index, own in zip(batch.targets, read.reshape(-1, len(values)), strict=True):
                np.copyto(values[:, index], own, where=~np.isnan(own))
        for code in (parse_number(text, ".") for text in blanks):
            if code is not None:
                values[values == code] = np.nan
        return values

    def _cell(self, batch: _Batch, position: int) -> str:
        index, row = divmod(position, len(self.cells))
        column = self.cells.columns[batch.columns[index]]
        return f"{self.place(row)}: '{column}' is \"{batch.numerals.text(position)}\""

    def _decimal_of(self, batches: list[_Batch], small: bool) -> str:
        """Settle the decimal mark by the columns, else by the whole table, else by its kind."""
        if self.decimal and not small:  # small ones always tell, and may come from a GIS
            return self.decimal
        if lead := sum(batch.numerals.lead() for batch in batches):
            return "." if lead > 0 else ","
        for batch in batches:
            if (doubt := batch.numerals.first_in_doubt()) is not None:
                break
        else:
            return "."
        text = batch.numerals.text(doubt)
        if small:
            return "," if "," in text else "."
        if decimal := self._decimal_elsewhere() or self.usual_decimal:
            return decimal
        if not self.takes_decimal:
            raise InputError(
                f"{self._cell(batch, doubt)}, which may be a fraction or thousands. "
                "Add a 0 after a fraction, or remove the mark from thousands."
            )
        raise InputError(
            f"{self._cell(batch, doubt)}, which may be "
            f'{parse_number(text, "."):g} (set decimal = ".") or '
            f'{parse_number(text, ","):g} (set decimal = ",").'
        )

    def _decimal_elsewhere(self) -> str | None:
        """Return the mark that the table's numbers agree on. Tract 4001.02 is no number."""
        top = self.cells.head(min(2000, _CELLS_AT_ONCE // 10 // self.cells.shape[1] + 1))
        cells = top.loc[:, [not _NAMES_IDS.search(folded(name)) for name in top.columns]]
        marks = decimal_marks({c for c in cells.to_numpy().ravel() if isinstance(c, str)})
        return marks.pop() if len(marks) == 1 else None


def _spelled_out(codes: Ints, texts: list[str]) -> list[str]:
    return cast(list[str], np.array(texts, dtype=object)[codes].tolist())
