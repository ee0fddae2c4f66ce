"""Odds by OD pair, beyond what a hazard's curve and terms give."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.threads import map_row_blocks


class GroupPairs(NamedTuple):
    """One group's OD pairs: from the origins where it has workers to the zones with jobs."""

    origins: Ints
    destinations: Ints
    workers: Floats
    jobs: Floats
    #: For each row, the column that is the same zone, or -1.
    intrazonal: Ints
    #: Gives the costs, with any pull, and infinite where not admitted. They are not to be changed.
    find_costs: Callable[[], Floats]


class PairOdds(Protocol):
    """A part of the odds in `race` and `expected`. It is pickled, with results and for clusters."""

    def add_to(self, hazard: Floats, pairs: GroupPairs) -> None:
        """Add minus the logarithm of each pair's odds to H, in place. Infinity is to stay."""


class FixedOdds(NamedTuple):
    """Odds that hold whatever the costs and counts, between zones or coarser districts."""

    #: For each origin its row, and for each destination its column; -1 if it has none.
    row_of: Ints
    column_of: Ints
    log_odds: Floats

    def add_to(self, hazard: Floats, pairs: GroupPairs) -> None:
        rows, columns = self.row_of[pairs.origins], self.column_of[pairs.destinations]

        def add(block: slice) -> None:
            is_known = (rows[block, None] >= 0) & (columns >= 0)
            hazard[block] -= self.log_odds[np.ix_(rows[block], columns)] * is_known

        map_row_blocks(add, *hazard.shape)
