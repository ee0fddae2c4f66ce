"""Line a user's costs up with the zones, and look for what is no real cost."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.cost_cells import CostTable
from nodegeo.inputs.ids import locate, repeated

# A marker is far above every real cost, and is the very same for many pairs.
_FAR_ABOVE = 3.0
_LEAST_MARKER = 99.0
_MANY_ZEROS = 0.01
# Nines need less of a gap, and may have had a walk to the stop added.
_NINES_ABOVE = 1.5
_NINES = [10.0**digits - 1 for digits in range(2, 8)]
_BOUND = re.compile(r"\s*>(=?)\s*(\d+\.?\d*(?:e\+?\d+)?)\s*", re.IGNORECASE)


def lined_up(
    table: CostTable,
    workers: pd.Series,
    jobs: pd.Series,
    markers: Sequence[float | str],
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
        if not isinstance(marker, str):
            values[(values == marker) | (values == _as_stored(marker))] = np.inf
        elif bound := _BOUND.fullmatch(marker):
            values[values >= float(bound[2]) if bound[1] else values > float(bound[2])] = np.inf
    if (values < 0).any():
        row, column = np.unravel_index(values.argmin(), values.shape)
        raise InputError(
            f"{table.source}: the cost from {workers.index[row]} to {jobs.index[column]} is "
            f"{_typed(values[row, column])}. If that means no path, set unreachable = "
            f"{_typed(values[row, column])}; a cost cannot be negative."
        )
    is_path = np.isfinite(values)
    for axis, (counts, places) in enumerate(((workers, rows), (jobs, columns))):
        cut_off = counts[~is_path.any(axis=1 - axis) & (places >= 0) & (counts > 0).to_numpy()]
        if len(cut_off) and is_path.any():
            reporter.warn(
                f"{table.source} has no path {('from', 'to')[axis]} {listing(cut_off.index)}, so "
                f"the {counted(cut_off.sum(), ('worker', 'job')[axis])} there cannot be matched."
            )
    return values


def _as_stored(number: float) -> float:
    """Agencies store 32-bit numbers, in which 1e20 and 999.99 are not quite that."""
    with np.errstate(over="ignore"):
        return float(np.float32(number))


def _typed(cost: float) -> str:
    """Return a short text that names this very cost as a marker."""
    short = f"{cost:.7g}"
    is_exact = cost in (float(short), _as_stored(float(short)))
    return short if is_exact else repr(float(cost)).removesuffix(".0")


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
    _warn_of_marker(source, values, values.max(where=known, initial=0), reporter)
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
    if (share := known.mean()) < 0.5:
        reporter.warn(
            f"{source} has no path for {1 - share:.0%} of the pairs of zones, so nobody "
            "commutes between those. If that is not meant, check that the file is whole."
        )
    both = known[np.ix_(*within)]
    np.fill_diagonal(both, False)
    if both.any() and not (both & both.T).any():
        reporter.warn(
            f"{source} has no pair in both directions, so each way back counts as unreachable. "
            "If costs are the same both ways, fill in the other half."
        )


def _warn_of_marker(source: str, values: Floats, top: float, reporter: Reporter) -> None:
    nines = max((each for each in _NINES if each <= top < 1.5 * each), default=None)
    for least, gap in ((top, _FAR_ABOVE), (nines, _NINES_ABOVE)):
        if least is None or least < _LEAST_MARKER:
            continue
        below = values.max(where=values < least, initial=0)
        if least > gap * below > 0:
            high = values[(values >= least) & (values <= top)]
            cost, marker = (_typed(top),) * 2
            if high.min() < top:
                cost, marker = f"{least:.0f} or more", f'">= {least:.0f}"'
            reporter.warn(
                f"{source}: the cost is {cost} for {counted(len(high), 'pair')}, and at most "
                f"{below:.6g} for the rest. If that means no path, set unreachable = {marker}."
            )
            return
