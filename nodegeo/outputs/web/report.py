"""The report: a memo of what a run found, then how far to trust it, then an appendix."""

import re
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from nodegeo.allocation import outcome
from nodegeo.allocation.methods import METHODS
from nodegeo.analysis.baselines import BLIND
from nodegeo.analysis.trip_lengths import find_cost_quantiles
from nodegeo.config.output import OutputSettings
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.inputs.zones.zone_sets import DESTINATION, ORIGIN
from nodegeo.outputs import traffic_text
from nodegeo.outputs.captions import (
    describe_census,
    describe_method_plainly,
    format_date,
    has_traffic,
    is_matched_on_other_costs,
    name_commute_unit,
    uses_openstreetmap,
)
from nodegeo.outputs.forecast_text import describe_forecast, is_anchored_to_observed
from nodegeo.outputs.layers import (
    NEGLIGIBLE_COUNT,
    drop_speck_reasons,
    find_flow_ends,
    find_zone_reasons,
    label_zones,
)
from nodegeo.outputs.mode_text import LABELS, explain_modes, tabulate_modes
from nodegeo.outputs.text_tables import describe_hazard_fit, tabulate_baselines, tabulate_fit
from nodegeo.outputs.web.access import gather_access_section
from nodegeo.outputs.web.backdrop import Backdrop
from nodegeo.outputs.web.counts import gather_count_section
from nodegeo.outputs.web.districts import gather_district_section
from nodegeo.outputs.web.pages import render_head, render_template
from nodegeo.outputs.web.report_charts import (
    plot_closures,
    plot_counts,
    plot_fitted_lengths,
    plot_lengths,
)
from nodegeo.outputs.web.report_map import gather_map
from nodegeo.outputs.web.transit import gather_transit_section

_LISTED, _FEW = 10, 5
_LONGEST_SETTING, _LONGEST_FOOTER = 160, 70
_FAR_METRES = 500
_NO_PLACE = OutputSettings.model_fields["title"].default
_ABSOLUTE_PATH = re.compile(r"[\\/]|[A-Za-z]:[\\/]")
_REASONS = {
    outcome.NO_JOBS_LEFT: "Other workers took all the jobs.",
    outcome.NO_WORKERS_LEFT: "All the workers took other jobs.",
    outcome.UNREACHABLE: "No path joins them to what is left, as on an island.",
    outcome.PAST_MAX_COST: "What is left lies beyond the longest commute allowed.",
    outcome.BARRED: "What is left is on pairs of zones that the settings rule out.",
    outcome.STEP_LIMIT: "The search stopped while matches could still be made.",
    outcome.TOO_FAR: "Their zone has no street near it, and was left out.",
}


