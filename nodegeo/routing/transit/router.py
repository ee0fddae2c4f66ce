"""Route OD pairs by timetable on every core: their costs, their journeys' parts, and riders."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Progress
from nodegeo._utils.threads import in_threads, slices
from nodegeo.routing.transit.arrivals import (
    AtStops,
    Weights,
    load_legs,
    price_destinations,
    price_stops,
)
from nodegeo.routing.transit.patterns import NEVER, Patterns, Seconds
from nodegeo.routing.transit.raptor import (
    ARRIVAL,
    LEG_COLUMNS,
    RIDDEN,
    RIDES,
    WALKED,
    Limits,
    Walks,
    find_legs,
)

_ORIGINS_PER_TASK = 16
_LANES = 32
_UNWEIGHTED = Weights()


class Rides(NamedTuple):
    """The journeys of OD pairs that ride, and the loads of all."""

    #: For each pair: the seconds of walking, waiting and riding, and the changes of vehicle.
    parts: Floats
    #: For each slot: those who board, and those who alight.
    loads: Floats


@dataclass(frozen=True)
class TransitRouter:
    """A timetable, the walks to, between and from its stops, and the rules of a journey."""

    patterns: Patterns
    access: Walks
    #: As `thin_changes` has them.
    changes: Walks
    egress: Walks
    limits: Limits
    percentile: float
    weights: Weights

    def improve(self, seconds: Floats, progress: Progress) -> Mask:
        """Turn a matrix of the seconds on foot all the way into one of costs. Mark those that ride.

        A cost is infinite if the percentile of the journey's time is past the limit.
        """
        rides, destinations = np.zeros(seconds.shape, bool), np.arange(seconds.shape[1])

        def improve_rows(rows: slice) -> None:
            search = _Search(self)
            for origin in range(rows.start, rows.stop):
                search.leave(origin)
                costs, ceiling = search.price(destinations, seconds[origin], _UNWEIGHTED)
                is_reached = costs <= self.limits.max_seconds
                if self.weights != _UNWEIGHTED:
                    costs, ceiling = search.price(destinations, seconds[origin], self.weights)
                rides[origin] = is_reached & (costs < ceiling)
                seconds[origin] = np.where(is_reached, costs, np.inf)

        list(in_threads(improve_rows, slices(len(seconds), _ORIGINS_PER_TASK), None, progress))
        return rides

    def trace(self, pairs: Ints, on_foot: Floats, flows: Floats, progress: Progress) -> Rides:
        """Follow OD pairs that ride, given the seconds that each would take on foot."""
        order = np.argsort(pairs[:, 0], kind="stable")
        by_origin = np.split(order, np.flatnonzero(np.diff(pairs[order, 0], prepend=-1)))[1:]
        parts, total = np.empty((len(pairs), 4)), np.zeros((len(self.patterns.stop), 2))

        def trace_origins(some: slice) -> Floats:
            search, loads = _Search(self), np.zeros_like(total)
            for rows in by_origin[some]:
                search.leave(int(pairs[rows[0], 0]))
                parts[rows] = search.trace(pairs[rows, 1], on_foot[rows], flows[rows], loads)
            return loads

        tasks = slices(len(by_origin), _ORIGINS_PER_TASK)
        for loads in in_threads(trace_origins, tasks, None, progress):
            total += loads
        return Rides(parts, total)

    def weigh_egress(self, weight: float) -> Walks:
        """Return the last walks, with their costs in place of their seconds."""
        if weight == 1:
            return self.egress
        return self.egress._replace(seconds=_round(weight * self.egress.seconds.astype(float)))


class _Search:
    """One thread's working space, which holds the journeys from one origin at a time."""

    def __init__(self, router: TransitRouter) -> None:
        self._router, limits = router, router.limits
        stops, samples = (
            (len(router.patterns.start) - 1) // limits.draws,
            limits.window * limits.draws,
        )
        self._rank = max(math.ceil(round(router.percentile * samples / 100, 9)) - 1, 0)
        most_legs = limits.max_rides * len(router.patterns.arrival)
        self._legs = self._room = np.empty((most_legs, LEG_COLUMNS), np.int32)
        self._columns = math.ceil(samples / _LANES) * _LANES
        shapes = (stops, self._columns), (stops, self._columns), stops, stops
        self._at_stops = AtStops(*(np.full(shape, NEVER, np.int32) for shape in shapes))
        self._egress = {weight: router.weigh_egress(weight) for weight in (1, router.weights.walk)}

    def leave(self, origin: int) -> None:
        """Find the legs from an origin."""
        router = self._router
        count = find_legs(
            router.patterns, router.changes, router.access, origin, router.limits, self._room
        )
        self._legs = self._room[:count]

    def price(
        self,
        destinations: Ints,
        on_foot: Floats,
        weights: Weights,
        last_walk: Seconds | None = None,
    ) -> tuple[Seconds, Seconds]:
        """Return the costs of destinations, and what each comes to with no ride."""
        limits = self._router.limits
        too_much = limits.max_seconds + 1 if weights == _UNWEIGHTED else NEVER
        on_foot = np.rint(on_foot)
        is_walkable = on_foot <= limits.max_seconds
        ceiling = _round(np.where(is_walkable, weights.walk * on_foot.clip(max=NEVER), too_much))
        costs, egress = np.empty_like(ceiling), self._egress[weights.walk]
        last_walk = np.empty((0, 0), np.int32) if last_walk is None else last_walk
        price_stops(self._legs, limits.window, limits.draws, weights, self._at_stops)
        price_destinations(
            self._at_stops, egress, destinations, ceiling, self._rank, costs, last_walk
        )
        return costs, ceiling

    def trace(self, destinations: Ints, on_foot: Floats, flows: Floats, loads: Floats) -> Floats:
        """Add flows that ride to `loads`, and return the parts of the journeys at the rank."""
        egress, leg_at = self._router.egress, self._at_stops.leg
        last_walk = np.empty((len(destinations), self._columns + 1), np.int32)
        self.price(destinations, on_foot, self._router.weights, last_walk)
        load_legs(self._legs, leg_at, egress, last_walk, flows, loads)
        sample = last_walk[:, -1]
        walk = last_walk[np.arange(len(sample)), sample]
        leg = self._legs[leg_at[egress.stop[walk], sample]].T
        leaves = 60 * (sample % self._router.limits.window)
        waited = leg[ARRIVAL] - leaves - leg[WALKED] - leg[RIDDEN]
        walked = leg[WALKED] + egress.seconds[walk]
        return np.column_stack([walked, waited, leg[RIDDEN], leg[RIDES] - 1])


def _round(seconds: Floats) -> Seconds:
    return np.rint(seconds).astype(np.int32)
