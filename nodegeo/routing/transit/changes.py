"""Keep, for each slot, only the changes on foot that can be the quickest way to their stop.

A bus passes a dozen stops within a walk of any other stop, and only one or two of them are worth
alighting at. Dropping the rest changes no result, and saves most of RAPTOR's work.
"""

import numpy as np

from nodegeo._utils.compiled import compiled
from nodegeo.routing.transit.patterns import NEVER, Indices, Patterns
from nodegeo.routing.transit.raptor import Walks


def thin_changes(patterns: Patterns, changes: Walks) -> Walks:
    """Turn the changes from each stop into two lists for each slot.

    The first is for all who alight there. The second is only for those who boarded at the slot
    before, since anyone else would do as well by alighting at that.
    """
    most = int(np.diff(changes.start)[patterns.stop].sum())
    start, kept = np.zeros(2 * len(patterns.stop) + 1, np.uint32), np.empty(most, np.uint32)
    _keep_useful(patterns, changes, start, kept)
    kept = kept[: start[-1]]
    return Walks(start, changes.stop[kept], changes.seconds[kept])


@compiled
def _keep_useful(patterns: Patterns, changes: Walks, kept_start: Indices, kept: Indices) -> None:
    start, target, seconds = changes
    stop_at, pattern_at, length_at, _, alights, past_last, _, arrival, departure = patterns[:9]
    # The time to each stop, from arriving here, by way of the slot before and of the one after.
    by_neighbour = np.empty((2, len(start)), np.int64)
    count = 0
    for slot in range(len(stop_at)):
        first, end = start[stop_at[slot]], start[stop_at[slot] + 1]
        for side in range(2):
            for walk in range(first, end):
                by_neighbour[side, target[walk]] = NEVER
            step = 2 * side - 1
            other = slot + step
            if (
                0 <= other < len(stop_at)
                and pattern_at[other] == pattern_at[slot]
                and alights[other]
            ):
                at_worst, event = -NEVER, past_last[slot] - length_at[slot]
                while departure[event] > -NEVER:
                    at_worst = max(at_worst, arrival[event + step] - arrival[event])
                    event -= length_at[slot]
                for walk in range(start[stop_at[other]], start[stop_at[other] + 1]):
                    by_neighbour[side, target[walk]] = at_worst + seconds[walk]
        for part in range(2):
            for walk in range(first, end if alights[slot] else first):
                is_beaten_before = by_neighbour[0, target[walk]] < seconds[walk]
                if by_neighbour[1, target[walk]] >= seconds[walk] and is_beaten_before == part:
                    kept[count] = walk
                    count += 1
            kept_start[2 * slot + part + 1] = count
