"""Costs from door to door on streets that are loaded to equilibrium."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.analysis.loads import Loads
from nodegeo.assignment.equilibrium import Equilibrium, find_equilibrium
from nodegeo.assignment.routes import Likeness, Routes, carry_routes_over, start_routes
from nodegeo.costs.source import Assignable, CostSummary, Journeys
from nodegeo.network.edits.selection import Selection
from nodegeo.network.links import Prices
from nodegeo.routing.skims import MatrixSkims
from nodegeo.traffic.links import match_links
from nodegeo.traffic.network import TrafficNetwork
from nodegeo.traffic.packets import Packets, pack_trips

# Costs are kept to the decimals of those on empty streets.
_DECIMALS = 5


@dataclass(repr=False, eq=False)
class TrafficCosts(Assignable):
    """The costs of a run with traffic. A pair's is the mean over the points of its two zones."""

    network: TrafficNetwork
    #: By origin and destination: the commuters, and the vehicles that are no commute.
    commuters: Floats
    other: Floats
    packets: Packets
    #: The vehicles on each row of the packets' `ends`.
    trips: Floats
    equilibrium: Equilibrium

    def __post_init__(self) -> None:
        free_flow = self.network.free_flow
        self.zones, self.streets, self.unit = free_flow.zones, free_flow.streets, free_flow.unit

    @cached_property
    def skims(self) -> MatrixSkims:
        return MatrixSkims(self.skim_door_to_door().round(_DECIMALS))

    def skim_door_to_door(self) -> Floats:
        """Return the cost of every OD pair, unrounded."""
        weights = self.network.prices.weights
        prices = Prices(weights.time, weights.distance, weights.toll)
        origin, destination = np.ix_(*(np.arange(size) for size in self.commuters.shape))
        costs = self._add_trip_ends(
            self.network.skim(self.equilibrium.volume), origin, destination, prices
        )
        return np.where(self.packets.bundle_of_pair >= 0, costs, np.inf)

    def keep_last_digits(self, earlier: Floats) -> None:
        """Take the `earlier` costs wherever these differ from them only by rounding."""
        costs = self.skim_door_to_door()
        is_same = np.isclose(costs, earlier, rtol=0, atol=0.6 * 10**-_DECIMALS)
        self.skims = MatrixSkims(np.where(is_same, earlier, costs.round(_DECIMALS)))

    @property
    def volume(self) -> Floats:
        """All the vehicles on each side of a street."""
        links, roads = self.network.links, self.network.roads
        return (
            links.by_side(roads.spread(self.equilibrium.volume)) + self.network.conditions.preload
        )

    def describe(self) -> CostSummary:
        return self.network.free_flow.describe()

    def assign(self, batches: Iterable[tuple[Ints, Floats]], progress: Progress) -> Loads:
        """Put flows on the paths that the traffic takes, in the same shares.

        The loads list every part that any traffic could use, whether it does or not.
        """
        network, conditions, weights = (
            self.network,
            self.network.conditions,
            self.network.prices.weights,
        )
        by_leg = reduce(np.add, (self.packets.deal_out(pairs, flows) for pairs, flows in batches))
        by_road = self.equilibrium.routes.load(by_leg, len(network.roads.tail))
        by_side = [network.links.by_side(column) for column in network.roads.spread(by_road).T]
        load, volume = np.column_stack(by_side), self.volume
        cost = weights.time * self._find_minutes() + weights.distance * conditions.km
        cost += weights.toll * conditions.toll
        parts, used = network.links.parts, network.is_usable
        return Loads(
            self.streets.uncut(),
            self.streets.spans.whole[parts.segment[used]],
            parts.whole_start[used],
            parts.whole_end[used],
            network.by_part(load),
            network.by_part(cost),
            conditions.describe_traffic(volume, network.links, used),
        )

    def measure_journeys(self, pairs: Ints, flows: Floats, progress: Progress) -> Journeys:
        minutes, km, toll, _ = self.measure_paths(pairs)
        cost = self.skims.values[pairs[:, 0], pairs[:, 1]]
        return Journeys(cost, minutes, km, toll, self.assign([(pairs, flows)], progress))

    def measure_paths(self, pairs: Ints) -> Floats:
        """Return rows of the OD pairs' minutes, km, tolls and minutes of delay; 0 with no path."""
        conditions, weights = self.network.conditions, self.network.prices.weights
        delays = conditions.find_delay(self.volume)
        by_side = np.column_stack([self._find_minutes(), conditions.km, conditions.toll, delays])
        (origin, destination), (*on_streets, delay) = pairs.T, self._average(pairs, by_side).T
        minutes, km, toll = (
            self._add_trip_ends(figure, origin, destination, Prices(*unit))
            for figure, unit in zip(on_streets, np.eye(3), strict=True)
        )
        cost = self.skims.values[origin, destination]
        if weights.time:  # The cost is of all pairs of points, and the paths are of only some.
            minutes = (cost - weights.distance * km - weights.toll * toll) / weights.time
        delay[self.zones.origins[origin] == self.zones.destinations[destination]] = 0
        return np.where(cost < np.inf, [minutes, km, toll, delay], 0.0)

    def find_users(self, pairs: Ints, links: Iterable[Selection]) -> Floats:
        marks = [self.network.free_flow.mark_parts(link).ravel() > 0 for link in links]
        return self._average(pairs, np.column_stack(marks).astype(float), any_of=True)

    def refine(self, gap: float) -> "TrafficCosts":
        """Return the same traffic, taken on to a tighter gap."""
        roads, limit = self.network.roads, self.network.settings.max_iterations
        found = find_equilibrium(roads, self.equilibrium.routes, self.trips, gap, limit)
        return replace(self, equilibrium=found)

    def _find_minutes(self) -> Floats:
        conditions = self.network.conditions
        return conditions.minutes + conditions.find_delay(self.volume) + conditions.wait

    def _average(self, pairs: Ints, by_side: Floats, *, any_of: bool = False) -> Floats:
        """Return each OD pair's mean sum of some figures; or its share that meets `any_of` them."""
        by_road = self.network.roads.gather(self.network.links.by_link(by_side))
        by_leg = self.equilibrium.routes.average(
            by_road.clip(0, 1) if any_of else by_road, most=any_of
        )
        return self.packets.average(pairs, by_leg)

    def _add_trip_ends(
        self, on_streets: Floats, origin: Ints, destination: Ints, prices: Prices
    ) -> Floats:
        """Add the connectors and the terminal time. An intrazonal trip keeps its own rule."""
        connector, intrazonal = self.network.free_flow.price_trip_ends(prices)
        home, work = self.zones.origins[origin], self.zones.destinations[destination]
        on_road = np.where(
            home == work, intrazonal[home], connector[home] + on_streets + connector[work]
        )
        return np.asarray(on_road + prices.minute * self.network.settings.terminal_minutes)


