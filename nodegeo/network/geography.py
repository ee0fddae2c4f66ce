"""Distances, flat maps and extents on the Earth, taken as the same sphere that OSMnx uses."""

from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import Proj

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.inputs.gis import DEGREES, read_layer, to_degrees

EARTH_RADIUS_METRES = 6_371_009.0

Shapes = NDArray[np.object_]

Boundary: TypeAlias = Path | gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry

SWAPPED_AXES = "Longitude and latitude look swapped: x must be longitude, and y latitude."

# Zones further apart than this are fetched separately, so that one atoll brings no ocean along.
_APART_METRES = 100_000
_NEAR_DEGREES = 0.1


def great_circle(lon1: Floats, lat1: Floats, lon2: Floats, lat2: Floats) -> Floats:
    """Return the metres between points given in degrees."""
    north, east = np.radians(lat2 - lat1), np.radians(lon2 - lon1)
    shrink = np.cos(np.radians(lat1)) * np.cos(np.radians(lat2))
    chord = np.sqrt(np.sin(north / 2) ** 2 + shrink * np.sin(east / 2) ** 2)
    return np.asarray(2 * EARTH_RADIUS_METRES * np.arcsin(np.minimum(chord, 1)))


def coordinate_keys(degrees: Floats) -> Ints:
    """Return one number for each row of longitude and latitude, to OSM's seven decimals."""
    east, north = np.rint(degrees * 1e7).astype(np.int64).T
    return np.asarray(north * 2**33 + east)


def wrap_longitudes(lon: Floats, around: float = 0.0) -> Floats:
    """Return each longitude as it is written within 180 degrees of another."""
    return np.asarray(lon - 360 * np.rint((lon - around) / 360))


def measure_km2(shape: shapely.Geometry) -> float:
    """Return the area of a shape in degrees, on a map that keeps areas true."""

    def project(degrees: Floats) -> Floats:
        east, north = np.radians(degrees.T)
        return np.asarray(np.column_stack([east, np.sin(north)]) * EARTH_RADIUS_METRES / 1000)

    return float(shapely.transform(shape, project).area)


def project_onto_lines(offset: Floats, step: Floats) -> tuple[Floats, Floats]:
    """Return the position (0 to 1) on each straight line nearest to a point, and the distance.

    `offset` leads from the line's start to the point, and `step` to the line's end.
    """
    squared = (step * step).sum(axis=1)
    position = ((offset * step).sum(axis=1) / np.where(squared > 0, squared, 1)).clip(0, 1)
    return position, np.hypot(*(offset - step * position[:, None]).T)


class Plane:
    """A flat map in metres around some points, true to 0.1% within 400 km of their middle."""

    def __init__(self, lon: Floats, lat: Floats) -> None:
        # A median that is one of the points, which a mean across the date line would not be.
        east, north = (float(np.quantile(values, 0.5, method="lower")) for values in (lon, lat))
        self._proj = _project_around(east, north)

    def metres(self, degrees: Floats) -> Floats:
        """Project rows of longitude and latitude to metres east and north."""
        return np.column_stack(self._proj(degrees[:, 0], degrees[:, 1]))

    def degrees(self, metres: Floats) -> Floats:
        """Turn rows of metres east and north back into longitude and latitude."""
        return np.column_stack(self._proj(metres[:, 0], metres[:, 1], inverse=True))

    def flatten(self, shapes: Shapes) -> Shapes:
        """Project shapes, mending any that the rounding makes invalid."""
        flat = shapely.transform(shapes, self.metres)
        invalid = ~shapely.is_valid(flat)
        flat[invalid] = shapely.make_valid(flat[invalid], method="structure")
        return np.asarray(flat)


@lru_cache(maxsize=16)
def _project_around(east: float, north: float) -> Proj:
    return Proj(proj="stere", lon_0=east, lat_0=north, R=EARTH_RADIUS_METRES)


