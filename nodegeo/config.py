"""Every setting, with its default. Python arguments are checked by the same sections."""

import codecs
import json
from collections.abc import Mapping
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from nodegeo.allocation.methods import METHODS
from nodegeo.allocation.problem import DEFAULT_MAX_STEPS, DEFAULT_PASSES, DEFAULT_TIME_STEP
from nodegeo.allocation.ties import RULES
from nodegeo.errors import listing, suggestion
from nodegeo.hazards import checked_hazard
from nodegeo.inputs.files import from_home
from nodegeo.inputs.groups import fault_in_names
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.spreadsheets import has_table_suffix
from nodegeo.network.access import ACCESS_KEYS, CLASSES


def _choice(*choices: str) -> BeforeValidator:
    def check(value: object) -> str:
        word = str(value).strip().lower()
        if word not in choices:
            options = listing(f'"{choice}"' for choice in choices)
            raise ValueError(f"is {value!r}.{suggestion(word, choices)} Use one of {options}.")
        return word

    return BeforeValidator(check)


def _resolved(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    whole = folder / from_home(path)
    if "\\" in str(path) and not whole.exists():  # typed on Windows, and run elsewhere
        whole = folder / str(path).replace("\\", "/")
    return whole.resolve()


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"is {str(value).lower()}. Give a number.")
    return value


def _not_blank(value: object) -> object:
    if isinstance(value, str) and not value.strip():
        raise ValueError("is empty. Give a path, or remove the line.")
    return value


def _known_encoding(name: str) -> str:
    try:
        codecs.lookup(name)
    except LookupError:
        raise ValueError(
            f'is "{name}", which is not an encoding. Try "utf-8" or "cp1252".'
        ) from None
    return name


def _file_or_data(value: Any, info: ValidationInfo) -> Any:
    """Resolve a path. Anything else is checked when it is read, against the zones."""
    if isinstance(_not_blank(value), str | PathLike):
        return _resolved(Path(value), info)
    return value


def _column_or_table(value: Any, info: ValidationInfo) -> Any:
    is_column = isinstance(value, str) and not has_table_suffix(Path(value))
    return value if is_column else _file_or_data(value, info)


def _recorded(value: Any) -> Any:
    """Return a setting as JSON. What only Python can hold is just named."""

    def named(part: Any) -> Any:
        if isinstance(part, Path):
            return str(part)
        return part.item() if isinstance(part, np.generic) else f"<{type(part).__name__}>"

    try:
        return json.loads(json.dumps(value, default=named, allow_nan=False))
    except (TypeError, ValueError):
        return named(value)


def _count_columns(value: Any) -> str | dict[str, str]:
    if isinstance(value, list | tuple):
        pairs = [(name, name) for name in value]
    else:
        pairs = list(value.items()) if isinstance(value, Mapping) else [(None, value)]
    if not all(isinstance(name, str | Real) and name != "" for _, name in pairs):
        raise ValueError(
            f"is {value!r}. Give the name of a column, or one for each group, as in "
            '{ low = "CE01", high = "CE03" }.'
        )
    if not isinstance(value, list | tuple | Mapping):
        return str(value)
    if fault := fault_in_names([as_text(group) for group, _ in pairs]):
        raise ValueError(fault)
    return {as_text(group): str(name) for group, name in pairs}


File = Annotated[Path, AfterValidator(_resolved), BeforeValidator(_not_blank)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_not_a_switch)]
Positive = Annotated[Amount, Field(gt=0)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_not_a_switch)]
Count = Annotated[Whole, Field(ge=1)]
Name = Annotated[str, Field(min_length=1)]
CountColumns = Annotated[str | dict[str, str], PlainValidator(_count_columns)]
Recorded = Annotated[Any, PlainSerializer(_recorded, when_used="json")]
Tabular = Annotated[Recorded, AfterValidator(_file_or_data)]
Multipliers = Annotated[Recorded, AfterValidator(_column_or_table)]


