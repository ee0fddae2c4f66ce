"""Costs between zones over streets: where streets, connectors and routing meet."""

from collections.abc import Iterable
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Progress, Reporter, no_progress
from nodegeo.analysis.loads import Loads
from nodegeo.assignment.all_or_nothing import Assignment, assign_all_or_nothing
from nodegeo.config.network import NetworkSettings, SnappingSettings
from nodegeo.costs.source import Assignable, CostSummary, Journeys, ZoneSystem
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.network.edits.selection import Selection
from nodegeo.network.links import (
    TICKS_PER_UNIT,
    Parts,
    Prices,
    draw_tie_breakers,
    estimate_intrazonal_metres,
    price_whole_segments,
    split_segments,
    to_ticks,
)
from nodegeo.network.model import Streets
from nodegeo.network.snapping.legs import add_legs
from nodegeo.network.tag_rules import Access
from nodegeo.routing.graph import Links
from nodegeo.routing.graph_skims import Connectors, GraphSkims
from nodegeo.routing.private_links import Layered, layer_edited_links

_MINUTES_KM_AND_TOLL = Prices(1, 0, 0), Prices(0, 1, 0), Prices(0, 0, 1)
_REBUILT = ("_router", "_parts", "_with_legs")


class _Ticks(NamedTuple):
    """What everything costs at some prices."""

    #: A row for each part of a street, and a column for each direction.
    parts: Ints
    #: For each zone.
    connector: Ints
    intrazonal: Ints


class _Router(NamedTuple):
    graph: GraphSkims
    #: For each link that the graph was built from: its part times 2 plus its direction, or -1.
    part_of_link: Ints


