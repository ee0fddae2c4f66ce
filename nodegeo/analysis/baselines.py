"""The classic trip distribution models, fitted to observed flows by the hazard's own measure."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from nodegeo._utils.arrays import Floats, ratio
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.allocation.dense import DenseProblem
from nodegeo.allocation.hazard import Terms, add_row_terms, stretch_by_size
from nodegeo.allocation.problem import Problem
from nodegeo.analysis.calibration import (
    make_hazard_parameters,
    round_hazard,
    select_usable_flows,
    split_into_parts,
)
from nodegeo.analysis.estimation import Estimator, Parameter
from nodegeo.analysis.fit import measure_on_grid
from nodegeo.analysis.observation import Grid
from nodegeo.analysis.optimum import find_least_cost_flows

ORIGINS, BOTH = "origins", "both"
BLIND = "ignoring cost"

_FURNESS_ROUNDS = 500
_BALANCED = 1e-7
#: Odds this far, in H, below an origin's best are raised to it, so that every job can be filled.
_FAINTEST = 200.0
_LARGEST_FACTOR = 1e100


class BaselineModels:
    """The models on one problem. Each gives an OD pair's odds for one worker, which set the flows.

    Barred pairs and `max_cost` hold. Pull and multipliers belong to the hazard, and play no part.
    """

    def __init__(self, problem: Problem) -> None:
        dense = DenseProblem(problem.as_one_group(), no_progress)
        self.zones = dense.origins, dense.destinations
        self._intrazonal = dense.find_intrazonal_columns()
        self._workers, self._jobs, self._costs = dense.workers, dense.jobs, dense.costs
        self._admitted = np.isfinite(dense.costs)
        self._finite = np.where(self._admitted, dense.costs, 0.0)

    def falling(self, rate: float, power: float = 0.0, *terms: float) -> Floats:
        """Gravity with the deterrence ``exp(-rate * cost) / (1 + cost)**power``, and any terms."""
        hazard = np.where(self._admitted, rate * self._finite, np.inf)
        if power:
            hazard += power * np.log1p(self._finite)
        if any(terms):
            hazard = np.ascontiguousarray(hazard)
            add_row_terms(hazard, self._costs, self._jobs, self._intrazonal, Terms(*terms))
            stretch_by_size(hazard, self._workers, self._jobs, Terms(*terms))
        return self._to_odds(hazard)

    def power(self, power: float) -> Floats:
        """Gravity with the deterrence ``cost ** -power``."""
        return self._to_odds(np.where(self._admitted, power * self._log_costs, np.inf))

    def opportunities(self, acceptance: float) -> Floats:
        """Schneider's intervening opportunities. `acceptance` is a job's chance, times all jobs."""
        cheaper, tied = (jobs * (acceptance / self._jobs.sum()) for jobs in self._passed)
        taken = ratio(-np.expm1(-tied), tied, 1.0)
        return self._to_odds(np.where(self._admitted, cheaper - np.log(taken), np.inf))

    def radiation(self) -> Floats:
        """The radiation model of Simini and others. An origin's mass is its workers."""
        cheaper, tied = self._passed
        mass = self._workers[:, None] + cheaper
        return self._to_odds(np.where(self._admitted, np.log(mass) + np.log(mass + tied), np.inf))

    def constrain_origins(self, odds: Floats) -> Floats:
        """Send each origin's workers by the odds, however full that makes a destination."""
        return np.asarray(odds * _find_factors(self._balanced[0], odds.sum(axis=1))[:, None])

    def constrain_doubly(self, odds: Floats) -> Floats:
        """Furness: scale rows and columns in turn, until they add up to the workers and jobs."""
        (workers, jobs), by_column = self._balanced, np.ones(len(self._jobs))
        by_row = np.zeros(len(workers))
        for _ in range(_FURNESS_ROUNDS):
            # Not BLAS, whose last digits go by the number of cores.
            leaving = np.einsum("od,d->o", odds, by_column)
            if abs(leaving * by_row - workers).sum() <= _BALANCED * workers.sum():
                break
            by_row = _find_factors(workers, leaving)
            by_column = _find_factors(jobs, np.einsum("od,o->d", odds, by_row))
        return np.asarray(odds * by_row[:, None] * by_column)

    def optimum(self) -> Floats:
        """Return the flows of least total cost."""
        most = min(self._workers.sum(), self._jobs.sum())
        return find_least_cost_flows(self._workers, self._jobs, self._costs, float(most))

    def _to_odds(self, hazard: Floats) -> Floats:
        best = hazard.min(axis=1, keepdims=True, initial=np.inf)
        above = np.minimum(hazard - np.where(best < np.inf, best, 0.0), _FAINTEST)
        return np.asarray(np.exp(-above) * self._admitted * self._jobs)

    @cached_property
    def _log_costs(self) -> Floats:
        """A cost of 0, which has no power, counts as half its origin's least other cost."""
        least = np.min(self._costs, axis=1, where=self._costs > 0, initial=np.inf)[:, None]
        return np.asarray(np.log(np.maximum(self._finite, np.where(least < np.inf, least / 2, 1))))

    @cached_property
    def _passed(self) -> tuple[Floats, Floats]:
        """For each pair, the jobs that cost its origin less, and those that cost the same."""
        cheaper, tied = np.empty_like(self._costs), np.empty_like(self._costs)
        for row, costs in enumerate(self._costs):
            rank = np.unique(costs, return_inverse=True)[1]
            jobs = np.bincount(rank, self._jobs)
            cheaper[row], tied[row] = (np.cumsum(jobs) - jobs)[rank], jobs[rank]
        return cheaper, tied

    @cached_property
    def _balanced(self) -> tuple[Floats, Floats]:
        """The workers and jobs, with the larger side scaled to the smaller on each island."""
        origins, size = len(self._workers), len(self._workers) + len(self._jobs)
        island = np.zeros(size, np.int64)
        if not self._admitted.all():
            origin, destination = np.nonzero(self._admitted)
            links = csr_array((np.ones(len(origin)), (origin, destination + origins)), (size, size))
            island = connected_components(links, directed=False)[1]
        sides = (self._workers, island[:origins]), (self._jobs, island[origins:])
        totals = [np.bincount(labels, counts, size).astype(float) for counts, labels in sides]
        workers, jobs = (
            counts * _find_factors(np.minimum(*totals), total)[labels]
            for (counts, labels), total in zip(sides, totals, strict=True)
        )
        return workers, jobs


