"""Skims between zones on a graph, searched for only when they are needed."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Progress, no_progress
from nodegeo._utils.threads import available_threads
from nodegeo.routing.graph import NEVER, Graph, Links, build_graph, join_links, simplify_graph
from nodegeo.routing.hierarchy import (
    Contraction,
    Hierarchy,
    Shortcuts,
    contract_graph,
    customise_hierarchy,
)
from nodegeo.routing.searches import HubLabels, find_hub_labels, skim_matrix


class Connectors(NamedTuple):
    """Where zones meet the graph: a node (-1 for none) and the cost of getting there, in ticks."""

    node: Ints
    cost: Ints


@dataclass(frozen=True)
class GraphSkims:
    """Least costs on a simplified graph in which each origin and destination is a node."""

    forward: Graph
    backward: Graph
    hierarchy: Hierarchy
    shortcuts: Shortcuts
    #: For each link that the graph was built from, the link of `forward` that it is in, or -1;
    merged_into: Ints
    #: and its lot, which decides between paths of equal cost.
    lots: Ints
    origin_node: Ints
    destination_node: Ints
    #: OD pairs whose cost is given and not searched for. No zone has more than one.
    intrazonal: Links
    #: Whole-number costs on the graph are this many to one unit of the costs handed out.
    ticks_per_unit: float
    contraction: Contraction
    #: 1 once transposed.
    side: int = 0
    threads: int = field(default_factory=available_threads)

    @classmethod
    def build(
        cls,
        links: Links,
        size: int,
        origins: Connectors,
        destinations: Connectors,
        *,
        intrazonal: Links,
        ticks_per_unit: float,
        lots: Ints | None = None,
    ) -> "GraphSkims":
        """Connect the zones to a graph of `size` nodes, simplify it, and build its hierarchy."""
        lots = np.zeros_like(links.cost) if lots is None else lots
        origin_node = size + np.arange(len(origins.node))
        destination_node = size + len(origin_node) + np.arange(len(destinations.node))
        links = join_links(
            links,
            Links(origin_node, *origins).where(origins.node >= 0),
            Links(destination_node, *destinations).where(destinations.node >= 0).reversed(),
        )
        all_lots = np.pad(lots, (0, len(links.cost) - len(lots)))
        nodes = size + len(origin_node) + len(destination_node)
        links, old_node, merged_into = simplify_graph(
            links, all_lots, nodes, origin_node, destination_node
        )
        merged_into = merged_into[: len(lots)]  # without the connectors
        link_lots = np.zeros(len(links.cost) + 1, np.int64)  # the last answers for -1
        np.add.at(link_lots, merged_into, lots)
        contraction = contract_graph(links.tail, links.head, len(old_node))
        zone_node = np.flatnonzero(old_node >= size)
        return cls(
            build_graph(links, len(old_node)),
            build_graph(links.reversed(), len(old_node)),
            *customise_hierarchy(contraction, links.cost, link_lots[:-1]),
            merged_into=merged_into,
            lots=lots,
            origin_node=zone_node[: len(origins.node)],
            destination_node=zone_node[len(origins.node) :],
            intrazonal=intrazonal,
            ticks_per_unit=ticks_per_unit,
            contraction=contraction,
        )

    def transposed(self) -> "GraphSkims":
        return replace(
            self,
            forward=self.backward,
            backward=self.forward,
            origin_node=self.destination_node,
            destination_node=self.origin_node,
            intrazonal=self.intrazonal.reversed(),
            side=1 - self.side,
        )

    def round_down_to_ticks(self, cost: float) -> int:
        """Return the most ticks that come to no more than a cost."""
        ticks = round(min(cost * self.ticks_per_unit, NEVER))
        return ticks - 1 if ticks / self.ticks_per_unit > cost else ticks

    def label_origins(self, origins: Ints, limit: int = NEVER) -> HubLabels:
        """Return the hubs of some origins, up to `limit` ticks away."""
        nodes = self.contraction.rank[self.origin_node]
        return find_hub_labels(self.hierarchy, self.side, nodes, origins, limit, self.threads)

    def block(self, origins: Ints, destinations: Ints, progress: Progress = no_progress) -> Floats:
        rank, per_unit = self.contraction.rank, float(self.ticks_per_unit)
        ends = rank[self.origin_node[origins]], rank[self.destination_node[destinations]]
        costs = skim_matrix(self.hierarchy, self.side, *ends, per_unit, self.threads, progress)
        row, column = np.full(len(self.origin_node), -1), np.full(len(self.destination_node), -1)
        row[origins], column[destinations] = np.arange(len(origins)), np.arange(len(destinations))
        given = self.intrazonal
        given = given.where((row[given.tail] >= 0) & (column[given.head] >= 0))
        costs[row[given.tail], column[given.head]] = given.cost / per_unit
        return costs

    def nearest(self, origins: Ints, destinations: Ints) -> Floats:
        start, head, cost = self.backward
        size = len(start) - 1
        graph = csr_array((cost.astype(float), head, start), shape=(size, size))
        least = dijkstra(graph, indices=self.destination_node[destinations], min_only=True)
        least = least[self.origin_node]

        given = self.intrazonal
        given = given.where(np.isin(given.tail, origins) & np.isin(given.head, destinations))
        # The graph's nearest may be the very pair whose cost is given.
        dearer = given.where(given.cost > least[given.tail])
        if len(dearer.cost):
            least[dearer.tail] = self._find_nearest_other(dearer, destinations)
        least[given.tail] = np.minimum(least[given.tail], given.cost)
        return np.asarray(least[origins] / self.ticks_per_unit)

    def _find_nearest_other(self, pairs: Links, destinations: Ints) -> Floats:
        """Return the ticks from each pair's origin to the nearest destination but the pair's."""
        hub, origin, ticks = self.label_origins(pairs.tail).unpack()
        beyond = self.transposed().label_origins(destinations)
        _, destination, onward = beyond.unpack()
        excluded = np.full(len(self.origin_node), -1)
        excluded[pairs.tail] = pairs.head
        first = beyond.start[hub]
        first += np.append(destination, -1)[first] == excluded[origin]
        has_other = first < beyond.start[hub + 1]
        least = np.full(len(excluded), np.inf)
        np.minimum.at(least, origin[has_other], ticks[has_other] + onward[first[has_other]])
        return least[pairs.tail]
