"""Mode choice by a multinomial logit, and the constants with which it gives stated shares.

Arrays have a row for each mode. A cost is in minutes, and infinite where a mode is no option. A
constant is in minutes too, and is added to its mode's cost.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, Mask, ratio

# Utilities. A mode with no share lies so far below the others that it is only a last resort.
_LAST_RESORT, _LONGEST_STEP = 30.0, 1.0
_SCALINGS = 8
#: Shares are met to within this.
EXACT = 1e-11


class Choice(NamedTuple):
    #: All 0 where no mode is an option.
    shares: Floats
    #: The combined cost. It falls whenever any mode improves, or is added.
    logsum: Floats


def choose_modes(costs: Floats, sensitivity: float) -> Choice:
    """Share trips among the modes, on costs that include the constants."""
    least = costs.min(axis=0)
    has_mode = np.isfinite(least)
    odds = np.exp(-sensitivity * (costs - np.where(has_mode, least, 0.0)))
    total = np.where(has_mode, odds.sum(axis=0), 1.0)
    return Choice(odds / total, least - np.log(total) / sensitivity)


class Trips(NamedTuple):
    """Flows, their costs by mode, and the area whose constants each takes."""

    area: Ints
    flow: Floats
    costs: Floats

    def where(self, chosen: Mask) -> "Trips":
        """Return some of the trips."""
        return Trips(self.area[chosen], self.flow[chosen], self.costs[:, chosen])

    def add_up(self, shares: Floats, areas: int) -> Floats:
        """Return each area's commuters, given a row of shares for each figure."""
        return np.array([np.bincount(self.area, self.flow * row, areas) for row in shares], float)


class Shortfall(NamedTuple):
    """By area: the modes whose joint share is furthest beyond those who have any of them."""

    modes: Mask
    wanted: Floats
    possible: Floats

    @property
    def is_unmet(self) -> Mask:
        """Whether no constants can give an area's shares."""
        return self.wanted > self.possible + EXACT


def find_shortfall(trips: Trips, shares: Floats) -> Shortfall:
    """Test Hall's condition: shares can be met unless some modes need more than they serve."""
    modes, areas = shares.shape
    sets = np.array(
        [
            np.isin(range(modes), chosen)
            for size in range(1, modes + 1)
            for chosen in combinations(range(modes), size)
        ]
    )
    is_option = np.isfinite(trips.costs)
    served = np.vstack([trips.add_up(is_option[each].any(axis=0)[None], areas) for each in sets])
    wanted = sets @ shares
    possible = np.array([ratio(row, served[-1], 1.0) for row in served])
    # Of sets that fall equally short, the smallest names the cause.
    worst, area = (wanted - possible).round(9).argmax(axis=0), np.arange(areas)
    return Shortfall(sets[worst].T, wanted[worst, area], possible[worst, area])


def fit_constants(
    trips: Trips, shares: Floats, sensitivity: float, start: Floats, steps: int = 120
) -> Floats:
    """Return the constants, by mode and area, with which the trips split in these shares.

    Only differences count, so an area's are shifted to lie about those of `start`. A mode that
    none of its trips can take keeps that of `start`. Shares that cannot be met are only approached.
    """
    modes, areas = shares.shape
    totals = np.bincount(trips.area, trips.flow, areas)
    is_option = trips.add_up(np.isfinite(trips.costs), areas) > 0
    is_fitted, is_shunned = is_option & (shares > 0), is_option & (shares == 0)
    wanted = np.where(is_fitted, shares, 0.0) * totals
    shift = np.zeros((modes, areas))

    def find_constants() -> Floats:
        constants = start[:, None] - shift / sensitivity
        dearest = constants.max(axis=0, where=is_fitted, initial=start.min())
        return np.where(is_shunned, dearest + _LAST_RESORT / sensitivity, constants)

    for number in range(steps):
        chosen = choose_modes(trips.costs + find_constants()[:, trips.area], sensitivity).shares
        got = trips.add_up(chosen, areas)
        miss = np.where(is_fitted, wanted - got, 0.0)
        is_open = np.abs(miss).max(axis=0) > EXACT * totals
        if not is_open.any():
            break
        # Scaling is safe from any start, and Newton's method is fast from a near one.
        if number < _SCALINGS:
            step = np.log(np.where(is_fitted, ratio(wanted, got, 1e9), 1.0))
        else:
            step = _find_newton_step(trips, chosen, got, miss, is_fitted)
        shift += step * is_open
        shift -= is_fitted * (shift * shares * is_fitted).sum(axis=0)
    return find_constants()


def _find_newton_step(
    trips: Trips, chosen: Floats, got: Floats, miss: Floats, is_fitted: Mask
) -> Floats:
    modes, areas = got.shape
    slopes = -np.array([trips.add_up(chosen * row, areas) for row in chosen])
    slopes *= is_fitted * is_fitted[:, None]
    diagonal = np.arange(modes)
    slopes[diagonal, diagonal] += got * is_fitted + 1e-12 * (1 + got.sum(axis=0))
    step = np.linalg.solve(slopes.transpose(2, 0, 1), miss.T[:, :, None])[:, :, 0].T
    step -= is_fitted * step.sum(axis=0) / np.maximum(is_fitted.sum(axis=0), 1)
    return np.asarray(step / np.maximum(np.abs(step).max(axis=0) / _LONGEST_STEP, 1))


class Scale(NamedTuple):
    """Turns logsums into minutes of one mode, by giving them the same distribution over OD pairs.

    A logsum has no natural zero, and rises far faster than a drive over the distances that people
    walk. A hazard is made for one mode's minutes, so it would mislead on the logsum itself.
    """

    logsums: Floats
    minutes: Floats

    @classmethod
    def between(cls, logsums: Floats, minutes: Floats) -> "Scale":
        """Match the quantiles of the two, most closely among the short trips."""
        known = np.isfinite(minutes) & np.isfinite(logsums)
        if not known.any():
            return cls(np.zeros(1), np.zeros(1))
        ranks = np.linspace(0, 1, 33) ** 3
        knots, first = np.unique(np.quantile(logsums[known], ranks), return_index=True)
        return cls(knots, np.quantile(minutes[known], ranks)[first])

    def convert(self, logsums: Floats) -> Floats:
        """Return the minutes. They keep the order of the logsums beyond both ends, and stay ≥ 0."""
        below = (self.logsums[0] - logsums).clip(0)
        beyond = (logsums - self.logsums[-1]).clip(0)
        within = np.interp(logsums, self.logsums, self.minutes)
        return np.asarray(within / (1 + below / max(self.minutes[0], 1.0)) + beyond)
