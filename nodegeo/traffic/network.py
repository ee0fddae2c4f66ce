"""A run's streets and zones, made ready to take traffic."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import no_progress
from nodegeo._utils.threads import available_threads, row_blocks
from nodegeo.assignment.roads import Roads, build_roads
from nodegeo.config.network import NetworkSettings
from nodegeo.config.traffic import TrafficSettings
from nodegeo.costs.streets import NetworkCosts
from nodegeo.network.geography import Plane
from nodegeo.network.snapping.connectors import get_zone_centres
from nodegeo.routing.searches import skim_matrix
from nodegeo.traffic.links import Conditions, TrafficLinks, find_conditions, list_traffic_links
from nodegeo.traffic.packets import Grain
from nodegeo.traffic.trip_ends import (
    AT_CONNECTOR,
    TripEnds,
    move_trip_ends,
    order_along_curve,
    place_trip_ends,
)

# Vehicles an hour. A point is not worth having for fewer, nor a packet.
_LEAST_AT_A_POINT, _LEAST_IN_A_PACKET = 20.0, 1.0
# Flows are cut into about this many packets, and OD pairs are bundled if there are far more.
_PACKETS, _BUNDLES_AN_ORIGIN = 50_000, 60
_MOST_PAIRS_UNBUNDLED = 150_000
_PAIRS_OF_POINTS_AT_ONCE = 16_000_000


@dataclass(frozen=True, repr=False, eq=False)
class TrafficNetwork:
    """Roads with their delay curves, and the points at which trips join them."""

    free_flow: NetworkCosts
    prices: NetworkSettings
    settings: TrafficSettings
    links: TrafficLinks
    conditions: Conditions
    roads: Roads
    points: TripEnds
    #: For each point, the node of `roads` that trips leave from, and arrive at; or -1.
    source: Ints
    target: Ints
    #: The base decides these, so that a scenario's packets are like its own: the vehicles at one
    #: point, the size of packets, and for each zone a number that is like its neighbours'.
    at_a_point: float
    grain: Grain
    place_on_curve: Ints

    @cached_property
    def is_usable(self) -> Mask:
        """Whether any traffic could be on each part of the streets."""
        usable = self.links.by_side((self.roads.road_of_link >= 0).astype(float))
        return np.asarray((usable + self.conditions.preload).reshape(-1, 2).any(axis=1))

    def by_part(self, by_side: Floats) -> Floats:
        """Turn figures by side into figures by usable part and direction."""
        return np.asarray(by_side.reshape(-1, 2, *by_side.shape[1:])[self.is_usable])

    def skim(self, volume: Floats) -> Floats:
        """Return the mean least cost on the streets between the points of each OD pair."""
        zones, first = self.free_flow.zones, self.points.first
        costs = np.full((len(zones.origins), len(zones.destinations)), np.inf)
        origins = np.flatnonzero(self.source[first[zones.origins]] >= 0)
        destinations = np.flatnonzero(self.target[first[zones.destinations]] >= 0)
        if len(origins) == 0 or len(destinations) == 0:
            return costs
        hierarchy, _, _, per_unit = self.roads.price(volume)
        targets, column_starts = self.points.select(zones.destinations[destinations])
        pairs_an_origin = len(targets) * len(self.source) // len(zones.table)
        for block in row_blocks(len(origins), pairs_an_origin, _PAIRS_OF_POINTS_AT_ONCE):
            sources, row_starts = self.points.select(zones.origins[origins[block]])
            ends = self.source[sources], self.target[targets]
            by_point = skim_matrix(hierarchy, 0, *ends, per_unit, available_threads(), no_progress)
            sums = np.add.reduceat(np.add.reduceat(by_point, column_starts, axis=1), row_starts)
            costs[np.ix_(origins[block], destinations)] = sums
        counts = np.diff(first)
        return np.asarray(costs / np.outer(counts[zones.origins], counts[zones.destinations]))


def build_traffic_network(
    free_flow: NetworkCosts,
    prices: NetworkSettings,
    settings: TrafficSettings,
    preload: Floats,
    vehicles: Floats,
    earlier: TrafficNetwork | None,
) -> TrafficNetwork:
    """Prepare for about these `vehicles` by OD pair. Zones keep the points of an `earlier` one."""
    zones, streets = free_flow.zones, free_flow.streets
    links = list_traffic_links(streets, *free_flow.list_links())
    size, connector = len(zones.table), links.parts.zone_node
    trip_ends = np.bincount(zones.origins, vehicles.sum(axis=1), size)
    trip_ends += np.bincount(zones.destinations, vehicles.sum(axis=0), size)
    piece = links.label_pieces()
    home_piece = np.where(connector >= 0, piece[connector], -1)
    if earlier is None:
        at_a_point = max(trip_ends.sum() / settings.points, _LEAST_AT_A_POINT * settings.hours)
        grain = _choose_grain(vehicles, settings.hours)
        points = place_trip_ends(zones.table, streets, trip_ends / at_a_point, piece, home_piece)
        centres = get_zone_centres(zones.table)
        flat = Plane(*centres.T).metres(centres)
        place_on_curve = order_along_curve(flat, flat)
    else:
        at_a_point, grain, place_on_curve = (
            earlier.at_a_point,
            earlier.grain,
            earlier.place_on_curve,
        )
        points = move_trip_ends(earlier.points, earlier.links.streets, streets, piece, home_piece)
        if size > len(place_on_curve):
            wanted = trip_ends / at_a_point
            points = points.extend(place_trip_ends(zones.table, streets, wanted, piece, home_piece))
            place_on_curve = np.append(place_on_curve, 2**32 + np.arange(len(place_on_curve), size))

    node = np.where(points.node == AT_CONNECTOR, connector[points.zone], points.node)
    sources, targets = links.departure[node], links.arrival[node]
    conditions = find_conditions(links, prices, settings, preload)
    curves, is_joined = conditions.make_curves(prices, links), node >= 0
    roads = build_roads(
        links.tail, links.head, links.size, curves, sources[is_joined], targets[is_joined]
    )
    source, target = (np.where(is_joined, roads.node[ends], -1) for ends in (sources, targets))
    return TrafficNetwork(
        *(free_flow, prices, settings, links, conditions, roads, points, source, target),
        *(at_a_point, grain, place_on_curve),
    )


def _choose_grain(vehicles: Floats, hours: float) -> Grain:
    total, bundles = vehicles.sum(), max(_PACKETS, _BUNDLES_AN_ORIGIN * len(vehicles))
    packet = max(total / _PACKETS, _LEAST_IN_A_PACKET * hours)
    return Grain(packet, total / bundles if vehicles.size > _MOST_PAIRS_UNBUNDLED else 0.0)
