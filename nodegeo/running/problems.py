"""Line up what a user gave by id, as the numbered problems that the methods take."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing, suggestion
from nodegeo.allocation.hazard import Hazard
from nodegeo.allocation.incremental import Prior, with_prior
from nodegeo.allocation.problem import Cells, Group, Kernel, Problem, Pull
from nodegeo.config import AllocationSettings
from nodegeo.config_sources import LimitSettings
from nodegeo.costs import NetworkCosts, ZoneCosts
from nodegeo.errors import InputError
from nodegeo.hazards import WITH_TERMS, curves, default_hazard, for_each_group, terms_of
from nodegeo.inputs.flows import FlowSource, read_flows
from nodegeo.inputs.ids import locate
from nodegeo.inputs.kernels import Moves, read_acceptance
from nodegeo.inputs.labelled import CostSource, Counts, CountSource, tidy_costs, tidy_counts
from nodegeo.inputs.multipliers import read_multipliers
from nodegeo.inputs.pairs import PairSource, read_pairs, read_pull
from nodegeo.outputs.layers import select_user_columns
from nodegeo.routing.costs import Costs, MatrixCosts
from nodegeo.running.limits import Listing, check_method, flows_to_list
from nodegeo.running.relevance import (
    is_random,
    is_set,
    warn_of_idle_settings,
    warn_of_unlikely_minutes,
)


class Posed(NamedTuple):
    """One problem, or one for each group that has jobs of its own; and what their numbers mean."""

    problems: list[Problem]
    #: After any balancing, and with the zones that are too far from a street.
    homes: Counts
    places: Counts
    home_near: Mask
    place_near: Mask
    balance: dict[str, Any] | None
    settings: AllocationSettings
    network: ZoneCosts | None
    listing: Listing

    @property
    def draws(self) -> int:
        """How many draws to make: one, unless they would differ."""
        return self.settings.draws if is_random(self.settings) else 1


def pose(
    workers: CountSource,
    jobs: CountSource,
    costs: CostSource | ZoneCosts,
    barred: PairSource | None,
    settings: AllocationSettings,
    limits: LimitSettings,
    reporter: Reporter,
    prior: FlowSource | None,
    auto: Listing,
) -> Posed:
    """Check the inputs against each other, and number them."""
    homes, places = tidy_counts(workers, "workers"), tidy_counts(jobs, "jobs")
    _check_groups(homes.groups, places.groups)
    # Groups that share their jobs each have rows of their own in one matrix.
    rows = np.count_nonzero(homes.values if places.groups else homes.by_group)
    check_method(settings.method, int(rows), int(np.count_nonzero(places.values)), limits)
    source: Costs
    if isinstance(costs, ZoneCosts):
        homes = _on_zones(homes, costs.workers.index, "workers", reporter)
        places = _on_zones(places, costs.jobs.index, "jobs", reporter)
        source = costs._source
        zones = [costs._zones.iloc[rows] for rows in (costs._origins, costs._destinations)]
        home_near, place_near = (side["snap_segment"].to_numpy() >= 0 for side in zones)
        zones = [select_user_columns(side) for side in zones]
    else:
        source, zones = MatrixCosts(tidy_costs(costs, homes, places, reporter)), [None, None]
        warn_of_unlikely_minutes(settings, source.values, reporter)
        home_near, place_near = np.ones(len(homes.ids), bool), np.ones(len(places.ids), bool)

    balance, pooled = None, places.groups is None
    if settings.balance == "jobs":
        target = homes.by_group[:, home_near]
        places, balance = _scaled(places, place_near, target, "jobs", pooled)
    elif settings.balance == "workers":
        target = places.by_group[:, place_near]
        homes, balance = _scaled(homes, home_near, target, "workers", pooled)

    multipliers = [
        None if given is None else read_multipliers(given, side, ids, table, reporter)
        for given, side, ids, table in (
            (settings.origin_multiplier, "origin", homes.ids, zones[0]),
            (settings.destination_multiplier, "destination", places.ids, zones[1]),
        )
    ]
    hazards = _hazards(settings, mode_of(costs), homes.groups, multipliers, reporter)
    groups = list(map(Group, homes.by_group * home_near, hazards))
    ids, pull = (homes.ids, places.ids), [] if settings.pull is None else settings.pull
    to_list = flows_to_list(limits, auto)
    shared: dict[str, Any] = {
        "barred": read_pairs([] if barred is None else barred, *ids, reporter),
        "max_cost": np.inf if settings.max_cost is None else settings.max_cost,
        "pull": Pull(*read_pull(pull, *ids, reporter)),
        "most_flows": to_list.all_up_to,
        "own": _own_zones(homes, places, costs),
        "cells": _cells(settings, homes, places, home_near, reporter),
        **settings.model_dump(include={"seed", "ties", "passes"}),
    }
    rivals = [tuple(groups)] if pooled else [(group,) for group in groups]
    problems = [
        Problem(those, own * place_near, source, **shared)
        for those, own in zip(rivals, places.by_group, strict=True)
    ]
    network = costs if isinstance(costs, ZoneCosts) else None
    warn_of_idle_settings(settings, network.unit if network else None, reporter)
    posed = Posed(
        problems, homes, places, home_near, place_near, balance, settings, network, to_list
    )
    return posed if prior is None else starting_from(posed, prior, settings.damping, reporter)


def starting_from(posed: Posed, prior: FlowSource, damping: float, reporter: Reporter) -> Posed:
    """Make the problems updates of earlier flows."""
    homes = posed.homes
    origin, destination, flow = read_flows(
        prior, homes.ids, posed.places.ids, homes.groups or (), reporter
    )
    if len(flow) < len(homes.by_group):  # a table with no groups is shared out as the workers are
        flow = flow * (homes.by_group / np.where(homes.values > 0, homes.values, 1))[:, origin]
    problems = []
    for problem, own in zip(posed.problems, np.split(flow, len(posed.problems)), strict=True):
        group, pair = np.nonzero(own)
        earlier = Prior(group, origin[pair], destination[pair], own[group, pair])
        problems.append(with_prior(problem, earlier, damping))
    return posed._replace(problems=problems)


def mode_of(costs: object) -> str:
    """Return the mode whose default hazard goes with some costs."""
    return costs._streets.mode if isinstance(costs, NetworkCosts) else "drive"


def _hazards(
    settings: AllocationSettings,
    mode: str,
    groups: list[str] | None,
    multipliers: list[Floats | None],
    reporter: Reporter,
) -> list[Hazard]:
    method, hazard = settings.method, settings.hazard
    hazard = default_hazard(method, mode) if hazard is None else hazard
    terms = list(map(terms_of, for_each_group(hazard, groups)))
    used = [f"`{name}`" for each in terms for name, value in each._asdict().items() if value]
    if used and method not in (*WITH_TERMS, "sweep"):
        reporter.warn(
            f'{listing(dict.fromkeys(used))} in `hazard` has no effect with method = "{method}". '
            'It is for "race" and "expected".'
        )
    return [
        Hazard(curve, multipliers[0], multipliers[1], own)
        for curve, own in zip(curves(hazard, groups), terms, strict=True)
    ]


def _own_zones(homes: Counts, places: Counts, costs: object) -> Ints:
    """Return the destination that is each origin's own zone, or -1. Two zones may share an id."""
    if isinstance(costs, ZoneCosts):
        return np.asarray(pd.Index(costs._destinations).get_indexer(costs._origins))
    return np.asarray(pd.Index(places.ids).get_indexer(homes.ids))


