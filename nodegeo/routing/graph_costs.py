"""Costs between zones on a graph, found only when they are needed."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Progress, no_progress
from nodegeo._utils.threads import available_threads
from nodegeo.routing.contraction import contract
from nodegeo.routing.graph import NEVER, Graph, Links, joined, to_graph
from nodegeo.routing.hierarchy import Hierarchy, Shortcuts
from nodegeo.routing.labels import Labels, label
from nodegeo.routing.matrix import all_costs
from nodegeo.routing.simplify import simplify


class Ends(NamedTuple):
    """Where zones meet the graph: a node (-1 for none) and the cost of getting there."""

    node: Ints
    cost: Ints


@dataclass(frozen=True)
class GraphCosts:
    """Least costs on a graph in which each origin and destination is a node of its own."""

    forward: Graph
    backward: Graph
    origin_node: Ints
    destination_node: Ints
    #: Pairs, from origin to destination, whose cost is given and not searched for.
    #: No origin and no destination has more than one.
    given: Links
    #: Whole-number costs on the graph are this many to one unit of the costs handed out.
    ticks_per_unit: float
    #: For each link that the graph was built from, the link of `forward` that it is in, or -1;
    merged_into: Ints
    #: and its lot, which decides between paths of equal cost.
    lots: Ints
    #: Each node's number in the hierarchy.
    rank: Ints
    hierarchy: Hierarchy
    shortcuts: Shortcuts
    #: 1 once transposed.
    side: int = 0
    threads: int = field(default_factory=available_threads)

    @classmethod
    def build(
        cls,
        links: Links,
        size: int,
        origins: Ends,
        destinations: Ends,
        *,
        given: Links,
        ticks_per_unit: float,
        lots: Ints | None = None,
    ) -> "GraphCosts":
        """Join the zones to a graph of `size` nodes, simplify it, and build its hierarchy."""
        origin_node = size + np.arange(len(origins.node))
        destination_node = size + len(origin_node) + np.arange(len(destinations.node))
        lots = np.zeros_like(links.cost) if lots is None else lots
        links = joined(
            links,
            Links(origin_node, *origins).where(origins.node >= 0),
            Links(destination_node, *destinations).where(destinations.node >= 0).reversed(),
        )
        links, old, merged_into = simplify(
            links,
            np.pad(lots, (0, len(links.cost) - len(lots))),
            size + len(origin_node) + len(destination_node),
            origin_node,
            destination_node,
        )
        forward, merged_into = to_graph(links, len(old)), merged_into[: len(lots)]
        return cls(
            forward,
            to_graph(links.reversed(), len(old)),
            np.searchsorted(old, origin_node),
            np.searchsorted(old, destination_node),
            given,
            ticks_per_unit,
            merged_into,
            lots,
            *contract(forward, merged_into, lots),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "hierarchy" not in state:  # pickled by a release that had none
            built = contract(self.forward, self.merged_into, self.lots)
            vars(self).update(zip(("rank", "hierarchy", "shortcuts"), built, strict=True))

    def transposed(self) -> "GraphCosts":
        return replace(
            self,
            forward=self.backward,
            backward=self.forward,
            origin_node=self.destination_node,
            destination_node=self.origin_node,
            given=self.given.reversed(),
            side=1 - self.side,
        )

    def ticks_within(self, cost: float) -> int:
        """Return the most ticks that come to no more than a cost."""
        ticks = round(min(cost * self.ticks_per_unit, NEVER))
        return ticks - (ticks / self.ticks_per_unit > cost)

    def labels(self, origins: Ints, limit: int = NEVER) -> Labels:
        """Return the hubs of some origins, up to `limit` ticks away."""
        nodes = self.rank[self.origin_node]
        return label(self.hierarchy, self.side, nodes, origins, limit, self.threads)

    def block(self, origins: Ints, destinations: Ints, progress: Progress = no_progress) -> Floats:
        ends = self.rank[self.origin_node[origins]], self.rank[self.destination_node[destinations]]
        values = all_costs(
            self.hierarchy, self.side, *ends, float(self.ticks_per_unit), self.threads, progress
        )
        row, column = np.full(len(self.origin_node), -1), np.full(len(self.destination_node), -1)
        row[origins], column[destinations] = np.arange(len(origins)), np.arange(len(destinations))
        given = self.given.where((row[self.given.tail] >= 0) & (column[self.given.head] >= 0))
        values[row[given.tail], column[given.head]] = given.cost / self.ticks_per_unit
        return values

    def nearest(self, origins: Ints, destinations: Ints) -> Floats:
        start, head, cost = self.backward
        size = len(start) - 1
        graph = csr_array((cost.astype(float), head, start), shape=(size, size))
        least = dijkstra(graph, indices=self.destination_node[destinations], min_only=True)
        least = least[self.origin_node]

        given = self.given
        given = given.where(np.isin(given.tail, origins) & np.isin(given.head, destinations))
        # The graph's nearest may be the very pair whose cost is given.
        if len((dearer := given.where(given.cost > least[given.tail])).cost):
            least[dearer.tail] = self._nearest_other(dearer, destinations)
        least[given.tail] = np.minimum(least[given.tail], given.cost)
        return np.asarray(least[origins] / self.ticks_per_unit)

    def _nearest_other(self, pairs: Links, destinations: Ints) -> Floats:
        """Return the ticks from each pair's origin to the nearest destination but the pair's."""
        hub, origin, ticks = self.labels(pairs.tail).entries()
        beyond = self.transposed().labels(destinations)
        _, destination, onward = beyond.entries()
        own = np.full(len(self.origin_node), -1)
        own[pairs.tail] = pairs.head
        first = beyond.start[hub]
        first += np.append(destination, -1)[first] == own[origin]
        found = first < beyond.start[hub + 1]
        least = np.full(len(own), np.inf)
        np.minimum.at(least, origin[found], ticks[found] + onward[first[found]])
        return least[pairs.tail]
