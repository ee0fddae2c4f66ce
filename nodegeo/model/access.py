"""A run's access to jobs: the zones' columns, and the means, gaps and inequality of its workers."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, ratio
from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import amount
from nodegeo.analysis.access import (
    Reach,
    average_over_people,
    measure_access,
    measure_gap,
    measure_gini,
)
from nodegeo.analysis.districts import Districts
from nodegeo.config.access import AccessSettings
from nodegeo.costs.modes.split import SplitCosts
from nodegeo.costs.source import CostSource, ZoneSystem
from nodegeo.errors import InputError
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.zones.counts import read_counts
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.inputs.zones.zone_sets import ORIGIN
from nodegeo.model.tables import has_own_jobs
from nodegeo.outputs.access_text import IF_CAR, IF_NO_CAR, JOBS, name_measures
from nodegeo.outputs.layers import select_user_columns
from nodegeo.outputs.mode_text import LABELS
from nodegeo.results.allocation import Allocation
from nodegeo.results.summary import AccessSummary
from nodegeo.routing.skims import MatrixSkims, Skims

#: Past this many pairs, access would be most of a sweep's time, and is measured only if asked for.
_MOST_PAIRS_UNASKED = 250_000_000
# Each group with jobs of its own adds columns, of which a GeoPackage holds only so many.
_MAX_GROUPS = 24

Means = dict[str, float | None]


class ZoneAccess(NamedTuple):
    """A run's access. If it was not measured, there are no columns and no summary."""

    #: A row for each zone. One that is no origin has no costs from it, and so no values.
    table: pd.DataFrame
    #: For each column, the residents of each zone that it is averaged over.
    residents: pd.DataFrame
    summary: AccessSummary | None

    def average_by(self, districts: Districts) -> dict[str, Floats]:
        """Return each column's mean over the workers of each district."""
        return {key: districts.average(self.table[key], self.residents[key]) for key in self.table}


def measure_zone_access(
    allocation: Allocation, costs: CostSource, asked: AccessSettings | None, reporter: Reporter
) -> ZoneAccess:
    """Measure the access of every origin, on the costs that the run's commuters pay."""
    zones, settings = costs.zones, asked or AccessSettings()
    workers, jobs = (count_unscaled(allocation, zones, kind) for kind in ("workers", JOBS))
    pairs = len(zones.origins) * int(np.count_nonzero(jobs[""]))
    if asked is None and pairs > _MOST_PAIRS_UNASKED:
        reporter.warn(
            f"Access to jobs is left out, as its {pairs / 1e6:,.0f} million pairs of zones would "
            "slow the run. To have it, add the line [accessibility]. It is exact at any size, and "
            "holds no matrix."
        )
        return ZoneAccess(pd.DataFrame(index=zones.table.index), pd.DataFrame(), None)

    reach = settings.choose_reach(costs.unit)
    further = read_counted_columns(zones.table, settings.count, Quiet())
    own = list(jobs)[1:] if len(allocation.groups) <= _MAX_GROUPS else []
    # What is counted, the group whose own it is, and how much each destination has.
    kinds = [(JOBS, "", jobs[""])]
    kinds += [(thing, "", counts[zones.destinations]) for thing, counts in further.items()]
    kinds += [(JOBS, group, jobs[group]) for group in own]
    skims, size = skim_access(costs), len(zones.origins)
    workers = {name: each.ravel() for name, each in split_by_car(workers, costs).items()}
    things = np.array([counts for *_, counts in kinds])
    competitors = np.array([workers[group] for _, group, _ in kinds])
    with reporter.stage("Measuring access to jobs") as progress:
        access = measure_access(skims, things, competitors, reach, progress)
    by_kind = np.concatenate([access.within, [access.with_decay, access.with_competition]])
    columns: dict[str, dict[str, Floats]] = {group: {} for group in ("", *own)}
    for (thing, group, _), rows in zip(kinds, by_kind.swapaxes(0, 1), strict=True):
        columns[group].update(zip(name_measures(thing, reach.within), rows, strict=False))

    is_outside = mark_outside(zones.table)
    is_inside = np.resize(~is_outside[zones.origins], len(workers[""]))
    residents = {group: counts * is_inside for group, counts in workers.items()}
    note = _write_note(settings, costs, allocation, has_outside=bool(is_outside.any()))
    named, people = {}, {}
    for group, of_group in columns.items():
        counts = residents[group].reshape(1 + bool(costs.without_car), size)
        for column, values in of_group.items():
            name, rows = f"{column}_{group}" if group else column, values.reshape(counts.shape)
            named[name] = rows[int(group in costs.without_car)] if group else mix(rows, counts)
            people[name] = counts.sum(axis=0)
            if costs.without_car and not group:
                for ending, row, own_people in zip((IF_CAR, IF_NO_CAR), rows, counts, strict=True):
                    named[name + ending], people[name + ending] = row, own_people
    return ZoneAccess(
        pd.DataFrame(named, zones.origins).reindex(zones.table.index),
        pd.DataFrame(people, zones.origins).reindex(zones.table.index, fill_value=0.0),
        _summarise(columns, residents, reach, [JOBS, *further], note),
    )


