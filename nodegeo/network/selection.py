"""Pick stretches of street by their ways' tags, or by shapes drawn over them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.text import listing, suggestion
from nodegeo.errors import InputError
from nodegeo.network import headings, overlays
from nodegeo.network.extent import describe_extent, far_from_streets
from nodegeo.network.model import Streets
from nodegeo.network.names import ways_named, ways_numbered
from nodegeo.network.sphere import Plane, Shapes

# Metres to move a line by, so that one drawn through a node crosses one of its segments, not both.
_NUDGE = (0.0131, 0.0079)
_CURES = {
    "within": "Draw it over the street.",
    "along": "Draw it nearer, or raise `tolerance`. To cut streets, use `across`.",
    "across": "Draw it right across. For a line that follows the street, use `along`.",
}


@dataclass(frozen=True)
class Pick:
    """What a segment must be: all that is given, and any one of a list. Shapes are in degrees."""

    way: Sequence[int] = ()
    name: Sequence[str] = ()
    ref: Sequence[str] = ()
    highway: Sequence[str] = ()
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
        self._take(np.flatnonzero(_by_tags(streets, pick)[streets.segments.way]))
        if len(self.segment) == 0:
            raise InputError("No street is all of these at once. Give each an entry of its own.")
        #: For each of the pick's sets of shapes, those that picked nothing.
        self.idle: dict[str, Mask] = {}
        for key in _CURES:
            if (shapes := getattr(pick, key)) is not None:
                self._keep(key, shapes)
        if pick.whole_ways and pick.across is not None:
            way = streets.segments.way
            self._take(np.flatnonzero(np.isin(way, way[self.segment])))
        #: Whether each stretch is picked from tail to head, and from head to tail.
        self.sides = np.ones((len(self.segment), 2), dtype=bool)
        if pick.heading is not None:
            self.sides = self.heading(pick.heading)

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

    def heading(self, heading: str) -> Mask:
        """Mark the direction of each stretch that has a heading."""
        ends, pick = self.ends(), self._pick
        steps = ends[:, 1] - ends[:, 0]
        if heading == headings.AS_DRAWN:
            if pick.along is None:
                raise InputError(f'"{heading}" needs a line drawn `along` the street. Add one.')
            sides = headings.by_line(steps, self._drawn)
        elif heading not in headings.COMPASS:
            if (
                pick.across is None
                or pick.whole_ways
                or (shapely.get_dimensions(pick.across) < 2).any()
            ):
                raise InputError(f'"{heading}" is for closing or tolling `across` a polygon.')
            sides = headings.by_cordon(ends, self._flat("across", pick.across), heading)
        elif self.is_crossing and (shapely.get_dimensions(pick.across) == 1).all():
            sides = headings.by_crossing(steps, self._drawn, heading)
        else:
            one_way = self.streets.segments.access[self.segment].min(axis=1) == 0
            sides = headings.by_compass(self._nodes(), steps, one_way, heading)
        if not sides.any():
            raise InputError(f"None of these streets runs {heading}. Give another heading.")
        return sides

    def _nodes(self) -> Ints:
        return np.column_stack([end[self.segment] for end in self.streets.segments[:2]])

    def _flat(self, key: str, shapes: Shapes) -> Shapes:
        flat = self._plane.flatten(shapes)
        return shapely.transform(flat, lambda xy: xy + _NUDGE) if key == "across" else flat

    def _take(self, segment: Ints) -> None:
        self.segment, self.start, self.end = segment, np.zeros(len(segment)), np.ones(len(segment))
        self._drawn = np.zeros((len(segment), 2))

    def _keep(self, key: str, shapes: Shapes) -> None:
        if (far := far_from_streets(shapes, self.streets.places)) is not None:
            raise InputError(f"`{key}` {far}")
        ends, flat = self.ends(), self._flat(key, shapes)
        if key == "along":
            found = overlays.along(ends, flat, self._pick.tolerance)
        else:
            found = overlays.within(ends, flat) if key == "within" else overlays.across(ends, flat)
        if len(found.segment) == 0:
            others = "" if len(ends) == len(self.streets.segments.way) else " of these"
            raise InputError(
                f"No street{others} runs {key} the shape at "
                f"{describe_extent(shapely.total_bounds(shapes))}. {_CURES[key]}"
            )
        start, end = self.start[found.segment], self.end[found.segment]
        self.start, self.end = (start * (1 - at) + end * at for at in (found.start, found.end))
        self.segment, self._drawn = self.segment[found.segment], found.drawn
        reach = self._pick.tolerance if key == "along" else 1.0
        used, _ = shapely.STRtree(shapely.linestrings(self.ends())).query(flat, "dwithin", reach)
        self.idle[key] = ~np.isin(np.arange(len(flat)), used)


def _by_tags(streets: Streets, pick: Pick) -> Mask:
    chosen = np.ones(len(streets.ways), dtype=bool)
    for values, find in (
        (pick.name, ways_named),
        (pick.ref, ways_numbered),
        (pick.highway, _of_class),
    ):
        if values:
            chosen &= np.any([find(streets, value) for value in values], axis=0)
    if pick.way:
        ids = streets.ways["ids"].explode()
        if missing := sorted(set(pick.way) - set(ids)):
            raise InputError(
                f'No street for mode = "{streets.mode}" has the id {listing(missing)}. Ids change '
                "as OpenStreetMap is edited: take `way` from the `streets` layer of a run."
            )
        chosen &= streets.ways.index.isin(ids.index[ids.isin(pick.way)])
    return chosen


def _of_class(streets: Streets, name: str) -> Mask:
    classes = streets.ways["highway"]
    if not (found := classes == name.strip().lower()).any():
        present = sorted(classes.unique())
        raise InputError(
            f'No street has highway = "{name}".{suggestion(name, present)} The classes in '
            f"{streets.source} are {listing(present, 30)}."
        )
    return np.asarray(found)
