"""What the report and the comparison page show of districts."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from nodegeo.inputs.zones.names import NO_DISTRICT
from nodegeo.outputs import district_text as text
from nodegeo.outputs.district_text import Cells, format_cost, format_people, format_share

_MOST_LISTED, _MOST_OPENED, _MOST_AFFECTED, _PARTNERS, _MOST_GROUPS = 25, 100, 25, 6, 12
_MOST_FLOWS = 10


def get_district_flows(layers: Mapping[str, pd.DataFrame]) -> pd.DataFrame | None:
    """Return the flows of several districts, the largest first, unless a user has cut them up."""
    flows = layers.get("district_flows")
    if flows is None or not text.can_tabulate(layers.get("districts")):
        return None
    if not {"origin", "destination", "flow"} <= set(flows.columns):
        return None
    return pd.DataFrame(flows).sort_values("flow", ascending=False, kind="stable")


def gather_district_section(
    summary: Mapping[str, Any], layers: Mapping[str, pd.DataFrame]
) -> dict[str, Any] | None:
    """Return what ``report_districts.html`` shows: all districts, then each one's commuters."""
    districts, flows = layers.get("districts"), get_district_flows(layers)
    if districts is None or not text.can_tabulate(districts):
        return None
    inside = districts[~districts["outside"].astype(bool)]
    rows, each, between = text.list_largest(inside, _MOST_OPENED), [], []
    if flows is not None:
        homes, works = flows.groupby("origin").indices, flows.groupby("destination").indices
        for row in rows:
            leaving, arriving = (flows.iloc[by.get(row["district"], [])] for by in (homes, works))
            tables = [
                _tabulate_partners(leaving, "destination", "Residents work in"),
                _tabulate_partners(arriving, "origin", "Jobs are held from"),
            ]
            each.append(row | {"tables": tables, "groups": _tabulate_groups(row, summary)})
        is_between = (flows["origin"] != flows["destination"]) & (flows["flow"] > 0)
        between = flows[is_between].head(_MOST_FLOWS).to_dict("records")
    named = [row for row in rows if row["district"] != NO_DISTRICT]
    return {
        "cells": text.tabulate_districts(
            districts, summary["cost_unit"], _MOST_LISTED, in_full=True
        ),
        "note": text.explain_districts(summary),
        "each": sorted(each, key=lambda row: row["district"]),
        "has_more": len(districts) > _MOST_OPENED,
        "flows": between,
        "most_jobs": max(named, key=lambda row: row["jobs"]) if len(named) > 1 else None,
        "jobs": inside["jobs"].sum(),
    }


def _tabulate_partners(flows: pd.DataFrame, side: str, heading: str) -> Cells:
    total, top = flows["flow"].sum(), flows.head(_PARTNERS)
    rows = list(zip(top[side], top["flow"], strict=True))
    if len(flows) > _PARTNERS:
        rows.append((f"{len(flows) - _PARTNERS:,} more", total - top["flow"].sum()))
    cells = [[name, format_people(flow), format_share(flow, total)] for name, flow in rows]
    return [[heading, "Commuters", "Share"], *cells] if cells else []


def _tabulate_groups(row: Mapping[str, Any], summary: Mapping[str, Any]) -> Cells:
    """Split the commuters by group, and set the observed ones beside them."""
    keys = ("live_and_work", "commute_out", "commute_in")
    cells = []
    for name in list(summary["groups"] or ())[:_MOST_GROUPS]:
        counts = [format_people(row.get(f"{key}_{name}", pd.NA)) for key in keys]
        cells.append([name, *counts, format_cost(row.get(f"mean_cost_{name}", pd.NA))])
    if f"observed_{keys[0]}" in row:
        modelled = [format_people(row[key]) for key in keys]
        observed = [format_people(row.get(f"observed_{key}", pd.NA)) for key in keys]
        cells += [["All, modelled", *modelled, format_cost(row["mean_cost"])]]
        cells += [["All, observed", *observed, ""]]
    heads = ["", "Live and work", "Commute out", "Commute in", "Mean commute"]
    return [heads, *cells] if cells else []


def gather_district_changes(
    summary: Mapping[str, Any], base: Mapping[str, Any], changes: pd.DataFrame | None
) -> dict[str, dict[str, Any]]:
    """Return what ``comparison_districts.html`` shows of each scenario, by its name."""
    if changes is None or not text.can_tabulate(changes):
        return {}
    sections = {}
    for scenario in summary["scenarios"]:
        own = changes[changes["scenario"] == scenario["name"]]
        if not (rows := text.list_most_affected(own, _MOST_AFFECTED)):
            continue
        sections[scenario["name"]] = {
            "gains": {
                group: [
                    text.tabulate_gains(rows, scenario, keeps_jobs=keeps_jobs, group=group)
                    for keeps_jobs in (True, False)
                ]
                for group in ["", *list(scenario["groups"] or ())[:_MOST_GROUPS]]
            },
            "shifts": text.tabulate_shifts(rows),
            "note": f"{text.explain_gains(base, scenario)} {text.explain_districts(base)}",
            "unlisted": len(own) - len(rows),
        }
    return sections
