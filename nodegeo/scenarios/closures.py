"""Close stretches one at a time on empty roads, and see what it costs those who keep their jobs.

The answers are those of `compare`, at a small part of its cost. One graph serves many closures:
each has links of its own in it, which are priced out for its turn. Only the OD pairs that used the
stretch are routed again.
"""

import json
from dataclasses import replace
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from nodegeo._utils.arrays import Floats, Ints, ratio
from nodegeo._utils.progress import Progress, Quiet, no_progress
from nodegeo._utils.threads import in_threads, slices
from nodegeo.analysis.stretches import Stretches, name_roads, number_roads
from nodegeo.assignment.all_or_nothing import Assignment, assign_all_or_nothing
from nodegeo.config.network import NetworkSettings, SnappingSettings
from nodegeo.costs.source import number_zones
from nodegeo.costs.streets import NetworkCosts
from nodegeo.inputs.zones.outside import LEGS_COLUMN, mark_outside
from nodegeo.network.cuts import relocate_points
from nodegeo.network.edits.operations import close_parts, record_access
from nodegeo.network.links import (
    TICKS_PER_UNIT,
    Prices,
    draw_tie_breakers,
    estimate_intrazonal_metres,
    price_whole_segments,
)
from nodegeo.network.model import Streets
from nodegeo.network.snapping.resnapping import mark_moved_connectors, resnap_zones
from nodegeo.routing.graph import NEVER, Links, join_links
from nodegeo.routing.graph_skims import Connectors, GraphSkims
from nodegeo.routing.hierarchy import customise_hierarchy

_MINUTES_AND_KM = Prices(1, 0, 0), Prices(0, 1, 0)
# These bound the table of which pairs use which stretch.
_STRETCHES_AT_ONCE, _PAIRS_AT_ONCE = 32, 250_000


class Commutes(NamedTuple):
    """The base, on empty roads."""

    costs: NetworkCosts
    network: NetworkSettings
    snapping: SnappingSettings
    #: A row for each OD pair with a flow: the rows of its two zones.
    pairs: Ints
    flow: Floats


class Loss(NamedTuple):
    """What one closure does."""

    load: float
    cut_off: float
    hours_lost: float
    #: Means over those who used the stretch, or whose zone is moved, and who still arrive.
    detour_minutes: float
    detour_km: float
    detour_via: str
    zones_moved: int


class _Move(NamedTuple):
    """The zones that a closure sends to another street, with their connectors there."""

    rows: Ints
    zones: gpd.GeoDataFrame


def close_stretch(streets: Streets, stretches: Stretches, number: int) -> Streets:
    """Return the streets with one stretch closed."""
    rows = stretches.number == number
    limits = stretches.closed_from[rows], stretches.closed_to[rows]
    return close_parts(record_access(streets), stretches.segment[rows], *limits)


def measure_closures(
    commutes: Commutes, stretches: Stretches, progress: Progress = no_progress
) -> list[Loss]:
    """Close each stretch in turn, and leave every zone where it is."""
    graph = _ClosableGraph(commutes, commutes.costs, stretches)
    users, zones = graph.find_users(), np.arange(len(commutes.costs.zones.table))

    def measure(number: int) -> Loss:
        return graph.measure(number, users[number], zones, graph.connector_metres)

    return list(in_threads(measure, range(len(users)), progress=progress))


def measure_closures_with_moves(
    commutes: Commutes, stretches: Stretches, progress: Progress = no_progress
) -> list[Loss]:
    """Close each stretch in turn, and join a zone that it strands to another of its streets."""
    costs, count = commutes.costs, stretches.number.max() + 1
    moves = list(
        in_threads(
            lambda number: _find_move(commutes, stretches, number), range(count), progress=progress
        )
    )
    # Each zone that is moved gains a row for that closure.
    table = pd.concat([costs.zones.table, *(move.zones for move in moves)], ignore_index=True)
    first = np.cumsum([len(costs.zones.table), *(len(move.rows) for move in moves)])
    if len(table) > len(costs.zones.table):
        more = number_zones(table)
        costs = NetworkCosts(more, costs.streets, commutes.network, commutes.snapping, Quiet())
    graph = _ClosableGraph(commutes, costs, stretches)
    users = graph.find_users()

    def measure(number: int) -> Loss:
        rows, zones = moves[number].rows, np.arange(first[0])
        zones[rows] = np.arange(first[number], first[number + 1])
        return graph.measure(number, users[number], zones, graph.lengthen_connectors(rows, zones))

    return list(in_threads(measure, range(count)))


