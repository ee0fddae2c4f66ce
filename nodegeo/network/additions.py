"""Add drawn links to the streets. A link joins them at its two ends, and nowhere between."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Ints, Mask, appended
from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.network.access import Access
from nodegeo.network.build import way_table
from nodegeo.network.cutting import cut_at
from nodegeo.network.edits import Edited, no_tolls
from nodegeo.network.extent import far_from_streets
from nodegeo.network.model import Segments, Spans, Streets
from nodegeo.network.rules import Rules, Use
from nodegeo.network.sphere import Plane, great_circle
from nodegeo.network.ways import Way, Ways

# An end this near a street was drawn on it, and one this near a node was drawn on that.
_DRAWN_ON_METRES = 2.0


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


class _Spot(NamedTuple):
    segment: int
    position: float
    metres: float


def add_links(
    streets: Streets, links: Sequence[NewLink], speeds: Mapping[str, float], reporter: Reporter
) -> list[Edited]:
    """Add links, which may also join each other. Each is reported, with the same final streets."""
    rules, first_way = Rules(streets.mode, speeds), len(streets.ways)
    uses = [_use(link, rules, streets, reporter) for link in links]
    lowest = min(0, *(min(ids) for ids in streets.ways["ids"]))
    ways = [Way((lowest - n,), [], ({"name": link.name},)) for n, link in enumerate(links, 1)]
    table = way_table(Ways.of(ways), uses, timed=np.zeros(len(ways), dtype=bool))
    streets = replace(streets, ways=pd.concat([streets.ways, table], ignore_index=True))
    ends = []
    for way, (link, use) in enumerate(zip(links, uses, strict=True), first_way):
        points = shapely.get_coordinates(shapely.remove_repeated_points(link.line)).round(7)
        nodes = len(streets.places) + np.arange(len(points))
        streets = replace(streets, places=np.concatenate([streets.places, points]))
        streets = _extended(streets, nodes, way, use)
        ends.append((int(nodes[0]), int(nodes[-1])))

    finder, remarks, joins = _Finder(streets, first_way), [], []
    for number, (link, own) in enumerate(zip(links, ends, strict=True)):
        found = [finder.spots(node, first_way + number, link) for node in own]
        if link.dead_end and all(found):  # a short spur must not loop back
            found[np.argmax([spots[0].metres for spots in found])] = []
        if not all(found) and not (link.dead_end and any(found)):
            raise InputError(finder.fault(own[1 if found[0] else 0], first_way + number, link))
        joins += [(number, end, spot) for end in (0, 1) for spot in found[end]]
        remarks.append(_remark(streets, link, uses[number], found, reporter))
    segment, position, _ = map(np.array, zip(*(spot for *_, spot in joins), strict=True))
    streets, on_street = cut_at(streets, segment, position)
    for (number, end, _), node in zip(joins, on_street, strict=True):
        onward = np.array([ends[number][1], node] if end else [node, ends[number][0]])
        streets = _extended(streets, onward, first_way + number, uses[number])
    return [
        Edited(streets, np.flatnonzero(streets.segments.way == way), remark)
        for way, remark in enumerate(remarks, first_way)
    ]


def _use(link: NewLink, rules: Rules, streets: Streets, reporter: Reporter) -> Use:
    if (far := far_from_streets(np.array([link.line]), streets.places)) is not None:
        raise InputError(f"{link.place} {far}")
    tags = {"highway": link.highway, "oneway": "yes" if link.oneway else "no"}
    if link.highway == "ferry":
        tags |= {"route": "ferry", "vehicle": "yes"}
    use = rules.use([tags | {"maxspeed": link.maxspeed}])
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


def _extended(streets: Streets, nodes: Ints, way: int, use: Use) -> Streets:
    """Return the streets with more segments, through these nodes."""
    metres = great_circle(*streets.places[nodes[:-1]].T, *streets.places[nodes[1:]].T)
    count, tolls, spans = len(metres), streets.edited_tolls, streets.spans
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
        segments=Segments(*appended(streets.segments, more)),
        cuts=Spans(*appended(spans, whole)),
        edited_tolls=None if tolls is None else np.concatenate([tolls, no_tolls(count)]),
        access_history=tuple(np.pad(each, ((0, count), (0, 0))) for each in streets.access_history),
    )


class _Finder:
    """Finds what the end of a new link is meant to join."""

    def __init__(self, streets: Streets, first_way: int) -> None:
        self._streets, segments = streets, streets.segments
        self._points = Plane(*streets.places.T).metres(streets.places)
        self._steps = self._points[segments.head] - self._points[segments.tail]
        self._usable = streets.is_open & self._steps.any(axis=1)
        self._is_new = segments.way >= first_way
        self._is_public = segments.access.max(axis=1) == Access.OPEN

    def spots(self, node: int, way: int, link: NewLink) -> list[_Spot]:
        """Return a street, its other carriageway, and another new link that is nearer still."""
        old = self._usable & ~self._is_new
        street = self._nearest(node, old)
        if street.metres > _DRAWN_ON_METRES:
            public = self._nearest(node, old & self._is_public)
            street = public if public.metres <= link.tolerance else street
        found = [street]
        if not link.oneway and street.metres <= link.tolerance:
            found.append(self._nearest(node, old & self._opposite(street.segment)))
        other = self._nearest(
            node, self._usable & self._is_new & (self._streets.segments.way != way)
        )
        if other.metres < street.metres:
            found.append(other)
        return [spot for spot in found if spot.metres <= link.tolerance]

    def fault(self, node: int, way: int, link: NewLink) -> str:
        """Explain an end that joins nothing."""
        spot = self._nearest(node, self._usable & (self._streets.segments.way != way))
        if np.isinf(spot.metres):
            return f"{link.place} has no open street to join: `close` shuts them all. Close fewer."
        east, north = self._streets.places[node]
        return (
            f"{link.place}: its end at ({east:.5f}, {north:.5f}) is {spot.metres:,.0f} m from the "
            f"nearest open street ({_name(self._streets, spot)}). Draw it to within "
            f"{link.tolerance:g} m, or raise `tolerance`. For a spur, set dead_end = true."
        )

    def _opposite(self, segment: int) -> Mask:
        """Mark the one-way segments of the same road that run against a one-way segment."""
        streets = self._streets
        travel = self._steps * ((streets.segments.access > 0) @ [1, -1])[:, None]
        same = np.ones(len(travel), dtype=bool)
        for column in map(streets.of_way, ("name", "ref", "highway")):
            same &= column == column[segment]
        against = travel @ travel[segment] < -0.7 * np.hypot(*travel.T) * np.hypot(*travel[segment])
        return np.asarray(same & against)

    def _nearest(self, node: int, among: Mask) -> _Spot:
        segment = np.flatnonzero(among)
        if len(segment) == 0:
            return _Spot(0, 0.0, np.inf)
        steps = self._steps[segment]
        offset = self._points[node] - self._points[self._streets.segments.tail[segment]]
        position = ((offset * steps).sum(axis=1) / (steps**2).sum(axis=1)).clip(0, 1)
        metres = np.hypot(*(offset - steps * position[:, None]).T)
        best = metres.argmin()
        at_node = np.rint(position[best])
        is_at_node = abs(position[best] - at_node) * np.hypot(*steps[best]) < _DRAWN_ON_METRES
        return _Spot(segment[best], at_node if is_at_node else position[best], metres[best])


def _name(streets: Streets, spot: _Spot) -> str:
    way = streets.ways.iloc[streets.segments.way[spot.segment]]
    return str(way["name"] or way["ref"] or f"an unnamed {way['highway']}")


def _remark(
    streets: Streets, link: NewLink, use: Use, found: list[list[_Spot]], reporter: Reporter
) -> str:
    names, direction = [], "" if use.backward else "one-way, "
    for spots in found:
        access = streets.segments.access[[spot.segment for spot in spots]]
        name = " and ".join(dict.fromkeys(_name(streets, spot) for spot in spots)) or "a dead end"
        names.append(f"{name} (one-way)" if len(spots) == 1 and not access.all() else name)
        if spots and access.max() == Access.PRIVATE:
            reporter.warn(
                f"{link.place} ends on a private road ({name}), which is no through route. Draw it "
                "on to a public street."
            )
    return f"It joins {names[0]} to {names[1]}, {direction}at {use.forward_kmh:.3g} km/h."
