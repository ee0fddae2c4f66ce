"""The settings of trip distribution: ``[allocation]`` and ``[calibration]``."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from nodegeo.allocation.hazard import TERMS
from nodegeo.allocation.methods import METHODS, Method
from nodegeo.allocation.problem import DEFAULT_MAX_STEPS, DEFAULT_PASSES, DEFAULT_TIME_STEP
from nodegeo.allocation.sweep.ties import RULES
from nodegeo.config.hazard import AUTO, PLAIN_HAZARD
from nodegeo.config.types import (
    OBSERVED,
    ONE_OR_MORE,
    ColumnOrTable,
    Count,
    File,
    HazardSetting,
    ObservedOrTable,
    Positive,
    Section,
    Share,
    TableFile,
    Tabular,
    Whole,
    choice,
    choice_among,
    refuse_switch,
)
from nodegeo.inputs.ids import as_text

TARGET_KEYS = ("mean_cost", "trip_lengths")


class AllocationSettings(Section):
    #: `"sweep"` for how short commutes could be; `"expected"` or `"race"` for who commutes where;
    #: `"offers"`; `"cells"`.
    method: Annotated[str, choice_among(METHODS)] = "sweep"
    #: How fast willingness falls, per unit of cost: `"auto"`, which is the default with `anchor`,
    #: `[traffic]`, `[transit]` or `[modes]`; a number, `{ rate, power }` or `{ bands }`, with any
    #: further terms; or one for each group. Default: by mode.
    hazard: HazardSetting = None
    #: What multiplies the hazard by home zone: a column of the zones, a table with `zone` and
    #: `multiplier`, or `{ id = number }`. A zone that is not listed has 1.
    origin_multiplier: ColumnOrTable = None
    #: The same by work zone.
    destination_multiplier: ColumnOrTable = None
    #: What to add to the cost of pairs, in one direction: `[["A", "B", -5]]`, a square table, or
    #: one with `origin`, `destination` and `adjustment`.
    pull: Tabular = None
    #: The same seed gives the same draws.
    seed: Whole = 0
    #: For `race`, `offers` and random ties: give the mean of so many, with ranges.
    draws: Annotated[Count, Field(le=100_000)] = 1
    #: For equal costs in `sweep` and `offers`: `"ordered"`, `"random"`, or (sweep only) `"shared"`.
    ties: Annotated[str, choice(*RULES)] = "ordered"
    #: For `offers`: the sweeps in which offers may be declined.
    passes: Annotated[Whole, Field(le=100_000)] = DEFAULT_PASSES
    #: For `cells`: the cost that a step stands for.
    time_step: Positive = DEFAULT_TIME_STEP
    #: For `cells`: the step limit.
    max_steps: Annotated[Count, Field(le=1_000_000)] = DEFAULT_MAX_STEPS
    #: For `cells`: a square table, or one with `from`, `to`, `probability` and perhaps `step`. An
    #: id that is no zone is a cell to pass through. Each cell's moves sum to 1, and hold until a
    #: later step, counted from 1, gives it others. In Python, also a dict by pair, a list with one
    #: for each step, or a function of the step, whose first kernel names every cell. Default:
    #: towards open jobs.
    kernel: Tabular = None
    #: For `cells`: the chance of accepting a job. A number; a list by step, whose last holds on; `{
    #: A = 0.2 }` by cell; a table with `cell`, `acceptance` and perhaps `step`; or in Python a
    #: function of the step. Default: from the hazard.
    acceptance: Tabular = None
    #: No flow goes on a pair that costs more. Default: none.
    max_cost: Annotated[float, Field(ge=0), BeforeValidator(refuse_switch)] | None = None
    #: `[["A", "B"]]`, or a table with `origin` and `destination`. It bars that direction only.
    barred: File | list[tuple[str, str]] | None = None
    #: Scale `"jobs"` (also `true`) or `"workers"` to the other's total.
    balance: Annotated[str, choice("none", "jobs", "workers")] = "none"
    #: Flows to start from: `"observed"`, or a table with `origin`, `destination` and `flow`, such
    #: as an earlier `flows.csv`. Without a column such as `flow_low` for every group, it is shared
    #: among groups as each origin's workers are.
    prior: ObservedOrTable = None
    #: The share of `prior` to release, from 0 to 1.
    damping: Share = 0.0
    #: Flows to pull the odds towards: `"observed"`, or a table with `origin`, `destination` and
    #: `flow`.
    anchor: ObservedOrTable = None
    #: If the table in `anchor` is between coarser zones: a column of the zones, or a table.
    districts: ColumnOrTable = None

    @property
    def chosen(self) -> Method:
        """The record of the method."""
        return METHODS[self.method]

    @property
    def is_random(self) -> bool:
        """Whether the result depends on the seed."""
        return self.chosen.is_random or ("ties" in self.chosen.settings and self.ties == "random")

    @property
    def is_auto(self) -> bool:
        """Whether the hazard is to be found from the data."""
        return self.hazard == AUTO and self.chosen.has_terms

    @property
    def is_anchored(self) -> bool:
        """Whether the odds are to be pulled towards a table of flows."""
        return self.anchor is not None and "anchor" in self.chosen.settings

    @property
    def needs_forecast(self) -> bool:
        """Whether anything is to be settled on the base, for its scenarios to keep."""
        return self.is_auto or self.is_anchored

    def default_to_auto(self, *, is_wanted: bool = False) -> Self:
        """Put "auto" in place of no hazard, if there is an anchor or the rest of a run wants it."""
        if self.hazard is None and self.chosen.has_terms and (is_wanted or self.is_anchored):
            return self.model_copy(update={"hazard": AUTO})
        return self

    def is_set(self, key: str) -> bool:
        """Tell whether a setting differs from its default."""
        value = getattr(self, key)
        default = PLAIN_HAZARD if key == "hazard" else type(self).model_fields[key].default
        return value is not None and (default is None or value != default)

    @model_validator(mode="after")
    def _check_districts(self) -> Self:
        if self.districts is not None and (self.anchor is None or self.anchor is OBSERVED):
            raise ValueError(
                "has `districts`, which is for a table given as `anchor`. Those of observed flows "
                "go under [observed]."
            )
        return self

    @field_validator("balance", mode="before")
    @classmethod
    def _accept_switch(cls, value: Any) -> Any:
        return "jobs" if value is True else "none" if value in (False, None) else value

    @field_validator("max_cost")
    @classmethod
    def _drop_infinite_limit(cls, value: float | None) -> float | None:
        return None if value == float("inf") else value

    @field_validator("barred", mode="wrap")
    @classmethod
    def _check_barred(cls, value: Any, check: Any) -> Any:
        try:
            return check(value)
        except ValueError:
            raise ValueError(
                'must be a file, or pairs of zone ids such as [["A", "B"], ["B", "A"]].'
            ) from None


class TraceSettings(Section):
    band: Positive | None = None


def _check_means(value: Any) -> float | dict[str, float]:
    def check(mean: Any, whose: str) -> float:
        if isinstance(mean, bool) or not isinstance(mean, Real) or not 0 < float(mean) < math.inf:
            raise ValueError(
                f"{whose}is {mean!r}. Give a number above 0, or one for each group, as in "
                "{ low = 12.5, high = 16 }."
            )
        return float(mean)

    value = value.to_dict() if hasattr(value, "to_dict") else value
    if isinstance(value, Mapping) and value:
        return {as_text(name): check(mean, f"for '{name}' ") for name, mean in value.items()}
    return check(value, "")


class CalibrationSettings(TableFile):
    #: The mean commute to fit to, or one for each group: `{ low = 12.5, high = 16 }`.
    mean_cost: Annotated[float | dict[str, float], PlainValidator(_check_means)] | None = None
    #: `[[0, 120], [10, 340]]`, or a table with `from` and `trips` (counts or shares; `trips_low`
    #: for a group). A band runs to the next one's start, and the last has no end. In place of
    #: `from`, give `to`, or a `band` such as "5 to 9" and "90+".
    trip_lengths: Tabular = None
    #: Which of `"rate"`, `"power"`, `"jobs_passed"`, `"own_zone"` and `"job_size"` to fit. The rest
    #: are as in your `hazard`, or 0. Default: by the target.
    terms: Annotated[tuple[Annotated[str, choice(*TERMS)], ...], ONE_OR_MORE] = ()

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        if self.mean_cost is not None and self.trip_lengths is not None:
            raise ValueError("has both `mean_cost` and `trip_lengths`. Keep one.")
        if self.mean_cost is not None and set(self.terms) - {"rate"}:
            raise ValueError(
                "has `terms` beside `mean_cost`, but one number can fit only the rate. Put the "
                "other terms in `hazard` under [allocation], where they are kept."
            )
        return self
