"""Volume-delay curves of the Bureau of Public Roads' form."""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, Mask


class Curves(NamedTuple):
    """A link costs ``base + rise * ((volume + preload) / capacity) ** power``."""

    base: Floats
    rise: Floats
    capacity: Floats
    power: Floats
    #: Vehicles that are on the link whatever it costs.
    preload: Floats

    def where(self, chosen: Mask | Ints) -> "Curves":
        """Return the curves of the chosen links."""
        return Curves(*(column[chosen] for column in self))

    def find_costs(self, volume: Floats) -> Floats:
        """Return what each link costs at a volume."""
        return np.asarray(
            self.base + self.rise * ((volume + self.preload) / self.capacity) ** self.power
        )

    def integrate(self, volume: Floats) -> float:
        """Return Beckmann's objective, which an equilibrium makes least."""
        top, bottom = (
            (vehicles / self.capacity) ** (self.power + 1)
            for vehicles in (volume + self.preload, self.preload)
        )
        delay = self.rise * self.capacity * (top - bottom) / (self.power + 1)
        return float((self.base * volume + delay).sum())


def make_curves(
    time: Floats,
    capacity: Floats,
    alpha: Floats,
    beta: Floats,
    fixed_cost: Floats,
    preload: Floats | None = None,
) -> Curves:
    """Return the curves ``time * (1 + alpha * (volume / capacity) ** beta) + fixed_cost``.

    A link whose cost is constant gets a rise of 0 and a power of 1, whatever its capacity.
    """
    rise = time * alpha
    base = time + fixed_cost + np.where(beta == 0, rise, 0)
    is_flat = (rise == 0) | (beta == 0) | np.isinf(capacity)
    return Curves(
        base,
        np.where(is_flat, 0.0, rise),
        np.where(is_flat, 1.0, capacity),
        np.where(is_flat, 1.0, beta),
        np.zeros(len(time)) if preload is None else np.where(is_flat, 0.0, preload),
    )


def add_in_series(curves: Curves, chain: Ints, chains: int) -> Curves:
    """Return one curve for each chain of links. Those that rise share their power and preload."""
    rises = curves.rise > 0
    capacity, power, preload = np.full(chains, np.inf), np.ones(chains), np.zeros(chains)
    np.minimum.at(capacity, chain[rises], curves.capacity[rises])
    capacity[np.isinf(capacity)] = 1
    power[chain[rises]], preload[chain[rises]] = curves.power[rises], curves.preload[rises]
    rise = curves.rise * (capacity[chain] / curves.capacity) ** curves.power
    base, rise = (np.bincount(chain, part, chains).astype(float) for part in (curves.base, rise))
    return Curves(base, rise, capacity, power, preload)
