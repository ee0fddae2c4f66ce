"""Every setting, with its default. Python arguments are checked by the same sections."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from nodegeo._utils.text import listing, suggestion
from nodegeo.allocation.methods import METHODS
from nodegeo.allocation.problem import DEFAULT_MAX_STEPS, DEFAULT_PASSES, DEFAULT_TIME_STEP
from nodegeo.allocation.ties import RULES
from nodegeo.config_calibration import CalibrationSettings
from nodegeo.config_edits import BASE, STREET_EDITS, Picks, Scenario
from nodegeo.config_lines import LineSettings
from nodegeo.config_sources import (
    CensusSettings,
    CostSettings,
    DownloadSettings,
    LimitSettings,
    ObservedSettings,
    TableFile,
)
from nodegeo.config_types import (
    OBSERVED,
    ONE_OR_MORE,
    Amount,
    ColumnOrTable,
    Cost,
    Count,
    CountColumns,
    File,
    HazardSetting,
    Name,
    ObservedOrTable,
    Positive,
    Section,
    Share,
    Tabular,
    Weights,
    Whole,
    choice,
    is_given,
    not_a_switch,
)
from nodegeo.network.tag_rules import ACCESS_KEYS, STREET_CLASSES


class NetworkSettings(LineSettings):
    file: File | None = None
    place: Name | None = None
    boundary: File | None = None
    buffer: Amount = 2000.0
    mode: Annotated[str, choice(*ACCESS_KEYS)] = "drive"
    speeds: dict[str, Positive] = Field(default_factory=dict)
    cost: Cost = Weights(time=1.0)
    toll_per_km: Amount = 0.0
    value_of_time: Positive | None = None

    @field_validator("speeds")
    @classmethod
    def _known_classes(cls, speeds: dict[str, float]) -> dict[str, float]:
        known = ("default", *STREET_CLASSES)
        for name in speeds:
            if name not in known:
                cure = suggestion(name, known) or f" Use one of {listing(known, 30)}."
                raise ValueError(f"names '{name}', which is not a class of street.{cure}")
        return speeds

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [key for key in ("file", "place", "boundary") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"has both `{given[0]}` and `{given[1]}`. Keep one.")
        return self

    @model_validator(mode="after")
    def _one_price_of_money(self) -> Self:
        if self.value_of_time and self.cost.toll:
            raise ValueError("has both `value_of_time` and a `toll` weight in `cost`. Keep one.")
        if self.value_of_time and not self.cost.time:
            raise ValueError("has a `value_of_time`, but `cost` gives time no weight. Remove one.")
        return self

    @property
    def weights(self) -> Weights:
        """The cost, with the weight on tolls that a value of time gives."""
        if self.value_of_time is None:
            return self.cost
        return self.cost.model_copy(update={"toll": self.cost.time * 60 / self.value_of_time})

    def unit(self, *, tolled: bool) -> str:
        """Say what costs are measured in, given whether any street has a toll."""
        minutes = "generalised minutes" if self.value_of_time and tolled else "minutes"
        weights = self.cost.time, self.cost.distance, self.cost.toll
        return {(1.0, 0.0, 0.0): minutes, (0.0, 1.0, 0.0): "km"}.get(weights, "cost units")


class ZoneFile(TableFile):
    """What every set of zones has."""

    file: File | None = None
    layer: Name | None = None
    id: Name | None = None
    x: Name | None = None
    y: Name | None = None
    crs: Name | None = None
    table: ObservedOrTable = None
    table_id: Name | None = None


class OriginSettings(ZoneFile):
    workers: CountColumns = "workers"


class DestinationSettings(ZoneFile):
    jobs: CountColumns = "jobs"


class ZoneSettings(OriginSettings, DestinationSettings):
    pass


class SnappingSettings(Section):
    max_distance: Amount = 1000.0
    centre: Annotated[str, choice("streets", "shape")] = "streets"
    access_speed: Positive | None = None
    within_zone_cost: Amount | None = None


class AllocationSettings(Section):
    method: Annotated[str, choice(*METHODS)] = "sweep"
    hazard: HazardSetting = None
    origin_multiplier: ColumnOrTable = None
    destination_multiplier: ColumnOrTable = None
    pull: Tabular = None
    seed: Whole = 0
    draws: Count = 1
    ties: Annotated[str, choice(*RULES)] = "ordered"
    passes: Whole = DEFAULT_PASSES
    time_step: Positive = DEFAULT_TIME_STEP
    max_steps: Annotated[Count, Field(le=1_000_000)] = DEFAULT_MAX_STEPS
    kernel: Tabular = None
    acceptance: Tabular = None
    max_cost: Annotated[float, Field(ge=0), BeforeValidator(not_a_switch)] | None = None
    barred: File | list[tuple[str, str]] | None = None
    balance: Annotated[str, choice("none", "jobs", "workers")] = "none"
    prior: ObservedOrTable = None
    damping: Share = 0.0

    @field_validator("balance", mode="before")
    @classmethod
    def _switch(cls, value: Any) -> Any:
        return "jobs" if value is True else "none" if value in (False, None) else value

    @field_validator("max_cost")
    @classmethod
    def _no_limit(cls, value: float | None) -> float | None:
        return None if value == float("inf") else value

    @field_validator("barred", mode="wrap")
    @classmethod
    def _file_or_pairs(cls, value: Any, check: Any) -> Any:
        try:
            return check(value)
        except ValueError:
            raise ValueError(
                'must be a file, or pairs of zone ids such as [["A", "B"], ["B", "A"]].'
            ) from None


class ComparisonSettings(Section):
    threshold: Amount = 0.1
    noise_runs: Annotated[Whole, Field(le=1000)] = 10


class TraceSettings(Section):
    band: Positive | None = None


def _export(value: Any) -> Any:
    word = str(value).strip().lower()
    return {"geoparquet": "parquet", "flowmap.blue": "flowmap"}.get(word, value)


Exports = Annotated[
    tuple[Annotated[str, choice("omx", "parquet", "flowmap"), BeforeValidator(_export)], ...],
    ONE_OR_MORE,
]


class OutputSettings(Section):
    folder: File = Field(default=Path("results"), validate_default=True)
    title: Name = "Commute flows"
    note: str = ""
    optimum: bool | Literal["auto"] = "auto"
    baselines: bool | Literal["auto"] = "auto"
    trace: bool = False
    select_links: Picks = ()
    export: Exports = ()

    @field_validator("optimum", "baselines", mode="wrap")
    @classmethod
    def _switch_or_auto(cls, value: Any, check: Any) -> Any:
        try:
            return check(value.lower() if isinstance(value, str) else value)
        except ValueError:
            raise ValueError(f'is {value!r}. Use true, false or "auto".') from None


class Config(Section):
    """A whole configuration."""

    network: NetworkSettings = NetworkSettings()
    costs: CostSettings | None = None
    census: CensusSettings | None = None
    zones: ZoneSettings | None = None
    origins: OriginSettings | None = None
    destinations: DestinationSettings | None = None
    snapping: SnappingSettings = SnappingSettings()
    allocation: AllocationSettings = AllocationSettings()
    observed: ObservedSettings | None = None
    calibration: CalibrationSettings | None = None
    scenario: Annotated[tuple[Scenario, ...], ONE_OR_MORE] = ()
    comparison: ComparisonSettings = ComparisonSettings()
    download: DownloadSettings = Field(default={}, validate_default=True)
    limits: LimitSettings = LimitSettings()
    output: OutputSettings = Field(default={}, validate_default=True)

    @model_validator(mode="after")
    def _zones_once(self) -> Self:
        if self.zones and (self.origins or self.destinations):
            raise ValueError("has [zones] as well as [origins] or [destinations]. Keep one kind.")
        if bool(self.origins) != bool(self.destinations):
            raise ValueError("has only one of [origins] and [destinations]. Add the other.")
        if self.census and (self.zones or self.origins):
            raise ValueError("has both [census] and zones of its own. Keep one kind.")
        return self

    @model_validator(mode="after")
    def _costs_once(self) -> Self:
        if self.costs and (self.network.file or self.network.place or self.network.boundary):
            raise ValueError("has both [costs] and streets under [network]. Keep one.")
        if self.costs and self.output.select_links:
            raise ValueError("has `select_links`, but [costs] has no streets. Remove one.")
        for scenario in self.scenario:
            used = [key for key in STREET_EDITS if is_given(getattr(scenario, key))]
            if self.costs and used:
                raise ValueError(
                    f"has `{used[0]}` in the scenario '{scenario.name}', but [costs] has no "
                    'streets. Give the scenario a matrix of its own, as costs = "after.omx".'
                )
            if scenario.costs and not self.costs:
                raise ValueError(
                    f"has `costs` in the scenario '{scenario.name}', but the base runs on streets. "
                    "Give the base's matrix under [costs]."
                )
        return self

    @model_validator(mode="after")
    def _observed_is_there(self) -> Self:
        uses = {"prior": None if self.census else self.allocation.prior}
        for zones in filter(None, (self.zones, self.origins, self.destinations)):
            uses["table"] = OBSERVED if zones.table is OBSERVED else uses.get("table")
        for key, value in uses.items():
            if value is OBSERVED and not self.has_observed:
                raise ValueError(
                    f'has {key} = "{OBSERVED}", but no `file` under [observed]. Add it.'
                )
        return self

    @property
    def has_observed(self) -> bool:
        """Whether [observed] names a table."""
        return self.observed is not None and self.observed.file is not None

    @model_validator(mode="after")
    def _scenarios_in_order(self) -> Self:
        names: list[str] = []
        for scenario in self.scenario:
            name, after = scenario.name, scenario.after
            if name.casefold() in (BASE, *map(str.casefold, names)):
                whose = "the base" if name.casefold() == BASE else "another scenario"
                raise ValueError(f"has a scenario called '{name}', as {whose} is. Rename it.")
            if after not in (BASE, *names):
                raise ValueError(
                    f"has after = \"{after}\" in the scenario '{name}', but none above it has "
                    f"that name.{suggestion(after, names)} Put periods in their order."
                )
            names.append(name)
        return self
