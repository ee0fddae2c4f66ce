"""The modes of a run or a comparison in words and tables, for the terminal, the pages and QGIS."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from nodegeo._utils.text import amount
from nodegeo.inputs.mode_shares import MODES

Summary = Mapping[str, Any]

#: The `vehicle` of a line that a scenario adds.
NEW_LINE = "new line"
LABELS = dict(zip(MODES, ("by car", "by transit", "by bike", "on foot"), strict=True))
BENEFIT_NOTE = (
    "With several modes, the benefit, those better or worse off, and the maps of the commute go by "
    "the logsum: the cost of all modes together, in minutes of driving. A driver who turns to a "
    "slower train has gained, so hours of travel can rise while everyone is better off."
)
RIDERSHIP_NOTE = (
    "Riders are commuters on one trip to work. They have not been checked against counts."
)
_ACCESS = re.compile(r"jobs_within_(.+)_by_[a-z]+")


def name_access(limit: float | str, mode: str) -> str:
    """Return the column of the jobs that a mode reaches within so many minutes."""
    return f"jobs_within_{float(limit):.12g}_by_{mode}"


def list_access_limits(names: Iterable[str]) -> list[str]:
    """Return the minutes in any such columns."""
    return list(dict.fromkeys(found[1] for found in map(_ACCESS.fullmatch, names) if found))


def has_modes(summary: Summary) -> bool:
    """Tell whether a run or a comparison has several modes."""
    return "modes" in summary or any(f"by_{mode}" in summary.get("base", ()) for mode in MODES)


def tabulate_modes(summary: Summary) -> list[list[str]]:
    """Return the heads and the rows of a run's table of modes; nothing if it has one mode."""
    access = summary.get("accessibility", {}).get("by_mode", {})
    limits = list_access_limits(access)[-1:]
    heads = ["Mode", "Commuters", "Share", "Mean minutes", "Constant"]
    rows = [
        [
            LABELS[mode].capitalize(),
            f"{own['commuters']:,.0f}",
            f"{own['share']:.1%}",
            "" if own["mean_minutes"] is None else f"{own['mean_minutes']:.1f}",
            f"{own['constant']:z.1f}{'' if own['is_fitted'] else ', assumed'}",
            *(f"{access[name_access(limit, mode)] or 0:,.0f}" for limit in limits),
        ]
        for mode, own in summary.get("modes", {}).items()
    ]
    return [[*heads, *(f"Jobs in {limit} min" for limit in limits)], *rows] if rows else []


def explain_modes(summary: Summary) -> str:
    """Say where a run's shares come from, and what its constants are."""
    source = (
        "The constants are the base's, so the shares are a forecast."
        if "scenario" in summary
        else "The shares are those that were given, so they are no test of the model."
    )
    return (
        f"{source} A constant is the minutes that a mode loses for all that its times do not show. "
        "Only those who go by car load the streets."
    )


def explain_mode_changes(summary: Summary) -> str:
    """Return what a comparison's table needs said of modes and riders, if it has any."""
    has_riders = any("riders" in scenario for scenario in summary["scenarios"])
    return f"{BENEFIT_NOTE * has_modes(summary)} {RIDERSHIP_NOTE * has_riders}".strip()


def list_mode_rows(runs: list[Summary]) -> Iterator[tuple[str, list[tuple[str, str, str]]]]:
    """Yield the headings of a comparison's table, each with its rows' label, key and format."""
    keys = dict.fromkeys(key for run in runs for key in run)
    modes = [mode for mode in MODES if f"by_{mode}" in keys]
    if modes:
        yield "Share of commuters", [(LABELS[m].capitalize(), f"share_by_{m}", "%") for m in modes]
        yield (
            "Change in commuters",
            [(LABELS[m].capitalize(), f"by_{m}_change", "+") for m in modes],
        )
    if "riders" in keys:
        rows = [("Riders", "riders", ""), ("Their change", "riders_change", "+")][2 * bool(modes) :]
        rows += [("Boardings", "boardings", ""), ("On new lines", "boardings_on_new_lines", "")]
        yield "Commuters on transit", rows
    for mode in modes:
        names = {limit: name_access(limit, mode) for limit in list_access_limits(keys)}
        if any(run.get(f"{name}_change") for run in runs for name in names.values()):
            limit, name = list(names.items())[-1]
            rows = [(f"Change within {n} minutes", f"{c}_change", "+") for n, c in names.items()]
            rows.insert(0, (f"Within {limit} minutes, mean", name, ""))
            rows += [
                (f"Workers who {verb} over 5% at {limit}", f"{name}_{who}", "")
                for verb, who in (("gain", "gainers"), ("lose", "losers"))
            ]
            yield f"Jobs in reach {LABELS[mode]}", rows


def describe_mode_fields(layer: str, columns: Iterable[str], summary: Summary) -> dict[str, str]:
    """Return the meaning of the fields that modes add to a layer, or give another meaning."""
    who = {"zones": "residents who go", "zone_changes": "residents who go"}.get(layer, "commuters")
    who = "residents who go" if layer in ("districts", "district_changes") else who
    figures = {"riders": "commuters who ride", "boardings": "commuters' boardings"}
    stems = (re.sub("_(base|change|gainers|losers)$", "", column) for column in columns)
    limits, fields = list_access_limits(stems), {}
    for mode, label in LABELS.items() if has_modes(summary) else ():
        figures[f"by_{mode}"] = f"{who} {label}"
        figures[f"share_by_{mode}"] = f"share of commuters who go {label}, 0 to 1"
        fields[f"minutes_by_{mode}"] = f"minutes {label}; empty if it is no option"
        for limit in limits:
            name = name_access(limit, mode)
            figures[name] = text = f"jobs within {amount(float(limit))} minutes {label}"
            fields[f"{name}_gainers"] = f"workers whose {text} rise by over 5%"
            fields[f"{name}_losers"] = f"workers whose {text} fall by over 5%"
    for name, text in figures.items():
        fields |= {name: text, f"{name}_base": f"{text}; in the run compared with"}
        fields[f"{name}_change"] = f"change in {text}"
    fields["boardings_on_new_lines"] = "commuters' boardings on lines that scenarios have drawn"
    if has_modes(summary):
        felt = "by the logsum of all modes, in minutes of driving"
        fields |= {
            "km_change": "change in all the distance travelled by car, km",
            "cost_saved": f"benefit on one trip each after re-matching, {felt}",
            "cost_saved_keeping_jobs": f"benefit on one trip each in the same job, {felt}",
            "mean_cost_change_keeping_jobs": f"change in the mean commute in the same job, {felt}",
            "mean_cost_change_same_workers": f"change in the mean commute, re-matched, {felt}",
        }
    return fields
