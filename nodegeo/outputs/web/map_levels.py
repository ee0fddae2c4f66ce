"""The places between which the map draws flows when zoomed out: districts, and areas of zones."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.zones.names import NO_DISTRICT, read_names
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.network.snapping.connectors import get_zone_centres
from nodegeo.outputs.web.backdrop import wrap_longitudes
from nodegeo.outputs.web.flow_map import Trips, merge_zones
from nodegeo.outputs.web.packing import pack_lines, pack_numbers

#: Zones are merged into about so many areas, where those are far more than the districts.
_AREA_COUNTS = (40, 160, 640)
#: The map opens on its districts if it has so many, and too many zones to take in at a glance.
_LEAST_DISTRICTS, _FEW_ZONES = 4, 30
_MAX_BORDER_POINTS = 40_000
_TOLERANCES = (0.0001, 0.0004, 0.0016)  # degrees


class Level(NamedTuple):
    """Zones gathered into fewer places."""

    #: For each zone.
    place: Ints
    #: Those of districts. Areas have none.
    names: list[str] | None

    def sum_trips(self, trips: Trips, whole: pd.DataFrame | None, column: str) -> Trips:
        """Add up trips by place, unless the `whole` flows between districts are given."""
        if self.names is None or whole is None or column not in whole:
            return trips.sum_by_area(self.place)
        names = pd.Index(self.names)
        home, work = (names.get_indexer(whole[end]) for end in ("origin", "destination"))
        flow = whole[column].to_numpy(float)
        merged = Trips(home, work, flow, np.full(len(flow), np.nan))
        return merged.select(merged.is_placed & (flow > 0))


def list_levels(zones: pd.DataFrame, view: Floats) -> tuple[list[Level], int]:
    """Return the levels, the coarsest first, and which the map opens on. Past the last is zones."""
    is_outside, levels, first = mark_outside(zones), [], 0
    given = read_names(zones, "district")
    place, names = pd.factorize(np.where(given == "", NO_DISTRICT, given))
    districts = len(set(place[~is_outside]))
    if 1 < len(names) < len(zones):
        levels.append(Level(place, names.tolist()))
        first = int(districts < _LEAST_DISTRICTS or len(zones) <= _FEW_ZONES)
    opens_on_districts, inside = bool(levels) and not first, zones[~is_outside]
    for count in _AREA_COUNTS:
        if 2 * count <= len(inside) and not (opens_on_districts and count < 2 * districts):
            area = merge_zones(inside, view, count).area
            place = area.max() + is_outside.cumsum()  # each outside zone stays alone
            place[~is_outside] = area
            levels.append(Level(place, None))
    return levels, first


def pack_level(
    level: Level, zones: pd.DataFrame, view: Floats, layers: Mapping[str, gpd.GeoDataFrame]
) -> dict[str, Any]:
    """Pack each zone's place, the centres of the places' people, and districts' borders."""
    people = (zones["workers"] + zones["jobs"]).to_numpy(float) + 1e-9
    lonlat = wrap_longitudes(get_zone_centres(zones), view)
    sums = np.column_stack([np.bincount(level.place, people * axis) for axis in lonlat.T[::-1]])
    packed = {
        "place": pack_numbers(level.place),
        "centre": (sums / np.bincount(level.place, people)[:, None]).round(5).tolist(),
    }
    if level.names is not None:
        packed |= {"name": level.names, "outline": _pack_borders(level.names, layers)}
    return packed


def _pack_borders(names: list[str], layers: Mapping[str, gpd.GeoDataFrame]) -> list[list[str]]:
    outlines: list[list[str]] = [[] for _ in names]
    if "district" not in (districts := layers.get("districts", pd.DataFrame())):
        return outlines
    parts, row = shapely.get_parts(districts.geometry.to_crs(DEGREES).to_numpy(), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    owners = pd.Index(names).get_indexer(districts["district"])[row[part]]
    for tolerance in _TOLERANCES:
        rings = shapely.simplify(rings, tolerance, preserve_topology=False)
        if shapely.get_num_coordinates(rings).sum() <= _MAX_BORDER_POINTS:
            for owner, ring in zip(owners, pack_lines(rings), strict=True):
                if ring and owner >= 0:
                    outlines[owner].append(ring)
            break
    return outlines
