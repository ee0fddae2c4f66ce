"""What a run's method and figures mean, for the terminal and the pages."""

from collections.abc import Mapping
from typing import Any

from nodegeo._utils.text import counted
from nodegeo.allocation.methods import METHODS

NO_CONGESTION = (
    "Loads are trips from home to work on their least-cost paths. Congestion is not modelled."
)


def describe_method(method: str, count: int) -> str:
    """Say what a method's flows show, as the mean of `count` draws."""
    return _fill_in_draws(METHODS[method].caption, count)


def describe_method_plainly(summary: Mapping[str, Any]) -> str:
    """Tell the public what a run's flows show, and whether it scaled the counts."""
    method, damping, balance = summary["method"], summary["damping"], summary["balance"]
    words = _fill_in_draws(METHODS[method].plain_caption, summary["draws"])
    if damping is not None:
        freed = f"{100 * damping:g}% of them, and any" if damping else "any"
        words = (
            f"This run starts from earlier flows. The method matches only {freed} that the counts "
            "and costs leave free."
        )
    if balance and get_scale_factors(balance):
        kind = balance["scaled"]
        other = "jobs" if kind == "workers" else "workers"
        by_group = ", group by group" if "factor_by_group" in balance else ""
        words += (
            f" The {balance['total_before']:,.0f} {kind} that were counted are scaled to equal the "
            f"{other}{by_group}."
        )
    return f"Method: {method}. {words}"


def get_scale_factors(balance: Mapping[str, Any]) -> dict[str, float]:
    """Return what each group was scaled by, or everyone under no name. Empty if all by 1."""
    factors = dict(balance.get("factor_by_group", {"": balance["factor"]}))
    return {} if set(factors.values()) == {1} else factors


def label_cost_axis(unit: str | None) -> str:
    """Name a chart's axis of cost."""
    return f"Cost of the commute ({unit})" if unit else "Cost of the commute"


def _fill_in_draws(caption: str, count: int) -> str:
    draws = f"the mean of {count:,} random draws" if count > 1 else "one random draw"
    if count > 1 and "{draws}" not in caption:
        caption += " Flows are {draws} of the ties."
    return caption.format(draws=draws)


def describe_census(census: Mapping[str, Any]) -> str:
    """Say which census counts a run has."""
    year = f" {census['year']}" if census["year"] else ""
    jobs = f", {census['job_type']} jobs" if census["job_type"] else ""
    zones = counted(census["zones"], census["level"])
    return f"{zones} in {census['area']}. US Census Bureau, LODES{year}{jobs}."


def list_pages(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the files of a run's report and any map, by what to call them."""
    pages = sorted((name for name in summary["files"] if name.endswith(".html")), reverse=True)
    return dict(zip(("Report", "Map"), pages, strict=False))
