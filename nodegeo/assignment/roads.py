"""The network that an equilibrium is found on: links merged into *roads*, and their hierarchy.

Dead ends are dropped, and links in series become one road with the sum of their curves. Parallel
roads are all kept, since traffic spreads over them.
"""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.compiled import compiled
from nodegeo.assignment.curves import Curves, add_in_series
from nodegeo.routing.graph import Links, find_reachable, find_starts
from nodegeo.routing.hierarchy import Contraction, Hierarchy, contract_graph, customise_hierarchy

# All roads together cost this many ticks, so no path overflows, and ticks are finer than floats.
_ALL_TICKS = 2.0**59
# A search takes no road to cost more than this many times all those in use. So a huge time, which
# some networks have for a closed link, leaves the ticks fine enough for the rest.
_BEYOND_USE = 1e4


class PricedRoads(NamedTuple):
    """What a search for paths needs, at one set of costs."""

    hierarchy: Hierarchy
    #: For each arc, the two arcs that it joins; or -1 and the road that it is.
    halves: Ints
    #: For each road.
    ticks: Ints
    ticks_per_unit: float


class Roads(NamedTuple):
    """Directed roads. Nodes are numbered as the hierarchy numbers them."""

    tail: Ints
    head: Ints
    curves: Curves
    #: For each link that they were made from: its road, or -1 if no path can use it;
    road_of_link: Ints
    #: and how many links of that road come before it.
    place_in_road: Ints
    #: For each node of those links, its new number, or -1.
    node: Ints
    contraction: Contraction
    #: Parallel roads share one link of the hierarchy.
    bundle: Ints

    def spread(self, by_road: Floats) -> Floats:
        """Turn volumes by road into volumes by link."""
        padded = np.concatenate([by_road, np.zeros((1, *by_road.shape[1:]))])
        return np.asarray(padded[self.road_of_link])

    def gather(self, by_link: Floats) -> Floats:
        """Add up figures by link, in columns, along each road."""
        by_road = np.zeros((len(self.tail) + 1, by_link.shape[1]))  # the last answers for -1
        np.add.at(by_road, self.road_of_link, by_link)
        return by_road[:-1]

    def price(self, volume: Floats) -> PricedRoads:
        """Give the hierarchy the roads' costs at these volumes."""
        cost = self.curves.find_costs(volume)
        cost = np.minimum(cost, _BEYOND_USE * cost[volume > 0].sum() or np.inf)
        per_unit = _ALL_TICKS / max(cost.sum(), 1e-9)
        ticks = np.rint(cost * per_unit).astype(np.int64) + 1  # so that no least path has a loop
        cheapest = _find_cheapest(self.bundle, ticks, len(self.contraction.arc_of_link))
        lots = np.zeros_like(cheapest)
        hierarchy, (halves, arc) = customise_hierarchy(self.contraction, ticks[cheapest], lots)
        halves[arc[arc >= 0], 1] = cheapest[arc >= 0]
        return PricedRoads(hierarchy, halves, ticks, per_unit)


def build_roads(
    tail: Ints, head: Ints, size: int, curves: Curves, sources: Ints, targets: Ints
) -> Roads:
    """Merge links among `size` nodes into the roads that trips from sources to targets can use."""
    links = Links(tail, head, np.arange(len(tail)))
    is_end = np.zeros(size, dtype=bool)
    is_end[sources] = is_end[targets] = True
    is_useful = find_reachable(sources, links, size)
    is_useful &= find_reachable(targets, links.reversed(), size)
    links = links.where(is_useful[tail] & is_useful[head] & (tail != head))
    links = links.where(_drop_dead_ends(links, is_end))

    curves = curves.where(links.cost)
    order = np.argsort(links.tail, kind="stable")
    onward = _find_onward_links(links, order, find_starts(links.tail, size), is_end)
    road, place, first, last = _follow_chains(onward, curves)
    in_road = road >= 0
    road_of_link, place_in_road = np.full((2, len(tail)), -1)
    road_of_link[links.cost], place_in_road[links.cost] = road, place
    merged = add_in_series(curves.where(in_road), road[in_road], len(first))

    stays = is_end.copy()
    stays[links.tail[first]] = stays[links.head[last]] = True
    node, size = np.where(stays, stays.cumsum() - 1, -1), int(stays.sum())
    tail, head = node[links.tail[first]], node[links.head[last]]
    is_loop = tail == head
    ends, bundle_of_others = np.unique((tail * size + head)[~is_loop], return_inverse=True)
    bundle = np.full(len(tail), -1)
    bundle[~is_loop] = bundle_of_others
    contraction = contract_graph(*np.divmod(ends, max(size, 1)), size)
    rank = np.append(contraction.rank, -1)
    return Roads(
        rank[tail], rank[head], merged, road_of_link, place_in_road, rank[node], contraction, bundle
    )


