"""The tables that close a command: the headline figures, and where the results are."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.table import Table

from nodegeo._utils.text import amount
from nodegeo.allocation.methods import METHODS
from nodegeo.cli.count_table import show_counts
from nodegeo.cli.terminal import make_safe, say
from nodegeo.outputs import district_text, traffic_text
from nodegeo.outputs.access_rows import explain_newcomers
from nodegeo.outputs.access_text import tabulate_access
from nodegeo.outputs.captions import (
    NO_CONGESTION,
    describe_census,
    describe_method,
    has_traffic,
    list_pages,
    name_commute_unit,
)
from nodegeo.outputs.comparison_table import (
    CONVERGENCE_NOTE,
    explain_losses,
    tabulate_comparison,
)
from nodegeo.outputs.destination import (
    BASELINES,
    COMPARISON_LAYERS,
    COMPARISON_PAGE,
    COMPARISON_PROJECT,
    COMPARISON_WORKBOOK,
    FIT_CHART,
    GEOPACKAGE,
    MAP,
    PROJECT,
    SITE_TABLE,
    WORKBOOK,
    choose_path,
    find_name,
)
from nodegeo.outputs.forecast_text import describe_base_fit, describe_forecast
from nodegeo.outputs.mode_text import explain_mode_changes, explain_modes, tabulate_modes
from nodegeo.outputs.outside_text import list_means_by_side
from nodegeo.outputs.scenario_text import describe_scenario
from nodegeo.outputs.site_text import explain_sites, tabulate_sites
from nodegeo.outputs.text_tables import (
    describe_calibration,
    tabulate_baselines,
    tabulate_fit,
)
from nodegeo.outputs.web.transit import gather_transit_section

_LABEL_WIDTH, _COLUMN_WIDTH, _NAME_WIDTH = 38, 14, 22
_ROADS_SHOWN, _GROUPS_SHOWN, _SITES_SHOWN = 5, 3, 20
_DISTRICTS_SHOWN = 5


def show_result(
    summary: Mapping[str, Any],
    folder: Path,
    settings: Sequence[str],
    districts: pd.DataFrame | None = None,
) -> None:
    """Print the headline figures, and where the results and any saved `settings` are."""
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column()
    table.add_column(justify="right")
    groups = {f"  in {name}": group for name, group in (summary["groups"] or {}).items()}
    for key in ("workers", "jobs", "matched"):
        table.add_row(key.capitalize(), amount(summary[key]))
        if "outside" in summary and key != "matched":
            table.add_row("  outside the area", amount(summary["outside"][key]))
    for key, reasons in (
        ("unmatched_workers", "unmatched_by_reason"),
        ("unfilled_jobs", "unfilled_by_reason"),
    ):
        table.add_row(key.replace("_", " ").capitalize(), amount(summary[key]))
        for reason, count in summary[reasons].items():
            table.add_row(f"  {reason}", amount(count))
        for label, group in groups.items():
            if group[key]:
                table.add_row(make_safe(label), amount(group[key]))
    if summary["matched"]:
        label = f"Mean commute ({name_commute_unit(summary, summary['cost_unit'])})"
        table.add_row(make_safe(label), f"{summary['mean_cost']:.2f}")
        for whose, cost in list_means_by_side(summary):
            table.add_row(f"  of {whose}", f"{cost:.2f}")
        if ends := summary["mean_cost_range"]:
            table.add_row("  5% to 95% of draws", f"{ends[0]:.2f} to {ends[1]:.2f}")
        for label, group in groups.items():
            mean = "none" if group["mean_cost"] is None else f"{group['mean_cost']:.2f}"
            table.add_row(make_safe(label), mean)
        _add_optimum(table, summary)
        table.add_row("Work in their own zone", f"{summary['within_zone_share']:.1%}")
    if summary["fit"] and summary["fit"]["cpc"] is not None:
        for label, value in tabulate_fit(summary):
            table.add_row(make_safe(label), value)
    _add_crossing(table, summary["cross_boundary"])

    say(f"\n{summary['title']}")
    if summary["census"]:
        say(describe_census(summary["census"]))
    if summary["note"]:
        say(summary["note"])
    Console().print(table)
    advice = METHODS[summary["method"]].advice if summary["draws"] == 1 else ""
    say(f"{summary['method_note']} {advice}".strip())
    if districts is not None and district_text.can_tabulate(districts):
        _show_table(
            *district_text.tabulate_districts(districts, "", _DISTRICTS_SHOWN, in_full=False)
        )
        say(summary["districts"]["note"])
    if forecast := describe_forecast(summary):
        say(" ".join(forecast))
    if cells := tabulate_access(summary, _GROUPS_SHOWN):
        _show_table(*cells)
        if note := summary["accessibility"]["note"]:
            say(note)
    if cells := tabulate_modes(summary):
        _show_table(*cells)
        say(explain_modes(summary))
    if has_traffic(summary):
        _show_traffic(summary["traffic"], " by car" if "modes" in summary else "")
    if transit := gather_transit_section(summary):
        _show_table(("Transit", ""), *transit["riders"])
        if transit["routes"]:
            _show_table(transit["heads"], *transit["routes"][:_ROADS_SHOWN])
        say(transit["service"])
    if summary["fit"] and summary["fit"]["baselines"]:
        _show_table(*tabulate_baselines(summary))
    show_counts(summary)
    if summary["calibration"]:
        say("\n" + "\n".join(describe_calibration(summary)))
    folder, files = folder.absolute(), summary["files"]
    say(f"\nFor QGIS: {folder / (find_name(files, PROJECT) or GEOPACKAGE)}")
    say(f"For Excel: {folder / (find_name(files, WORKBOOK) or WORKBOOK)}")
    exports = [name for name in files if name.endswith((".omx", ".parquet")) or "flowmap" in name]
    if exports:
        say(f"Exports beside it: {', '.join(exports)}")
    if charts := [name for name in files if name in (FIT_CHART, BASELINES)]:
        say(f"The fit, beside it: {', '.join(charts)}")
    for name in settings:
        say(f"Settings, to edit and run again: {folder / name}")
    say(f"Report: {folder / list_pages(summary)['Report']}")
    say(f"Map: {folder / MAP}" if MAP in files else "Map: none, as the zones have no geometry")


def _show_traffic(traffic: Mapping[str, Any], how: str) -> None:
    period = traffic_text.name_period(traffic)
    for heads, rows in (
        ((f"The mean commute{how}", ""), traffic_text.tabulate_commute_times(traffic)),
        ((f"All vehicles in {period}", ""), traffic_text.tabulate_vehicles(traffic)),
        (traffic_text.OVERLOADED_HEADS, traffic_text.tabulate_overloaded(traffic)[:_ROADS_SHOWN]),
    ):
        if rows:
            _show_table(heads, *rows)
    say(traffic_text.describe_gap(traffic))


def _show_table(heads: Sequence[str], *rows: Sequence[str], first_width: int | None = None) -> None:
    table = Table(box=None, pad_edge=False, collapse_padding=first_width is not None)
    for number, head in enumerate(heads):
        table.add_column(make_safe(head), justify="right" if number else "left", overflow="fold")
    table.columns[0].width = first_width
    for row in rows:
        table.add_row(*map(make_safe, row))
    Console().print("", table)


def _add_crossing(table: Table, crossing: Mapping[str, Any] | None) -> None:
    if (
        crossing
        and crossing["rule"] != "model"
        and (crossing["commute_out"] or crossing["commute_in"])
    ):
        fate = "left out" if crossing["rule"] == "drop" else "counted"
        bound = "" if crossing["complete"] else "at least "
        counts = crossing["commute_out"], crossing["commute_in"]
        out, into = (bound + amount(n) if n or not bound else "not known" for n in counts)
        table.add_row(f"Residents who work outside, {fate}", out)
        table.add_row(f"Jobs held from outside, {fate}", into)


def _add_optimum(table: Table, summary: Mapping[str, Any]) -> None:
    if (optimum := summary["optimum"]) is None:
        if summary["settings"]["output"]["optimum"] == "auto":
            table.add_row("Least possible mean", "set optimum = true")
        return
    if optimum["matched"] - summary["matched"] > 0.005:
        table.add_row("Most that could be matched", amount(optimum["matched"]))
    else:
        held = ", at these times" if has_traffic(summary) else ""
        table.add_row(f"Least possible mean{held}", f"{optimum['mean_cost']:.2f}")
    if optimum["ratio"] is not None:
        table.add_row("Cost above the least possible", f"{optimum['ratio'] - 1:z.1%}")


def _show_district_gains(summary: Mapping[str, Any], changes: pd.DataFrame) -> None:
    """Print where each scenario matters most, unless there are too many to read."""
    for scenario in summary["scenarios"] if len(summary["scenarios"]) <= _DISTRICTS_SHOWN else ():
        own = changes[changes["scenario"] == scenario["name"]]
        if rows := district_text.list_most_affected(own, _DISTRICTS_SHOWN):
            heads, *cells = district_text.tabulate_gains(rows, scenario, keeps_jobs=False)
            _show_table([f"{scenario['name']}, after re-matching", *heads[1:]], *cells)


def show_comparison(
    summary: Mapping[str, Any],
    base: Mapping[str, Any],
    folder: Path,
    districts: pd.DataFrame | None = None,
) -> None:
    """Print what each edit touched, the table across scenarios, and where the results are."""
    say(f"\n{summary['title']}")
    if summary["note"]:
        say(summary["note"])
    for scenario in summary["scenarios"]:
        say(f"\n{scenario['name']}")
        say(f"  {' '.join(filter(None, describe_scenario(scenario, base, districts)))}")
        for edit in scenario["edits"]:
            say(f"  {edit['kind']}: {edit['edit']}\n    {edit['touched']}")

    if summary["scenarios"]:
        _show_scenarios(summary, districts)
    if "sites" in summary:
        _show_sites(summary)
    caption = describe_method(summary["method"], summary["draws"])
    if has_traffic(base):
        gap = traffic_text.describe_gap(base["traffic"], "The base's traffic")
        if summary["scenarios"]:
            say(f"{CONVERGENCE_NOTE}\n{traffic_text.describe_scope(base['traffic'])}")
        say(f"{caption} {gap}")
    else:
        say(f"{caption} {NO_CONGESTION if base['network'] else ''}".strip())
    if fit := describe_base_fit(base["fit"]):
        say(fit)
    page = "Maps" if MAP in base["files"] else "Table"
    folder = folder.absolute()
    layers = COMPARISON_PROJECT if MAP in base["files"] else COMPARISON_LAYERS
    say(f"\nFor QGIS: {choose_path(folder / layers)}")
    say(f"For Excel: {choose_path(folder / COMPARISON_WORKBOOK)}")
    say(f"{page}: {folder / COMPARISON_PAGE}")


def _show_scenarios(summary: Mapping[str, Any], districts: pd.DataFrame | None) -> None:
    names = ["Base", *(scenario["name"] for scenario in summary["scenarios"])]
    rows, console = tabulate_comparison(summary), Console()
    labels, width = _LABEL_WIDTH, _COLUMN_WIDTH
    if has_traffic(summary):  # longer headings, and a ± beside each figure
        labels = max(len(row.label) for row in rows) + 2
        width = max(width, *(len(cell) + 2 for row in rows for cell in row.cells if "±" in cell), 0)
    at_once = max(1, (console.width - labels) // width)
    for first in range(0, len(names), at_once):
        table = Table(box=None, pad_edge=False)
        table.add_column()
        for name in names[first : first + at_once]:
            table.add_column(make_safe(name), justify="right", overflow="fold", max_width=width - 2)
        for row in rows:
            cells = [make_safe(cell) for cell in row.cells[first : first + at_once]]
            table.add_row(make_safe(f"  {row.label}" if row.cells else row.label), *cells)
        console.print("", table)
    if districts is not None and district_text.can_tabulate(districts):
        _show_district_gains(summary, districts)
    notes = explain_mode_changes(summary), explain_losses(summary), explain_newcomers(summary)
    for note in filter(None, notes):
        say(note)


def _show_sites(summary: Mapping[str, Any]) -> None:
    for title, heads, rows in tabulate_sites(summary):
        named = [[f"{rank or '-'}. {name}", *cells] for rank, name, *cells in rows[:_SITES_SHOWN]]
        width = min(max(len(row[0]) for row in named), _NAME_WIDTH)
        _show_table([title, *heads[2:]], *named, first_width=width)
        if len(rows) > _SITES_SHOWN:
            say(f"And {len(rows) - _SITES_SHOWN:,} more, in {SITE_TABLE}.")
    say("\n".join(explain_sites(summary)))
