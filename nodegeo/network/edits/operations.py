"""Close, slow, toll or turn the streets that were picked, or add links. Each gives new streets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask, concatenate_tables
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.network.builder import build_way_table
from nodegeo.network.cuts import insert_nodes, isolate_stretches
from nodegeo.network.edits.selection import Selection
from nodegeo.network.geography import Plane, great_circle, project_onto_lines, require_near_streets
from nodegeo.network.model import Segments, Spans, Streets
from nodegeo.network.tag_rules import Access, TagRules, WayUse
from nodegeo.network.ways import Way, Ways

TWO_WAY, REVERSED = "two-way", "reversed"

# An end this near a street was drawn on it, and one this near a node was drawn on that.
_DRAWN_ON_METRES = 2.0


class Edited(NamedTuple):
    """The streets after an edit, the segments that it changed, and anything more to report."""

    streets: Streets
    segment: Ints
    remark: str = ""


def close_streets(picked: Selection) -> Edited:
    """Close the picked directions."""
    streets, segment, stretch = _isolate_picked(picked)
    access = streets.segments.access.copy()
    access[segment] *= ~picked.sides[stretch]
    return _replace_columns(streets, access=access)


def close_parts(streets: Streets, segment: Ints, start: Floats, end: Floats) -> Streets:
    """Close both directions of some segments, each from `start` to `end` (0 to 1) of it."""
    streets, segment, _ = isolate_stretches(streets, segment, start, end)
    access = streets.segments.access.copy()
    access[segment] = Access.CLOSED
    return replace(streets, segments=streets.segments._replace(access=access))


def change_speed(picked: Selection, kmh: float | None, factor: float | None) -> Edited:
    """Set the speed of the picked directions in km/h, or multiply it by a factor."""
    streets, segment, stretch = _isolate_picked(picked)
    seconds = streets.segments.seconds.copy()
    before = seconds[segment]
    after = streets.segments.metres[segment, None] * 3.6 / kmh if kmh else before / (factor or 1)
    seconds[segment] = np.where(picked.sides[stretch] & _mark_changes(before, after), after, before)
    return _replace_columns(streets, seconds=seconds)


def change_direction(picked: Selection, make: str) -> Edited:
    """Make streets two-way, reverse the one-way ones, or make them one-way towards a heading."""
    streets, segment, stretch = _isolate_picked(picked)
    access, seconds = streets.segments.access.copy(), streets.segments.seconds.copy()
    old_access, old_seconds = access[segment], seconds[segment]
    was_open = old_access > Access.CLOSED
    if make == TWO_WAY:
        wanted = np.ones_like(was_open)
    else:
        wanted = was_open[:, ::-1] if make == REVERSED else picked.mark_heading(make)[stretch]
    # A street that does not run that way at all, or the link through a gate, stays as it is.
    wanted = np.where(wanted.any(axis=1, keepdims=True), wanted, was_open)
    access[segment] = np.where(was_open, old_access, old_access[:, ::-1]) * wanted
    seconds[segment] = np.where(wanted & ~was_open, old_seconds[:, ::-1], old_seconds)
    return _replace_columns(streets, access=access, seconds=seconds)


def set_toll(
    picked: Selection, per_km: float | None, charge: float | None, toll_per_km: float
) -> Edited:
    """Set the charge at crossings, or else the road's own toll: per km, or from end to end."""
    streets, segment, stretch = _isolate_picked(picked)
    remark = ""
    if charge is None:
        rate = np.full(len(segment), per_km)
    elif picked.is_crossing:
        km = np.bincount(stretch, streets.segments.metres[segment])[stretch] / 1000
        rate = np.divide(charge, km, out=np.zeros_like(km), where=km > 0)
    else:
        length = _measure_road_km(picked)
        rate = np.full(len(segment), charge / length if length else 0.0)
        remark = f"The charge is spread over the {length:,.2f} km from end to end."
    tolls = streets.edited_tolls
    tolls = _blank_tolls(len(streets.segments.way)) if tolls is None else tolls.copy()
    rates = tolls[:, :, int(picked.is_crossing)]
    rates[segment] = np.where(picked.sides[stretch], rate[:, None], rates[segment])
    after = replace(streets, edited_tolls=tolls)
    changed = _mark_changes(streets.tolls(toll_per_km), after.tolls(toll_per_km))
    changed &= streets.segments.access > Access.CLOSED
    return Edited(after, np.flatnonzero(changed.any(axis=1)), remark)


