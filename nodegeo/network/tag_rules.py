"""What a way's OSM tags mean to one mode: access, direction, speed and tolls.

Access follows the OSM wiki's worldwide defaults. Speeds are in km/h, read from tags where they can
be and guessed by class where not. A guess depends on the way alone, never on the rest of the
network, so that editing one street cannot change the speed of another.
"""

import math
import re
from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import cache
from statistics import fmean, harmonic_mean
from typing import NamedTuple

from nodegeo.network.ways import BARRIER_KEYS, Tags


class Access(IntEnum):
    """How far a way is open, from least to most."""

    CLOSED = 0
    #: Only to start or end a trip.
    PRIVATE = 1
    OPEN = 2


#: For each mode, the access keys that apply to it, the most specific first.
ACCESS_KEYS = {
    "drive": ("motorcar", "motor_vehicle", "vehicle", "access"),
    "bike": ("bicycle", "vehicle", "access"),
    "walk": ("foot", "access"),
}

#: Roads for all, from the greatest down.
ROADS = (
    *("trunk", "trunk_link", "primary", "primary_link", "secondary", "secondary_link"),
    *("tertiary", "tertiary_link", "unclassified", "residential", "road", "living_street"),
    *("service", "track"),
)
MOTORWAYS = ("motorway", "motorway_link")
_ON_FOOT = ("footway", "pedestrian", "steps", "corridor", "platform", "elevator")
#: Classes that cars may use only where a tag says so.
PATHS = ("cycleway", "path", "bridleway", *_ON_FOOT)
_OPEN_BY_DEFAULT = {
    "drive": {*MOTORWAYS, *ROADS},
    "bike": {*ROADS, "path", "cycleway", "ferry"},
    "walk": {*ROADS, "path", *_ON_FOOT, "ferry"},
}
#: Any other `highway`, such as construction or proposed, is closed whatever its tags.
STREET_CLASSES = (*MOTORWAYS, *ROADS, "busway", *PATHS, "ferry")

_ACCESS_VALUES = {
    **dict.fromkeys(
        ["yes", "designated", "permissive", "official", "public", "discouraged", "dismount"],
        Access.OPEN,
    ),
    "optional_sidepath": Access.OPEN,
    **dict.fromkeys(
        ["private", "destination", "customers", "permit", "residents", "employees", "military"],
        Access.PRIVATE,
    ),
    "restricted": Access.PRIVATE,
    **dict.fromkeys(
        ["no", "agricultural", "forestry", "delivery", "emergency", "psv", "bus", "use_sidepath"],
        Access.CLOSED,
    ),
    **dict.fromkeys(["taxi", "share_taxi", "minibus", "emergency_vehicle"], Access.CLOSED),
}
_CAR_PARK_SERVICES = {"driveway", "parking_aisle", "drive-through"}
_WALLS = {"wall", "fence", "hedge", "retaining_wall", "guard_rail", "ditch"}
_BIKE_BARRIERS = {"stile", "turnstile", "full-height_turnstile", "kissing_gate"}
_BARRIERS = {
    "drive": {
        *_WALLS,
        *_BIKE_BARRIERS,
        *("bollard", "block", "cycle_barrier", "motorcycle_barrier", "jersey_barrier", "chain"),
        *("bus_trap", "sump_buster", "log", "debris", "planter", "horse_stile"),
    },
    "bike": _WALLS | _BIKE_BARRIERS,
    "walk": _WALLS,
}
#: A barrier of neither list, such as `yes`, may open for those who belong there, and no others.
_CARS_PASS = {
    *("gate", "lift_gate", "swing_gate", "sliding_gate", "bump_gate", "hampshire_gate"),
    *("sliding_beam", "toll_booth", "border_control", "checkpoint", "sally_port", "cattle_grid"),
    *("entrance", "entry", "height_restrictor", "arch", "coupure", "kerb", "spikes", "no", ""),
}
_ONEWAY_VALUES = {
    **dict.fromkeys(["yes", "true", "1"], (True, False)),
    **dict.fromkeys(["-1", "reverse"], (False, True)),
    **dict.fromkeys(["no", "false", "0", "alternating"], (True, True)),
    "reversible": (False, False),  # it changes by the hour, so neither way can be relied on
}
_CYCLEWAY_KEYS = ("cycleway", "cycleway:left", "cycleway:right", "cycleway:both")