def _check_groups(workers: list[str] | None, jobs: list[str] | None) -> None:
    if jobs is None or workers == jobs:
        return
    if workers is None:
        raise InputError(
            f"`jobs` has groups ({listing(jobs)}), but `workers` has none. Give the workers the "
            "same groups, or add the jobs up."
        )
    kind, own, theirs = "jobs", jobs, workers
    if set(jobs) < set(workers):
        kind, own, theirs = "workers", workers, jobs
    name = next(name for name in own if name not in theirs)
    raise InputError(
        f"Only `{kind}` has a group '{name}'.{suggestion(name, set(theirs) - set(own))} Give "
        "workers and jobs the same groups, or give one count of jobs for all groups to share."
    )


def _on_zones(counts: Counts, zones: pd.Index, kind: str, reporter: Reporter) -> Counts:
    """Spread counts over all the zones that have costs, with 0 for those not named."""
    ids = list(zones)
    positions = locate(counts.ids, ids, f"`{kind}`", reporter)
    if (positions < 0).any():
        raise InputError(
            f"`{kind}` names {listing(counts.labels[positions < 0])}, but the zones with {kind} "
            f"are {listing(ids)}. Use the ids of the zones that were snapped."
        )
    spread = [np.bincount(positions, own, len(ids)) for own in counts.by_group]
    return Counts(zones, ids, np.array(spread, dtype=float), counts.groups)


