"""Raw street data, in the one form that every source is brought to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nodegeo.arrays import Floats, Ints

Tags = Mapping[str, str]

#: A node with one of these keys may stop a traveller.
BARRIER_KEYS = ("barrier", "access", "vehicle", "motor_vehicle", "motorcar", "bicycle", "foot")
_NAME_KEYS = {"alt_name", "official_name", "short_name", "loc_name", "bridge:name", "tunnel:name"}


class Way(NamedTuple):
    """An OSM way, a line of a layer, or a graph's edge, which may be several ways merged."""

    ids: tuple[int, ...]
    nodes: Sequence[int]
    #: One set of tags, or one for each thing that a merged edge might be.
    tags: tuple[Tags, ...]
    #: Known only for the edges of a graph.
    metres: float | None = None
    drive_seconds: float | None = None
    #: The user's own speeds for the mode, forward and backward, with NaN for a missing one.
    kmh: tuple[float, float] | None = None


@dataclass
class StreetData:
    """Ways, and the nodes that they run through, in any order. A node's last entry counts."""

    ways: list[Way]
    node_ids: Ints
    lon: Floats
    lat: Floats
    barriers: dict[int, Tags] = field(default_factory=dict)
    #: Whether the nodes were worked out from where lines lie.
    is_drawn: bool = False

    @classmethod
    def of(
        cls,
        ways: Mapping[int, Way],
        places: Mapping[int, tuple[float, float]],
        barriers: dict[int, Tags],
    ) -> "StreetData":
        """Make street data from ways and from longitudes and latitudes, both by id."""
        lon, lat = np.array(list(places.values()), dtype=float).reshape(-1, 2).T
        return cls(list(ways.values()), np.fromiter(places, np.int64), lon, lat, barriers)


def is_street(tags: Tags) -> bool:
    """Tell whether anyone might travel on a way."""
    return "highway" in tags or tags.get("route") == "ferry"


def is_name_key(key: str) -> bool:
    """Tell whether a key holds a name other than the usual one."""
    return key in _NAME_KEYS or key.startswith("name:")


def is_barrier(tags: Tags) -> bool:
    """Tell whether a node might stop anyone."""
    return any(key in tags for key in BARRIER_KEYS)
