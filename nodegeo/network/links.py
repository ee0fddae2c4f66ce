"""Price the streets, and split them where zones join, ready for routing."""

from typing import NamedTuple

import numpy as np
from pandas.util import hash_array

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.errors import InputError
from nodegeo.network.model import Streets

#: Costs are whole numbers of ticks. A tick is 0.6 ms of a minute, or 1 cm of a kilometre.
TICKS_PER_UNIT = 100_000
# Any path of such links still fits in 64 bits.
_DEAREST = 1e8

#: km/h between a zone and its street, and within a zone.
ACCESS_SPEED = {"drive": 25.0, "bike": 15.0, "walk": 5.0}

# The mean distance between two points of a disc, over the square root of its area.
_ACROSS_A_DISC = 128 / (45 * np.pi**1.5)


class Prices(NamedTuple):
    """What a minute, a kilometre and a unit of money paid in tolls each cost."""

    minute: float
    km: float
    money: float

    def ticks(self, seconds: Floats, metres: Floats, toll_per_km: Floats | float = 0.0) -> Ints:
        """Return the cost of journeys."""
        per_km = self.km + self.money * toll_per_km
        return to_ticks(self.minute * seconds / 60 + per_km * metres / 1000)


class Parts(NamedTuple):
    """The segments in order, cut up on `size` nodes. A part runs from `start` to `end` of one."""

    segment: Ints
    start: Floats
    end: Floats
    tail: Ints
    head: Ints
    size: int
    #: Where each zone joins them, or -1.
    zone_node: Ints
    #: Each part's start and end on the whole segment, as it was before any edit cut it.
    whole_start: Floats
    whole_end: Floats

    def shares(self, whole: Ints) -> Ints:
        """Return the parts' shares of a figure for each segment's whole, in each direction."""
        own = whole[self.segment]
        # Rounding the running sum keeps the sum of the parts equal to the whole.
        ends, starts = (np.rint(own * at[:, None]) for at in (self.whole_end, self.whole_start))
        return np.asarray(ends - starts, dtype=np.int64)


def to_ticks(cost: Floats) -> Ints:
    """Round costs to whole ticks."""
    if (cost > _DEAREST).any():
        raise InputError(
            f"A cost comes to {cost.max():.3g}, and at most {_DEAREST:.0e} can be added up. Check "
            "`cost`, `toll_per_km`, `speeds`, `access_speed` and `within_zone_cost`."
        )
    return np.rint(cost * TICKS_PER_UNIT).astype(np.int64)


def within_zone_metres(settled_km2: Floats, snap_distance: Floats) -> Floats:
    """Return the length of a trip within a zone: across it, or to its street and back if longer."""
    return np.asarray(np.maximum(_ACROSS_A_DISC * np.sqrt(settled_km2) * 1000, 2 * snap_distance))


def whole_ticks(streets: Streets, prices: Prices, toll_per_km: float) -> Ints:
    """Return what each segment's whole would cost each way, were it all like the segment."""
    segments, spans = streets.segments, streets.spans
    share = (spans.end - spans.start)[:, None]
    metres = segments.metres[:, None] / share
    return prices.ticks(segments.seconds / share, metres, streets.tolls(toll_per_km))


def whole_lots(streets: Streets) -> Ints:
    """Draw a lot for each segment's whole in each direction, by where it lies and nothing else."""
    ends = streets.place_keys()[np.column_stack(streets.uncut().segments[:2])].astype(np.uint64)
    mixed = hash_array((hash_array(ends.ravel()).reshape(-1, 2) + ends[:, ::-1]).ravel())
    return np.asarray(mixed >> np.uint64(32), dtype=np.int64).reshape(-1, 2)[streets.spans.whole]


def cut_streets(streets: Streets, segment: Ints, position: Floats) -> Parts:
    """Cut the segments at each position along one (-1 for none)."""
    segments = streets.segments
    count = len(segments.tail)
    zone_node = np.where(position < 0.5, segments.tail[segment], segments.head[segment])
    zone_node[segment < 0] = -1
    splits = (segment >= 0) & (position > 0) & (position < 1)
    cuts, cut_of_zone = np.unique(
        np.column_stack([segment, position])[splits], axis=0, return_inverse=True
    )
    size = len(streets.places) + len(cuts)
    zone_node[splits] = len(streets.places) + cut_of_zone.ravel()

    # Each part starts at a segment's tail or at a cut, and runs to the next cut or to the head.
    owner = np.concatenate([np.arange(count), cuts[:, 0].astype(np.int64)])
    order = np.argsort(owner, kind="stable")
    owner = owner[order]
    start = np.append(np.zeros(count), cuts[:, 1]).astype(float)[order]
    tail = np.concatenate([segments.tail, np.arange(len(streets.places), size)])[order]
    is_last = np.diff(owner, append=count) > 0
    end = np.where(is_last, 1.0, np.roll(start, -1))
    head = np.where(is_last, segments.head[owner], np.roll(tail, -1))
    on_whole = (streets.spans.place(owner, at).imag for at in (start, end))
    return Parts(owner, start, end, tail, head, size, zone_node, *on_whole)
