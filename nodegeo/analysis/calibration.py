"""Calibration: fit hazards to a table of flows, a distribution of trip lengths, or a mean cost."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, concatenate_tables
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.allocation.expected.solver import solve_expected
from nodegeo.allocation.hazard import Falling, Terms
from nodegeo.allocation.problem import Group, Problem
from nodegeo.analysis.estimation import FOLDS, Estimator, Parameter
from nodegeo.analysis.observation import Grid
from nodegeo.analysis.trip_lengths import share_by_band

#: A hazard as its terms, all of them, by name.
HazardValues = dict[str, float]

_DIGITS = 4
#: A mean is met if it is within this share of the target.
_NEAR = 1e-3
_MEAN_ROUNDS = 20
#: From no hazard at all, to one so steep that nearly every match is the cheapest still open.
_STEEPNESS = (0.0, 1.0, 2.0, 4.0, 10.0, 30.0, 100.0, 1e3, 1e4)
#: Past about this steepness `job_size` fades, as it would keep the flows from the sweep's.
_FADING = 30.0


def make_hazard_parameters(typical_cost: float) -> dict[str, Parameter]:
    """Return where a fit of each term starts. Only the rate goes by the unit of cost."""
    return {
        "rate": Parameter(0.5 / typical_cost, 0.15 / typical_cost),
        "power": Parameter(0.2, 0.2),
        "jobs_passed": Parameter(0.1, 0.1, most=1e3, optional=True),
        "own_zone": Parameter(0.3, 0.3, -1e3, 1e3, optional=True),
        "job_size": Parameter(0.15, 0.1, most=1.0, optional=True),
    }


def round_hazard(values: HazardValues, digits: int = _DIGITS) -> HazardValues:
    """Return a hazard as it is written down, which is also how it is run."""
    return {term: float(f"{value:.{digits}g}") + 0.0 for term, value in values.items()}


def drop_unused_terms(values: HazardValues) -> HazardValues:
    """Return a hazard without the further terms that are 0."""
    return {term: value for term, value in values.items() if value or term in Falling._fields}


class Flows(NamedTuple):
    """The flows of one hazard. A pair may be there once for each of its groups."""

    origin: Ints
    destination: Ints
    flow: Floats
    cost: Floats


class Part(NamedTuple):
    """Problems that are fitted together: with a hazard for each group, or one for everybody."""

    problems: Sequence[Problem]
    #: The groups with a hazard each, by their numbers in the whole run. Empty for one hazard.
    groups: Sequence[int]

    def run(self, hazards: Sequence[HazardValues]) -> list[Flows]:
        """Match afresh by `expected`. Return the flows of each hazard."""
        return run_expected(set_hazards(self.problems, hazards), by_group=len(hazards) > 1)

    def workers(self) -> list[list[Floats]]:
        """Return, for each hazard, its workers in each problem."""
        if not self.groups:
            return [[problem.workers for problem in self.problems]]
        return [[group.workers] for group in self.problems[0].groups]


def split_into_parts(problems: Sequence[Problem], *, by_group: bool) -> list[Part]:
    """Split a run. Groups that share jobs move each other's flows, so they stay together."""
    if not by_group:
        return [Part(problems, ())]
    if len(problems) == 1:
        return [Part(problems, range(len(problems[0].groups)))]
    return [Part([problem], [number]) for number, problem in enumerate(problems)]


def set_hazards(problems: Sequence[Problem], hazards: Sequence[HazardValues]) -> list[Problem]:
    """Give the groups these hazards in place of their own: one each, or the same for all."""
    given = cycle(hazards)
    return [replace(each, groups=tuple(map(_set_hazard, each.groups, given))) for each in problems]


def run_expected(problems: Sequence[Problem], *, by_group: bool) -> list[Flows]:
    """Match afresh by `expected`. Return the flows of each group, or of all together."""
    tables = []
    for problem in problems:
        fresh = replace(problem, kept=None, most_flows=np.inf)
        group, *columns = solve_expected(fresh, no_progress).flow_columns()
        if by_group and len(problem.groups) > 1:
            masks = (group == number for number in range(len(problem.groups)))
            tables += [Flows._make(column[rows] for column in columns) for rows in masks]
        else:
            tables.append(Flows._make(columns))
    return tables if by_group or len(tables) == 1 else [Flows(*concatenate_tables(*tables))]


