"""Dijkstra's search from many sources, each stopped at a cost."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from nodegeo.arrays import Ints
from nodegeo.routing.compiled import compiled
from nodegeo.routing.graph import Graph

#: Dearer than any path, with room to add a link's cost without overflow.
NEVER = 2**62

_BATCHES_PER_THREAD = 4
_MOST_PAIRS_PER_BATCH = 4_000_000


class Found(NamedTuple):
    """The pairs that a batch of searches found, as positions in the sources and the targets."""

    source: Ints
    target: Ints
    cost: Ints
    #: The sources of this batch, and whether each has found every target that it ever will.
    searched: Ints
    finished: Ints


def available_threads() -> int:
    """Count the cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def search(
    graph: Graph, sources: Ints, targets: Ints, *, above: int, up_to: int, threads: int
) -> Iterator[Found]:
    """Yield, in batches, the pairs whose least cost is over `above` and at most `up_to`."""
    target_at = np.full(len(graph.start) - 1, -1)
    target_at[targets] = np.arange(len(targets))
    at_once = threads * _BATCHES_PER_THREAD
    count = max(at_once, len(sources) * len(targets) // _MOST_PAIRS_PER_BATCH)
    batches = [np.arange(first, len(sources), count) for first in range(min(count, len(sources)))]

    def run(batch: Ints) -> Found:
        source, target, cost, finished = _search_batch(
            *graph, sources[batch], target_at, len(targets), above, up_to
        )
        return Found(batch[source], target, cost, batch, finished)

    with ThreadPoolExecutor(threads) as pool:
        # A few at a time, so that answers do not pile up and Ctrl-C is soon obeyed.
        for first in range(0, len(batches), at_once):
            yield from pool.map(run, batches[first : first + at_once])


@compiled
def _search_batch(
    start: Ints,
    head: Ints,
    cost: Ints,
    sources: Ints,
    target_at: Ints,
    targets: int,
    above: int,
    up_to: int,
) -> tuple[Ints, Ints, Ints, Ints]:
    best = np.full(len(target_at), NEVER)
    settled = np.empty(len(target_at), np.int64)
    heap_cost = np.empty(len(head) + 2, np.int64)
    heap_node = np.empty(len(head) + 2, np.int64)
    # Room for every pair, but pages that are never written take no memory.
    room = len(sources) * targets
    found_source = np.empty(room, np.int64)
    found_target = np.empty(room, np.int64)
    found_cost = np.empty(room, np.int64)
    finished = np.zeros(len(sources), np.int64)
    found = 0

    for position in range(len(sources)):
        best[sources[position]] = 0
        heap_cost[0], heap_node[0] = 0, sources[position]
        waiting, done, unseen = 1, 0, targets
        while waiting > 0 and unseen > 0 and heap_cost[0] <= up_to:
            so_far, node = heap_cost[0], heap_node[0]
            waiting -= 1
            _sift_down(heap_cost, heap_node, waiting)
            if so_far > best[node]:
                continue
            settled[done] = node
            done += 1
            if target_at[node] >= 0:
                unseen -= 1
                if so_far > above:
                    found_source[found] = position
                    found_target[found] = target_at[node]
                    found_cost[found] = so_far
                    found += 1
            for link in range(start[node], start[node + 1]):
                total = so_far + cost[link]
                if total < best[head[link]]:
                    best[head[link]] = total
                    _sift_up(heap_cost, heap_node, waiting, total, head[link])
                    waiting += 1
        finished[position] = waiting == 0 or unseen == 0
        for index in range(done):
            best[settled[index]] = NEVER
        for index in range(waiting):
            best[heap_node[index]] = NEVER

    return (
        found_source[:found].copy(),
        found_target[:found].copy(),
        found_cost[:found].copy(),
        finished,
    )


@compiled
def _sift_up(heap_cost: Ints, heap_node: Ints, slot: int, cost: int, node: int) -> None:
    """Add an entry to a binary heap that holds `slot` entries."""
    while slot > 0:
        parent = (slot - 1) >> 1
        if heap_cost[parent] <= cost:
            break
        heap_cost[slot], heap_node[slot] = heap_cost[parent], heap_node[parent]
        slot = parent
    heap_cost[slot], heap_node[slot] = cost, node


@compiled
def _sift_down(heap_cost: Ints, heap_node: Ints, size: int) -> None:
    """Replace the top of a binary heap by the entry at `size`, just past its end."""
    cost, node = heap_cost[size], heap_node[size]
    slot, child = 0, 1
    while child < size:
        # Looking one past the end is safe: the moving entry is there, and it ends the loop.
        child += heap_cost[child + 1] < heap_cost[child]
        if heap_cost[child] >= cost:
            break
        heap_cost[slot], heap_node[slot] = heap_cost[child], heap_node[child]
        slot, child = child, 2 * child + 1
    heap_cost[slot], heap_node[slot] = cost, node
