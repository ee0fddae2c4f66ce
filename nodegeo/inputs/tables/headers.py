"""Find a table's header among the titles, labels and data at the top of a file."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from nodegeo.inputs.ids import as_text, loosely
from nodegeo.inputs.tables.numbers import parse_number
from nodegeo.inputs.tables.table import folded

#: A row's number, and its cells.
Row = tuple[int, list[object]]
#: For each column that is wanted, the names that it may have.
Wanted = Sequence[Sequence[str]]

HEADER_WITHIN = 50
#: More wanted columns than this are the ids of zones, which rows of data hold too.
_MOST_NAMES = 30
_SQUARE_FIT = 2
_NO_VALUE = re.compile(r"[\W_]*(n\W?a|nan|null|none|inf\w*|unknown|missing|suppressed|value)\W*")
_NO_ID = re.compile(r"\W*|[(\[].*[)\]]|units?:?")  # as a row of units starts
_SURE_LABEL = re.compile(r".*\w!!\w.*|geography")  # as data.census.gov has them


def key(cell: object) -> str:
    """Return a cell as it is compared with a wanted name or id."""
    text = as_text(cell)
    return loosely(text.casefold() if text.replace(".", "").isalnum() else folded(text))


def filled(cells: Sequence[object]) -> int:
    """Count the cells that are not empty."""
    return len(cells) - cells.count("")


def reach(cells: Sequence[object]) -> int:
    """Count the cells up to the last that is not empty."""
    return next((end for end in range(len(cells), 0, -1) if cells[end - 1] != ""), 0)


def is_number(cell: object) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return any(parse_number(as_text(cell), mark) is not None for mark in ".,")


class Names:
    """The wanted columns, indexed so that thousands cost no more than a few."""

    def __init__(self, wanted: Wanted) -> None:
        self.are_ids = len(wanted) > _MOST_NAMES
        self._columns: dict[str, list[int]] = {}
        for column, choice in enumerate(wanted):
            for name in choice:
                self._columns.setdefault(key(name), []).append(column)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def count(self, keys: Iterable[str]) -> int:
        """Count the wanted columns that these keys name."""
        return len({column for name in keys for column in self._columns.get(name, ())})


class Header(NamedTuple):
    """A header, and how well it fits what is wanted."""

    row: Row
    names: list[str]
    fit: int
    #: A row below it that holds labels or units for the columns.
    labels: Row | None = None
    #: How many empty columns lie to the left of the table.
    margin: int = 0


class _Line:
    """A row that may be the header."""

    def __init__(self, row: Row, wanted: Names) -> None:
        self.row, self.cells = row, row[1]
        self.keys = [key(cell) for cell in self.cells]
        self.named = wanted.count(self.keys)
        self.filled, self.reach = filled(self.cells), reach(self.cells)

    @cached_property
    def has_numbers(self) -> bool:
        return any(is_number(cell) for cell in self.cells[1:])

    @cached_property
    def is_distinct(self) -> bool:
        return len(set(self.cells[1:]) - {""}) == filled(self.cells[1:])


def find_header(rows: Sequence[Row], wanted: Names, separator: str | None) -> Header:
    """Return the header of some rows, of which there must be one, and none empty."""
    top = dict(rows[:HEADER_WITHIN])
    margins = (len(cells) - reach(cells[::-1]) for cells in top.values() if filled(cells) > 1)
    margin = min(margins, default=0)
    lines = [
        _Line((n, cells[margin:]), wanted) for n, cells in top.items() if reach(cells) > margin
    ]
    (number, _), names, fit, labels, _ = _header(lines, wanted, separator)
    labels = labels and (labels[0], top[labels[0]])
    return Header((number, top[number]), [""] * margin + names, fit, labels, margin)


def _header(lines: list[_Line], wanted: Names, separator: str | None) -> Header:
    at = max(range(len(lines)), key=lambda index: (lines[index].named, lines[index].filled))
    if _may_be_data(lines, at, wanted):
        at = _above_data(lines, at, wanted)
    elif lines[at].named < _SQUARE_FIT:  # such as "Destination" above the ids of a square table
        wider = (i for i in range(at + 1, len(lines)) if lines[i].filled > lines[at].filled)
        at = next((i for i in wider if _heads_square(lines, i)), at)
    if merged := _merged(lines, at, wanted):
        return merged
    line = lines[at]
    names = [as_text(cell) for cell in line.cells]
    if _lacks_corner(lines, at, wanted, separator):
        names = ["", *names[: line.reach]]
    fit = max(line.named, _SQUARE_FIT * _heads_square(lines, at))
    return Header(line.row, names, fit, _labels(lines, at, wanted))


def _may_be_data(lines: list[_Line], at: int, wanted: Names) -> bool:
    """Tell whether the best row may owe its lead to ids, small numbers or an empty corner."""
    below = lines[at + 1 :]
    if not lines[at].has_numbers:
        return False
    if any(_heads_square(lines, i) for i in range(at)):
        return True
    above = [one for one in lines[:at] if one.has_numbers and one.filled >= lines[at].filled]
    return wanted.are_ids or not lines[at].named or any(one.named for one in above + below)


def _above_data(lines: list[_Line], at: int, wanted: Names) -> int:
    best = lines[at]
    wide = [i for i in range(at + 1) if lines[i].filled >= max(best.reach - 1, 1)]
    squares = [i for i in range(at + 1) if _heads_square(lines, i)]
    if squares := squares or [i for i in wide if lines[i].cells[0] == "" and lines[i].is_distinct]:
        return max(squares, key=lambda i: lines[i].named)
    worded = [i for i in wide if lines[i].filled >= best.reach and not lines[i].has_numbers]
    if worded and not (best.keys[0] and not is_number(best.keys[0]) and best.named > 2):
        return max(reversed(worded), key=lambda i: lines[i].named)
    of_ids = (i for i in wide if lines[i].filled > 1 and lines[i].named * 2 >= lines[i].filled)
    return next(of_ids, at)


def _down(lines: list[_Line], at: int) -> list[str]:
    """Return the first cell of each row below one, other than its own repeats."""
    return [one.keys[0] for one in lines[at + 1 :] if one.keys[0] and one.cells != lines[at].cells]


def _heads_square(lines: list[_Line], at: int) -> bool:
    """Tell whether the same ids run along a row and down the first column below it."""
    line, down = lines[at], _down(lines, at)
    is_shifted = _is_shifted(lines, at)
    if not line.is_distinct or (is_number(line.cells[0]) and not is_shifted):
        return False
    along = set(line.keys[0 if is_shifted else 1 :]) - {""}
    shared = len(along.intersection(down))
    return shared > 1 and shared * 2 > min(len(along), len(down))


def _is_shifted(lines: list[_Line], at: int) -> bool:
    """Tell whether a row is a cell short of those below, as R writes a header."""
    line, below = lines[at], lines[at + 1 :]
    if not below or line.cells[0] == "" or line.cells[0] in line.cells[1:]:
        return False
    along = set(line.keys)
    below = [one for one in below if one.keys[0] and one.keys[0] in along] or below  # no notes
    if max(one.reach for one in below) == line.reach + 1:
        return sum(len(one.cells) > line.reach for one in below) * 2 >= len(below)
    is_longer = all(len(one.cells) == len(line.cells) + 1 for one in below)
    return is_longer and line.keys[0] in _down(lines, at)


def _lacks_corner(lines: list[_Line], at: int, wanted: Names, separator: str | None) -> bool:
    """Tell whether the first column has no header. Rows may also be long by a number's comma."""
    if not _is_shifted(lines, at):
        return False
    line, down = lines[at], _down(lines, at)
    if line.keys[0] in down:
        return True
    if len(line.cells) > line.reach or line.keys[1:2] == down[:1]:
        return False  # it is the last column that has no header, as row totals may have none
    if all(is_number(cell) for cell in line.cells):
        return True
    has_ids = line.keys[0] in wanted and any(name in wanted for name in down)
    is_numbered = down == [str(count + 1) for count in range(len(down))]
    return separator != "," and (has_ids or is_numbered)


