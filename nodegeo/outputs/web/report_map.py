"""The report's map: a few dozen flows between named districts, as SVG under labels in HTML."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.analysis.trip_lengths import choose_round_step
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.zones.names import NO_DISTRICT
from nodegeo.network.geography import Shapes
from nodegeo.network.snapping.connectors import get_zone_centres
from nodegeo.outputs.layers import find_flow_ends, label_zones
from nodegeo.outputs.web.backdrop import CHART_STREET_POINTS, Backdrop, wrap_longitudes
from nodegeo.outputs.web.districts import get_district_flows

#: Lengths are in the units of the picture, whose longer side is so long.
_SIDE, _WIDEST_FLOW, _LARGEST_RADIUS, _LEAST_RADIUS = 1600, 26, 44, 5
_MOST_FLOWS, _MOST_PLACES, _MOST_LABELS, _LONGEST_NAME = 30, 150, 30, 26
_KM_PER_DEGREE = 111.2
#: The pixels that ``report.css`` gives the map at most, and those of its labels' letters.
_SCREENS = {"wide": (760, 600, 12), "narrow": (340, 600, 11)}


class _Places(NamedTuple):
    """Districts or zones, and the flows between their rows."""

    word: str
    names: list[str]
    lonlat: Floats
    shapes: Shapes
    origin: Ints
    destination: Ints
    flow: Floats


class _Frame:
    """Takes longitudes and latitudes to the picture."""

    def __init__(self, view: Floats) -> None:
        self._view = view
        self._km = _KM_PER_DEGREE * np.array([np.cos(np.radians(view[:, 1].mean())), -1])
        span = np.maximum(abs((view[1] - view[0]) * self._km) * 1.14, 0.5)
        span = np.maximum(span, span[::-1] * [0.9, 0.5])
        self.km_per_unit = float(span.max() / _SIDE)
        self.size = np.rint(span / self.km_per_unit)

    def project(self, lonlat: Floats) -> Floats:
        apart = wrap_longitudes(lonlat, self._view) - self._view.mean(axis=0)
        return np.asarray(apart * self._km / self.km_per_unit + self.size / 2)

    def trace(self, lines: Shapes) -> str:
        """Write lines as one path, in short steps."""
        lonlat, owner = shapely.get_coordinates(lines, return_index=True)
        points = np.rint(self.project(lonlat)).astype(int)
        is_first, steps = np.diff(owner, prepend=-1) > 0, np.diff(points, axis=0, prepend=0)
        rows = np.column_stack([is_first, steps])
        kept = rows[rows.any(axis=1)].tolist()
        return "".join(f"{'m' if first else ' '}{x} {y}" for first, x, y in kept)

    def trace_areas(self, shapes: Shapes) -> str:
        """Write polygons as one path, with no more detail than can be seen."""
        areas = shapes[shapely.get_dimensions(shapes) == 2]
        simple = shapely.simplify(areas, self.km_per_unit / _KM_PER_DEGREE, preserve_topology=False)
        return self.trace(shapely.get_rings(shapely.get_parts(shapely.orient_polygons(simple))))


def gather_map(
    backdrop: Backdrop, layers: Mapping[str, pd.DataFrame], flows: pd.DataFrame
) -> dict[str, Any]:
    """Return what ``report_map.html`` draws. With no districts, the flows are between zones."""
    places = _list_districts(layers) or _list_zones(backdrop.zones, flows)
    frame = _Frame(_narrow_view(backdrop.view, places.lonlat))
    points, count = frame.project(places.lonlat), len(places.names)
    is_shown = ((points >= 0) & (points <= frame.size)).all(axis=1)
    is_shown &= np.array(places.names, object) != NO_DISTRICT
    is_shown = np.append(is_shown, False)  # the row -1, of a place that a user has filtered out
    kept = is_shown[places.origin] & is_shown[places.destination] & (places.flow > 0)
    origin, destination, flow = places.origin[kept], places.destination[kept], places.flow[kept]

    jobs = np.bincount(destination, flow, count)
    radius = np.maximum(_LARGEST_RADIUS * np.sqrt(jobs / (jobs.max(initial=0) or 1)), _LEAST_RADIUS)
    apart = np.hypot(*(points[destination] - points[origin]).T) > 1
    most = min(_MOST_FLOWS, 3 * count)
    top = np.flatnonzero(apart)[np.argsort(-flow[apart], kind="stable")[:most]][::-1]
    largest = flow[top].max(initial=0) or 1
    arrows = [
        _outline_arrow(points[[home, work]], radius[[home, work]], _WIDEST_FLOW * people / largest)
        for home, work, people in zip(origin[top], destination[top], flow[top], strict=True)
    ]
    size = jobs + np.bincount(origin, flow, count)
    has_arrow = np.isin(np.arange(count), [origin[top], destination[top]])
    order = np.lexsort((-size, ~has_arrow))[: min(_MOST_PLACES, np.count_nonzero(size))]
    named = order[:_MOST_LABELS]
    names = [_shorten(places.names[row]) for row in named]
    km, sample = choose_round_step(_SIDE / 12 * frame.km_per_unit, 1), choose_round_step(largest, 3)
    streets = backdrop.streets.simplify(CHART_STREET_POINTS)
    return {
        "word": places.word,
        "size": frame.size.astype(int).tolist(),
        "land": frame.trace_areas(places.shapes),
        "streets": {kind: frame.trace(lines) for kind, lines in streets.items()},
        "arrows": [
            {
                "points": " ".join(map(str, np.rint(outline).astype(int).ravel())),
                "opacity": round(0.4 + 0.55 * (flow[at] / largest) ** 0.7, 2),
                "ends": (places.names[origin[at]], places.names[destination[at]]),
                "flow": flow[at],
            }
            for at, outline in zip(top, arrows, strict=True)
        ],
        "share_between": flow[top].sum()
        / (places.flow[places.origin != places.destination].sum() or 1),
        "circles": np.column_stack([points, radius])[order].round().astype(int).tolist(),
        "labels": {
            screen: _place_labels(names, points[named], radius[named], arrows, frame.size, pixels)
            for screen, pixels in _SCREENS.items()
        },
        "scale": {"km": km, "percent": round(100 * km / frame.km_per_unit / frame.size[0], 2)},
        "sample": {
            "flow": sample,
            "percent": 100 * _WIDEST_FLOW * sample / largest / frame.size[0],
        },
    }


def _list_districts(layers: Mapping[str, pd.DataFrame]) -> _Places | None:
    flows, districts = get_district_flows(layers), layers.get("districts")
    if flows is None or not isinstance(districts, gpd.GeoDataFrame):
        return None
    if not {"centre_lon", "centre_lat"} <= set(districts.columns):
        return None
    districts = districts.drop_duplicates("district")
    names = pd.Index(districts["district"])
    return _Places(
        "district",
        names.tolist(),
        districts[["centre_lon", "centre_lat"]].to_numpy(float),
        districts.geometry.to_crs(DEGREES).to_numpy(),
        names.get_indexer(flows["origin"]),
        names.get_indexer(flows["destination"]),
        flows["flow"].to_numpy(float),
    )


def _list_zones(zones: gpd.GeoDataFrame, flows: pd.DataFrame) -> _Places:
    where = get_zone_centres(zones), zones.geometry.to_numpy()
    ends = find_flow_ends(flows, zones)
    return _Places("zone", label_zones(zones), *where, *ends, flows["flow"].to_numpy(float))


def _narrow_view(view: Floats, lonlat: Floats) -> Floats:
    """Leave out the land that lies far beyond all the places."""
    lonlat = wrap_longitudes(lonlat, view)
    lonlat = lonlat[((lonlat >= view[0]) & (lonlat <= view[1])).all(axis=1)]
    if len(lonlat) < 2:
        return view
    margin = 0.2 * np.ptp(lonlat, axis=0).max()
    return np.array([lonlat.min(axis=0) - margin, lonlat.max(axis=0) + margin]).clip(*view)


def _shorten(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "\u2026"


def _outline_arrow(ends: Floats, radii: Floats, width: float) -> Floats:
    """Return a band that bends to its right, from one circle's rim to an arrowhead at the other."""
    step = ends[1] - ends[0]
    length, width = float(np.hypot(*step)), max(width, 2.5)
    right = step[::-1] * [-1, 1] / length
    start, gap = np.minimum((radii + np.array([2, 6])) / length, 0.3)
    head = min((1.3 * width + 14) / length, 0.6 * (1 - start - gap))
    shaft = np.linspace(start, 1 - gap - head, 12)
    along = np.concatenate([shaft, [shaft[-1], 1 - gap, shaft[-1]], shaft[::-1]])
    half, barb = np.full(len(shaft), width / 2), 0.75 * width + 5
    aside = np.concatenate([half, [barb, 0, -barb], -half])
    bend = 0.5 * length * along * (1 - along)
    return np.asarray(ends[0] + np.outer(along, step) + np.outer(bend + aside, right))


