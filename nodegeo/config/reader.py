"""Read settings from TOML as people type it, and say what is wrong with them in plain words."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from itertools import chain, groupby
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np
from pydantic import ValidationError

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing, suggestion
from nodegeo.config import Config
from nodegeo.config.allocation import TARGET_KEYS
from nodegeo.config.edits import Entry
from nodegeo.config.types import Section, as_source, find_relative_path, is_given
from nodegeo.config.zones import AREA_KEYS
from nodegeo.errors import InputError, blame_on
from nodegeo.inputs.files import read_text

Settings = TypeVar("Settings", bound=Section)

#: Each is far above any real configuration's.
_MOST_SCENARIOS, _DEEPEST_NESTING, _LARGEST_MB = 1000, 50, 50
_TOO_DEEP = f"has lists or tables more than {_DEEPEST_NESTING} deep. Check its brackets and dots."
# The parser's memory grows with the square of a key's length, so this is looked for beforehand.
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_DEEPEST_NESTING}}}"""
)
_DATA_FILES = (
    *(".gpkg", ".shp", ".geojson", ".zip", ".gz", ".csv", ".xlsx", ".xls", ".dbf", ".parquet"),
    *(".omx", ".pbf", ".osm", ".graphml"),
)
_SUMMARIES = ("summary.json", "comparison.json")
_TO_REOPEN = (
    "To open saved results, call nodegeo.load(folder) in Python. To run again, give the TOML file "
    "that they were made from."
)
_PATH_VALUE = re.compile(
    r"\b((?:file|table|boundary|barred|folder|cache_folder|pull|kernel|acceptance|\w+_multiplier"
    r"|extends|prior|network|land_use|new_zones|add|line|(?:from_)?within|along|across"
    r"|trip_lengths|districts|outside|costs|od|rac|wac|crosswalk|shapes)\s*=\s*)"
    r'("[^"\n]*"|\[(?:\s|,|"[^"\n]*"|#.*)+)'
)
# Text pasted from a web page or a mail brings no-break spaces along.
_BEFORE_VALUE = re.compile(r"^[^\"'\n]*", re.MULTILINE)
_PROPERLY_ESCAPED = re.compile(r"(?:[^\\]|\\\\|\\u[0-9a-fA-F]{4})*")
_TWO_SETS = ("origins", "destinations")
_BOUNDS = {
    "greater_than": "above {gt:g}",
    "greater_than_equal": "of {ge:g} or more",
    "less_than_equal": "of {le:,} or less",
}
# Words for an edit's keys that the nearest spelling would get wrong, or not at all.
_MEANT = {
    **dict.fromkeys(["kph", "kmph", "speed", "maxspeed"], ("kmh",)),
    **dict.fromkeys(["file", "coordinates", "points"], ("line",)),
    **dict.fromkeys(["polygon", "area"], ("within",)),
    **dict.fromkeys(["id", "osmid", "osm_id"], ("way", "zone")),
    **dict.fromkeys(["toll", "price", "amount"], ("charge",)),
    "class": ("highway",),
    "line": ("along",),
}
_KINDS = {
    "float": "a number",
    "finite": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
    "path": "a path in quotes",
    "dict": "a table such as { name = 1 }",
    "model": "a table, headed by its name in single square brackets",
}


#: Keys by table that are given beside a configuration, or in place of one. None is not given.
Flags = Mapping[str, Mapping[str, Any]]


def read_config(
    config: object,
    reporter: Reporter,
    flags: Flags | None = None,
    name: str = "The configuration",
    extended_by: tuple[Path, ...] = (),
) -> tuple[str, Config]:
    """Read a file or a dict, and lay flags over it. Return what to call it in messages, too.

    A file's paths are relative to it.
    """
    folder = Path()
    if isinstance(config, str | PathLike):
        path = as_source(config)
        name, folder, config = path.name, path.parent, _read_toml(path, reporter)
        extended_by = (*extended_by, path.resolve())
    if not (config is None or isinstance(config, Mapping)):
        raise InputError(f"`config` is a {type(config).__name__}. Give a TOML file or a dict.")
    values = dict(config or {})
    if "format_version" in values:
        raise InputError(f"`config` is the summary of a result, not a configuration. {_TO_REOPEN}")
    scenarios = values.get("scenario")
    if isinstance(scenarios, list | tuple) and len(scenarios) > _MOST_SCENARIOS:
        raise InputError(
            f"{name} has {len(scenarios):,} scenarios, and the limit is {_MOST_SCENARIOS:,}. "
            "Share them among several configurations."
        )
    if "extends" in values:
        with blame_on(f"{name}, `extends`"):
            values = _extend(values.pop("extends"), values, folder, reporter, extended_by)
    return name, validate_settings(Config, _apply_flags(values, flags or {}), name, folder)


