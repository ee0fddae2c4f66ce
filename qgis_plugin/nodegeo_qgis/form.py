"""The rows of a dialog, each with its help, and the answers that were given in them."""

import html
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgis import core
from qgis.core import QgsProcessingException, QgsProcessingFeatureSource

_TYPES = core.QgsProcessing.SourceType
POINTS, LINES, POLYGONS = _TYPES.TypeVectorPoint, _TYPES.TypeVectorLine, _TYPES.TypeVectorPolygon
TABLES = _TYPES.TypeVector
_FLAGS = core.QgsProcessingParameterDefinition.Flag


class Form:
    """Adds rows to an algorithm's dialog. A row is optional unless it is `needed`."""

    def __init__(self, algorithm: core.QgsProcessingAlgorithm) -> None:
        self._algorithm = algorithm
        #: Set it once the everyday rows have been added.
        self.is_advanced = False

    def layer(self, name: str, label: str, about: str, *kinds: Any, needed: bool = False) -> None:
        """Add a list of layers."""
        row = core.QgsProcessingParameterFeatureSource(name, label, list(kinds), None, not needed)
        self._add(row, about)

    def field(self, name: str, label: str, about: str, of: str, *, needed: bool = False) -> None:
        """Add a list of the fields of the layer `of`. Numbers are often kept as text."""
        kinds = core.QgsProcessingParameterField.DataType.Any
        row = core.QgsProcessingParameterField(name, label, None, of, kinds, False, not needed)
        self._add(row, about)

    def choice(self, name: str, label: str, about: str, options: Mapping[str, str]) -> None:
        """Add a list of values by their captions, of which the first is the default."""
        row = core.QgsProcessingParameterEnum(name, label, list(options.values()), False, 0)
        row.setMetadata({"values": list(options)})
        self._add(row, about)

    def switch(self, name: str, label: str, about: str, *, default: bool) -> None:
        """Add a box to tick."""
        self._add(core.QgsProcessingParameterBoolean(name, label, default), about)

    def number(self, name: str, label: str, about: str, default: "int | None" = None) -> None:
        """Add a whole number."""
        kind = core.QgsProcessingParameterNumber.Type.Integer
        row = core.QgsProcessingParameterNumber(name, label, kind, default, default is None)
        self._add(row, about)

    def text(self, name: str, label: str, about: str, *, needed: bool = False) -> None:
        """Add a line to type in."""
        self._add(core.QgsProcessingParameterString(name, label, optional=not needed), about)

    def file(self, name: str, label: str, about: str, kinds: str, *, needed: bool = False) -> None:
        """Add a file to choose, of `kinds` such as "Feeds (*.zip)"."""
        kinds += ";;All files (*)"  # or QGIS would refuse any other, and a typed address
        row = core.QgsProcessingParameterFile(name, label, optional=not needed, fileFilter=kinds)
        self._add(row, about)

    def folder(self, name: str, label: str, about: str) -> None:
        """Add a folder to choose."""
        behaviour = core.QgsProcessingParameterFile.Behavior.Folder
        self._add(core.QgsProcessingParameterFile(name, label, behaviour, optional=True), about)

    def destination(self, name: str, label: str, about: str) -> None:
        """Add the folder to write in."""
        self.is_advanced = False
        self._add(core.QgsProcessingParameterFolderDestination(name, label), about)

    def _add(self, row: core.QgsProcessingParameterDefinition, about: str) -> None:
        row.setHelp(about)
        if self.is_advanced:
            row.setFlags(row.flags() | _FLAGS.FlagAdvanced)
        self._algorithm.addParameter(row)


def describe_rows(algorithm: core.QgsProcessingAlgorithm) -> str:
    """Return the help of every row, for the panel beside the dialog."""
    return "\n".join(
        f"<b>{html.escape(row.description())}.</b> {html.escape(row.help())}"
        for row in algorithm.parameterDefinitions()
    )


class Answers:
    """What was given in a dialog. A row that was left empty gives None."""

    def __init__(
        self,
        algorithm: core.QgsProcessingAlgorithm,
        parameters: "dict[str, Any]",
        context: core.QgsProcessingContext,
    ) -> None:
        self._algorithm, self._parameters, self._context = algorithm, parameters, context

    def layer(self, name: str) -> "QgsProcessingFeatureSource | None":
        """Return a layer's features, or the selected ones if that was asked for."""
        if not self._parameters.get(name):
            return None
        source = self._algorithm.parameterAsSource(self._parameters, name, self._context)
        if source is None:
            raise QgsProcessingException(self._algorithm.invalidSourceError(self._parameters, name))
        if source.featureCount() == 0:
            raise QgsProcessingException(
                f"{self.get_label(name)}: the layer '{source.sourceName()}' is empty, or "
                "'Selected features only' is ticked and none are selected."
            )
        return source

    def field(self, name: str) -> "str | None":
        """Return the name of a field. nodegeo says so if the layer has none of that name."""
        return self._algorithm.parameterAsString(self._parameters, name, self._context) or None

    def text(self, name: str) -> "str | None":
        """Return what was typed."""
        return (self.field(name) or "").strip() or None

    def path(self, name: str) -> "Path | None":
        """Return a file or a folder."""
        text = self.text(name)
        return Path(text).expanduser().resolve() if text else None

    def choice(self, name: str) -> str:
        """Return the value of the option that was chosen."""
        values = self._algorithm.parameterDefinition(name).metadata()["values"]
        index = self._algorithm.parameterAsEnum(self._parameters, name, self._context)
        return str(values[index])

    def switch(self, name: str) -> bool:
        """Tell whether a box is ticked."""
        return bool(self._algorithm.parameterAsBoolean(self._parameters, name, self._context))

    def number(self, name: str) -> "int | None":
        """Return a whole number."""
        if self.text(name) is None:
            return None
        return int(self._algorithm.parameterAsInt(self._parameters, name, self._context))

    def get_label(self, name: str) -> str:
        """Return a row's label, for a message."""
        return str(self._algorithm.parameterDefinition(name).description())
