"""The settings of ``[critical]``."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from nodegeo.config.scenario import Picks
from nodegeo.config.types import Count, Section, Whole


class CriticalSettings(Section):
    streets: Picks = ()
    busiest: Count | Literal["auto", "all"] = "auto"
    confirm: Annotated[Whole, Field(le=10_000)] = 5

    @field_validator("busiest", mode="wrap")
    @classmethod
    def _check_busiest(cls, value: Any, check: Any) -> Any:
        try:
            return check(value.strip().lower() if isinstance(value, str) else value)
        except ValueError:
            raise ValueError(f'is {value!r}. Give a whole number from 1, or "all".') from None

    @field_validator("streets")
    @classmethod
    def _refuse_heading(cls, picks: Picks) -> Picks:
        if any(pick.heading for pick in picks):
            raise ValueError("has a `heading`, but a stretch is closed both ways. Remove it.")
        return picks
