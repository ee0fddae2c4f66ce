"""The closure chart: how far each destination had to reach for its workers."""

from collections.abc import Mapping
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
from nodegeo.allocation.methods import METHODS
from nodegeo.inputs.ids import as_text
from nodegeo.outputs.captions import label_cost_axis
from nodegeo.outputs.charts.figures import Chart, add_title

_FILLED, _UNFILLED, _TICK, _CLOSURE = "#c9dcf0", "#f6cf9b", "#2f6aa8", "#12243a"
_TICK_IF_UNFILLED = "#a85a0a"
_MAX_NAMED = 60
_LONGEST_NAME = 24
#: Ticks and bars are merged on a grid of about the picture's own pixels.
_ROWS, _COLUMNS = 600, 500


class _Bars(NamedTuple):
    """A closure cost for each destination, from the top, and the end of the axis."""

    reach: Floats
    is_full: Mask
    max_cost: float


class _Ticks(NamedTuple):
    """For each flow: its bar, its share of the axis, and its share of the bar's commuters."""

    row: Ints
    along: Floats
    share: Floats


def draw_closure_chart(
    flows: pd.DataFrame,
    closure: pd.Series,
    filled: pd.Series,
    method: str,
    unit: str | None,
    draws: int,
    labels: Mapping[str, str],
) -> Figure:
    """Draw the destinations that took any flow, the nearest closure at the top."""
    shown = closure.dropna().sort_values(kind="stable")
    is_named = len(shown) <= _MAX_NAMED
    height = 1.9 + max(0.19 * len(shown), min(0.4 * len(shown), 2.4)) if is_named else 6.5
    figure = Chart(figsize=(8, height), dpi=150, layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel(label_cost_axis(unit), parse_math=False)
    title = f'How far each destination reached for workers, by method "{method}"'
    if METHODS[method].gives_means:
        title += "\nA bar ends at its last flow, which may be a tiny fraction of a worker"
    if left_out := int((closure.isna() & ~filled).sum()):
        title += f"\nNot shown: {counted(left_out, 'destination')} with jobs and no flow"
    add_title(axes, title)
    if shown.empty:
        axes.text(0.5, 0.5, "Nobody was matched", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return figure

    row = shown.index.get_indexer(flows["destination"])
    flow, cost = (flows[name].to_numpy(dtype=float)[row >= 0] for name in ("flow", "cost"))
    row, reach, is_full = row[row >= 0], shown.to_numpy(), filled[shown.index].to_numpy()
    max_cost = 1.03 * max(reach[-1], cost.max(initial=0)) or 1.0
    bars = _Bars(reach, is_full, max_cost)
    ticks = _Ticks(row, cost / max_cost, flow / np.bincount(row, flow)[row])
    if is_named:
        _draw_separate_bars(axes, bars, _merge_ticks(ticks))
        names = [_name_bar(zone, labels.get(zone, "")) for zone in map(as_text, shown.index)]
        axes.set_yticks(range(1, len(names) + 1), names, fontsize=8, parse_math=False)
        axes.set_ylabel("Destination")
    else:
        _draw_bars_as_image(axes, bars, ticks)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.set_ylabel(f"{len(shown):,} destinations, ranked by closure cost")
    # The margin keeps the last and longest bar off the axis.
    axes.set(xlim=(0, max_cost), ylim=(1.012 * len(shown) + 0.5, 0.5))
    _add_legend(figure, is_full, draws)
    return figure


def _name_bar(zone: str, label: str) -> str:
    name = _shorten_name(zone)
    return name if label in ("", zone) else f"{_shorten_name(label)} ({name})"


def _shorten_name(name: str) -> str:
    name = " ".join(name.split())
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}\u2026{name[-half:]}"


def _merge_ticks(ticks: _Ticks) -> _Ticks:
    """Merge the ticks of a bar that would be drawn on top of each other."""
    row, along, share = ticks
    pixel = row * _COLUMNS + (along * _COLUMNS).astype(int)
    cells, first, cell = np.unique(pixel, return_index=True, return_inverse=True)
    return _Ticks(cells // _COLUMNS, along[first], np.bincount(cell, share).astype(float))


def _compute_darkness(share: Floats) -> Floats:
    """Return how dark a tick is, by its share of the destination's commuters."""
    return np.asarray(np.clip(2.5 * np.sqrt(share), 0, 0.9))


def _blend_colours(share: np.ndarray, filled: str, unfilled: str) -> Floats:
    return np.asarray(share * np.array(to_rgba(filled)) + (1 - share) * np.array(to_rgba(unfilled)))


def _draw_separate_bars(axes: Axes, bars: _Bars, ticks: _Ticks) -> None:
    reach, is_full, max_cost = bars
    row, along, share = ticks
    y = np.arange(1, len(reach) + 1)
    axes.barh(y, reach, height=0.62, color=np.where(is_full, _FILLED, _UNFILLED).tolist())
    colours = _blend_colours(is_full[row, None], _TICK, _TICK_IF_UNFILLED)
    colours[:, 3] = np.maximum(_compute_darkness(share), 0.1)
    axes.vlines(along * max_cost, row + 0.69, row + 1.31, colors=colours.tolist(), linewidth=0.9)
    heavy = np.where(is_full, _CLOSURE, _TICK_IF_UNFILLED).tolist()
    axes.vlines(reach, y - 0.4, y + 0.4, colors=heavy, linewidth=2.6, clip_on=False)


def _draw_bars_as_image(axes: Axes, bars: _Bars, ticks: _Ticks) -> None:
    """Draw the bars edge to edge, as an image, so that the heavy ticks join into a curve."""
    reach, is_full, max_cost = bars
    row, along, share = ticks
    count = len(reach)
    rows = min(count, _ROWS)
    band = np.arange(count) * rows // count
    members = np.bincount(band)
    full_share = (np.bincount(band, is_full) / members)[:, None, None]
    mean_reach = np.bincount(band, reach) / members
    inside = np.arange(_COLUMNS) / _COLUMNS * max_cost < mean_reach[:, None]
    image = np.where(inside[..., None], _blend_colours(full_share, _FILLED, _UNFILLED), 1)
    shares = np.zeros((rows, _COLUMNS))
    np.add.at(shares, (band[row], (along * _COLUMNS).astype(int)), share / members[band[row]])
    dark = _compute_darkness(shares)[..., None]
    image = image * (1 - dark) + dark * _blend_colours(full_share, _TICK, _TICK_IF_UNFILLED)
    extent = (0, max_cost, count + 0.5, 0.5)
    # Bytes are resampled several times faster than floats.
    pixels = np.rint(255 * image.clip(0, 1)).astype(np.uint8)
    axes.imshow(pixels, extent=extent, aspect="auto", interpolation="nearest")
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


def _add_legend(figure: Figure, is_full: Mask, draws: int) -> None:
    def make_tick(colour: str, width: float, label: str) -> Line2D:
        return Line2D([], [], color=colour, marker="|", ms=10, mew=width, ls="", label=label)

    handles: list[Patch | Line2D] = []
    if is_full.any():
        handles.append(Patch(color=_FILLED, label="Filled"))
    if not is_full.all():
        handles.append(Patch(color=_UNFILLED, label="Jobs left"))
    of_draws = f" (mean of {draws:,} draws)" if draws > 1 else ""
    handles.append(make_tick(_TICK, 0.9, "A flow (darker for a larger share)"))
    handles.append(make_tick(_CLOSURE, 2.6, f"Closure cost{of_draws}"))
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=8.5)
