"""The marks that styles draw. Sizes are in millimetres, and colours are as in CSS."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

#: The dimensions of shapes, as Shapely counts them.
POINT, LINE, POLYGON = 0, 1, 2

_INK, _HALO, _OUTLINE = "#111111", "#ffe13d", "#40464d"
# An edit that spans under about a kilometre would be lost on a map of the city.
_CENTRE_IF_SHORT = (
    "if(bounds_width($geometry) + bounds_height($geometry) < 0.01, centroid($geometry), NULL)"
)


class Stroke(NamedTuple):
    """One of QGIS's symbol layers, by the names that QML gives it and its options."""

    kind: str
    options: Mapping[str, str | float]
    inner: "Symbol | None" = None
    #: Strokes of a higher level are drawn once all features have those of a lower one.
    level: int = 0
    #: Expressions that take the place of options, feature by feature.
    computed: Mapping[str, str] = MappingProxyType({})


class Symbol(NamedTuple):
    """The strokes that draw a shape of one dimension, from the bottom up."""

    dimension: int
    strokes: tuple[Stroke, ...]


def line(colour: str, width: float, opacity: float = 1) -> Symbol:
    """Return a plain line."""
    return Symbol(LINE, (_line(colour, width, opacity),))


def arrow(colour: str, width: float, opacity: float) -> Symbol:
    """Return half an arrow to the right of its line, so that the way back lies beside it."""
    options: dict[str, str | float] = {
        "arrow_type": 2,
        "is_curved": 0,
        "is_repeated": 0,
        # Half an arrow has half of these widths. It widens, to show its way where heads crowd.
        "arrow_start_width": 0.6 * width,
        "arrow_width": 2 * width,
        "head_length": 1.5 + 1.5 * width,
        "head_thickness": 0.55 + 1.4 * width,
        "offset": 0.1,
    }
    # A pale edge keeps wide arrows apart where they cross, but would wash out a thin one.
    edge = _rgba("#ffffff", 0.6 if width > 0.9 else 0)
    body = {"color": _rgba(colour, opacity), "outline_color": edge}
    fill = Stroke("SimpleFill", {**body, "outline_width": 0.1, "joinstyle": "miter"})
    return Symbol(LINE, (Stroke("ArrowLine", options, Symbol(POLYGON, (fill,)), level=1),))


def loop(colour: str, diameter: float) -> Symbol:
    """Return a circle for the small loop of trips within a zone. It lies under arrows' heads."""
    options: dict[str, str | float] = {"placement": "firstvertex", "rotate": 0}
    circle = Symbol(POINT, (_marker(_rgba(colour, 0.25), diameter, colour, 0.15),))
    return Symbol(LINE, (Stroke("MarkerLine", options, circle),))


def disc(colour: str, diameter: float, scaled: str) -> Symbol:
    """Return a filled circle. Its diameter is the expression `scaled`, except in the legend."""
    stroke = _marker(_rgba(colour, 0.75), diameter, "#ffffff", 0.2)
    return Symbol(POINT, (stroke._replace(computed={"size": scaled}),))


def ring(colour: str, diameter: float, scaled: str) -> Symbol:
    """Return the same as `disc`, but hollow and above it, since one zone may have both."""
    stroke = _marker(_rgba(colour, 0.15), diameter, colour, 0.45)
    return Symbol(POINT, (stroke._replace(computed={"size": scaled}, level=1),))


def shade(dimension: int, colour: str, width: float) -> Symbol:
    """Return a zone in one colour: its area, or a square for a point."""
    if dimension == POINT:
        return square(dimension, colour, width)
    colours = {"color": _rgba(colour), "outline_color": _rgba(_OUTLINE, 0.25)}
    return Symbol(POLYGON, (Stroke("SimpleFill", {**colours, "outline_width": 0.1}),))


def square(dimension: int, colour: str, width: float) -> Symbol:
    """Return a square on a zone of either shape. Circles are kept for counts."""
    mark = Symbol(POINT, (_marker(_rgba(colour), width, _OUTLINE, 0.15, "square"),))
    if dimension == POINT:
        return mark
    where: dict[str, str | float] = {"point_on_surface": 1, "point_on_all_parts": 0}
    return Symbol(POLYGON, (Stroke("CentroidFill", where, mark),))


def pin(dimension: int, colour: str) -> Symbol:
    """Return a small square, above all the shades."""
    (stroke,) = square(dimension, colour, 1.6).strokes
    return Symbol(dimension, (stroke._replace(level=1),))


def highlight(dimension: int, *, dotted: bool) -> Symbol:
    """Return an edit, in black on yellow."""
    clear = _rgba(_HALO, 0)
    hoop = Symbol(POINT, (_marker(clear, 7, _HALO, 1.4), _marker(clear, 7, _INK, 0.35)))
    if dimension == POINT:
        return hoop
    halo = _line(_HALO, 3 if dimension == LINE else 1.6, 1)
    core = _line(_INK, 0.5 if dimension == LINE else 0.35, 1, "dot" if dotted else "solid")
    where = {"SymbolType": "Marker", "geometryModifier": _CENTRE_IF_SHORT}
    around = Stroke("GeometryGenerator", where, hoop)
    return Symbol(dimension, (around, halo, core._replace(level=1)))


def _line(colour: str, width: float, opacity: float, dashes: str = "solid") -> Stroke:
    look = {"line_style": dashes, "capstyle": "round", "joinstyle": "round"}
    return Stroke("SimpleLine", {"line_color": _rgba(colour, opacity), "line_width": width, **look})


def _marker(fill: str, size: float, edge: str, edge_width: float, shape: str = "circle") -> Stroke:
    look = {"name": shape, "scale_method": "diameter", "outline_color": _rgba(edge)}
    return Stroke(
        "SimpleMarker", {"color": fill, "size": size, "outline_width": edge_width, **look}
    )


def _rgba(colour: str, opacity: float = 1) -> str:
    return ",".join(map(str, (*bytes.fromhex(colour[1:]), round(255 * opacity))))
