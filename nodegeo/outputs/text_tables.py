"""The fit, the calibration and a comparison, in the same words for the terminal and the pages."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from nodegeo._utils.text import counted

_CONSTRAINTS = {"both": "Doubly constrained", "origins": "Origin-constrained"}
#: The heading and the format of each column of the baselines.
_COLUMNS = {
    "cpc": ("CPC", ".3f"),
    "rmse": ("RMSE", ",.1f"),
    "mean_cost": ("Mean", ",.2f"),
    "within_zone_share": ("Own zone", ".1%"),
    "excess_commuting": ("Excess", ".0%"),
}


class Row(NamedTuple):
    """A label, and a cell for the base and each scenario. A heading has no cells."""

    label: str
    cells: list[str]


def tabulate_fit(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return a label and a figure for each measure of the fit to observed flows."""
    fit, unit = summary["fit"], summary["cost_unit"]
    zone = "district" if fit["districts"] else "zone"
    in_districts = f", in {counted(fit['districts'], zone)}" if fit["districts"] else ""
    groups = (fit["groups"] or {}).items()
    lines = [
        (f"In common with observed flows{in_districts}", fit["cpc"], ".1%"),
        ("  like for like, as are those below", fit["cpc_like_for_like"], ".1%"),
        *((f"  in {name}", group["cpc"], ".1%") for name, group in groups),
        ("  floor, from ignoring cost", fit["floor"], ".1%"),
        ("  ceiling, from sampling noise", fit["ceiling"], ".1%"),
        (f"Observed mean commute ({unit})", fit["observed_mean_cost"], ".2f"),
        *((f"  in {name}", group["observed_mean_cost"], ".2f") for name, group in groups),
        ("  this run's, by district", fit["mean_cost"] if in_districts else None, ".2f"),
        (f"Observed to work in their own {zone}", fit["observed_within_zone_share"], ".1%"),
        ("  in this run", fit["within_zone_share"] if in_districts else None, ".1%"),
    ]
    return [(label, format(value, spec)) for label, value, spec in lines if value is not None]


def name_constraint(row: Mapping[str, Any]) -> str | None:
    """Return the heading for a row of the baselines, or None if it is not a fitted model."""
    if row["model"] in ("observed", "ignoring cost", "optimum") or is_this_run(row):
        return None
    return _CONSTRAINTS[row["constraint"]]


def is_this_run(row: Mapping[str, Any]) -> bool:
    """Tell whether a row of the baselines is the run itself."""
    return bool(row["model"].startswith("this run"))


def tabulate_baselines(summary: Mapping[str, Any]) -> list[list[str]]:
    """Return the cells of the table of baseline models, with the columns' headings first."""
    rows, previous = [["On the same costs", *(head for head, _ in _COLUMNS.values())]], None
    if summary["fit"]["districts"]:
        rows[0] = [head.replace("zone", "district") for head in rows[0]]
    for row in summary["fit"]["baselines"]:
        if (heading := name_constraint(row)) not in (None, previous):
            rows.append([f"{heading}, fitted"])
        previous = heading
        cells = [f"  {row['model']}" if heading else row["model"].capitalize()]
        for key, (_, spec) in _COLUMNS.items():
            cells.append("" if row[key] is None else format(row[key], spec))
        rows.append(cells)
    return rows


def describe_calibration(summary: Mapping[str, Any], *, with_bands: bool = True) -> list[str]:
    """Say what the hazard was fitted to, what it came out as, and how well it does."""
    calibration = summary["calibration"]
    lines = [f"Fitted to the {calibration['target']}:"]
    for name, group in (calibration["groups"] or {"": calibration}).items():
        terms = ", ".join(f"{term} = {value:g}" for term, value in group["hazard"].items())
        lines.append(f"  {name + ': ' if name else 'hazard = '}{{ {terms} }}")
        if (overlap := group.get("trip_length_overlap")) is None:
            continue
        stop = ":" if with_bands else "."
        lines.append(f"    {overlap:.1%} of trips are in the right band{stop}")
        if with_bands:
            columns = (group["trip_lengths"][key] for key in ("from", "observed", "modelled"))
            for start, given, modelled in zip(*columns, strict=True):
                lines.append(f"      from {start:<6g}{given:6.1%} given,{modelled:6.1%} modelled")
    if calibration["cpc_held_out"] is not None:
        lines.append(
            f"CPC is {calibration['cpc']:.3f} on the origins fitted to, and "
            f"{calibration['cpc_held_out']:.3f} on origins held out of the fitting."
        )
    elif calibration["target"] != "observed flows" and summary["fit"]:
        lines.append("The observed flows had no part in the fitting.")
    return lines


def tabulate_comparison(summary: Mapping[str, Any]) -> list[Row]:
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

    compared_with = [scenario["compared_with"] for scenario in scenarios]
    if any(name != "base" for name in compared_with):
        rows.append(Row("Compared with", ["", *compared_with]))
    with_tolls = ", with tolls" if "generalised minutes" in units else ""
    add_row("Workers matched", "matched")
    add_row("Unmatched workers", "unmatched_workers", always=False)
    add_row("Unfilled jobs", "unfilled_jobs", always=False)
    add_row(f"Mean commute, {unit}{with_tolls}", "mean_cost", "{:.2f}".format)
    add_row("Its change", "mean_cost_change", lambda value: f"{value:+.3f}" if value else "0")
    add_savings("If everyone keeps their job", "_keeping_jobs")
    add_row("Cut off from their job", "cut_off", always=False)
    add_savings("After workers and jobs re-match", "")
    add_row("Left without a job", "lost_job", always=False)
    add_row("Had no job, and find one", "found_job", always=False)
    add_row("Change in km travelled", "km_change", _format_signed)
    add_row("Change in tolls paid", "tolls_change", _format_signed, always=False)
    add_row("Workers who change job", "changed_job")
    add_row("Of them, by knock-on", "knock_on", always=False)
    add_row("Would change with no edit", "changed_job_without_edit", always=False)
    return rows


def _format_cell(run: Mapping[str, Any], key: str, show: Callable[[float], str]) -> str:
    if run.get(key) is None:
        return ""
    noise = run.get(f"{key}_noise")
    return show(run[key]) + (f" ±{show(noise).lstrip('+')}" if noise else "")


def _format_count(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 or round(value, 1) % 1 == 0 else f"{value:.1f}"


def _format_signed(value: float) -> str:
    decimals = 0 if abs(value) >= 100 else 1 if abs(value) >= 1 else 2
    return f"{value:+,.{decimals}f}" if value else "0"


def _format_hours(minutes: float) -> str:
    return _format_signed(minutes / 60)