def _find_move(commutes: Commutes, stretches: Stretches, number: int) -> _Move:
    before, streets = commutes.costs.zones.table, commutes.costs.streets
    closed, nobody = close_stretch(streets, stretches, number), np.zeros(len(before), dtype=bool)
    reach = commutes.snapping.max_distance
    after, _ = resnap_zones(before, streets, closed, nobody, reach, Quiet())
    is_moved = mark_moved_connectors(before, after)
    for row in np.flatnonzero(mark_outside(before)):
        # An outside zone may come in by other gates. The ends of the closure itself are none.
        legs = after[LEGS_COLUMN].iloc[row]
        is_known = max(json.loads(legs)[0], default=0) < len(streets.places)
        is_moved[row] = is_known and legs != before[LEGS_COLUMN].iloc[row]
    rows = np.flatnonzero(is_moved)
    moved = after.iloc[rows]
    segment, position = (moved[key].to_numpy() for key in ("snap_segment", "snap_position"))
    segment, position = relocate_points(closed, segment, position, streets)
    metres = np.maximum(moved["snap_distance"], before["snap_distance"].iloc[rows])
    moved = moved.assign(snap_segment=segment, snap_position=position, snap_distance=metres)
    return _Move(rows, moved)


class _ClosableGraph:
    """The streets between zones, with a *gate* on every link by which a stretch can be entered.

    Every zone is both an origin and a destination, by its row, and its connector costs nothing.
    """

    def __init__(self, commutes: Commutes, costs: NetworkCosts, stretches: Stretches) -> None:
        self._commutes, self._zones, streets = commutes, costs.zones.table, costs.routed
        self._is_outside = mark_outside(self._zones)  # their legs are links of the graph
        self.connector_metres: Floats = np.where(
            self._is_outside, 0.0, self._zones["snap_distance"]
        )
        self._count, weights = stretches.number.max() + 1, commutes.network.weights
        parts, layered = costs.list_links()
        part = np.where(layered.original >= 0, layered.original // 2, -1)

        def by_link(by_segment: Ints) -> Ints:
            return np.asarray(np.append(parts.shares(by_segment), 0)[layered.original])

        cost, minutes, km = (
            by_link(price_whole_segments(streets, prices, commutes.network.toll_per_km))
            for prices in (Prices(weights.time, weights.distance, weights.toll), *_MINUTES_AND_KM)
        )
        departure, arrival = (
            np.where(parts.zone_node >= 0, nodes[parts.zone_node], -1)
            for nodes in (layered.departure, layered.arrival)
        )
        owner = np.append(stretches.number_parts(parts), -1)[part]
        gated = _find_entrances(layered.links, owner, departure, layered.size)
        gates = layered.size + np.arange(len(gated))
        head = layered.links.head.copy()
        head[gated] = gates
        onward = Links(gates, layered.links.head[gated], np.zeros_like(gates))
        # As an origin, a gate is never merged away, nor dropped for a parallel link.
        origins = np.append(departure, gates)
        graph = GraphSkims.build(
            join_links(Links(layered.links.tail, head, cost), onward),
            layered.size + len(gates),
            Connectors(origins, np.zeros_like(origins)),
            Connectors(arrival, np.zeros_like(arrival)),
            intrazonal=Links(*np.empty((3, 0), np.int64)),
            ticks_per_unit=TICKS_PER_UNIT,
            lots=np.pad(by_link(draw_tie_breakers(streets)), (0, len(gates))),
        )
        # From here on a link is one of the simplified graph. The last row takes those dropped.
        size, merged = len(graph.forward.cost), graph.merged_into[: len(cost)]
        sums = np.zeros((size + 1, 3), np.int64)
        np.add.at(sums, merged, np.column_stack([graph.lots[: len(cost)], minutes, km]))
        self._measures = sums[:-1, 1:]
        self._graph = replace(
            graph,
            merged_into=np.arange(size),
            lots=sums[:-1, 0],
            origin_node=graph.origin_node[: len(departure)],
        )
        is_kept = merged[gated] >= 0
        self._gate_link, self._gate_owner = merged[gated][is_kept], owner[gated][is_kept]
        _, first, road = np.unique(
            number_roads(streets.ways) // 2, return_index=True, return_inverse=True
        )
        self._road_names = name_roads(streets.ways).to_numpy()[first]
        is_named = ((streets.ways["name"] != "") | (streets.ways["ref"] != "")).to_numpy()
        way = streets.segments.way[parts.segment[part]]
        on_road = (merged >= 0) & (part >= 0) & is_named[way]
        self._gate_road = road[way[gated]][is_kept]
        cells = km[on_road].astype(float), (road[way[on_road]], merged[on_road])
        self._km_of_road = csr_array(cells, shape=(len(self._road_names), size))

    def find_users(self) -> list[Ints]:
        """Return the OD pairs whose paths use each stretch."""
        pairs = self._commutes.pairs
        users: list[Any] = []  # of 32 bits, to take half the memory
        for some in slices(self._count, _STRETCHES_AT_ONCE):
            marks = np.zeros((len(self._measures), some.stop - some.start), np.int64)
            is_theirs = (some.start <= self._gate_owner) & (self._gate_owner < some.stop)
            marks[self._gate_link[is_theirs], self._gate_owner[is_theirs] - some.start] = 1
            uses = [
                _trace(self._graph, pairs[rows], np.empty((len(pairs[rows]), 0)), marks).sums > 0
                for rows in slices(len(pairs), _PAIRS_AT_ONCE)
            ]
            users += [np.flatnonzero(column).astype(np.int32) for column in np.concatenate(uses).T]
        return users

    def lengthen_connectors(self, rows: Ints, zones: Ints) -> Floats:
        """Return connectors that are long enough for no zone to gain by being moved, as in a
        scenario. `zones` has the row of each zone during the closure, and `rows` are those moved.
        """
        network, system = self._commutes.network, self._commutes.costs.zones
        per_metre = (network.cost.time * 60 / self._connector_kmh + network.cost.distance) / 1000
        metres, gain = self.connector_metres.copy(), np.zeros(len(zones))
        for starts, ends, graph in (
            (system.origins, system.destinations, self._graph),
            (system.destinations, system.origins, self._graph.transposed()),
        ):
            if len(moved := np.intersect1d(starts, rows[~self._is_outside[rows]])):
                was, now = (
                    graph.block(one, other) + per_metre * np.add.outer(metres[one], metres[other])
                    for one, other in ((moved, ends), (zones[moved], zones[ends]))
                )
                is_trip = np.isfinite(was) & (moved[:, None] != ends)
                saved = np.subtract(was, now, out=np.zeros_like(was), where=is_trip).round(5)
                gain[moved] = np.maximum(gain[moved], saved.max(axis=1, initial=0))
        metres[zones] += np.ceil(gain / per_metre) + (gain > 0)
        return metres

    def measure(self, number: int, users: Ints, zones: Ints, connector_metres: Floats) -> Loss:
        """Close a stretch. `zones` has the row that each zone then has."""
        pairs, all_flows = self._commutes.pairs, self._commutes.flow
        load, is_moved = all_flows[users].sum(), zones != np.arange(len(zones))
        if is_moved.any():
            users = np.union1d(users, np.flatnonzero(is_moved[pairs].any(axis=1)))
        if len(users) == 0:
            return Loss(0.0, 0.0, 0.0, np.nan, np.nan, "", 0)
        graph, cost = replace(self._graph, threads=1), self._graph.forward.cost.copy()
        cost[self._gate_link[self._gate_owner == number]] = NEVER
        hierarchy, shortcuts = customise_hierarchy(graph.contraction, cost, graph.lots)
        closed = replace(graph, hierarchy=hierarchy, shortcuts=shortcuts)

        pairs, flow = pairs[users], all_flows[users]
        after = _trace(closed, zones[pairs], flow[:, None], self._measures)
        arriving = flow * np.isfinite(after.cost)
        before = _trace(graph, pairs, arriving[:, None], self._measures)
        off_street = self._measure_off_street(zones[pairs], connector_metres)
        off_street -= self._measure_off_street(pairs, self.connector_metres)
        added = (after.sums - before.sums) / TICKS_PER_UNIT + off_street
        minutes, km = (arriving[:, None] * added).sum(axis=0)
        means = ratio(np.array([minutes, km]), np.full(2, arriving.sum()), np.nan)
        gained = self._km_of_road @ (after.loads - before.loads)[:, 0]
        gained[self._gate_road[self._gate_owner == number]] = 0  # the far end of the same road
        via = self._road_names[gained.argmax()] if gained.max() > 1e-3 else ""
        cut_off = (flow - arriving).sum()
        return Loss(load, cut_off, minutes / 60, means[0], means[1], via, int(is_moved.sum()))

    @property
    def _connector_kmh(self) -> float:
        return self._commutes.snapping.connector_speed(self._commutes.costs.mode)

    def _measure_off_street(self, pairs: Ints, connector_metres: Floats) -> Floats:
        """Return the minutes and km of trips that are on connectors, or within a zone."""
        home, work = pairs.T
        within = np.zeros(len(pairs))  # a stated cost is the same wherever the zone is joined
        if self._commutes.snapping.within_zone_cost is None:
            settled = self._zones["settled_km2"].to_numpy()[home]
            within = estimate_intrazonal_metres(settled, connector_metres[home])
        metres = np.where(home == work, within, connector_metres[pairs].sum(axis=1))
        return np.outer(metres / 1000, [60 / self._connector_kmh, 1])


def _find_entrances(links: Links, owner: Ints, departure: Ints, size: int) -> Ints:
    """Return the links of stretches that start at a zone, or where a link of any other ends."""
    lowest, highest = np.full(size, NEVER), np.full(size, -1)
    np.minimum.at(lowest, links.head, owner)
    np.maximum.at(highest, links.head, owner)
    lowest[departure[departure >= 0]] = -1
    is_inside = (lowest[links.tail] == owner) & (highest[links.tail] == owner)
    return np.flatnonzero((owner >= 0) & ~is_inside)


def _trace(graph: GraphSkims, pairs: Ints, flows: Floats, measures: Ints) -> Assignment:
    """Route OD pairs. One that stays in its zone is given no path to search for."""
    zones = np.arange(len(graph.origin_node))
    graph = replace(graph, intrazonal=Links(zones, zones, np.zeros_like(zones)))
    return assign_all_or_nothing(graph, pairs, flows, measures, no_progress, graph.threads)
