"""Costs between snapped zones: where streets, zones and routing meet."""

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo.arrays import Floats, Ints
from nodegeo.config import NetworkSettings, SnappingSettings
from nodegeo.inputs.groups import by_group
from nodegeo.inputs.ids import id_order
from nodegeo.inputs.zones import DESTINATION, ORIGIN
from nodegeo.network.links import (
    ACCESS_SPEED,
    TICKS_PER_UNIT,
    Prices,
    street_links,
    to_ticks,
    within_zone_metres,
)
from nodegeo.network.model import Streets
from nodegeo.reporting import Reporter
from nodegeo.routing.graph import Links
from nodegeo.routing.graph_costs import Ends, GraphCosts
from nodegeo.routing.private import layer_private_links


class NetworkCosts:
    """Least costs between zones, found only when they are needed.

    Made by `network_costs`, for `allocate`.

    Attributes
    ----------
    workers, jobs : pandas.Series
        The zones' counts, by id.
    group_workers, group_jobs : pandas.DataFrame or None
        The same with a column for each group, if the zones were read with groups.
    unit : str
        "minutes", "km" or "cost units".
    """

    def __init__(
        self,
        zones: gpd.GeoDataFrame,
        streets: Streets,
        network: NetworkSettings,
        snapping: SnappingSettings,
        reporter: Reporter,
    ) -> None:
        self._zones, self._streets = zones.reset_index(drop=True), streets
        self._origins = _rows(zones, without=DESTINATION)
        self._destinations = _rows(zones, without=ORIGIN)
        self._graph = _graph_costs(
            zones, self._origins, self._destinations, streets, network, snapping, reporter
        )
        self.workers = zones.iloc[self._origins].set_index("zone")["workers"]
        self.jobs = zones.iloc[self._destinations].set_index("zone")["jobs"]
        self.group_workers = by_group(zones.iloc[self._origins], "workers")
        self.group_jobs = by_group(zones.iloc[self._destinations], "jobs")
        self.unit = network.unit

    def __repr__(self) -> str:
        return f"<NetworkCosts: {len(self.workers):,} by {len(self.jobs):,} zones, in {self.unit}>"

    def matrix(self) -> pd.DataFrame:
        """Return every cost, with origins as rows, and infinity where there is no path."""
        values = self._graph.block(np.arange(len(self.workers)), np.arange(len(self.jobs)))
        return pd.DataFrame(
            values, self.workers.index.rename("origin"), self.jobs.index.rename("destination")
        )


def _rows(zones: gpd.GeoDataFrame, without: str) -> Ints:
    rows = np.flatnonzero(zones["role"] != without)
    return rows[id_order(list(zones["zone"].iloc[rows]))]


def _graph_costs(
    zones: gpd.GeoDataFrame,
    origins: Ints,
    destinations: Ints,
    streets: Streets,
    network: NetworkSettings,
    snapping: SnappingSettings,
    reporter: Reporter,
) -> GraphCosts:
    prices = _prices(network, streets, reporter)
    links = street_links(
        streets, prices, zones["snap_segment"].to_numpy(), zones["snap_position"].to_numpy()
    )
    layered = layer_private_links(Links(*links[:3]), links.private, links.metres, links.size)
    near = links.zone_node >= 0

    def off_street(metres: Floats) -> Ints:
        speed = snapping.access_speed or ACCESS_SPEED[streets.mode]
        return prices.ticks(metres * 3.6 / speed, metres)

    distance = zones["snap_distance"].to_numpy()
    access = off_street(distance)
    if snapping.within_zone_cost is None:
        within = off_street(within_zone_metres(zones["settled_km2"].to_numpy(), distance))
    else:
        within = to_ticks(np.full(len(zones), snapping.within_zone_cost))
    both, *pairs = np.intersect1d(origins, destinations, return_indices=True)
    return GraphCosts.build(
        layered.links,
        layered.size,
        Ends(np.where(near, layered.departure[links.zone_node], -1)[origins], access[origins]),
        Ends(
            np.where(near, layered.arrival[links.zone_node], -1)[destinations], access[destinations]
        ),
        given=Links(pairs[0], pairs[1], within[both]).where(near[both]),
        ticks_per_unit=TICKS_PER_UNIT,
    )


def _prices(network: NetworkSettings, streets: Streets, reporter: Reporter) -> Prices:
    weights = network.cost
    if bool(weights.toll) != bool(network.toll_per_km):
        reporter.warn(
            "Tolls cost nothing unless both `toll_per_km` and the `toll` weight in `cost` are set."
        )
    elif weights.toll and not streets.ways["tolled"].any():
        reporter.warn(f"{streets.source} has no street tagged as a toll road, so no toll is paid.")
    return Prices(weights.time, weights.distance, weights.toll * network.toll_per_km)
