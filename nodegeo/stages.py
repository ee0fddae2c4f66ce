"""Each stage of a run as a call of its own. Arguments are the configuration's keys."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo import loading
from nodegeo.config import (
    AllocationSettings,
    DownloadSettings,
    NetworkSettings,
    OutputSettings,
    SnappingSettings,
    ZoneSettings,
)
from nodegeo.config_reader import checked
from nodegeo.costs import NetworkCosts
from nodegeo.errors import InputError
from nodegeo.inputs import zone_sets
from nodegeo.inputs.labelled import CostSource, CountSource
from nodegeo.inputs.pairs import PairSource
from nodegeo.loading import FilePath, as_source
from nodegeo.matching import Allocation, match
from nodegeo.network import snapping
from nodegeo.network.model import Streets
from nodegeo.reporting import Reporter
from nodegeo.result import Result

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
    workers: str | None = "workers",
    jobs: str | None = "jobs",
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    layer: str | None = None,
    table: ZoneSource | None = None,
    table_id: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> gpd.GeoDataFrame:
    """Read zones from a file, a GeoDataFrame, or a DataFrame with coordinates.

    Set `jobs` or `workers` to None for a set that has only the other; see `combine_zones`.

    Returns
    -------
    geopandas.GeoDataFrame
        `zone` (text), `role`, `workers`, `jobs` and the source's other columns, in degrees.
    """
    if workers is None and jobs is None:
        raise InputError("read_zones: `workers` and `jobs` are both None. Name a column for one.")
    given = {"id": id, "x": x, "y": y, "layer": layer, "table_id": table_id, "sheet": sheet}
    given |= {"encoding": encoding, "decimal": decimal}
    how = loading.zone_columns(checked(ZoneSettings, given, "read_zones"))
    how = replace(how, workers=workers, jobs=jobs, crs=crs)
    return loading.load_zones(as_source(source), as_source(table), how, Reporter())


def combine_zones(origins: gpd.GeoDataFrame, destinations: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Join a set of zones with workers and a set with jobs, both from `read_zones`."""
    return zone_sets.combine_zones(
        read_zones(origins, jobs=None), read_zones(destinations, workers=None), Reporter()
    )


def read_network(
    source: Any, *, mode: str = "drive", speeds: Mapping[str, float] | None = None
) -> Network:
    """Read streets from ``.osm.pbf``, ``.osm``, ``.graphml`` or an OSMnx graph.

    Parameters
    ----------
    mode : {"drive", "bike", "walk"}
    speeds : dict, optional
        km/h by `highway` class. For cars they apply where no limit is tagged.
    """
    settings = checked(NetworkSettings, {"mode": mode, "speeds": speeds or {}}, "read_network")
    reporter = Reporter()
    streets = loading.read_streets(as_source(source), settings, reporter)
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
    return snapping.snap_zones(
        read_zones(zones), streets, rules.max_distance, rules.centre, Reporter()
    )


def network_costs(
    zones: ZoneSource,
    network: Any,
    *,
    cost: str | Mapping[str, float] = "time",
    toll_per_km: float = 0.0,
    access_speed: float | None = None,
    within_zone_cost: float | None = None,
) -> NetworkCosts:
    """Prepare least costs between zones, which are snapped first if they are not yet.

    Parameters
    ----------
    cost : "time", "distance", or a dict of weights for "time", "distance" and "toll"
    access_speed : float, optional
        km/h between a zone and its street, and within a zone.
    within_zone_cost : float, optional
        One cost for every trip within a zone, in place of the rule.
    """
    pricing = checked(NetworkSettings, {"cost": cost, "toll_per_km": toll_per_km}, "network_costs")
    given = {"access_speed": access_speed, "within_zone_cost": within_zone_cost}
    access = checked(SnappingSettings, given, "network_costs")
    network, snapped = _as_network(network), read_zones(zones)
    if not set(snapping.SNAP_COLUMNS) <= set(snapped.columns):
        snapped = snapping.snap_zones(
            snapped, network._streets, access.max_distance, access.centre, Reporter()
        )
    elif not snapping.is_snapped_to(snapped, network._streets):
        raise InputError(
            "network_costs: these zones were snapped to another network, or have moved since. "
            "Call snap_zones again."
        )
    return NetworkCosts(snapped, network._streets, pricing, access, Reporter())


def allocate(
    workers: CountSource,
    jobs: CountSource,
    costs: CostSource | NetworkCosts,
    *,
    method: str = "sweep",
    hazard: float | None = None,
    seed: int = 0,
    ties: str = "ordered",
    max_cost: float | None = None,
    barred: PairSource | None = None,
    balance: str | bool = "none",
) -> Allocation:
    """Match workers to jobs by NODE. Everything is matched by id, never by position.

    Parameters
    ----------
    workers, jobs : dict or pandas.Series
        Counts by zone id, whole or fractional.
    costs : pandas.DataFrame, dict keyed by (origin, destination), or NetworkCosts
        Infinity, NaN or a missing pair means no path.
    method : {"sweep", "race"}
        "sweep" shows how short commutes could be; "race" draws who commutes where.
    hazard : float, optional
        How fast willingness falls in the race, per unit of cost. By default 0.07.
    max_cost : float, optional
        No flow goes on a pair that costs more.
    barred : list of (origin, destination), DataFrame or file, optional
        Pairs that may carry no flow.
    balance : {"none", "jobs", "workers"}
        Which side to scale to the other's total.

    Examples
    --------
    >>> costs = {("home", "near"): 5, ("home", "far"): 9}
    >>> allocate({"home": 4}, {"near": 3, "far": 3}, costs).flows
      origin destination  flow  cost
    0   home         far     1   9.0
    1   home        near     3   5.0
    """
    given = {"method": method, "hazard": hazard, "seed": seed, "ties": ties}
    given |= {"max_cost": max_cost, "balance": balance}
    plain = {key: v.item() if isinstance(v, np.generic) else v for key, v in given.items()}
    settings = checked(AllocationSettings, plain, "allocate")
    return match(workers, jobs, costs, barred, settings, Reporter())


def make_result(
    allocation: Allocation, costs: NetworkCosts, *, title: str = "Commute flows", note: str = ""
) -> Result:
    """Give an allocation the geometry of its costs' zones, so that it can be mapped and saved.

    Its summary has no settings or checksums: only `run` knows those.
    """
    if not (
        isinstance(costs, NetworkCosts)
        and allocation._costs in (None, costs)
        and allocation.workers.index.equals(costs.workers.index)
        and allocation.jobs.index.equals(costs.jobs.index)
    ):
        raise InputError("make_result: give the NetworkCosts that this allocation was made with.")
    output = checked(OutputSettings, {"title": title, "note": note}, "make_result")
    return Result(allocation, costs, output, {"settings": None, "inputs": []}, Reporter())


def _as_network(network: Any) -> Network:
    return network if isinstance(network, Network) else read_network(network)
