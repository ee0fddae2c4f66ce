"""Bring results into the user's project, as the project file that nodegeo wrote has them."""

import html
from pathlib import Path

from qgis import utils
from qgis.core import Qgis, QgsLayerTree, QgsLayerTreeGroup, QgsProject
from qgis.PyQt.QtCore import QUrl

#: The property of a group of results that names the configuration which they were made from.
_MADE_FROM = "nodegeo/configuration"
_OUR_FILES = ("results.gpkg", "comparison.gpkg", "critical.gpkg")


def list_open_folders(project: "QgsProject | None") -> "set[Path]":
    """Return the folders whose results the project holds open, so that they cannot be replaced."""
    layers = project.mapLayers().values() if project else ()
    files = (Path(layer.source().partition("|")[0]) for layer in layers)
    return {file.resolve().parent for file in files if file.name in _OUR_FILES}


def find_latest_base(project: "QgsProject | None") -> "Path | None":
    """Return the configuration of the topmost group of results, for a study to start from."""
    groups = project.layerTreeRoot().findGroups() if project else ()
    files = (Path(group.customProperty(_MADE_FROM, "")) for group in groups)
    return next((file for file in files if file.is_file()), None)


def load_results(project: QgsProject, file: Path, base: Path, report: str) -> None:
    """Add a group at the top of the layers, and offer a link to the report."""
    saved = QgsProject()
    saved.read(str(file))
    for earlier in project.layerTreeRoot().findGroups():
        if earlier.customProperty(_MADE_FROM):  # its colours would show through the new ones
            earlier.setItemVisibilityChecked(False)
            earlier.setExpanded(False)
    group = project.layerTreeRoot().insertGroup(0, f"{saved.title()}: {file.stem}")
    group.setCustomProperty(_MADE_FROM, str(base))
    _copy_layers(saved.layerTreeRoot(), group, project)
    group.setExpanded(False)  # the panel unfolds a group only on a change
    group.setExpanded(True)
    saved.clear()
    if utils.iface is not None:
        address = html.escape(QUrl.fromLocalFile(report).toString())
        link = f'The results are loaded. <a href="{address}">Open the report</a>.'
        utils.iface.messageBar().pushMessage("nodegeo", link, Qgis.MessageLevel.Success, 0)


def _copy_layers(source: QgsLayerTreeGroup, target: QgsLayerTreeGroup, project: QgsProject) -> None:
    for node in source.children():
        if QgsLayerTree.isGroup(node):
            copy = target.addGroup(node.name())
            _copy_layers(node, copy, project)
            copy.setIsMutuallyExclusive(node.isMutuallyExclusive())
        else:
            copy = target.addLayer(project.addMapLayer(node.layer().clone(), False))
        copy.setItemVisibilityChecked(node.itemVisibilityChecked())
        copy.setExpanded(node.isExpanded())
