"""Keep zones where they were snapped when the streets are edited, unless their street is gone.

A street is gone if it is closed. It is as good as gone if it is cut off from the rest while a fair
share of the zone's other streets is not: one stranded cul-de-sac must not make a tract an island.
"""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import shapely

from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.errors import listing
from nodegeo.network.access import Access
from nodegeo.network.alignment import align
from nodegeo.network.links import cut_streets
from nodegeo.network.model import Streets
from nodegeo.network.pieces import Targets, snap_targets
from nodegeo.network.snapping import find_streets, holding
from nodegeo.network.sphere import Plane, great_circle
from nodegeo.reporting import Reporter

_SAME_PLACE_METRES = 1.0
_FAIR_SHARE = 0.1


def carry_over(
    zones: gpd.GeoDataFrame, before: Streets, after: Streets, most: float, reporter: Reporter
) -> tuple[gpd.GeoDataFrame, Ints]:
    """Return zones that were snapped to `before` as snapped to `after`, within `most` metres.

    Also return the rows of those that left a street which is open, but cut off.
    """
    was_on, position = zones["snap_segment"].to_numpy(), zones["snap_position"].to_numpy()
    twins = align(before, after)
    segment = np.where(was_on >= 0, twins.twin[was_on], -1)
    position = np.where(twins.flipped[was_on], 1 - position, position)
    carried = zones.assign(snap_segment=segment, snap_position=position)

    # A zone at a junction keeps its place while any street there is open.
    parts = cut_streets(after, segment, position)
    is_open = after.is_open[parts.segment]
    lost = (was_on >= 0) & ~np.isin(parts.zone_node, [parts.tail[is_open], parts.head[is_open]])
    may_gain = (was_on < 0) & (after.places is not before.places)

    # A closure gives no one the use of private roads, so what only they still reach is no refuge.
    public = _public(after)
    old, new = _targets(_public(before)), _targets(public)
    was_main, is_main = _main(before, old), _main(after, new)
    was_public = (was_on >= 0) & old.preferred[was_on]
    joined = np.full(len(zones), np.nan)
    rows = np.flatnonzero(was_public & was_main[was_on] & (lost | ~is_main[segment]))
    rows = rows[lost[rows] | after.is_open[segment[rows]]]
    still_main = np.append(is_main, False)[twins.twin]
    joined[rows] = _share_inside(zones.iloc[rows], before, was_main & old.preferred, still_main)
    to_main = joined >= _FAIR_SHARE

    for chosen, streets in (
        (to_main, _only(public, is_main)),
        (lost & was_public & ~to_main, public),
        ((lost & ~was_public) | may_gain, after),
    ):
        if chosen.any():
            for name, values in find_streets(zones[chosen], streets, most, None).columns.items():
                if name.startswith("snap_"):
                    carried.loc[chosen, name] = values
    _report(zones, carried, np.where(lost, np.nan, joined), most, reporter)
    return carried, np.flatnonzero(to_main & ~lost & (carried["snap_segment"] >= 0))


def have_moved(before: gpd.GeoDataFrame, after: gpd.GeoDataFrame) -> Mask:
    """Mark the zones that join the streets at another place, or in only one of the two."""
    had, has = (zones["snap_segment"].to_numpy() >= 0 for zones in (before, after))
    ends = (zones[key].to_numpy() for zones in (before, after) for key in ("snap_lon", "snap_lat"))
    return np.asarray((had != has) | (great_circle(*ends) > _SAME_PLACE_METRES))


def _only(streets: Streets, kept: Mask) -> Streets:
    access = streets.segments.access * kept.reshape(len(kept), -1)
    return replace(streets, segments=streets.segments._replace(access=access))


def _public(streets: Streets) -> Streets:
    return _only(streets, streets.segments.access == Access.OPEN)


def _targets(streets: Streets) -> Targets:
    return snap_targets(streets, Plane(*streets.places.T).metres(streets.places))


def _main(streets: Streets, targets: Targets) -> Mask:
    """Mark the segments of the piece that has most street to snap to."""
    length = np.bincount(targets.piece, streets.segments.metres * targets.preferred)
    return np.asarray(targets.inside & (targets.piece == length.argmax()))


def _share_inside(zones: gpd.GeoDataFrame, streets: Streets, whole: Mask, part: Mask) -> Floats:
    """Return, by length, the share of some streets in each zone that is of some others too."""
    segment = np.flatnonzero(whole if len(zones) else [])
    middles = shapely.points(streets.along(segment, np.full(len(segment), 0.5)))
    zone, found = shapely.STRtree(middles).query(zones.geometry.to_numpy(), predicate="contains")
    metres = (
        streets.segments.metres[segment[found]] * (shapely.area(zones.geometry.values) > 0)[zone]
    )
    total = np.bincount(zone, metres, len(zones))
    return np.bincount(zone, metres * part[segment[found]], len(zones)) / np.maximum(total, 1.0)


def _report(
    before: gpd.GeoDataFrame,
    after: gpd.GeoDataFrame,
    joined: Floats,
    most: float,
    reporter: Reporter,
) -> None:
    moved, near = have_moved(before, after), after["snap_segment"].to_numpy() >= 0
    if len(placed := after[moved & near]):
        notes = [
            "" if np.isnan(share) else f"; {1 - share:.0%} of its streets are cut off"
            for share in joined[moved & near]
        ]
        columns = placed["zone"], placed["snap_street"], notes
        named = map("{} (to {}{})".format, *columns)
        reporter.warn(
            f"Snapped again, as their street was closed, cut off or missing: {holding(placed)}: "
            f"{listing(named)}. Their costs change for that reason too."
        )
    if len(left_out := after[moved & ~near]):
        reporter.warn(
            f"Left out, as their street is gone and no other is within {most:,.0f} m: "
            f"{holding(left_out)}: {listing(left_out['zone'])}."
        )
