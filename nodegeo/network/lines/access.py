"""Who may use a line, where a layer says it otherwise than by OSM's tags."""

import ast
import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache
from typing import Any
from unicodedata import normalize

import numpy as np

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.inputs.tables.table import Table, encode_texts
from nodegeo.inputs.tables.words import split_words
from nodegeo.network.lines.layers import CONNECTOR
from nodegeo.network.lines.tags import Variants, is_connector_class, list_cell_values, to_tag_key
from nodegeo.network.tag_rules import ACCESS_KEYS, Access, is_rule_key, read_way_access

_ACCESS_KEYS = {key for keys in ACCESS_KEYS.values() for key in keys}
_USES_COLUMNS, _RULES_COLUMNS = (
    ("allowed_uses", "allowed_use"),
    ("access_restrictions", "access_res"),
)
#: What GMNS's uses and groups of uses open, by OSM's key. Any other is a use that is not modelled.
_USES = {
    **dict.fromkeys(["auto", "car", "sov", "drive", "c"], ("motorcar",)),
    **dict.fromkeys(["bike", "bicycle", "b"], ("bicycle",)),
    **dict.fromkeys(["walk", "foot", "ped", "pedestrian", "w"], ("foot",)),
    "all": ("motorcar", "bicycle", "foot"),
}
_OVERTURE_MODES = {"car": "motorcar", **{key: key for key in _ACCESS_KEYS}}
_SPEAKS_OF_ACCESS = re.compile(
    r"\b(access|acces|acceso|acesso|zugang|restri\w+|allow\w*|permit\w*|prohib\w+|ban(ned)?|uses?|"
    r"modes?|tsys\w*|autos?|cars?|sov|hov\w*|private|closed|gesperrt|verkehrs(mittel|system)\w*)\b"
    r"|(\b|bus|hov|ped|walk|bike|transit|truck)only$|"
    r"\b(vsys\w*|users?|veh\w* (types?|class\w*)|kfz|pkw|toegang|accesso|verbot\w*|"
    r"interdi\w+|driv(e?able)|(is )?(pedestrian|busway))\b"
)
_CALLED_A_CONNECTOR = re.compile(
    r"centroid|(centroid|zon(e|al)|taz)[ _-]?conn\w*( \d+)?|anbindung", re.IGNORECASE
)
_NO = {"", "0", "false", "no", "n", "f", "none"}


def add_access_tags(
    table: Table,
    features: list[Variants],
    read: Collection[str],
    reporter: Reporter,
    *,
    is_model: bool = False,
) -> None:
    """Turn uses, restrictions and centroid connectors into tags. `read` columns have other jobs.

    In a layer that `is_model`, any column may call a line a connector.
    """
    uses, rules = table.find(_USES_COLUMNS), table.find(_RULES_COLUMNS)
    if uses:
        _add_uses(table, uses, features, reporter)
    if rules:
        _add_restrictions(table, rules, features, reporter)
    for column in table.cells.columns:
        if column not in read:
            _mark_connectors(table, column, features, is_model)
    connectors = [variants for variants in features if variants and CONNECTOR in variants[0]]
    for tags in (tags for variants in connectors for tags in variants):
        open_keys = [
            key for key in {"access", *(_ACCESS_KEYS & set(tags))} if tags.get(key) != "no"
        ]
        tags |= dict.fromkeys(sorted(open_keys), "destination")
    if connectors:
        reporter.warn(
            f"{table.source}: {counted(len(connectors), 'line')} taken as centroid connectors, "
            "which trips start and end on but do not pass through."
        )


def _mark_connectors(table: Table, column: str, features: list[Variants], is_model: bool) -> None:
    """Mark the lines that a column calls centroid connectors, by its heading or by its cells."""
    words = split_words(column)
    is_flag = re.fullmatch(r"(is )?(centroid|connector|(cent\w*|zone) ?conn\w*)", words)
    if is_model and not is_flag:
        is_flag = re.fullmatch(r"(is )?cc", words)
    is_class = re.search(r"class|type|typ\b|tipo|facility", words)
    cells = table.cells.iloc[:, list(table.cells.columns).index(column)]
    if is_flag or is_class or (is_model and cells.dtype.kind == "O"):
        codes, texts = encode_texts(cells)
        if is_flag:
            marks = [text.lower() not in _NO for text in texts]
        elif is_class:
            marks = [is_connector_class(text, is_model) for text in texts]
        else:  # a street's name may have any word in it
            marks = [bool(_CALLED_A_CONNECTOR.fullmatch(text)) for text in texts]
        for row in np.flatnonzero(np.array(marks)[codes]):
            for tags in features[row]:
                tags[CONNECTOR] = "yes"


