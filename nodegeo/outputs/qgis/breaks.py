"""Classes for a legend, with round limits that suit the data."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats

# The round numbers in each power of ten, from the most to the fewest.
_LADDERS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3))
# Sizes under this share of the greatest all look the same.
_FAINTEST = 0.005


class Band(NamedTuple):
    """The values from `low` to just under `high`. None is no limit."""

    low: float | None
    high: float | None

    def test(self, value: str) -> str:
        """Return an expression for whether the expression `value` is in this band."""
        ends = zip((">=", "<"), self, strict=True)
        tests = [f"{value} {sign} {end!r}" for sign, end in ends if end is not None]
        return " AND ".join(tests) or f"{value} IS NOT NULL"

    def label(self, values: Floats) -> str:
        """Name the band. One with no limits is named by the `values` in it."""
        if self.low is None and self.high is None:
            ends = [values.min(), values.max()] if len(values) else []
            return " to ".join(dict.fromkeys(map(figure, ends))) or "any"
        if self.low is None:
            return f"under {figure(self.high or 0)}"
        if self.high is None:
            return f"{figure(self.low)} or more"
        return f"{figure(self.low)} to under {figure(self.high)}"

    def middle(self, greatest: float) -> float:
        """Return a size to stand for the band, given the `greatest` of all."""
        if self.high is not None:
            return ((self.low or 0) + self.high) / 2
        return greatest if self.low is None else (self.low + min(greatest, 3 * self.low)) / 2


def bands(limits: Sequence[float], start: float | None = None) -> list[Band]:
    """Return the bands around `limits`. They are open-ended, so as to suit a later run too."""
    return [Band(*ends) for ends in pairwise([start, *limits, None])]


def figure(value: float) -> str:
    """Write a number to three significant digits, or whole."""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def least_shown(sizes: Floats, most: int) -> float | None:
    """Return a round size that at most `most` reach, unless the largest tie. None shows all."""
    if len(sizes) <= most:
        return None
    first_out, greatest = np.partition(sizes, -most - 1)[-most - 1], sizes.max()
    steps = _steps(_LADDERS[0], first_out / 2, greatest, sizes)
    least = next((step for step in steps if step > first_out), steps[-1])
    return least if least > sizes.min() else None


def size_bands(sizes: Floats, least: float | None, most: int) -> list[Band]:
    """Return up to `most` bands that grow by round factors, for the sizes from `least` up."""
    if len(sizes) == 0:
        return bands([])
    greatest = sizes.max()
    # A band that ended just above `least` would be a sliver.
    low = 1.4 * least if least else max(sizes.min(), greatest * _FAINTEST)
    choices = [_steps(ladder, low, greatest, sizes) for ladder in _LADDERS]
    limits = next((each for each in choices if len(each) < most), choices[-1][1 - most :])
    return bands(limits, least)


def fifths(values: Floats) -> list[Band]:
    """Return up to five bands that each hold about as many of the values."""
    if len(values) == 0 or figure(values.min()) == figure(values.max()):
        return bands([])
    windows = np.quantile(values, np.arange(1, 5)[:, None] / 5 + [-0.06, 0.06])
    limits = {_roundest(low, high) for low, high in windows if high > 0}
    return bands(sorted(limit for limit in limits if limit > values.min()))


def change_limits(changes: Floats) -> list[float]:
    """Return four limits that grow by about three times: those of ``comparison.html``."""
    greatest = max(0.3, np.abs(changes).max(initial=0) / 1.3)
    last = math.floor(2 * math.log10(greatest) + 0.05)
    return [float(f"{3 if step % 2 else 1}e{step // 2}") for step in range(last - 3, last + 1)]


def _steps(ladder: Sequence[float], low: float, high: float, sizes: Floats) -> list[float]:
    """Return the round numbers above `low` and up to `high`; whole ones, if the sizes are."""
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    steps = [float(f"{step}e{power}") for power in powers for step in ladder]
    are_whole = bool((sizes == sizes.round()).all())
    return [step for step in steps if low < step <= high and (step.is_integer() or not are_whole)]


def _roundest(low: float, high: float) -> float:
    """Return the roundest number between two, or else one of three digits just under them."""
    unit = 10.0 ** math.floor(math.log10(high))
    for step in unit * np.array([1, 0.5, 0.1, 0.05, 0.01]):
        if low <= (nearest := round((low + high) / 2 / step) * step) <= high:
            return float(f"{nearest:.3g}")
    return float(f"{math.floor(low / unit * 100) * unit / 100:.3g}")
