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
    overpass_url: Address | None = _from_environment("NODEGEO_OVERPASS_URL")
    nominatim_url: Address | None = _from_environment("NODEGEO_NOMINATIM_URL")
    lodes_url: Address = _from_environment(
        "NODEGEO_LODES_URL", "https://lehd.ces.census.gov/data/lodes"
    )
    tiger_url: Address = _from_environment("NODEGEO_TIGER_URL", "https://www2.census.gov/geo/tiger")
    cache_folder: File | None = None
    street_cache_mb: Amount | None = None
    refresh: bool = False
    retries: Whole = 3
    retry_wait: Amount = 5.0
    timeout: Annotated[Amount, Field(ge=1)] = 180.0
    max_area: Positive = 50_000.0

    @property
    def cache(self) -> DownloadCache:
        """Where downloads are kept."""
        return DownloadCache(self.cache_folder or default_cache_folder(), self.refresh)
