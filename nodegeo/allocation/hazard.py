"""The hazard: how fast willingness falls with cost. Methods use its integral from 0, called H."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.allocation.terms import Terms
from nodegeo.errors import InputError

# A steeper rate gives the same flows as this one, but could overflow and lose the costs' order.
_STEEPEST = 1e150
_GREATEST = 1e300

_FIRST_BANDS = 2048
_MOST_BANDS = 500_000
_ERROR_IN_H = 1e-7
_SWAMPING = 1e6


class Curve(Protocol):
    """A hazard as a function of cost alone."""

    def summed(self, costs: Floats) -> Floats:
        """Return H, as a new array, at finite costs of 0 or more."""


class Falling(NamedTuple):
    """``rate + power / (1 + cost)``, which is constant if `power` is 0."""

    rate: float
    power: float = 0.0

    def summed(self, costs: Floats) -> Floats:
        scale = _STEEPEST / max(self.rate, self.power, _STEEPEST)
        summed = costs * (self.rate * scale)
        if self.power:
            summed += np.log1p(costs) * (self.power * scale)
        return summed


#: The parts of a hazard that are single numbers, and so can be fitted.
TERMS = (*Falling._fields, *Terms._fields)


class Bands(NamedTuple):
    """A rate from each cost in `starts` up to the next. The first starts at 0."""

    starts: Floats
    rates: Floats

    def summed(self, costs: Floats) -> Floats:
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

    def summed(self, costs: Floats) -> Floats:
        return self.up_to(float(costs.max(initial=0.0))).summed(costs)

    def up_to(self, most: float) -> Curve:
        """Return bands that stand for the function at costs up to this."""
        if most == 0:
            return Falling(0.0)
        if most not in self._known:
            self._known[most] = self._bands(most)
        return self._known[most]

    def _bands(self, most: float) -> Bands:
        # 0 itself is never asked for: a hazard may be infinite there and still have an integral.
        edges = most * np.union1d(
            np.geomspace(1e-30, 1, _FIRST_BANDS), np.linspace(0, 1, _FIRST_BANDS)[1:]
        )
        rates = self._at(edges)
        start, end, first, last = edges[:-1], edges[1:], rates[:-1], rates[1:]
        starts, means = [np.zeros(1)], [rates[:1]]
        while len(start):
            middle = (start + end) / 2
            between = self._at(middle)
            error = (abs(first - between) + abs(between - last)) * (end - start) / 8
            cut = (error > _ERROR_IN_H) & (start < middle) & (middle < end)
            cut &= sum(map(len, starts)) + 2 * len(start) < _MOST_BANDS
            starts.append(start[~cut])
            means.append((first / 6 + between / 1.5 + last / 6)[~cut])  # Simpson's rule
            start, end = np.append(start[cut], middle[cut]), np.append(middle[cut], end[cut])
            first, last = np.append(first[cut], between[cut]), np.append(between[cut], last[cut])
        order = np.argsort(np.concatenate(starts), kind="stable")
        bands = Bands(np.concatenate(starts)[order], np.concatenate(means)[order])
        at_once, in_all = bands.summed(most * np.array([1e-12, 1]))
        if at_once > max(_SWAMPING, in_all / 2):
            raise InputError(
                f"{self.name} is so steep near a cost of 0 that it has no integral. It gives the "
                "hazard, not the odds: for odds of 1 / (1 + cost)^2, use { power = 2 }."
            )
        return bands

    def _at(self, costs: Floats) -> Floats:
        try:
            rates = np.asarray(self.rate(costs.copy()), dtype=float).reshape(costs.shape)
        except Exception:  # it was written for one number at a time
            rates = np.array([self._at_one(cost) for cost in costs.tolist()])
        if (faulty := ~(np.isfinite(rates) & (rates >= 0))).any():
            first = faulty.argmax()
            raise InputError(
                f"{self.name} gives {rates[first]:.3g} at a cost of {_shown(costs[first])}. "
                "Make it return a number, 0 or more, for every cost."
            )
        return rates

    def _at_one(self, cost: float) -> float:
        try:
            return float(self.rate(cost))
        except Exception as error:
            raise InputError(
                f"{self.name} fails at a cost of {_shown(cost)} ({type(error).__name__}: {error})."
                " Make it take one cost, and return a number."
            ) from error


def _shown(cost: float) -> str:
    return f"{cost:.4g}" if cost > 1e-9 else "nearly 0"


class Hazard(NamedTuple):
    """A curve, what multiplies it at each origin and each destination, and further terms."""

    curve: Curve
    by_origin: Floats | None = None
    by_destination: Floats | None = None
    terms: Terms = Terms()

    def summed(self, costs: Floats, origin: Ints, destination: Ints) -> Floats:
        """Return the curve's H: infinite where the cost is, and negative where pull makes it so."""
        if costs.size and costs.min() >= 0 and costs.max() < np.inf:
            with np.errstate(over="ignore"):
                return self.by_place(self.curve.summed(costs), origin, destination)
        finite = np.isfinite(costs)
        with np.errstate(over="ignore"):
            summed = self.curve.summed(np.abs(costs, out=np.zeros_like(costs), where=finite))
        summed = self.by_place(summed, origin, destination)
        np.copysign(summed, costs, out=summed)
        summed[~finite] = np.inf
        return summed

    def by_place(self, summed: Floats, origin: Ints, destination: Ints) -> Floats:
        """Return H times the places' multipliers, and kept finite. It may overwrite `summed`."""
        for multiplier, zones in ((self.by_origin, origin), (self.by_destination, destination)):
            if multiplier is not None:
                with np.errstate(over="ignore"):
                    summed = np.minimum(summed, _GREATEST) * multiplier[zones]
        return np.minimum(summed, _GREATEST, out=summed)
