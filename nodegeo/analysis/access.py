"""Access: how much each origin can reach, summed over the skims a block at a time.

There are three measures. The *count* takes in whatever lies within a cost. With *decay*, a thing
counts for half as much with each `half_life` of cost (Hansen, 1959). With *competition*, each is
also divided by the people who can reach it, with the same decay (Shen, 1998). That is the
two-step floating catchment. A block has some destinations and every origin, so it knows all who
compete for them, and one pass gives all three.
"""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Progress, no_progress
from nodegeo._utils.threads import available_threads, in_threads, one_blas_thread, row_blocks
from nodegeo.routing.skims import Skims

# Each search of a block has a fixed cost, so blocks are large; and so few are held at once.
_PAIRS_AT_ONCE, _MAX_THREADS = 2**24, 4
# A cost that was scaled, such as 1,800 seconds, may be over 30 minutes by its last digit.
_ROUNDING = 1e-12
# With fewer competitors than this, nobody is in reach, and a share could overflow.
_NOBODY = 1e-100


class Reach(NamedTuple):
    """What counts as near, in the unit of the costs."""

    #: In rising order.
    within: tuple[float, ...]
    half_life: float


class Access(NamedTuple):
    """A row for each kind of thing that is counted, and a column for each origin."""

    #: One such table for each limit.
    within: Floats
    with_decay: Floats
    with_competition: Floats


@one_blas_thread
def measure_access(
    skims: Skims,
    things: Floats,
    competitors: Floats,
    reach: Reach,
    progress: Progress = no_progress,
) -> Access:
    """Return each origin's access to `things`, which has a row of destinations for each kind.

    `competitors` has a row of origins for each kind.
    """
    kinds, size = competitors.shape
    origins, inward = np.arange(size), skims.transposed()
    destinations = np.flatnonzero(things.any(axis=0))

    def sum_block(rows: slice) -> Floats:
        here = things[:, destinations[rows]]
        weights = inward.block(destinations[rows], origins)
        sums = _count_and_weigh(weights, here, reach)
        rivals = competitors @ weights.T
        shares = np.divide(here, rivals, out=np.zeros_like(here), where=rivals > _NOBODY)
        return np.concatenate([sums, [shares @ weights]])

    totals = np.zeros((len(reach.within) + 2, kinds, size))
    blocks = row_blocks(len(destinations), size, _PAIRS_AT_ONCE) if size else []
    for sums in in_threads(sum_block, blocks, min(available_threads(), _MAX_THREADS), progress):
        totals += sums
    return Access(totals[:-2], totals[-2], totals[-1])


@one_blas_thread
def count_within_reach(skims: Skims, origins: Ints, things: Floats, reach: Reach) -> Floats:
    """Return some origins' count of `things` within each limit, and then with decay, as rows."""
    destinations, totals = np.flatnonzero(things), np.zeros((len(reach.within) + 1, len(origins)))
    for rows in row_blocks(len(origins), len(destinations), _PAIRS_AT_ONCE):
        costs = skims.block(origins[rows], destinations).T
        totals[:, rows] = _count_and_weigh(costs, things[None, destinations], reach)[:, 0]
    return totals


def _count_and_weigh(costs: Floats, things: Floats, reach: Reach) -> Floats:
    """Sum the things within each limit, and then with decay. `costs` become the decay's weights."""
    sums = np.empty((len(reach.within) + 1, len(things), costs.shape[1]))
    for columns in row_blocks(costs.shape[1], len(costs)):  # tiles that stay in the cache
        tile = np.array(costs[:, columns])
        is_near = np.empty_like(tile)
        for number, limit in enumerate(reach.within):
            np.less_equal(tile, limit * (1 + _ROUNDING), out=is_near)
            sums[number, :, columns] = things @ is_near
        tile *= -np.log(2) / reach.half_life
        costs[:, columns] = np.exp(tile, out=tile)
        sums[-1, :, columns] = things @ tile
    return sums


def average_over_people(values: Floats, people: Floats) -> float | None:
    """Return the mean of the zones' values over their people, or None if there are none."""
    lived_in = people > 0
    total = people[lived_in].sum()
    return float((values[lived_in] * people[lived_in]).sum() / total) if total else None


def measure_gini(values: Floats, people: Floats) -> float | None:
    """Return the Gini coefficient over people: 0 if all have the same, and 1 if one has all."""
    order = np.flatnonzero(people > 0)
    order = order[np.argsort(values[order], kind="stable")]
    people, held = people[order], people[order] * values[order]
    if not held.sum():
        return None
    area = (people * (2 * held.cumsum() - held)).sum() / (people.sum() * held.sum())
    return max(0.0, round(float(1 - area), 12))


def measure_gap(means: list[float | None]) -> float | None:
    """Return how far the lowest of the groups' means falls short of the highest, as a share."""
    known = [mean for mean in means if mean is not None]
    return 1 - min(known) / max(known) if len(known) > 1 and max(known) else None
