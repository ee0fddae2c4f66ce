"""The entries of a scenario's lists: what each edit picks, and what it does."""

from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from nodegeo._utils.text import listing
from nodegeo.config.types import (
    ONE_OR_MORE,
    Amount,
    Encoding,
    Name,
    Positive,
    Recorded,
    Section,
    Tabular,
    choice,
    refuse_switch,
)
from nodegeo.network.edits.operations import REVERSED, TWO_WAY
from nodegeo.network.edits.selection import AS_DRAWN, HEADINGS
from nodegeo.network.tag_rules import KM_PER_MILE, STREET_CLASSES

Names = Annotated[list[Name], Field(min_length=1), ONE_OR_MORE]
WayId = Annotated[int, BeforeValidator(refuse_switch)]
WayIds = Annotated[list[WayId], Field(min_length=1), ONE_OR_MORE]


class Entry(Section):
    """One edit in a list. A key that is not given is None."""

    #: The layer of the entry's shapes, if their file has several.
    layer: Name | None = None
    #: Their CRS, if they state none and are not in degrees.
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
    #: OSM way ids. Added links count down from -1. A bare number in place of an entry is this.
    way: WayIds | None = None
    #: In any case, also by `alt_name`, `bridge:name` and abbreviations. Bare text is this.
    name: Names | None = None
    #: A route number. Adjoining ways that have only its bare number come along.
    ref: Names | None = None
    #: An OSM class. Ramps have their own, such as `motorway_link`.
    highway: Names | None = None
    #: What is tagged as one, or the rest. An edge merged from several ways is neither.
    bridge: bool | None = None
    #: Likewise.
    tunnel: bool | None = None
    #: Every street. It narrows nothing, and only shows that this is meant.
    all: bool | None = None
    #: What lies inside polygons.
    within: Tabular = None
    #: What runs within 30 degrees and `tolerance` of lines.
    along: Tabular = None
    #: What crosses lines, or the outline of polygons. It closes or tolls just that point, and else
    #: picks whole ways. Add `name` to spare a road above or below.
    across: Tabular = None
    #: Metres from `along`. Default: 20.
    tolerance: Positive | None = None
    #: One direction only: `"northbound"` and so on, judged from fork to fork; `"as drawn"` with
    #: `along`; `"inbound"` or `"outbound"` with a polygon as `across`.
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
    #: The speed of travel. For transit it takes in the time at stops, and `route_speed` measures
    #: straight from one to the next.
    kmh: Positive | None = None
    #: The same in miles an hour.
    mph: Positive | None = None

    @property
    def speed(self) -> float | None:
        """In km/h."""
        return self.mph * KM_PER_MILE if self.mph else self.kmh


class SpeedEdit(Speed, StreetPick):
    #: Multiplies the speed.
    factor: Positive | None = None

    @model_validator(mode="after")
    def _check_speed(self) -> Self:
        return self.require_one_of("kmh", "mph", "factor")


class TollEdit(StreetPick):
    #: Money for each crossing with `across`, on top of any toll. Otherwise it is the road's toll
    #: from end to end, spread by length.
    charge: Amount | None = None
    #: Money per km, in place of the road's toll. 0 removes it.
    per_km: Amount | None = None

    @model_validator(mode="after")
    def _check_price(self) -> Self:
        if self.across is not None and self.per_km:
            raise ValueError("has `per_km`, but `across` picks points, not lengths. Use `charge`.")
        return self.require_one_of("charge", "per_km")


class LaneEdit(StreetPick):
    """The numbers are for each direction."""

    #: Lanes in each direction. Capacity changes in proportion.
    add: Annotated[float, Field(ge=-30, le=30), BeforeValidator(refuse_switch)] | None = None
    #: A street keeps its last lane, with a warning.
    remove: Annotated[Amount, Field(le=30)] | None = None
    #: The new number in each direction.
    set: Annotated[Amount, Field(le=30)] | None = None

    @model_validator(mode="after")
    def _check_lanes(self) -> Self:
        if self.set == 0:
            raise ValueError("has set = 0. To leave a street with no lane, use `close`.")
        return self.require_one_of("add", "remove", "set")


class CapacityEdit(StreetPick):
    #: Multiplies the capacity.
    factor: Positive | None = None
    #: Vehicles an hour in each direction, on all lanes.
    set: Positive | None = None

    @model_validator(mode="after")
    def _check_capacity(self) -> Self:
        return self.require_one_of("factor", "set")


