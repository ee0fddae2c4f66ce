"""The rules of a legend: classes with round limits, for lines, zones, circles and edits."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats
from nodegeo._utils.text import counted
from nodegeo.outputs.gis import qml
from nodegeo.outputs.gis.qml import LINE, POINT, POLYGON, Rule, Symbol, quote_field, quote_text

#: ColorBrewer's RdBu, from the least change to the greatest.
BLUES = ("#d1e5f0", "#92c5de", "#4393c3", "#2166ac")
REDS = ("#fddbc7", "#f4a582", "#d6604d", "#b2182b")
WARM = ("#fffce6", "#fff1bd", "#fee097", "#fdc87d", "#f9aa62")
#: ColorBrewer's YlGnBu, for access. More is better, so it must not look like a longer commute.
COOL = ("#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#2c7fb8")
#: The red and the blue of a fifth class, for the few zones that change most.
DARKEST = ("#67001f", "#053061")
_NO_CHANGE, _NO_VALUE = "#fbfbfb", "#c4c8cc"
#: For each dimension of shape, its name in a legend and in QGIS's expressions.
_SHAPES = {POLYGON: ("Areas", "Polygon"), LINE: ("Lines", "Line"), POINT: ("Points", "Point")}
_WIDEST_CIRCLE, _SMALLEST_CIRCLE = 8.0, 1.0  # mm
# Mean flows leave many zones with less than this, which rounds to nobody.
_MIN_COUNT = 0.5
# The round numbers in each power of ten, from the most to the fewest.
_LADDERS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3))
# Sizes under this share of the greatest all look the same.
_FAINTEST = 0.005
EDIT_LABELS = {
    "close": "closed",
    "add": "added",
    "toll": "toll changed",
    "speed": "speed changed",
    "direction": "direction changed",
    "network": "street changed",
    "lanes": "lanes changed",
    "capacity": "capacity changed",
    "add_line": "new line",
    "close_route": "route closed",
    "close_stop": "stop closed",
    "route_speed": "route's speed changed",
    "headway": "headway changed",
}

#: A class of zones: its label, its condition and its colour.
Shade = tuple[str, str, str]


class Band(NamedTuple):
    """The values from `low` to just under `high`. None is no limit."""

    low: float | None
    high: float | None

    def express(self, value: str) -> str:
        """Return the condition that the expression `value` is in this band."""
        limits = ((">=", self.low), ("<", self.high))
        conditions = [f"{value} {sign} {limit!r}" for sign, limit in limits if limit is not None]
        return " AND ".join(conditions) or f"{value} IS NOT NULL"

    def label(self, values: Floats) -> str:
        """Name the band. One with no limits is named by the `values` in it."""
        if self.low is None and self.high is None:
            ends = [values.min(), values.max()] if len(values) else []
            return " to ".join(dict.fromkeys(map(format_number, ends))) or "any"
        if self.low is None:
            return f"under {format_number(self.high or 0)}"
        if self.high is None:
            return f"{format_number(self.low)} or more"
        return f"{format_number(self.low)} to under {format_number(self.high)}"

    def find_middle(self, greatest: float) -> float:
        """Return a size to stand for the band, given the `greatest` of all."""
        if self.high is not None:
            return ((self.low or 0) + self.high) / 2
        return greatest if self.low is None else (self.low + min(greatest, 3 * self.low)) / 2


def _make_bands(limits: Sequence[float], start: float | None = None) -> list[Band]:
    """Return the bands around `limits`. They are open-ended, so as to suit a later run too."""
    return [Band(low, high) for low, high in pairwise([start, *limits, None])]


def format_number(value: float) -> str:
    """Write a number to three significant digits, or whole."""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def choose_cutoff(sizes: Floats, max_shown: int) -> float | None:
    """Return a round size that at most `max_shown` reach, unless the largest tie. None is all."""
    if len(sizes) <= max_shown:
        return None
    first_hidden = np.partition(sizes, -max_shown - 1)[-max_shown - 1]
    steps = _list_round_numbers(_LADDERS[0], first_hidden / 2, sizes)
    cutoff = next((step for step in steps if step > first_hidden), steps[-1])
    return cutoff if cutoff > sizes.min() else None


def choose_size_bands(sizes: Floats, cutoff: float | None, max_bands: int) -> list[Band]:
    """Return up to `max_bands` that grow by round factors, for the sizes from `cutoff` up."""
    if len(sizes) == 0:
        return _make_bands([])
    # A band that ended just above the cutoff would be a sliver.
    low = 1.4 * cutoff if cutoff else max(sizes.min(), sizes.max() * _FAINTEST)
    choices = [_list_round_numbers(ladder, low, sizes) for ladder in _LADDERS]
    fitting = (limits for limits in choices if len(limits) < max_bands)
    return _make_bands(next(fitting, choices[-1][1 - max_bands :]), cutoff)


def choose_quintiles(values: Floats) -> list[Band]:
    """Return up to five bands that each hold about as many of the values."""
    if len(values) == 0 or format_number(values.min()) == format_number(values.max()):
        return _make_bands([])
    windows = np.quantile(values, np.arange(1, 5)[:, None] / 5 + [-0.06, 0.06])
    limits = {_find_roundest(low, high) for low, high in windows if high > 0}
    return _make_bands(sorted(limit for limit in limits if limit > values.min()))


def choose_change_limits(changes: Floats) -> list[float]:
    """Return four limits that grow by about three times: those of ``comparison.html``."""
    greatest = max(0.3, np.abs(changes).max(initial=0) / 1.3)
    last = math.floor(2 * math.log10(greatest) + 0.05)
    return [float(f"{3 if step % 2 else 1}e{step // 2}") for step in range(last - 3, last + 1)]


def _list_round_numbers(ladder: Sequence[float], low: float, sizes: Floats) -> list[float]:
    """Return round numbers above `low`, up to the greatest size; whole ones, if the sizes are."""
    high, are_whole = sizes.max(), bool((sizes == sizes.round()).all())
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    steps = [float(f"{step}e{power}") for power in powers for step in ladder]
    return [step for step in steps if low < step <= high and (step.is_integer() or not are_whole)]


def _find_roundest(low: float, high: float) -> float:
    """Return the roundest number between two, or else one of three digits just under them."""
    unit = 10.0 ** math.floor(math.log10(high))
    for step in unit * np.array([1, 0.5, 0.1, 0.05, 0.01]):
        if low <= (nearest := round((low + high) / 2 / step) * step) <= high:
            return float(f"{nearest:.3g}")
    return float(f"{math.floor(low / unit * 100) * unit / 100:.3g}")


def select_finite(rows: pd.DataFrame, column: str) -> Floats:
    """Return a column's finite values."""
    values = rows[column].to_numpy(dtype=float, na_value=np.nan)
    return np.asarray(values[np.isfinite(values)])


