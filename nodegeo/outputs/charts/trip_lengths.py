"""Charts of the trip length distribution: a run's own, and against a target or observed flows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from nodegeo._utils.arrays import Floats
from nodegeo.analysis.baselines import BLIND
from nodegeo.analysis.trip_lengths import choose_band_starts, find_cost_quantiles
from nodegeo.outputs.captions import label_cost_axis
from nodegeo.outputs.charts.figures import Chart, add_title
from nodegeo.outputs.text_tables import is_this_run, name_constraint

_RUN, _RULE = "#1f5fa3", "#12243a"
_OBSERVED, _BARS, _BASELINE = "#d3d7dd", "#8fb2d6", "#9aa3ae"
_MAX_LABELS, _MAX_BANDS = 14, 30


def draw_length_chart(flows: pd.DataFrame, unit: str) -> Figure:
    """Draw the share of commuters in each band of cost, with the median and the mean."""
    figure = Chart(figsize=(8, 2.9), dpi=150, layout="constrained")
    axes = figure.subplots()
    add_title(axes, "How long commutes are")
    flow, cost = (flows[name].to_numpy(dtype=float) for name in ("flow", "cost"))
    if not flow.sum():
        axes.text(0.5, 0.5, "Nobody was matched", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return figure
    starts = choose_band_starts(flow, cost, _MAX_BANDS)
    band = np.searchsorted(starts, cost, side="right").clip(1) - 1
    edges = _label_axes(axes, starts, unit)
    shares = np.bincount(band, flow, len(starts)) / flow.sum()
    axes.bar(starts, shares, np.diff(edges), align="edge", color=_BARS, edgecolor="white", lw=0.8)
    median, mean = find_cost_quantiles(flow, cost, [0.5])[0], np.average(cost, weights=flow)
    for name, value, dashes in (("Median", median, ":"), ("Mean", mean, "--")):
        axes.axvline(value, color=_RULE, ls=dashes, lw=1.1, label=f"{name}: {value:,.1f}")
    axes.legend(frameon=False, fontsize=9)
    return figure


def draw_calibration_chart(calibration: Mapping[str, Any], unit: str) -> Figure | None:
    """Draw the trip lengths that a hazard was fitted to, if it was, for each group."""
    parts = (calibration["groups"] or {"": calibration}).items()
    lengths = {name: part["trip_lengths"] for name, part in parts if part.get("trip_lengths")}
    if not lengths:
        return None
    figure = Chart(figsize=(8, 2.6 * len(lengths)), dpi=150, layout="constrained")
    rows = figure.subplots(len(lengths), squeeze=False)[:, 0]
    for axes, (name, bands) in zip(rows, lengths.items(), strict=True):
        _draw_distributions(axes, bands, "Given", "Fitted", unit)
        title = "The trip lengths that were fitted to" + (f": {name}" if name else "")
        add_title(axes, title)
    return figure


def draw_fit_chart(fit: Mapping[str, Any], method: str, unit: str | None) -> Figure:
    """Draw the trip lengths, and below them the CPC of the run and of any baselines."""
    if fit.get("cpc_held_out") is not None:
        fit = _view_held_out(fit)
    rows = [row for row in fit["baselines"] or () if is_this_run(row) or name_constraint(row)]
    if not rows:
        rows = [{"model": f"this run ({method})", "cpc": fit["cpc_like_for_like"] or fit["cpc"]}]
    below = 1.1 + 0.23 * (len(rows) + 2 if len(rows) > 1 else 1)  # inches, with two headings
    figure = Chart(figsize=(8, 3.4 + below), dpi=150, layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=[3.4, below])
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    means = fit["observed_mean_cost"], fit["mean_cost"]
    axes = top.subplots()
    observed, modelled = ("" if mean is None else f", mean {mean:,.1f}" for mean in means)
    observed, modelled = f"Observed{observed}", f"This run ({method}){modelled}"
    _draw_distributions(axes, fit["trip_lengths"], observed, modelled, unit)
    basis = ", by the mean cost between their districts" if fit["districts"] else ""
    add_title(axes, f"Modelled and observed trip lengths{basis}")
    _draw_cpc_bars(bottom.subplots(), rows, fit)
    return figure


def _view_held_out(fit: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fit with the CPCs on commuters held out in place of those that are no test."""
    rows = [row | {"cpc": row["cpc_held_out"]} for row in fit["baselines"] or ()]
    floor = next((row["cpc"] for row in rows if row["model"] == BLIND), None)
    limits = {"floor": floor, "ceiling": None, "cpc_like_for_like": None}
    return {**fit, **limits, "cpc": fit["cpc_held_out"], "baselines": rows}


def _draw_cpc_bars(axes: Axes, rows: Sequence[Mapping[str, Any]], fit: Mapping[str, Any]) -> None:
    labels: list[str] = []
    headings: list[str] = []
    for row in rows:
        if (heading := name_constraint(row)) and heading not in headings:
            headings.append(heading)
            labels.append(heading)
        colour, y = _RUN if is_this_run(row) else _BASELINE, len(labels)
        axes.barh(y, row["cpc"], height=0.68, color=colour)
        axes.text(1.005, y, f"{row['cpc']:.1%}", va="center", fontsize=8.5, color=_RULE)
        labels.append(row["model"].capitalize() if is_this_run(row) else row["model"])
    axes.set_yticks(range(len(labels)), labels, fontsize=8.5)
    for label in axes.get_yticklabels():
        if label.get_text() in headings or label.get_text().startswith("This run"):
            label.set_fontweight("bold")
    limits = (("floor", "Floor, from ignoring cost", ":"), ("ceiling", "Ceiling, from noise", "--"))
    for key, name, dashes in limits:
        if fit[key] is not None:
            axes.axvline(fit[key], color=_RULE, ls=dashes, lw=1.1, label=f"{name}: {fit[key]:.1%}")
    axes.set(xlim=(0, 1), ylim=(len(labels) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    basis = ", by district" if fit["districts"] else ""
    basis += "" if fit["cpc_like_for_like"] is None else ", like for like"
    whom = "the observed" if fit.get("cpc_held_out") is None else "those held out"
    title = f"Commuters in common with {whom} (CPC){basis}"
    add_title(axes, title)
    if axes.lines:
        axes.figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8.5)


def _draw_distributions(
    axes: Axes, lengths: Mapping[str, Any], observed: str, modelled: str, unit: str | None
) -> None:
    """Draw modelled shares by band over the observed ones, with these labels."""
    edges = _label_axes(axes, np.array(lengths["from"]), unit, lengths["to"][-1])
    axes.stairs(lengths["observed"], edges, fill=True, color=_OBSERVED, label=observed)
    axes.stairs(lengths["modelled"], edges, color=_RUN, lw=1.8, label=modelled)
    axes.legend(frameon=False, fontsize=9)


def _label_axes(axes: Axes, starts: Floats, unit: str | None, end: float | None = None) -> Floats:
    """Label the axes, and return the bands' edges. With no `end`, the last band is open."""
    edges = np.append(starts, end or (2 * starts[-1] - starts[-2] if len(starts) > 1 else 1.0))
    shown = starts[:: 1 + len(starts) // _MAX_LABELS]
    axes.set_xticks(shown, [f"{start:,g}" for start in shown])
    axes.set_xlim(0, edges[-1])
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    label = label_cost_axis(unit) + (
        "" if end else f"; the last band is all from {starts[-1]:,g} on"
    )
    axes.set_xlabel(label, parse_math=False)
    axes.set_ylabel("Share of commuters")
    axes.spines[["top", "right"]].set_visible(False)
    return edges
