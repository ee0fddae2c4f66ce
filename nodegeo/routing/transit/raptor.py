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

_LOW_BITS = 2**32 - 1
# Between journeys that are equally quick, a second on foot counts as this many of riding.
_WALK_EFFORT = 2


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

    `changes` lead from slots to the stops where riders may board next, as `thin_changes` has them.
    """
    stop_at, pattern_at, length_at, boards, alights, past_last = patterns[:6]
    arrival, departure, start, boarding = patterns[7:]
    access_start, access_stop, access_seconds = access
    change_start, change_stop, change_seconds = changes
    window, draws, rounds, max_seconds = limits
    stops, slots = (len(start) - 1) // draws, len(stop_at)

    # By round: the soonest one can alight at a stop, and the first run that was taken at a slot.
    alighted = np.empty((rounds, stops), np.int32)
    taken = np.empty((rounds, slots), np.int32)
    # By round: the soonest one can leave a stop, in the high bits, and the leg before plus 1.
    ready = np.empty((rounds, stops), np.int64)
    # The stops that the last round improved, and for each the walking so far, or else -1.
    marked, walked = np.empty(stops + 1, np.uint32), np.empty(stops, np.int32)
    # The patterns to ride, and for each the first and last slot at which a new run can be caught.
    queue, first_slot = np.empty(slots, np.uint32), np.empty(slots, np.int32)
    last_slot = np.empty(slots, np.int32)
    for each in range(slots):
        last_slot[each] = -1
        for ride in range(rounds):
            taken[ride, each] = past_last[each]

    count = 0
    for sample in range(draws * window - 1, -1, -1):
        draw, leaves = sample // window, 60 * (sample % window)
        if sample % window == window - 1:
            for each in range(stops):
                walked[each] = -1
                for ride in range(rounds):
                    alighted[ride, each], ready[ride, each] = NEVER, NEVER << 32
        marks = 0
        for walk in range(access_start[origin], access_start[origin + 1]):
            stop, label = access_stop[walk], (leaves + access_seconds[walk] + LEAST_WAIT) << 32
            if label < ready[0, stop]:
                ready[0, stop], marked[marks], walked[stop] = label, stop, access_seconds[walk]
                marks += 1

        for ride in range(rounds):
            queued = 0
            for mark in range(marks):
                stop = marked[mark]
                label, row = ready[ride, stop], np.uint32(draw * stops + stop)
                soonest, deadline = label >> 32, -NEVER
                for entry in range(start[row], start[row + 1]):
                    place = boarding[np.uint32(entry)]
                    leaving = departure[np.uint32(taken[ride, place] - length_at[place])]
                    deadline = max(deadline, leaving)
                    if leaving >= soonest:
                        pattern = pattern_at[place]
                        if last_slot[pattern] < 0:
                            queue[queued], first_slot[pattern] = pattern, place
                            queued += 1
                        first_slot[pattern] = min(first_slot[pattern], place)
                        last_slot[pattern] = max(last_slot[pattern], place)
                before = (label & _LOW_BITS) - 1
                if deadline < soonest:
                    # There is no new run to catch here, nor will be for anyone who comes later.
                    label, walked[stop] = (deadline + 1) << 32, -1
                elif before >= 0:
                    # A change that needs time at one stop is a wait, and no walk.
                    change = soonest - LEAST_WAIT - legs[before, ARRIVAL]
                    walked[stop] = legs[before, WALKED] + change * (legs[before, STOP] != stop)
                for later in range(ride, rounds):
                    if label > ready[later, stop]:
                        break
                    ready[later, stop] = label

            first_leg = count
            for turn in range(queued):
                pattern = queue[turn]
                length = length_at[first_slot[pattern]]
                event = -1  # on no run
                boarded = before = on_foot = ridden_less_time = 0
                for number in range(first_slot[pattern], slots):
                    slot = np.uint32(number)
                    if pattern_at[slot] != pattern or (event < 0 and slot > last_slot[pattern]):
                        break
                    stop = stop_at[slot]
                    if event >= 0 and alights[slot]:
                        time = arrival[np.uint32(event)]
                        if time < alighted[ride, stop] and time <= leaves + max_seconds:
                            for later in range(ride, rounds):
                                if time >= alighted[later, stop]:
                                    break
                                alighted[later, stop] = time
                            new = np.uint32(count)
                            legs[new, STOP], legs[new, SAMPLE] = stop, sample
                            legs[new, ARRIVAL], legs[new, PREVIOUS] = time, before
                            legs[new, BOARDED], legs[new, ALIGHTED] = boarded, slot
                            legs[new, WALKED], legs[new, RIDES] = on_foot, ride + 1
                            legs[new, RIDDEN] = ridden_less_time + time
                            count += 1
                    if event >= taken[ride, slot]:
                        event = -1
                    if walked[stop] >= 0 and boards[slot]:
                        soonest = ready[ride, stop] >> 32
                        known = caught = event if event >= 0 else taken[ride, slot]
                        while departure[np.uint32(caught - length)] >= soonest:
                            caught -= length
                        if caught < known or (event >= 0 and departure[event] >= soonest):
                            last = (ready[ride, stop] & _LOW_BITS) - 1
                            ridden = (legs[last, RIDDEN] if last >= 0 else 0) - departure[caught]
                            # Of the stops at which a run can be caught, take the easiest way there.
                            extra = _WALK_EFFORT * (walked[stop] - on_foot) + ridden
                            if caught < known or extra < ridden_less_time:
                                event, boarded, before = caught, number, last
                                on_foot, ridden_less_time = walked[stop], ridden
                    if event >= 0:
                        for later in range(ride, rounds):
                            if event >= taken[later, slot]:
                                break
                            taken[later, slot] = event
                        event += 1
                last_slot[pattern] = -1

            for mark in range(marks):
                walked[marked[mark]] = -1
            if ride + 1 == rounds or count == first_leg:
                break
            marks = 0
            for leg in range(first_leg, count):
                time, left_at = legs[leg, ARRIVAL], legs[leg, ALIGHTED]
                if time > alighted[ride, legs[leg, STOP]]:  # another leg of this round did better
                    continue
                lists = 2 if legs[leg, BOARDED] == left_at - 1 else 1
                for walk in range(change_start[2 * left_at], change_start[2 * left_at + lists]):
                    stop, seconds = change_stop[np.uint32(walk)], change_seconds[np.uint32(walk)]
                    label = (time + seconds + LEAST_WAIT) << 32 | (leg + 1)
                    if label < ready[ride + 1, stop]:
                        marked[np.uint32(marks)] = stop
                        marks += (ready[ride + 1, stop] & _LOW_BITS) <= first_leg
                        ready[ride + 1, stop] = label
    return count
