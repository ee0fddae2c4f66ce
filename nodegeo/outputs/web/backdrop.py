"""The zones and streets that maps draw, simplified so that a page stays small for any city."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.inputs.gis import DEGREES
from nodegeo.network.geography import Shapes
from nodegeo.network.model import Streets
from nodegeo.network.snapping.connectors import get_zone_centres
from nodegeo.network.tag_rules import STREET_CLASSES
from nodegeo.outputs.layers import label_zones
from nodegeo.outputs.web.packing import pack_lines

#: The most points that the web map and the report's chart have room for.
MAP_OUTLINE_POINTS, MAP_STREET_POINTS = 100_000, 60_000
CHART_OUTLINE_POINTS, CHART_STREET_POINTS = 40_000, 15_000
_MAX_STRETCHES = 20_000
# How far outlines may widen the view beyond the zones' centres, as a share of its size.
_MAX_OVERHANG = 0.22
_FINEST_DEGREES = 0.00005
_DOUBLINGS = 8
_MAIN_RANK = STREET_CLASSES.index("secondary_link")


def wrap_longitudes(lonlat: Floats, view: Floats) -> Floats:
    """Return longitudes and latitudes on the view's side of the date line."""
    turns = np.rint((view[:, 0].mean() - lonlat[:, 0]) / 360)
    return np.column_stack([lonlat[:, 0] + 360 * turns, lonlat[:, 1]])


class Simplifier:
    """Some shapes, at ever coarser tolerances. Each is kept once it is worked out."""

    def __init__(self, shapes: Shapes) -> None:
        # Shapely locks an array while it works, so a thread needs its own.
        self._shapes = shapes.copy()
        self._levels: list[Shapes] = []

    def simplify(self, max_points: int, min_each: int = 8) -> Shapes:
        """Simplify the shapes until they fit, or are as simple as they can be."""
        for step in range(_DOUBLINGS):
            if step == len(self._levels):
                self._levels.append(_simplify(self._shapes, _FINEST_DEGREES * 2.0**step))
            if _count_points(self._levels[step]) <= max(max_points, min_each * len(self._shapes)):
                break
        return self._levels[step]


class _StreetClass:
    """The lines of one class of street, which are joined end to end only if they may be drawn."""

    def __init__(self, lines: Shapes) -> None:
        self._lines = lines
        self._joined: Shapes | None = None
        lonlat, owner = shapely.get_coordinates(lines, return_index=True)
        first = np.flatnonzero(np.diff(owner, prepend=-1))
        ends = lonlat[np.append(first, first - 1)]
        # Each point is one complex number, since `np.unique` is slow on rows.
        meeting = np.unique(ends[:, 0] + 1j * ends[:, 1], return_counts=True)[1]
        #: Lines are joined only where just two ends meet, and every other end stays.
        self.fewest_points = int(meeting[meeting != 2].sum())

    def join(self) -> Shapes:
        """Return the lines, joined and simplified."""
        if self._joined is None:
            merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(self._lines)))
            self._joined = _simplify(merged[~shapely.is_missing(merged)], 2 * _FINEST_DEGREES)
        return self._joined


#: A whole network, or the layer of the streets that carry anyone, or none.
DrawnStreets: TypeAlias = Streets | gpd.GeoDataFrame | None


class StreetLines:
    """The streets in and around a view."""

    def __init__(self, streets: DrawnStreets, view: Floats) -> None:
        self._streets = streets
        self._classes: dict[int, _StreetClass] = {}
        #: Each segment's or line's class; -1 if it is not shown.
        self._rank = np.empty(0, np.int64)
        if isinstance(streets, Streets):
            margin = (view[1] - view[0]).max() / 2 + 0.02
            lonlat = wrap_longitudes(streets.places, view)
            in_view = ((lonlat > view[0] - margin) & (lonlat < view[1] + margin)).all(axis=1)
            shown = in_view[streets.segments.tail] & streets.is_open & (streets.segments.metres > 0)
            self._rank = np.where(shown, streets.of_way("rank").astype(np.int64), -1)
        elif streets is not None:
            ranks = pd.Index(STREET_CLASSES).get_indexer(streets["highway"])
            self._rank = np.where(ranks >= 0, ranks, len(STREET_CLASSES))

    def simplify(self, max_points: int) -> dict[str, Shapes]:
        """Return the main and the minor streets: the greatest classes that fit."""
        drawn = {kind: np.empty(0, dtype=object) for kind in ("main", "minor")}
        room = max_points
        for rank in np.flatnonzero(np.bincount(self._rank + 1)[1:]).tolist():
            street_class = self._get_class(rank)
            if room == max_points:  # the first class is drawn whatever its size
                lines = Simplifier(street_class.join()).simplify(room)
            elif street_class.fewest_points > room or _count_points(street_class.join()) > room:
                break
            else:
                lines = street_class.join()
            room -= _count_points(lines)
            kind = "main" if rank <= _MAIN_RANK else "minor"
            drawn[kind] = np.append(drawn[kind], lines)
        return drawn

    def _get_class(self, rank: int) -> _StreetClass:
        if rank not in self._classes:
            streets, is_of_class = self._streets, self._rank == rank
            assert streets is not None
            if isinstance(streets, Streets):
                lines, _ = streets.lines(is_of_class)
            else:
                lines = streets.geometry[is_of_class].to_crs(DEGREES).to_numpy()
            self._classes[rank] = _StreetClass(lines)
        return self._classes[rank]


