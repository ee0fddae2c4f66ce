"""Match workers to jobs by id: the labelled face of the methods in `allocation`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nodegeo.allocation.methods import METHODS
from nodegeo.allocation.problem import Problem
from nodegeo.allocation.residuals import TOO_FAR, explain
from nodegeo.arrays import Floats, Mask
from nodegeo.config import DEFAULT_HAZARD, AllocationSettings
from nodegeo.costs import NetworkCosts
from nodegeo.errors import InputError, amount, counted, listing
from nodegeo.inputs.ids import locate
from nodegeo.inputs.labelled import CostSource, Counts, CountSource, tidy_costs, tidy_counts
from nodegeo.inputs.pairs import PairSource, read_pairs
from nodegeo.reporting import Reporter
from nodegeo.routing.costs import Costs, MatrixCosts


@dataclass(frozen=True, repr=False, eq=False)
class Allocation:
    """Who works where, and what was left over. Made by `allocate`.

    Attributes
    ----------
    flows : pandas.DataFrame
        `origin`, `destination`, `flow` and `cost` of each pair with a flow, in id order.
    workers, jobs : pandas.Series
        The counts that were allocated, after any balancing.
    unmatched_workers, unfilled_jobs : pandas.Series
        What is left, for every origin and every destination.
    unmatched_reasons, unfilled_reasons : pandas.Series
        Why; empty text where nothing is left.
    closure_costs : pandas.Series
        The highest cost of any flow into each destination; NaN if there is none.
    """

    flows: pd.DataFrame
    workers: pd.Series
    jobs: pd.Series
    unmatched_workers: pd.Series
    unfilled_jobs: pd.Series
    unmatched_reasons: pd.Series
    unfilled_reasons: pd.Series
    closure_costs: pd.Series
    _settings: AllocationSettings
    _balance: dict[str, Any] | None
    _costs: NetworkCosts | None

    def __repr__(self) -> str:
        return (
            f"<Allocation: {amount(self.flows['flow'].sum())} matched on {len(self.flows):,} pairs>"
        )

    @property
    def filled(self) -> pd.Series:
        """Whether each destination has no job left."""
        return (self.unfilled_jobs == 0).rename("filled")

    @property
    def mean_cost(self) -> float:
        """The mean cost of a matched worker's commute; NaN if nobody is matched."""
        if self.flows.empty:
            return float("nan")
        return float(np.average(self.flows["cost"], weights=self.flows["flow"]))

    def matrix(self) -> pd.DataFrame:
        """Return the flows with origins as rows and destinations as columns."""
        origins, destinations = self.workers.index, self.jobs.index
        values = np.zeros((len(origins), len(destinations)), dtype=self.flows["flow"].dtype)
        rows = origins.get_indexer(self.flows["origin"])
        values[rows, destinations.get_indexer(self.flows["destination"])] = self.flows["flow"]
        return pd.DataFrame(values, origins, destinations)


def match(
    workers: CountSource,
    jobs: CountSource,
    costs: CostSource | NetworkCosts,
    barred: PairSource | None,
    settings: AllocationSettings,
    reporter: Reporter,
) -> Allocation:
    """Line the inputs up, run the method, and label what it returns."""
    homes, places = tidy_counts(workers, "workers"), tidy_counts(jobs, "jobs")
    source: Costs
    if isinstance(costs, NetworkCosts):
        homes = _on_zones(homes, costs.workers.index, "workers", reporter)
        places = _on_zones(places, costs.jobs.index, "jobs", reporter)
        near = costs._zones["snap_segment"].to_numpy() >= 0
        source, home_near, place_near = (
            costs._graph,
            near[costs._origins],
            near[costs._destinations],
        )
        if settings.method == "race" and settings.hazard is None and costs.unit != "minutes":
            reporter.warn(
                f"The default hazard is for minutes, but costs are in {costs.unit}. Set `hazard`."
            )
    else:
        source = MatrixCosts(tidy_costs(costs, homes, places, reporter))
        home_near, place_near = np.ones(len(homes.ids), bool), np.ones(len(places.ids), bool)

    balance = None
    if settings.balance == "jobs":
        places, balance = _scaled(places, place_near, homes.values[home_near], "jobs")
    elif settings.balance == "workers":
        homes, balance = _scaled(homes, home_near, places.values[place_near], "workers")

    problem = Problem(
        np.where(home_near, homes.values, 0.0),
        np.where(place_near, places.values, 0.0),
        source,
        read_pairs([] if barred is None else barred, homes.ids, places.ids, reporter),
        np.inf if settings.max_cost is None else settings.max_cost,
        DEFAULT_HAZARD if settings.hazard is None else settings.hazard,
        settings.seed,
    )
    with reporter.stage(f"Matching by {settings.method}") as progress:
        matching = METHODS[settings.method](problem, progress)
        home_reasons, place_reasons = explain(problem, matching)
    home_reasons[~home_near & (homes.values > 0)] = TOO_FAR
    place_reasons[~place_near & (places.values > 0)] = TOO_FAR
    closure = np.full(len(places.ids), np.nan)
    np.fmax.at(closure, matching.destination, matching.cost)

    counts = np.concatenate([homes.values, places.values])
    kind = np.int64 if ((counts % 1 == 0) & (counts < 2**53)).all() else np.float64
    order = np.lexsort((matching.destination, matching.origin))

    def by_origin(values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, homes.labels.rename("origin"), name=name)

    def by_destination(values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, places.labels.rename("destination"), name=name)

    return Allocation(
        pd.DataFrame(
            {
                "origin": homes.labels[matching.origin[order]],
                "destination": places.labels[matching.destination[order]],
                "flow": matching.flow[order].astype(kind),
                "cost": matching.cost[order],
            }
        ),
        by_origin(homes.values.astype(kind), "workers"),
        by_destination(places.values.astype(kind), "jobs"),
        by_origin(
            np.where(home_near, matching.workers_left, homes.values).astype(kind),
            "unmatched_workers",
        ),
        by_destination(
            np.where(place_near, matching.jobs_left, places.values).astype(kind), "unfilled_jobs"
        ),
        by_origin(home_reasons, "reason"),
        by_destination(place_reasons, "reason"),
        by_destination(closure, "closure_cost"),
        settings,
        balance,
        costs if isinstance(costs, NetworkCosts) else None,
    )


def _on_zones(counts: Counts, zones: pd.Index, kind: str, reporter: Reporter) -> Counts:
    """Spread counts over all the zones that have costs, with 0 for those not named."""
    ids: list[Any] = list(zones)
    positions = locate(counts.ids, ids, f"`{kind}`", reporter)
    if (positions < 0).any():
        unknown: list[Hashable] = list(counts.labels[positions < 0])
        raise InputError(
            f"`{kind}` names {listing(unknown)}, but the zones with {kind} are {listing(ids)}. "
            "Use the ids of the zones that were snapped."
        )
    return Counts(zones, ids, np.bincount(positions, counts.values, len(ids)).astype(float))


def _scaled(counts: Counts, near: Mask, others: Floats, kind: str) -> tuple[Counts, dict[str, Any]]:
    """Scale the counts that are on the streets to the other side's total."""
    total, target = float(counts.values[near].sum()), float(others.sum())
    if not (total and target):
        raise InputError(
            f'balance = "{kind}" cannot scale {counted(total, kind[:-1])} to a total of '
            f"{amount(target)}. Check the counts, or remove `balance`."
        )
    values = np.where(near, counts.values * (target / total), counts.values)
    note = {"scaled": kind, "factor": target / total, "total_before": float(counts.values.sum())}
    return counts._replace(values=values), note
