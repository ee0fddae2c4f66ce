"""The ranking of sites, in the same words for the terminal, the page and QGIS."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from nodegeo._utils.text import amount
from nodegeo.outputs.access_text import (
    DECAY,
    choose_main_limit,
    format_access,
    name_reach_of_newcomers,
)
from nodegeo.outputs.captions import has_traffic, name_commute_unit

Summary = Mapping[str, Any]

#: By whether a site has workers, and jobs.
KIND_NAMES = {
    (True, False): "homes",
    (False, True): "jobs",
    (True, True): "homes and jobs",
    (False, False): "nothing",
}
_RANKED_BY = {
    "total": "all the commuting that each newcomer adds: their own, and the change in others'",
    "commute": "the newcomers' own commute",
    "distance": "the length of the newcomers' own commute",
    "access": "the newcomers' access, with the nearer counting more",
}


class SiteTable(NamedTuple):
    """The sites of one kind, the best first. Each row starts with the rank and the name."""

    title: str
    heads: list[str]
    rows: list[list[str]]


def choose_ranked_column(rank_by: str, kind: str) -> tuple[str, int]:
    """Return the figure that ranks a kind of site, and -1 if more of it is better, or else 1."""
    new, other = ("jobs", "workers") if kind == "jobs" else ("workers", "jobs")
    return {
        "total": ("total_cost_per_newcomer", 1),
        "commute": (f"new_{new}_mean_cost", 1),
        "distance": (f"new_{new}_mean_km", 1),
        "access": (f"new_{new}_{other}_{DECAY}", -1),
    }[rank_by]


def tabulate_sites(summary: Summary) -> list[SiteTable]:
    """Return a table for each kind of site. A column that no site has a figure for is left out."""
    sites, unit = summary["sites"], summary["base"]["cost_unit"]
    limit, tables = choose_main_limit(sites["within"]), []
    for kind in dict.fromkeys(site["kind"] for site in sites["ranked"]):
        new, other = ("jobs", "workers") if kind == "jobs" else ("workers", "jobs")
        reach = name_reach_of_newcomers(new, [limit])
        heads = {
            "new_workers": "Workers",
            "new_jobs": "Jobs",
            f"new_{new}_mean_cost": f"Own commute, {unit}",
            f"new_{new}_mean_km": "Own km",
            reach[0]: f"{other.capitalize()} within {amount(limit)} {unit}",
            **({reach[1]: "Nearer counting more"} if sites["rank_by"] == "access" else {}),
            "others_mean_cost_change": "Change in others' mean",
            "total_cost_per_newcomer": f"All {unit} added, each",
            "total_km_per_newcomer": "All km added, each",
        }
        own = [site for site in sites["ranked"] if site["kind"] == kind]
        keys = [key for key in heads if any(site.get(key) is not None for site in own)]
        rows = [
            [str(site["rank"] or ""), site["site"] + "*" * bool(site["caution"])]
            + [_format_figure(site.get(key), key) for key in keys]
            for site in own
        ]
        tables.append(
            SiteTable(f"Sites for {kind}", ["Rank", "Site", *map(heads.get, keys, keys)], rows)
        )
    return tables


def explain_sites(summary: Summary) -> list[str]:
    """Say what ranks the sites, what is assumed, and what each asterisk is for."""
    sites = summary["sites"]
    assumed = (
        "Each site is tried alone. Jobs grow everywhere in proportion to match new workers, and "
        "workers to match new jobs, so nobody is put out of work. Access counts only real ones."
    )
    if sites["was_balanced"]:
        assumed += " To begin with, the jobs are scaled to equal the workers, unlike in the base."
    if has_traffic(summary):
        assumed += (
            " Times are door to door in today's traffic, without the site's own cars. For those, "
            "run the best sites as scenarios."
        )
    cautions = [
        f"* {site['site']}: {site['caution']}" for site in sites["ranked"] if site["caution"]
    ]
    return [f"Ranked by {_RANKED_BY[sites['rank_by']]}. {assumed}", *cautions]


def describe_newcomer_fields(summary: Summary) -> dict[str, str]:
    """Return what the figures of newcomers mean, for the layers `sites` and `scenarios`."""
    unit = name_commute_unit(summary, summary["base"]["cost_unit"])
    within = (summary.get("sites") or summary.get("accessibility") or {}).get("within", ())
    fields = {
        "new_workers": "workers added",
        "new_workers_unmatched": "of them, those who find no job",
        "new_jobs": "jobs added",
        "new_jobs_unfilled": "of them, those left unfilled",
        "others_mean_cost_change": f"change in the mean commute of everyone else, {unit}",
        "others_mean_km_change": "change in the mean commute of everyone else, km",
        "total_cost_per_newcomer": f"change in all commuting, for each newcomer, {unit}",
        "total_km_per_newcomer": "change in all commuting, for each newcomer, km",
    }
    for new, other, whose in (("workers", "jobs", "of"), ("jobs", "workers", "to")):
        fields[f"new_{new}_mean_cost"] = f"mean commute {whose} the new {new}, {unit}"
        fields[f"new_{new}_mean_km"] = f"mean commute {whose} the new {new}, km"
        texts = [f"{other} within {amount(limit)} {unit} of the new {new}" for limit in within]
        texts.append(f"{other} in reach of the new {new}, the nearer counting more")
        fields |= dict(zip(name_reach_of_newcomers(new, within), texts, strict=True))
    return fields


def _format_figure(value: float | None, key: str) -> str:
    if value is None:
        return ""
    if key.startswith("others"):
        return f"{value:+,.3f}" if round(value, 3) else "0"
    if "_within_" in key or key.endswith(DECAY):
        return format_access(value, key)
    return amount(value) if key in ("new_workers", "new_jobs") else f"{value:z,.1f}"
