"""Fetch streets through OSMnx.

OSMnx finds the place, divides the area and makes the requests. Its graph is not used, because
building it loses tags and one-way rules: the replies go through the same code as an extract.
"""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar

import osmnx
import requests
import shapely

from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.inputs.retries import BadReplyError, RetryPolicy, call_with_retries, require_success
from nodegeo.network.cache import DownloadCache
from nodegeo.network.geography import describe_extent
from nodegeo.network.osm.extracts import LatestCopies
from nodegeo.network.ways import StreetData

# Unfiltered by mode, so that our own rules decide and one download serves every mode.
_FILTERS = ['["highway"]', '["route"="ferry"]']
_ADMINISTRATIVE = ("administrative", "census", "city", "town", "village", "county", "state")

Answer = TypeVar("Answer")

_SETTINGS_LOCK = threading.Lock()


@dataclass(frozen=True)
class Servers(RetryPolicy):
    """Whom to ask, and how patiently. An address that is None is left to OSMnx's settings."""

    overpass_url: str | None
    nominatim_url: str | None

    @property
    def overpass(self) -> str:
        return self.overpass_url or osmnx.settings.overpass_url

    @property
    def nominatim(self) -> str:
        return self.nominatim_url or osmnx.settings.nominatim_url


class Place(NamedTuple):
    """The place that a name was taken to mean."""

    outline: shapely.Geometry
    name: str
    #: Whether it is a town, county or the like, and not a park or a reservation.
    is_administrative: bool


def find_place(place: str, servers: Servers, cache: DownloadCache, reporter: Reporter) -> Place:
    """Return the outline of a named place, and the full name of what was found."""

    def download() -> dict[str, str]:
        try:
            geocode = partial(osmnx.geocode_to_gdf, place)
            matches = _call_osmnx(geocode, servers.nominatim, servers, reporter)
        except (ValueError, TypeError) as error:
            fault = "has no outline" if isinstance(error, TypeError) else "was not found"
            raise InputError(
                f'place = "{place}" {fault} in OpenStreetMap. Check the spelling, add the region '
                "and country, or set `boundary` to a file with the area's polygon."
            ) from error
        row = matches.iloc[0]
        name = row.get("display_name", place)
        return {"outline": matches.geometry[0].wkt, "name": name, "type": row.get("type")}

    answer = cache.get(cache.path("place", [servers.nominatim, place]), download, reporter)
    is_administrative = answer.get("type") in _ADMINISTRATIVE
    return Place(shapely.from_wkt(answer["outline"]), answer["name"], is_administrative)


def locate_street_download(
    areas: list[shapely.Polygon], servers: Servers, cache: DownloadCache
) -> Path:
    """Return the file in the cache that holds the streets of the areas, or will."""
    return cache.path("streets", [servers.overpass, _FILTERS, [area.wkt for area in areas]])


def fetch_street_data(
    areas: list[shapely.Polygon], servers: Servers, cache: DownloadCache, reporter: Reporter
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

        _call_osmnx(request, servers.overpass, servers, reporter, keep)
        if not any(kind == "way" for kind, _ in elements):
            raise InputError(
                f"OpenStreetMap has no streets in {describe_extent(shapely.total_bounds(areas))}. "
                "If the area should be elsewhere, check `place`, or the zones' `crs`, `x` and `y`."
            )
        return list(elements.values())

    copies = LatestCopies()
    for element in cache.get(locate_street_download(areas, servers, cache), download, reporter):
        osm_id, tags = element["id"], element.get("tags", {})
        if element["type"] == "node":
            copies.add_node(osm_id, 0, (element["lon"], element["lat"]), tags)
        elif element["type"] == "way":
            copies.add_way(osm_id, 0, element["nodes"], tags)
    return copies.to_street_data()


def _call_osmnx(
    call: Callable[[], Answer],
    url: str,
    servers: Servers,
    reporter: Reporter,
    on_reply: Callable[[Any], None] = lambda reply: None,
) -> Answer:
    """Run an OSMnx call with bounded retries. `on_reply` sees each complete reply, as JSON."""

    def check(response: requests.Response, **_: Any) -> None:
        if not response.is_redirect:
            on_reply(_parse_complete_reply(response))

    with _borrow_osmnx_settings(servers, check):
        cure = "download an .osm.pbf extract and set `file` in [network]"
        return call_with_retries(call, url, servers, cure, reporter)


def _parse_complete_reply(response: requests.Response) -> Any:
    """Raise before OSMnx sees a bad reply: it retries without end, and accepts a `remark`."""
    require_success(response)
    try:
        reply = response.json()
    except ValueError:
        raise BadReplyError("sent a reply that is cut short or is not JSON") from None
    if isinstance(reply, dict) and "remark" in reply:
        raise BadReplyError(f'sent only part of the answer, and remarked "{reply["remark"]}"')
    if not (isinstance(reply, list) or (isinstance(reply, dict) and "elements" in reply)):
        raise BadReplyError("sent a reply that holds no map data", passing=False)
    return reply


@contextmanager
def _borrow_osmnx_settings(servers: Servers, check: Callable[..., None]) -> Iterator[None]:
    """Change OSMnx's process-wide settings, and put them back, with the resolver it patches."""
    with _SETTINGS_LOCK, TemporaryDirectory() as scratch:
        borrowed = {
            "overpass_url": servers.overpass,
            "nominatim_url": servers.nominatim,
            "requests_timeout": round(servers.timeout),
            "requests_kwargs": {**osmnx.settings.requests_kwargs, "hooks": {"response": check}},
            "http_user_agent": "nodegeo, through OSMnx",
            "doh_url_template": None,
            "overpass_rate_limit": False,
            # A scratch cache lets a retry skip the parts of a large area that have arrived.
            "use_cache": True,
            "cache_folder": Path(scratch),
            "cache_only_mode": True,
        }
        original = {name: getattr(osmnx.settings, name) for name in borrowed}
        resolver = socket.getaddrinfo
        try:
            vars(osmnx.settings).update(borrowed)
            yield
        finally:
            vars(osmnx.settings).update(original)
            socket.getaddrinfo = resolver
