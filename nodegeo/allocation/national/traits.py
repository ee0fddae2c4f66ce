"""What the national hazard knows of a region and its zones, from costs and counts alone.

Costs count only as multiples of the region's own *scale*, so their unit and their general level do
not matter. No trait goes by the cost within a zone: that is estimated in many ways or given as 0,
and a trait that took it for the zone's area would make a longer trip there the likelier.

Origins and destinations have the same traits, each looking at the other side. So an origin's
`access` is to jobs, and a destination's to workers. A trait that cannot be measured is NaN.
"""

from functools import reduce
from typing import NamedTuple, SupportsFloat

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, ratio
from nodegeo._utils.threads import map_row_blocks, one_blas_thread

Traits = dict[str, Floats]

#: At the scale, the average worker is near this share of the jobs...
_SHARE_NEAR = 0.3
#: ...but never more than this many, so that a large state has the scale of a metropolis.
_MOST_JOBS_NEAR = 400_000.0
_SCALE_ROUNDS, _SCALE_ERROR = 60, 1e-9
#: How far access is measured, in scales.
_REACHES = {"near": 0.4, "middle": 1.2, "far": 3.6}
#: In scales. Zones that are nearer than the first are as good as at one spot.
_LEAST_COST, _MOST_SPACING = 0.03, 5.0
#: A zone is taken to be this many of its spacings from itself.
_OWN_COST = 0.8
#: This share of the mean count is added to each, so that 0 has a logarithm.
_PADDING = 0.02
_FAINTEST = 1e-9


class Counts(NamedTuple):
    """The origins' workers, or the destinations' jobs, all above 0."""

    own: Floats
    #: The jobs in each origin, or the workers in each destination; NaN if it is not in both sets.
    other: Floats


class Region(NamedTuple):
    """Costs from the origins with workers to the destinations with jobs."""

    costs: Floats
    workers: Counts
    jobs: Counts
    #: For each row, the column that is the same zone, or -1.
    intrazonal: Ints

    @property
    def shares(self) -> tuple[Floats, Floats]:
        """Each origin's share of the workers, and each destination's of the jobs."""
        return self.workers.own / self.workers.own.sum(), self.jobs.own / self.jobs.own.sum()

    def square_costs(self, rows: slice, scale: float, own: Floats | None = None) -> Floats:
        """Return some rows' costs in scales, squared. Within a zone they are `own`, or infinite."""
        costs, columns = self.costs[rows] / scale, self.intrazonal[rows]
        inside = np.flatnonzero(columns >= 0)
        costs[inside, columns[inside]] = np.inf if own is None else own[rows][inside]
        with np.errstate(over="ignore"):
            return np.square(costs, out=costs)


class Survey(NamedTuple):
    """What is measured on a base's costs, and held for its scenarios."""

    scale: float
    region: dict[str, float]
    #: The base's origins with workers and its destinations with jobs, and the traits of each.
    zones: tuple[Ints, Ints]
    places: tuple[Traits, Traits]


@one_blas_thread
def find_scale(region: Region) -> float | None:
    """Return the cost at which workers have a set share of the jobs near them.

    None if no trip between zones has a cost above 0.
    """
    workers, jobs = region.shares

    def sum_pairs(rows: slice) -> Floats:
        squares = region.square_costs(rows, 1.0)
        is_open = squares < np.inf
        is_paid = is_open & (squares > 0)
        logs = np.log(squares, out=np.zeros_like(squares), where=is_paid)
        return np.array([workers[rows] @ each @ jobs for each in (is_open, is_paid, logs)])

    def sum_nearness(rows: slice) -> Floats:
        nearness = 1 / (1 + region.square_costs(rows, scale))
        return np.array([workers[rows] @ each @ jobs for each in (nearness, nearness**2)])

    reached, paid, logs = sum(map_row_blocks(sum_pairs, *region.costs.shape), np.zeros(3))
    if paid == 0:
        return None
    share = 1 / (1 / _SHARE_NEAR + region.jobs.own.sum() * reached / _MOST_JOBS_NEAR)
    # Trips that cost nothing are near at any scale.
    free, scale = reached - paid, float(np.exp(logs / paid / 2))
    for _ in range(_SCALE_ROUNDS):  # Newton's method, on logarithms
        near, squared = reduce(np.add, map_row_blocks(sum_nearness, *region.costs.shape))
        slope = 2 * (near - squared) / (near - free) if near > max(squared, free) else 0.0
        if slope == 0:
            break
        step = np.clip(np.log(share * paid / (near - free)) / slope, -1, 1)
        scale *= float(np.exp(step))
        if step**2 < _SCALE_ERROR:
            break
    return scale


