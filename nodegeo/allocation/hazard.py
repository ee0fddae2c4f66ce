"""The hazard: how fast willingness falls with cost.

Methods use its integral from 0, the cumulative hazard H, and ``exp(-H)`` is their deterrence
function. A *curve* goes by a pair's cost alone; further *terms* go by where the jobs are.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, ratio
from nodegeo._utils.compiled import compiled
from nodegeo._utils.threads import map_row_blocks
from nodegeo.allocation.exponents import exp_in_place, log_in_place
from nodegeo.allocation.odds import PairOdds
from nodegeo.errors import InputError

# A steeper rate gives the same flows as this one, but could overflow and lose the costs' order.
_STEEPEST = 1e150
_GREATEST = 1e300

_FIRST_BANDS = 2048
_MOST_BANDS = 500_000
_ERROR_IN_H = 1e-7
_SWAMPING = 1e6

#: Jobs passed are counted in thousandths of all jobs.
_PARTS = 1000.0
#: Jobs are ranked in steps of this much in the logarithm of cost, and shared central the two
#: nearest steps. Exact ranks would make flows jump when a scenario moves a cost by a second.
_STEP = 0.05
_LEAST_COST, _MOST_COST = 1e-6, 1e12
#: A destination counts as at most this many times larger or smaller than the typical one.
_SIZE_RANGE = 1000.0


class Curve(Protocol):
    """A hazard as a function of cost alone."""

    def integrate(self, costs: Floats) -> Floats:
        """Return H, as a new array, at finite costs of 0 or more."""


class Falling(NamedTuple):
    """``rate + power / (1 + cost)``, which is constant if `power` is 0."""

    rate: float
    power: float = 0.0

    def integrate(self, costs: Floats) -> Floats:
        scale = _STEEPEST / max(self.rate, self.power, _STEEPEST)
        hazard = costs * (self.rate * scale)
        if self.power:
            hazard += np.log1p(costs) * (self.power * scale)
        return hazard


class Terms(NamedTuple):
    """What `race` and `expected` add to the curve's H."""

    jobs_passed: float = 0.0
    own_zone: float = 0.0
    job_size: float = 0.0


#: The parts of a hazard that are single numbers, and so can be fitted.
TERMS = (*Falling._fields, *Terms._fields)


class Bands(NamedTuple):
    """A rate from each cost in `starts` up to the next. The first starts at 0."""

    starts: Floats
    rates: Floats

    def integrate(self, costs: Floats) -> Floats:
        rates = self.rates * (_STEEPEST / max(self.rates.max(), _STEEPEST))
        before = np.append(0.0, np.cumsum(rates[:-1] * np.diff(self.starts)))
        band = np.searchsorted(self.starts, costs, side="right") - 1
        return np.asarray(before[band] + rates[band] * (costs - self.starts[band]))