def describe_extent(bounds: np.ndarray) -> str:
    """Put west, south, east and north into words."""
    west, south, east, north = bounds
    return f"longitude {west:.3f} to {east:.3f}, latitude {south:.3f} to {north:.3f}"


def is_near(bounds: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether two boxes (west, south, east, north) are within a tenth of a degree."""
    return bool(shapely.box(*bounds).distance(shapely.box(*other)) < _NEAR_DEGREES)


def require_near_streets(shapes: Shapes, name: str, extent: np.ndarray) -> None:
    """Refuse shapes that lie nowhere near the streets' `extent`. The message begins with `name`."""
    bounds = shapely.total_bounds(shapes)
    if not is_near(bounds, extent):
        is_swapped = is_near(bounds[[1, 0, 3, 2]], extent)
        cure = SWAPPED_AXES if is_swapped else "Check that it is of this city, and its `crs`."
        raise InputError(
            f"{name} spans {describe_extent(bounds)}, but the streets span "
            f"{describe_extent(extent)}. {cure}"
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


def outline_download_areas(shapes: Shapes, buffer: float, max_area: float) -> list[shapely.Polygon]:
    """Return convex polygons in degrees that hold the shapes with `buffer` metres to spare."""
    bounds = shapely.total_bounds(shapes)
    if np.abs(bounds[1::2]).max() > 90:
        raise InputError(f"The area to fetch spans {describe_extent(bounds)}. {SWAPPED_AXES}")
    plane = Plane(*shapely.get_coordinates(shapely.centroid(shapes)).T)
    hulls = shapely.convex_hull(shapely.get_parts(plane.flatten(shapes)))
    reach = shapely.buffer(shapely.envelope(hulls), _APART_METRES / 2, quad_segs=1)
    groups = shapely.get_parts(shapely.union_all(reach))
    members = [list(hulls[shapely.intersects(group, hulls)]) for group in groups]
    outlines = [shapely.GeometryCollection(parts).convex_hull for parts in members]
    areas = [outline.buffer(max(buffer, 1.0), quad_segs=2) for outline in outlines]
    if (km2 := sum(area.area for area in areas) / 1e6) > max_area:
        raise InputError(
            f"The area to fetch is {km2:,.0f} km² ({describe_extent(bounds)}), more than "
            f"max_area = {max_area:,.0f}. Download an .osm.pbf extract and set `file`, or raise "
            "`max_area` in [download]."
        )
    return [shapely.transform(area, lambda xy: plane.degrees(xy).round(5)) for area in areas]


def divide_area(area: shapely.Polygon, side_km: float, gap_km: float) -> list[shapely.Polygon]:
    """Cut a convex polygon in degrees into parts no larger than a square of this side.

    No part comes within `gap_km` of the 180th meridian, across which no server can search.
    """
    lon, lat = shapely.get_coordinates(area).T
    lon = wrap_longitudes(lon, lon[0])
    km_per_degree = np.radians(EARTH_RADIUS_METRES / 1000)
    across = km_per_degree * np.cos(np.radians([np.abs(lat).min(), np.abs(lat).max()]))
    edge = 180 - gap_km / across[1]
    parts = []
    for turn in (-360, 0, 360):
        piece = shapely.Polygon(np.column_stack([lon + turn, lat]))
        if np.abs(lon + turn).max() > edge:
            piece = piece.intersection(shapely.box(-edge, -90, edge, 90))
        if measure_km2(piece) <= side_km**2:
            parts.append(piece)
            continue
        west, south, east, north = piece.bounds
        xs = np.linspace(west, east, int((east - west) * across[0] // side_km) + 2)
        ys = np.linspace(south, north, int((north - south) * km_per_degree // side_km) + 2)
        cells = shapely.box(xs[:-1, None], ys[:-1], xs[1:, None], ys[1:])
        parts += list(shapely.intersection(piece, cells.ravel()))
    return [part for part in parts if part.area > 0]
