"""Bring a layer of lines to the ways and nodes that every source of streets becomes."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.tables.table import Table, fold_name
from nodegeo.inputs.tables.words import split_words
from nodegeo.network.lines.access import add_access_tags, report_unread_access
from nodegeo.network.lines.capacity import add_capacity_tags, find_capacity_columns
from nodegeo.network.lines.gmns import apply_gmns_columns, is_gmns
from nodegeo.network.lines.layers import (
    CLOSED,
    ONEWAY_TAGS,
    LineKeys,
    LineLayer,
    measure_lines,
    measure_vertices,
    open_lines,
)
from nodegeo.network.lines.link_tables import find_link_table, open_link_table
from nodegeo.network.lines.speeds import (
    StatedSpeeds,
    add_speed_unit,
    read_osmnx_seconds,
    read_stated_speeds,
    report_missing_speeds,
)
from nodegeo.network.lines.tags import (
    Variants,
    classify_features,
    find_class_column,
    find_direction_column,
    read_directions,
    read_ids,
    read_level,
    read_tags,
    set_oneway_tags,
    to_tag_key,
)
from nodegeo.network.lines.topology import (
    count_opposite_lines,
    merge_opposite_lines,
    node_lines,
    node_links,
)
from nodegeo.network.ways import StreetData, Way, Ways

_SIDES = {"forward": (True, False), "backward": (False, True), CLOSED: (False, False)}

_ALL = "direction of all lines"
_TNTP_ENDS = ("init_node", "term_node")
_NODE_COLUMN = re.compile(
    r"[abij]|source|target|(from|to|[abijft]|start|end|von|nach)(node|knot).*"
)
#: More than this share of lines are not drawn twice by mistake.
_MANY_OPPOSITES = 0.1

_LOOKS_LIKE = {
    "speed": re.compile(r"speed|spd|mph|kph|kmh|km/h|velocid|vitesse|geschw"),
    "time": re.compile(r"minutes|\b(mins?|secs?|seconds|tt)\b|(\b|travel|drive|walk|ff|ab|ba)time"),
    "direction": re.compile(
        r"^dir$|^direction|(one|two) ?way|dir.*trav|trav.*dir|traf.*(dir|flow)|flow ?dir|sentido|"
        r"^senso?\b|einbahn|richtu?i?ng|enkelrikt|envei|ensrett|kierun"
    ),
    "highway": re.compile(r"class|^(road|rd|street|link|fac|facility)? ?type$|mtfcc|^frc$"),
}
_EFFECT_IF_UNREAD = {
    "direction": ", so one-way streets may be taken as two-way",
    "highway": ", so every line is a road for all",
}


def read_lines(source: Any, keys: LineKeys, reporter: Reporter) -> tuple[StreetData, str]:
    """Return the raw streets of a GIS file, GeoDataFrame or GeoSeries, and a name for them."""
    layer, keys = _open_layer(source, keys, reporter)
    table, lines, feature = layer.table, layer.lines, layer.feature
    ids, is_osm = read_ids(table, layer.numbers)
    is_osmnx = all(table.find([name]) for name in ("u", "v", "osmid"))
    drawn_metres = np.bincount(feature, measure_lines(lines))
    claimed = _list_claimed_columns(table, keys)
    features = read_tags(table, claimed)
    features = classify_features(
        table, features, is_osm, drawn_metres.astype(float), keys, reporter
    )
    add_capacity_tags(table, features, keys)
    is_from_osm = any(is_osm) and not is_gmns(table)
    is_model = bool(keys.time or keys.speed) and not is_from_osm
    add_access_tags(table, features, claimed, reporter, is_model=is_model)
    if not is_from_osm:
        report_unread_access(
            table, claimed | {*find_capacity_columns(table, keys).values()}, reporter
        )
    _report_unread_columns(table, features, keys, is_osmnx, reporter)

    is_street = np.array([bool(variants) for variants in features])[feature]
    if not is_street.any():
        raise InputError(
            f"{table.source} has no line with the class of a street. Set `highway` in [network] to "
            "the column of classes, and translate its values with `classes`."
        )
    lines, feature = lines[is_street], feature[is_street]
    for variants, way_ids in zip(features, ids, strict=True):
        _tidy_tags(variants, len(way_ids) > 1, keys.speed_unit)
    if layer.ends is None:
        levels = np.array([read_level(features[row][0]) for row in feature.tolist()])
        noded = node_lines(lines, levels, np.array(is_osm)[feature], keys.join_distance)
    else:
        noded = node_links(lines, layer.ends[is_street])
    line, node, degrees = noded
    nodes, bounds = node.tolist(), np.searchsorted(line, np.arange(len(lines) + 1)).tolist()
    paths = [nodes[start:end] for start, end in pairwise(bounds)]
    # Times are shared out over the lines as joined, so that each keeps its own to the last digit.
    metres = measure_vertices(degrees[node], line, len(lines))
    if layer.metres is not None:
        metres = layer.metres[is_street]
    feature_metres = np.maximum(np.bincount(feature, metres, len(features)), 1e-9)
    stated = read_stated_speeds(table, feature_metres, keys, is_osmnx)
    directions = _decide_directions(
        table, features, paths, is_osm, stated, keys, is_osmnx, reporter
    )
    tags = [tuple(set_oneway_tags(*pair)) for pair in zip(features, directions, strict=True)]

    seconds = np.full(len(lines), np.nan)
    if stated is None and (is_osmnx or table.find(["speed_kph"])):
        share = metres / feature_metres[feature]
        seconds = read_osmnx_seconds(table, feature_metres)[feature] * share
    kmh = [None] * len(features) if stated is None else list(map(tuple, stated.kmh.tolist()))
    lengths = [None] * len(lines) if layer.metres is None else metres.tolist()
    ways = [
        Way(ids[row], path, tags[row], length, time if time > 0 else None, kmh[row])
        for row, path, length, time in zip(
            feature.tolist(), paths, lengths, seconds.tolist(), strict=True
        )
    ]
    if is_osmnx or not is_from_osm:
        drawn = _read_as_drawn(table, feature, is_osmnx)
        ways = merge_opposite_lines(ways, drawn, has_osm_lanes=is_osmnx and keys.lanes is None)
    if merged := sum(len(way.tags) > 1 for way in ways):
        reporter.warn(
            f"{table.source} has {counted(merged, 'line')} made of ways whose tags differ. Each "
            "takes the strictest access and the mean pace. For exact costs use simplify=False."
        )
    lon, lat = degrees.T
    # Overture's streets, known by their `connectors`, are made from OpenStreetMap's.
    has_osm = any(is_osm) or table.find(["connectors"]) is not None
    data = StreetData(
        Ways.from_ways(ways), np.arange(len(lon)), lon, lat, is_drawn=True, is_osm=has_osm
    )
    return data, table.source


def _open_layer(source: Any, keys: LineKeys, reporter: Reporter) -> tuple[LineLayer, LineKeys]:
    """Return the lines, and the keys with the columns that their format or `direction` implies."""
    if links := find_link_table(source):
        layer, keys = open_link_table(links, keys, reporter)
    else:
        layer = open_lines(source, keys, reporter)
    table, for_all = layer.table, fold_name(keys.direction)
    if keys.direction is None and all(table.find([name]) for name in _TNTP_ENDS):
        for_all = "" if find_direction_column(table, keys) else "forward"
    if for_all in ONEWAY_TAGS and not table.find([for_all]):
        layer = layer._replace(table=replace(table, cells=table.cells.assign(**{_ALL: for_all})))
        keys = keys._replace(direction=_ALL)
    return apply_gmns_columns(layer, keys) if is_gmns(table) else (layer, keys)


def _has_a_line_each_way(table: Table, paths: list[list[int]], reporter: Reporter) -> bool:
    """Tell whether a layer that states no directions draws a two-way street as two lines."""
    names = [split_words(name).replace(" ", "") for name in table.cells.columns]
    has_nodes = sum(bool(_NODE_COLUMN.fullmatch(name)) for name in names) > 1
    if (count := count_opposite_lines(paths, by_ends=has_nodes)) < _MANY_OPPOSITES * len(paths):
        return False
    reporter.warn(
        f"{table.source}: {count:,} of {counted(len(paths), 'line')} have another that runs "
        'against them, so all were taken as one-way. Set direction = "forward" in [network] to '
        'confirm that, or "both" if every line is two-way.'
    )
    return True


def _list_claimed_columns(table: Table, keys: LineKeys) -> set[str]:
    """Return the columns that have a reader of their own, whatever OSM means by their names."""
    columns = [find_class_column(table, keys), find_direction_column(table, keys)]
    for given in (keys.speed, keys.time):
        names = [given] if isinstance(given, str) else given or ()
        columns += [table.find([name]) for name in names]
    return set(filter(None, columns))


def _tidy_tags(variants: Variants, is_merged: bool, speed_unit: str | None) -> None:
    for tags in variants:
        if is_merged:  # one short bridge gives its tag to the whole of a merged edge
            tags |= {"bridge": "no", "tunnel": "no", "layer": "0"}
        if speed_unit:
            limits = [key for key in tags if key.startswith("maxspeed")]
            tags |= {key: add_speed_unit(tags[key], speed_unit) for key in limits}


def _decide_directions(
    table: Table,
    features: list[Variants],
    paths: list[list[int]],
    is_osm: list[bool],
    stated: StatedSpeeds | None,
    keys: LineKeys,
    is_osmnx: bool,
    reporter: Reporter,
) -> list[str | None]:
    """Return each feature's direction, or None where OSM's rule for its class is to decide."""
    directions = read_directions(table, features, is_osm, keys, reporter)
    is_street = np.array([bool(variants) for variants in features])
    if is_osmnx and table.find(["from"]) is None:
        directions = _direct_osmnx_edges(table, directions)
    elif stated and not any(directions) and (stated.blank[:, 0] != stated.blank[:, 1]).any():
        sides = {(False, True): "forward", (True, False): "backward", (False, False): "both"}
        directions = [sides.get(tuple(blank)) for blank in stated.blank.tolist()]
        one_way = (is_street & (stated.blank[:, 0] != stated.blank[:, 1])).sum()
        reporter.warn(
            f"{table.source}: {counted(one_way, 'line')} with a speed or time for one direction "
            "only, taken as one-way. If that is wrong, fill in the other, or set `direction`."
        )
    # An agency draws a motorway as one line, and leaves the direction empty where it is two-way.
    has_osm_classes = not keys.classes and fold_name(keys.highway or "highway") == "highway"
    has_pairs = isinstance(keys.speed, tuple) or isinstance(keys.time, tuple)
    says_nothing = not (keys.direction or has_pairs or any(directions) or any(is_osm))
    if says_nothing and _has_a_line_each_way(table, paths, reporter):
        directions = ["forward"] * len(directions)
    if keys.direction or has_pairs or not (has_osm_classes or any(is_osm)):
        directions = [direction or "both" for direction in directions]
    if stated and (closed := (stated.is_closed & is_street).sum()):
        for row in np.flatnonzero(stated.is_closed):
            directions[row] = CLOSED
        reporter.warn(
            f"{table.source}: {counted(closed, 'line')} with a negative speed or time in both "
            "directions, taken as closed. If that means unknown, leave the cells empty."
        )
    if stated:
        needed = np.array([_SIDES.get(direction or "", (True, True)) for direction in directions])
        report_missing_speeds(table, stated, needed & is_street[:, None], reporter)
    return directions


def _direct_osmnx_edges(table: Table, directions: list[str | None]) -> list[str | None]:
    """Make OSMnx's edges one-way, unless one says otherwise and no other edge leads back."""
    ends = list(zip(*(table.texts(table.column([name], name)) for name in "uv"), strict=True))
    edges = set(ends)
    return [
        "forward" if u and (given is None or (given == "both" and (v, u) in edges)) else given
        for (u, v), given in zip(ends, directions, strict=True)
    ]