def split_by_car(workers: Mapping[str, Floats], costs: CostSource) -> dict[str, Floats]:
    """Turn the counts of all workers and of each group into rows: with a car, and any without."""
    if not costs.without_car:
        return {name: counts[None] for name, counts in workers.items()}
    groups = {
        name: np.outer(np.eye(2)[int(name in costs.without_car)], counts)
        for name, counts in workers.items()
        if name
    }
    return {"": np.sum(list(groups.values()), axis=0), **groups}


def mix(rows: Floats, people: Floats) -> Floats:
    """Return each zone's mean over such rows of its people. With nobody, it is the first row's."""
    return np.asarray(rows[0] + ratio(people[-1], people.sum(axis=0), 0.0) * (rows[-1] - rows[0]))


def skim_access(costs: CostSource) -> Skims:
    """Return the costs that access goes by, from the origins of each such row in turn."""
    if not (isinstance(costs, SplitCosts) and costs.without_car):
        return costs.for_access.skims
    without = costs.options.skim_reach(*costs.options.car_free_modes)
    return MatrixSkims(np.vstack([np.minimum(costs.for_access.matrix(), without), without]))


def count_unscaled(allocation: Allocation, zones: ZoneSystem, kind: str) -> dict[str, Floats]:
    """Return the "workers" or "jobs" as they were before any `balance`: all, and each group's.

    All are under no name. Groups that share their jobs have none of their own.
    """
    rows = zones.origins if kind == "workers" else zones.destinations
    was_scaled = zones.table["snap_segment"].to_numpy()[rows] >= 0
    balance = allocation.basis.balance

    def unscale(name: str, part: Allocation) -> Floats:
        counts = np.asarray(getattr(part, kind), dtype=float)
        if balance is None or balance["scaled"] != kind:
            return counts
        factor = balance.get("factor_by_group", {}).get(name, balance["factor"])
        # Rounding gives whole counts back whole.
        return np.where(was_scaled, (counts / factor).round(8), counts)

    parts = allocation.groups if kind == "workers" or has_own_jobs(allocation) else {}
    groups = {name: unscale(name, part) for name, part in parts.items()}
    return {
        "": np.sum(list(groups.values()), axis=0) if groups else unscale("", allocation)
    } | groups


def read_counted_columns(
    zones: pd.DataFrame, names: Sequence[str], reporter: Reporter
) -> dict[str, Floats]:
    """Return the columns that `count` names, by the word that starts their columns of access."""
    if not names:
        return {}
    cells = select_user_columns(zones).rename(columns=str).set_axis(zones["zone"].to_numpy())
    table, counted = Table("The zones' table", cells, "zone"), {}
    is_origin = (zones["role"] == ORIGIN).to_numpy()
    for name in names:
        if name.casefold() == JOBS:  # which are always counted
            continue
        if name.casefold() == "workers":
            raise InputError("`count` is for further columns of the zones. Remove 'workers'.")
        column = table.column([name], "count")
        is_read = ~(is_origin & cells[column].isna().to_numpy())
        counts = np.zeros(len(zones))
        counts[is_read] = read_counts(table.where(is_read), column, reporter)
        if lost := counts[is_origin].sum():
            reporter.warn(
                f"{amount(lost)} of '{column}' are in zones that are only origins, and are not "
                "counted, as no trip ends there. Put them among the destinations."
            )
        counted[re.sub(r"\W+", "_", column).strip("_").lower() or "count"] = counts
    return counted


def average_columns(columns: Mapping[str, Floats], people: Floats) -> Means:
    """Return the mean of each column over the people of its zones."""
    return {name: average_over_people(values, people) for name, values in columns.items()}


def _summarise(
    columns: dict[str, dict[str, Floats]],
    residents: dict[str, Floats],
    reach: Reach,
    counted: list[str],
    note: str,
) -> AccessSummary:
    of_all = columns[""]
    groups = {name: average_columns(of_all, people) for name, people in residents.items() if name}
    own = {name: average_columns(each, residents[name]) for name, each in columns.items() if name}
    gap = {column: measure_gap([means[column] for means in groups.values()]) for column in of_all}
    return {
        "within": list(reach.within),
        "half_life": reach.half_life,
        "counted": counted,
        "mean": average_columns(of_all, residents[""]),
        "gini": {column: measure_gini(values, residents[""]) for column, values in of_all.items()},
        "gap": gap if len(groups) > 1 else None,
        "groups": groups or None,
        "groups_own_jobs": own or None,
        "note": note,
    }


def _write_note(
    settings: AccessSettings, costs: CostSource, allocation: Allocation, *, has_outside: bool
) -> str:
    notes = []
    if settings.is_guessed(costs.unit):
        notes.append("The limits would suit minutes. For others, set `within` in [accessibility].")
    if allocation.basis.balance:
        notes.append("Workers and jobs are as counted, not as scaled.")
    if has_outside:
        notes.append(
            "Jobs outside the area count as far as its residents hold them. Those who live outside "
            "compete for jobs, but are in no mean."
        )
    if isinstance(costs, SplitCosts):
        ways = " or ".join(LABELS[mode] for mode in costs.options.car_free_modes) or "nowhere"
        notes.append(
            f"Workers with no car go {ways}, and the others may also drive."
            if costs.without_car
            else f"Unless a mode is named, access is {LABELS[costs.mode]}."
        )
    return " ".join(notes)
