"""Districts in the same words and tables for the terminal and the pages. Headings come first."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from nodegeo.outputs.captions import name_commute_unit
from nodegeo.outputs.comparison_table import format_part

Cells = list[list[str]]
Summary = Mapping[str, Any]

_KEEPING = "_keeping_jobs"
_SOMEONE = 0.5
_WAYS = {"live_and_work": "Live and work", "commute_out": "Commute out", "commute_in": "Commute in"}
#: What the tables need. A user may have dropped columns before saving.
_NEEDED = {"district", "workers", "jobs", "mean_cost", "outside", *_WAYS}


def can_tabulate(districts: pd.DataFrame | None) -> bool:
    """Tell whether there is a layer of districts or of their changes, with more than one."""
    if districts is None or not set(districts.columns) >= _NEEDED:
        return False
    return bool(districts["district"].nunique() > 1)


def format_people(count: float) -> str:
    """Write a count with no fraction, or nothing if it is not known."""
    return "" if pd.isna(count) else f"{count:,.0f}"


def format_cost(cost: float) -> str:
    """Write a mean cost, or nothing if there is none."""
    return "" if pd.isna(cost) else f"{cost:,.{1 if cost >= 1 else 2}f}"


def format_share(part: float, total: float) -> str:
    """Write a share, or nothing if it is of nobody."""
    return f"{part / total:.0%}" if total > 0 else ""


def _format_gain(count: float) -> str:
    return f"{count:+,.0f}" if abs(count) >= _SOMEONE else "0"


def _name(row: Mapping[str, Any]) -> str:
    is_said = "outside" in row["district"].casefold()
    return str(row["district"]) + (" (outside)" if row["outside"] and not is_said else "")


def list_largest(districts: pd.DataFrame, most: int) -> list[dict[str, Any]]:
    """Return the districts with most workers and jobs, the largest first, then those outside."""
    rows = pd.DataFrame(districts).assign(people=districts["workers"] + districts["jobs"])
    rows = rows.nlargest(most, "people").sort_values("outside", kind="stable")
    return list(rows.to_dict("records"))


def tabulate_districts(districts: pd.DataFrame, unit: str, most: int, *, in_full: bool) -> Cells:
    """Return a row for each of the largest districts, and one for the rest."""
    rows = list_largest(districts, most)
    if len(rest := districts[~districts["district"].isin([row["district"] for row in rows])]):
        sums = {key: rest[key].sum() for key in ("workers", "jobs", *_WAYS)}
        others = {"district": f"{len(rest):,} more", "outside": False, "mean_cost": None}
        rows.append(sums | others)
    columns: dict[str, Callable[[Mapping[str, Any]], str]] = {"District": _name}
    if in_full:
        columns |= {
            "Workers": lambda row: format_people(row["workers"]),
            "Jobs": lambda row: format_people(row["jobs"]),
            "Jobs per worker": lambda row: (
                f"{row['jobs'] / row['workers']:.2f}"
                if row["workers"] and not row["outside"]
                else ""
            ),
        }
    cells = [[*columns, *_WAYS.values(), f"Mean commute, {unit}" if in_full else "Mean commute"]]
    for row in rows:
        ways = [format_people(row[key]) for key in _WAYS]
        cells.append(
            [*(show(row) for show in columns.values()), *ways, format_cost(row["mean_cost"])]
        )
    return cells


def explain_districts(summary: Summary) -> str:
    """Say where the districts come from, and whom their figures leave out."""
    note = summary.get("districts", {}).get("note", "")
    rule = (summary["cross_boundary"] or {}).get("rule")
    edge = {
        "model": "",
        "keep": "Commuters across the edge of the whole area are counted as if they were local.",
    }.get(rule or "", "Only those who both live and work within the whole area are counted.")
    return f"{note} {edge}".strip()


def list_most_affected(changes: pd.DataFrame, most: int) -> list[dict[str, Any]]:
    """Return the districts in which a scenario changes most, and none in which it does nothing."""
    people = changes.filter(regex=f"^((better|worse)_off({_KEEPING})?|cut_off|(lost|found)_job)$")
    moves = changes.filter([f"{key}_change" for key in ("workers", "jobs", *_WAYS)]).abs()
    saved = changes.filter(["cost_saved", f"cost_saved{_KEEPING}"]).abs()
    size = pd.concat([people, moves, saved], axis=1).sum(axis=1)
    rows = pd.DataFrame(changes).assign(size=size)[size >= _SOMEONE]
    return list(rows.nlargest(most, "size").to_dict("records"))


def tabulate_gains(
    rows: Sequence[Mapping[str, Any]], scenario: Summary, *, keeps_jobs: bool, group: str = ""
) -> Cells:
    """Return the winners and losers among each district's residents, or those of a group."""
    end, suffix = _KEEPING if keeps_jobs else "", f"_{group}" if group else ""
    mean = f"mean_cost_change{end or '_same_workers'}"
    columns = {mean: "Change in mean commute", f"better_off{end}": "Better off"}
    columns[f"worse_off{end}"] = "Worse off"
    left_out = (
        {"cut_off": "Cut off"} if end else {"lost_job": "Lose a job", "found_job": "Find one"}
    )
    columns |= {key: head for key, head in left_out.items() if (scenario[key] or 0) >= _SOMEONE}
    cells = [["District", *columns.values()]]
    for row in rows:
        figures = {key: row.get(key + suffix) for key in columns}
        figures[f"{mean}_noise"] = None if group else row.get(f"{mean}_noise")
        known = {key.removesuffix("_same_workers"): v for key, v in figures.items() if pd.notna(v)}
        known["mean_cost_change_noise"] = known.get("mean_cost_change_same_workers_noise")
        shown = [format_part(known, scenario, key.removesuffix("_same_workers")) for key in columns]
        cells.append([_name(row), *shown])
    return cells


def tabulate_shifts(rows: Sequence[Mapping[str, Any]]) -> Cells:
    """Return each district's workers, jobs and commuters in a scenario, with their changes."""
    heads = {"workers": "Workers", "jobs": "Jobs"} | _WAYS
    cells = [["District", *heads.values()]]
    for row in rows:
        changes = [(row[key], row.get(f"{key}_change", 0)) for key in heads]
        shown = [
            format_people(count) + (f" ({_format_gain(change)})" * (abs(change) >= _SOMEONE))
            for count, change in changes
        ]
        cells.append([_name(row), *shown])
    return cells


def explain_gains(base: Summary, scenario: Summary) -> str:
    """Say whom the figures of a district's winners and losers are of."""
    unit = name_commute_unit(base, scenario["cost_unit"])
    return f"Figures are of each district's residents. Commutes are in {unit}."
