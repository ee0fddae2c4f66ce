"""Lay trips on their least-cost paths.

Of paths of equal cost, a trip takes the one whose links' lots have the least sum. That depends
neither on how the graph was simplified nor on the links that are not part of the choice, so an
edit elsewhere moves no load.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from nodegeo.arrays import Floats, Ints
from nodegeo.reporting import Progress
from nodegeo.routing.compiled import compiled
from nodegeo.routing.graph import Graph
from nodegeo.routing.graph_costs import GraphCosts
from nodegeo.routing.heap import NEVER, drop_top, push

_TASKS = 32


class Paths(NamedTuple):
    """What pairs meet on their way, and what they put on the links."""

    #: For each pair; infinite where there is no path.
    cost: Floats
    #: A row for each pair, and a column for each measure.
    sums: Ints
    #: A row for each link that the graph was built from, and a column for each set of amounts.
    loads: Floats


def follow(
    costs: GraphCosts, pairs: Ints, amounts: Floats, measures: Ints, progress: Progress
) -> Paths:
    """Follow each pair, a row of origin and destination. One whose cost is given uses no link.

    `amounts` has a row for each pair, and `measures` one for each link.
    """
    given = np.full(len(costs.origin_node), -1)
    given[costs.given.tail] = costs.given.head
    given_cost = np.zeros_like(given)
    given_cost[costs.given.tail] = costs.given.cost
    ticks = given_cost[pairs[:, 0]]
    sums = np.zeros((len(pairs), measures.shape[1]), np.int64)

    graph, merged_into = costs.forward, costs.merged_into
    sources, targets = costs.origin_node[pairs[:, 0]], costs.destination_node[pairs[:, 1]]
    if len(costs.destination_node) < len(costs.origin_node):
        place = np.argsort(np.argsort(graph.head, kind="stable"))
        graph, merged_into = costs.backward, np.append(place, -1)[merged_into]
        sources, targets = targets, sources
    # The last row takes the links that were dropped.
    summed = np.zeros((len(graph.head) + 1, 1 + measures.shape[1]), np.int64)
    np.add.at(summed, merged_into, np.column_stack([costs.lots, measures]))

    # Whole numbers add up the same in any order, and so on any number of threads.
    scale = 2.0 ** (61 - np.ceil(np.log2(np.maximum(np.abs(amounts).sum(axis=0), 1))))
    whole = np.rint(amounts * scale).astype(np.int64)
    routed = np.flatnonzero(given[pairs[:, 0]] != pairs[:, 1])
    routed = routed[np.argsort(sources[routed], kind="stable")]
    starts = np.flatnonzero(np.diff(sources[routed], prepend=-1))
    tasks = np.split(routed, starts[:: len(starts) // _TASKS + 1][1:])

    def lay(own: Ints) -> Ints:
        loads = np.zeros((len(summed), whole.shape[1]), np.int64)
        _lay(graph, summed, own, sources, targets, whole, ticks, sums, loads)
        return loads

    loads = np.zeros((len(summed), whole.shape[1]), np.int64)
    with ThreadPoolExecutor(costs.threads) as pool:
        for done, some in enumerate(pool.map(lay, tasks), 1):
            loads += some
            progress(done / len(tasks))
    cost = np.where(ticks < NEVER, ticks / costs.ticks_per_unit, np.inf)
    return Paths(cost, sums, loads[merged_into] / scale)


@compiled
def _lay(
    graph: Graph,
    summed: Ints,
    pairs: Ints,
    sources: Ints,
    targets: Ints,
    amounts: Ints,
    ticks: Ints,
    sums: Ints,
    loads: Ints,
) -> None:
    """Fill in `ticks` and `sums` for these pairs, which are sorted by source, and add to `loads`.

    `summed` holds each link's lot and then its measures.
    """
    start, head, cost = graph
    size = len(start) - 1
    best, lot = np.full(size, NEVER), np.empty(size, np.int64)
    parent, by_link = np.empty(size, np.int64), np.empty(size, np.int64)
    wanted, settled = np.full(size, False), np.full(size, False)
    order = np.empty(size, np.int64)
    keys, nodes = np.empty(len(head) + 1, np.int64), np.empty(len(head) + 1, np.int64)
    met = np.full((size, sums.shape[1]), 0)
    carried = np.full((size, amounts.shape[1]), 0)
    first = 0
    while first < len(pairs):
        source, last, left = sources[pairs[first]], first, 0
        while last < len(pairs) and sources[pairs[last]] == source:
            left += not wanted[targets[pairs[last]]]
            wanted[targets[pairs[last]]] = True
            last += 1

        best[source], lot[source], done = 0, 0, 0
        waiting = push(keys, nodes, 0, 0, source)
        while waiting > 0 and left > 0:
            node = nodes[0]
            waiting = drop_top(keys, nodes, waiting)
            if settled[node]:
                continue
            settled[node], order[done] = True, node
            done += 1
            left -= wanted[node]
            for link in range(start[node], start[node + 1]):
                other, total = head[link], best[node] + cost[link]
                drawn = lot[node] + summed[link, 0]
                if total < best[other]:
                    waiting = push(keys, nodes, waiting, total, other)
                elif total > best[other] or settled[other] or drawn >= lot[other]:
                    continue
                best[other], lot[other], parent[other], by_link[other] = total, drawn, node, link

        for column in range(sums.shape[1]):
            met[source, column] = 0
            for node in order[1:done]:
                met[node, column] = met[parent[node], column] + summed[by_link[node], column + 1]
        for pair in pairs[first:last]:
            node = targets[pair]
            ticks[pair], wanted[node] = best[node], False
            if settled[node]:
                for column in range(sums.shape[1]):
                    sums[pair, column] = met[node, column]
                for column in range(amounts.shape[1]):
                    carried[node, column] += amounts[pair, column]
        for index in range(done - 1, -1, -1):
            node = order[index]
            for column in range(amounts.shape[1]):
                if index > 0 and carried[node, column] != 0:
                    loads[by_link[node], column] += carried[node, column]
                    carried[parent[node], column] += carried[node, column]
                carried[node, column] = 0
            best[node], settled[node] = NEVER, False
        for node in nodes[:waiting]:
            best[node] = NEVER
        first = last
