"""The least total cost: the Hitchcock-Koopmans transport problem, as a yardstick."""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Progress
from nodegeo.allocation.dense import Dense
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.analysis.monge import is_monge_array, is_monge_sequence
from nodegeo.errors import NodegeoError

#: A run finds the optimum unasked if zones with workers times zones with jobs is at most this.
CHEAP_PAIRS = 1_000_000
_SWAMPING = 1e6


class Yardstick(NamedTuple):
    """The flows that match the most workers at the least cost, with all groups as one."""

    best: Matching
    #: The least cost of matching only as many as the method did.
    least_for_as_many: float
    monge_array: bool
    monge_sequence: bool


def is_cheap(problem: Problem) -> bool:
    """Tell whether a problem is small enough for its optimum to be found unasked."""
    return bool(np.count_nonzero(problem.workers) * np.count_nonzero(problem.jobs) <= CHEAP_PAIRS)


def yardstick(problem: Problem, matched: float, progress: Progress) -> Yardstick:
    """Solve a problem exactly, by its travel costs: hazards and pull play no part."""
    dense = Dense(problem.as_one_group(), progress)
    costs, workers, jobs = dense.costs, dense.workers, dense.jobs
    flows = least_cost_flows(workers, jobs, costs, problem.matchable)
    as_many = flows
    if matched < flows.sum() * (1 - 1e-9):
        as_many = least_cost_flows(workers, jobs, costs, matched)
    workers -= flows.sum(axis=1)
    jobs -= flows.sum(axis=0)
    dense.clear_dust(flows)
    return Yardstick(
        dense.matching(flows),
        float(np.sum(as_many[as_many > 0] * costs[as_many > 0])),
        is_monge_array(costs),
        is_monge_sequence(costs),
    )


def least_cost_flows(workers: Floats, jobs: Floats, costs: Floats, wanted: float) -> Floats:
    """Match as near to `wanted` workers as the finite costs allow, at the least cost."""
    admitted = np.isfinite(costs)
    if wanted == 0 or not admitted.any():
        return np.zeros_like(costs)
    # A stand-in for "no path" such as 1e20 would swamp the digits of the real costs. So it is
    # capped; flows that use no capped pair are the least by the true costs too.
    cap = _SWAMPING * np.min(costs, where=costs > 0, initial=np.inf)
    while True:
        capped = admitted & (costs > cap)
        flows = _simplex(workers, jobs, np.where(capped, cap, costs), wanted)
        if not flows[capped].any():
            return flows
        cap = _SWAMPING * costs[capped & (flows > 0)].min()


def _simplex(workers: Floats, jobs: Floats, costs: Floats, wanted: float) -> Floats:
    import ot  # slow to load

    admitted = np.isfinite(costs)
    # A spare row and column take those who are not wanted. Any pair that is not admitted costs
    # more than the longest chain of changes that could avoid it.
    dearest = costs[admitted].max() or 1.0
    padded = np.pad(np.where(admitted, costs / dearest, min(costs.shape) + 1.0), (0, 1))
    padded[-1, -1] = min(costs.shape) + 2.0
    # No zone can match more than is wanted, and a far greater count would swamp the others' digits.
    workers, jobs = np.minimum(workers, wanted), np.minimum(jobs, wanted)
    supply = np.append(workers, max(jobs.sum() - wanted, 0.0))
    demand = np.append(jobs, max(workers.sum() - wanted, 0.0))
    scale = 2.0 ** np.ceil(np.log2(supply.sum()))  # a power of two keeps whole numbers exact
    flows, log = ot.emd(supply / scale, demand / scale, padded, numItermax=2**62, log=True)
    if log["warning"]:
        raise NodegeoError(f"The optimum was not found: {log['warning']}. Set optimum = false.")
    return np.asarray(np.where(admitted, flows[:-1, :-1] * scale, 0.0))
