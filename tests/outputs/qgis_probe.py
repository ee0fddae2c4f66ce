"""Open GeoPackages in QGIS, draw them, and report what it saw. QGIS's own Python runs this.

python3 qgis_probe.py FOLDER FILE...
"""

import json
import sys
from pathlib import Path

from qgis import core
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtXml import QDomDocument

SIZE = QSize(600, 400)


def open_layers(path):
    """Do as Add Layer does: ask for the sublayers, make each, and then load its default style."""
    options = core.QgsProviderSublayerDetails.LayerOptions(core.QgsCoordinateTransformContext())
    options.loadDefaultStyle = False
    flags = core.Qgis.SublayerQueryFlag.ResolveGeometryType
    for each in core.QgsProviderRegistry.instance().querySublayers(path, flags):
        layer = each.toLayer(options)
        yield layer, layer.loadDefaultStyle()[1]


def context_of(layer):
    return core.QgsExpressionContext(core.QgsExpressionContextUtils.globalProjectLayerScopes(layer))


def evaluated(text, layer, faults):
    """Return an expression's value for each feature."""
    expression, context, values = core.QgsExpression(text), context_of(layer), []
    unknown = expression.referencedColumns() - {*layer.fields().names(), "#!allattributes!#"}
    if expression.hasParserError() or unknown:
        faults.append(f"{text}: {expression.parserErrorString()} {unknown}")
    for feature in layer.getFeatures():
        context.setFeature(feature)
        values.append(expression.evaluate(context) or None)
        if expression.hasEvalError():
            faults.append(f"{text}: {expression.evalErrorString()}")
    return values


def symbol_expressions(symbol):
    for stroke in symbol.symbolLayers() if symbol else ():
        computed = stroke.dataDefinedProperties()
        yield from (computed.property(key).asExpression() for key in computed.propertyKeys())
        if stroke.layerType() == "GeometryGenerator":
            yield stroke.geometryExpression()
        yield from symbol_expressions(stroke.subSymbol())


def legend(layer, parent, rows, faults, above=(), is_on=True):
    """Yield each rule that draws: its labels as a layout prints them, and its features' rows."""
    for rule in parent.children():
        passed = evaluated(rule.filterExpression() or "TRUE", layer, faults)
        own = [row for row in rows if passed[row]]
        path = [*above, core.QgsExpression.replaceExpressionText(rule.label(), context_of(layer))]
        for text in filter(None, symbol_expressions(rule.symbol())):
            evaluated(text, layer, faults)
        if rule.symbol():
            yield {"path": path, "rows": own, "on": is_on and rule.active()}
        yield from legend(layer, rule, own, faults, path, is_on and rule.active())


def draw(layers, extent, picture, faults):
    settings = core.QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(layers[0].crs())
    settings.setOutputSize(SIZE)
    settings.setOutputDpi(96)
    settings.setExtent(extent)
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    faults.extend(error.message for error in job.errors())
    job.renderedImage().save(str(picture))
    return {"picture": str(picture), "view": settings.visibleExtent().toRectF().getCoords()}


def style_of(layer, faults):
    renderer = layer.renderer()
    if renderer is None or renderer.type() != "RuleRenderer":
        return None
    for clause in renderer.orderBy().list():
        evaluated(clause.expression().expression(), layer, faults)
    return list(legend(layer, renderer.rootRule(), range(layer.featureCount()), faults))


def named_styles(layer, faults):
    count, keys, names, _, _ = layer.listStylesInDatabase()
    for key, name in zip(keys[:count], names, strict=False):
        document = QDomDocument()
        document.setContent(layer.getStyleFromDatabase(key)[0])
        if not layer.importNamedStyle(document)[0]:
            faults.append(f"The style {name} did not load.")
        yield name, style_of(layer, faults)


def probe(path, stem, faults):
    opened, extent = list(open_layers(path)), core.QgsRectangle()
    spatial = [layer for layer, _ in opened if layer.isSpatial()]
    for layer in spatial:
        extent.combineExtentWith(layer.extent())
    if not any(layer.featureCount() for layer in spatial):  # there must be a view to draw
        extent = core.QgsRectangle(0, 0, 1, 1)
    extent.grow(0.003)
    together = draw(spatial, extent, f"{stem}.png", faults) if spatial else {}
    layers = []
    for at, (layer, is_styled) in enumerate(opened):
        seen = {
            "name": layer.name(),
            "is_styled": layer.isValid() and is_styled,
            "is_spatial": layer.isSpatial(),
            "about": layer.metadata().abstract(),
            "aliases": {field.name(): field.alias() for field in layer.fields()},
            "titles": evaluated(layer.displayExpression(), layer, faults),
            "legend": style_of(layer, faults),
        }
        if layer.isSpatial():
            seen |= draw([layer], extent, f"{stem}-{at}.png", faults)
        layers.append(seen | {"styles": dict(named_styles(layer, faults))})
    return {"layers": layers, **together}


def main(folder, files):
    application = core.QgsApplication([], False, str(folder / "profile"))
    application.initQgis()
    faults, report = [], {}
    application.messageLog().messageReceived.connect(
        lambda text, _, level: level == core.Qgis.Info or faults.append(text)
    )
    for at, file in enumerate(files):
        report[file] = probe(file, folder / str(at), faults)
        application.processEvents()  # messages from the threads that draw
        report[file]["faults"] = faults.copy()
        faults.clear()
    (folder / "report.json").write_text(json.dumps(report))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
