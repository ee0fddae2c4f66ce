"""The settings of ``[calibration]``: what to fit the hazard to, and which of its terms."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from nodegeo.allocation.hazard import TERMS
from nodegeo.config_sources import TableFile
from nodegeo.config_types import ONE_OR_MORE, Tabular, choice
from nodegeo.inputs.ids import as_text

TARGET_KEYS = ("mean_cost", "trip_lengths")


def _means(value: Any) -> float | dict[str, float]:
    def one(mean: Any, whose: str) -> float:
        if isinstance(mean, bool) or not isinstance(mean, Real) or not 0 < float(mean) < math.inf:
            raise ValueError(
                f"{whose}is {mean!r}. Give a number above 0, or one for each group, as in "
                "{ low = 12.5, high = 16 }."
            )
        return float(mean)

    value = value.to_dict() if hasattr(value, "to_dict") else value
    if isinstance(value, Mapping) and value:
        return {as_text(name): one(mean, f"for '{name}' ") for name, mean in value.items()}
    return one(value, "")


class CalibrationSettings(TableFile):
    mean_cost: Annotated[float | dict[str, float], PlainValidator(_means)] | None = None
    trip_lengths: Tabular = None
    terms: Annotated[tuple[Annotated[str, choice(*TERMS)], ...], ONE_OR_MORE] = ()

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if self.mean_cost is not None and self.trip_lengths is not None:
            raise ValueError("has both `mean_cost` and `trip_lengths`. Keep one.")
        if self.mean_cost is not None and set(self.terms) - {"rate"}:
            raise ValueError(
                "has `terms` beside `mean_cost`, but one number can fit only the rate. Put the "
                "other terms in `hazard` under [allocation], where they are kept."
            )
        return self
