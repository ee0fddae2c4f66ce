"""The fit, the baselines and the calibration, in words and cells."""

from collections.abc import Mapping
from typing import Any

from nodegeo._utils.text import counted

_CONSTRAINTS = {"both": "Doubly constrained", "origins": "Origin-constrained"}
_YARDSTICKS = ("ignoring cost", "optimum")
_COLUMNS = {
    "cpc": ("CPC", ".3f"),
    "rmse": ("RMSE", ",.1f"),
    "mean_cost": ("Mean", ",.2f"),
    "within_zone_share": ("Own zone", ".1%"),
    "excess_commuting": ("Excess", ".0%"),
}


def fit_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the labels and figures that follow a run's own."""
    fit, unit = summary["fit"], summary["cost_unit"]
    zone = "district" if fit["districts"] else "zone"
    where = f", in {counted(fit['districts'], zone)}" if fit["districts"] else ""
    groups = (fit["groups"] or {}).items()
    lines = [
        (f"In common with observed flows{where}", fit["cpc"], ".1%"),
        ("  like for like, as are those below", fit["cpc_like_for_like"], ".1%"),
        *((f"  in {name}", group["cpc"], ".1%") for name, group in groups),
        ("  floor, from ignoring cost", fit["floor"], ".1%"),
        ("  ceiling, from sampling noise", fit["ceiling"], ".1%"),
        (f"Observed mean commute ({unit})", fit["observed_mean_cost"], ".2f"),
        *((f"  in {name}", group["observed_mean_cost"], ".2f") for name, group in groups),
        ("  this run's, by district", fit["mean_cost"] if where else None, ".2f"),
        (f"Observed to work in their own {zone}", fit["observed_within_zone_share"], ".1%"),
        ("  in this run", fit["within_zone_share"] if where else None, ".1%"),
    ]
    return [(label, format(value, form)) for label, value, form in lines if value is not None]


def heading_of(row: Mapping[str, Any]) -> str | None:
    """Return the heading that a row of the baselines stands under, if it is a rival model."""
    is_rival = not (row["model"] in ("observed", *_YARDSTICKS) or is_this_run(row))
    return _CONSTRAINTS[row["constraint"]] if is_rival else None


def is_this_run(row: Mapping[str, Any]) -> bool:
    """Tell whether a row of the baselines is the run itself."""
    return bool(row["model"].startswith("this run"))


def baseline_cells(summary: Mapping[str, Any]) -> list[list[str]]:
    """Return the table of baselines, with its heads first."""
    rows, before = [["On the same costs", *(head for head, _ in _COLUMNS.values())]], None
    if summary["fit"]["districts"]:
        rows[0] = [head.replace("zone", "district") for head in rows[0]]
    for row in summary["fit"]["baselines"]:
        if (heading := heading_of(row)) not in (None, before):
            rows.append([f"{heading}, fitted"])
        before = heading
        label = f"  {row['model']}" if heading else row["model"].capitalize()
        cells = (
            "" if row[key] is None else format(row[key], f) for key, (_, f) in _COLUMNS.items()
        )
        rows.append([label, *cells])
    return rows


def calibration_lines(summary: Mapping[str, Any], *, with_bands: bool = True) -> list[str]:
    """Say what the hazard was fitted to, what it came out as, and how well it does."""
    found = summary["calibration"]
    lines = [f"Fitted to the {found['target']}:"]
    for name, own in (found["groups"] or {"": found}).items():
        terms = ", ".join(f"{term} = {value:g}" for term, value in own["hazard"].items())
        lines.append(f"  {name + ': ' if name else 'hazard = '}{{ {terms} }}")
        if own.get("trip_length_overlap") is not None:
            end = ":" if with_bands else "."
            lines.append(
                f"    {own['trip_length_overlap']:.1%} of trips are in the right band{end}"
            )
            bands = zip(
                *map(own["trip_lengths"].get, ("from", "observed", "modelled")), strict=True
            )
            rows = [f"      from {a:<6g}{b:6.1%} given,{c:6.1%} modelled" for a, b, c in bands]
            lines += rows * with_bands
    if found["cpc_held_out"] is not None:
        lines.append(
            f"CPC is {found['cpc']:.3f} on the origins fitted to, and {found['cpc_held_out']:.3f} "
            "on origins held out of the fitting."
        )
    elif found["target"] != "observed flows" and summary["fit"]:
        lines.append("The observed flows had no part in the fitting.")
    return lines
