"""Read a layer's columns as OSM's tags: ids, names, classes of street and directions."""

import ast
import json
import re
from collections import Counter
from contextlib import suppress
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.tables.layout import is_number
from nodegeo.inputs.tables.table import Table, fold_name
from nodegeo.network.lines.layers import CLOSED, CONNECTOR, ONEWAY_TAGS, LineKeys
from nodegeo.network.tag_rules import STREET_CLASSES, is_rule_key
from nodegeo.network.ways import is_name_key

#: For each feature, a set of tags for each thing that it might be. Only OSMnx merges several.
Variants = list[dict[str, str]]

#: A line with one of these keys, and no class of street, is something else.
_OTHER_WAYS = ("railway", "waterway", "aerialway")
_NON_STREET_KEYS = (*_OTHER_WAYS, "power", "barrier", "building", "boundary")
#: OSM's values for the last four, whose names a table of roads may also have for its own ends.
_NON_STREET_VALUES = {"line", "minor_line", "cable", "fence", "wall", "hedge", "administrative"}
_CENTROID_WORDS = re.compile(
    r"centro[iï]d|zentroid|anbindung|voedingslink|(zon(e|al)|taz)[ _-]?conn|dummy", re.IGNORECASE
)

LANE_KEYS = ("lanes", "lanes:forward", "lanes:backward")
_OTHER_WANTED_KEYS = ("name", "ref", "layer", *LANE_KEYS, *_NON_STREET_KEYS)
_OSM_IDS = ("osm_id", "osmid", "osm_way_id", "@id", "full_id")
_OTHER_IDS = ("way", "link_id", "linkid", "id", "objectid", "fid")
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

_GEOFABRIK = {"unknown": "road", **{f"track_grade{grade}": "track" for grade in range(1, 6)}}
# The first of these that has a word of an unknown class decides it: a rail trail is a path.
_CLASS_WORDS = {
    CLOSED: {"proposed", "planned", "construction", "abandoned", "disused", "razed", "closed"},
    "ferry": {"ferry"},
    "path": {"path", "trail", "cycle", "bike", "bicycle", "bikeway", "cyclepath", "greenway"},
    "footway": {
        "foot",
        "footpath",
        "sidewalk",
        "walkway",
        "pedestrian",
        "stairs",
        "stairway",
        "crosswalk",
    },
}
_NON_STREET_WORDS = {
    *("rail", "railway", "railroad", "train", "tram", "tramway", "subway", "metro", "monorail"),
    *("funicular", "gauge", "guideway", "raceway", "runway", "taxiway", "aerialway", "pipeline"),
    *("waterway", "river", "stream", "creek", "canal", "drain", "ditch", "coastline", "shoreline"),
    *("boundary", "power", "powerline", "fence", "wall"),
}
_BLANK = "no class"
_OSM_COLUMNS = ("highway", "fclass")

_USUAL_CODES = {
    "both": (
        *("0", "no", "n", "false", "b", "both", "twoway", "2way", "bothways", "bothdirections"),
        *("bidirectional", "alternating"),
    ),
    "forward": (
        *("1", "+1", "yes", "y", "true", "f", "ft", "ab", "forward", "oneway", "1way", "fromto"),
        "indirection",
    ),
    "backward": ("-1", "t", "tf", "ba", "backward", "reverse", "tofrom", "inoppositedirection"),
    CLOSED: (CLOSED, "reversible"),
}
_CODES = {code: direction for direction, codes in _USUAL_CODES.items() for code in codes}


def to_tag_key(column: str) -> str:
    """Return the OSM key that a column's name would stand for."""
    name = column.strip().lower().replace(" ", "_")
    return _SPELLINGS.get(name, name)


def list_cell_values(cell: Any) -> list[str]:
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
            row |= {key: [text] for key, text in _unpack_tags(cell).items() if _is_wanted_key(key)}
    for position, column in enumerate(table.cells.columns):
        if _is_wanted_key(key := to_tag_key(column)) and column not in skipped:
            cells = table.cells.iloc[:, position]
            filled = np.flatnonzero(cells.notna())
            for number, cell in zip(filled.tolist(), cells.iloc[filled].tolist(), strict=True):
                if values := list_cell_values(cell):
                    rows[number][key] = values
    return [_expand_variants(row) for row in rows]


