"""All-or-nothing assignment: every trip of an OD pair takes the least-cost path.

Of paths of equal cost, a trip takes the one whose links' lots have the least sum. That depends
neither on how the graph was simplified nor on the links that are not part of the choice, so an
edit elsewhere moves no load.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress
from nodegeo._utils.threads import in_threads
from nodegeo.routing.graph import NEVER
from nodegeo.routing.graph_skims import GraphSkims
from nodegeo.routing.hierarchy import Hierarchy

_TASKS = 32


class Assignment(NamedTuple):
    """What OD pairs meet on their way, and what they put on the links."""

    #: For each pair; infinite where there is no path.
    cost: Floats
    #: A row for each pair, and a column for each measure.
    sums: Ints
    #: A row for each link that the graph was built from, and a column for each set of amounts.
    loads: Floats


def assign_all_or_nothing(
    costs: GraphSkims,
    pairs: Ints,
    amounts: Floats,
    measures: Ints,
    progress: Progress,
    max_tasks: int = _TASKS,
) -> Assignment:
    """Load `amounts` on each OD pair's least path, and sum the links' `measures` along it.

    `pairs` has rows of origin and destination, `amounts` a row for each pair, and `measures` a row
    for each link. An intrazonal pair uses no link.
    """
    same_zone, intrazonal_ticks = np.full((2, len(costs.origin_node)), -1)
    same_zone[costs.intrazonal.tail] = costs.intrazonal.head
    intrazonal_ticks[costs.intrazonal.tail] = costs.intrazonal.cost
    ticks = intrazonal_ticks[pairs[:, 0]]
    sums = np.zeros((len(pairs), measures.shape[1]), np.int64)

    side, (halves, arc_of_link) = costs.side, costs.shortcuts
    sources = costs.contraction.rank[costs.origin_node[pairs[:, 0]]]
    targets = costs.contraction.rank[costs.destination_node[pairs[:, 1]]]
    if len(costs.destination_node) < len(costs.origin_node):
        side, sources, targets = 1 - side, targets, sources
    # The last row takes the links that were dropped.
    arc = np.append(arc_of_link, -1)[costs.merged_into]
    by_arc = np.zeros((len(halves) + 1, 1 + measures.shape[1]), np.int64)
    for column, values in zip(by_arc.T, (costs.lots, *measures.T), strict=True):
        np.add.at(column, arc, values)
    _sum_over_shortcuts(halves, by_arc)

    # Whole numbers add up the same in any order, and so on any number of threads.
    scale = 2.0 ** (61 - np.ceil(np.log2(np.maximum(np.abs(amounts).sum(axis=0), 1))))
    scaled = np.rint(amounts * scale).astype(np.int64)
    routed = np.flatnonzero(same_zone[pairs[:, 0]] != pairs[:, 1])
    routed = routed[np.argsort(sources[routed], kind="stable")]
    starts = np.flatnonzero(np.diff(sources[routed], prepend=-1))
    tasks = np.split(routed, starts[:: len(starts) // max_tasks + 1][1:])

    run = partial(_load_paths, costs.hierarchy, side, by_arc, sources, targets, scaled, ticks, sums)
    loads = np.zeros((len(by_arc), scaled.shape[1]), np.int64)
    for task_loads in in_threads(run, tasks, costs.threads, progress):
        loads += task_loads
    _unpack_shortcuts(halves, loads)
    cost = np.where(ticks < NEVER, ticks / costs.ticks_per_unit, np.inf)
    return Assignment(cost, sums, loads[arc] / scale)


@compiled
def _sum_over_shortcuts(halves: Ints, values: Ints) -> None:
    for arc in range(len(halves)):
        first, second = halves[arc, 0], halves[arc, 1]
        if first >= 0:
            for column in range(values.shape[1]):
                values[arc, column] = values[first, column] + values[second, column]


@compiled
def _unpack_shortcuts(halves: Ints, values: Ints) -> None:
    for arc in range(len(halves) - 1, -1, -1):
        if halves[arc, 0] >= 0:
            for column in range(values.shape[1]):
                values[halves[arc, 0], column] += values[arc, column]
                values[halves[arc, 1], column] += values[arc, column]


@compiled
def _load_paths(
    hierarchy: Hierarchy,
    side: int,
    by_arc: Ints,
    sources: Ints,
    targets: Ints,
    amounts: Ints,
    ticks: Ints,
    sums: Ints,
    pairs: Ints,
) -> Ints:
    """Fill in `ticks` and `sums` for these pairs, sorted by source, and return their loads.

    `by_arc` holds each arc's lot and then its measures. A source climbs once, and each target
    descends only as much of its line of parents as no earlier one did.
    """
    parent, start, upper, cost = hierarchy
    size = len(parent)
    best, lot = np.full(size, NEVER), np.full(size, 0)
    previous, arc_in = np.full(size, 0), np.full(size, 0)
    measured, carried = np.full((size, sums.shape[1]), 0), np.full((size, amounts.shape[1]), 0)
    climbed, descended, line = np.full(size, 0), np.full(size, 0), np.full(size, 0)
    is_final, loads = np.full(size, False), np.zeros((len(by_arc), amounts.shape[1]), np.int64)

    def relax(node: int, arc: int, other: int) -> None:
        total, to_beat = best[node] + cost[arc], best[other]
        if total < to_beat or (total == to_beat and lot[node] + by_arc[arc, 0] < lot[other]):
            best[other], lot[other] = total, lot[node] + by_arc[arc, 0]
            previous[other], arc_in[other] = node, arc

    def measure(node: int) -> None:
        before, arc = previous[node], arc_in[node]
        for column in range(sums.shape[1]):
            measured[node, column] = measured[before, column] + by_arc[arc, column + 1]

    def carry_back(node: int) -> None:
        for column in range(amounts.shape[1]):
            loads[arc_in[node], column] += carried[node, column]
            carried[previous[node], column] += carried[node, column]
            carried[node, column] = 0

    first = 0
    while first < len(pairs):
        source = node = sources[pairs[first]]
        best[source], lot[source], previous[source], measured[source] = 0, 0, source, 0
        ups = downs = 0
        while node >= 0:
            if best[node] < NEVER:
                if node != source:
                    measure(node)
                    climbed[ups] = node
                    ups += 1
                for arc in range(start[2 * node + side], start[2 * node + side + 1]):
                    relax(node, arc, upper[arc])
            node = parent[node]

        while first < len(pairs) and sources[pairs[first]] == source:
            pair, length = pairs[first], 0
            first += 1
            target = node = targets[pair]
            while node >= 0 and not is_final[node]:
                line[length], node = node, parent[node]
                length += 1
            for index in range(length - 1, -1, -1):
                node = line[index]
                for arc in range(start[2 * node + 1 - side], start[2 * node + 2 - side]):
                    relax(upper[arc], arc, node)
                if best[node] < NEVER and previous[node] > node:
                    measure(node)
                is_final[node], descended[downs] = True, node
                downs += 1
            ticks[pair] = best[target]
            if best[target] < NEVER:
                for column in range(sums.shape[1]):
                    sums[pair, column] = measured[target, column]
                for column in range(amounts.shape[1]):
                    carried[target, column] += amounts[pair, column]

        for index in range(downs - 1, -1, -1):
            node = descended[index]
            if best[node] < NEVER and previous[node] > node:
                carry_back(node)
            best[node], is_final[node] = NEVER, False
        for index in range(ups - 1, -1, -1):
            carry_back(climbed[index])
            best[climbed[index]] = NEVER
        best[source], carried[source] = NEVER, 0
    return loads
