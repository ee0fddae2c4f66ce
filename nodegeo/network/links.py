"""Price the streets, and split them where zones join, ready for routing."""

from typing import NamedTuple

import numpy as np

from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.errors import InputError
from nodegeo.network.access import Access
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
    """What a minute, a kilometre and a further kilometre of toll road each cost."""

    minute: float
    km: float
    toll_km: float

    def ticks(self, seconds: Floats, metres: Floats, tolled: Mask | bool = False) -> Ints:
        """Return the cost of journeys."""
        per_km = self.km + self.toll_km * np.asarray(tolled)
        return to_ticks(self.minute * seconds / 60 + per_km * metres / 1000)


class StreetLinks(NamedTuple):
    """Directed links on `size` nodes, and the node at which each zone joins them, or -1."""

    tail: Ints
    head: Ints
    cost: Ints
    private: Mask
    metres: Floats
    size: int
    zone_node: Ints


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


def street_links(streets: Streets, prices: Prices, segment: Ints, position: Floats) -> StreetLinks:
    """Return the links, with a node at each position along a segment (-1 for none)."""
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
    start = np.concatenate([np.zeros(count), cuts[:, 1]])[order]
    tail = np.concatenate([segments.tail, np.arange(len(streets.places), size)])[order]
    is_last = np.diff(owner, append=count) > 0
    end = np.where(is_last, 1.0, np.roll(start, -1))
    head = np.where(is_last, segments.head[owner], np.roll(tail, -1))

    whole = prices.ticks(
        segments.seconds, segments.metres[:, None], streets.of_way("tolled")[:, None]
    )[owner]
    # Rounding the running cost keeps the sum of the parts equal to the whole.
    cost = (np.rint(whole * end[:, None]) - np.rint(whole * start[:, None])).astype(np.int64)
    ends, access = np.column_stack([tail, head]), segments.access[owner]
    is_open = access > Access.CLOSED
    metres = np.repeat(segments.metres[owner] * (end - start), is_open.sum(axis=1))
    private = access[is_open] == Access.PRIVATE
    return StreetLinks(
        ends[is_open], ends[:, ::-1][is_open], cost[is_open], private, metres, size, zone_node
    )
