"""What is needed to repeat a run: its full settings, and checksums of what it read."""

import hashlib
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from nodegeo.config import Config
from nodegeo.config_types import Section
from nodegeo.hazards import default_hazard
from nodegeo.inputs.gdal_paths import parts_of
from nodegeo.network.links import CONNECTOR_KMH

_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg", ".dat", ".map", ".id", ".mid")
# Those whose versions can move a number: the random draws, the snapping and the projections.
_LIBRARIES = ("numpy", "numba", "shapely", "pyproj")


def input_files(section: Section, prefix: str = "") -> dict[str, Path]:
    """Return the files that a configuration names, by setting. Entries of a list count from 1."""
    files = {}
    for key, value in section:
        if isinstance(value, Path) and not key.endswith("folder"):
            files[prefix + key] = value
        elif isinstance(value, Section):
            files |= input_files(value, f"{prefix}{key}.")
        elif isinstance(value, tuple) and value and isinstance(value[0], Section):
            for number, entry in enumerate(value, 1):
                files |= input_files(entry, f"{prefix}{key}.{number}.")
        elif isinstance(value, tuple) and value and isinstance(value[0], Path):
            files |= {f"{prefix}{key}.{number}": path for number, path in enumerate(value, 1)}
    return files


class Recorder:
    """Gives accounts of runs, and reads each file only once for them."""

    def __init__(self) -> None:
        self._digests: dict[Path, str] = {}

    def record(self, config: Config, given: Mapping[str, Path | None]) -> dict[str, Any]:
        """Return the summary's account of a run.

        `given` are the inputs that the configuration does not name: None for one from memory.
        """
        idle = set() if config.scenario else {"scenario", "comparison"}
        idle |= {"network", "snapping"} if config.costs else set()
        settings = config.model_dump(mode="json", exclude_none=True, exclude=idle)
        mode = "drive" if config.costs else config.network.mode
        settings["allocation"].setdefault("hazard", default_hazard(config.allocation.method, mode))
        if config.costs is None:
            settings["snapping"].setdefault("access_speed", CONNECTOR_KMH[config.network.mode])
        entries: list[dict[str, str | None]] = []
        for setting, path in {**input_files(config), **given}.items():
            if path is None:
                entries.append({"setting": setting, "file": None, "sha256": None})
            for file in _parts(path) if path else ():
                entries.append({"setting": setting, "file": str(file), "sha256": self._sum(file)})
        libraries = {name: version(name) for name in _LIBRARIES}
        return {"settings": settings, "inputs": entries, "libraries": libraries}

    def _sum(self, file: Path) -> str:
        if file not in self._digests:
            with file.open("rb") as stream:
                self._digests[file] = hashlib.file_digest(stream, "sha256").hexdigest()
        return self._digests[file]


def _parts(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    if path.suffix.lower() not in (".shp", ".tab", ".mif"):
        return [path]
    return [path, *(file for file in parts_of(path) if file.suffix.lower() in _COMPANIONS)]