def _place_labels(
    names: list[str],
    points: Floats,
    radii: Floats,
    arrows: list[Floats],
    size: Floats,
    pixels: tuple[int, int, int],
) -> list[tuple[str, float, float]]:
    """Put each name where it hides least, or leave it out. Return its middle, in percent."""
    letter = pixels[2] * (size / pixels[:2]).max()
    ink = np.concatenate([np.empty((0, 2)), *arrows])
    sides = np.array([(1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1)])
    # Each row is a box that is taken: its middle, and half its width and height.
    taken, labels = np.column_stack([points, radii, radii]), []
    for row, (name, point, radius) in enumerate(zip(names, points, radii, strict=True)):
        half = letter * np.array([0.33 * len(name) + 0.2, 0.62])
        middles = point + sides * (half + (radius + 2) / np.hypot(*sides.T)[:, None])
        hits = (abs(middles[:, None] - taken[:, :2]) < half + taken[:, 2:]).all(axis=2)
        hits[:, row] = False
        # The name of a greater place may cover a lesser one that has no room, but never a name.
        lesser = slice(row, len(names))
        cost = 20 * hits[:, lesser].sum(axis=1)
        cost += (abs(middles[:, None] - ink) < half).all(axis=2).sum(axis=1)
        hits[:, lesser] = False
        is_free = ~hits.any(axis=1) & ((middles >= half) & (middles <= size - half)).all(axis=1)
        if is_free.any():
            middle = middles[is_free][cost[is_free].argmin()]
            taken = np.vstack([taken, [*middle, *half]])
            left, top = (100 * middle / size).round(1).tolist()
            labels.append((name, left, top))
    return labels