def _merged(lines: list[_Line], at: int, wanted: Names) -> Header | None:
    """Join a header of two rows, where some names span both and the rest are in the lower."""
    for first in range(max(at - 1, 0), min(at + 1, len(lines) - 1)):
        upper, lower = lines[first : first + 2]
        if lower.has_numbers or upper.filled < 2 or not wanted.count(lower.keys[1:]):
            continue
        width = max(len(upper.cells), len(lower.cells))
        above, under = ([*one.cells, *[""] * (width - len(one.cells))] for one in (upper, lower))
        names = [as_text(b if b != "" else a) for a, b in zip(above, under, strict=True)]
        if (fit := wanted.count(map(key, names))) > lines[at].named:
            return Header(lower.row, names, fit)
    return None


def _labels(lines: list[_Line], at: int, wanted: Names) -> Row | None:
    """Return the row below the header, if it has different words above each column of numbers."""
    if len(lines) < at + 3:
        return None
    line, data = lines[at + 1], lines[at + 2]
    if any(is_number(cell) for cell in line.cells) or line.keys[0] in lines[at].keys[1:]:
        return None
    if any(_SURE_LABEL.fullmatch(name) for name in line.keys):
        return line.row
    if _NO_ID.fullmatch(line.keys[0]) and line.reach > 1 and data.keys[0] and data.has_numbers:
        return line.row
    if line.filled < 3 or (wanted.are_ids and line.keys[0] in wanted):
        return None
    above = [name for name, cell in zip(line.keys, data.cells, strict=False) if is_number(cell)]
    are_words = all(re.search(r"[^\W\d]{3}", n) and not _NO_VALUE.fullmatch(n) for n in above)
    return line.row if are_words and len(set(above)) > 1 else None
