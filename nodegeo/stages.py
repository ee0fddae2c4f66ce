"""Each stage of a run as a call of its own. Arguments are the configuration's keys."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import geopandas as gpd
import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo.allocated import Allocation
from nodegeo.config import (
    NetworkSettings,
    OutputSettings,
    SnappingSettings,
    ZoneSettings,
)
from nodegeo.config_lines import LineSettings
from nodegeo.config_reader import checked
from nodegeo.config_sources import DownloadSettings, LimitSettings
from nodegeo.costs import NetworkCosts, ZoneCosts
from nodegeo.errors import InputError
from nodegeo.inputs import zone_sets
from nodegeo.network.model import Streets
from nodegeo.network.snapping import connectors
from nodegeo.result import Result
from nodegeo.running import loading
from nodegeo.running.limits import check_files
from nodegeo.running.loading import FilePath, as_source

ZoneSource: TypeAlias = FilePath | pd.DataFrame


class Network:
    """The streets that one mode can use. Made by `read_network` and `fetch_network`.

    Attributes
    ----------
    mode : str
    guessed_speed_share : float
        The share of the street length whose speed was guessed from its class.
    """

    def __init__(self, streets: Streets, settings: NetworkSettings, warnings: list[str]) -> None:
        self._streets, self._settings, self._warnings = streets, settings, warnings
        self.mode = streets.mode
        self.guessed_speed_share = streets.guessed_speed_share

    def __repr__(self) -> str:
        return f"<Network: {self._streets.kilometres:,.1f} km for mode {self.mode!r}>"

    def streets(self) -> gpd.GeoDataFrame:
        """Return a line for each way, with its length, and its minutes in each open direction."""
        return self._streets.table()


def read_zones(
    source: ZoneSource,
    *,
    id: str | None = None,
    workers: str | Mapping[str, str] | Sequence[str] | None = "workers",
    jobs: str | Mapping[str, str] | Sequence[str] | None = "jobs",
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    layer: str | None = None,
    table: ZoneSource | None = None,
    table_id: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    limits: Mapping[str, float] | None = None,
) -> gpd.GeoDataFrame:
    """Read zones from a file, a GeoDataFrame, or a DataFrame with coordinates.

    Set `jobs` or `workers` to None for a set that has only the other; see `combine_zones`.
    For groups, give a column for each by its name: ``workers={"low": "CE01", "high": "CE03"}``.

    Returns
    -------
    geopandas.GeoDataFrame
        `zone` (text), `role`, `workers`, `jobs` and the source's other columns, in degrees.
    """
    if workers is None and jobs is None:
        raise InputError("read_zones: `workers` and `jobs` are both None. Name a column for one.")
    given = {"id": id, "x": x, "y": y, "layer": layer, "table_id": table_id, "sheet": sheet}
    given |= {"encoding": encoding, "decimal": decimal}
    counts = {"workers": workers, "jobs": jobs}
    given_counts = {kind: columns for kind, columns in counts.items() if columns}
    how = loading.zone_columns(checked(ZoneSettings, given | given_counts, "read_zones"))
    how = replace(
        how, workers=how.workers if workers else None, jobs=how.jobs if jobs else None, crs=crs
    )
    sources = as_source(source), as_source(table)
    check_files(sources, checked(LimitSettings, limits or {}, "read_zones"))
    return loading.load_zones(*sources, how, Reporter())


def combine_zones(origins: gpd.GeoDataFrame, destinations: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Join a set of zones with workers and a set with jobs, both from `read_zones`."""
    return zone_sets.combine_zones(
        read_zones(origins, jobs=None), read_zones(destinations, workers=None), Reporter()
    )


def read_network(
    source: Any,
    *,
    mode: str = "drive",
    speeds: Mapping[str, float] | None = None,
    limits: Mapping[str, float] | None = None,
    download: Mapping[str, Any] | None = None,
    **lines: Any,
) -> Network:
    """Read streets from ``.osm.pbf``, ``.osm``, ``.graphml``, an OSMnx graph or any line layer.

    Parameters
    ----------
    mode : {"drive", "bike", "walk"}
    speeds : dict, optional
        km/h by `highway` class. For cars they apply where no limit is tagged.
    download : dict, optional
        The keys of ``[download]`` for the cache: `cache_folder`, `street_cache_mb` and `refresh`.
    **lines
        For a GIS file, GeoDataFrame or GeoSeries of lines, these keys of ``[network]``: `layer`,
        `crs`, `encoding`, `speed`, `speed_unit`, `time`, `time_unit`, `direction`, `directions`,
        `highway`, `classes` and `join_distance`.
    """
    checked(LineSettings, lines, "read_network")
    given = {"mode": mode, "speeds": speeds or {}, **lines}
    settings = checked(NetworkSettings, given, "read_network")
    check_files([as_source(source)], checked(LimitSettings, limits or {}, "read_network"))
    reporter = Reporter()
    keeping = checked(DownloadSettings, download or {}, "read_network")
    streets = loading.read_streets(as_source(source), settings, keeping, reporter)
    return Network(streets, settings, reporter.warnings)