def _count_points(shapes: Shapes) -> int:
    return int(shapely.get_num_coordinates(shapes).sum())


def _simplify(shapes: Shapes, tolerance: float) -> Shapes:
    simple, is_bent = shapes.copy(), shapely.get_num_coordinates(shapes) > 2
    simple[is_bent] = shapely.simplify(shapes[is_bent], tolerance)
    return simple


class Backdrop:
    """The shapes of a result's map and of its chart, which are simplified once for both.

    A user may have sorted, filtered or projected the layers.
    """

    def __init__(
        self, zones: gpd.GeoDataFrame, loads: gpd.GeoDataFrame, streets: DrawnStreets
    ) -> None:
        self.zones = zones.to_crs(DEGREES)
        loads = loads.sort_values("volume" if "volume" in loads else "load", kind="stable")
        #: The stretches that are drawn with their loads, the busiest last.
        self.busiest = loads.tail(_MAX_STRETCHES).to_crs(DEGREES)
        self.view, self.has_streets = choose_view(self.zones), streets is not None
        self.outlines = Simplifier(self.zones.geometry.to_numpy())
        self.streets = StreetLines(streets, self.view)
        self._stretches = Simplifier(self.busiest.geometry.to_numpy())

    def simplify_stretches(self) -> Shapes:
        """Return the lines of the busiest stretches."""
        return self._stretches.simplify(4 * _MAX_STRETCHES, min_each=2)

    @contextmanager
    def simplify_in_background(self) -> Iterator[None]:
        """Simplify on another thread, as Shapely releases the GIL. Use none of it until the end."""

        def simplify_all() -> None:
            self.outlines.simplify(MAP_OUTLINE_POINTS)
            self.streets.simplify(MAP_STREET_POINTS)
            self.streets.simplify(CHART_STREET_POINTS)
            self.simplify_stretches()

        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(simplify_all)
            yield
            future.result()


def choose_view(zones: gpd.GeoDataFrame) -> Floats:
    """Return the south-west and north-east corners of the zones that are on the streets.

    It takes in their outlines, unless those reach far into empty land. Across the date line, the
    east is past 180.
    """
    zones = zones[zones["snap_lon"].notna()] if zones["snap_lon"].notna().any() else zones
    lonlat, bounds = (
        get_zone_centres(zones),
        shapely.total_bounds(zones.geometry.to_numpy()).reshape(2, 2),
    )
    if np.ptp(lonlat[:, 0] % 360) < np.ptp(lonlat[:, 0]) - 1:
        lonlat = np.column_stack([lonlat[:, 0] % 360, lonlat[:, 1]])
    low, high = lonlat.min(axis=0), lonlat.max(axis=0)
    overhang = np.clip([low - bounds[0], bounds[1] - high], 0, None)
    overhang[overhang > _MAX_OVERHANG * (high - low).max()] = 0
    return np.array([low - overhang[0], high + overhang[1]])


def pack_zones(
    zones: gpd.GeoDataFrame, view: Floats, simplifier: Simplifier | None = None
) -> dict[str, list[Any]]:
    """Return the zones' labels, centres and outlines. `simplifier` has their shapes already."""
    shapes = (simplifier or Simplifier(zones.geometry.to_numpy())).simplify(MAP_OUTLINE_POINTS)
    parts, zone = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    outlines: list[list[str]] = [[] for _ in shapes]
    for row, ring in zip(zone[part].tolist(), pack_lines(rings), strict=True):
        outlines[row].append(ring)
    return {
        "id": zones["zone"].tolist(),
        "label": label_zones(zones),
        "centre": wrap_longitudes(get_zone_centres(zones), view)[:, ::-1].round(5).tolist(),
        "outline": outlines,
    }


def pack_streets(streets: StreetLines) -> dict[str, list[str]]:
    """Return the main and the minor streets, packed."""
    return {kind: pack_lines(lines) for kind, lines in streets.simplify(MAP_STREET_POINTS).items()}


def classify_streets(stretches: pd.DataFrame) -> Ints:
    """Return 1 for a two-way stretch, 2 for a one-way one, and 3 for half of a divided road.

    It is 0 where the layer does not say, as in the results of the first release.
    """
    if not {"oneway", "divided"} <= set(stretches.columns):
        return np.zeros(len(stretches), dtype=np.int64)
    return np.select([stretches["divided"].astype(bool), stretches["oneway"] != 0], [3, 2], 1)


def name_streets(stretches: pd.DataFrame) -> pd.Series:
    """Return each stretch's name, or else its route number, or else its class."""
    names = stretches["name"].where(stretches["name"] != "", stretches["ref"])
    return names.where(names != "", stretches["highway"])
