"""Zones' figures and flows, added up by district: who stays, who commutes out and who in."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from nodegeo._utils.arrays import Floats, Ints, Mask, ratio
from nodegeo._utils.threads import row_blocks
from nodegeo.allocation.listing import AllFlows
from nodegeo.inputs.ids import argsort_ids
from nodegeo.inputs.zones.names import NO_DISTRICT, Names, list_districts
from nodegeo.inputs.zones.outside import mark_outside

_PAIRS_AT_ONCE = 4_000_000


class Districts(NamedTuple):
    """The districts' names in order, whether each is outside the area, and each zone's number."""

    names: Names
    is_outside: Mask
    of_zone: Ints

    @classmethod
    def of(cls, zones: pd.DataFrame) -> "Districts":
        """Read a result's zones. Those in no district come last, and then those outside."""
        codes, names = pd.factorize(list_districts(zones))
        is_outside = np.bincount(codes, ~mark_outside(zones)) == 0
        order = argsort_ids([name if name != NO_DISTRICT else "0" for name in names])
        order = order[np.lexsort((names[order] == NO_DISTRICT, is_outside[order]))]
        return cls(names[order], is_outside[order], np.argsort(order)[codes])

    def add_up(self, by_zone: pd.Series | Floats) -> Floats:
        """Return each district's sum, which is of whole numbers if the zones' figures are."""
        values = np.asarray(by_zone)
        sums = np.bincount(self.of_zone, values, len(self.names))
        return sums.astype(values.dtype if values.dtype.kind == "i" else float)

    def average(self, by_zone: pd.Series | Floats, weights: pd.Series | Floats) -> Floats:
        """Return each district's weighted mean over the zones that have a figure, or NaN."""
        values = np.asarray(by_zone, dtype=float)
        known = np.where(np.isfinite(values), np.asarray(weights, dtype=float), 0.0)
        return ratio(
            self.add_up(np.where(known > 0, values, 0) * known), self.add_up(known), np.nan
        )


def sum_pairs(origin: Ints, destination: Ints, amounts: Floats, size: int) -> sparse.csr_array:
    """Add up amounts in a square table of so many districts."""
    if size**2 > _PAIRS_AT_ONCE:
        return sparse.coo_array((amounts, (origin, destination)), (size, size), float).tocsr()
    sums = np.bincount(origin * size + destination, amounts, size**2)
    return sparse.csr_array(sums.reshape(size, size), dtype=float)


def sum_all_flows(flows: AllFlows, home: Ints, work: Ints, size: int) -> sparse.csr_array:
    """Add up every flow, given the district of each origin and of each destination."""

    def spread(districts: Ints) -> sparse.csr_array:
        cells = districts, np.arange(len(districts))
        return sparse.csr_array((np.ones(len(districts)), cells), (size, len(districts)))

    loose = flows.loose
    total = sum_pairs(home[loose.origin], work[loose.destination], loose.flow, size)
    for sheet in flows.sheets:
        to_work = spread(work[sheet.destinations]).T
        for rows in row_blocks(len(sheet.origin), len(sheet.destinations), _PAIRS_AT_ONCE):
            homes, row = np.unique(home[sheet.origin[rows]], return_inverse=True)
            from_home = spread(row)[: len(homes)]
            total += spread(homes) @ sparse.csr_array(from_home @ sheet.flows[rows] @ to_work)
    return total


def split_commuters(flows: sparse.csr_array) -> dict[str, Floats]:
    """Return those who live and work in each district, and those who commute out of it and in."""
    pairs = flows.tocoo()
    leaving = np.where(pairs.row != pairs.col, pairs.data, 0)
    return {
        "live_and_work": flows.diagonal(),
        "commute_out": np.bincount(pairs.row, leaving, flows.shape[0]).astype(float),
        "commute_in": np.bincount(pairs.col, leaving, flows.shape[0]).astype(float),
    }


def find_main_partners(flows: sparse.csr_array) -> tuple[Ints, Floats]:
    """Return the other district that gets most from each, or -1, and how many it gets."""
    pairs = flows.tocoo()
    rows = np.flatnonzero((pairs.row != pairs.col) & (pairs.data > 0))
    # The last to be written stays.
    rows = rows[np.lexsort((-pairs.col[rows], pairs.data[rows]))]
    partner, flow = np.full(flows.shape[0], -1), np.zeros(flows.shape[0])
    partner[pairs.row[rows]], flow[pairs.row[rows]] = pairs.col[rows], pairs.data[rows]
    return partner, flow
