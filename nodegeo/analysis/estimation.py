"""Fit any model's parameters to counts, and try the fit on origins that had no part in it.

Each row of the model is scaled to the row's observed total, so a sample will do, and so will a
table that lacks some origins. The measure is a deviance whose variance goes by the flow to the
power 0.75. Poisson's, with a power of 1, lets a few far-flung records set the tail. The CPC itself
is biased where most pairs hold less than one commuter.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.threads import available_threads, in_threads

FOLDS = 5

_POWER = 0.75
#: In a parameter's `size`: the step of a difference, and the most that one round may move it.
_NUDGE, _STRIDE = 0.01, 6.0
#: Slopes are kept until a parameter has moved by this much of its size.
_STALE = 0.5
_ROUNDS = 40
#: A round that would gain less than this share of the deviance is not made.
_SETTLED = 2e-6
#: An optional parameter must lower the deviance by so many times one pair's noise.
_PRICE = 15.0
_LEAST_SHARE, _NO_SLOPE = 1e-12, 1e-8
_MOST_CELLS_IN_PARALLEL = 8_000_000


class Parameter(NamedTuple):
    """A number to fit. `size` is a change that matters; an `optional` one is 0 unless it helps."""

    start: float
    size: float
    least: float = 0.0
    most: float = np.inf
    optional: bool = False


class _Slopes(NamedTuple):
    """The change in each cell's share of its row, for one `size` more of each parameter."""

    at: Floats
    values: list[np.ndarray]


