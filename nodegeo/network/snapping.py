"""Join each zone to a point on a street."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.zones import PLACED, free_names
from nodegeo.network.extent import SWAPPED, describe_extent
from nodegeo.network.model import Streets
from nodegeo.network.nearest import Candidates, Snaps, middles, snap_shapes
from nodegeo.network.pieces import snap_targets
from nodegeo.network.settlement import settlement_weights
from nodegeo.network.sphere import Plane, Shapes, great_circle

#: What snapping adds to the zones. `snap_segment` is -1 for a zone that is too far.
SNAP_COLUMNS = (
    *("centre_lon", "centre_lat", "settled_km2", "snap_distance", "snap_lon", "snap_lat"),
    *("snap_way", "snap_street", "snap_segment", "snap_position"),
)

# A point this near a node, in metres, is at the node.
_AT_NODE = 0.05
_MOVED_DEGREES = 1e-4
# A zone that reaches a street within this many metres has passed over nothing that matters.
_ON_A_STREET = 100


class Found(NamedTuple):
    """The values of `SNAP_COLUMNS`, and what is to be reported of them."""

    columns: dict[str, Any]
    piece: Ints
    #: Whether a nearer street was passed over, as it is cut off from the rest.
    crossed: Mask


def snap_zones(
    zones: gpd.GeoDataFrame, streets: Streets, max_distance: float, centre: str, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Return the zones with `SNAP_COLUMNS`. `centre` is "streets" or "shape"."""
    if np.abs(zones.total_bounds[1::2]).max() > 90:
        raise _elsewhere(zones, streets, max_distance)
    found = find_streets(zones, streets, max_distance, centre)
    if (found.columns["snap_segment"] < 0).all():
        raise _elsewhere(zones, streets, max_distance)
    snapped = _with_columns(zones, found.columns)
    _report(snapped, found.piece, found.crossed, max_distance, reporter)
    return snapped


def find_streets(
    zones: gpd.GeoDataFrame, streets: Streets, max_distance: float, centre: str | None
) -> Found:
    """Find each zone's street. With no rule for the `centre`, zones keep the one they have."""
    plane = Plane(*streets.places.T)
    points = plane.metres(streets.places)
    ends = points.take(np.column_stack(streets.segments[:2]), axis=0)
    targets = snap_targets(streets, points)
    shapes, placed = plane.flatten(zones.geometry.to_numpy()), _placed(zones)
    own = plane.metres(placed[:, :2] if centre else centres(zones))
    has_areas = centre == "streets" and (shapely.get_dimensions(shapes) == 2).any()
    weight = settlement_weights(streets) if has_areas else np.ones(len(ends))

    def snap(rows: Ints, usable: Mask) -> Snaps:
        lines = np.flatnonzero(usable)
        candidates = Candidates(ends.take(lines, axis=0), targets.piece[lines], weight[lines])
        found = snap_shapes(
            shapes[rows],
            candidates,
            max_distance,
            by_streets=centre == "streets",
            centres=own[rows],
        )
        return found._replace(line=lines[found.line])

    snaps = snap(np.arange(len(zones)), targets.preferred)
    if len(again := np.flatnonzero(~snaps.near)):
        for column, second in zip(snaps, snap(again, targets.fallback), strict=True):
            column[again] = second

    position = _position(ends[snaps.line], snaps.on_street)
    on_street = streets.along(snaps.line, position)
    ways = streets.ways.iloc[streets.segments.way[snaps.line]]
    names = ways["name"].where(ways["name"] != "", ways["highway"]).to_numpy()
    values = (
        *plane.degrees(snaps.centre).round(7).T,
        np.where(snaps.area > 0, snaps.area / 1e6, np.nan_to_num(placed[:, 2])),
        great_circle(*plane.degrees(snaps.in_zone).T, *on_street.T).round(1),
        *np.where(snaps.near, on_street.T, np.nan),
        pd.arrays.IntegerArray(np.array([ids[0] for ids in ways["ids"]]), ~snaps.near),
        np.where(snaps.near, names, ""),
        np.where(snaps.near, snaps.line, -1),
        position,
    )
    scraps = shapely.linestrings(ends[targets.unjoined_scrap])
    crossed = _passed_over(scraps, shapes, snaps) & targets.preferred[snaps.line]
    return Found(dict(zip(SNAP_COLUMNS, values, strict=True)), targets.piece[snaps.line], crossed)


