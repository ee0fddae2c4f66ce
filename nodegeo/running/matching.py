"""Match workers to jobs by id: the labelled face of the methods in `allocation`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter, part_of
from nodegeo._utils.text import counted
from nodegeo.allocated import RANGE_ENDS, Allocation
from nodegeo.allocation.blocks import on_threads, row_blocks
from nodegeo.allocation.dense import is_vast
from nodegeo.allocation.listing import AllFlows, Figures, shortened
from nodegeo.allocation.outcome import Outcome
from nodegeo.allocation.problem import merged
from nodegeo.allocation.residuals import STEP_LIMIT, TOO_FAR
from nodegeo.allocation.solve import every_draw, mean_of, with_matrix
from nodegeo.analysis.optimum import is_cheap
from nodegeo.finishing.summary import warn_of_flows_left_out
from nodegeo.routing.costs import Costs
from nodegeo.running.limits import Listing
from nodegeo.running.problems import Posed
from nodegeo.running.spreading import Begun

_IDS_AT_ONCE = 400_000


def match(posed: Posed, reporter: Reporter, begun: Begun = None) -> Allocation:
    """Run the method, unless its draws were `begun` on a cluster, and label what it returns."""
    problems, settings, draws = posed.problems, posed.settings, posed.draws
    with reporter.stage(f"Matching by {settings.method}") as progress:
        # The costs will be wanted again: by the next draw or group, or for the optimum.
        together = merged(problems)
        again = (draws * len(problems) > 1 and not is_vast(together)) or is_cheap(together)
        if again and settings.method != "sweep" and begun is None:
            problems = with_matrix(problems, part_of(progress, 0, 2))
            progress = part_of(progress, 1, 2)
        own = begun(progress) if begun else every_draw(problems, settings.method, draws, progress)
        everyone, groups = mean_of(own, draws)

    homes, places = posed.homes, posed.places
    outcomes = [everyone, *(groups if homes.groups else ())]
    listed, *listed_by_group = _listed(outcomes, problems[0].costs, posed.listing, reporter)
    by_name = {}
    for number, name in enumerate(homes.groups or ()):
        own_jobs = places.by_group[number if places.groups else 0]
        group = _labelled(*listed_by_group[number], homes.by_group[number], own_jobs, posed)
        by_name[name] = replace(group, _problems=(problems[number],) if places.groups else ())
    stopped = sum(g.workers_left[g.worker_reasons == STEP_LIMIT].sum() for g in groups)
    if stopped:
        reporter.warn(
            f"`cells` stopped at its limit of {counted(settings.max_steps, 'step')}, with "
            f"{counted(stopped, 'worker')} still looking. Raise `max_steps`, or check that "
            "the hazard or `acceptance` stays above 0"
            + ("." if settings.kernel is None else " and that the kernel leads to the jobs.")
        )
    whole = _labelled(*listed, homes.values, places.values, posed)
    warn_of_flows_left_out(whole, reporter)
    return replace(whole, groups=by_name, _problems=tuple(problems))


def _listed(
    outcomes: list[Outcome], costs: Costs, listing: Listing, reporter: Reporter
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
                return [(each, None) for each, _ in shortened(outcomes, costs, pairs, progress)]
        return shortened(outcomes, costs, then, progress)


def _labelled(
    outcome: Outcome, of_all: Figures | None, workers: Floats, jobs: Floats, posed: Posed
) -> Allocation:
    origins = posed.homes.labels.rename("origin")
    destinations = posed.places.labels.rename("destination")
    workers_left = np.where(posed.home_near, outcome.workers_left, workers)
    jobs_left = np.where(posed.place_near, outcome.jobs_left, jobs)
    worker_reasons = np.where(~posed.home_near & (workers > 0), TOO_FAR, outcome.worker_reasons)
    job_reasons = np.where(~posed.place_near & (jobs > 0), TOO_FAR, outcome.job_reasons)
    counts = _kind(workers, jobs)
    is_mean = posed.draws > 1 or posed.settings.method in ("expected", "cells")
    every = outcome.flow if of_all is None else of_all.flows.loose.flow
    kind = np.float64 if is_mean else _kind(workers, jobs, every, workers_left, jobs_left)

    flows = {"origin": _ids(origins, outcome.origin)}
    flows |= {"destination": _ids(destinations, outcome.destination)}
    flows |= {"flow": outcome.flow.astype(kind, copy=False), "cost": outcome.cost}
    allocation = Allocation(
        pd.DataFrame(flows, copy=False),
        pd.Series(workers.astype(counts), origins, name="workers"),
        pd.Series(jobs.astype(counts), destinations, name="jobs"),
        pd.Series(workers_left.astype(kind), origins, name="unmatched_workers"),
        pd.Series(jobs_left.astype(kind), destinations, name="unfilled_jobs"),
        pd.Series(worker_reasons, origins, name="reason"),
        pd.Series(job_reasons, destinations, name="reason"),
        pd.Series(outcome.closure_cost, destinations, name="closure_cost"),
        posed.settings,
        posed.balance,
        posed.network,
        draws=posed.draws,
        _of_all=of_all,
    )
    if outcome.by_step is not None:
        steps = pd.RangeIndex(1, len(outcome.by_step) + 1, name="step")
        shares = pd.Series(outcome.by_step / (workers.sum() or 1), steps, name="share_matched")
        allocation = replace(allocation, matched_by_step=shares)
    if outcome.ranges is None:
        return allocation

    ranges = outcome.ranges | {
        "unmatched_workers": np.where(
            posed.home_near, outcome.ranges["unmatched_workers"], workers
        ),
        "unfilled_jobs": np.where(posed.place_near, outcome.ranges["unfilled_jobs"], jobs),
    }

    def columns(*names: str) -> dict[str, Floats]:
        return {
            f"{name}_{end}": values
            for name in names
            for end, values in zip(RANGE_ENDS, ranges[name], strict=True)
        }

    low, high = ranges["overall_mean_cost"].ravel().tolist()
    return replace(
        allocation,
        flows=allocation.flows.assign(**columns("flow")),
        origin_ranges=pd.DataFrame(columns("mean_cost", "unmatched_workers"), origins),
        destination_ranges=pd.DataFrame(
            columns("mean_cost_in", "closure_cost", "unfilled_jobs"), destinations
        ),
        mean_cost_range=(low, high),
    )


def _ids(ids: pd.Index, places: Ints) -> pd.Index:
    """Return the ids at these places. Millions of them, as text, take longer than the method."""
    if len(places) <= _IDS_AT_ONCE or not isinstance(ids.dtype, pd.StringDtype):
        return ids[places]
    # Where every origin has the same destinations, one block of them serves for all.
    run = int((np.diff(places[: len(ids) + 1]) <= 0).argmax()) + 1
    blocks = row_blocks(len(places), 1, run * max(1, _IDS_AT_ONCE // run))
    first = ids.take(places[blocks[0]])

    def taken(own: slice) -> pd.Index:
        return first if np.array_equal(places[own], places[blocks[0]]) else ids.take(places[own])

    return first.append(on_threads(taken, blocks[1:]))


def _kind(*amounts: Floats) -> type:
    """Return the type for these amounts: whole numbers if they all are."""
    whole = all(((np.floor(each) == each) & (each < 2**53)).all() for each in amounts)
    return np.int64 if whole else np.float64
