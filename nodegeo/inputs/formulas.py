"""Keep a spreadsheet from running the text of a CSV file as a formula, and read that text back.

A cell starts where the text does, but also wherever the spreadsheet splits it: Excel does so at
semicolons in much of the world, and at tabs and line breaks. It takes no notice of quotes there,
since it sees them in the middle of a cell. So each such place gains an apostrophe if need be.
"""

import re

_SIGN = r"""[^\S\t\r\n]*+(?:"[^\S\t\r\n]*+)*+[=+\-@\uff1d\uff0b\uff0d\uff20]"""
_AFTER_SPLIT = rf"(?<=[;\t\r\n])(?={_SIGN})"
_NEEDS_APOSTROPHE = re.compile(rf"\A(?![+-]?[0-9.]+\Z)(?={_SIGN}|[\t\r])|{_AFTER_SPLIT}")
# Files of the first release have the apostrophe before any line break that leads up to a sign.
_APOSTROPHE = re.compile(rf"\A'(?=\s*+{_SIGN}|[\t\r])|(?<=[;\t\r\n])'(?={_SIGN})")


def neutralise_formulas(text: str) -> str:
    """Put an apostrophe wherever a formula could start."""
    return _NEEDS_APOSTROPHE.sub("'", text)


def restore_formulas(text: str) -> str:
    """Take out the apostrophes that `neutralise_formulas` puts in."""
    return _APOSTROPHE.sub("", text)