def read_ids(table: Table, numbers: list[int]) -> tuple[list[tuple[int, ...]], list[bool]]:
    """Return each feature's `way` ids, or else its number, and whether they are OSM's."""
    for name in _OSM_IDS:
        column = table.find([name])
        if column and any(ids := [_parse_ids(cell) for cell in table.cells[column].tolist()]):
            # A line that was drawn in afterwards has none.
            highest = max(0, *(way_ids[-1] for way_ids in ids if way_ids))
            filled = [way_ids or (highest + n,) for way_ids, n in zip(ids, numbers, strict=True)]
            return filled, list(map(bool, ids))
    is_osm = [table.find(_PACKED) is not None] * len(numbers)
    for name in _OTHER_IDS:
        column = table.find([name])
        ids = [_parse_ids(cell) for cell in table.cells[column].tolist()] if column else [()]
        # In nodegeo's own layers a way may be several features.
        if all(ids) and (name == "way" or len(set(ids)) == len(ids)):
            return ids, is_osm
    return [(number,) for number in numbers], is_osm


def read_level(tags: dict[str, str]) -> int:
    """Return how far above the ground a line runs, in OSM's layers."""
    # In a layer from CAD, or one that QGIS merged, `layer` is a name.
    if re.fullmatch(r"[+-]?[1-5]", tags.get("layer", "")):
        return int(tags["layer"])
    is_tunnel = tags.get("tunnel", "no") not in ("no", "building_passage")
    is_bridge = tags.get("bridge", "no") != "no"
    return int(is_bridge) - int(is_tunnel)


def _parse_ids(cell: Any) -> tuple[int, ...]:
    matches = map(_ID.fullmatch, list_cell_values(cell))
    return tuple(sorted(int(match[1]) for match in matches if match))


def _is_wanted_key(key: str) -> bool:
    return is_rule_key(key) or is_name_key(key) or key in _OTHER_WANTED_KEYS


def _unpack_tags(cell: Any) -> dict[str, str]:
    """Read the tags that GDAL packs into one column, as hstore or as JSON."""
    if isinstance(cell, str) and cell.startswith("{"):
        with suppress(ValueError):
            cell = json.loads(cell)
    if isinstance(cell, dict):
        return {str(key): as_text(value) for key, value in cell.items()}
    pairs = _HSTORE.findall(cell) if isinstance(cell, str) else []
    return {key: text.replace('\\"', '"').replace("\\\\", "\\") for key, text in pairs}


def _expand_variants(row: dict[str, list[str]]) -> Variants:
    names, choices = {}, {}
    for key, values in row.items():
        if key in ("name", "ref", *LANE_KEYS) or is_name_key(key):
            names[key] = ";".join(values)
        elif key in ("highway", "oneway", "duration"):  # as typed, for messages and for PT1H
            choices[key] = values
        else:
            words = _FLAGS if key in ("bridge", "tunnel", "toll", *_NON_STREET_KEYS) else _SWITCHES
            choices[key] = [words.get(value.lower(), value.lower()) for value in values]
    return [dict(zip(choices, combo, strict=True)) | names for combo in product(*choices.values())]


def find_class_column(table: Table, keys: LineKeys) -> str | None:
    """Return the column of classes, if there is one."""
    if keys.highway is not None:
        return table.column([keys.highway], "highway")
    return table.find(_OSM_COLUMNS)


