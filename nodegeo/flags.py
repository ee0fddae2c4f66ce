"""Settings that are given beside a configuration, or in place of one; and the file they make."""

import os
import re
from collections.abc import Mapping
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
    tables = {key: values[key] for key in ("census", *values) if values[key]}
    return (
        f"# The settings of this run, written by nodegeo {__version__}. Edit them,\n"
        f"# or add scenarios, and run again with:  nodegeo run {PLACE_FILE}\n\n"
        + tomli_w.dumps(tables)
    )
