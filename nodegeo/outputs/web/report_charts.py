"""The report's charts, as marks that stretch to any width under words that keep their size."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo.analysis.trip_lengths import choose_band_starts, choose_round_step, share_by_band

_MOST_BANDS, _MOST_TICKS, _MOST_BARS = 30, 6, 300


class Mark(NamedTuple):
    """A class of ``report.css``, an SVG path in a square of 1,000, and its name in the legend."""

    kind: str
    path: str
    name: str = ""


class Axis(NamedTuple):
    """An axis from 0 to `end`, on a scale of the values to some `power`."""

    title: str
    end: float
    suffix: str = ""
    power: float = 1

    def place(self, values: Floats | Sequence[float]) -> Floats:
        """Return how far along the axis some values are, from 0 to 1."""
        return np.asarray((np.asarray(values, float) / (self.end or 1)).clip(0, 1) ** self.power)

    def list_ticks(self) -> list[tuple[float, str]]:
        """Return round values as percentages of the axis, with labels that fit on a phone."""
        end = self.end or 1
        step = choose_round_step(end, _MOST_TICKS)
        values = [step * number for number in range(int(end / step + 1e-9) + 1)]
        if self.power != 1:
            values = [0, *(choose_round_step(end * share, 1) for share in (0.02, 0.15, 0.4))]
        places = (100 * self.place(values)).round(1).tolist()
        return [(at, f"{v:,.10g}{self.suffix}") for at, v in zip(places, values, strict=True)]


class Plot(NamedTuple):
    """What the macro `plot` of ``report.html`` draws."""

    x: Axis
    y: Axis
    marks: list[Mark]


def _trace(x: Floats, y: Floats, form: str) -> str:
    """Write points whose places are from 0 to 1, each in a `form` such as "L{} {}"."""
    points = np.rint(1000 * np.column_stack([x, 1 - y])).astype(int)
    return "".join(form.format(*point) for point in points.tolist())


def _trace_bars(edges: Floats, heights: Floats) -> str:
    columns = np.rint(1000 * np.column_stack([edges[:-1], 1 - heights, edges[1:]])).astype(int)
    return "".join(f"M{x} 1000V{top}H{end}V1000Z" for x, top, end in columns.tolist() if top < 1000)


def _lay_out_bands(
    starts: Floats, end: float | None, tallest: float, unit: str
) -> tuple[Axis, Axis, Floats]:
    """Return the axes of shares by band, and the bands' edges. With no `end`, the last is open."""
    edges = np.append(starts, end or (2 * starts[-1] - starts[-2] if len(starts) > 1 else 1.0))
    rest = "" if end or len(starts) == 1 else f". The last bar is all from {starts[-1]:,g} on"
    x = Axis(f"Commute, {unit}{rest}", edges[-1])
    return x, Axis("Share of commuters", 108 * tallest, "%"), x.place(edges)


def plot_lengths(flow: Floats, cost: Floats, unit: str) -> Plot:
    """Plot the share of commuters in each band of cost."""
    starts = choose_band_starts(flow, cost, _MOST_BANDS)
    shares = share_by_band(cost.clip(0), flow, starts)
    x, y, edges = _lay_out_bands(starts, None, shares.max(), unit)
    return Plot(x, y, [Mark("bars", _trace_bars(edges, y.place(100 * shares)))])


def plot_fitted_lengths(bands: Mapping[str, Any], unit: str, target: str) -> Plot:
    """Plot the modelled shares by band over those of a `target`, such as "Observed"."""
    given, modelled = (np.array(bands[key], float) for key in ("observed", "modelled"))
    tallest = max(given.max(), modelled.max())
    x, y, edges = _lay_out_bands(np.array(bands["from"], float), bands["to"][-1], tallest, unit)
    steps = _trace(edges.repeat(2)[1:-1], y.place(100 * modelled).repeat(2), "L{} {}")
    bars = Mark("bars grey", _trace_bars(edges, y.place(100 * given)), target)
    return Plot(x, y, [bars, Mark("line", f"M{steps[1:]}", "Modelled")])


def plot_counts(counts: pd.DataFrame | None) -> Plot | None:
    """Plot modelled against counted vehicles, unless a user has dropped them from the layer."""
    if counts is None or not {"counted", "modelled"} <= set(counts.columns):
        return None
    volumes = counts[["counted", "modelled"]].dropna().to_numpy(float)
    end = 1.06 * volumes.max(initial=1.0)
    x = Axis("Counted vehicles (square-root scale)", end, power=0.5)
    y = x._replace(title="Modelled vehicles")
    dots = Mark(
        "dots", _trace(x.place(volumes[:, 0]), y.place(volumes[:, 1]), "M{} {}h.1"), "A station"
    )
    return Plot(x, y, [Mark("rule", "M0 1000L1000 0", "Modelled equals counted"), dots])


def plot_closures(zones: pd.DataFrame, unit: str) -> Plot | None:
    """Plot each zone's longest commute in, from the least. Of many, an even sample is drawn."""
    if not {"closure_cost", "filled"} <= set(zones.columns):
        return None
    shown = zones[["closure_cost", "filled"]].dropna().sort_values("closure_cost", kind="stable")
    if not (count := len(shown)):
        return None
    shown = shown.iloc[np.linspace(0, count - 1, min(count, _MOST_BARS)).round().astype(int)]
    reach, is_full = shown["closure_cost"].to_numpy(float), shown["filled"].to_numpy(bool)
    x = Axis(f"The {count:,} zones that draw workers, in order", 100, "%")
    y = Axis(f"Longest commute in, {unit}", 1.08 * reach.max())
    edges = np.linspace(0, 1, len(reach) + 1)
    kinds = [("bars solid", is_full, "All jobs filled"), ("bars solid warm", ~is_full, "Jobs left")]
    marks = [
        Mark(kind, _trace_bars(edges, y.place(reach * chosen)), name)
        for kind, chosen, name in kinds
        if chosen.any()
    ]
    return Plot(x, y, marks)