def run_on_grid(grid: Grid, part: Part, hazards: Sequence[HazardValues]) -> Floats:
    """Return the flows that the observation covers, with each hazard's rows after the last's."""
    tables = (grid.sum_pairs(f.origin, f.destination, f.flow) for f in part.run(hazards))
    return np.concatenate([grid.drop_uncovered(table) for table in tables])


def _set_hazard(group: Group, values: HazardValues) -> Group:
    curve = Falling(values["rate"], values["power"])
    terms = Terms._make(values[term] for term in Terms._fields)
    return group._replace(hazard=group.hazard._replace(curve=curve, terms=terms, odds=()))


class Search(NamedTuple):
    """Which terms to fit, and for each of a part's hazards the values of the rest."""

    terms: Sequence[str]
    fixed: Sequence[HazardValues]
    #: Whether a term that does not help is left at 0.
    is_sparing: bool = False

    def build_estimator(
        self, model: Callable[[list[HazardValues]], Floats], observed: Floats, typical_cost: float
    ) -> Estimator:
        """Return what fits the terms of every hazard at once."""
        known = make_hazard_parameters(typical_cost)
        parameters = [known[term] for term in self.terms]
        if not self.is_sparing:
            parameters = [parameter._replace(optional=False) for parameter in parameters]
        return Estimator(
            lambda x: model(self.to_hazards(x)), observed, parameters * len(self.fixed)
        )

    def to_hazards(self, values: Floats) -> list[HazardValues]:
        """Return the hazards that an estimator's parameters stand for."""
        rows = values.reshape(len(self.fixed), -1).tolist()
        return [
            fixed | dict(zip(self.terms, row, strict=True))
            for fixed, row in zip(self.fixed, rows, strict=True)
        ]


class FlowFit(NamedTuple):
    """For each of a part's hazards: its terms, and flows on the grid."""

    hazards: list[HazardValues]
    flows: list[Floats]
    #: Each origin's flows by hazards that were fitted without it. None if there is only one.
    held_out: list[Floats] | None


def select_usable_flows(grid: Grid, part: Part) -> list[Floats]:
    """Return the flows to fit each hazard to: those on pairs that its workers could take."""
    observed = [grid.dense(grid.observation.by_group[n]) for n in part.groups] or [grid.observed]
    return [
        flows * grid.possible(part.problems, workers)
        for flows, workers in zip(observed, part.workers(), strict=True)
    ]


def fit_to_flows(
    grid: Grid, part: Part, usable: Sequence[Floats], search: Search, progress: Progress
) -> FlowFit | None:
    """Fit to all origins, and again without each fifth. Return None if no hazard matters."""
    model = partial(run_on_grid, grid, part)
    count, observed = len(search.fixed), np.concatenate(usable)
    estimator = search.build_estimator(model, observed, grid.mean_cost(grid.observed) or 1.0)
    if not estimator.is_sensitive():
        return None
    values, full = estimator.fit()
    hazards = [round_hazard(hazard) for hazard in search.to_hazards(values)]
    flows, origin = model(hazards), np.tile(np.arange(grid.shape[0]), count)
    if np.count_nonzero(np.bincount(origin, observed.sum(axis=1))) < 2:
        return FlowFit(hazards, np.split(flows, count), None)

    held_out = np.zeros_like(flows)
    for done, (rows, fold_values) in enumerate(estimator.cross_validate(origin, full), 1):
        held_out[rows] = estimator.run_model(fold_values)[rows]
        progress(0.5 + done / FOLDS / 2)
    return FlowFit(hazards, np.split(flows, count), np.split(held_out, count))


class TripLengths(NamedTuple):
    """The cost at which each band starts, its share of trips, and where the last one ends."""

    starts: Floats
    #: A row for each group, or a single row.
    shares: Floats
    end: float

    def of(self, flows: Flows) -> Floats:
        """Return the share of some flows in each band."""
        return share_by_band(flows.cost, flows.flow, self.starts, self.end)


