"""Numbers as people type them: 1,234.5 or 1.234,5 or 1 234,5."""

import math
import re
from collections.abc import Iterable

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


def decimal_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark that most of the telling texts use, or None if none tells."""
    lead = 0
    for text in texts:
        if "." in text or "," in text:
            lead += (parse_number(text, ".") is not None) - (parse_number(text, ",") is not None)
    return "." if lead > 0 else "," if lead < 0 else None
