"""Range-RAPTOR (Delling, Pajor and Werneck, 2012): from one origin, for every minute of a window.

Each round adds one ride. The minutes are taken from last to first, and keep each other's labels:
whoever leaves sooner can wait. So a minute costs only what it improves. A pattern is ridden only
from where an earlier run can now be caught, and only as far as that run is news.

A *sample* is one minute of one draw. Times are seconds after the window opens.
"""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.compiled import compiled
from nodegeo.routing.transit.patterns import NEVER, Indices, Patterns, Seconds

#: A rider is at the stop at least this many seconds before the vehicle leaves.
LEAST_WAIT = 60

#: The columns of a *leg*: a ride that gets to a stop sooner than any other journey with no more
#: rides. It boards and alights at slots, and follows an earlier leg or -1. The last three count
#: the whole journey so far.
STOP, SAMPLE, ARRIVAL, BOARDED, ALIGHTED, PREVIOUS, WALKED, RIDDEN, RIDES = range(9)
LEG_COLUMNS = 9


class Walks(NamedTuple):
    """Walks between places and stops. Those of place ``p`` start at ``start[p]``, nearest first."""

    start: Indices
    stop: Indices
    seconds: Seconds


class Limits(NamedTuple):
    """The samples to take, and the journeys that count."""

    window: int
    draws: int
    max_rides: int
    max_seconds: int


@compiled
def find_legs(
    patterns: Patterns, changes: Walks, access: Walks, origin: int, limits: Limits, legs: Seconds
) -> int:
    """Fill in `legs`, which needs a row for each event and ride, and return how many there are.

    `changes` lead from each stop to those where its riders may board next, itself included.
    """
    stop_at, pattern_at, length_at, boards, alights, past_last = patterns[:6]
    arrival, departure, start, boarding = patterns[7:]
    change_start, change_stop, change_seconds = changes
    window, draws, rounds, max_seconds = limits
    stops, slots = len(change_start) - 1, len(stop_at)

    # By round: the soonest one can alight at a stop, and leave it; the first run taken at a slot.
    alighted = np.empty((rounds, stops), np.int32)
    ready = np.empty((rounds, stops), np.int32)
    taken = np.empty((rounds, slots), np.int32)
    # The stops that the last round improved. For these: the leg before, and the walking so far.
    marked, came_by = np.empty(stops, np.int32), np.empty(stops, np.int32)
    walked = np.empty(stops, np.int32)
    # The patterns to ride, and for each the first and last slot at which a new run can be caught.
    queue, first_slot = np.empty(slots, np.int32), np.empty(slots, np.int32)
    last_slot = np.empty(slots, np.int32)
    for slot in range(slots):
        last_slot[slot] = -1
        for ride in range(rounds):
            taken[ride, slot] = past_last[slot]

    count = 0
    for sample in range(draws * window - 1, -1, -1):
        draw, leaves = sample // window, 60 * (sample % window)
        if sample % window == window - 1:
            for stop in range(stops):
                walked[stop] = -1
                for ride in range(rounds):
                    alighted[ride, stop] = ready[ride, stop] = NEVER
        marks = 0
        for walk in range(access.start[origin], access.start[origin + 1]):
            stop, time = access.stop[walk], leaves + access.seconds[walk] + LEAST_WAIT
            for ride in range(rounds):
                ready[ride, stop] = min(ready[ride, stop], time)
            marked[marks], came_by[stop], walked[stop] = stop, -1, access.seconds[walk]
            marks += 1

        for ride in range(rounds):
            queued = 0
            for mark in range(marks):
                stop = marked[mark]
                for entry in range(start[draw * stops + stop], start[draw * stops + stop + 1]):
                    slot = boarding[entry]
                    if departure[taken[ride, slot] - length_at[slot]] >= ready[ride, stop]:
                        pattern = pattern_at[slot]
                        if last_slot[pattern] < 0:
                            queue[queued], first_slot[pattern] = pattern, slot
                            queued += 1
                        first_slot[pattern] = min(first_slot[pattern], slot)
                        last_slot[pattern] = max(last_slot[pattern], slot)

            first_leg = count
            for place in range(queued):
                pattern = queue[place]
                slot, length = first_slot[pattern], length_at[first_slot[pattern]]
                event = -1  # on no run
                boarded = before = on_foot = ridden_less_time = 0
                while slot <= last_slot[pattern] or event >= 0:
                    stop = stop_at[slot]
                    if event >= 0 and alights[slot]:
                        time = arrival[event]
                        if time < alighted[ride, stop] and time <= leaves + max_seconds:
                            for later in range(ride, rounds):
                                alighted[later, stop] = min(alighted[later, stop], time)
                            legs[count, STOP], legs[count, SAMPLE] = stop, sample
                            legs[count, ARRIVAL], legs[count, PREVIOUS] = time, before
                            legs[count, BOARDED], legs[count, ALIGHTED] = boarded, slot
                            legs[count, WALKED], legs[count, RIDES] = on_foot, ride + 1
                            legs[count, RIDDEN] = ridden_less_time + time
                            count += 1
                    if event >= taken[ride, slot]:
                        event = -1
                    if walked[stop] >= 0 and boards[slot]:
                        known = caught = event if event >= 0 else taken[ride, slot]
                        while departure[caught - length] >= ready[ride, stop]:
                            caught -= length
                        # Of the stops at which a run can be caught, take the least walk.
                        is_nearer = event >= 0 and walked[stop] < on_foot
                        if caught < known or (is_nearer and departure[event] >= ready[ride, stop]):
                            event, boarded = caught, slot
                            before, on_foot = came_by[stop], walked[stop]
                            so_far = legs[before, RIDDEN] if before >= 0 else 0
                            ridden_less_time = so_far - departure[event]
                    if event >= 0:
                        for later in range(ride, rounds):
                            taken[later, slot] = min(taken[later, slot], event)
                        event += 1
                    slot += 1
                    if slot == slots or pattern_at[slot] != pattern:
                        break
                last_slot[pattern] = -1

            for mark in range(marks):
                walked[marked[mark]] = -1
            marks = 0
            if ride + 1 == rounds:
                break
            next_ready = ready[ride + 1]
            for leg in range(first_leg, count):
                here, time = legs[leg, STOP], legs[leg, ARRIVAL]
                if time > alighted[ride, here]:  # another leg of this round did better
                    continue
                for walk in range(change_start[here], change_start[here + 1]):
                    there = change_stop[np.uint32(walk)]
                    soonest = time + LEAST_WAIT + change_seconds[np.uint32(walk)]
                    if soonest < next_ready[there]:
                        if walked[there] < 0:
                            marked[marks] = there
                            marks += 1
                        next_ready[there], came_by[there] = soonest, leg
                        # A change that needs time at one stop is a wait, and no walk.
                        on_foot = 0 if there == here else change_seconds[walk]
                        walked[there] = legs[leg, WALKED] + on_foot
            for mark in range(marks):
                stop = marked[mark]
                for later in range(ride + 2, rounds):
                    ready[later, stop] = min(ready[later, stop], next_ready[stop])
    return count
