"""The settings of ``[traffic]``: the period, the demand, the roads' capacity, and convergence."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from nodegeo._utils.text import listing, suggestion
from nodegeo.config.types import (
    Amount,
    Count,
    Positive,
    Section,
    Share,
    Tabular,
    choice,
)
from nodegeo.network.tag_rules import STREET_CLASSES

FREE_FLOW, CONGESTED = "free flow", "congested"


class ConvergenceSettings(Section):
    gap: Annotated[Amount, Field(lt=1)] = 1e-4
    max_iterations: Annotated[Count, Field(le=100_000)] = 500

    def describe_shortfall(self, reached: float) -> str | None:
        """Return the warning for an assignment that stopped short of its gap."""
        if reached <= self.gap:
            return None
        return (
            f"The traffic has not settled: its gap is {reached:.2g} after max_iterations = "
            f"{self.max_iterations:,}, and gap = {self.gap:g} was asked for. Volumes and times may "
            "still be off. Raise `max_iterations`."
        )


def _spread_over_classes(value: Any) -> Any:
    return value if isinstance(value, dict) else {"default": value}


#: One number, or a table by class of street, in which "default" is for all the others.
ByClass = Annotated[dict[str, Positive], BeforeValidator(_spread_over_classes)]


class TrafficSettings(ConvergenceSettings):
    hours: Annotated[Positive, Field(le=24)] = 1.0
    commuter_share: Share = 0.28
    cars_per_commuter: Annotated[Amount, Field(le=10)] = 0.79

    other_trips: Annotated[Amount, Field(le=100)] = 1.2
    other_decay: Annotated[Amount, Field(le=100)] = 0.2
    other_matrix: Tabular = None
    other_volumes: Tabular = None

    lanes: ByClass = Field(default_factory=dict)
    lane_capacity: ByClass = Field(default_factory=dict)
    capacity_factor: Positive = 1.0
    alpha: Annotated[dict[str, Amount], BeforeValidator(_spread_over_classes)] = Field(
        default_factory=dict
    )
    beta: Annotated[
        dict[str, Annotated[Amount, Field(le=30)]], BeforeValidator(_spread_over_classes)
    ] = Field(default_factory=dict)
    speed_factor: ByClass = Field(default_factory=dict)
    signal_seconds: Annotated[Amount, Field(le=600)] = 15.0
    junction_seconds: Annotated[Amount, Field(le=600)] = 5.0
    terminal_minutes: Annotated[Amount, Field(le=120)] = 4.0
    points_per_zone: Annotated[Count, Field(le=256)] = 16

    match_on: Annotated[str, choice(FREE_FLOW, CONGESTED)] = FREE_FLOW
    max_loops: Annotated[Count, Field(le=100)] = 8
    co2_per_km: Amount = 244.0

    @field_validator("lanes", "lane_capacity", "alpha", "beta", "speed_factor")
    @classmethod
    def _check_street_classes(cls, by_class: dict[str, float]) -> dict[str, float]:
        known = ("default", *STREET_CLASSES)
        for name in by_class:
            if name not in known:
                cure = suggestion(name, known) or f" Use one of {listing(known, 30)}."
                raise ValueError(f"names '{name}', which is not a class of street.{cure}")
        return by_class

    @property
    def cars_per_flow(self) -> float:
        """The cars in the period for each commuter."""
        return self.commuter_share * self.cars_per_commuter
