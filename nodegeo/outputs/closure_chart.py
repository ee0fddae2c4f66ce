"""The closure chart: how far each destination had to reach for its workers."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, StepPatch
from matplotlib.ticker import MaxNLocator

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.text import counted
from nodegeo.inputs.ids import as_text
from nodegeo.outputs.captions import cost_label

_FILLED, _UNFILLED, _TICK, _CLOSURE = "#c9dcf0", "#f6cf9b", "#2f6aa8", "#12243a"
_TICK_IF_UNFILLED = "#a85a0a"
_MOST_NAMED = 60
_LONGEST_NAME = 24
#: Ticks and bars are merged on a grid of about the picture's own pixels.
_ROWS, _COLUMNS = 600, 500


class _Bars(NamedTuple):
    """A closure cost for each destination, from the top, and the end of the axis."""

    reach: Floats
    is_full: Mask
    widest: float


class _Ticks(NamedTuple):
    """For each flow: its bar, its share of the axis, and its share of the bar's commuters."""

    row: Ints
    along: Floats
    share: Floats


def closure_chart(
    flows: pd.DataFrame,
    closure: pd.Series,
    filled: pd.Series,
    method: str,
    unit: str | None,
    draws: int,
) -> Figure:
    """Draw the destinations that took any flow, the nearest closure at the top."""
    shown = closure.dropna().sort_values(kind="stable")
    named = len(shown) <= _MOST_NAMED
    height = 1.9 + max(0.19 * len(shown), min(0.4 * len(shown), 2.4)) if named else 6.5
    figure = Figure(figsize=(8, height), dpi=150, layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel(cost_label(unit), parse_math=False)
    title = f'How far each destination reached for workers, by method "{method}"'
    if method in ("expected", "cells"):
        title += "\nA bar ends at its last flow, which may be a tiny fraction of a worker"
    if left_out := int((closure.isna() & ~filled).sum()):
        title += f"\nNot shown: {counted(left_out, 'destination')} with jobs and no flow"
    axes.set_title(title, loc="left", fontsize=11)
    if shown.empty:
        axes.text(0.5, 0.5, "Nobody was matched", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return figure

    row = shown.index.get_indexer(flows["destination"])
    flow, cost = (flows[name].to_numpy(dtype=float)[row >= 0] for name in ("flow", "cost"))
    row, reach, is_full = row[row >= 0], shown.to_numpy(), filled[shown.index].to_numpy()
    widest = 1.03 * max(reach[-1], cost.max(initial=0)) or 1.0
    bars = _Bars(reach, is_full, widest)
    ticks = _Ticks(row, cost / widest, flow / np.bincount(row, flow)[row])
    if named:
        _few(axes, bars, _merged(ticks))
        names = [as_text(name) for name in shown.index]
        axes.set_yticks(range(1, len(names) + 1), map(_short, names), fontsize=8, parse_math=False)
        axes.set_ylabel("Destination")
    else:
        _many(axes, bars, ticks)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.set_ylabel(f"{len(shown):,} destinations, ranked by closure cost")
    # The margin keeps the last and longest bar off the axis.
    axes.set(xlim=(0, widest), ylim=(1.012 * len(shown) + 0.5, 0.5))
    _legend(figure, is_full, draws)
    return figure


def _short(name: str) -> str:
    name = " ".join(name.split())
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}\u2026{name[-half:]}"


def _merged(ticks: _Ticks) -> _Ticks:
    """Merge the ticks of a bar that would be drawn on top of each other."""
    row, along, share = ticks
    cells, first, cell = np.unique(
        row * _COLUMNS + (along * _COLUMNS).astype(int), return_index=True, return_inverse=True
    )
    return _Ticks(cells // _COLUMNS, along[first], np.bincount(cell, share).astype(float))


def _strength(share: Floats) -> Floats:
    """Return how dark a tick is, by its share of the destination's commuters."""
    return np.asarray(np.clip(2.5 * np.sqrt(share), 0, 0.9))


def _blend(full: np.ndarray, filled: str, unfilled: str) -> Floats:
    return np.asarray(full * np.array(to_rgba(filled)) + (1 - full) * np.array(to_rgba(unfilled)))


def _few(axes: Axes, bars: _Bars, ticks: _Ticks) -> None:
    (reach, is_full, widest), (row, along, share) = bars, ticks
    place = np.arange(1, len(reach) + 1)
    axes.barh(place, reach, height=0.62, color=np.where(is_full, _FILLED, _UNFILLED).tolist())
    colours = _blend(is_full[row, None], _TICK, _TICK_IF_UNFILLED)
    colours[:, 3] = np.maximum(_strength(share), 0.1)
    axes.vlines(along * widest, row + 0.69, row + 1.31, colors=colours.tolist(), linewidth=0.9)
    heavy = np.where(is_full, _CLOSURE, _TICK_IF_UNFILLED).tolist()
    axes.vlines(reach, place - 0.4, place + 0.4, colors=heavy, linewidth=2.6, clip_on=False)


def _many(axes: Axes, bars: _Bars, ticks: _Ticks) -> None:
    """Draw the bars edge to edge, as an image, so that the heavy ticks join into a curve."""
    (reach, is_full, widest), (row, along, share) = bars, ticks
    count = len(reach)
    rows = min(count, _ROWS)
    band = np.arange(count) * rows // count
    members = np.bincount(band)
    full = (np.bincount(band, is_full) / members)[:, None, None]
    inside = np.arange(_COLUMNS) / _COLUMNS * widest < (np.bincount(band, reach) / members)[:, None]
    image = np.where(inside[..., None], _blend(full, _FILLED, _UNFILLED), 1)
    shares = np.zeros((rows, _COLUMNS))
    np.add.at(shares, (band[row], (along * _COLUMNS).astype(int)), share / members[band[row]])
    dark = _strength(shares)[..., None]
    image = (image * (1 - dark) + dark * _blend(full, _TICK, _TICK_IF_UNFILLED)).clip(0, 1)
    axes.imshow(image, extent=(0, widest, count + 0.5, 0.5), aspect="auto", interpolation="nearest")
    # `stairs` would measure every step to set the axes' limits, which are known.
    curve = StepPatch(
        reach,
        np.arange(count + 1) + 0.5,
        orientation="horizontal",
        baseline=None,  # type: ignore[arg-type]
        fill=False,
        edgecolor=_CLOSURE,
        linewidth=1.6,
    )
    axes.add_artist(curve)


def _legend(figure: Figure, is_full: Mask, draws: int) -> None:
    def tick(colour: str, width: float, label: str) -> Line2D:
        return Line2D([], [], color=colour, marker="|", ms=10, mew=width, ls="", label=label)

    handles = [
        *([Patch(color=_FILLED, label="Filled")] if is_full.any() else []),
        *([] if is_full.all() else [Patch(color=_UNFILLED, label="Jobs left")]),
        tick(_TICK, 0.9, "A flow (darker for a larger share)"),
        tick(_CLOSURE, 2.6, "Closure cost" + (f" (mean of {draws:,} draws)" if draws > 1 else "")),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=8.5)
