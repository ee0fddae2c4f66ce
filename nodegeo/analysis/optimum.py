"""The least total cost: the Hitchcock-Koopmans transport problem, and the Monge tests of costs.

Of the two tests, only that for a Monge sequence shows that the sweep is optimal.
Both ask that ``c[o, d] + c[p, e] <= c[o, e] + c[p, d]``, of different sets of four pairs. For two
origins that is ``c[o, d] - c[p, d] <= c[o, e] - c[p, e]``, so a running minimum of that difference
checks every `e` at once. It holds whenever `c[o, e]` or `c[p, d]` is infinite.
"""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.imports import import_alone
from nodegeo._utils.progress import Progress
from nodegeo.allocation.dense import DenseProblem
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.errors import NodegeoError

#: A run finds the optimum unasked if zones with workers times zones with jobs is at most this.
CHEAP_PAIRS = 1_000_000
_SWAMPING = 1e6
# Costs such as 0.1 + 0.2 must not fail by their last digit.
_ROUNDING = 1e-12


class TransportSolution(NamedTuple):
    """The flows that match the most workers at the least cost, with all groups as one."""

    best: Matching
    #: The least cost of matching only as many as the method did.
    least_for_as_many: float
    monge_array: bool
    monge_sequence: bool


def is_optimum_cheap(problem: Problem) -> bool:
    """Tell whether a problem is small enough for its optimum to be found unasked."""
    origins, destinations = problem.active_zones
    return len(origins) * len(destinations) <= CHEAP_PAIRS


def solve_transport_problem(
    problem: Problem, matched: float, progress: Progress
) -> TransportSolution:
    """Solve a problem exactly, by its travel costs: hazards and pull play no part."""
    dense = DenseProblem(problem.as_one_group(), progress)
    costs, workers, jobs = dense.costs, dense.workers, dense.jobs
    flows = find_least_cost_flows(workers, jobs, costs, problem.matchable)
    as_many = flows
    if matched < flows.sum() * (1 - 1e-9):
        as_many = find_least_cost_flows(workers, jobs, costs, matched)
    workers -= flows.sum(axis=1)
    jobs -= flows.sum(axis=0)
    dense.clear_negligible(flows)
    return TransportSolution(
        dense.to_matching(flows),
        float(np.sum(as_many[as_many > 0] * costs[as_many > 0])),
        is_monge_array(costs),
        is_monge_sequence(costs),
    )


def find_least_cost_flows(workers: Floats, jobs: Floats, costs: Floats, wanted: float) -> Floats:
    """Match as near to `wanted` workers as the finite costs allow, at the least cost."""
    admitted = np.isfinite(costs)
    if wanted == 0 or not admitted.any():
        return np.zeros_like(costs)
    # A stand-in for "no path" such as 1e20 would swamp the digits of the real costs. So it is
    # capped; flows that use no capped pair are the least by the true costs too.
    cap = _SWAMPING * np.min(costs, where=costs > 0, initial=np.inf)
    while True:
        capped = admitted & (costs > cap)
        flows = _run_network_simplex(workers, jobs, np.where(capped, cap, costs), wanted)
        if not flows[capped].any():
            return flows
        cap = _SWAMPING * costs[capped & (flows > 0)].min()


def _run_network_simplex(workers: Floats, jobs: Floats, costs: Floats, wanted: float) -> Floats:
    # The rest of POT loads SciPy's statistics, NetworkX, and PyTorch if that is installed.
    emd = import_alone("ot", "lp").emd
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
    flows, log = emd(supply / scale, demand / scale, padded, numItermax=2**62, log=True)
    if log["warning"]:
        raise NodegeoError(f"The optimum was not found: {log['warning']}. Set optimum = false.")
    return np.asarray(np.where(admitted, flows[:-1, :-1] * scale, 0.0))


def is_monge_array(costs: Floats) -> bool:
    """Check every `o` before `p` with every `d` before `e`, in the order of rows and columns."""
    if costs.shape[0] > costs.shape[1]:
        costs = np.ascontiguousarray(costs.T)
    columns = np.tile(np.arange(costs.shape[1]), (len(costs), 1))
    rank = np.arange(costs.size).reshape(costs.shape)
    return _is_monge_in_order(costs, columns, rank)


def is_monge_sequence(costs: Floats) -> bool:
    """Check every (o, d) that the sweep takes before both (o, e) and (p, d): Hoffman's test."""
    rank = np.empty(costs.shape, np.int64)
    rank.flat[np.argsort(costs, axis=None, kind="stable")] = np.arange(costs.size)
    if costs.shape[0] > costs.shape[1]:
        costs, rank = np.ascontiguousarray(costs.T), np.ascontiguousarray(rank.T)
    return _is_monge_in_order(costs, np.argsort(rank, axis=1), rank)


@compiled
def _is_monge_in_order(costs: Floats, columns: Ints, rank: Ints) -> bool:
    """Check the inequality in an order that gives each pair's `rank` and each row's `columns`."""
    for one in range(len(costs)):
        for other in range(len(costs)):
            least = np.inf
            for column in columns[one, ::-1]:
                first, second = costs[one, column], costs[other, column]
                if first == second == np.inf:
                    continue
                slack = _ROUNDING * min(first, second)
                comes_first = rank[one, column] < rank[other, column] and second < np.inf
                if comes_first and first - second - slack > least:
                    return False
                if first < np.inf:
                    least = min(least, first - second + slack)
    return True
