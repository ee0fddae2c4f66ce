"""Write a QGIS project for a GeoPackage, from the layers and styles that the GeoPackage holds.

A layer that is not named here is listed too, by the kind of its shapes, and starts switched off.
"""

import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
from pyproj import CRS

from nodegeo._utils.arrays import Floats
from nodegeo.outputs.gis.qml import clean_caption
from nodegeo.outputs.seals import seal

#: Kinds of shape, from the top of the legend down, by QGIS's name and then by GDAL's.
_SHAPES = {"Point": "Point", "Line": "LineString", "Polygon": "Polygon", "No geometry": ""}
#: From the top down. Those that mark places lie above all others, whatever their shapes.
_ON_TOP = ("edits", "sites", "critical_links")
_IN_ORDER = (
    *("residuals", "counts", "selected_flows", "district_flows", "flows", "fit_flows"),
    *("district_flow_changes", "flow_changes", "street_changes", "streets", "fit_zones"),
    *("districts", "district_changes", "zones", "zone_changes"),
)
_KEEPING = "keeps their job"
_DEGREES, _MERCATOR, _EARTH_METRES = 4326, 3857, 6_378_137.0
_MARGIN, _LEAST_MARGIN_METRES = 0.04, 300.0
_TILES = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
# The bytes of a GeoPackage geometry's envelope, by the code in its flags.
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)


class _Layer(NamedTuple):
    """A table of the GeoPackage, or those of its rows that have one kind of shape."""

    table: str
    description: str
    shape: str
    #: Whether the table has other kinds of shape too.
    is_part: bool
    #: The XML of each style by its name, the default first.
    styles: dict[str, str]

    @property
    def place(self) -> tuple[int, ...]:
        """Sorts the legend."""
        kind = list(_SHAPES).index(self.shape)
        if self.table in _ON_TOP and _SHAPES[self.shape]:
            return 0, _ON_TOP.index(self.table), kind
        return 1, kind, _IN_ORDER.index(self.table) if self.table in _IN_ORDER else -1


def write_project(path: Path, geopackage: Path, summary: Mapping[str, Any], view: Floats) -> None:
    """Write a project beside a GeoPackage. `view` has the corners to open on, in degrees."""
    title = clean_caption(summary["title"])
    root = Element("qgis", projectname=title, version="3.22.0")
    SubElement(root, "title").text = title
    _add_crs(root, "projectCrs", _MERCATOR)
    tree, definitions = SubElement(root, "layer-tree-group"), SubElement(root, "projectlayers")
    layers = sorted(_read_layers(geopackage), key=lambda layer: layer.place)
    opening = _choose_opening_styles(layers, summary)
    for layer in layers:
        name, source = layer.table, f"./{geopackage.name}|layername={layer.table}"
        if layer.is_part:
            name += f" ({layer.shape.lower()}s)"
            source += f"|geometrytype={_SHAPES[layer.shape]}"
        is_on = layer.table in opening and bool(_SHAPES[layer.shape])
        element = _add_layer(tree, definitions, name, source, "ogr", is_on=is_on)
        element.attrib |= {"type": "vector", "geometry": layer.shape}
        SubElement(element, "abstract").text = clean_caption(layer.description)
        if _SHAPES[layer.shape]:
            _add_crs(element, "srs", _DEGREES)
        _add_styles(element, layer.styles, opening.get(layer.table))
        _unfold_legend(tree[-1], element)
    source = f"type=xyz&url={quote(_TILES, safe=':/')}&zmax=19&zmin=0"
    tiles = _add_layer(tree, definitions, "OpenStreetMap", source, "wms", is_on=False)
    tiles.set("type", "raster")
    _add_crs(tiles, "srs", _MERCATOR)
    _add_view(root, view)
    _add_properties(root)
    with ZipFile(path, "w") as archive:
        # With no date, the same results give the same bytes.
        member = ZipInfo(path.with_suffix(".qgs").name)
        member.external_attr = 0o644 << 16
        archive.writestr(member, tostring(root, encoding="utf-8"), ZIP_DEFLATED, 1)
    seal(path)


def _read_layers(geopackage: Path) -> list[_Layer]:
    """Return the layers that have any rows."""
    layers = []
    with closing(sqlite3.connect(geopackage)) as database:
        for table, description, stated in database.execute(
            "SELECT table_name, description, geometry_type_name FROM gpkg_contents "
            "LEFT JOIN gpkg_geometry_columns USING (table_name) "
            "WHERE table_name <> 'layer_styles' ORDER BY gpkg_contents.rowid"
        ).fetchall():
            if database.execute(f'SELECT 1 FROM "{table}" LIMIT 1').fetchone() is None:
                continue
            query = (
                "SELECT styleName, styleQML FROM layer_styles WHERE f_table_name = ? ORDER BY id"
            )
            styles, is_mixed = dict(database.execute(query, [table])), stated == "GEOMETRY"
            shapes = _list_shapes(database, table) if is_mixed else [_name_shape(stated)]
            layers += [_Layer(table, description or "", one, is_mixed, styles) for one in shapes]
    return layers


def _name_shape(stated: str | None) -> str:
    return next(name for name, word in _SHAPES.items() if word.upper() in (stated or ""))


