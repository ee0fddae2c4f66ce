"""The settings of ``[traffic]``: the period, the demand, the roads' capacity, and convergence."""

from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from nodegeo.config.network import OF_STREET_CLASSES
from nodegeo.config.types import (
    Amount,
    Count,
    Name,
    Positive,
    Section,
    Share,
    Tabular,
    choice,
)

FREE_FLOW, CONGESTED = "free flow", "congested"
# Any smaller gap is rounding.
_LEAST_GAP = 1e-14
#: The other car trips of a morning, for each commute by car.
OTHER_TRIPS = 1.9
# Other trips do not crowd into the busiest hour as commutes do.
_MOST_OTHER_SHARE_AN_HOUR = 0.2


class ConvergenceSettings(Section):
    gap: Annotated[Amount, Field(lt=1), AfterValidator(lambda gap: max(gap, _LEAST_GAP))] = 1e-4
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


Number = TypeVar("Number")
#: One number, or a table by class of street, in which "default" is for all the others.
ByClass = Annotated[dict[str, Number], BeforeValidator(_spread_over_classes), OF_STREET_CLASSES]


class TrafficSettings(ConvergenceSettings):
    hours: Annotated[Positive, Field(le=24)] = 1.0
    commuter_share: Share = 0.28
    cars_per_commuter: Annotated[Amount, Field(le=10)] = 0.79

    other_trips: Annotated[Amount, Field(le=100)] | None = None
    other_decay: Annotated[Amount, Field(le=100)] = 0.35
    population: Name | None = None
    other_matrix: Tabular = None
    other_volumes: Tabular = None

    lanes: ByClass[Positive] = Field(default_factory=dict)
    lane_capacity: ByClass[Positive] = Field(default_factory=dict)
    capacity_factor: Positive = 1.0
    alpha: ByClass[Amount] = Field(default_factory=dict)
    beta: ByClass[Annotated[Amount, Field(le=30)]] = Field(default_factory=dict)
    speed_factor: ByClass[Positive] = Field(default_factory=dict)
    signal_seconds: Annotated[Amount, Field(le=600)] = 5.0
    junction_seconds: Annotated[Amount, Field(le=600)] = 1.0
    terminal_minutes: Annotated[Amount, Field(le=120)] = 2.0
    points: Annotated[Count, Field(le=100_000)] = 6000

    match_on: Annotated[str, choice(FREE_FLOW, CONGESTED)] = FREE_FLOW
    max_loops: Annotated[Count, Field(le=100)] = 8
    co2_per_km: Amount = 250.0

    @property
    def other_cars_per_worker(self) -> float:
        """The other car trips to estimate for the period: by default none, if any are given."""
        is_given = self.other_matrix is not None or self.other_volumes is not None
        usual = 0.0 if is_given else OTHER_TRIPS
        share = min(self.commuter_share, _MOST_OTHER_SHARE_AN_HOUR * self.hours)
        trips = usual if self.other_trips is None else self.other_trips
        return trips * share * self.cars_per_commuter

    @property
    def cars_per_flow(self) -> float:
        """The cars in the period for each commuter."""
        return self.commuter_share * self.cars_per_commuter
