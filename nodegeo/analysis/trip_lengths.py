"""The trip length distribution: its quantiles, round bands of cost, and the share in each."""

from collections.abc import Sequence

import numpy as np

from nodegeo._utils.arrays import Floats


def find_cost_quantiles(flow: Floats, cost: Floats, shares: Sequence[float]) -> list[float]:
    """Return the least cost that each share of the commuters stays within; 0 if there are none."""
    if not flow.sum():
        return [0.0] * len(shares)
    return list(np.quantile(cost, shares, weights=flow, method="inverted_cdf").tolist())


def choose_round_step(span: float, most: int) -> float:
    """Return the least of 1, 2 or 5 times a power of ten that crosses `span` in `most` steps."""
    steps = 10 ** np.floor(np.log10(span / most)) * np.array([1, 2, 5, 10])
    return float(f"{steps[span / steps <= most][0]:.12g}")


def choose_band_starts(flow: Floats, cost: Floats, most: int) -> Floats:
    """Return round costs that cut all but the longest 1% of trips into equal bands."""
    (longest,) = find_cost_quantiles(flow, cost, [0.99])
    if longest <= 0:
        return np.zeros(1)
    width = choose_round_step(longest, most)
    return np.array([float(f"{width * band:.12g}") for band in range(int(longest / width) + 2)])


def share_by_band(costs: Floats, flows: Floats, starts: Floats, end: float = np.inf) -> Floats:
    """Return each band's share of the flows that are in any."""
    used = (costs >= starts[0]) & (costs < end)
    band = np.searchsorted(starts, costs[used], side="right") - 1
    sums = np.bincount(band, flows[used], len(starts))
    return np.asarray(sums / (sums.sum() or 1.0))