def _add_uses(table: Table, column: str, features: list[Variants], reporter: Reporter) -> None:
    others: set[str] = set()
    for variants, cell in zip(features, table.cells[column].tolist(), strict=True):
        if uses := set(
            re.findall(r"\w+", normalize("NFKC", " ".join(list_cell_values(cell))).lower())
        ):
            others |= uses - _USES.keys()
            allowed = {key for use in uses for key in _USES.get(use, ())}
            for tags in variants:
                tags |= {key: "yes" if key in allowed else "no" for key in _USES["all"]}
    if others:
        reporter.warn(
            f"{table.source}: in '{column}', {listing(sorted(others))} opens a line to none of "
            "nodegeo's modes. If it should, add auto, bike or walk to those cells."
        )


def _add_restrictions(
    table: Table, column: str, features: list[Variants], reporter: Reporter
) -> None:
    """Apply Overture's rules in their order, but for those that hold only in part."""
    unread = []
    for row, cell in enumerate(table.cells[column].tolist()):
        for parse in (json.loads, ast.literal_eval):  # pandas saves a list as Python writes it
            with suppress(ValueError, SyntaxError):
                cell = parse(cell) if isinstance(cell, str) else cell
        rules = cell if isinstance(cell, list | np.ndarray) else list_cell_values(cell)
        for rule in rules:
            rule = json.loads(rule) if isinstance(rule, str) and rule.startswith('{"') else rule
            if (stated := _read_restriction(rule)) is None:
                unread.append(row)
            for tags in features[row]:
                tags |= stated or {}
    if unread:
        reporter.warn(
            f"{table.place(unread[0])}: a rule in '{column}' was not read, on "
            f"{counted(len(set(unread)), 'line')} in all. Only Overture's rules are, where they "
            "hold for a whole line, at all times and for vehicles of any size."
        )


def _read_restriction(rule: Any) -> dict[str, str] | None:
    """Return one of Overture's rules as tags, or None if tags cannot say it."""
    if not isinstance(rule, Mapping) or "access_type" not in rule:
        return None
    when = {key: list_cell_values(value) for key, value in (rule.get("when") or {}).items()}
    is_in_part = list_cell_values(rule.get("between")) not in ([], ["0", "1"])
    is_denied, for_some = (
        rule["access_type"] == "denied",
        when.get("using") or when.get("recognized"),
    )
    if is_in_part or when.get("during") or when.get("vehicle") or (is_denied and for_some):
        return None
    side = "".join(f":{heading}" for heading in when.get("heading", []))
    # As in OSM, a street that is one-way for all is not so for walkers.
    modes = when.get("mode") or ["vehicle" if side else "access"]
    value = "no" if is_denied else "destination" if for_some else "yes"
    return {_OVERTURE_MODES[mode] + side: value for mode in modes if mode in _OVERTURE_MODES}


def report_unread_access(table: Table, read: Collection[str], reporter: Reporter) -> None:
    """Name the columns that seem to say who may use a line, and have no effect."""
    known = {*read, table.find(_USES_COLUMNS), table.find(_RULES_COLUMNS)}
    unread = []
    for at, column in enumerate(table.cells.columns):
        key = to_tag_key(column)
        if column in known or not (
            key in _ACCESS_KEYS or _SPEAKS_OF_ACCESS.search(split_words(column))
        ):
            continue
        values = {text.lower() for text in encode_texts(table.cells.iloc[:, at])[1]}
        if key in _ACCESS_KEYS:
            is_unread = not all(map(_is_access_value, values - {"", "true", "false"}))
        else:
            is_unread = not is_rule_key(key) and not values <= _NO
        if is_unread:
            unread.append(repr(column))
    if unread:
        reporter.warn(
            f"{table.source}: {listing(unread)} may say who can use a line, but was not read. "
            'Remove the lines that are closed to this mode, or put "no" in a column `access`.'
        )


@cache
def _is_access_value(value: str) -> bool:
    """Tell whether OSM knows a value: it closes a road or opens a footway."""
    road, footway = (
        read_way_access({"highway": highway, "motorcar": value}, "drive")[0]
        for highway in ("road", "footway")
    )
    return (road, footway) != (Access.OPEN, Access.CLOSED)
