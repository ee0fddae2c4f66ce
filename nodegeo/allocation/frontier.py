"""The sweep on a graph, with no matrix.

One search grows from all the open zones of one side, the *sources*, and gives each node to the
nearest. When it reaches a zone of the other side, a *target*, that pair joins a queue, which is
served in the sweep's order. When a source is used up its nodes are given up, and its neighbours
grow into them. So each part of the graph is searched again only when its nearest source changes.

A target that may not pair with its nearest source by the graph (the pair is barred, or has a
given cost) cannot see past it, and searches for the next few on its own.
"""

import heapq
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from nodegeo.allocation.problem import Matching, Problem, take
from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.errors import InputError
from nodegeo.reporting import Progress
from nodegeo.routing.compiled import compiled
from nodegeo.routing.graph import Graph, Links
from nodegeo.routing.graph_costs import GraphCosts
from nodegeo.routing.heap import NEVER, drop_top, push
from nodegeo.routing.search import Workspace, nearest_targets, positions_by_node

_SECONDS_BETWEEN_REPORTS = 0.1


class _Side(NamedTuple):
    """The origins or the destinations. A pair's number is the sum of its two ends' `number`."""

    node: Ints
    at_node: Ints
    left: Floats
    number: Ints
    #: The links that lead away from this side.
    graph: Graph


def sweep_on_graph(problem: Problem, costs: GraphCosts, progress: Progress) -> Matching:
    """Return exactly what sorting all the pairs would.

    Either side can be the sources, and which is quicker depends on the city. Both are tried at
    once, and the first to finish is taken.
    """
    if (
        costs.forward.cost.sum(dtype=float) * 2 * max(len(problem.workers), len(problem.jobs))
        > NEVER
    ):
        raise InputError("The costs are too large to add up. Make the weights in `cost` smaller.")
    stop = np.zeros(1, dtype=bool)
    matched = np.zeros((2, 1))
    with ThreadPoolExecutor(2) as pool:
        tries = [
            pool.submit(sweep_from, problem, costs, from_origins, matched[int(from_origins)], stop)
            for from_origins in (False, True)
        ]
        try:
            while not (done := wait(tries, _SECONDS_BETWEEN_REPORTS, FIRST_COMPLETED).done):
                progress(matched.max() / (problem.matchable or 1))
        finally:
            stop[0] = True
    return done.pop().result()


def sweep_from(
    problem: Problem, costs: GraphCosts, from_origins: bool, matched: Floats, stop: Mask
) -> Matching:
    """Sweep with one side as the sources. Keeps `matched[0]` current, and obeys `stop[0]`."""
    width = len(problem.jobs)
    origins, destinations = (
        _Side(node, positions_by_node(node, graph), left.copy(), np.arange(len(node)) * step, graph)
        for node, left, step, graph in (
            (costs.origin_node, problem.workers, width, costs.forward),
            (costs.destination_node, problem.jobs, 1, costs.backward),
        )
    )
    barred = problem.barred[:, 0] * width + problem.barred[:, 1]
    given_number = costs.given.tail * width + costs.given.head
    given = costs.given.where(~np.isin(given_number, barred))
    sources, targets = (origins, destinations) if from_origins else (destinations, origins)
    sources.at_node[sources.node[sources.left == 0]] = -1
    pair, ticks, flow = _grow(
        sources,
        targets,
        given if from_origins else given.reversed(),
        np.append(np.union1d(barred, given_number), NEVER),
        costs.ticks_within(problem.max_cost),
        problem.dust,
        Workspace.of(targets.graph),
        matched,
        stop,
    )
    origin, destination = np.divmod(pair, max(width, 1))
    cost = ticks / costs.ticks_per_unit
    return Matching(origin, destination, flow, cost, origins.left, destinations.left)


