"""What the columns of a GMNS link mean: its direction, lanes, capacity, length and speed.

GMNS is the General Modeling Network Specification. A link's figures are for its direction of
travel, and its capacity is for one lane.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import shapely

from nodegeo._utils.arrays import Floats, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted
from nodegeo.errors import InputError
from nodegeo.inputs.tables.table import Table, fold_name
from nodegeo.network.lines.layers import LineKeys, LineLayer, measure_lines
from nodegeo.network.tag_rules import KM_PER_MILE

END_COLUMNS = ("from_node_id", "to_node_id")

_METRES = {"km": 1000.0, "miles": 1000 * KM_PER_MILE, "metres": 1.0, "feet": 0.3048}
_SPELLINGS = {
    "km": r"km|kilomet.*", "miles": r"mi|miles?", "metres": r"m|met.*", "feet": r"ft|foot|feet",
    "km/h": r"k.*h.*", "mph": r"mph|mi.*h.*",
}  # fmt: skip
# A link is a little longer than it is drawn, since the drawing cuts its corners.
_USUAL_DETOUR, _LEAST_DETOUR, _MOST_DETOUR = 1.1, 0.85, 1.6
_FLAGS = {
    **dict.fromkeys(["1", "true", "t", "yes", "y", "wahr", "vrai", "verdadero"], True),
    **dict.fromkeys(["0", "false", "f", "no", "n", "falsch", "faux", "falso"], False),
}
_DIRECTION, _CAPACITY = "direction of the link", "capacity of all lanes"


def is_gmns(table: Table) -> bool:
    """Tell whether a table's rows are GMNS's links."""
    names = {fold_name(name).replace(" ", "_") for name in table.cells.columns}
    return names >= set(END_COLUMNS) and bool(names & {"link_id", "directed", "dir_flag"})


def read_flags(table: Table, column: str, *, blank: bool) -> Mask:
    """Return a column of true and false, with `blank` for an empty cell."""
    meaning = {**_FLAGS, **dict.fromkeys(["", "nan", "null"], blank)}
    texts = table.texts(column)
    flags = [meaning.get(re.sub(r"[.,]0+$", "", text.lower())) for text in texts]
    if None in flags:
        row = flags.index(None)
        raise InputError(f"{table.place(row)}: '{column}' is \"{texts[row]}\". Give true or false.")
    return np.array(flags, dtype=bool)


def apply_gmns_columns(layer: LineLayer, keys: LineKeys) -> tuple[LineLayer, LineKeys]:
    """Return the links with columns and keys as for any layer. A key that was given stands."""
    table = layer.table
    added: dict[str, np.ndarray] = {}
    directed, flag = table.find(["directed"]), table.find(["dir_flag"])
    if (directed or flag) and not (
        keys.direction or keys.directions or (table.find(["oneway"]) and not directed)
    ):
        flags = table.numbers_or_nan(flag) if flag else np.ones(len(table.cells))
        is_one_way = read_flags(table, directed, blank=True) if directed else flags != 0
        # Each is turned to run as its traffic does, so that it can pair with the link back.
        has_sides = isinstance(keys.speed, tuple) or isinstance(keys.time, tuple)
        turn = (flags == -1)[layer.feature] & (not has_sides)
        ends = (
            layer.ends
            if layer.ends is None
            else np.where(turn[:, None], layer.ends[:, ::-1], layer.ends)
        )
        layer = layer._replace(
            lines=np.where(turn, shapely.reverse(layer.lines), layer.lines), ends=ends
        )
        way = np.where((flags == -1) & has_sides, "backward", "forward")
        added[_DIRECTION] = np.where(is_one_way, way, "both")
        keys = keys._replace(direction=_DIRECTION)
    if keys.lanes is None and (lanes := table.find(["lanes"])):
        keys = keys._replace(lanes=(lanes, lanes))
        if keys.capacity is None and (capacity := table.find(["capacity"])):
            added[_CAPACITY] = table.numbers_or_nan(capacity) * table.numbers_or_nan(lanes)
            keys = keys._replace(capacity=_CAPACITY)
    return layer._replace(table=replace(table, cells=table.cells.assign(**added))), keys


def choose_units(
    layer: LineLayer, keys: LineKeys, config: Mapping[str, str], reporter: Reporter
) -> tuple[LineLayer, LineKeys]:
    """Return a table of links with their stated lengths, and keys for their speeds and classes."""
    table = layer.table
    length_unit = _spell_unit(config.get("long_length", ""))
    if column := table.find(["length"]):
        lengths, drawn = table.numbers_or_nan(column), measure_lines(layer.lines)
        length_unit = _choose_length_unit(table, lengths / drawn, length_unit, reporter)
        if length_unit:
            layer = layer._replace(
                metres=np.where(lengths > 0, lengths * _METRES[length_unit], drawn)
            )
            if len(lacking := np.flatnonzero(~(lengths >= 0))):
                reporter.warn(
                    f"{table.place(lacking[0])}: '{column}' is no length, so the shape was "
                    f"measured, on {counted(len(lacking), 'link')} in all."
                )
    speed = table.find(["free_speed"])
    if keys.speed is None and speed and (table.numbers_or_nan(speed) > 0).any():
        keys = keys._replace(speed=speed)
    if speed and keys.speed and table.find([str(keys.speed)]) == speed and not keys.speed_unit:
        unit = _spell_unit(config.get("speed", ""))
        if unit not in ("km/h", "mph"):
            unit = "mph" if length_unit in ("miles", "feet") else "km/h"
            reporter.warn(
                f"{table.source}: '{speed}' was taken to be in {unit}, as no config.csv says that "
                "it is in km/h or mph. Set `speed_unit` in [network] to confirm or change that."
            )
        keys = keys._replace(speed_unit=unit)
    if keys.highway is None and not table.find(["highway"]):
        keys = keys._replace(highway=table.find(["facility_type", "link_type_name"]))
    if column := table.find(["toll"]):
        is_tolled = table.numbers_or_nan(column) > 0
        cells = table.cells.assign(**{column: np.where(is_tolled, "yes", "no")})
        layer = layer._replace(table=replace(table, cells=cells))
        if is_tolled.any():
            reporter.warn(
                f"{table.source}: '{column}' only marks the toll roads, and its amounts are not "
                "read. Their price is `toll_per_km` in [network]."
            )
    return layer, keys


def _spell_unit(text: str) -> str | None:
    words = text.strip().lower()
    return next(
        (unit for unit, form in reversed(_SPELLINGS.items()) if re.fullmatch(form, words)), None
    )


def _choose_length_unit(
    table: Table, per_metre: Floats, stated: str | None, reporter: Reporter
) -> str | None:
    """Return the stated unit, unless the drawing shows another. With neither, return None."""
    stated = stated if stated in _METRES else None
    if not (per_metre > 0).any():
        return None
    detours = {unit: np.median(per_metre[per_metre > 0]) * _METRES[unit] for unit in _METRES}
    fitting = [unit for unit in _METRES if _LEAST_DETOUR <= detours[unit] <= _MOST_DETOUR]
    if stated and (not fitting or 0.5 < detours[stated] < 3):
        return stated
    unit = min(fitting, key=lambda each: abs(detours[each] - _USUAL_DETOUR), default=None)
    if unit is None:
        reporter.warn(
            f"{table.source}: 'length' fits the links' shapes in no usual unit, so the shapes were "
            "measured. To use it, give its unit as `long_length` in a config.csv beside the links."
        )
    elif stated:
        reporter.warn(
            f"{table.source}: 'length' is said to be in {stated}, but fits the links' shapes only "
            f"in {unit}, and was read so. Correct `long_length` in config.csv."
        )
    return unit
