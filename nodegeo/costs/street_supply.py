"""Bring in the streets that settings describe: from a file, from memory or from a server."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import geopandas as gpd
import numpy as np

from nodegeo._utils.progress import Reporter
from nodegeo._utils.threads import meanwhile
from nodegeo.config import Config
from nodegeo.config.download import DownloadSettings
from nodegeo.config.network import NetworkSettings
from nodegeo.costs.source import CostSource, Supply, ZoneSystem
from nodegeo.costs.streets import NetworkCosts
from nodegeo.errors import InputError
from nodegeo.network.builder import build_streets
from nodegeo.network.cache import Recipe, StreetCache, default_cache_mb
from nodegeo.network.geography import outline_download_areas, read_boundary
from nodegeo.network.model import Streets
from nodegeo.network.snapping.connectors import snap_zones
from nodegeo.network.sources import list_source_files, read_street_data

if TYPE_CHECKING:
    from nodegeo.network.osm.places import Place
    from nodegeo.network.osm.servers import Servers

_MOSTLY_GUESSED = 0.5


class Network:
    """The streets that one mode can use. Made by `read_network` and `fetch_network`.

    Attributes
    ----------
    mode : str
        "drive", "bike" or "walk".
    guessed_speed_share : float
        The share of the street length whose speed was guessed from its class.
    """

    def __init__(self, streets: Streets, settings: NetworkSettings, warnings: list[str]) -> None:
        self._streets, self._settings, self._warnings = streets, settings, warnings
        self.mode = streets.mode
        self.guessed_speed_share = streets.guessed_speed_share

    def __repr__(self) -> str:
        return f"<Network: {self._streets.kilometres:,.1f} km for mode {self.mode!r}>"

    @property
    def basis(self) -> "NetworkBasis":
        """Internal: what a run takes from this network."""
        return NetworkBasis(self._streets, self._settings, self._warnings)

    def streets(self) -> gpd.GeoDataFrame:
        """List the streets, with a line for each unbroken stretch of way.

        Returns
        -------
        geopandas.GeoDataFrame
            `way`, `name`, `ref`, `highway`, `metres`, `private`, `guessed_speed`, and
            `forward_minutes` and `backward_minutes`, which are NaN for a closed direction.

        Examples
        --------
        >>> streets = nodegeo.read_network("sample_data/coquimbo_streets.osm.pbf").streets()
        >>> "Puente Fiscal" in set(streets["name"])
        True
        """
        return self._streets.table()


class NetworkBasis(NamedTuple):
    """Streets, the settings that they were read with, and the warnings that this gave."""

    streets: Streets
    settings: NetworkSettings
    warnings: list[str]


@dataclass(frozen=True)
class StreetSupply(Supply):
    """The streets that ``[network]`` names, or else those around the zones."""

    streets: Streets
    #: None if they came from memory.
    file: Path | None = None

    @staticmethod
    def serves(config: Config) -> bool:
        return config.costs is None

    @classmethod
    def read(
        cls, config: Config, zones: gpd.GeoDataFrame, network: object, reporter: Reporter
    ) -> Self:
        settings, download = config.network, config.download
        source = settings.file if network is None else network
        if source is None:
            return cls(*fetch_streets(settings.boundary, zones, settings, download, reporter))
        return cls(read_streets(source, settings, download, reporter), settings.file)

    def connect(
        self, zones: gpd.GeoDataFrame, config: Config, reporter: Reporter
    ) -> gpd.GeoDataFrame:
        rules = config.snapping
        with reporter.stage("Snapping zones"), meanwhile(reporter.chores):
            return snap_zones(zones, self.streets, rules.max_distance, rules.centre, reporter)

    def build_costs(self, zones: ZoneSystem, config: Config, reporter: Reporter) -> CostSource:
        with reporter.stage("Building the graph"), meanwhile(reporter.chores):
            return NetworkCosts(zones, self.streets, config.network, config.snapping, reporter)

    def list_inputs(self) -> dict[str, Path | None]:
        return {"network.file": self.file}


def read_streets(
    source: object, settings: NetworkSettings, download: DownloadSettings, reporter: Reporter
) -> Streets:
    """Return the streets of a file, a graph, a layer of lines or a `Network`, through the cache."""
    if isinstance(source, Network):
        if source.mode != settings.street_mode:
            raise InputError(
                f'The network was read for another mode. Use mode = "{settings.street_mode}".'
            )
        for warning in source.basis.warnings:
            reporter.warn(warning)
        return source.basis.streets
    keys = settings.line_keys

    def build(recorder: Reporter) -> Streets:
        data, name = read_street_data(source, keys, recorder)
        return build_streets(data, name, settings.street_mode, settings.speeds, recorder)

    with reporter.stage("Reading streets"):
        if isinstance(source, Path):
            recipe = Recipe(
                lambda: list_source_files(source, keys),
                [settings.street_mode, settings.speeds, keys],
            )
            streets = _open_street_cache(download).get(recipe, source.name, build, reporter)
        else:
            streets = build(reporter)
        _warn_of_guessed_speeds(streets, reporter)
    return streets


def fetch_streets(
    boundary: object,
    zones: gpd.GeoDataFrame | None,
    network: NetworkSettings,
    download: DownloadSettings,
    reporter: Reporter,
) -> tuple[Streets, Path | None]:
    """Fetch streets for a place, else a boundary, else the zones. Return any cache file too."""
    from nodegeo.network.osm.downloads import StreetDownload  # OSMnx is slow to load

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
    fetched = StreetDownload(areas, network.street_mode, _list_servers(download), download.cache)

    with reporter.stage("Fetching streets") as progress:

        def build(recorder: Reporter) -> Streets:
            data = fetched.read(reporter, progress)
            return build_streets(data, name, network.street_mode, network.speeds, recorder)

        recipe = Recipe(lambda: {"download": fetched.file}, [network.street_mode, network.speeds])
        streets = _open_street_cache(download).get(recipe, name, build, reporter)
    _warn_of_guessed_speeds(streets, reporter)
    return streets, fetched.file if fetched.file.is_file() else None


def find_place(name: str, download: DownloadSettings, reporter: Reporter) -> "Place":
    """Look up a place's outline."""
    from nodegeo.network.osm import places

    return places.find_place(name, _list_servers(download), download.cache, reporter)


def _open_street_cache(download: DownloadSettings) -> StreetCache:
    size = default_cache_mb() if download.street_cache_mb is None else download.street_cache_mb
    return StreetCache(download.cache.folder / "streets", 0 if download.refresh else size * 1e6)


def _list_servers(download: DownloadSettings) -> "Servers":
    from nodegeo.network.osm.servers import Servers

    return Servers(**download.model_dump(include={field.name for field in fields(Servers)}))


def _warn_of_guessed_speeds(streets: Streets, reporter: Reporter) -> None:
    if streets.guessed_speed_share > _MOSTLY_GUESSED:
        reporter.warn(
            f"{streets.guessed_speed_share:.0%} of the street length has no usable speed limit, so "
            "its speed is guessed from its class. `speeds` in [network] changes the guesses."
        )
