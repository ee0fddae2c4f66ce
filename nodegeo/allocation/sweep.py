"""Deterministic NODE: the cheapest pairs are filled first."""

import numpy as np

from nodegeo.allocation.problem import Matching, Problem
from nodegeo.arrays import Floats, Ints
from nodegeo.reporting import Progress
from nodegeo.routing.compiled import compiled


def sweep(problem: Problem, progress: Progress) -> Matching:
    """Give each pair, by cost, origin and destination, all that both its ends have left."""
    workers, jobs = problem.workers.copy(), problem.jobs.copy()
    parts = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))]
    matched = 0.0
    for origin, destination, cost in problem.costs.in_order(workers, jobs, problem.max_cost):
        if len(problem.barred):
            admitted = ~problem.is_barred(origin, destination)
            origin, destination, cost = origin[admitted], destination[admitted], cost[admitted]
        used, flow = _fill(origin, destination, workers, jobs, problem.dust)
        if len(used):
            parts.append((origin[used], destination[used], flow, cost[used]))
            matched += flow.sum()
            progress(matched / problem.matchable)
    origin, destination, flow, cost = (np.concatenate(part) for part in zip(*parts, strict=True))
    return Matching(origin, destination, flow, cost, workers, jobs)


@compiled
def _fill(
    origin: Ints, destination: Ints, workers: Floats, jobs: Floats, dust: float
) -> tuple[Ints, Floats]:
    """Lower `workers` and `jobs` in place; return the pairs that took flow, and how much."""
    # Each flow uses up an origin or a destination.
    used = np.empty(len(workers) + len(jobs), np.int64)
    flows = np.empty(len(used))
    count = 0
    for pair in range(len(origin)):
        home, work = origin[pair], destination[pair]
        flow = min(workers[home], jobs[work])
        if flow > 0:
            workers[home] = workers[home] - flow if workers[home] - flow > dust else 0.0
            jobs[work] = jobs[work] - flow if jobs[work] - flow > dust else 0.0
            used[count], flows[count] = pair, flow
            count += 1
    return used[:count], flows[:count]
