"""Numbers as people type them: 1,234.5 or 1.234,5 or 1 234,5."""

import math
import re
from collections.abc import Collection, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodegeo._utils.arrays import Floats, Mask

# The minus sign, and the full-width forms of East Asian keyboards.
_PLAIN = {0x2212: ord("-")} | {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}
_SPACED = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_AS_IN_ACCOUNTS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_FORMS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group}]\d{{3}})*|(?:[{group}]\d\d)*)[{group}]\d{{3}})"
        rf"(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    )
    for decimal, group in ((".", ","), (",", "."))
}


def parse_number(text: str, decimal: str) -> float | None:
    """Read a number that has this decimal mark, or return None if the text is not one."""
    text = _SPACED.sub("", text.translate(_PLAIN))
    if owed := _AS_IN_ACCOUNTS.fullmatch(text):
        text = f"-{owed[1] or owed[2]}"
    if not _FORMS[decimal].fullmatch(text):
        return None
    value = float(text.replace("," if decimal == "." else ".", "").replace(",", "."))
    return value if math.isfinite(value) else None


def is_ambiguous(text: str) -> bool:
    """Tell whether the text is one number with a decimal point and another with a decimal comma."""
    point, comma = parse_number(text, "."), parse_number(text, ",")
    return point is not None and comma is not None and point != comma


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that any of these texts can only be read with."""
    leads = {_lead(text) for text in texts}
    return {mark for mark, lead in ((".", 1), (",", -1)) if lead in leads}


def _lead(text: str) -> int:
    if "." not in text and "," not in text:
        return 0
    return (parse_number(text, ".") is not None) - (parse_number(text, ",") is not None)


class Numerals:
    """Many texts, read as `parse_number` reads each, but the usual forms all at once."""

    def __init__(self, texts: pa.ChunkedArray, blanks: Collection[str]) -> None:
        self._texts = texts
        self._fits = {
            mark: _mask(pc.match_substring_regex(texts, f"^(?:{form.pattern})$"))
            for mark, form in _FORMS.items()
        }
        self._is_odd = ~(self._fits["."] | self._fits[","])
        odd = texts.filter(self._is_odd).combine_chunks().dictionary_encode()
        self._odd_codes = odd.indices.to_numpy()
        trimmed = (text.strip() for text in odd.dictionary.to_pylist())
        self._odd = ["" if text.casefold() in blanks else text for text in trimmed]

    def text(self, position: int) -> str:
        """Return one of the texts."""
        return str(self._texts[position].as_py()).strip()

    def lead(self) -> int:
        """Count how many more texts need a decimal point than need a decimal comma."""
        leads = np.array([_lead(text) for text in self._odd], dtype=np.int8)[self._odd_codes]
        return int(self._fits["."].sum() - self._fits[","].sum() + leads.sum())

    def first_in_doubt(self) -> int | None:
        """Return the position of the first text that is another number with each mark."""
        in_doubt = self._fits["."] & self._fits[","]
        in_doubt &= _mask(pc.match_substring_regex(self._texts, "[.,]"))
        odd = np.array([is_ambiguous(text) for text in self._odd], dtype=bool)
        in_doubt[self._is_odd] = odd[self._odd_codes]
        return int(in_doubt.argmax()) if in_doubt.any() else None

    def values(self, decimal: str) -> Floats:
        """Return the numbers, with NaN for a blank, and infinity for what is no number."""
        fits = self._fits[decimal]
        plain = self._texts if fits.all() else self._texts.filter(fits)
        plain = pc.replace_substring(plain, "," if decimal == "." else ".", "")
        if decimal == ",":
            plain = pc.replace_substring(plain, ",", ".")
        values = np.full(len(fits), np.inf)
        values[fits] = pc.ascii_ltrim(plain, "+").cast(pa.float64()).to_numpy()
        odd = [parse_number(text, decimal) if text else np.nan for text in self._odd]
        values[self._is_odd] = np.array([np.inf if v is None else v for v in odd])[self._odd_codes]
        return values


def _mask(flags: pa.ChunkedArray) -> Mask:
    return np.asarray(flags.to_numpy(), dtype=bool)