def _drop_dead_ends(links: Links, is_end: Mask) -> Mask:
    """Mark the links that are left once no node but a trip's end has a single neighbour."""
    size = len(is_end)
    low, high = np.minimum(links.tail, links.head), np.maximum(links.tail, links.head)
    is_left = _peel_leaves(*np.divmod(np.unique(low * size + high), max(size, 1)), is_end)
    return np.asarray(is_left[links.tail] & is_left[links.head])


@compiled
def _peel_leaves(one: Ints, other: Ints, is_end: Mask) -> Mask:
    # The sum of a node's neighbours names the last one that it has.
    count, total = np.full(len(is_end), 0), np.full(len(is_end), 0)
    for edge in range(len(one)):
        for node, neighbour in ((one[edge], other[edge]), (other[edge], one[edge])):
            count[node] += 1
            total[node] += neighbour
    is_left = np.full(len(is_end), True)
    for first in range(len(is_end)):
        node = first
        while count[node] == 1 and not is_end[node]:
            neighbour = total[node]
            is_left[node], count[node] = False, 0
            count[neighbour] -= 1
            total[neighbour] -= node
            node = neighbour
    return is_left


@compiled
def _find_onward_links(links: Links, order: Ints, start: Ints, is_end: Mask) -> Ints:
    """Return the link that all of each link's traffic takes next, if no other joins it; or -1."""
    tail, head, _ = links
    onward, feeders = np.full(len(tail), -1), np.full(len(tail), 0)
    for link in range(len(tail)):
        choices = 0
        for index in range(start[head[link]], start[head[link] + 1]):
            if head[order[index]] != tail[link]:
                onward[link] = order[index]
                feeders[order[index]] += 1
                choices += 1
        if choices != 1 or is_end[head[link]]:
            onward[link] = -1
    for link in range(len(tail)):
        if onward[link] >= 0 and feeders[onward[link]] > 1:
            onward[link] = -1
    return onward


@compiled
def _follow_chains(onward: Ints, curves: Curves) -> tuple[Ints, Ints, Ints, Ints]:
    """Return each link's road and its place in it, and each road's first and last link.

    A chain is broken where its curves could not be added up.
    """
    _, rise, _, power, preload = curves
    is_start = np.full(len(onward), True)
    for link in onward:
        if link >= 0:
            is_start[link] = False
    road, place = np.full(len(onward), -1), np.full(len(onward), -1)
    first, last, roads = np.full(len(onward), 0), np.full(len(onward), 0), 0
    for start in range(len(onward)):
        link = start if is_start[start] else -1
        while link >= 0:
            first[roads], rising, count = link, -1, 0
            while link >= 0:
                if rise[link] > 0:
                    rising = link if rising < 0 else rising
                    if power[link] != power[rising] or preload[link] != preload[rising]:
                        break
                road[link], place[link], last[roads] = roads, count, link
                link, count = onward[link], count + 1
            roads += 1
    return road, place, first[:roads], last[:roads]


@compiled
def _find_cheapest(bundle: Ints, ticks: Ints, bundles: int) -> Ints:
    cheapest = np.full(bundles, -1)
    for road in range(len(bundle)):
        number = bundle[road]
        if number >= 0 and (cheapest[number] < 0 or ticks[road] < ticks[cheapest[number]]):
            cheapest[number] = road
    return cheapest
