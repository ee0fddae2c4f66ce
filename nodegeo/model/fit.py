"""Measure how near an allocation comes to observed flows, and how near other models come."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from nodegeo._utils.arrays import Floats, Mask
from nodegeo._utils.progress import Progress, Reporter, no_progress
from nodegeo._utils.text import amount, counted
from nodegeo.allocation.problem import Problem, merge_problems
from nodegeo.allocation.solve import hold_skims
from nodegeo.analysis import fit
from nodegeo.analysis.baselines import BLIND, BOTH, ExcessCommuting, fit_baselines
from nodegeo.analysis.held_out import HeldOut, hold_out_half
from nodegeo.analysis.observation import Grid, Observation
from nodegeo.analysis.optimum import is_optimum_cheap
from nodegeo.analysis.trip_lengths import share_by_band
from nodegeo.config.hazard import FITTED
from nodegeo.config.reader import validate_settings
from nodegeo.config.types import OBSERVED
from nodegeo.config.zones import ObservedSettings
from nodegeo.errors import InputError
from nodegeo.inputs.flows.observed import Observed, read_observed
from nodegeo.inputs.flows.od_tables import FlowSource, round_count
from nodegeo.inputs.ids import argsort_ids, as_text
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.model.misses import warn_of_misses
from nodegeo.model.tables import read_prior
from nodegeo.outputs.layers import select_user_columns
from nodegeo.results.allocation import Allocation, iterate_flows
from nodegeo.results.basis import Basis
from nodegeo.results.fit import Fit
from nodegeo.results.summary import FitSummary

#: Past this many pairs, the figures that need every cost are found only if asked for.
_MOST_PAIRS = 25_000_000


class LinedUp(NamedTuple):
    """An observation of the trips that it covers, the same as it was given, and their ids."""

    observation: Observation
    as_given: Observation
    rows: pd.Index
    columns: pd.Index


def measure_fit(
    allocation: Allocation,
    observed: Observed,
    baselines: bool | str,
    reporter: Reporter,
    max_pairs: float = np.inf,
) -> Fit:
    """Set an allocation against observed flows. The `Fit` has no geometry yet."""
    basis, names = allocation.basis, list(allocation.groups)
    problems, method = basis.require_problems("measure_fit"), basis.settings.method
    everyone, ids = merge_problems(problems), list_ids(allocation)
    observation, as_given, rows, columns = line_up(observed, ids, names, everyone, reporter)
    seen = observation.flows
    flows = _sum_like_observed(allocation, observation, seen)
    cpc = raw_cpc = fit.measure_common_part(flows, seen)
    if observation.is_partial:
        raw_cpc = fit.measure_common_part(_sum_like_observed(allocation, as_given, seen), seen)
    pairs = fit.count_pairs(observation, everyone.workers, everyone.jobs)
    summary: dict[str, Any] = {
        "cpc": raw_cpc,
        "observed": round_count(seen.sum()),
        "observed_outside": round_count(observed.outside),
        "districts": None if observed.districts is None else len(rows.union(columns)),
        "cpc_like_for_like": cpc if observation.is_partial else None,
        "floor": fit.estimate_cpc_floor(observation, everyone.workers, everyone.jobs, flows.sum()),
        "ceiling": None,
        **fit.measure_errors(flows, seen, pairs),
        "within_zone_share": _measure_intrazonal_share(flows, observation),
        "observed_within_zone_share": _measure_intrazonal_share(seen, observation),
        **dict.fromkeys(["mean_cost", "observed_mean_cost", "trip_length_overlap"]),
        **dict.fromkeys(["excess_commuting", "trip_lengths", "baselines", "groups"]),
    }
    if basis.settings.prior == OBSERVED and basis.is_update:
        reporter.warn("This run starts from the observed flows, so its fit to them is no test.")

    grid, size = None, np.count_nonzero(everyone.workers) * np.count_nonzero(everyone.jobs)
    if size > min(_MOST_PAIRS, max_pairs) and baselines is not True:
        reporter.warn(
            f"With {size:,} pairs, the fit leaves out what needs every cost: mean costs, trip "
            "lengths and the ceiling. For them, set baselines = true under [output]."
        )
    elif seen.nnz and flows.nnz:
        with reporter.stage("Measuring the fit") as progress:
            grid = Grid(hold_skims(problems, progress), observation)
            rules_out = _warn_of_impossible_trips(grid, summary["observed"], reporter)
            summary |= _measure_by_cost(grid, grid.dense(flows))
    if observation.by_group:
        groups = zip(allocation.groups.items(), observation.by_group, strict=True)
        summary["groups"] = {
            name: _measure_group(_sum_like_observed(group, observation, counts), counts, grid)
            for (name, group), counts in groups
        }
    if grid is not None:
        warn_of_misses(cast(FitSummary, summary), grid, basis, reporter, rules_out=rules_out)
    held_out, record = None, basis.forecast or {}
    if "anchor" in record and record["anchor"]["checksum"] == observation.checksum():
        held_out = _hold_out(grid.problems if grid else problems, observation, basis, reporter)
        summary |= _measure_held_out(held_out)
    if basis.costs and (is_outside := mark_outside(basis.costs.zones.table)).any():
        far = basis.costs.zones.table["zone"][is_outside]
        summary |= _measure_inside(flows, seen, held_out, ~rows.isin(far), ~columns.isin(far))
    is_wanted = is_optimum_cheap(everyone) if baselines == "auto" else baselines
    if grid is not None and is_wanted and summary["observed_mean_cost"] is not None:
        with reporter.stage("Fitting the baselines") as progress:
            own = grid.dense(flows)
            summary |= _fit_baselines(grid, own, pairs, allocation, summary, held_out, progress)
    return Fit(
        cast(FitSummary, summary),
        fit.find_worst_pairs(flows, seen, rows, columns),
        fit.measure_zone_errors(flows, observation, grid, rows, columns),
        method,
        basis.costs.unit if basis.costs else None,
    )


def read_observed_for(
    allocation: Allocation, table: object, districts: object, call: str, reporter: Reporter
) -> Observed:
    """Read the flows given to a call, between an allocation's zones or their districts."""
    require_allocation(allocation, call)
    districts = validate_settings(ObservedSettings, {"districts": districts}, call).districts
    if (source := read_prior(table, None)) is None:
        raise InputError(f"{call}: `observed` is None. Give a table of flows.")
    columns = None
    if (costs := allocation.basis.costs) is not None:
        rows = np.concatenate([costs.zones.origins, costs.zones.destinations])
        columns = select_user_columns(costs.zones.table.iloc[rows])
    source, groups = FlowSource(source.table, "observed"), list(allocation.groups)
    return read_observed(source, list_ids(allocation), districts, columns, groups, reporter)


