"""A table of cells that knows where it came from, so that a fault can be pointed at."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from nodegeo.arrays import Floats, Mask
from nodegeo.errors import InputError, listing, suggestion
from nodegeo.inputs.ids import as_text, repeated
from nodegeo.inputs.numbers import decimal_mark, is_ambiguous, parse_number

_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?E\+\d\d", re.IGNORECASE)


def folded(name: object) -> str:
    """Return a column's name without regard to case, spaces or underscores."""
    return re.sub(r"[\s_]+", " ", str(name).strip()).casefold()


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
        return replace(self, cells=self.cells[chosen])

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
        return [as_text(value).strip() for value in self.cells[column].tolist()]

    def ids(self, column: str, *, unique: bool) -> list[str]:
        """Return a column of zone ids."""
        ids = self.texts(column)
        for position, text in enumerate(ids):
            if not text:
                raise InputError(f"{self.place(position)}: '{column}' is {self.blank}. Give an id.")
            if _ROUNDED_ID.fullmatch(text):
                raise InputError(
                    f"{self.place(position)}: '{column}' is \"{text}\", an id that a spreadsheet "
                    "has rounded. Go back to the source, and import that column as text."
                )
        if unique and (twice := repeated(ids)):
            rows = self.cells.index[[text == twice[0] for text in ids]]
            others = f" Also repeated: {listing(twice[1:])}." if twice[1:] else ""
            raise InputError(
                f"{self.source}, {self.row_word}s {listing(rows)}: '{column}' is \"{twice[0]}\" in "
                f"each. Give every zone its own id, or merge them.{others}"
            )
        return ids

    def numbers(self, column: str, cure: str, *, small: bool = False) -> Floats:
        """Return a column of numbers, with NaN for an empty cell. `small` ones are under 1,000."""
        values = np.full(len(self.cells), np.nan)
        typed: dict[int, str] = {}
        for position, cell in enumerate(self.cells[column].tolist()):
            if isinstance(cell, Real) and not isinstance(cell, bool) and not np.isinf(float(cell)):
                values[position] = float(cell)
            elif text := as_text(cell).strip():
                typed[position] = text
        decimal = self._decimal_of(column, typed, small)
        for position, text in typed.items():
            value = parse_number(text, decimal)
            if value is None:
                raise InputError(f"{self.place(position)}: '{column}' is \"{text}\". {cure}")
            values[position] = value
        return values

    def _decimal_of(self, column: str, typed: dict[int, str], small: bool) -> str:
        """Settle the decimal mark by the column, else by the whole table, else by its kind."""
        given = None if small else self.decimal  # small ones always tell, and may come from a GIS
        if decimal := given or decimal_mark(typed.values()):
            return decimal
        doubt = next((position for position, text in typed.items() if is_ambiguous(text)), None)
        if doubt is None:
            return "."
        if small:
            return "," if "," in typed[doubt] else "."
        cells = self.cells.head(2000).to_numpy().ravel()
        decimal = decimal_mark(cell for cell in cells if isinstance(cell, str))
        if decimal := decimal or self.usual_decimal:
            return decimal
        text = typed[doubt]
        if not self.takes_decimal:
            raise InputError(
                f"{self.place(doubt)}: '{column}' is \"{text}\", which may be a fraction or "
                "thousands. Add a 0 after a fraction, or remove the mark from thousands."
            )
        raise InputError(
            f"{self.place(doubt)}: '{column}' is \"{text}\", which may be "
            f'{parse_number(text, "."):g} (set decimal = ".") or '
            f'{parse_number(text, ","):g} (set decimal = ",").'
        )
