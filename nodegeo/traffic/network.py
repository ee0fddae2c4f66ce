"""A run's streets and zones, made ready to take traffic."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import numpy as np

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import no_progress
from nodegeo._utils.threads import available_threads, row_blocks
from nodegeo.assignment.roads import Roads, build_roads
from nodegeo.config.network import NetworkSettings
from nodegeo.config.traffic import TrafficSettings
from nodegeo.costs.streets import NetworkCosts
from nodegeo.inputs.groups import KINDS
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


class Layout(NamedTuple):
    """What the base decides for all its scenarios, so that their packets are like its own."""

    #: The vehicles that start or end at one point.
    at_a_point: float
    grain: Grain
    #: For each of the base's zones, a number that is like its neighbours'.
    place_on_curve: Ints

    def sort_zones(self, rows: Ints) -> Ints:
        """Return the order that puts neighbours next to each other, and new zones last."""
        place = np.append(self.place_on_curve, 2**32)[rows.clip(max=len(self.place_on_curve))]
        return np.argsort(place, kind="stable")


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
    #: The share of each zone's points that a scenario's edits cut off, and so moved.
    moved: Floats
    layout: Layout

    @cached_property
    def is_usable(self) -> Mask:
        """Whether any traffic could be on each part of the streets."""
        usable = self.links.by_side((self.roads.road_of_link >= 0).astype(float))
        is_street = self.links.parts.segment < len(self.free_flow.streets.segments.way)
        return np.asarray((usable + self.conditions.preload).reshape(-1, 2).any(axis=1) & is_street)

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
    links = list_traffic_links(free_flow.routed, *free_flow.list_links())
    preload = np.pad(preload, ((0, len(links.streets.segments.way) - len(preload)), (0, 0)))
    size, connector = len(zones.table), links.parts.zone_node
    trip_ends = np.bincount(zones.origins, vehicles.sum(axis=1), size)
    trip_ends += np.bincount(zones.destinations, vehicles.sum(axis=0), size)
    piece = links.label_pieces()
    home_piece = np.where(connector >= 0, piece[connector], -1)
    layout = earlier.layout if earlier else _choose_layout(zones.table, vehicles, settings)
    wanted, moved = trip_ends / layout.at_a_point, np.zeros(size)
    if earlier is None:
        points = place_trip_ends(zones.table, streets, wanted, piece, home_piece)
    else:
        before = earlier.free_flow.streets
        points, share = move_trip_ends(earlier.points, before, streets, piece, home_piece)
        moved[: len(share)] = share
        if not zones.table[list(KINDS)].equals(earlier.free_flow.zones.table[list(KINDS)]):
            points = points.grow_to(
                place_trip_ends(zones.table, streets, wanted, piece, home_piece)
            )

    node = np.where(points.node == AT_CONNECTOR, connector[points.zone], points.node)
    sources, targets = links.departure[node], links.arrival[node]
    conditions = find_conditions(links, prices, settings, preload)
    curves, is_joined = conditions.make_curves(prices, links), node >= 0
    roads = build_roads(
        links.tail, links.head, links.size, curves, sources[is_joined], targets[is_joined]
    )
    source, target = (np.where(is_joined, roads.node[ends], -1) for ends in (sources, targets))
    return TrafficNetwork(
        free_flow, prices, settings, links, conditions, roads, points, source, target, moved, layout
    )


def _choose_layout(zones: gpd.GeoDataFrame, vehicles: Floats, settings: TrafficSettings) -> Layout:
    total, bundles = vehicles.sum(), max(_PACKETS, _BUNDLES_AN_ORIGIN * len(vehicles))
    packet = max(total / _PACKETS, _LEAST_IN_A_PACKET * settings.hours)
    centres = get_zone_centres(zones)
    return Layout(
        max(2 * total / settings.points, _LEAST_AT_A_POINT * settings.hours),
        Grain(packet, total / bundles if vehicles.size > _MOST_PAIRS_UNBUNDLED else 0.0),
        order_along_curve(Plane(*centres.T).metres(centres)),
    )
