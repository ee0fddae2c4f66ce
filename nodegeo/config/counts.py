"""The settings of traffic counts: ``[counts]``."""

from typing import Annotated

from nodegeo.config.types import ONE_OR_MORE, File, Name, Positive, TableFile
from nodegeo.inputs.traffic_counts import StationColumns


class CountSettings(TableFile):
    """A file of vehicles counted in the modelled period, and the columns to read."""

    file: File
    volume: Name | None = None
    layer: Name | None = None
    id: Name | None = None
    x: Name | None = None
    y: Name | None = None
    crs: Name | None = None
    way: Name | None = None
    #: None takes every column with a usual name, and an empty list takes none.
    road: Annotated[tuple[Name, ...], ONE_OR_MORE] | None = None
    direction: Name | None = None
    #: Metres from a station to its street.
    max_distance: Positive = 50.0

    def to_columns(self) -> StationColumns:
        """Return these settings as the reader of counts takes them."""
        values = self.model_dump(exclude={"file", "max_distance", *TableFile.model_fields})
        return StationColumns(**values, options=self.options)
