"""The names of the measures of access, and their tables, for the terminal, pages and QGIS."""

from collections.abc import Mapping, Sequence
from typing import Any

from nodegeo._utils.text import amount

JOBS, DECAY, COMPETITION = "jobs", "with_decay", "with_competition"
#: The endings of the columns of access for workers with a car, and for those with none.
IF_CAR, IF_NO_CAR = "_if_car", "_if_no_car"
ACCESS_HEADING = "Access, for the mean worker"

Summary = Mapping[str, Any]


def name_measures(thing: str, within: Sequence[float]) -> list[str]:
    """Return the columns of the access to one thing. Only jobs are competed for."""
    ends = [*(f"within_{limit:.12g}" for limit in within), DECAY]
    return [f"{thing}_{end}" for end in ends + [COMPETITION] * (thing == JOBS)]


def name_reach_of_newcomers(kind: str, within: Sequence[float]) -> list[str]:
    """Return the figures of the jobs near new "workers", or of the workers near new "jobs"."""
    return name_measures(f"new_{kind}_{'workers' if kind == JOBS else JOBS}", within)


def choose_main_limit(within: Sequence[float]) -> float:
    """Return the limit to show where there is room for one: the middle one."""
    return within[(len(within) - 1) // 2]


def label_measures(access: Summary, unit: str, things: Sequence[str] = ()) -> dict[str, str]:
    """Return what to call each column: of these `things`, or else of all that the run counts."""
    ends = [f" within {amount(limit)} {unit}" for limit in access["within"]]
    ends += [", the nearer counting more", " per competing worker"]
    return {
        column: thing.replace("_", " ") + end
        for thing in things or access["counted"]
        for column, end in zip(name_measures(thing, access["within"]), ends, strict=False)
    }


def capitalise(label: str) -> str:
    """Start a label with a capital, and leave the rest as it is."""
    return label[:1].upper() + label[1:]


def format_access(value: float | None, column: str, *, signed: bool = False) -> str:
    """Write a figure of access, with decimals only if it is small."""
    if value is None:
        return ""
    decimals = 3 if COMPETITION in column else 0 if abs(value) >= 100 else 1 + (abs(value) < 1)
    return f"{value:{'+' * signed},.{decimals}f}" if round(value, decimals) else "0"


def tabulate_access(summary: Summary, most_groups: int | None = None) -> list[list[str]]:
    """Return the headings and a row for each measure, or nothing if access was not measured."""
    if (access := summary.get("accessibility")) is None:
        return []
    groups = access["groups"] or {}
    shown = groups if len(groups) <= (most_groups or len(groups)) else {}
    gap = ["Gap"] * (len(groups) > 1)
    rows = [[ACCESS_HEADING, "Everyone", *shown, *gap, "Gini"]]
    for column, label in label_measures(access, summary["cost_unit"]).items():
        means = [access["mean"], *shown.values()]
        rows.append(
            [
                capitalise(label),
                *(format_access(each[column], column) for each in means),
                *(_format(access["gap"][column], ".1%") for _ in gap),
                _format(access["gini"][column], ".3f"),
            ]
        )
    return rows


def tabulate_own_jobs(summary: Summary) -> list[list[str]]:
    """Return the same for groups that each count only their own jobs, if they have them."""
    access = summary.get("accessibility")
    if not (access and (groups := access["groups_own_jobs"])):
        return []
    return [["Counting each group's own jobs", *groups]] + [
        [capitalise(label), *(format_access(means[column], column) for means in groups.values())]
        for column, label in label_measures(access, summary["cost_unit"], [JOBS]).items()
    ]


def explain_access(summary: Summary) -> str:
    """Say what the table of access means."""
    access, unit = summary["accessibility"], summary.get("base", summary)["cost_unit"]
    gap = "The gap is how far the lowest group falls short of the highest. "
    return (
        f"Where the nearer count more, a job counts half as much with every "
        f"{amount(access['half_life'])} {unit}. Per competing worker, each job is "
        f"also shared among those who can reach it. {gap if access['gap'] else ''}Gini is 0 if all "
        f"workers have the same access, and 1 if one has it all. {access['note']}"
    ).strip()


def _format(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)
