"""Everything that a way's tags mean to one mode of travel."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from statistics import harmonic_mean
from typing import NamedTuple

from nodegeo.network.access import CLASSES, MOTORWAYS, Access, street_class, way_access
from nodegeo.network.speeds import parse_duration, way_speed
from nodegeo.network.ways import BARRIER_KEYS, Tags

_RULE_KEYS = {
    *BARRIER_KEYS,
    *("highway", "route", "area", "service", "motorroad", "junction", "oneway", "cycleway"),
    *("maxspeed", "zone", "duration", "toll", "bridge", "tunnel", "locked", "crossing"),
}
_TOLL_KEYS = {
    "drive": ("toll:motorcar", "toll:motor_vehicle", "toll"),
    "bike": ("toll:bicycle",),
    "walk": ("toll:foot",),
}


class Use(NamedTuple):
    """How one mode may use a way. Forward is the order of the way's nodes."""

    forward: Access
    backward: Access
    forward_kmh: float
    backward_kmh: float
    guessed: bool
    tolled: bool
    #: Whether homes and jobs can lie along it, as they cannot along a motorway or a tunnel.
    frontage: bool
    #: Its place in `CLASSES`.
    rank: int
    #: A ferry's timetabled crossing.
    seconds: float | None

    def at(self, kmh: tuple[float, float] | None) -> "Use":
        """Return the use at the user's own speeds. A NaN leaves that of the tags, as a guess."""
        if kmh is None:
            return self
        forward, backward = (not math.isnan(speed) for speed in kmh)
        has_gap = bool((self.forward and not forward) or (self.backward and not backward))
        return self._replace(
            forward_kmh=kmh[0] if forward else self.forward_kmh,
            backward_kmh=kmh[1] if backward else self.backward_kmh,
            guessed=has_gap,
            seconds=self.seconds if has_gap else None,
        )


@cache
def is_rule_key(key: str) -> bool:
    """Tell whether a key can bear on access, speed, tolls or snapping."""
    return key.partition(":")[0] in _RULE_KEYS or key == "source:maxspeed"


class Rules:
    """One mode's reading of tags. Most ways share their tags, so readings are remembered."""

    def __init__(self, mode: str, speeds: Mapping[str, float]) -> None:
        self.mode, self.speeds = mode, speeds
        self._known: dict[tuple[tuple[str, str], ...], Use | None] = {}

    def use(self, variants: Sequence[Tags]) -> Use | None:
        """Return the use of a way, or None if it is closed. Merged ways take the strictest."""
        uses = [use for tags in variants if (use := self._remembered(tags))]
        if len(uses) < len(variants):
            return None
        if len(uses) == 1:
            return uses[0]
        return Use(
            min(use.forward for use in uses),
            min(use.backward for use in uses),
            harmonic_mean([use.forward_kmh for use in uses]),
            harmonic_mean([use.backward_kmh for use in uses]),
            any(use.guessed for use in uses),
            any(use.tolled for use in uses),
            any(use.frontage for use in uses),
            min(use.rank for use in uses),
            None,
        )

    def _remembered(self, tags: Tags) -> Use | None:
        key = tuple(item for item in tags.items() if is_rule_key(item[0]))
        if key not in self._known:
            self._known[key] = self._read({name: value.strip() for name, value in key})
        return self._known[key]

    def _read(self, tags: Tags) -> Use | None:
        forward, backward = way_access(tags, self.mode)
        if not (forward or backward):
            return None
        kind = street_class(tags)
        forward_kmh, forward_guess = way_speed(tags, self.mode, "forward", self.speeds)
        backward_kmh, backward_guess = way_speed(tags, self.mode, "backward", self.speeds)
        toll = next((tags[key] for key in _TOLL_KEYS[self.mode] if key in tags), "no")
        apart = (
            kind in (*MOTORWAYS, "trunk_link", "ferry")
            or tags.get("motorroad") == "yes"
            or tags.get("bridge", "no") != "no"
            or tags.get("tunnel", "no") not in ("no", "building_passage")
        )
        return Use(
            forward,
            backward,
            forward_kmh,
            backward_kmh,
            bool((forward and forward_guess) or (backward and backward_guess)),
            toll != "no",
            not apart,
            CLASSES.index(kind),
            parse_duration(tags.get("duration", "")) if kind == "ferry" else None,
        )
