"""The commute and the access of a scenario's or a site's added homes and jobs."""

from collections.abc import Mapping

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, ratio
from nodegeo.analysis.access import Reach, average_over_people, count_within_reach
from nodegeo.analysis.newcomers import Ends, Trips, count_added
from nodegeo.costs.source import CostSource, ZoneSystem
from nodegeo.model.access import count_unscaled, skim_access, split_by_car
from nodegeo.outputs.access_text import name_reach_of_newcomers
from nodegeo.results.allocation import Allocation


def list_parts(allocation: Allocation) -> list[Allocation]:
    """Return each group's allocation, or the one of everyone."""
    return list(allocation.groups.values()) or [allocation]


def count_ends(
    allocation: Allocation, zones: ZoneSystem, home: Ints, work: Ints, size: int
) -> tuple[Ends, Ends]:
    """Return a run's workers and jobs over `size` zones, given the zones of each OD pair."""

    def count(kind: str, residual: str, rows: Ints, ends: Ints) -> Ends:
        counts = count_unscaled(allocation, zones, kind)
        names = list(counts)[1:] or [""]
        counted, left = np.zeros((2, len(names), size))
        counted[:, rows] = [counts[name] for name in names]
        left[:, rows] = [getattr(allocation.groups.get(n, allocation), residual) for n in names]
        return Ends(counted, left, ends)

    return (
        count("workers", "unmatched_workers", zones.origins, home),
        count("jobs", "unfilled_jobs", zones.destinations, work),
    )


def measure_newcomers_reach(
    before: Trips, after: Trips, costs: CostSource, real: Mapping[str, Floats], reach: Reach
) -> dict[str, float | None]:
    """Return the jobs that the mean new worker can reach, and the workers near the mean new job.

    `real` has each zone's "workers" and "jobs", with the newcomers.
    """
    origins, destinations = costs.zones.origins, costs.zones.destinations
    outward, groups = skim_access(costs), () if costs.group_workers is None else costs.group_workers

    def split(by_group: Floats) -> Floats:
        counts = by_group[:, origins]
        named = {"": counts.sum(axis=0), **dict(zip(groups, counts, strict=False))}
        return split_by_car(named, costs)[""]

    workers = real["workers"][origins]
    if costs.without_car:
        counts = split(after.workers.counted)
        share = ratio(counts[1], counts.sum(axis=0), 0.0)
        workers = np.append((1 - share) * workers, share * workers)
    new_workers = split(count_added(before.workers, after.workers)).ravel()
    new_jobs = count_added(before.jobs, after.jobs).sum(axis=0)[destinations]
    figures: dict[str, float | None] = {}
    for kind, added, skims, things in (
        ("workers", new_workers, outward, real["jobs"][destinations]),
        ("jobs", new_jobs, outward.transposed(), workers),
    ):
        starts = np.flatnonzero(added)
        counts = count_within_reach(skims, starts, things, reach)
        for name, values in zip(name_reach_of_newcomers(kind, reach.within), counts, strict=True):
            figures[name] = average_over_people(values, added[starts])
    return figures
