"""The fit to counts and the calibration of traffic, in the same words for terminal and pages."""

from collections.abc import Mapping
from typing import Any

from nodegeo._utils.text import counted

#: The heading and the format of each figure.
_COLUMNS = {
    "modelled_over_counted": ("Modelled / counted", ".2f"),
    "median_error": ("Median error", ".0%"),
    "geh_under_5": ("GEH under 5", ".0%"),
    "geh_under_10": ("GEH under 10", ".0%"),
}


def tabulate_counts(fit: Mapping[str, Any]) -> list[list[str]]:
    """Return the cells of the errors by road class, with the columns' headings first."""
    heads = [head for head, _ in _COLUMNS.values()]
    rows = [["Traffic counts", "Stations", *heads, "Error of class means"]]
    for name, errors in {"all": fit, **fit["by_class"]}.items():
        guessed = _format_figure(errors["class_means"], "median_error")
        rows.append([name.capitalize(), f"{errors['stations']:,}", *_list_figures(errors), guessed])
    return rows


def tabulate_held_out(calibration: Mapping[str, Any] | None) -> list[list[str]] | None:
    """Return the cells of the errors at the stations held out, if counts were fitted to."""
    held_out = (calibration or {}).get("traffic", {}).get("held_out")
    if not held_out:
        return None
    before, after = held_out["before"], held_out["after"]
    rows = {"Before": before, "Calibrated": after, "Class means alone": after["class_means"]}
    return [
        [f"{counted(after['stations'], 'station')} held out", *(h for h, _ in _COLUMNS.values())],
        *([label, *_list_figures(errors)] for label, errors in rows.items()),
    ]


def describe_traffic_calibration(summary: Mapping[str, Any]) -> list[str]:
    """Say what the traffic was fitted to, which settings changed, and how well it does."""
    if not (traffic := (summary["calibration"] or {}).get("traffic")):
        return []
    lines = [f"The traffic was fitted to the {traffic['target']}:"]
    for key, value in traffic["settings"].items():
        was = traffic["settings_before"][key]
        lines.append(f"  {key} = {_format_setting(value)} (was {_format_setting(was)})")
    if not traffic["settings"]:
        lines.append("  No setting had to change.")
    aim = f", against {traffic['target_mean']:g} given" if traffic["target_mean"] else ""
    lines.append(
        f"The mean commute went from {traffic['mean_cost_before']:.1f} to "
        f"{traffic['mean_cost']:.1f} {summary['cost_unit']}{aim}."
    )
    if held_out := traffic["held_out"]:
        before, after, fitted = held_out["before"], held_out["after"], traffic["fitted_to"]["after"]
        lines += [
            f"On {counted(after['stations'], 'station')} held out of the fitting, the median error "
            f"went from {before['median_error']:.1%} to {after['median_error']:.1%}.",
            f"Class means alone give {after['class_means']['median_error']:.1%} there. On the "
            f"{fitted['stations']:,} fitted to, it is {fitted['median_error']:.1%}.",
        ]
    return lines


def _list_figures(errors: Mapping[str, Any]) -> list[str]:
    return [_format_figure(errors, key) for key in _COLUMNS]


def _format_figure(errors: Mapping[str, Any], key: str) -> str:
    return "" if errors[key] is None else format(errors[key], _COLUMNS[key][1])


def _format_setting(value: float | Mapping[str, float]) -> str:
    if not isinstance(value, Mapping):
        return f"{value:g}"
    if set(value) <= {"default"}:
        return f"{value.get('default', 1):g}"
    # A ramp that is like its road would only lengthen the line.
    return (
        "{ "
        + ", ".join(
            f"{name} = {factor:g}"
            for name, factor in value.items()
            if not name.endswith("_link") or factor != value.get(name.removesuffix("_link"))
        )
        + " }"
    )
