"""Find each OD pair's least-cost path, and add it to those that the pair has."""

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo.assignment.roads import PricedRoads
from nodegeo.assignment.routes import Paths, make_room
from nodegeo.routing.graph import NEVER


@compiled
def add_least_paths(
    priced: PricedRoads, old: Paths, sources: Ints, targets: Ints, trips: Floats, least: Floats
) -> Paths:
    """Fill in each pair's `least` cost. Return its paths that are in use, and any that is cheaper.

    A new path has no share, unless it is the pair's only one. A pair with no trips keeps only its
    cheapest. A source climbs the hierarchy once, and each target descends only as much of its line
    of parents as no earlier one did.
    """
    (parent, start, upper, cost), halves, ticks, ticks_per_unit = priced
    size, pairs = len(parent), len(sources)
    best, previous, arc_in = np.full(size, NEVER), np.full(size, 0), np.full(size, 0)
    settled_for, line, stack = np.full(size, -1), np.full(size, 0), np.full(2 * size + 2, 0)
    climbed_for = np.full(size, -1)
    first_path, first_road = np.full(pairs + 1, 0), np.full(len(old.share) + pairs + 1, 0)
    roads, share = np.empty(len(old.roads) * 5 // 4, np.int32), np.empty(len(first_road))
    paths, used, source = 0, 0, -1
    for pair in range(pairs):
        if sources[pair] != source:
            source = node = sources[pair]
            while node >= 0:
                best[node], climbed_for[node], node = NEVER, source, parent[node]
            node, best[source] = source, 0
            while node >= 0:
                for arc in range(start[2 * node], start[2 * node + 1]):
                    if best[node] + cost[arc] < best[upper[arc]]:
                        above = upper[arc]
                        best[above], previous[above] = best[node] + cost[arc], node
                        arc_in[above] = arc
                node = parent[node]

        node, length = targets[pair], 0
        while node >= 0 and settled_for[node] != source:
            line[length], node, length = node, parent[node], length + 1
        for index in range(length - 1, -1, -1):
            node = line[index]
            lowest, way_in = best[node] if climbed_for[node] == source else NEVER, -1
            for arc in range(start[2 * node + 1], start[2 * node + 2]):
                total = best[np.uint64(upper[np.uint64(arc)])] + cost[np.uint64(arc)]
                way_in, lowest = arc if total < lowest else way_in, min(total, lowest)
            if way_in >= 0:
                previous[node], arc_in[node] = upper[way_in], way_in
            best[node], settled_for[node] = lowest, source

        node, cheapest = targets[pair], NEVER
        least[pair] = best[node] / ticks_per_unit if best[node] < NEVER else np.inf
        first, last = old.first_path[pair], old.first_path[pair + 1]
        needed = used + old.first_road[last] - old.first_road[first] + size
        if needed > len(roads):
            roads = make_room(roads, needed)
        for path in range(first, last):
            total, end = 0, used
            for road in old.roads[old.first_road[path] : old.first_road[path + 1]]:
                total += ticks[np.uint32(road)]
                roads[np.uint64(end)], end = road, end + 1
            is_least = total <= best[node]
            if (old.share[path] > 0 and trips[pair] > 0) or (is_least and cheapest > best[node]):
                share[paths] = old.share[path] if trips[pair] > 0 else 1.0
                used = first_road[paths + 1] = end
                paths, cheapest = paths + 1, min(cheapest, total)

        if best[node] < cheapest:
            depth = 0
            while node != source:
                stack[depth], node, depth = arc_in[node], previous[node], depth + 1
            while depth:
                depth -= 1
                arc = stack[depth]
                while halves[arc, 0] >= 0:
                    stack[depth], arc, depth = halves[arc, 1], halves[arc, 0], depth + 1
                if used == len(roads):
                    roads = make_room(roads, used + size)
                roads[used], used = halves[arc, 1], used + 1
            share[paths], first_road[paths + 1] = paths == first_path[pair], used
            paths += 1
        first_path[pair + 1] = paths
    return Paths(first_path, first_road[: paths + 1], roads[:used], share[:paths])