def classify_features(
    table: Table,
    features: list[Variants],
    is_osm: list[bool],
    metres: Floats,
    keys: LineKeys,
    reporter: Reporter,
) -> list[Variants]:
    """Return the features with `highway` set. One that is no street has no variants."""
    column = find_class_column(table, keys)
    cells = table.cells[column].tolist() if column else [None] * len(features)
    user_classes = {fold_name(value): kind for value, kind in (keys.classes or {}).items()}
    translate = cache(lambda value: user_classes.get(fold_name(value)))
    has_classes = column is not None or any("highway" in tag_sets[0] for tag_sets in features)
    has_osm_classes = has_classes and fold_name(column or "highway") in _OSM_COLUMNS
    lengths: Counter[tuple[str, str]] = Counter()
    present: set[str] = set()
    classed = []
    for variants, cell, from_osm, length in zip(features, cells, is_osm, metres, strict=True):
        tags, kinds = variants[0], []
        values = list_cell_values(cell) or [tags.get("highway", "")]
        for value in values:
            label = value or _find_non_street_key(tags, from_osm or has_osm_classes) or _BLANK
            present.update((value, label))
            kind = translate(value) or translate(label) or _match_osm_class(value)
            if kind is None and tags.get("route") == "ferry":
                kind = "ferry"
            elif kind is None and is_connector_class(value, is_timed=bool(keys.time or keys.speed)):
                kind = CONNECTOR
            elif kind is None:
                # OSM leaves `highway` off what is no street, and has its own word for each kind.
                is_other = (from_osm and has_osm_classes) or label not in (value, _BLANK)
                kind = CLOSED if is_other else _guess_class(value)
                if has_classes or is_other:
                    lengths[label, kind] += length / len(values)
            kinds.append(kind)
        streets = [_set_class(tags, kind) for tags in variants for kind in kinds]
        classed.append([] if CLOSED in kinds else streets)

    seen = set(map(fold_name, present))
    unused = [value for value in keys.classes or () if fold_name(value) not in seen]
    if unused and not has_classes:
        raise InputError(
            f"{table.source} has no column 'highway' for `classes` to translate. Set `highway` in "
            f"[network] to one of its columns: {listing(table.cells.columns, 30)}."
        )
    _report_unknown_classes(table.source, lengths, reporter)
    if unused:
        reporter.warn(
            f"{table.source}: no line has the class {listing(map(repr, unused))}, though "
            f"`classes` names it.{suggestion(unused[0], sorted(present))}"
        )
    return classed


def _find_non_street_key(tags: dict[str, str], is_osm: bool) -> str | None:
    """Return the tag that makes a line no street. A number, such as a curve's power, is no tag."""
    for key in _NON_STREET_KEYS:
        value = tags.get(key, "no")
        is_word = value != "no" and not is_number(value) and (key, value) != ("power", "yes")
        if is_word and (is_osm or key in _OTHER_WAYS or value in _NON_STREET_VALUES):
            return key
    return None


@cache
def is_connector_class(value: str, is_timed: bool) -> bool:
    """Tell a centroid connector. The bare word means one in a model, and elsewhere a slip road."""
    is_bare = (
        re.fullmatch(r"con+ect(o|eu)r(e?s)?( de zon[ae])?|connettor[ei]|cc", value.lower())
        is not None
    )
    return bool(_CENTROID_WORDS.search(value)) or (is_bare and is_timed)


@cache
def _match_osm_class(value: str) -> str | None:
    name = re.sub(r"[\s-]+", "_", value.lower())
    return name if name in STREET_CLASSES else _GEOFABRIK.get(name)


@cache
def _guess_class(value: str) -> str:
    words = set(re.findall(r"[a-z]+", value.lower()))
    words |= {word.removesuffix("s") for word in words}
    kind = next((kind for kind, telling in _CLASS_WORDS.items() if words & telling), None)
    return kind or (CLOSED if words & _NON_STREET_WORDS else "road")


def _set_class(tags: dict[str, str], kind: str) -> dict[str, str]:
    if kind == CONNECTOR:
        return {**tags, "highway": "road", CONNECTOR: "yes"}
    if kind == "ferry" and tags.get("route") != "ferry":
        # Unlike OSM's, a ferry among the user's own streets is there to be driven on to.
        return {"vehicle": "yes", **tags, "route": "ferry"}
    return {**tags, "highway": kind}


def _report_unknown_classes(
    source: str, lengths: Counter[tuple[str, str]], reporter: Reporter
) -> None:
    by_kind: dict[str, list[str]] = {}
    for (value, kind), metres in lengths.most_common():
        by_kind.setdefault(kind, []).append(f"{value} ({amount(round(metres / 1000, 2))} km)")
    if closed := by_kind.pop(CLOSED, None):
        reporter.warn(
            f"{source}: left out, as no streets: {listing(closed, 12)}. To use any of them, give "
            "it a class under `classes` in [network]."
        )
    if by_kind:
        taken = "; ".join(f'as "{kind}": {listing(labels, 12)}' for kind, labels in by_kind.items())
        example = next(value for value, kind in lengths if kind != CLOSED)
        reporter.warn(
            f"{source} has classes that are not OpenStreetMap's. They were taken {taken}. Say what "
            f'each is in [network], as in classes = {{ "{example}" = "primary" }}, or "{CLOSED}".'
        )


