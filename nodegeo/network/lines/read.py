"""Bring a layer of lines to the ways and nodes that every source of streets becomes."""

from typing import Any

import numpy as np
import shapely

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted
from nodegeo.errors import InputError
from nodegeo.inputs.tables.table import Table, folded
from nodegeo.network.lines.classes import class_column, classify
from nodegeo.network.lines.directions import direction_column, read_directions, with_direction
from nodegeo.network.lines.keys import CLOSED, LineKeys
from nodegeo.network.lines.layers import open_lines
from nodegeo.network.lines.noding import node_lines
from nodegeo.network.lines.speeds import (
    Stated,
    osmnx_seconds,
    report_gaps,
    stated_speeds,
    with_unit,
)
from nodegeo.network.lines.tags import Variants, level, read_ids, read_tags
from nodegeo.network.lines.twins import undoubled
from nodegeo.network.lines.unread import report_unread
from nodegeo.network.sphere import great_circle
from nodegeo.network.ways import StreetData, Way, Ways

_SIDES = {"forward": (True, False), "backward": (False, True), CLOSED: (False, False)}


def read_lines(source: Any, keys: LineKeys, reporter: Reporter) -> tuple[StreetData, str]:
    """Return the raw streets of a GIS file, GeoDataFrame or GeoSeries, and a name for them."""
    table, lines, feature = open_lines(source, keys, reporter)
    ids, is_osm = read_ids(table)
    is_osmnx = all(table.find([name]) for name in ("u", "v", "osmid"))
    points, owner = shapely.get_coordinates(lines, return_index=True)
    drawn_metres = np.bincount(feature, _metres(points, owner, len(lines))).astype(float)
    features = read_tags(table, _named(table, keys))
    features = classify(table, features, is_osm, drawn_metres, keys, reporter)
    report_unread(table, features, keys, is_osmnx, reporter)

    is_street = np.array([bool(variants) for variants in features])[feature]
    if not is_street.any():
        raise InputError(
            f"{table.source} has no line with the class of a street. Set `highway` in [network] to "
            "the column of classes, and translate its values with `classes`."
        )
    lines, feature = lines[is_street], feature[is_street]
    for variants, own in zip(features, ids, strict=True):
        _tidy(variants, len(own) > 1, keys.speed_unit)
    levels = np.array([level(features[row][0]) for row in feature.tolist()])
    line, node, places = node_lines(lines, levels, np.array(is_osm)[feature], keys.join_distance)
    # Times are shared out over the lines as joined, so that each keeps its own to the last digit.
    metres = _metres(places[node], line, len(lines))
    whole = np.maximum(np.bincount(feature, metres, len(features)), 1e-9)
    stated = stated_speeds(table, whole, keys, is_osmnx)
    directions = _directions(table, features, is_osm, stated, keys, is_osmnx, reporter)
    tags = [tuple(with_direction(*pair)) for pair in zip(features, directions, strict=True)]

    seconds = np.full(len(lines), np.nan)
    if stated is None and (is_osmnx or table.find(["speed_kph"])):
        seconds = osmnx_seconds(table, whole)[feature] * (metres / whole[feature])
    kmh = [None] * len(features) if stated is None else list(map(tuple, stated.kmh.tolist()))
    nodes, bounds = node.tolist(), np.searchsorted(line, np.arange(len(lines) + 1)).tolist()
    ways = [
        Way(ids[row], nodes[start:end], tags[row], None, time if time > 0 else None, kmh[row])
        for row, start, end, time in zip(
            feature.tolist(), bounds[:-1], bounds[1:], seconds.tolist(), strict=True
        )
    ]
    if is_osmnx or not any(is_osm):
        ways = undoubled(ways, _as_drawn(table, feature, is_osmnx))
    if merged := sum(len(way.tags) > 1 for way in ways):
        reporter.warn(
            f"{table.source} has {counted(merged, 'line')} made of ways whose tags differ. Each "
            "takes the strictest access and the mean pace. For exact costs use simplify=False."
        )
    data = StreetData(
        Ways.of(ways), np.arange(len(places)), places[:, 0], places[:, 1], is_drawn=True
    )
    return data, table.source