def _extend(
    file: object, values: dict[str, Any], folder: Path, reporter: Reporter, chain: tuple[Path, ...]
) -> dict[str, Any]:
    """Lay settings over those of another file, but for its scenarios and its folder of results."""
    if not isinstance(file, str | PathLike):
        raise InputError(f"It is {file!r}. Give the path of one configuration, in quotes.")
    path = find_relative_path(folder, Path(file))
    if path in chain or len(chain) > _DEEPEST_NESTING:
        raise InputError(f"{path.name} leads back to this file. Remove one `extends`.")
    settings = read_config(path, reporter, extended_by=chain)[1]
    left_out: dict[str, Any] = {"scenario": True, "output": {"folder"}}
    base = settings.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude=left_out)
    tables = {key: table for key, table in values.items() if isinstance(table, Mapping)}
    return _apply_flags(base, tables) | {key: values[key] for key in values if key not in tables}


def _apply_flags(values: dict[str, Any], flags: Flags) -> dict[str, Any]:
    """An area or a target of calibration replaces the one that the configuration had.

    A table with no keys at all turns its section on.
    """
    for table, keys in flags.items():
        given = {key: value for key, value in keys.items() if is_given(value)}
        if (given or not keys) and isinstance(before := values.get(table, {}), Mapping):
            replaced: Sequence[str] = TARGET_KEYS if table == "calibration" else ()
            if table == "census" and given.keys() & {"place", "county", "boundary"}:
                replaced = AREA_KEYS
            values[table] = {key: before[key] for key in before if key not in replaced} | given
    return values


