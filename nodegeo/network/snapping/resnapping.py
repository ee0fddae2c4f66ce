"""Keep the zones' connectors when the streets are edited.

A zone stays where it was snapped, unless its street is gone: closed, or cut off from the rest while
a fair share of the zone's other streets is not. One stranded cul-de-sac must not make a tract an
island.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.network.cuts import relocate_points
from nodegeo.network.geography import (
    Plane,
    great_circle,
)
from nodegeo.network.links import split_segments
from nodegeo.network.model import Streets
from nodegeo.network.naming.labels import cite_zones
from nodegeo.network.snapping.connectors import describe_zones, find_connectors, join_outside_zones
from nodegeo.network.snapping.targets import (
    find_snap_targets,
    mark_joined_privately,
)
from nodegeo.network.tag_rules import Access

_SAME_PLACE_METRES = 1.0
_FAIR_SHARE_OF_STREETS = 0.1
_FAR_METRES = 100
#: Kept for as long as the streets are, since many closures may start from the same ones.
_MAIN_PIECES: WeakKeyDictionary[Streets, tuple[Mask, Mask]] = WeakKeyDictionary()


def resnap_zones(
    zones: gpd.GeoDataFrame,
    before: Streets,
    after: Streets,
    asked: Mask,
    max_distance: float,
    reporter: Reporter,
) -> tuple[gpd.GeoDataFrame, Ints]:
    """Return zones that were snapped to `before` as snapped to `after`.

    Those `asked` snap afresh. Also return the rows of any that left a street which is only cut off.
    """
    if (is_outside := mark_outside(zones)).any():
        rows = np.flatnonzero(~is_outside)
        inside = zones.iloc[rows].reset_index(drop=True)
        inside, stranded = resnap_zones(inside, before, after, asked[rows], max_distance, reporter)
        inside = inside.set_axis(zones.index[rows])
        return join_outside_zones(zones, inside, after, reporter), rows[stranded]

    old_segment, position = zones["snap_segment"].to_numpy(), zones["snap_position"].to_numpy()
    segment, position = relocate_points(before, old_segment, position, after)
    carried = zones.assign(snap_segment=segment, snap_position=position)

    # A zone at a junction keeps its place while any street there is open.
    parts = split_segments(after, segment, position)
    is_open = after.is_open[parts.segment]
    open_nodes = [parts.tail[is_open], parts.head[is_open]]
    lost = (old_segment >= 0) & ~np.isin(parts.zone_node, open_nodes)
    has_new_ways = after.ways is not before.ways
    afresh = asked | ((old_segment < 0) & has_new_ways)

    # A closure gives no one the use of private roads, so what only they still reach is no refuge.
    public = _close_private_roads(after)
    if before not in _MAIN_PIECES:
        _MAIN_PIECES[before] = _mark_main_piece(_close_private_roads(before))
    was_main, was_preferred = _MAIN_PIECES[before]
    is_main, _ = _mark_main_piece(public)
    was_public = (old_segment >= 0) & was_preferred[old_segment]
    main_share = np.full(len(zones), np.nan)
    rows = np.flatnonzero(was_public & was_main[old_segment] & (lost | ~is_main[segment]))
    is_core = after.segments.ends[is_main]
    rows = rows[~np.isin(parts.zone_node[rows], is_core) | after.is_open[segment[rows]]]
    was_usable = was_main & was_preferred
    if len(rows):
        cut_off = zones.iloc[rows]
        main_share[rows] = _measure_share_marked(cut_off, before, was_usable, after, is_main)
    # A connector in a car park must not make an island of its zone either.
    is_gated = (old_segment >= 0) & ~(was_public & was_main[old_segment]) & ~lost
    is_edited = np.array_equal(before.places, after.places[: len(before.places)])
    if len(rows := np.flatnonzero(is_gated & is_edited)):
        was_core = before.segments.ends[was_main]
        is_joined = mark_joined_privately(after, was_core, is_core)
        rows = rows[~_mark_on_nodes(carried.iloc[rows], after, is_joined)]
    if len(rows):
        was_joined = mark_joined_privately(before, was_core, was_core)
        rows = rows[_mark_on_nodes(zones.iloc[rows], before, was_joined)]
        among = before.is_open & before.of_way("frontage")
        main_share[rows] = _measure_share_marked(zones.iloc[rows], before, among, after, is_main)
    to_main = (main_share >= _FAIR_SHARE_OF_STREETS) & ~asked

    for chosen, streets in (
        (to_main, _close_all_but(public, is_main)),
        (lost & was_public & ~to_main, public),
        ((lost & ~was_public) | afresh, after),
    ):
        if chosen.any():
            connectors = find_connectors(zones[chosen], streets, max_distance, None)
            for name, values in connectors.columns.items():
                if name.startswith("snap_"):
                    carried.loc[chosen, name] = values
    main_share[lost] = np.nan  # it is reported only where the street is cut off, and not closed
    _report_resnapping(
        zones, carried, after, lost | to_main, asked, main_share, max_distance, reporter
    )
    if has_new_ways:
        _report_nearer_streets(carried, after, max_distance, reporter)
    return carried, np.flatnonzero(to_main & ~lost & (carried["snap_segment"] >= 0))


def mark_moved_connectors(before: gpd.GeoDataFrame, after: gpd.GeoDataFrame) -> Mask:
    """Mark the zones whose connector joins the streets elsewhere, or in only one of the two."""
    had, has = (zones["snap_segment"].to_numpy() >= 0 for zones in (before, after))
    ends = (zones[key].to_numpy() for zones in (before, after) for key in ("snap_lon", "snap_lat"))
    has_moved = (great_circle(*ends) > _SAME_PLACE_METRES) & ~mark_outside(before)
    return np.asarray((had != has) | has_moved)


def _mark_on_nodes(zones: pd.DataFrame, streets: Streets, marked: Mask) -> Mask:
    """Mark the zones whose connector is at a `marked` node, or between two."""
    at_tail, at_head = marked[streets.segments.ends[zones["snap_segment"].to_numpy()]].T
    position = zones["snap_position"].to_numpy()
    return np.asarray((at_tail | (position == 1)) & (at_head | (position == 0)))


def _close_all_but(streets: Streets, kept: Mask) -> Streets:
    access = streets.segments.access * kept.reshape(len(kept), -1)
    return replace(streets, segments=streets.segments._replace(access=access))


def _close_private_roads(streets: Streets) -> Streets:
    return _close_all_but(streets, streets.segments.access == Access.OPEN)


def _mark_main_piece(public: Streets) -> tuple[Mask, Mask]:
    """Mark the segments of the piece with most street to snap to, and all preferred segments."""
    targets = find_snap_targets(public, Plane(*public.places.T).metres(public.places))
    length = np.bincount(targets.piece, public.segments.metres * targets.preferred)
    return targets.inside & (targets.piece == length.argmax()), targets.preferred


def _measure_share_marked(
    zones: gpd.GeoDataFrame, before: Streets, among: Mask, after: Streets, marked: Mask
) -> Floats:
    """Of each polygon's segments `among`, return the share by length that is `marked` `after`."""
    segment = np.flatnonzero(among if len(zones) else [])
    places, bounds = before.along(segment, np.full(len(segment), 0.5)), zones.total_bounds
    is_around = ((places >= bounds[:2]) & (places <= bounds[2:])).all(axis=1)
    segment, middles = segment[is_around], shapely.points(places[is_around])
    zone, inside = shapely.STRtree(middles).query(zones.geometry.to_numpy(), "contains_properly")
    later, _ = relocate_points(before, segment[inside], np.full(len(inside), 0.5), after)
    metres = before.segments.metres[segment[inside]]
    total = np.bincount(zone, metres, len(zones))
    kept = np.bincount(zone, metres * np.append(marked, False)[later], len(zones))
    return np.asarray(kept / np.maximum(total, 1.0))