def require_allocation(allocation: object, call: str) -> Sequence[Problem]:
    """Return the problems of an allocation that was given to a call, and refuse anything else."""
    if not isinstance(allocation, Allocation):
        raise InputError(
            f"{call}: give what `allocate` returns, or a result's `allocation`, and not a "
            f"{type(allocation).__name__}."
        )
    return allocation.basis.require_problems(call)


def line_up(
    observed: Observed,
    ids: Sequence[list[str]],
    groups: Sequence[str],
    problem: Problem,
    reporter: Reporter,
) -> LinedUp:
    """Line observed flows up with a problem, given the ids of its origins and destinations."""
    named = list(ids)
    if observed.districts is not None:
        named = [[by[z] for z in side] for by, side in zip(observed.districts, ids, strict=True)]
    distinct = [list(dict.fromkeys(filter(None, side))) for side in named]
    if observed.districts is not None:
        distinct = [[side[at] for at in argsort_ids(side)] for side in distinct]
    rows, columns = map(pd.Index, distinct)
    flows = observed.flows
    ends = rows.get_indexer(flows["origin"]), columns.get_indexer(flows["destination"])

    def to_matrix(column: str) -> csr_array:
        matrix = csr_array((flows[column].to_numpy(float), ends), (len(rows), len(columns)))
        matrix.eliminate_zeros()
        return matrix

    names = [f"flow_{name}" for name in groups]
    given = Observation(
        rows.get_indexer(named[0]),
        columns.get_indexer(named[1]),
        np.asarray(problem.intrazonal if observed.districts is None else columns.get_indexer(rows)),
        to_matrix("flow"),
        list(map(to_matrix, names)) if set(names) <= set(flows.columns) else [],
    )
    covered = given.restrict_to_coverage(problem.workers, problem.jobs)
    _warn_of_coverage(given, covered, problem, reporter)
    return LinedUp(covered, given, rows, columns)


