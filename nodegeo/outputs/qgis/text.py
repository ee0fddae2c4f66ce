"""Users' text, made safe for a style's XML and for QGIS's expressions."""

import re

# XML cannot hold most of these even as entities, and its parsers may change the others.
_UNWRITABLE = re.compile("([\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff])")
_WORD_JOINER = "\u2060"


def stored(text: str) -> str:
    """Return text as GDAL stores it, which is up to any NUL."""
    return text.partition("\0")[0]


def is_writable(text: str) -> bool:
    """Tell whether XML can hold this text exactly."""
    return not _UNWRITABLE.search(text)


def caption(text: str) -> str:
    """Return text to show. A print layout would run ``[% … %]``, so that is split invisibly."""
    return _UNWRITABLE.sub(" ", text).replace("[%", f"[{_WORD_JOINER}%")


def literal(text: str) -> str:
    """Return an expression whose value is exactly this text."""
    parts = [
        f"char({ord(part)})" if at % 2 else "'" + re.sub(r"['\\]", r"\g<0>\g<0>", part) + "'"
        for at, part in enumerate(_UNWRITABLE.split(stored(text)))
    ]
    return parts[0] if len(parts) == 1 else f"({' || '.join(parts)})"


def field(name: str) -> str:
    """Return an expression for the value of a field."""
    if not is_writable(name):
        return f"attribute($currentfeature, {literal(name)})"
    return '"' + name.replace('"', '""') + '"'
