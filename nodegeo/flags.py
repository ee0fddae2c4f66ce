"""Settings that are given beside a configuration, or in place of one."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nodegeo.config_calibration import TARGET_KEYS
from nodegeo.config_sources import AREA_KEYS
from nodegeo.config_types import is_given

#: Keys by table. One that is None was not given.
Flags = Mapping[str, Mapping[str, Any]]


def with_flags(values: Mapping[str, Any], flags: Flags) -> dict[str, Any]:
    """Lay flags over a configuration's tables. An area or a target replaces the one it had."""
    merged = dict(values)
    for table, keys in flags.items():
        given = {key: value for key, value in keys.items() if is_given(value)}
        if given and isinstance(own := merged.get(table, {}), Mapping):
            is_area = table == "census" and any(key in given for key in AREA_KEYS[:3])
            replaced = AREA_KEYS if is_area else TARGET_KEYS if table == "calibration" else ()
            merged[table] = {k: v for k, v in own.items() if k not in replaced} | given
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


def as_options(message: str) -> str:
    """Name the keys in a message as the options that set them."""
    return re.sub(
        r"(?:entry \d+ of )?`(\w+)` in \[\w+\]",
        lambda key: f"--{key[1].replace('_', '-')}",
        message,
    )
