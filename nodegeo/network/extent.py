"""Where the zones are: the area to fetch streets for, and its description in messages."""

from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import shapely

from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.inputs.vectors import DEGREES, read_layer, to_degrees
from nodegeo.network.sphere import Plane, Shapes

Boundary: TypeAlias = Path | gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry

SWAPPED = "Longitude and latitude look swapped: x must be longitude, and y latitude."

# Zones further apart than this are fetched separately, so that one atoll brings no ocean along.
_APART_METRES = 100_000
_NEAR_DEGREES = 0.1


def describe_extent(bounds: np.ndarray) -> str:
    """Put west, south, east and north into words."""
    west, south, east, north = bounds
    return f"longitude {west:.3f} to {east:.3f}, latitude {south:.3f} to {north:.3f}"


def far_from_streets(shapes: Shapes, places: np.ndarray) -> str | None:
    """If shapes lie nowhere near the streets' nodes, say so as the rest of a sentence."""
    bounds, extent = shapely.total_bounds(shapes), np.r_[places.min(axis=0), places.max(axis=0)]
    own, swapped = (
        shapely.box(*box).distance(shapely.box(*extent)) for box in (bounds, bounds[[1, 0, 3, 2]])
    )
    if own < _NEAR_DEGREES:
        return None
    return f"spans {describe_extent(bounds)}, but the streets span {describe_extent(extent)}. " + (
        SWAPPED if swapped < _NEAR_DEGREES else "Check that it is of this city, and its `crs`."
    )


def read_boundary(
    boundary: Boundary, reporter: Reporter, layer: str | None = None, crs: str | None = None
) -> Shapes:
    """Return the polygons of a file, a layer, or a bare shape in degrees."""
    name = boundary.name if isinstance(boundary, Path) else "`boundary`"
    if isinstance(boundary, Path):
        boundary = read_layer(boundary, layer, reporter=reporter)
    elif isinstance(boundary, shapely.Geometry):
        boundary = gpd.GeoSeries([boundary], crs=crs or DEGREES)
    if isinstance(boundary, gpd.GeoDataFrame | gpd.GeoSeries):
        shapes = to_degrees(boundary.geometry, crs, name, reporter).to_numpy()
        # The two loops of an outline that crosses itself may cancel out.
        if (is_polygon := shapely.area(shapely.make_valid(shapes)) > 0).any():
            return np.asarray(shapes[is_polygon])
    raise InputError(f"{name} holds no polygon. Give the outline of the area to fetch.")


def fetch_areas(shapes: Shapes, buffer: float, max_area: float) -> list[shapely.Polygon]:
    """Return convex polygons in degrees that hold the shapes with `buffer` metres to spare."""
    bounds = shapely.total_bounds(shapes)
    if np.abs(bounds[1::2]).max() > 90:
        raise InputError(f"The area to fetch spans {describe_extent(bounds)}. {SWAPPED}")
    plane = Plane(*shapely.get_coordinates(shapely.centroid(shapes)).T)
    hulls = shapely.convex_hull(shapely.get_parts(plane.flatten(shapes)))
    reach = shapely.buffer(shapely.envelope(hulls), _APART_METRES / 2, quad_segs=1)
    groups = shapely.get_parts(shapely.union_all(reach))
    areas = [
        shapely.GeometryCollection(
            list(hulls[shapely.intersects(group, hulls)])
        ).convex_hull.buffer(max(buffer, 1.0), quad_segs=2)
        for group in groups
    ]
    if (size := sum(area.area for area in areas) / 1e6) > max_area:
        raise InputError(
            f"The area to fetch is {size:,.0f} km² ({describe_extent(bounds)}), more than "
            f"max_area = {max_area:,.0f}. Download an .osm.pbf extract and set `file`, or raise "
            "`max_area` in [download]."
        )
    return [shapely.transform(area, lambda xy: plane.degrees(xy).round(5)) for area in areas]
