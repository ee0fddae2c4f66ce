"""The critical links, in the same words for the terminal and the page."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nodegeo.analysis.stretch_names import find_worse_neighbours


class Finding(NamedTuple):
    """The worst stretch of a road in one place, and the lesser ones beside it."""

    link: Mapping[str, Any]
    others: list[Mapping[str, Any]]


def list_findings(links: pd.DataFrame) -> dict[str, list[Finding]]:
    """Return the closures that cut commuters off and those that lose hours, by their figure."""
    findings = {}
    for figure, least in (("cut_off", 0.0), ("hours_lost", 1e-4)):
        rows = links[links[figure] > least].sort_values(figure, ascending=False, kind="stable")
        worse = find_worse_neighbours(rows)
        records = pd.DataFrame(rows).drop(columns="geometry").to_dict("records")
        findings[figure] = [
            Finding(records[row], [records[other] for other in np.flatnonzero(worse == row)])
            for row in np.flatnonzero(worse < 0)
        ]
    return findings


def format_figure(value: float) -> str:
    """Write people or hours: whole, unless they are few."""
    return (
        "" if np.isnan(value) else f"{value:z,.{0 if abs(value) >= 10 or value % 1 == 0 else 1}f}"
    )


def describe_place(link: Mapping[str, Any]) -> str:
    """Say where a stretch is. Any streets in its zone's label are left off."""
    ends = list(dict.fromkeys(filter(None, (link["from_street"], link["to_street"]))))
    between = " to ".join(ends) if len(ends) == 2 else "".join(f"at {end}" for end in ends)
    return ", ".join(filter(None, (between, link["near"].partition(", ")[0])))


def describe_detour(link: Mapping[str, Any]) -> str:
    """Say what those who still arrive do."""
    if np.isnan(link["detour_minutes"]):
        return "none" if link["load"] else ""
    via = f" by {link['detour_via']}" if link["detour_via"] else ""
    words = f"{link['detour_minutes']:+z.1f} min{via}"
    if link["cut_off"]:
        rest = max(link["load"] - link["cut_off"], 0)
        return f"{words}, for {format_figure(rest)} of them" if rest >= 0.5 else "none"
    return words


def describe_search(summary: Mapping[str, Any]) -> list[str]:
    """Say what was closed, and what the figures count."""
    counts = summary["critical_links"]
    closed, picked = counts["closed"], "; ".join(counts["picked"])
    kind = f"picked by {picked}" if picked else "that carry commuters"
    scope = f"Each stretch of road {kind.replace('carry', 'carries')} was closed in turn, both ways"
    scope += f": {closed:,} in all."
    if closed < counts["stretches"]:
        scope = (
            f"Of {counts['stretches']:,} stretches of road {kind}, the {closed:,} busiest were "
            "closed in turn, both ways. The rest carry up to "
            f"{format_figure(counts['busiest_not_closed'])} each, and may cut as many off. For "
            'those too, set busiest = "all".'
        )
    hours = "Roads are taken to be empty, so a detour that would jam looks milder than it is."
    if summary["mode"] != "drive":
        hours = ""
    elif counts["confirmed"]:
        hours = (
            f"The hours marked *, {counts['confirmed']:,} in all, are with traffic: they add the "
            "delay to every other commuter. The rest are on empty roads, and may be far too low "
            "beside them. Detours are always on empty roads."
        )
    return [
        scope,
        "Everyone keeps their job. Hours lost are for one trip to work by each commuter who can "
        f"still get there, so they leave out those who are cut off. {hours}".strip(),
    ]
