"""Where a model is most wrong: by pair, and by zone."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from nodegeo._utils.arrays import Floats, ratio
from nodegeo.analysis.fit import within_zone
from nodegeo.analysis.observation import Grid, Observation

WORST_PAIRS = 1000


def worst_pairs(
    flows: csr_array, observed: csr_array, rows: pd.Index, columns: pd.Index
) -> pd.DataFrame:
    """Return the pairs with the largest errors, the largest first."""
    misses = (flows - observed).tocoo()
    sizes = abs(misses.data)
    least = np.partition(sizes, -WORST_PAIRS)[-WORST_PAIRS] if len(sizes) > WORST_PAIRS else 0
    worst = np.flatnonzero(sizes >= least)
    worst = worst[np.lexsort((misses.col[worst], misses.row[worst], -sizes[worst]))][:WORST_PAIRS]
    row, column, error = misses.row[worst], misses.col[worst], misses.data[worst]
    flow, seen = (each[row, column] if len(row) else np.zeros(0) for each in (flows, observed))
    ends = {"origin": rows[row], "destination": columns[column]}
    return pd.DataFrame(
        ends
        | {"flow": flow, "observed": seen, "error": error}
        | {"geh": np.sqrt(2 * error**2 / (flow + seen))}
    )


def zone_errors(
    flows: csr_array, observation: Observation, grid: Grid | None, rows: pd.Index, columns: pd.Index
) -> pd.DataFrame:
    """Return each zone's errors as a home, and then as a place of work."""
    observed = observation.flows
    common, sides = flows.minimum(observed), []
    for axis, ids, end in ((1, rows, ""), (0, columns, "_in")):
        made, seen, both = (each.sum(axis=axis) for each in (flows, observed, common))
        side = {"flow": made, "observed": seen, "misplaced": made - both}
        side["cpc"] = ratio(2 * both, made + seen, np.nan)
        for name, table in (("mean_cost", flows), ("observed_mean_cost", observed)):
            side[name] = _mean_costs(table, grid, axis)
        side["mean_cost_error"] = side["mean_cost"] - side["observed_mean_cost"]
        if axis == 1:
            side["within_zone"] = within_zone(flows, observation.own)
            side["observed_within_zone"] = within_zone(observed, observation.own)
        sides.append(pd.DataFrame(side, ids).add_suffix(end))
    return pd.concat(sides, axis=1, sort=False).rename_axis("zone").reset_index()


def _mean_costs(table: csr_array, grid: Grid | None, axis: int) -> Floats:
    means = np.full(table.shape[1 - axis], np.nan)
    if grid is not None:
        reached = np.isfinite(grid.costs)
        flows = grid.dense(table) * reached
        spent = (flows * np.where(reached, grid.costs, 0.0)).sum(axis=axis)
        means[grid.rows if axis else grid.columns] = ratio(spent, flows.sum(axis=axis), np.nan)
    return means
