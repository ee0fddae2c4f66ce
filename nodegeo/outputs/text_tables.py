"""The fit and the calibration, in the same words for the terminal and the pages."""

from collections.abc import Mapping
from typing import Any

from nodegeo._utils.text import counted
from nodegeo.outputs.count_tables import describe_traffic_calibration
from nodegeo.outputs.forecast_text import is_anchored_to_observed

_CONSTRAINTS = {"both": "Doubly constrained", "origins": "Origin-constrained"}
#: The heading and the format of each column of the baselines.
_COLUMNS = {
    "cpc": ("CPC", ".3f"),
    "rmse": ("RMSE", ",.1f"),
    "mean_cost": ("Mean", ",.2f"),
    "within_zone_share": ("Own zone", ".1%"),
    "excess_commuting": ("Excess", ".0%"),
}


def tabulate_fit(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return a label and a figure for each measure of the fit to observed flows."""
    fit, unit = summary["fit"], summary["cost_unit"]
    zone = "district" if fit["districts"] else "zone"
    in_districts = f", in {counted(fit['districts'], zone)}" if fit["districts"] else ""
    groups = (fit["groups"] or {}).items()
    flows = "the anchor (no test)" if is_anchored_to_observed(fit) else "observed flows"
    lines = [
        (f"In common with commuters held out{in_districts}", fit.get("cpc_held_out"), ".1%"),
        ("  with no anchor", fit.get("cpc_held_out_unanchored"), ".1%"),
        (f"In common with {flows}{in_districts}", fit["cpc"], ".1%"),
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
    columns = _COLUMNS
    if summary["fit"].get("cpc_held_out") is not None:
        columns = {"cpc_held_out": ("CPC held out", ".3f")} | _COLUMNS
        columns["cpc"] = ("CPC, no test", ".3f")
    rows, previous = [["On the same costs", *(head for head, _ in columns.values())]], None
    if summary["fit"]["districts"]:
        rows[0] = [head.replace("zone", "district") for head in rows[0]]
    for row in summary["fit"]["baselines"]:
        if (heading := name_constraint(row)) not in (None, previous):
            rows.append([f"{heading}, fitted"])
        previous = heading
        cells = [f"  {row['model']}" if heading else row["model"].capitalize()]
        for key, (_, spec) in columns.items():
            cells.append("" if row[key] is None else format(row[key], spec))
        rows.append(cells)
    return rows


def describe_calibration(summary: Mapping[str, Any]) -> list[str]:
    """Say what was fitted: the hazard, the traffic, or both."""
    return describe_hazard_fit(summary) + describe_traffic_calibration(summary)


def describe_hazard_fit(summary: Mapping[str, Any], *, with_bands: bool = True) -> list[str]:
    """Say what the hazard was fitted to, what it came out as, and how well it does."""
    calibration = summary["calibration"]
    if "hazard" not in calibration:
        return []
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
