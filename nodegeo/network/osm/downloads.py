"""Fetch streets from Overpass, a query at a time, so that a download that fails can resume.

OSMnx makes the requests. Its graph is not used, because building it loses tags and one-way rules:
the replies go through the same code as an extract.
"""

import shutil
import time
from contextlib import suppress
from functools import partial
from itertools import chain, product
from pathlib import Path
from tempfile import TemporaryDirectory

import osmnx
import requests
import shapely

from nodegeo._utils.progress import Progress, Reporter
from nodegeo.errors import DownloadError, InputError, OutputError
from nodegeo.inputs.retries import call_with_retries
from nodegeo.network.cache import DownloadCache, writing_whole
from nodegeo.network.geography import describe_extent, divide_area
from nodegeo.network.osm.replies import (
    DAMAGE,
    join_elements,
    parse_reply,
    read_elements,
    write_elements,
)
from nodegeo.network.osm.servers import Servers, ask_through_osmnx
from nodegeo.network.tag_rules import ACCESS_KEYS, PATHS
from nodegeo.network.ways import PLACE_KINDS, StreetData

# Access is left to our own rules, so that fetched streets are those of an extract.
_FOR_EVERY_MODE = ['["highway"]', '["route"="ferry"]']
# All but the paths; then the ferries, and any path whose tags may let cars in.
_FOR_CARS = [
    f'["highway"]["highway"!~"^({"|".join(PATHS)})$"]',
    f'[~"^(route|{"|".join(ACCESS_KEYS["drive"][:-1])})(:forward|:backward)?$"~"^([^n]|no.)"]',
]
_PART_KM = 50.0
_OSMNX_MARGIN_KM = 0.51  # it asks for 500 m around a polygon
_CHUNK = 1 << 18
# Older parts may no longer join up with new ones. A refresh resumes only from one just before it.
_PART_SECONDS, _REFRESHED_PART_SECONDS = 7 * 24 * 3600, 3600
_USE_AN_EXTRACT = (
    "use an extract: download the region's .osm.pbf from download.geofabrik.de, and name it as "
    'file = "region.osm.pbf" under [network], in place of any `place` or `boundary` there'
)


class StreetDownload:
    """The streets that a mode needs in some areas, and the `file` in the cache that holds them."""

    def __init__(
        self, areas: list[shapely.Polygon], mode: str, servers: Servers, cache: DownloadCache
    ) -> None:
        self._areas, self._servers, self._cache = areas, servers, cache
        choices = [_FOR_CARS, _FOR_EVERY_MODE] if mode == "drive" else [_FOR_EVERY_MODE]
        self._filters = next((each for each in choices if self._locate(each).is_file()), choices[0])
        self.file = self._locate(self._filters)

    def _locate(self, filters: list[str]) -> Path:
        request = [self._servers.overpass, filters, [area.wkt for area in self._areas]]
        return self._cache.path("streets", request)

    def read(self, reporter: Reporter, progress: Progress) -> StreetData:
        """Return the streets, from the cache or else from the server."""
        if not self._cache.refresh:
            with suppress(*DAMAGE):
                if (data := read_elements(self.file)).ways.ids:
                    return data
        try:
            return self._download(self.file, reporter, progress)
        except OutputError as error:
            self._cache.warn_not_kept(str(error), reporter)
        try:
            with TemporaryDirectory() as scratch:
                return self._download(Path(scratch, self.file.name), reporter, progress)
        except OutputError as error:
            raise OutputError(
                f"There is nowhere to put the streets as they arrive ({error}). Free some space, "
                "or set `cache_folder` in [download] to a folder you can write."
            ) from error

    def _download(self, file: Path, reporter: Reporter, progress: Progress) -> StreetData:
        """Make each query that is not yet answered, and join the answers into one file."""
        folder = file.with_suffix(".parts")
        with writing_whole(file) as joined:
            parts = self._fetch_parts(folder, reporter, progress)
            try:
                write_elements(joined, join_elements(parts))
                data = read_elements(joined)
            except DAMAGE as error:
                if getattr(error, "errno", None):  # the disk's fault, and not the data's
                    raise
                shutil.rmtree(folder, ignore_errors=True)
                raise DownloadError(
                    f"The streets from {self._servers.overpass} are damaged ({error}). Run again "
                    f"to fetch them afresh, or {_USE_AN_EXTRACT}."
                ) from error
            shutil.rmtree(folder, ignore_errors=True)
            if not data.ways.ids:
                extent = describe_extent(shapely.total_bounds(self._areas))
                raise InputError(
                    f"OpenStreetMap has no streets in {extent}. If the area should be elsewhere, "
                    "check `place`, or the zones' `crs`, `x` and `y`."
                )
        return data

    def _fetch_parts(self, folder: Path, reporter: Reporter, progress: Progress) -> list[Path]:
        servers = self._servers
        divided = (divide_area(area, _PART_KM, _OSMNX_MARGIN_KM) for area in self._areas)
        queries = list(product(chain.from_iterable(divided), self._filters))
        parts = [folder / f"{done + 1}-of-{len(queries)}.json.gz" for done in range(len(queries))]
        try:
            for done, (polygon, way_filter) in enumerate(queries):
                progress(done / len(queries))
                if not self._is_recent(parts[done]):
                    request = partial(self._fetch_part, polygon, way_filter, parts[done])
                    name = f"{servers.overpass} (query {done + 1} of {len(queries)})"
                    call_with_retries(request, name, servers, _USE_AN_EXTRACT, reporter)
        except DownloadError as error:
            if not done or folder.parent != self._cache.folder:
                raise
            raise DownloadError(
                f"{error} What has arrived is kept, so the same run will resume at this query."
            ) from None
        finally:
            with suppress(OSError):
                folder.rmdir()  # if it is empty
        return parts

    def _is_recent(self, part: Path) -> bool:
        oldest = _REFRESHED_PART_SECONDS if self._cache.refresh else _PART_SECONDS
        return part.is_file() and time.time() - part.stat().st_mtime < oldest

    def _fetch_part(self, polygon: shapely.Polygon, way_filter: str, part: Path) -> None:
        def keep(response: requests.Response) -> None:
            with writing_whole(part) as unfinished:
                write_elements(unfinished, parse_reply(response.iter_content(_CHUNK)))

        if way_filter == self._filters[-1]:
            way_filter = _ask_for_places_too(way_filter, polygon)
        query = partial(osmnx.graph_from_polygon, polygon, custom_filter=way_filter)
        ask_through_osmnx(query, keep, self._servers)


def _ask_for_places_too(way_filter: str, polygon: shapely.Polygon) -> str:
    """Put the named places in a query for ways, which spares the server another request.

    OSMnx writes ``way`` before the filter, so a statement that matches nothing comes first.
    """
    west, south, east, north = polygon.bounds
    box = f"({south:.5f},{west:.5f},{north:.5f},{east:.5f})"
    places = f'node["place"~"^({"|".join(PLACE_KINDS)})$"]["name"]{box}'
    return f'["place"="town"]["place"!="town"]{box};{places};way{way_filter}'
