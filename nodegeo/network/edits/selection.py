"""Pick stretches of street by their ways' tags or by shapes drawn over them, and by heading.

Shapes are laid over the streets on a flat map in metres, with each segment given as its two ends.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import connected_components

from nodegeo._utils.arrays import Floats, Ints, Mask, adjacency
from nodegeo._utils.text import listing, suggestion
from nodegeo.errors import InputError
from nodegeo.network.geography import Plane, Shapes, describe_extent, require_near_streets
from nodegeo.network.model import Streets
from nodegeo.network.road_names import abbreviate, fold_road_name

# Metres to move a line by, so that one drawn through a node crosses one of its segments, not both.
_NUDGE = (0.0131, 0.0079)
_CURES = {
    "within": "Draw it over the street.",
    "along": "Draw it nearer, or raise `tolerance`. To cut streets, use `across`.",
    "across": "Draw it right across. For a line that follows the street, use `along`.",
}

COMPASS = {"northbound": (0, 1), "eastbound": (1, 0), "southbound": (0, -1), "westbound": (-1, 0)}
AS_DRAWN, INBOUND, OUTBOUND = "as drawn", "inbound", "outbound"
HEADINGS = (*COMPASS, AS_DRAWN, INBOUND, OUTBOUND)

# A road that gains less than this share of its length towards a compass point does not head there.
_LEAST_GAIN = 0.1

# A street is along a line if it runs within 30 degrees of it.
_PARALLEL = np.cos(np.radians(30))
_TOUCH_METRES = 0.1
# A crossing takes this much of the street on each side.
_CROSSING_METRES = 0.25


@dataclass(frozen=True)
class Pick:
    """What a segment must be: all that is given, and any one of a list. Shapes are in degrees."""

    way: Sequence[int] = ()
    name: Sequence[str] = ()
    ref: Sequence[str] = ()
    highway: Sequence[str] = ()
    #: True for those that are one, and False for those that are not.
    bridge: bool | None = None
    tunnel: bool | None = None
    within: Shapes | None = None
    along: Shapes | None = None
    across: Shapes | None = None
    #: Metres that a street may lie from `along`.
    tolerance: float = 20.0
    heading: str | None = None
    #: Whether `across` picks the ways that it crosses, and not just the crossings.
    whole_ways: bool = False


class Selection:
    """The stretches of street that a pick matches, open or not. It is an error if there are none.

    A stretch runs from `start` to `end` of its `segment`.
    """

    def __init__(self, streets: Streets, pick: Pick) -> None:
        self.streets, self._pick = streets, pick
        self._plane = Plane(*streets.places.T)
        self._select_segments(np.flatnonzero(_mark_by_tags(streets, pick)[streets.segments.way]))
        if len(self.segment) == 0:
            raise InputError("No street is all of these at once. Give each an entry of its own.")
        #: For each of the pick's sets of shapes, those that picked nothing.
        self.idle: dict[str, Mask] = {}
        for key in _CURES:
            if (shapes := getattr(pick, key)) is not None:
                self._narrow_to_shapes(key, shapes)
        if pick.whole_ways and pick.across is not None:
            way = streets.segments.way
            self._select_segments(np.flatnonzero(np.isin(way, way[self.segment])))
        #: Whether each stretch is picked from tail to head, and from head to tail.
        self.sides = np.ones((len(self.segment), 2), dtype=bool)
        if pick.heading is not None:
            self.sides = self.mark_heading(pick.heading)

    @property
    def is_crossing(self) -> bool:
        """Whether the stretches are just the places where something crosses."""
        return self._pick.across is not None and not self._pick.whole_ways

    @property
    def km(self) -> Floats:
        """The length of each stretch."""
        return self.streets.segments.metres[self.segment] * (self.end - self.start) / 1000

    def ends(self) -> Floats:
        """Return the two ends of each stretch, in metres east and north."""
        ends = (self.streets.along(self.segment, at) for at in (self.start, self.end))
        return np.stack([self._plane.metres(places) for places in ends], axis=1)

    def mark_heading(self, heading: str) -> Mask:
        """Mark the direction of each stretch that is northbound, inbound, as drawn and so on."""
        ends, pick = self.ends(), self._pick
        steps = ends[:, 1] - ends[:, 0]
        if heading == AS_DRAWN:
            if pick.along is None:
                raise InputError(f'"{heading}" needs a line drawn `along` the street. Add one.')
            sides = _mark_sides_by_vector(steps, self._drawn)
        elif heading not in COMPASS:
            if not self.is_crossing or (shapely.get_dimensions(pick.across) < 2).any():
                raise InputError(f'"{heading}" is for closing or tolling `across` a polygon.')
            polygons = self._flatten("across", np.asarray(pick.across))
            sides = _mark_sides_by_cordon(ends, polygons, heading)
        elif self.is_crossing and (shapely.get_dimensions(pick.across) == 1).all():
            # Of the crossed line's two sides, the one that faces the compass point.
            normal = self._drawn[:, ::-1] * [1, -1]
            facing = np.sign(normal @ COMPASS[heading])
            sides = _mark_sides_by_vector(steps, normal * facing[:, None])
        else:
            one_way = self.streets.segments.access[self.segment].min(axis=1) == 0
            nodes = self.streets.segments.ends[self.segment]
            sides = _mark_sides_by_compass(nodes, steps, one_way, heading)
        if not sides.any():
            raise InputError(f"None of these streets runs {heading}. Give another heading.")
        return sides

    def _flatten(self, key: str, shapes: Shapes) -> Shapes:
        flat = self._plane.flatten(shapes)
        return shapely.transform(flat, lambda xy: xy + _NUDGE) if key == "across" else flat

    def _select_segments(self, segment: Ints) -> None:
        self.segment, self.start, self.end = segment, np.zeros(len(segment)), np.ones(len(segment))
        self._drawn = np.zeros((len(segment), 2))

    def _narrow_to_shapes(self, key: str, shapes: Shapes) -> None:
        require_near_streets(shapes, f"`{key}`", self.streets.bounds)
        ends, flat = self.ends(), self._flatten(key, shapes)
        if key == "along":
            stretches = _find_along(ends, flat, self._pick.tolerance)
        else:
            stretches = _find_within(ends, flat) if key == "within" else _find_across(ends, flat)
        if len(stretches.segment) == 0:
            others = "" if len(ends) == len(self.streets.segments.way) else " of these"
            raise InputError(
                f"No street{others} runs {key} the shape at "
                f"{describe_extent(shapely.total_bounds(shapes))}. {_CURES[key]}"
            )
        start, end = self.start[stretches.segment], self.end[stretches.segment]
        self.start = start * (1 - stretches.start) + end * stretches.start
        self.end = start * (1 - stretches.end) + end * stretches.end
        self.segment, self._drawn = self.segment[stretches.segment], stretches.drawn
        reach = self._pick.tolerance if key == "along" else 1.0
        used, _ = shapely.STRtree(shapely.linestrings(self.ends())).query(flat, "dwithin", reach)
        self.idle[key] = ~np.isin(np.arange(len(flat)), used)


def _mark_by_tags(streets: Streets, pick: Pick) -> Mask:
    chosen = np.ones(len(streets.ways), dtype=bool)
    finders = (pick.name, _mark_by_name), (pick.ref, _mark_by_ref), (pick.highway, _mark_by_class)
    for values, find in finders:
        if values:
            chosen &= np.any([find(streets, value) for value in values], axis=0)
    for kind, wanted in (("bridge", pick.bridge), ("tunnel", pick.tunnel)):
        if wanted is not None:
            chosen &= _mark_structures(streets, kind, is_needed=wanted) == wanted
    if pick.way:
        ids = streets.ways["ids"].explode()
        if missing := sorted(set(pick.way) - set(ids)):
            raise InputError(
                f'No street for mode = "{streets.mode}" has the id {listing(missing)}. Ids change '
                "as OpenStreetMap is edited: take `way` from the `streets` layer of a run."
            )
        chosen &= streets.ways.index.isin(ids.index[ids.isin(pick.way)])
    return chosen


def _mark_structures(streets: Streets, kind: str, *, is_needed: bool) -> Mask:
    """Mark the ways that are a bridge, or a tunnel."""
    if kind not in streets.ways:
        raise InputError(
            f"These streets were stored before nodegeo noted each {kind}. Read them again."
        )
    # In a stored network that lacked the column, only the links added since have a value.
    is_of_kind = np.asarray(streets.ways[kind].eq(True))
    if is_needed and not is_of_kind.any():
        raise InputError(
            f'No street for mode = "{streets.mode}" in {streets.source} is marked as a {kind}. A '
            f"line layer needs a column `{kind}`, and a graph must not be simplified. Or pick it "
            "by `name`, or by a line drawn `across` it."
        )
    return is_of_kind


def _mark_by_class(streets: Streets, name: str) -> Mask:
    classes = streets.ways["highway"]
    if not (is_of_class := classes == name.strip().lower()).any():
        present = sorted(classes.unique())
        raise InputError(
            f'No street has highway = "{name}".{suggestion(name, present)} The classes in '
            f"{streets.source} are {listing(present, 30)}."
        )
    return np.asarray(is_of_class)


def _mark_by_name(streets: Streets, name: str) -> Mask:
    """Mark the ways with this name. If there are any, also those that abbreviate it, or do not."""
    names = streets.ways["name"] + ";" + streets.ways["other_names"]
    if not _mark_matches(names, name, fold_road_name).any():
        raise InputError(_explain_no_match(streets, "name", name))
    return _mark_matches(names, name, fold_road_name) | _mark_matches(names, name, abbreviate)


def _mark_by_ref(streets: Streets, ref: str) -> Mask:
    """Mark the ways of a route, and those that continue it under its bare number."""
    refs = streets.ways["ref"]
    if not (on_route := _mark_matches(refs, ref, _fold_ref)).any():
        raise InputError(_explain_no_match(streets, "ref", ref))
    bare = _mark_matches(refs, re.sub(r"^\D+", "", ref), fold_road_name)
    tail, head, way = streets.segments.tail, streets.segments.head, streets.segments.way
    while True:
        nodes = np.append(tail[on_route[way]], head[on_route[way]])
        others = np.flatnonzero((bare & ~on_route)[way])
        onward = way[others[np.isin(tail[others], nodes) | np.isin(head[others], nodes)]]
        if len(onward) == 0:
            return on_route
        on_route[onward] = True


def _fold_ref(text: str) -> str:
    """Fold a route number. A small L is a common slip for the I of an interstate."""
    return fold_road_name(re.sub(r"^l\b", "I", text.strip()))


def _mark_matches(texts: pd.Series, wanted: str, key: Callable[[str], str]) -> Mask:
    """Mark the texts that are the wanted one, or hold it among values between semicolons."""
    target = key(wanted)
    same = [text for text in texts.unique() if target in map(key, [text, *text.split(";")])]
    return np.array(texts.isin(same if target else []))


def _explain_no_match(streets: Streets, key: str, wanted: str) -> str:
    offers = [
        f'{other} = "{text}"'
        for other in sorted(("name", "ref"), key=lambda other: other != key)
        for text in _suggest_values(wanted, streets.ways[other].unique())
    ]
    cure = "It may be closed to that mode. Or pick it by `way`, or by a line drawn `along` it."
    if offers:
        cure = f"Did you mean {listing(offers[:5])}?"
    return f'No street for mode = "{streets.mode}" has {key} = "{wanted}". {cure}'


def _suggest_values(wanted: str, texts: Iterable[str]) -> list[str]:
    """Return up to three values that hold the wanted one, or are spelt much like it."""
    known = {abbreviate(part): part.strip() for text in sorted(texts) for part in text.split(";")}
    short = abbreviate(wanted)
    containing = sorted((key for key in known if short and short in key), key=len)
    alike = get_close_matches(short, known, n=3, cutoff=0.7)
    return [known[key] for key in dict.fromkeys([*containing[:2], *alike]) if key][:3]


def _mark_sides_by_compass(nodes: Ints, steps: Floats, one_way: Mask, heading: str) -> Mask:
    """Mark the direction of each segment that leads towards a compass point.

    A winding road is judged from fork to fork, not bend by bend. `nodes` are each segment's tail
    and head, and `steps` the metres east and north from the one to the other.
    """
    moves = np.stack([steps, -steps], axis=1).reshape(-1, 2)
    link = np.arange(nodes.size)
    arriving = pd.DataFrame({"node": nodes[:, ::-1].ravel(), "before": link})
    leaving = pd.DataFrame({"node": nodes.ravel(), "after": link})
    is_bend = np.bincount(nodes.ravel())[nodes.ravel()] == 2
    before, after = arriving.merge(leaving[is_bend])[["before", "after"]].to_numpy().T
    # Where two carriageways meet, the one is not the other's continuation.
    turns_back = one_way[before // 2] & one_way[after // 2]
    turns_back &= (moves[before] * moves[after]).sum(axis=1) < 0
    onward = (before // 2 != after // 2) & ~turns_back
    _, road = connected_components(adjacency(before[onward], after[onward], len(link)))
    gain = np.bincount(road, moves @ COMPASS[heading])
    heads_there = gain > _LEAST_GAIN * np.bincount(road, np.hypot(*moves.T))
    return np.asarray(heads_there[road].reshape(-1, 2))


def _mark_sides_by_vector(steps: Floats, towards: Floats) -> Mask:
    """Mark the direction of each segment that goes with its vector in `towards`."""
    sign = (steps * towards).sum(axis=1)
    return np.column_stack([sign > 0, sign < 0])


def _mark_sides_by_cordon(ends: Floats, polygons: Shapes, heading: str) -> Mask:
    """Mark the direction that enters, or leaves, the polygons."""
    inside = shapely.contains_xy(shapely.union_all(polygons), ends[..., 0], ends[..., 1])
    leaves = inside & ~inside[:, ::-1]
    return np.asarray(leaves if heading == OUTBOUND else leaves[:, ::-1])


class _Stretches(NamedTuple):
    """Parts of segments, each from `start` to `end` (0 to 1) of one."""

    segment: Ints
    start: Floats
    end: Floats
    #: The metres east and north of the stroke that was drawn along or across it.
    drawn: Floats


def _find_within(ends: Floats, polygons: Shapes) -> _Stretches:
    """Return the stretches inside the polygons. To touch the edge is not enough."""
    area, lines = shapely.union_all(polygons), shapely.linestrings(ends)
    shapely.prepare(area)
    inside = shapely.contains(area, lines)
    partly = np.flatnonzero(shapely.intersects(area, lines) & ~inside)
    parts, row = shapely.get_parts(shapely.intersection(area, lines[partly]), return_index=True)
    has_length = shapely.length(parts) > _TOUCH_METRES
    parts, partly = parts[has_length], partly[row[has_length]]
    limits = [
        shapely.line_locate_point(lines[partly], shapely.get_point(parts, end), normalized=True)
        for end in (0, -1)
    ]
    segment = np.append(np.flatnonzero(inside), partly)
    start = np.append(np.zeros(inside.sum()), np.minimum(*limits))
    end = np.append(np.ones(inside.sum()), np.maximum(*limits))
    return _Stretches(segment, start, end, np.zeros((len(segment), 2)))


def _find_along(ends: Floats, lines: Shapes, tolerance: float) -> _Stretches:
    """Return the stretches that the lines follow, within `tolerance` metres."""
    segment, strokes = _pair_with_strokes(ends, lines, tolerance)
    drawn, street = _measure_steps(strokes), _measure_steps(ends[segment])
    overlap = np.abs((drawn * street).sum(axis=1))
    parallel = overlap > _PARALLEL * np.hypot(*drawn.T) * np.hypot(*street.T)
    near, first = np.unique(segment[parallel], return_index=True)
    band = shapely.buffer(shapely.get_parts(lines), tolerance, cap_style="flat")
    row, start, end, _ = _find_within(ends[near], band)
    # A line that overshoots a junction by a little does not take the next block too.
    length = np.hypot(*_measure_steps(ends[near[row]]).T)
    least = np.minimum(np.minimum(length, shapely.length(lines).min()) / 2, tolerance)
    kept = (end - start) * length >= least
    return _Stretches(near[row[kept]], start[kept], end[kept], drawn[parallel][first][row[kept]])


def _find_across(ends: Floats, shapes: Shapes) -> _Stretches:
    """Return a short stretch for each crossing of a line, or of the polygons' outline."""
    segment, strokes = _pair_with_strokes(ends, shapes, 0.0)
    drawn, street = _measure_steps(strokes), _measure_steps(ends[segment])
    normal = drawn[:, ::-1] * [1, -1]
    offset = strokes[:, 0] - ends[segment, 0]
    position = (offset * normal).sum(axis=1) / (street * normal).sum(axis=1)
    reach = _CROSSING_METRES / np.hypot(*street.T)
    return _Stretches(segment, (position - reach).clip(0, 1), (position + reach).clip(0, 1), drawn)


def _measure_steps(ends: Floats) -> Floats:
    return np.asarray(ends[:, 1] - ends[:, 0])


def _pair_with_strokes(ends: Floats, shapes: Shapes, distance: float) -> tuple[Ints, Floats]:
    """Pair segments with the straight strokes near them, of lines or of polygons' outlines."""
    is_polygon = shapely.get_dimensions(shapes) == 2
    outline = shapely.boundary(shapely.union_all(shapes[is_polygon]))
    lines = shapely.get_parts(np.append(shapes[~is_polygon], outline))
    points, line = shapely.get_coordinates(lines, return_index=True)
    strokes = np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]]
    strokes = strokes[_measure_steps(strokes).any(axis=1)]
    tree, streets = shapely.STRtree(shapely.linestrings(strokes)), shapely.linestrings(ends)
    if distance:
        segment, stroke = tree.query(streets, predicate="dwithin", distance=distance)
    else:
        segment, stroke = tree.query(streets, predicate="crosses")
    return segment, strokes[stroke]
