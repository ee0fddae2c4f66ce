"""The sweep in matrix form: each step opens the pairs of one cost.

A pair is opened once, so a step's increment is the sweep's flow on the pairs that it opens. The
paper's element-wise minimum would give a worker twice over to two pairs opened together.
"""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.allocation.problem import Problem
from nodegeo.allocation.sweep import in_order


class Trace(NamedTuple):
    """Every admitted pair in the sweep's order."""

    #: From 1.
    step: Ints
    #: The cost, with any pull, up to which pairs are open in that step.
    reach: Floats
    origin: Ints
    destination: Ints
    cost: Floats
    flow: Floats


def trace(
    problem: Problem, origin: Ints, destination: Ints, flow: Floats, band: float | None
) -> Trace:
    """Put a sweep's flows in steps: one for each cost, or each band of costs that has a pair."""
    order, width = in_order(problem), max(len(problem.jobs), 1)
    reach = order.felt if band is None else np.ceil(np.round(order.felt / band, 9)) * band
    step = np.cumsum(np.diff(reach, prepend=-np.inf) > 0).astype(np.int64)
    _, used, own = np.intersect1d(order.pairs, origin * width + destination, True, True)
    flows = np.zeros(len(step), flow.dtype)
    flows[used] = flow[own]
    return Trace(step, reach, order.pairs // width, order.pairs % width, order.cost, flows)
