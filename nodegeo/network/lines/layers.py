"""Open a layer of lines, from a GIS file or from memory, with the keys that a user gave for it."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.gdal_paths import open_gdal_source
from nodegeo.inputs.gis import read_layer, to_degrees
from nodegeo.inputs.tables.table import Table
from nodegeo.network.geography import SWAPPED_AXES, Shapes, describe_extent, great_circle
from nodegeo.network.tag_rules import KM_PER_MILE

SOURCES_HINT = (
    "Give an .osm.pbf, .osm or .graphml file, an OSMnx graph, a GIS layer of lines, or GMNS tables."
)
# What GDAL, Geofabrik and nodegeo itself call the streets, among their other layers of lines.
_USUAL_LAYERS = ("lines", "gis_osm_roads_free_1", "gis_osm_roads_free", "streets")

KMH_PER_UNIT = {"km/h": 1.0, "mph": KM_PER_MILE}
SECONDS_PER_UNIT = {"minutes": 60.0, "seconds": 1.0, "hours": 3600.0}
#: The `oneway` tag for each direction. Forward is as the line was drawn.
ONEWAY_TAGS = {"both": "no", "forward": "yes", "backward": "-1", "closed": "reversible"}
CLOSED = "closed"
#: The class, and the tag, of a line that joins a model's zone centroid to its streets.
CONNECTOR = "connector"
JOIN_METRES = 0.5


class LineKeys(NamedTuple):
    """The keys of [network] that are for line layers. Two columns are forward and backward."""

    layer: str | None = None
    crs: str | None = None
    encoding: str | None = None
    speed: str | tuple[str, str] | None = None
    speed_unit: str | None = None
    time: str | tuple[str, str] | None = None
    time_unit: str | None = None
    direction: str | None = None
    directions: Mapping[str, str] | None = None
    highway: str | None = None
    classes: Mapping[str, str] | None = None
    join_distance: float = JOIN_METRES
    lanes: str | tuple[str, str] | None = None
    capacity: str | tuple[str, str] | None = None
    alpha: str | None = None
    beta: str | None = None

    def warn_of_no_effect(self, source: str, reporter: Reporter) -> None:
        """Warn of any keys that were given for streets that are no line layer."""
        defaults = self._field_defaults
        given = [f"`{key}`" for key in defaults if getattr(self, key) != defaults[key]]
        if given:
            reporter.warn(
                f"{source} is not a line layer, so {listing(given, 12)} in [network] "
                f"{'have' if len(given) > 1 else 'has'} no effect on it."
            )


class LineLayer(NamedTuple):
    """The features that have lines, and those lines in degrees."""

    table: Table
    lines: Shapes
    #: The row of the table that each line is part of.
    feature: Ints
    #: Each feature's number in its file, from 1.
    numbers: list[int]
    #: Where a table names them: each line's first and last node, which then say where lines meet.
    ends: Ints | None = None
    #: Where a table states it: each line's length.
    metres: Floats | None = None


def open_lines(source: Any, keys: LineKeys, reporter: Reporter) -> LineLayer:
    """Read a path, a GeoDataFrame or a GeoSeries, and leave it as it is."""
    if isinstance(source, Path):
        name = source.name
        layer_name = _choose_layer(source, keys.layer, reporter)
        frame = read_layer(source, layer_name, keys.encoding, reporter=reporter)
    else:
        name = "The line layer"
        frame = source.to_frame("geometry") if isinstance(source, gpd.GeoSeries) else source
        # OSMnx keeps u, v and ids in the index.
        if levels := [level for level in frame.index.names if level and level not in frame.columns]:
            frame = frame.reset_index(levels)
    if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name not in frame:
        raise InputError(f"{name} is a table with no shapes. {SOURCES_HINT}")
    cells = frame.drop(columns=frame.active_geometry_name).set_axis(range(1, len(frame) + 1))
    table = Table(name, cells.rename(columns=str), "feature", takes_decimal=False)
    return make_layer(table, frame.geometry, keys.crs, reporter)


def make_layer(
    table: Table, shapes: gpd.GeoSeries, crs: str | None, reporter: Reporter
) -> LineLayer:
    """Return the rows whose shapes have lines, and those lines in degrees."""
    name = table.source
    lines, feature = _split_into_lines(shapes.to_numpy())
    if len(lines) == 0:
        kinds = listing(sorted(shapes.geom_type.dropna().unique())) or "no shapes"
        raise InputError(f"{name} has no lines (it holds {kinds}). Give the streets' centre lines.")
    has_line = np.isin(np.arange(len(shapes)), feature)
    if len(others := table.cells.index[~has_line]):
        reporter.warn(
            f"{name}: passed over {counted(len(others), table.row_word)} with no line (number "
            f"{listing(others, 3)}). Only lines can be streets."
        )
    lines = to_degrees(gpd.GeoSeries(lines, crs=shapes.crs), crs, name, reporter).to_numpy()
    numbers = (np.flatnonzero(has_line) + 1).tolist()
    layer = LineLayer(table.where(has_line), lines, np.cumsum(has_line)[feature] - 1, numbers)
    _require_degrees(layer)
    return layer


def measure_lines(lines: Shapes) -> Floats:
    """Return the metres of lines in degrees."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    return measure_vertices(points, line, len(lines))


