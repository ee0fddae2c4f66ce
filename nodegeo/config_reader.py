"""Read settings from TOML as people type it, and say what is wrong with them in plain words."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from nodegeo.config import Config, Section
from nodegeo.errors import InputError, listing, suggestion
from nodegeo.inputs.files import read_text
from nodegeo.reporting import Reporter

Settings = TypeVar("Settings", bound=Section)

_DATA_FILES = (".gpkg", ".shp", ".geojson", ".zip", ".csv", ".xlsx", ".pbf", ".osm", ".graphml")
_PATH_VALUE = re.compile(
    r"\b((?:file|table|boundary|barred|folder|cache_folder|pull|kernel|acceptance|\w+_multiplier)"
    r'\s*=\s*)"([^"\n]*)"'
)
# Text pasted from a web page or a mail brings no-break spaces along.
_BEFORE_VALUE = re.compile(r"^[^\"'\n]*", re.MULTILINE)
_PROPERLY_ESCAPED = re.compile(r"(?:[^\\]|\\\\|\\u[0-9a-fA-F]{4})*")
_BOUNDS = {
    "greater_than": "above {gt:g}",
    "greater_than_equal": "of {ge:g} or more",
    "less_than_equal": "of {le:,} or less",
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


def read_config(path: Path, reporter: Reporter) -> Config:
    """Read a configuration file. Its paths are relative to it."""
    if path.suffix.lower() in _DATA_FILES:
        raise InputError(
            f"{path.name} is data, not a configuration. `nodegeo init` writes one to name it in."
        )
    text = re.sub(r"\r+\n?", "\n", read_text(path, None, reporter))
    text = _BEFORE_VALUE.sub(lambda start: start[0].replace("\u00a0", " "), text)
    text = _PATH_VALUE.sub(_keep_backslashes, text)
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_fault(path, text, str(error))) from error
    return checked(Config, values, path.name, path.parent)


def checked(
    section: type[Settings], values: Mapping[str, Any], owner: str, folder: Path = Path()
) -> Settings:
    """Check settings. `owner` is the file or function that they were given to."""
    try:
        return section.model_validate(dict(values), context={"folder": folder})
    except ValidationError as error:
        faults = [_fault(section, fault) for fault in error.errors()]
        raise InputError(f"{owner}: " + "\nAlso, ".join(faults)) from None


def _keep_backslashes(match: re.Match[str]) -> str:
    """Take "data\\new.csv" as a Windows path, where TOML would read a line break."""
    key, path = match.groups()
    if not _PROPERLY_ESCAPED.fullmatch(path):
        path = path.replace("\\", "\\\\")
    return f'{key}"{path}"'


def _syntax_fault(path: Path, text: str, fault: str) -> str:
    cause, _, place = fault.partition(" (at ")
    lines = text.rstrip("\n").split("\n")
    number = min(int(found[0]), len(lines)) if (found := re.search(r"\d+", place)) else len(lines)
    line = lines[number - 1].strip()
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        cure = 'Retype the curly quotes as straight ones (").'
    elif re.search("[\u00a0\u200b\u202f\u3000]", lines[number - 1]):
        cure = "It holds an invisible special space. Retype the line."
    elif "overwrite" in cause or "twice" in cause:
        cure = "It is given twice. Keep one."
    elif re.search(r"=\s*\d+,\d", line):
        cure = "Write numbers with a decimal point, and no separator for thousands."
    elif re.search(r"=\s*(\.\d|\d+\.(?!\d))", line):
        cure = "Write a digit on each side of the decimal point, as in 0.5."
    elif "\\" in line:
        cure = "Write each backslash twice, or use single quotes."
    else:
        cure = 'Write key = "text", key = 1.5 or key = true, and start a comment with #.'
    return f"{path.name}, line {number}: {cause} in `{line[:80]}`. {cure}"


def _fault(section: type[Section], fault: Mapping[str, Any]) -> str:
    keys = [str(key) for key in fault["loc"]]
    name, kind, context = _name(section, keys), fault["type"], fault.get("ctx", {})
    if kind == "extra_forbidden":
        return f"{name} is not a setting.{_nearest_key(section, keys)}"
    if kind == "value_error":
        return f"{name} {context['error']}".strip()
    if kind in _BOUNDS:
        wanted = "a number " + _BOUNDS[kind].format(**context)
    elif kind == "string_pattern_mismatch":
        wanted = "an address that starts with https://"
    elif kind == "string_too_short":
        wanted = "a name, or remove the line"
    else:
        wanted = context.get("expected") or _KINDS.get(kind.split("_")[0], f"another ({kind})")
    return f"{name} is {fault['input']!r}. Give {wanted}."


def _name(section: type[Section], keys: list[str]) -> str:
    if section is Config and len(keys) > 1:
        return f"`{'.'.join(keys[1:])}` in [{keys[0]}]"
    if section is Config and keys and keys[0] in Config.model_fields:
        return f"[{keys[0]}]"
    return f"`{'.'.join(keys)}`" if keys else ""


def _nearest_key(section: type[Section], keys: list[str]) -> str:
    for key in keys[:-1]:
        section = _subsection(section, key)
    if keys[-1].lower() not in section.model_fields:
        two_sets = ["origins", "destinations"] if keys[0] in ("origins", "destinations") else []
        for table in (*two_sets, *Config.model_fields):
            if keys[-1] in _subsection(Config, table).model_fields:
                return f" It belongs under [{table}]."
    known = section.model_fields
    return suggestion(keys[-1], known) or f" Remove it, or use one of: {listing(known, 20)}."


def _subsection(section: type[Section], key: str) -> type[Section]:
    kind: Any = section.model_fields[key].annotation
    found: type[Section] = (get_args(kind) or [kind])[0]
    return found
