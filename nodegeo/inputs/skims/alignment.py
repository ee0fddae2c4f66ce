"""Line a user's skim up with the zones, by id, and look for what is no real cost."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.ids import as_text, find_repeats, list_unique_ids, locate_ids
from nodegeo.inputs.skims.reader import SkimTable
from nodegeo.inputs.zones.counts import Counts

CostMatrix: TypeAlias = Mapping[tuple[Any, Any], float] | pd.DataFrame | pd.Series

# A marker is far above every real cost, and is the very same for many pairs.
_FAR_ABOVE, _VERY_FAR_ABOVE = 3.0, 20.0
_LEAST_MARKER = 99.0
_VAST = 1e15
_MANY_ZEROS = 0.01
# Nines need less of a gap, and may have had a walk to the stop added.
_NINES_ABOVE = 1.5
_BOUND = re.compile(r"\s*>(=?)\s*(\d+\.?\d*(?:e\+?\d+)?)\s*", re.IGNORECASE)


def align_skim(
    table: SkimTable,
    workers: pd.Series,
    jobs: pd.Series,
    markers: Sequence[float | str],
    reporter: Reporter,
) -> Floats:
    """Return a cost for each origin and destination, and infinity where there is no path."""
    rows = _locate_zones(table.source, list(table.values.index), workers, "origin", reporter)
    columns = _locate_zones(table.source, list(table.values.columns), jobs, "destination", reporter)
    values: Floats = table.values.to_numpy()[np.ix_(rows, columns)]
    values[rows < 0], values[:, columns < 0] = np.inf, np.inf
    values[np.isnan(values)] = np.inf
    for marker in markers:
        if not isinstance(marker, str):
            values[(values == marker) | (values == _round_to_float32(marker))] = np.inf
        elif bound := _BOUND.fullmatch(marker):
            values[values >= float(bound[2]) if bound[1] else values > float(bound[2])] = np.inf
    if (values < 0).any():
        row, column = np.unravel_index(values.argmin(), values.shape)
        cost = _format_marker(values[row, column])
        raise InputError(
            f"{table.source}: the cost from {workers.index[row]} to {jobs.index[column]} is "
            f"{cost}. If that means no path, set unreachable = {cost}; a cost cannot be negative."
        )
    is_path = np.isfinite(values)
    sides = (workers, rows, 1, "from", "worker"), (jobs, columns, 0, "to", "job")
    for counts, positions, axis, direction, noun in sides:
        cut_off = counts[~is_path.any(axis=axis) & (positions >= 0) & (counts > 0).to_numpy()]
        if len(cut_off) and is_path.any():
            reporter.warn(
                f"{table.source} has no path {direction} {listing(cut_off.index)}, so "
                f"the {counted(cut_off.sum(), noun)} there cannot be matched."
            )
    return values


def _round_to_float32(number: float) -> float:
    """Round as agencies' 32-bit files do, in which 1e20 and 999.99 are not quite that."""
    with np.errstate(over="ignore"):
        return float(np.float32(number))


def _format_marker(cost: float) -> str:
    """Return a short text that names this very cost as a marker."""
    short = f"{cost:.7g}"
    is_exact = cost in (float(short), _round_to_float32(float(short)))
    return short if is_exact else repr(float(cost)).removesuffix(".0")


def _locate_zones(
    source: str, labels: list[str], counts: pd.Series, side: str, reporter: Reporter
) -> Ints:
    """Return where each zone is among the labels, or -1."""
    zones = list(counts.index)
    zone = locate_ids(labels, zones, source, reporter)
    if not (zone >= 0).any():
        raise InputError(
            f"{source}: none of its {side}s ({listing(labels, 3)}) is a zone "
            f"({listing(zones, 3)}). Use the same ids in both, or set `id` in [zones]."
        )
    if twice := find_repeats(zones[row] for row in zone if row >= 0):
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
    """Warn of markers for no path that were taken for costs, and of OD pairs with no cost.

    `within` is the rows and columns of the intrazonal costs, which stand if `is_used`.
    """
    has_path = np.isfinite(values)
    if not has_path.any():
        raise InputError(f"{source} has no cost between the zones. Check it, and `unreachable`.")
    _warn_of_markers(source, values[has_path], len(within[0]), reporter)
    intrazonal = values[within]
    if (zeros := (values == 0).sum() - (intrazonal == 0).sum()) > _MANY_ZEROS * has_path.sum():
        reporter.warn(
            f"{source}: the cost is 0 for {counted(zeros, 'pair')} of different zones, which are "
            "matched first. If that means no path, set unreachable = 0."
        )
    cure = 'Set `within_zone_cost` under [costs] to a cost, or to "half nearest".'
    if is_used and len(intrazonal) and not intrazonal.any():
        reporter.warn(f"{source}: every trip within a zone costs 0, which favours them. {cure}")
    elif is_used and len(intrazonal) and np.isinf(intrazonal).mean() > 0.5:
        reporter.warn(
            f"{source} has no cost within {counted(np.isinf(intrazonal).sum(), 'zone')}, so "
            f"nobody there works in their own. {cure}"
        )
    if (share := has_path.mean()) < 0.5:
        reporter.warn(
            f"{source} has no path for {1 - share:.0%} of the pairs of zones, so nobody "
            "commutes between those. If that is not meant, check that the file is whole."
        )
    square = has_path[np.ix_(*within)]
    np.fill_diagonal(square, False)
    if square.any() and not (square & square.T).any():
        reporter.warn(
            f"{source} has no pair in both directions, so each way back counts as unreachable. "
            "If costs are the same both ways, fill in the other half."
        )


