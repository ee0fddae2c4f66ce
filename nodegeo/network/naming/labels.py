"""A label for each zone that a resident would know.

It is the user's own name; else the census's place, the place in OpenStreetMap, or the main street.
Where zones share one of those, the next is added to tell them apart, and at last a number.
"""

import unicodedata
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Mask
from nodegeo.inputs.zones.names import (
    CENSUS_PLACE,
    LABEL,
    Names,
    choose_first,
    read_names,
    read_own_names,
)
from nodegeo.network.geography import wrap_longitudes
from nodegeo.network.model import Streets
from nodegeo.network.naming.landmarks import find_main_streets, name_places

_COMPASS = (
    *("east", "north-east", "north", "north-west"),
    *("west", "south-west", "south", "south-east"),
)
_TOWNS = ("city", "town")
_MOST_PARTS = 3


def make_labels(zones: gpd.GeoDataFrame, streets: Streets | None) -> Names:
    """Return the label of each connected zone. Any that has one keeps it."""
    labels = choose_first(read_names(zones, LABEL), read_names(zones, "label"))
    if not (lacks := labels == "").any():
        return labels
    rest = zones if lacks.all() else zones[lacks]
    telling, own = read_own_names(rest)
    centres = pd.DataFrame(rest)[["centre_lon", "centre_lat"]].to_numpy(dtype=float)
    first = choose_first(telling, read_names(rest, CENSUS_PLACE))

    def list_details() -> Iterator[Names]:
        if streets is not None:
            # In a known town, the nearest town of the map may well be the next one.
            towns = [place.name for place in streets.named_places if place.kind in _TOWNS]
            near = name_places(centres, streets.named_places)
            yield np.where((first != "") & pd.Series(near).isin(towns), "", near)
            yield from find_main_streets(rest.geometry.to_numpy(), centres, streets)

    made = _tell_apart(first, list_details(), centres, set(labels))
    labels[lacks] = choose_first(made, own, rest["zone"].to_numpy(object))
    return labels


def cite_zones(zones: pd.DataFrame, streets: Streets | None = None) -> list[str]:
    """Return connected zones' ids for a message, each after the name of its place if it has one."""
    names = read_names(zones, CENSUS_PLACE)
    if streets is not None:
        centres = zones[["centre_lon", "centre_lat"]].to_numpy(dtype=float)
        names = choose_first(names, name_places(centres, streets.named_places))
    pairs = zip(zones["zone"], names, strict=True)
    return [f"{name} ({zone})" if name else zone for zone, name in pairs]


def _tell_apart(first: Names, details: Iterator[Names], centres: Floats, taken: set[str]) -> Names:
    """Add one detail after another to each name that is empty or shared, and then a number."""
    # The name of a town that holds every zone says nothing of any one.
    is_idle = len(first) > 1 and len(set(first)) == 1
    labels = np.full(len(first), "", object) if is_idle else first.copy()
    last, count = labels.copy(), (labels != "").astype(int)

    def mark_shared() -> Mask:
        uses = Counter([*labels, *taken])
        return np.array([label != "" and uses[label] > 1 for label in labels], dtype=bool)

    def add(detail: Names, wanted: Mask) -> None:
        rows = np.flatnonzero(wanted & (detail != "") & (count < _MOST_PARTS))
        rows = rows[[fold_accents(detail[row]) != fold_accents(last[row]) for row in rows.tolist()]]
        labels[rows] = np.where(count[rows] > 0, labels[rows] + ", ", "") + detail[rows]
        last[rows], count[rows] = detail[rows], count[rows] + 1

    while (wanted := mark_shared() | (labels == "")).any():
        if (detail := next(details, None)) is None:
            break
        add(detail, wanted)
    labels[:] = choose_first(labels, first)
    count = np.maximum(count, labels != "")
    if (wanted := mark_shared() & (count == 1)).any():
        add(_find_sides(labels, centres), wanted)

    rows, taken = np.flatnonzero(mark_shared()), taken | set(labels)
    numbers: Counter[str] = Counter()
    for row, label in zip(rows.tolist(), labels[rows], strict=True):
        while labels[row] in taken:
            numbers[label] += 1
            labels[row] = f"{label} #{numbers[label]}"
    return labels


@lru_cache(maxsize=10_000)
def fold_accents(name: str) -> str:
    """Return a name's bare letters, since sources differ in their accents."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(c for c in letters if unicodedata.category(c) in ("Ll", "Lo", "Nd"))


def _find_sides(labels: Names, centres: Floats) -> Names:
    """Return where each zone lies among those of its label."""
    lon = wrap_longitudes(centres[:, 0], np.nan_to_num(centres[0, 0]))
    places = pd.DataFrame({"lon": lon, "lat": centres[:, 1]})
    return name_directions(places.to_numpy(), places.groupby(labels).transform("mean").to_numpy())


def name_directions(points: Floats, origins: Floats) -> Names:
    """Return the point of the compass at which each point lies. Both are rows in degrees."""
    east = wrap_longitudes(points[:, 0] - origins[:, 0]) * np.cos(np.radians(points[:, 1]))
    north = points[:, 1] - origins[:, 1]
    eighth = np.nan_to_num(np.arctan2(north, east) * 4 / np.pi).round().astype(int) % 8
    return np.where(np.hypot(east, north) > 0, np.array(_COMPASS, object)[eighth], "")
