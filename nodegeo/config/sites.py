"""The settings of ``[sites]``: candidate sites for homes or jobs."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any

from pydantic import PlainValidator

from nodegeo.config.types import Name, TableFile, Tabular, choice

RANKINGS = ("total", "commute", "distance", "access")


def _check_size(value: Any) -> Any:
    parts = list(value.values()) if isinstance(value, Mapping) else [value]
    are_columns = all(isinstance(part, str) and part for part in parts)
    are_numbers = all(
        isinstance(part, Real) and not isinstance(part, bool) and 0 <= float(part) < math.inf
        for part in parts
    )
    if not (parts and (are_columns or are_numbers)):
        raise ValueError(
            f"is {value!r}. Give the name of a column, or one number from 0 for every site; or "
            "either for each group, as in { low = 200, high = 300 }."
        )
    parts = parts if are_columns else list(map(float, parts))
    return (
        dict(zip(map(str, value), parts, strict=True)) if isinstance(value, Mapping) else parts[0]
    )


Size = Annotated[Any, PlainValidator(_check_size)]


class SiteSettings(TableFile):
    """A layer or table with a row for each site, and how to rank them."""

    #: Points or polygons, a table with coordinates, or a table of zones' ids.
    file: Tabular
    #: As in `[zones]`.
    layer: Name | None = None
    #: The column of names. Default: `site`, `name`, or as in `[zones]`.
    id: Name | None = None
    #: As in `[zones]`.
    x: Name | None = None
    #: As in `[zones]`.
    y: Name | None = None
    #: As in `[zones]`.
    crs: Name | None = None
    #: The column of existing zones to put the sites in.
    zone: Name | None = None
    #: Each site's new workers: a column, one number for all, or either for each group. Default:
    #: `"workers"`.
    workers: Size | None = None
    #: The same for jobs. If only one of the two is set, the sites have none of the other. Default:
    #: `"jobs"`.
    jobs: Size | None = None
    #: All the commuting added; or the newcomers' own `"commute"`, `"distance"` or `"access"`.
    rank_by: Annotated[str, choice(*RANKINGS)] = "total"
