"""Which streets a zone may be joined to.

Streets fall into *pieces*, within each of which every node can be both left and reached. Apart
from the largest, a piece is either a real place, such as an island, or a scrap, such as a car
park whose entrance was never mapped.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints, Mask, adjacency
from nodegeo.network.model import Streets

# A piece is a place if it has this length of street,
_TOWN_METRES = 5_000
# or if no street joins it to such a town, and it is well away or a fair share of the largest.
_FAIR_SHARE = 0.2
_AWAY_METRES = 400

_NOT_STREETS = ("service", "track", "platform", "corridor", "elevator", "ferry")


class Targets(NamedTuple):
    """Segments to snap to: the first choice, the last resort, and the piece that each is in."""

    preferred: Mask
    fallback: Mask
    piece: Ints
    #: Whether a segment is open, and has both its ends in that piece.
    inside: Mask
    #: What might have been an island, had it been larger or farther out.
    unjoined_scrap: Mask


def snap_targets(streets: Streets, points: Floats) -> Targets:
    """Sort the segments for snapping. `points` are the nodes in metres."""
    segments, size = streets.segments, len(points)
    graph = adjacency(*streets.directed(), size)
    count, piece_of_node = connected_components(graph, connection="strong")
    piece = piece_of_node[segments.tail]
    inside = (piece == piece_of_node[segments.head]) & (np.maximum(*segments.access.T) > 0)

    is_street = ~streets.ways["highway"].isin(_NOT_STREETS).to_numpy()[segments.way]
    street = inside & is_street
    length = np.bincount(piece[street], segments.metres[street], count)
    largest = np.lexsort((np.bincount(piece[inside], segments.metres[inside], count), length))[-1]
    is_place = length >= _TOWN_METRES
    is_place[largest] = True

    _, touching = connected_components(graph, connection="weak")
    unjoined = ~np.isin(touching, touching[is_place[piece_of_node]])
    is_place[piece_of_node[unjoined]] = (
        length[piece_of_node[unjoined]] > _FAIR_SHARE * length[largest]
    )
    others = np.flatnonzero(unjoined & ~is_place[piece_of_node] & (length[piece_of_node] > 0))
    if len(others):
        gap = np.full(count, np.inf)
        settled = points.compress(is_place[piece_of_node], axis=0)
        tree = KDTree(settled, leafsize=256, balanced_tree=False, compact_nodes=False)
        distance, _ = tree.query(points[others])
        np.minimum.at(gap, piece_of_node[others], distance)
        is_place |= np.isfinite(gap) & (gap >= _AWAY_METRES)

    real = segments.metres > 0
    fallback = inside & real & streets.of_way("frontage")
    is_track = (streets.ways["highway"] == "track").to_numpy()[segments.way]
    preferred = fallback & is_place[piece] & ~(is_track & (streets.mode == "drive"))
    if not fallback.any():  # a network of motorways alone, or with no way back
        fallback = inside if inside.any() else np.ones(len(piece), dtype=bool)
    scrap = fallback & unjoined[segments.tail] & ~is_place[piece]
    return Targets(preferred if preferred.any() else fallback, fallback, piece, inside, scrap)
