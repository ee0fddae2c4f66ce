"""QGIS styles as trees of rules and symbols, and their XML (QML).

Sizes are in millimetres, and colours are as in CSS. Users' text is made safe here, both for the XML
and for QGIS's expressions.
"""

import re
import uuid
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

#: The dimensions of shapes, as Shapely counts them.
POINT, LINE, POLYGON = 0, 1, 2

_SYMBOL_TYPES = ("marker", "line", "fill")
_BLEND_MULTIPLY, _BY_EXPRESSION = "6", "3"  # QGIS's codes
# XML cannot hold most of these even as entities, and its parsers may change the others.
_UNWRITABLE = re.compile("([\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff])")
_WORD_JOINER = "\u2060"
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
    #: An expression for each feature's size or width, which then takes the place of that option.
    size_expression: str = ""


class Symbol(NamedTuple):
    """The strokes that draw a shape of one dimension, from the bottom up."""

    dimension: int
    strokes: tuple[Stroke, ...]


class Rule(NamedTuple):
    """A row of the legend, for the features that meet its condition and its parents'."""

    label: str
    condition: str = ""
    symbol: Symbol | None = None
    children: Sequence["Rule"] = ()
    is_on: bool = True


class Style(NamedTuple):
    """One way to draw a layer. A table's has no rules."""

    name: str
    rules: Sequence[Rule] = ()
    #: An expression. The features for which it is greatest are drawn on top.
    order: str = ""
    #: Whether layers below show through.
    is_transparent: bool = False
    #: The field whose text is written on each feature.
    label_field: str = ""


def cut_at_nul(text: str) -> str:
    """Return text as GDAL stores it, which is up to any NUL."""
    return text.partition("\0")[0]


def clean_caption(text: str) -> str:
    """Return text to show. A print layout would run ``[% … %]``, so that is split invisibly."""
    return _UNWRITABLE.sub(" ", text).replace("[%", f"[{_WORD_JOINER}%")


def quote_text(text: str) -> str:
    """Return an expression whose value is exactly this text."""
    parts = [
        f"char({ord(part)})" if position % 2 else "'" + re.sub(r"['\\]", r"\g<0>\g<0>", part) + "'"
        for position, part in enumerate(_UNWRITABLE.split(cut_at_nul(text)))
    ]
    return parts[0] if len(parts) == 1 else f"({' || '.join(parts)})"


def quote_field(name: str) -> str:
    """Return an expression for the value of a field."""
    if _UNWRITABLE.search(name):
        return f"attribute($currentfeature, {quote_text(name)})"
    return '"' + name.replace('"', '""') + '"'


def make_line(colour: str, width: float, opacity: float = 1) -> Symbol:
    """Return a plain line."""
    return Symbol(LINE, (_make_stroke(colour, width, opacity),))


def make_scaled_line(colour: str, width_expression: str) -> Symbol:
    """Return a line that is as wide as an expression, and of one width in the legend."""
    return Symbol(LINE, (_make_stroke(colour, 1.2, 1)._replace(size_expression=width_expression),))


def make_arrow(colour: str, width: float, opacity: float) -> Symbol:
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
    edge = _to_rgba("#ffffff", 0.6 if width > 0.9 else 0)
    body = {"color": _to_rgba(colour, opacity), "outline_color": edge}
    fill = Stroke("SimpleFill", {**body, "outline_width": 0.1, "joinstyle": "miter"})
    return Symbol(LINE, (Stroke("ArrowLine", options, Symbol(POLYGON, (fill,)), level=1),))


def make_loop(colour: str, diameter: float) -> Symbol:
    """Return a circle for the small loop of intrazonal trips. It lies under arrows' heads."""
    options: dict[str, str | float] = {"placement": "firstvertex", "rotate": 0}
    circle = Symbol(POINT, (_make_marker(_to_rgba(colour, 0.25), diameter, colour, 0.15),))
    return Symbol(LINE, (Stroke("MarkerLine", options, circle),))


