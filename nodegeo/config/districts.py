"""The settings of ``[districts]``."""

from typing import Self

from pydantic import model_validator

from nodegeo.config.types import Encoding, Name, Section, Tabular
from nodegeo.inputs.tables.table import TableOptions


class DistrictSettings(Section):
    #: The column of the zones that names each one's district. `"label"` makes each zone one.
    column: Name | None = None
    #: A table with a row for each zone; or polygons, of which a zone takes the one that holds its
    #: centre, or else over half its area.
    file: Tabular = None
    #: Its column of names. Default: `district`, `town`, `name` and the like.
    name: Name | None = None
    #: A table's column of zone ids. With it, a layer is read as a table. Default: as in `[zones]`.
    id: Name | None = None
    #: The layer, if the file has several.
    layer: Name | None = None
    #: Such as `"EPSG:27700"`. Default: the file's own.
    crs: Name | None = None
    #: As in `[zones]`.
    sheet: Name | None = None
    #: As in `[zones]`.
    encoding: Encoding | None = None

    @property
    def options(self) -> TableOptions:
        return TableOptions(self.sheet, self.encoding)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.column and self.file is not None:
            raise ValueError(
                "has both `column` and `file`. For a column of the zones, keep `column`. For a "
                "column of the file, call it `name`."
            )
        of_file = [key for key, value in self if value is not None and key != "column"]
        if self.file is None and of_file:
            raise ValueError(
                f"has `{of_file[0]}`, but no `file`. Add that, or use `column` for a column of "
                "the zones."
            )
        return self
