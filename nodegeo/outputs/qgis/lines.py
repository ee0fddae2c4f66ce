"""Rules for lines that are as wide as their figure: flows, loads, and changes in either."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats
from nodegeo.outputs.qgis import symbols
from nodegeo.outputs.qgis.breaks import Band, least_shown, size_bands
from nodegeo.outputs.qgis.qml import Rule
from nodegeo.outputs.qgis.text import field


class Sign(NamedTuple):
    """The values on one side of 0: their colour, and the word that comes before their size."""

    colour: str
    word: str = ""
    is_negative: bool = False


class Scale:
    """Bands for the sizes of a column, which are the same on both sides of 0.

    If more than `most` rows would be drawn, the smallest are left to a band that starts off.
    """

    def __init__(
        self, rows: pd.DataFrame, column: str, signs: Sequence[Sign], most: int, classes: int
    ) -> None:
        self._column, self._signs = field(column), signs
        values = rows[column].to_numpy(dtype=float, na_value=np.nan)
        self._values = values[np.isfinite(values) & (values != 0)]
        self._sizes = np.abs(self._values)
        self._least = least_shown(self._sizes, most)
        self._bands = size_bands(self._sizes, self._least, classes)

    def rules(self, symbol: Callable[[str, float], symbols.Symbol]) -> list[Rule]:
        """Return a rule for each band. `symbol` takes a colour, and a share of the largest size."""
        greatest = self._sizes.max() if len(self._sizes) else 1.0
        top = self._bands[-1].middle(greatest)
        return [
            Rule(
                sign.word + band.label(self._sizes),
                self._test(sign, band),
                symbol(sign.colour, band.middle(greatest) / top),
            )
            for sign in self._signs
            for band in self._bands[:: 1 if sign.is_negative else -1]
        ]

    def small(self, things: str, whole: str) -> list[Rule]:
        """Return the rules that start off. They say how many `things` that hides of the `whole`."""
        rules = []
        for sign in self._signs if self._least else ():
            own = self._sizes[(self._values < 0) == sign.is_negative]
            hidden, band = own[own < self._least], Band(None, self._least)
            share = f"{hidden.sum() / (own.sum() or 1):.0%}"
            label = f"All {sign.word}{band.label(own)}, off at first: {len(hidden):,} {things}"
            line = symbols.line(sign.colour, 0.1, 0.25)
            rules.append(
                Rule(f"{label}, {share} of {whole}", self._test(sign, band), line, (), False)
            )
        return rules

    def _test(self, sign: Sign, band: Band) -> str:
        # Plain comparisons, which QGIS hands to SQLite: it never reads the rows that are off.
        if not sign.is_negative:
            return f"{self._column} > 0 AND " * (band.low is None) + band.test(self._column)
        low = "< 0" if band.low is None else f"<= {-band.low!r}"
        high = "" if band.high is None else f" AND {self._column} > {-band.high!r}"
        return f"{self._column} {low}{high}"


def flow_rules(rows: pd.DataFrame, scale: Scale, who: str, whole: str) -> list[Rule]:
    """Return arrows for trips between zones, circles for those within one, and the small ones."""
    between, within = _loop_tests(rows)
    rules = [Rule(f"{who} from home to work", between, children=scale.rules(_arrow))]
    if within:
        rules.append(Rule(f"{who} within a zone", within, children=scale.rules(_loop)))
    return rules + scale.small("pairs", whole)


def street_rules(scale: Scale, whole: str) -> list[Rule]:
    """Return lines for streets, and the small ones."""
    return scale.rules(_street) + scale.small("stretches", whole)


def beyond_noise(rows: pd.DataFrame, column: str, noise: str) -> tuple[Floats, str]:
    """Return the changes with those within their noise as 0, and a test for the others."""
    change, spread = (rows[n].to_numpy(dtype=float, na_value=np.nan) for n in (column, noise))
    test = f"abs({field(column)}) > coalesce({field(noise)}, 0)"
    return np.where(np.abs(change) <= spread, 0.0, change), test


def _loop_tests(rows: pd.DataFrame) -> tuple[str, str]:
    """Return the tests for a line and for a loop, or nothing if there is no loop."""
    loops = shapely.is_closed(rows.geometry.to_numpy())
    if not loops.any():
        return "", ""
    # Ids are far quicker to test. But two zones may share a centre, and two sets of zones an id.
    if np.array_equal(loops, rows["origin"] == rows["destination"]):
        return '"origin" <> "destination"', '"origin" = "destination"'
    return "NOT is_closed($geometry)", "is_closed($geometry)"


def _arrow(colour: str, share: float) -> symbols.Symbol:
    return symbols.arrow(colour, 0.12 + 1.1 * share, 0.5 + 0.45 * share**0.5)


def _loop(colour: str, share: float) -> symbols.Symbol:
    return symbols.loop(colour, max(0.8, 4 * share**0.5))


def _street(colour: str, share: float) -> symbols.Symbol:
    return symbols.line(colour, 0.1 + 1.7 * share**0.75)
