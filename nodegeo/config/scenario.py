"""The settings of ``[[scenario]]`` and ``[comparison]``, and the entries that pick streets."""

from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from nodegeo._utils.text import listing
from nodegeo.config.modes import Mode, ModeMatrices
from nodegeo.config.network import CostSettings
from nodegeo.config.transit import Departure
from nodegeo.config.types import (
    ONE_OR_MORE,
    Amount,
    Cost,
    Encoding,
    File,
    HazardSetting,
    Name,
    Positive,
    Recorded,
    Section,
    Share,
    Tabular,
    Whole,
    choice,
    refuse_switch,
)
from nodegeo.network.edits.operations import REVERSED, TWO_WAY
from nodegeo.network.edits.selection import AS_DRAWN, HEADINGS
from nodegeo.network.tag_rules import KM_PER_MILE, STREET_CLASSES

BASE = "base"
#: The keys of a scenario that need streets.
STREET_EDITS = (
    *("network", "close", "direction", "speed", "lanes", "capacity", "add", "toll", "snap_again"),
    *("value_of_time", "toll_per_km", "cost"),
)
#: Those that need a timetable, if only an empty one.
TRANSIT_EDITS = (
    "feeds",
    "departure",
    "add_line",
    "close_route",
    "close_stop",
    "route_speed",
    "headway",
)


Names = Annotated[list[Name], Field(min_length=1), ONE_OR_MORE]
WayId = Annotated[int, BeforeValidator(refuse_switch)]
WayIds = Annotated[list[WayId], Field(min_length=1), ONE_OR_MORE]


class Entry(Section):
    """One edit in a list. A key that is not given is None."""

    #: For the entry's shapes.
    layer: Name | None = None
    crs: Name | None = None

    def list_given(self, *keys: str) -> list[str]:
        """Return those of the keys that have a value."""
        return [key for key in keys if getattr(self, key) is not None]

    def require_one_of(self, *keys: str, needed: bool = True) -> Self:
        """Refuse more than one of these keys, and none if one is needed."""
        if len(given := self.list_given(*keys)) > 1:
            raise ValueError(f"has both `{given[0]}` and `{given[1]}`. Keep one.")
        if needed and not given:
            raise ValueError(f"needs one of {listing(f'`{key}`' for key in keys)}. Add it.")
        return self

    def as_typed(self) -> str:
        """Return the entry much as the configuration has it."""
        keys = self.list_given(*type(self).model_fields)
        keys.sort(key=lambda key: key in Entry.model_fields)
        return ", ".join(f"{key} = {format_value(getattr(self, key))}" for key in keys)


def format_value(value: Any) -> str:
    """Return a value much as it was typed."""
    if isinstance(value, tuple):
        value = list(value)
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, str | Path):
        return f'"{getattr(value, "name", value)}"'
    if isinstance(value, list) and value and isinstance(value[0], list | tuple):
        return f"{len(value)} points"
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, list):
        return f"[{listing(map(format_value, value), 4)}]"
    if isinstance(value, dict):
        return f"{{ {listing(f'{key} = {format_value(item)}' for key, item in value.items())} }}"
    return str(value).lower() if isinstance(value, int) else f"a {type(value).__name__}"


