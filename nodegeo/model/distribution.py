"""Trip distribution: run a method on the numbered problems, and label its flows by id."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, repeat

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter, part_of
from nodegeo._utils.text import counted
from nodegeo._utils.threads import in_threads, row_blocks
from nodegeo.allocation.dense import exceeds_matrix_limit
from nodegeo.allocation.listing import AllFlows, Figures, list_largest_flows
from nodegeo.allocation.outcome import STEP_LIMIT, TOO_FAR, Outcome, find_highest_by_zone
from nodegeo.allocation.problem import merge_problems
from nodegeo.allocation.solve import average_draws, hold_skims, make_draws
from nodegeo.analysis.optimum import is_optimum_cheap
from nodegeo.config.allocation import AllocationSettings
from nodegeo.config.limits import Listing
from nodegeo.model.problems import TripDistribution
from nodegeo.results.allocation import (
    DESTINATION_RANGES,
    ORIGIN_RANGES,
    RANGE_ENDS,
    Allocation,
    label_steps,
)
from nodegeo.results.basis import Basis, forget_tables
from nodegeo.routing.skims import Skims, skim_pairs

_IDS_AT_ONCE = 400_000


def distribute(distribution: TripDistribution, reporter: Reporter) -> Allocation:
    """Match workers to jobs: here, unless a cluster has begun the draws."""
    problems, settings, draws = distribution.problems, distribution.settings, distribution.draws
    with reporter.stage(f"Matching by {settings.method}") as progress:
        if distribution.remote_draws:
            outcomes = distribution.remote_draws(progress)
        else:
            # The skims will be wanted again: by the next draw or group, or for the optimum.
            together = merge_problems(problems)
            is_repeated = draws * len(problems) > 1 and not exceeds_matrix_limit(together)
            if settings.chosen.needs_matrix and (is_repeated or is_optimum_cheap(together)):
                problems = hold_skims(problems, part_of(progress, 0, 2))
                progress = part_of(progress, 1, 2)
            outcomes = make_draws(problems, settings.method, draws, progress)
        if (paid := distribution.paid) is not None:
            own = distribution.paid_by_group
            outcomes = (list(map(_charge, draw, chain(own, repeat(paid)))) for draw in outcomes)
        everyone, by_group = average_draws(outcomes, draws)

    matched_on = None
    if paid is not None:
        matched_on, problems = problems[0].costs, distribution.on_costs(paid).problems

    workers, jobs = distribution.origins.counts, distribution.destinations.counts
    shown = [everyone, *(by_group if workers.groups else ())]
    listed = _list_flows(shown, problems[0].costs, distribution.listing, reporter)
    basis = Basis(
        forget_tables(settings), distribution.balance, distribution.costs, matched_on=matched_on
    )
    if distribution.forecast:
        basis = replace(basis, forecast=distribution.forecast.record)
    groups = {}
    for number, name in enumerate(workers.groups or ()):
        outcome, totals = listed[1 + number]
        group_problems = (problems[number],) if jobs.groups else ()
        group_basis = replace(basis, totals=totals, problems=group_problems)
        counts = workers.by_group[number], jobs.by_group[number if jobs.groups else 0]
        groups[name] = _label_outcome(outcome, *counts, distribution, group_basis)
    _warn_of_step_limit(by_group, settings, reporter)
    outcome, totals = listed[0]
    basis = replace(basis, totals=totals, problems=tuple(problems))
    allocation = _label_outcome(outcome, workers.values, jobs.values, distribution, basis)
    warn_of_flows_left_out(allocation, reporter)
    return replace(allocation, groups=groups)


def _charge(outcome: Outcome, skims: Skims) -> Outcome:
    """Give an outcome's flows the costs that are really paid."""
    cost = skim_pairs(skims, np.column_stack([outcome.origin, outcome.destination]))
    highest = find_highest_by_zone(outcome.destination, cost, len(outcome.jobs_left))
    return outcome._replace(cost=cost, closure_cost=highest)


def _list_flows(
    outcomes: list[Outcome], costs: Skims, listing: Listing, reporter: Reporter
) -> Sequence[tuple[Outcome, Figures | None]]:
    """Return everyone's outcome and each group's as they are to be listed.

    If any flow is left out, each comes with the figures of all its flows.
    """
    (all_up_to, then), everyone = listing, outcomes[0]
    if not everyone.sheets and len(everyone.flow) <= all_up_to:
        return [(outcome, None) for outcome in outcomes]
    with reporter.stage("Listing the largest flows") as progress:
        # One sheet alone has too many. Those of groups may be for far fewer pairs than flows.
        if len(everyone.sheets) > 1:
            pairs = sum(len(piece.flow) for piece in AllFlows.of(everyone).pieces())
            if pairs <= all_up_to:
                listed = list_largest_flows(outcomes, costs, pairs, progress)
                return [(outcome, None) for outcome, _ in listed]
        return list_largest_flows(outcomes, costs, then, progress)


