"""The report's map: the largest flows, over the zones and the main streets."""

from collections.abc import Mapping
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
from nodegeo.analysis.trip_lengths import choose_round_step
from nodegeo.network.geography import Shapes
from nodegeo.network.snapping.connectors import get_zone_centres
from nodegeo.outputs.captions import uses_openstreetmap
from nodegeo.outputs.charts.figures import Chart
from nodegeo.outputs.web.backdrop import (
    CHART_OUTLINE_POINTS,
    CHART_STREET_POINTS,
    Backdrop,
    wrap_longitudes,
)
from nodegeo.outputs.web.flow_map import Trips, merge_zones

_INK = LinearSegmentedColormap.from_list("flows", ["#9dbbdb", "#0e3262"])
_WIDTH, _TALLEST, _SHORTEST = 8.0, 5.6, 2.5  # inches
_WIDEST_FLOW, _WIDEST_CIRCLE = 6.0, 15.0  # points
_MAX_FLOWS, _MAX_ZONES, _AREAS = 250, 150, 60
_KM_PER_DEGREE = 111.2


def draw_overview_chart(
    backdrop: Backdrop, flows: pd.DataFrame, summary: Mapping[str, Any]
) -> Figure:
    """Draw the largest flows. Many zones are merged into areas, as on the flow map."""
    zones, view = backdrop.zones, backdrop.view
    km = _KM_PER_DEGREE * np.array([np.cos(np.radians(view[:, 1].mean())), 1])
    span = np.maximum((view[1] - view[0]) * km * 1.1, 0.5)
    height = float(np.clip(_WIDTH * span[1] / span[0], _SHORTEST, _TALLEST))
    km_per_point = max(span[0] / _WIDTH, span[1] / height) / 72
    figure = Chart(figsize=(_WIDTH, height + 0.9), dpi=150)
    axes = figure.add_axes((0, 0.4 / (height + 0.9), 1, height / (height + 0.9)))
    right, up = 36 * _WIDTH, 36 * height  # points from the middle
    axes.set(xlim=(-right, right), ylim=(-up, up), xticks=[], yticks=[])
    axes.set_facecolor("#e9eef2")
    axes.spines[:].set_visible(False)

    def project(lonlat: Floats) -> Floats:
        return np.asarray((wrap_longitudes(lonlat, view) - view.mean(axis=0)) * km / km_per_point)

    def add_lines(lines: Shapes, **style: object) -> None:
        lonlat, owner = shapely.get_coordinates(lines, return_index=True)
        codes = np.where(np.diff(owner, prepend=-1) > 0, Path.MOVETO, Path.LINETO)
        if len(lonlat):
            axes.add_artist(PathPatch(Path(project(lonlat), codes), rasterized=True, **style))

    shapes = shapely.orient_polygons(backdrop.outlines.simplify(CHART_OUTLINE_POINTS))
    edge = min(0.4, 8 / len(zones) ** 0.5)
    add_lines(shapely.get_rings(shapely.get_parts(shapes)), fc="#fffdf4", ec="#c3c6cb", lw=edge)
    for kind, lines in backdrop.streets.simplify(CHART_STREET_POINTS).items():
        add_lines(lines, fill=False, ec="#8d8780", lw=0.45 if kind == "main" else 0.15)

    trips = Trips.from_table(flows, zones)
    trips, lonlat, word = trips.select(trips.is_placed), get_zone_centres(zones), "zone"
    if len(zones) > _MAX_ZONES:
        areas = merge_zones(zones, view, _AREAS)
        trips, lonlat, word = trips.sum_by_area(areas.area), areas.centre, "area"
    trips = trips.sort_by_flow()
    intrazonal = trips.select(trips.origin == trips.destination)
    top = trips.select(np.flatnonzero(trips.origin != trips.destination)[:_MAX_FLOWS][::-1])
    points = project(lonlat)
    handles = _draw_circles(axes, points, intrazonal, word) + _draw_arrows(axes, points, top)
    figure.legend(handles=handles, loc="lower center", ncols=4, frameon=False, fontsize=8.5)

    share = np.floor(
        100 * (intrazonal.flow.sum() + top.flow.sum()) / (summary["matched"] or 1) + 1e-6
    )
    between = counted(len(lonlat), word) + (" of nearby zones" if word == "area" else "")
    drawn = counted(len(intrazonal.flow) + len(top.flow), "flow")
    title = "The largest flows, from home to work\n"
    title += f"{drawn} among {between}: {share:.0f}% of commuters"
    axes.set_title(title, loc="left", fontsize=10, x=0.005)
    _add_scale_and_credit(axes, km_per_point, is_osm=uses_openstreetmap(summary))
    return figure


