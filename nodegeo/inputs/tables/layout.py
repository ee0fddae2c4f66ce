"""The header of a table, among its titles and labels."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

from nodegeo.inputs.ids import as_text, normalise_id
from nodegeo.inputs.tables.table import fold_name, parse_number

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
_POSITION = re.compile(r"column (?:([1-9]\d*)|([a-z]{1,2}))")


def fold_cell(cell: object) -> str:
    """Return a cell as it is compared with a wanted name or id."""
    text = as_text(cell)
    return normalise_id(text.casefold() if text.replace(".", "").isalnum() else fold_name(text))


def count_filled(cells: Sequence[object]) -> int:
    """Count the cells that are not empty."""
    return len(cells) - cells.count("")


def measure_reach(cells: Sequence[object]) -> int:
    """Return how many cells there are up to the last that is not empty."""
    return next((end for end in range(len(cells), 0, -1) if cells[end - 1] != ""), 0)


def is_number(cell: object) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return any(parse_number(as_text(cell), mark) is not None for mark in ".,")


def repeats_header(cells: list[object], header: list[object]) -> bool:
    """Tell whether a row is the header again, though its corner may have another caption."""
    if cells[:3] == header[:3]:  # one of the two may lack the last columns, such as a total
        reach = min(measure_reach(cells), measure_reach(header))
        if cells == header or (cells[:reach] == header[:reach] and count_filled(cells[:reach]) > 2):
            return True
    if cells[-1] != header[-1]:
        return False
    corner = len(cells) - measure_reach(cells[::-1])
    is_word = not (is_number(cells[corner]) or cells[corner] in header)
    rest = cells[corner + 1 :]
    return is_word and count_filled(rest) > 2 and rest == header[corner + 1 :]


class WantedNames:
    """The wanted columns, indexed so that thousands cost no more than a few.

    `zones` are the ids that a square table would have along its header.
    """

    def __init__(self, wanted: Wanted, zones: Collection[str] = ()) -> None:
        self.zones = set(map(fold_cell, zones))
        #: The names that stand for a position, such as "column 2" or "column B", counted from 0.
        self.positions = {
            name: _parse_position(match)
            for name, *others in wanted
            if not others and (match := _POSITION.fullmatch(fold_name(name)))
        }
        self.are_ids = len(wanted) > _MOST_NAMES
        self._columns: dict[str, list[int]] = {}
        for column, choice in enumerate(wanted):
            for name in choice:
                self._columns.setdefault(fold_cell(name), []).append(column)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def count(self, keys: Iterable[str]) -> int:
        """Count the wanted columns that these keys name."""
        return len({column for name in keys for column in self._columns.get(name, ())})


def _parse_position(match: re.Match[str]) -> int:
    letters = reversed(match[2] or "")
    return int(match[1] or sum((ord(c) - 96) * 26**place for place, c in enumerate(letters))) - 1


class Header(NamedTuple):
    """A header row, its columns' names, and as `fit` how many of the wanted columns it has."""

    row: Row
    names: list[str]
    fit: int
    #: A row below it that holds labels or units for the columns.
    labels: Row | None = None
    #: How many empty columns lie to the left of the table.
    margin: int = 0
    #: For each column, the label that spans it in the row above.
    above: tuple[str, ...] = ()


class _Line:
    """A row that may be the header. `named` counts the wanted columns that it names."""

    def __init__(self, row: Row, wanted: WantedNames) -> None:
        self.row, self.cells = row, row[1]
        self.keys = [fold_cell(cell) for cell in self.cells]
        self.named = wanted.count(self.keys)
        self.filled, self.reach = count_filled(self.cells), measure_reach(self.cells)

    @cached_property
    def has_numbers(self) -> bool:
        return any(is_number(cell) for cell in self.cells[1:])

    @cached_property
    def is_distinct(self) -> bool:
        return len(set(self.cells[1:]) - {""}) == count_filled(self.cells[1:])


