"""The settings of ``[districts]``."""

from typing import Self

from pydantic import model_validator

from nodegeo.config.types import Encoding, Name, Section, Tabular
from nodegeo.inputs.tables.table import TableOptions


class DistrictSettings(Section):
    column: Name | None = None
    file: Tabular = None
    name: Name | None = None
    id: Name | None = None
    layer: Name | None = None
    crs: Name | None = None
    sheet: Name | None = None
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
