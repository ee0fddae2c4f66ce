"""A comparison's table, in the same words for the terminal and the page.

Those who are cut off, or left without a job, make no trip. So the sums and means over the rest can
look like a gain. Such workers lead the table, and no such gain is shown. With traffic
they also leave the roads freer for everyone else, as do other vehicles that are cut off.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from nodegeo._utils.text import counted
from nodegeo.outputs.access_rows import list_access_rows, list_newcomer_rows
from nodegeo.outputs.captions import has_traffic
from nodegeo.outputs.mode_text import has_modes, list_mode_rows
from nodegeo.outputs.traffic_text import format_total

Figures = Mapping[str, Any]

_LOSS_NOTE = (
    "* Workers who are cut off or left without a job drop out of this figure, so it hides their "
    "loss. Where that could make it look like a gain, it is not shown."
)
_TRAFFIC_LOSS_NOTE = (
    "* Trips that are cut off, or end with a job, drop out of this figure and leave the roads "
    "freer, so it hides their loss. Where that could make it look like a gain, it is not shown."
)
ENDED_TRIPS = "Trips have ended, so less traffic is no gain."
#: Comes before a change that is no larger than its ±.
IN_DOUBT = "~"
CONVERGENCE_NOTE = (
    "± is how far a change could be off because the traffic has not wholly converged, plus any "
    f"noise in commuters' figures. It is not the model's error. {IN_DOUBT} marks a change within "
    "its ±, which may be none at all."
)
_WITHHELD = "not shown*"
KEEPING = "_keeping_jobs"
_OF_OTHERS = "others_mean_cost_change"
_VEHICLE_TOTALS = {"vehicle_km": "Vehicle-km", "delay_hours": "Hours of delay", "co2_kg": "CO2, kg"}
#: The figures that improve when long trips end, each with the sign that would read as a gain.
_FLATTERED = {
    **dict.fromkeys(["mean_cost_change", _OF_OTHERS, "km_change", "tolls_change"], -1),
    **dict.fromkeys(["minutes_saved", "cost_saved", "better_off"], 1),
    **{f"{total}_change": -1 for total in _VEHICLE_TOTALS},
}
_UNDERSTATED = (
    *("mean_cost", "mean_cost_change", _OF_OTHERS, "minutes_saved", "cost_saved", "worse_off"),
    *(total + ending for total in _VEHICLE_TOTALS for ending in ("", "_change")),
)
#: The figures that count trips which end even if everyone keeps their job.
_CUT_OFF = ("cut_off", "vehicles_cut_off", "given_vehicle_km_lost")
#: Less than this rounds to nobody.
SOMEONE = 0.5


class Row(NamedTuple):
    """A label, and a cell for the base and each scenario. A heading has no cells."""

    label: str
    cells: list[str]


def describe_loss(figures: Figures) -> str:
    """Say how many a scenario cuts off or leaves without a job, or return "" if none."""
    cut_off, lost, found = (figures.get(key) or 0 for key in ("cut_off", "lost_job", "found_job"))
    losses = []
    if cut_off >= SOMEONE:
        losses.append(f"cuts {_count_workers(cut_off)} off from their job")
    # Where as many find a job as lose one, the same number of trips is compared.
    if lost - found >= SOMEONE or (losses and lost >= SOMEONE):
        losses.append(f"leaves {_count_workers(lost)} without a job")
    if (vehicles := figures.get("vehicles_cut_off") or 0) >= SOMEONE:
        losses.append(
            f"cuts off {counted(round(vehicles, 0 if vehicles >= 10 else 1), 'other vehicle')}"
        )
    if (km := figures.get("given_vehicle_km_lost") or 0) >= SOMEONE:
        losses.append(f"drops {format_total(km)} vehicle-km of other traffic that cannot divert")
    if not losses:
        return ""
    gain = "less traffic or a shorter" if "vehicle_km" in figures else "a shorter"
    return (
        f"This scenario {', and '.join(losses)}. Their trips end, so {gain} mean commute is "
        "no saving."
    )


def hides_gain(figures: Figures, key: str) -> bool:
    """Tell whether a gain in this figure could come of trips that end, and must not be shown."""
    # With no traffic, those who keep their job gain nothing from the trips that end.
    is_felt = "vehicle_km" in figures or not key.endswith(KEEPING)
    return is_felt and _leaves_some_out(figures, key)


def _leaves_some_out(figures: Figures, key: str) -> bool:
    is_cut_off = any((figures.get(name) or 0) >= SOMEONE for name in _CUT_OFF)
    return bool(describe_loss(figures)) and (is_cut_off or not key.endswith(KEEPING))


def explain_losses(summary: Figures) -> str:
    """Return the table's note on its asterisks, or "" if it has none."""
    if not any(map(describe_loss, summary["scenarios"])):
        return ""
    return _TRAFFIC_LOSS_NOTE if has_traffic(summary) else _LOSS_NOTE