class Section(BaseModel):
    """A table of the configuration. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class Weights(Section):
    """A generalised cost: so much for each minute, each kilometre and each unit of toll."""

    time: Amount = 0.0
    distance: Amount = 0.0
    toll: Amount = 0.0

    @model_validator(mode="after")
    def _not_free(self) -> Self:
        if not (self.time or self.distance):
            raise ValueError("gives no weight to `time` or `distance`. Set one of them above 0.")
        return self


class NetworkSettings(Section):
    file: File | None = None
    place: Name | None = None
    boundary: File | None = None
    buffer: Amount = 2000.0
    mode: Annotated[str, _choice(*ACCESS_KEYS)] = "drive"
    speeds: dict[str, Positive] = {}
    cost: Weights = Weights(time=1.0)
    toll_per_km: Amount = 0.0

    @field_validator("cost", mode="before")
    @classmethod
    def _named_cost(cls, value: Any) -> Any:
        if isinstance(value, dict | Weights):
            return value
        if (word := str(value).strip().lower()) in ("time", "distance"):
            return {word: 1.0}
        raise ValueError(
            f'is {value!r}. Use "time", "distance", or weights such as '
            "{ time = 1, distance = 0.2, toll = 4 }."
        )

    @field_validator("speeds")
    @classmethod
    def _known_classes(cls, speeds: dict[str, float]) -> dict[str, float]:
        known = ("default", *CLASSES)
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

    @property
    def unit(self) -> str:
        """What costs are measured in."""
        weights = self.cost.time, self.cost.distance, self.cost.toll
        return {(1.0, 0.0, 0.0): "minutes", (0.0, 1.0, 0.0): "km"}.get(weights, "cost units")


class ZoneFile(Section):
    """What every set of zones has."""

    file: File | None = None
    layer: Name | None = None
    id: Name | None = None
    x: Name | None = None
    y: Name | None = None
    crs: Name | None = None
    table: File | None = None
    table_id: Name | None = None
    sheet: Name | None = None
    encoding: Annotated[Name, AfterValidator(_known_encoding)] | None = None
    decimal: Literal[".", ","] | None = None


class OriginSettings(ZoneFile):
    workers: CountColumns = "workers"


class DestinationSettings(ZoneFile):
    jobs: CountColumns = "jobs"


class ZoneSettings(OriginSettings, DestinationSettings):
    pass


class SnappingSettings(Section):
    max_distance: Amount = 1000.0
    centre: Annotated[str, _choice("streets", "shape")] = "streets"
    access_speed: Positive | None = None
    within_zone_cost: Amount | None = None


class AllocationSettings(Section):
    method: Annotated[str, _choice(*METHODS)] = "sweep"
    hazard: Annotated[Recorded, AfterValidator(checked_hazard)] = None
    origin_multiplier: Multipliers = None
    destination_multiplier: Multipliers = None
    pull: Tabular = None
    seed: Whole = 0
    draws: Count = 1
    ties: Annotated[str, _choice(*RULES)] = "ordered"
    passes: Whole = DEFAULT_PASSES
    time_step: Positive = DEFAULT_TIME_STEP
    max_steps: Annotated[Count, Field(le=1_000_000)] = DEFAULT_MAX_STEPS
    kernel: Tabular = None
    acceptance: Tabular = None
    max_cost: Annotated[float, Field(ge=0), BeforeValidator(_not_a_switch)] | None = None
    barred: File | list[tuple[str, str]] | None = None
    balance: Annotated[str, _choice("none", "jobs", "workers")] = "none"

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


class TraceSettings(Section):
    band: Positive | None = None


class DownloadSettings(Section):
    overpass_url: Annotated[str, Field(pattern="^https?://")] | None = None
    nominatim_url: Annotated[str, Field(pattern="^https?://")] | None = None
    cache_folder: File | None = None
    refresh: bool = False
    retries: Whole = 3
    retry_wait: Amount = 5.0
    timeout: Annotated[Amount, Field(ge=1)] = 180.0
    max_area: Positive = 50_000.0


class OutputSettings(Section):
    folder: File = Field(default=Path("results"), validate_default=True)
    title: Name = "Commute flows"
    note: str = ""
    optimum: bool | Literal["auto"] = "auto"
    trace: bool = False

    @field_validator("optimum", mode="wrap")
    @classmethod
    def _switch_or_auto(cls, value: Any, check: Any) -> Any:
        try:
            return check(value.lower() if isinstance(value, str) else value)
        except ValueError:
            raise ValueError(f'is {value!r}. Use true, false or "auto".') from None


class Config(Section):
    """A whole configuration."""

    network: NetworkSettings = NetworkSettings()
    zones: ZoneSettings | None = None
    origins: OriginSettings | None = None
    destinations: DestinationSettings | None = None
    snapping: SnappingSettings = SnappingSettings()
    allocation: AllocationSettings = AllocationSettings()
    download: DownloadSettings = DownloadSettings()
    output: OutputSettings = Field(default={}, validate_default=True)

    @model_validator(mode="after")
    def _zones_once(self) -> Self:
        if self.zones and (self.origins or self.destinations):
            raise ValueError("has [zones] as well as [origins] or [destinations]. Keep one kind.")
        if bool(self.origins) != bool(self.destinations):
            raise ValueError("has only one of [origins] and [destinations]. Add the other.")
        return self