def _read_toml(path: Path, reporter: Reporter) -> dict[str, Any]:
    if path.is_dir() and any((path / name).exists() for name in _SUMMARIES):
        raise InputError(f"{path} is a folder of results, not a configuration. {_TO_REOPEN}")
    if path.suffix.lower() in _DATA_FILES:
        raise InputError(
            f"{path.name} is data, not a configuration. `nodegeo init` writes one to name it in."
        )
    text = re.sub(r"\r+\n?", "\n", read_text(path, None, reporter, max_mb=_LARGEST_MB))
    if text.lstrip().startswith("{") and '"format_version"' in text:
        raise InputError(
            f"{path.name} is the summary of a result, not a configuration. {_TO_REOPEN}"
        )
    text = _BEFORE_VALUE.sub(lambda start: start[0].replace("\u00a0", " "), text)
    text = _PATH_VALUE.sub(_keep_backslashes, text)
    if _DEEP_KEY.search(text):
        raise InputError(f"{path.name} {_TOO_DEEP}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path.name} {_TOO_DEEP}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain_syntax(path, text, str(error))) from error
    except ValueError:
        raise InputError(f"{path.name} has a number of thousands of digits. Correct it.") from None


def _is_too_deep(values: object) -> bool:
    """Tell whether settings are nested past the limit, as a dict that holds itself is."""
    level: list[Any] = [values]
    for _ in range(_DEEPEST_NESTING):
        items = chain.from_iterable(v.values() if isinstance(v, dict) else v for v in level)
        level = list({id(v): v for v in items if isinstance(v, dict | list | tuple)}.values())
    return bool(level)


def validate_settings(
    section: type[Settings], values: Mapping[str, Any], owner: str, folder: Path = Path()
) -> Settings:
    """Check settings. `owner` is the file or function that they were given to."""
    if _is_too_deep(dict(values)):
        raise InputError(f"{owner} {_TOO_DEEP}")
    try:
        return section.model_validate(dict(values), context={"folder": folder})
    except ValidationError as error:
        faults = [_explain_fault(section, fault, values) for fault in error.errors()]
        raise InputError(f"{owner}: " + "\nAlso, ".join(faults)) from None


def validate_arguments(
    section: type[Settings], arguments: Mapping[str, Any], call: str, **further: Any
) -> Settings:
    """Check the arguments of a call that are keys of a section, but for those that are None."""
    values = {key: arguments.get(key) for key in section.model_fields} | further
    given = {key: value for key, value in values.items() if value is not None}
    plain = {key: value.item() for key, value in given.items() if isinstance(value, np.generic)}
    return validate_settings(section, given | plain, call)


def name_setting(config: Config, setting: str) -> str:
    """Name a setting such as "scenario.2.add.1.line" for a message."""
    place = [int(step) - 1 if step.isdecimal() else step for step in setting.split(".")]
    names = [scenario.name for scenario in config.scenario]
    return _name_key(Config, place, {"scenario": [{"name": name} for name in names]})


def _keep_backslashes(match: re.Match[str]) -> str:
    """Take "data\\new.csv" as a Windows path, where TOML would read a line break."""

    def escape_path(path: re.Match[str]) -> str:
        return path[0] if _PROPERLY_ESCAPED.fullmatch(path[0]) else path[0].replace("\\", "\\\\")

    return match[1] + re.sub(r'"[^"\n]*"', escape_path, match[2])


def _explain_syntax(path: Path, text: str, fault: str) -> str:
    cause, _, place = fault.partition(" (at ")
    lines = text.rstrip("\n").split("\n")
    number = min(int(match[0]), len(lines)) if (match := re.search(r"\d+", place)) else len(lines)
    line = lines[number - 1].strip()
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        cure = 'Retype the curly quotes as straight ones (").'
    elif re.search("[\u00a0\u200b\u202f\u3000]", lines[number - 1]):
        cure = "It holds an invisible special space. Retype the line."
    elif re.search(r'=\s*""[^"]', line):
        cure = 'Keep one pair of quotes: "Copy as path" brings its own.'
    elif "overwrite" in cause or "twice" in cause:
        cure = "It is given twice. Keep one."
    elif re.search(r"[=\[,]\s*0\d", line.replace(",0", ".0")):
        cure = 'Put quotes around a code that starts with 0, as in "06001".'
    elif re.search(r"=\s*\d+,\d", line):
        cure = "Write numbers with a decimal point, and no separator for thousands."
    elif re.search(r"=\s*(\.\d|\d+\.(?!\d))", line):
        cure = "Write a digit on each side of the decimal point, as in 0.5."
    elif line.count("{") > line.count("}"):
        cure = "Close the { } on the line that opens it. A list in [ ] may run over several."
    elif "\\" in line:
        cure = "Write each backslash twice, or use single quotes."
    else:
        cure = 'Write key = "text", key = 1.5 or key = true, and start a comment with #.'
    return f"{path.name}, line {number}: {cause} in `{line[:80]}`. {cure}"


def _explain_fault(
    section: type[Section], fault: Mapping[str, Any], values: Mapping[str, Any]
) -> str:
    keys = [key for key in fault["loc"] if isinstance(key, str)]
    name = _name_key(section, fault["loc"], values)
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "extra_forbidden":
        return f"{name} is not a setting.{_suggest_key(section, keys)}"
    if kind == "value_error":
        return f"{name or 'it'} {context['error']}"
    if kind in _BOUNDS:
        wanted = "a number " + _BOUNDS[kind].format(**context)
    elif kind == "string_pattern_mismatch":
        wanted = "an address that starts with https://"
    elif kind in ("string_too_short", "too_short"):
        wanted = "a name, or remove the line"
    elif kind == "model_type" and isinstance(fault["loc"][-1], int):
        wanted = "keys and values in braces, { key = value, key = value }"
    else:
        wanted = context.get("expected") or _KINDS.get(kind.split("_")[0], f"another ({kind})")
    return f"{name} is {fault['input']!r}. Give {wanted}."


def _name_key(section: type[Section], place: Sequence[str | int], values: Mapping[str, Any]) -> str:
    """Name a key as the user would find it: from the key itself out to its table."""
    table = ""
    if section is Config and place and place[0] == "scenario" and len(place) > 1:
        table, place = _name_scenario(values["scenario"], int(place[1])), place[2:]
    elif section is Config and place and (place[1:] or place[0] in Config.model_fields):
        table, place = f"[{place[0]}]", place[1:]
    parts = [table]
    for is_key, run in groupby(place, lambda step: isinstance(step, str)):
        steps = list(run)
        parts.append(f"`{'.'.join(map(str, steps))}`" if is_key else f"entry {int(steps[0]) + 1}")
    return " in ".join(filter(None, reversed(parts))).replace(" in `", " of `")


def _name_scenario(scenarios: Any, number: int) -> str:
    scenario = scenarios[number] if isinstance(scenarios, list | tuple) else scenarios
    name = scenario.get("name") if isinstance(scenario, Mapping) else None
    return f"[[scenario]] '{name}'" if name else f"[[scenario]] number {number + 1}"


def _suggest_key(section: type[Section], keys: list[str]) -> str:
    for key in keys[:-1]:
        section = _get_subsection(section, key)
    known = section.model_fields
    is_in_entry = issubclass(section, Entry)
    if keys[-1].lower() not in known and not is_in_entry:
        tables = [
            t for t in Config.model_fields if keys[-1] in _get_subsection(Config, t).model_fields
        ]
        of_two_sets = keys[0] in _TWO_SETS and "zones" in tables
        tables = [table for table in tables if (table in _TWO_SETS) == of_two_sets]
        if tables := [table for table in tables if table != "scenario"] or tables:
            headings = [f"[[{table}]]" if table == "scenario" else f"[{table}]" for table in tables]
            scope = ", and holds for every scenario" if keys[0] == "scenario" else ""
            return f" It belongs under {' or '.join(headings)}{scope}."
    choices = f" Remove it, or use one of: {listing(known, 20)}."
    meant = [key for key in _MEANT.get(keys[-1].lower(), ()) if key in known]
    near = suggestion(meant[0] if meant and is_in_entry else keys[-1], known)
    return near + choices if is_in_entry else near or choices


def _get_subsection(section: type[Section], key: str) -> type[Section]:
    kind: Any = section.model_fields[key].annotation
    subsection: type[Section] = (get_args(kind) or [kind])[0]
    return subsection