@dataclass(frozen=True)
class Function:
    """Any function of cost, integrated by cutting it into bands wherever it changes."""

    rate: Callable[[Any], Any]
    #: What to call it in a message.
    name: str
    _known: dict[float, Bands] = field(default_factory=dict)

    def integrate(self, costs: Floats) -> Floats:
        return self.approximate_up_to(float(costs.max(initial=0.0))).integrate(costs)

    def approximate_up_to(self, most: float) -> Curve:
        """Return bands that stand for the function at costs up to this."""
        if most == 0:
            return Falling(0.0)
        if most not in self._known:
            self._known[most] = self._cut_into_bands(most)
        return self._known[most]

    def _cut_into_bands(self, most: float) -> Bands:
        # 0 itself is never asked for: a hazard may be infinite there and still have an integral.
        edges = most * np.union1d(
            np.geomspace(1e-30, 1, _FIRST_BANDS), np.linspace(0, 1, _FIRST_BANDS)[1:]
        )
        rates = self._evaluate(edges)
        start, end, first, last = edges[:-1], edges[1:], rates[:-1], rates[1:]
        starts, means = [np.zeros(1)], [rates[:1]]
        while len(start):
            middle = (start + end) / 2
            central = self._evaluate(middle)
            error = (abs(first - central) + abs(central - last)) * (end - start) / 8
            cut = (error > _ERROR_IN_H) & (start < middle) & (middle < end)
            cut &= sum(map(len, starts)) + 2 * len(start) < _MOST_BANDS
            starts.append(start[~cut])
            means.append((first / 6 + central / 1.5 + last / 6)[~cut])  # Simpson's rule
            start, end = np.append(start[cut], middle[cut]), np.append(middle[cut], end[cut])
            first, last = np.append(first[cut], central[cut]), np.append(central[cut], last[cut])
        order = np.argsort(np.concatenate(starts), kind="stable")
        bands = Bands(np.concatenate(starts)[order], np.concatenate(means)[order])
        near_zero, overall = bands.integrate(most * np.array([1e-12, 1]))
        if near_zero > max(_SWAMPING, overall / 2):
            raise InputError(
                f"{self.name} is so steep near a cost of 0 that it has no integral. It gives the "
                "hazard, not the odds: for odds of 1 / (1 + cost)^2, use { power = 2 }."
            )
        return bands

    def _evaluate(self, costs: Floats) -> Floats:
        try:
            rates = np.asarray(self.rate(costs.copy()), dtype=float).reshape(costs.shape)
        except Exception:  # it was written for one number at a time
            rates = np.array([self._evaluate_one(cost) for cost in costs.tolist()])
        if (faulty := ~(np.isfinite(rates) & (rates >= 0))).any():
            first = faulty.argmax()
            raise InputError(
                f"{self.name} gives {rates[first]:.3g} at a cost of {_format_cost(costs[first])}. "
                "Make it return a number, 0 or more, for every cost."
            )
        return rates

    def _evaluate_one(self, cost: float) -> float:
        try:
            return float(self.rate(cost))
        except Exception as error:
            raise InputError(
                f"{self.name} fails at a cost of {_format_cost(cost)} ({type(error).__name__}: "
                f"{error}). Make it take one cost, and return a number."
            ) from error


def _format_cost(cost: float) -> str:
    return f"{cost:.4g}" if cost > 1e-9 else "nearly 0"


class Hazard(NamedTuple):
    """A curve, what multiplies it at each origin and each destination, and further terms."""

    curve: Curve
    by_origin: Floats | None = None
    by_destination: Floats | None = None
    terms: Terms = Terms()
    #: For `race` and `expected`, after the terms.
    odds: tuple[PairOdds, ...] = ()

    def integrate(self, costs: Floats, origin: Ints, destination: Ints) -> Floats:
        """Return the curve's H: infinite where the cost is, and negative where pull makes it so."""
        if costs.size and costs.min() >= 0 and costs.max() < np.inf:
            with np.errstate(over="ignore"):
                return self.apply_multipliers(self.curve.integrate(costs), origin, destination)
        finite = np.isfinite(costs)
        with np.errstate(over="ignore"):
            hazard = self.curve.integrate(np.abs(costs, out=np.zeros_like(costs), where=finite))
        hazard = self.apply_multipliers(hazard, origin, destination)
        np.copysign(hazard, costs, out=hazard)
        hazard[~finite] = np.inf
        return hazard

    def apply_multipliers(self, hazard: Floats, origin: Ints, destination: Ints) -> Floats:
        """Return H times the zones' multipliers, and kept finite. It may overwrite `hazard`."""
        for multiplier, zones in ((self.by_origin, origin), (self.by_destination, destination)):
            if multiplier is not None:
                with np.errstate(over="ignore"):
                    hazard = np.minimum(hazard, _GREATEST) * multiplier[zones]
        return np.minimum(hazard, _GREATEST, out=hazard)


