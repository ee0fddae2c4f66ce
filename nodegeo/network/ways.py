"""Raw street data, in the one form that every source is brought to."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints

Tags = Mapping[str, str]

#: A node with one of these keys may stop a traveller.
BARRIER_KEYS = ("barrier", "access", "vehicle", "motor_vehicle", "motorcar", "bicycle", "foot")
#: The kinds of `place` whose names people give as where they live.
PLACE_KINDS = ("city", "town", "village", "hamlet", "borough", "suburb", "quarter", "neighbourhood")
_NAME_KEYS = {"alt_name", "official_name", "short_name", "loc_name", "bridge:name", "tunnel:name"}


class NamedPlace(NamedTuple):
    """A town or a part of one, which OSM maps as a node."""

    name: str
    kind: str
    lon: float
    lat: float
    #: 0 if it does not say.
    people: int

    @classmethod
    def from_tags(cls, tags: Tags, lon: float, lat: float) -> "NamedPlace":
        """Read a node of which `is_named_place` holds."""
        people = re.match(r"[0-9]{0,9}", re.sub(r"[\s,.]", "", tags.get("population", "")))
        name = " ".join(tags["name"].split())
        return cls(
            name, tags["place"], round(lon, 7), round(lat, 7), int((people and people[0]) or 0)
        )


class Way(NamedTuple):
    """An OSM way, a line of a layer, or a graph's edge, which may be several ways merged."""

    ids: tuple[int, ...]
    nodes: Sequence[int]
    #: One set of tags, or one for each thing that a merged edge might be.
    tags: tuple[Tags, ...]
    #: Known only for the edges of a graph, and the links of a table.
    metres: float | None = None
    drive_seconds: float | None = None
    #: The user's own speeds for the mode, forward and backward, with NaN for a missing one.
    kmh: tuple[float, float] | None = None


@dataclass(frozen=True)
class Ways:
    """The fields of many ways, in columns. Ways of one `kind` share their tags and speeds."""

    ids: list[tuple[int, ...]]
    #: The nodes of all the ways, end to end, and how many each has.
    nodes: Ints
    sizes: Ints
    #: NaN where it is not known.
    metres: Floats
    drive_seconds: Floats
    #: Each way's index into `tags` and `kmh`.
    kind: Ints
    tags: list[tuple[Tags, ...]]
    kmh: list[tuple[float, float] | None]

    @classmethod
    def from_ways(cls, ways: Sequence[Way]) -> "Ways":
        """Put ways in columns, each as a kind of its own."""
        return cls(
            [way.ids for way in ways],
            np.fromiter(chain.from_iterable(way.nodes for way in ways), np.int64),
            np.array([len(way.nodes) for way in ways], dtype=np.int64),
            np.array([way.metres for way in ways], dtype=float),
            np.array([way.drive_seconds for way in ways], dtype=float),
            np.arange(len(ways)),
            [way.tags for way in ways],
            [way.kmh for way in ways],
        )

    def take(self, rows: Ints) -> tuple["Ways", list[int]]:
        """Return some of the ways, in the order given, and which kinds are left."""
        sizes = self.sizes[rows]
        shift = np.cumsum(self.sizes)[rows] - np.cumsum(sizes)
        used, kind = np.unique(self.kind[rows], return_inverse=True)
        kinds = used.tolist()
        taken = Ways(
            [self.ids[row] for row in rows.tolist()],
            self.nodes[np.arange(sizes.sum()) + np.repeat(shift, sizes)],
            sizes,
            self.metres[rows],
            self.drive_seconds[rows],
            kind,
            [self.tags[index] for index in kinds],
            [self.kmh[index] for index in kinds],
        )
        return taken, kinds


@dataclass
class StreetData:
    """Ways, and the nodes that they run through, in any order. A node's last entry counts."""

    ways: Ways
    node_ids: Ints
    lon: Floats
    lat: Floats
    #: The tags of the nodes that may stop a traveller: gates, bollards and traffic signals.
    barriers: dict[int, Tags] = field(default_factory=dict)
    #: Whether it is from a line layer, whose nodes were worked out from where the lines lie.
    is_drawn: bool = False
    named_places: tuple[NamedPlace, ...] = ()
    #: Whether any of it is OpenStreetMap's, which must then be credited.
    is_osm: bool = True

    @classmethod
    def from_ways(
        cls,
        ways: Mapping[int, Way],
        coordinates: Mapping[int, tuple[float, float]],
        barriers: dict[int, Tags],
    ) -> "StreetData":
        """Make street data from ways and from longitudes and latitudes, both by id."""
        lon, lat = np.array(list(coordinates.values()), dtype=float).reshape(-1, 2).T
        return cls(
            Ways.from_ways(list(ways.values())),
            np.fromiter(coordinates, np.int64),
            lon,
            lat,
            barriers,
        )


def is_street(tags: Tags) -> bool:
    """Tell whether anyone might travel on a way."""
    return "highway" in tags or tags.get("route") == "ferry"


def is_named_place(tags: Tags) -> bool:
    """Tell whether a node stands for a town, or a part of one, and has a name."""
    return tags.get("place") in PLACE_KINDS and bool(tags.get("name", "").strip())


@cache
def is_name_key(key: str) -> bool:
    """Tell whether a key holds a name other than the usual one."""
    return key in _NAME_KEYS or key.startswith("name:")


def is_signal(tags: Tags) -> bool:
    """Tell whether a node is a set of traffic signals."""
    return "traffic_signals" in tags.get("highway", "")  # also in "crossing;traffic_signals"


def is_barrier(tags: Tags) -> bool:
    """Tell whether a node might stop anyone, as a gate does, or hold them up, as signals do."""
    return is_signal(tags) or any(key in tags for key in BARRIER_KEYS)
