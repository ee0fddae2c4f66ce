"""Costs found on a graph as they are needed, so that the sweep builds no matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.reporting import Progress, no_progress
from nodegeo.routing.costs import Pairs
from nodegeo.routing.graph import Graph, Links, joined, to_graph
from nodegeo.routing.search import NEVER, available_threads, search
from nodegeo.routing.simplify import simplify

# Each band searches afresh. Narrow bands repeat work; wide ones search on from used-up zones.
_BAND_GROWTH = 1.6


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
    threads: int = field(default_factory=available_threads)
    #: A band that finds more pairs than this is narrowed, which bounds the memory.
    most_pairs: int = 8_000_000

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
    ) -> "GraphCosts":
        """Join the zones to a graph of `size` nodes, and simplify it."""
        origin_node = size + np.arange(len(origins.node))
        destination_node = size + len(origin_node) + np.arange(len(destinations.node))
        links, old = simplify(
            joined(
                links,
                Links(origin_node, *origins).where(origins.node >= 0),
                Links(destination_node, *destinations).where(destinations.node >= 0).reversed(),
            ),
            size + len(origin_node) + len(destination_node),
            origin_node,
            destination_node,
        )
        return cls(
            to_graph(links, len(old)),
            to_graph(links.reversed(), len(old)),
            np.searchsorted(old, origin_node),
            np.searchsorted(old, destination_node),
            given,
            ticks_per_unit,
        )

    def transposed(self) -> "GraphCosts":
        return replace(
            self,
            forward=self.backward,
            backward=self.forward,
            origin_node=self.destination_node,
            destination_node=self.origin_node,
            given=self.given.reversed(),
        )

    def in_order(self, workers: Floats, jobs: Floats, max_cost: float) -> Iterator[Pairs]:
        limit = int(min(max_cost * self.ticks_per_unit + 1, NEVER))
        # A zone is live until it is used up or all of its pairs have been handed out.
        live_origins, live_destinations = workers > 0, jobs > 0
        above, up_to = -1, int(self.forward.cost.mean()) if len(self.forward.cost) else 0
        while above < limit:
            live_origins &= workers > 0
            live_destinations &= jobs > 0
            origins, destinations = live_origins.sum(), live_destinations.sum()
            up_to = min(up_to, limit) if origins and destinations else limit
            if origins <= destinations:
                band, up_to = self._band(live_origins, live_destinations, above, up_to)
            else:
                band, up_to = self.transposed()._band(live_destinations, live_origins, above, up_to)
                band = band.reversed()
            due = (self.given.cost > above) & (self.given.cost <= up_to)
            band = joined(band, self.given.where(due))
            band = band.where(band.cost / self.ticks_per_unit <= max_cost)
            band = band.where(np.lexsort((band.head, band.tail, band.cost)))
            yield Pairs(band.tail, band.head, band.cost / self.ticks_per_unit)
            above, up_to = up_to, int(up_to * _BAND_GROWTH) + 1

    def block(self, origins: Ints, destinations: Ints, progress: Progress = no_progress) -> Floats:
        if len(origins) > len(destinations):
            return np.ascontiguousarray(self.transposed().block(destinations, origins, progress).T)
        values = np.full((len(origins), len(destinations)), np.inf)
        searched = 0
        for found in search(
            self.forward,
            self.origin_node[origins],
            self.destination_node[destinations],
            above=-1,
            up_to=NEVER,
            threads=self.threads,
        ):
            values[found.source, found.target] = found.cost / self.ticks_per_unit
            searched += len(found.searched)
            progress(searched / len(origins))
        row, column = np.full(len(self.origin_node), -1), np.full(len(self.destination_node), -1)
        row[origins], column[destinations] = np.arange(len(origins)), np.arange(len(destinations))
        given = self.given.where((row[self.given.tail] >= 0) & (column[self.given.head] >= 0))
        values[row[given.tail], column[given.head]] = given.cost / self.ticks_per_unit
        return values

    def nearest(self, origins: Ints, destinations: Ints) -> Floats:
        """Return each origin's least cost to any of the destinations, by the graph alone."""
        start, head, cost = self.backward
        size = len(start) - 1
        graph = csr_array((cost.astype(float), head, start), shape=(size, size))
        least = dijkstra(graph, indices=self.destination_node[destinations], min_only=True)
        return np.asarray(least[self.origin_node[origins]] / self.ticks_per_unit)

    def _band(
        self, live_origins: Mask, live_destinations: Mask, above: int, up_to: int
    ) -> tuple[Links, int]:
        """Search from the live origins, and retire those that have no pair beyond this band.

        Returns the pairs found and the band's upper end, which is lowered if they are too many.
        """
        origins, destinations = np.flatnonzero(live_origins), np.flatnonzero(live_destinations)
        parts, finished, end = [self.given.where(origins[:0])], [], up_to
        count, room = 0, self.most_pairs
        for found in search(
            self.forward,
            self.origin_node[origins],
            self.destination_node[destinations],
            above=above,
            up_to=up_to,
            threads=self.threads,
        ):
            part = Links(origins[found.source], destinations[found.target], found.cost)
            parts.append(part.where(part.cost <= end))
            finished.append(origins[found.searched[found.finished > 0]])
            count += len(parts[-1].cost)
            if count > room:
                band = joined(*parts)
                end = int(np.partition(band.cost, self.most_pairs // 2)[self.most_pairs // 2])
                parts = [band.where(band.cost <= end)]
                count = len(parts[0].cost)
                room = max(room, 2 * count)  # ties cannot be split between bands
        if finished and end == up_to:
            live_origins[np.concatenate(finished)] = False
        band = joined(*parts)
        given_for = np.full(len(self.origin_node), -1)
        given_for[self.given.tail] = self.given.head
        return band.where(given_for[band.tail] != band.head), end
