"""Give each line one of OSM's classes, and account for those that had none."""

import re
from collections import Counter
from functools import cache

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.tables.table import Table, folded
from nodegeo.network.access import CLASSES
from nodegeo.network.lines.keys import CLOSED, LineKeys
from nodegeo.network.lines.tags import OTHER_THINGS, Variants, values_of

_GEOFABRIK = {"unknown": "road", **{f"track_grade{grade}": "track" for grade in range(1, 6)}}
# The first of these that has a word of an unknown class decides it: a rail trail is a path.
_WORDS = {
    CLOSED: {"proposed", "planned", "construction", "abandoned", "disused", "razed", "closed"},
    "ferry": {"ferry"},
    "path": {"path", "trail", "cycle", "bike", "bicycle", "bikeway", "cyclepath", "greenway"},
    "footway": {"foot", "footpath", "sidewalk", "walkway", "pedestrian", "stairs", "stairway"},
}
_NO_STREETS = {
    *("rail", "railway", "railroad", "train", "tram", "tramway", "subway", "metro", "monorail"),
    *("funicular", "gauge", "guideway", "raceway", "runway", "taxiway", "aerialway", "pipeline"),
    *("waterway", "river", "stream", "creek", "canal", "drain", "ditch", "coastline", "shoreline"),
    *("boundary", "power", "powerline", "fence", "wall"),
}
_BLANK = "no class"
_OSM_COLUMNS = ("highway", "fclass")


def class_column(table: Table, keys: LineKeys) -> str | None:
    """Return the column of classes, if there is one."""
    if keys.highway is not None:
        return table.column([keys.highway], "highway")
    return table.find(_OSM_COLUMNS)


def classify(
    table: Table,
    features: list[Variants],
    is_osm: list[bool],
    metres: Floats,
    keys: LineKeys,
    reporter: Reporter,
) -> list[Variants]:
    """Return the features with `highway` set. One that is no street has no variants."""
    column = class_column(table, keys)
    cells = table.cells[column].tolist() if column else [None] * len(features)
    own = {folded(value): kind for value, kind in (keys.classes or {}).items()}
    given = cache(lambda value: own.get(folded(value)))
    has_classes = column is not None or any("highway" in each[0] for each in features)
    has_osm_classes = has_classes and folded(column or "highway") in _OSM_COLUMNS
    lengths: Counter[tuple[str, str]] = Counter()
    present: set[str] = set()
    classed = []
    for variants, cell, from_osm, length in zip(features, cells, is_osm, metres, strict=True):
        tags, kinds = variants[0], []
        values = values_of(cell) or [tags.get("highway", "")]
        for value in values:
            label = value or _other_thing(tags) or _BLANK
            present.update((value, label))
            kind = given(value) or given(label) or _known(value)
            if kind is None and tags.get("route") == "ferry":
                kind = "ferry"
            elif kind is None:
                # OSM leaves `highway` off what is no street, and has its own word for each kind.
                is_other = (from_osm and has_osm_classes) or label not in (value, _BLANK)
                kind = CLOSED if is_other else _guessed(value)
                if has_classes or is_other:
                    lengths[label, kind] += length / len(values)
            kinds.append(kind)
        streets = [_as_class(tags, kind) for tags in variants for kind in kinds]
        classed.append([] if CLOSED in kinds else streets)

    seen = set(map(folded, present))
    idle = [value for value in keys.classes or () if folded(value) not in seen]
    if idle and not has_classes:
        raise InputError(
            f"{table.source} has no column 'highway' for `classes` to translate. Set `highway` in "
            f"[network] to one of its columns: {listing(table.cells.columns, 30)}."
        )
    _report(table.source, lengths, reporter)
    if idle:
        reporter.warn(
            f"{table.source}: no line has the class {listing(map(repr, idle))}, though "
            f"`classes` names it.{suggestion(idle[0], sorted(present))}"
        )
    return classed


def _other_thing(tags: dict[str, str]) -> str | None:
    return next((key for key in OTHER_THINGS if tags.get(key, "no") != "no"), None)


@cache
def _known(value: str) -> str | None:
    name = re.sub(r"[\s-]+", "_", value.lower())
    return name if name in CLASSES else _GEOFABRIK.get(name)


@cache
def _guessed(value: str) -> str:
    words = set(re.findall(r"[a-z]+", value.lower()))
    words |= {word.removesuffix("s") for word in words}
    kind = next((kind for kind, telling in _WORDS.items() if words & telling), None)
    return kind or (CLOSED if words & _NO_STREETS else "road")


def _as_class(tags: dict[str, str], kind: str) -> dict[str, str]:
    if kind == "ferry" and tags.get("route") != "ferry":
        # Unlike OSM's, a ferry among the user's own streets is there to be driven on to.
        return {"vehicle": "yes", **tags, "route": "ferry"}
    return {**tags, "highway": kind}


def _report(source: str, lengths: Counter[tuple[str, str]], reporter: Reporter) -> None:
    by_kind: dict[str, list[str]] = {}
    for (value, kind), metres in lengths.most_common():
        by_kind.setdefault(kind, []).append(f"{value} ({amount(round(metres / 1000, 2))} km)")
    if closed := by_kind.pop(CLOSED, None):
        reporter.warn(
            f"{source}: left out, as no streets: {listing(closed, 12)}. To use any of them, give "
            "it a class under `classes` in [network]."
        )
    if by_kind:
        taken = "; ".join(f'as "{kind}": {listing(found, 12)}' for kind, found in by_kind.items())
        example = next(value for value, kind in lengths if kind != CLOSED)
        reporter.warn(
            f"{source} has classes that are not OpenStreetMap's. They were taken {taken}. Say what "
            f'each is in [network], as in classes = {{ "{example}" = '
            f'"primary" }}, or "{CLOSED}".'
        )
