"""Find each OD pair's least-cost path, and add it to those that the pair has."""

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo.assignment.roads import PricedRoads
from nodegeo.assignment.routes import Paths, RoadList, fill_roads, span
from nodegeo.routing.graph import NEVER

_USUAL_ROADS_IN_A_PATH = 100


def add_least_paths(
    priced: PricedRoads, old: Paths, sources: Ints, targets: Ints, trips: Floats, least: Floats
) -> Paths:
    """Fill in each pair's `least` cost. Return its paths that are in use, and any that is cheaper.

    A new path has no share, unless it is the pair's only one. A pair with no trips keeps only its
    cheapest.
    """
    room = 2 * len(old.roads) or _USUAL_ROADS_IN_A_PATH * len(sources)
    return fill_roads(
        lambda roads: _search(priced, old, sources, targets, trips, least, roads), room
    )


@compiled
def _search(
    priced: PricedRoads,
    old: Paths,
    sources: Ints,
    targets: Ints,
    trips: Floats,
    least: Floats,
    roads: RoadList,
) -> Paths | None:
    """Write the paths into `roads`, or return None if they do not fit.

    A source climbs the hierarchy once, and each target descends only as much of its line of
    parents as no earlier one did.
    """
    (parent, start, upper, cost), halves, ticks, ticks_per_unit = priced
    old_first_path, old_first_road, old_roads, old_share = old
    size, pairs = len(parent), len(sources)
    best, previous, arc_in = np.full(size, NEVER), np.full(size, 0), np.full(size, 0)
    climbed_in, settled_in = np.full(size, 0), np.full(size, 0)
    line, stack = np.full(size, 0), np.full(2 * size + 2, 0)
    first_path, first_road = np.full(pairs + 1, 0), np.full(len(old_share) + pairs + 1, 0)
    share = np.empty(len(first_road))
    paths, used, source, search = 0, 0, -1, 0
    for pair in range(pairs):
        if sources[pair] != source:
            source = node = sources[pair]
            search += 1
            while node >= 0:
                best[node], climbed_in[node], node = NEVER, search, parent[node]
            node, best[source] = source, 0
            while node >= 0:
                so_far = best[node]
                for arc in span(start, 2 * node):
                    above = np.uint64(upper[arc])
                    if so_far + cost[arc] < best[above]:
                        best[above], previous[above], arc_in[above] = so_far + cost[arc], node, arc
                node = parent[node]

        node, length = targets[pair], 0
        while node >= 0 and settled_in[node] != search:
            line[length], node, length = node, parent[node], length + 1
        for index in range(length - 1, -1, -1):
            node = line[index]
            lowest, way_in = best[node] if climbed_in[node] == search else NEVER, np.int64(-1)
            for arc in span(start, 2 * node + 1):
                total = best[np.uint64(upper[arc])] + cost[arc]
                way_in, lowest = np.int64(arc) if total < lowest else way_in, min(total, lowest)
            if way_in >= 0:
                previous[node], arc_in[node] = upper[way_in], way_in
            best[node], settled_in[node] = lowest, search

        node, cheapest = targets[pair], NEVER
        least[pair] = best[node] / ticks_per_unit if best[node] < NEVER else np.inf
        first, last = old_first_path[pair], old_first_path[pair + 1]
        if used + old_first_road[last] - old_first_road[first] > len(roads):
            return None
        for path in range(first, last):
            total, end = 0, used
            for index in span(old_first_road, path):
                total += ticks[np.uint32(old_roads[index])]
                roads[np.uint64(end)], end = old_roads[index], end + 1
            is_least = total <= best[node]
            if (old_share[path] > 0 and trips[pair] > 0) or (is_least and cheapest > best[node]):
                share[paths] = old_share[path] if trips[pair] > 0 else 1.0
                used = first_road[paths + 1] = end
                paths, cheapest = paths + 1, min(cheapest, total)

        if best[node] < cheapest:
            depth = 0
            while node != source:
                stack[depth], node, depth = arc_in[node], previous[node], depth + 1
            while depth:
                depth -= 1
                step = stack[depth]
                while halves[step, 0] >= 0:
                    stack[depth], step, depth = halves[step, 1], halves[step, 0], depth + 1
                if used == len(roads):
                    return None
                roads[used], used = halves[step, 1], used + 1
            share[paths], first_road[paths + 1] = paths == first_path[pair], used
            paths += 1
        first_path[pair + 1] = paths
    return Paths(first_path, first_road[: paths + 1], roads[:used], share[:paths])