def _list_shapes(database: sqlite3.Connection, table: str) -> list[str]:
    """Read the kinds of shape from the start of each geometry. A multi-part one is 3 higher."""
    kinds = set()
    for (start,) in database.execute(f'SELECT substr(geom, 1, 80) FROM "{table}"'):
        if start:
            wkb = start[8 + _ENVELOPE_BYTES[start[3] >> 1 & 7] :]
            kinds.add((int.from_bytes(wkb[1:5], "little" if wkb[0] else "big") % 1000 - 1) % 3)
    return [list(_SHAPES)[kind] for kind in sorted(kinds)]


def _choose_opening_styles(
    layers: list[_Layer], summary: Mapping[str, Any]
) -> dict[str, str | None]:
    """Return the layers that start switched on, each with its style, or None for its default."""
    styles = {layer.table: list(layer.styles) for layer in layers}
    if "zone_changes" not in styles:
        # Arrows and roads that are both coloured would hide each other.
        lines = "streets" if "traffic" in summary else "flows"
        if (summary.get("network") or {}).get("mode") == "transit":
            lines = "transit_links"
        return dict.fromkeys([*_ON_TOP, "loaded_streets", "zones", lines])
    opening: dict[str, str | None] = dict.fromkeys([*_ON_TOP, "zone_changes"])
    first = summary["scenarios"][0]  # the one that is ticked
    if not any(first.get(key) for key in ("cost_saved_keeping_jobs", "cut_off")):
        return opening | {"street_changes": None}  # as after a change of land use
    for table in ("zone_changes", "street_changes"):
        if keeping := [name for name in styles.get(table, ()) if _KEEPING in name]:
            opening[table] = keeping[0]
    return opening


def _add_layer(
    tree: Element, definitions: Element, name: str, source: str, provider: str, *, is_on: bool
) -> Element:
    key, state = f"nodegeo_layer_{len(definitions)}", "Qt::Checked" if is_on else "Qt::Unchecked"
    entry = {"id": key, "name": name, "source": source, "providerKey": provider}
    SubElement(tree, "layer-tree-layer", entry, checked=state, expanded=str(int(is_on)))
    element = SubElement(definitions, "maplayer")
    texts = {"id": key, "datasource": source, "layername": name, "provider": provider}
    for tag, text in texts.items():
        SubElement(element, tag).text = text
    return element


def _add_styles(element: Element, styles: Mapping[str, str], chosen: str | None) -> None:
    """Give a layer one style, and list the others in its menu of styles."""
    if not styles:
        return
    chosen = chosen or next(iter(styles))
    current = fromstring(styles[chosen])
    element.extend(current)
    element.attrib |= {key: value for key, value in current.items() if key.startswith("simplify")}
    if current.find("labeling") is not None:
        element.set("labelsEnabled", current.get("labelsEnabled", "0"))
    menu = SubElement(element, "map-layer-style-manager", current=chosen)
    for name, xml in styles.items():
        entry = SubElement(menu, "map-layer-style", name=name)
        if name != chosen:
            entry.append(fromstring(xml))


def _unfold_legend(entry: Element, element: Element) -> None:
    """Show the classes under every heading of a layer's legend that is ticked."""
    options = SubElement(SubElement(entry, "customproperties"), "Option", type="Map")
    unfolded = SubElement(options, "Option", name="expandedLegendNodes", type="StringList")
    for rule in element.iterfind("renderer-v2//rule[@checkstate='1'][rule]"):
        SubElement(unfolded, "Option", type="QString", value=rule.attrib["key"])


def _add_crs(parent: Element, tag: str | None, code: int) -> None:
    system = SubElement(SubElement(parent, tag) if tag else parent, "spatialrefsys")
    SubElement(system, "wkt").text = CRS.from_epsg(code).to_wkt()
    SubElement(system, "authid").text = f"EPSG:{code}"


def _add_view(root: Element, view: Floats) -> None:
    east, north = np.radians(view[:, 0]), np.radians(view[:, 1].clip(-85, 85))
    corners = _EARTH_METRES * np.column_stack([east, np.arcsinh(np.tan(north))])
    margin = max(_MARGIN * np.ptp(corners, axis=0).max(), _LEAST_MARGIN_METRES)
    limits = (corners + np.array([[-margin], [margin]])).ravel()
    bounds = {
        key: f"{limit:.1f}"
        for key, limit in zip(("xmin", "ymin", "xmax", "ymax"), limits, strict=True)
    }
    canvas = SubElement(root, "mapcanvas", name="theMapCanvas")
    SubElement(canvas, "units").text = "meters"
    extent = SubElement(canvas, "extent")
    for key, text in bounds.items():
        SubElement(extent, key).text = text
    _add_crs(canvas, "destinationsrs", _MERCATOR)
    settings = SubElement(root, "ProjectViewSettings")
    for tag in ("DefaultViewExtent", "PresetFullExtent"):
        _add_crs(SubElement(settings, tag, bounds), None, _MERCATOR)


def _add_properties(root: Element) -> None:
    properties = SubElement(root, "properties")
    for group, key, kind, value in (
        ("Paths", "Absolute", "bool", "false"),
        ("SpatialRefSys", "ProjectionsEnabled", "int", "1"),
        ("Measure", "Ellipsoid", "QString", "EPSG:7030"),  # or lengths would be Mercator's
    ):
        SubElement(SubElement(properties, group), key, type=kind).text = value