def add_row_terms(
    hazard: Floats, costs: Floats, jobs: Floats, intrazonal: Ints, terms: Terms
) -> None:
    """Add `jobs_passed` and `own_zone`, for which a row needs no other row, to H in place.

    Each column has `jobs`, above 0. `intrazonal` is each row's own column, or -1.
    """
    if terms.jobs_passed:
        _add_jobs_passed(hazard, np.ascontiguousarray(costs), jobs / jobs.sum(), terms.jobs_passed)
    rows = np.flatnonzero(intrazonal >= 0)
    hazard[rows, intrazonal[rows]] -= terms.own_zone


def stretch_by_size(hazard: Floats, workers: Floats, jobs: Floats, terms: Terms) -> None:
    """Multiply each column's H, then shift it so that its odds over all workers are as before.

    Size is to change from how far a destination draws, not how strongly. Without the shift, small
    destinations would be the ones left unfilled wherever there are jobs to spare.
    """
    if not (terms.job_size and hazard.size):
        return
    shape = hazard.shape
    sizes = np.log(jobs) - np.average(np.log(jobs), weights=jobs)
    limit = np.log(_SIZE_RANGE)
    factors = np.exp(-terms.job_size * sizes.clip(-limit, limit))
    least = reduce(np.minimum, map_row_blocks(lambda rows: hazard[rows].min(axis=0), *shape))
    least[least == np.inf] = 0.0
    odds = map_row_blocks(
        lambda rows: _stretch_rows(hazard[rows], workers[rows], least, factors), *shape
    )
    before, after = reduce(np.add, odds)
    shift = least + np.log(ratio(after, before, 1.0))
    map_row_blocks(lambda rows: np.add(hazard[rows], shift, out=hazard[rows]), *shape)


@compiled
def _add_jobs_passed(hazard: Floats, costs: Floats, shares: Floats, weight: float) -> None:
    """Add ``weight * ln(1 + 1000 * share passed)``. Jobs at a pair's own cost are half passed."""
    steps = int(np.log(_MOST_COST / _LEAST_COST) / _STEP) + 2
    passed, values = np.empty(steps), np.empty(len(shares))
    # Unsigned, which spares the check for an index from the end.
    below, one = np.empty(len(shares), np.uint32), np.uint32(1)
    for row in range(len(costs)):
        row_costs, row_hazard = costs[row], hazard[row]
        for column in range(len(shares)):
            values[column] = min(max(row_costs[column], _LEAST_COST), _MOST_COST) / _LEAST_COST
        log_in_place(values)
        for column in range(len(shares)):
            rounded = np.int32(values[column] / _STEP)
            below[column], values[column] = rounded, values[column] / _STEP - rounded
        passed[:] = 0.0
        for column in range(len(shares)):
            if row_costs[column] < np.inf:
                at, share, beyond = below[column], shares[column], values[column]
                passed[at] += share * (1 - beyond)
                passed[at + one] += share * beyond
        before = 0.0
        for step in range(steps):
            passed[step], before = before + passed[step] / 2, before + passed[step]
        for column in range(len(shares)):
            low, high = passed[below[column]], passed[below[column] + one]
            values[column] = 1 + _PARTS * (low + values[column] * (high - low))
        log_in_place(values)
        for column in range(len(shares)):
            row_hazard[column] += weight * values[column]


@compiled
def _stretch_rows(hazard: Floats, workers: Floats, least: Floats, factors: Floats) -> Floats:
    """Multiply what H is above `least`. Return the columns' odds before and after, as two rows."""
    sums, odds = np.zeros((2, len(factors))), np.empty(len(factors))
    for row in range(len(hazard)):
        row_hazard, weight = hazard[row], workers[row]
        for column in range(len(factors)):
            above = row_hazard[column] - least[column]
            odds[column] = -above
            stretched = min(above * factors[column], _GREATEST)
            row_hazard[column] = stretched if above < np.inf else np.inf
        for total in sums:
            exp_in_place(odds)
            for column in range(len(factors)):
                total[column] += weight * odds[column]
                odds[column] = -row_hazard[column]
    return sums
