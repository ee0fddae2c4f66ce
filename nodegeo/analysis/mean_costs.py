"""Find the hazards that give a mean cost, and the range of means that any hazard can give."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from nodegeo.analysis.calibration import Flows, Part, Values, rounded

#: A mean is met if it is within this share of the target.
_NEAR = 1e-3
_ROUNDS = 20
#: From no hazard at all, to one so steep that nearly every match is the cheapest still open.
_STEEPNESS = (0.0, 1.0, 2.0, 4.0, 10.0, 30.0, 100.0, 1e3, 1e4)
#: Past about this steepness `job_size` fades, as it would keep the flows from the sweep's.
_FADING = 30.0


class Reach(NamedTuple):
    """The shortest and the longest mean cost that a hazard gives."""

    shortest: float
    longest: float


class MeanFit(NamedTuple):
    """For each of a part's hazards: its terms, its mean, and the range if it missed its target."""

    hazards: list[Values]
    means: list[float]
    missed: list[Reach | None]


def mean_of(flows: Flows) -> float:
    """Return the mean cost of some flows; NaN if there is none."""
    return float(np.average(flows.cost, weights=flows.flow)) if len(flows.flow) else np.nan


def fit_to_means(targets: Sequence[float], part: Part, shapes: Sequence[Values]) -> MeanFit:
    """Fit each hazard in turn, and again while those that share jobs still move each other."""
    hazards = list(shapes)
    reaches: list[Reach | None] = [None] * len(shapes)
    for _ in range(_ROUNDS if len(shapes) > 1 else 1):
        for number, target in enumerate(targets):
            path = _Path(part, hazards, number, shapes[number])
            hazards[number], reaches[number] = path.nearest(target)
        means = [mean_of(each) for each in part.run(hazards)]
        is_met = [abs(mean - aim) <= _NEAR * aim for mean, aim in zip(means, targets, strict=True)]
        if all(met or reach for met, reach in zip(is_met, reaches, strict=True)):
            break
    missed = [
        None if met else reach or reach_of(part, hazards, number)
        for number, (met, reach) in enumerate(zip(is_met, reaches, strict=True))
    ]
    return MeanFit(hazards, means, missed)


def reach_of(part: Part, hazards: Sequence[Values], number: int) -> Reach:
    """Return the range of one hazard's mean cost, with any others as they are."""
    return _Path(part, hazards, number, hazards[number]).reach()


class _Path:
    """One number leads through every mean: up to 1 it scales a shape with no rate, and from there
    it adds a rate.
    """

    def __init__(self, part: Part, hazards: Sequence[Values], number: int, shape: Values) -> None:
        self._part, self._hazards, self._number, self._shape = part, list(hazards), number, shape
        self._mean = cache(self._mean_at)

    def nearest(self, target: float) -> tuple[Values, Reach | None]:
        """Return the hazard that meets the target; or else the nearest, and the range."""
        for low, high in pairwise(_STEEPNESS):
            if (self._mean(low) - target) * (self._mean(high) - target) <= 0:
                found = brentq(lambda at: self._mean(at) - target, low, high, xtol=1e-5, rtol=1e-5)
                return rounded(self._hazard(found), 5), None
        nearest = min(_STEEPNESS, key=lambda at: abs(self._mean(at) - target))
        return rounded(self._hazard(nearest), 5), self.reach()

    def reach(self) -> Reach:
        means = [self._mean(at) for at in _STEEPNESS]
        return Reach(min(means), max(means))

    def _hazard(self, steepness: float) -> Values:
        hazard = {term: value * min(steepness, 1.0) for term, value in self._shape.items()}
        hazard["job_size"] *= min(1.0, _FADING / max(steepness, 1.0)) ** 2
        blind = self._mean(0.0) if steepness > 1 else 0.0
        return hazard | {"rate": (steepness - 1) / blind if blind > 0 else 0.0}

    def _mean_at(self, steepness: float) -> float:
        hazards = self._hazards.copy()
        hazards[self._number] = self._hazard(steepness)
        return mean_of(self._part.run(hazards)[self._number])
