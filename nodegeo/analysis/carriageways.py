"""Pair the two carriageways of a divided road, to give any figure for the road as a whole.

OpenStreetMap draws a divided road as two one-way lines, so the figure on either is that of one
direction. This works on a layer of lines with `name`, `ref`, `highway` and `oneway`, which is 1 for
travel along the line as it is drawn, -1 for travel against it, and 0 for both.
"""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo.network.geography import Plane, Shapes

#: How far apart carriageways may lie. Those of a named road can part widely, as on a hillside.
_METRES_IF_NAMED, _METRES_IF_NAMELESS = 250.0, 40.0
#: The cosine of the least angle between their directions of travel, which is 135 degrees.
_OPPOSED = -0.7
#: How far past the end of a line a point may be, and still be beside it.
_OVERHANG_METRES = 15.0


def pair_carriageways(lines: gpd.GeoDataFrame) -> Ints:
    """Return the row of the carriageway opposite the middle of each line, or -1 for none.

    That is the nearest one-way line of the same road that runs beside it the other way. The lines
    are in degrees. Ramps are never paired, and nor are one-way streets of different names.
    """
    opposite = np.full(len(lines), -1)
    is_ramp = lines["highway"].str.endswith("_link").to_numpy(dtype=bool)
    rows = np.flatnonzero((lines["oneway"].to_numpy() != 0) & ~is_ramp)
    if len(rows) == 0:
        return opposite
    one_way = lines.iloc[rows]
    shapes = one_way.geometry.to_numpy()
    shapes = shapely.transform(shapes, Plane(*shapely.get_coordinates(shapes).T).metres)
    shapes = np.where(one_way["oneway"] < 0, shapely.reverse(shapes), shapes)
    halves = shapely.length(shapes) / 2
    middles = shapely.line_interpolate_point(shapes, halves)

    is_named = ((one_way["name"] != "") | (one_way["ref"] != "")).to_numpy()
    reach = np.where(is_named, _METRES_IF_NAMED, _METRES_IF_NAMELESS)
    own, other = shapely.STRtree(shapes).query(middles, "dwithin", distance=reach)
    is_candidate = (own != other) & _mark_same_road(one_way, own, other, is_named)
    own, other = own[is_candidate], other[is_candidate]

    along = shapely.line_locate_point(shapes[other], middles[own])
    heading = _find_headings(shapes[other], along)
    offset = _locate(shapes[other], along) - _locate(shapes, halves)[own]
    is_opposed = (heading * _find_headings(shapes, halves)[own]).sum(axis=1) < _OPPOSED
    is_beside = np.abs((offset * heading).sum(axis=1)) < _OVERHANG_METRES
    nearest_first = np.argsort(np.hypot(*offset.T), kind="stable")
    nearest_first = nearest_first[(is_opposed & is_beside)[nearest_first]]
    paired, first = np.unique(own[nearest_first], return_index=True)
    opposite[rows[paired]] = rows[other[nearest_first[first]]]
    return opposite


def add_opposite(values: Floats, opposite: Ints) -> Floats:
    """Return each line's figure together with that of the opposite carriageway, if it has one."""
    return np.asarray(values + np.append(values, 0)[opposite])


def _mark_same_road(lines: pd.DataFrame, own: Ints, other: Ints, is_named: Mask) -> Mask:
    """Mark the pairs of one class that share a name or a route number, or both have neither."""
    is_same = ~is_named[own] & ~is_named[other]
    for column in ("name", "ref"):
        code, texts = pd.factorize(lines[column])
        # A tag may hold several values, and the two sides need not list them alike.
        values = [{part.strip().casefold() for part in text.split(";")} - {""} for text in texts]
        pairs, which = np.unique(code[own] * len(texts) + code[other], return_inverse=True)
        ends = zip(*np.divmod(pairs, len(texts)), strict=True)
        is_same |= np.array([bool(values[a] & values[b]) for a, b in ends], dtype=bool)[which]
    # A frontage road may have the main road's name, but not its class.
    classes = pd.factorize(lines["highway"])[0]
    return np.asarray(is_same & (classes[own] == classes[other]))


def _locate(lines: Shapes, metres: Floats) -> Floats:
    return np.asarray(shapely.get_coordinates(shapely.line_interpolate_point(lines, metres)))


def _find_headings(lines: Shapes, metres: Floats) -> Floats:
    """Return the direction of each line so far along it, as a step of length 1."""
    step = _locate(lines, metres + 1) - _locate(lines, np.maximum(metres - 1, 0))
    return np.asarray(step / np.maximum(np.hypot(*step.T), 1e-9)[:, None])