class DirectionEdit(StreetPick):
    #: `"two-way"`, `"reversed"`, or one-way towards a heading. A new direction takes the speed and
    #: lanes of the old.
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
    #: A GIS file with a feature for each line, or coordinates. The keys overrule its columns of the
    #: same names.
    line: Tabular = None
    #: What to call it.
    name: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_bare_value(cls, value: Any) -> Any:
        return {"line": value} if isinstance(value, str | PathLike) else value

    @model_validator(mode="after")
    def _check_line(self) -> Self:
        if self.line is None:
            raise ValueError("has no `line`. Give a GIS file, or [[longitude, latitude], ...].")
        return self


class AddedLinks(Speed, Drawing):
    #: Its class, which gives any missing speed and lanes. Zones do not snap to a `"motorway"`.
    #: Default: `"road"`.
    highway: Annotated[str, choice(*STREET_CLASSES)] | None = None
    #: `true` is as drawn.
    oneway: bool | None = None
    #: In each direction.
    lanes: Annotated[Positive, Field(lt=30)] | None = None
    #: Metres that an end may lie from its street. Default: 50.
    tolerance: Positive | None = None
    #: Let one end join nothing, as on a road to a new zone.
    dead_end: bool | None = None

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        return self.require_one_of("kmh", "mph", needed=False)


class RoutePick(Entry):
    """With neither key, it is every route."""

    #: Short names, ids or long names.
    route: Names | None = None
    #: As in the `transit_routes` layer. With neither this nor `route`, it is every route.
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
    #: Stops by id, station or name. Vehicles pass a closed stop on time.
    stop: Names | None = None
    #: The stops inside polygons.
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
    #: The new headway each way, around the window. Branches keep their share of the trips.
    minutes: Headway | None = None
    #: Multiplies the headway.
    factor: Factor | None = None

    @model_validator(mode="after")
    def _check_headway(self) -> Self:
        return self.require_one_of("minutes", "factor")


class RouteSpeedEdit(Speed, RoutePick):
    #: Multiplies the speed.
    factor: Factor | None = None

    @model_validator(mode="after")
    def _check_speed(self) -> Self:
        return self.require_one_of("kmh", "mph", "factor")


class AddedLine(Speed, Drawing):
    #: Minutes between vehicles.
    headway: Headway | None = None
    #: Points along the line. Default: every vertex.
    stops: Tabular = None
    #: Their layer, if the file has several.
    stops_layer: Name | None = None
    #: Or a stop about every so many metres.
    spacing: Annotated[Amount, Field(ge=50)] | None = None
    #: Metres that a stop may lie from the line. Default: 200.
    tolerance: Positive | None = None
    #: `true` runs it only as drawn.
    oneway: bool | None = None

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        self.require_one_of("stops", "spacing", needed=False)
        return self.require_one_of("kmh", "mph", needed=False)


class CountEdit(Entry):
    #: One id or several. With neither this nor `within`, every zone.
    zone: Names | None = None
    #: The zones whose centres are inside polygons.
    within: Tabular = None
    #: One group. Default: all.
    group: Name | None = None
    #: A total, shared among the zones and groups in proportion to what they have; if that is
    #: nothing, equally and by the city's mix. Whole numbers stay whole.
    add: Annotated[float, Field(allow_inf_nan=False), BeforeValidator(refuse_switch)] | None = None
    #: A total, shared likewise.
    remove: Amount | None = None
    #: Multiplies the counts, with no rounding.
    scale: Amount | None = None
    #: A total, shared likewise.
    set: Amount | None = None
    #: Adds so many there, and removes as many elsewhere.
    move: Amount | None = None
    #: Where `move` takes them from. Default: all other zones.
    from_zone: Names | None = None
    #: The same, by polygons.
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

    #: Zones in any form that `[zones]` takes. The other keys then name its columns.
    file: Tabular = None
    #: One zone's id.
    id: Name | None = None
    #: Its longitude.
    x: Recorded = None
    #: Its latitude.
    y: Recorded = None
    #: A number, or one for each group. With no groups it takes the city's mix. Default: 0.
    workers: Recorded = None
    #: Likewise.
    jobs: Recorded = None
    #: As in `[zones]`.
    sheet: Name | None = None
    #: As in `[zones]`.
    encoding: Encoding | None = None
    #: As in `[zones]`.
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
