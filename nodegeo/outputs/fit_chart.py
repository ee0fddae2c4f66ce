"""The chart of a fit: trip lengths, and each model's share of commuters in common."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from nodegeo.outputs.fit_table import heading_of, is_this_run
from nodegeo.outputs.length_chart import RULE, RUN, draw_lengths

_RIVAL = "#9aa3ae"


def fit_chart(fit: Mapping[str, Any], method: str, unit: str | None) -> Figure:
    """Draw the trip lengths, and below them the CPC of the run and of any baselines."""
    rows = [row for row in fit["baselines"] or () if is_this_run(row) or heading_of(row)]
    rows = rows or [
        {"model": f"this run ({method})", "cpc": fit["cpc_like_for_like"] or fit["cpc"]}
    ]
    below = 1.1 + 0.23 * (len(rows) + 2 * (len(rows) > 1))
    figure = Figure(figsize=(8, 3.4 + below), dpi=150, layout="constrained")
    places = figure.add_gridspec(2, height_ratios=[3.4, below])
    top, bottom = figure.add_subfigure(places[0]), figure.add_subfigure(places[1])
    means = fit["observed_mean_cost"], fit["mean_cost"]
    axes = top.subplots()
    seen, made = ("" if mean is None else f", mean {mean:,.1f}" for mean in means)
    draw_lengths(axes, fit["trip_lengths"], f"Observed{seen}", f"This run ({method}){made}", unit)
    where = ", by the mean cost between their districts" if fit["districts"] else ""
    axes.set_title(f"Modelled and observed trip lengths{where}", loc="left", fontsize=11)
    _common_parts(bottom.subplots(), rows, fit)
    return figure


def _common_parts(axes: Axes, rows: Sequence[Mapping[str, Any]], fit: Mapping[str, Any]) -> None:
    labels: list[str] = []
    headings: list[str] = []
    for row in rows:
        if (heading := heading_of(row)) and heading not in headings:
            headings.append(heading)
            labels.append(heading)
        colour, place = RUN if is_this_run(row) else _RIVAL, len(labels)
        axes.barh(place, row["cpc"], height=0.68, color=colour)
        axes.text(1.005, place, f"{row['cpc']:.1%}", va="center", fontsize=8.5, color=RULE)
        labels.append(row["model"].capitalize() if is_this_run(row) else row["model"])
    axes.set_yticks(range(len(labels)), labels, fontsize=8.5)
    for label in axes.get_yticklabels():
        if label.get_text() in headings or label.get_text().startswith("This run"):
            label.set_fontweight("bold")
    limits = (("floor", "Floor, from ignoring cost", ":"), ("ceiling", "Ceiling, from noise", "--"))
    for key, name, dashes in limits:
        if fit[key] is not None:
            axes.axvline(fit[key], color=RULE, ls=dashes, lw=1.1, label=f"{name}: {fit[key]:.1%}")
    axes.set(xlim=(0, 1), ylim=(len(labels) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    where = ", by district" if fit["districts"] else ""
    where += "" if fit["cpc_like_for_like"] is None else ", like for like"
    title = f"Commuters in common with the observed (CPC){where}"
    axes.set_title(title, loc="left", fontsize=11)
    axes.figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8.5)
