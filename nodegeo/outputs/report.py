"""The report: one page, for print, that says what a run found and how far to trust it."""

import re
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from nodegeo.allocation import residuals
from nodegeo.analysis.lengths import cost_at
from nodegeo.inputs.zones import DESTINATION, ORIGIN
from nodegeo.outputs.captions import census_caption, plain_method
from nodegeo.outputs.files import as_svg
from nodegeo.outputs.fit_table import baseline_cells, calibration_lines, fit_lines
from nodegeo.outputs.layers import SPECK, flow_ends, zone_labels, zone_reasons
from nodegeo.outputs.pages import head, rendered

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED, _FEW = 10, 5
_LONGEST_SETTING = 160
_FAR_METRES = 500
_ABSOLUTE = re.compile(r"[\\/]|[A-Za-z]:[\\/]")
_REASONS = {
    residuals.NO_JOBS_LEFT: "Other workers took all the jobs.",
    residuals.NO_WORKERS_LEFT: "All the workers took other jobs.",
    residuals.UNREACHABLE: "No path joins them to what is left, as on an island.",
    residuals.PAST_MAX_COST: "What is left lies beyond the longest commute allowed.",
    residuals.BARRED: "What is left is on pairs of zones that the settings rule out.",
    residuals.STEP_LIMIT: "The search stopped while matches could still be made.",
    residuals.TOO_FAR: "Their zone has no street near it, and was left out.",
}


def report_page(
    summary: Mapping[str, Any],
    layers: Mapping[str, pd.DataFrame],
    flows: pd.DataFrame,
    lengths: pd.DataFrame,
    charts: Mapping[str, "Figure"],
) -> str:
    """Return the page. `flows` are those listed, whatever a user has done to the layer.

    `lengths` has the `flow` and `cost` of every commuter, listed or not.
    """
    zones = layers["zones"]
    zones = pd.DataFrame(zones).assign(label=zone_labels(zones)).reset_index(drop=True)
    zones["reason"] = zone_reasons(zones, layers["residuals"])
    zones["left"] = zones["unmatched_workers"] + zones["unfilled_jobs"]
    flow, cost = (lengths[name].to_numpy(dtype=float) for name in ("flow", "cost"))
    fit = summary["fit"] if summary["fit"] and summary["fit"]["cpc"] is not None else None
    return rendered(
        "report.html",
        summary=summary,
        head=Markup(head(f"{summary['title']}: report", "page", "report", has_maps=False)),
        charts={name: Markup(as_svg(figure, name)) for name, figure in charts.items()},
        source=summary["census"] and census_caption(summary["census"]),
        caption=plain_method(summary),
        speck=SPECK,
        zone_count=len(zones),
        has_own_zones=not zones["role"].isin([ORIGIN, DESTINATION]).all(),
        within=dict(
            zip((25, 50, 75, 90), cost_at(flow, cost, [0.25, 0.5, 0.75, 0.9]), strict=True)
        ),
        flows=_largest_flows(flows, zones),
        workplaces=_top(zones, "jobs", _FEW),
        longest=_top(zones[zones["workers"] >= zones["workers"].mean() / 10], "mean_cost", _FEW),
        reasons=_reasons(summary),
        left=_top(zones[zones["left"] >= SPECK], "left", _LISTED),
        left_count=int((zones["left"] >= SPECK).sum()),
        fit=fit
        and {"lines": fit_lines(summary), "cells": fit["baselines"] and baseline_cells(summary)},
        calibration=summary["calibration"] and calibration_lines(summary, with_bands=False),
        snapping=summary["snapping"] and _snapping(zones),
        settings=_settings(summary),
        inputs=[each | {"file": _file_name(each["file"])} for each in summary["inputs"]],
    )


def _top(table: pd.DataFrame, column: str, count: int) -> list[dict[str, Any]]:
    return list(table[table[column] > 0].nlargest(count, column).to_dict("records"))


def _largest_flows(flows: pd.DataFrame, zones: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the largest flows from one zone to another."""
    top = flows.nlargest(_LISTED + len(zones), "flow")
    home, work = flow_ends(top, zones)
    labels = zones["label"].to_numpy()
    names = {
        end: np.where(rows >= 0, labels[rows], top[end])
        for end, rows in (("origin", home), ("destination", work))
    }
    is_own = np.where(home < 0, top["origin"] == top["destination"], home == work)
    return _top(top.assign(**names)[~is_own], "flow", _LISTED)


def _reasons(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    workers, jobs = summary["unmatched_by_reason"], summary["unfilled_by_reason"]
    return [
        {
            "reason": reason,
            "meaning": " ".join(_REASONS[part] for part in reason.split("; ")),
            "workers": workers.get(reason, 0),
            "jobs": jobs.get(reason, 0),
        }
        for reason in {**workers, **jobs}
    ]


def _snapping(zones: pd.DataFrame) -> dict[str, Any]:
    is_out = zones["snap_lon"].isna()
    near, out = zones[~is_out], zones[is_out]
    far = near[near["snap_distance"] > _FAR_METRES]
    return {
        "far_metres": _FAR_METRES,
        "far": len(far),
        "farthest": _top(near, "snap_distance", _FEW),
        "out": out.sort_values("left", ascending=False).head(_LISTED).to_dict("records"),
        "workers_out": out["workers"].sum(),
        "jobs_out": out["jobs"].sum(),
    }


def _file_name(path: str | None) -> str | None:
    """A report is made public, so it does not say where on whose computer a file was."""
    return path and PureWindowsPath(path).name


def _settings(summary: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """Return each table's keys, less those that are empty or cannot move a figure."""

    def shown(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{ " + ", ".join(f"{key} = {shown(own)}" for key, own in value.items()) + " }"
        if isinstance(value, list):
            return f"[{', '.join(map(shown, value[:_LONGEST_SETTING]))}]"
        if isinstance(value, str):
            return PureWindowsPath(value).name if _ABSOLUTE.match(value) else value
        return str(value).lower()

    tables = {
        name: {
            key: text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]}\u2026"
            for key, value in table.items()
            if value not in ("", [], {}) and not key.endswith("folder")
            for text in [shown(value)]
        }
        for name, table in (summary["settings"] or {}).items()
        if name not in ("download", "limits", "output", "scenario")
    }
    return {name: table for name, table in tables.items() if table}