def _metres(points: Floats, line: Ints, count: int) -> Floats:
    steps = great_circle(*points[:-1].T, *points[1:].T) * (np.diff(line) == 0)
    return np.asarray(np.bincount(line[1:], steps, count), dtype=float)


def _named(table: Table, keys: LineKeys) -> set[str]:
    """Return the columns that have a reader of their own, whatever OSM means by their names."""
    columns = [class_column(table, keys), direction_column(table, keys)]
    for names in (keys.speed, keys.time):
        columns += [
            table.find([name]) for name in ([names] if isinstance(names, str) else names or ())
        ]
    return set(filter(None, columns))


def _tidy(variants: Variants, is_merged: bool, speed_unit: str | None) -> None:
    for tags in variants:
        if is_merged:  # one short bridge gives its tag to the whole of a merged edge
            tags |= {"bridge": "no", "tunnel": "no", "layer": "0"}
        if speed_unit:
            tags |= {k: with_unit(v, speed_unit) for k, v in tags.items() if k[:8] == "maxspeed"}


def _directions(
    table: Table,
    features: list[Variants],
    is_osm: list[bool],
    stated: Stated | None,
    keys: LineKeys,
    is_osmnx: bool,
    reporter: Reporter,
) -> list[str | None]:
    """Return each feature's direction, or None where OSM's rule for its class is to decide."""
    directions = read_directions(table, features, is_osm, keys, reporter)
    is_street = np.array([bool(variants) for variants in features])
    if is_osmnx and table.find(["from"]) is None:
        directions = _of_directed_edges(table, directions)
    elif stated and not any(directions) and (stated.blank[:, 0] != stated.blank[:, 1]).any():
        sides = {(False, True): "forward", (True, False): "backward", (False, False): "both"}
        directions = [sides.get(tuple(blank)) for blank in stated.blank.tolist()]
        one_way = (is_street & (stated.blank[:, 0] != stated.blank[:, 1])).sum()
        reporter.warn(
            f"{table.source}: {counted(one_way, 'line')} with a speed or time for one direction "
            "only, taken as one-way. If that is wrong, fill in the other, or set `direction`."
        )
    # An agency draws a motorway as one line, and leaves the direction empty where it is two-way.
    has_osm_classes = not keys.classes and folded(keys.highway or "highway") == "highway"
    has_pairs = isinstance(keys.speed, tuple) or isinstance(keys.time, tuple)
    if keys.direction or has_pairs or not (has_osm_classes or any(is_osm)):
        directions = [direction or "both" for direction in directions]
    if stated and (shut := (stated.shut & is_street).sum()):
        directions = [
            CLOSED if no else own for own, no in zip(directions, stated.shut, strict=True)
        ]
        reporter.warn(
            f"{table.source}: {counted(shut, 'line')} with a negative speed or time in both "
            "directions, taken as closed. If that means unknown, leave the cells empty."
        )
    if stated:
        needed = np.array([_SIDES.get(each or "", (True, True)) for each in directions])
        report_gaps(table, stated, needed & is_street[:, None], reporter)
    return directions


def _of_directed_edges(table: Table, directions: list[str | None]) -> list[str | None]:
    """An edge runs one way, unless it says otherwise and no other edge leads back."""
    ends = list(zip(*(table.texts(table.column([name], name)) for name in "uv"), strict=True))
    edges = set(ends)
    return [
        "forward" if u and (own is None or (own == "both" and (v, u) in edges)) else own
        for (u, v), own in zip(ends, directions, strict=True)
    ]


def _as_drawn(table: Table, feature: Ints, is_osmnx: bool) -> list[bool | None]:
    column = table.find(["reversed"]) if is_osmnx else None
    texts = table.texts(column) if column else [""] * len(table.cells)
    meaning = {"False": True, "0": True, "True": False, "1": False}
    return [meaning.get(texts[row]) for row in feature.tolist()]
