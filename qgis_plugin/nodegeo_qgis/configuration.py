"""Write a dialog's choices as a configuration, with a copy of each layer that it names."""

import hashlib
import json
import re
import shutil
import tempfile
import time
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsVectorFileWriter,
    QgsWkbTypes,
)

#: Tables of keys. A value of None is left out, and so is a table that is None.
Settings = Mapping[str, Any]

_COPIES = "qgis_inputs"
_HEADING = "# Written by nodegeo's QGIS plugin. To run it again:  nodegeo {command} {name}\n"


class Draft:
    """A configuration that takes the place of the folder's last one only once it has run."""

    def __init__(self, folder: Path, command: str) -> None:
        self._command, self._folder = command, folder
        self._name = "nodegeo.toml" if command == "run" else f"{command}.toml"
        try:
            (folder / _COPIES).mkdir(parents=True, exist_ok=True)
            prefix = time.strftime(f"{command}_%Y-%m-%d_")
            self._copies = Path(tempfile.mkdtemp(prefix=prefix, dir=folder / _COPIES))
            shutil.copymode(folder, self._copies)  # or nobody else could read it
        except OSError as error:
            raise QgsProcessingException(
                f"Nothing can be written in {folder} ({error.strerror}). Choose another folder."
            ) from None

    def copy_layer(
        self, source: QgsProcessingFeatureSource, features: "Iterable[QgsFeature] | None" = None
    ) -> Path:
        """Save a layer as QGIS has it now: with unsaved edits, joins, and any selection."""
        name, kind = source.sourceName(), source.wkbType()
        if kind != QgsWkbTypes.Type.NoGeometry and not source.sourceCrs().isValid():
            raise QgsProcessingException(
                f"The layer '{name}' has no coordinate system. Set one in its properties."
            )
        stem = re.sub(r"\W+", "_", name).strip("_")[:40] or "layer"
        paths = (self._copies / f"{stem}{f'_{n}' if n > 1 else ''}.gpkg" for n in count(1))
        path = next(path for path in paths if not path.exists())
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.layerName = "GPKG", "layer"
        # A layer's own fields may be called fid and geom.
        options.layerOptions = ["FID=qgis_row", "GEOMETRY_NAME=qgis_shape", "SPATIAL_INDEX=NO"]
        writer = QgsVectorFileWriter.create(
            str(path),
            source.fields(),
            kind,
            source.sourceCrs(),
            QgsCoordinateTransformContext(),
            options,
        )
        is_whole = all(map(writer.addFeature, features or read_features(source)))
        fault = writer.errorMessage() or writer.lastError()
        del writer  # this closes the file
        if not (is_whole and path.exists()):
            raise QgsProcessingException(f"The layer '{name}' could not be copied: {fault}")
        return path

    def write(self, settings: Settings) -> Path:
        """Write the configuration to run, among the copies."""
        if settings.get("extends") == self._folder / self._name:
            raise QgsProcessingException(
                f"This would replace its own Base, {self._name}. Choose another Base or folder."
            )
        path = self._copies / self._name
        path.write_text(_format_toml(settings, self._copies), encoding="utf-8")
        return path

    def keep(self, settings: Settings) -> Path:
        """Put the configuration beside its results, and remove the copies of the one before."""
        path = self._folder / self._name
        (self._copies / self._name).unlink()
        if path.exists() and not _is_as_written(path):
            names = (path.with_name(f"{path.stem}_edited_{number}.toml") for number in count(1))
            path.rename(next(name for name in names if not name.exists()))
        output = {**(settings.get("output") or {}), "folder": "."}
        text = _HEADING.format(command=self._command, name=self._name)
        text += _format_toml({**settings, "output": output}, self._folder)
        path.write_text(_format_checksum(text) + "\n" + text, encoding="utf-8")
        named = b"".join(file.read_bytes() for file in self._folder.glob("*.toml"))
        for copies in self._copies.parent.glob(f"{self._command}_*"):
            if copies.name.encode() not in named:
                shutil.rmtree(copies, ignore_errors=True)
        self._remove_empty_folder()
        return path

    def discard(self) -> None:
        """Leave the folder as it was."""
        shutil.rmtree(self._copies, ignore_errors=True)
        self._remove_empty_folder()

    def _remove_empty_folder(self) -> None:
        if not any(self._copies.parent.iterdir()):
            self._copies.parent.rmdir()


def read_features(source: QgsProcessingFeatureSource) -> "Iterable[QgsFeature]":
    """Return every feature. Invalid shapes are for nodegeo to mend, or to report."""
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    return source.getFeatures(QgsFeatureRequest(), unchecked)  # type: ignore[no-any-return]


def _format_checksum(text: str) -> str:
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    return f"# Checksum {digest}: once edited, this file is never written over without a copy."


def _is_as_written(path: Path) -> bool:
    first, _, rest = path.read_text("utf-8", "replace").partition("\n")
    return first == _format_checksum(rest)


def _format_toml(settings: Settings, folder: Path) -> str:
    def format_value(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{ " + ", ".join(format_keys(value)) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(format_value, value)) + "]"
        if isinstance(value, Path):
            value = (value.relative_to(folder) if folder in value.parents else value).as_posix()
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    def format_keys(table: Settings) -> "list[str]":
        return [f"{key} = {format_value(table[key])}" for key in table if table[key] is not None]

    lines = format_keys({"extends": settings.get("extends")})
    for name, table in settings.items():
        if isinstance(table, Mapping):
            lines += ["", f"[{name}]", *format_keys(table)]
        for entry in table if isinstance(table, list) else ():
            lines += ["", f"[[{name}]]", *format_keys(entry)]
    return "\n".join(lines) + "\n"