def tabulate_comparison(summary: Figures) -> list[Row]:
    """Return the table across scenarios, without the rows that have nothing to say."""
    runs, scenarios = [summary["base"], *summary["scenarios"]], summary["scenarios"]
    units = list(dict.fromkeys(run["cost_unit"] for run in runs))
    is_time = set(units) <= {"minutes", "generalised minutes"}
    unit = "minutes" if is_time else " or ".join(units)
    rows: list[Row] = []
    in_traffic = has_traffic(summary)
    if in_traffic and is_time:
        # Where cost is time, the minutes are in as much doubt as the cost.
        runs = [
            {
                f"minutes_saved{end}_convergence": run.get(f"cost_saved{end}_convergence")
                for end in (KEEPING, "")
            }
            | run
            for run in runs
        ]

    def add_row(
        label: str,
        key: str,
        show: Callable[[float], str] = format_count,
        *,
        always: bool = True,
        per: float = 1,
    ) -> None:
        cells = [_format_cell(run, key, show, per) for run in runs]
        if any(cells) and (always or any(abs(run.get(key) or 0) >= 0.05 for run in runs)):
            rows.append(Row(label, cells))

    def add_balance(
        label: str, key: str, words: tuple[str, str] = ("lost", "saved"), per: float = 60
    ) -> None:
        """Give losses and gains a row each, so that neither needs a sign."""
        is_loss = [(run.get(key) or 0) < 0 or hides_gain(run, key) for run in runs]
        cells = [_format_cell(run, key, format_size, per) for run in runs]
        for word, side in zip(words, (True, False), strict=True):
            own = [cell if loss == side else "" for cell, loss in zip(cells, is_loss, strict=True)]
            if any(own):
                rows.append(Row(label.replace("{}", word, 1), own))

    def add_savings(heading: str, suffix: str) -> None:
        heading = f"All commuters, {heading.lower()}" if in_traffic else heading
        rows.append(Row(heading, []))
        add_balance("Hours of travel {}", f"minutes_saved{suffix}")
        if has_modes(summary):
            add_balance("{}, in hours of driving", f"cost_saved{suffix}", ("Loss", "Benefit"))
        elif not is_time:
            add_balance(f"Cost {{}}, {unit}", f"cost_saved{suffix}", ("added", "saved"), per=1)
        elif units != ["minutes"]:
            has_hours = rows[-1].label != heading
            label = "Hours {}, counting tolls as time" if has_hours else "Generalised hours {}"
            add_balance(label, f"cost_saved{suffix}")
        add_row("Workers better off", f"better_off{suffix}")
        add_row("Workers worse off", f"worse_off{suffix}")

    add_row("Cut off from their job", "cut_off", always=False)
    add_row("Other vehicles cut off", "vehicles_cut_off", always=False)
    add_row("Left without a job", "lost_job", always=False)
    add_row("Had no job, and find one", "found_job", always=False)
    compared_with = [scenario["compared_with"] for scenario in scenarios]
    if any(name != "base" for name in compared_with):
        rows.append(Row("Compared with", ["", *compared_with]))
    with_tolls = ", with tolls" if "generalised minutes" in units else ""
    add_row("Workers matched", "matched")
    add_row("Unmatched workers", "unmatched_workers", always=False)
    add_row("Unfilled jobs", "unfilled_jobs", always=False)
    mean = "Mean commute door to door" if in_traffic else "Mean commute"
    add_row(f"{mean}, {unit}{with_tolls}", "mean_cost", "{:.2f}".format)
    add_row("Its change", "mean_cost_change", format_change)
    if newcomers := list_newcomer_rows(summary, unit):
        rows += [Row(*row) for row in (*newcomers, ("All other commutes", []))]
        add_row("Change in their mean", _OF_OTHERS, format_change)
    add_savings("If everyone keeps their job", KEEPING)
    add_savings("After workers and jobs re-match", "")
    by_car = " by car" if has_modes(summary) else ""
    add_row(f"Change in km travelled{by_car}", "km_change", format_signed)
    add_row("Change in tolls paid", "tolls_change", format_signed, always=False)
    add_row("Workers who change job", "changed_job")
    add_row("Of them, by knock-on", "knock_on", always=False)
    add_row("Would change with no edit", "changed_job_without_edit", always=False)
    for heading, of_modes in list_mode_rows(runs):
        rows.append(Row(heading, []))
        for label, key, kind in of_modes:
            add_row(label, key, {"%": "{:.1%}".format, "+": format_signed}.get(kind, format_count))
    for heading, ending, show in (
        ("All vehicles in the period", "", format_total),
        ("Their change, if everyone keeps their job", f"_change{KEEPING}", format_signed),
        ("Their change, after re-matching", "_change", format_signed),
    ):
        rows += [Row(heading, [])] if in_traffic else []
        for total, label in _VEHICLE_TOTALS.items():
            add_row(label, total + ending, show)
    return rows + [Row(*row) for row in list_access_rows(summary)]