def _label_outcome(
    outcome: Outcome, workers: Floats, jobs: Floats, distribution: TripDistribution, basis: Basis
) -> Allocation:
    """Put ids on an outcome, and count the zones that have no connector among its residuals."""
    origins = distribution.origins.counts.labels.rename("origin")
    destinations = distribution.destinations.counts.labels.rename("destination")
    can_leave = distribution.origins.is_connected
    can_arrive = distribution.destinations.is_connected
    workers_left = np.where(can_leave, outcome.workers_left, workers)
    jobs_left = np.where(can_arrive, outcome.jobs_left, jobs)
    worker_reasons = np.where(~can_leave & (workers > 0), TOO_FAR, outcome.worker_reasons)
    job_reasons = np.where(~can_arrive & (jobs > 0), TOO_FAR, outcome.job_reasons)
    count_type = _choose_dtype(workers, jobs)
    flow_type: type = np.float64
    if distribution.draws == 1 and not distribution.settings.chosen.gives_means:
        totals = basis.require_totals()
        every_flow = outcome.flow if totals is None else totals.flows.loose.flow
        flow_type = _choose_dtype(workers, jobs, every_flow, workers_left, jobs_left)

    flows = {
        "origin": _take_ids(origins, outcome.origin),
        "destination": _take_ids(destinations, outcome.destination),
        "flow": outcome.flow.astype(flow_type, copy=False),
        "cost": outcome.cost,
    }
    by_step = outcome.by_step
    allocation = Allocation(
        pd.DataFrame(flows, copy=False),
        pd.Series(workers.astype(count_type), origins, name="workers"),
        pd.Series(jobs.astype(count_type), destinations, name="jobs"),
        pd.Series(workers_left.astype(flow_type), origins, name="unmatched_workers"),
        pd.Series(jobs_left.astype(flow_type), destinations, name="unfilled_jobs"),
        pd.Series(worker_reasons, origins, name="reason"),
        pd.Series(job_reasons, destinations, name="reason"),
        pd.Series(outcome.closure_cost, destinations, name="closure_cost"),
        basis,
        draws=distribution.draws,
        matched_by_step=None if by_step is None else label_steps(by_step / (workers.sum() or 1)),
    )
    if outcome.ranges is None:
        return allocation

    ranges = outcome.ranges | {
        "unmatched_workers": np.where(can_leave, outcome.ranges["unmatched_workers"], workers),
        "unfilled_jobs": np.where(can_arrive, outcome.ranges["unfilled_jobs"], jobs),
    }

    def name_columns(*names: str) -> dict[str, Floats]:
        return {
            f"{name}_{end}": values
            for name in names
            for end, values in zip(RANGE_ENDS, ranges[name], strict=True)
        }

    low, high = ranges["overall_mean_cost"].ravel().tolist()
    return replace(
        allocation,
        flows=allocation.flows.assign(**name_columns("flow")),
        origin_ranges=pd.DataFrame(name_columns(*ORIGIN_RANGES), origins),
        destination_ranges=pd.DataFrame(name_columns(*DESTINATION_RANGES), destinations),
        mean_cost_range=(low, high),
    )


def _take_ids(ids: pd.Index, positions: Ints) -> pd.Index:
    """Return the ids at these positions. Millions of them, as text, take longer than the method."""
    if len(positions) <= _IDS_AT_ONCE or not isinstance(ids.dtype, pd.StringDtype):
        return ids[positions]
    # Where every origin has the same destinations, one block of them serves for all.
    run = int((np.diff(positions[: len(ids) + 1]) <= 0).argmax()) + 1
    blocks = row_blocks(len(positions), 1, run * max(1, _IDS_AT_ONCE // run))
    first = ids.take(positions[blocks[0]])

    def take_block(block: slice) -> pd.Index:
        is_repeat = np.array_equal(positions[block], positions[blocks[0]])
        return first if is_repeat else ids.take(positions[block])

    return first.append(list(in_threads(take_block, blocks[1:])))


def _choose_dtype(*amounts: Floats) -> type:
    """Return the type for these amounts: whole numbers if they all are."""
    is_whole = all(((np.floor(array) == array) & (array < 2**53)).all() for array in amounts)
    return np.int64 if is_whole else np.float64


def _warn_of_step_limit(
    groups: Sequence[Outcome], settings: AllocationSettings, reporter: Reporter
) -> None:
    if stopped := sum(g.workers_left[g.worker_reasons == STEP_LIMIT].sum() for g in groups):
        also = "" if settings.kernel is None else " and that the kernel leads to the jobs"
        reporter.warn(
            f"`{settings.method}` stopped at its limit of {counted(settings.max_steps, 'step')}, "
            f"with {counted(stopped, 'worker')} still looking. Raise `max_steps`, or check that "
            f"the hazard or `acceptance` stays above 0{also}."
        )


def warn_of_flows_left_out(allocation: Allocation, reporter: Reporter) -> None:
    """Say how much is missing from the list of flows, and from what."""
    if (left_out := allocation.flows_left_out) is None:
        return
    share = f"{left_out['share']:.1%}" if left_out["share"] >= 0.0005 else "under 0.1%"
    reporter.warn(
        f"The list of flows stops at the {len(allocation.flows):,} largest. Tables, layers, "
        f"maps and exports of flows leave out {counted(left_out['pairs'], 'pair')} with "
        f"{counted(left_out['commuters'], 'commuter')}: {share} of all. Totals, zones' figures, "
        "trip lengths, street loads and the fit count every flow. To list more, raise "
        '`max_flows` in [limits], or set it to "all".'
    )
