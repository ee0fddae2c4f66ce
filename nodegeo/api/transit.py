"""The call that gives costs by transit, for the stages."""

from datetime import date, time

from nodegeo._utils.progress import CallReporter, ProgressCallback
from nodegeo.api.sources import NetworkSource, read_zones
from nodegeo.config import Config
from nodegeo.config.arguments import FilePaths, Keys, TableSource
from nodegeo.config.limits import LimitSettings
from nodegeo.config.network import NetworkSettings, SnappingSettings
from nodegeo.config.reader import validate_arguments, validate_settings
from nodegeo.config.transit import TRANSIT, TransitSettings
from nodegeo.config.types import as_source
from nodegeo.costs.source import number_zones
from nodegeo.costs.transit.costs import TransitCosts
from nodegeo.costs.transit.supply import TransitSupply
from nodegeo.network.snapping.connectors import SNAP_COLUMNS, is_snapped_to


def transit_costs(
    zones: TableSource,
    network: NetworkSource,
    feeds: FilePaths,
    *,
    departure: str | date | time | None = None,
    window: int = 60,
    percentile: float = 50.0,
    draws: int = 5,
    walk_speed: float = 3.6,
    max_walk: float = 30.0,
    max_rides: int = 3,
    max_trip: float = 120.0,
    walk_weight: float = 1.0,
    wait_weight: float = 1.0,
    transfer_penalty: float = 0.0,
    within_zone_cost: float | None = None,
    limits: Keys | None = None,
    progress: ProgressCallback | None = None,
) -> TransitCosts:
    """Find the costs between zones by transit, with walks on the streets.

    Parameters
    ----------
    zones, network
        As for `network_costs`. A `Network` must have been read with ``mode="walk"``.
    feeds : path or list of paths
        GTFS feeds, zipped or not.
    departure : str or datetime, optional
        When the window opens, in the first feed's local time. By default a typical weekday, at
        07:30 if there is fair service then.
    window, percentile : number
        Someone leaves in each minute of the window. The cost is this percentile of theirs.
    draws : int
        The timetables to try for service that is given by frequency.
    walk_speed : float
        km/h.
    max_walk, max_trip : float
        Minutes: for each walk to or from a stop, and from door to door.
    max_rides : int
        The most vehicles on one journey.
    walk_weight, wait_weight, transfer_penalty : float
        For a generalised cost: what a minute on foot, a minute of waiting and a change of vehicle
        each cost, in minutes of riding.
    within_zone_cost : float, optional
        The minutes of every intrazonal trip, in place of the rule.
    limits : dict, optional
        Keys of ``[limits]``.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    TransitCosts

    Raises
    ------
    InputError
        If a feed cannot be read or is of another city, or nothing runs at the departure.

    Examples
    --------
    >>> zones = pd.DataFrame({"id": ["A"], "lon": -71.25, "lat": -29.91, "workers": 1, "jobs": 1})
    >>> nodegeo.transit_costs(zones, "sample_data/coquimbo_streets.osm.pbf", feeds=[])
    <TransitCosts: 1 by 1 zones, in minutes>
    """
    config = Config(
        network=NetworkSettings(mode=TRANSIT),
        transit=validate_arguments(TransitSettings, locals(), "transit_costs"),
        snapping=validate_arguments(SnappingSettings, locals(), "transit_costs"),
        limits=validate_settings(LimitSettings, limits or {}, "transit_costs"),
    )
    config.limits.check_files(as_source(network), as_source(zones))
    table = read_zones(zones)
    with CallReporter(progress) as reporter:
        supply = TransitSupply.read(config, table, as_source(network), reporter)
        if not (set(SNAP_COLUMNS) <= set(table.columns) and is_snapped_to(table, supply.streets)):
            table = supply.connect(table, config, reporter)
        return supply.build_costs(number_zones(table), config, reporter)