def fit_to_lengths(
    lengths: TripLengths, part: Part, search: Search
) -> tuple[list[HazardValues], list[Flows]]:
    """Return the hazards whose trips come nearest to the distribution, and their flows."""

    def model(hazards: list[HazardValues]) -> Floats:
        return np.array([lengths.of(flows) for flows in part.run(hazards)])

    shares = lengths.shares[list(part.groups) or [0]]
    typical = float((shares.mean(axis=0) * lengths.starts).sum()) or float(lengths.starts[1]) / 2
    values = search.build_estimator(model, shares, typical).fit()[0]
    hazards = [round_hazard(hazard) for hazard in search.to_hazards(values)]
    return hazards, part.run(hazards)


class MeanRange(NamedTuple):
    """The shortest and the longest mean cost that a hazard gives."""

    shortest: float
    longest: float


class MeanFit(NamedTuple):
    """For each of a part's hazards: its terms, its mean, and the range if it missed its target."""

    hazards: list[HazardValues]
    means: list[float]
    missed: list[MeanRange | None]


def average_cost(flows: Flows) -> float:
    """Return the mean cost of some flows; NaN if there is none."""
    return float(np.average(flows.cost, weights=flows.flow)) if len(flows.flow) else np.nan


def fit_to_means(targets: Sequence[float], part: Part, shapes: Sequence[HazardValues]) -> MeanFit:
    """Fit each hazard in turn, and again while those that share jobs still move each other."""
    hazards = list(shapes)
    reaches: list[MeanRange | None] = [None] * len(shapes)
    for _ in range(_MEAN_ROUNDS if len(shapes) > 1 else 1):
        for number, target in enumerate(targets):
            scale = _SteepnessScale(part, hazards, number, shapes[number])
            hazards[number], reaches[number] = scale.find_nearest(target)
        means = [average_cost(flows) for flows in part.run(hazards)]
        is_met = [abs(mean - aim) <= _NEAR * aim for mean, aim in zip(means, targets, strict=True)]
        if all(met or reach for met, reach in zip(is_met, reaches, strict=True)):
            break
    missed = [
        None if met else reach or find_mean_range(part, hazards, number)
        for number, (met, reach) in enumerate(zip(is_met, reaches, strict=True))
    ]
    return MeanFit(hazards, means, missed)


def find_mean_range(part: Part, hazards: Sequence[HazardValues], number: int) -> MeanRange:
    """Return the range of one hazard's mean cost, with any others as they are."""
    return _SteepnessScale(part, hazards, number, hazards[number]).find_range()


class _SteepnessScale:
    """Hazards by one number, their steepness, which leads through every mean cost.

    Up to 1 it scales a shape that has no rate, and from there it adds a rate.
    """

    def __init__(
        self, part: Part, hazards: Sequence[HazardValues], number: int, shape: HazardValues
    ) -> None:
        self._part, self._hazards, self._number, self._shape = part, list(hazards), number, shape
        self._mean = cache(self._compute_mean)

    def find_nearest(self, target: float) -> tuple[HazardValues, MeanRange | None]:
        """Return the hazard that meets the target; or else the nearest, and the range."""
        from scipy.optimize import brentq  # slow to load, and most runs fit nothing

        for low, high in pairwise(_STEEPNESS):
            if (self._mean(low) - target) * (self._mean(high) - target) <= 0:
                root = brentq(lambda at: self._mean(at) - target, low, high, xtol=1e-5, rtol=1e-5)
                return round_hazard(self._make_hazard(root), 5), None
        nearest = min(_STEEPNESS, key=lambda at: abs(self._mean(at) - target))
        return round_hazard(self._make_hazard(nearest), 5), self.find_range()

    def find_range(self) -> MeanRange:
        means = [self._mean(at) for at in _STEEPNESS]
        return MeanRange(min(means), max(means))

    def _make_hazard(self, steepness: float) -> HazardValues:
        hazard = {term: value * min(steepness, 1.0) for term, value in self._shape.items()}
        hazard["job_size"] *= min(1.0, _FADING / max(steepness, 1.0)) ** 2
        blind = self._mean(0.0) if steepness > 1 else 0.0
        return hazard | {"rate": (steepness - 1) / blind if blind > 0 else 0.0}

    def _compute_mean(self, steepness: float) -> float:
        hazards = self._hazards.copy()
        hazards[self._number] = self._make_hazard(steepness)
        return average_cost(self._part.run(hazards)[self._number])
