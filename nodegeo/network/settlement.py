"""How much a metre of each street says of where people are."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from nodegeo._utils.arrays import Floats, adjacency
from nodegeo.network.access import ROADS
from nodegeo.network.model import Streets

# Service roads, tracks and paths run into empty land, and so does a long road with no junction.
_SETTLED_CLASSES = set(ROADS) - {"service", "track"}
_OTHER_WEIGHT = 0.01
_BLOCK_METRES = 300.0


def settlement_weights(streets: Streets) -> Floats:
    """Return a weight for each segment, up to 1 for a street in a town."""
    settled = streets.ways["highway"].isin(_SETTLED_CLASSES).to_numpy()[streets.segments.way]
    ends = np.column_stack([streets.segments.tail, streets.segments.head])[settled]
    is_bend = np.bincount(ends.ravel(), minlength=len(streets.places)) == 2

    # Join each segment to the bends at its ends: what hangs together is one block's length.
    segment, side = np.nonzero(is_bend[ends])
    joins = adjacency(segment, len(ends) + ends[segment, side], len(ends) + len(is_bend))
    block = connected_components(joins)[1][: len(ends)]
    metres = np.bincount(block, streets.segments.metres[settled])[block]

    weights = np.full(len(settled), _OTHER_WEIGHT)
    weights[settled] = np.maximum(_BLOCK_METRES / np.maximum(metres, _BLOCK_METRES), _OTHER_WEIGHT)
    return weights
