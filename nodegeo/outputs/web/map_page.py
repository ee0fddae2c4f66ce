"""The map of a result: all that it holds, and its panel."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo.allocation.methods import METHODS
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.zones.names import NO_DISTRICT
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.outputs.captions import (
    describe_census,
    describe_loads,
    describe_method_plainly,
    is_matched_on_other_costs,
    name_commute_unit,
    uses_openstreetmap,
)
from nodegeo.outputs.layers import (
    ZONE_COUNTS,
    drop_speck_reasons,
    find_zone_reasons,
    list_zone_names,
    name_both_ways,
)
from nodegeo.outputs.traffic_text import describe_gap, format_total
from nodegeo.outputs.web.backdrop import (
    Backdrop,
    classify_streets,
    name_streets,
    pack_streets,
    pack_zones,
)
from nodegeo.outputs.web.differences import pack_edits
from nodegeo.outputs.web.flow_map import Trips, choose_steps, pack_filling, pack_flows
from nodegeo.outputs.web.map_levels import list_levels, pack_level
from nodegeo.outputs.web.map_measures import list_measures, pack_shades
from nodegeo.outputs.web.packing import choose_digits, pack_lines, pack_numbers
from nodegeo.outputs.web.pages import render_template
from nodegeo.outputs.web.traffic import pack_traffic
from nodegeo.outputs.web.transit import pack_transit

if TYPE_CHECKING:
    import folium

_SCRIPTS = (
    *("sheets", "address", "search", "pointing", "labels", "picture", "controls"),
    *("map_places", "map_ground", "map_symbols", "map_panel", "map_card", "map_edits"),
    *("map_commutes", "map_zones", "map_left_over", "map_traffic", "map_transit", "map_replay"),
    "map",
)
_TOTALS = ("workers", "matched", "unmatched_workers", "unfilled_jobs")


def build_flow_map(
    layers: Mapping[str, gpd.GeoDataFrame], backdrop: Backdrop, summary: Mapping[str, Any]
) -> "folium.Map":
    """Draw a result's layers, which a user may have sorted, filtered or projected."""
    from nodegeo.outputs.web.folium_page import build_folium_page  # folium is slow to load

    zones, view, flows = backdrop.zones, backdrop.view, layers["flows"]
    groups, everyone = summary["groups"] or {}, Trips.from_table(flows, zones)
    is_placed, steps = everyone.is_placed, choose_steps(everyone)
    (levels, first_level), measures = list_levels(zones, view), list_measures(zones, summary)
    whole = layers.get("district_flows") if summary["flows_left_out"] else None

    def pack_group(group: str | None) -> dict[str, Any]:
        suffix, totals = ("", summary) if group is None else (f"_{group}", groups[group])
        flow = flows[f"flow{suffix}"].to_numpy(float)
        trips = everyone._replace(flow=flow).select(is_placed & (flow > 0))
        merged = [level.sum_trips(trips, whole, f"flow{suffix}") for level in levels]
        column = f"load_of{suffix}" if suffix and backdrop.has_streets else "load"
        loads = backdrop.busiest[column].to_numpy(float)
        on_roads = backdrop.busiest.get(name_both_ways(column), loads)
        matched = np.bincount(steps.find_stops(trips.cost), trips.flow, steps.last + 1).cumsum()
        return {
            **{key: totals[key] for key in _TOTALS},
            "zones": _pack_counts(zones, suffix, has_jobs=totals["jobs"] is not None),
            "shades": pack_shades(zones, measures, suffix, steps.digits + 1),
            "tables": pack_flows(trips, merged, len(zones), steps, len(groups) if suffix else 1),
            "matchedBy": [round(float(workers), 3) for workers in matched],
            "loads": pack_numbers(loads, choose_digits(loads)),
            "roadLoads": pack_numbers(on_roads, choose_digits(loads)),
        }

    why = drop_speck_reasons(find_zone_reasons(zones, layers["residuals"]), zones)
    reason_codes, reasons = pd.factorize(why)
    data = {
        "unit": name_commute_unit(summary, summary["cost_unit"]),
        "shortUnit": summary["cost_unit"],
        "view": view[:, ::-1].tolist(),
        "zones": pack_zones(zones, view, backdrop.outlines) | {"name": list_zone_names(zones)},
        "outside": np.flatnonzero(mark_outside(zones)).tolist(),
        "reasons": {"words": list(reasons), "code": pack_numbers(reason_codes)},
        "levels": [pack_level(level, zones, view, layers) for level in levels],
        "firstLevel": first_level,
        "noDistrict": NO_DISTRICT,
        "measures": {column: measure._asdict() for column, measure in measures.items()},
        "groups": list(groups),
        "people": [pack_group(group) for group in (None, *groups)],
        "isCut": bool(summary["flows_left_out"]),
        "steps": steps._asdict(),
        "filling": pack_filling(everyone.select(is_placed), zones["jobs"].to_numpy(float), steps),
        "streets": pack_streets(backdrop.streets),
        "isOsm": uses_openstreetmap(summary),
        "loads": _pack_stretches(backdrop) | {"count": len(layers["streets"])},
        "traffic": pack_traffic(backdrop.busiest, summary),
        "transit": pack_transit(layers),
        "edits": pack_edits(layers["edits"].to_crs(DEGREES)) if "edits" in layers else [],
    }
    panel = _render_panel(summary, data)
    return build_folium_page(_SCRIPTS, summary["title"], panel, "drawFlowMap", data)


def _render_panel(summary: Mapping[str, Any], data: Mapping[str, Any]) -> str:
    shaded, traffic = {each["view"] for each in data["measures"].values()}, data["traffic"]
    views = {
        "commutes": "Commutes",
        "zones": "Zones",
        "traffic": data["loads"]["lines"] and ("Traffic" if traffic else "Streets"),
        "transit": data["transit"] and "Transit",
        "access": "access" in shaded and "Access",
        "left": max(summary["unmatched_workers"], summary["unfilled_jobs"]) >= 0.5 and "Left over",
        "replay": summary["matched"] and "Replay",
    }
    return render_template(
        "map.html",
        summary=summary,
        views={name: title for name, title in views.items() if title},
        measures=data["measures"],
        has_districts=any("name" in level for level in data["levels"]),
        method=METHODS[summary["method"]],
        source=describe_census(summary["census"]) if summary["census"] else None,
        caption=describe_method_plainly(summary),
        unit=data["unit"],
        about_loads=describe_loads(summary),
        is_resorted=is_matched_on_other_costs(summary),
        period=traffic and traffic["period"],
        gap=traffic and describe_gap(summary["traffic"]),
        total=format_total,
    )


def _pack_counts(zones: pd.DataFrame, suffix: str, *, has_jobs: bool) -> dict[str, Any]:
    """Pack the zones' counts, less those of the jobs for a group that shares them."""
    names = [name for name in ZONE_COUNTS if has_jobs or "jobs" not in name]
    counts = {name: zones[name + suffix].to_numpy(float) for name in names}
    # A mean flow leaves tiny fractions of a worker over, which are no residuals to show.
    return {key: pack_numbers(counts[key], min(2, choose_digits(counts[key]))) for key in counts}


def _pack_stretches(backdrop: Backdrop) -> dict[str, Any]:
    codes, names = pd.factorize(name_streets(backdrop.busiest).fillna(""))
    return {
        "lines": pack_lines(backdrop.simplify_stretches()),
        "names": names.tolist(),
        "name": pack_numbers(codes),
        "kind": pack_numbers(classify_streets(backdrop.busiest)),
    }
