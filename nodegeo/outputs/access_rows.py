"""The rows that access and newcomers add to a comparison's table."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from nodegeo._utils.text import amount
from nodegeo.outputs.access_text import (
    COMPETITION,
    DECAY,
    JOBS,
    capitalise,
    choose_main_limit,
    format_access,
    label_measures,
    name_reach_of_newcomers,
)

Figures = Mapping[str, Any]
#: A label, and a cell for the base and each scenario. A heading has no cells.
Cells = tuple[str, list[str]]

_MAX_GROUPS = 12
_INDENT = "\N{NO-BREAK SPACE}" * 2  # which a page does not collapse
_BY_GROUP = f"{JOBS}_{DECAY}", f"{JOBS}_{COMPETITION}"
_NEWCOMER_NOTE = (
    "Newcomers are taken to commute as the others of their zone do, and to be the first there who "
    "go unmatched."
)
_DISPLACING_NOTE = (
    " Adding workers adds no jobs, nor jobs workers: the newcomers go without or displace others, "
    "whose trips then end. For growth, add both; or rank places with [sites]."
)


def list_access_rows(summary: Figures) -> list[Cells]:
    """Return the base's access and each scenario's change in it, then the gap and the Gini."""
    if (access := summary.get("accessibility")) is None:
        return []
    base, scenarios = summary["base"], summary["scenarios"]

    def list_cells(column: str, level: float | None, changes: list[Figures]) -> list[str]:
        signed = (
            format_access(each.get(f"{column}_change"), column, signed=True) for each in changes
        )
        return [format_access(level, column), *signed]

    rows: list[Cells] = [("Mean access, and its change", [])]
    for column, label in label_measures(access, base["cost_unit"]).items():
        rows.append((capitalise(label), list_cells(column, base[column], scenarios)))
        if column not in _BY_GROUP:
            continue
        for name, means in list((access["groups"] or {}).items())[:_MAX_GROUPS]:
            of_group = [scenario["groups"][name] for scenario in scenarios]
            rows.append((f"{_INDENT}for {name}", list_cells(column, means[column], of_group)))
        for label, key, style in (("gap between groups", "gap", ".1%"), ("Gini", "gini", ".3f")):
            cells = _list_cells(summary, f"{column}_{key}", f"{{:{style}}}".format)
            rows += [(f"{_INDENT}{label}, in each run", cells)] if any(cells) else []
    return rows


def tabulate_group_access(summary: Figures, scenario: Figures) -> list[list[str]]:
    """Return the headings, and the change in each measure for each group. Empty without groups."""
    if not ((access := summary.get("accessibility")) and (groups := scenario["groups"])):
        return []
    return [["Change in access", *groups]] + [
        [capitalise(label)]
        + [format_access(each.get(f"{key}_change"), key, signed=True) for each in groups.values()]
        for key, label in label_measures(access, scenario["cost_unit"]).items()
    ]


def list_newcomer_rows(summary: Figures, unit: str) -> list[Cells]:
    """Return the figures of added workers and of added jobs, if any scenario has some."""
    rows: list[Cells] = []
    within = (summary.get("accessibility") or {}).get("within")
    for new, other, left, whose in (
        ("workers", "jobs", "unmatched", "Their mean commute"),
        ("jobs", "workers", "unfilled", "Mean commute to them"),
    ):
        if not any(scenario.get(f"new_{new}") for scenario in summary["scenarios"]):
            continue
        figures: list[tuple[str, str, Callable[[float], str]]] = [
            ("Added", f"new_{new}", "{:z,.0f}".format),
            (f"Of them, {left}", f"new_{new}_{left}", "{:z,.0f}".format),
            (f"{whose}, {unit}", f"new_{new}_mean_cost", "{:.2f}".format),
            (f"{whose}, km", f"new_{new}_mean_km", "{:.2f}".format),
        ]
        if within:
            limit = choose_main_limit(within)
            count, decayed = name_reach_of_newcomers(new, [limit])
            show = partial(format_access, column=count)
            figures.append((f"{other.capitalize()} within {amount(limit)} {unit}", count, show))
            figures.append((f"{other.capitalize()}, the nearer counting more", decayed, show))
        cells = [(label, _list_cells(summary, key, show)) for label, key, show in figures]
        rows += [(f"New {new}", []), *(row for row in cells if any(row[1]))]
    return rows


def explain_newcomers(summary: Figures) -> str:
    """Say what is assumed of newcomers, or return "" if there are none."""
    runs = {run.get("name", "base"): run for run in (summary["base"], *summary["scenarios"])}
    growing = [run for run in summary["scenarios"] if run.get("new_workers") or run.get("new_jobs")]
    if not growing:
        return ""
    leaves_more = any(
        run[key] - runs[run["compared_with"]][key] >= 0.5
        for run in growing
        for key in ("unmatched_workers", "unfilled_jobs")
    )
    return _NEWCOMER_NOTE + (_DISPLACING_NOTE if leaves_more else "")


def _list_cells(summary: Figures, key: str, show: Callable[[float], str]) -> list[str]:
    runs = summary["base"], *summary["scenarios"]
    return ["" if run.get(key) is None else show(run[key]) for run in runs]
