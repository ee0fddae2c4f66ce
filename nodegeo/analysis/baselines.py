"""Fit each classic model to the observed flows, by the same measure as the hazard."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Progress
from nodegeo.analysis.calibration import hazard_parameters, parts_of, rounded, usable_flows
from nodegeo.analysis.estimation import Estimator, Parameter
from nodegeo.analysis.fit import on_grid
from nodegeo.analysis.observation import Grid
from nodegeo.analysis.optimum import least_cost_flows
from nodegeo.analysis.rivals import Rivals

ORIGINS, BOTH = "origins", "both"
BLIND = "ignoring cost"


class Model(NamedTuple):
    """A baseline: its odds for some parameters, and which totals its flows keep to."""

    name: str
    constraint: str
    odds: Callable[..., Floats] | None
    parameters: dict[str, Parameter]

    def flows(self, rivals: Rivals, values: Sequence[float]) -> Floats:
        if self.odds is None:
            return rivals.optimum()
        odds = self.odds(rivals, *values)
        is_doubly = self.constraint == BOTH
        return rivals.doubly_constrained(odds) if is_doubly else rivals.origin_constrained(odds)


def models(typical_cost: float) -> list[Model]:
    """Return the baselines, in the order of their table."""
    hazard = hazard_parameters(typical_cost)
    rate, power = {"rate": hazard["rate"]}, {"power": hazard["power"]}
    kinds: list[tuple[str, Callable[..., Floats], dict[str, Parameter]]] = [
        ("gravity, exponential", Rivals.falling, rate),
        ("gravity, power", Rivals.power, {"power": Parameter(0.8, 0.2)}),
        ("gravity, falling", Rivals.falling, rate | power),
        ("intervening opportunities", Rivals.opportunities, {"acceptance": Parameter(1.5, 0.5)}),
        ("radiation", Rivals.radiation, {}),
    ]
    both, origins = (
        [Model(name, side, odds, own) for name, odds, own in kinds] for side in (BOTH, ORIGINS)
    )
    return [
        *both[:3],
        Model("gravity, all the hazard's terms", BOTH, Rivals.falling, hazard),
        *both[3:],
        *origins,
        Model(BLIND, BOTH, lambda rivals: rivals.falling(0.0), {}),
        Model("optimum", BOTH, None, {}),
    ]


def baseline_rows(
    grid: Grid, pairs: int, groups: Sequence[str], excess: "Excess", progress: Progress
) -> list[dict[str, Any]]:
    """Return the figures of every baseline.

    Groups with jobs of their own are modelled apart, with parameters of their own if their flows
    were observed. Groups that share jobs are taken together.
    """
    problems, by_group = grid.problems, grid.observation.by_group
    apart = len(problems) > 1 and bool(by_group)
    parts = [
        (list(map(Rivals, part.problems)), usable_flows(grid, part)[0])
        for part in parts_of(problems, by_group=apart)
    ]
    every, rows = models(grid.mean_cost(grid.observed) or 1.0), []
    for done, model in enumerate(every, 1):
        flows, values = zip(*(_fitted(model, grid, *part) for part in parts), strict=True)
        row: dict[str, Any] = {"model": model.name, "constraint": model.constraint}
        total = np.sum(flows, axis=0)
        row |= on_grid(grid, total, pairs)
        # Flows that overfill jobs are no matching of the city's own.
        row["excess_commuting"] = excess.of(total) if model.constraint == BOTH else None
        parameters = dict(zip(groups, values, strict=True)) if apart else values[0]
        rows.append(row | {"parameters": parameters if model.parameters else None})
        progress(done / len(every))
    return rows


def _fitted(
    model: Model, grid: Grid, rivals: Sequence[Rivals], observed: Floats
) -> tuple[Floats, dict[str, float]]:
    def flows(values: Floats) -> Floats:
        each = (grid.of_matrix(*own.zones, model.flows(own, values.tolist())) for own in rivals)
        return grid.covered(np.asarray(sum(each)))

    values = np.zeros(0)
    if model.parameters:
        values = Estimator(flows, observed, list(model.parameters.values())).fit()[0]
    return flows(values), rounded(dict(zip(model.parameters, values.tolist(), strict=True)))


class Excess:
    """The share of a table's cost that matching its own homes and jobs at least cost would save."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._known: list[tuple[Floats, float]] = []

    def of(self, flows: Floats) -> float | None:
        grid = self._grid
        if not (mean := grid.mean_cost(flows)):
            return None
        flows = flows * np.isfinite(grid.costs)
        workers, jobs = (flows.sum(axis=axis) / flows.sum() for axis in (1, 0))
        margins = np.append(workers, jobs)
        # Most tables have the same margins, which need solving only once.
        least = next((own for key, own in self._known if abs(key - margins).sum() < 1e-4), None)
        if least is None:
            least = grid.mean_cost(least_cost_flows(workers, jobs, grid.costs, 1.0)) or 0.0
            self._known.append((margins, least))
        return max(1 - least / mean, 0.0)
