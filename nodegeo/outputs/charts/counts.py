"""The chart of modelled volumes against traffic counts."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nodegeo._utils.arrays import Floats
from nodegeo._utils.text import counted
from nodegeo.network.carriageways import ROAD_CLASSES
from nodegeo.outputs.charts.figures import Chart, add_title

#: Those of the `counts` layer that the chart needs. A user may have dropped some.
CHART_COLUMNS = ("counted", "modelled", "error_share", "road_class")

_COLOURS = ("#b2182b", "#e66101", "#c99700", "#1b7f5c", "#1f5fa3", "#8856a7", "#6b7480")
_MARKERS = ("s", "D", "^", "o", "o", "v", "P")
_RULE, _BAND = "#12243a", "#e3e8ee"
_BAND_GEH = 10.0


def draw_count_chart(counts: pd.DataFrame, hours: float) -> Figure:
    """Draw the `counts` layer's modelled against counted vehicles, by road class."""
    figure = Chart(figsize=(8, 5.2), dpi=150, layout="constrained")
    axes = figure.subplots()
    used = counts[counts["modelled"].notna()]
    title = f"Modelled and counted traffic at {counted(len(used), 'station')}"
    add_title(axes, title)
    largest = 1.06 * used[["counted", "modelled"]].to_numpy(dtype=float).max(initial=1.0)
    _scale_axes(axes, largest, "an hour" if hours == 1 else f"{hours:g} hours")
    for name, colour, marker in zip(ROAD_CLASSES, _COLOURS, _MARKERS, strict=True):
        rows = used[used["road_class"] == name]
        if len(rows):
            error = rows["error_share"].abs().median()
            label = f"{name.capitalize()} ({len(rows):,}): {error:.0%}"
            axes.plot(
                rows["counted"],
                rows["modelled"],
                marker=marker,
                ls="",
                ms=4.5,
                c=colour,
                mec="white",
                mew=0.3,
                alpha=0.85,
                clip_on=False,
                label=label,
            )
    count = np.linspace(0, largest**0.5, 200) ** 2
    axes.plot(count, count, c=_RULE, lw=0.8, zorder=1, label="Modelled = counted")
    band = _find_geh_band(count, hours)
    axes.fill_between(count, *band, color=_BAND, lw=0, zorder=0, label=f"GEH under {_BAND_GEH:g}")
    axes.legend(
        loc="upper left",
        bbox_to_anchor=(1.03, 1),
        frameon=False,
        fontsize=9,
        title="Class (stations): median error",
        title_fontsize=9,
        alignment="left",
    )
    return figure


def _scale_axes(axes: Axes, largest: float, period: str) -> None:
    """Use square roots, which spread the small counts and still have a place for no load."""
    functions = (lambda value: np.sign(value) * np.abs(value) ** 0.5, lambda root: root * abs(root))
    axes.set_xscale("function", functions=functions)
    axes.set_yscale("function", functions=functions)
    ticks = [0.0]
    for value in (step * 10.0**power for power in range(9) for step in (1, 2, 3, 5)):
        if value <= largest and value**0.5 - ticks[-1] ** 0.5 > 0.1 * largest**0.5:
            ticks.append(value)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(ticks, [f"{tick:,.0f}" for tick in ticks], fontsize=9)
    axes.set(xlim=(0, largest), ylim=(0, largest), box_aspect=1)
    axes.set_xlabel(f"Counted vehicles in {period} (square-root scale)")
    axes.set_ylabel("Modelled vehicles")
    axes.spines[["top", "right"]].set_visible(False)


def _find_geh_band(count: Floats, hours: float) -> tuple[Floats, Floats]:
    """Return the modelled volumes, below and above each count, at which GEH reaches the band's."""
    shift = _BAND_GEH**2 * hours / 4
    spread = np.sqrt(shift**2 + 4 * shift * count)
    return np.maximum(count + shift - spread, 0), count + shift + spread