class Estimator:
    """Gauss-Newton, within bounds. `model` gives a matrix like `observed` for the parameters."""

    def __init__(
        self, model: Callable[[Floats], Floats], observed: Floats, parameters: Sequence[Parameter]
    ) -> None:
        self._model, self._observed = model, observed
        self._totals = observed.sum(axis=1, keepdims=True)
        self.start, self._size, self._least, self._most, optional = np.array(parameters, float).T
        self._optional = optional > 0
        self._slopes: _Slopes | None = None
        self._known: dict[bytes, Floats] = {}

    def fit(self, rows: Mask | None = None, start: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the best parameters for these rows, and the best before any were dropped."""
        rows = self._totals[:, 0] > 0 if rows is None else rows & (self._totals[:, 0] > 0)
        everything = np.ones(len(self.start), bool)
        full = self._descend(self.start if start is None else start, rows, everything)
        if not self._optional.any():
            return full, full
        kept, nearly = self._prune(full, rows)
        return full if kept.all() else self._descend(nearly, rows, kept), full

    def is_sensitive(self) -> bool:
        """Tell whether the parameters change the model at all, in the rows that were observed."""
        rows = self._totals[:, 0] > 0
        return any((abs(slope[rows]) > _NO_SLOPE).any() for slope in self._find_slopes(self.start))

    def cross_validate(self, origin: Ints, full: Floats) -> Iterator[tuple[Mask, Floats]]:
        """Yield some rows, and the parameters that all other origins give, until all have been."""
        weight = np.bincount(origin, self._totals[:, 0])
        fold = np.empty(len(weight), np.int64)
        # Dealt out by size, so that each fold has as many commuters, whatever the order of rows.
        fold[np.argsort(-weight, kind="stable")] = np.arange(len(weight)) % FOLDS
        self._find_slopes(full)
        shared = self._slopes
        for number in range(min(FOLDS, len(weight))):
            self._slopes, rows = shared, fold[origin] == number
            yield rows, self.fit(~rows, full)[0]

    def run_model(self, values: Floats) -> Floats:
        """Return the model's matrix, which must not be changed."""
        key = values.tobytes()
        flows = self._known.pop(key) if key in self._known else self._model(values)
        self._known = dict(list(self._known.items())[-2:]) | {key: flows}  # the latest three
        return flows

    def _descend(self, values: Floats, rows: Mask, free: Mask) -> Floats:
        deviance = self._measure_deviance(values, rows)
        for _ in range(_ROUNDS):
            step, gain = self._find_step(values, *self._fit_quadratic(values, rows), free)
            if gain <= _SETTLED * deviance:
                break
            for shrink in (1, 2, 5, 20):
                tried = (values + step * self._size / shrink).clip(self._least, self._most)
                if (after := self._measure_deviance(tried, rows)) < deviance:
                    break
            else:
                assert self._slopes is not None
                if np.array_equal(self._slopes.at, values):
                    break
                self._slopes = None
                continue
            values, deviance, gained = tried, after, deviance - after
            if gained <= _SETTLED * deviance:
                break
        return values

    def _prune(self, values: Floats, rows: Mask) -> tuple[Mask, Floats]:
        """Drop optional parameters while one is not worth its price. Return about the best left."""
        slope, curve = self._fit_quadratic(values, rows)
        expected = self._predict(values, rows)
        weights = expected**-_POWER
        # Pairs count by how much the parameters move them.
        moved = weights * sum(cells[rows].astype(float) ** 2 for cells in self._find_slopes(values))
        moved *= self._totals[rows] ** 2
        # Errors beyond a count's own noise are what the terms are there to explain.
        variances = expected, (self._observed[rows] - expected) ** 2
        noise = min((moved * weights * term).sum() for term in variances) / (moved.sum() or 1)
        # Flows with no noise at all would otherwise keep a term for the sake of rounding.
        price = max(_PRICE * noise, 1e-7 * self._totals[rows].sum())
        kept, best = np.ones(len(values), bool), (np.zeros(len(values)), 0.0)
        while (candidates := np.flatnonzero(kept & self._optional)).size:
            fewer = [kept & (np.arange(len(values)) != dropped) for dropped in candidates]
            steps = [self._find_step(values, slope, curve, free) for free in fewer]
            cheapest = int(np.argmax([gain for _, gain in steps]))
            if best[1] - steps[cheapest][1] > price:
                break
            kept, best = fewer[cheapest], steps[cheapest]
        nearly = (values + best[0] * self._size).clip(self._least, self._most)
        return kept, np.where(kept, nearly, 0.0)

    def _find_step(
        self, values: Floats, slope: Floats, curve: Floats, free: Mask
    ) -> tuple[Floats, float]:
        """Return the best step, in sizes, that leaves 0 in what is not free; and its gain."""
        from scipy.optimize import lsq_linear  # slow to load, and most runs fit nothing

        step = np.where(free, 0.0, -values / self._size)
        if free.any() and curve.any():
            damped = curve[np.ix_(free, free)] + 1e-9 * curve.max() * np.eye(free.sum())
            root = np.linalg.cholesky(damped)
            target = np.linalg.solve(root, (slope - curve @ step)[free])
            reach = np.maximum(_STRIDE, 2 * abs(values) / self._size)
            low = np.maximum((self._least - values) / self._size, -reach)
            high = np.minimum((self._most - values) / self._size, reach)
            step[free] = lsq_linear(root.T, target, (low[free], high[free]), method="bvls").x
        return step, float(2 * slope @ step - step @ curve @ step)

    def _fit_quadratic(self, values: Floats, rows: Mask) -> tuple[Floats, Floats]:
        expected = self._predict(values, rows)
        root = expected ** (-_POWER / 2)
        errors = ((self._observed[rows] - expected) * root).ravel()
        root *= self._totals[rows]
        scaled = np.array([(slope[rows] * root).ravel() for slope in self._find_slopes(values)])
        # Not BLAS, whose last digits go by the number of cores.
        return np.einsum("pc,c->p", scaled, errors), np.einsum("pc,qc->pq", scaled, scaled)

    def _measure_deviance(self, values: Floats, rows: Mask) -> float:
        expected, observed = self._predict(values, rows), self._observed[rows]
        low, high = 1 - _POWER, 2 - _POWER
        misses = (expected**low * (expected / high - observed / low)).sum()
        return float(2 * (misses + (observed[observed > 0] ** high).sum() / (low * high)))

    def _predict(self, values: Floats, rows: Mask) -> Floats:
        shares = np.maximum(_to_shares(self.run_model(values)[rows]), _LEAST_SHARE)
        return np.asarray(shares * self._totals[rows])

    def _find_slopes(self, values: Floats) -> list[np.ndarray]:
        if self._slopes and (abs(self._slopes.at - values) <= _STALE * self._size).all():
            return self._slopes.values
        here = _to_shares(self.run_model(values))

        def slope(number: int) -> np.ndarray:
            is_high = values[number] + _NUDGE * self._size[number] > self._most[number]
            nudge, moved = -_NUDGE if is_high else _NUDGE, values.copy()
            moved[number] += nudge * self._size[number]
            return np.asarray((_to_shares(self._model(moved)) - here) / nudge, dtype=np.float32)

        threads = available_threads() if here.size <= _MOST_CELLS_IN_PARALLEL else 1
        self._slopes = _Slopes(values, list(in_threads(slope, range(len(values)), min(threads, 4))))
        return self._slopes.values


def _to_shares(flows: Floats) -> Floats:
    totals = flows.sum(axis=1, keepdims=True)
    return np.asarray(flows / np.where(totals > 0, totals, 1.0))