def _warn_of_coverage(
    given: Observation, covered: Observation, problem: Problem, reporter: Reporter
) -> None:
    """Say how observed flows that are not of all the run's commuters are compared with it."""
    if not covered.is_partial:
        return
    text = (
        f"The observed flows hold {counted(given.flows.sum(), 'commuter')}, but the run could "
        f"match {amount(round(problem.matchable))}."
    )
    before, after = (flows.margins(problem.workers, problem.jobs) for flows in (given, covered))
    cut = [
        f"{np.count_nonzero(kept):,} of {np.count_nonzero(total):,} {side}"
        for side, total, kept in zip(("origins", "destinations"), before, after, strict=True)
        if (total != kept).any()
    ]
    if cut:
        text += f" They cover {' and '.join(cut)}."
    if len(cut) == 2:
        text += " If those are coarser zones, set `districts`."
    if covered.lacks_intrazonal:
        text += " They have no trip within a zone."
    reporter.warn(
        f"{text} So all figures of fit but `cpc` are like for like: of the trips that they cover, "
        "scaled to their total."
    )


def _warn_of_impossible_trips(grid: Grid, total: float, reporter: Reporter) -> bool:
    possible = grid.possible(grid.problems, [problem.workers for problem in grid.problems])
    lost = total - (grid.observed * possible).sum()
    if is_much := bool(lost > 0.01 * total):
        reporter.warn(
            f"{counted(lost, 'observed commuter')} ({lost / total:.1%}) go where this run "
            "cannot: with no path, no worker or no job, barred, or past `max_cost`. They count "
            "against the CPC, and keep it from its ceiling."
        )
    return is_much


def _measure_by_cost(grid: Grid, flows: Floats) -> dict[str, Any]:
    starts = grid.band_starts
    observed = share_by_band(grid.costs, grid.observed, starts)
    modelled = share_by_band(grid.costs, flows, starts)
    return {
        "ceiling": fit.estimate_cpc_ceiling(grid),
        "mean_cost": grid.mean_cost(flows),
        "observed_mean_cost": grid.mean_cost(grid.observed),
        "trip_length_overlap": float(np.minimum(observed, modelled).sum()),
        "trip_lengths": tabulate_bands(starts, observed, modelled),
    }


def _hold_out(
    problems: Sequence[Problem], observation: Observation, basis: Basis, reporter: Reporter
) -> HeldOut | None:
    if basis.matched_on is not None:
        problems = [replace(problem, costs=basis.matched_on) for problem in problems]
    record = basis.forecast or {}
    refit = "auto_hazard" in record and record["auto_hazard"]["source"] == FITTED
    with reporter.stage("Testing on commuters held out") as progress:
        return hold_out_half(hold_skims(problems, no_progress), observation, progress, refit=refit)


def _measure_held_out(held_out: HeldOut | None) -> dict[str, float | None]:
    if held_out is None:
        return {"cpc_held_out": None}
    grid, anchored, unanchored = held_out
    return {
        "cpc_held_out": grid.common_part(anchored),
        "cpc_held_out_unanchored": grid.common_part(unanchored),
        "held_out": round_count(grid.observation.flows.sum()),
    }


