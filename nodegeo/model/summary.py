"""What ``summary.json`` says of an allocation, and the warnings that its totals call for."""

import datetime as dt
import os
from collections import Counter
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.config.output import OutputSettings
from nodegeo.costs.source import CostSource
from nodegeo.model.tables import has_own_jobs
from nodegeo.outputs.captions import describe_method, get_scale_factors
from nodegeo.results.allocation import Allocation, Optimum, count_matched
from nodegeo.results.summary import GroupSummary, OptimumSummary, Summary
from nodegeo.version import FORMAT_VERSION, __version__


def summarise(
    allocation: Allocation,
    costs: CostSource,
    zones: pd.DataFrame,
    is_intrazonal: Mask,
    optimum: Optimum | None,
    output: OutputSettings,
) -> Summary:
    """Return a run's own figures. `is_intrazonal` marks such flows among those that are listed."""
    flows, basis, steps = allocation.flows, allocation.basis, allocation.matched_by_step
    matched, has_jobs = count_matched(allocation), has_own_jobs(allocation)
    if (totals := basis.require_totals()) is None:
        mean_cost = (flows["flow"] * flows["cost"]).sum() / (matched or 1)
        intrazonal = flows["flow"][is_intrazonal].sum()
    else:
        mean_cost = allocation.mean_cost
        intrazonal = totals.flows.on(*costs.zones.find_intrazonal_pairs()).sum()
    unmatched: Counter[str] = Counter()
    unfilled: Counter[str] = Counter()
    for part in allocation.groups.values() if has_jobs else [allocation]:
        unmatched.update(_sum_by_reason(part.unmatched_workers, part.unmatched_reasons))
        unfilled.update(_sum_by_reason(part.unfilled_jobs, part.unfilled_reasons))
    groups = {name: _summarise_group(group, has_jobs) for name, group in allocation.groups.items()}
    summary: Summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "date": _find_date(),
        "title": output.title,
        "note": output.note,
        "method": basis.settings.method,
        "method_note": describe_method(basis.settings.method, allocation.draws),
        "workers": zones["workers"].sum().item(),
        "jobs": zones["jobs"].sum().item(),
        "matched": matched,
        "unmatched_workers": zones["unmatched_workers"].sum().item(),
        "unfilled_jobs": zones["unfilled_jobs"].sum().item(),
        "mean_cost": float(mean_cost) if matched else None,
        "within_zone_share": float(intrazonal / matched) if matched else None,
        "cost_unit": costs.unit,
        "unmatched_by_reason": dict(unmatched),
        "unfilled_by_reason": dict(unfilled),
        "balance": basis.balance,
        "draws": allocation.draws,
        "damping": basis.settings.damping if basis.is_update else None,
        "mean_cost_range": _list_range(allocation),
        "flows_left_out": allocation.flows_left_out,
        "groups": groups or None,
        "optimum": None if optimum is None else _summarise_optimum(optimum),
        "matched_by_step": None if steps is None else steps.round(6).tolist(),
        "network": None,
        "snapping": None,
        "own_costs": None,
        "fit": None,
        "calibration": None,
        "census": None,
        "cross_boundary": None,
        "files": [],
        "warnings": [],
        "settings": None,
        "inputs": [],
    }
    return cast(Summary, {**summary, **costs.describe(), **(basis.forecast or {})})


def _find_date() -> str:
    """Return today, or the day that SOURCE_DATE_EPOCH fixes so that files can be reproduced."""
    if (fixed := os.environ.get("SOURCE_DATE_EPOCH", "")).isdecimal():
        return dt.datetime.fromtimestamp(int(fixed), dt.UTC).date().isoformat()
    return dt.date.today().isoformat()


def _sum_by_reason(left: pd.Series, reasons: pd.Series) -> dict[str, int]:
    if not (has_left := left.to_numpy() > 0).any():
        return {}
    return dict(left[has_left].groupby(reasons.to_numpy()[has_left]).sum().to_dict())


def _summarise_optimum(optimum: Optimum) -> OptimumSummary:
    return {
        "matched": optimum.matched,
        "total_cost": optimum.total_cost,
        "mean_cost": _blank_nan(optimum.mean_cost),
        "ratio": _blank_nan(optimum.ratio),
        "monge_array": optimum.monge_array,
        "monge_sequence": optimum.monge_sequence,
    }


def _summarise_group(group: Allocation, has_jobs: bool) -> GroupSummary:
    return {
        "workers": group.workers.sum().item(),
        "jobs": group.jobs.sum().item() if has_jobs else None,
        "matched": count_matched(group),
        "unmatched_workers": group.unmatched_workers.sum().item(),
        "unfilled_jobs": group.unfilled_jobs.sum().item() if has_jobs else None,
        "mean_cost": _blank_nan(group.mean_cost),
        "mean_cost_range": _list_range(group),
    }


def _list_range(allocation: Allocation) -> list[float] | None:
    ends = allocation.mean_cost_range
    return list(ends) if ends and np.isfinite(ends).all() else None


def _blank_nan(value: float) -> float | None:
    return None if np.isnan(value) else value


def warn_of_totals(allocation: Allocation, totals: Mapping[str, Any], reporter: Reporter) -> None:
    """Warn that counts were scaled, or that they do not add up to the same."""
    balance = allocation.basis.balance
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
