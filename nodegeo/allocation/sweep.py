"""Deterministic NODE: the cheapest pairs are filled first."""

import numpy as np

from nodegeo.allocation.frontier import sweep_on_graph
from nodegeo.allocation.problem import Matching, Problem, take
from nodegeo.arrays import Floats, Ints
from nodegeo.reporting import Progress
from nodegeo.routing.compiled import compiled
from nodegeo.routing.graph_costs import GraphCosts


def sweep(problem: Problem, progress: Progress) -> Matching:
    """Give each pair, by cost, origin and destination, all that both its ends have left."""
    if isinstance(problem.costs, GraphCosts):
        return sweep_on_graph(problem, problem.costs, progress)
    workers, jobs = problem.workers.copy(), problem.jobs.copy()
    costs = problem.unbarred_costs(np.arange(len(workers)), np.arange(len(jobs))).ravel()
    pairs = np.flatnonzero(np.isfinite(costs) & (costs <= problem.max_cost))
    pairs = pairs[np.argsort(costs[pairs], kind="stable")]
    used, flow = _fill(pairs, workers, jobs, problem.dust)
    origin, destination = np.divmod(used, max(len(jobs), 1))
    return Matching(origin, destination, flow, costs[used], workers, jobs)


@compiled
def _fill(pairs: Ints, workers: Floats, jobs: Floats, dust: float) -> tuple[Ints, Floats]:
    """Lower `workers` and `jobs` in place; return the pairs that took flow, and how much."""
    # Each flow uses up an origin or a destination.
    used = np.empty(len(workers) + len(jobs), np.int64)
    flows = np.empty(len(used))
    count = 0
    for pair in pairs:
        flow = take(workers, pair // len(jobs), jobs, pair % len(jobs), np.inf, dust)
        if flow > 0:
            used[count], flows[count] = pair, flow
            count += 1
    return used[:count], flows[:count]
