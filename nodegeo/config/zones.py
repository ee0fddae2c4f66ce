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

    #: Polygons or points in any GIS format, or a table with coordinates. With `[costs]`, any table.
    file: File | None = None
    #: The layer, if the file has several.
    layer: Name | None = None
    #: The column of ids. Default: `id`, `zone`, `zone_id`, `geoid`, `taz` and the like.
    id: Name | None = None
    #: A table's column of longitude or easting. Default: `lon`, `longitude`, `lng`, `long`, `x` or
    #: `easting`.
    x: Name | None = None
    #: A table's column of latitude or northing. Default: `lat`, `latitude`, `y` or `northing`.
    y: Name | None = None
    #: Such as `"EPSG:27700"`. Default: the file's own; degrees for a table.
    crs: Name | None = None
    #: A table that holds `workers` and `jobs`, joined to `file` by id; or `"observed"`, to sum them
    #: from the flows.
    table: ObservedOrTable = None
    #: The column of ids in `table`. Default: as `id`; else a usual name, with a warning.
    table_id: Name | None = None

    def to_columns(self, extra: Sequence[str] = ()) -> ZoneColumns:
        """Return these settings as the reader of zones takes them, with `extra` columns to read."""
        values = self.model_dump(exclude={"file", "table", *CountFile.model_fields})
        values = {"workers": None, "jobs": None} | values
        return ZoneColumns(**values, extra=extra, options=self.options)


class OriginSettings(ZoneFile):
    #: The column of workers who live in the zone, or one for each group.
    workers: CountColumns = "workers"


class DestinationSettings(ZoneFile):
    #: The column of jobs in the zone, or one for each group.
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
    #: A name, such as `"Providence, Rhode Island"`.
    place: Name | None = None
    #: A five-digit FIPS code, in quotes.
    county: Annotated[tuple[Annotated[str, PlainValidator(_check_county)], ...], ONE_OR_MORE] = ()
    #: A GIS file with the area's polygons.
    boundary: Tabular = None
    #: The layer of `boundary`, if it has several.
    layer: Name | None = None
    #: That of `boundary`, such as `"EPSG:3438"`. Default: the file's own.
    crs: Name | None = None
    #: A name or code. Beside `place` or `boundary`, it narrows them.
    state: Annotated[tuple[Annotated[str, PlainValidator(_check_state)], ...], ONE_OR_MORE] = ()
    #: `"tract"`, `"block group"` or `"block"`.
    level: Annotated[str, choice(*LEVELS), BeforeValidator(_spell_level)] = "tract"
    #: The year to download. Default: the latest that has flows in all the area's states.
    year: Whole | None = None
    #: The jobs to download: `"all"`, `"primary"` (one for each worker), `"private"`, `"private
    #: primary"`, `"federal"` or `"federal primary"`.
    job_type: Annotated[str, choice(*JOB_TYPES), BeforeValidator(_spell_job_type)] = "all"
    #: `"earnings"` gives `low` (up to $1,250 a month), `middle` and `high` (over $3,333); `"age"`
    #: gives `under_30`, `30_to_54` and `55_and_over`; `"industry"` gives `goods`, `trade` (with
    #: transport and utilities) and `services`. Each has its own jobs.
    groups: Annotated[str, choice(*GROUPS), BeforeValidator(_spell_groups)] = "none"
    #: `"model"`, `"drop"` or `"keep"` those who commute in or out. Default: `"drop"` if there are
    #: flows.
    cross_boundary: CrossBoundary | None = None
    #: Of LODES: 7, with the blocks of 2010 and shapes of 2019; or 8, with those of 2020 and 2021.
    #: Default: that of `crosswalk`, else 8.
    version: Annotated[int, choice("7", "8")] | None = None
    #: LODES flows on disk: `main`, and `aux`. With only `rac` and `wac` there are no observed
    #: flows. Default: downloaded.
    od: Files = ()
    #: LODES counts by home. Without them, residents who work in another state are not counted.
    #: Default: downloaded.
    rac: Files = ()
    #: LODES counts by work. Without them or `aux`, jobs held from another state are not counted.
    #: Default: downloaded.
    wac: Files = ()
    #: The LODES list of blocks. With only `shapes`, those place the blocks. Default: downloaded.
    crosswalk: Files = ()
    #: Census tracts, block groups or blocks, with a `GEOID`. With only `crosswalk`, zones are
    #: points. Default: downloaded.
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
    #: A long or square table.
    file: Tabular = None
    #: The column of commuters, or one for each group. Default: `flow`, `commuters`, `trips`,
    #: `S000`, `count`, `all`, `volume`, or the only other.
    flow: CountColumns | None = None
    #: If the flows are between coarser zones: a column of the zones, or a table with `zone` and
    #: `district`.
    districts: ColumnOrTable = None
    #: `"model"`, `"drop"` or `"keep"` those with one end outside the zones.
    cross_boundary: CrossBoundary = "drop"
    #: With `"model"`: a GIS file with the area's polygons. Zones beyond them are outside.
    boundary: Tabular = None
    #: With `"model"`: shapes, or a table with `lon` and `lat`, that say where other ids of the
    #: flows are.
    outside: Tabular = None

    @model_validator(mode="after")
    def _check_outside(self) -> Self:
        for key in ("boundary", "outside"):
            if getattr(self, key) is not None and self.cross_boundary != MODEL:
                raise ValueError(f'has `{key}`, which is for cross_boundary = "{MODEL}". Add that.')
        return self
