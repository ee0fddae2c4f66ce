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

    #: The layer, in a `file` or `boundary` that has several. Default: the one with lines.
    layer: Name | None = None
    #: Such as `"EPSG:27700"`. Default: the file's own.
    crs: Annotated[Name, BeforeValidator(_name_crs)] | None = None
    #: Such as `"cp1252"`. Default: the file's own.
    encoding: Encoding | None = None
    #: The column of speeds for this mode, or one for each direction: `["AB", "BA"]`. An empty cell,
    #: 0, or a speed outside 0.5 to 160 km/h takes `maxspeed` or the class's speed. Default:
    #: `maxspeed`, as a limit.
    speed: Columns | None = None
    #: `"km/h"` or `"mph"`. Default: by the column's name, else km/h.
    speed_unit: SpeedUnit | None = None
    #: The column of times for this mode, or two, also as `0:01:12`. It overrules `speed`.
    time: Columns | None = None
    #: `"minutes"`, `"seconds"` or `"hours"`. Default: by the column's name, else minutes.
    time_unit: Annotated[str, choice(*SECONDS_PER_UNIT)] | None = None
    #: The column of directions; or `"forward"` or `"both"` for every line. Its codes are `1`, `FT`,
    #: `AB` or `yes` for as drawn; `-1`, `TF` or `BA` for against; `0`, `B`, `no` or empty for both;
    #: and the like. Default: `oneway`.
    direction: Name | None = None
    #: Your codes as `"forward"`, `"backward"`, `"both"` or `"closed"`, such as `{ 2 = "backward"
    #: }`.
    directions: Directions | None = None
    #: The column of classes. Default: `highway` or `fclass`.
    highway: Name | None = None
    #: Your classes as OpenStreetMap's, `"connector"` or `"closed"`, such as `{ Arterial = "primary"
    #: }`.
    classes: Classes | None = None
    #: Metres by which a line's end may miss another line and still join it. Raise it with care: it
    #: also joins a dead end to the road behind it.
    join_distance: Amount = JOIN_METRES
    #: The column of lanes in both directions together, or one for each direction. If one column is
    #: for each direction, name it twice. Default: `lanes`, `num_lanes`, `AB_LANES` and the like.
    lanes: Columns | None = None
    #: The column of vehicles an hour on all lanes of one direction, or one for each. Default:
    #: `capacity`, `cap`, `AB_CAP` and the like.
    capacity: Columns | None = None
    #: The column of the delay curve's factor. Default: `alpha`, `bpr_alpha`, `vdf_alpha` or TNTP's
    #: `b`.
    alpha: Name | None = None
    #: The column of the delay curve's power. Default: named likewise.
    beta: Name | None = None

    @property
    def line_keys(self) -> LineKeys:
        """These settings, as the readers of streets take them."""
        return LineKeys(**{key: getattr(self, key) for key in LineSettings.model_fields})


class NetworkSettings(LineSettings):
    #: `.osm.pbf`; `.osm` or `.graphml`, each also as `.gz` or `.bz2`; GMNS; or any line layer,
    #: which the keys from `layer` on are for.
    file: File | None = None
    #: A name to fetch, such as `"Piedmont, California, USA"`.
    place: Name | None = None
    #: A GIS file with the polygons to fetch.
    boundary: File | None = None
    #: Metres to fetch beyond the place, boundary or zones.
    buffer: Amount = 2000.0
    #: `"drive"`, `"bike"`, `"walk"` or `"transit"`.
    mode: Annotated[str, choice(*ACCESS_KEYS, TRANSIT)] = "drive"
    #: km/h by class, such as `{ residential = 25 }`; `default` covers every other class.
    speeds: Annotated[dict[str, Positive], OF_STREET_CLASSES] = Field(default_factory=dict)
    #: `"time"` (minutes), `"distance"` (km), or weights `{ time, distance, toll }`. Default:
    #: `"time"`.
    cost: Cost = Weights(time=1.0)
    #: Money per km on ways tagged as toll roads.
    toll_per_km: Amount = 0.0
    #: Money per hour, by which tolls count as minutes. In place of the `toll` weight.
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
    #: Metres. A zone further from every street is left out.
    max_distance: Amount = 1000.0
    #: Place a polygon over 1 km² by its `"streets"` or by its `"shape"`.
    centre: Annotated[str, choice("streets", "shape")] = "streets"
    #: km/h between a zone and its street, and within a zone. Default: drive 25, bike 15, walk 5.
    access_speed: Positive | None = None
    #: One cost for every trip within a zone. Default: by the zone's area.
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
    #: OMX, or a long or square table.
    file: Tabular = None
    #: The matrix of an OMX file. Default: the only one.
    matrix: Name | None = None
    #: The lookup of an OMX file. With none, `"1 to n"` for zones numbered from 1, or `"id order"`
    #: if its rows are the zones sorted by id. Default: the one with the zones' ids.
    lookup: Name | None = None
    #: Its column of costs. Default: `cost`, `travel_time` and the like, or the only other.
    cost: Name | None = None
    #: The number or text that means no path, a bound such as `">= 9999"`, or a list of them. A
    #: missing pair, an empty cell, `inf`, `NaN`, `NA`, `null` and `-` always do.
    unreachable: Annotated[
        tuple[Annotated[float | str, PlainValidator(_check_no_path_marker)], ...], ONE_OR_MORE
    ] = ()
    #: What to multiply each cost by, such as `0.01`.
    scale: Positive | None = None
    #: Such as `"minutes"` or `"miles"`, after `scale`. Default: by the column's name.
    unit: Name | None = None
    #: One cost for every trip within a zone, or `"half nearest"` for half the cost to each zone's
    #: nearest other. Default: the diagonal.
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