def _choose_legend_values(largest: float) -> list[float]:
    top = choose_round_step(largest, 1)
    top = choose_round_step(largest, 2) if top > largest else top
    return [value for value in (top / 5, top) if largest < 1 or value >= 1]


def _draw_circles(axes: Axes, points: Floats, intrazonal: Trips, word: str) -> list[Line2D]:
    if not len(intrazonal.flow):
        return []
    sizes = _WIDEST_CIRCLE**2 * intrazonal.flow / intrazonal.flow.max()
    x, y = points[intrazonal.origin].T
    axes.scatter(x, y, sizes, "#ffffff99", edgecolors=_INK(0.9), linewidths=0.6)
    value = _choose_legend_values(intrazonal.flow.max())[-1]
    size = _WIDEST_CIRCLE * (value / intrazonal.flow.max()) ** 0.5
    style: dict[str, Any] = {"marker": "o", "ls": "", "mfc": "white", "mec": _INK(0.9), "mew": 0.6}
    return [Line2D([], [], ms=size, label=f"{amount(value)} within their own {word}", **style)]


def _draw_arrows(axes: Axes, points: Floats, top: Trips) -> list[Line2D]:
    """Draw bands that bend to their right and end in half an arrowhead, as drawing.js does."""
    step = points[top.destination] - points[top.origin]
    length = np.hypot(*step.T)
    top, step, length = top.select(length > 1), step[length > 1, None], length[length > 1, None]
    if not len(top.flow):
        return []
    largest = top.flow.max()
    step = step * (1 - np.minimum(0.12, 5 / length))[..., None]
    width = np.clip(_WIDEST_FLOW * top.flow[:, None] / largest, 0.35, 1 + length / 2.5)
    along = np.linspace(0, 1, 13)
    neck, back = 1 - np.minimum(0.5, (1.6 * width + 3.5) / length), along[::-1]
    shares = np.hstack([np.tile(along, (len(neck), 1)), neck, neck * back])
    offsets = np.hstack([0 * width * along, 1.6 * width + 1, width * (0.35 + 0.65 * back)])
    right = step[..., ::-1] * [1, -1] / np.hypot(*step.T).T[..., None]
    aside = 0.35 * length * shares * (1 - shares) + offsets
    outlines = points[top.origin, None] + step * shares[..., None] + right * aside[..., None]
    colours, rims = _INK((top.flow / largest) ** 0.6), np.where(width[:, 0] > 2, 0.3, 0)
    axes.add_collection(PolyCollection(list(outlines), fc=colours, ec="white", lw=rims))
    handles = []
    for value in _choose_legend_values(largest):
        thickness, colour = _WIDEST_FLOW * value / largest, _INK((value / largest) ** 0.6)
        handles.append(Line2D([], [], lw=thickness, c=colour, label=counted(value, "commuter")))
    return handles


def _add_scale_and_credit(axes: Axes, km_per_point: float, *, is_osm: bool) -> None:
    (left, right), bottom = axes.get_xlim(), axes.get_ylim()[0] + 8
    km = choose_round_step(45 * km_per_point, 1)
    axes.plot([left + 10, left + 10 + km / km_per_point], [bottom] * 2, c="#333", lw=1.2)
    axes.text(left + 10, bottom + 4, f"{km:g} km", fontsize=8)
    if is_osm:
        credit = "Streets \u00a9 OpenStreetMap contributors"
        axes.text(right - 5, bottom - 3, credit, ha="right", fontsize=7, color="#4b5663")