def find_header(rows: Sequence[Row], wanted: WantedNames, separator: str | None) -> Header:
    """Return the header among the top rows. There must be at least one row, and no empty one."""
    top = dict(rows[:HEADER_WITHIN])
    wide = [cells for cells in top.values() if count_filled(cells) > 1]
    margin = min((len(cells) - measure_reach(cells[::-1]) for cells in wide), default=0)
    inner = [(number, cells[margin:]) for number, cells in top.items()]
    lines = [_Line(row, wanted) for row in inner if count_filled(row[1])]
    header = _choose_header(lines, wanted, separator)
    row = header.row[0], top[header.row[0]]
    labels = (header.labels[0], top[header.labels[0]]) if header.labels else None
    names = [""] * margin + header.names
    for name, position in wanted.positions.items():
        if position < len(names) and fold_name(name) not in map(fold_name, names):
            names[position] = name
    upper = [line for line in lines if row[0] - 2 <= line.row[0] < row[0]]
    above = [""] * margin + _spread_labels(upper, len(header.names))
    return Header(row, names, header.fit, labels, margin, tuple(above))


def _spread_labels(lines: list[_Line], width: int) -> list[str]:
    """Return what stands above each column, or to its left. A lone first cell is a title."""
    lines = [line for line in lines if line.reach > 1 and not as_text(line.cells[0]).endswith(":")]
    labels = [""] * width
    for line in lines:
        label = ""
        for column, cell in enumerate([*line.cells, *[""] * width][:width]):
            label = as_text(cell) or label
            labels[column] = f"{labels[column]} {label}".strip()
    return labels


def _choose_header(lines: list[_Line], wanted: WantedNames, separator: str | None) -> Header:
    if by_ids := _find_row_of_ids(lines, wanted):
        return by_ids
    at = max(range(len(lines)), key=lambda index: (lines[index].named, lines[index].filled))
    if _may_be_data(lines, at, wanted):
        at = _find_header_above(lines, at, wanted)
    elif lines[at].named < _SQUARE_FIT:  # such as "Destination" above the ids of a square table
        wider = (i for i in range(at + 1, len(lines)) if lines[i].filled > lines[at].filled)
        at = next((i for i in wider if _is_square_header(lines, i)), at)
    if merged := _merge_header_rows(lines, at, wanted):
        return merged
    line = lines[at]
    names = [as_text(cell) for cell in line.cells]
    if _lacks_corner(lines, at, wanted, separator):
        names = ["", *names[: line.reach]]
    fit = max(line.named, _SQUARE_FIT if _is_square_header(lines, at) else 0)
    return Header(line.row, names, fit, _find_label_row(lines, at, wanted))


def _find_row_of_ids(lines: list[_Line], wanted: WantedNames) -> Header | None:
    """Return the row with the zones' ids along it, and a column to their left with them below."""
    zones = wanted.zones
    if not zones or any(wanted.count(set(line.keys) - zones) > 1 for line in lines):
        return None
    for at, line in enumerate(lines):
        along = [i for i, key in enumerate(line.keys) if key in zones]
        if len(along) < 2 or any(map(is_number, line.cells[: along[0]][-1:])):
            continue
        again = (i for i in range(at + 1, len(lines)) if repeats_header(lines[i].cells, line.cells))
        below = lines[at + 1 : next(again, None)]
        stubs = ([row.keys[i] for row in below if i < row.reach] for i in range(along[0]))
        down = [[key for key in keys if key in zones] for keys in stubs]
        if not any(len(ids) == len(set(ids)) > 1 for ids in down):
            continue
        if not line.is_distinct or _is_shifted(lines, at) or _is_square_above(lines, at, along[0]):
            return None
        # The zones' names may fill the row above or below, with the headings that this one lacks.
        names, labels = [as_text(cell) for cell in line.cells], None
        for other in lines[max(at - 1, 0) : at + 2]:
            words = [other.cells[i] for i in along if i < other.reach and other.cells[i] != ""]
            is_in_words = all(re.search(r"[^\W\d]{2}", as_text(cell)) for cell in words)
            are_names = is_in_words and len(set(words)) == len(along)
            if other is not line and are_names and zones.isdisjoint(other.keys):
                pairs = zip_longest(names, other.cells, fillvalue="")
                names = [name or as_text(cell) for name, cell in pairs]
                labels = other.row if other.row[0] > line.row[0] else labels
        fit = max(line.named, _SQUARE_FIT)
        return Header(line.row, names, fit, labels or _find_label_row(lines, at, wanted))
    return None


