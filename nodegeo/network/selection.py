"""Pick segments by their ways' tags, or by shapes drawn over them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.errors import InputError, listing, suggestion
from nodegeo.network import headings
from nodegeo.network.extent import describe_extent, far_from_streets
from nodegeo.network.model import Streets
from nodegeo.network.names import ways_named, ways_numbered
from nodegeo.network.sphere import Plane, Shapes

# A street is along a line if it runs within 30 degrees of it.
_PARALLEL = np.cos(np.radians(30))
# Metres to move a line by, so that one drawn through a node crosses one of its segments, not both.
_NUDGE = (0.0131, 0.0079)
_TOUCH_METRES = 0.1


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


class Selection:
    """The segments that a pick matches, open or not. It is an error if there are none."""

    def __init__(self, streets: Streets, pick: Pick) -> None:
        self.streets, self._pick = streets, pick
        self._plane = Plane(*streets.places.T)
        self.segment = np.flatnonzero(_by_tags(streets, pick)[streets.segments.way])
        if len(self.segment) == 0:
            raise InputError("No street is all of these at once. Give each an entry of its own.")
        #: How much of each segment's length is picked.
        self.share = np.ones(len(self.segment))
        #: For each segment, the step of the line that was drawn along or across it.
        self._drawn = np.zeros((len(self.segment), 2))
        for key in ("within", "along", "across"):
            if (shapes := getattr(pick, key)) is not None:
                self._keep(key, shapes)
        #: Whether each segment is picked from tail to head, and from head to tail.
        self.sides = np.ones((len(self.segment), 2), dtype=bool)
        if pick.heading is not None:
            self.sides = self.heading(pick.heading)

    @property
    def is_crossing(self) -> bool:
        """Whether the segments were picked where something crosses them."""
        return self._pick.across is not None

    def ends(self) -> Floats:
        """Return the tail and head of each segment, in metres east and north."""
        return self._plane.metres(self.streets.places[self._nodes().ravel()]).reshape(-1, 2, 2)

    def marked(self) -> Mask:
        """Mark the picked directions among those of all the segments."""
        marks = np.zeros(self.streets.segments.access.shape, dtype=bool)
        marks[self.segment] = self.sides
        return marks

    def heading(self, heading: str) -> Mask:
        """Mark the direction of each segment that has a heading."""
        ends, pick = self.ends(), self._pick
        steps = ends[:, 1] - ends[:, 0]
        if heading == headings.AS_DRAWN:
            if pick.along is None:
                raise InputError(f'"{heading}" needs a line drawn `along` the street. Add one.')
            sides = headings.by_line(steps, self._drawn)
        elif heading not in headings.COMPASS:
            if pick.across is None or (shapely.get_dimensions(pick.across) < 2).any():
                raise InputError(f'"{heading}" needs a polygon as `across`. Give one.')
            sides = headings.by_cordon(ends, self._flat("across", pick.across), heading)
        elif pick.across is not None and (shapely.get_dimensions(pick.across) == 1).all():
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

    def _keep(self, key: str, shapes: Shapes) -> None:
        ends = self.ends()
        far = far_from_streets(shapes, self.streets.places)
        if far is not None:
            raise InputError(f"`{key}` {far}")
        if key == "within":
            share = _inside(ends, self._flat(key, shapes))
        elif key == "along":
            share, self._drawn = _beside(ends, self._flat(key, shapes), self._pick.tolerance)
        else:
            share, self._drawn = _crossed(ends, self._flat(key, shapes))
        if not (kept := share > 0).any():
            others = "" if len(ends) == len(self.streets.segments.way) else " of these"
            cure = {
                "within": "Draw it over the street.",
                "along": "Draw it nearer, or raise `tolerance`. To cut streets, use `across`.",
                "across": "Draw it right across. For a line that follows the street, use `along`.",
            }
            raise InputError(
                f"No street{others} runs {key} the shape at "
                f"{describe_extent(shapely.total_bounds(shapes))}. {cure[key]}"
            )
        self.segment, self._drawn = self.segment[kept], self._drawn[kept]
        self.share = np.minimum(self.share, share)[kept]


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


def _inside(ends: Floats, polygons: Shapes) -> Floats:
    """Return the share of each segment that lies inside. To touch the edge is not enough."""
    area, lines = shapely.union_all(polygons), shapely.linestrings(ends)
    shapely.prepare(area)
    share = shapely.contains(area, lines).astype(float)
    partly = np.flatnonzero(shapely.intersects(area, lines) & (share == 0))
    metres = shapely.length(shapely.intersection(area, lines[partly]))
    partly, metres = partly[metres > _TOUCH_METRES], metres[metres > _TOUCH_METRES]
    share[partly] = metres / shapely.length(lines[partly])
    return np.asarray(share)


def _strokes(shapes: Shapes) -> Floats:
    """Return the two ends of each straight stroke of lines, or of polygons' outlines."""
    is_polygon = shapely.get_dimensions(shapes) == 2
    outline = shapely.boundary(shapely.union_all(shapes[is_polygon]))
    lines = shapely.get_parts(np.append(shapes[~is_polygon], outline))
    points, line = shapely.get_coordinates(lines, return_index=True)
    strokes = np.stack([points[:-1], points[1:]], axis=1)
    return np.asarray(strokes[(line[:-1] == line[1:]) & (points[:-1] != points[1:]).any(axis=1)])


def _crossed(ends: Floats, shapes: Shapes) -> tuple[Floats, Floats]:
    """Return 1 for each segment that is crossed, and the step of the stroke that crosses it."""
    strokes = _strokes(shapes)
    tree = shapely.STRtree(shapely.linestrings(strokes))
    segment, stroke = tree.query(shapely.linestrings(ends), predicate="intersects")
    share, drawn = np.zeros(len(ends)), np.zeros((len(ends), 2))
    share[segment], drawn[segment] = 1.0, (strokes[:, 1] - strokes[:, 0])[stroke]
    return share, drawn


def _beside(ends: Floats, shapes: Shapes, tolerance: float) -> tuple[Floats, Floats]:
    """Return the share of each segment that the lines follow, and the way that they go there."""
    strokes = _strokes(shapes)
    tree = shapely.STRtree(shapely.linestrings(strokes))
    lines = shapely.linestrings(ends)
    segment, stroke = tree.query(lines, predicate="dwithin", distance=tolerance)
    steps, own = (strokes[:, 1] - strokes[:, 0])[stroke], (ends[:, 1] - ends[:, 0])[segment]
    parallel = np.abs((steps * own).sum(axis=1)) > _PARALLEL * np.hypot(*steps.T) * np.hypot(*own.T)
    share, drawn = np.zeros(len(ends)), np.zeros((len(ends), 2))
    drawn[segment[parallel]] = steps[parallel]

    near = np.unique(segment[parallel])
    band = shapely.buffer(shapely.get_parts(shapes), tolerance, cap_style="flat")
    share[near] = _inside(ends[near], band)
    # A line that overshoots a junction by a little does not take the next block too.
    length = shapely.length(lines)
    least = np.minimum(np.minimum(length, shapely.length(shapes).min()) / 2, tolerance)
    return np.where(share * length >= least, share, 0.0), drawn