def find_direction_column(table: Table, keys: LineKeys) -> str | None:
    """Return the column of directions, if there is one."""
    if keys.direction is not None:
        return table.column([keys.direction], "direction")
    column = next((str(name) for name in table.cells if to_tag_key(name) == "oneway"), None)
    if column is None and keys.directions:
        raise InputError(
            f"{table.source} has no column 'oneway' for `directions` to translate. Set `direction` "
            f"in [network] to one of its columns: {listing(table.cells.columns, 30)}."
        )
    return column


def read_directions(
    table: Table, features: list[Variants], is_osm: list[bool], keys: LineKeys, reporter: Reporter
) -> list[str | None]:
    """Return a key of `ONEWAY_TAGS` for each street, or None where nothing is said."""
    column = find_direction_column(table, keys)
    cells = table.cells[column].tolist() if column else [None] * len(features)
    texts = [""] * len(features)
    for row, (cell, variants) in enumerate(zip(cells, features, strict=True)):
        if variants:
            tagged = "" if keys.direction else variants[0].get("oneway", "")
            texts[row] = ";".join(list_cell_values(cell)) or tagged
    code_of = {text: _fold_code(text) for text in set(texts)}
    user_codes = {_fold_code(text): meaning for text, meaning in (keys.directions or {}).items()}
    codes = _choose_codes(set(code_of.values()), table.find(["fclass"]) is not None) | user_codes
    directions = [codes.get(code_of[text]) for text in texts]

    column = column or "oneway"
    unknown = [row for row, text in enumerate(texts) if text and directions[row] is None]
    # OSM has its slips, which reading an extract passes over too.
    if faults := [row for row in unknown if keys.direction or not is_osm[row]]:
        text = texts[faults[0]]
        raise InputError(
            f"{table.place(faults[0])}: '{column}' is \"{text}\", which is no clear direction. Say "
            f"what each of {listing(sorted({texts[row] for row in faults}))} means in [network], "
            f'as in directions = {{ "{text}" = "forward" }}. Use "forward" (as drawn), "backward", '
            '"both" or "closed".'
        )
    if unknown:
        reporter.warn(
            f"{table.place(unknown[0])}: '{column}' is \"{texts[unknown[0]]}\". It was taken as "
            f"empty, on {counted(len(unknown), 'line')} with such codes. Set `directions` for them."
        )
    n_means_closed = "n" not in user_codes and codes["n"] == CLOSED
    if n_means_closed and (shut := sum(code_of[text] == "n" for text in texts)):
        reporter.warn(
            f"{table.source}: '{column}' is \"N\" on {counted(shut, 'line')}, taken as closed in "
            'both directions. If it means "not one-way", set directions = { N = "both" }.'
        )
    return directions


def set_oneway_tags(variants: Variants, direction: str | None) -> Variants:
    """Return a feature's tags with `oneway` as OSM would have it."""
    for tags in variants:
        if direction is None:
            tags.pop("oneway", None)
        else:
            tags["oneway"] = ONEWAY_TAGS[direction]
    return variants


def _fold_code(text: str) -> str:
    code = "".join(text.casefold().replace("\u2212", "-").split()).removesuffix(".0")
    return code[:1] + code[1:].replace("-", "").replace("_", "")


def _choose_codes(present: set[str], is_geofabrik: bool) -> dict[str, str]:
    """Settle the letters that have two meanings by the codes that they stand among."""
    codes = dict(_CODES)
    if present & {"ft", "tf", "f", "t", "b"} and not present & {"y", "yes"}:
        codes["n"] = CLOSED  # Esri's "neither"
    if "b" not in present and not is_geofabrik:
        del codes["f"], codes["t"]  # they may as well be false and true
    return codes
