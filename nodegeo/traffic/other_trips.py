"""Traffic that is no commute: estimated from the zones, or given by OD pair or by street."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, ratio
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.config.traffic import OTHER_TRIPS, TrafficSettings
from nodegeo.costs.source import ZoneSystem
from nodegeo.errors import InputError
from nodegeo.inputs.flows.od_tables import FlowSource, read_flows
from nodegeo.inputs.groups import KINDS
from nodegeo.inputs.tables.keyed import TableSpec, read_amounts, read_keyed_table
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.zones.land_use import find_rows_with
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.network.model import Streets

_SIDES = ("volume_forward", "volume_backward")
_VOLUMES = TableSpec(
    "other_volumes",
    [("way", "osm_id", "link_id", "id"), ("volume", "vehicles", _SIDES[0])],
    "a table of way and volume",
)
_POPULATION = ("population", "pop", "residents", "total_population", "totpop")
# Of all that draws other trips, the share that goes by jobs. The rest goes by residents.
_JOBS_SHARE = 0.4
# Other trips are shorter than commutes. With each commuter who crosses the boundary, only this
# share of a worker's other trips does too, as in the whole of Oahu at the edge of Honolulu.
_CROSSING_SHARE = 0.2
_CURE = "Give the vehicles in the period, as a number of 0 or more."


class GivenTraffic(NamedTuple):
    """The other vehicles that a user gave for the period."""

    #: Rows of the zones, and the vehicles from the one to the other.
    home: Ints = np.empty(0, np.int64)
    work: Ints = np.empty(0, np.int64)
    vehicles: Floats = np.empty(0)
    #: By way id: forward, backward, and to be shared between the open directions.
    by_way: pd.DataFrame | None = None
    #: See `_count_further_residents`. None if the zones have no population.
    further_residents: Floats | None = None
    #: The commuters who pass through the area, from each outside zone to each.
    passing: Floats | None = None

    def to_matrix(self, zones: ZoneSystem) -> Floats:
        """Return the vehicles from each origin to each destination."""
        matrix = np.zeros((len(zones.origins), len(zones.destinations)))
        origin = pd.Index(zones.origins).get_indexer(self.home)
        matrix[origin, pd.Index(zones.destinations).get_indexer(self.work)] = self.vehicles
        return matrix

    def spread_over(self, streets: Streets) -> Floats:
        """Return the vehicles on each segment, in each direction, whether it is open or not."""
        if self.by_way is None:
            return np.zeros((len(streets.segments.way), 2))
        ids = streets.ways["ids"].explode().astype(np.int64)
        by_way = self.by_way.reindex(ids).set_axis(ids.index).groupby(level=0).max().fillna(0)
        given = by_way.to_numpy()[streets.segments.way]
        was_open = (streets.access_history or [streets.segments.access])[0] > 0
        shares = was_open / np.maximum(was_open.sum(axis=1, keepdims=True), 1)
        return np.asarray(given[:, :2] + given[:, 2:] * shares)


def read_given_traffic(
    settings: TrafficSettings, zones: gpd.GeoDataFrame, streets: Streets, reporter: Reporter
) -> GivenTraffic:
    """Read `other_matrix`, `other_volumes` and the zones' population."""
    given = GivenTraffic()
    if settings.other_matrix is not None:
        homes, works = (find_rows_with(zones, kind) for kind in KINDS)
        ids = (zones["zone"].iloc[rows].tolist() for rows in (homes, works))
        source = FlowSource(settings.other_matrix, "other_matrix")
        origin, destination, flow = read_flows(source, next(ids), next(ids), (), reporter)
        given = GivenTraffic(homes[origin], works[destination], flow[0])
    if settings.other_volumes is not None:
        given = given._replace(by_way=_read_volumes(settings.other_volumes, streets, reporter))
    return given._replace(further_residents=_count_further_residents(zones, settings, reporter))


