"""Which streets a zone may be joined to.

Streets fall into *pieces*, within each of which every node can be both left and reached. Apart
from the largest, a piece is either a real place, such as an island, or a scrap, such as a car
park whose entrance was never mapped.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.network.access import Access
from nodegeo.network.model import Streets

# A piece is a place if it has this length of public street,
_TOWN_METRES = 5_000
# or if no street joins it to the largest piece and it is a fair share of that or well away.
_FAIR_SHARE = 0.2
_AWAY_METRES = 400

_NOT_STREETS = ("service", "track", "platform", "corridor", "elevator", "ferry")


class Targets(NamedTuple):
    """Segments to snap to: the first choice, the last resort, and the piece that each is in."""

    preferred: Mask
    fallback: Mask
    piece: Ints


def snap_targets(streets: Streets, points: Floats) -> Targets:
    """Sort the segments for snapping. `points` are the nodes in metres."""
    segments, size = streets.segments, len(points)
    tail, head = streets.directed()
    graph = csr_array((np.ones(len(tail)), (tail, head)), shape=(size, size))
    count, piece_of_node = connected_components(graph, connection="strong")
    piece = piece_of_node[segments.tail]
    inside = (piece == piece_of_node[segments.head]) & (segments.access.max(axis=1) > 0)

    is_street = ~streets.ways["highway"].isin(_NOT_STREETS).to_numpy()[segments.way]
    public = inside & is_street & (segments.access.max(axis=1) == Access.OPEN)
    length = np.bincount(piece[public], segments.metres[public], count)
    largest = np.lexsort((np.bincount(piece[inside], segments.metres[inside], count), length))[-1]

    _, touching = connected_components(graph, connection="weak")
    main = piece_of_node == largest
    apart = np.flatnonzero((touching != touching[main][0]) & (length[piece_of_node] > 0))
    gap = np.full(count, np.inf)
    if len(apart):
        np.minimum.at(gap, piece_of_node[apart], KDTree(points[main]).query(points[apart])[0])
    is_place = (length >= _TOWN_METRES) | (
        np.isfinite(gap) & ((length >= _FAIR_SHARE * length[largest]) | (gap >= _AWAY_METRES))
    )
    is_place[largest] = True

    real = segments.metres > 0
    fallback = inside & real & streets.of_way("frontage")
    is_track = (streets.ways["highway"] == "track").to_numpy()[segments.way]
    preferred = fallback & is_place[piece] & ~(is_track & (streets.mode == "drive"))
    if not fallback.any():  # a network of motorways alone, or with no way back
        fallback = inside if inside.any() else np.ones(len(piece), dtype=bool)
    return Targets(preferred if preferred.any() else fallback, fallback, piece)
