"""The settings of zones and their counts: ``[zones]``, ``[census]`` and ``[observed]``."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, field_validator, model_validator

from nodegeo._utils.text import suggestion
from nodegeo.config.types import (
    ONE_OR_MORE,
    ColumnOrTable,
    CountColumns,
    CountFile,
    File,
    Name,
    ObservedOrTable,
    PairFile,
    Section,
    Tabular,
    Whole,
    as_words,
    choice,
    is_given,
)
from nodegeo.inputs.census.codes import FIRST_YEAR, GROUPS, JOB_TYPES, LEVELS, STATES, find_state
from nodegeo.inputs.flows.od_tables import CROSS_BOUNDARY_RULES, DROP, MODEL
from nodegeo.inputs.zones.zone_sets import ZoneColumns

#: The keys of [census] that name an area. A `state` may narrow a place or a boundary.
AREA_KEYS = ("place", "county", "boundary", "state")


class ZoneFile(CountFile):
    """What every set of zones has."""

    file: File | None = None
    layer: Name | None = None
    id: Name | None = None
    x: Name | None = None
    y: Name | None = None
    crs: Name | None = None
    table: ObservedOrTable = None
    table_id: Name | None = None

    def to_columns(self, extra: Sequence[str] = ()) -> ZoneColumns:
        """Return these settings as the reader of zones takes them, with `extra` columns to read."""
        values = self.model_dump(exclude={"file", "table", *CountFile.model_fields})
        values = {"workers": None, "jobs": None} | values
        return ZoneColumns(**values, extra=extra, options=self.options)


class OriginSettings(ZoneFile):
    workers: CountColumns = "workers"


class DestinationSettings(ZoneFile):
    jobs: CountColumns = "jobs"


class ZoneSettings(OriginSettings, DestinationSettings):
    pass


def _spell_level(value: Any) -> str:
    word = as_words(value).removesuffix("s")
    return "block group" if word in ("bg", "blockgroup") else word


def _spell_groups(value: Any) -> Any:
    return "earnings" if as_words(value) in ("income", "wage", "wages") else value


def _spell_job_type(value: Any) -> str:
    word = as_words(value)
    return {code.lower(): name for name, code in JOB_TYPES.items()}.get(word, word)


def _check_county(value: Any) -> str:
    code = str(value).strip()
    if not (re.fullmatch(r"[0-9]{4,5}", code) and int(code) // 1000 in STATES):
        raise ValueError(
            f'is {value!r}. Give a county\'s five-digit FIPS code, such as "44007": two digits for '
            "the state and three for the county. For a county by name, use `place`."
        )
    return code.zfill(5)


def _check_state(value: Any) -> str:
    if (state := find_state(str(value))) is None:
        near = suggestion(str(value), [known.name for known in STATES.values()])
        raise ValueError(f'is {value!r}.{near} Give a state\'s name or code, such as "RI".')
    return state.code


Files = Annotated[tuple[File, ...], ONE_OR_MORE]
CrossBoundary = Annotated[str, choice(*CROSS_BOUNDARY_RULES)]


class CensusSettings(Section):
    place: Name | None = None
    county: Annotated[tuple[Annotated[str, PlainValidator(_check_county)], ...], ONE_OR_MORE] = ()
    boundary: Tabular = None
    layer: Name | None = None
    crs: Name | None = None
    state: Annotated[tuple[Annotated[str, PlainValidator(_check_state)], ...], ONE_OR_MORE] = ()
    level: Annotated[str, choice(*LEVELS), BeforeValidator(_spell_level)] = "tract"
    year: Whole | None = None
    job_type: Annotated[str, choice(*JOB_TYPES), BeforeValidator(_spell_job_type)] = "all"
    groups: Annotated[str, choice(*GROUPS), BeforeValidator(_spell_groups)] = "none"
    cross_boundary: CrossBoundary | None = None
    version: Annotated[int, choice("7", "8")] | None = None
    od: Files = ()
    rac: Files = ()
    wac: Files = ()
    crosswalk: Files = ()
    shapes: Files = ()

    @field_validator("year")
    @classmethod
    def _check_year(cls, year: int | None) -> int | None:
        if year is not None and not FIRST_YEAR <= year < 2100:
            raise ValueError(f"is {year}. Give a year from {FIRST_YEAR}, when LODES starts.")
        return year

    @model_validator(mode="after")
    def _check_area(self) -> Self:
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
            if (rule := self.cross_boundary) in (DROP, MODEL):
                raise ValueError(f'has cross_boundary = "{rule}", which needs the flows. Add `od`.')
        return self

    @property
    def has_counts(self) -> bool:
        """Whether LODES is on disk."""
        return bool(self.od or self.rac or self.wac)


class ObservedSettings(CountFile, PairFile):
    file: Tabular = None
    flow: CountColumns | None = None
    districts: ColumnOrTable = None
    cross_boundary: CrossBoundary = "drop"
    boundary: Tabular = None
    outside: Tabular = None

    @model_validator(mode="after")
    def _check_outside(self) -> Self:
        for key in ("boundary", "outside"):
            if getattr(self, key) is not None and self.cross_boundary != MODEL:
                raise ValueError(f'has `{key}`, which is for cross_boundary = "{MODEL}". Add that.')
        return self
