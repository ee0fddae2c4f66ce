"""Settings that are given beside a configuration, or in place of one; and the file they make."""

import hashlib
import os
import re
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

import tomli_w

from nodegeo.config import Config
from nodegeo.config_sources import AREA_KEYS
from nodegeo.config_types import is_given
from nodegeo.version import __version__

PLACE_FILE = "place.toml"

#: Keys by table. One that is None was not given.
Flags = Mapping[str, Mapping[str, Any]]


def with_flags(values: Mapping[str, Any], flags: Flags) -> dict[str, Any]:
    """Lay flags over a configuration's tables. An area takes the place of the one it had."""
    merged = dict(values)
    for table, keys in flags.items():
        given = {key: value for key, value in keys.items() if is_given(value)}
        if given and isinstance(own := merged.get(table, {}), Mapping):
            is_area = table == "census" and any(key in given for key in AREA_KEYS[:3])
            merged[table] = {
                k: v for k, v in own.items() if not (is_area and k in AREA_KEYS)
            } | given
    return merged


def folder_for(flags: Flags) -> Path:
    """Name a folder after the area, so that one place's results do not replace another's."""
    area = flags["census"]
    words = [
        area["place"] or (area["boundary"].stem if area["boundary"] else ""),
        *area["county"],
        *area["state"],
    ]
    return Path("-".join(["nodegeo", *re.findall(r"\w+", " ".join(words).lower())])[:80])


def as_toml(config: Config) -> str:
    """Return a configuration that repeats a run, into the folder that it is saved in."""
    values = config.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    values["census"] = config.census and {
        key: value
        for key, value in config.census.model_dump(mode="json", exclude_none=True).items()
        if value != []
    }
    values["allocation"] = {"method": config.allocation.method} | values.get("allocation", {})
    values["output"] = values.get("output", {}) | {"folder": "."}
    # Addresses may have come from the environment, which another day's run will not have.
    addresses = config.download.model_dump(exclude_none=True).items()
    download = {key: url for key, url in addresses if f"NODEGEO_{key.upper()}" in os.environ}
    values["download"] = download | values.get("download", {})
    values["download"].pop("refresh", None)
    # Each under its own heading, so that another can be typed below them.
    scenarios = [tomli_w.dumps({"scenario": each}) for each in values.pop("scenario", ())]
    tables = {key: values[key] for key in ("census", *values) if values[key]}
    text = (
        f"# The settings of this run, written by nodegeo {__version__}. Edit them,\n"
        f"# or add scenarios, and run again with:  nodegeo run {PLACE_FILE}\n\n"
        + tomli_w.dumps(tables)
        + "".join("\n" + each.replace("[scenario]", "[[scenario]]", 1) for each in scenarios)
    )
    return f"{_checksum(text)}\n{text}"


def _checksum(text: str) -> str:
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    return f"# Checksum {digest}: once edited, this file is never written over without a copy."


def copy_if_edited(path: Path) -> dict[str, bytes]:
    """Return a free name and the contents for a copy of saved settings that a user has changed."""
    try:
        contents = path.read_bytes()
    except OSError:
        return {}
    first, _, rest = contents.decode(errors="replace").replace("\r\n", "\n").partition("\n")
    if first == _checksum(rest):
        return {}
    names = (f"{path.stem}_edited_{number}{path.suffix}" for number in count(1))
    return {next(name for name in names if not path.with_name(name).exists()): contents}


def as_options(message: str) -> str:
    """Name the keys in a message as the options that set them."""
    return re.sub(
        r"(?:entry \d+ of )?`(\w+)` in \[\w+\]",
        lambda key: f"--{key[1].replace('_', '-')}",
        message,
    )
