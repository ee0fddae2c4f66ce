"""Links for routing: the streets priced in ticks, and split where zones' connectors join them."""

from typing import NamedTuple

import numpy as np
from pandas.util import hash_array

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.errors import InputError
from nodegeo.network.geography import coordinate_keys
from nodegeo.network.model import Streets

#: Costs are whole numbers of ticks. A tick is 0.6 ms of a minute, or 1 cm of a kilometre.
TICKS_PER_UNIT = 100_000
# Any path of such links still fits in 64 bits.
_MAX_LINK_COST = 1e8

#: The speed on a connector, from a zone to its street, and on an intrazonal trip.
CONNECTOR_KMH = {"drive": 25.0, "bike": 15.0, "walk": 5.0}

# The mean distance between two points of a disc, over the square root of its area.
_ACROSS_A_DISC = 128 / (45 * np.pi**1.5)


class Prices(NamedTuple):
    """What a minute, a kilometre and a unit of money paid in tolls each cost."""

    minute: float
    km: float
    money: float

    def ticks(self, seconds: Floats, metres: Floats, toll_per_km: Floats | float = 0.0) -> Ints:
        """Return the generalised cost of journeys, in ticks."""
        per_km = self.km + self.money * toll_per_km
        return to_ticks(self.minute * seconds / 60 + per_km * metres / 1000)


class Parts(NamedTuple):
    """Segments split where connectors join. A part runs from `start` to `end` (0 to 1) of one."""

    segment: Ints
    start: Floats
    end: Floats
    tail: Ints
    head: Ints
    size: int  # the number of nodes
    #: The node where each zone's connector joins, or -1.
    zone_node: Ints
    #: Each part's start and end on the whole segment, as it was before any edit cut it.
    whole_start: Floats
    whole_end: Floats

    def shares(self, totals: Ints) -> Ints:
        """Share out among the parts a figure that is given by segment and direction for wholes."""
        total = totals[self.segment]
        # Rounding the running sum keeps the sum of the parts equal to the whole.
        ends, starts = (np.rint(total * at[:, None]) for at in (self.whole_end, self.whole_start))
        return np.asarray(ends - starts, dtype=np.int64)


def to_ticks(cost: Floats) -> Ints:
    """Round costs to whole ticks."""
    if (cost > _MAX_LINK_COST).any():
        raise InputError(
            f"A cost comes to {cost.max():.3g}, and at most {_MAX_LINK_COST:.0e} can be added up. "
            "Check `cost`, `toll_per_km`, `speeds`, `access_speed` and `within_zone_cost`."
        )
    return np.rint(cost * TICKS_PER_UNIT).astype(np.int64)


def estimate_intrazonal_metres(settled_km2: Floats, snap_distance: Floats) -> Floats:
    """Return an intrazonal trip's length: across the zone, or its connector twice if longer."""
    return np.asarray(np.maximum(_ACROSS_A_DISC * np.sqrt(settled_km2) * 1000, 2 * snap_distance))


def price_whole_segments(streets: Streets, prices: Prices, toll_per_km: float) -> Ints:
    """Return the ticks of each segment's whole, in each direction, at the segment's own rates."""
    segments, spans = streets.segments, streets.spans
    share = (spans.end - spans.start)[:, None]
    metres = segments.metres[:, None] / share
    return prices.ticks(segments.seconds / share, metres, streets.tolls(toll_per_km))


def draw_tie_breakers(streets: Streets) -> Ints:
    """Return a number by segment and direction to break ties, hashed from its whole's two ends."""
    ends = coordinate_keys(streets.places)[streets.uncut().segments.ends].astype(np.uint64)
    mixed = hash_array((hash_array(ends.ravel()).reshape(-1, 2) + ends[:, ::-1]).ravel())
    return np.asarray(mixed >> np.uint64(32), dtype=np.int64).reshape(-1, 2)[streets.spans.whole]


def split_segments(streets: Streets, segment: Ints, position: Floats) -> Parts:
    """Split the segments at a position (0 to 1) along each of `segment`, where -1 means none."""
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
    parent = np.concatenate([np.arange(count), cuts[:, 0].astype(np.int64)])
    order = np.argsort(parent, kind="stable")
    parent = parent[order]
    start = np.append(np.zeros(count), cuts[:, 1]).astype(float)[order]
    tail = np.concatenate([segments.tail, np.arange(len(streets.places), size)])[order]
    is_last = np.diff(parent, append=count) > 0
    end = np.where(is_last, 1.0, np.roll(start, -1))
    head = np.where(is_last, segments.head[parent], np.roll(tail, -1))
    on_whole = (streets.spans.position_on_whole(parent, at) for at in (start, end))
    return Parts(parent, start, end, tail, head, size, zone_node, *on_whole)
