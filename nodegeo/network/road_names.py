"""Compare the names and route numbers of roads, which no two sources spell alike."""

import re
import unicodedata
from difflib import SequenceMatcher
from functools import lru_cache

# Latin accents, and the letters that stand for an apostrophe, such as the Hawaiian okina.
_ACCENTS = re.compile("[\u0300-\u036f\u02b9-\u02bf]")
_ABBREVIATIONS = {
    **{"street": "st", "saint": "st", "road": "rd", "avenue": "av", "avenida": "av", "ave": "av"},
    **{"highway": "hwy", "freeway": "fwy", "parkway": "pkwy", "expressway": "expy"},
    **{"boulevard": "blvd", "drive": "dr", "lane": "ln", "place": "pl", "court": "ct"},
    **{"north": "n", "south": "s", "east": "e", "west": "w", "mount": "mt", "strasse": "str"},
}
#: Words that tell little about which road is meant.
_COMMON_WORDS = {
    *_ABBREVIATIONS.values(),
    *("nb", "sb", "eb", "wb", "northbound", "southbound", "eastbound", "westbound"),
    *("pky", "frwy", "way", "heights", "hts", "route", "interstate", "the"),
    *("de", "da", "do", "del", "la", "rua", "r", "rue", "calle", "via", "ruta", "estrada"),
}
#: What follows these in a description is the cross streets.
_LANDMARK = re.compile(
    r"[@(]|\s(at|between|betw|btwn?|bt|b/t|b/w|near|from|over|under|entre|zwischen"
    r"|(north|south|east|west|[nsew]) of|[nsew]/o)\b",
    re.IGNORECASE,
)
_RAMP = re.compile(r"\b((on|off)?(ramp|rmp)|slip|(on|off)\W*$|[nsew]b to\b)\b", re.IGNORECASE)
_LEAST_LIKENESS = 0.85


def fold_road_name(text: str) -> str:
    """Return a name without regard to case, accents, spaces and punctuation."""
    plain = _ACCENTS.sub("", unicodedata.normalize("NFKD", text)).casefold()
    return "".join(letter for letter in plain if unicodedata.category(letter)[0] in "LMN")


@lru_cache(maxsize=100_000)  # each batch of closures asks for every street again
def abbreviate(text: str) -> str:
    """Fold a name, with words such as "street" in their short form."""
    return "".join(_split_words(text))


def _split_words(text: str) -> list[str]:
    return [_ABBREVIATIONS.get(word, word) for word in map(fold_road_name, text.split()) if word]


def _drop_landmarks(description: str) -> str:
    return _LANDMARK.split(description, maxsplit=1)[0].strip()


def describes_ramp(description: str) -> bool:
    """Tell whether a description is of a ramp, and not of a road near one."""
    return _RAMP.search(_drop_landmarks(description)) is not None


@lru_cache(maxsize=2**14)
def _find_core(name: str) -> str:
    """Return the part of a name that tells it from others: "king" of "North King Street"."""
    words = _split_words(re.sub(r"(?i)(?<=\w)stra(ss|ß)e\b", "str", name).replace(".", ". "))
    own = "".join(word for word in words if word not in _COMMON_WORDS) or "".join(words)
    return own.removesuffix("str") or own


def _are_spelt_alike(first: str, second: str) -> bool:
    """Allow a slip of the pen, but not in a number: 16th is not 18th."""
    if re.findall(r"\d+", first) != re.findall(r"\d+", second):
        return False
    return SequenceMatcher(None, first, second).ratio() >= _LEAST_LIKENESS


@lru_cache(maxsize=2**14)
def compare_names(description: str, names: str, refs: str) -> float:
    """Return from 0 to 1 how well a description fits a way's names or route numbers.

    Several `names` or `refs` are given between semicolons.
    """
    name = _drop_landmarks(description)
    core, best = _find_core(name), 0.0
    if not core:
        return best
    for other in filter(None, names.split(";")):
        other_core = _find_core(other)
        if abbreviate(other) == abbreviate(name):
            return 1.0
        if core == other_core:
            best = max(best, 0.9)
        elif _are_spelt_alike(core, other_core):
            best = max(best, 0.8)
    # Sources differ on a route's letters: I-95 and IH 95, SR 63 and HI 63.
    if route := re.fullmatch(r"\D{0,3}?0*(\d+[a-z]?)", core):
        for ref in map(fold_road_name, refs.split(";")):
            if re.sub(r"^\D*0*", "", ref) == route[1]:
                best = max(best, 1.0 if ref.endswith(core) else 0.8)
    return best


def share_a_value(first: str, second: str) -> bool:
    """Tell whether two ways' names or route numbers, between semicolons, have one in common."""
    ours, theirs = ({_find_core(part) for part in text.split(";")} for text in (first, second))
    return bool(ours & theirs - {""})
