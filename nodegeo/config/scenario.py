"""The settings of ``[[scenario]]`` and ``[comparison]``."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from nodegeo.config.edits import (
    AddedLine,
    AddedLinks,
    CapacityEdit,
    ClosedRoute,
    CountEdit,
    DirectionEdit,
    HeadwayEdit,
    LaneEdit,
    Names,
    NewZones,
    Picks,
    RouteSpeedEdit,
    SpeedEdit,
    StopPick,
    TollEdit,
)
from nodegeo.config.modes import Mode, ModeMatrices
from nodegeo.config.network import CostSettings
from nodegeo.config.transit import Departure
from nodegeo.config.types import (
    ONE_OR_MORE,
    Amount,
    Cost,
    File,
    HazardSetting,
    Name,
    Positive,
    Section,
    Share,
    Tabular,
    Whole,
)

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


class Scenario(Section):
    #: Its name in the results.
    name: str = ""
    #: An earlier scenario to build on, and be compared with.
    after: Name = BASE
    #: Start from the flows of `after`, and release this share. Default: that of `after`.
    damping: Share | None = None
    #: Another file of streets, in place of these and of any earlier edits to them.
    network: Tabular = None
    #: With `[costs]`: another file, or keys that overrule those there, such as `{ matrix = "BUILD"
    #: }`.
    costs: CostSettings | None = None
    #: Streets to close.
    close: Picks = ()
    #: Streets to make one-way or two-way.
    direction: Annotated[tuple[DirectionEdit, ...], ONE_OR_MORE] = ()
    #: Streets to slow or speed up.
    speed: Annotated[tuple[SpeedEdit, ...], ONE_OR_MORE] = ()
    #: With traffic: lanes to add or remove.
    lanes: Annotated[tuple[LaneEdit, ...], ONE_OR_MORE] = ()
    #: With traffic: capacities to change.
    capacity: Annotated[tuple[CapacityEdit, ...], ONE_OR_MORE] = ()
    #: New links.
    add: Annotated[tuple[AddedLinks, ...], ONE_OR_MORE] = ()
    #: Streets to toll.
    toll: Annotated[tuple[TollEdit, ...], ONE_OR_MORE] = ()
    #: Zones to snap afresh to the edited streets.
    snap_again: Names | None = None
    #: Zones to add.
    new_zones: Annotated[tuple[NewZones, ...], ONE_OR_MORE] = ()
    #: A table with `zone`, perhaps `group`, and any of `set_workers`, `scale_workers`,
    #: `add_workers` and `remove_workers`, which apply in that order; and the same for jobs. An
    #: empty cell changes nothing.
    land_use: Tabular = None
    #: Workers to add, remove, scale, set or move.
    workers: Annotated[tuple[CountEdit, ...], ONE_OR_MORE] = ()
    #: The same for jobs.
    jobs: Annotated[tuple[CountEdit, ...], ONE_OR_MORE] = ()
    #: In place of that in `[allocation]`.
    hazard: HazardSetting = None
    #: In place of that in `[network]`, or of its `toll` weight.
    value_of_time: Positive | None = None
    #: In place of that in `[network]`.
    toll_per_km: Amount | None = None
    #: In place of that in `[network]`.
    cost: Cost | None = None
    #: With `[modes]`: those whose streets are edited. `"transit"` is the walk to its stops.
    #: Default: the main one.
    modes: Annotated[tuple[Mode, ...], ONE_OR_MORE] = ()
    #: As `costs`, for each matrix of `[modes.costs]`.
    mode_costs: ModeMatrices | None = None
    #: Other timetables, in place of these and of any earlier edits to them.
    feeds: Annotated[tuple[File, ...], ONE_OR_MORE] = ()
    #: Their date, or date and time. Default: the base's.
    departure: Departure | None = None
    #: New transit lines.
    add_line: Annotated[tuple[AddedLine, ...], ONE_OR_MORE] = ()
    #: Routes to close.
    close_route: Annotated[tuple[ClosedRoute, ...], ONE_OR_MORE] = ()
    #: Stops to close.
    close_stop: Annotated[tuple[StopPick, ...], ONE_OR_MORE] = ()
    #: Routes to slow or speed up.
    route_speed: Annotated[tuple[RouteSpeedEdit, ...], ONE_OR_MORE] = ()
    #: Routes to run more or less often.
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
    #: A worker is better or worse off if their cost changes by more than this.
    threshold: Amount = 0.1
    #: For a stochastic method: the other seeds by which noise is measured, or 0.
    noise_runs: Annotated[Whole, Field(le=1000)] = 10
    #: Write no folder for each scenario, and only the flows and streets that change by 0.005 or
    #: more.
    only_differences: bool = False

    def __setstate__(self, state: dict[Any, Any]) -> None:
        state["__dict__"].setdefault("only_differences", False)  # a pickle of format 1
        super().__setstate__(state)
