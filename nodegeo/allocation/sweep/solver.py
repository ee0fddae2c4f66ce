"""The sweep over a sorted list of OD pairs, and its trace in steps."""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.allocation.problem import Matching, Problem, match_pair, split_pairs
from nodegeo.allocation.sweep.group_split import split_flows_by_group
from nodegeo.allocation.sweep.on_graph import sweep_on_graph
from nodegeo.allocation.sweep.ties import Ties, draw_lots, get_tie_rule, settle_ties
from nodegeo.routing.graph_skims import GraphSkims


class SortedPairs(NamedTuple):
    """The admitted pairs between zones with workers and zones with jobs, in the sweep's order."""

    #: ``origin * len(jobs) + destination``
    pairs: Ints
    cost: Floats
    #: The cost with pull applied, by which they are sorted.
    perceived: Floats


def solve_sweep(problem: Problem, progress: Progress) -> Matching:
    """Give each pair, from the cheapest, all that both its ends have left."""
    if isinstance(problem.costs, GraphSkims):
        return split_flows_by_group(problem, sweep_on_graph(problem, problem.costs, progress))
    workers, jobs, order = problem.workers.copy(), problem.jobs.copy(), sort_pairs(problem)
    flows = np.zeros(len(order.pairs))
    ties = get_tie_rule(problem) if problem.ties == "shared" else None
    _fill_pairs(order.pairs, order.perceived, workers, jobs, ties, problem.tolerance, flows)
    used = np.flatnonzero(flows)
    origin, destination = split_pairs(order.pairs[used], len(jobs))
    group, cost = np.zeros_like(origin), order.cost[used]
    matching = Matching(group, origin, destination, flows[used], cost, workers[None], jobs)
    return split_flows_by_group(problem, matching)


def sort_pairs(problem: Problem, progress: Progress = no_progress) -> SortedPairs:
    """Sort the pairs by cost, and then by lot or by origin and destination."""
    origins, destinations = problem.active_zones
    costs = problem.admitted_costs(origins, destinations, progress)
    admitted = np.isfinite(costs)
    pairs = (origins[:, None] * len(problem.jobs) + destinations)[admitted]
    perceived = problem.perceived_costs(costs, origins, destinations)[admitted]
    if (ties := get_tie_rule(problem)) and not ties.shared:
        order = np.lexsort((draw_lots(pairs, ties.salt), perceived))
    else:
        order = np.argsort(perceived, kind="stable")
    pairs, perceived = pairs[order], perceived[order]
    return SortedPairs(
        pairs, costs[admitted][order] if len(problem.pull.pairs) else perceived, perceived
    )


@compiled
def _fill_pairs(
    pairs: Ints,
    perceived: Floats,
    workers: Floats,
    jobs: Floats,
    ties: Ties | None,
    tolerance: float,
    flows: Floats,
) -> None:
    """Set each pair's flow, and lower `workers` and `jobs`, in place."""
    tied = [0][:0]  # an empty list whose type Numba can tell
    for index in range(len(pairs)):
        origin, destination = pairs[index] // len(jobs), pairs[index] % len(jobs)
        if ties is None:
            flows[index] = match_pair(workers, origin, jobs, destination, np.inf, tolerance)
        else:
            if workers[origin] > 0 and jobs[destination] > 0:
                tied.append(index)
            if tied and (index + 1 == len(pairs) or perceived[index + 1] != perceived[index]):
                indices = np.array(tied)
                flows[indices] = settle_ties(pairs[indices], workers, jobs, ties, tolerance)
                tied.clear()


class Trace(NamedTuple):
    """The sweep in matrix form: every admitted pair in order, with the step that opens it."""

    #: From 1.
    step: Ints
    #: The cost, with any pull, up to which pairs are open in that step.
    reach: Floats
    origin: Ints
    destination: Ints
    cost: Floats
    flow: Floats


def trace_sweep(
    problem: Problem, origin: Ints, destination: Ints, flow: Floats, band: float | None
) -> Trace:
    """Put a sweep's flows in steps: one for each cost, or each band of costs that has a pair.

    A pair is opened once, so a step's increment is the sweep's flow on the pairs that it opens. The
    paper's element-wise minimum would give a worker twice over to two pairs opened together.
    """
    order, width = sort_pairs(problem), len(problem.jobs)
    reach = order.perceived if band is None else np.ceil(np.round(order.perceived / band, 9)) * band
    step = np.cumsum(np.diff(reach, prepend=-np.inf) > 0).astype(np.int64)
    pairs = origin * width + destination
    _, used, listed = np.intersect1d(order.pairs, pairs, assume_unique=True, return_indices=True)
    flows = np.zeros(len(step), flow.dtype)
    flows[used] = flow[listed]
    return Trace(step, reach, *split_pairs(order.pairs, width), order.cost, flows)
