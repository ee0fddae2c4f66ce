"""The search behind the sweep on a graph.

One search grows from all the open zones of one side, the *sources*, and gives each node to the
nearest. When it reaches a zone of the other side, a *target*, that pair joins a queue, which is
served in the sweep's order. When a source is used up its nodes are given up, and its neighbours
grow into them. So each part of the graph is searched again only when its nearest source changes.

A target that may not pair with its nearest source by the graph (the pair is barred, or has a
given cost) cannot see past it, and searches for the next few on its own.

A target is given only the first of its nearest sources. The other tie rules need them all, and
find them by walking back along every least path.
"""

import heapq
from typing import NamedTuple

import numpy as np

from nodegeo.allocation.problem import take
from nodegeo.allocation.ties import Ties, settle
from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.routing.compiled import compiled
from nodegeo.routing.graph import Graph, Links
from nodegeo.routing.heap import NEVER, drop_top, push
from nodegeo.routing.search import Workspace, nearest_targets

#: Cost, pair number, source and target. A source of -1 ends what a target found on its own.
_Entry = tuple[int, int, int, int]


class Side(NamedTuple):
    """The origins or the destinations. A pair's number is the sum of its two ends' `number`."""

    node: Ints
    at_node: Ints
    left: Floats
    number: Ints
    #: The links that lead away from this side.
    graph: Graph


@compiled
def grow(
    sources: Side,
    targets: Side,
    from_origins: bool,
    given: Links,
    unsearched: Ints,
    limit: int,
    ties: Ties | None,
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

    # The first entry stays to the end.
    queue = [(NEVER, NEVER, -1, -1)]
    for index in range(len(given.cost)):
        source, target = given.tail[index], given.head[index]
        pair = sources.number[source] + targets.number[target]
        heapq.heappush(queue, (given.cost[index], pair, source, target))
    looking = np.zeros(len(target_left), np.bool_)
    wanted = np.ones(len(target_left), np.int64)
    cell = np.empty(size, np.int64)
    open_targets = np.count_nonzero(target_left)
    pairs, ticks, flows, closed = [0][:0], [0][:0], [0.0][:0], [0][:0]
    seen = np.zeros(size, np.bool_)

    while open_targets > 0 and not stop[0]:
        if waiting > len(keys) - size:
            waiting = _without_stale(keys, nodes, waiting, best)
        target = -1
        if closed:
            freed = _give_up(sources, targets.graph, closed.pop(), bits, best, settled, cell)
            for node in cell[:freed]:
                if best[node] < NEVER:
                    waiting = push(keys, nodes, waiting, best[node], node)
        # Every node as near as the first pair in the queue is settled before that pair is served.
        elif waiting > 0 and keys[0] >> bits <= min(queue[0][0], limit):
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
                if ties is None:
                    flow = take(sources.left, source, target_left, served, np.inf, dust)
                    taken = [(pair, source, served, flow)]
                else:
                    tied = [(so_far, pair, source, served)]
                    while queue[0][0] == so_far and queue[0][2] >= 0:
                        tied.append(heapq.heappop(queue))
                    if so_far <= limit:
                        _add_hidden_ties(sources, targets, tied, unsearched, bits, best, seen)
                    taken = _settle(sources, targets, from_origins, tied, ties, dust)
                for pair, source, served, flow in taken:
                    pairs.append(pair)
                    ticks.append(so_far)
                    flows.append(flow)
                    matched[0] += flow
                    if target_left[served] == 0 and target_at[targets.node[served]] >= 0:
                        target_at[targets.node[served]] = -1
                        open_targets -= 1
                    if sources.left[source] == 0 and sources.at_node[sources.node[source]] >= 0:
                        sources.at_node[sources.node[source]] = -1
                        closed.append(source)
        else:
            break

        if target >= 0 and target_left[target] > 0 and settled[targets.node[target]]:
            key = best[targets.node[target]]
            pair = sources.number[key & mask] + targets.number[target]
            if not _holds(unsearched, pair):
                heapq.heappush(queue, (key >> bits, pair, key & mask, target))
            elif not looking[target]:
                looking[target], wanted[target] = True, 2 * wanted[target]
                _look_past(
                    sources, targets, target, wanted[target], unsearched, limit, space, queue
                )
    return np.array(pairs), np.array(ticks), np.array(flows)


@compiled
def _add_hidden_ties(
    sources: Side,
    targets: Side,
    tied: list[_Entry],
    unsearched: Ints,
    bits: int,
    best: Ints,
    seen: Mask,
) -> None:
    """Add to entries of one cost every other source that is as near to one of their targets."""
    start, tail, cost = targets.graph
    so_far = tied[0][0]
    for target in np.unique(np.array([entry[3] for entry in tied])):
        if targets.left[target] == 0 or best[targets.node[target]] >> bits != so_far:
            continue
        path, done = [targets.node[target]], 0
        while done < len(path):
            node = path[done]
            done += 1
            source = int(sources.at_node[node])
            if source >= 0:
                pair = int(sources.number[source] + targets.number[target])
                if not _holds(unsearched, pair):
                    tied.append((so_far, pair, source, target))
            for link in range(start[node], start[node + 1]):
                before = tail[link]
                if (best[before] >> bits) + cost[link] == best[node] >> bits and not seen[before]:
                    seen[before] = True
                    path.append(before)
        for node in path:
            seen[node] = False


@compiled
def _settle(
    sources: Side, targets: Side, from_origins: bool, tied: list[_Entry], ties: Ties, dust: float
) -> list[tuple[int, int, int, float]]:
    """Apply the tie rule. Return the number, source, target and flow of each match."""
    pairs = np.unique(
        np.array([e[1] for e in tied if sources.left[e[2]] > 0 and targets.left[e[3]] > 0])
    )
    workers, jobs = (sources.left, targets.left) if from_origins else (targets.left, sources.left)
    flows = settle(pairs, workers, jobs, ties, dust)
    home, work = pairs // len(jobs), pairs % len(jobs)
    source, target = (home, work) if from_origins else (work, home)
    return [(pairs[at], source[at], target[at], flows[at]) for at in np.flatnonzero(flows)]


@compiled
def _give_up(
    sources: Side, back: Graph, source: int, bits: int, best: Ints, settled: Mask, cell: Ints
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
    sources: Side,
    targets: Side,
    target: int,
    wanted: int,
    unsearched: Ints,
    limit: int,
    space: Workspace,
    queue: list[_Entry],
) -> None:
    """Queue a target's nearest open sources, and then a mark to look again if there are more."""
    count = nearest_targets(targets.graph, targets.node[target], sources.at_node, wanted, space)
    for index in range(count):
        source = space.found[index]
        number = sources.number[source] + targets.number[target]
        if space.found_cost[index] <= limit and not _holds(unsearched, number):
            heapq.heappush(queue, (space.found_cost[index], number, source, target))
    if count >= wanted and space.found_cost[count - 1] < limit:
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
