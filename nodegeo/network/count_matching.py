"""Find the streets that each count station counts.

A station's street is the nearest, after a handicap in metres for a minor class, for a name that is
not the station's, and for running across its direction. A one-way street is then joined by the
other carriageways of its road. No volume, counted or modelled, has any part in this.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.text import listing
from nodegeo.inputs.traffic_counts import Stations
from nodegeo.network.carriageways import (
    LOCAL,
    PARALLEL,
    RAMP,
    Spot,
    StreetMap,
    find_carriageways,
    is_same_street,
    join_carriageways,
)
from nodegeo.network.model import Streets
from nodegeo.network.road_names import compare_names, describes_ramp

# Handicaps in metres. Agencies count main roads far more often than the streets beside them.
_CLASS_METRES = {
    **{"motorway": 0.0, "motorway_link": 1.0, "trunk": 1.0, "trunk_link": 2.0, "primary": 2.0},
    **{"secondary": 3.0, "tertiary": 4.0, RAMP: 8.0, LOCAL: 12.0, "service": 30.0, "track": 30.0},
}
_NAME_METRES = 40.0
_CROSSWISE_METRES = 30.0
# A match is doubtful if another road comes this close to winning.
_DOUBT_METRES = 3.0
_MISNAMED = "the file calls it"

# A road that is nearer than this to square with a direction cannot be said to head there.
_HEADS_THERE = np.cos(np.radians(80))


class CountMatches(NamedTuple):
    """The carriageways of all stations, each as a point on a whole segment."""

    station: Ints
    segment: Ints
    #: From 0 at the segment's tail to 1 at its head.
    position: Floats
    #: Whether the count includes traffic from tail to head, and from head to tail.
    sides: Mask
    #: A row for each station: `road_class`, `name`, `ref`, `ways` and `distance` in metres; or the
    #: `reason` that it has no street. `doubt` says why a match should be checked.
    table: pd.DataFrame

    @property
    def is_matched(self) -> Mask:
        """Whether each station has a street."""
        return np.bincount(self.station, minlength=len(self.table)) > 0


class _Match(NamedTuple):
    spots: list[Spot]
    reason: str = ""
    doubt: str = ""


def match_stations(stations: Stations, streets: Streets, max_distance: float) -> CountMatches:
    """Match each station to its street, by its ways if it has any and else by its point."""
    street_map = StreetMap(streets.uncut())
    places = street_map.plane.metres(stations.places)
    angles = np.radians(stations.bearings)
    matches = []
    for place, ways, roads, angle in zip(
        places, stations.ways, stations.roads, angles, strict=True
    ):
        heading = None if np.isnan(angle) else np.array([np.sin(angle), np.cos(angle)])
        if ways:
            match = _match_ways(street_map, ways, place, heading)
        else:
            match = _match_point(street_map, place, roads, heading, max_distance)
        matches.append(match if heading is None else _keep_direction(match, heading))
    table = pd.DataFrame(map(_describe_match, matches, places))
    # Names that seldom fit are the stations' own, and cast no doubt on a street.
    if (misnamed := table["doubt"].str.startswith(_MISNAMED)).mean() > 0.5:
        table.loc[misnamed, "doubt"] = ""
    is_far = (table["distance"] > max_distance) & np.array([bool(ids) for ids in stations.ways])
    table.loc[is_far, "doubt"] = "its way is far from its point"
    spots = [spot for match in matches for spot in match.spots]
    return CountMatches(
        np.repeat(np.arange(len(matches)), [len(match.spots) for match in matches]),
        np.array([spot.segment for spot in spots], dtype=np.int64),
        np.array([spot.position for spot in spots], dtype=float),
        np.array([spot.sides for spot in spots], dtype=bool).reshape(-1, 2),
        table,
    )


def _describe_match(match: _Match, place: Floats) -> dict[str, object]:
    roads = [spot.road for spot in match.spots]
    return {
        "road_class": roads[0].road_class if roads else "",
        "name": roads[0].name if roads else "",
        "ref": roads[0].ref if roads else "",
        "ways": ";".join(dict.fromkeys(str(road.ids[0]) for road in roads)),
        "distance": min((np.hypot(*(spot.point - place)) for spot in match.spots), default=np.nan),
        "reason": match.reason,
        "doubt": match.doubt,
    }


def _match_ways(
    street_map: StreetMap, ways: tuple[int, ...], place: Floats, heading: Floats | None
) -> _Match:
    """Match the ways that a station names, at its point or else half way along."""
    segments = [street_map.list_segments(way) for way in ways]
    if missing := [way for way, found in zip(ways, segments, strict=True) if not len(found)]:
        return _Match([], f"no open street has the way id {listing(missing)}")
    if not np.isfinite(place).all():
        place = street_map.find_middle(segments)
    of_all = np.unique(np.concatenate(segments))
    first = street_map.project(place, of_all)[0]
    others = street_map.project(first.point, of_all)
    spots = join_carriageways(first, others if first.is_one_way or len(ways) > 1 else [])
    if heading is None and len(spots) == 1 and (whole := find_carriageways(street_map, first))[1:]:
        return _Match(
            spots, doubt=f"the other carriageway, way {whole[1].road.ids[0]}, is left out"
        )
    return _Match(spots)


def _match_point(
    street_map: StreetMap,
    place: Floats,
    descriptions: tuple[str, ...],
    heading: Floats | None,
    max_distance: float,
) -> _Match:
    """Match the road that is likeliest to have been counted at a point."""
    near = street_map.find_spots(place, max_distance) if np.isfinite(place).all() else []
    if not near:
        return _Match([], f"no street within {max_distance:g} m")
    options = []
    for spot in near:
        spots = find_carriageways(street_map, spot)
        # Many agencies place a divided road's stations on its centre line.
        middle = np.mean([each.point for each in spots], axis=0)
        metres = min(spot.distance, np.hypot(*(middle - place)))
        options.append((metres + _handicap(spots, descriptions, heading), spots))
    least, spots = min(options, key=lambda option: option[0])
    rivals = [road[0] for metres, road in options if metres < least + _DOUBT_METRES]
    return _Match(spots, doubt=_find_doubt(street_map, spots, rivals, descriptions))


def _find_doubt(
    street_map: StreetMap, spots: list[Spot], rivals: list[Spot], descriptions: tuple[str, ...]
) -> str:
    """Say why a planner should look at a match, if there is a reason."""
    first = spots[0]
    for rival in rivals:
        leads_on = rival.position in (0, 1) and abs(rival.axis @ first.axis) > PARALLEL
        if not (leads_on or any(is_same_street(rival.road, spot.road) for spot in spots)):
            return f"{rival.road.label} is almost as likely"
    if descriptions and first.road.name and not _rate_names(spots, descriptions):
        return f"{_MISNAMED} {descriptions[0]}"
    if len(spots) > 2:
        return f"{len(spots)} carriageways are added up"
    if len(spots) == 1 and first.is_one_way and first.road.highway == "motorway":
        return "the motorway's other carriageway was not found"
    if len(spots) == 2 and street_map.is_on_tight_curve(first):
        return "it may be on a roundabout"
    return ""


def _handicap(spots: list[Spot], descriptions: tuple[str, ...], heading: Floats | None) -> float:
    """Return the metres to add to a road's distance, for being a less likely place to count."""
    road = spots[0].road
    metres = _CLASS_METRES.get(road.highway, _CLASS_METRES[road.road_class])
    if heading is not None:
        alignment = max((_align_sides(spot, heading)[spot.sides]).max() for spot in spots)
        metres += _CROSSWISE_METRES * (1 - max(alignment, 0.0))
    return metres + _NAME_METRES * (1 - _rate_names(spots, descriptions))