def _is_square_above(lines: list[_Line], at: int, stub: int) -> bool:
    """Tell whether a row is data whose values look like ids: its label heads a column above."""
    labels = set(lines[at].keys[:stub]) - {""}
    return any(labels.intersection(line.keys[stub:]) for line in lines[:at])


def _may_be_data(lines: list[_Line], at: int, wanted: WantedNames) -> bool:
    """Tell whether the best row may be data that won by its ids, numbers or an empty corner."""
    below = lines[at + 1 :]
    if not lines[at].has_numbers:
        return False
    if any(_is_square_header(lines, i) for i in range(at)):
        return True
    above = [row for row in lines[:at] if row.has_numbers and row.filled >= lines[at].filled]
    return wanted.are_ids or not lines[at].named or any(row.named for row in above + below)


def _find_header_above(lines: list[_Line], at: int, wanted: WantedNames) -> int:
    """Return the position of the header, where the row at `at` may be data."""
    best = lines[at]
    wide = [i for i in range(at + 1) if lines[i].filled >= max(best.reach - 1, 1)]
    squares = [i for i in range(at + 1) if _is_square_header(lines, i)]
    if squares := squares or [i for i in wide if lines[i].cells[0] == "" and lines[i].is_distinct]:
        return max(squares, key=lambda i: lines[i].named)
    worded = [i for i in wide if lines[i].filled >= best.reach and not lines[i].has_numbers]
    if worded and not (best.keys[0] and not is_number(best.keys[0]) and best.named > 2):
        return max(reversed(worded), key=lambda i: lines[i].named)
    of_ids = (i for i in wide if lines[i].filled > 1 and lines[i].named * 2 >= lines[i].filled)
    return next(of_ids, at)


def _list_keys_below(lines: list[_Line], at: int) -> list[str]:
    """Return the first cell of each row below that at `at`, leaving out repeats of that row."""
    return [row.keys[0] for row in lines[at + 1 :] if row.keys[0] and row.cells != lines[at].cells]


def _is_square_header(lines: list[_Line], at: int) -> bool:
    """Tell whether the same ids run along a row and down the first column below it."""
    line, down = lines[at], _list_keys_below(lines, at)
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
    below = [row for row in below if row.keys[0] and row.keys[0] in along] or below  # no notes
    if max(row.reach for row in below) == line.reach + 1:
        return sum(len(row.cells) > line.reach for row in below) * 2 >= len(below)
    is_longer = all(len(row.cells) == len(line.cells) + 1 for row in below)
    return is_longer and line.keys[0] in _list_keys_below(lines, at)


def _lacks_corner(lines: list[_Line], at: int, wanted: WantedNames, separator: str | None) -> bool:
    """Tell whether the first column has no header. Rows may also be long by a number's comma."""
    if not _is_shifted(lines, at):
        return False
    line, down = lines[at], _list_keys_below(lines, at)
    if line.keys[0] in down:
        return True
    if len(line.cells) > line.reach or line.keys[1:2] == down[:1]:
        return False  # it is the last column that has no header, as row totals may have none
    if all(is_number(cell) for cell in line.cells):
        return True
    has_ids = line.keys[0] in wanted and any(name in wanted for name in down)
    is_numbered = down == [str(count + 1) for count in range(len(down))]
    return separator != "," and (has_ids or is_numbered)


def _merge_header_rows(lines: list[_Line], at: int, wanted: WantedNames) -> Header | None:
    """Join a header of two rows, where some names span both and the rest are in the lower."""
    for first in range(max(at - 1, 0), min(at + 1, len(lines) - 1)):
        upper, lower = lines[first : first + 2]
        if lower.has_numbers or upper.filled < 2 or not wanted.count(lower.keys[1:]):
            continue
        width = max(len(upper.cells), len(lower.cells))
        above, under = ([*row.cells, *[""] * (width - len(row.cells))] for row in (upper, lower))
        names = [as_text(b if b != "" else a) for a, b in zip(above, under, strict=True)]
        if (fit := wanted.count(map(fold_cell, names))) > lines[at].named:
            return Header(lower.row, names, fit)
    return None


def _find_label_row(lines: list[_Line], at: int, wanted: WantedNames) -> Row | None:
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
    are_words = all(re.search(r"[^\W\d]{3}", key) and not _NO_VALUE.fullmatch(key) for key in above)
    return line.row if are_words and len(set(above)) > 1 else None
