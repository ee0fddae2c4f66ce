"""Line up what a user gave by id, as the numbered problems that the methods take."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Mask
from nodegeo._utils.progress import Progress, Reporter
from nodegeo._utils.text import amount, counted, listing, suggestion
from nodegeo.allocation.hazard import Hazard
from nodegeo.allocation.incremental import Prior, with_prior
from nodegeo.allocation.national.traits import Survey
from nodegeo.allocation.odds import FixedOdds
from nodegeo.allocation.outcome import Outcome
from nodegeo.allocation.problem import Cells, Group, Kernel, Problem, Pull
from nodegeo.config.allocation import AllocationSettings
from nodegeo.config.hazard import AUTO, PLAIN_HAZARD, build_hazards, choose_default_hazard
from nodegeo.config.limits import LimitSettings, Listing, check_workers_drawn
from nodegeo.costs.source import CostSource, ZoneSystem
from nodegeo.errors import InputError
from nodegeo.inputs.flows.allocation_tables import (
    KernelMoves,
    read_acceptance,
    read_barred_pairs,
    read_multipliers,
    read_pull,
)
from nodegeo.inputs.flows.od_tables import FlowSource, read_flows
from nodegeo.inputs.ids import locate_ids
from nodegeo.inputs.skims.alignment import CostMatrix, tidy_costs
from nodegeo.inputs.zones.counts import Counts, CountSource, tidy_counts
from nodegeo.model.boundary.rules import restrict_outside_zones
from nodegeo.model.idle_settings import warn_of_idle_settings, warn_of_unlikely_minutes
from nodegeo.outputs.layers import select_user_columns
from nodegeo.results.summary import BalanceSummary, ForecastRecord
from nodegeo.routing.skims import MatrixSkims, Skims


class Side(NamedTuple):
    """The origins with their workers, or the destinations with their jobs."""

    #: After any balancing.
    counts: Counts
    #: False for a zone that is too far from a street. It takes no part in the problems.
    is_connected: Mask
    #: The user's own columns of the zones, if there are zones.
    columns: pd.DataFrame | None = None


class Forecast(NamedTuple):
    """What was settled on the base, and holds for its scenarios."""

    #: For "auto", one for each group. Their odds must not go by the zones' numbers.
    hazards: list[Hazard]
    #: For each group, or for all, by the base's origins and destinations, whose `ids` these are.
    anchor: list[FixedOdds]
    ids: tuple[list[str], list[str]]
    record: ForecastRecord
    #: For the national hazard, which then takes the place of `hazards`.
    survey: Survey | None = None


class TripDistribution(NamedTuple):
    """One problem, or one for each group that has jobs of its own; and what their numbers mean."""

    problems: list[Problem]
    origins: Side
    destinations: Side
    balance: BalanceSummary | None
    settings: AllocationSettings
    #: None for a bare matrix.
    costs: CostSource | None
    listing: Listing
    #: Gives the draws in order, once a cluster has begun them.
    remote_draws: Callable[[Progress], Iterator[list[Outcome]]] | None = None
    #: What trips really cost, if they are matched on other costs.
    paid: Skims | None = None
    #: The same for each group, where they differ.
    paid_by_group: tuple[Skims, ...] = ()
    forecast: Forecast | None = None

    @property
    def draws(self) -> int:
        """How many draws to make: one, unless they would differ."""
        return self.settings.draws if self.settings.is_random else 1

    def on_costs(self, skims: Skims, by_group: tuple[Skims, ...] = ()) -> "TripDistribution":
        """Return the same trip distribution, to be matched on other costs: or each group's own."""

        def change(number: int, problem: Problem) -> Problem:
            own = by_group[number : number + len(problem.groups)]
            return replace(problem, costs=skims, group_costs=own)

        problems = [change(*each) for each in enumerate(self.problems)]
        return self._replace(problems=problems, remote_draws=None)


