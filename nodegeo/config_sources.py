"""The settings of what may stand in for zones and streets: census files, flows and costs."""

import os
import re
from numbers import Real
from os import PathLike
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from nodegeo._utils.text import suggestion
from nodegeo.config_types import (
    ONE_OR_MORE,
    Amount,
    ColumnOrTable,
    Count,
    CountColumns,
    Encoding,
    File,
    Name,
    Positive,
    Section,
    Tabular,
    Whole,
    choice,
    is_given,
)
from nodegeo.inputs.census.codes import FIRST_YEAR, GROUPS, JOB_TYPES, LEVELS
from nodegeo.inputs.census.states import STATES, find_state
from nodegeo.inputs.crossing import RULES
from nodegeo.inputs.tables.spreadsheets import TableOptions
from nodegeo.inputs.tables.squares import ROWS

HALF_NEAREST = "half nearest"
#: The keys of [census] that name an area. A `state` may narrow a place or a boundary.
AREA_KEYS = ("place", "county", "boundary", "state")


def _words(value: Any) -> str:
    return re.sub(r"[\s_-]+", " ", str(value).strip().lower())


def _level(value: Any) -> str:
    word = _words(value).removesuffix("s")
    return "block group" if word in ("bg", "blockgroup") else word


def _groups(value: Any) -> Any:
    return "earnings" if _words(value) in ("income", "wage", "wages") else value


def _job_type(value: Any) -> str:
    return {code.lower(): name for name, code in JOB_TYPES.items()}.get(word := _words(value), word)


