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
    """By stop and sample: the least cost of alighting there, and its leg. By stop: the extremes.

    Spare columns, which cost `NEVER`, make the rows a whole number of vector instructions.
    """

    cost: Seconds
    leg: Seconds
    lowest: Seconds
    highest: Seconds


@compiled
def price_stops(
    legs: Seconds, window: int, draws: int, weights: Weights, at_stops: AtStops
) -> None:
    """Fill in `at_stops`. A leg serves its own minute, and every earlier one of its draw."""
    cost, leg_at, lowest, highest = at_stops
    stops = len(cost)
    # Each stop's best leg so far, its price, and the first sample that is filled in.
    best, least, filled = (
        np.empty(stops, np.int32),
        np.empty(stops, np.int32),
        np.empty(stops, np.int32),
    )
    saved = np.empty(draws * window, np.int32)
    for each in range(draws * window):
        saved[each] = int(weights.wait * 60 * (each % window) + 0.5)
    for each in range(stops):
        lowest[each], highest[each] = NEVER, 0

    def fill_back_to(stop: np.uint32, first: int) -> None:
        end, price, chosen = filled[stop], least[stop], best[stop]
        if first < end:
            for sample in range(first, end):
                at = np.uint32(sample)
                cost[stop, at], leg_at[stop, at] = price - saved[at], chosen
            lowest[stop] = min(lowest[stop], price - saved[end - 1])
            highest[stop] = max(highest[stop], price - saved[first])
            filled[stop] = first

    leg = 0
    for draw in range(draws - 1, -1, -1):
        for each in range(stops):
            best[each], least[each], filled[each] = -1, 2 * NEVER, (draw + 1) * window
        while leg < len(legs) and legs[leg, SAMPLE] >= draw * window:
            # As if leaving when the window opens, so that the legs of all minutes can be compared.
            here, rides = np.uint32(legs[leg, STOP]), legs[leg, RIDES]
            walked, ridden = legs[leg, WALKED], legs[leg, RIDDEN]
            waited = legs[leg, ARRIVAL] - walked - ridden
            rest = weights.walk * walked + weights.wait * waited + weights.change * (rides - 1)
            own = ridden + int(rest + 0.5)
            if own < least[here] or (own == least[here] and rides < legs[best[here], RIDES]):
                fill_back_to(here, legs[leg, SAMPLE] + 1)
                best[here], least[here] = leg, own
            leg += 1
        for each in range(stops):
            fill_back_to(np.uint32(each), draw * window)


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
            ranked = 0
            while least[ranked] != low:
                ranked += 1
            last_walk[place, samples] = ranked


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
