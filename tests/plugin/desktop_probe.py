"""Use the plugin as QGIS's window does, on layers that are in no file. QGIS's Python runs this."""

import json
import sys

from qgis import core

application = core.QgsApplication([], False)
application.initQgis()
sys.path.insert(0, core.QgsApplication.qgisSettingsDirPath() + "python/plugins")
plugin = __import__("nodegeo_qgis").classFactory(None)
plugin.initGui()
registry, project = application.processingRegistry(), core.QgsProject.instance()
osm, out = sys.argv[1:]


def draw(kind, *rows):
    """Return a scratch layer whose edits are not even committed."""
    layer = project.addMapLayer(core.QgsVectorLayer(kind, "Scratch layer", "memory"))
    layer.startEditing()
    for shape, *values in rows:
        feature = core.QgsFeature(layer.fields())
        feature.setGeometry(core.QgsGeometry.fromWkt(shape))
        feature.setAttributes(values)
        layer.addFeature(feature)
    return layer


def run(name, **given):
    context = core.QgsProcessingContext()
    context.setProject(project)
    algorithm = registry.algorithmById(f"nodegeo:{name}")
    algorithm.run(given | {"OUTPUT": out}, context, core.QgsProcessingFeedback(), {}, False)


zones = draw(
    "Point?crs=EPSG:4326&field=fid:string&field=w:integer&field=j:integer",
    ("POINT(30 0)", "A", 7, 0),
    ("POINT(30.018 0)", "B", 0, 7),
)
run("commutesfromlayers", ZONES=zones.id(), ID="fid", WORKERS="w", JOBS="j", OSM=osm)
streets = draw(
    "LineString?crs=EPSG:4326&field=name:string",
    ("LINESTRING(30.005 0, 30.013 0)", "near"),
    ("LINESTRING(30.005 0.008993, 30.013 0.008993)", "far"),
)
streets.selectByExpression("name = 'near'")
run("comparescenarios", CLOSE=core.QgsProcessingFeatureSourceDefinition(streets.id(), True))

groups = []
for group in project.layerTreeRoot().findGroups():
    layers = [node.layer() for node in group.findLayers()]
    assert all(layer.isValid() for layer in layers)
    drawn = {
        layer.source().split("layername=")[1].split("|")[0]: layer.renderer().type()
        for layer in layers
        if layer.isSpatial() and layer.providerType() == "ogr"
    }
    groups.append({"name": group.name(), "layers": drawn})
rows = [row for each in registry.algorithms() for row in each.parameterDefinitions()]
print(json.dumps({"groups": groups, "without_help": [r.name() for r in rows if not r.help()]}))
project.clear()
plugin.unload()