@one_blas_thread
def measure_places(region: Region, scale: float) -> tuple[Traits, Traits]:
    """Return the traits of the origins, and of the destinations, that go by costs."""
    shape, (workers, jobs) = region.costs.shape, region.shares

    def sum_closeness(rows: slice) -> tuple[Floats, Floats]:
        closeness = 1 / (region.square_costs(rows, scale) + _LEAST_COST**2)
        return closeness.sum(axis=1), closeness.sum(axis=0)

    sums = _join(map_row_blocks(sum_closeness, *shape))
    spacings = [np.maximum(each, _MOST_SPACING**-2) ** -0.5 for each in sums]
    own, homes = _OWN_COST * spacings[0], np.flatnonzero(region.intrazonal >= 0)
    workplaces = region.intrazonal[homes]

    def sum_within(reach: float, by_origin: Floats, by_destination: Floats) -> list[Floats]:
        """Sum columns of figures over the zones of the other side, the nearer for the more."""

        def sum_block(rows: slice) -> tuple[Floats, Floats]:
            nearness = 1 / (1 + region.square_costs(rows, scale * reach, own / reach))
            nearness *= np.sqrt(nearness)
            return nearness @ by_destination, nearness.T @ by_origin[rows]

        return [each + _FAINTEST for each in _join(map_row_blocks(sum_block, *shape))]

    sides: tuple[Traits, Traits] = (
        {"spacing": np.log(spacings[0])},
        {"spacing": np.log(spacings[1])},
    )
    for name, reach in _REACHES.items():
        access = sum_within(reach, workers, jobs)
        # Jobs within reach of a zone, over workers; even, for a zone that has only one of them.
        mixes = np.zeros(shape[0]), np.zeros(shape[1])
        mixes[0][homes] = mixes[1][workplaces] = np.log(access[0][homes] / access[1][workplaces])
        for traits, own_access, mix in zip(sides, access, mixes, strict=True):
            traits[f"access_{name}"] = np.log(own_access)
            traits[f"mix_{name}"], traits[f"imbalance_{name}"] = mix, abs(mix)
        if name == "far":
            continue
        weights = (
            np.column_stack([shares * each, shares / each])
            for shares, each in zip((workers, jobs), access, strict=True)
        )
        for traits, own_access, each in zip(
            sides, access, sum_within(reach, *weights), strict=True
        ):
            # The rivals for what is within reach; and jobs a worker there, or workers a job.
            traits[f"rivals_{name}"] = np.log(each[:, 0] / own_access)
            traits[f"supply_{name}"] = np.log(each[:, 1])
    return sides


def _join(blocks: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Return sums by row and by column, from those of each block of rows."""
    by_row, by_column = zip(*blocks, strict=True)
    return np.concatenate(by_row), reduce(np.add, by_column)


def measure_sizes(workers: Counts, jobs: Counts) -> tuple[Traits, Traits]:
    """Return the traits of the origins, and of the destinations, that go by their own counts."""

    def compare(counts: Floats, every: Floats) -> Floats:
        padding = _PADDING * every.mean()
        typical = np.average(np.log(every + padding), weights=every)
        return np.asarray(np.log(counts + padding) - typical)

    def measure(their_workers: Floats, their_jobs: Floats) -> Traits:
        return {
            "workers": compare(their_workers, workers.own),
            "jobs": compare(their_jobs, jobs.own),
        }

    return measure(workers.own, workers.other), measure(jobs.other, jobs.own)


def measure_region(region: Region, places: tuple[Traits, Traits]) -> dict[str, float]:
    """Return the traits that all zones share.

    Where commutes are short, each part of a region has about as many jobs as workers. So the counts
    say something of the hazard that made them.
    """
    traits: dict[str, SupportsFloat] = {}
    sizes = measure_sizes(region.workers, region.jobs)
    for side, shares, place, size in zip(
        ("workers", "jobs"), region.shares, places, sizes, strict=True
    ):
        for name in ("spacing", "access_near", "access_far", "imbalance_near", "imbalance_middle"):
            traits[f"{side}_mean_{name}"] = np.sum(shares * place[name])
        traits[f"{side}_spread"] = np.sqrt(np.sum(shares * size[side] ** 2))
        traits[f"{side}_by_spacing"] = np.sum(shares * size[side] * place["spacing"])
    workers, own_jobs = region.shares[0], region.workers.other / region.jobs.own.sum()
    is_shared = ~np.isnan(own_jobs)
    mixed = ratio(np.minimum(workers, own_jobs)[is_shared].sum(), workers[is_shared].sum(), np.nan)
    traits["mixed_use"] = mixed
    traits["workers_by_jobs"] = np.sum(
        workers * sizes[0]["workers"] * np.nan_to_num(sizes[0]["jobs"])
    )
    return {name: float(value) for name, value in traits.items()}
