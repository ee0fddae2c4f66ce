"""Fit hazards to a table of flows, or to a distribution of trip lengths."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, appended
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.allocation.expected import expected
from nodegeo.allocation.hazard import TERMS, Falling
from nodegeo.allocation.problem import Problem
from nodegeo.allocation.terms import Terms
from nodegeo.analysis.estimation import FOLDS, Estimator, Parameter
from nodegeo.analysis.fit import by_band
from nodegeo.analysis.observation import Grid

#: A hazard as its terms, all of them, by name.
Values = dict[str, float]

_DIGITS = 4


def hazard_parameters(typical_cost: float) -> dict[str, Parameter]:
    """Return where a fit of each term starts. Only the rate goes by the unit of cost."""
    return {
        "rate": Parameter(0.5 / typical_cost, 0.15 / typical_cost),
        "power": Parameter(0.2, 0.2),
        "jobs_passed": Parameter(0.1, 0.1, most=1e3, optional=True),
        "own_zone": Parameter(0.3, 0.3, -1e3, 1e3, optional=True),
        "job_size": Parameter(0.15, 0.1, most=1.0, optional=True),
    }


def rounded(values: Values, digits: int = _DIGITS) -> Values:
    """Return a hazard as it is written down, which is also how it is run."""
    return {term: float(f"{value:.{digits}g}") + 0.0 for term, value in values.items()}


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

    def run(self, hazards: Sequence[Values]) -> list[Flows]:
        """Match afresh by `expected`. Return the flows of each hazard."""
        found = []
        for problem in self.problems:
            own = hazards if self.groups else [hazards[0]] * len(problem.groups)
            groups = tuple(
                group._replace(hazard=group.hazard._replace(curve=curve, terms=terms))
                for group, (curve, terms) in zip(problem.groups, map(_parsed, own), strict=True)
            )
            fresh = replace(problem, groups=groups, kept=None, most_flows=np.inf)
            found.append(expected(fresh, no_progress)[:5])
        group, *columns = found[0] if len(found) == 1 else appended(*found)
        if len(hazards) == 1:
            return [Flows(*columns)]
        return [Flows(*(each[group == own] for each in columns)) for own in range(len(hazards))]

    def workers(self) -> list[list[Floats]]:
        """Return, for each hazard, its workers in each problem."""
        if not self.groups:
            return [[problem.workers for problem in self.problems]]
        return [[group.workers] for group in self.problems[0].groups]


def parts_of(problems: Sequence[Problem], *, by_group: bool) -> list[Part]:
    """Split a run. Groups that share jobs move each other's flows, so they stay together."""
    if not by_group:
        return [Part(problems, ())]
    if len(problems) == 1:
        return [Part(problems, range(len(problems[0].groups)))]
    return [Part([problem], [number]) for number, problem in enumerate(problems)]


def _parsed(values: Values) -> tuple[Falling, Terms]:
    rate, power, *terms = (values[term] for term in TERMS)
    return Falling(rate, power), Terms(*terms)


class Search(NamedTuple):
    """Which terms to fit, and for each of a part's hazards the values of the rest."""

    terms: Sequence[str]
    fixed: Sequence[Values]
    #: Whether a term that does not help is left at 0.
    is_sparing: bool = False

    def estimator(
        self, model: Callable[[list[Values]], Floats], observed: Floats, typical_cost: float
    ) -> Estimator:
        """Return what fits the terms of every hazard at once."""
        known = hazard_parameters(typical_cost)
        own = [
            known[t]._replace(optional=known[t].optional and self.is_sparing) for t in self.terms
        ]
        return Estimator(lambda x: model(self.hazards(x)), observed, own * len(self.fixed))

    def hazards(self, values: Floats) -> list[Values]:
        """Return the hazards that an estimator's parameters stand for."""
        rows = values.reshape(len(self.fixed), -1).tolist()
        return [
            fixed | dict(zip(self.terms, row, strict=True))
            for fixed, row in zip(self.fixed, rows, strict=True)
        ]


class FlowFit(NamedTuple):
    """For each of a part's hazards: its terms, and flows on the grid."""

    hazards: list[Values]
    flows: list[Floats]
    #: Each origin's flows by hazards that were fitted without it. None if there is only one.
    held_out: list[Floats] | None


def usable_flows(grid: Grid, part: Part) -> list[Floats]:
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

    def model(hazards: list[Values]) -> Floats:
        return np.concatenate(
            [
                grid.covered(grid.of_pairs(f.origin, f.destination, f.flow))
                for f in part.run(hazards)
            ]
        )

    count, observed = len(search.fixed), np.concatenate(usable)
    estimator = search.estimator(model, observed, grid.mean_cost(grid.observed) or 1.0)
    if not estimator.is_sensitive():
        return None
    values, full = estimator.fit()
    hazards = [rounded(each) for each in search.hazards(values)]
    flows, origin = model(hazards), np.tile(np.arange(grid.shape[0]), count)
    if np.count_nonzero(np.bincount(origin, observed.sum(axis=1))) < 2:
        return FlowFit(hazards, np.split(flows, count), None)

    held_out = np.zeros_like(flows)
    for done, (rows, own) in enumerate(estimator.held_out(origin, full), 1):
        held_out[rows] = estimator.flows(own)[rows]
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
        return by_band(flows.cost, flows.flow, self.starts, self.end)


def fit_to_lengths(
    lengths: TripLengths, part: Part, search: Search
) -> tuple[list[Values], list[Flows]]:
    """Return the hazards whose trips come nearest to the distribution, and their flows."""

    def model(hazards: list[Values]) -> Floats:
        return np.array([lengths.of(flows) for flows in part.run(hazards)])

    shares = lengths.shares[list(part.groups) or [0]]
    typical = float((shares.mean(axis=0) * lengths.starts).sum()) or float(lengths.starts[1]) / 2
    values = search.estimator(model, shares, typical).fit()[0]
    hazards = [rounded(each) for each in search.hazards(values)]
    return hazards, part.run(hazards)
