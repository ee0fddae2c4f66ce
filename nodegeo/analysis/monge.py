"""Two tests of a cost matrix. Only the second shows that the sweep is optimal.

Both ask that ``c[o, d] + c[p, e] <= c[o, e] + c[p, d]``, of different sets of four pairs. For two
origins that is ``c[o, d] - c[p, d] <= c[o, e] - c[p, e]``, so a running minimum of that difference
checks every `e` at once. It holds whenever `c[o, e]` or `c[p, d]` is infinite.
"""

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled

# Costs such as 0.1 + 0.2 must not fail by their last digit.
_ROUNDING = 1e-12


def is_monge_array(costs: Floats) -> bool:
    """Check every `o` before `p` with every `d` before `e`, in the order of rows and columns."""
    if costs.shape[0] > costs.shape[1]:
        costs = np.ascontiguousarray(costs.T)
    columns = np.tile(np.arange(costs.shape[1]), (len(costs), 1))
    place = np.arange(costs.size).reshape(costs.shape)
    return _holds(costs, columns, place)


def is_monge_sequence(costs: Floats) -> bool:
    """Check every (o, d) that the sweep takes before both (o, e) and (p, d): Hoffman's test."""
    place = np.empty(costs.shape, np.int64)
    place.flat[np.argsort(costs, axis=None, kind="stable")] = np.arange(costs.size)
    if costs.shape[0] > costs.shape[1]:
        costs, place = np.ascontiguousarray(costs.T), np.ascontiguousarray(place.T)
    return _holds(costs, np.argsort(place, axis=1), place)


@compiled
def _holds(costs: Floats, columns: Ints, place: Ints) -> bool:
    """`place` is each pair's place in an order, and `columns` lists each row in that order."""
    for one in range(len(costs)):
        for other in range(len(costs)):
            least = np.inf
            for column in columns[one, ::-1]:
                own, theirs = costs[one, column], costs[other, column]
                if own == theirs == np.inf:
                    continue
                slack = _ROUNDING * min(own, theirs)
                comes_first = place[one, column] < place[other, column] and theirs < np.inf
                if comes_first and own - theirs - slack > least:
                    return False
                if own < np.inf:
                    least = min(least, own - theirs + slack)
    return True