def _measure_inside(
    flows: csr_array, seen: csr_array, held_out: HeldOut | None, homes: Mask, works: Mask
) -> dict[str, float | None]:
    """Return the CPC of the trips within the area. Outside zones are coarse, or even guessed."""
    figures = {"cpc_inside": fit.measure_common_part(*(t[homes][:, works] for t in (flows, seen)))}
    if held_out is not None:
        grid = held_out.grid
        tables = held_out.anchored * grid.observation.scale(held_out.anchored.sum()), grid.observed
        inside = (csr_array(t[homes[grid.rows]][:, works[grid.columns]]) for t in tables)
        figures["cpc_held_out_inside"] = fit.measure_common_part(*inside)
    return figures


def _fit_baselines(
    grid: Grid,
    flows: Floats,
    pairs: int,
    allocation: Allocation,
    summary: Mapping[str, Any],
    held_out: HeldOut | None,
    progress: Progress,
) -> dict[str, Any]:
    excess = ExcessCommuting(grid)
    groups, test = list(allocation.groups), held_out.grid if held_out else None
    others = fit_baselines(grid, pairs, groups, excess, progress, test)
    this_run = {
        "model": f"this run ({allocation.basis.settings.method})",
        "constraint": BOTH,
        **fit.measure_on_grid(grid, flows, pairs),
        "excess_commuting": excess.of(flows),
    }
    seen = {"model": "observed", "excess_commuting": excess.of(grid.observed)}
    seen |= {key: summary[f"observed_{key}"] for key in ("mean_cost", "within_zone_share")}
    blank = dict.fromkeys([*this_run, "parameters"])
    if held_out is not None:
        blank["cpc_held_out"], this_run["cpc_held_out"] = None, summary["cpc_held_out"]
        this_run["model"] = f"this run ({allocation.basis.settings.method}, anchored)"
    return {
        "excess_commuting": seen["excess_commuting"],
        # Unlike the plain floor, it heeds islands, groups and the run's limits.
        "floor": next(row["cpc"] for row in others if row["model"] == BLIND),
        "baselines": [blank | row for row in (seen, this_run, *others)],
    }


def list_ids(allocation: Allocation) -> tuple[list[str], list[str]]:
    """Return the ids of the origins and of the destinations, as text."""
    return list(map(as_text, allocation.workers.index)), list(map(as_text, allocation.jobs.index))


def tabulate_bands(
    starts: Floats, observed: Floats, modelled: Floats, end: float = np.inf
) -> dict[str, list[Any]]:
    """Return two distributions of trip lengths as plain columns."""
    edges = starts.tolist()
    shares = {"observed": observed.tolist(), "modelled": modelled.tolist()}
    return {"from": edges, "to": [*edges[1:], end if end < np.inf else None], **shares}


def _sum_like_observed(
    allocation: Allocation, observation: Observation, observed: csr_array
) -> csr_array:
    """Add the flows up to the observed zones, and scale them to a sample's total."""
    flows = csr_array(observation.flows.shape)
    for origin, destination, flow in iterate_flows(allocation):
        flows = flows + observation.summed(origin, destination, np.asarray(flow, dtype=float))
    return flows * observation.scale(flows.sum(), observed.sum())


def _measure_intrazonal_share(flows: csr_array, observation: Observation) -> float | None:
    if not flows.sum() or (observation.intrazonal < 0).all() or observation.lacks_intrazonal:
        return None
    return float(fit.count_intrazonal(flows, observation.intrazonal).sum() / flows.sum())


def _measure_group(flows: csr_array, observed: csr_array, grid: Grid | None) -> dict[str, Any]:
    return {
        "cpc": fit.measure_common_part(flows, observed),
        "observed": round_count(observed.sum()),
        "mean_cost": grid and grid.mean_cost(grid.dense(flows)),
        "observed_mean_cost": grid and grid.mean_cost(grid.dense(observed)),
    }