_WALKING_KMH = 5.0
CRUISING_KMH = {"bike": 15.0, "walk": _WALKING_KMH}
_FERRY_KMH = 20.0
_DRIVING_KMH = {
    "motorway": 95.0,
    "motorway_link": 55.0,
    "trunk": 75.0,
    "trunk_link": 45.0,
    "primary": 55.0,
    "primary_link": 40.0,
    "secondary": 50.0,
    "secondary_link": 35.0,
    "tertiary": 40.0,
    "tertiary_link": 30.0,
    "unclassified": 35.0,
    "residential": 30.0,
    "road": 30.0,
    "busway": 30.0,
    "service": 15.0,
    "track": 15.0,
}
_OTHER_DRIVING_KMH = 10.0
_LOWEST_LIMIT_KMH, _HIGHEST_LIMIT_KMH = 3.0, 160.0

KM_PER_MILE = 1.609344
_UNITS = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": KM_PER_MILE, "knots": 1.852}
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)\s*(km/h|kmh|kph|mph|knots)?")
_ZONE = re.compile(r"([a-z]{2})(?:-\w+)?:(?:zone:?)?(\d+)")
_IMPLIED = re.compile(r"([a-z]{2}(?:-\w+)?):(\w+)")
_IMPLIED_KEYS = ("maxspeed:type", "zone:maxspeed", "source:maxspeed", "zone:traffic")
# The commonest legal limit for each kind of road, then the countries that differ.
_LEGAL_KMH = {
    "urban": 50.0,
    "rural": 90.0,
    "trunk": 100.0,
    "motorway": 130.0,
    "living_street": 10.0,
    "bicycle_road": 30.0,
    "nsl_restricted": 30 * KM_PER_MILE,
    "nsl_single": 60 * KM_PER_MILE,
    "nsl_dual": 70 * KM_PER_MILE,
    **dict.fromkeys(["ru:urban", "by:urban"], 60.0),
    **dict.fromkeys(["at:rural", "de:rural"], 100.0),
    **dict.fromkeys(["ch:rural", "dk:rural", "fi:rural", "fr:rural", "nl:rural", "no:rural"], 80.0),
    **dict.fromkeys(["be-vlg:rural", "se:rural"], 70.0),
    **dict.fromkeys(["be:motorway", "ch:motorway", "es:motorway", "pt:motorway"], 120.0),
    "be-bru:urban": 30.0,
    "ru:motorway": 110.0,
    "gb:urban": 30 * KM_PER_MILE,
    "gb:rural": 60 * KM_PER_MILE,
    "gb:motorway": 70 * KM_PER_MILE,
}
_CLOCK = re.compile(r"(?:(\d+):)?(\d+)(?::(\d+))?")
_ISO_DURATION = re.compile(r"PT(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?")

_RULE_KEYS = {
    *BARRIER_KEYS,
    *("highway", "route", "area", "service", "motorroad", "junction", "oneway", "cycleway"),
    *("maxspeed", "zone", "duration", "toll", "bridge", "tunnel", "locked", "crossing"),
    *("ferry", "impassable", "status", "smoothness"),
}
_TOLL_KEYS = {
    "drive": ("toll:motorcar", "toll:motor_vehicle", "toll"),
    "bike": ("toll:bicycle",),
    "walk": ("toll:foot",),
}


def read_street_class(tags: Tags) -> str:
    """Return a way's `highway` value, or "ferry"."""
    return "ferry" if tags.get("route") == "ferry" else tags.get("highway", "")