def build_problem(
    workers: CountSource,
    jobs: CountSource,
    costs: CostMatrix | CostSource,
    settings: AllocationSettings,
    limits: LimitSettings,
    reporter: Reporter,
    *,
    prior: FlowSource | None,
    auto_listing: Listing,
) -> TripDistribution:
    """Check the inputs against each other, and number them."""
    worker_counts, job_counts = tidy_counts(workers, "workers"), tidy_counts(jobs, "jobs")
    _check_groups(worker_counts.groups, job_counts.groups)
    is_pooled = job_counts.groups is None
    # Groups that share their jobs each have rows of their own in one matrix.
    rows = np.count_nonzero(worker_counts.by_group if is_pooled else worker_counts.values)
    limits.check_method(settings.chosen, int(rows), int(np.count_nonzero(job_counts.values)))
    skims: Skims
    if isinstance(costs, CostSource):
        source, skims, zones = costs, costs.skims, costs.zones
        origins = _spread_counts(worker_counts, "workers", zones, reporter)
        destinations = _spread_counts(job_counts, "jobs", zones, reporter)
        # By row and not by id, since two sets of zones may share an id.
        intrazonal = pd.Index(zones.destinations).get_indexer(zones.origins)
    else:
        source, skims = None, MatrixSkims(tidy_costs(costs, worker_counts, job_counts, reporter))
        warn_of_unlikely_minutes(settings, skims.values, reporter)
        origins = Side(worker_counts, np.ones(len(worker_counts.ids), bool))
        destinations = Side(job_counts, np.ones(len(job_counts.ids), bool))
        intrazonal = pd.Index(job_counts.ids).get_indexer(worker_counts.ids)

    balance = None
    if settings.balance == "jobs":
        destinations, balance = _balance_counts(destinations, origins, "jobs", is_pooled=is_pooled)
    elif settings.balance == "workers":
        origins, balance = _balance_counts(origins, destinations, "workers", is_pooled=is_pooled)

    hazards = _build_hazards(settings, source, origins, destinations, reporter)
    groups = list(map(Group, origins.counts.by_group * origins.is_connected, hazards))
    ids, listed = (origins.counts.ids, destinations.counts.ids), limits.choose_listing(auto_listing)
    barred, pull = ([] if pairs is None else pairs for pairs in (settings.barred, settings.pull))
    rules: dict[str, Any] = {
        "barred": read_barred_pairs(barred, *ids, reporter),
        "max_cost": np.inf if settings.max_cost is None else settings.max_cost,
        "pull": Pull(*read_pull(pull, *ids, reporter)),
        "most_flows": listed.all_up_to,
        "intrazonal": np.asarray(intrazonal),
        "cells": _read_cells(settings, origins, destinations.counts, reporter),
        **settings.model_dump(include={"seed", "ties", "passes"}),
    }
    if source is not None:
        rules |= restrict_outside_zones(source.zones, rules["barred"])
    competing = [tuple(groups)] if is_pooled else [(group,) for group in groups]
    problems = [
        Problem(competitors, their_jobs * destinations.is_connected, skims, **rules)
        for competitors, their_jobs in zip(competing, destinations.counts.by_group, strict=True)
    ]
    matches = sum(min(problem.workers.sum(), problem.jobs.sum()) for problem in problems)
    check_workers_drawn(settings.chosen, matches, settings.draws)
    unit = source.unit if source else None
    warn_of_idle_settings(settings, problems[0], unit, reporter, has_prior=prior is not None)
    built = TripDistribution(problems, origins, destinations, balance, settings, source, listed)
    return built if prior is None else start_from_prior(built, prior, settings.damping, reporter)


def start_from_prior(
    distribution: TripDistribution, prior: FlowSource, damping: float, reporter: Reporter
) -> TripDistribution:
    """Make the problems updates of earlier flows."""
    workers, jobs = distribution.origins.counts, distribution.destinations.counts
    groups = workers.groups or ()
    origin, destination, flow = read_flows(prior, workers.ids, jobs.ids, groups, reporter)
    if len(flow) < len(groups):  # a table with no groups is shared out as the workers are
        shares = workers.by_group / np.where(workers.values > 0, workers.values, 1)
        flow = flow * shares[:, origin]
    problems, by_problem = [], np.split(flow, len(distribution.problems))
    for problem, flows in zip(distribution.problems, by_problem, strict=True):
        group, pair = np.nonzero(flows)
        earlier = Prior(group, origin[pair], destination[pair], flows[group, pair])
        problems.append(with_prior(problem, earlier, damping))
    return distribution._replace(problems=problems)


def _build_hazards(
    settings: AllocationSettings,
    costs: CostSource | None,
    origins: Side,
    destinations: Side,
    reporter: Reporter,
) -> list[Hazard]:
    by_origin, by_destination = (
        None
        if given is None
        else read_multipliers(given, end, side.counts.ids, side.columns, reporter)
        for given, end, side in (
            (settings.origin_multiplier, "origin", origins),
            (settings.destination_multiplier, "destination", destinations),
        )
    )
    method, hazard, groups = settings.chosen, settings.hazard, origins.counts.groups
    if hazard is None:
        hazard = choose_default_hazard(method, (costs or CostSource).mode)
    elif hazard == AUTO:  # it is settled later, if the method can have it
        hazard = PLAIN_HAZARD
    hazards = build_hazards(hazard, groups)
    used = [f"`{key}`" for each in hazards for key, value in each.terms._asdict().items() if value]
    if used and "hazard" in method.settings and not method.has_terms:
        reporter.warn(
            f"{listing(dict.fromkeys(used))} in `hazard` has no effect with method = "
            f'"{method.name}". It is for "race" and "expected".'
        )
    return [each._replace(by_origin=by_origin, by_destination=by_destination) for each in hazards]


