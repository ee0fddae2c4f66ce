"""Give each zone a connector to a point on a street."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.inputs.zones.zone_sets import CENTROID_COLUMNS, make_unique_names
from nodegeo.network.geography import (
    SWAPPED_AXES,
    Plane,
    Shapes,
    describe_extent,
    great_circle,
    is_near,
)
from nodegeo.network.model import Streets
from nodegeo.network.naming.labels import cite_zones
from nodegeo.network.snapping.legs import join_to_gates
from nodegeo.network.snapping.nearest import Candidates, Snaps, find_interior_centres, snap_shapes
from nodegeo.network.snapping.targets import (
    find_snap_targets,
    weigh_by_settlement,
)
from nodegeo.network.tag_rules import STREET_CLASSES

#: What snapping adds to the zones. `snap_distance` is the connector's length in metres, and
#: `snap_segment` is -1 for a zone that is too far from any street.
SNAP_COLUMNS = (
    *("centre_lon", "centre_lat", "settled_km2", "snap_distance", "snap_lon", "snap_lat"),
    *("snap_way", "snap_street", "snap_segment", "snap_position"),
)

# A point this near a node is at the node.
_AT_NODE_METRES = 0.05
_MOVED_DEGREES = 1e-4
# A zone that reaches a street within this many metres has passed over nothing that matters.
_ON_A_STREET_METRES = 100


class _Connectors(NamedTuple):
    """Each zone's values of `SNAP_COLUMNS`, and the piece of network that it joins."""

    columns: dict[str, Any]
    piece: Ints
    #: Whether a nearer street was passed over, as it is cut off from the rest.
    passed_over: Mask


