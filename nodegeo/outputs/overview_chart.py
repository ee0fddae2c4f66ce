"""The report's map: the largest flows, over the zones and the main streets."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from nodegeo._utils.arrays import Floats
from nodegeo._utils.text import amount, counted
from nodegeo.analysis.lengths import round_step
from nodegeo.network.snapping import centres
from nodegeo.network.sphere import Shapes
from nodegeo.outputs.map_data import ON_A_CHART, Backdrop
from nodegeo.outputs.map_flows import Trips, merged_areas
from nodegeo.outputs.thinning import beside

_INK = LinearSegmentedColormap.from_list("flows", ["#9dbbdb", "#0e3262"])
_WIDTH, _TALLEST, _SHORTEST = 8.0, 5.6, 2.5  # inches
_WIDEST_FLOW, _WIDEST_CIRCLE = 6.0, 15.0  # points
_MOST_FLOWS, _MOST_ZONES, _AREAS = 250, 150, 60
_KM_PER_DEGREE = 111.2


def overview_chart(backdrop: Backdrop, flows: pd.DataFrame, matched: float) -> Figure:
    """Draw the largest flows. Many zones are merged into areas, as on the flow map."""
    zones, view = backdrop.zones, backdrop.view
    km = _KM_PER_DEGREE * np.array([np.cos(np.radians(view[:, 1].mean())), 1])
    span = np.maximum((view[1] - view[0]) * km * 1.1, 0.5)
    height = float(np.clip(_WIDTH * span[1] / span[0], _SHORTEST, _TALLEST))
    km_per_point = max(span[0] / _WIDTH, span[1] / height) / 72
    figure = Figure(figsize=(_WIDTH, height + 0.9), dpi=150)
    axes = figure.add_axes((0, 0.4 / (height + 0.9), 1, height / (height + 0.9)))
    axes.set(
        xlim=(-36 * _WIDTH, 36 * _WIDTH), ylim=(-36 * height, 36 * height), xticks=[], yticks=[]
    )
    axes.set_facecolor("#e9eef2")
    axes.spines[:].set_visible(False)

    def on_page(places: Floats) -> Floats:
        return np.asarray((beside(places, view) - view.mean(axis=0)) * km / km_per_point)

    def add(lines: Shapes, **style: object) -> None:
        places, owner = shapely.get_coordinates(lines, return_index=True)
        codes = np.where(np.diff(owner, prepend=-1) > 0, Path.MOVETO, Path.LINETO)
        if len(places):
            axes.add_artist(PathPatch(Path(on_page(places), codes), rasterized=True, **style))

    shapes = shapely.orient_polygons(backdrop.outlines.within(ON_A_CHART.outlines))
    edge = min(0.4, 8 / len(zones) ** 0.5)
    add(shapely.get_rings(shapely.get_parts(shapes)), fc="#fffdf4", ec="#c3c6cb", lw=edge)
    for kind, lines in backdrop.streets.within(ON_A_CHART.streets).items():
        add(lines, fill=False, ec="#8d8780", lw=0.45 if kind == "main" else 0.15)

    trips = Trips.of(flows, zones)
    trips, places, word = trips.where(trips.placed), centres(zones), "zone"
    if len(zones) > _MOST_ZONES:
        size = (zones["workers"] + zones["jobs"]).to_numpy(float)
        areas = merged_areas(beside(places, view).clip(*view), size, _AREAS)
        trips, places, word = trips.between(areas.area), areas.centre, "area"
    trips = trips.ranked()
    own = trips.where(trips.home == trips.work)
    top = trips.where(np.flatnonzero(trips.home != trips.work)[:_MOST_FLOWS][::-1])
    handles = _circles(axes, on_page(places), own, word) + _arrows(axes, on_page(places), top)
    figure.legend(handles=handles, loc="lower center", ncols=4, frameon=False, fontsize=8.5)

    share = np.floor(100 * (own.flow.sum() + top.flow.sum()) / (matched or 1) + 1e-6)
    between = counted(len(places), word) + " of nearby zones" * (word == "area")
    drawn = counted(len(own.flow) + len(top.flow), "flow")
    title = (
        f"The largest flows, from home to work\n{drawn} among {between}: {share:.0f}% of commuters"
    )
    axes.set_title(title, loc="left", fontsize=10, x=0.005)
    _margin_notes(axes, km_per_point, has_streets=backdrop.has_streets)
    return figure


def _samples(most: float) -> list[float]:
    top = round_step(most, 1)
    top = round_step(most, 2) if top > most else top
    return [value for value in (top / 5, top) if most < 1 or value >= 1]


def _circles(axes: Axes, places: Floats, own: Trips, word: str) -> list[Line2D]:
    if not len(own.flow):
        return []
    sizes = _WIDEST_CIRCLE**2 * own.flow / own.flow.max()
    x, y = places[own.home].T
    axes.scatter(x, y, sizes, "#ffffff99", edgecolors=_INK(0.9), linewidths=0.6)
    value = _samples(own.flow.max())[-1]
    size, label = _WIDEST_CIRCLE * (value / own.flow.max()) ** 0.5, f"within their own {word}"
    style: dict[str, Any] = {"marker": "o", "ls": "", "mfc": "white", "mec": _INK(0.9), "mew": 0.6}
    return [Line2D([], [], ms=size, label=f"{amount(value)} {label}", **style)]


def _arrows(axes: Axes, places: Floats, top: Trips) -> list[Line2D]:
    """Draw bands that bend to their right and end in half an arrowhead, as drawing.js does."""
    step = places[top.work] - places[top.home]
    length = np.hypot(*step.T)
    top, step, length = top.where(length > 1), step[length > 1, None], length[length > 1, None]
    if not len(top.flow):
        return []
    most = top.flow.max()
    step = step * (1 - np.minimum(0.12, 5 / length))[..., None]
    width = np.clip(_WIDEST_FLOW * top.flow[:, None] / most, 0.35, 1 + length / 2.5)
    along = np.linspace(0, 1, 13)
    neck, back = 1 - np.minimum(0.5, (1.6 * width + 3.5) / length), along[::-1]
    shares = np.hstack([np.tile(along, (len(neck), 1)), neck, neck * back])
    offsets = np.hstack([0 * width * along, 1.6 * width + 1, width * (0.35 + 0.65 * back)])
    right = step[..., ::-1] * [1, -1] / np.hypot(*step.T).T[..., None]
    aside = 0.35 * length * shares * (1 - shares) + offsets
    outlines = places[top.home, None] + step * shares[..., None] + right * aside[..., None]
    colours, rims = _INK((top.flow / most) ** 0.6), np.where(width[:, 0] > 2, 0.3, 0)
    axes.add_collection(PolyCollection(list(outlines), fc=colours, ec="white", lw=rims))
    return [
        Line2D([], [], lw=_WIDEST_FLOW * value / most, c=_INK((value / most) ** 0.6), label=label)
        for value in _samples(most)
        for label in [counted(value, "commuter")]
    ]


def _margin_notes(axes: Axes, km_per_point: float, *, has_streets: bool) -> None:
    (left, right), bottom = axes.get_xlim(), axes.get_ylim()[0] + 8
    km = round_step(45 * km_per_point, 1)
    axes.plot([left + 10, left + 10 + km / km_per_point], [bottom] * 2, c="#333", lw=1.2)
    axes.text(left + 10, bottom + 4, f"{km:g} km", fontsize=8)
    if has_streets:
        credit = "Streets \u00a9 OpenStreetMap contributors"
        axes.text(right - 5, bottom - 3, credit, ha="right", fontsize=7, color="#4b5663")