def read_way_access(tags: Tags, mode: str) -> tuple[Access, Access]:
    """Return the access along a way, and against it."""
    highway = read_street_class(tags)
    if highway not in STREET_CLASSES or (tags.get("area") == "yes" and mode == "drive"):
        return Access.CLOSED, Access.CLOSED
    if _is_impassable(tags, mode):
        return Access.CLOSED, Access.CLOSED
    keys = ACCESS_KEYS[mode]
    default = _default_access(tags, highway, mode)
    if default == Access.CLOSED:
        # access=yes on a footway lets in those whom a footway is for, and no cars.
        for_motors = highway in MOTORWAYS or tags.get("motorroad") == "yes"
        keys = keys[:1] if for_motors else keys[:-1]
    along, against = _read_oneway(tags, highway, mode)

    def access_towards(direction: str, allowed: bool) -> Access:
        tagged = _tagged_access(tags, [k for key in keys for k in (f"{key}:{direction}", key)])
        if not allowed:  # bicycle:backward=yes is one way to tag a contraflow
            return _tagged_access(tags, [f"{keys[0]}:{direction}"]) or Access.CLOSED
        access = default if tagged is None else tagged
        is_car_park = mode == "drive" and tags.get("service") in _CAR_PARK_SERVICES
        return min(access, Access.PRIVATE) if is_car_park else access

    return access_towards("forward", along), access_towards("backward", against)


def read_node_access(tags: Tags, mode: str) -> Access:
    """Return the access through a node, such as a gate or a bollard."""
    if not any(key in tags for key in BARRIER_KEYS):
        return Access.OPEN
    keys = ACCESS_KEYS[mode]
    if "barrier" not in tags:
        # On a crossing, bicycle=no speaks of those who cross, not of the road.
        keys = () if "highway" in tags or "crossing" in tags else keys[-1:]
    tagged = _tagged_access(tags, keys)
    kinds = {kind.strip() for kind in tags.get("barrier", "").lower().split(";")}
    if kinds & _BARRIERS[mode]:
        return tagged or Access.CLOSED
    default = Access.PRIVATE if mode == "drive" and kinds - _CARS_PASS else Access.OPEN
    access = default if tagged is None else tagged
    return min(access, Access.PRIVATE) if tags.get("locked") == "yes" else access


def _is_impassable(tags: Tags, mode: str) -> bool:
    if tags.get("impassable") == "yes" or tags.get("status") == "impassable":
        return True
    return tags.get("smoothness") == "impassable" and mode != "walk"  # it speaks of wheels


def _default_access(tags: Tags, highway: str, mode: str) -> Access:
    if highway == "ferry" and mode == "drive":
        # `ferry` is the class of road that it stands for. One that lists who may board lists cars.
        is_for_people = "foot" in tags or "bicycle" in tags or tags.get("ferry") in PATHS
        is_road = tags.get("ferry") in _OPEN_BY_DEFAULT[mode]
        return Access.OPEN if is_road or not is_for_people else Access.CLOSED
    if highway not in _OPEN_BY_DEFAULT[mode]:
        return Access.CLOSED
    if mode != "drive":
        return Access.CLOSED if tags.get("motorroad") == "yes" else Access.OPEN
    if tags.get("service") == "emergency_access":
        return Access.CLOSED
    return Access.PRIVATE if highway == "track" else Access.OPEN


def _tagged_access(tags: Tags, keys: Sequence[str]) -> Access | None:
    """Return what the first key with a known value says; of several values, the most open."""
    for key in filter(tags.__contains__, keys):
        values = [value.strip() for value in tags[key].lower().split(";")]
        if known := [_ACCESS_VALUES[value] for value in values if value in _ACCESS_VALUES]:
            return max(known)
    return None


