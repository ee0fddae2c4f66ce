"""Find ways by their names and route numbers, which OSM spells in several ways."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from difflib import get_close_matches

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Mask
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.network.model import Streets

# Latin accents, and the letters that stand for an apostrophe, such as the Hawaiian okina.
_MARKS = re.compile("[\u0300-\u036f\u02b9-\u02bf]")
_SHORT = {
    **{"street": "st", "saint": "st", "road": "rd", "avenue": "av", "avenida": "av", "ave": "av"},
    **{"highway": "hwy", "freeway": "fwy", "parkway": "pkwy", "expressway": "expy"},
    **{"boulevard": "blvd", "drive": "dr", "lane": "ln", "place": "pl", "court": "ct"},
    **{"north": "n", "south": "s", "east": "e", "west": "w", "mount": "mt", "strasse": "str"},
}


def folded(text: str) -> str:
    """Return a name without regard to case, accents, spaces and punctuation."""
    plain = _MARKS.sub("", unicodedata.normalize("NFKD", text)).casefold()
    return "".join(letter for letter in plain if unicodedata.category(letter)[0] in "LMN")


def ways_named(streets: Streets, name: str) -> Mask:
    """Mark the ways with this name. If there are any, also those that abbreviate it, or do not."""
    names = streets.ways["name"] + ";" + streets.ways["other_names"]
    if not _having(names, name, folded).any():
        raise InputError(_no_such(streets, "name", name))
    return _having(names, name, folded) | _having(names, name, _abbreviated)


def ways_numbered(streets: Streets, ref: str) -> Mask:
    """Mark the ways of a route, and those that continue it under its bare number."""
    refs = streets.ways["ref"]
    if not (found := _having(refs, ref, _route)).any():
        raise InputError(_no_such(streets, "ref", ref))
    bare = _having(refs, re.sub(r"^\D+", "", ref), folded)
    tail, head, way = streets.segments[:3]
    while True:
        nodes = np.append(tail[found[way]], head[found[way]])
        others = np.flatnonzero((bare & ~found)[way])
        onward = way[others[np.isin(tail[others], nodes) | np.isin(head[others], nodes)]]
        if len(onward) == 0:
            return found
        found[onward] = True


def _abbreviated(text: str) -> str:
    return "".join(_SHORT.get(word, word) for word in map(folded, text.split()))


def _route(text: str) -> str:
    """Fold a route number. A small L is a common slip for the I of an interstate."""
    return folded(re.sub(r"^l\b", "I", text.strip()))


def _having(texts: pd.Series, wanted: str, key: Callable[[str], str]) -> Mask:
    """Mark the texts that are the wanted one, or hold it among values between semicolons."""
    target = key(wanted)
    same = [text for text in texts.unique() if target in map(key, [text, *text.split(";")])]
    return np.array(texts.isin(same if target else []))


def _no_such(streets: Streets, key: str, wanted: str) -> str:
    offers = [
        f'{other} = "{text}"'
        for other in sorted(("name", "ref"), key=lambda other: other != key)
        for text in _near(wanted, streets.ways[other].unique())
    ]
    cure = (
        f"Did you mean {listing(offers[:5])}?"
        if offers
        else "It may be closed to that mode. Or pick it by `way`, or by a line drawn `along` it."
    )
    return f'No street for mode = "{streets.mode}" has {key} = "{wanted}". {cure}'


def _near(wanted: str, texts: Iterable[str]) -> list[str]:
    """Return up to three values that hold the wanted one, or are spelt much like it."""
    known = {_abbreviated(one): one.strip() for text in sorted(texts) for one in text.split(";")}
    short = _abbreviated(wanted)
    holding = sorted((key for key in known if short and short in key), key=len)
    alike = get_close_matches(short, known, n=3, cutoff=0.7)
    return [known[key] for key in dict.fromkeys([*holding[:2], *alike]) if key][:3]