class StreetPick(Entry):
    way: WayIds | None = None
    name: Names | None = None
    ref: Names | None = None
    highway: Names | None = None
    bridge: bool | None = None
    tunnel: bool | None = None
    #: Every street. It narrows nothing, and only shows that this is meant.
    all: bool | None = None
    within: Tabular = None
    along: Tabular = None
    across: Tabular = None
    tolerance: Positive | None = None
    heading: Annotated[str, choice(*HEADINGS)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_bare_value(cls, value: Any) -> Any:
        if isinstance(value, str | Integral):
            return {"name" if isinstance(value, str) else "way": value}
        return value

    @model_validator(mode="after")
    def _check_pick(self) -> Self:
        keys = ("way", "name", "ref", "highway", "bridge", "tunnel", "within", "along", "across")
        if not (self.all or self.list_given(*keys)):
            named = listing((f"`{key}`" for key in keys), len(keys))
            raise ValueError(f"picks no street. Add one of {named}; or all = true.")
        if self.tolerance is not None and self.along is None:
            raise ValueError("has `tolerance`, which is for a line drawn `along`. Remove it.")
        return self.require_one_of("along", "across", needed=False)


class Speed(Section):
    kmh: Positive | None = None
    mph: Positive | None = None

    @property
    def speed(self) -> float | None:
        """In km/h."""
        return self.mph * KM_PER_MILE if self.mph else self.kmh


class SpeedEdit(Speed, StreetPick):
    factor: Positive | None = None

    @model_validator(mode="after")
    def _check_speed(self) -> Self:
        return self.require_one_of("kmh", "mph", "factor")


class TollEdit(StreetPick):
    charge: Amount | None = None
    per_km: Amount | None = None

    @model_validator(mode="after")
    def _check_price(self) -> Self:
        if self.across is not None and self.per_km:
            raise ValueError("has `per_km`, but `across` picks points, not lengths. Use `charge`.")
        return self.require_one_of("charge", "per_km")


class LaneEdit(StreetPick):
    """The numbers are for each direction."""

    add: Annotated[float, Field(ge=-30, le=30), BeforeValidator(refuse_switch)] | None = None
    remove: Annotated[Amount, Field(le=30)] | None = None
    set: Annotated[Amount, Field(le=30)] | None = None

    @model_validator(mode="after")
    def _check_lanes(self) -> Self:
        if self.set == 0:
            raise ValueError("has set = 0. To leave a street with no lane, use `close`.")
        return self.require_one_of("add", "remove", "set")


class CapacityEdit(StreetPick):
    factor: Positive | None = None
    #: Vehicles an hour, in each direction.
    set: Positive | None = None

    @model_validator(mode="after")
    def _check_capacity(self) -> Self:
        return self.require_one_of("factor", "set")


class DirectionEdit(StreetPick):
    make: Annotated[str, choice(TWO_WAY, REVERSED, *HEADINGS)] | None = None

    @field_validator("make", mode="before")
    @classmethod
    def _refuse_bare_one_way(cls, value: Any) -> Any:
        if str(value).lower().replace("-", "").replace(" ", "") == "oneway":
            raise ValueError(f'is {value!r}. Say which way, such as "eastbound" or "{AS_DRAWN}".')
        return value

    @model_validator(mode="after")
    def _check_make(self) -> Self:
        if self.make is None or self.heading is not None:
            raise ValueError(
                f'takes `make`, and no `heading`: make = "{TWO_WAY}", "{REVERSED}", or one-way, '
                'such as "eastbound".'
            )
        return self


class Drawing(Entry):
    line: Tabular = None
    name: Name | None = None


class AddedLinks(Speed, Drawing):
    highway: Annotated[str, choice(*STREET_CLASSES)] | None = None
    oneway: bool | None = None
    lanes: Annotated[Positive, Field(lt=30)] | None = None
    tolerance: Positive | None = None
    dead_end: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_bare_value(cls, value: Any) -> Any:
        return {"line": value} if isinstance(value, str | PathLike) else value

    @model_validator(mode="after")
    def _check_line(self) -> Self:
        if self.line is None:
            raise ValueError("has no `line`. Give a GIS file, or [[longitude, latitude], ...].")
        return self.require_one_of("kmh", "mph", needed=False)


class RoutePick(Entry):
    """With neither key, it is every route."""

    route: Names | None = None
    vehicle: Names | None = None


class ClosedRoute(RoutePick):
    @model_validator(mode="before")
    @classmethod
    def _take_bare_value(cls, value: Any) -> Any:
        return {"route": value} if isinstance(value, str | Integral) else value

    @model_validator(mode="after")
    def _check_pick(self) -> Self:
        if not self.list_given("route", "vehicle"):
            raise ValueError("picks no route. Add `route` or `vehicle`.")
        return self


class StopPick(RoutePick):
    stop: Names | None = None
    within: Tabular = None

    @model_validator(mode="before")
    @classmethod
    def _take_bare_value(cls, value: Any) -> Any:
        return {"stop": value} if isinstance(value, str | Integral) else value

    @model_validator(mode="after")
    def _check_pick(self) -> Self:
        return self.require_one_of("stop", "within")


Headway = Annotated[Amount, Field(ge=0.5, le=1440)]
Factor = Annotated[Amount, Field(ge=0.05, le=20)]


class HeadwayEdit(RoutePick):
    minutes: Headway | None = None
    factor: Factor | None = None

    @model_validator(mode="after")
    def _check_headway(self) -> Self:
        return self.require_one_of("minutes", "factor")


class RouteSpeedEdit(Speed, RoutePick):
    factor: Factor | None = None

    @model_validator(mode="after")
    def _check_speed(self) -> Self:
        return self.require_one_of("kmh", "mph", "factor")


class AddedLine(Speed, Drawing):
    headway: Headway | None = None
    stops: Tabular = None
    stops_layer: Name | None = None
    spacing: Annotated[Amount, Field(ge=50)] | None = None
    tolerance: Positive | None = None
    oneway: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_bare_value(cls, value: Any) -> Any:
        return {"line": value} if isinstance(value, str | PathLike) else value

    @model_validator(mode="after")
    def _check_line(self) -> Self:
        if self.line is None:
            raise ValueError("has no `line`. Give a GIS file, or [[longitude, latitude], ...].")
        self.require_one_of("stops", "spacing", needed=False)
        return self.require_one_of("kmh", "mph", needed=False)


class CountEdit(Entry):
    zone: Names | None = None
    within: Tabular = None
    group: Name | None = None
    add: Annotated[float, Field(allow_inf_nan=False), BeforeValidator(refuse_switch)] | None = None
    remove: Amount | None = None
    scale: Amount | None = None
    set: Amount | None = None
    move: Amount | None = None
    from_zone: Names | None = None
    from_within: Tabular = None

    @model_validator(mode="after")
    def _check_change(self) -> Self:
        if self.move is None and (source := self.list_given("from_zone", "from_within")):
            raise ValueError(f"has `{source[0]}`, which is for `move`. Add that, or remove it.")
        self.require_one_of("zone", "within", needed=self.move is not None)
        self.require_one_of("from_zone", "from_within", needed=False)
        return self.require_one_of("add", "remove", "scale", "set", "move")


class NewZones(Entry):
    """With `file`, the other keys name its columns. Without, they are one zone's values."""

    file: Tabular = None
    id: Name | None = None
    x: Recorded = None
    y: Recorded = None
    workers: Recorded = None
    jobs: Recorded = None
    sheet: Name | None = None
    encoding: Encoding | None = None
    decimal: Annotated[str, choice(".", ",")] | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_bare_value(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | PathLike) else value

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.file is None and len(self.list_given("id", "x", "y")) < 3:
            raise ValueError("needs a `file`, or else `id`, `x` (longitude) and `y` (latitude).")
        return self


Picks = Annotated[tuple[StreetPick, ...], ONE_OR_MORE]


class Scenario(Section):
    name: str = ""
    after: Name = BASE
    damping: Share | None = None
    network: Tabular = None
    costs: CostSettings | None = None
    close: Picks = ()
    direction: Annotated[tuple[DirectionEdit, ...], ONE_OR_MORE] = ()
    speed: Annotated[tuple[SpeedEdit, ...], ONE_OR_MORE] = ()
    lanes: Annotated[tuple[LaneEdit, ...], ONE_OR_MORE] = ()
    capacity: Annotated[tuple[CapacityEdit, ...], ONE_OR_MORE] = ()
    add: Annotated[tuple[AddedLinks, ...], ONE_OR_MORE] = ()
    toll: Annotated[tuple[TollEdit, ...], ONE_OR_MORE] = ()
    snap_again: Names | None = None
    new_zones: Annotated[tuple[NewZones, ...], ONE_OR_MORE] = ()
    land_use: Tabular = None
    workers: Annotated[tuple[CountEdit, ...], ONE_OR_MORE] = ()
    jobs: Annotated[tuple[CountEdit, ...], ONE_OR_MORE] = ()
    hazard: HazardSetting = None
    value_of_time: Positive | None = None
    toll_per_km: Amount | None = None
    cost: Cost | None = None
    #: With [modes]: those whose streets are edited, by default the main one; and their matrices.
    modes: Annotated[tuple[Mode, ...], ONE_OR_MORE] = ()
    mode_costs: ModeMatrices | None = None
    feeds: Annotated[tuple[File, ...], ONE_OR_MORE] = ()
    departure: Departure | None = None
    add_line: Annotated[tuple[AddedLine, ...], ONE_OR_MORE] = ()
    close_route: Annotated[tuple[ClosedRoute, ...], ONE_OR_MORE] = ()
    close_stop: Annotated[tuple[StopPick, ...], ONE_OR_MORE] = ()
    route_speed: Annotated[tuple[RouteSpeedEdit, ...], ONE_OR_MORE] = ()
    headway: Annotated[tuple[HeadwayEdit, ...], ONE_OR_MORE] = ()

    @property
    def transit_edits(self) -> list[str]:
        """The keys that it has of `TRANSIT_EDITS`."""
        return [key for key in TRANSIT_EDITS if getattr(self, key)]

    @model_validator(mode="after")
    def _check_name_and_prices(self) -> Self:
        if not self.name.strip():
            raise ValueError('has no name. Add one, such as name = "Bridge closed".')
        if self.departure and not self.feeds:
            raise ValueError("has `departure`, which is for its own `feeds`. Name them too.")
        if self.value_of_time and self.cost and self.cost.toll:
            raise ValueError("has both `value_of_time` and a `toll` weight in `cost`. Keep one.")
        return self


class ComparisonSettings(Section):
    threshold: Amount = 0.1
    noise_runs: Annotated[Whole, Field(le=1000)] = 10
    only_differences: bool = False

    def __setstate__(self, state: dict[Any, Any]) -> None:
        state["__dict__"].setdefault("only_differences", False)  # a pickle of format 1
        super().__setstate__(state)
