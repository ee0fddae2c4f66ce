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
    method: Annotated[str, choice_among(METHODS)] = "sweep"
    hazard: HazardSetting = None
    origin_multiplier: ColumnOrTable = None
    destination_multiplier: ColumnOrTable = None
    pull: Tabular = None
    seed: Whole = 0
    draws: Annotated[Count, Field(le=100_000)] = 1
    ties: Annotated[str, choice(*RULES)] = "ordered"
    passes: Annotated[Whole, Field(le=100_000)] = DEFAULT_PASSES
    time_step: Positive = DEFAULT_TIME_STEP
    max_steps: Annotated[Count, Field(le=1_000_000)] = DEFAULT_MAX_STEPS
    kernel: Tabular = None
    acceptance: Tabular = None
    max_cost: Annotated[float, Field(ge=0), BeforeValidator(refuse_switch)] | None = None
    barred: File | list[tuple[str, str]] | None = None
    balance: Annotated[str, choice("none", "jobs", "workers")] = "none"
    prior: ObservedOrTable = None
    damping: Share = 0.0
    anchor: ObservedOrTable = None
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
    mean_cost: Annotated[float | dict[str, float], PlainValidator(_check_means)] | None = None
    trip_lengths: Tabular = None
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
