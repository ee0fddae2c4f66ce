"""Deterministic NODE: the cheapest pairs are filled first."""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.allocation.dealing import dealt
from nodegeo.allocation.frontier import sweep_on_graph
from nodegeo.allocation.outcome import ends_of
from nodegeo.allocation.problem import Matching, Problem, take
from nodegeo.allocation.ties import Ties, lots, settle, tie_rule
from nodegeo.routing.graph_costs import GraphCosts


class Order(NamedTuple):
    """The admitted pairs between zones with workers and zones with jobs, in the sweep's order."""

    #: ``origin * len(jobs) + destination``
    pairs: Ints
    cost: Floats
    #: The cost with pull applied, by which they are sorted.
    felt: Floats


def sweep(problem: Problem, progress: Progress) -> Matching:
    """Give each pair, from the cheapest, all that both its ends have left."""
    if isinstance(problem.costs, GraphCosts):
        return dealt(problem, sweep_on_graph(problem, problem.costs, progress))
    workers, jobs, order = problem.workers.copy(), problem.jobs.copy(), in_order(problem)
    flows = np.zeros(len(order.pairs))
    ties = tie_rule(problem) if problem.ties == "shared" else None
    _fill(order.pairs, order.felt, workers, jobs, ties, problem.dust, flows)
    used = np.flatnonzero(flows)
    origin, destination = ends_of(order.pairs[used], len(jobs))
    group, cost = np.zeros_like(origin), order.cost[used]
    return dealt(
        problem, Matching(group, origin, destination, flows[used], cost, workers[None], jobs)
    )


def in_order(problem: Problem, progress: Progress = no_progress) -> Order:
    """Sort the pairs by cost, and then by lot or by origin and destination."""
    origins, destinations = np.flatnonzero(problem.workers), np.flatnonzero(problem.jobs)
    costs = problem.admitted_costs(origins, destinations, progress)
    admitted = np.isfinite(costs)
    pairs = (origins[:, None] * len(problem.jobs) + destinations)[admitted]
    felt = problem.felt(costs, origins, destinations)[admitted]
    if (ties := tie_rule(problem)) and not ties.shared:
        order = np.lexsort((lots(pairs, ties.salt), felt))
    else:
        order = np.argsort(felt, kind="stable")
    pairs, felt = pairs[order], felt[order]
    return Order(pairs, costs[admitted][order] if len(problem.pull.pairs) else felt, felt)


@compiled
def _fill(
    pairs: Ints,
    felt: Floats,
    workers: Floats,
    jobs: Floats,
    ties: Ties | None,
    dust: float,
    flows: Floats,
) -> None:
    """Set each pair's flow, and lower `workers` and `jobs`, in place."""
    tied = [0][:0]
    for index in range(len(pairs)):
        home, work = pairs[index] // len(jobs), pairs[index] % len(jobs)
        if ties is None:
            flows[index] = take(workers, home, jobs, work, np.inf, dust)
        else:
            if workers[home] > 0 and jobs[work] > 0:
                tied.append(index)
            if tied and (index + 1 == len(pairs) or felt[index + 1] != felt[index]):
                places = np.array(tied)
                flows[places] = settle(pairs[places], workers, jobs, ties, dust)
                tied.clear()
