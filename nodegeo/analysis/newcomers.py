"""Tell the trips of added homes and jobs from everyone else's.

The model knows no persons. So a zone's newcomers commute as the rest of their group there does.
Where more of its workers or jobs are left over than before, those are taken to be the new ones.
"""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, ratio

# A smaller change in a count is rounding.
_SPECK = 1e-6


class Ends(NamedTuple):
    """A run's workers or jobs, with a row for each group, or one for all, and a column a zone."""

    #: As counted, before any balancing.
    counted: Floats
    #: Unmatched or unfilled, after it.
    left: Floats
    #: The zone at this end of each OD pair.
    zone: Ints


class Trips(NamedTuple):
    """A run's commutes. `flow` has a row for each group and a column for each OD pair."""

    flow: Floats
    cost: Floats
    km: Floats
    workers: Ends
    jobs: Ends


def count_added(before: Ends, after: Ends) -> Floats:
    """Return what each group gains in each zone. A loss elsewhere is not set against it."""
    gain = after.counted - before.counted
    return np.where(gain > _SPECK, gain, 0.0)


def measure_newcomers(before: Trips, after: Trips) -> dict[str, float]:
    """Return the figures of new workers, new jobs and everyone else: NaN where there are none."""
    figures: dict[str, float] = {}
    stayed, others = before.flow, after.flow
    for kind, left, old, new in (
        ("workers", "unmatched", before.workers, after.workers),
        ("jobs", "unfilled", before.jobs, after.jobs),
    ):
        added = count_added(old, new).sum()
        share, unplaced = _find_added_share(old, new, after.flow)
        figures |= {
            f"new_{kind}": added or np.nan,
            f"new_{kind}_{left}": unplaced if added else np.nan,
            f"new_{kind}_mean_cost": _average(after.cost, after.flow * share),
            f"new_{kind}_mean_km": _average(after.km, after.flow * share),
        }
        others = others * (1 - share)
        stayed = stayed * (1 - _find_added_share(new, old, before.flow)[0])
    has_newcomers = not np.isnan([figures["new_workers"], figures["new_jobs"]]).all()
    for name in ("cost", "km"):
        change = _average(getattr(after, name), others) - _average(getattr(before, name), stayed)
        figures[f"others_mean_{name}_change"] = change if has_newcomers else np.nan
    return figures


def sum_over_trips(values: Floats, flow: Floats) -> float:
    """Sum a figure of each OD pair over its commuters. A pair with none may have no path."""
    total = flow.sum(axis=0)
    return float((values[total > 0] * total[total > 0]).sum())


def _average(values: Floats, flow: Floats) -> float:
    return sum_over_trips(values, flow) / total if (total := flow.sum()) > _SPECK else np.nan


def _find_added_share(old: Ends, new: Ends, flow: Floats) -> tuple[Floats, float]:
    """Return the share of each flow that is of what `new` adds, and how many are in no flow."""
    rows = flow if len(flow) == len(new.left) else flow.sum(axis=0, keepdims=True)
    matched = np.array([np.bincount(new.zone, row, new.left.shape[1]) for row in rows])
    added = count_added(old, new)
    scaled = ratio(added, new.counted, 0.0) * (matched + new.left)
    unplaced = np.clip(new.left - old.left, 0, scaled)
    share = ratio(scaled - unplaced, matched, 0.0).clip(0, 1)
    return share[:, new.zone], float((added * ratio(unplaced, scaled, 0.0)).sum())