def make_disc(colour: str, diameter: float, size_expression: str) -> Symbol:
    """Return a filled circle, as wide as `size_expression`, or as `diameter` in the legend."""
    stroke = _make_marker(_to_rgba(colour, 0.75), diameter, "#ffffff", 0.2)
    return Symbol(POINT, (stroke._replace(size_expression=size_expression),))


def make_ring(colour: str, diameter: float, size_expression: str) -> Symbol:
    """Return a hollow circle, sized as a disc is. It lies on top, as one zone may have both."""
    stroke = _make_marker(_to_rgba(colour, 0.15), diameter, colour, 0.45)
    return Symbol(POINT, (stroke._replace(size_expression=size_expression, level=1),))


def make_shade(dimension: int, colour: str, width: float) -> Symbol:
    """Return a zone in one colour: its area, or a square for a point."""
    if dimension == POINT:
        return make_square(dimension, colour, width)
    colours = {"color": _to_rgba(colour), "outline_color": _to_rgba(_OUTLINE, 0.25)}
    return Symbol(POLYGON, (Stroke("SimpleFill", {**colours, "outline_width": 0.1}),))


def make_outline(dimension: int) -> Symbol:
    """Return the edge of an area, or a dot for a point."""
    if dimension == POINT:
        return make_square(dimension, _OUTLINE, 1.2)
    return Symbol(POLYGON, (_make_stroke(_OUTLINE, 0.45, 1),))


def make_square(dimension: int, colour: str, width: float) -> Symbol:
    """Return a square on a zone of either shape. Circles are kept for counts."""
    mark = Symbol(POINT, (_make_marker(_to_rgba(colour), width, _OUTLINE, 0.15, "square"),))
    if dimension == POINT:
        return mark
    placement: dict[str, str | float] = {"point_on_surface": 1, "point_on_all_parts": 0}
    return Symbol(POLYGON, (Stroke("CentroidFill", placement, mark),))


def make_pin(dimension: int, colour: str) -> Symbol:
    """Return a small square, above all the shades."""
    (stroke,) = make_square(dimension, colour, 1.6).strokes
    return Symbol(dimension, (stroke._replace(level=1),))


def make_highlight(dimension: int, *, dotted: bool) -> Symbol:
    """Return an edit, in black on yellow."""
    clear = _to_rgba(_HALO, 0)
    hoop = Symbol(POINT, (_make_marker(clear, 7, _HALO, 1.4), _make_marker(clear, 7, _INK, 0.35)))
    if dimension == POINT:
        return hoop
    halo = _make_stroke(_HALO, 3 if dimension == LINE else 1.6, 1)
    core = _make_stroke(_INK, 0.5 if dimension == LINE else 0.35, 1, "dot" if dotted else "solid")
    placement = {"SymbolType": "Marker", "geometryModifier": _CENTRE_IF_SHORT}
    around = Stroke("GeometryGenerator", placement, hoop)
    return Symbol(dimension, (around, halo, core._replace(level=1)))


def _make_stroke(colour: str, width: float, opacity: float, dashes: str = "solid") -> Stroke:
    look = {"line_style": dashes, "capstyle": "round", "joinstyle": "round"}
    rgba = _to_rgba(colour, opacity)
    return Stroke("SimpleLine", {"line_color": rgba, "line_width": width, **look})


def _make_marker(fill: str, size: float, edge: str, rim: float, shape: str = "circle") -> Stroke:
    look = {"name": shape, "scale_method": "diameter", "outline_color": _to_rgba(edge)}
    return Stroke("SimpleMarker", {"color": fill, "size": size, "outline_width": rim, **look})


def _to_rgba(colour: str, opacity: float = 1) -> str:
    return ",".join(map(str, (*bytes.fromhex(colour[1:]), round(255 * opacity))))