def change_lanes(picked: Selection, added: Floats, factor: Floats) -> Edited:
    """Add lanes to the picked directions, and multiply their capacity. Both are by stretch."""
    streets, segment, stretch = _isolate_picked(picked)
    changed = picked.sides[stretch] & (streets.segments.access[segment] > Access.CLOSED)
    changed &= _mark_changes(factor[stretch], np.ones(1))
    lanes = streets.edited_lanes
    lanes = _blank_lanes(len(streets.segments.way)) if lanes is None else lanes.copy()
    lanes[segment, :, 0] += np.where(changed, added[stretch], 0)
    lanes[segment, :, 1] *= np.where(changed, factor[stretch], 1)
    return Edited(replace(streets, edited_lanes=lanes), segment[changed.any(axis=1)])


def _blank_lanes(segments: int) -> Floats:
    return np.full((segments, 2, 2), [0.0, 1.0])


def _blank_tolls(segments: int) -> Floats:
    """Return the `edited_tolls` of segments whose tolls are as they are tagged."""
    return np.full((segments, 2, 2), [np.nan, 0.0])


def record_access(streets: Streets) -> Streets:
    """Note what is open now, for the rule on private roads. Do so before and after editing."""
    access, history = streets.segments.access, streets.access_history
    if history and (access <= history[-1]).all():
        return streets
    return replace(streets, access_history=(*history, np.max([access, *history[-1:]], axis=0)))


def describe_segments(streets: Streets, segment: Ints, *, crossings: bool = False) -> str:
    """Say how much street some segments are, and what it is called, the longest first."""
    way, metres = streets.segments.way[segment], streets.segments.metres[segment]
    ways = streets.ways.iloc[way]
    names = ways["name"].where(ways["name"] != "", ways["ref"])
    names = names.where(names != "", "unnamed " + ways["highway"])
    longest = ways.assign(metres=metres).groupby(names.to_numpy())["metres"].sum()
    km = metres.sum() / 1000
    extent = f"{counted(len(segment), 'place')} on" if crossings else f"{km:,.2f} km of"
    return (
        f"{extent} {counted(len(np.unique(way)), 'way')} "
        f"({listing(longest.sort_values(ascending=False, kind='stable').index, 5)})"
    )


def outline_segments(streets: Streets, segment: Ints) -> shapely.Geometry:
    """Return some segments as one shape."""
    chosen = np.zeros(len(streets.segments.way), dtype=bool)
    chosen[segment] = True
    lines, _ = streets.lines(chosen & (streets.segments.metres > 0))
    return shapely.MultiLineString(list(lines))


def _isolate_picked(picked: Selection) -> tuple[Streets, Ints, Ints]:
    return isolate_stretches(picked.streets, picked.segment, picked.start, picked.end)


def _mark_changes(before: Floats, after: Floats) -> Mask:
    """Mark real changes, so that a figure that is set to what it was keeps its last digit."""
    return ~np.isclose(before, after, rtol=1e-9, atol=0)


def _replace_columns(streets: Streets, **columns: np.ndarray) -> Edited:
    before, after = streets.segments, streets.segments._replace(**columns)
    differs = (before.access != after.access) | (before.seconds != after.seconds)
    changed = differs & (np.maximum(before.access, after.access) > Access.CLOSED)
    return Edited(replace(streets, segments=after), np.flatnonzero(changed.any(axis=1)))


def _measure_road_km(picked: Selection) -> float:
    """Return the length of a road: of all its directions, halved if they lead there and back."""
    ends, used = picked.ends(), picked.sides & (picked.streets.segments.access[picked.segment] > 0)
    km = float(used.sum(axis=1) @ picked.km)
    gained = np.hypot(*((used @ [1, -1]) @ (ends[:, 1] - ends[:, 0])))
    extent = np.hypot(*np.ptp(ends.reshape(-1, 2), axis=0))
    return km if gained > min(extent, km * 1000) / 2 else km / 2


class NewLink(NamedTuple):
    """A line in degrees, and what kind of street it is."""

    #: What to call it in a message.
    place: str
    line: shapely.LineString
    name: str
    highway: str
    oneway: bool
    #: The speed of travel; and the limit, which binds each mode as it does on any street.
    kmh: float | None
    maxspeed: str
    #: Metres that an end may lie from what it joins.
    tolerance: float
    dead_end: bool
    #: In each direction, as text; empty for the usual number.
    lanes: str = ""


class _Spot(NamedTuple):
    """A point on a segment, and its distance from the end of a new link."""

    segment: int
    position: float
    metres: float


