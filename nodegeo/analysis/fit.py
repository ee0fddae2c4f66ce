"""How near flows come to observed ones."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln

from nodegeo._utils.arrays import Floats, Ints, ratio
from nodegeo.analysis.observation import Grid, Observation

_SMOOTHING_ROUNDS = 15


def common_part(flows: csr_array, observed: csr_array) -> float | None:
    """Return the common part of commuters: 1 if the tables agree, and 0 if they share nobody."""
    total = flows.sum() + observed.sum()
    return float(2 * flows.minimum(observed).sum() / total) if total else None


def count_pairs(observation: Observation, workers: Floats, jobs: Floats) -> int:
    """Count the pairs that errors are averaged over: between zones with a count or a flow."""
    rows, columns = observation.margins(workers, jobs)
    rows, columns = rows + observation.flows.sum(axis=1), columns + observation.flows.sum(axis=0)
    return int(np.count_nonzero(rows)) * int(np.count_nonzero(columns))


def errors(flows: csr_array, observed: csr_array, pairs: int) -> dict[str, float | None]:
    """Return the errors in a pair's flow, in commuters."""
    misses = (flows - observed).data
    return {
        "rmse": float(np.sqrt((misses**2).sum() / pairs)) if pairs else None,
        "mean_absolute_error": float(abs(misses).sum() / pairs) if pairs else None,
    }


def within_zone(flows: csr_array, own: Ints) -> Floats:
    """Return each row's flow to its own zone."""
    pairs = flows.tocoo()
    stays = own[pairs.row] == pairs.col
    return np.bincount(pairs.row[stays], pairs.data[stays], len(own)).astype(float)


def floor(observation: Observation, workers: Floats, jobs: Floats, total: float) -> float | None:
    """Return the CPC of `total` commuters who take jobs at random, whatever the cost or path."""
    rows, columns = observation.margins(workers, jobs)
    pairs = observation.flows.tocoo()
    if not (total and pairs.nnz):
        return None
    blind = rows[pairs.row] / rows.sum() * columns[pairs.col] / columns.sum() * total
    return float(2 * np.minimum(blind, pairs.data).sum() / (total + pairs.sum()))


def ceiling(grid: Grid) -> float | None:
    """Return the CPC that a model which knew every pair's true mean could expect.

    A count is taken as Poisson about its mean. The means are not known, so a smooth table stands
    in for them: the one with the observed totals by origin, by destination and by band of cost.
    There is none for flows that are not whole, which are no counts of people.
    """
    observed = grid.observed
    if not observed.any() or (observed % 1).any():
        return None
    band = np.searchsorted(grid.band_starts, grid.costs, side="right")
    band[grid.own_cells] = 0
    wanted, means = np.bincount(band.ravel(), observed.ravel()), np.ones(grid.shape)
    for _ in range(_SMOOTHING_ROUNDS):
        means *= ratio(wanted, np.bincount(band.ravel(), means.ravel()), 0.0)[band]
        means *= ratio(observed.sum(axis=0), means.sum(axis=0), 0.0)
        means *= ratio(observed.sum(axis=1), means.sum(axis=1), 0.0)[:, None]
    means = means[means > 0]
    below = np.floor(means) + 1
    half_miss = np.exp(below * np.log(means) - means - gammaln(below))
    return float(1 - half_miss.sum() / means.sum())


def by_band(costs: Floats, flows: Floats, starts: Floats, end: float = np.inf) -> Floats:
    """Return each band's share of the flows that are in any."""
    used = (costs >= starts[0]) & (costs < end)
    band = np.searchsorted(starts, costs[used], side="right") - 1
    sums = np.bincount(band, flows[used], len(starts))
    return np.asarray(sums / (sums.sum() or 1.0))


def on_grid(grid: Grid, flows: Floats, pairs: int) -> dict[str, Any]:
    """Return a model's row in the table of baselines."""
    flows = flows * grid.observation.scale(flows.sum())
    beyond = (grid.observation.flows.data**2).sum() - (grid.observed**2).sum()
    starts, total, stays = grid.band_starts, flows.sum(), flows[grid.own_cells]
    shares = [by_band(grid.costs, each, starts) for each in (flows, grid.observed)]
    return {
        "cpc": grid.common_part(flows),
        "rmse": float(np.sqrt((((flows - grid.observed) ** 2).sum() + max(beyond, 0)) / pairs)),
        "mean_cost": grid.mean_cost(flows),
        "within_zone_share": float(stays.sum() / total) if total and stays.size else None,
        "trip_length_overlap": float(np.minimum(*shares).sum()),
    }
