"""Which streets a zone may be joined to, and how settled each is.

Streets fall into *pieces*, within each of which every node can be both left and reached. Apart
from the largest, a piece is either a real place, such as an island, or a scrap, such as a car
park whose entrance was never mapped.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints, Mask, adjacency
from nodegeo.network.model import Streets
from nodegeo.network.tag_rules import ROADS, Access

# A piece is a place if it has this length of street,
_TOWN_METRES = 5_000
# or if no street joins it to such a town, and it is well away or a fair share of the largest.
_FAIR_SHARE = 0.2
_AWAY_METRES = 400

_NOT_STREETS = ("service", "track", "platform", "corridor", "elevator", "ferry")

# Service roads, tracks and paths run into empty land, and so does a long road with no junction.
_SETTLED_CLASSES = set(ROADS) - {"service", "track"}
_OTHER_WEIGHT = 0.01
_BLOCK_METRES = 300.0


class SnapTargets(NamedTuple):
    """Segments for connectors: the first choice, the last resort, and the piece that each is in."""

    preferred: Mask
    fallback: Mask
    piece: Ints
    #: Whether a segment is open, and has both its ends in that piece.
    inside: Mask
    #: What might have been an island, had it been larger or farther out.
    unjoined_scrap: Mask


def find_snap_targets(streets: Streets, points: Floats) -> SnapTargets:
    """Sort the segments by how fit they are for a connector. `points` are the nodes in metres."""
    segments, size = streets.segments, len(points)
    graph = adjacency(*streets.directed_links(), size)
    count, piece_of_node = connected_components(graph, connection="strong")
    piece = piece_of_node[segments.tail]
    inside = (piece == piece_of_node[segments.head]) & (np.maximum(*segments.access.T) > 0)

    is_street = ~streets.ways["highway"].isin(_NOT_STREETS).to_numpy()[segments.way]
    street = inside & is_street
    length = np.bincount(piece[street], segments.metres[street], count)
    largest = np.lexsort((np.bincount(piece[inside], segments.metres[inside], count), length))[-1]
    is_place = length >= _TOWN_METRES
    is_place[largest] = True

    _, weak_piece = connected_components(graph, connection="weak")
    unjoined = ~np.isin(weak_piece, weak_piece[is_place[piece_of_node]])
    loose_piece = piece_of_node[unjoined]
    is_place[loose_piece] = length[loose_piece] > _FAIR_SHARE * length[largest]
    doubtful = np.flatnonzero(unjoined & ~is_place[piece_of_node] & (length[piece_of_node] > 0))
    if len(doubtful):
        gap = np.full(count, np.inf)
        settled_points = points.compress(is_place[piece_of_node], axis=0)
        tree = KDTree(settled_points, leafsize=256, balanced_tree=False, compact_nodes=False)
        distance, _ = tree.query(points[doubtful])
        np.minimum.at(gap, piece_of_node[doubtful], distance)
        is_place |= np.isfinite(gap) & (gap >= _AWAY_METRES)

    has_length = segments.metres > 0
    fallback = inside & has_length & streets.of_way("frontage")
    is_track = (streets.ways["highway"] == "track").to_numpy()[segments.way]
    preferred = fallback & is_place[piece] & ~(is_track & (streets.mode == "drive"))
    if not fallback.any():  # a network of motorways alone, or with no way back
        fallback = inside if inside.any() else np.ones(len(piece), dtype=bool)
    scrap = fallback & unjoined[segments.tail] & ~is_place[piece]
    return SnapTargets(preferred if preferred.any() else fallback, fallback, piece, inside, scrap)


def mark_joined_privately(streets: Streets, was_core: Ints, core: Ints) -> Mask:
    """Mark the nodes that lead to the `core` nodes and back, by private roads if need be.

    A trip takes no private road once it has been on a node that `was_core`.
    """
    size, access = len(streets.places), streets.segments.access
    is_joined, is_public = np.full(size, core.size > 0), access[access > 0] == Access.OPEN
    is_off_core, (tail, head) = np.ones(size, dtype=bool), streets.directed_links()
    is_off_core[was_core] = False
    for start, end in ((tail, head), (head, tail)) if core.size else ():
        usable, reached = is_public | is_off_core[end], np.zeros(size, dtype=bool)
        graph = adjacency(start[usable], end[usable], size)
        reached[breadth_first_order(graph, core.flat[0], return_predecessors=False)] = True
        is_joined &= reached
    return is_joined


def weigh_by_settlement(streets: Streets) -> Floats:
    """Weigh each segment by how much a metre of it says of where people are, up to 1 in a town."""
    settled = streets.ways["highway"].isin(_SETTLED_CLASSES).to_numpy()[streets.segments.way]
    ends = streets.segments.ends[settled]
    is_bend = np.bincount(ends.ravel(), minlength=len(streets.places)) == 2

    # Join each segment to the bends at its ends: what hangs together is one block's length.
    segment, side = np.nonzero(is_bend[ends])
    joins = adjacency(segment, len(ends) + ends[segment, side], len(ends) + len(is_bend))
    block = connected_components(joins)[1][: len(ends)]
    metres = np.bincount(block, streets.segments.metres[settled])[block]

    weights = np.full(len(settled), _OTHER_WEIGHT)
    weights[settled] = np.maximum(_BLOCK_METRES / np.maximum(metres, _BLOCK_METRES), _OTHER_WEIGHT)
    return weights