class NetworkCosts(Assignable):
    """Least costs between zones, found only when they are needed.

    Made by `network_costs`, for `allocate`. A pickle leaves the router out, and it is built again
    when it is next needed. Beyond the attributes below, only `matrix` is public.

    Attributes
    ----------
    workers, jobs : pandas.Series
        The zones' counts, by id.
    group_workers, group_jobs : pandas.DataFrame or None
        The same with a column for each group, if the zones were read with groups.
    unit : str
        "minutes", "generalised minutes" (with tolls, at a value of time), "km" or "cost units".
    """

    def __init__(
        self,
        zones: ZoneSystem,
        streets: Streets,
        network: NetworkSettings,
        snapping: SnappingSettings,
        reporter: Reporter,
    ) -> None:
        self.zones, self.streets, self.mode = zones, streets, streets.mode
        self.unit = network.name_unit(tolled=bool(streets.tolls(network.toll_per_km).any()))
        self._network, self._snapping = network, snapping
        _warn_of_free_tolls(network, streets, reporter)
        self._router = self._build_router()

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key not in _REBUILT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_zones" in state:  # a pickle of format 1
            kept = ("unit", "workers", "jobs", "_network", "_snapping")
            self.zones = ZoneSystem(state["_zones"], state["_origins"], state["_destinations"])
            self.streets, self.mode = state["_streets"], state["_streets"].mode
            state = {key: state[key] for key in kept}
        vars(self).update(state)

    @property
    def skims(self) -> GraphSkims:
        return self._router.graph

    def describe(self) -> CostSummary:
        return describe_streets(self.zones, self.streets, self.mode)

    def assign(self, batches: Iterable[tuple[Ints, Floats]], progress: Progress) -> Loads:
        loads = (self._trace_paths(pairs, flows, [], progress).loads for pairs, flows in batches)
        return self._put_on_streets(reduce(np.add, loads))

    def measure_journeys(self, pairs: Ints, flows: Floats, progress: Progress) -> Journeys:
        """Assign flows to least-cost paths, and return each OD pair's time, distance and toll."""
        home, work = self.zones.origins[pairs[:, 0]], self.zones.destinations[pairs[:, 1]]
        measures = [self._price_all(prices) for prices in _MINUTES_KM_AND_TOLL]
        paths = self._trace_paths(pairs, flows, [ticks.parts for ticks in measures], progress)
        totals = []
        for ticks, on_streets in zip(measures, paths.sums.T, strict=True):
            door_to_door = ticks.connector[home] + on_streets + ticks.connector[work]
            totals.append(np.where(home == work, ticks.intrazonal[home], door_to_door))
        minutes, km, toll = np.array(totals) / TICKS_PER_UNIT
        return Journeys(paths.cost, minutes, km, toll, self._put_on_streets(paths.loads))

    def find_users(self, pairs: Ints, links: Iterable[Selection]) -> Floats:
        marks = [self.mark_parts(link) for link in links]
        paths = self._trace_paths(pairs, np.empty((len(pairs), 0)), marks, no_progress)
        return (paths.sums > 0).astype(float)

    def mark_parts(self, link: Selection) -> Ints:
        """Internal: count, by part and direction, the stretches of a link that overlap it."""
        # A complex number sorts by segment and then by position, which `searchsorted` needs.
        starts = self._parts.segment + 1j * self._parts.start
        ends = self._parts.segment + 1j * self._parts.end
        # Each stretch adds 1 from the first part that it overlaps to the last.
        first = np.searchsorted(ends, link.segment + 1j * link.start, "right")
        past_last = np.searchsorted(starts, link.segment + 1j * link.end)
        steps = np.zeros((len(starts) + 1, 2), dtype=np.int64)
        np.add.at(steps, first, link.sides)
        np.subtract.at(steps, past_last, link.sides)
        return steps.cumsum(axis=0)[:-1]

    def list_links(self) -> tuple[Parts, Layered]:
        """Internal: return the parts of the streets, and the links that trips may take."""
        return self._parts, self._layer_private_roads(np.zeros((len(self._parts.tail), 2), int))

    def price_trip_ends(self, prices: Prices) -> tuple[Floats, Floats]:
        """Internal: return the cost of each zone's connector, and of a trip within it."""
        connector, intrazonal = self._price_off_street(prices)
        return connector / TICKS_PER_UNIT, intrazonal / TICKS_PER_UNIT

    @cached_property
    def _router(self) -> _Router:
        return self._build_router()

    @cached_property
    def _parts(self) -> Parts:
        """The streets, cut where the connectors join them."""
        return split_segments(*self._with_legs)

    @cached_property
    def _with_legs(self) -> tuple[Streets, Ints, Floats]:
        return add_legs(self.streets, self.zones.table)

    @property
    def routed(self) -> Streets:
        """Internal: the streets, and after them the legs of any outside zones."""
        return self._with_legs[0]

    @property
    def _prices(self) -> Prices:
        weights = self._network.weights
        return Prices(weights.time, weights.distance, weights.toll)

    def _price_parts(self, prices: Prices) -> Ints:
        wholes = price_whole_segments(self.routed, prices, self._network.toll_per_km)
        return self._parts.shares(wholes)

    def _price_all(self, prices: Prices) -> _Ticks:
        return _Ticks(self._price_parts(prices), *self._price_off_street(prices))

    def _price_off_street(self, prices: Prices) -> tuple[Ints, Ints]:
        def price_off_street(metres: Floats) -> Ints:
            return prices.ticks(metres * 3.6 / self._snapping.connector_speed(self.mode), metres)

        table = self.zones.table
        distance = np.where(mark_outside(table), 0.0, table["snap_distance"])
        intrazonal = price_off_street(
            estimate_intrazonal_metres(table["settled_km2"].to_numpy(), distance)
        )
        if (stated := self._snapping.within_zone_cost) is not None:
            # A stated cost is taken to be all time, or with no weight on time all distance.
            usual = self._prices
            weight = prices.minute / usual.minute if usual.minute else prices.km / usual.km
            intrazonal = to_ticks(np.full(len(table), stated * weight))
        return price_off_street(distance), intrazonal

    def _build_router(self) -> _Router:
        ticks = self._price_all(self._prices)
        layered = self._layer_private_roads(ticks.parts)
        node = self._parts.zone_node
        origins, destinations = self.zones.origins, self.zones.destinations
        departure = np.where(node >= 0, layered.departure[node], -1)
        arrival = np.where(node >= 0, layered.arrival[node], -1)
        origin, destination = self.zones.find_intrazonal_pairs()
        zone = origins[origin]
        lots = self._parts.shares(draw_tie_breakers(self.routed))
        graph = GraphSkims.build(
            layered.links,
            layered.size,
            Connectors(departure[origins], ticks.connector[origins]),
            Connectors(arrival[destinations], ticks.connector[destinations]),
            intrazonal=Links(origin, destination, ticks.intrazonal[zone]).where(node[zone] >= 0),
            ticks_per_unit=TICKS_PER_UNIT,
            lots=_spread_over_links(lots, layered.original),
        )
        return _Router(graph, layered.original)

    def _layer_private_roads(self, ticks: Ints) -> Layered:
        parts, segments = self._parts, self.routed.segments
        history = self.routed.access_history or [segments.access]
        states = [access[parts.segment].ravel() for access in history]
        ends = np.column_stack([parts.tail, parts.head])
        return layer_edited_links(
            Links(ends.ravel(), ends[:, ::-1].ravel(), ticks.ravel()),
            segments.access[parts.segment].ravel() > Access.CLOSED,
            [(access > Access.CLOSED, access == Access.PRIVATE) for access in states],
            np.repeat(segments.metres[parts.segment] * (parts.end - parts.start), 2),
            parts.size,
        )

    def _trace_paths(
        self, pairs: Ints, flows: Floats, measures: list[Ints], progress: Progress
    ) -> Assignment:
        """Assign all or nothing, and sum each measure, given by part, along each pair's path."""
        graph, part_of_link = self._router
        on_links = np.zeros((len(part_of_link), len(measures)), dtype=np.int64)
        for column, measure in enumerate(measures):
            on_links[:, column] = _spread_over_links(measure, part_of_link)
        return assign_all_or_nothing(graph, pairs, flows, on_links, progress)

    def _put_on_streets(self, link_loads: Floats) -> Loads:
        parts, part_of_link = self._parts, self._router.part_of_link
        is_street = part_of_link >= 0
        load = np.zeros((len(parts.segment), 2, link_loads.shape[1]))
        np.add.at(load, np.divmod(part_of_link[is_street], 2), link_loads[is_street])
        used = load.any(axis=(1, 2)) & (parts.segment < len(self.streets.segments.way))
        cost = self._price_parts(self._prices)[used] / TICKS_PER_UNIT
        segment = self.streets.spans.whole[parts.segment[used]]
        start, end = parts.whole_start[used], parts.whole_end[used]
        return Loads(self.streets.uncut(), segment, start, end, load[used], cost)


