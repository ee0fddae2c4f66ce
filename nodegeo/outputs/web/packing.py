"""Numbers and lines as short plain text, which `unpack` and `decode` in drawing.js read.

A whole number takes a letter for each five bits. That is a third of the size of JSON, and unlike
compressed data it needs no new browser and does not look like a hidden file to a mail filter.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from nodegeo._utils.arrays import Ints
from nodegeo.network.geography import Shapes

_LETTERS = np.frombuffer(
    b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_", np.uint8
)
_BITS = 5
_PER_DEGREE = 1e5
_GREATEST = 2.0**50  # JavaScript counts exactly to here, with room for a sign and a step


def pack_numbers(values: ArrayLike, digits: int = 0, *, steps: bool = False) -> dict[str, Any]:
    """Pack figures to so many decimals. NaN becomes null. Sorted ones are shorter as `steps`."""
    figures = np.asarray(values, dtype=float)
    is_finite = np.isfinite(figures)
    while abs(figures[is_finite]).max(initial=0) * 10.0**digits > _GREATEST:
        digits -= 1
    integers = np.rint(np.where(is_finite, figures, 0) * 10.0**digits).astype(np.int64)
    codes = np.where(is_finite, _fold_signs(np.diff(integers, prepend=0) if steps else integers), 0)
    return {"text": _encode_letters(codes)[0], "digits": digits, "steps": steps}


def choose_digits(values: np.ndarray) -> int:
    """Return the decimals that keep counts to about three figures, or none if they are whole."""
    if (values == np.rint(values)).all():
        return 0
    return int(np.clip(2 - np.floor(np.log10(np.median(values[values > 0]))), 1, 6))


def pack_lines(lines: Shapes) -> list[str]:
    """Pack each line as steps of latitude and longitude, to about a metre."""
    coordinates, owner = shapely.get_coordinates(lines, return_index=True)
    points = np.rint(coordinates[:, ::-1] * _PER_DEGREE).astype(np.int64)
    steps = np.diff(points, axis=0, prepend=0)
    is_first = np.diff(owner, prepend=-1) > 0
    steps[is_first] = points[is_first]
    text, lengths = _encode_letters(_fold_signs(steps.ravel()))
    ends = np.bincount(np.repeat(owner, 2), lengths, len(lines)).cumsum().astype(np.int64)
    return [text[start:end] for start, end in pairwise([0, *ends.tolist()])]


def _fold_signs(integers: Ints) -> Ints:
    """Fold the sign into the lowest bit, and keep 0 for null."""
    return np.asarray(2 * abs(integers) + (integers >= 0))


def _encode_letters(codes: Ints) -> tuple[str, Ints]:
    """Return the letters, and how many each number took. All but its last are of the upper 32."""
    position = np.arange(max(1, math.ceil(int(codes.max(initial=0)).bit_length() / _BITS)))
    remaining = codes[:, None] >> (_BITS * position)
    used = (remaining > 0) | (position == 0)
    letters = remaining % 2**_BITS + 2**_BITS * (remaining >= 2**_BITS)
    return _LETTERS[letters[used]].tobytes().decode("ascii"), used.sum(axis=1)
