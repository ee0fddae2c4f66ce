"""The settings of ``[download]``: servers, patience and caches."""

import os
from typing import Annotated, Any

from pydantic import Field

from nodegeo.config.types import Amount, File, Positive, Section, Whole
from nodegeo.network.cache import DownloadCache, default_cache_folder


def _from_environment(name: str, usual: str | None = None) -> Any:
    return Field(default_factory=lambda: os.environ.get(name) or usual, validate_default=True)


Address = Annotated[str, Field(pattern="^https?://")]


class DownloadSettings(Section):
    #: The server for streets. Default: `NODEGEO_OVERPASS_URL`, else OSMnx's.
    overpass_url: Address | None = _from_environment("NODEGEO_OVERPASS_URL")
    #: The server for place names. Default: `NODEGEO_NOMINATIM_URL`, else OSMnx's.
    nominatim_url: Address | None = _from_environment("NODEGEO_NOMINATIM_URL")
    #: The folder that holds `LODES8`. Default: `NODEGEO_LODES_URL`, else
    #: `https://lehd.ces.census.gov/data/lodes`.
    lodes_url: Address = _from_environment(
        "NODEGEO_LODES_URL", "https://lehd.ces.census.gov/data/lodes"
    )
    #: The folder that holds `TIGER2021`. Default: `NODEGEO_TIGER_URL`, else
    #: `https://www2.census.gov/geo/tiger`.
    tiger_url: Address = _from_environment("NODEGEO_TIGER_URL", "https://www2.census.gov/geo/tiger")
    #: Where downloads and built streets are kept. Default: `NODEGEO_CACHE`, else your cache folder.
    cache_folder: File | None = None
    #: The most that built streets may take up; 0 keeps none. Default: `NODEGEO_STREET_CACHE_MB`,
    #: else 2000.
    street_cache_mb: Amount | None = None
    #: Download and build again, even what is in the cache.
    refresh: bool = False
    #: Further tries after a failure, for each query or file.
    retries: Whole = 3
    #: Seconds before the first retry. It doubles each time, up to 120. A server may ask for up to
    #: an hour.
    retry_wait: Amount = 5.0
    #: Seconds to wait for an answer.
    timeout: Annotated[Amount, Field(ge=1)] = 180.0
    #: km². A larger area is refused.
    max_area: Positive = 50_000.0

    @property
    def cache(self) -> DownloadCache:
        """Where downloads are kept."""
        return DownloadCache(self.cache_folder or default_cache_folder(), self.refresh)
