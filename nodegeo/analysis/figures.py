"""The headline figures of a run, and its figures by zone."""

from typing import Any

import numpy as np
import pandas as pd


def headline(zones: pd.DataFrame, flows: pd.DataFrame, within: np.ndarray) -> dict[str, Any]:
    """Return the totals and means for the summary. `within` marks trips within a zone."""
    matched = flows["flow"].sum().item()
    return {
        "workers": zones["workers"].sum().item(),
        "jobs": zones["jobs"].sum().item(),
        "matched": matched,
        "unmatched_workers": zones["unmatched_workers"].sum().item(),
        "unfilled_jobs": zones["unfilled_jobs"].sum().item(),
        "mean_cost": float((flows["flow"] * flows["cost"]).sum() / matched) if matched else None,
        "within_zone_share": float(flows["flow"][within].sum() / matched) if matched else None,
    }


def by_reason(left: pd.Series, reasons: pd.Series) -> dict[str, float]:
    """Return how many are left over for each reason."""
    return dict(left[left > 0].groupby(reasons[left > 0]).sum().to_dict())


def snapping_figures(zones: pd.DataFrame) -> dict[str, Any]:
    """Return how far zones lie from their streets, in metres."""
    near = zones["snap_segment"] >= 0
    distance = zones["snap_distance"][near]
    return {
        "zones": len(zones),
        "left_out": int((~near).sum()),
        "median_distance": round(float(distance.median()), 1) if near.any() else None,
        "longest_distance": float(distance.max()) if near.any() else None,
    }
