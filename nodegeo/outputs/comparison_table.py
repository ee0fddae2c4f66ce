"""The table across scenarios, in the same words for the terminal and the page."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Row(NamedTuple):
    """A label, and a cell for the base and each scenario. A heading has no cells."""

    label: str
    cells: list[str]


def comparison_rows(summary: Mapping[str, Any]) -> list[Row]:
    """Return the rows that have something to say."""
    runs, scenarios = [summary["base"], *summary["scenarios"]], summary["scenarios"]
    units = list(dict.fromkeys(run["cost_unit"] for run in runs))
    is_time = set(units) <= {"minutes", "generalised minutes"}
    unit = "minutes" if is_time else " or ".join(units)

    def row(
        label: str, key: str, shown: Callable[[float], str], *, always: bool = True
    ) -> list[Row]:
        cells = [_cell(run, key, shown) for run in runs]
        is_notable = always or any(abs(run.get(key) or 0) >= 0.05 for run in runs)
        return [Row(label, cells)] if any(cells) and is_notable else []

    def savings(end: str) -> list[Row]:
        rows = row("Hours of travel saved", f"minutes_saved{end}", lambda v: _signed(v / 60))
        if units != ["minutes"]:
            label = "The same, counting tolls as time" if is_time else f"Cost saved, {unit}"
            label = "Generalised hours saved" if is_time and not rows else label
            rows += row(label, f"cost_saved{end}", lambda v: _signed(v / (60 if is_time else 1)))
        rows += row("Workers better off", f"better_off{end}", _count)
        return rows + row("Workers worse off", f"worse_off{end}", _count)

    chained = any(each["compared_with"] != "base" for each in scenarios)
    tolled = ", with tolls" if "generalised minutes" in units else ""
    return [
        *(
            [Row("Compared with", ["", *(s["compared_with"] for s in scenarios)])]
            if chained
            else []
        ),
        *row("Workers matched", "matched", _count),
        *row("Unmatched workers", "unmatched_workers", _count, always=False),
        *row("Unfilled jobs", "unfilled_jobs", _count, always=False),
        *row(f"Mean commute, {unit}{tolled}", "mean_cost", "{:.2f}".format),
        *row("Its change", "mean_cost_change", lambda value: f"{value:+.3f}" if value else "0"),
        Row("If everyone keeps their job", []),
        *savings("_keeping_jobs"),
        *row("Cut off from their job", "cut_off", _count, always=False),
        Row("After workers and jobs re-match", []),
        *savings(""),
        *row("Left without a job", "lost_job", _count, always=False),
        *row("Had no job, and find one", "found_job", _count, always=False),
        *row("Change in km travelled", "km_change", _signed),
        *row("Change in tolls paid", "tolls_change", _signed, always=False),
        *row("Workers who change job", "changed_job", _count),
        *row("Of them, by knock-on", "knock_on", _count, always=False),
        *row("Would change with no edit", "changed_job_without_edit", _count, always=False),
    ]


def _cell(run: Mapping[str, Any], key: str, shown: Callable[[float], str]) -> str:
    if run.get(key) is None:
        return ""
    noise = run.get(f"{key}_noise")
    return shown(run[key]) + (f" ±{shown(noise).lstrip('+')}" if noise else "")


def _count(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 or round(value, 1) % 1 == 0 else f"{value:.1f}"


def _signed(value: float) -> str:
    return (
        f"{value:+,.{0 if abs(value) >= 100 else 1 if abs(value) >= 1 else 2}f}" if value else "0"
    )
