"""Carry a layer's lanes, capacities and delay curves on its ways, as tags.

`lanes` counts both directions of a two-way line, as in OSM. `lanes:forward`, `capacity:forward` and
their `:backward` twins are for one direction, and a capacity is vehicles an hour on all its lanes.
The values stay as they were typed: only a run with traffic has reason to judge them.
"""

import re

from nodegeo.inputs.tables.table import Table
from nodegeo.network.lines.layers import LineKeys
from nodegeo.network.lines.tags import LANE_KEYS, Variants, list_cell_values
from nodegeo.network.ways import Tags

_SIDES = {"forward": "ab|ft|fwd|forw|forward", "backward": "ba|tf|bwd|back|backward"}
_USUAL_NAMES = {"lanes": "lanes|numlanes|nlanes", "capacity": "capacity|cap"}
_CURVE_KEYS = ("alpha", "beta")
_CAPACITY_TAGS = {*LANE_KEYS, "capacity:forward", "capacity:backward", *_CURVE_KEYS}


def find_capacity_columns(table: Table, keys: LineKeys) -> dict[str, str]:
    """Return the column for each tag: the one that a key names, or else one with a usual name."""
    columns: dict[str, str | None] = {}
    for key, given in (("lanes", keys.lanes), ("capacity", keys.capacity)):
        usual = _USUAL_NAMES[key]
        if given is None:
            whole = _find_column(table, usual)
            patterns = (f"({side})({usual})|({usual})({side})" for side in _SIDES.values())
            pair = [_find_column(table, pattern) for pattern in patterns]
        elif isinstance(given, str):
            whole, pair = table.column([given], key), [None, None]
        else:
            whole, pair = None, [table.column([name], key) for name in given]
        if key == "lanes":
            columns[key], whole = whole, None
        for side, column in zip(_SIDES, pair, strict=True):
            columns[f"{key}:{side}"] = column or whole

    tntp = [_find_column(table, name) for name in ("b", "power")]
    for key, given, other in zip(_CURVE_KEYS, (keys.alpha, keys.beta), tntp, strict=True):
        usual_column = _find_column(table, f"(bpr|vdf)?{key}1?") or (other if all(tntp) else None)
        columns[key] = usual_column if given is None else table.column([given], key)
    return {tag: column for tag, column in columns.items() if column is not None}


def _find_column(table: Table, pattern: str) -> str | None:
    """Return the first column whose letters and digits fit a pattern."""
    names = map(str, table.cells.columns)
    return next((n for n in names if re.fullmatch(pattern, re.sub(r"[\W_]", "", n.lower()))), None)


def add_capacity_tags(table: Table, features: list[Variants], keys: LineKeys) -> None:
    """Add the tags to each variant of each feature. The values of a list are joined by ";"."""
    if keys.lanes is not None:  # then OSM's own, in other columns, are not to overrule it
        for tags in (tags for variants in features for tags in variants):
            for key in LANE_KEYS:
                tags.pop(key, None)
    for tag, column in find_capacity_columns(table, keys).items():
        cells = table.cells.iloc[:, list(table.cells.columns).index(column)].tolist()
        for variants, cell in zip(features, cells, strict=True):
            if text := ";".join(list_cell_values(cell)):
                for tags in variants:
                    tags[tag] = text


def drop_capacity_tags(tags: Tags) -> dict[str, str]:
    """Return the tags in which the two directions of one street are alike."""
    return {key: value for key, value in tags.items() if key not in _CAPACITY_TAGS}


def pair_capacity_tags(forward: Tags, backward: Tags, *, has_osm_lanes: bool) -> dict[str, str]:
    """Return the tags of a two-way street that was drawn as two one-way lines.

    With `has_osm_lanes`, each line already has the lanes of the whole street, as OSMnx's edges do.
    A curve that is another one backward is kept as `alpha:backward` and `beta:backward`.
    """
    paired = {key: forward.get(key) or backward.get(key) for key in _CURVE_KEYS}
    for key in _CURVE_KEYS:
        if backward.get(key) != paired[key]:
            paired[f"{key}:backward"] = backward.get(key)
    for side, tags in zip(_SIDES, (forward, backward), strict=True):
        paired[f"capacity:{side}"] = tags.get("capacity:forward")
        paired[f"lanes:{side}"] = tags.get("lanes:forward") or tags.get("lanes")
    if has_osm_lanes:
        paired |= {key: forward.get(key) for key in LANE_KEYS}
    return drop_capacity_tags(forward) | {key: text for key, text in paired.items() if text}
