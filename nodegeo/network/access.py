"""Who may use a way, and in which direction, by the OSM wiki's worldwide defaults."""

from enum import IntEnum

from nodegeo.network.ways import Tags


class Access(IntEnum):
    """How far a way is open, from least to most."""

    CLOSED = 0
    #: Only to start or end a trip.
    PRIVATE = 1
    OPEN = 2


#: For each mode, the keys that speak of it, from the most specific on.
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
_OPEN_BY_DEFAULT = {
    "drive": {*MOTORWAYS, *ROADS},
    "bike": {*ROADS, "path", "cycleway", "ferry"},
    "walk": {*ROADS, "path", *_ON_FOOT, "ferry"},
}
#: Any other `highway`, such as construction or proposed, is closed whatever its tags.
CLASSES = (*MOTORWAYS, *ROADS, "busway", "cycleway", "path", "bridleway", *_ON_FOOT, "ferry")

_VALUES = {
    **dict.fromkeys(
        ["yes", "designated", "permissive", "official", "public", "discouraged", "dismount"],
        Access.OPEN,
    ),
    "optional_sidepath": Access.OPEN,
    **dict.fromkeys(
        ["private", "destination", "customers", "permit", "residents", "employees", "military"],
        Access.PRIVATE,
    ),
    **dict.fromkeys(
        ["no", "agricultural", "forestry", "delivery", "emergency", "psv", "bus", "use_sidepath"],
        Access.CLOSED,
    ),
}
_NOT_THROUGH = {"driveway", "parking_aisle", "drive-through"}
_WALLS = {"wall", "fence", "hedge", "retaining_wall", "guard_rail", "ditch"}
_STOPS_BIKES = {"stile", "turnstile", "full-height_turnstile", "kissing_gate"}
_STOPS = {
    "drive": {
        *_WALLS,
        *_STOPS_BIKES,
        *("bollard", "block", "cycle_barrier", "motorcycle_barrier", "jersey_barrier", "chain"),
        *("bus_trap", "sump_buster", "log", "debris", "planter", "horse_stile"),
    },
    "bike": _WALLS | _STOPS_BIKES,
    "walk": _WALLS,
}
_DIRECTIONS = {
    **dict.fromkeys(["yes", "true", "1"], (True, False)),
    **dict.fromkeys(["-1", "reverse"], (False, True)),
    **dict.fromkeys(["no", "false", "0", "alternating"], (True, True)),
    "reversible": (False, False),  # it changes by the hour, so neither way can be relied on
}
_SIDES = ("cycleway", "cycleway:left", "cycleway:right", "cycleway:both")


def street_class(tags: Tags) -> str:
    """Return a way's `highway` value, or "ferry"."""
    return "ferry" if tags.get("route") == "ferry" else tags.get("highway", "")


def way_access(tags: Tags, mode: str) -> tuple[Access, Access]:
    """Return the access along a way, and against it."""
    kind = street_class(tags)
    if kind not in CLASSES or (tags.get("area") == "yes" and mode == "drive"):
        return Access.CLOSED, Access.CLOSED
    keys = ACCESS_KEYS[mode]
    default = _default_access(tags, kind, mode)
    if default == Access.CLOSED:
        # access=yes on a footway lets in those whom a footway is for, and no cars.
        for_motors = kind in MOTORWAYS or tags.get("motorroad") == "yes"
        keys = keys[:1] if for_motors else keys[:-1]
    along, against = _directions(tags, kind, mode)

    def towards(direction: str, allowed: bool) -> Access:
        stated = _stated(tags, [k for key in keys for k in (f"{key}:{direction}", key)])
        if not allowed:  # bicycle:backward=yes is one way to tag a contraflow
            return _stated(tags, [f"{keys[0]}:{direction}"]) or Access.CLOSED
        access = default if stated is None else stated
        is_car_park = mode == "drive" and tags.get("service") in _NOT_THROUGH
        return min(access, Access.PRIVATE) if is_car_park else access

    return towards("forward", along), towards("backward", against)


def node_access(tags: Tags, mode: str) -> Access:
    """Return the access through a node, such as a gate or a bollard."""
    keys = ACCESS_KEYS[mode]
    if "barrier" not in tags:
        # On a crossing, bicycle=no speaks of those who cross, not of the road.
        keys = () if "highway" in tags or "crossing" in tags else keys[-1:]
    if tags.get("barrier") in _STOPS[mode]:
        return _stated(tags, list(keys)) or Access.CLOSED
    stated = _stated(tags, list(keys))
    access = Access.OPEN if stated is None else stated
    return min(access, Access.PRIVATE) if tags.get("locked") == "yes" else access


def _default_access(tags: Tags, kind: str, mode: str) -> Access:
    if kind not in _OPEN_BY_DEFAULT[mode]:
        return Access.CLOSED
    if mode != "drive":
        return Access.CLOSED if tags.get("motorroad") == "yes" else Access.OPEN
    if tags.get("service") == "emergency_access":
        return Access.CLOSED
    return Access.PRIVATE if kind == "track" else Access.OPEN


def _stated(tags: Tags, keys: list[str]) -> Access | None:
    """Return what the first key with a known value says; of several values, the most open."""
    for key in filter(tags.__contains__, keys):
        values = [value.strip() for value in tags[key].lower().split(";")]
        if known := [_VALUES[value] for value in values if value in _VALUES]:
            return max(known)
    return None


def _directions(tags: Tags, kind: str, mode: str) -> tuple[bool, bool]:
    for key in ACCESS_KEYS[mode][:-1]:
        if own := _DIRECTIONS.get(tags.get(f"oneway:{key}", "").lower()):
            return own
    if mode == "walk":
        return True, True
    implied = kind == "motorway" or tags.get("junction") in ("roundabout", "circular")
    along, against = _DIRECTIONS.get(tags.get("oneway", "").lower(), (True, not implied))
    if mode == "bike":
        contraflow = {"no", "-1" if along else "yes"}
        for side in _SIDES:
            lane = tags.get(side, "")
            if lane.startswith("opposite") or (
                lane not in ("no", "separate") and tags.get(f"{side}:oneway") in contraflow
            ):
                return True, True
    return along, against
