"""Follow trips between zones over the streets."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.analysis.loads import Loads
from nodegeo.costs import NetworkCosts, ZoneCosts
from nodegeo.network.edits.selection import Selection
from nodegeo.network.links import TICKS_PER_UNIT, Prices
from nodegeo.routing.costs import between
from nodegeo.routing.paths import Paths, follow

_MEASURES = Prices(1, 0, 0), Prices(0, 1, 0), Prices(0, 0, 1)


class Trips(NamedTuple):
    """One commuter's figures for each pair, from door to door; and the loads of all."""

    #: Infinite where there is no path.
    cost: Floats
    minutes: Floats
    km: Floats
    toll: Floats
    #: None with the user's own costs, which say nothing of the way either.
    loads: Loads | None


def street_loads(costs: NetworkCosts, pairs: Ints, flows: Floats, progress: Progress) -> Loads:
    """Lay each column of `flows` on the streets. A pair is a row of origin and destination."""
    return _loads(costs, _follow(costs, pairs, flows, [], progress).loads)


def loads_in_pieces(costs: NetworkCosts, pieces: Iterable[tuple[Ints, Floats]]) -> Loads:
    """Do the same for pairs and flows that are too many to hold at once."""
    loads = (_follow(costs, pairs, flows, [], no_progress).loads for pairs, flows in pieces)
    return _loads(costs, reduce(np.add, loads))


def measured_trips(costs: ZoneCosts, pairs: Ints, flows: Floats, progress: Progress) -> Trips:
    """Do the same, and measure each pair's way."""
    if not isinstance(costs, NetworkCosts):
        cost, unknown = between(costs._source, pairs), np.full(len(pairs), np.nan)
        return Trips(cost, cost if costs.unit == "minutes" else unknown, unknown, unknown, None)
    home, work = costs._origins[pairs[:, 0]], costs._destinations[pairs[:, 1]]
    priced = [costs._ticks(prices) for prices in _MEASURES]
    paths = _follow(costs, pairs, flows, [ticks.parts for ticks in priced], progress)
    minutes, km, toll = (
        np.where(home == work, ticks.within[home], ticks.access[home] + own + ticks.access[work])
        / TICKS_PER_UNIT
        for ticks, own in zip(priced, paths.sums.T, strict=True)
    )
    return Trips(paths.cost, minutes, km, toll, _loads(costs, paths.loads))


def trips_using(costs: NetworkCosts, pairs: Ints, links: Iterable[Selection]) -> Mask:
    """Tell, in a column for each link, which pairs use any of it."""
    parts, counted = costs._parts, []
    starts, ends = (parts.segment + 1j * at for at in (parts.start, parts.end))
    for link in links:
        # Each stretch adds 1 from the first part that it overlaps to the last.
        steps = np.zeros((len(starts) + 1, 2), dtype=np.int64)
        np.add.at(steps, np.searchsorted(ends, link.segment + 1j * link.start, "right"), link.sides)
        np.subtract.at(steps, np.searchsorted(starts, link.segment + 1j * link.end), link.sides)
        counted.append(steps.cumsum(axis=0)[:-1])
    return _follow(costs, pairs, np.empty((len(pairs), 0)), counted, no_progress).sums > 0


def _follow(
    costs: NetworkCosts, pairs: Ints, flows: Floats, measures: list[Ints], progress: Progress
) -> Paths:
    on_links = np.array([costs._on_links(each) for each in measures], dtype=np.int64)
    on_links = on_links.reshape(len(measures), len(costs._link)).T
    return follow(costs._graph, pairs, flows, on_links, progress)


def _loads(costs: NetworkCosts, on_links: Floats) -> Loads:
    parts, real = costs._parts, costs._link >= 0
    load = np.zeros((len(parts.segment), 2, on_links.shape[1]))
    np.add.at(load, np.divmod(costs._link[real], 2), on_links[real])
    used = load.any(axis=(1, 2))
    cost = costs._ticks(costs._prices).parts[used] / TICKS_PER_UNIT
    whole = costs._streets.spans.whole[parts.segment[used]]
    start, end = parts.whole_start[used], parts.whole_end[used]
    return Loads(costs._streets.uncut(), whole, start, end, load[used], cost)
