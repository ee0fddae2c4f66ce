"""Keep zones where they were snapped when the streets are edited, unless their street is gone.

A street is gone if it is closed. It is as good as gone if it is cut off from the rest while a fair
share of the zone's other streets is not: one stranded cul-de-sac must not make a tract an island.
"""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.network.access import Access
from nodegeo.network.cutting import relocated
from nodegeo.network.links import cut_streets
from nodegeo.network.model import Streets
from nodegeo.network.pieces import Targets, snap_targets
from nodegeo.network.snapping import find_streets, holding
from nodegeo.network.sphere import Plane, great_circle

_SAME_PLACE_METRES = 1.0
_FAIR_SHARE = 0.1
_FAR_METRES = 100


def carry_over(
    zones: gpd.GeoDataFrame,
    before: Streets,
    after: Streets,
    asked: Mask,
    most: float,
    reporter: Reporter,
) -> tuple[gpd.GeoDataFrame, Ints]:
    """Return zones that were snapped to `before` as snapped to `after`, within `most` metres.

    Those `asked` snap afresh. Also return the rows of any that left a street which is only cut off.
    """
    was_on, position = zones["snap_segment"].to_numpy(), zones["snap_position"].to_numpy()
    segment, position = relocated(before, was_on, position, after)
    carried = zones.assign(snap_segment=segment, snap_position=position)

    # A zone at a junction keeps its place while any street there is open.
    parts = cut_streets(after, segment, position)
    is_open = after.is_open[parts.segment]
    lost = (was_on >= 0) & ~np.isin(parts.zone_node, [parts.tail[is_open], parts.head[is_open]])
    has_new_ways = after.ways is not before.ways
    afresh = asked | ((was_on < 0) & has_new_ways)

    # A closure gives no one the use of private roads, so what only they still reach is no refuge.
    public = _public(after)
    old, new = _targets(_public(before)), _targets(public)
    was_main, is_main = _main(before, old), _main(after, new)
    was_public = (was_on >= 0) & old.preferred[was_on]
    joined = np.full(len(zones), np.nan)
    rows = np.flatnonzero(was_public & was_main[was_on] & (lost | ~is_main[segment]))
    rows = rows[lost[rows] | after.is_open[segment[rows]]]
    joined[rows] = _share_on(zones.iloc[rows], before, was_main & old.preferred, after, is_main)
    to_main = (joined >= _FAIR_SHARE) & ~asked

    for chosen, streets in (
        (to_main, _only(public, is_main)),
        (lost & was_public & ~to_main, public),
        ((lost & ~was_public) | afresh, after),
    ):
        if chosen.any():
            for name, values in find_streets(zones[chosen], streets, most, None).columns.items():
                if name.startswith("snap_"):
                    carried.loc[chosen, name] = values
    _report(zones, carried, np.where(lost, np.nan, joined), most, reporter)
    if has_new_ways:
        _report_nearer_streets(carried, after, most, reporter)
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


def _share_on(
    zones: gpd.GeoDataFrame, before: Streets, among: Mask, after: Streets, marked: Mask
) -> Floats:
    """Return, by length, the share of some streets in each polygon that is marked afterwards."""
    segment = np.flatnonzero(among if len(zones) else [])
    middles = shapely.points(before.along(segment, np.full(len(segment), 0.5)))
    zone, found = shapely.STRtree(middles).query(zones.geometry.to_numpy(), "contains_properly")
    later, _ = relocated(before, segment[found], np.full(len(found), 0.5), after)
    metres = before.segments.metres[segment[found]]
    total = np.bincount(zone, metres, len(zones))
    kept = np.bincount(zone, metres * np.append(marked, False)[later], len(zones))
    return np.asarray(kept / np.maximum(total, 1.0))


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
            f"Snapped again, for want of a street, or as asked: {holding(placed)}: "
            f"{listing(named)}. Their costs change for that reason too."
        )
    if len(left_out := after[moved & ~near]):
        reporter.warn(
            f"Left out, as their street is gone and no other is within {most:,.0f} m: "
            f"{holding(left_out)}: {listing(left_out['zone'])}."
        )


def _report_nearer_streets(
    zones: gpd.GeoDataFrame, streets: Streets, most: float, reporter: Reporter
) -> None:
    far = zones[(zones["snap_distance"] > _FAR_METRES) & (zones["snap_segment"] >= 0)]
    if far.empty:
        return
    metres = find_streets(far, streets, most, None).columns["snap_distance"]
    if (nearer := metres < far["snap_distance"].to_numpy() / 2).any():
        reporter.warn(
            f"Kept where they were snapped, though a street is now less than half as far: "
            f"{holding(far[nearer])}: {listing(far['zone'][nearer])}. If they should use it, name "
            "them in `snap_again`."
        )
