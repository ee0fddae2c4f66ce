"""The page that compares scenarios: each one's findings and maps, and then all the figures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd
from markupsafe import Markup

from nodegeo.outputs.access_rows import explain_newcomers, tabulate_group_access
from nodegeo.outputs.access_text import explain_access
from nodegeo.outputs.captions import (
    describe_method_plainly,
    format_date,
    has_traffic,
    list_pages,
    uses_openstreetmap,
)
from nodegeo.outputs.comparison_table import (
    CONVERGENCE_NOTE,
    IN_DOUBT,
    explain_losses,
    tabulate_comparison,
    tabulate_groups,
)
from nodegeo.outputs.district_text import Cells
from nodegeo.outputs.forecast_text import describe_base_fit
from nodegeo.outputs.gis.rules import EDIT_LABELS
from nodegeo.outputs.mode_text import explain_mode_changes
from nodegeo.outputs.scenario_text import describe_briefly, describe_scenario
from nodegeo.outputs.traffic_text import describe_gap, describe_scope
from nodegeo.outputs.web.districts import gather_district_changes
from nodegeo.outputs.web.pages import render_head, render_script, render_template
from nodegeo.outputs.web.rankings import rank_places
from nodegeo.outputs.web.sites import gather_site_section, pack_sites

if TYPE_CHECKING:
    import folium

_SCRIPTS = (
    *("sheets", "address", "labels", "pointing", "search", "picture", "controls"),
    *("differences_zones", "differences_lines", "differences_canvas", "differences"),
)
_NO_CONGESTION = "Congestion is not modelled: the roads are taken to be empty."
_GROUP_HEADS = ["Group, after re-matching", "Change in mean commute", "Better off", "Worse off"]
#: The scenarios that fit across a sheet of paper.
_SIDE_BY_SIDE = 5


def render_comparison(
    summary: Mapping[str, Any],
    runs: Mapping[str, Any],
    data: Mapping[str, Any] | None,
    zones: pd.DataFrame,
    districts: pd.DataFrame | None,
    sites: gpd.GeoDataFrame | None,
) -> str:
    """Return the page. `data` is for its maps, and `zones` and `districts` are their changes.

    `runs` are the summaries of the base and then of each scenario that has a folder, by folder.
    """
    base, drawn_sites = next(iter(runs.values())), pack_sites(sites) if data else None
    styles = "controls", "differences", "page", "comparison"
    head, script = render_head(f"{summary['title']}: scenarios", *styles, has_maps=bool(data)), ""
    if data:
        names = (*_SCRIPTS, "sites", "comparison")
        script = render_script(names, "drawComparison", "document", {**data, "sites": drawn_sites})
    traffic = None
    if has_traffic(base):
        traffic = {
            "scope": describe_scope(base["traffic"]),
            "gap": describe_gap(base["traffic"], "The base's traffic"),
            "converged": base["traffic"]["converged"],
            "note": CONVERGENCE_NOTE,
        }
    by_district = gather_district_changes(summary, base, districts)

    def gather_scenario(number: int, scenario: Mapping[str, Any]) -> dict[str, Any]:
        if data:
            rankings = data["scenarios"][number]["rankings"]
        else:
            own = [
                None if layer is None else layer[layer["scenario"] == scenario["name"]]
                for layer in (zones, districts)
            ]
            rankings = rank_places(scenario, base, *own)
        groups = [[row.label, *row.cells] for row in tabulate_groups(scenario)]
        tables = [
            [_GROUP_HEADS, *groups] if groups else [],
            tabulate_group_access(summary, scenario),
        ]
        return {
            "figures": scenario,
            "story": describe_scenario(scenario, base, districts),
            "brief": describe_briefly(scenario, base),
            "rankings": rankings,
            "groups": list(filter(None, tables)),
            "districts": by_district.get(scenario["name"]),
        }

    return render_template(
        "comparison.html",
        summary=summary,
        scenarios=[gather_scenario(*each) for each in enumerate(summary["scenarios"])],
        edit_labels=EDIT_LABELS,
        across=_tabulate_across(summary),
        loss_note=explain_losses(summary),
        traffic=traffic,
        mode_note=explain_mode_changes(summary),
        in_doubt=IN_DOUBT,
        credits_openstreetmap=uses_openstreetmap(base),
        date=format_date(base),
        fit=describe_base_fit(base["fit"]),
        access=explain_access(summary) if "accessibility" in summary else "",
        newcomers=explain_newcomers(summary),
        sites=gather_site_section(summary, has_map=bool(drawn_sites)),
        pages={folder: list_pages(run) for folder, run in runs.items()},
        caption=describe_method_plainly(base),
        no_congestion=_NO_CONGESTION if base["network"] and not traffic else "",
        head=Markup(head),
        script=Markup(script),
    )


def _tabulate_across(summary: Mapping[str, Any]) -> list[Cells]:
    """Return the table across scenarios, in as many parts as fit a page. Each has the base."""
    names, parts = [scenario["name"] for scenario in summary["scenarios"]], []
    rows = tabulate_comparison(summary)
    for first in range(0, len(names), _SIDE_BY_SIDE):
        end = first + _SIDE_BY_SIDE
        cells = [[label, *own[:1], *own[1:][first:end]] for label, own in rows]
        cells = [row for row in cells if len(row) == 1 or any(row[1:])]
        parts.append([["Figure", "Base", *names[first:end]], *cells])
    return parts


def build_difference_map(data: Mapping[str, Any], title: str) -> "folium.Map":
    """Return the map of the data's first scenario, for a notebook."""
    from nodegeo.outputs.web.folium_page import build_folium_page  # folium is slow to load

    return build_folium_page(_SCRIPTS, title, "", "drawDifferences", data)
