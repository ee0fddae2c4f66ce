"""Rules for zones in shades, for circles by count, and for edits."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats
from nodegeo._utils.text import counted
from nodegeo.outputs.qgis import symbols
from nodegeo.outputs.qgis.breaks import bands, fifths, figure, size_bands
from nodegeo.outputs.qgis.qml import Rule
from nodegeo.outputs.qgis.symbols import LINE, POINT, POLYGON, Symbol
from nodegeo.outputs.qgis.text import field, literal

#: ColorBrewer's RdBu, from less to more.
DIVERGING = (
    *("#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#fbfbfb"),
    *("#fddbc7", "#f4a582", "#d6604d", "#b2182b"),
)
_RAMP = ("#fffce6", "#fff1bd", "#fee097", "#fdc87d", "#f9aa62")
_NO_VALUE = "#c4c8cc"
_SHAPES = {POLYGON: ("Areas", "Polygon"), LINE: ("Lines", "Line"), POINT: ("Points", "Point")}
_WIDEST_CIRCLE, _SMALLEST_CIRCLE = 8.0, 1.0
# Mean flows leave many zones with less than this, which rounds to nobody.
_SPECK = 0.5
_EDITS = {
    "close": "closed",
    "add": "added",
    "toll": "toll changed",
    "speed": "speed changed",
    "direction": "direction changed",
    "network": "street changed",
}

#: A class of zones: its label, its test and its colour.
Shade = tuple[str, str, str]


def known(rows: pd.DataFrame, column: str) -> Floats:
    """Return a column's finite values."""
    values = rows[column].to_numpy(dtype=float, na_value=np.nan)
    return np.asarray(values[np.isfinite(values)])


def ramp(rows: pd.DataFrame, column: str, none: str) -> list[Shade]:
    """Return shades for about each fifth of the zones, and one labelled `none` for no value."""
    values, value = known(rows, column), field(column)
    classes = fifths(values)
    places = np.linspace(0, 4, len(classes)).round().astype(int) if len(classes) > 1 else [2]
    shades = [
        (band.label(values), band.test(value), _RAMP[at])
        for band, at in zip(classes, places, strict=True)
    ]
    return [*(shades if len(values) else []), (none, f"{value} IS NULL", _NO_VALUE)]


def diverging(column: str, limits: Sequence[float], real: str, none: str) -> list[Shade]:
    """Return shades that mirror each other about 0. What fails any test `real` is white."""
    value = field(column)
    sides = [
        [
            (
                word + band.label(np.zeros(0)),
                " AND ".join(filter(None, [band.test(signed), real])),
                DIVERGING[4 + sign * step],
            )
            for step, band in enumerate(bands(limits)[1:], 1)
        ]
        for sign, word, signed in ((1, "longer by ", value), (-1, "shorter by ", f"-{value}"))
    ]
    label, test = f"under {figure(limits[0])} either way", f"abs({value}) < {limits[0]!r}"
    if real:
        label, test = f"{label}, or within its noise", f"{test} OR NOT ({real})"
    blank = (none, f"{value} IS NULL", _NO_VALUE)
    return [*sides[0][::-1], (label, test, DIVERGING[4]), *sides[1], blank]


def zone_rules(
    rows: pd.DataFrame,
    shades: Sequence[Shade],
    pins: Sequence[Shade] = (),
    as_squares: bool = False,
) -> list[Rule]:
    """Return rules that shade zones of any shape, and put a pin on those that pass a pin's test."""
    symbol = symbols.square if as_squares else symbols.shade
    width = float(np.clip(32 / np.sqrt(len(rows) or 1), 1.1, 3.6))

    def rules(dimension: int) -> list[Rule]:
        return [
            *(Rule(*each[:2], symbol(dimension, each[2], width)) for each in shades),
            *(Rule(*each[:2], symbols.pin(dimension, each[2])) for each in pins),
        ]

    dimensions = _dimensions(rows) or [POLYGON]
    if len(dimensions) == 1:
        return rules(dimensions[0])
    return [Rule(_SHAPES[each][0], _is_a(each), children=rules(each)) for each in dimensions]


def circle_rules(
    rows: pd.DataFrame,
    column: str,
    greatest: float,
    symbol: Callable[[float, str], Symbol],
) -> list[Rule]:
    """Return circles whose area is their count. The legend has one for the middle of each band."""
    counts, value = known(rows, column), field(column)
    specks, counts = counts[(counts > 0) & (counts < _SPECK)], counts[counts >= _SPECK]
    scaled = f"max({_SMALLEST_CIRCLE}, {_WIDEST_CIRCLE} * sqrt({value} / {greatest!r}))"
    own = counts.max() if len(counts) else greatest / 10
    rules = [
        Rule(
            band.label(counts) if len(counts) else f"{_SPECK} or more: none in this run",
            f"{value} >= {_SPECK} AND {band.test(value)}",
            symbol(
                max(_SMALLEST_CIRCLE, _WIDEST_CIRCLE * (band.middle(own) / greatest) ** 0.5), scaled
            ),
        )
        for band in size_bands(counts, None, 4)[::-1]
    ]
    if len(specks):
        label = f"under {_SPECK}, off at first: {counted(len(specks), 'zone')}"
        test = f"{value} > 0 AND {value} < {_SPECK}"
        rules.append(Rule(label, test, symbol(_SMALLEST_CIRCLE, scaled), is_on=False))
    return rules


def edit_rules(rows: pd.DataFrame) -> list[Rule]:
    """Return a rule for each kind of edit that has a place, and each shape that it takes."""
    return [
        Rule(
            _EDITS.get(kind, f"zones edited: {kind}"),
            f'"kind" = {literal(kind)} AND {_is_a(dimension)}',
            symbols.highlight(dimension, dotted=kind == "close"),
        )
        for kind, own in rows.groupby("kind", sort=False)
        for dimension in _dimensions(own)
    ]


def _dimensions(rows: pd.DataFrame) -> list[int]:
    found = shapely.get_dimensions(rows.geometry.to_numpy())
    return [dimension for dimension in _SHAPES if (found == dimension).any()]


def _is_a(dimension: int) -> str:
    return f"geometry_type($geometry) = '{_SHAPES[dimension][1]}'"
