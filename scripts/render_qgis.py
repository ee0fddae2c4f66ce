"""Draw a run's flows and zones in QGIS, in the styles that they open in, with their legend.

    nodegeo demo --no-traffic --out demo
    /usr/bin/python3 scripts/render_qgis.py demo docs/qgis.png

It needs the Python that QGIS is installed for, with Pillow, and no display.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from PIL import Image
from qgis import core
from qgis.PyQt.QtCore import QRectF
from qgis.PyQt.QtGui import QFont

WIDTH, HEIGHT, LEGEND, FOOT = 220, 186, 66, 10  # millimetres
PIXELS = 1100
CREDIT = "Costs are on streets © OpenStreetMap contributors. Drawn by QGIS as results.gpkg opens."


def font(points, bold=False):
    chosen = QFont("DejaVu Sans")
    chosen.setPointSizeF(points)
    chosen.setBold(bold)
    return chosen


def place(layout, kind, *box):
    item = kind(layout)
    layout.addLayoutItem(item)
    item.attemptSetSceneRect(QRectF(*box))
    return item


def add_map(layout, layers):
    frame = place(layout, core.QgsLayoutItemMap, 0, 0, WIDTH - LEGEND, HEIGHT - FOOT - 2)
    frame.setLayers(layers)
    projected = core.QgsCoordinateTransform(layers[0].crs(), frame.crs(), layout.project())
    frame.zoomToExtent(projected.transformBoundingBox(layers[0].extent()).scaled(1.06))
    return frame


def add_legend(layout, frame, title):
    legend = place(layout, core.QgsLayoutItemLegend, WIDTH - LEGEND + 1, 2, LEGEND, HEIGHT)
    legend.setTitle(title)
    legend.setLinkedMap(frame)
    legend.setSymbolWidth(9)
    style = core.QgsLegendStyle
    legend.setStyleFont(style.Title, font(11, bold=True))
    legend.setStyleFont(style.Subgroup, font(10, bold=True))
    legend.setStyleFont(style.SymbolLabel, font(7.5))
    legend.rstyle(style.Subgroup).setMargin(style.Top, 7)


def render(folder, picture):
    summary = json.loads((folder / "summary.json").read_text())
    project = core.QgsProject.instance()
    project.setCrs(core.QgsCoordinateReferenceSystem("EPSG:3857"))
    layers = [
        core.QgsVectorLayer(f"{folder / 'results.gpkg'}|layername={name}", name)
        for name in ("flows", "zones")
    ]
    project.addMapLayers(layers)
    layout = core.QgsPrintLayout(project)
    layout.initializeDefaults()
    layout.pageCollection().page(0).setPageSize(core.QgsLayoutSize(WIDTH, HEIGHT))
    add_legend(layout, add_map(layout, layers), summary["title"])
    credit = place(layout, core.QgsLayoutItemLabel, 2, HEIGHT - FOOT, WIDTH, FOOT)
    credit.setFont(font(8))
    credit.setText(f"{summary['note']}\n{CREDIT}".strip())
    image = core.QgsLayoutExporter(layout).renderPageToImage(0, dpi=PIXELS / WIDTH * 25.4)
    project.clear()
    if not image.save(picture):
        sys.exit(f"{picture} could not be written.")
    # A palette makes the file a third of the size.
    Image.open(picture).convert("RGB").quantize(dither=Image.Dither.NONE).save(picture)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with tempfile.TemporaryDirectory() as profile:
        application = core.QgsApplication([], False, profile)
        application.initQgis()
        render(Path(sys.argv[1]), sys.argv[2])
