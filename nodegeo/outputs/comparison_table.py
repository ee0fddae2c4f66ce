"""A comparison's table, in the same words for the terminal and the page.

Those who are cut off, or left without a job, make no trip. So the sums and means over the rest can
look like a gain. Such workers lead the table, and no such gain is shown.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from nodegeo._utils.text import counted

Figures = Mapping[str, Any]

LOSS_NOTE = (
    "* Workers who are cut off or left without a job drop out of this figure, so it hides their "
    "loss. Where that could make it look like a gain, it is not shown."
)
_WITHHELD = "not shown*"
#: The figures that improve when long trips end, each with the sign that would read as a gain.
_FLATTERED = {
    **dict.fromkeys(["mean_cost_change", "km_change", "tolls_change"], -1),
    **dict.fromkeys(["minutes_saved", "cost_saved", "better_off"], 1),
}
_UNDERSTATED = ("mean_cost", "mean_cost_change", "minutes_saved", "cost_saved", "worse_off")
_UNDERSTATED_IF_CUT_OFF = tuple(f"{key}_keeping_jobs" for key in _UNDERSTATED[2:])
# Less than this rounds to nobody.
_SOMEONE = 0.5


class Row(NamedTuple):
    """A label, and a cell for the base and each scenario. A heading has no cells."""

    label: str
    cells: list[str]


def describe_loss(figures: Figures) -> str:
    """Say how many a scenario cuts off or leaves without a job, or return "" if none."""
    cut_off, lost, found = (figures.get(key) or 0 for key in ("cut_off", "lost_job", "found_job"))
    losses = []
    if cut_off >= _SOMEONE:
        losses.append(f"cuts {_count_workers(cut_off)} off from their job")
    # Where as many find a job as lose one, the same number of trips is compared.
    if lost - found >= _SOMEONE or (losses and lost >= _SOMEONE):
        losses.append(f"leaves {_count_workers(lost)} without a job")
    if not losses:
        return ""
    return (
        f"This scenario {', and '.join(losses)}. Their trips end, so a shorter mean commute is "
        "no saving."
    )


def tabulate_comparison(summary: Figures) -> list[Row]:
    """Return the table across scenarios, without the rows that have nothing to say."""
    runs, scenarios = [summary["base"], *summary["scenarios"]], summary["scenarios"]
    units = list(dict.fromkeys(run["cost_unit"] for run in runs))
    is_time = set(units) <= {"minutes", "generalised minutes"}
    unit = "minutes" if is_time else " or ".join(units)
    rows: list[Row] = []

    def add_row(
        label: str, key: str, show: Callable[[float], str] = _format_count, *, always: bool = True
    ) -> None:
        cells = [_format_cell(run, key, show) for run in runs]
        if any(cells) and (always or any(abs(run.get(key) or 0) >= 0.05 for run in runs)):
            rows.append(Row(label, cells))

    def add_savings(heading: str, suffix: str) -> None:
        rows.append(Row(heading, []))
        add_row("Hours of travel saved", f"minutes_saved{suffix}", _format_hours)
        if not is_time:
            add_row(f"Cost saved, {unit}", f"cost_saved{suffix}", _format_signed)
        elif units != ["minutes"]:
            has_hours = rows[-1].label != heading
            label = "The same, counting tolls as time" if has_hours else "Generalised hours saved"
            add_row(label, f"cost_saved{suffix}", _format_hours)
        add_row("Workers better off", f"better_off{suffix}")
        add_row("Workers worse off", f"worse_off{suffix}")

    add_row("Cut off from their job", "cut_off", always=False)
    add_row("Left without a job", "lost_job", always=False)
    add_row("Had no job, and find one", "found_job", always=False)
    compared_with = [scenario["compared_with"] for scenario in scenarios]
    if any(name != "base" for name in compared_with):
        rows.append(Row("Compared with", ["", *compared_with]))
    with_tolls = ", with tolls" if "generalised minutes" in units else ""
    add_row("Workers matched", "matched")
    add_row("Unmatched workers", "unmatched_workers", always=False)
    add_row("Unfilled jobs", "unfilled_jobs", always=False)
    add_row(f"Mean commute, {unit}{with_tolls}", "mean_cost", "{:.2f}".format)
    add_row("Its change", "mean_cost_change", format_change)
    add_savings("If everyone keeps their job", "_keeping_jobs")
    add_savings("After workers and jobs re-match", "")
    add_row("Change in km travelled", "km_change", _format_signed)
    add_row("Change in tolls paid", "tolls_change", _format_signed, always=False)
    add_row("Workers who change job", "changed_job")
    add_row("Of them, by knock-on", "knock_on", always=False)
    add_row("Would change with no edit", "changed_job_without_edit", always=False)
    return rows


def tabulate_groups(scenario: Figures) -> list[Row]:
    """Return each group's change in mean commute, and its workers better and worse off."""
    columns = {
        "mean_cost_change": format_change,
        "better_off": _format_count,
        "worse_off": _format_count,
    }
    # One group's loss frees jobs for the others, so the whole scenario's losses decide.
    losses = {key: scenario[key] for key in ("cut_off", "lost_job", "found_job")}
    return [
        Row(name, [_format_cell(group | losses, key, show) for key, show in columns.items()])
        for name, group in (scenario["groups"] or {}).items()
    ]


def _format_cell(run: Figures, key: str, show: Callable[[float], str]) -> str:
    if run.get(key) is None:
        return ""
    mark = ""
    if describe_loss(run):
        if run[key] * _FLATTERED.get(key, 0) > 0:
            return _WITHHELD
        is_cut_off = key in _UNDERSTATED_IF_CUT_OFF and run["cut_off"] >= _SOMEONE
        mark = "*" if key in _UNDERSTATED or is_cut_off else ""
    noise = run.get(f"{key}_noise")
    return show(run[key]) + (f" ±{show(noise).lstrip('+')}" if noise else "") + mark


def _count_workers(workers: float) -> str:
    return counted(round(workers, 0 if workers >= 10 else 1), "worker")


def _format_count(value: float) -> str:
    return f"{value:z,.0f}" if value >= 10 or round(value, 1) % 1 == 0 else f"{value:z.1f}"


def format_change(value: float, decimals: int = 3) -> str:
    """Write a change with its sign, or as a plain 0 if it rounds to that."""
    return f"{value:+,.{decimals}f}" if round(value, decimals) else "0"


def _format_signed(value: float) -> str:
    return format_change(value, 0 if abs(value) >= 100 else 1 if abs(value) >= 1 else 2)


def _format_hours(minutes: float) -> str:
    return _format_signed(minutes / 60)
