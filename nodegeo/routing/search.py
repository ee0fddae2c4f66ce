"""Dijkstra's search from one node to its nearest targets, and from many nodes to all."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from nodegeo.arrays import Floats, Ints
from nodegeo.reporting import Progress
from nodegeo.routing.compiled import compiled
from nodegeo.routing.graph import Graph
from nodegeo.routing.heap import NEVER, drop_top, push

_SOURCES_PER_TASK = 16


class Workspace(NamedTuple):
    """Arrays that one search after another can use, so that a short search costs little."""

    best: Ints
    visited: Ints
    keys: Ints
    nodes: Ints
    #: What the last search found, nearest first.
    found: Ints
    found_cost: Ints

    @classmethod
    def of(cls, graph: Graph) -> "Workspace":
        size, links = len(graph.start) - 1, len(graph.head) + 1
        lengths = size, links, links, size, size
        return cls(np.full(size, NEVER), *(np.empty(length, np.int64) for length in lengths))


def positions_by_node(nodes: Ints, graph: Graph) -> Ints:
    """Return, for each node of the graph, its position in `nodes`, or -1."""
    position = np.full(len(graph.start) - 1, -1)
    position[nodes] = np.arange(len(nodes))
    return position


def all_costs(
    graph: Graph, sources: Ints, targets: Ints, threads: int, progress: Progress
) -> Floats:
    """Return the least cost from each source to each target, or infinity."""
    costs = np.full((len(sources), len(targets)), np.inf)
    target_at = positions_by_node(targets, graph)

    def fill(first: int) -> int:
        space = Workspace.of(graph)
        last = min(first + _SOURCES_PER_TASK, len(sources))
        for row in range(first, last):
            count = nearest_targets(graph, sources[row], target_at, len(targets), space)
            costs[row, space.found[:count]] = space.found_cost[:count]
        return last

    with ThreadPoolExecutor(threads) as pool:
        for done in pool.map(fill, range(0, len(sources), _SOURCES_PER_TASK)):
            progress(done / len(sources))
    return costs


@compiled
def nearest_targets(
    graph: Graph, source: int, target_at: Ints, wanted: int, space: Workspace
) -> int:
    """Find the `wanted` nearest targets, and any tied with the last. Return how many were found."""
    start, head, cost = graph
    best, visited, keys, nodes, found, found_cost = space
    best[source] = 0
    waiting, done, count, limit = push(keys, nodes, 0, 0, source), 0, 0, NEVER
    while waiting > 0 and keys[0] <= limit:
        so_far, node = keys[0], nodes[0]
        waiting = drop_top(keys, nodes, waiting)
        if so_far > best[node]:
            continue
        visited[done] = node
        done += 1
        if target_at[node] >= 0:
            found[count], found_cost[count] = target_at[node], so_far
            count += 1
            if count == wanted:
                limit = so_far
        for link in range(start[node], start[node + 1]):
            if so_far + cost[link] < best[head[link]]:
                best[head[link]] = so_far + cost[link]
                waiting = push(keys, nodes, waiting, so_far + cost[link], head[link])
    for index in range(done):
        best[visited[index]] = NEVER
    for index in range(waiting):
        best[nodes[index]] = NEVER
    return count
