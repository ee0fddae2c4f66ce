"""Read a layer's columns as the OSM tags and ids that other programs made them from."""

import ast
import json
import re
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from nodegeo.inputs.ids import as_text
from nodegeo.inputs.tables.table import Table
from nodegeo.network.rules import is_rule_key
from nodegeo.network.ways import is_name_key

#: For each feature, a set of tags for each thing that it might be. Only OSMnx merges several.
Variants = list[dict[str, str]]

#: A line with one of these keys, and no class of street, is something else.
OTHER_THINGS = ("railway", "waterway", "aerialway", "power", "barrier", "building", "boundary")

_OSM_IDS = ("osm_id", "osmid", "osm_way_id", "@id", "full_id")
_OWN_KEYS = ("way", "link_id", "linkid", "id", "objectid", "fid")
_ID = re.compile(r"(?:way/|w)?(-?[0-9]{1,18})(?:\.0)?")
_PACKED = ("other_tags", "all_tags")
_HSTORE = re.compile(r'"((?:[^"\\]|\\.)*)"\s*=>\s*"((?:[^"\\]|\\.)*)"')
_NOTHING = {"", "nan", "null", "<null>", "<na>", "None"}
# A shapefile's names have ten letters, and many programs allow no colon.
_SPELLINGS = {
    **dict.fromkeys(["motor_vehi", "motorvehicle"], "motor_vehicle"),
    **dict.fromkeys(["maxspeed_forward", "maxspeed_f"], "maxspeed:forward"),
    **dict.fromkeys(["maxspeed_backward", "maxspeed_b"], "maxspeed:backward"),
    **dict.fromkeys(["oneway_bicycle", "oneway_bic"], "oneway:bicycle"),
    "oneway_foot": "oneway:foot",
    "one_way": "oneway",
    "max_speed": "maxspeed",
}
_SWITCHES = {"true": "yes", "false": "no"}
# Elsewhere a letter or a digit may be an agency's code, such as for control of access.
_FLAGS = {
    **_SWITCHES,
    **dict.fromkeys(["t", "y", "1"], "yes"),
    **dict.fromkeys(["f", "n", "0", "none"], "no"),
}


def tag_key(column: str) -> str:
    """Return the OSM key that a column's name would stand for."""
    name = column.strip().lower().replace(" ", "_")
    return _SPELLINGS.get(name, name)


def values_of(cell: Any) -> list[str]:
    """Return a cell's values as sorted text: none, one, or a list's, even one saved as text."""
    if isinstance(cell, str) and cell.startswith("["):
        with suppress(ValueError, SyntaxError):
            cell = ast.literal_eval(cell.replace("nan,", "None,").replace(" nan]", " None]"))
    if isinstance(cell, list | tuple | set | np.ndarray):
        return sorted({as_text(item).strip() for item in cell} - _NOTHING)
    text = as_text(cell).strip()
    return [] if text in _NOTHING or text == "NULL" else [text]


def read_tags(table: Table, skipped: set[str]) -> list[Variants]:
    """Return the tags that matter. A column overrules a packed tag; `skipped` ones are not read."""
    rows: list[dict[str, list[str]]] = [{} for _ in range(len(table.cells))]
    if packed := table.find(_PACKED):
        for row, cell in zip(rows, table.cells[packed].tolist(), strict=True):
            row |= {key: [text] for key, text in _unpacked(cell).items() if _matters(key)}
    for position, column in enumerate(table.cells.columns):
        if _matters(key := tag_key(column)) and column not in skipped:
            cells = table.cells.iloc[:, position]
            filled = np.flatnonzero(cells.notna())
            for number, cell in zip(filled.tolist(), cells.iloc[filled].tolist(), strict=True):
                if found := values_of(cell):
                    rows[number][key] = found
    return [_variants(row) for row in rows]


def read_ids(table: Table) -> tuple[list[tuple[int, ...]], list[bool]]:
    """Return each feature's `way` ids, and whether they are OpenStreetMap's."""
    numbers = table.cells.index.tolist()
    for name in _OSM_IDS:
        if (column := table.find([name])) and any(ids := _whole_numbers(table, column)):
            # A line that was drawn in afterwards has none.
            highest = max(0, *(own[-1] for own in ids if own))
            filled = [own or (highest + n,) for own, n in zip(ids, numbers, strict=True)]
            return filled, list(map(bool, ids))
    is_osm = [table.find(_PACKED) is not None] * len(numbers)
    for name in _OWN_KEYS:
        column = table.find([name])
        ids = _whole_numbers(table, column) if column else [()]
        # In nodegeo's own layers a way may be several features.
        if all(ids) and (name == "way" or len(set(ids)) == len(ids)):
            return ids, is_osm
    return [(number,) for number in numbers], is_osm


def level(tags: dict[str, str]) -> int:
    """Return how far above the ground a line runs, in OSM's layers."""
    # In a layer from CAD, or one that QGIS merged, `layer` is a name.
    if re.fullmatch(r"[+-]?[1-5]", tags.get("layer", "")):
        return int(tags["layer"])
    is_tunnel = tags.get("tunnel", "no") not in ("no", "building_passage")
    return (tags.get("bridge", "no") != "no") - is_tunnel


def _whole_numbers(table: Table, column: str) -> list[tuple[int, ...]]:
    return [
        tuple(sorted(int(found[1]) for text in values_of(cell) if (found := _ID.fullmatch(text))))
        for cell in table.cells[column].tolist()
    ]


def _matters(key: str) -> bool:
    return is_rule_key(key) or is_name_key(key) or key in ("name", "ref", "layer", *OTHER_THINGS)


def _unpacked(cell: Any) -> dict[str, str]:
    """Read the tags that GDAL packs into one column, as hstore or as JSON."""
    if isinstance(cell, str) and cell.startswith("{"):
        with suppress(ValueError):
            cell = json.loads(cell)
    if isinstance(cell, dict):
        return {str(key): as_text(value) for key, value in cell.items()}
    pairs = _HSTORE.findall(cell) if isinstance(cell, str) else []
    return {key: text.replace('\\"', '"').replace("\\\\", "\\") for key, text in pairs}


def _variants(row: dict[str, list[str]]) -> Variants:
    names, choices = {}, {}
    for key, values in row.items():
        if key in ("name", "ref") or is_name_key(key):
            names[key] = ";".join(values)
        elif key in ("highway", "oneway", "duration"):  # as typed, for messages and for PT1H
            choices[key] = values
        else:
            words = _FLAGS if key in ("bridge", "tunnel", "toll", *OTHER_THINGS) else _SWITCHES
            choices[key] = [words.get(value.lower(), value.lower()) for value in values]
    return [dict(zip(choices, each, strict=True)) | names for each in product(*choices.values())]
