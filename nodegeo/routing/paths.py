"""Lay trips on their least-cost paths.

Of paths of equal cost, a trip takes the one whose links' lots have the least sum. That depends
neither on how the graph was simplified nor on the links that are not part of the choice, so an
edit elsewhere moves no load.
"""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress
from nodegeo._utils.threads import in_threads
from nodegeo.routing.graph import NEVER
from nodegeo.routing.graph_costs import GraphCosts
from nodegeo.routing.hierarchy import Hierarchy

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

    side, (halves, arc_of_link) = costs.side, costs.shortcuts
    sources = costs.rank[costs.origin_node[pairs[:, 0]]]
    targets = costs.rank[costs.destination_node[pairs[:, 1]]]
    if len(costs.destination_node) < len(costs.origin_node):
        side, sources, targets = 1 - side, targets, sources
    # The last row takes the links that were dropped.
    arc = np.append(arc_of_link, -1)[costs.merged_into]
    summed = np.zeros((len(halves) + 1, 1 + measures.shape[1]), np.int64)
    np.add.at(summed, arc, np.column_stack([costs.lots, measures]))
    _add_halves(halves, summed)

    # Whole numbers add up the same in any order, and so on any number of threads.
    scale = 2.0 ** (61 - np.ceil(np.log2(np.maximum(np.abs(amounts).sum(axis=0), 1))))
    whole = np.rint(amounts * scale).astype(np.int64)
    routed = np.flatnonzero(given[pairs[:, 0]] != pairs[:, 1])
    routed = routed[np.argsort(sources[routed], kind="stable")]
    starts = np.flatnonzero(np.diff(sources[routed], prepend=-1))
    tasks = np.split(routed, starts[:: len(starts) // _TASKS + 1][1:])

    def lay(own: Ints) -> Ints:
        loads = np.zeros((len(summed), whole.shape[1]), np.int64)
        _lay(costs.hierarchy, side, summed, own, sources, targets, whole, ticks, sums, loads)
        return loads

    loads = np.zeros((len(summed), whole.shape[1]), np.int64)
    for some in in_threads(lay, tasks, costs.threads, progress):
        loads += some
    _pass_to_halves(halves, loads)
    cost = np.where(ticks < NEVER, ticks / costs.ticks_per_unit, np.inf)
    return Paths(cost, sums, loads[arc] / scale)


@compiled
def _add_halves(halves: Ints, values: Ints) -> None:
    for arc in range(len(halves)):
        if halves[arc, 0] >= 0:
            for column in range(values.shape[1]):
                values[arc, column] = (
                    values[halves[arc, 0], column] + values[halves[arc, 1], column]
                )


@compiled
def _pass_to_halves(halves: Ints, values: Ints) -> None:
    for arc in range(len(halves) - 1, -1, -1):
        if halves[arc, 0] >= 0:
            for column in range(values.shape[1]):
                values[halves[arc, 0], column] += values[arc, column]
                values[halves[arc, 1], column] += values[arc, column]


@compiled
def _lay(
    hierarchy: Hierarchy,
    side: int,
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

    `summed` holds each arc's lot and then its measures. A source climbs once, and each target
    descends only as much of its line of parents as no earlier one did.
    """
    parent, start, upper, cost = hierarchy
    size = len(parent)
    best, lot = np.full(size, NEVER), np.full(size, 0)
    before, by_arc = np.full(size, 0), np.full(size, 0)
    met, carried = np.full((size, sums.shape[1]), 0), np.full((size, amounts.shape[1]), 0)
    climbed, descended, line = np.full(size, 0), np.full(size, 0), np.full(size, 0)
    final = np.full(size, False)

    def offer(node: int, arc: int, other: int) -> None:
        total = best[node] + cost[arc]
        if total < best[other] or (
            total == best[other] and lot[node] + summed[arc, 0] < lot[other]
        ):
            best[other], lot[other] = total, lot[node] + summed[arc, 0]
            before[other], by_arc[other] = node, arc

    def measure(node: int) -> None:
        for column in range(sums.shape[1]):
            met[node, column] = met[before[node], column] + summed[by_arc[node], column + 1]

    def carry_back(node: int) -> None:
        for column in range(amounts.shape[1]):
            loads[by_arc[node], column] += carried[node, column]
            carried[before[node], column] += carried[node, column]
            carried[node, column] = 0

    first = 0
    while first < len(pairs):
        source = node = sources[pairs[first]]
        best[source], lot[source], before[source], met[source], ups, downs = 0, 0, source, 0, 0, 0
        while node >= 0:
            if best[node] < NEVER:
                if node != source:
                    measure(node)
                    climbed[ups] = node
                    ups += 1
                for arc in range(start[2 * node + side], start[2 * node + side + 1]):
                    offer(node, arc, upper[arc])
            node = parent[node]

        while first < len(pairs) and sources[pairs[first]] == source:
            pair, length = pairs[first], 0
            first += 1
            target = node = targets[pair]
            while node >= 0 and not final[node]:
                line[length], node = node, parent[node]
                length += 1
            for index in range(length - 1, -1, -1):
                node = line[index]
                for arc in range(start[2 * node + 1 - side], start[2 * node + 2 - side]):
                    offer(upper[arc], arc, node)
                if best[node] < NEVER and before[node] > node:
                    measure(node)
                final[node], descended[downs] = True, node
                downs += 1
            ticks[pair] = best[target]
            if best[target] < NEVER:
                for column in range(sums.shape[1]):
                    sums[pair, column] = met[target, column]
                for column in range(amounts.shape[1]):
                    carried[target, column] += amounts[pair, column]

        for index in range(downs - 1, -1, -1):
            node = descended[index]
            if best[node] < NEVER and before[node] > node:
                carry_back(node)
            best[node], final[node] = NEVER, False
        for index in range(ups - 1, -1, -1):
            carry_back(climbed[index])
            best[climbed[index]] = NEVER
        best[source], carried[source] = NEVER, 0
