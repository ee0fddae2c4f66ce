"""Find the outline of a named place, and never that of a school that is named after it."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import osmnx
import requests
import shapely

from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.inputs.retries import BadReplyError, call_with_retries
from nodegeo.network.cache import DownloadCache
from nodegeo.network.geography import is_near, measure_km2
from nodegeo.network.osm.replies import parse_json
from nodegeo.network.osm.servers import Servers, ask_through_osmnx

#: One of Nominatim's matches, as the cache keeps it.
Match = Mapping[str, Any]

_ADMINISTRATIVE = ("administrative", "census", "city", "town", "village", "county", "state")
_SETTLEMENTS = (
    *_ADMINISTRATIVE,
    *("municipality", "borough", "suburb", "quarter", "neighbourhood", "hamlet", "district"),
)
_OTHER_AREAS = (
    *("island", "archipelago", "region", "province", "postcode", "postal_code", "political"),
    *("national_park", "protected_area", "aboriginal_lands", "statistical"),
)
_OWN_OUTLINE = "set `boundary` to a file with the area's polygon"


class Place(NamedTuple):
    """The place that a name was taken to mean."""

    outline: shapely.Geometry
    name: str
    #: Whether it is a town, county or the like, and not a park or a reservation.
    is_administrative: bool


def find_place(asked: str, servers: Servers, cache: DownloadCache, reporter: Reporter) -> Place:
    """Return the outline of a named place, and say what was found."""

    def download() -> Match:
        geocode = partial(osmnx.geocode_to_gdf, asked)
        request = partial(ask_through_osmnx, geocode, _read_matches, servers)
        matches = call_with_retries(request, servers.nominatim, servers, _OWN_OUTLINE, reporter)
        return choose_match(asked, matches)

    stored = cache.get(cache.path("place", [servers.nominatim, asked]), download, reporter)
    match = choose_match(asked, [stored])  # an earlier release kept whatever came first
    with reporter.stage(f"Found {_describe(match)}"):
        if not _is_area(match):
            reporter.warn(
                f'place = "{asked}" is {_describe(match)}, and not a town or a district. If you '
                f"meant one, add its region and country, or {_OWN_OUTLINE}."
            )
    return Place(_read_shape(match), match["name"], match.get("type") in _ADMINISTRATIVE)


def choose_match(asked: str, matches: Sequence[Match]) -> Match:
    """Return the best match that has an outline and is what was asked for.

    That is an area such as a town, or else a site such as a campus that is asked for by its name.
    """
    outlined = [match for match in matches if _read_shape(match).area > 0]
    town = next((match for match in matches if match.get("type") in _SETTLEMENTS), None)
    for match in outlined:
        if _is_area(match):
            # A town that is only a point may have an outline under another tag, but not elsewhere.
            is_elsewhere = town is not None and town not in outlined and not _is_at(match, town)
            if not is_elsewhere or _list_words(asked) == _list_words(match["name"]):
                return match
        elif town is None and match.get("class") != "building" and _is_named(match, asked):
            return match
    if not matches:
        raise InputError(
            f'place = "{asked}" was not found in OpenStreetMap. Check the spelling, add the region '
            f"and country, or {_OWN_OUTLINE}."
        )
    point = f": {town['name']} is only a point" if town else ""
    other = f" The first match with one is {_describe(outlined[0])}." if outlined else ""
    raise InputError(
        f'place = "{asked}" has no outline of a town or district in OpenStreetMap{point}.{other} '
        f"Name the county or district around it, or {_OWN_OUTLINE}."
    )


def _read_matches(response: requests.Response) -> list[Match]:
    """Return the matches of a reply, the most important first."""
    found = parse_json(response.content)
    try:
        return [
            {
                "outline": shapely.geometry.shape(
                    each.get("geojson") or shapely.Point(float(each["lon"]), float(each["lat"]))
                ).wkt,
                "name": each["display_name"],
                **{key: each.get(key) for key in ("class", "type", "addresstype")},
            }
            for each in sorted(found, key=lambda each: -(each.get("importance") or 0))
        ]
    except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise BadReplyError("sent a reply that holds no places", passing=False) from None


def _read_shape(match: Match) -> shapely.Geometry:
    return shapely.from_wkt(match["outline"])


def _is_area(match: Match) -> bool:
    """Tell whether a match is a settlement or a region, and not a site within one."""
    kind = match.get("class"), match.get("type")
    is_listed = kind[0] in (None, "place") and kind[1] in (*_SETTLEMENTS, *_OTHER_AREAS)
    return is_listed or kind[0] == "boundary" or kind == ("landuse", "residential")


def _is_at(match: Match, town: Match) -> bool:
    return is_near(*(shapely.bounds(_read_shape(each)) for each in (match, town)))


def _is_named(match: Match, asked: str) -> bool:
    """Tell whether a search starts with the whole of a match's own name."""
    name = _list_words(match["name"].partition(",")[0])
    return _list_words(asked.partition(",")[0])[: len(name)] == name


def _list_words(text: str) -> list[str]:
    return re.findall(r"\w+", text.casefold())


def _describe(match: Match) -> str:
    """Give a match's full name, its kind and its area."""
    kind = match.get("type") or "area"
    if kind in ("administrative", "census"):
        kind = match.get("addresstype") or f"{kind} area"
    elif match.get("class") == "building" or kind == "yes":
        kind = match.get("class") or "building"
    km2 = measure_km2(_read_shape(match))
    size = f"{km2:,.0f}" if km2 >= 10 else f"{km2:.2g}"
    return f"{match['name']} ({kind.replace('_', ' ')}, {size} km²)"
