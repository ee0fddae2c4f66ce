"""The types of the public calls' arguments."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import geopandas as gpd
import pandas as pd
import shapely
from pyproj import CRS

from nodegeo.config.types import FilePath


class StreetGraph(Protocol):
    """An OSMnx graph. NetworkX is slow to load, so its class is not named here."""

    def is_multigraph(self) -> bool: ...


class DaskClient(Protocol):
    """A `dask.distributed.Client`, which is optional, and so is not named here."""

    def scheduler_info(self) -> object: ...


MethodName = Literal["sweep", "race", "expected", "offers", "cells"]
Mode = Literal["drive", "bike", "walk", "transit"]
ExportFormat = Literal["omx", "parquet", "flowmap"]
HazardTerm = Literal["rate", "power", "jobs_passed", "own_zone", "job_size"]
JobType = Literal["all", "primary", "private", "private primary", "federal", "federal primary"]
Direction = Literal[
    "northbound", "eastbound", "southbound", "westbound", "as drawn", "inbound", "outbound"
]

#: A table of the configuration, or a whole one.
Keys = Mapping[str, object]
Projection = str | int | CRS
TableSource: TypeAlias = FilePath | pd.DataFrame
FilePaths = FilePath | Sequence[FilePath]
ShapeSource: TypeAlias = (
    FilePath | gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry | Sequence[Sequence[float]]
)
#: The keys are zones' ids, or pairs of them, of whatever type a user has.
ByZone: TypeAlias = FilePath | pd.Series | pd.DataFrame | Mapping[Any, float | str]
ByPair: TypeAlias = (
    TableSource | pd.Series | Mapping[tuple[Any, Any], float] | Sequence[Sequence[object]]
)
OneHazard = float | Mapping[str, object] | Callable[[float], float]
Acceptance: TypeAlias = float | ByZone
