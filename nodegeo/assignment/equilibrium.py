"""Static user equilibrium: nobody can lower their cost by taking another path.

The method keeps paths, so it converges tightly and can start from an earlier solution. Each
iteration searches for every OD pair's least-cost path, on all cores, and then shifts trips among
the paths that are known. The *relative gap* is 1 less the total cost on least-cost paths over the
total cost on the paths used.
"""

import math
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.assignment.path_search import add_least_paths
from nodegeo.assignment.roads import Roads
from nodegeo.assignment.routes import Paths, Routes, join_starts
from nodegeo.assignment.shifting import list_choices, shift_flows

# Shifting stops at this share of the gap: by then new paths are worth more than further shifts.
_SHARE_OF_GAP = 0.03


class Equilibrium(NamedTuple):
    """Paths, and the volumes that they give."""

    routes: Routes
    #: By road, without its preload.
    volume: Floats
    #: The least cost of each pair; infinite where there is no path.
    least: Floats
    gap: float
    iterations: int


def find_equilibrium(
    roads: Roads,
    routes: Routes,
    trips: Floats,
    gap: float,
    max_iterations: int,
    progress: Progress = no_progress,
) -> Equilibrium:
    """Assign each pair's trips, starting from any paths that `routes` has."""
    least, size = np.empty(len(trips)), len(roads.tail)

    def search(routes: Routes, volume: Floats) -> Routes:
        priced, sources, targets = roads.price(volume), routes.sources, routes.targets

        def add_paths(old: Paths, pairs: slice) -> Paths:
            return add_least_paths(
                priced, old, sources[pairs], targets[pairs], trips[pairs], least[pairs]
            )

        return routes._replace(blocks=routes.map(add_paths))

    def load(routes: Routes) -> Floats:
        return routes.load(trips[:, None], size)[:, 0]

    volume, iterations = load(routes), 0
    widened = search(routes, volume)
    if _count_routed(widened) > _count_routed(routes):
        routes, volume = widened, load(widened)
        widened = search(routes, volume)
    while True:
        total = (volume * roads.curves.find_costs(volume)).sum()
        excess = max(total - (trips * np.where(least < np.inf, least, 0)).sum(), 0.0)
        reached = float(excess / total) if total > 0 else 0.0
        if reached <= gap or iterations == max_iterations:
            return Equilibrium(routes, load(routes), least, reached, iterations)
        progress(math.log(reached) / math.log(max(gap, 1e-16)))
        routes, iterations = widened, iterations + 1
        volume = _shift_among_paths(roads, routes, trips, volume, _SHARE_OF_GAP * excess)
        widened = search(routes, volume)


def _count_routed(routes: Routes) -> int:
    return sum(int(np.count_nonzero(np.diff(paths.first_path))) for paths in routes.blocks)


def _shift_among_paths(
    roads: Roads, routes: Routes, trips: Floats, volume: Floats, good_enough: float
) -> Floats:
    """Change the shares of `routes` in place, and return the new volumes."""

    def list_block(paths: Paths, pairs: slice) -> tuple[Paths, np.ndarray, Floats]:
        choices, path, pair = list_choices(paths, trips[pairs], len(volume))
        return choices, path, trips[pairs][pair]

    listed = routes.map(list_block)
    first_option, first_road, kept, flow = map(list, zip(*(row[0] for row in listed), strict=True))
    choices = Paths(
        join_starts(first_option), join_starts(first_road), *map(np.concatenate, (kept, flow))
    )
    volume, done = shift_flows(choices, roads.curves, volume, good_enough), 0
    for paths, (_, path, pair_trips) in zip(routes.blocks, listed, strict=True):
        paths.share[path] = choices.share[done : done + len(path)] / pair_trips
        done += len(path)
    return volume
