"""Costs between snapped zones: where streets, zones and routing meet."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo.config import NetworkSettings, SnappingSettings
from nodegeo.inputs.groups import by_group
from nodegeo.inputs.ids import id_order
from nodegeo.inputs.zones import DESTINATION, ORIGIN
from nodegeo.network.links import (
    CONNECTOR_KMH,
    TICKS_PER_UNIT,
    Prices,
    draw_tie_breakers,
    estimate_intrazonal_metres,
    price_whole_segments,
    split_segments,
    to_ticks,
)
from nodegeo.network.model import Streets
from nodegeo.network.tag_rules import Access
from nodegeo.routing.costs import Costs
from nodegeo.routing.graph import Links
from nodegeo.routing.graph_costs import Ends, GraphCosts
from nodegeo.routing.private import Layered, layer_edited_links


class Ticks(NamedTuple):
    """What everything costs at some prices."""

    #: A row for each part of a street, and a column for each direction.
    parts: Ints
    #: For each zone: the way to its street, and a trip within it.
    access: Ints
    within: Ints


class ZoneCosts:
    """What costs from streets and costs from a matrix have in common."""

    #: Set by each kind.
    _source: Costs

    def __init__(self, zones: gpd.GeoDataFrame, unit: str, earlier_zones: int) -> None:
        self._zones, self.unit = zones.reset_index(drop=True), unit
        self._origins = _rows(zones, DESTINATION, earlier_zones)
        self._destinations = _rows(zones, ORIGIN, earlier_zones)
        self.workers = zones.iloc[self._origins].set_index("zone")["workers"]
        self.jobs = zones.iloc[self._destinations].set_index("zone")["jobs"]
        self.group_workers = by_group(zones.iloc[self._origins], "workers")
        self.group_jobs = by_group(zones.iloc[self._destinations], "jobs")

    def __repr__(self) -> str:
        size = f"{len(self.workers):,} by {len(self.jobs):,} zones"
        return f"<{type(self).__name__}: {size}, in {self.unit}>"

    def matrix(self) -> pd.DataFrame:
        """Return every cost, with origins as rows, and infinity where there is no path."""
        values = self._source.block(np.arange(len(self.workers)), np.arange(len(self.jobs)))
        ends = self.workers.index.rename("origin"), self.jobs.index.rename("destination")
        return pd.DataFrame(values, *ends, copy=False)


class NetworkCosts(ZoneCosts):
    """Least costs between zones, found only when they are needed.

    Made by `network_costs`, for `allocate`.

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
        zones: gpd.GeoDataFrame,
        streets: Streets,
        network: NetworkSettings,
        snapping: SnappingSettings,
        reporter: Reporter,
        earlier_zones: int = 0,
    ) -> None:
        unit = network.unit(tolled=bool(streets.tolls(network.toll_per_km).any()))
        super().__init__(zones, unit, earlier_zones)
        self._streets, self._network, self._snapping = streets, network, snapping
        self._parts = split_segments(
            streets, zones["snap_segment"].to_numpy(), zones["snap_position"].to_numpy()
        )
        self._prices = _prices(network, streets, reporter)
        ticks = self._ticks(self._prices)
        layered = self._layered(ticks.parts)
        #: For each link that the graph was built from: its part times 2 plus its direction, or -1.
        self._link = layered.original
        self._source = self._graph = self._graph_costs(layered, ticks)

    def _ticks(self, prices: Prices) -> Ticks:
        def off_street(metres: Floats) -> Ints:
            speed = self._snapping.access_speed or CONNECTOR_KMH[self._streets.mode]
            return prices.ticks(metres * 3.6 / speed, metres)

        distance = self._zones["snap_distance"].to_numpy()
        within = off_street(
            estimate_intrazonal_metres(self._zones["settled_km2"].to_numpy(), distance)
        )
        if (stated := self._snapping.within_zone_cost) is not None:
            # A stated cost is taken to be all time, or with no weight on time all distance.
            own = self._prices
            weight = prices.minute / own.minute if own.minute else prices.km / own.km
            within = to_ticks(np.full(len(within), stated * weight))
        whole = price_whole_segments(self._streets, prices, self._network.toll_per_km)
        return Ticks(self._parts.shares(whole), off_street(distance), within)

    def _on_links(self, values: Ints) -> Ints:
        """Turn figures by part and direction into figures by link."""
        return np.asarray(np.append(values, 0)[self._link])

    def _layered(self, ticks: Ints) -> Layered:
        parts, segments = self._parts, self._streets.segments

        def by_link(access: Ints) -> Ints:
            return access[parts.segment].ravel()

        states = map(by_link, self._streets.access_history or [segments.access])
        ends = np.column_stack([parts.tail, parts.head])
        return layer_edited_links(
            Links(ends.ravel(), ends[:, ::-1].ravel(), ticks.ravel()),
            by_link(segments.access) > Access.CLOSED,
            [(access > Access.CLOSED, access == Access.PRIVATE) for access in states],
            np.repeat(segments.metres[parts.segment] * (parts.end - parts.start), 2),
            parts.size,
        )

    def _graph_costs(self, layered: Layered, ticks: Ticks) -> GraphCosts:
        node, origins, destinations = self._parts.zone_node, self._origins, self._destinations
        near = node >= 0
        both, *pairs = np.intersect1d(origins, destinations, return_indices=True)
        return GraphCosts.build(
            layered.links,
            layered.size,
            Ends(np.where(near, layered.departure[node], -1)[origins], ticks.access[origins]),
            Ends(
                np.where(near, layered.arrival[node], -1)[destinations], ticks.access[destinations]
            ),
            given=Links(pairs[0], pairs[1], ticks.within[both]).where(near[both]),
            ticks_per_unit=TICKS_PER_UNIT,
            lots=self._on_links(self._parts.shares(draw_tie_breakers(self._streets))),
        )


def _rows(zones: gpd.GeoDataFrame, without: str, earlier_zones: int) -> Ints:
    """Return one side's rows in id order, which is the order that breaks ties."""

    def in_order(rows: Ints) -> Ints:
        return rows[id_order(zones["zone"].iloc[rows].tolist())]

    rows = in_order(np.flatnonzero(zones["role"] != without))
    # One new id that is no number must not turn the order of the earlier ones into that of text.
    is_earlier = rows < earlier_zones
    rows[is_earlier] = in_order(rows[is_earlier])
    return rows


def _prices(network: NetworkSettings, streets: Streets, reporter: Reporter) -> Prices:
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
    return Prices(weights.time, weights.distance, weights.toll)
