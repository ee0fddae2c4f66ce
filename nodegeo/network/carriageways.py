"""Cut across the streets at a place: the ways that pass it, and which of them are one road."""

from typing import NamedTuple

import numpy as np
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo.network.geography import Plane, project_onto_lines
from nodegeo.network.model import Streets
from nodegeo.network.road_names import share_a_value

RAMP, LOCAL = "ramp", "local"
#: The classes that counts are reported by.
ROAD_CLASSES = ("motorway", "trunk", "primary", "secondary", "tertiary", RAMP, LOCAL)

# How far apart the carriageways of one road may be.
_HIGHWAY_GAP, _STREET_GAP, _NARROW_GAP, _ADJOINING_GAP = 150.0, 80.0, 40.0, 18.0
_LANE_METRES, _CURVE_METRES = 2.5, 12.0
PARALLEL = np.cos(np.radians(40))


class Road(NamedTuple):
    """What a way is called."""

    ids: tuple[int, ...]
    name: str
    other_names: str
    ref: str
    highway: str

    @property
    def road_class(self) -> str:
        if self.highway.endswith("_link"):
            return RAMP
        return self.highway if self.highway in ROAD_CLASSES else LOCAL

    @property
    def label(self) -> str:
        return self.name or self.ref or f"an unnamed {self.highway}"


class Spot(NamedTuple):
    """The point of a way that is nearest to a place."""

    road: Road
    segment: int
    position: float
    distance: float
    #: Metres east and north.
    point: Floats
    #: The unit vector from the segment's tail to its head.
    axis: Floats
    #: Whether it is open from tail to head, and from head to tail.
    sides: Mask

    @property
    def is_one_way(self) -> bool:
        return bool(self.sides[0] != self.sides[1])

    @property
    def travel(self) -> Floats:
        """The unit vector along which a one-way street is driven."""
        return self.axis if self.sides[0] else -self.axis


class StreetMap:
    """The open segments on a flat map in metres."""

    def __init__(self, streets: Streets) -> None:
        self.plane, self._segments = Plane(*streets.places.T), streets.segments
        self._ends = self.plane.metres(streets.places)[streets.segments.ends]
        self._usable = np.flatnonzero(
            streets.is_open & (self._ends[:, 0] != self._ends[:, 1]).any(axis=1)
        )
        self._tree = shapely.STRtree(shapely.linestrings(self._ends[self._usable]))
        self._roads = streets.ways[list(Road._fields)].to_numpy()
        ids = streets.ways["ids"].explode()
        self._way_ids, self._way_of_id = ids.to_numpy(dtype=np.int64), ids.index.to_numpy()

    def find_spots(self, place: Floats, reach: float, *, one_way: bool = False) -> list[Spot]:
        """Return a spot for each pass of a way within `reach` metres, the nearest first."""
        box = shapely.box(*(place - reach), *(place + reach))
        near = np.sort(self._usable[self._tree.query(box)])
        if one_way:
            near = near[self._segments.access[near].min(axis=1) == 0]
        return [spot for spot in self.project(place, near) if spot.distance <= reach]

    def project(self, place: Floats, segments: Ints) -> list[Spot]:
        """Return the spots where these segments, in the order of their ways, pass a place."""
        tail, step = self._ends[segments, 0], np.diff(self._ends[segments], axis=1)[:, 0]
        position, distance = project_onto_lines(place - tail, step)
        way, (first, last) = self._segments.way[segments], self._segments.ends[segments].T
        # One way may pass twice, as when it is drawn up one carriageway and down the other.
        goes_on = (way[1:] == way[:-1]) & (first[1:] == last[:-1])
        is_nearest = np.ones(len(segments), dtype=bool)
        is_nearest[1:] &= ~goes_on | (position[1:] > 0)
        is_nearest[:-1] &= ~goes_on | (position[:-1] < 1) | (position[1:] == 0)
        return [
            Spot(
                Road(*self._roads[way[row]]),
                int(segments[row]),
                float(position[row]),
                float(distance[row]),
                tail[row] + position[row] * step[row],
                step[row] / np.hypot(*step[row]),
                self._segments.access[segments[row]] > 0,
            )
            for row in sorted(np.flatnonzero(is_nearest), key=distance.__getitem__)
        ]

    def is_on_tight_curve(self, spot: Spot) -> bool:
        """Tell whether a way turns far within a few metres of a spot, as a roundabout does."""
        near = self._usable[self._tree.query(shapely.Point(spot.point), "dwithin", _CURVE_METRES)]
        near = near[self._segments.way[near] == self._segments.way[spot.segment]]
        steps = np.diff(self._ends[near], axis=1)[:, 0]
        axes = steps / np.hypot(*steps.T)[:, None]
        return bool((axes @ axes.T).min() < PARALLEL)

    def list_segments(self, way_id: int) -> Ints:
        """Return the open segments of the way with an id."""
        ways = self._way_of_id[self._way_ids == way_id]
        return np.asarray(self._usable[np.isin(self._segments.way[self._usable], ways)])

    def find_middle(self, ways: list[Ints]) -> Floats:
        """Return the point half way along the shortest of some ways, each given as its segments."""
        segments = min(ways, key=lambda each: self._segments.metres[each].sum())
        metres = self._segments.metres[segments]
        beyond = metres.cumsum() - metres.sum() / 2
        row = int((beyond >= 0).argmax())
        tail, head = self._ends[segments[row]]
        return np.asarray(head + (tail - head) * beyond[row] / metres[row])