def tabulate_groups(scenario: Figures) -> list[Row]:
    """Return each group's change in mean commute, and its workers better and worse off."""
    columns = {
        "mean_cost_change": format_change,
        "better_off": format_count,
        "worse_off": format_count,
    }
    # One group's loss frees jobs for the others, so the whole scenario's losses decide.
    losses = {key: scenario.get(key) for key in (*_CUT_OFF, "lost_job", "found_job")}
    return [
        Row(name, [_format_cell(group | losses, key, show) for key, show in columns.items()])
        for name, group in (scenario["groups"] or {}).items()
    ]


def format_part(figures: Figures, scenario: Figures, key: str) -> str:
    """Write a figure of some of a scenario's workers, with the marks that its losses call for."""
    if key in ("cut_off", "lost_job", "found_job"):
        return format_count(figures.get(key) or 0)
    whole = [*_CUT_OFF, "lost_job", "found_job", "vehicle_km"]
    run = {**figures, **{name: scenario[name] for name in whole if name in scenario}}
    return _format_cell(run, key, format_change if key.startswith("mean") else format_count)


def _format_cell(run: Figures, key: str, show: Callable[[float], str], per: float = 1) -> str:
    """Write a figure in units of `per`, with its ± and its marks."""
    if run.get(key) is None:
        return ""
    value, mark, figure = run[key] / per, "", key.removesuffix(KEEPING)
    if hides_gain(run, key) and value * _FLATTERED.get(figure, 0) > 0:
        return _WITHHELD
    if _leaves_some_out(run, key) and figure in _UNDERSTATED:
        mark = "*"
    text, noise = show(value), (run.get(f"{key}_noise") or 0) / per
    if not (doubt := (run.get(f"{key}_convergence") or 0) / per):
        return text + (f" ±{show(noise).lstrip('+')}" if noise else "") + mark
    # Rounded up to the figure's own last digit.
    decimals, doubt = len(text.partition(".")[2]), doubt + noise
    shown = math.ceil(doubt * 10**decimals) / 10**decimals
    return f"{IN_DOUBT if abs(value) <= doubt else ''}{text} ±{shown:,.{decimals}f}{mark}"


def _count_workers(workers: float) -> str:
    return counted(round(workers, 0 if workers >= 10 else 1), "worker")


def format_count(value: float) -> str:
    """Write a count of people: whole, unless they are few."""
    return f"{value:z,.0f}" if value >= 10 or round(value, 1) % 1 == 0 else f"{value:z.1f}"


def format_change(value: float, decimals: int = 3) -> str:
    """Write a change with its sign, or as a plain 0 if it rounds to that."""
    return f"{value:+,.{decimals}f}" if round(value, decimals) else "0"


def format_signed(value: float) -> str:
    """Write a change with its sign, to fewer decimals the larger it is."""
    return format_change(value, 0 if abs(value) >= 100 else 1 if abs(value) >= 1 else 2)


def format_size(value: float) -> str:
    """Write the size of a change, for words to give its direction."""
    return format_signed(abs(value)).lstrip("+")