def render_qml(
    style: Style, columns: Sequence[str], descriptions: Mapping[str, str], display: str
) -> str:
    """Return a style's XML, with the `display` expression that names a feature.

    It does not state a type of geometry, since QGIS splits a layer of mixed shapes into one for
    each type and gives them all this style.
    """
    parts = "LayerConfiguration|Fields" + ("|Symbology|Rendering|Labeling" if style.rules else "")
    # Simplifying would do away with the loops of intrazonal trips.
    root = Element("qgis", version="3.22.0", styleCategories=parts, simplifyDrawingHints="0")
    if style.rules:
        _add_renderer(root, style)
        SubElement(root, "blendMode").text = _BLEND_MULTIPLY if style.is_transparent else "0"
    root.set("labelsEnabled", str(int(bool(style.label_field))))
    if style.label_field:
        settings = SubElement(SubElement(root, "labeling", type="simple"), "settings")
        font = {"fontSize": "9", "fontWeight": "75", "textColor": _to_rgba(_INK)}
        text = SubElement(settings, "text-style", font, fieldName=style.label_field)
        halo = {"bufferSize": "0.8", "bufferSizeUnits": "MM", "bufferColor": _to_rgba("#ffffff")}
        SubElement(text, "text-buffer", halo, bufferDraw="1")
        SubElement(settings, "placement", placement="0", centroidInside="1")
        SubElement(settings, "rendering", drawLabels="1")
    aliases = SubElement(root, "aliases")
    for index, name in enumerate(columns, 1):  # the first field is the GeoPackage's own key
        if name in descriptions:
            label = clean_caption(f"{name}: {descriptions[name]}")
            alias = SubElement(aliases, "alias", index=str(index), name=label)
            if not _UNWRITABLE.search(cut_at_nul(name)):
                alias.set("field", cut_at_nul(name))
    SubElement(root, "previewExpression").text = display
    return tostring(root, encoding="unicode")


def _add_renderer(root: Element, style: Style) -> None:
    is_ordered = str(int(bool(style.order)))
    renderer = SubElement(root, "renderer-v2", type="RuleRenderer", enableorderby=is_ordered)
    numbers = count()
    top = SubElement(renderer, "rules", key=_make_key(next(numbers)))
    _add_rules(top, style.rules, SubElement(renderer, "symbols"), numbers)
    if style.order:
        clause = SubElement(SubElement(renderer, "orderby"), "orderByClause", asc="1")
        clause.text = style.order


def _add_rules(
    parent: Element, rules: Sequence[Rule], symbols: Element, numbers: Iterator[int]
) -> None:
    for rule in rules:
        number = next(numbers)
        element = SubElement(parent, "rule", key=_make_key(number), label=clean_caption(rule.label))
        element.set("checkstate", str(int(rule.is_on)))
        if rule.condition:
            element.set("filter", rule.condition)
        if rule.symbol:
            element.set("symbol", str(number))
            _add_symbol(symbols, rule.symbol, str(number))
        _add_rules(element, rule.children, symbols, numbers)


def _make_key(number: int) -> str:
    """Return a rule's key. QGIS would make up a random one, which would differ between runs."""
    return f"{{{uuid.UUID(int=number + 1)}}}"


def _add_symbol(parent: Element, symbol: Symbol, name: str) -> None:
    kind = _SYMBOL_TYPES[symbol.dimension]
    element = SubElement(parent, "symbol", name=name, type=kind, alpha="1", clip_to_extent="1")
    for position, stroke in enumerate(symbol.strokes):
        attributes = {"class": stroke.kind, "pass": str(stroke.level), "enabled": "1"}
        layer = SubElement(element, "layer", attributes)
        options = SubElement(layer, "Option", type="Map")
        for key, value in stroke.options.items():
            text = value if isinstance(value, str) else f"{value:.3g}"
            SubElement(options, "Option", name=key, type="QString", value=text)
        if expression := stroke.size_expression:
            defined = SubElement(SubElement(layer, "data_defined_properties"), "Option", type="Map")
            properties = SubElement(defined, "Option", name="properties", type="Map")
            scaled = "outlineWidth" if stroke.kind == "SimpleLine" else "size"
            size = SubElement(properties, "Option", name=scaled, type="Map")
            SubElement(size, "Option", name="active", type="bool", value="true")
            SubElement(size, "Option", name="type", type="int", value=_BY_EXPRESSION)
            SubElement(size, "Option", name="expression", type="QString", value=expression)
        if stroke.inner:
            _add_symbol(layer, stroke.inner, f"@{name}@{position}")
