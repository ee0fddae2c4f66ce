"""Choose and thin what the map draws, so that the page stays small for any city."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo.arrays import Floats
from nodegeo.inputs.ids import as_text
from nodegeo.network.access import CLASSES
from nodegeo.network.model import Streets
from nodegeo.network.snapping import centres
from nodegeo.network.sphere import Shapes
from nodegeo.outputs.layers import flow_ends

MOST_FLOWS = 2000
_MOST_OUTLINE_POINTS = 60_000
_MOST_STREET_POINTS = 50_000
_FINEST_DEGREES = 0.00005
_MAIN_RANK = CLASSES.index("secondary_link")


def view_of(zones: pd.DataFrame) -> Floats:
    """Return the south-west and north-east corners of the zones that are on the streets."""
    near = centres(zones[zones["snap_lon"].notna()] if zones["snap_lon"].notna().any() else zones)
    return np.array([near.min(axis=0), near.max(axis=0)])


def rounded(values: pd.Series, digits: int = 2) -> list[float | None]:
    """Return figures for JSON."""
    return [None if np.isnan(value) else round(value, digits) for value in values.astype(float)]


def largest_flows(flows: pd.DataFrame, zones: pd.DataFrame) -> list[list[float]]:
    """Return the zones' rows, the flow and the cost of the largest flows, the largest last."""
    origin, destination = flow_ends(flows, zones)
    flow, cost = flows["flow"].to_numpy(), flows["cost"].to_numpy()
    # Of equal flows take a fixed shuffle, since the first by id would all be in one district.
    shuffle = np.random.default_rng(0).permutation(
        np.flatnonzero((origin >= 0) & (destination >= 0))
    )
    top = shuffle[np.argsort(flow[shuffle], kind="stable")[-MOST_FLOWS:]]
    columns = origin[top], destination[top], flow[top], cost[top].round(2)
    return [list(row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def zone_records(zones: gpd.GeoDataFrame, residuals: pd.DataFrame) -> dict[str, list[Any]]:
    """Return the zones' figures and outlines, as a list for each column."""
    figures = ["workers", "jobs", "mean_cost", "closure_cost", "unmatched_workers", "unfilled_jobs"]
    reasons = zones[["zone", "role"]].merge(residuals, how="left", on=["zone", "role"])["reason"]
    records = {column: rounded(zones[column]) for column in figures}
    return {**records, **zone_shapes(zones), "reason": list(reasons.fillna(""))}


def zone_shapes(zones: gpd.GeoDataFrame) -> dict[str, list[Any]]:
    """Return the zones' labels, centres and outlines."""
    names = next((zones[column] for column in zones if column.casefold() == "name"), None)
    labels = list(zones["zone"])
    if names is not None:
        labels = [
            f"{name} ({zone})" if name and name != zone else zone
            for zone, name in zip(labels, map(as_text, names), strict=True)
        ]
    shapes = thinned(zones.geometry.to_numpy(), _MOST_OUTLINE_POINTS)
    outlines = [
        [path(ring) for ring in shapely.get_rings(shapely.get_parts(shape))] for shape in shapes
    ]
    return {
        "label": labels,
        "centre": centres(zones)[:, ::-1].round(5).tolist(),
        "outline": outlines,
    }


def street_paths(streets: Streets | None, view: Floats) -> dict[str, list[list[int]]]:
    """Return the streets in and around the view: the greatest classes that fit."""
    paths: dict[str, list[list[int]]] = {"main": [], "minor": []}
    if streets is None:
        return paths
    margin = (view[1] - view[0]).max() / 2 + 0.02
    tails = streets.places[streets.segments.tail]
    shown = ((tails > view[0] - margin) & (tails < view[1] + margin)).all(axis=1) & streets.is_open
    rank = streets.of_way("rank")
    room = _MOST_STREET_POINTS
    for each in np.unique(rank[shown]):
        lines, _ = streets.lines(shown & (rank == each) & (streets.segments.metres > 0))
        merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines)))
        lines = shapely.simplify(merged[~shapely.is_missing(merged)], 2 * _FINEST_DEGREES)
        if room == _MOST_STREET_POINTS:  # the first class is drawn whatever its size
            lines = thinned(lines, room)
        elif shapely.get_num_coordinates(lines).sum() > room:
            break
        room -= shapely.get_num_coordinates(lines).sum()
        paths["main" if each <= _MAIN_RANK else "minor"] += [path(line) for line in lines]
    return paths


def thinned(shapes: Shapes, most_points: int) -> Shapes:
    """Simplify shapes until they fit, or are as simple as they can be."""
    for tolerance in _FINEST_DEGREES * 2.0 ** np.arange(8):
        simple = shapely.simplify(shapes, tolerance)
        if shapely.get_num_coordinates(simple).sum() <= max(most_points, 8 * len(shapes)):
            break
    return np.asarray(simple)


def path(line: shapely.Geometry) -> list[int]:
    """Encode a line as steps of latitude and longitude, in hundred-thousandths of a degree."""
    points = np.rint(shapely.get_coordinates(line)[:, ::-1] * 1e5).astype(np.int64)
    return list(np.diff(points, axis=0, prepend=0).ravel().tolist())