def snap_zones(
    zones: gpd.GeoDataFrame, streets: Streets, max_distance: float, centre: str, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Return the zones with `SNAP_COLUMNS`. `centre` is "streets" or "shape"."""
    is_outside = mark_outside(zones)
    inside = zones[~is_outside] if is_outside.any() else zones
    if np.abs(inside.total_bounds[1::2]).max() > 90:
        raise _no_street_error(inside, streets, max_distance)
    connectors = find_connectors(inside, streets, max_distance, centre)
    if (connectors.columns["snap_segment"] < 0).all():
        raise _no_street_error(inside, streets, max_distance)
    snapped = _add_snap_columns(inside, connectors.columns)
    _report_snapping(snapped, streets, connectors, max_distance, reporter)
    if not is_outside.any():
        return snapped
    joined = join_outside_zones(zones, snapped, streets, reporter)
    roads = joined["snap_street"].where(~joined["snap_street"].isin(STREET_CLASSES), "")
    names = joined.get("label", joined["zone"]).astype(str)
    lacks_road = is_outside & (roads != "") & ~names.str.endswith(")")
    return joined.assign(label=names.mask(lacks_road, names + " (" + roads + ")"))


def join_outside_zones(
    zones: gpd.GeoDataFrame, inside: gpd.GeoDataFrame, streets: Streets, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Return the zones with those outside joined to gates, and the others as snapped `inside`."""
    is_outside = mark_outside(zones)
    outside = zones[is_outside]
    outside = _add_snap_columns(outside, join_to_gates(outside, inside, streets))
    if len(cut_off := outside[outside["snap_segment"] < 0]):
        reporter.warn(
            f"Left out, as no main road leads both into the area and out of it: "
            f"{describe_zones(cut_off)}: {listing(cut_off['zone'])}."
        )
    rows = np.argsort(np.argsort(is_outside, kind="stable"))
    return pd.concat([inside, outside]).iloc[rows]


def find_connectors(
    zones: gpd.GeoDataFrame, streets: Streets, max_distance: float, centre: str | None
) -> _Connectors:
    """Find each zone's connector. With no rule for the `centre`, zones keep the one they have."""
    plane = Plane(*streets.places.T)
    points = plane.metres(streets.places)
    ends = points.take(streets.segments.ends, axis=0)
    targets = find_snap_targets(streets, points)
    shapes, placed = plane.flatten(zones.geometry.to_numpy()), _read_placed_columns(zones)
    known_centres = plane.metres(placed[:, :2] if centre else get_zone_centres(zones))
    by_streets = centre == "streets"
    has_areas = by_streets and (shapely.get_dimensions(shapes) == 2).any()
    weight = weigh_by_settlement(streets) if has_areas else np.ones(len(ends))

    def snap(rows: Ints, usable: Mask) -> Snaps:
        lines = np.flatnonzero(usable)
        candidates = Candidates(ends.take(lines, axis=0), targets.piece[lines], weight[lines])
        snaps = snap_shapes(shapes[rows], candidates, max_distance, known_centres[rows], by_streets)
        return snaps._replace(line=lines[snaps.line])

    snaps = snap(np.arange(len(zones)), targets.preferred)
    if len(too_far := np.flatnonzero(~snaps.near)):
        for column, second_try in zip(snaps, snap(too_far, targets.fallback), strict=True):
            column[too_far] = second_try

    position = _measure_position(ends[snaps.line], snaps.on_street)
    on_street = streets.along(snaps.line, position)
    way = streets.segments.way[snaps.line]
    name, kind, ids = (streets.ways[key].array[way] for key in ("name", "highway", "ids"))
    names = np.where(name != "", name, kind)
    centre_lon, centre_lat = plane.degrees(snaps.centre).round(7).T
    columns = {
        "centre_lon": centre_lon,
        "centre_lat": centre_lat,
        "settled_km2": np.where(snaps.area > 0, snaps.area / 1e6, np.nan_to_num(placed[:, 2])),
        "snap_distance": great_circle(*plane.degrees(snaps.in_zone).T, *on_street.T).round(1),
        "snap_lon": np.where(snaps.near, on_street[:, 0], np.nan),
        "snap_lat": np.where(snaps.near, on_street[:, 1], np.nan),
        "snap_way": pd.arrays.IntegerArray(np.array([each[0] for each in ids]), ~snaps.near),
        "snap_street": np.where(snaps.near, names, ""),
        "snap_segment": np.where(snaps.near, snaps.line, -1),
        "snap_position": position,
    }
    scraps = shapely.linestrings(ends[targets.unjoined_scrap])
    passed_over = _mark_passed_over(scraps, shapes, snaps) & targets.preferred[snaps.line]
    return _Connectors(columns, targets.piece[snaps.line], passed_over)


def locate_zones_without_streets(zones: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return the zones with `SNAP_COLUMNS` for a run with no streets, where none is too far."""
    shapes, points = zones.geometry.to_numpy(), _read_placed_columns(zones)[:, :2].copy()
    if len(rows := np.flatnonzero(~shapely.is_missing(shapes) & np.isnan(points[:, 0]))):
        if np.abs((bounds := shapely.total_bounds(shapes))[1::2]).max() > 90:
            raise InputError(f"The zones span {describe_extent(bounds)}. {SWAPPED_AXES}")
        plane = Plane(*shapely.get_coordinates(shapely.centroid(shapes[rows])).T)
        centres = find_interior_centres(plane.flatten(shapes[rows]))
        points[rows] = plane.degrees(shapely.get_coordinates(centres))
    columns: dict[str, Any] = dict.fromkeys(SNAP_COLUMNS, np.nan)
    columns["centre_lon"], columns["centre_lat"] = points.round(7).T
    columns.update(snap_way=pd.array([None] * len(zones), "Int64"), snap_street="", snap_segment=0)
    return _add_snap_columns(zones, columns)


def _add_snap_columns(zones: gpd.GeoDataFrame, columns: dict[str, Any]) -> gpd.GeoDataFrame:
    if "snap_segment" not in zones:  # else they are our own, from an earlier snapping
        zones = zones.set_axis(make_unique_names(list(zones.columns), SNAP_COLUMNS), axis=1)
    return zones.assign(**columns)


def _read_placed_columns(zones: pd.DataFrame) -> Floats:
    """Return the columns `PLACED`, with NaN for a zone that has none, or has moved away since."""
    placed = pd.DataFrame(zones).reindex(columns=CENTROID_COLUMNS).to_numpy(dtype=float, copy=True)
    if CENTROID_COLUMNS[0] in zones:
        extents = shapely.envelope(zones.geometry.to_numpy())
        placed[~shapely.dwithin(extents, shapely.points(placed[:, :2]), _MOVED_DEGREES)] = np.nan
    return np.asarray(placed)


def get_zone_centres(zones: pd.DataFrame) -> Floats:
    """Return a row of longitude and latitude for the centre of each snapped zone."""
    # Taking two columns at once from a GeoDataFrame is twenty times as slow.
    return np.array([zones[name].to_numpy(dtype=float) for name in ("centre_lon", "centre_lat")]).T


def describe_zones(zones: gpd.GeoDataFrame) -> str:
    """Count zones, with their workers and jobs, for a message."""
    workers, jobs = counted(zones["workers"].sum(), "worker"), counted(zones["jobs"].sum(), "job")
    return f"{counted(len(zones), 'zone')} with {workers} and {jobs}"


def is_snapped_to(zones: gpd.GeoDataFrame, streets: Streets) -> bool:
    """Tell whether snapped zones were snapped to these streets, from where they are now."""
    near = zones[zones["snap_segment"] >= 0]
    extents = shapely.envelope(near.geometry.to_numpy())
    if not shapely.dwithin(extents, shapely.points(get_zone_centres(near)), _MOVED_DEGREES).all():
        return False
    segment, position = near["snap_segment"].to_numpy(), near["snap_position"].to_numpy()
    if (segment >= len(streets.segments.tail)).any():
        return False
    stored = near[["snap_lon", "snap_lat"]].to_numpy()
    return bool(np.allclose(streets.along(segment, position), stored, rtol=0, atol=1e-9))


def _measure_position(ends: Floats, points: Floats) -> Floats:
    from_tail, from_head = (np.hypot(*(points - ends[:, side]).T) for side in (0, 1))
    position = from_tail / np.maximum(from_tail + from_head, _AT_NODE_METRES)
    position[from_head < _AT_NODE_METRES] = 1.0
    return np.where(from_tail < _AT_NODE_METRES, 0.0, position)


def _mark_passed_over(scraps: Shapes, shapes: Shapes, snaps: Snaps) -> Mask:
    """Mark the zones that have a scrap at under half the distance of their street."""
    gap = shapely.distance(shapes, shapely.points(snaps.on_street))
    away = np.flatnonzero(snaps.near & (gap > _ON_A_STREET_METRES))
    with_scrap, _ = shapely.STRtree(scraps).query(shapes[away], "dwithin", gap[away] / 2)
    return np.isin(np.arange(len(shapes)), away[with_scrap])


def _no_street_error(zones: gpd.GeoDataFrame, streets: Streets, max_distance: float) -> InputError:
    bounds, extent = zones.total_bounds, streets.bounds
    if is_near(bounds[[1, 0, 3, 2]], extent):
        cure = SWAPPED_AXES
    else:
        cure = "Check that both are of the same city, the zones' `crs`, and `max_distance`."
    return InputError(
        f"No zone is within {max_distance:,.0f} m of a street. The zones span "
        f"{describe_extent(bounds)}; the streets ({streets.source}) span "
        f"{describe_extent(extent)}. {cure}"
    )


def _report_snapping(
    zones: gpd.GeoDataFrame,
    streets: Streets,
    connectors: _Connectors,
    max_distance: float,
    reporter: Reporter,
) -> None:
    piece, passed_over = connectors.piece, connectors.passed_over
    near = zones["snap_segment"].to_numpy() >= 0
    if not near.all():
        far = zones[~near]
        named = (
            f"{zone} ({metres / 1000:,.1f} km)"
            for zone, metres in zip(cite_zones(far, streets), far["snap_distance"], strict=True)
        )
        reporter.warn(
            f"Left out, as more than {max_distance:,.0f} m from a street: {describe_zones(far)}: "
            f"{listing(named)}. To include them, raise `max_distance` or take in more streets."
        )
    if (is_cut_off := near & (piece != np.bincount(piece[near]).argmax())).any():
        cut_off = zones[is_cut_off]
        reporter.warn(
            f"On streets cut off from the rest, as on an island: {describe_zones(cut_off)}: "
            f"{listing(cite_zones(cut_off, streets))}. If they should be joined, use a wider "
            "extract, or mend the gaps in a line layer."
        )
    if passed_over.any():
        reporter.warn(
            "Joined to a street farther away, as the nearest are cut off from the rest: "
            f"{describe_zones(zones[passed_over])}: "
            f"{listing(cite_zones(zones[passed_over], streets))}. If "
            "water lies between, set `max_distance` below their `snap_distance`."
        )