def render_report(
    summary: Mapping[str, Any],
    layers: Mapping[str, pd.DataFrame],
    flows: pd.DataFrame,
    lengths: pd.DataFrame | None,
    backdrop: Backdrop | None,
) -> str:
    """Return the page. `flows` are those listed, whatever a user has done to the layer.

    `lengths` has the `flow` and `cost` of every commuter, listed or not, if they are known.
    """
    zones = layers["zones"]
    zones = pd.DataFrame(zones).assign(label=label_zones(zones)).reset_index(drop=True)
    zones["reason"] = drop_speck_reasons(find_zone_reasons(zones, layers["residuals"]), zones)
    zones["left"] = zones["unmatched_workers"] + zones["unfilled_jobs"]
    left = zones[zones["left"] >= NEGLIGIBLE_COUNT]
    inside = zones[~mark_outside(zones)]
    populous = inside[inside["workers"] >= inside["workers"].mean() / 10]
    unit, date = name_commute_unit(summary, summary["cost_unit"]), format_date(summary)
    footer = ", ".join(filter(None, [summary["title"][:_LONGEST_FOOTER], date]))
    return render_template(
        "report.html",
        summary=summary,
        method=METHODS[summary["method"]],
        head=Markup(render_head(f"{summary['title']}: report", "page", "report", has_maps=False)),
        date=date,
        position=_locate(backdrop) if backdrop and summary["title"] == _NO_PLACE else None,
        footer="".join(f"\\{ord(letter):06x}" for letter in footer),  # as CSS escapes them
        source=describe_census(summary["census"]) if summary["census"] else None,
        credits_osm=uses_openstreetmap(summary),
        caption=describe_method_plainly(summary),
        unit=unit,
        by_mode=LABELS,
        speck=NEGLIGIBLE_COUNT,
        zone_count=len(zones),
        has_own_zones=not zones["role"].isin([ORIGIN, DESTINATION]).all(),
        map=gather_map(backdrop, layers, flows) if backdrop else None,
        districts=gather_district_section(summary, layers),
        modes={"cells": tabulate_modes(summary), "note": explain_modes(summary)},
        lengths=_describe_lengths(lengths, unit) if summary["matched"] else None,
        traffic=_describe_traffic(summary["traffic"]) if has_traffic(summary) else None,
        transit=gather_transit_section(summary),
        access=gather_access_section(summary, populous, layers.get("districts")),
        forecast=describe_forecast(summary),
        fit=_describe_fit(summary),
        calibration=_describe_calibration(summary),
        counts=gather_count_section(summary) | {"plot": plot_counts(layers.get("counts"))},
        reasons=_explain_residuals(summary),
        flows=_list_largest_flows(flows, zones),
        workplaces=_list_top(inside, "jobs", _FEW),
        longest=_list_top(populous, "mean_cost", _FEW),
        left=_list_top(left, "left", _LISTED),
        left_count=len(left),
        closures=plot_closures(zones, unit),
        is_resorted=is_matched_on_other_costs(summary),
        snapping=_summarise_connectors(zones) if summary["snapping"] else None,
        settings=_list_settings(summary),
        inputs=[entry | {"file": _strip_folder(entry["file"])} for entry in summary["inputs"]],
    )


def _locate(backdrop: Backdrop) -> str:
    """Say where an area is, when neither the user nor the data has named it."""
    lon, lat = backdrop.view.mean(axis=0).tolist()
    lon = (lon + 180) % 360 - 180
    return f"{abs(lat):.2f}\u00b0 {'NS'[lat < 0]}, {abs(lon):.2f}\u00b0 {'EW'[lon < 0]}"


def _describe_lengths(lengths: pd.DataFrame | None, unit: str) -> dict[str, Any] | None:
    if lengths is None:
        return None
    flow, cost = (lengths[name].to_numpy(dtype=float) for name in ("flow", "cost"))
    within = find_cost_quantiles(flow, cost, [0.25, 0.5, 0.75, 0.9])
    return {
        "within": dict(zip((25, 50, 75, 90), within, strict=True)),
        "plot": plot_lengths(flow, cost, unit),
    }