def _check_groups(workers: list[str] | None, jobs: list[str] | None) -> None:
    if jobs is None or workers == jobs:
        return
    if workers is None:
        raise InputError(
            f"`jobs` has groups ({listing(jobs)}), but `workers` has none. Give the workers the "
            "same groups, or add the jobs up."
        )
    kind, groups, others = "jobs", jobs, workers
    if set(jobs) < set(workers):
        kind, groups, others = "workers", workers, jobs
    name = next(name for name in groups if name not in others)
    raise InputError(
        f"Only `{kind}` has a group '{name}'.{suggestion(name, set(others) - set(groups))} "
        "Give workers and jobs the same groups, or give one count of jobs for all groups to "
        "share."
    )


def _spread_counts(counts: Counts, kind: str, system: ZoneSystem, reporter: Reporter) -> Side:
    """Spread counts over all the zones of a side, with 0 for those not named."""
    zones = system.table.iloc[system.origins if kind == "workers" else system.destinations]
    labels = pd.Index(zones["zone"])
    ids = list(labels)
    positions = locate_ids(counts.ids, ids, f"`{kind}`", reporter)
    if (positions < 0).any():
        raise InputError(
            f"`{kind}` names {listing(counts.labels[positions < 0])}, but the zones with {kind} "
            f"are {listing(ids)}. Use the ids of the zones that were snapped."
        )
    spread = [np.bincount(positions, values, len(ids)) for values in counts.by_group]
    counts = Counts(labels, ids, np.array(spread, dtype=float), counts.groups)
    return Side(counts, zones["snap_segment"].to_numpy() >= 0, select_user_columns(zones))


def _balance_counts(
    side: Side, other: Side, kind: str, *, is_pooled: bool
) -> tuple[Side, BalanceSummary]:
    """Scale a side's connected zones to the other's total: by group, unless jobs are pooled."""
    counts, names = side.counts, None if is_pooled else side.counts.groups
    totals, targets = (s.counts.by_group[:, s.is_connected].sum(axis=1) for s in (side, other))
    if is_pooled:
        totals, targets = totals.sum(keepdims=True), targets.sum(keepdims=True)
    for number, (total, target) in enumerate(zip(totals, targets, strict=True)):
        if bool(total) != bool(target) or (not total and not totals.any()):
            whose = f" in the group '{names[number]}'" if names else ""
            raise InputError(
                f'balance = "{kind}" cannot scale {counted(total, kind[:-1])}{whose} to a total '
                f"of {amount(target)}. Check the counts, or remove `balance`."
            )
    factors = np.divide(targets, totals, out=np.ones_like(totals), where=totals > 0)
    summary: BalanceSummary = {
        "scaled": kind,
        "factor": float(targets.sum() / totals.sum()),
        "total_before": float(counts.values.sum()),
    }
    if names:
        summary["factor_by_group"] = dict(zip(names, factors.tolist(), strict=True))
    scaled = np.where(side.is_connected, counts.by_group * factors[:, None], counts.by_group)
    return side._replace(counts=counts._replace(by_group=scaled)), summary


def _read_cells(
    settings: AllocationSettings, origins: Side, jobs: Counts, reporter: Reporter
) -> Cells:
    """Read any kernel and chances of acceptance. A zone is the cell with its id."""
    workers, cells = origins.counts, Cells(settings.time_step, settings.max_steps)
    names = list(dict.fromkeys([*jobs.ids, *workers.ids]))
    if settings.kernel is not None:
        number = {name: position for position, name in enumerate(names)}
        home_cell = np.array([number[name] for name in workers.ids], dtype=np.int64)
        starts = home_cell[origins.is_connected & (workers.values > 0)]
        moves = KernelMoves(settings.kernel, names, starts, reporter)
        names = moves.cells
        cells = cells._replace(kernel=Kernel(len(names), home_cell, moves.at_step))
        if (cut_off := (jobs.values > 0) & ~moves.entered[: len(jobs.ids)]).any():
            reporter.warn(
                f"No move of the kernel leads to {listing(jobs.labels[cut_off])}, so "
                f"{counted(jobs.values[cut_off].sum(), 'job')} cannot be filled."
            )
    if settings.acceptance is not None:
        acceptance = read_acceptance(settings.acceptance, names, reporter)
        cells = cells._replace(acceptance=acceptance)
        keys = ("hazard", "origin_multiplier", "destination_multiplier")
        idle = [f"`{key}`" for key in keys if settings.is_set(key)]
        covered = not np.isnan(acceptance(1)[: len(jobs.ids)][jobs.values > 0]).any()
        if idle and covered and "acceptance" in settings.chosen.settings:
            reporter.warn(
                f"`acceptance` covers every cell, and takes the place of {listing(idle)}."
            )
    return cells
