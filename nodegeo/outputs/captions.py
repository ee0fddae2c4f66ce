"""What a run's method and figures mean, for the terminal and the pages."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from nodegeo._utils.text import counted
from nodegeo.allocation.methods import METHODS
from nodegeo.config.traffic import CONGESTED
from nodegeo.outputs.mode_text import has_modes

NO_CONGESTION = (
    "Loads are trips from home to work on their least-cost paths. Congestion is not modelled."
)
_IN_TRAFFIC = (
    "Loads are all commuters, from home to work, on the paths that the traffic takes. Volumes are "
    "all vehicles in the modelled period."
)


def has_traffic(summary: Mapping[str, Any]) -> bool:
    """Return whether a run or a comparison has traffic."""
    return "traffic" in summary or "vehicle_km" in summary.get("base", ())


def describe_loads(summary: Mapping[str, Any]) -> str:
    """Say what the figures on the streets count."""
    by_car = " Only those who go by car are counted." if has_modes(summary) else ""
    return (_IN_TRAFFIC if has_traffic(summary) else NO_CONGESTION) + by_car


def name_commute_unit(summary: Mapping[str, Any], unit: str) -> str:
    """Return the unit of a whole commute's cost, which with traffic takes in the trip's ends."""
    return f"{unit} door to door" if has_traffic(summary) else unit


def is_matched_on_other_costs(summary: Mapping[str, Any]) -> bool:
    """Return whether a run's workers were matched on other costs than those that it reports."""
    settings = (summary["settings"] or {}).get("traffic") or {}
    return has_modes(summary) or (has_traffic(summary) and settings.get("match_on") != CONGESTED)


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
    if has_modes(summary):
        words += " Workers are matched on the cost of all their modes together."
    elif is_matched_on_other_costs(summary):
        words += (
            " The base is matched on free-flow costs and then timed in traffic, so only a "
            "scenario's change in those times moves people."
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


def uses_openstreetmap(summary: Mapping[str, Any]) -> bool:
    """Tell whether a run's streets call for the credit. Those of an older result may, so do."""
    network = summary["network"]
    return bool(network and network.get("from_openstreetmap", True))


def format_date(summary: Mapping[str, Any]) -> str:
    """Write the day of a run in words, or nothing if it was not recorded."""
    if "date" not in summary:
        return ""
    day = dt.date.fromisoformat(summary["date"])
    return f"{day.day} {day:%B %Y}"


def list_pages(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the files of a run's report and any map, by what to call them."""
    pages = sorted((name for name in summary["files"] if name.endswith(".html")), reverse=True)
    return dict(zip(("Report", "Map"), pages, strict=False))
