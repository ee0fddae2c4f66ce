"""The settings of traffic counts: ``[counts]``."""

from typing import Annotated

from nodegeo.config.types import ONE_OR_MORE, File, Name, Positive, TableFile
from nodegeo.inputs.traffic_counts import StationColumns


class CountSettings(TableFile):
    """A file of vehicles counted in the modelled period, and the columns to read."""

    #: A table, or a GIS layer of points or of lines, which count at their middle.
    file: File
    #: The column of vehicles counted. Default: `volume`, `vehicles`, `count` and the like.
    volume: Name | None = None
    #: The layer, if the file has several.
    layer: Name | None = None
    #: The column that names the stations. Default: `id`, `station` and the like.
    id: Name | None = None
    #: The column of longitude or easting. Default: as in `[zones]`.
    x: Name | None = None
    #: The column of latitude or northing. Default: as in `[zones]`.
    y: Name | None = None
    #: Such as `"EPSG:27700"`. Default: the file's own; degrees for a table.
    crs: Name | None = None
    #: The column of way ids, as in the `streets` layer: `4021;4022` for a divided road. They
    #: overrule the point. Default: `way`.
    way: Name | None = None
    #: One or more columns of road names or numbers, which help the matching; `[]` for none.
    #: Default: all of `road`, `street`, `route`, `ref`, `name` and `location`.
    road: Annotated[tuple[Name, ...], ONE_OR_MORE] | None = None
    #: The column of the direction of travel at the station: `N`, `NE`, `SB`, `westbound`, or
    #: degrees from north. Empty is both. Numbered codes are refused, since agencies differ.
    #: Default: `direction`, `dir`, `heading` or `bearing`.
    direction: Name | None = None
    #: Metres that a station may lie from its street.
    max_distance: Positive = 50.0

    def to_columns(self) -> StationColumns:
        """Return these settings as the reader of counts takes them."""
        values = self.model_dump(exclude={"file", "max_distance", *TableFile.model_fields})
        return StationColumns(**values, options=self.options)
