"""The keys of [network] that say how to read a layer of lines."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator
from pyproj import CRS

from nodegeo.config_types import Amount, Encoding, Name, Section, choice
from nodegeo.inputs.ids import as_text
from nodegeo.network.lines.layers import (
    CLOSED,
    JOIN_METRES,
    KMH_PER_UNIT,
    ONEWAY_TAGS,
    SECONDS_PER_UNIT,
    LineKeys,
)
from nodegeo.network.tag_rules import STREET_CLASSES


def _one_or_two(value: Any) -> str | tuple[str, str]:
    if isinstance(value, str) and value:
        return value
    if isinstance(value, list | tuple) and [type(name) for name in value] == [str, str]:
        return value[0], value[1]
    raise ValueError(
        f'is {value!r}. Give the name of a column, or one for each direction, as in ["AB", "BA"]. '
        "For km/h by class of street, use `speeds`."
    )


def _by_text(codes: Any) -> Any:
    """Take 1.0 and True as keys, which is how they come out of a DataFrame."""
    return {as_text(key): codes[key] for key in codes} if isinstance(codes, Mapping) else codes


def _speed_unit(unit: Any) -> Any:
    return "km/h" if str(unit).strip().lower() in ("kph", "kmh", "kmph", "km/hr", "km h") else unit


def _named_crs(crs: Any) -> Any:
    return crs.to_string() if isinstance(crs, CRS) else crs


Columns = Annotated[str | tuple[str, str], BeforeValidator(_one_or_two)]
Directions = Annotated[dict[str, Annotated[str, choice(*ONEWAY_TAGS)]], BeforeValidator(_by_text)]
Classes = Annotated[
    dict[str, Annotated[str, choice(CLOSED, *STREET_CLASSES)]], BeforeValidator(_by_text)
]


class LineSettings(Section):
    layer: Name | None = None
    crs: Annotated[Name, BeforeValidator(_named_crs)] | None = None
    encoding: Encoding | None = None
    speed: Columns | None = None
    speed_unit: Annotated[str, choice(*KMH_PER_UNIT), BeforeValidator(_speed_unit)] | None = None
    time: Columns | None = None
    time_unit: Annotated[str, choice(*SECONDS_PER_UNIT)] | None = None
    direction: Name | None = None
    directions: Directions | None = None
    highway: Name | None = None
    classes: Classes | None = None
    join_distance: Amount = JOIN_METRES

    @property
    def line_keys(self) -> LineKeys:
        """These settings, as the readers of streets take them."""
        return LineKeys(**{key: getattr(self, key) for key in LineSettings.model_fields})