def unsnapped(zones: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return the zones with `SNAP_COLUMNS` for a run with no streets, where none is too far."""
    shapes, places = zones.geometry.to_numpy(), _placed(zones)[:, :2].copy()
    if len(rows := np.flatnonzero(~shapely.is_missing(shapes) & np.isnan(places[:, 0]))):
        if np.abs((bounds := shapely.total_bounds(shapes))[1::2]).max() > 90:
            raise InputError(f"The zones span {describe_extent(bounds)}. {SWAPPED}")
        plane = Plane(*shapely.get_coordinates(shapely.centroid(shapes[rows])).T)
        places[rows] = plane.degrees(shapely.get_coordinates(middles(plane.flatten(shapes[rows]))))
    columns = dict.fromkeys(SNAP_COLUMNS, np.nan) | {
        **dict(zip(SNAP_COLUMNS, places.round(7).T, strict=False)),
        "snap_way": pd.array([None] * len(zones), "Int64"),
        "snap_street": "",
        "snap_segment": 0,
    }
    return _with_columns(zones, columns)


def _with_columns(zones: gpd.GeoDataFrame, columns: dict[str, Any]) -> gpd.GeoDataFrame:
    if "snap_segment" not in zones:  # else they are our own, from an earlier snapping
        zones = zones.set_axis(free_names(list(zones.columns), SNAP_COLUMNS), axis=1)
    return zones.assign(**columns)


def _placed(zones: pd.DataFrame) -> Floats:
    """Return the columns `PLACED`, with NaN for a zone that has none, or has moved away since."""
    placed = pd.DataFrame(zones).reindex(columns=PLACED).to_numpy(dtype=float, copy=True)
    if PLACED[0] in zones:
        extents = shapely.envelope(zones.geometry.to_numpy())
        placed[~shapely.dwithin(extents, shapely.points(placed[:, :2]), _MOVED_DEGREES)] = np.nan
    return np.asarray(placed)


def centres(zones: pd.DataFrame) -> Floats:
    """Return a row of longitude and latitude for each snapped zone."""
    return np.asarray(zones[["centre_lon", "centre_lat"]].to_numpy(dtype=float))


def holding(zones: gpd.GeoDataFrame) -> str:
    """Count zones, with their workers and jobs, for a message."""
    workers, jobs = counted(zones["workers"].sum(), "worker"), counted(zones["jobs"].sum(), "job")
    return f"{counted(len(zones), 'zone')} with {workers} and {jobs}"


def is_snapped_to(zones: gpd.GeoDataFrame, streets: Streets) -> bool:
    """Tell whether snapped zones were snapped to these streets, from where they are now."""
    near = zones[zones["snap_segment"] >= 0]
    extents = shapely.envelope(near.geometry.to_numpy())
    if not shapely.dwithin(extents, shapely.points(centres(near)), _MOVED_DEGREES).all():
        return False
    segment, position = near["snap_segment"].to_numpy(), near["snap_position"].to_numpy()
    if (segment >= len(streets.segments.tail)).any():
        return False
    stored = near[["snap_lon", "snap_lat"]].to_numpy()
    return bool(np.allclose(streets.along(segment, position), stored, rtol=0, atol=1e-9))


def _position(ends: Floats, points: Floats) -> Floats:
    from_tail, from_head = (np.hypot(*(points - ends[:, side]).T) for side in (0, 1))
    position = from_tail / np.maximum(from_tail + from_head, _AT_NODE)
    return np.where(from_tail < _AT_NODE, 0.0, np.where(from_head < _AT_NODE, 1.0, position))


def _passed_over(scraps: Shapes, shapes: Shapes, snaps: Snaps) -> Mask:
    """Mark the zones that have a scrap at under half the distance of their street."""
    gap = shapely.distance(shapes, shapely.points(snaps.on_street))
    away = np.flatnonzero(snaps.near & (gap > _ON_A_STREET))
    found, _ = shapely.STRtree(scraps).query(shapes[away], "dwithin", gap[away] / 2)
    return np.isin(np.arange(len(shapes)), away[found])


def _elsewhere(zones: gpd.GeoDataFrame, streets: Streets, max_distance: float) -> InputError:
    bounds = zones.total_bounds
    extent = np.concatenate([streets.places.min(axis=0), streets.places.max(axis=0)])
    if shapely.box(*bounds[[1, 0, 3, 2]]).distance(shapely.box(*extent)) < 0.1:
        cure = SWAPPED
    else:
        cure = "Check that both are of the same city, the zones' `crs`, and `max_distance`."
    return InputError(
        f"No zone is within {max_distance:,.0f} m of a street. The zones span "
        f"{describe_extent(bounds)}; the streets ({streets.source}) span "
        f"{describe_extent(extent)}. {cure}"
    )


def _report(
    zones: gpd.GeoDataFrame, piece: Ints, crossed: Mask, max_distance: float, reporter: Reporter
) -> None:
    near = zones["snap_segment"].to_numpy() >= 0
    if not near.all():
        far = zones[~near]
        named = (
            f"{zone} ({metres / 1000:,.1f} km)"
            for zone, metres in zip(far["zone"], far["snap_distance"], strict=True)
        )
        reporter.warn(
            f"Left out, as more than {max_distance:,.0f} m from a street: {holding(far)}: "
            f"{listing(named)}. To include them, raise `max_distance` or take in more streets."
        )
    cut_off = zones[near & (piece != np.bincount(piece[near]).argmax())]
    if len(cut_off):
        reporter.warn(
            f"On streets cut off from the rest, as on an island: {holding(cut_off)}: "
            f"{listing(cut_off['zone'])}. If they should be joined, use a wider extract, "
            "or mend the gaps in a line layer."
        )
    if crossed.any():
        reporter.warn(
            "Joined to a street farther away, as the nearest are cut off from the rest: "
            f"{holding(zones[crossed])}: {listing(zones['zone'][crossed])}. If water lies "
            "between, set `max_distance` below their `snap_distance`."
        )
