"""What the maps of a comparison hold, which stays small for any city."""

from collections.abc import Callable, Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.zones.names import find_column, list_districts
from nodegeo.outputs.captions import has_traffic, name_commute_unit, uses_openstreetmap
from nodegeo.outputs.comparison_table import ENDED_TRIPS, KEEPING, describe_loss, hides_gain
from nodegeo.outputs.district_text import can_tabulate, list_largest, tabulate_gains
from nodegeo.outputs.gis.commute_classes import choose_commute_limits
from nodegeo.outputs.gis.rules import (
    BLUES,
    DARKEST,
    EDIT_LABELS,
    REDS,
    choose_change_limits,
    select_finite,
)
from nodegeo.outputs.layers import (
    CENTRE_COLUMNS,
    ZONE_COSTS,
    drop_speck_reasons,
    find_flow_ends,
    name_both_ways,
)
from nodegeo.outputs.mode_text import has_modes
from nodegeo.outputs.scenario_text import choose_ending, choose_units, describe_scenario
from nodegeo.outputs.traffic_text import name_period
from nodegeo.outputs.web import backdrop
from nodegeo.outputs.web.backdrop import DrawnStreets
from nodegeo.outputs.web.modes import pack_count_changes, pack_mode_changes
from nodegeo.outputs.web.packing import pack_lines
from nodegeo.outputs.web.rankings import rank_places, rank_roads, rank_routes
from nodegeo.outputs.web.traffic import pack_traffic_changes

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
        scenario, districts = scenarios[name], changes.get("district_changes")
        figures = figures.assign(zone=all_zones["zone"])
        story = describe_scenario(scenario, summary, districts)
        return {
            "name": name,
            "lead": f"{story.loss} {story.effect}".strip(),
            "leadsWith": "keeping" if choose_ending(scenario) else "rematched",
            "hidesGain": {
                "keeping": hides_gain(scenario, f"cost_saved{KEEPING}"),
                "rematched": hides_gain(scenario, "cost_saved"),
            },
            "rankings": [
                *rank_places(scenario, summary, figures, districts),
                *rank_routes(changes.get("route_changes")),
                *rank_roads(scenario, summary, stretches),
            ],
            **_pack_districts(scenario, summary, figures, districts),
            "limits": {
                "commute": choose_commute_limits(figures),
                **{
                    column: choose_change_limits(select_finite(figures, f"{column}_change"))
                    for column in ("mean_cost_in", "closure_cost")
                },
            },
            "unit": name_commute_unit(summary, scenario["cost_unit"]),
            "gainUnit": "the cost of all modes, valued as minutes of driving," * has_modes(summary),
            "traffic": pack_traffic_changes(stretches),
            "caution": ENDED_TRIPS if describe_loss(scenario) else "",
            "newZones": backdrop.pack_zones(new, view),
            "zones": {column: _round(figures[column], 3) for column in ZONE_FIGURES},
            "access": pack_count_changes(
                figures,
                "jobs_with_decay",
                "Jobs in reach",
                "the jobs in reach, the nearer counting more",
            ),
            "reason": list(drop_speck_reasons(figures["reason"].fillna("").astype(str), figures)),
            "flows": _pack_flow_changes(changes["flow_changes"], all_zones),
            "modes": pack_mode_changes(figures, changes.get("link_changes")),
            "loads": _pack_volume_changes(stretches),
            "edits": pack_edits(changes["edits"].to_crs(DEGREES)),
        }

    return {
        "view": view[:, ::-1].tolist(),
        "zones": backdrop.pack_zones(base, view),
        "streets": backdrop.pack_streets(backdrop.StreetLines(streets, view)),
        "creditsOpenStreetMap": uses_openstreetmap(summary),
        "note": summary["note"],
        "palette": {"reds": [*REDS, DARKEST[0]], "blues": [*BLUES, DARKEST[1]]},
        # A mean over all draws has no last worker, only a fraction of one.
        "hasLastWorker": summary["method"] != "expected",
        "period": name_period(summary["traffic"]) if has_traffic(summary) else None,
        "scenarios": list(map(pack_scenario, scenarios)),
    }


def _pack_districts(
    scenario: Mapping[str, Any],
    base: Mapping[str, Any],
    zones: pd.DataFrame,
    districts: pd.DataFrame | None,
) -> dict[str, Any]:
    """Return the districts, the largest first, with their figures in words; and each zone's."""
    if districts is None or not can_tabulate(districts) or not find_column(zones, "district"):
        return {"districts": [], "districtOf": []}
    rows = list_largest(districts, len(districts))
    heads, *cells = tabulate_gains(rows, scenario, keeps_jobs=bool(choose_ending(scenario)))
    heads[1] += f", {choose_units(scenario, base).each}"
    names = [row["district"] for row in rows]
    return {
        "districts": [
            {
                "name": name,
                "lines": [f"{head}: {cell}" for head, cell in zip(heads, own, strict=True) if cell][
                    1:
                ],
            }
            for name, own in zip(names, cells, strict=True)
        ],
        "districtOf": pd.Index(names).get_indexer(list_districts(zones)).tolist(),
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


def pack_edits(edits: gpd.GeoDataFrame) -> list[dict[str, Any]]:
    """Pack the lines and points of each edit that has a place."""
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
                "label": EDIT_LABELS.get(edit.kind, "zones edited"),
                "touched": edit.touched,
                "typed": f"{edit.kind}: {edit.edit}",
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
