"""The settings of ``[critical]``."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from nodegeo.config.edits import Picks
from nodegeo.config.types import Count, Section, Whole


class CriticalSettings(Section):
    #: Close only the streets that these entries pick, loaded or not.
    streets: Picks = ()
    #: How many stretches to close, or `"all"`. `"auto"` is 500, or all that are picked.
    busiest: Count | Literal["auto", "all"] = "auto"
    #: With `[traffic]`: how many of the first, and of those that lose most hours, to close again in
    #: traffic.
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
