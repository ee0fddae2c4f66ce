"""What an allocation was made from, and what of that a pickle or a saved folder still has."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import (
    Progress,
    no_progress,
)
from nodegeo.allocation.listing import Figures
from nodegeo.allocation.problem import Cells, Problem
from nodegeo.config.allocation import AllocationSettings
from nodegeo.config.types import OBSERVED
from nodegeo.costs.source import CostSource
from nodegeo.errors import InputError
from nodegeo.results.summary import BalanceSummary, ForecastRecord
from nodegeo.routing.skims import Skims

NOT_SAVED = "Run it again from its inputs, by the call that made it: for a scenario, `compare`."


class SavedTotals(NamedTuple):
    """What a saved summary says of all the flows, where some were left out of its tables."""

    #: NaN for a group.
    pairs: float
    matched: float
    mean_cost: float


@dataclass(frozen=True)
class _DeferredSkims:
    """Stands for a cost source's skims in a pickle, which then holds no router."""

    source: CostSource

    def block(self, origins: Ints, destinations: Ints, progress: Progress = no_progress) -> Floats:
        return self.source.skims.block(origins, destinations, progress)

    def nearest(self, origins: Ints, destinations: Ints) -> Floats:
        return self.source.skims.nearest(origins, destinations)

    def transposed(self) -> Skims:
        return self.source.skims.transposed()


@dataclass(frozen=True, repr=False, eq=False)
class Basis:
    """What an allocation was made from, for the later stages. It is internal, and may change."""

    #: Of a `prior`, they keep only whether it was the observed flows.
    settings: AllocationSettings
    balance: BalanceSummary | None
    #: None for a bare matrix.
    costs: CostSource | None
    #: Empty for a group that shares its jobs, and after `load`.
    problems: tuple[Problem, ...] = ()
    #: None if `flows` lists them all.
    totals: Figures | SavedTotals | None = None
    is_loaded: bool = False
    #: With traffic, the costs that workers were matched on. The problems have those that are paid.
    matched_on: Skims | None = None
    forecast: ForecastRecord | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"problems": drop_router(self.problems, self.costs)}

    @property
    def is_update(self) -> bool:
        """Whether it kept any earlier flows."""
        return any(each.kept is not None and len(each.kept.flow) for each in self.problems)

    def require_problems(self, call: str) -> tuple[Problem, ...]:
        """Return the problems, or say why `call` cannot have them."""
        if self.is_loaded:
            raise InputError(
                f"`{call}` needs the streets or costs of the run, and this result was loaded from "
                f"its saved files. {NOT_SAVED}"
            )
        if not self.problems:
            raise InputError(f"This group shares its jobs. Call `{call}` on the whole allocation.")
        return self.problems

    def require_totals(self) -> Figures | None:
        """Return the figures of all the flows if some are not listed, or say that they are gone."""
        if isinstance(self.totals, SavedTotals):
            raise InputError(
                "This needs every flow, and only the largest were saved. Those are in `flows`. "
                + NOT_SAVED
            )
        return self.totals


def drop_router(problems: Iterable[Problem], costs: CostSource | None) -> tuple[Problem, ...]:
    """Drop the router, and a kernel's steps: those are closures, which only the method needs."""
    skims = None if costs is None else _DeferredSkims(costs)
    return tuple(replace(each, cells=Cells(), costs=skims or each.costs) for each in problems)


def forget_tables(settings: AllocationSettings) -> AllocationSettings:
    """Drop `barred`, `anchor`, and a `prior` but for the observed flows: the problems have them."""
    is_observed = isinstance(settings.prior, str) and settings.prior == OBSERVED
    kept = {"barred": None, "anchor": None, "prior": OBSERVED if is_observed else None}
    return settings.model_copy(update=kept)
