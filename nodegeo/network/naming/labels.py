"""A label for each zone that a resident would know.

It is the user's own name; else the census's place, the place in OpenStreetMap, or the main street.
Where zones share one of those, the next is added to tell them apart, and at last a number.
"""

import unicodedata
from functools import cache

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
_MOST_PARTS = 3


def make_labels(zones: gpd.GeoDataFrame, streets: Streets | None) -> Names:
    """Return the label of each connected zone. Any that has one keeps it."""
    telling, own = read_own_names(zones)
    labels = choose_first(read_names(zones, LABEL), telling)
    if not (lacks := labels == "").any():
        return labels
    rest = zones[lacks]
    centres = rest[["centre_lon", "centre_lat"]].to_numpy(dtype=float)
    parts = [read_names(rest, CENSUS_PLACE)]
    if streets is not None:
        parts.append(name_places(centres, streets.named_places))
        main, second = find_main_streets(rest.geometry.to_numpy(), centres, streets)
        parts += [main, second]
    made = _join_parts(parts, centres, set(labels))
    labels[lacks] = choose_first(made, own[lacks], rest["zone"].to_numpy(object))
    return labels


def _join_parts(parts: list[Names], centres: Floats, taken: set[str]) -> Names:
    """Add one part after another to each label that is empty or shared."""
    labels, count = np.full(len(centres), "", object), np.zeros(len(centres), int)
    last = labels.copy()
    # The name of a town that holds every zone says nothing of any one.
    is_idle = len(centres) > 1 and len(set(parts[0])) == 1

    def mark_shared() -> Mask:
        series = pd.Series(labels, dtype=object)
        return np.asarray((series.duplicated(keep=False) | series.isin(taken)) & (labels != ""))

    def add(part: Names) -> None:
        rows = np.flatnonzero((mark_shared() | (labels == "")) & (part != ""))
        rows = rows[count[rows] < _MOST_PARTS]
        rows = rows[[_fold(part[row]) != _fold(last[row]) for row in rows.tolist()]]
        labels[rows] = np.where(count[rows] > 0, labels[rows] + ", ", "") + part[rows]
        last[rows], count[rows] = part[rows], count[rows] + 1

    for part in parts[is_idle:]:
        add(part)
    labels[:] = choose_first(labels, parts[0])
    count = np.maximum(count, labels != "")
    add(np.where(mark_shared() & (count == 1), _find_sides(labels, centres), ""))
    _fold.cache_clear()

    rows = np.flatnonzero(mark_shared())
    numbers: dict[str, int] = {}
    for row, label in zip(rows.tolist(), labels[rows], strict=True):
        while labels[row] == label or labels[row] in taken:
            numbers[label] = numbers.get(label, int(label in taken)) + 1
            labels[row] = f"{label} #{numbers[label]}"
    return labels


@cache
def _fold(name: str) -> str:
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
