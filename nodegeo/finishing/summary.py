"""What ``summary.json`` says of an allocation, and the warnings that its totals call for."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.allocated import Allocation, Optimum
from nodegeo.analysis.figures import by_reason, snapping_figures
from nodegeo.costs import NetworkCosts, ZoneCosts
from nodegeo.outputs.captions import get_scale_factors
from nodegeo.own_costs import OwnCosts


def has_own_jobs(allocation: Allocation) -> bool:
    """Tell whether there are groups, each with jobs of its own."""
    return any(group._problems for group in allocation.groups.values())


def reasons(allocation: Allocation) -> dict[str, dict[str, float]]:
    """Return how many workers and jobs are left for each reason."""
    workers: Counter[str] = Counter()
    jobs: Counter[str] = Counter()
    for each in allocation.groups.values() if has_own_jobs(allocation) else [allocation]:
        workers.update(by_reason(each.unmatched_workers, each.unmatched_reasons))
        jobs.update(by_reason(each.unfilled_jobs, each.unfilled_reasons))
    return {"unmatched_by_reason": dict(workers), "unfilled_by_reason": dict(jobs)}


def variant_figures(allocation: Allocation, optimum: Optimum | None) -> dict[str, Any]:
    """Return the figures of draws, groups, steps and the optimum; None for those not in use."""
    groups = {
        name: _group_figures(group, has_own_jobs(allocation))
        for name, group in allocation.groups.items()
    }
    steps = allocation.matched_by_step
    best = optimum and {
        field.name: _number(getattr(optimum, field.name)) for field in fields(optimum)[1:]
    }
    return {
        "draws": allocation.draws,
        "damping": allocation._settings.damping if allocation._is_update else None,
        "mean_cost_range": _range(allocation),
        "flows_left_out": allocation.flows_left_out,
        "groups": groups or None,
        "optimum": best,
        "matched_by_step": None if steps is None else steps.round(6).tolist(),
    }


def totals_of_all(allocation: Allocation, costs: ZoneCosts) -> dict[str, Any]:
    """Return the headline figures that the listed flows alone would get wrong."""
    if allocation._of_all is None:
        return {}
    _, home, work = np.intersect1d(costs._origins, costs._destinations, return_indices=True)
    within, matched = allocation._of_all.flows.on(home, work).sum(), allocation._matched
    share = float(within / matched)
    return {"matched": matched, "mean_cost": allocation.mean_cost, "within_zone_share": share}


def cost_figures(costs: ZoneCosts) -> dict[str, Any]:
    """Return the figures of the streets and the snapping, or else of the user's own costs."""
    if not isinstance(costs, NetworkCosts):
        assert isinstance(costs, OwnCosts)
        return {"network": None, "snapping": None, "own_costs": costs._figures}
    streets = costs._streets
    network = {
        "mode": streets.mode,
        "kilometres": round(streets.kilometres, 3),
        "guessed_speed_share": round(streets.guessed_speed_share, 4),
    }
    return {"network": network, "snapping": snapping_figures(costs._zones), "own_costs": None}


def _group_figures(group: Allocation, own_jobs: bool) -> dict[str, Any]:
    return {
        "workers": group.workers.sum().item(),
        "jobs": group.jobs.sum().item() if own_jobs else None,
        "matched": group._matched,
        "unmatched_workers": group.unmatched_workers.sum().item(),
        "unfilled_jobs": group.unfilled_jobs.sum().item() if own_jobs else None,
        "mean_cost": _number(group.mean_cost),
        "mean_cost_range": _range(group),
    }


def _range(allocation: Allocation) -> list[float] | None:
    ends = allocation.mean_cost_range
    return list(ends) if ends and np.isfinite(ends).all() else None


def _number(value: float) -> float | None:
    return None if np.isnan(value) else value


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


def warn_of_totals(allocation: Allocation, totals: Mapping[str, Any], reporter: Reporter) -> None:
    """Warn that counts were scaled, or that they do not add up to the same."""
    balance = allocation._balance
    if balance is None and has_own_jobs(allocation):
        for name, group in allocation.groups.items():
            _warn_of_excess(group.workers.sum(), group.jobs.sum(), f" in '{name}'", reporter)
    elif balance is None:
        _warn_of_excess(totals["workers"], totals["jobs"], "", reporter)
    elif factors := get_scale_factors(balance):
        kind = balance["scaled"]
        by = listing(f"{v:.6g}" + (f" in '{name}'" if name else "") for name, v in factors.items())
        reporter.warn(
            f"The {kind} were scaled by {by}, from {amount(balance['total_before'])} to "
            f"{amount(totals[kind])}, as `balance` asks."
        )


def _warn_of_excess(workers: float, jobs: float, where: str, reporter: Reporter) -> None:
    if not np.isclose(workers, jobs, rtol=1e-9, atol=0):
        more, other = ("workers", "jobs") if workers > jobs else ("jobs", "workers")
        reporter.warn(
            f"There are {counted(workers, 'worker')} for {counted(jobs, 'job')}{where}. The excess "
            f"of {amount(abs(workers - jobs))} {more} is left as residuals, and the costliest "
            f'commutes go unmade. To scale {other} to {more}, set balance = "{other}".'
        )