def describe_streets(zones: ZoneSystem, streets: Streets, mode: str) -> CostSummary:
    """Return what a summary says of the streets, and of the zones' connectors to them."""
    table = zones.table[~mark_outside(zones.table)]
    distance = table["snap_distance"][table["snap_segment"] >= 0]
    return {
        "network": {
            "mode": mode,
            "kilometres": round(streets.kilometres, 3),
            "guessed_speed_share": round(streets.guessed_speed_share, 4),
            "from_openstreetmap": streets.is_osm,
        },
        "snapping": {
            "zones": len(table),
            "left_out": len(table) - len(distance),
            "median_distance": round(float(distance.median()), 1) if len(distance) else None,
            "longest_distance": float(distance.max()) if len(distance) else None,
        },
    }


def _spread_over_links(by_part: Ints, part_of_link: Ints) -> Ints:
    """Turn figures by part and direction into figures by link, with 0 for one that is no street."""
    return np.asarray(np.append(by_part, 0)[part_of_link])


def _warn_of_free_tolls(network: NetworkSettings, streets: Streets, reporter: Reporter) -> None:
    weights, is_tagged = network.weights, streets.ways["tolled"].any()
    if network.toll_per_km and not weights.toll:
        reporter.warn(
            "Tolls cost nothing unless `value_of_time`, or the `toll` weight in `cost`, is set "
            "beside `toll_per_km`."
        )
    elif network.toll_per_km and not is_tagged:
        reporter.warn(f"{streets.source} has no street tagged as a toll road, so no toll is paid.")
    elif (network.cost.toll or is_tagged) and weights.toll and not network.toll_per_km:
        reporter.warn("Tolls cost nothing on tagged toll roads unless `toll_per_km` is set.")