def load_traffic(
    network: TrafficNetwork,
    commuters: Floats,
    other: Floats,
    has_path: np.ndarray,
    earlier: TrafficCosts | None,
    progress: Progress = no_progress,
) -> TrafficCosts:
    """Assign commuters' cars and other vehicles together, from an `earlier` run's paths."""
    zones, settings = network.free_flow.zones, network.settings
    in_order = network.layout.sort_zones(zones.destinations)
    vehicles = commuters * settings.cars_per_flow + other
    rows = zones.origins, zones.destinations
    packets, trips = pack_trips(
        vehicles, has_path, rows, in_order, network.points, network.layout.grain
    )
    routes = start_routes(network.source[packets.ends[:, 0]], network.target[packets.ends[:, 1]])
    if earlier is not None:
        routes = _follow_earlier_paths(earlier, network, packets, routes)
    found = find_equilibrium(
        network.roads, routes, trips, settings.gap, settings.max_iterations, progress
    )
    return TrafficCosts(network, commuters, other, packets, trips, found)


def _follow_earlier_paths(
    earlier: TrafficCosts, network: TrafficNetwork, packets: Packets, routes: Routes
) -> Routes:
    old = earlier.network
    old_keys = old.points.label[earlier.packets.ends] @ [2**32, 1]
    keys = network.points.label[packets.ends] @ [2**32, 1]
    old_links, links = (np.flatnonzero(each.roads.road_of_link >= 0) for each in (old, network))
    old_pair = np.asarray(pd.Index(old_keys).get_indexer(keys), dtype=np.int64)
    likeness = Likeness(old_pair, *match_links(old.links, old_links, network.links, links))
    return carry_routes_over(earlier.equilibrium.routes, old.roads, routes, network.roads, likeness)
