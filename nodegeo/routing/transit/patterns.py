"""Lay trips out for RAPTOR, in *patterns*: runs that make the same calls and never overtake.

A *run* is one vehicle's journey: a trip, or one of the many that a trip with a frequency stands
for. A *slot* is a place in a pattern's list of calls, and an *event* is one run's call there.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo.routing.graph import find_starts

Seconds = NDArray[np.int32]
#: Numba need not test an index of this type for being negative.
Indices = NDArray[np.uint32]

#: Later than any time, with room to add a few in 32 bits.
NEVER = 2**28


class Calls(NamedTuple):
    """The stop times of trips. Those of trip ``t`` are ``start[t]`` up to ``start[t + 1]``."""

    start: Ints
    stop: Ints
    arrival: Ints
    departure: Ints
    boards: Mask
    alights: Mask
    #: For each trip. Trips of two routes never share a pattern, so that riders can be told apart.
    route: Ints


class Frequencies(NamedTuple):
    """Periods in which a trip leaves its first stop every `headway` seconds."""

    trip: Ints
    start: Ints
    end: Ints
    headway: Ints
    #: By period and draw: the share of a headway, under 1, by which the first run follows `start`.
    phase: Floats


class Patterns(NamedTuple):
    """The slots of all patterns, end to end, and their events. Each draw has patterns of its own.

    A pattern's events are in the order of its runs, and then of its slots. So the event at a slot
    of the run before is `length` back. Before the first run stands one that cannot be caught.
    """

    #: For each slot.
    stop: Indices
    pattern: Indices
    length: Indices
    boards: Mask
    alights: Mask
    #: The event that a run after the last would have there.
    past_last: Seconds
    #: The call that it stands for, of one of its trips.
    call: Ints
    #: For each event.
    arrival: Seconds
    departure: Seconds
    #: Where one may board at stop ``s`` in draw ``d``: `boarding` from ``start[d * stops + s]``.
    start: Indices
    boarding: Indices


def build_patterns(calls: Calls, frequencies: Frequencies, stops: int, horizon: int) -> Patterns:
    """Lay out the runs that are under way at some time from 0 to `horizon`."""
    draws = frequencies.phase.shape[1]
    times = np.column_stack([calls.arrival, calls.departure])
    empty = np.empty(0, np.int64)
    slot_calls, past_last, slot_draw, events = [empty], [empty], [empty], [times[:0]]
    count = 0
    for draw in range(draws):
        for runs in _group_runs(calls, *_list_runs(calls, frequencies, draw, horizon)):
            trip, shift = np.array(runs).T
            rows = calls.start[trip, None] + np.arange(np.diff(calls.start[trip[0] :][:2])[0])
            for chain in _split_at_overtaking(times[rows] + shift[:, None, None]):
                events += [np.full_like(chain[0], -NEVER), chain.reshape(-1, 2)]
                count += (len(chain) + 1) * len(rows[0])
                slot_calls.append(rows[0])
                past_last.append(count + np.arange(len(rows[0])))
                slot_draw.append(np.full(len(rows[0]), draw))
    lengths = np.array([len(each) for each in slot_calls[1:]], dtype=np.int64)
    call, (arrival, departure) = np.concatenate(slot_calls), np.concatenate(events).T
    boards = calls.boards[call]
    boards[lengths.cumsum() - 1] = False
    place = (np.concatenate(slot_draw) * stops + calls.stop[call])[boards]
    return Patterns(
        stop=calls.stop[call].astype(np.uint32),
        pattern=np.repeat(np.arange(len(lengths)), lengths).astype(np.uint32),
        length=np.repeat(lengths, lengths).astype(np.uint32),
        boards=boards,
        alights=calls.alights[call],
        past_last=np.concatenate(past_last).astype(np.int32),
        call=call,
        arrival=arrival.astype(np.int32),
        departure=departure.astype(np.int32),
        start=find_starts(place, draws * stops).astype(np.uint32),
        boarding=np.flatnonzero(boards)[np.argsort(place, kind="stable")].astype(np.uint32),
    )


def _list_runs(
    calls: Calls, frequencies: Frequencies, draw: int, horizon: int
) -> tuple[Ints, Ints]:
    """Return the trip of each run, and the seconds by which it follows that trip's stop times."""
    first, last = calls.departure[calls.start[:-1]], calls.arrival[calls.start[1:] - 1]
    trips = [np.setdiff1d(np.arange(len(first)), frequencies.trip)]
    shifts = [np.zeros_like(trips[0])]
    for trip, start, end, headway, phases in zip(*frequencies, strict=True):
        shifts.append(np.arange(start + int(phases[draw] * headway), end, headway) - first[trip])
        trips.append(np.full(len(shifts[-1]), trip))
    trip, shift = np.concatenate(trips), np.concatenate(shifts)
    is_of_use = (last[trip] + shift >= 0) & (first[trip] + shift <= horizon)
    return trip[is_of_use], shift[is_of_use]


def _group_runs(calls: Calls, trips: Ints, shifts: Ints) -> list[list[tuple[int, int]]]:
    """Group the runs that make the same calls on the same route."""
    kind = 4 * calls.stop + 2 * calls.boards + calls.alights
    groups = defaultdict(list)
    for trip, shift in zip(trips.tolist(), shifts.tolist(), strict=True):
        key = calls.route[trip], kind[calls.start[trip] : calls.start[trip + 1]].tobytes()
        groups[key].append((trip, shift))
    return list(groups.values())


def _split_at_overtaking(times: Ints) -> list[Ints]:
    """Split runs, given by run, call and kind of time, into chains that keep their order."""
    times = times[np.argsort(times.sum(axis=(1, 2)), kind="stable")]
    if (times[1:] >= times[:-1]).all():
        return [times]
    chains: list[list[Ints]] = []
    for run in times:
        if chain := next((chain for chain in chains if (run >= chain[-1]).all()), None):
            chain.append(run)
        else:
            chains.append([run])
    return [np.array(chain) for chain in chains]
