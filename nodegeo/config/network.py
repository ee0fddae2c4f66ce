"""The settings of ``[network]``, ``[snapping]`` and ``[costs]``: where costs come from."""

from numbers import Real
from os import PathLike
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    model_validator,
)
from pyproj import CRS

from nodegeo._utils.text import listing, suggestion
from nodegeo.config.transit import TRANSIT
from nodegeo.config.types import (
    ONE_OR_MORE,
    Amount,
    Cost,
    Encoding,
    File,
    Name,
    PairFile,
    Positive,
    Section,
    Tabular,
    Weights,
    as_words,
    choice,
    key_by_text,
)
from nodegeo.network.lines.layers import (
    CLOSED,
    CONNECTOR,
    JOIN_METRES,
    KMH_PER_UNIT,
    ONEWAY_TAGS,
    SECONDS_PER_UNIT,
    LineKeys,
)
from nodegeo.network.links import CONNECTOR_KMH
from nodegeo.network.tag_rules import ACCESS_KEYS, STREET_CLASSES

HALF_NEAREST = "half nearest"


def _check_columns(value: Any) -> str | tuple[str, str]:
    if isinstance(value, str) and value:
        return value
    if isinstance(value, list | tuple) and [type(name) for name in value] == [str, str]:
        return value[0], value[1]
    raise ValueError(
        f'is {value!r}. Give the name of a column, or one for each direction, as in ["AB", "BA"]. '
        "For km/h by class of street, use `speeds`."
    )


def _spell_speed_unit(unit: Any) -> Any:
    return "km/h" if str(unit).strip().lower() in ("kph", "kmh", "kmph", "km/hr", "km h") else unit


def _name_crs(crs: Any) -> Any:
    return crs.to_string() if isinstance(crs, CRS) else crs


def _check_street_classes(by_class: dict[str, float]) -> dict[str, float]:
    known = ("default", *STREET_CLASSES)
    for name in by_class:
        if name not in known:
            cure = suggestion(name, known) or f" Use one of {listing(known, 30)}."
            raise ValueError(f"names '{name}', which is not a class of street.{cure}")
    return by_class


OF_STREET_CLASSES = AfterValidator(_check_street_classes)
Columns = Annotated[str | tuple[str, str], BeforeValidator(_check_columns)]
SpeedUnit = Annotated[str, choice(*KMH_PER_UNIT), BeforeValidator(_spell_speed_unit)]
Directions = Annotated[
    dict[str, Annotated[str, choice(*ONEWAY_TAGS)]], BeforeValidator(key_by_text)
]
Classes = Annotated[
    dict[str, Annotated[str, choice(CLOSED, CONNECTOR, *STREET_CLASSES)]],
    BeforeValidator(key_by_text),
]


class LineSettings(Section):
    """The keys of [network] that say how to read a layer of lines."""

    layer: Name | None = None
    crs: Annotated[Name, BeforeValidator(_name_crs)] | None = None
    encoding: Encoding | None = None
    speed: Columns | None = None
    speed_unit: SpeedUnit | None = None
    time: Columns | None = None
    time_unit: Annotated[str, choice(*SECONDS_PER_UNIT)] | None = None
    direction: Name | None = None
    directions: Directions | None = None
    highway: Name | None = None
    classes: Classes | None = None
    join_distance: Amount = JOIN_METRES
    lanes: Columns | None = None
    capacity: Columns | None = None
    alpha: Name | None = None
    beta: Name | None = None

    @property
    def line_keys(self) -> LineKeys:
        """These settings, as the readers of streets take them."""
        return LineKeys(**{key: getattr(self, key) for key in LineSettings.model_fields})


class NetworkSettings(LineSettings):
    file: File | None = None
    place: Name | None = None
    boundary: File | None = None
    buffer: Amount = 2000.0
    mode: Annotated[str, choice(*ACCESS_KEYS, TRANSIT)] = "drive"
    speeds: Annotated[dict[str, Positive], OF_STREET_CLASSES] = Field(default_factory=dict)
    cost: Cost = Weights(time=1.0)
    toll_per_km: Amount = 0.0
    value_of_time: Positive | None = None

    @model_validator(mode="after")
    def _check_street_source(self) -> Self:
        given = [key for key in ("file", "place", "boundary") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"has both `{given[0]}` and `{given[1]}`. Keep one.")
        return self

    @model_validator(mode="after")
    def _check_price_of_money(self) -> Self:
        if self.value_of_time and self.cost.toll:
            raise ValueError("has both `value_of_time` and a `toll` weight in `cost`. Keep one.")
        if self.value_of_time and not self.cost.time:
            raise ValueError("has a `value_of_time`, but `cost` gives time no weight. Remove one.")
        return self

    @property
    def street_mode(self) -> str:
        """The mode whose streets are used: riders of transit walk."""
        return "walk" if self.mode == TRANSIT else self.mode

    @property
    def weights(self) -> Weights:
        """The cost, with the weight on tolls that a value of time gives."""
        if self.value_of_time is None:
            return self.cost
        return self.cost.model_copy(update={"toll": self.cost.time * 60 / self.value_of_time})

    def name_unit(self, *, tolled: bool) -> str:
        """Say what costs are measured in, given whether any street has a toll."""
        minutes = "generalised minutes" if self.value_of_time and tolled else "minutes"
        weights = self.cost.time, self.cost.distance, self.cost.toll
        return {(1.0, 0.0, 0.0): minutes, (0.0, 1.0, 0.0): "km"}.get(weights, "cost units")


class SnappingSettings(Section):
    max_distance: Amount = 1000.0
    centre: Annotated[str, choice("streets", "shape")] = "streets"
    access_speed: Positive | None = None
    within_zone_cost: Amount | None = None

    def connector_speed(self, mode: str) -> float:
        """Return the km/h between a zone and its street, and on an intrazonal trip."""
        return self.access_speed or CONNECTOR_KMH["walk" if mode == TRANSIT else mode]


def _check_intrazonal_cost(value: Any) -> float | str:
    if as_words(value) == HALF_NEAREST:
        return HALF_NEAREST
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1e300:
        raise ValueError(f'is {value!r}. Give a cost of 0 or more, or "{HALF_NEAREST}".')
    return float(value)


def _check_no_path_marker(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise ValueError(f"is {value!r}. Give the number or text that stands for no path.")
    try:
        number = float(value)
    except ValueError:
        return str(value)
    return number if abs(number) < float("inf") else str(number)


class CostSettings(PairFile):
    file: Tabular = None
    matrix: Name | None = None
    lookup: Name | None = None
    cost: Name | None = None
    unreachable: Annotated[
        tuple[Annotated[float | str, PlainValidator(_check_no_path_marker)], ...], ONE_OR_MORE
    ] = ()
    scale: Positive | None = None
    unit: Name | None = None
    within_zone_cost: Annotated[float | str, PlainValidator(_check_intrazonal_cost)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_bare_table(cls, value: Any) -> Any:
        is_table = isinstance(value, str | PathLike) or hasattr(value, "columns")
        return {"file": value} if is_table else value

    @model_validator(mode="after")
    def _check_matrix_name(self) -> Self:
        if self.matrix and self.cost:
            raise ValueError("has both `matrix` and `cost`. Keep one.")
        return self
