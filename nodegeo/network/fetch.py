"""Fetch streets through OSMnx.

OSMnx finds the place, divides the area and makes the requests. Its graph is not used, because
building it loses tags and one-way rules: the replies go through the same code as an extract.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import osmnx
import shapely

from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.network.cache import Cache
from nodegeo.network.extent import describe_extent
from nodegeo.network.servers import Servers, ask
from nodegeo.network.versions import LatestCopies
from nodegeo.network.ways import StreetData

# Unfiltered by mode, so that our own rules decide and one download serves every mode.
_FILTERS = ['["highway"]', '["route"="ferry"]']
_ADMINISTRATIVE = ("administrative", "census", "city", "town", "village", "county", "state")


class Place(NamedTuple):
    """What a name was taken to mean."""

    outline: shapely.Geometry
    name: str
    #: Whether it is a town, county or the like, and not a park or a reservation.
    is_administrative: bool


def find_place(place: str, servers: Servers, cache: Cache, reporter: Reporter) -> Place:
    """Return the outline of a named place, and the full name of what was found."""

    def download() -> dict[str, str]:
        try:
            found = ask(lambda: osmnx.geocode_to_gdf(place), servers.nominatim, servers, reporter)
        except (ValueError, TypeError) as error:
            fault = "has no outline" if isinstance(error, TypeError) else "was not found"
            raise InputError(
                f'place = "{place}" {fault} in OpenStreetMap. Check the spelling, add the region '
                "and country, or set `boundary` to a file with the area's polygon."
            ) from error
        about = {
            "name": found.iloc[0].get("display_name", place),
            "type": found.iloc[0].get("type"),
        }
        return {"outline": found.geometry[0].wkt, **about}

    found = cache.get(cache.path("place", [servers.nominatim, place]), download, reporter)
    is_administrative = found.get("type") in _ADMINISTRATIVE
    return Place(shapely.from_wkt(found["outline"]), found["name"], is_administrative)


def street_file(areas: list[shapely.Polygon], servers: Servers, cache: Cache) -> Path:
    """Return the file in the cache that holds the streets of the areas, or will."""
    return cache.path("streets", [servers.overpass, _FILTERS, [area.wkt for area in areas]])


def fetch_street_data(
    areas: list[shapely.Polygon], servers: Servers, cache: Cache, reporter: Reporter
) -> StreetData:
    """Return every street in the areas."""

    def download() -> list[dict[str, Any]]:
        elements: dict[tuple[str, int], dict[str, Any]] = {}

        def keep(reply: dict[str, Any]) -> None:
            elements.update({(item["type"], item["id"]): item for item in reply["elements"]})

        def request() -> None:
            for area in areas:
                # This is how OSMnx stops once it has downloaded, in its cache-only mode.
                with suppress(InterruptedError):
                    osmnx.graph_from_polygon(area, custom_filter=_FILTERS)

        ask(request, servers.overpass, servers, reporter, keep)
        if not any(kind == "way" for kind, _ in elements):
            raise InputError(
                f"OpenStreetMap has no streets in {describe_extent(shapely.total_bounds(areas))}. "
                "If the area should be elsewhere, check `place`, or the zones' `crs`, `x` and `y`."
            )
        return list(elements.values())

    return _street_data(cache.get(street_file(areas, servers, cache), download, reporter))


def _street_data(elements: list[dict[str, Any]]) -> StreetData:
    copies = LatestCopies()
    for element in elements:
        number, tags = element["id"], element.get("tags", {})
        if element["type"] == "node":
            copies.add_node(number, 0, (element["lon"], element["lat"]), tags)
        elif element["type"] == "way":
            copies.add_way(number, 0, element["nodes"], tags)
    return copies.street_data()