def measure_vertices(points: Floats, line: Ints, count: int) -> Floats:
    """Return the metres of so many lines, given their vertices in order and the line of each."""
    steps = great_circle(*points[:-1].T, *points[1:].T) * (np.diff(line) == 0)
    return np.asarray(np.bincount(line[1:], steps, count), dtype=float)


def _choose_layer(path: Path, chosen: str | None, reporter: Reporter) -> str | None:
    """Return the layer to read, or None where `read_layer` is to choose or to refuse."""
    try:
        with open_gdal_source(path) as name, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's asides on versions and measures
            kinds = {str(layer): kind for layer, kind in pyogrio.list_layers(name) if kind}
    except (DataSourceError, DataLayerError, UnicodeDecodeError, OSError) as error:
        if "not recognized" in str(error) and path.suffix.lower() != ".shp":
            raise InputError(
                f"{path.name} is not street data, or is damaged. {SOURCES_HINT}"
            ) from error
        return chosen
    if chosen is not None:
        # A scenario's file is read with the base's keys, but its one layer has a name of its own.
        if len(kinds) == 1 and chosen not in kinds:
            (only,) = kinds
            reporter.warn(f"{path.name} has no layer '{chosen}', so its only one was read: {only}.")
            return only
        return chosen
    layers = [name for name, kind in kinds.items() if "Line" in kind or "Curve" in kind]
    layers = layers or [name for name, kind in kinds.items() if kind.startswith("Unknown")]
    if len(layers) <= 1:
        return layers[0] if layers else None
    if len(usual := [name for name in layers if name in _USUAL_LAYERS]) == 1:
        reporter.warn(f"{path.name}: the layer '{usual[0]}' was read. For another, set `layer`.")
        return usual[0]
    raise InputError(
        f"{path.name} has several layers of lines. Set `layer` in [network] to one of: "
        f"{listing(layers, 30)}."
    )


def _split_into_lines(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Return every single line that has a length, and the shape that it is from."""
    feature = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes, within = shapely.get_parts(shapes, return_index=True)
        feature = feature[within]
    is_line = (shapely.get_dimensions(shapes) == 1) & (shapely.length(shapes) > 0)
    return shapes[is_line], feature[is_line]


def _require_degrees(layer: LineLayer) -> None:
    points, line = shapely.get_coordinates(layer.lines, return_index=True)
    wrong = np.flatnonzero(~(np.abs(points) <= [360, 90]).all(axis=1))
    if len(wrong) == 0:
        return
    if (np.abs(points) <= [90, 180]).all():
        raise InputError(
            f"{layer.table.source} spans {describe_extent(shapely.total_bounds(layer.lines))}. "
            f'{SWAPPED_AXES} In QGIS, run "Swap X and Y coordinates".'
        )
    east, north = points[wrong[0]]
    raise InputError(
        f"{layer.table.place(layer.feature[line[wrong[0]]])} has a point at ({east:.9g}, "
        f"{north:.9g}), which is no longitude and latitude. Set `crs` in [network] to the system "
        "that the coordinates are in, or redraw the line."
    )