def is_same_street(road: Road, other: Road) -> bool:
    """Tell whether two ways may be parts of one street, going by what they are called."""
    if road.ids == other.ids:
        return True
    if RAMP in (road.road_class, other.road_class):
        return False
    if "motorway" in (road.highway, other.highway):
        if road.highway != other.highway:
            return False
        if share_a_value(road.ref, other.ref):
            return True
    if road.name and other.name:
        return share_a_value(road.name, other.name)
    if road.ref and other.ref and not share_a_value(road.ref, other.ref):
        return False
    return road.highway == other.highway


def find_carriageways(street_map: StreetMap, spot: Spot) -> list[Spot]:
    """Return a spot, and after it those beside it on the other carriageways of its road."""
    if not spot.is_one_way:
        return [spot]
    road = spot.road
    gap = _STREET_GAP if road.name or road.ref else _NARROW_GAP
    gap = _HIGHWAY_GAP if road.highway in ("motorway", "trunk") else gap
    near = street_map.find_spots(spot.point, gap, one_way=True)
    near = [other for other in near if _is_beside(spot, other)]
    twins = [other for other in near if is_same_street(road, other.road)]
    opposite = [
        twin
        for twin in twins
        if twin.travel @ spot.travel < 0 and not _are_frontage_roads(spot, twin, near)
    ]
    # A side road under the main road's name is no carriageway of it.
    twin = min(opposite, key=lambda twin: twin.road.highway != road.highway, default=None)
    twin = twin or _find_twin_by_place(spot, near)
    more = [other for other in twins if other.road.highway == road.highway]
    if twin is None:  # a one-way street may still be split down its length
        split = [other for other in more if road.name and other.distance <= _NARROW_GAP]
        return join_carriageways(spot, split)
    if twin.distance <= _NARROW_GAP:  # what runs in a narrow median is lanes of the same road
        more += [
            each for each in _list_between(spot, twin, near) if each.road.highway == road.highway
        ]
    return join_carriageways(spot, [twin, *more])


def _find_twin_by_place(spot: Spot, others: list[Spot]) -> Spot | None:
    """Return a main road's way back if it is the very next way, whatever it is called."""
    other = next((each for each in others if each.distance > _LANE_METRES), None)
    if other is None or other.distance > _ADJOINING_GAP or other.travel @ spot.travel > 0:
        return None
    classes = {spot.road.road_class, other.road.road_class}
    is_mixed = classes & {RAMP, LOCAL} or ("motorway" in classes and len(classes) > 1)
    return None if is_mixed else other


def _measure_offset(spot: Spot, other: Spot) -> tuple[float, float]:
    """Return how many metres ahead of a spot another is, and how many to its left."""
    east, north = other.point - spot.point
    ahead = spot.travel
    return east * ahead[0] + north * ahead[1], north * ahead[0] - east * ahead[1]


def _is_beside(spot: Spot, other: Spot) -> bool:
    ahead, left = _measure_offset(spot, other)
    return abs(spot.axis @ other.axis) > PARALLEL and abs(ahead) <= abs(left) + 0.01


def _list_between(spot: Spot, twin: Spot, others: list[Spot]) -> list[Spot]:
    low, high = sorted([0.0, _measure_offset(spot, twin)[1]])
    return [other for other in others if low < _measure_offset(spot, other)[1] < high]


def _are_frontage_roads(spot: Spot, twin: Spot, others: list[Spot]) -> bool:
    """Tell whether two ways flank a motorway, and so are counted apart.

    Ways that are close together or on one numbered route are a road under a viaduct instead.
    """
    road = spot.road
    if road.highway == "motorway" or twin.distance <= _NARROW_GAP:
        return False
    has_wall = any(each.road.highway == "motorway" for each in _list_between(spot, twin, others))
    return has_wall and not share_a_value(road.ref, twin.road.ref)


def join_carriageways(first: Spot, others: list[Spot]) -> list[Spot]:
    """Return a spot and those of `others` that carry other vehicles past it, each vehicle once."""
    spots = [first]
    for other in others:
        same_way = [
            spot
            for spot in spots
            if not (spot.is_one_way and other.is_one_way) or spot.travel @ other.travel >= 0
        ]
        # One that ends here, or lies ahead of one that is taken, has the same vehicles as that.
        if all(
            0 < other.position < 1
            and _is_beside(spot, other)
            and abs(_measure_offset(spot, other)[1]) > _LANE_METRES
            for spot in same_way
        ):
            spots.append(other)
    return spots
