"""Speeds in km/h: read from tags where they can be, and guessed by class where not.

A guess depends on the way alone, never on the rest of the network, so that editing one street
cannot change the speed of another.
"""

import re
from collections.abc import Mapping
from statistics import fmean

from nodegeo.network.access import street_class
from nodegeo.network.ways import Tags

_WALKING = 5.0
CRUISING = {"bike": 15.0, "walk": _WALKING}
_FERRY = 20.0
_DRIVING = {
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
_DRIVING_ELSEWHERE = 10.0
_PLAUSIBLE = (3.0, 160.0)

MILE = 1.609344
_UNITS = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": MILE, "knots": 1.852}
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)\s*(km/h|kmh|kph|mph|knots)?")
_ZONE = re.compile(r"([a-z]{2})(?:-\w+)?:(?:zone:?)?(\d+)")
_IMPLIED = re.compile(r"([a-z]{2}(?:-\w+)?):(\w+)")
_IMPLIED_KEYS = ("maxspeed:type", "zone:maxspeed", "source:maxspeed", "zone:traffic")
# The commonest legal limit for each kind of road, then the countries that differ.
_LEGAL = {
    "urban": 50.0,
    "rural": 90.0,
    "trunk": 100.0,
    "motorway": 130.0,
    "living_street": 10.0,
    "bicycle_road": 30.0,
    "nsl_restricted": 30 * MILE,
    "nsl_single": 60 * MILE,
    "nsl_dual": 70 * MILE,
    **dict.fromkeys(["ru:urban", "by:urban"], 60.0),
    **dict.fromkeys(["at:rural", "de:rural"], 100.0),
    **dict.fromkeys(["ch:rural", "dk:rural", "fi:rural", "fr:rural", "nl:rural", "no:rural"], 80.0),
    **dict.fromkeys(["be-vlg:rural", "se:rural"], 70.0),
    **dict.fromkeys(["be:motorway", "ch:motorway", "es:motorway", "pt:motorway"], 120.0),
    "be-bru:urban": 30.0,
    "ru:motorway": 110.0,
    "gb:urban": 30 * MILE,
    "gb:rural": 60 * MILE,
    "gb:motorway": 70 * MILE,
}
_CLOCK = re.compile(r"(?:(\d+):)?(\d+)(?::(\d+))?")
_ISO_DURATION = re.compile(r"PT(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?")


def way_speed(
    tags: Tags, mode: str, direction: str, speeds: Mapping[str, float]
) -> tuple[float, bool]:
    """Return the speed on a way going "forward" or "backward", and whether it is a guess.

    `speeds` replaces the guess for a class, or under "default" for every other class.
    """
    kind = street_class(tags)
    if kind == "ferry":
        return speeds.get(kind, _FERRY), True
    limit = _limit(tags, direction)
    if mode == "drive":
        guess = speeds.get(kind, speeds.get("default", _DRIVING.get(kind, _DRIVING_ELSEWHERE)))
        return (guess, True) if limit is None else (limit, False)
    speed = speeds.get("default", CRUISING[mode])
    if mode == "bike":
        pushing = kind == "steps" or tags.get("bicycle") == "dismount"
        speed = _WALKING if pushing else speed
    speed = speeds.get(kind, speed / 2 if kind == "steps" else speed)
    return min(speed, limit) if mode == "bike" and limit else speed, False


def parse_maxspeed(text: str) -> float | None:
    """Read a `maxspeed` value; of several, the mean. Return None if none is plausible."""
    parts = [part.strip() for part in re.split(r"[;|,]", text.lower())]
    last = _NUMBER.fullmatch(parts[-1])
    shared_unit = (last and last[2]) or ""  # as in "25;35 mph"
    found = (_one_speed(part, shared_unit) for part in parts)
    plausible = [speed for speed in found if speed and is_plausible(speed)]
    return fmean(plausible) if plausible else None


def is_plausible(kmh: float) -> bool:
    """Tell whether a speed could be a real limit."""
    return _PLAUSIBLE[0] <= kmh <= _PLAUSIBLE[1]


def parse_duration(text: str) -> float | None:
    """Read a ferry's `duration` (mm, hh:mm, hh:mm:ss or ISO 8601) as seconds."""
    match = _CLOCK.fullmatch(text.strip()) or _ISO_DURATION.fullmatch(text.strip())
    hours, minutes, seconds = (int(part or 0) for part in match.groups()) if match else (0, 0, 0)
    return hours * 3600 + minutes * 60 + seconds or None


def _limit(tags: Tags, direction: str) -> float | None:
    # The general rural limit holds on a farm track too, but nobody drives at it there.
    implied = () if tags.get("highway") in ("service", "track") else _IMPLIED_KEYS
    for key in (f"maxspeed:{direction}", "maxspeed", *implied):
        if key in tags and (speed := parse_maxspeed(tags[key])):
            return speed
    if tags.get("maxspeed") == "none" and tags.get("highway") == "motorway":
        return _LEGAL["motorway"]
    return None


def _one_speed(text: str, shared_unit: str) -> float | None:
    if number := _NUMBER.fullmatch(text):
        return float(number[1]) * _UNITS[number[2] or shared_unit]
    text = text.replace("uk:", "gb:")
    if zone := _ZONE.fullmatch(text):
        return float(zone[2]) * (MILE if zone[1] in ("gb", "us") else 1.0)
    if implied := _IMPLIED.fullmatch(text):
        return _LEGAL.get(text, _LEGAL.get(implied[2]))
    return _WALKING if text == "walk" else None