def fetch_network(
    place: str | None = None,
    *,
    boundary: Any = None,
    zones: ZoneSource | None = None,
    buffer: float = 2000.0,
    mode: str = "drive",
    speeds: Mapping[str, float] | None = None,
    download: Mapping[str, Any] | None = None,
) -> Network:
    """Fetch streets from OpenStreetMap for one of a place, a boundary or zones.

    Parameters
    ----------
    boundary : path, GeoDataFrame, or Shapely polygon in degrees, optional
    buffer : float
        Metres to fetch beyond the area.
    download : dict, optional
        Keys of the configuration's ``[download]`` table.
    """
    if sum(area is not None for area in (place, boundary, zones)) != 1:
        raise InputError("fetch_network: give one of `place`, `boundary` and `zones`.")
    given = {"place": place, "buffer": buffer, "mode": mode, "speeds": speeds or {}}
    settings = checked(NetworkSettings, given, "fetch_network")
    reporter = Reporter()
    streets, _ = loading.fetch_streets(
        as_source(boundary),
        None if zones is None else read_zones(zones),
        settings,
        checked(DownloadSettings, download or {}, "fetch_network"),
        reporter,
    )
    return Network(streets, settings, reporter.warnings)


def snap_zones(
    zones: ZoneSource, network: Any, *, max_distance: float = 1000.0, centre: str = "streets"
) -> gpd.GeoDataFrame:
    """Join each zone to a street within `max_distance` metres.

    `network` is a `Network`, or anything that `read_network` takes. `centre` places a large
    polygon at the middle of its "streets" or of its "shape".

    Returns
    -------
    geopandas.GeoDataFrame
        The zones, with `snap_distance` in metres, and the point (`snap_lon`, `snap_lat`) and
        street (`snap_way`, `snap_street`), which are empty for a zone that is too far.
    """
    given = {"max_distance": max_distance, "centre": centre}
    rules = checked(SnappingSettings, given, "snap_zones")
    streets = _as_network(network)._streets
    return connectors.snap_zones(
        read_zones(zones), streets, rules.max_distance, rules.centre, Reporter()
    )


def network_costs(
    zones: ZoneSource,
    network: Any,
    *,
    cost: str | Mapping[str, float] = "time",
    toll_per_km: float = 0.0,
    value_of_time: float | None = None,
    access_speed: float | None = None,
    within_zone_cost: float | None = None,
) -> NetworkCosts:
    """Prepare least costs between zones, which are snapped first if they are not yet.

    Parameters
    ----------
    cost : "time", "distance", or a dict of weights for "time", "distance" and "toll"
    value_of_time : float, optional
        Money per hour, by which tolls are turned into minutes.
    access_speed : float, optional
        km/h between a zone and its street, and within a zone.
    within_zone_cost : float, optional
        One cost for every trip within a zone, in place of the rule.
    """
    prices = {"cost": cost, "toll_per_km": toll_per_km, "value_of_time": value_of_time}
    pricing = checked(NetworkSettings, prices, "network_costs")
    given = {"access_speed": access_speed, "within_zone_cost": within_zone_cost}
    access = checked(SnappingSettings, given, "network_costs")
    network, snapped = _as_network(network), read_zones(zones)
    if not set(connectors.SNAP_COLUMNS) <= set(snapped.columns):
        snapped = connectors.snap_zones(
            snapped, network._streets, access.max_distance, access.centre, Reporter()
        )
    elif not connectors.is_snapped_to(snapped, network._streets):
        raise InputError(
            "network_costs: these zones were snapped to another network, or have moved since. "
            "Call snap_zones again."
        )
    return NetworkCosts(snapped, network._streets, pricing, access, Reporter())


def make_result(
    allocation: Allocation,
    costs: ZoneCosts,
    *,
    title: str = "Commute flows",
    note: str = "",
    optimum: bool | str = "auto",
    trace: bool = False,
) -> Result:
    """Give an allocation the geometry of its costs' zones, so that it can be mapped and saved.

    Its summary has no settings or checksums: only `run` knows those.
    """
    if not (
        isinstance(costs, ZoneCosts)
        and allocation._costs in (None, costs)
        and allocation.workers.index.equals(costs.workers.index)
        and allocation.jobs.index.equals(costs.jobs.index)
    ):
        raise InputError(
            "make_result: give the NetworkCosts or OwnCosts that this allocation was made with."
        )
    given = {"title": title, "note": note, "optimum": optimum, "trace": trace}
    output = checked(OutputSettings, given, "make_result")
    return Result(allocation, costs, output, {"settings": None, "inputs": []}, Reporter())


def _as_network(network: Any) -> Network:
    return network if isinstance(network, Network) else read_network(network)
