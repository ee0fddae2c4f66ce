"""Assigned volumes on streets, and those of two runs side by side."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo.network.cuts import match_segments
from nodegeo.network.model import Streets


class StreetTraffic(NamedTuple):
    """Figures for the period, by part and direction. A closed direction has no capacity."""

    volume: Floats
    capacity: Floats
    lanes: Floats
    #: 1 where the lanes are a guess.
    guessed: Floats
    #: The minutes of driving with no traffic, and those that the traffic adds.
    minutes: Floats
    delay: Floats


class Loads(NamedTuple):
    """The parts of segments that carry anyone, in order. Each runs from `start` to `end` of one."""

    streets: Streets
    segment: Ints
    start: Floats
    end: Floats
    #: By part, by direction, and by set of flows.
    load: Floats
    #: By part and direction.
    cost: Floats
    traffic: StreetTraffic | None = None

    def stretches(self) -> pd.DataFrame:
        """Return each part's way, length and ends, and whether it is `oneway`."""
        stretches = _tabulate(self.streets, self.segment, self.start, self.end)
        is_open = self.streets.segments.access[self.segment] > 0
        return stretches.assign(oneway=_code_oneway(is_open | self.load.any(axis=2)))


def align_loads(before: Loads, after: Loads) -> tuple[pd.DataFrame, Floats, Floats]:
    """Return the stretches that either run uses, and the load of each run on them.

    The two may have their segments cut at other places, and be on other networks. A stretch
    is `oneway` if both runs together allow only one direction on it.
    """
    twin, flipped = match_segments(before.streets, after.streets)
    count = len(after.streets.segments.way)
    # By the numbers below: the later run's segments, and then the earlier run's.
    was_open = before.streets.segments.access > 0
    is_open = np.concatenate([after.streets.segments.access > 0, was_open])
    is_open[twin[twin >= 0]] |= np.where(flipped[:, None], was_open[:, ::-1], was_open)[twin >= 0]
    twin, flipped = twin[before.segment], flipped[before.segment]
    segment = np.where(twin >= 0, twin, count + before.segment)
    # A complex number is searched by segment and position. Rounding undoes that of 1 - x.
    old_start = segment + 1j * np.where(flipped, 1 - before.end, before.start).round(9)
    old_end = segment + 1j * np.where(flipped, 1 - before.start, before.end).round(9)
    old_load = np.where(flipped[:, None, None], before.load[:, ::-1], before.load)
    new_start = after.segment + 1j * after.start.round(9)
    new_end = after.segment + 1j * after.end.round(9)
    cuts = np.unique(np.concatenate([old_start, old_end, new_start, new_end]))
    in_one = cuts[:-1].real == cuts[1:].real
    start, end = cuts[:-1][in_one], cuts[1:][in_one]
    old = _look_up_loads(start, old_start, old_end, old_load)
    new = _look_up_loads(start, new_start, new_end, after.load)

    segment, stays = start.real.astype(np.int64), start.real < count
    stretches = [
        _tabulate(streets, segment[rows] - offset, start.imag[rows], end.imag[rows])
        for streets, rows, offset in ((after.streets, stays, 0), (before.streets, ~stays, count))
    ]
    oneway = _code_oneway(is_open[segment] | old.any(axis=2) | new.any(axis=2))
    return pd.concat(stretches, ignore_index=True).assign(oneway=oneway), old, new


def _code_oneway(is_open: Mask) -> Ints:
    """Return 1 for a stretch that is open only as it is drawn, -1 only against that, else 0."""
    return is_open[:, 0].astype(np.int64) - is_open[:, 1]


def _look_up_loads(
    positions: np.ndarray, first: np.ndarray, last: np.ndarray, load: Floats
) -> Floats:
    order = np.lexsort((last.imag, first.imag, first.real))
    part = np.searchsorted(first[order], positions, side="right") - 1
    part = np.append(order, -1)[part]
    part[np.append(last, 0)[part] <= positions] = -1
    return np.asarray(np.pad(load, ((0, 1), (0, 0), (0, 0)))[part])


def _tabulate(streets: Streets, segment: Ints, start: Floats, end: Floats) -> pd.DataFrame:
    used, way = np.unique(streets.segments.way[segment], return_inverse=True)
    ways = streets.ways.iloc[used]
    numbers = np.array([ids[0] for ids in ways["ids"]], dtype=np.int64)
    ways = ways[["name", "ref", "highway"]].iloc[way].reset_index(drop=True)
    ends = np.column_stack([streets.along(segment, start), streets.along(segment, end)]).round(7)
    return pd.DataFrame(
        {
            "way": numbers[way],
            **ways,
            "metres": streets.segments.metres[segment] * (end - start),
            **dict(zip(("x0", "y0", "x1", "y1"), ends.T, strict=True)),
        }
    )
