"""The paths that each OD pair uses, with the share of its trips on each."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.threads import in_threads, slices
from nodegeo.assignment.roads import Roads
from nodegeo.routing.graph import find_starts

Answer = TypeVar("Answer")
#: Roads are numbered in 32 bits, since paths are most of what an assignment holds.
RoadList = NDArray[np.int32]

_MOST_BLOCKS, _LEAST_PAIRS = 32, 8192


class Paths(NamedTuple):
    """Pair ``i`` has paths ``first_path[i]`` up to the next, and a path has roads likewise."""

    first_path: Ints
    first_road: Ints
    roads: RoadList
    share: Floats


class Routes(NamedTuple):
    """The paths of OD pairs that are sorted by source, in blocks that threads can share out."""

    sources: Ints
    targets: Ints
    blocks: list[Paths]

    def map(self, work: Callable[[Paths, slice], Answer]) -> list[Answer]:
        """Run `work` on each block and its slice of the pairs."""
        tasks = list(zip(self.blocks, cut_into_blocks(len(self.sources)), strict=True))
        return list(in_threads(lambda task: work(*task), tasks, all_at_once=True))

    def load(self, trips: Floats, roads: int) -> Floats:
        """Return the volume on each road, for each column of trips by pair."""
        volumes = np.zeros((trips.shape[1], roads))
        for volume, column in zip(volumes, np.ascontiguousarray(trips.T), strict=True):
            volume += sum(self.map(partial(_load_block, column, roads)))
        return volumes.T

    def average(self, by_road: Floats, *, most: bool = False) -> Floats:
        """Return each pair's mean, over its paths, of the sum (or the `most`) along the path."""
        columns = np.ascontiguousarray(by_road.T)
        parts = self.map(lambda paths, _: _average(paths, columns, most))
        return np.concatenate([np.empty((0, len(columns))), *parts])


def cut_into_blocks(pairs: int) -> list[slice]:
    """Cut the pairs by their count alone, so that sums are the same on any number of cores."""
    return slices(pairs, max(_LEAST_PAIRS, -(-pairs // _MOST_BLOCKS)))


def start_routes(sources: Ints, targets: Ints) -> Routes:
    """Return pairs that have no path yet."""
    nothing = np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0)
    sizes = [block.stop - block.start for block in cut_into_blocks(len(sources))]
    return Routes(sources, targets, [Paths(np.zeros(n + 1, np.int64), *nothing) for n in sizes])


class Likeness(NamedTuple):
    """What one assignment's pairs and links are in an earlier one."""

    #: For each pair, its number in the earlier, or -1.
    old_pair: Ints
    #: Links that lie along each other. The new links of one old link are in the order of travel.
    old_link: Ints
    new_link: Ints


def carry_routes_over(
    old: Routes, old_roads: Roads, new: Routes, roads: Roads, likeness: Likeness
) -> Routes:
    """Give the `new` pairs the paths that they had before, where those still join up."""
    if not old.blocks:
        return new
    old_pair, old_link, new_link = likeness
    old_road, new_road = old_roads.road_of_link[old_link], roads.road_of_link[new_link]
    order = np.lexsort((old_roads.place_in_road[old_link], old_road))
    along = np.column_stack([old_road, new_road])[order]
    along = along[(along >= 0).all(axis=1)]
    old_road, new_road = along[np.diff(along, axis=0, prepend=-1).any(axis=1)].T.copy()
    first, paths = find_starts(old_road, len(old_roads.tail)), _join_blocks(old.blocks)
    road_ends = roads.tail, roads.head

    def translate(_: Paths, pairs: slice) -> Paths:
        ends = new.sources[pairs], new.targets[pairs]
        write = partial(_translate, paths, old_pair[pairs], first, new_road, *road_ends, *ends)
        return fill_roads(write, 2 * len(paths.roads) // len(old.blocks))

    return new._replace(blocks=new.map(translate))


def join_starts(starts: list[Ints]) -> Ints:
    """Put lists of where things start end to end, as the things themselves would be."""
    return np.append(0, np.concatenate([np.diff(start) for start in starts]).cumsum())


def _load_block(trips: Floats, roads: int, paths: Paths, pairs: slice) -> Floats:
    return _load(paths, trips[pairs], roads)


def _join_blocks(blocks: list[Paths]) -> Paths:
    first_path, first_road, roads, share = map(list, zip(*blocks, strict=True))
    return Paths(
        join_starts(first_path), join_starts(first_road), *map(np.concatenate, (roads, share))
    )


def fill_roads(write: Callable[[RoadList], Paths | None], room: int) -> Paths:
    """Call `write` with ever longer lists until its paths fit. Unused memory is never touched."""
    while (paths := write(np.empty(room + 1, np.int32))) is None:
        room = 3 * room + _LEAST_PAIRS
    return paths


@compiled
def span(first: Ints, number: int) -> range:
    """Return the indices of one entry. They have no sign, which spares Numba a test of each."""
    return range(np.uint64(first[number]), np.uint64(first[number + 1]))


@compiled
def _load(paths: Paths, trips: Floats, size: int) -> Floats:
    first_path, first_road, roads, share = paths
    volume = np.zeros(size)
    for pair in range(len(trips)):
        for path in range(first_path[pair], first_path[pair + 1]):
            flow = trips[pair] * share[path]
            if flow:
                for index in span(first_road, path):
                    volume[np.uint32(roads[index])] += flow
    return volume


@compiled
def _average(paths: Paths, columns: Floats, most: bool) -> Floats:
    first_path, first_road, roads, share = paths
    means = np.zeros((len(first_path) - 1, len(columns)))
    for column in range(len(columns)):
        for pair in range(len(means)):
            for path in range(first_path[pair], first_path[pair + 1]):
                total = 0.0
                for index in span(first_road, path):
                    value = columns[column, np.uint32(roads[index])]
                    total = max(total, value) if most else total + value
                means[pair, column] += share[path] * total
    return means


@compiled
def _translate(
    old: Paths,
    old_pair: Ints,
    first: Ints,
    new_road: Ints,
    tail: Ints,
    head: Ints,
    sources: Ints,
    targets: Ints,
    roads: RoadList,
) -> Paths | None:
    count = 0
    for pair in old_pair:
        count += old.first_path[pair + 1] - old.first_path[pair] if pair >= 0 else 0
    first_path, first_road = np.full(len(old_pair) + 1, 0), np.full(count + 1, 0)
    share, paths = np.empty(count), 0
    for pair in range(len(old_pair)):
        before, lost = old_pair[pair], 0.0
        for path in range(old.first_path[before], old.first_path[before + 1]):
            used, node = first_road[paths], sources[pair]
            # A road that does not start here was taken already, or leaves the path short.
            for index in span(old.first_road, path):
                for along in span(first, old.roads[index]):
                    road = new_road[along]
                    if tail[road] == node:
                        if used == len(roads):
                            return None
                        roads[used], node, used = road, head[road], used + 1
            if node == targets[pair]:
                first_road[paths + 1], share[paths] = used, old.share[path]
                paths += 1
            else:
                lost += old.share[path]
        first_path[pair + 1], kept = paths, 0.0
        for path in range(first_path[pair], paths):
            kept += share[path]
        for path in range(first_path[pair], paths if lost else 0):
            share[path] = share[path] / kept if kept else 1 / (paths - first_path[pair])
    return Paths(first_path, first_road[: paths + 1], roads[: first_road[paths]], share[:paths])
