"""Go through the QGIS tutorial in QGIS's own window, and take its pictures.

    qgis --code scripts/picture_plugin.py

Start it in the project's folder, with the plugin installed and set up. On a computer with no
screen, put `xvfb-run -s "-screen 0 1280x800x24"` before it. The pictures go in docs/.
"""

import os
import tempfile
import time
import traceback
from pathlib import Path

import processing
from qgis import core
from qgis.PyQt.QtCore import QCoreApplication, Qt, QTimer
from qgis.PyQt.QtWidgets import QDockWidget
from qgis.utils import iface

SAMPLE, PICTURES = Path("sample_data"), Path("docs")
OUT = Path(tempfile.gettempdir(), "commutes")


def wait(seconds=1.0, until=lambda: True):
    end = time.monotonic() + seconds
    while time.monotonic() < end or not until():
        QCoreApplication.processEvents()
        time.sleep(0.02)


def photograph(widget, name):
    wait(2, until=lambda: not iface.mapCanvas().isDrawing())
    widget.grab().save(str(PICTURES / f"{name}.png"))


def photograph_window(name):
    for panel in iface.mainWindow().findChildren(QDockWidget):
        panel.setVisible(panel.objectName() == "Layers")
    iface.messageBar().clearWidgets()
    wait()
    iface.mapCanvas().redrawAllLayers()
    photograph(iface.mainWindow(), name)


def run_dialog(algorithm, picture=None, **values):
    """Fill in a dialog, photograph it, and press Run."""
    dialog = processing.createAlgorithmDialog(f"nodegeo:{algorithm}", values)
    dialog.resize(900, 740)
    dialog.show()
    if picture:
        photograph(dialog, picture)
    dialog.runButton().click()
    wait(until=dialog.runButton().isEnabled)
    return dialog


def follow_tutorial():
    iface.mainWindow().resize(1280, 800)
    iface.mainWindow().resizeDocks(
        [iface.mainWindow().findChild(QDockWidget, "Layers")], [420], Qt.Orientation.Horizontal
    )
    zones = iface.addVectorLayer(str(SAMPLE / "coquimbo_zones.gpkg"), "", "ogr")
    run_dialog(
        "commutesfromlayers",
        "plugin_dialog",
        ZONES=zones,
        ID="zone_id",
        WORKERS="illustrative_workers",
        JOBS="illustrative_jobs",
        OSM=str(SAMPLE / "coquimbo_streets.osm.pbf"),
        TITLE="La Serena and Coquimbo",
        OUTPUT=str(OUT / "today"),
    ).close()
    core.QgsProject.instance().removeMapLayer(zones)
    photograph_window("plugin_results")
    bridge = core.QgsVectorLayer(str(SAMPLE / "coquimbo_new_bridge.geojson"), "New bridge")
    core.QgsProject.instance().addMapLayer(bridge)
    values = {"NAME": "New bridge", "ROADS": bridge, "OUTPUT": str(OUT / "bridge")}
    run_dialog("comparescenarios", **values).close()
    core.QgsProject.instance().removeMapLayer(bridge)
    photograph_window("plugin_change")


def main():
    try:
        follow_tutorial()
    except Exception:
        traceback.print_exc()
    os._exit(0)  # or QGIS would ask whether to save the project


QTimer.singleShot(0, main)
