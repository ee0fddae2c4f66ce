"""Districts for zones whose user has named none: the first kind at hand that divides the area."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.inputs.zones.names import CENSUS_TOWN, Names, read_names, read_own_names
from nodegeo.network.geography import great_circle, wrap_longitudes
from nodegeo.network.naming.labels import name_directions
from nodegeo.network.naming.landmarks import find_nearest, find_places, locate_places
from nodegeo.network.ways import NamedPlace

#: The people taken to live in a place that does not say.
_PEOPLE = {"city": 100_000, "town": 10_000, "village": 1_000}
_SUBURBS = ("borough", "suburb", "quarter")
# A town's reach grows as this power of its people: a little less than the radius of a disc would.
_REACH_POWER = 0.35
_MOST_PLACES, _TOWN_METRES, _SUBURB_METRES = 150, 30_000, 3_000
#: Districts say little if one has more than this share of the workers and jobs.
_LARGEST_SHARE = 0.9
#: Or if they leave out more than this share.
_MOST_LEFT = 0.2
_CENTRE_SHARE = 0.2
_NUMBERED = re.compile(r"(.*[^\W\d_].*?)[ _-]+\d+[A-Za-z]?")
_GATHERED = (
    "Districts gather the zones around each {} in OpenStreetMap, and follow no legal boundary."
)


class Districting(NamedTuple):
    """Each zone's district, a word for where they come from, and a sentence."""

    names: Names
    source: str
    note: str


def choose_districts(zones: pd.DataFrame, places: Sequence[NamedPlace]) -> Districting:
    """Return default districts for connected zones. A zone in none has empty text."""
    if (own := read_names(zones, "district")).any():
        return Districting(own, "column", "Districts are from the zones' column 'district'.")
    centres = pd.DataFrame(zones)[["centre_lon", "centre_lat"]].to_numpy(dtype=float)
    people = (zones["workers"] + zones["jobs"]).to_numpy(dtype=float)
    for choice in _list_choices(zones, centres, places):
        sums = pd.Series(people).groupby(choice.names).sum()
        if (
            sums.max() <= _LARGEST_SHARE * people.sum()
            and sums.get("", 0) <= _MOST_LEFT * people.sum()
        ):
            return choice
    if len(zones) == 1 or np.isnan(centres).any():
        note = "No districts are known. Name some under [districts]."
        return Districting(np.full(len(zones), "Whole area", object), "none", note)
    note = (
        "No towns divide the area, so districts are its centre and the points of the compass from "
        "there. For real ones, use [districts]."
    )
    return Districting(
        _cut_sectors(centres, zones["jobs"].to_numpy(float), people), "compass", note
    )


def _list_choices(
    zones: pd.DataFrame, centres: Floats, places: Sequence[NamedPlace]
) -> Iterator[Districting]:
    yield Districting(
        read_names(zones, CENSUS_TOWN),
        "census",
        "Districts are the census's. A zone counts wholly in the one with most of its people.",
    )
    stems = [
        match[1] if (match := _NUMBERED.fullmatch(n)) else "" for n in read_own_names(zones)[0]
    ]
    if 2 * len(set(stems)) <= len(stems):
        note = "Districts are the zones' names, without their numbers."
        yield Districting(np.array(stems, dtype=object), "names", note)
    towns = [place for place in places if place.kind in _PEOPLE]
    if towns and CENSUS_TOWN not in zones:  # the census knows better which town a zone is in
        # A neighbourhood goes to one town whole.
        points = np.vstack([locate_places(places), [np.nan] * 2])[find_places(centres, places)]
        points = np.where(np.isnan(points), centres, points)
        people = np.array([place.people or _PEOPLE[place.kind] for place in towns])
        names = _gather_around(points, towns, people, _TOWN_METRES)
        yield Districting(names, "places", _GATHERED.format("town"))
    for kinds in (_SUBURBS, (*_SUBURBS, "neighbourhood")):
        if parts := [place for place in places if place.kind in kinds]:
            names = _gather_around(centres, parts, np.ones(len(parts), int), _SUBURB_METRES)
            yield Districting(names, "places", _GATHERED.format("neighbourhood"))


def _gather_around(
    points: Floats, places: Sequence[NamedPlace], people: Ints, reach: float
) -> Names:
    """Give each point to the place that is nearest for its size."""
    rows = np.arange(len(places))
    while True:
        metres, near = find_nearest(points, locate_places(places)[rows], 24)
        score = np.where(metres < reach, metres / people[rows[near]] ** _REACH_POWER, np.inf)
        best = np.arange(len(points)), score.argmin(axis=1)
        place = np.where(np.isfinite(score[best]), rows[near[best]], -1)
        used, zones = np.unique(place[place >= 0], return_counts=True)
        if len(used) <= _MOST_PLACES:
            break
        rows = used[np.lexsort((-zones, -people[used]))[:_MOST_PLACES]]
    names = pd.Series([places[row].name for row in used], used, dtype=object)
    # Two villages of one name are two districts.
    names += (names.groupby(names).cumcount() + 1).map(lambda n: f" #{n}" * (n > 1)).astype(object)
    return np.asarray(names.reindex(place, fill_value="").to_numpy(object))


def _cut_sectors(centres: Floats, jobs: Floats, people: Floats) -> Names:
    """Cut the area into the middle of its jobs, and eight sectors around that."""

    def find_quantile(values: Floats, weights: Floats, share: float) -> float:
        order = np.argsort(values, kind="stable")
        so_far = np.cumsum(weights[order] if weights.any() else np.ones(len(order)))
        return float(values[order[np.searchsorted(so_far, share * so_far[-1])]])

    lon, lat = wrap_longitudes(centres[:, 0], centres[0, 0]), centres[:, 1]
    middle = np.array([[find_quantile(values, jobs, 0.5) for values in (lon, lat)]])
    metres = great_circle(lon, lat, *middle.T)
    sides = np.array([side.capitalize() for side in name_directions(centres, middle)], object)
    return np.where(metres <= find_quantile(metres, people, _CENTRE_SHARE), "Centre", sides)