def _report_resnapping(
    before: gpd.GeoDataFrame,
    after: gpd.GeoDataFrame,
    streets: Streets,
    lost: Mask,
    asked: Mask,
    main_share: Floats,
    max_distance: float,
    reporter: Reporter,
) -> None:
    moved, near = mark_moved_connectors(before, after), after["snap_segment"].to_numpy() >= 0
    for cause, applies in (
        ("Lost their street, and were joined to the nearest usable one", lost),
        ("Joined to a street afresh, as `snap_again` asks", asked & ~lost),
        ("Had no street, and were joined to one that is now near", ~asked & ~lost),
    ):
        if (moved & near & applies).any():
            rejoined = after[moved & near & applies]
            notes = [
                "" if np.isnan(share) else f"; {1 - share:.0%} of its streets are cut off"
                for share in main_share[moved & near & applies]
            ]
            named = map(
                "{} (to {}{})".format, cite_zones(rejoined, streets), rejoined["snap_street"], notes
            )
            reporter.warn(
                f"{cause}: {describe_zones(rejoined)}: {listing(named)}. Their costs change "
                "for that reason too."
            )
    if (moved & ~near).any():
        left_out = after[moved & ~near]
        reporter.warn(
            f"Left out, as their street is gone and no other is within {max_distance:,.0f} m: "
            f"{describe_zones(left_out)}: {listing(cite_zones(left_out, streets))}."
        )


def _report_nearer_streets(
    zones: gpd.GeoDataFrame, streets: Streets, max_distance: float, reporter: Reporter
) -> None:
    far = zones[(zones["snap_distance"] > _FAR_METRES) & (zones["snap_segment"] >= 0)]
    if far.empty:
        return
    metres = find_connectors(far, streets, max_distance, None).columns["snap_distance"]
    if (nearer := metres < far["snap_distance"].to_numpy() / 2).any():
        reporter.warn(
            f"Kept where they were snapped, though a street is now less than half as far: "
            f"{describe_zones(far[nearer])}: {listing(cite_zones(far[nearer], streets))}. If "
            "they should use it, name them in `snap_again`."
        )
