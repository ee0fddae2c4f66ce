"""Open projects in QGIS, draw each as it opens, and report. Run by the system's Python.

python3 qgis_project_probe.py FOLDER PROJECT...
"""

import json
import sys
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
)
from qgis.gui import QgsMapCanvas


def describe(node):
    layer = node.layer()
    about = {"name": node.name(), "on": node.isVisible(), "provider": layer.providerType()}
    if about["provider"] != "ogr":
        return about
    menu, renderer = layer.styleManager(), layer.renderer()
    return about | {
        "valid": layer.isValid(),
        "rows": layer.featureCount(),
        "file": layer.source().partition("|")[0],
        "style": menu.currentStyle(),
        "styles": menu.styles(),
        "renderer": renderer and renderer.type(),
        "aliases": [field.alias() for field in layer.fields() if field.alias()],
    }


def main(folder, *files):
    application = QgsApplication([], True)
    application.initQgis()
    project, canvas, report = QgsProject.instance(), QgsMapCanvas(), {}
    canvas.setObjectName("theMapCanvas")
    canvas.resize(900, 700)
    canvas.freeze()
    for number, file in enumerate(files):
        assert project.read(file)
        settings = QgsMapSettings()
        settings.setOutputSize(canvas.size())
        settings.setDestinationCrs(project.crs())
        settings.setExtent(canvas.extent())
        settings.setLayers(project.layerTreeRoot().checkedLayers())
        job = QgsMapRendererSequentialJob(settings)
        job.start()
        job.waitForFinished()
        job.renderedImage().save(str(Path(folder, f"{number}.png")))
        degrees = QgsCoordinateReferenceSystem("EPSG:4326")
        to_degrees = QgsCoordinateTransform(project.crs(), degrees, project)
        view = to_degrees.transformBoundingBox(canvas.extent())
        report[file] = {
            "title": project.title(),
            "crs": project.crs().authid(),
            "view": [view.xMinimum(), view.yMinimum(), view.xMaximum(), view.yMaximum()],
            "layers": [describe(node) for node in project.layerTreeRoot().findLayers()],
        }
    assert project.write()  # as a user would, over the last
    Path(folder, "report.json").write_text(json.dumps(report))
    project.clear()


if __name__ == "__main__":
    main(*sys.argv[1:])