def _read_as_drawn(table: Table, feature: Ints, is_osmnx: bool) -> list[bool | None]:
    """Tell for each line whether it runs as its OSM way does, where OSMnx's `reversed` says."""
    column = table.find(["reversed"]) if is_osmnx else None
    texts = table.texts(column) if column else [""] * len(table.cells)
    meaning = {"False": True, "0": True, "True": False, "1": False}
    return [meaning.get(texts[row]) for row in feature.tolist()]


def _report_unread_columns(
    table: Table, features: list[Variants], keys: LineKeys, is_osmnx: bool, reporter: Reporter
) -> None:
    """Name the columns that look as if they were meant to be read."""
    is_timed = bool(keys.speed or keys.time)
    has_oneway_tags = any("oneway" in variants[0] for variants in features if variants)
    is_known = {
        "speed": is_timed,
        "time": is_timed,
        "direction": find_direction_column(table, keys) or has_oneway_tags or is_osmnx,
        "highway": find_class_column(table, keys) or table.find(["other_tags", "all_tags"]),
    }
    read = {"maxspeed", "speed_kph"}
    if is_osmnx or table.find(["speed_kph"]):
        read |= {"travel_time", "travel_tim"}
    unread = [name for name in table.cells.columns if not read & set(to_tag_key(name).split(":"))]
    unread = [name for name in unread if table.cells[[name]].notna().any(axis=None)]
    for key, pattern in _LOOKS_LIKE.items():
        if not is_known[key] and (names := [n for n in unread if pattern.search(fold_name(n))]):
            verb, effect = "were" if len(names) > 1 else "was", _EFFECT_IF_UNREAD.get(key, "")
            reporter.warn(
                f"{table.source}: {listing(map(repr, names))} {verb} not read{effect}. To use it, "
                f'set {key} = "{names[0]}" in [network].'
            )
    lanes = [name for name in unread if "lanes" in fold_name(name)]
    for name in lanes if not is_known["direction"] else ():
        is_usual = name in find_capacity_columns(table, keys).values()
        if is_usual and 0 < (none := (table.numbers_or_nan(name) == 0).sum()) < len(table.cells):
            reporter.warn(
                f"{table.source}: '{name}' is 0 on {counted(none, 'line')}, which closes nothing. "
                "If it should, remove them, or name a column as `direction` in [network]."
            )
    if keys.time_unit and not keys.time:
        reporter.warn("`time_unit` has no effect without `time`. Name the column in [network].")
