"""Line a user's costs up with the zones, and look for what is no real cost."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nodegeo.arrays import Floats, Ints
from nodegeo.errors import InputError, counted, listing
from nodegeo.inputs.cost_tables import CostTable
from nodegeo.inputs.ids import locate, repeated
from nodegeo.reporting import Reporter

# A marker is far above every real cost, and is the very same for many pairs.
_FAR_ABOVE = 3.0
_LEAST_MARKER = 99.0
_MANY_ZEROS = 0.01


def lined_up(
    table: CostTable,
    workers: pd.Series,
    jobs: pd.Series,
    markers: Sequence[float],
    reporter: Reporter,
) -> Floats:
    """Return a cost for each origin and destination, and infinity where there is no path."""
    rows, columns = (
        _positions(table.source, list(labels), counts, side, reporter)
        for labels, counts, side in (
            (table.values.index, workers, "origin"),
            (table.values.columns, jobs, "destination"),
        )
    )
    values: Floats = table.values.to_numpy()[np.ix_(rows, columns)]
    values[rows < 0], values[:, columns < 0] = np.inf, np.inf
    values[np.isnan(values)] = np.inf
    for marker in markers:
        # Agencies store 32-bit numbers, in which 1e20 and 999.99 are not quite that.
        with np.errstate(over="ignore"):
            is_marker = (values == marker) | (values == float(np.float32(marker)))
        values[is_marker] = np.inf
    if (values < 0).any():
        row, column = np.unravel_index(values.argmin(), values.shape)
        raise InputError(
            f"{table.source}: the cost from {workers.index[row]} to {jobs.index[column]} is "
            f"{values[row, column]:.9g}. If that means no path, set unreachable = "
            f"{values[row, column]:.9g}; a cost cannot be negative."
        )
    return values


def _positions(
    source: str, labels: list[str], counts: pd.Series, side: str, reporter: Reporter
) -> Ints:
    """Return where each zone is among the labels, or -1."""
    zones = list(counts.index)
    zone = locate(labels, zones, source, reporter)
    if not (zone >= 0).any():
        raise InputError(
            f"{source}: none of its {side}s ({listing(labels, 3)}) is a zone "
            f"({listing(zones, 3)}). Use the same ids in both, or set `id` in [zones]."
        )
    if twice := repeated(zones[at] for at in zone if at >= 0):
        raise InputError(f"{source} has the {side} {listing(twice, 3)} twice. Keep one.")
    positions = np.full(len(zones), -1)
    positions[zone[zone >= 0]] = np.flatnonzero(zone >= 0)
    if len(lacking := counts[(positions < 0) & (counts > 0).to_numpy()]):
        held = counted(lacking.sum(), "worker" if side == "origin" else "job")
        reporter.warn(
            f"{source} lacks {counted(len(lacking), side)} ({listing(lacking.index)}), so the "
            f"{held} there cannot be matched."
        )
    return positions


def warn_of_odd_costs(
    source: str, values: Floats, within: tuple[Ints, Ints], is_used: bool, reporter: Reporter
) -> None:
    """Warn of markers taken for costs, and of trips that have none.

    `within` is the diagonal, and `is_used` tells whether its costs stand.
    """
    known = np.isfinite(values)
    if not known.any():
        raise InputError(f"{source} has no cost between the zones. Check it, and `unreachable`.")
    top = values.max(where=known, initial=0)
    below = values.max(where=values < top, initial=0)
    if top >= _LEAST_MARKER and top > _FAR_ABOVE * below > 0:
        reporter.warn(
            f"{source}: the cost is {top:.9g} for {counted((values == top).sum(), 'pair')}, and at "
            f"most {below:.6g} for the rest. If that means no path, set unreachable = {top:.9g}."
        )
    own = values[within]
    if (zeros := (values == 0).sum() - (own == 0).sum()) > _MANY_ZEROS * known.sum():
        reporter.warn(
            f"{source}: the cost is 0 for {counted(zeros, 'pair')} of different zones, which are "
            "matched first. If that means no path, set unreachable = 0."
        )
    cure = 'Set `within_zone_cost` under [costs] to a cost, or to "half nearest".'
    if is_used and len(own) and not own.any():
        reporter.warn(f"{source}: every trip within a zone costs 0, which favours them. {cure}")
    elif is_used and len(own) and np.isinf(own).mean() > 0.5:
        reporter.warn(
            f"{source} has no cost within {counted(np.isinf(own).sum(), 'zone')}, so nobody there "
            f"works in their own. {cure}"
        )
    both = known[np.ix_(*within)]
    np.fill_diagonal(both, False)
    if both.any() and not (both & both.T).any():
        reporter.warn(
            f"{source} has no pair in both directions, so each way back counts as unreachable. "
            "If costs are the same both ways, fill in the other half."
        )