class Sign(NamedTuple):
    """The values on one side of 0: their colour, and the word that comes before their size."""

    colour: str
    word: str = ""
    is_negative: bool = False


class WidthScale:
    """The rules for lines that are as wide as a column's value, alike on both sides of 0.

    If more than `max_shown` rows would be drawn, the smallest are left to a band that starts off.
    A column that the layer lacks needs the `expression` that gives it.
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        column: str,
        signs: Sequence[Sign],
        max_shown: int,
        max_bands: int,
        *,
        expression: str = "",
    ) -> None:
        self._rows, self._field, self._signs = rows, expression or quote_field(column), signs
        values = select_finite(rows, column)
        self._values = values[values != 0]
        self._sizes = np.abs(self._values)
        self.cutoff = choose_cutoff(self._sizes, max_shown)
        self._bands = choose_size_bands(self._sizes, self.cutoff, max_bands)

    def build_flow_rules(self, who: str, total_name: str) -> list[Rule]:
        """Return arrows between zones, circles for intrazonal trips, and the small flows."""
        interzonal, intrazonal = _express_intrazonal(self._rows)
        arrows, loops = self._build_band_rules(_scale_arrow), self._build_band_rules(_scale_loop)
        rules = [Rule(f"{who} from home to work", interzonal, children=arrows)]
        if intrazonal:
            rules.append(Rule(f"{who} within a zone", intrazonal, children=loops))
        return rules + self._build_hidden_rules("pairs", total_name)

    def build_street_rules(self, total_name: str) -> list[Rule]:
        """Return lines for link volumes, and the small ones."""
        lines = self._build_band_rules(_scale_street)
        return lines + self._build_hidden_rules("stretches", total_name)

    def _build_band_rules(self, make_symbol: Callable[[str, float], Symbol]) -> list[Rule]:
        """Return a rule for each band. `make_symbol` takes a colour and a share of the widest."""
        greatest = self._sizes.max() if len(self._sizes) else 1.0
        widest = self._bands[-1].find_middle(greatest)
        return [
            Rule(
                sign.word + band.label(self._sizes),
                self._express(sign, band),
                make_symbol(sign.colour, band.find_middle(greatest) / widest),
            )
            for sign in self._signs
            for band in (self._bands if sign.is_negative else reversed(self._bands))
        ]

    def _build_hidden_rules(self, noun: str, total_name: str) -> list[Rule]:
        """Return the rules that start off, labelled with the count and share of what they hide."""
        if not self.cutoff:
            return []
        rules, band = [], Band(None, self.cutoff)
        for sign in self._signs:
            sizes = self._sizes[(self._values < 0) == sign.is_negative]
            hidden = sizes[sizes < self.cutoff]
            label = f"All {sign.word}{band.label(sizes)}, off at first: {len(hidden):,} {noun}, "
            label += f"{hidden.sum() / (sizes.sum() or 1):.0%} of {total_name}"
            line = qml.make_line(sign.colour, 0.1, 0.25)
            rules.append(Rule(label, self._express(sign, band), line, is_on=False))
        return rules

    def _express(self, sign: Sign, band: Band) -> str:
        # Plain comparisons, which QGIS hands to SQLite: it never reads the rows that are off.
        if not sign.is_negative:
            condition = band.express(self._field)
            return f"{self._field} > 0 AND {condition}" if band.low is None else condition
        low = "< 0" if band.low is None else f"<= {-band.low!r}"
        high = "" if band.high is None else f" AND {self._field} > {-band.high!r}"
        return f"{self._field} {low}{high}"


def _express_intrazonal(flows: pd.DataFrame) -> tuple[str, str]:
    """Return the conditions for a line and for a loop, or empty ones if there is no loop."""
    is_loop = shapely.is_closed(flows.geometry.to_numpy())
    if not is_loop.any():
        return "", ""
    # Ids are far quicker to test. But two zones may share a centre, and two sets of zones an id.
    if np.array_equal(is_loop, flows["origin"] == flows["destination"]):
        return '"origin" <> "destination"', '"origin" = "destination"'
    # Of a line in two parts, QGIS cannot tell.
    return "NOT coalesce(is_closed($geometry), false)", "is_closed($geometry)"


def _scale_arrow(colour: str, share: float) -> Symbol:
    return qml.make_arrow(colour, 0.12 + 1.1 * share, 0.5 + 0.45 * share**0.5)


def _scale_loop(colour: str, share: float) -> Symbol:
    return qml.make_loop(colour, max(0.8, 4 * share**0.5))


def _scale_street(colour: str, share: float) -> Symbol:
    return qml.make_line(colour, 0.1 + 1.7 * share**0.75)


def colour_quintiles(values: Floats, ramp: Sequence[str]) -> list[tuple[Band, str]]:
    """Return the classes of finite values and their colours, alike for QGIS and for the map."""
    bands = choose_quintiles(values) if len(values) else []
    steps = [2] if len(bands) == 1 else np.linspace(0, 4, len(bands)).round().astype(int)
    return [(band, ramp[step]) for band, step in zip(bands, steps, strict=True)]


def shade_quintiles(
    rows: pd.DataFrame, column: str, null_label: str, ramp: Sequence[str] = WARM
) -> list[Shade]:
    """Return shades for about each fifth of the zones, and one for those with no value."""
    values, field = select_finite(rows, column), quote_field(column)
    classes = colour_quintiles(values, ramp)
    shades = [(band.label(values), band.express(field), colour) for band, colour in classes]
    return [*shades, (null_label, f"{field} IS NULL", _NO_VALUE)]


def shade_changes(
    column: str, limits: Sequence[float], beyond_noise: str, null_label: str
) -> list[Shade]:
    """Return shades that mirror each other about 0. What fails any `beyond_noise` is white."""
    field = quote_field(column)
    label, is_small = (
        f"under {format_number(limits[0])} either way",
        f"abs({field}) < {limits[0]!r}",
    )
    and_is_real = ""
    if beyond_noise:
        label, is_small = f"{label}, or within its noise", f"{is_small} OR NOT ({beyond_noise})"
        and_is_real = f" AND {beyond_noise}"
    shades = [(label, is_small, _NO_CHANGE)]
    colours = [*zip(REDS, BLUES, strict=True), DARKEST]
    for band, (red, blue) in zip(_make_bands(limits)[1:], colours, strict=False):
        size = band.label(np.zeros(0))
        shades.insert(0, (f"longer by {size}", band.express(field) + and_is_real, red))
        shades.append((f"shorter by {size}", band.express(f"-{field}") + and_is_real, blue))
    return [*shades, (null_label, f"{field} IS NULL", _NO_VALUE)]


def build_zone_rules(
    rows: pd.DataFrame, shades: Sequence[Shade], pins: Sequence[Shade] = (), squares: bool = False
) -> list[Rule]:
    """Return rules that shade zones of any shape, and pin those that meet a pin's condition."""
    make_symbol = qml.make_square if squares else qml.make_shade
    width = float(np.clip(32 / np.sqrt(len(rows) or 1), 1.1, 3.6))
    by_shape = []
    for dimension in _list_dimensions(rows) or [POLYGON]:
        rules = []
        for label, condition, colour in shades:
            rules.append(Rule(label, condition, make_symbol(dimension, colour, width)))
        for label, condition, colour in pins:
            rules.append(Rule(label, condition, qml.make_pin(dimension, colour)))
        by_shape.append(Rule(_SHAPES[dimension][0], _express_dimension(dimension), children=rules))
    return by_shape if len(by_shape) > 1 else list(by_shape[0].children)