def _describe_fit(summary: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the one figure of fit to quote, if any is a test, and those to judge it by."""
    if not (fit := summary["fit"]) or fit["cpc"] is None:
        return None
    cpc, floor, ceiling = fit["cpc_like_for_like"] or fit["cpc"], fit["floor"], fit["ceiling"]
    if is_anchored_to_observed(fit):
        blind = (row["cpc_held_out"] for row in fit["baselines"] or () if row["model"] == BLIND)
        cpc, floor, ceiling = fit["cpc_held_out"], next(blind, None), None
    bars = {
        "Ignoring travel cost": floor,
        "With no anchor": fit.get("cpc_held_out_unanchored"),
        "This run": cpc,
        "A perfect model, given chance in the counts": ceiling,
    }
    bands = fit["trip_lengths"]
    return {
        "cpc": cpc,
        "floor": floor,
        "is_held_out": fit.get("cpc_held_out") is not None,
        "places": "districts" if fit["districts"] else "zones",
        "bars": {name: value for name, value in bars.items() if value is not None},
        "plot": plot_fitted_lengths(bands, summary["cost_unit"], "Observed") if bands else None,
        "lines": tabulate_fit(summary),
        "cells": tabulate_baselines(summary) if fit["baselines"] else None,
    }


def _describe_calibration(summary: Mapping[str, Any]) -> dict[str, Any] | None:
    if "hazard" not in (calibration := summary["calibration"] or {}):
        return None
    return {
        "lines": describe_hazard_fit(summary, with_bands=False),
        "plots": {
            name: plot_fitted_lengths(part["trip_lengths"], summary["cost_unit"], "Given")
            for name, part in (calibration["groups"] or {"": calibration}).items()
            if part.get("trip_lengths")
        },
    }


def _describe_traffic(traffic: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "period": traffic_text.name_period(traffic),
        "gap": traffic_text.describe_gap(traffic),
        "times": traffic_text.tabulate_commute_times(traffic),
        "vehicles": traffic_text.tabulate_vehicles(traffic),
        "heads": traffic_text.OVERLOADED_HEADS,
        "overloaded": traffic_text.tabulate_overloaded(traffic),
    }


def _list_top(table: pd.DataFrame, column: str, count: int) -> list[dict[str, Any]]:
    return list(table[table[column] > 0].nlargest(count, column).to_dict("records"))


def _list_largest_flows(flows: pd.DataFrame, zones: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the largest flows from one zone to another."""
    top = flows.nlargest(_LISTED + len(zones), "flow")
    origin, destination = find_flow_ends(top, zones)
    labels = zones["label"].to_numpy()
    is_intrazonal = np.where(origin < 0, top["origin"] == top["destination"], origin == destination)
    top = top.assign(
        origin=np.where(origin >= 0, labels[origin], top["origin"]),
        destination=np.where(destination >= 0, labels[destination], top["destination"]),
    )
    return _list_top(top[~is_intrazonal], "flow", _LISTED)


def _explain_residuals(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    workers, jobs = summary["unmatched_by_reason"], summary["unfilled_by_reason"]
    return [
        {
            "meaning": " ".join(_REASONS[part] for part in reason.split("; ")),
            "workers": workers.get(reason, 0),
            "jobs": jobs.get(reason, 0),
        }
        for reason in {**workers, **jobs}
    ]


def _summarise_connectors(zones: pd.DataFrame) -> dict[str, Any]:
    zones = zones[~mark_outside(zones)]
    is_left_out = zones["snap_lon"].isna()
    connected, left_out = zones[~is_left_out], zones[is_left_out]
    far = connected[connected["snap_distance"] > _FAR_METRES]
    return {
        "far_metres": _FAR_METRES,
        "far": len(far),
        "farthest": _list_top(connected, "snap_distance", _FEW),
        "out": left_out.sort_values("left", ascending=False).head(_LISTED).to_dict("records"),
        "workers_out": left_out["workers"].sum(),
        "jobs_out": left_out["jobs"].sum(),
    }


def _strip_folder(path: str | None) -> str | None:
    """Return a file's name alone: a report is made public, and a path may name a person."""
    return PureWindowsPath(path).name if path else None


def _list_settings(summary: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """Return each table's keys, less those that are empty or cannot move a figure."""
    tables: dict[str, dict[str, str]] = {}
    for name, table in (summary["settings"] or {}).items():
        if name in ("download", "limits", "output", "scenario"):
            continue
        for key, value in table.items():
            if value not in ("", [], {}) and not key.endswith("folder"):
                text = _format_setting(value)
                ellipsis = "\u2026" if len(text) > _LONGEST_SETTING else ""
                tables.setdefault(name, {})[key] = text[:_LONGEST_SETTING] + ellipsis
    return tables


def _format_setting(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_format_setting(value[key])}" for key in value) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_format_setting, value[:_LONGEST_SETTING]))}]"
    if isinstance(value, str):
        return PureWindowsPath(value).name if _ABSOLUTE_PATH.match(value) else value
    return str(value).lower()
