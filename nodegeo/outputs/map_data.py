"""Choose and thin the zones and streets that maps draw, so that a page stays small for any city."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo.arrays import Floats
from nodegeo.network.access import CLASSES
from nodegeo.network.model import Streets
from nodegeo.network.snapping import centres
from nodegeo.network.sphere import Shapes
from nodegeo.outputs.layers import zone_labels
from nodegeo.outputs.packing import packed, paths

_MOST_OUTLINE_POINTS = 100_000
_MOST_STREET_POINTS = 60_000
_MOST_STRETCHES = 20_000
_MOST_BEYOND = 0.22
_FINEST_DEGREES = 0.00005
_MAIN_RANK = CLASSES.index("secondary_link")


def view_of(zones: gpd.GeoDataFrame) -> Floats:
    """Return the south-west and north-east corners of the zones that are on the streets.

    It takes in their outlines, unless those reach far into empty land. Across the date line, the
    east is past 180.
    """
    zones = zones[zones["snap_lon"].notna()] if zones["snap_lon"].notna().any() else zones
    near, outer = centres(zones), shapely.total_bounds(zones.geometry.to_numpy()).reshape(2, 2)
    if np.ptp(near[:, 0] % 360) < np.ptp(near[:, 0]) - 1:
        near = np.column_stack([near[:, 0] % 360, near[:, 1]])
    low, high = near.min(axis=0), near.max(axis=0)
    beyond = np.clip([low - outer[0], outer[1] - high], 0, None)
    beyond[beyond > _MOST_BEYOND * (high - low).max()] = 0
    return np.array([low - beyond[0], high + beyond[1]])


def beside(places: Floats, view: Floats) -> Floats:
    """Return longitudes and latitudes on the view's side of the date line."""
    turns = np.rint((view[:, 0].mean() - places[:, 0]) / 360)
    return np.column_stack([places[:, 0] + 360 * turns, places[:, 1]])


def rounded(values: pd.Series, digits: int = 2) -> list[float | None]:
    """Return figures for JSON."""
    return [None if np.isnan(value) else round(value, digits) for value in values.astype(float)]


def zone_shapes(zones: gpd.GeoDataFrame, view: Floats) -> dict[str, list[Any]]:
    """Return the zones' labels, centres and outlines."""
    shapes = thinned(zones.geometry.to_numpy(), _MOST_OUTLINE_POINTS)
    parts, zone = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    outlines: list[list[str]] = [[] for _ in shapes]
    for row, ring in zip(zone[part], paths(rings), strict=True):
        outlines[row].append(ring)
    return {
        "label": zone_labels(zones),
        "centre": beside(centres(zones), view)[:, ::-1].round(5).tolist(),
        "outline": outlines,
    }


def street_lines(
    streets: Streets | None, view: Floats, most_points: int = _MOST_STREET_POINTS
) -> dict[str, Shapes]:
    """Return the main and the minor streets in and around the view: the greatest that fit."""
    found = {kind: np.empty(0, dtype=object) for kind in ("main", "minor")}
    if streets is None:
        return found
    margin = (view[1] - view[0]).max() / 2 + 0.02
    tails = beside(streets.places[streets.segments.tail], view)
    shown = ((tails > view[0] - margin) & (tails < view[1] + margin)).all(axis=1) & streets.is_open
    rank = streets.of_way("rank")
    room = most_points
    for each in np.unique(rank[shown]):
        lines, _ = streets.lines(shown & (rank == each) & (streets.segments.metres > 0))
        merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines)))
        lines = shapely.simplify(merged[~shapely.is_missing(merged)], 2 * _FINEST_DEGREES)
        if room == most_points:  # the first class is drawn whatever its size
            lines = thinned(lines, room)
        elif shapely.get_num_coordinates(lines).sum() > room:
            break
        room -= shapely.get_num_coordinates(lines).sum()
        kind = "main" if each <= _MAIN_RANK else "minor"
        found[kind] = np.append(found[kind], lines)
    return found


def street_paths(streets: Streets | None, view: Floats) -> dict[str, list[str]]:
    """Return those streets, packed."""
    return {kind: paths(lines) for kind, lines in street_lines(streets, view).items()}


def street_names(stretches: pd.DataFrame) -> pd.Series:
    """Return each stretch's name, or else its number, or else its class."""
    names = stretches["name"].where(stretches["name"] != "", stretches["ref"])
    return names.where(names != "", stretches["highway"])


def busiest(stretches: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return the stretches that are drawn with their loads, the busiest last."""
    return stretches.sort_values("load", kind="stable").tail(_MOST_STRETCHES)


def load_shapes(stretches: gpd.GeoDataFrame) -> dict[str, Any]:
    """Return the lines of loaded stretches, and their names."""
    codes, names = pd.factorize(street_names(stretches).fillna(""))
    lines = thinned(stretches.geometry.to_numpy(), 4 * _MOST_STRETCHES, least_each=2)
    return {"lines": paths(lines), "names": list(names), "name": packed(codes)}


def thinned(shapes: Shapes, most_points: int, least_each: int = 8) -> Shapes:
    """Simplify shapes until they fit, or are as simple as they can be."""
    for tolerance in _FINEST_DEGREES * 2.0 ** np.arange(8):
        simple = shapely.simplify(shapes, tolerance)
        if shapely.get_num_coordinates(simple).sum() <= max(most_points, least_each * len(shapes)):
            break
    return np.asarray(simple)
