"""Styles as trees of rules, and as QGIS's XML for them."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

from nodegeo.outputs.qgis.symbols import Symbol
from nodegeo.outputs.qgis.text import caption, is_writable, stored

_SYMBOL_TYPES = ("marker", "line", "fill")
_MULTIPLY = "6"
_BY_EXPRESSION = "3"


class Rule(NamedTuple):
    """A row of the legend, for the features that pass its test and those of the rules above."""

    label: str
    test: str = ""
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
    is_clear: bool = False


def qml(style: Style, columns: Sequence[str], meanings: Mapping[str, str], display: str) -> str:
    """Return a style's XML, with the `display` expression that names a feature.

    It does not state a type of geometry, since QGIS splits a layer of mixed shapes into one for
    each type and gives them all this style.
    """
    parts = "LayerConfiguration|Fields" + "|Symbology|Rendering" * bool(style.rules)
    # Simplifying would do away with the loops of trips within a zone.
    root = Element("qgis", version="3.22.0", styleCategories=parts, simplifyDrawingHints="0")
    if style.rules:
        _add_renderer(root, style)
        SubElement(root, "blendMode").text = _MULTIPLY if style.is_clear else "0"
    aliases = SubElement(root, "aliases")
    for index, name in enumerate(columns, 1):  # the first field is the GeoPackage's own key
        if name in meanings:
            alias = SubElement(
                aliases, "alias", index=str(index), name=caption(f"{name}: {meanings[name]}")
            )
            if is_writable(stored(name)):
                alias.set("field", stored(name))
    SubElement(root, "previewExpression").text = display
    return tostring(root, encoding="unicode")


def _add_renderer(root: Element, style: Style) -> None:
    is_ordered = str(int(bool(style.order)))
    renderer = SubElement(root, "renderer-v2", type="RuleRenderer", enableorderby=is_ordered)
    numbers = count()
    top = SubElement(renderer, "rules", key=_key(next(numbers)))
    _add_rules(top, style.rules, SubElement(renderer, "symbols"), numbers)
    if style.order:
        clause = SubElement(SubElement(renderer, "orderby"), "orderByClause", asc="1")
        clause.text = style.order


def _add_rules(
    parent: Element, rules: Sequence[Rule], symbols: Element, numbers: Iterator[int]
) -> None:
    for rule in rules:
        number = next(numbers)
        element = SubElement(parent, "rule", key=_key(number), label=caption(rule.label))
        element.set("checkstate", str(int(rule.is_on)))
        if rule.test:
            element.set("filter", rule.test)
        if rule.symbol:
            element.set("symbol", str(number))
            _add_symbol(symbols, rule.symbol, str(number))
        _add_rules(element, rule.children, symbols, numbers)


def _key(number: int) -> str:
    """QGIS would make up a random key, and the same run should give the same style."""
    return f"{{{uuid.UUID(int=number + 1)}}}"


def _add_symbol(parent: Element, symbol: Symbol, name: str) -> None:
    kind = _SYMBOL_TYPES[symbol.dimension]
    element = SubElement(parent, "symbol", name=name, type=kind, alpha="1", clip_to_extent="1")
    for at, stroke in enumerate(symbol.strokes):
        layer = SubElement(
            element, "layer", {"class": stroke.kind, "pass": str(stroke.level), "enabled": "1"}
        )
        options = SubElement(layer, "Option", type="Map")
        for key, value in stroke.options.items():
            text = value if isinstance(value, str) else f"{value:.3g}"
            SubElement(options, "Option", name=key, type="QString", value=text)
        if stroke.computed:
            _add_expressions(layer, stroke.computed)
        if stroke.inner:
            _add_symbol(layer, stroke.inner, f"@{name}@{at}")


def _add_expressions(layer: Element, computed: Mapping[str, str]) -> None:
    collection = SubElement(SubElement(layer, "data_defined_properties"), "Option", type="Map")
    properties = SubElement(collection, "Option", name="properties", type="Map")
    for key, expression in computed.items():
        each = SubElement(properties, "Option", name=key, type="Map")
        SubElement(each, "Option", name="active", type="bool", value="true")
        SubElement(each, "Option", name="type", type="int", value=_BY_EXPRESSION)
        SubElement(each, "Option", name="expression", type="QString", value=expression)