def _read_volumes(source: object, streets: Streets, reporter: Reporter) -> pd.DataFrame:
    table, (way, volume) = read_keyed_table(source, _VOLUMES, (), reporter)
    ways = read_amounts(table, way, -(2**53), 2**53, "Give the id of a way.", small=False)
    columns = [table.find([name]) for name in _SIDES]
    if columns[0] and not columns[1]:
        raise InputError(
            f"{table.source} has '{columns[0]}' and no '{_SIDES[1]}'. Add that, or give 'volume' "
            "for both directions together."
        )
    figures = np.zeros((len(ways), 3))
    for position, column in enumerate(columns) if columns[0] else [(2, volume)]:
        figures[:, position] = read_amounts(table, str(column), 0, 1e9, _CURE, small=False)
    by_way = pd.DataFrame(figures, ways.astype(np.int64))
    if len(twice := by_way.index[by_way.index.duplicated()].unique()):
        reporter.warn(f"{table.source}: way {listing(twice)} is in several rows. The mean is used.")
    by_way = by_way.groupby(level=0).mean()
    unknown = by_way.index.difference(streets.ways["ids"].explode().astype(np.int64))
    if len(unknown) and len(unknown) == len(by_way):
        raise InputError(
            f"{table.source}: no way of it is a street of {streets.source}. It has "
            f"{listing(unknown, 3)}. Use the ids of `way` in the `streets` layer."
        )
    if len(unknown):
        reporter.warn(
            f"{table.source}: {counted(len(unknown), 'way')} not among the streets "
            f"({listing(unknown, 3)}), so {amount(by_way.loc[unknown].sum(axis=None))} vehicles "
            "are left out."
        )
    return by_way


def _count_further_residents(
    zones: gpd.GeoDataFrame, settings: TrafficSettings, reporter: Reporter
) -> Floats | None:
    """Return each zone's population, scaled to the workers' total, less its own workers.

    In that form, a scenario's new workers bring their households with them.
    """
    table = Table("The zones", pd.DataFrame(zones).set_axis(zones["zone"]), "zone")
    if settings.population is not None:
        column: str | None = table.column([settings.population], "population")
    else:
        column = table.find(_POPULATION) if settings.other_cars_per_worker else None
    if column is None:
        return None
    people = table.numbers(column, "Give a number, or set `population` in [traffic] to another.")
    is_outside = mark_outside(zones)
    is_missing = ~(people >= 0) | is_outside
    people[is_missing] = 0
    workers = zones["workers"].to_numpy(dtype=float)
    if not people.any():
        reporter.warn(f"The zones' '{column}' has no people, so other trips go by the workers.")
        return None
    if (is_lacking := is_missing & (workers > 0) & ~is_outside).any():
        reporter.warn(
            f"The zones' '{column}' is missing for {listing(zones['zone'][is_lacking], 3)}. Their "
            "other trips go by their workers."
        )
    known_workers = workers[~is_missing].sum()
    return np.where(is_missing, 0.0, people * known_workers / people.sum() - workers)


def estimate_other_trips(
    zones: ZoneSystem, given: GivenTraffic, costs: Floats, settings: TrafficSettings
) -> Floats:
    """Return the other cars of the period by OD pair, from a gravity model.

    Every resident makes as many car trips, so a zone with few workers for its population makes
    more that are no commute. Commuters who only pass through are added.
    """
    workers, jobs = (zones.table[kind].to_numpy(dtype=float) for kind in KINDS)
    is_outside = mark_outside(zones.table)
    across = np.array([workers, jobs]) * _CROSSING_SHARE * settings.other_cars_per_worker
    workers, jobs = workers * ~is_outside, jobs * ~is_outside
    residents = workers.copy()
    if (further := given.further_residents) is not None:
        residents[: len(further)] += further
    residents = residents.clip(0)
    trips = (residents + (residents - workers) / OTHER_TRIPS).clip(0)
    draw = _JOBS_SHARE * jobs * (workers.sum() / (jobs.sum() or 1)) + (1 - _JOBS_SHARE) * residents
    sent, decay = trips[zones.origins] * settings.other_cars_per_worker, settings.other_decay
    if not is_outside.any():
        return _spread_by_gravity(sent, draw[zones.destinations], costs, decay)

    # Those who leave the area make no trip inside it.
    homes, works = is_outside[zones.origins], is_outside[zones.destinations]
    coming, going = across[0, zones.origins] * homes, across[1, zones.destinations] * works
    costs = np.where(np.outer(homes, works), np.inf, costs)
    leaving = _spread_by_gravity(going, sent, costs.T, decay).T
    sent = (sent - leaving.sum(axis=1)).clip(0) + coming
    costs[:, works] = np.inf
    cars = leaving + _spread_by_gravity(sent, draw[zones.destinations], costs, decay)
    if given.passing is not None:
        cars[np.ix_(homes, works)] = given.passing * settings.cars_per_flow
    return cars


def _spread_by_gravity(sent: Floats, draw: Floats, costs: Floats, decay: float) -> Floats:
    has_path = np.isfinite(costs)
    beyond_nearest = np.where(has_path, costs, 0) - costs.min(axis=1, initial=1e300, keepdims=True)
    odds = np.exp(-decay * beyond_nearest.clip(0)) * has_path
    odds *= draw
    return np.asarray(odds * ratio(sent, odds.sum(axis=1), 0.0)[:, None])
