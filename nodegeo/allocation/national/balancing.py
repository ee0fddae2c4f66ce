"""Balance the national hazard's odds, so that no zone is matched sooner than another.

In the race, zones with better odds overall empty first, and those left must then take each other
however far apart they are. The national hazard was fitted without that. If every zone's odds add up
to the same, all empty at one rate, and the expected flows are those of Furness balancing.

Where jobs are to spare, that would leave the same share unfilled in the centre as far from anyone.
So the more there are, the more a destination's odds go by how near it is to the workers. The same
holds for workers to spare.
"""

from functools import reduce

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.threads import map_row_blocks, one_blas_thread
from nodegeo.allocation.national.odds import NationalOdds
from nodegeo.allocation.odds import GroupPairs

_ROUNDS = 100
#: Nearness counts in full once this share of a side is to spare.
_MUCH_TO_SPARE = 0.5
_NEARNESS_POWER = -1.5
#: An H this far above an origin's least counts as no further, so that every job can be reached.
_FAINTEST = 200.0
_LARGEST_FACTOR = 1e100


@one_blas_thread
def balance_odds(odds: NationalOdds, pairs: GroupPairs) -> NationalOdds:
    """Return the odds of these zones, with offsets that balance them at these costs and counts."""
    home, work = odds.origins.select(pairs.origins), odds.destinations.select(pairs.destinations)
    costs = pairs.find_costs()
    chances, least = np.zeros(costs.shape), np.zeros(len(costs))
    odds.add_to(chances, pairs)

    def exponentiate(rows: slice) -> None:
        block, is_open = chances[rows], costs[rows] < np.inf
        lowest = block.min(axis=1, where=is_open, initial=np.inf)
        least[rows] = np.where(lowest < np.inf, lowest, 0.0)
        np.exp((least[rows, None] - block).clip(-_FAINTEST, 0), out=block)
        block *= is_open

    map_row_blocks(exponentiate, *costs.shape)
    rates = _choose_rates(costs, odds.scale, pairs.workers, pairs.jobs)
    counts = pairs.workers * rates[0], pairs.jobs * rates[1]
    by_row, by_column = find_factors(chances, *(each / each.sum() for each in counts))
    return odds._replace(
        origins=home._replace(offset=-least - np.log(by_row * rates[0])),
        destinations=work._replace(offset=-np.log(by_column * rates[1])),
    )


def _choose_rates(costs: Floats, scale: float, workers: Floats, jobs: Floats) -> list[Floats]:
    """Return how fast each origin is to empty, and each destination to fill, beside the others."""
    totals = np.array([workers.sum(), jobs.sum()])
    powers = np.minimum((1 - totals.min() / totals) / _MUCH_TO_SPARE, 1)
    if not powers.any():
        return [np.ones(len(workers)), np.ones(len(jobs))]

    def sum_nearness(rows: slice) -> tuple[Floats, Floats]:
        nearness = (1 + costs[rows] / scale) ** _NEARNESS_POWER
        return nearness @ jobs, workers[rows] @ nearness

    by_row, by_column = zip(*map_row_blocks(sum_nearness, *costs.shape), strict=True)
    sums = np.concatenate(by_row), reduce(np.add, by_column)
    return [
        np.maximum(each / (each.max() or 1), 1 / _LARGEST_FACTOR) ** power
        for each, power in zip(sums, powers, strict=True)
    ]


def find_factors(
    chances: Floats, workers: Floats, jobs: Floats, error: float = 1e-7
) -> tuple[Floats, Floats]:
    """Return factors by row and by column, with which each zone's odds have a mean of 1.

    `workers` and `jobs` are shares. Where no factors can do that, these are the nearest so far.
    """

    def invert(sums: Floats) -> Floats:
        return np.asarray(
            1 / np.where(sums > 0, sums, 1).clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
        )

    by_column = np.ones(len(jobs))
    for _ in range(_ROUNDS):
        by_row = invert(chances @ (jobs * by_column))
        by_column, before = invert((workers * by_row) @ chances), by_column
        if jobs @ abs(by_column / before - 1) < error:
            break
    return by_row, by_column
