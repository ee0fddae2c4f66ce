"""Save the settings of a run as a configuration, and never over one that a user has edited."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from nodegeo.config import Config
from nodegeo.version import __version__

PLACE_FILE, CALIBRATED_FILE = "place.toml", "calibrated.toml"

# As a setting that only Python can hold is recorded.
_IN_MEMORY = re.compile(r"<[A-Za-z]\w*>")
_TEXTS = ("title", "note", "name", "after")
#: These tables count even if they are empty.
_SWITCHES = ("traffic", "transit", "accessibility")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
#: Stands for such a table, so that the run is refused until it is given, and not made without it.
_STAND_IN = "given from Python; name its file here"


class SettingsFile(NamedTuple):
    """A configuration to save beside a run's results, under a name, with comments at its head."""

    config: Config
    name: str
    notes: Sequence[str] = ()


def format_toml(settings: SettingsFile, folder: Path) -> str:
    """Return a configuration that repeats a run, into the folder that it is saved in."""
    config, name, notes = settings
    values = _dump_settings(config)
    paths = {str(path): _relate_path(folder, path) for path in config.list_files().values()}
    values = _make_portable(values, paths)
    values["allocation"] = {"method": config.allocation.method} | values.get("allocation", {})
    values["output"] = values.get("output", {}) | {"folder": "."}
    # Addresses may have come from the environment, which another day's run will not have.
    addresses = config.download.model_dump(exclude_none=True).items()
    download = {key: url for key, url in addresses if f"NODEGEO_{key.upper()}" in os.environ}
    values["download"] = download | values.get("download", {})
    values["download"].pop("refresh", None)
    # Each under its own heading, so that another can be typed below them.
    scenarios = [tomli_w.dumps({"scenario": keys}) for keys in values.pop("scenario", ())]
    tables = {key: values[key] for key in ("census", *values) if values[key] or key in _SWITCHES}
    text = (
        f"# The settings of this run, written by nodegeo {__version__}. Edit them,\n"
        f"# or add scenarios, and run again with:  nodegeo run {name}\n"
        + "".join(f"# {_CONTROL.sub('?', note)}\n" for note in notes)
        + "\n"
        + tomli_w.dumps(tables)
        + "".join("\n" + toml.replace("[scenario]", "[[scenario]]", 1) for toml in scenarios)
    )
    return f"{_format_checksum(text)}\n{text}"


def mark_inputs_from_memory(config: Config, inputs: Mapping[str, Path | None]) -> Config:
    """Mark the streets and zones that a call gave, and drop a target that the run does not need."""
    changes: dict[str, Any] = {}
    for table in ("network", "zones"):
        if inputs.get(f"{table}.file", _STAND_IN) is None:
            changes[table] = getattr(config, table).model_copy(update={"file": Path(_STAND_IN)})
    if config.calibration and not isinstance(config.calibration.trip_lengths, Path | list | None):
        changes["calibration"] = None
    return config.model_copy(update=changes)


def _dump_settings(config: Config) -> dict[str, Any]:
    values = config.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    values["census"] = config.census and {
        key: value
        for key, value in config.census.model_dump(mode="json", exclude_none=True).items()
        if value != []
    }
    return values


def _make_portable(value: Any, paths: Mapping[str, str]) -> Any:
    if isinstance(value, Mapping):
        return {k: v if k in _TEXTS else _make_portable(v, paths) for k, v in value.items()}
    if isinstance(value, list):
        return [_make_portable(item, paths) for item in value]
    if not isinstance(value, str):
        return value
    return _STAND_IN if _IN_MEMORY.fullmatch(value) else paths.get(value, value)


def _relate_path(folder: Path, path: Path) -> str:
    """Name a file from the results' folder, if both lie in one project that may be moved."""
    folder = folder.resolve()
    for depth, above in enumerate([folder, *folder.parents][:3]):
        if path.is_relative_to(above) and above != above.parent:
            return "../" * depth + path.relative_to(above).as_posix()
    return path.as_posix()


def _format_checksum(text: str) -> str:
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    return f"# Checksum {digest}: once edited, this file is never written over without a copy."


def copy_if_edited(path: Path) -> tuple[str, bytes] | None:
    """Return a free name and the contents for a copy of saved settings that a user has changed."""
    try:
        contents = path.read_bytes()
    except OSError:
        return None
    first, _, rest = contents.decode(errors="replace").replace("\r\n", "\n").partition("\n")
    if first == _format_checksum(rest):
        return None
    names = (f"{path.stem}_edited_{number}{path.suffix}" for number in count(1))
    return next(name for name in names if not path.with_name(name).exists()), contents
