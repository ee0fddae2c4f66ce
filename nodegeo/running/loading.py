"""Bring in the zones and the streets that settings describe."""

from collections.abc import Sequence
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo.config import NetworkSettings, ZoneFile
from nodegeo.config_sources import DownloadSettings, TableFile
from nodegeo.errors import InputError
from nodegeo.inputs.files import from_home
from nodegeo.inputs.zone_sets import is_tidy, tidied
from nodegeo.inputs.zones import Source, ZoneColumns, read_zones
from nodegeo.network.builder import build_streets
from nodegeo.network.cache import (
    DownloadCache,
    Recipe,
    StreetCache,
    default_cache_folder,
    default_cache_mb,
)
from nodegeo.network.geography import outline_download_areas, read_boundary
from nodegeo.network.model import Streets
from nodegeo.network.sources import list_source_files, read_street_data

if TYPE_CHECKING:
    from nodegeo.network.osm.downloads import Place, Servers

FilePath = str | PathLike[str]

_MOSTLY_GUESSED = 0.5


def as_source(given: Any) -> Any:
    """Return a path as a `Path`, and anything else as it is."""
    return from_home(given) if isinstance(given, str | PathLike) else given


def zone_columns(settings: ZoneFile, extra: Sequence[str] = ()) -> ZoneColumns:
    """Return how to read the zones of a section."""
    values = settings.model_dump(exclude={"file", "table", *TableFile.model_fields})
    values = {"workers": None, "jobs": None} | values
    return ZoneColumns(**values, extra=extra, options=settings.options)


def load_zones(
    source: Source, counts: Source | None, how: ZoneColumns, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Read zones, unless they are some that were read before."""
    for given in (source, counts):
        if given is not None and not isinstance(given, Path | pd.DataFrame):
            raise InputError(
                f"Zones cannot be read from a {type(given).__name__}. Give a file, a "
                "GeoDataFrame or a DataFrame."
            )
    if counts is None and is_tidy(source):
        return tidied(source, how, reporter)
    return read_zones(source, counts, how, reporter)


def read_streets(
    source: Any, network: NetworkSettings, download: DownloadSettings, reporter: Reporter
) -> Streets:
    """Read the streets of a file, a graph or a layer of lines, unless they are in the cache."""
    keys = network.line_keys

    def build(own: Reporter) -> Streets:
        data, name = read_street_data(source, keys, own)
        return build_streets(data, name, network.mode, network.speeds, own)

    with reporter.stage("Reading streets"):
        if not isinstance(source, Path):
            return _checked(build(reporter), reporter)
        recipe = Recipe(
            lambda: list_source_files(source, keys), [network.mode, network.speeds, keys]
        )
        return _checked(_street_cache(download).get(recipe, source.name, build, reporter), reporter)


def fetch_streets(
    boundary: Any,
    zones: gpd.GeoDataFrame | None,
    network: NetworkSettings,
    download: DownloadSettings,
    reporter: Reporter,
) -> tuple[Streets, Path]:
    """Fetch streets for a place, else a boundary, else the zones. Return their cache file too."""
    from nodegeo.network.osm.downloads import (
        fetch_street_data,
        locate_street_download,  # OSMnx is slow to load
    )

    with reporter.stage("Fetching streets"):
        name = "OpenStreetMap"
        unused = network.line_keys
        if boundary is not None:
            unused = unused._replace(layer=None, crs=None)
        unused.warn_of_no_effect(name, reporter)
        if network.place is not None:
            place = find_place(network.place, download, reporter)
            shapes, name = np.array([place.outline]), f"{name} for {place.name}"
        elif boundary is not None:
            shapes = read_boundary(boundary, reporter, network.layer, network.crs)
        elif zones is not None:
            shapes = zones.geometry.to_numpy()
        else:
            raise InputError("There is no area to fetch. Give `place`, `boundary` or `zones`.")
        areas = outline_download_areas(shapes, network.buffer, download.max_area)
        servers, cache = _servers(download), cache_of(download)
        file = locate_street_download(areas, servers, cache)

        def build(own: Reporter) -> Streets:
            data = fetch_street_data(areas, servers, cache, reporter)
            return build_streets(data, name, network.mode, network.speeds, own)

        recipe = Recipe(lambda: {"download": file}, [network.mode, network.speeds])
        streets = _street_cache(download).get(recipe, name, build, reporter)
    return _checked(streets, reporter), file


def find_place(name: str, download: DownloadSettings, reporter: Reporter) -> "Place":
    """Look up a place's outline."""
    from nodegeo.network.osm import downloads

    return downloads.find_place(name, _servers(download), cache_of(download), reporter)


def cache_of(download: DownloadSettings) -> DownloadCache:
    """Return where downloads are kept."""
    return DownloadCache(download.cache_folder or default_cache_folder(), download.refresh)


def _street_cache(download: DownloadSettings) -> StreetCache:
    size = default_cache_mb() if download.street_cache_mb is None else download.street_cache_mb
    return StreetCache(cache_of(download).folder / "streets", 0 if download.refresh else size * 1e6)


def _servers(download: DownloadSettings) -> "Servers":
    from nodegeo.network.osm.downloads import Servers

    return Servers(**download.model_dump(include={each.name for each in fields(Servers)}))


def _checked(streets: Streets, reporter: Reporter) -> Streets:
    if streets.guessed_speed_share > _MOSTLY_GUESSED:
        reporter.warn(
            f"{streets.guessed_speed_share:.0%} of the street length has no usable speed limit, so "
            "its speed is guessed from its class. `speeds` in [network] changes the guesses."
        )
    return streets
