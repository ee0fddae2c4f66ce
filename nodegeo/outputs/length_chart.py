"""Charts of how long commutes are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nodegeo._utils.arrays import Floats
from nodegeo.analysis.lengths import band_starts, cost_at
from nodegeo.outputs.captions import cost_label

RUN, RULE = "#1f5fa3", "#12243a"
_OBSERVED, _BARS = "#d3d7dd", "#8fb2d6"
_MOST_LABELS, _MOST_BANDS = 14, 30


def length_chart(flows: pd.DataFrame, unit: str) -> Figure:
    """Draw the share of commuters in each band of cost, with the median and the mean."""
    figure = Figure(figsize=(8, 2.9), dpi=150, layout="constrained")
    axes = figure.subplots()
    axes.set_title("How long commutes are", loc="left", fontsize=11)
    flow, cost = (flows[name].to_numpy(dtype=float) for name in ("flow", "cost"))
    if not flow.sum():
        axes.text(0.5, 0.5, "Nobody was matched", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return figure
    starts = band_starts(flow, cost, _MOST_BANDS)
    band = np.searchsorted(starts, cost, side="right").clip(1) - 1
    edges = _axes_for(axes, starts, unit)
    shares = np.bincount(band, flow, len(starts)) / flow.sum()
    axes.bar(starts, shares, np.diff(edges), align="edge", color=_BARS, edgecolor="white", lw=0.8)
    marks = (
        ("Median", cost_at(flow, cost, [0.5])[0], ":"),
        ("Mean", np.average(cost, None, flow), "--"),
    )
    for name, value, dashes in marks:
        axes.axvline(value, color=RULE, ls=dashes, lw=1.1, label=f"{name}: {value:,.1f}")
    axes.legend(frameon=False, fontsize=9)
    return figure


def calibration_chart(calibration: Mapping[str, Any], unit: str) -> Figure | None:
    """Draw the trip lengths that a hazard was fitted to, if it was, for each group."""
    parts = (calibration["groups"] or {"": calibration}).items()
    lengths = {name: own["trip_lengths"] for name, own in parts if own.get("trip_lengths")}
    if not lengths:
        return None
    figure = Figure(figsize=(8, 2.6 * len(lengths)), dpi=150, layout="constrained")
    rows = figure.subplots(len(lengths), squeeze=False)[:, 0]
    for axes, (name, own) in zip(rows, lengths.items(), strict=True):
        draw_lengths(axes, own, "Given", "Fitted", unit)
        title = "The trip lengths that were fitted to" + (f": {name}" if name else "")
        axes.set_title(title, loc="left", fontsize=11, parse_math=False)
    return figure


def draw_lengths(
    axes: Axes, lengths: Mapping[str, Any], observed: str, modelled: str, unit: str | None
) -> None:
    """Draw modelled shares by band over the observed ones, with these labels."""
    edges = _axes_for(axes, np.array(lengths["from"]), unit, lengths["to"][-1])
    axes.stairs(lengths["observed"], edges, fill=True, color=_OBSERVED, label=observed)
    axes.stairs(lengths["modelled"], edges, color=RUN, lw=1.8, label=modelled)
    axes.legend(frameon=False, fontsize=9)


def _axes_for(axes: Axes, starts: Floats, unit: str | None, end: float | None = None) -> Floats:
    """Label the axes, and return the bands' edges. With no `end`, the last band is open."""
    edges = np.append(starts, end or (2 * starts[-1] - starts[-2] if len(starts) > 1 else 1.0))
    shown = starts[:: 1 + len(starts) // _MOST_LABELS]
    axes.set_xticks(shown, [f"{start:,g}" for start in shown])
    axes.set_xlim(0, edges[-1])
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    label = cost_label(unit) + ("" if end else f"; the last band is all from {starts[-1]:,g} on")
    axes.set_xlabel(label, parse_math=False)
    axes.set_ylabel("Share of commuters")
    axes.spines[["top", "right"]].set_visible(False)
    return edges
