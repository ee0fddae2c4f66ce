"""Lines and polygons that a user drew: from a GIS file, a layer in memory, or coordinates."""

from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted
from nodegeo.errors import InputError
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.vectors import DEGREES, read_layer, to_degrees

LINE, POLYGON = 1, 2
_KINDS = ("point", "line", "polygon")


class Drawn(NamedTuple):
    """Shapes in degrees, and a row of the user's columns for each."""

    shapes: NDArray[np.object_]
    table: Table


def read_drawn(
    source: Any,
    key: str,
    kinds: tuple[int, ...],
    layer: str | None,
    crs: str | None,
    reporter: Reporter,
) -> Drawn:
    """Read the shapes of a setting. Bare coordinates make one of the first of `kinds`."""
    name = source.name if isinstance(source, Path) else f"`{key}`"
    wanted = " or ".join(f"{_KINDS[kind]}s" for kind in kinds)
    if isinstance(source, Path):
        frame = read_layer(source, layer, reporter=reporter)
    elif isinstance(source, gpd.GeoDataFrame):
        frame = source
    elif isinstance(source, gpd.GeoSeries):
        frame = source.to_frame("geometry")
    else:
        shape = source if isinstance(source, shapely.Geometry) else _typed(source, name, kinds[0])
        frame = gpd.GeoDataFrame(geometry=[shape], crs=crs or DEGREES)
    if not isinstance(frame, gpd.GeoDataFrame):
        raise InputError(f"{name} is a table with no shapes. Give a GIS layer of {wanted}.")

    table = Table(name, frame.set_axis(range(1, len(frame) + 1)), "feature", takes_decimal=False)
    is_blank = (shapely.get_num_coordinates(frame.geometry.to_numpy()) == 0).astype(bool)
    if is_blank.all():
        raise InputError(f"{name} holds no {wanted}. In QGIS, save the layer's edits first.")
    if is_blank.any():
        reporter.warn(f"{name}: passed over {counted(is_blank.sum(), 'feature')} with no shape.")
    table = table.where(~is_blank)
    shapes = to_degrees(table.cells.geometry, crs, name, reporter).to_numpy()
    for row, shape in enumerate(shapes):
        place = table.place(row) if len(frame) > 1 else name
        if (kind := shapely.get_dimensions(shape)) not in kinds:
            raise InputError(f"{place} is a {_KINDS[kind]}, but `{key}` takes {wanted}. Redraw it.")
        if not (np.abs(shape.bounds) <= [360, 90, 360, 90]).all():
            at = "{:.9g}, {:.9g}".format(*shapely.get_coordinates(shape)[0])
            raise InputError(
                f"{place} starts at ({at}), which is no longitude and latitude. Put the longitude "
                "first, or set `crs` to the system that the coordinates are in."
            )
    return Drawn(shapes, table)


def _typed(source: Any, name: str, kind: int) -> shapely.Geometry:
    try:
        points = np.array(source, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or not np.isfinite(points).all() or len(points) <= kind:
        raise InputError(
            f"{name} is {source!r:.60}. Give a GIS file, or at least {kind + 1} points as "
            "[[longitude, latitude], [longitude, latitude], ...]."
        )
    return shapely.LineString(points) if kind == LINE else shapely.Polygon(points)
