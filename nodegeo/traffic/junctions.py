"""The time that is lost at signals, and in giving way at other junctions."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints, adjacency
from nodegeo.network.geography import Plane
from nodegeo.network.model import Streets
from nodegeo.network.tag_rules import STREET_CLASSES

# OSM puts signals on each approach, or on each crossing of two carriageways. All the street this
# near to one is a single junction.
_JUNCTION_METRES = 25.0
_MOTORWAY, _RAMP = STREET_CLASSES.index("motorway"), STREET_CLASSES.index("motorway_link")


def find_waits(streets: Streets, signal_seconds: float, junction_seconds: float) -> Floats:
    """Return the seconds lost at the end of each whole segment, in each direction.

    Traffic waits once on entering a junction that has signals. At any other with three arms or
    more, it gives way unless its road is of a higher class than every other arm but one. Traffic
    on a motorway, or on a ramp that meets only motorways and ramps, never waits.
    """
    streets = replace(streets.uncut(), signals=streets.signals)
    ends, rank = streets.segments.ends, streets.of_way("rank")
    junction = _number_signalled_junctions(streets, ends, rank)
    leaves, reaches = junction[ends], junction[ends[:, ::-1]]
    meets_signal = (reaches >= 0) & (reaches != leaves)

    # An arm's rank is its class, so the third of each node tells whether two roads outrank it.
    node, arm_rank = ends.ravel(), np.repeat(rank, 2)
    order = np.lexsort((arm_rank, node))
    node, arm_rank = node[order], arm_rank[order]
    is_third = np.arange(len(node)) - np.searchsorted(node, node) == 2
    third_rank, lowest_rank = np.full((2, len(streets.places)), len(STREET_CLASSES))
    third_rank[node[is_third]] = arm_rank[is_third]
    lowest_rank[node] = arm_rank
    reached = ends[:, ::-1]
    gives_way = (third_rank[reached] <= rank[:, None]) & (lowest_rank[reached] > _RAMP)
    waits = np.where(meets_signal, signal_seconds, junction_seconds * (gives_way & (reaches < 0)))
    return np.asarray(waits * (rank != _MOTORWAY)[:, None])


def _number_signalled_junctions(streets: Streets, ends: Ints, rank: Ints) -> Ints:
    """Return a number for the junction with signals that each node is in, or -1."""
    size, signals = len(streets.places), list(streets.signals)
    if not signals:
        return np.full(size, -1)
    points = Plane(*streets.places[signals].T).metres(streets.places)
    distance, _ = KDTree(points[signals]).query(points, distance_upper_bound=_JUNCTION_METRES)
    is_inside = np.isfinite(distance)[ends].all(axis=1) & (rank != _MOTORWAY)
    is_inside &= streets.segments.metres < 2 * _JUNCTION_METRES
    tail, head = ends[is_inside].T
    _, piece = connected_components(adjacency(tail, head, size), directed=False)
    return np.where(np.isin(piece, piece[signals]), piece, -1)
