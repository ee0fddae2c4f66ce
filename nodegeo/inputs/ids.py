"""Zone ids: their text, their order, and joins that forgive a spreadsheet."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError

#: How many of the 15 digits of a US census block's code name each area that it is in.
GEOID_DIGITS = {"state": 2, "county": 5, "tract": 11, "block group": 12, "block": 15}

_WHOLE_NUMBER = re.compile(r"[+-]?[0-9]+")
# data.census.gov puts the level of geography before each id, as in 1400000US06001400100.
_AS_A_NUMBER = re.compile(r"(?:[0-9]{7}US)?0*([0-9]+)(?:[.,]0+)?")
# R writes a round number so wherever that is shorter. A spreadsheet's rounding has a capital E.
_AS_R_WRITES = re.compile(r"[1-9](?:\.[0-9]{1,3})?e\+[01][0-9]")


def as_text(value: object) -> str:
    """Return a value as text: 12.0 as "12", and nothing as ""."""
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def normalise_id(text: str) -> str:
    """Return an id without the zeros that a spreadsheet takes from it or adds to it."""
    if "+" in text and _AS_R_WRITES.fullmatch(text):
        return max(text, f"{float(text):.0f}", key=len)
    return number[1] if (number := _AS_A_NUMBER.fullmatch(text)) else text


def argsort_ids(ids: Sequence[str]) -> Ints:
    """Return the positions that sort ids: as numbers where all are whole, else as text."""
    if all(map(_WHOLE_NUMBER.fullmatch, ids)):
        order = sorted(range(len(ids)), key=lambda index: (int(ids[index]), ids[index]))
    else:
        order = sorted(range(len(ids)), key=ids.__getitem__)
    return np.array(order, dtype=np.int64)


def find_repeats(ids: Iterable[str]) -> list[str]:
    """Return the ids that occur more than once."""
    return [text for text, times in Counter(ids).items() if times > 1]


def locate_ids(
    wanted: Sequence[str], known: Sequence[str], source: str, reporter: Reporter
) -> Ints:
    """Return where each wanted id is among the known ones, or -1.

    An id that lost its leading zeros or gained ".0" is found if only one known id fits.
    """
    exact = {text: position for position, text in enumerate(known)}
    if all(map(exact.__contains__, wanted)):
        return np.array([exact[text] for text in wanted], dtype=np.int64)
    by_number: dict[str, int] = {}
    for position, text in enumerate(known):
        number = normalise_id(text)
        by_number[number] = -1 if number in by_number else position

    positions = np.full(len(wanted), -1)
    mended = {}
    for index, text in enumerate(wanted):
        if text in exact:
            positions[index] = exact[text]
        elif by_number.get(number := normalise_id(text), -1) >= 0:
            positions[index] = by_number[number]
            mended[text] = known[positions[index]]
    if mended:
        given, meant = next(iter(mended.items()))
        reporter.warn(
            f"{source}: {counted(len(mended), 'id')} matched only as numbers, "
            f"such as {given} with zone {meant}. Results use the zones' own ids."
        )
    return positions


def list_unique_ids(labels: list[Hashable], owner: str) -> list[str]:
    """Return labels as ids, and refuse any that is there twice. `owner` starts the message."""
    ids = [as_text(label) for label in labels]
    if twice := find_repeats(ids):
        raise InputError(f"{owner}: {listing(twice)} is there twice. Give each zone one entry.")
    return ids


def find_positions(index: pd.Index, ids: pd.Series) -> Ints:
    """Return the position of each id in an index, or -1. It is quick where ids recur."""
    if not isinstance(ids.dtype, pd.StringDtype):
        return np.asarray(index.get_indexer(ids))
    codes, distinct = pd.factorize(ids, use_na_sentinel=False)
    return np.asarray(index.get_indexer(distinct)[codes])
