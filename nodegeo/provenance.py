"""What is needed to repeat a run: its full settings, and checksums of what it read."""

import hashlib
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from nodegeo.config import Config
from nodegeo.hazards import DEFAULT_HAZARD
from nodegeo.inputs.gdal_paths import parts_of
from nodegeo.network.links import ACCESS_SPEED

_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg", ".dat", ".map", ".id", ".mid")
# Those whose versions can move a number: the random draws, the snapping and the projections.
_LIBRARIES = ("numpy", "numba", "shapely", "pyproj")


def input_files(config: Config) -> dict[str, Path]:
    """Return the files that a configuration names, by setting."""
    return {
        f"{name}.{key}": value
        for name, section in config
        for key, value in section or ()
        if isinstance(value, Path) and not key.endswith("folder")
    }


def run_record(config: Config, inputs: Mapping[str, Path | None]) -> dict[str, Any]:
    """Return the summary's account of a run. An input that is None was given from memory."""
    settings = config.model_dump(mode="json", exclude_none=True)
    settings["allocation"].setdefault("hazard", DEFAULT_HAZARD)
    settings["snapping"].setdefault("access_speed", ACCESS_SPEED[config.network.mode])
    entries: list[dict[str, str | None]] = []
    for setting, path in inputs.items():
        if path is None:
            entries.append({"setting": setting, "file": None, "sha256": None})
        for file in _parts(path) if path else ():
            with file.open("rb") as stream:
                digest = hashlib.file_digest(stream, "sha256").hexdigest()
            entries.append({"setting": setting, "file": str(file), "sha256": digest})
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"settings": settings, "inputs": entries, "libraries": libraries}


def _parts(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    if path.suffix.lower() not in (".shp", ".tab", ".mif"):
        return [path]
    return [path, *(file for file in parts_of(path) if file.suffix.lower() in _COMPANIONS)]