def _county(value: Any) -> str:
    code = str(value).strip()
    if not (re.fullmatch(r"[0-9]{4,5}", code) and int(code) // 1000 in STATES):
        raise ValueError(
            f'is {value!r}. Give a county\'s five-digit FIPS code, such as "44007": two digits for '
            "the state and three for the county. For a county by name, use `place`."
        )
    return code.zfill(5)


def _state(value: Any) -> str:
    if (state := find_state(str(value))) is None:
        near = suggestion(str(value), [each.name for each in STATES.values()])
        raise ValueError(f'is {value!r}.{near} Give a state\'s name or code, such as "RI".')
    return state.code


def _within_zone(value: Any) -> float | str:
    if _words(value) == HALF_NEAREST:
        return HALF_NEAREST
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1e300:
        raise ValueError(f'is {value!r}. Give a cost of 0 or more, or "{HALF_NEAREST}".')
    return float(value)


def _marker(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise ValueError(f"is {value!r}. Give the number or text that stands for no path.")
    try:
        number = float(value)
    except ValueError:
        return str(value)
    return number if abs(number) < float("inf") else str(number)


def _from_environment(name: str, usual: str | None = None) -> Any:
    return Field(default_factory=lambda: os.environ.get(name) or usual, validate_default=True)


Files = Annotated[tuple[File, ...], ONE_OR_MORE]
Address = Annotated[str, Field(pattern="^https?://")]
CrossBoundary = Annotated[str, choice(*RULES)]


class TableFile(Section):
    """What a user may have to say about any table."""

    sheet: Name | None = None
    encoding: Encoding | None = None
    decimal: Literal[".", ","] | None = None

    @property
    def options(self) -> TableOptions:
        return TableOptions(self.sheet, self.encoding, self.decimal)


class PairFile(TableFile):
    """The same for a table of origins and destinations."""

    origin: Name | None = None
    destination: Name | None = None
    rows: Annotated[str, choice(*ROWS)] | None = None

    @property
    def options(self) -> TableOptions:
        return TableOptions(self.sheet, self.encoding, self.decimal, self.rows)


class CensusSettings(Section):
    place: Name | None = None
    county: Annotated[tuple[Annotated[str, PlainValidator(_county)], ...], ONE_OR_MORE] = ()
    boundary: Tabular = None
    layer: Name | None = None
    crs: Name | None = None
    state: Annotated[tuple[Annotated[str, PlainValidator(_state)], ...], ONE_OR_MORE] = ()
    level: Annotated[str, choice(*LEVELS), BeforeValidator(_level)] = "tract"
    year: Whole | None = None
    job_type: Annotated[str, choice(*JOB_TYPES), BeforeValidator(_job_type)] = "all"
    groups: Annotated[str, choice(*GROUPS), BeforeValidator(_groups)] = "none"
    cross_boundary: CrossBoundary | None = None
    version: Annotated[int, choice("7", "8")] | None = None
    od: Files = ()
    rac: Files = ()
    wac: Files = ()
    crosswalk: Files = ()
    shapes: Files = ()

    @field_validator("year")
    @classmethod
    def _of_lodes(cls, year: int | None) -> int | None:
        if year is not None and not FIRST_YEAR <= year < 2100:
            raise ValueError(f"is {year}. Give a year from {FIRST_YEAR}, when LODES starts.")
        return year

    @model_validator(mode="after")
    def _one_area(self) -> Self:
        given = [key for key in AREA_KEYS if is_given(getattr(self, key))]
        if len(given) > 1 and (given[1] != "state" or given[0] == "county"):
            raise ValueError(f"has both `{given[0]}` and `{given[1]}`. Keep one.")
        if not (given or self.has_counts):
            raise ValueError(
                "names no area. Add `place`, `county`, `state` or `boundary`, or LODES files as "
                "`od`, `rac` and `wac`."
            )
        if self.has_counts and not self.od:
            if not (self.rac and self.wac):
                raise ValueError("has only one of `rac` and `wac`. Add the other, or `od`.")
            if self.cross_boundary == "drop":
                raise ValueError('has cross_boundary = "drop", which needs the flows. Add `od`.')
        return self

    @property
    def has_counts(self) -> bool:
        """Whether LODES is on disk."""
        return bool(self.od or self.rac or self.wac)


class ObservedSettings(PairFile):
    file: Tabular = None
    flow: CountColumns | None = None
    districts: ColumnOrTable = None
    cross_boundary: CrossBoundary = "drop"


class CostSettings(PairFile):
    file: Tabular = None
    matrix: Name | None = None
    lookup: Name | None = None
    cost: Name | None = None
    unreachable: Annotated[
        tuple[Annotated[float | str, PlainValidator(_marker)], ...], ONE_OR_MORE
    ] = ()
    scale: Positive | None = None
    unit: Name | None = None
    within_zone_cost: Annotated[float | str, PlainValidator(_within_zone)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | PathLike) or _is_frame(value) else value

    @model_validator(mode="after")
    def _one_name(self) -> Self:
        if self.matrix and self.cost:
            raise ValueError("has both `matrix` and `cost`. Keep one.")
        return self


def _is_frame(value: Any) -> bool:
    return hasattr(value, "columns")


class DownloadSettings(Section):
    overpass_url: Address | None = _from_environment("NODEGEO_OVERPASS_URL")
    nominatim_url: Address | None = _from_environment("NODEGEO_NOMINATIM_URL")
    lodes_url: Address = _from_environment(
        "NODEGEO_LODES_URL", "https://lehd.ces.census.gov/data/lodes"
    )
    tiger_url: Address = _from_environment("NODEGEO_TIGER_URL", "https://www2.census.gov/geo/tiger")
    cache_folder: File | None = None
    street_cache_mb: Amount | None = None
    refresh: bool = False
    retries: Whole = 3
    retry_wait: Amount = 5.0
    timeout: Annotated[Amount, Field(ge=1)] = 180.0
    max_area: Positive = 50_000.0


class LimitSettings(Section):
    max_unpacked_mb: Positive = 8000.0
    max_pairs: Positive = 250e6
    max_flows: Count | Literal["auto", "all"] = "auto"

    @field_validator("max_flows", mode="wrap")
    @classmethod
    def _count_or_word(cls, value: Any, check: Any) -> Any:
        try:
            return check(value.strip().lower() if isinstance(value, str) else value)
        except ValueError:
            raise ValueError(
                f'is {value!r}. Give a whole number from 1, "all" or "auto".'
            ) from None