def _read_oneway(tags: Tags, highway: str, mode: str) -> tuple[bool, bool]:
    """Tell whether the mode may go along a way, and against it, by its one-way tags."""
    for key in ACCESS_KEYS[mode][:-1]:
        if for_mode := _ONEWAY_VALUES.get(tags.get(f"oneway:{key}", "").lower()):
            return for_mode
    if mode == "walk":
        return True, True
    implied = highway == "motorway" or tags.get("junction") in ("roundabout", "circular")
    along, against = _ONEWAY_VALUES.get(tags.get("oneway", "").lower(), (True, not implied))
    if mode == "bike":
        contraflow = {"no", "-1" if along else "yes"}
        for side in _CYCLEWAY_KEYS:
            lane = tags.get(side, "")
            has_lane = lane not in ("no", "separate")
            runs_against = has_lane and tags.get(f"{side}:oneway") in contraflow
            if lane.startswith("opposite") or runs_against:
                return True, True
    return along, against


def read_way_speed(
    tags: Tags, mode: str, direction: str, speeds: Mapping[str, float]
) -> tuple[float, bool]:
    """Return the km/h on a way going "forward" or "backward", and whether it is a guess.

    `speeds` replaces the guess for a class, or under "default" for every other class.
    """
    highway = read_street_class(tags)
    if highway == "ferry":
        return speeds.get(highway, _FERRY_KMH), True
    limit = _read_speed_limit(tags, direction)
    if mode == "drive":
        usual = _DRIVING_KMH.get(highway, _OTHER_DRIVING_KMH)
        guess = speeds.get(highway, speeds.get("default", usual))
        return (guess, True) if limit is None else (limit, False)
    speed = speeds.get("default", CRUISING_KMH[mode])
    if mode == "bike":
        pushing = highway == "steps" or tags.get("bicycle") == "dismount"
        speed = _WALKING_KMH if pushing else speed
    speed = speeds.get(highway, speed / 2 if highway == "steps" else speed)
    return min(speed, limit) if mode == "bike" and limit else speed, False


def parse_maxspeed(text: str) -> float | None:
    """Read a `maxspeed` value as km/h; of several, the mean. Return None if none is plausible."""
    parts = [part.strip() for part in re.split(r"[;|,]", text.lower())]
    last = _NUMBER.fullmatch(parts[-1])
    shared_unit = last[2] if last and last[2] else ""  # as in "25;35 mph"
    speeds = (_parse_speed(part, shared_unit) for part in parts)
    plausible = [speed for speed in speeds if speed and is_plausible_limit(speed)]
    return fmean(plausible) if plausible else None


def is_plausible_limit(kmh: float) -> bool:
    """Tell whether a speed could be a real limit."""
    return _LOWEST_LIMIT_KMH <= kmh <= _HIGHEST_LIMIT_KMH


def parse_duration(text: str) -> float | None:
    """Read a ferry's `duration` (mm, hh:mm, hh:mm:ss or ISO 8601) as seconds."""
    match = _CLOCK.fullmatch(text.strip()) or _ISO_DURATION.fullmatch(text.strip())
    if match is None:
        return None
    hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return (hours * 3600 + minutes * 60 + seconds) or None


def _read_speed_limit(tags: Tags, direction: str) -> float | None:
    # The general rural limit holds on a farm track too, but nobody drives at it there.
    implied = () if tags.get("highway") in ("service", "track") else _IMPLIED_KEYS
    for key in (f"maxspeed:{direction}", "maxspeed", *implied):
        if key in tags and (speed := parse_maxspeed(tags[key])):
            return speed
    if tags.get("maxspeed") == "none" and tags.get("highway") == "motorway":
        return _LEGAL_KMH["motorway"]
    return None


def _parse_speed(text: str, shared_unit: str) -> float | None:
    if number := _NUMBER.fullmatch(text):
        return float(number[1]) * _UNITS[number[2] or shared_unit]
    text = text.replace("uk:", "gb:")
    if zone := _ZONE.fullmatch(text):
        return float(zone[2]) * (KM_PER_MILE if zone[1] in ("gb", "us") else 1.0)
    if implied := _IMPLIED.fullmatch(text):
        return _LEGAL_KMH.get(text, _LEGAL_KMH.get(implied[2]))
    return _WALKING_KMH if text == "walk" else None


