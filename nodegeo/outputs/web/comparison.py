"""The page that compares scenarios, and its difference maps, which stay small for any city."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from markupsafe import Markup

from nodegeo.inputs.gis import DEGREES
from nodegeo.outputs.access_rows import explain_newcomers, tabulate_group_access
from nodegeo.outputs.access_text import explain_access
from nodegeo.outputs.captions import (
    NO_CONGESTION,
    describe_method_plainly,
    has_traffic,
    list_pages,
    name_commute_unit,
)
from nodegeo.outputs.comparison_table import (
    CONVERGENCE_NOTE,
    ENDED_TRIPS,
    IN_DOUBT,
    describe_loss,
    explain_losses,
    tabulate_comparison,
    tabulate_groups,
)
from nodegeo.outputs.forecast_text import describe_base_fit
from nodegeo.outputs.layers import (
    CENTRE_COLUMNS,
    ZONE_COSTS,
    drop_speck_reasons,
    find_flow_ends,
    name_both_ways,
)
from nodegeo.outputs.mode_text import explain_mode_changes, has_modes
from nodegeo.outputs.traffic_text import describe_gap, describe_scope, name_period
from nodegeo.outputs.web import backdrop
from nodegeo.outputs.web.backdrop import DrawnStreets
from nodegeo.outputs.web.districts import gather_district_changes
from nodegeo.outputs.web.modes import pack_mode_changes
from nodegeo.outputs.web.packing import pack_lines
from nodegeo.outputs.web.pages import render_head, render_script, render_template
from nodegeo.outputs.web.sites import gather_site_section
from nodegeo.outputs.web.traffic import pack_traffic_changes

if TYPE_CHECKING:
    import folium

_SCRIPTS = ("mode_differences", "traffic_differences", "access_differences", "differences")
_MAX_FLOWS = 300
_MAX_STRETCHES = 4000
_MAX_EDIT_POINTS = 20_000
# A change in load under this share of the greatest would not show.
_FAINTEST = 0.005
ZONE_FIGURES = (
    *(name + suffix for name in ZONE_COSTS for suffix in ("_base", "", "_change")),
    *("mean_cost_change_keeping_jobs", "mean_cost_change_keeping_jobs_noise"),
    *("mean_cost_change_same_workers", "mean_cost_change_same_workers_noise"),
    *("unmatched_workers_change", "unfilled_jobs_change"),
    *("workers_change", "jobs_change", "cut_off", "lost_job", "found_job"),
)


def render_comparison(
    summary: Mapping[str, Any],
    runs: Mapping[str, Any],
    data: Mapping[str, Any] | None,
    sites: gpd.GeoDataFrame | None = None,
    districts: pd.DataFrame | None = None,
) -> str:
    """Return the table across scenarios, and each one's edits, caveats and maps.

    `runs` are the summaries of the base and then of each scenario that has a folder, by folder.
    """
    base = next(iter(runs.values()))
    head = render_head(f"{summary['title']}: scenarios", "differences", "page", "comparison")
    script = render_script(_SCRIPTS, "drawComparison", "document", data) if data else ""
    traffic = None
    if has_traffic(base):
        traffic = {
            "scope": describe_scope(base["traffic"]),
            "gap": describe_gap(base["traffic"], "The base's traffic"),
            "converged": base["traffic"]["converged"],
            "note": CONVERGENCE_NOTE,
        }
    return render_template(
        "comparison.html",
        summary=summary,
        rows=tabulate_comparison(summary),
        losses=list(map(describe_loss, summary["scenarios"])),
        loss_note=explain_losses(summary),
        traffic=traffic,
        mode_note=explain_mode_changes(summary),
        in_doubt=IN_DOUBT,
        has_streets=bool(base["network"]),
        groups=list(map(tabulate_groups, summary["scenarios"])),
        districts=gather_district_changes(summary, base, districts),
        fit=describe_base_fit(base["fit"]),
        access=explain_access(summary) if "accessibility" in summary else "",
        group_access=[tabulate_group_access(summary, each) for each in summary["scenarios"]],
        newcomers=explain_newcomers(summary),
        sites=gather_site_section(summary, sites, data),
        pages={folder: list_pages(run) for folder, run in runs.items()},
        caption=describe_method_plainly(base),
        no_congestion=NO_CONGESTION if base["network"] and not traffic else "",
        head=Markup(head),
        script=Markup(script),
    )


def build_difference_map(data: Mapping[str, Any], title: str) -> "folium.Map":
    """Return the map of the data's first scenario, for a notebook."""
    from nodegeo.outputs.web.folium_page import build_folium_page  # folium is slow to load

    return build_folium_page(_SCRIPTS, title, "", "drawDifferences", data)


