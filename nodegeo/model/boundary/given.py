"""What a user says of where the area ends, and of the places beyond it."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from nodegeo._utils.arrays import Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.flows.crossers import ENDS, Crossers
from nodegeo.inputs.zones.zone_sets import ZoneColumns, ZoneSource, read_zones
from nodegeo.network.geography import SWAPPED_AXES, describe_extent, read_boundary

_COLUMNS_CURE = " Give one layer with a column 'id', or a table of 'id', 'lon' and 'lat'."


def read_outside_places(
    crossers: Crossers, source: Any, id_names: Iterable[str | None], reporter: Reporter
) -> Crossers:
    """Read shapes or points by id. That may be under the zones' name for it, or a usual one."""
    if not isinstance(source, ZoneSource):
        raise InputError("Give a layer of places, or a table of their `id`, `lon` and `lat`.")
    places = None
    for name in filter(None, id_names):
        with suppress(InputError):
            places = read_zones(source, None, ZoneColumns(name, None, None), reporter)
    try:
        if places is None:
            places = read_zones(source, None, ZoneColumns(None, None, None), reporter)
    except InputError as error:
        # The reader's cure may be a key of [zones], which these places do not have.
        fault = re.sub(r"[^.]*\b[Ss]et `(id|x|y|crs|layer)`.*", _COLUMNS_CURE, str(error))
        raise InputError(fault) from None
    if np.abs(places.total_bounds[1::2]).max() > 90:
        raise InputError(f"The places span {describe_extent(places.total_bounds)}. {SWAPPED_AXES}")
    placed = crossers._replace(districts=None).move_outside(places)
    ids = list(dict.fromkeys(crossers.flows[list(ENDS)].to_numpy().ravel()))
    if np.isnan(placed.locate(ids)).all():
        raise InputError(
            f"No place ({listing(places['zone'], 3)}) is an end of a flow in {crossers.source} "
            f"({listing(ids[::-1], 3)}). Use the same ids in both."
        )
    return placed._replace(districts=crossers.districts)


def mark_beyond(zones: gpd.GeoDataFrame, boundary: Any, reporter: Reporter) -> Mask:
    """Mark the zones whose middle is not within some polygons."""
    if zones.geometry.isna().any():
        raise InputError(
            "The zones have no geometry. Take those that are outside out of their file."
        )
    area = shapely.union_all(shapely.make_valid(read_boundary(boundary, reporter)))
    is_beyond = ~shapely.intersects(area, shapely.point_on_surface(zones.geometry.to_numpy()))
    if is_beyond.all():
        raise InputError(
            f"No zone lies within it. It spans {describe_extent(area.bounds)}, and the zones "
            f"{describe_extent(zones.total_bounds)}. Check that it is of this area."
        )
    return np.asarray(is_beyond)