def add_links(
    streets: Streets, links: Sequence[NewLink], speeds: Mapping[str, float], reporter: Reporter
) -> list[Edited]:
    """Add links, which join streets or each other at their ends only. Each gets an `Edited`."""
    rules, first_way = TagRules(streets.mode, speeds), len(streets.ways)
    uses = [_read_link_use(link, rules, streets, reporter) for link in links]
    lowest = min(0, *(min(ids) for ids in streets.ways["ids"]))
    tags = [
        {"name": link.name, "lanes:forward": link.lanes, "lanes:backward": link.lanes}
        for link in links
    ]
    ways = [Way((lowest - number,), [], (given,)) for number, given in enumerate(tags, 1)]
    table = build_way_table(Ways.from_ways(ways), uses, timed=np.zeros(len(ways), dtype=bool))
    streets = replace(streets, ways=pd.concat([streets.ways, table], ignore_index=True))
    ends = []
    for way, (link, use) in enumerate(zip(links, uses, strict=True), first_way):
        points = shapely.get_coordinates(shapely.remove_repeated_points(link.line)).round(7)
        nodes = len(streets.places) + np.arange(len(points))
        streets = replace(streets, places=np.concatenate([streets.places, points]))
        streets = _append_segments(streets, nodes, way, use)
        ends.append((int(nodes[0]), int(nodes[-1])))

    finder, remarks, joins = _JunctionFinder(streets, first_way), [], []
    for number, (link, end_nodes) in enumerate(zip(links, ends, strict=True)):
        end_spots = [finder.find_spots(node, first_way + number, link) for node in end_nodes]
        if link.dead_end and all(end_spots):  # a short spur must not loop back
            end_spots[np.argmax([spots[0].metres for spots in end_spots])] = []
        if not all(end_spots) and not (link.dead_end and any(end_spots)):
            loose_end = end_nodes[1 if end_spots[0] else 0]
            raise InputError(finder.explain_loose_end(loose_end, first_way + number, link))
        joins += [(number, end, spot) for end in (0, 1) for spot in end_spots[end]]
        remarks.append(_describe_joins(streets, link, uses[number], end_spots, reporter))
    segment = np.array([spot.segment for _, _, spot in joins])
    position = np.array([spot.position for _, _, spot in joins])
    streets, on_street = insert_nodes(streets, segment, position)
    for (number, end, _), node in zip(joins, on_street, strict=True):
        onward = np.array([ends[number][1], node] if end else [node, ends[number][0]])
        streets = _append_segments(streets, onward, first_way + number, uses[number])
    return [
        Edited(streets, np.flatnonzero(streets.segments.way == way), remark)
        for way, remark in enumerate(remarks, first_way)
    ]


def _read_link_use(link: NewLink, rules: TagRules, streets: Streets, reporter: Reporter) -> WayUse:
    require_near_streets(np.array([link.line]), link.place, streets.bounds)
    tags = {"highway": link.highway, "oneway": "yes" if link.oneway else "no"}
    if link.highway == "ferry":
        tags |= {"route": "ferry", "vehicle": "yes"}
    use = rules.read_use([tags | {"maxspeed": link.maxspeed}])
    if use is None:
        raise InputError(
            f'{link.place}: highway = "{link.highway}" is closed to mode = "{rules.mode}". Give a '
            'class that is open to it, such as "secondary".'
        )
    if link.kmh is not None:
        return use._replace(forward_kmh=link.kmh, backward_kmh=link.kmh, guessed=False)
    if use.guessed:
        reporter.warn(
            f"{link.place} has no speed, so it takes the {use.forward_kmh:g} km/h of highway = "
            f'"{link.highway}". Set `kmh` or `mph`.'
        )
    return use


def _append_segments(streets: Streets, nodes: Ints, way: int, use: WayUse) -> Streets:
    """Return the streets with more segments of one way, which run through `nodes`."""
    metres = great_circle(*streets.places[nodes[:-1]].T, *streets.places[nodes[1:]].T)
    count, spans = len(metres), streets.spans
    tolls, lanes = streets.edited_tolls, streets.edited_lanes
    more = Segments(
        nodes[:-1],
        nodes[1:],
        np.full(count, way),
        metres,
        np.full((count, 2), [use.forward, use.backward], dtype=np.int64),
        metres[:, None] * 3.6 / [use.forward_kmh, use.backward_kmh],
    )
    whole = Spans(spans.whole[-1] + 1 + np.arange(count), np.zeros(count), np.ones(count))
    return replace(
        streets,
        segments=Segments(*concatenate_tables(streets.segments, more)),
        cuts=Spans(*concatenate_tables(spans, whole)),
        edited_tolls=None if tolls is None else np.concatenate([tolls, _blank_tolls(count)]),
        edited_lanes=None if lanes is None else np.concatenate([lanes, _blank_lanes(count)]),
        access_history=tuple(np.pad(old, ((0, count), (0, 0))) for old in streets.access_history),
    )