@compiled
def _grow(
    sources: _Side,
    targets: _Side,
    given: Links,
    unsearched: Ints,
    limit: int,
    dust: float,
    space: Workspace,
    matched: Floats,
    stop: Mask,
) -> tuple[Ints, Ints, Floats]:
    """Return the number, cost and flow of each match, and lower both sides' `left` in place.

    `unsearched` are the sorted numbers of the pairs whose cost is not that of the graph.
    """
    start, head, cost = sources.graph
    target_at, target_left = targets.at_node, targets.left
    size = len(start) - 1
    # A node's key is its cost and then its source, so that ties go to the first source.
    bits = 1
    while 1 << bits < len(sources.node):
        bits += 1
    mask = (1 << bits) - 1
    best, settled = np.full(size, NEVER), np.zeros(size, np.bool_)
    keys, nodes = np.empty(3 * size + len(head), np.int64), np.empty(3 * size + len(head), np.int64)
    waiting = 0
    for source in range(len(sources.node)):
        if sources.left[source] > 0:
            best[sources.node[source]] = source
            waiting = push(keys, nodes, waiting, source, sources.node[source])

    # Cost, pair number, source and target. A source of -1 ends what a target found on its own.
    # The first entry stays to the end, and stops the search at the limit.
    queue = [(limit, NEVER + 1, -1, -1)]
    for index in range(len(given.cost)):
        source, target = given.tail[index], given.head[index]
        pair = sources.number[source] + targets.number[target]
        heapq.heappush(queue, (given.cost[index], pair, source, target))
    looking = np.zeros(len(target_left), np.bool_)
    wanted = np.ones(len(target_left), np.int64)
    cell = np.empty(size, np.int64)
    open_targets = np.count_nonzero(target_left)
    pairs = np.empty(len(sources.node) + len(target_left), np.int64)
    ticks, flows, count = np.empty_like(pairs), np.empty(len(pairs)), 0

    while open_targets > 0 and not stop[0]:
        if waiting > len(keys) - size:
            waiting = _without_stale(keys, nodes, waiting, best)
        target = -1
        # Every node as near as the first pair in the queue is settled before that pair is served.
        if waiting > 0 and keys[0] >> bits <= queue[0][0]:
            key, node = keys[0], nodes[0]
            waiting = drop_top(keys, nodes, waiting)
            if key != best[node]:
                continue
            settled[node] = True
            for link in range(start[node], start[node + 1]):
                onward = key + (cost[link] << bits)
                if onward < best[head[link]]:
                    best[head[link]] = onward
                    waiting = push(keys, nodes, waiting, onward, head[link])
            target = target_at[node]
        elif queue[0][3] >= 0:
            so_far, pair, source, served = heapq.heappop(queue)
            if source < 0:
                target, looking[served] = served, False
            elif sources.left[source] > 0 and target_left[served] > 0:
                flow = take(sources.left, source, target_left, served, np.inf, dust)
                pairs[count], ticks[count], flows[count] = pair, so_far, flow
                count += 1
                matched[0] += flow
                open_targets -= target_left[served] == 0
                if sources.left[source] == 0:
                    sources.at_node[sources.node[source]] = -1
                    freed = _give_up(sources, targets.graph, source, bits, best, settled, cell)
                    for node in cell[:freed]:
                        if best[node] < NEVER:
                            waiting = push(keys, nodes, waiting, best[node], node)
        else:
            break

        if target >= 0 and target_left[target] > 0 and settled[targets.node[target]]:
            key = best[targets.node[target]]
            pair = sources.number[key & mask] + targets.number[target]
            if not _holds(unsearched, pair):
                heapq.heappush(queue, (key >> bits, pair, key & mask, target))
            elif not looking[target]:
                looking[target], wanted[target] = True, 2 * wanted[target]
                _look_past(sources, targets, target, wanted[target], unsearched, space, queue)
    return pairs[:count], ticks[:count], flows[:count]


@compiled
def _give_up(
    sources: _Side, back: Graph, source: int, bits: int, best: Ints, settled: Mask, cell: Ints
) -> int:
    """Offer a source's nodes to their settled neighbours. List them in `cell`, and count them."""
    start, head, _ = sources.graph
    cell[0], count, done = sources.node[source], 1, 0
    best[cell[0]] = NEVER
    while done < count:
        node = cell[done]
        done += 1
        settled[node] = False
        for link in range(start[node], start[node + 1]):
            key = best[head[link]]
            if key < NEVER and key & ((1 << bits) - 1) == source:
                best[head[link]], cell[count] = NEVER, head[link]
                count += 1
    start, tail, cost = back
    for node in cell[:count]:
        for link in range(start[node], start[node + 1]):
            if settled[tail[link]]:
                best[node] = min(best[node], best[tail[link]] + (cost[link] << bits))
    return count


@compiled
def _look_past(
    sources: _Side,
    targets: _Side,
    target: int,
    wanted: int,
    unsearched: Ints,
    space: Workspace,
    queue: list[tuple[int, int, int, int]],
) -> None:
    """Queue a target's nearest open sources, and then a mark to look again if there are more."""
    count = nearest_targets(targets.graph, targets.node[target], sources.at_node, wanted, space)
    for index in range(count):
        source = space.found[index]
        number = sources.number[source] + targets.number[target]
        if not _holds(unsearched, number):
            heapq.heappush(queue, (space.found_cost[index], number, source, target))
    if count >= wanted:
        heapq.heappush(queue, (space.found_cost[count - 1], NEVER, -1, target))


@compiled
def _without_stale(keys: Ints, nodes: Ints, waiting: int, best: Ints) -> int:
    """Rebuild the heap in place from its entries that still count, and return its size."""
    size = 0
    for slot in range(waiting):
        if keys[slot] == best[nodes[slot]]:
            size = push(keys, nodes, size, keys[slot], nodes[slot])
    return size


@compiled
def _holds(numbers: Ints, number: int) -> bool:
    return bool(numbers[np.searchsorted(numbers, number)] == number)