class WayUse(NamedTuple):
    """How one mode may use a way. Forward is the order of the way's nodes."""

    forward: Access
    backward: Access
    forward_kmh: float
    backward_kmh: float
    guessed: bool
    tolled: bool
    #: Whether trips can start and end along it, as they cannot along a motorway or a tunnel.
    frontage: bool
    #: Its index in `STREET_CLASSES`.
    rank: int
    #: A ferry's timetabled crossing.
    seconds: float | None
    bridge: bool = False
    tunnel: bool = False

    def with_speeds(self, kmh: tuple[float, float] | None) -> "WayUse":
        """Return the use at the user's own speeds. A NaN leaves that of the tags, as a guess."""
        if kmh is None:
            return self
        has_forward, has_backward = (not math.isnan(speed) for speed in kmh)
        has_gap = bool((self.forward and not has_forward) or (self.backward and not has_backward))
        return self._replace(
            forward_kmh=kmh[0] if has_forward else self.forward_kmh,
            backward_kmh=kmh[1] if has_backward else self.backward_kmh,
            guessed=has_gap,
            seconds=self.seconds if has_gap else None,
        )


@cache
def is_rule_key(key: str) -> bool:
    """Tell whether a key can bear on access, speed, tolls or snapping."""
    return key.partition(":")[0] in _RULE_KEYS or key == "source:maxspeed"


class TagRules:
    """One mode's reading of tags. Most ways share their tags, so readings are remembered."""

    def __init__(self, mode: str, speeds: Mapping[str, float]) -> None:
        self.mode, self.speeds = mode, speeds
        self._known: dict[tuple[tuple[str, str], ...], WayUse | None] = {}

    def read_use(self, variants: Sequence[Tags]) -> WayUse | None:
        """Return the use of a way, or None if it is closed. Merged ways take the strictest."""
        uses = [use for tags in variants if (use := self._read_cached(tags))]
        if len(uses) < len(variants):
            return None
        if len(uses) == 1:
            return uses[0]
        return WayUse(
            min(use.forward for use in uses),
            min(use.backward for use in uses),
            harmonic_mean([use.forward_kmh for use in uses]),
            harmonic_mean([use.backward_kmh for use in uses]),
            any(use.guessed for use in uses),
            any(use.tolled for use in uses),
            any(use.frontage for use in uses),
            min(use.rank for use in uses),
            None,
            all(use.bridge for use in uses),
            all(use.tunnel for use in uses),
        )

    def _read_cached(self, tags: Tags) -> WayUse | None:
        key = tuple(item for item in tags.items() if is_rule_key(item[0]))
        if key not in self._known:
            self._known[key] = self._read({name: value.strip() for name, value in key})
        return self._known[key]

    def _read(self, tags: Tags) -> WayUse | None:
        forward, backward = read_way_access(tags, self.mode)
        if not (forward or backward):
            return None
        highway = read_street_class(tags)
        forward_kmh, forward_guess = read_way_speed(tags, self.mode, "forward", self.speeds)
        backward_kmh, backward_guess = read_way_speed(tags, self.mode, "backward", self.speeds)
        toll = next((tags[key] for key in _TOLL_KEYS[self.mode] if key in tags), "no")
        is_bridge = tags.get("bridge", "no") != "no"
        is_tunnel = tags.get("tunnel", "no") not in ("no", "building_passage")
        is_separated = (
            highway in (*MOTORWAYS, "trunk_link", "ferry")
            or tags.get("motorroad") == "yes"
            or is_bridge
            or is_tunnel
        )
        return WayUse(
            forward,
            backward,
            forward_kmh,
            backward_kmh,
            bool((forward and forward_guess) or (backward and backward_guess)),
            toll != "no",
            not is_separated,
            STREET_CLASSES.index(highway),
            parse_duration(tags.get("duration", "")) if highway == "ferry" else None,
            is_bridge,
            is_tunnel,
        )