class _JunctionFinder:
    """Finds what the end of a new link is meant to join."""

    def __init__(self, streets: Streets, first_way: int) -> None:
        self._streets, segments = streets, streets.segments
        self._points = Plane(*streets.places.T).metres(streets.places)
        self._steps = self._points[segments.head] - self._points[segments.tail]
        self._usable = streets.is_open & self._steps.any(axis=1)
        self._is_new = segments.way >= first_way
        self._is_public = segments.access.max(axis=1) == Access.OPEN

    def find_spots(self, node: int, way: int, link: NewLink) -> list[_Spot]:
        """Return a street, its other carriageway, and another new link that is nearer still."""
        old = self._usable & ~self._is_new
        street = self._find_nearest(node, old)
        if street.metres > _DRAWN_ON_METRES:
            public = self._find_nearest(node, old & self._is_public)
            street = public if public.metres <= link.tolerance else street
        spots = [street]
        if not link.oneway and street.metres <= link.tolerance:
            spots.append(self._find_nearest(node, old & self._mark_opposite(street.segment)))
        other_links = self._usable & self._is_new & (self._streets.segments.way != way)
        other = self._find_nearest(node, other_links)
        if other.metres < street.metres:
            spots.append(other)
        return [spot for spot in spots if spot.metres <= link.tolerance]

    def explain_loose_end(self, node: int, way: int, link: NewLink) -> str:
        """Explain an end that joins nothing."""
        spot = self._find_nearest(node, self._usable & (self._streets.segments.way != way))
        if np.isinf(spot.metres):
            return f"{link.place} has no open street to join: `close` shuts them all. Close fewer."
        east, north = self._streets.places[node]
        return (
            f"{link.place}: its end at ({east:.5f}, {north:.5f}) is {spot.metres:,.0f} m from the "
            f"nearest open street ({_name_street(self._streets, spot)}). Draw it to within "
            f"{link.tolerance:g} m, or raise `tolerance`. For a spur, set dead_end = true."
        )

    def _mark_opposite(self, segment: int) -> Mask:
        """Mark the one-way segments of the same road that run against a one-way segment."""
        streets = self._streets
        travel = self._steps * ((streets.segments.access > 0) @ [1, -1])[:, None]
        same = np.ones(len(travel), dtype=bool)
        for column in map(streets.of_way, ("name", "ref", "highway")):
            same &= column == column[segment]
        against = travel @ travel[segment] < -0.7 * np.hypot(*travel.T) * np.hypot(*travel[segment])
        return np.asarray(same & against)

    def _find_nearest(self, node: int, among: Mask) -> _Spot:
        segment = np.flatnonzero(among)
        if len(segment) == 0:
            return _Spot(0, 0.0, np.inf)
        steps = self._steps[segment]
        offset = self._points[node] - self._points[self._streets.segments.tail[segment]]
        position, metres = project_onto_lines(offset, steps)
        best = metres.argmin()
        at_node = np.rint(position[best])
        is_at_node = abs(position[best] - at_node) * np.hypot(*steps[best]) < _DRAWN_ON_METRES
        return _Spot(segment[best], at_node if is_at_node else position[best], metres[best])


def _name_street(streets: Streets, spot: _Spot) -> str:
    way = streets.ways.iloc[streets.segments.way[spot.segment]]
    return str(way["name"] or way["ref"] or f"an unnamed {way['highway']}")


def _describe_joins(
    streets: Streets, link: NewLink, use: WayUse, end_spots: list[list[_Spot]], reporter: Reporter
) -> str:
    names, direction = [], "" if use.backward else "one-way, "
    for spots in end_spots:
        access = streets.segments.access[[spot.segment for spot in spots]]
        street_names = dict.fromkeys(_name_street(streets, spot) for spot in spots)
        name = " and ".join(street_names) or "a dead end"
        names.append(f"{name} (one-way)" if len(spots) == 1 and not access.all() else name)
        if spots and access.max() == Access.PRIVATE:
            reporter.warn(
                f"{link.place} ends on a private road ({name}), which is no through route. Draw it "
                "on to a public street."
            )
    return f"It joins {names[0]} to {names[1]}, {direction}at {use.forward_kmh:.3g} km/h."