def _scaled(
    counts: Counts, near: Mask, others: Floats, kind: str, pooled: bool
) -> tuple[Counts, dict[str, Any]]:
    """Scale the counts on the streets to the other side's total: by group, if jobs are."""
    totals, targets = counts.by_group[:, near].sum(axis=1), others.sum(axis=1)
    names = None if pooled else counts.groups
    if pooled:
        totals, targets = totals.sum(keepdims=True), targets.sum(keepdims=True)
    for number, (total, target) in enumerate(zip(totals, targets, strict=True)):
        if not (total and target) and (total or target or not totals.any()):
            whose = f" in the group '{names[number]}'" if names else ""
            raise InputError(
                f'balance = "{kind}" cannot scale {counted(total, kind[:-1])}{whose} to a total '
                f"of {amount(target)}. Check the counts, or remove `balance`."
            )
    factors = np.divide(targets, totals, out=np.ones_like(totals), where=totals > 0)
    note: dict[str, Any] = {
        "scaled": kind,
        "factor": float(targets.sum() / totals.sum()),
        "total_before": float(counts.values.sum()),
    }
    if names:
        note["factor_by_group"] = dict(zip(names, factors.tolist(), strict=True))
    scaled = np.where(near, counts.by_group * factors[:, None], counts.by_group)
    return counts._replace(by_group=scaled), note


def _cells(
    settings: AllocationSettings, homes: Counts, places: Counts, near: Mask, reporter: Reporter
) -> Cells:
    """A zone is the cell with its id."""
    cells = Cells(settings.time_step, settings.max_steps)
    names = list(dict.fromkeys([*places.ids, *homes.ids]))
    if settings.kernel is not None:
        number = {name: position for position, name in enumerate(names)}
        home_cell = np.array([number[name] for name in homes.ids], dtype=np.int64)
        moves = Moves(settings.kernel, names, home_cell[near & (homes.values > 0)], reporter)
        names = moves.cells
        cells = cells._replace(kernel=Kernel(len(names), home_cell, moves.at_step))
        if (cut_off := (places.values > 0) & ~moves.entered[: len(places.ids)]).any():
            reporter.warn(
                f"No move of the kernel leads to {listing(places.labels[cut_off])}, so "
                f"{counted(places.values[cut_off].sum(), 'job')} cannot be filled."
            )
    if settings.acceptance is not None:
        acceptance = read_acceptance(settings.acceptance, names, reporter)
        cells = cells._replace(acceptance=acceptance)
        keys = ("hazard", "origin_multiplier", "destination_multiplier")
        idle = [f"`{key}`" for key in keys if is_set(settings, key)]
        covered = not np.isnan(acceptance(1)[: len(places.ids)][places.values > 0]).any()
        if idle and covered and settings.method == "cells":
            reporter.warn(
                f"`acceptance` covers every cell, and takes the place of {listing(idle)}."
            )
    return cells
