"""Shift trips from dear paths to cheap ones, among the paths that each OD pair has.

This is gradient projection: a pair at a time, by a Newton step, with the roads' costs brought up
to date at once. Only pairs with a choice take part, and only the roads in which their paths differ.
"""

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo.assignment.curves import Curves
from nodegeo.assignment.routes import Paths, RoadList, span

_MOST_ROUNDS = 12
_PASSES_IN_A_ROUND = 5
_MOST_HALVINGS = 60
# A curve with a power under 1 is infinitely steep at 0.
_LEAST_RATIO = 1e-9
# The columns of a table of roads, whose row fills one line of the processor's cache.
_COST, _SLOPE, _VOLUME, _BASE, _RISE, _PER_VEHICLE, _POWER, _MARK = range(8)


@compiled
def list_choices(paths: Paths, trips: Floats, size: int) -> tuple[Paths, Ints, Ints]:
    """Return the pairs with several paths, less the roads that all of a pair's paths take.

    They have flows in place of shares. Return each one's path and pair in `paths` too.
    """
    first_path, first_road, roads, share = paths
    first_option, first_kept = np.full(len(first_path), 0), np.full(len(first_road), 0)
    kept, flow = np.empty(len(roads) + 1, np.int32), np.empty(len(share))
    path_of, pair_of = np.full(len(share), 0), np.full(len(share), 0)
    taken_by = np.empty(size, np.int32)
    taken_by[:] = 0  # np.full of another type would be more to compile
    choices = options = used = 0
    for pair in range(len(trips)):
        first, last = first_path[pair], first_path[pair + 1]
        if last - first < 2 or trips[pair] == 0:
            continue
        all_roads = range(np.uint64(first_road[first]), np.uint64(first_road[last]))
        for index in all_roads:
            taken_by[np.uint32(roads[index])] += 1
        for path in range(first, last):
            for index in span(first_road, path):
                kept[np.uint64(used)] = roads[index]
                used += taken_by[np.uint32(roads[index])] != last - first
            flow[options] = share[path] * trips[pair]
            path_of[options], pair_of[options] = path, pair
            options += 1
            first_kept[options] = used
        for index in all_roads:
            taken_by[np.uint32(roads[index])] = 0
        choices += 1
        first_option[choices] = options
    trimmed = Paths(
        first_option[: choices + 1], first_kept[: options + 1], kept[:used], flow[:options]
    )
    return trimmed, path_of[:options], pair_of[:options]


def shift_flows(choices: Paths, curves: Curves, volume: Floats, good_enough: float) -> Floats:
    """Shift the flows of `choices` in place, and return the new volumes.

    It stops once all trips together pay less than `good_enough` over their cheapest choice.
    """
    table = np.zeros((len(volume), 8))
    table[:, _VOLUME], table[:, _PER_VEHICLE] = volume + curves.preload, 1 / curves.capacity
    table[:, _BASE], table[:, _RISE], table[:, _POWER] = curves.base, curves.rise, curves.power
    _shift_all(choices, table, good_enough)
    return np.asarray(np.maximum(table[:, _VOLUME] - curves.preload, 0))


@compiled
def _shift_all(choices: Paths, table: Floats, good_enough: float) -> None:
    """Go over all the pairs, then a few times over those that were worth shifting, and so on."""
    first_option, first_road, roads, flow = choices
    count = len(first_option) - 1
    for road in range(len(table)):
        _add_vehicles(table, np.uint32(road), 0.0)
    active, cost = np.full(count, 0), np.empty(len(flow))
    scratch = np.empty(2 * len(table), np.int32)
    trips = 0.0
    for amount in flow:
        trips += amount
    # Each pair may keep its share, by its trips, of half of what is good enough.
    tolerance = 0.5 * good_enough / max(trips, 1e-300)
    for _ in range(_MOST_ROUNDS):
        for choice in range(count):
            active[choice] = choice
        actives = count
        for number in range(_PASSES_IN_A_ROUND):
            excess, still_active = 0.0, 0
            for choice in active[:actives]:
                first, last = int(first_option[choice]), int(first_option[choice + 1])
                cheap = first
                for option in range(first, last):
                    total = 0.0
                    for index in span(first_road, option):
                        total += table[np.uint32(roads[index]), _COST]
                    cost[option] = total
                    if total < cost[cheap]:
                        cheap = option
                is_shifted = False
                for option in range(first, last):
                    excess += flow[option] * (cost[option] - cost[cheap])
                    if flow[option] > 0 and cost[option] - cost[cheap] > tolerance:
                        left = roads[first_road[option] : first_road[option + 1]]
                        taken = roads[first_road[cheap] : first_road[cheap + 1]]
                        if last - first > 2:
                            left, taken = _drop_shared(table, left, taken, scratch)
                        moved = _even_out(table, left, taken, flow[option])
                        flow[option] -= moved
                        flow[cheap] += moved
                        is_shifted = True
                if is_shifted:
                    active[still_active] = choice
                    still_active += 1
            actives = still_active
            if number == 0 and excess <= good_enough:
                return


@compiled
def _drop_shared(
    table: Floats, one: RoadList, other: RoadList, scratch: RoadList
) -> tuple[RoadList, RoadList]:
    for road in one:
        table[np.uint32(road), _MARK] = 1
    used = 0
    for road in other:
        scratch[np.uint64(used)] = road
        used += table[np.uint32(road), _MARK] == 0
        table[np.uint32(road), _MARK] = 0
    middle = used
    for road in one:
        scratch[np.uint64(used)] = road
        used += table[np.uint32(road), _MARK] == 1
        table[np.uint32(road), _MARK] = 0
    return scratch[middle:used], scratch[:middle]


@compiled
def _even_out(table: Floats, left: RoadList, taken: RoadList, most: float) -> float:
    """Move up to `most` vehicles from some roads to others, towards equal costs. Say how many."""
    saving = slope = 0.0
    for road in left:
        saving += table[np.uint32(road), _COST]
        slope += table[np.uint32(road), _SLOPE]
    for road in taken:
        saving -= table[np.uint32(road), _COST]
        slope += table[np.uint32(road), _SLOPE]
    if saving <= 0:
        return 0.0
    step, moved = most if saving >= most * slope else saving / slope, 0.0
    for _ in range(_MOST_HALVINGS):
        now_saving = 0.0
        for road in left:
            now_saving += _add_vehicles(table, np.uint32(road), -step)
        for road in taken:
            now_saving -= _add_vehicles(table, np.uint32(road), step)
        moved += step
        if now_saving >= -0.5 * saving:
            break
        step = -0.5 * moved  # a steep curve made the step overshoot
    return moved


@compiled
def _add_vehicles(table: Floats, road: np.uint32, vehicles: float) -> float:
    """Bring a road's volume, cost and slope up to date, and return the cost."""
    volume = table[road, _VOLUME] = max(table[road, _VOLUME] + vehicles, 0.0)
    ratio, power = volume * table[road, _PER_VEHICLE], table[road, _POWER]
    if power == 4:
        steepness = ratio * ratio * ratio
    elif power in (1, 2, 3):
        steepness = (ratio if power > 1 else 1.0) * (ratio if power > 2 else 1.0)
    else:
        steepness = max(ratio, _LEAST_RATIO) ** (power - 1)
    steepness *= table[road, _RISE]
    table[road, _SLOPE] = steepness * power * table[road, _PER_VEHICLE]
    cost = table[road, _COST] = table[road, _BASE] + steepness * ratio
    return float(cost)