def _find_factors(wanted: Floats, actual: Floats) -> Floats:
    with np.errstate(over="ignore"):
        factors = ratio(wanted, actual, 0.0)
    return np.asarray(np.minimum(factors, _LARGEST_FACTOR))


class Baseline(NamedTuple):
    """A baseline: its odds for some parameters, and which totals its flows keep to."""

    name: str
    constraint: str
    odds: Callable[..., Floats] | None
    parameters: dict[str, Parameter]

    def flows(self, models: BaselineModels, values: Sequence[float]) -> Floats:
        if self.odds is None:
            return models.optimum()
        odds = self.odds(models, *values)
        if self.constraint == BOTH:
            return models.constrain_doubly(odds)
        return models.constrain_origins(odds)


def list_baselines(typical_cost: float) -> list[Baseline]:
    """Return the baselines, in the order of their table."""
    hazard = make_hazard_parameters(typical_cost)
    rate, power = {"rate": hazard["rate"]}, {"power": hazard["power"]}
    acceptance = {"acceptance": Parameter(1.5, 0.5)}
    kinds: list[tuple[str, Callable[..., Floats], dict[str, Parameter]]] = [
        ("gravity, exponential", BaselineModels.falling, rate),
        ("gravity, power", BaselineModels.power, {"power": Parameter(0.8, 0.2)}),
        ("gravity, falling", BaselineModels.falling, rate | power),
        ("intervening opportunities", BaselineModels.opportunities, acceptance),
        ("radiation", BaselineModels.radiation, {}),
    ]
    both = [Baseline(name, BOTH, odds, parameters) for name, odds, parameters in kinds]
    return [
        *both[:3],
        Baseline("gravity, all the hazard's terms", BOTH, BaselineModels.falling, hazard),
        *both[3:],
        *(model._replace(constraint=ORIGINS) for model in both),
        Baseline(BLIND, BOTH, lambda models: models.falling(0.0), {}),
        Baseline("optimum", BOTH, None, {}),
    ]


def fit_baselines(
    grid: Grid,
    pairs: int,
    groups: Sequence[str],
    excess: "ExcessCommuting",
    progress: Progress,
    held_out: Grid | None = None,
) -> list[dict[str, Any]]:
    """Return the figures of every baseline, with its CPC on any commuters `held_out` of an anchor.

    Groups with jobs of their own are modelled apart, with parameters of their own if their flows
    were observed. Groups that share jobs are taken together.
    """
    problems, by_group = grid.problems, grid.observation.by_group
    apart = len(problems) > 1 and bool(by_group)
    parts = [
        (list(map(BaselineModels, part.problems)), select_usable_flows(grid, part)[0])
        for part in split_into_parts(problems, by_group=apart)
    ]
    baselines, rows = list_baselines(grid.mean_cost(grid.observed) or 1.0), []
    for done, model in enumerate(baselines, 1):
        flows, values = zip(*(_fit_baseline(model, grid, *part) for part in parts), strict=True)
        row: dict[str, Any] = {"model": model.name, "constraint": model.constraint}
        total = np.sum(flows, axis=0)
        row |= measure_on_grid(grid, total, pairs)
        # Flows that overfill jobs are no matching of the city's own.
        row["excess_commuting"] = excess.of(total) if model.constraint == BOTH else None
        if held_out is not None:
            row["cpc_held_out"] = held_out.common_part(total)
        parameters = dict(zip(groups, values, strict=True)) if apart else values[0]
        rows.append(row | {"parameters": parameters if model.parameters else None})
        progress(done / len(baselines))
    return rows


def _fit_baseline(
    model: Baseline, grid: Grid, models: Sequence[BaselineModels], observed: Floats
) -> tuple[Floats, dict[str, float]]:
    def flows(values: Floats) -> Floats:
        tables = (grid.sum_matrix(*one.zones, model.flows(one, values.tolist())) for one in models)
        return grid.drop_uncovered(np.asarray(sum(tables)))

    values = np.zeros(0)
    if model.parameters:
        values = Estimator(flows, observed, list(model.parameters.values())).fit()[0]
    return flows(values), round_hazard(dict(zip(model.parameters, values.tolist(), strict=True)))


class ExcessCommuting:
    """The share of a table's cost that matching its workers and jobs at least cost would save."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._known: list[tuple[Floats, float]] = []

    def of(self, flows: Floats) -> float | None:
        """Return the excess commuting of flows on the grid; None if they cost nothing."""
        grid = self._grid
        if not (mean := grid.mean_cost(flows)):
            return None
        flows = flows * np.isfinite(grid.costs)
        workers, jobs = (flows.sum(axis=axis) / flows.sum() for axis in (1, 0))
        margins = np.append(workers, jobs)
        # Most tables have the same margins, which need solving only once.
        least = next((cost for key, cost in self._known if abs(key - margins).sum() < 1e-4), None)
        if least is None:
            least = grid.mean_cost(find_least_cost_flows(workers, jobs, grid.costs, 1.0)) or 0.0
            self._known.append((margins, least))
        return max(1 - least / mean, 0.0)