def _rate_names(spots: list[Spot], descriptions: tuple[str, ...]) -> float:
    """Return from 0 to 1 how well the best of a station's descriptions fits a road."""
    is_ramp = spots[0].road.road_class == RAMP
    ratings = [0.0]
    for text in descriptions:
        if describes_ramp(text):
            ratings.append(float(is_ramp))
        else:
            roads = (spot.road for spot in spots)
            fit = max(compare_names(text, f"{r.name};{r.other_names}", r.ref) for r in roads)
            ratings.append(fit * 0.75 if is_ramp else fit)  # ramps borrow their road's name
    return max(ratings)


def _align_sides(spot: Spot, heading: Floats) -> Floats:
    """Return the cosine of the angle between a heading and each direction of a segment."""
    return np.asarray((spot.axis @ heading) * np.array([1.0, -1.0]))


def _keep_direction(match: _Match, heading: Floats) -> _Match:
    """Narrow a match to the traffic that goes in one direction."""
    spots = [
        spot._replace(sides=spot.sides & (_align_sides(spot, heading) > _HEADS_THERE))
        for spot in match.spots
    ]
    if spots and not any(spot.sides.any() for spot in spots):
        return _Match([], f"{spots[0].road.label} does not run in that direction here")
    return match._replace(spots=[spot for spot in spots if spot.sides.any()])