def build_outline_rules(rows: pd.DataFrame) -> list[Rule]:
    """Return rules that draw areas with no fill, and points as dots."""
    return [
        Rule(_SHAPES[dimension][0], _express_dimension(dimension), qml.make_outline(dimension))
        for dimension in _list_dimensions(rows) or [POLYGON]
    ]


def build_circle_rules(
    rows: pd.DataFrame, column: str, greatest: float, make_symbol: Callable[[float, str], Symbol]
) -> list[Rule]:
    """Return circles whose area is their count. The legend has one for the middle of each band."""
    counts, field = select_finite(rows, column), quote_field(column)
    hidden, counts = counts[(counts > 0) & (counts < _MIN_COUNT)], counts[counts >= _MIN_COUNT]
    size = f"max({_SMALLEST_CIRCLE}, {_WIDEST_CIRCLE} * sqrt({field} / {greatest!r}))"
    largest = counts.max() if len(counts) else greatest / 10
    rules = []
    for band in reversed(choose_size_bands(counts, None, 4)):
        label = band.label(counts) if len(counts) else f"{_MIN_COUNT} or more: none in this run"
        diameter = _WIDEST_CIRCLE * (band.find_middle(largest) / greatest) ** 0.5
        symbol = make_symbol(max(_SMALLEST_CIRCLE, diameter), size)
        rules.append(Rule(label, f"{field} >= {_MIN_COUNT} AND {band.express(field)}", symbol))
    if len(hidden):
        label = f"under {_MIN_COUNT}, off at first: {counted(len(hidden), 'zone')}"
        condition = f"{field} > 0 AND {field} < {_MIN_COUNT}"
        rules.append(Rule(label, condition, make_symbol(_SMALLEST_CIRCLE, size), is_on=False))
    return rules


def build_edit_rules(rows: pd.DataFrame) -> list[Rule]:
    """Return a rule for each kind of edit that has a place, and each shape that it takes."""
    return [
        Rule(
            EDIT_LABELS.get(kind, f"zones edited: {kind}"),
            f'"kind" = {quote_text(kind)} AND {_express_dimension(dimension)}',
            qml.make_highlight(dimension, dotted=kind == "close"),
        )
        for kind, edits in rows.groupby("kind", sort=False)
        for dimension in _list_dimensions(edits)
    ]


def _list_dimensions(rows: pd.DataFrame) -> list[int]:
    dimensions = shapely.get_dimensions(rows.geometry.to_numpy())
    return [dimension for dimension in _SHAPES if (dimensions == dimension).any()]


def _express_dimension(dimension: int) -> str:
    return f"geometry_type($geometry) = '{_SHAPES[dimension][1]}'"
