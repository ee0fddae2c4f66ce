"""Goodness of fit: how near flows come to observed ones, in all, by OD pair and by zone."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import gammaln

from nodegeo._utils.arrays import Floats, Ints, ratio
from nodegeo.analysis.observation import Grid, Observation
from nodegeo.analysis.trip_lengths import share_by_band

WORST_PAIRS = 1000
_SMOOTHING_ROUNDS = 15


def measure_common_part(flows: csr_array, observed: csr_array) -> float | None:
    """Return the common part of commuters (CPC): 1 if the tables agree, 0 if they share nobody."""
    total = flows.sum() + observed.sum()
    return float(2 * flows.minimum(observed).sum() / total) if total else None


def count_pairs(observation: Observation, workers: Floats, jobs: Floats) -> int:
    """Count the pairs that errors are averaged over: between zones with a count or a flow."""
    rows, columns = observation.margins(workers, jobs)
    rows, columns = rows + observation.flows.sum(axis=1), columns + observation.flows.sum(axis=0)
    return int(np.count_nonzero(rows)) * int(np.count_nonzero(columns))


def measure_errors(flows: csr_array, observed: csr_array, pairs: int) -> dict[str, float | None]:
    """Return the errors in a pair's flow, in commuters."""
    misses = (flows - observed).data
    return {
        "rmse": float(np.sqrt((misses**2).sum() / pairs)) if pairs else None,
        "mean_absolute_error": float(abs(misses).sum() / pairs) if pairs else None,
    }


def count_intrazonal(flows: csr_array, intrazonal: Ints) -> Floats:
    """Return each row's flow to its own zone, whose column `intrazonal` gives."""
    pairs = flows.tocoo()
    stays = intrazonal[pairs.row] == pairs.col
    return np.bincount(pairs.row[stays], pairs.data[stays], len(intrazonal)).astype(float)


def estimate_cpc_floor(
    observation: Observation, workers: Floats, jobs: Floats, total: float
) -> float | None:
    """Return the CPC of `total` commuters who take jobs at random, whatever the cost or path."""
    rows, columns = observation.margins(workers, jobs)
    pairs = observation.flows.tocoo()
    if not (total and pairs.nnz):
        return None
    blind = rows[pairs.row] / rows.sum() * columns[pairs.col] / columns.sum() * total
    return float(2 * np.minimum(blind, pairs.data).sum() / (total + pairs.sum()))


def estimate_cpc_ceiling(grid: Grid) -> float | None:
    """Return the CPC that a model which knew every pair's true mean could expect.

    A count is taken as Poisson about its mean. The means are not known, so a smooth table stands
    in for them: the one with the observed totals by origin, by destination and by band of cost.
    There is none for flows that are not whole, which are no counts of people.
    """
    observed = grid.observed
    if not observed.any() or (observed % 1).any():
        return None
    band = np.searchsorted(grid.band_starts, grid.costs, side="right")
    band[grid.intrazonal_cells] = 0
    wanted, means = np.bincount(band.ravel(), observed.ravel()), np.ones(grid.shape)
    for _ in range(_SMOOTHING_ROUNDS):
        means *= ratio(wanted, np.bincount(band.ravel(), means.ravel()), 0.0)[band]
        means *= ratio(observed.sum(axis=0), means.sum(axis=0), 0.0)
        means *= ratio(observed.sum(axis=1), means.sum(axis=1), 0.0)[:, None]
    means = means[means > 0]
    below = np.floor(means) + 1
    half_miss = np.exp(below * np.log(means) - means - gammaln(below))
    return float(1 - half_miss.sum() / means.sum())


def measure_on_grid(grid: Grid, flows: Floats, pairs: int) -> dict[str, Any]:
    """Return a model's row in the table of baselines."""
    flows = flows * grid.observation.scale(flows.sum())
    beyond = (grid.observation.flows.data**2).sum() - (grid.observed**2).sum()
    starts, total, stays = grid.band_starts, flows.sum(), flows[grid.intrazonal_cells]
    shares = [share_by_band(grid.costs, table, starts) for table in (flows, grid.observed)]
    return {
        "cpc": grid.common_part(flows),
        "rmse": float(np.sqrt((((flows - grid.observed) ** 2).sum() + max(beyond, 0)) / pairs)),
        "mean_cost": grid.mean_cost(flows),
        "within_zone_share": float(stays.sum() / total) if total and stays.size else None,
        "trip_length_overlap": float(np.minimum(*shares).sum()),
    }


def find_worst_pairs(
    flows: csr_array, observed: csr_array, rows: pd.Index, columns: pd.Index
) -> pd.DataFrame:
    """Return the pairs with the largest errors, the largest first."""
    misses = (flows - observed).tocoo()
    sizes = abs(misses.data)
    least = np.partition(sizes, -WORST_PAIRS)[-WORST_PAIRS] if len(sizes) > WORST_PAIRS else 0
    worst = np.flatnonzero(sizes >= least)
    worst = worst[np.lexsort((misses.col[worst], misses.row[worst], -sizes[worst]))][:WORST_PAIRS]
    row, column, error = misses.row[worst], misses.col[worst], misses.data[worst]
    flow, seen = (table[row, column] if len(row) else np.zeros(0) for table in (flows, observed))
    ends = {"origin": rows[row], "destination": columns[column]}
    geh = np.sqrt(2 * error**2 / (flow + seen))
    return pd.DataFrame(ends | {"flow": flow, "observed": seen, "error": error, "geh": geh})


def measure_zone_errors(
    flows: csr_array, observation: Observation, grid: Grid | None, rows: pd.Index, columns: pd.Index
) -> pd.DataFrame:
    """Return each zone's errors as an origin, and then as a destination."""
    observed = observation.flows
    common, sides = flows.minimum(observed), []
    for axis, ids, suffix in ((1, rows, ""), (0, columns, "_in")):
        modelled, seen, both = (table.sum(axis=axis) for table in (flows, observed, common))
        side = {"flow": modelled, "observed": seen, "misplaced": modelled - both}
        side["cpc"] = ratio(2 * both, modelled + seen, np.nan)
        for name, table in (("mean_cost", flows), ("observed_mean_cost", observed)):
            side[name] = _average_costs(table, grid, axis)
        side["mean_cost_error"] = side["mean_cost"] - side["observed_mean_cost"]
        if axis == 1:
            side["within_zone"] = count_intrazonal(flows, observation.intrazonal)
            side["observed_within_zone"] = count_intrazonal(observed, observation.intrazonal)
        sides.append(pd.DataFrame(side, ids).add_suffix(suffix))
    return pd.concat(sides, axis=1, sort=False).rename_axis("zone").reset_index()


def _average_costs(table: csr_array, grid: Grid | None, axis: int) -> Floats:
    means = np.full(table.shape[1 - axis], np.nan)
    if grid is not None:
        reached = np.isfinite(grid.costs)
        flows = grid.dense(table) * reached
        spent = (flows * np.where(reached, grid.costs, 0.0)).sum(axis=axis)
        means[grid.rows if axis else grid.columns] = ratio(spent, flows.sum(axis=axis), np.nan)
    return means
