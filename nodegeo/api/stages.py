"""The calls that join zones to streets, and that turn an allocation into a result."""

from collections.abc import Mapping
from typing import Literal, cast

import geopandas as gpd

from nodegeo._utils.progress import CallReporter, ProgressCallback
from nodegeo.api.sources import NetworkSource, read_network, read_zones
from nodegeo.config import Config
from nodegeo.config.arguments import TableSource
from nodegeo.config.network import NetworkSettings, SnappingSettings
from nodegeo.config.output import OutputSettings
from nodegeo.config.reader import validate_arguments
from nodegeo.costs.source import CostSource, number_zones
from nodegeo.costs.street_supply import Network, StreetSupply
from nodegeo.costs.streets import NetworkCosts
from nodegeo.errors import InputError
from nodegeo.model.path import assign, build_result
from nodegeo.network.snapping.connectors import SNAP_COLUMNS, is_snapped_to
from nodegeo.results.allocation import Allocation
from nodegeo.results.result import Result


def snap_zones(
    zones: TableSource,
    network: NetworkSource,
    *,
    max_distance: float = 1000.0,
    centre: Literal["streets", "shape"] = "streets",
    progress: ProgressCallback | None = None,
) -> gpd.GeoDataFrame:
    """Join each zone to a street by a connector.

    Parameters
    ----------
    zones : GeoDataFrame, DataFrame or path
        From `read_zones`, or anything that it reads with no further argument.
    network : Network, OSMnx graph, GeoDataFrame or path
        From `read_network`, or anything that it reads with no further argument.
    max_distance : float
        Metres. A zone further from every street is left out.
    centre : {"streets", "shape"}
        Whether a large polygon is placed at the middle of its streets or of its shape.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    geopandas.GeoDataFrame
        The zones, with `snap_distance` in metres, and the point (`snap_lon`, `snap_lat`) and
        street (`snap_way`, `snap_street`), which are empty for a zone that is too far.

    Raises
    ------
    InputError
        If the zones and the streets are of different places.

    Examples
    --------
    >>> zones = pd.DataFrame({"id": ["A"], "lon": -71.25, "lat": -29.91, "workers": 1, "jobs": 1})
    >>> snapped = nodegeo.snap_zones(zones, "sample_data/coquimbo_streets.osm.pbf")
    >>> bool(snapped["snap_distance"].max() < 200)
    True
    """
    config = Config(snapping=validate_arguments(SnappingSettings, locals(), "snap_zones"))
    supply = _read_supply(network, progress)
    with CallReporter(progress) as reporter:
        return supply.connect(read_zones(zones), config, reporter)


def network_costs(
    zones: TableSource,
    network: NetworkSource,
    *,
    cost: Literal["time", "distance"] | Mapping[str, float] = "time",
    toll_per_km: float = 0.0,
    value_of_time: float | None = None,
    access_speed: float | None = None,
    within_zone_cost: float | None = None,
    progress: ProgressCallback | None = None,
) -> NetworkCosts:
    """Prepare the skims between zones over streets.

    Parameters
    ----------
    zones, network
        As for `snap_zones`. The zones are snapped first, if they are not yet.
    cost : {"time", "distance"} or dict
        Minutes, km, or a generalised cost with weights for "time", "distance" and "toll".
    toll_per_km : float
        Money per km on ways that are tagged as toll roads.
    value_of_time : float, optional
        Money per hour, by which tolls are turned into minutes.
    access_speed : float, optional
        km/h on a connector, and on an intrazonal trip.
    within_zone_cost : float, optional
        One cost for every intrazonal trip, in place of the rule.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    NetworkCosts

    Raises
    ------
    InputError
        If an argument is at fault, or the zones were snapped to another network.

    Examples
    --------
    >>> zones = pd.DataFrame({"id": ["A"], "lon": -71.25, "lat": -29.91, "workers": 1, "jobs": 1})
    >>> nodegeo.network_costs(zones, "sample_data/coquimbo_streets.osm.pbf", cost="distance")
    <NetworkCosts: 1 by 1 zones, in km>
    """
    config = Config(
        network=validate_arguments(NetworkSettings, locals(), "network_costs"),
        snapping=validate_arguments(SnappingSettings, locals(), "network_costs"),
    )
    supply, snapped = _read_supply(network, progress), read_zones(zones)
    with CallReporter(progress) as reporter:
        if not set(SNAP_COLUMNS) <= set(snapped.columns):
            snapped = supply.connect(snapped, config, reporter)
        elif not is_snapped_to(snapped, supply.streets):
            raise InputError(
                "network_costs: these zones were snapped to another network, or have moved since. "
                "Call snap_zones again."
            )
        return cast(NetworkCosts, supply.build_costs(number_zones(snapped), config, reporter))


def make_result(
    allocation: Allocation,
    costs: CostSource,
    *,
    title: str = "Commute flows",
    note: str = "",
    optimum: bool | Literal["auto"] = "auto",
    trace: bool = False,
    progress: ProgressCallback | None = None,
) -> Result:
    """Assign an allocation's trips and give it geometry, so that it can be mapped and saved.

    Parameters
    ----------
    allocation : Allocation
        From `allocate`.
    costs : NetworkCosts, TransitCosts or OwnCosts
        Those that it was made with.
    title, note : str
        The heading of the map and the report, and a caveat to show with them.
    optimum : True, False or "auto"
        Whether to find the least total cost. By default, where that is cheap.
    trace : bool
        For the sweep: whether to keep its steps.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    Result
        Its summary has no settings or checksums: only `run` knows those.

    Raises
    ------
    InputError
        If the allocation was made with other costs, or either was loaded from files.

    Examples
    --------
    >>> costs = nodegeo.demo().costs
    >>> allocation = nodegeo.allocate(costs.workers, costs.jobs, costs, method="expected")
    >>> nodegeo.make_result(allocation, costs, title="On average").summary["title"]
    'On average'
    """
    config = Config(output=validate_arguments(OutputSettings, locals(), "make_result"))
    if not (
        isinstance(costs, CostSource)
        and allocation.basis.costs in (None, costs)
        and allocation.workers.index.equals(costs.workers.index)
        and allocation.jobs.index.equals(costs.jobs.index)
    ):
        raise InputError(
            "make_result: give the NetworkCosts or OwnCosts that this allocation was made with."
        )
    if allocation.basis.is_loaded:
        allocation.basis.require_problems("make_result")
    with CallReporter(progress) as reporter:
        solution = assign(allocation, costs, reporter)
        return build_result(solution, config, {}, reporter)


def _read_supply(network: NetworkSource, progress: ProgressCallback | None) -> StreetSupply:
    read = network if isinstance(network, Network) else read_network(network, progress=progress)
    return StreetSupply(read.basis.streets)