def build_difference_data(
    base: gpd.GeoDataFrame,
    streets: DrawnStreets,
    summary: Mapping[str, Any],
    scenarios: Mapping[str, Mapping[str, Any]],
    get_zones: Callable[[str], gpd.GeoDataFrame],
    get_changes: Callable[[str], Mapping[str, gpd.GeoDataFrame]],
) -> dict[str, Any]:
    """Return the base's zones and streets once, and what each of the `scenarios` changes.

    `summary` is the base's. The functions give a scenario's own zones and its layers of changes,
    which are held one scenario at a time. A user may have sorted, filtered or projected any layer.
    """
    base = base.to_crs(DEGREES)
    places = [*CENTRE_COLUMNS, "snap_lon", "geometry"]
    everywhere = base[places]
    for name in scenarios:
        everywhere = pd.concat([everywhere, get_zones(name).to_crs(DEGREES)[places]])
        everywhere = everywhere.drop_duplicates(places[:-1])
    view = backdrop.choose_view(everywhere)

    def pack_scenario(name: str) -> dict[str, Any]:
        scenario_zones, changes = get_zones(name).to_crs(DEGREES), get_changes(name)
        new = scenario_zones[~scenario_zones["zone"].isin(base["zone"])]
        all_zones = pd.concat([base, new], ignore_index=True)[["zone", "role"]]
        figures = _align_with_zones(all_zones, changes["zone_changes"])
        all_zones = all_zones.assign(role=figures["role"])
        stretches = changes["street_changes"].to_crs(DEGREES)
        return {
            "unit": name_commute_unit(summary, scenarios[name]["cost_unit"]),
            "gainUnit": "minutes of driving, by the logsum of all modes," * has_modes(summary),
            "traffic": pack_traffic_changes(stretches),
            "caution": ENDED_TRIPS if describe_loss(scenarios[name]) else "",
            "newZones": backdrop.pack_zones(new, view),
            "zones": {column: _round(figures[column], 3) for column in ZONE_FIGURES},
            "access": {
                end: _round(figures.get(f"jobs_with_decay_{end}", pd.Series()), 3)
                for end in ("base", "change")
            },
            "reason": list(drop_speck_reasons(figures["reason"].fillna("").astype(str), figures)),
            "flows": _pack_flow_changes(changes["flow_changes"], all_zones),
            "modes": pack_mode_changes(figures, changes.get("link_changes")),
            "loads": _pack_volume_changes(stretches),
            "edits": _pack_edits(changes["edits"].to_crs(DEGREES)),
        }

    return {
        "view": view[:, ::-1].tolist(),
        "zones": backdrop.pack_zones(base, view),
        "streets": backdrop.pack_streets(backdrop.StreetLines(streets, view)),
        "period": name_period(summary["traffic"]) if has_traffic(summary) else None,
        "scenarios": list(map(pack_scenario, scenarios)),
    }


def _align_with_zones(zones: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame:
    """Put changes in the zones' order. An edit may change a role, so that only breaks ties."""
    shared_ids = zones["zone"][zones["zone"].duplicated()]

    def make_keys(table: pd.DataFrame) -> pd.MultiIndex:
        role = table["role"].where(table["zone"].isin(shared_ids), "")
        return pd.MultiIndex.from_arrays([table["zone"], role])

    keyed = pd.DataFrame(changes).set_axis(make_keys(changes))
    return keyed.reindex(make_keys(zones)).reset_index(drop=True)


def _select_beyond_noise(changes: pd.DataFrame) -> pd.DataFrame:
    """Return the changes that are more than noise, the largest last."""
    size = changes["change"].abs()
    return changes.loc[size[size > changes["noise"].fillna(0)].sort_values(kind="stable").index]


def _pack_flow_changes(changes: pd.DataFrame, zones: pd.DataFrame) -> dict[str, Any]:
    top = _select_beyond_noise(changes).tail(_MAX_FLOWS)
    origin, destination = find_flow_ends(top, zones)
    columns = origin.tolist(), destination.tolist(), _round(top["base"]), _round(top["change"])
    return {
        "rows": [
            [start, end, before, change]
            for start, end, before, change in zip(*columns, strict=True)
            if start >= 0 and end >= 0 and change
        ],
        "share": float(top["change"].abs().sum() / (changes["change"].abs().sum() or 1)),
    }


def _pack_volume_changes(changes: gpd.GeoDataFrame) -> dict[str, Any]:
    real = _select_beyond_noise(changes)
    size = real["change"].abs()
    top = real[size >= max(size.max() * _FAINTEST, 0.01)].tail(_MAX_STRETCHES)
    lines = pack_lines(shapely.simplify(top.geometry.to_numpy(), 0.00005))
    columns = [lines, backdrop.name_streets(top), _round(top["base"]), _round(top["change"])]
    columns.append(backdrop.classify_streets(top).tolist())
    columns += [_round(top.get(name_both_ways(key), top[key])) for key in ("base", "change")]
    return {
        "rows": [list(row) for row in zip(*columns, strict=True)],
        "least": float(top["change"].abs().min()) if 0 < len(top) < len(real) else None,
    }


def _pack_edits(edits: gpd.GeoDataFrame) -> list[dict[str, Any]]:
    edits = edits[shapely.get_num_coordinates(edits.geometry.to_numpy()) > 0]
    packed = []
    for edit in edits.itertuples():
        parts = shapely.get_parts(edit.geometry)
        dimensions = shapely.get_dimensions(parts)
        merged = shapely.line_merge(shapely.MultiLineString(list(parts[dimensions == 1])))
        lines = np.append(shapely.get_parts(merged), shapely.get_rings(parts[dimensions == 2]))
        packed.append(
            {
                "kind": edit.kind,
                "text": [f"{edit.kind}: {edit.edit}", edit.touched],
                "lines": pack_lines(
                    backdrop.Simplifier(lines).simplify(_MAX_EDIT_POINTS // len(edits))
                ),
                "points": shapely.get_coordinates(parts[dimensions == 0])[:, ::-1]
                .round(5)
                .tolist(),
            }
        )
    return packed


def _round(values: pd.Series, digits: int = 2) -> list[float | None]:
    """Return figures for JSON, which has null for NaN."""
    return [
        None if np.isnan(value) else round(value, digits) + 0.0 for value in values.astype(float)
    ]
