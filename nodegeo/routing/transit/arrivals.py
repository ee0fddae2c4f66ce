"""From the legs that reach stops to the cost of reaching destinations, and the riders on them.

For every sample, a destination takes the cheapest of its stops, or else the walk all the way.
Its cost is then the one at a given `rank` among the samples, which is how R5 takes a percentile.
"""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo.routing.transit.patterns import NEVER, Seconds
from nodegeo.routing.transit.raptor import (
    ALIGHTED,
    ARRIVAL,
    BOARDED,
    PREVIOUS,
    RIDDEN,
    RIDES,
    SAMPLE,
    STOP,
    WALKED,
    Walks,
)


class Weights(NamedTuple):
    """What a second on foot, a second of waiting and a change cost, in seconds of riding."""

    walk: float = 1.0
    wait: float = 1.0
    change: float = 0.0


class AtStops(NamedTuple):
    """By stop and sample: the least cost of alighting there, and its leg. By stop: the extremes."""

    cost: Seconds
    leg: Seconds
    lowest: Seconds
    highest: Seconds


@compiled
def price_stops(legs: Seconds, window: int, weights: Weights, at_stops: AtStops) -> None:
    """Fill in `at_stops`. A leg serves its own minute, and every earlier one of its draw."""
    cost, leg_at, lowest, highest = at_stops
    stops, samples = cost.shape
    for each in range(stops):
        lowest[each] = highest[each] = NEVER
    for leg in range(len(legs)):
        stop, sample = legs[leg, STOP], legs[leg, SAMPLE]
        if lowest[stop] == NEVER:
            lowest[stop] = 0
            for each in range(samples):
                cost[stop, each] = NEVER
        # As if leaving when the window opens, so that the legs of all minutes can be compared.
        walked, ridden = legs[leg, WALKED], legs[leg, RIDDEN]
        waited, changes = legs[leg, ARRIVAL] - walked - ridden, legs[leg, RIDES] - 1
        weighted = weights.walk * walked + weights.wait * waited + weights.change * changes
        price = ridden + int(weighted + 0.5)
        if price < cost[stop, sample]:
            cost[stop, sample], leg_at[stop, sample] = price, leg

    saved = np.empty(window, np.int32)
    for minute in range(window):
        saved[minute] = int(weights.wait * 60 * minute + 0.5)
    for row in range(stops):
        if lowest[row] == NEVER:
            continue
        low, high, prices, chosen = NEVER, 0, cost[row], leg_at[row]
        for first in range(0, samples, window):
            least, best, fewest = NEVER, -1, 0
            for minute in range(window - 1, -1, -1):
                at = np.uint32(first + minute)
                if prices[at] < NEVER:
                    rides = legs[chosen[at], RIDES]
                    if prices[at] < least or (prices[at] == least and rides < fewest):
                        least, best, fewest = prices[at], chosen[at], rides
                own = NEVER if best < 0 else least - saved[minute]
                prices[at], chosen[at] = own, best
                low, high = min(low, own), max(high, own)
        lowest[row], highest[row] = low, high


@compiled
def price_destinations(
    at_stops: AtStops,
    egress: Walks,
    destinations: Ints,
    ceiling: Seconds,
    rank: int,
    costs: Seconds,
    last_walk: Seconds,
) -> None:
    """Fill in each destination's cost at `rank`, or its `ceiling` if riding does not beat that.

    The seconds of `egress` are costs. If `last_walk` has rows, then for each destination and sample
    it gets the walk of `egress` that ends the journey, or -1; and in a last column, the sample that
    has the rank.
    """
    cost, _, lowest, highest = at_stops
    start, stop_of, walk_cost = egress
    samples, is_traced = cost.shape[1], len(last_walk) > 0
    least = np.empty(samples, np.int32)
    for place in range(len(destinations)):
        first, end = start[destinations[place]], start[destinations[place] + 1]
        # No sample costs more than `high`. Most stops never do as well, and are passed over.
        low = high = ceiling[place]
        for sample in range(samples):
            least[sample] = high
        for walk in range(first, end):
            stop, onward = stop_of[np.uint32(walk)], walk_cost[np.uint32(walk)]
            high, low = min(high, highest[stop] + onward), min(low, lowest[stop] + onward)
        if is_traced:
            for sample in range(samples):
                last_walk[place, sample] = -1
        for walk in range(first, end if low < ceiling[place] else first):
            stop, onward = stop_of[np.uint32(walk)], walk_cost[np.uint32(walk)]
            if lowest[stop] + onward > high:
                continue
            if is_traced:
                for sample in range(samples):
                    is_less = np.int32(cost[stop, sample] + onward) < least[sample]
                    last_walk[place, sample] = walk if is_less else last_walk[place, sample]
            for sample in range(samples):
                # Numba would widen the sum to 64 bits.
                least[sample] = min(least[sample], np.int32(cost[stop, sample] + onward))

        # Counting has no branches to mispredict, which makes bisection quicker than sorting.
        while low < high:
            middle, below = np.int32((low + high) // 2), np.int32(0)
            for sample in range(samples):
                below = np.int32(below + np.int32(least[sample] <= middle))
            low, high = (low, middle) if below > rank else (middle + 1, high)
        costs[place] = low
        if is_traced:
            for sample in range(samples):
                if least[sample] == low:
                    last_walk[place, samples] = sample


@compiled
def load_legs(
    legs: Seconds, leg_at: Seconds, egress: Walks, last_walk: Seconds, flows: Floats, loads: Floats
) -> None:
    """Spread each flow evenly over the samples in which it rides, and add it to `loads`.

    That has a row for each slot, with those who board there and those who alight.
    """
    riders, samples = np.zeros(len(legs)), leg_at.shape[1]
    for place in range(len(flows)):
        riding = 0
        for sample in range(samples if flows[place] > 0 else 0):
            riding += last_walk[place, sample] >= 0
        share = flows[place] / max(riding, 1)
        for sample in range(samples if riding else 0):
            walk = last_walk[place, sample]
            if walk >= 0:
                riders[leg_at[egress.stop[walk], sample]] += share
    for leg in range(len(legs) - 1, -1, -1):
        if riders[leg] > 0:
            loads[legs[leg, BOARDED], 0] += riders[leg]
            loads[legs[leg, ALIGHTED], 1] += riders[leg]
            if legs[leg, PREVIOUS] >= 0:
                riders[legs[leg, PREVIOUS]] += riders[leg]
