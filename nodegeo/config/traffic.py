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
    #: The relative gap at which an assignment stops.
    gap: Annotated[Amount, Field(lt=1), AfterValidator(lambda gap: max(gap, _LEAST_GAP))] = 1e-4
    #: Or else after so many iterations, with a warning.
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
    #: The length of the period.
    hours: Annotated[Positive, Field(le=24)] = 1.0
    #: The share of commuters who travel in it.
    commuter_share: Share = 0.28
    #: Less than 1, for those who share a car or go without. With `[modes]` it is for each who goes
    #: by car. Default: 0.79, or 0.93 with `[modes]`.
    cars_per_commuter: Annotated[Amount, Field(le=10)] = 0.79

    #: Other car trips to estimate, for each commute by car. Default: 1.9, or 0 with `other_matrix`
    #: or `other_volumes`.
    other_trips: Annotated[Amount, Field(le=100)] | None = None
    #: How fast they fall off, per unit of free-flow cost.
    other_decay: Annotated[Amount, Field(le=100)] = 0.35
    #: The zones' column of residents, by which they are spread. Default: `population`, `pop` and
    #: the like.
    population: Name | None = None
    #: Other vehicles in the period by OD pair: a long or square table.
    other_matrix: Tabular = None
    #: Other vehicles in the period by `way`: `volume`, which is shared between the open directions,
    #: or `volume_forward` and `volume_backward`.
    other_volumes: Tabular = None

    #: Lanes in each direction, where the streets state none. By class. Default: by class.
    lanes: ByClass[Positive] = Field(default_factory=dict)
    #: Vehicles an hour in a lane. By class. Default: by class.
    lane_capacity: ByClass[Positive] = Field(default_factory=dict)
    #: Multiplies every capacity, stated or guessed.
    capacity_factor: Positive = 1.0
    #: Of the delay curve, where the streets state none. By class. Default: 1.2.
    alpha: ByClass[Amount] = Field(default_factory=dict)
    #: The same for its power. Default: 2.
    beta: ByClass[Annotated[Amount, Field(le=30)]] = Field(default_factory=dict)
    #: Multiplies the speed on an empty street. By class. Default: 1.
    speed_factor: ByClass[Positive] = Field(default_factory=dict)
    #: Lost at a junction with signals.
    signal_seconds: Annotated[Amount, Field(le=600)] = 5.0
    #: Lost in giving way at any other.
    junction_seconds: Annotated[Amount, Field(le=600)] = 1.0
    #: For the two ends of a trip together: walking and parking.
    terminal_minutes: Annotated[Amount, Field(le=120)] = 2.0
    #: About how many points trips start and end at, over all zones.
    points: Annotated[Count, Field(le=100_000)] = 6000

    #: The costs that the base is matched on: `"free flow"` or `"congested"`.
    match_on: Annotated[str, choice(FREE_FLOW, CONGESTED)] = FREE_FLOW
    #: The most rounds of matching and assigning.
    max_loops: Annotated[Count, Field(le=100)] = 8
    #: Grams of CO2 for a vehicle-km.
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
