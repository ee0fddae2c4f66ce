"""The edges of bands of cost, from columns of numbers or from labels such as "5 to 9 minutes"."""

import re

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.inputs.keyed import amounts
from nodegeo.inputs.tables.numbers import parse_number
from nodegeo.inputs.tables.table import Table

_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]+)*")
_BELOW = re.compile(r"<|\u2264|less|under|below|up to|fewer", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d+[-/. ](?!min|hrs)[A-Za-z]{3}$|[A-Za-z]{3}-\d+$|\d+/\d+/\d+")
_UNITS = {
    unit: re.compile(rf"(?<![a-z])({words})\b", re.IGNORECASE)
    for unit, words in {
        "hours": "h|hrs?|hours?",
        "minutes": "mins?|minutes?",
        "metres": "m|metres|meters",
        "km": "km|kilometres|kilometers",
        "miles": "mi|miles?",
    }.items()
}
_NO_START = (
    "Give the cost at which the band starts, or a range such as 5 to 9. Remove a row that is no "
    "band, such as those who work at home."
)


def check_units(table: Table, edge: str, unit_of_costs: str | None) -> None:
    """Refuse labels in several units, or in another than that of the costs."""
    texts = table.texts(edge)
    named = [_units_in(text) for text in texts]
    wanted, heading = _units_in(unit_of_costs or ""), _units_in(edge.replace("_", " "))
    for row, own in enumerate(named):
        place = f"{table.place(row)}: '{edge}' is \"{texts[row]}\""
        if len(own.union(heading, *named[:row])) > 1 or ("hours" in own and not all(named)):
            raise InputError(
                f"{place}, but the bands have more than one unit. Give all in that of the costs."
            )
        if wanted and (other := (own | heading) - wanted):
            raise InputError(
                f"{place}, in {other.pop()}, but the costs are in {unit_of_costs}. Give the bands "
                'in that unit. For km on streets, set cost = "distance" under [network].'
            )


def _units_in(text: str) -> set[str]:
    return {unit for unit, words in _UNITS.items() if words.search(text)}


def edges(table: Table, edge: str, to: str | None) -> tuple[Floats, Floats]:
    """Return where each band starts, and where it ends: NaN if the table does not say."""
    texts = table.texts(edge)
    ends = np.array([_number(table, text) for text in table.texts(to)] if to else [])
    if edge == to:
        cure = "Give the cost at which the band ends, rising down the table."
        closed = table.where(np.arange(len(texts)) < len(texts) - 1)
        ends[:-1] = amounts(closed, edge, 0, np.inf, cure, small=False)
        if (falling := np.flatnonzero(np.diff(ends) < 0)).size:
            raise InputError(f"{table.place(falling[0] + 1)}: '{edge}' falls. {cure}")
        return np.append(0.0, ends)[: len(texts)], ends
    if not any(np.isnan(_number(table, text)) for text in texts):
        starts = amounts(table, edge, 0, np.inf, _NO_START, small=False)
        return starts, ends if to else np.full(len(starts), np.nan)
    if to and not texts[0]:
        texts[0] = "0"
    starts, own = np.array([_of_label(table, edge, *each) for each in enumerate(texts)]).T
    return starts, ends if to else own


def last_end(table: Table, order: Ints, starts: Floats, ends: Floats, reporter: Reporter) -> float:
    """Return the last band's end, and warn of any other that does not meet the next band."""
    gaps = starts[order][1:] - ends[order][:-1]
    # "5 to 9" is followed by 10, so the end of the last is short by as much.
    usual = float(np.min(gaps, where=(gaps >= 0) & (gaps <= 1), initial=np.inf))
    usual = usual if usual < np.inf else 0.0
    for at in np.flatnonzero((gaps < 0) | (gaps > 1)):
        reporter.warn(
            f"{table.place(order[at])}: the band ends at {ends[order[at]]:g}, but is taken to run "
            f"to {starts[order[at + 1]]:g}, where the next starts. Check for a missing row."
        )
    end = ends[order[-1]] + usual
    return float(end) if end > starts[order[-1]] else np.inf


def _number(table: Table, text: str) -> float:
    found = (parse_number(text, mark) for mark in (table.decimal or ".", ","))
    return next((number for number in found if number is not None), np.nan)


def _of_label(table: Table, edge: str, row: int, text: str) -> tuple[float, float]:
    """Read "Less than 5 minutes", "5 to 9", "10-14", "[15, 20)" or "90+"."""
    place = f"{table.place(row)}: '{edge}' is " + (f'"{text}"' if text else table.blank)
    if _DATE.match(text):
        raise InputError(f"{place}, a range that a spreadsheet has made a date. Type it as 5 to 9.")
    numbers = [
        _number(table, own) for own in _NUMBER.findall(re.sub(r"^([\[(][0-9.]+),", r"\1 ", text))
    ]
    if not 1 <= len(numbers) <= 2 or text.startswith("-") or np.isnan(numbers).any():
        raise InputError(f"{place}. {_NO_START}")
    if len(numbers) == 2:
        return numbers[0], numbers[1]
    return (0.0, numbers[0]) if _BELOW.search(text) else (numbers[0], np.nan)