def _warn_of_markers(source: str, costs: Floats, zones: int, reporter: Reporter) -> None:
    """Warn of the finite `costs` above the lowest gap that only markers for no path would leave."""
    high = np.unique(costs[costs >= _LEAST_MARKER])
    if len(high) == 0:
        return
    below = np.r_[costs.max(where=costs < _LEAST_MARKER, initial=0), high[:-1]]
    # For each cost that starts with nines, such as 999 or 10,003, those nines.
    nines = 10.0 ** np.floor(np.log10(high + 1)) - 1
    has_nines = (high / 1.5 < nines) & (nines / _NINES_ABOVE > below) & (high < _VAST)
    is_far, is_last = high / _FAR_ABOVE > below, high == high[-1]
    is_top = (is_far & is_last) | (has_nines & (high[-1] / 1.5 < nines))
    # A path over two missing links has twice the marker, and a model may use several.
    is_lower = (is_far & has_nines) | (high / _VERY_FAR_ABOVE > below)
    for at in np.flatnonzero((is_top | is_lower) & (below > 0)):
        count = (costs >= high[at]).sum()
        if is_top[at] or len(costs) - count > zones:  # else the rest may be the diagonal
            marker = _format_marker(high[at])
            if not is_last[at]:
                least = nines[at] if has_nines[at] else np.floor(high[at])
                marker = f'">= {least:.0f}"' if least < _VAST else f'">= {least / 2:.0e}"'
            reporter.warn(
                f"{source}: the cost is {listing(map(_format_marker, high[at:]), 4)} for "
                f"{counted(count, 'pair')}, and at most {below[at]:.6g} for the rest. If that "
                f"means no path, set unreachable = {marker}."
            )
            return


def clear_vast_costs(source: str, values: Floats, reporter: Reporter) -> None:
    """Take as no path what is too large to be a cost in any unit, or to be added up."""
    if (is_vast := (values >= _VAST) & (values < np.inf)).any():
        values[is_vast] = np.inf
        reporter.warn(
            f"{source}: a cost of {_VAST:.0e} or more was taken as no path, for "
            f"{counted(is_vast.sum(), 'pair')}."
        )


def tidy_costs(source: CostMatrix, workers: Counts, jobs: Counts, reporter: Reporter) -> Floats:
    """Return costs as a matrix in the counts' order; infinite where missing or NaN."""
    frame = source if isinstance(source, pd.DataFrame) else _pivot_pairs(source)
    if any(dtype.kind == "m" for dtype in frame.dtypes):
        frame = frame.apply(pd.to_timedelta) / pd.Timedelta(minutes=1)
    positions = []
    for counts, labels, side in ((workers, frame.index, "row"), (jobs, frame.columns, "column")):
        known = list_unique_ids(labels.tolist(), f"The {side}s of `costs`")
        position = locate_ids(counts.ids, known, "`costs`", reporter)
        missing = [counts.ids[row] for row in np.flatnonzero((position < 0) & (counts.values > 0))]
        if missing and isinstance(source, pd.DataFrame):
            raise InputError(
                f"`costs` has no {side} for {listing(missing)}; its {side}s are {listing(known)}. "
                "Give a row for each origin and a column for each destination, labelled by id."
            )
        if missing:
            reporter.warn(f"`costs` has no pair for {listing(missing)}: taken as unreachable.")
        positions.append(position)

    try:
        given = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"`costs` holds something that is not a number ({error}). Use inf for no path."
        ) from error
    if all(map(np.array_equal, positions, map(np.arange, given.shape))):
        values = np.array(given, order="C")
    else:  # the padding answers for the position -1
        values = np.pad(given, (0, 1), constant_values=np.inf)[np.ix_(*positions)]
    if values.min(initial=0.0) >= 0:  # none is negative or NaN
        return values
    if (values < 0).any():
        row, column = np.argwhere(values < 0)[0]
        raise InputError(
            f"`costs` from {workers.ids[row]} to {jobs.ids[column]} is {values[row, column]:g}. "
            "A cost cannot be negative: use inf for no path."
        )
    values[np.isnan(values)] = np.inf
    return values


def _pivot_pairs(source: Mapping[tuple[Any, Any], float] | pd.Series) -> pd.DataFrame:
    if not isinstance(source, Mapping | pd.Series) or not all(
        isinstance(pair, tuple) and len(pair) == 2 for pair, _ in source.items()
    ):
        raise InputError(
            "`costs` must be a DataFrame of origins by destinations, a dict keyed by "
            "(origin, destination), or what nodegeo.network_costs returns."
        )
    rows = [(as_text(pair[0]), as_text(pair[1]), cost) for pair, cost in source.items()]
    pairs = pd.DataFrame(rows, columns=["origin", "destination", "cost"])
    if (twice := pairs.duplicated(["origin", "destination"])).any():
        origin, destination, _ = rows[twice.argmax()]
        raise InputError(f"`costs` has the pair ({origin}, {destination}) twice. Keep one.")
    return pairs.pivot(index="origin", columns="destination", values="cost")
