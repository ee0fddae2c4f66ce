"""The sweep on a graph, with no matrix."""

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, appended
from nodegeo._utils.progress import Progress
from nodegeo.allocation.outcome import ends_of
from nodegeo.allocation.pairing import pair_off
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.allocation.ties import tie_rule
from nodegeo.errors import InputError
from nodegeo.routing.costs import between
from nodegeo.routing.graph import NEVER, Links, joined
from nodegeo.routing.graph_costs import GraphCosts


def sweep_on_graph(problem: Problem, costs: GraphCosts, progress: Progress) -> Matching:
    """Return exactly what sorting all the pairs would, in a few bands of rising cost."""
    workers, jobs, width = problem.workers.copy(), problem.jobs.copy(), len(problem.jobs)
    if costs.forward.cost.sum(dtype=float) * max(len(workers), width) > NEVER:
        raise InputError("The costs are too large to add up. Make the weights in `cost` smaller.")
    limit, pulled = costs.ticks_within(problem.max_cost), between(costs, problem.pull.pairs)
    fixed, unsearched = _unsearched(problem, costs, pulled)
    fixed_pairs = fixed.tail * width + fixed.head
    order = np.lexsort((fixed_pairs, fixed.cost))
    fixed_pairs, fixed_costs = fixed_pairs[order], fixed.cost[order]
    bands = []
    for reach in _reaches(costs, limit):
        # A pull can make a pair feel dearer than `max_cost`, so the last band takes all the rest.
        count = np.searchsorted(fixed_costs, reach if reach < limit else NEVER, "right")
        bands.append(
            pair_off(
                costs.labels(np.flatnonzero(workers), reach),
                costs.transposed().labels(np.flatnonzero(jobs), reach),
                workers,
                jobs,
                np.append(fixed_pairs[:count], NEVER),
                np.append(fixed_costs[:count], NEVER),
                np.append(unsearched, NEVER),
                reach,
                tie_rule(problem),
                problem.dust,
            )
        )
        if not (workers.any() and jobs.any()):
            break
        progress(problem.share_matched(workers))
    pair, ticks, flow = appended(*bands)
    origin, destination = ends_of(pair, width)
    cost = ticks / costs.ticks_per_unit
    _, flows, pulls = np.intersect1d(pair, problem.pull.pairs @ [width, 1], return_indices=True)
    cost[flows] = pulled[pulls]
    return Matching(np.zeros_like(origin), origin, destination, flow, cost, workers[None], jobs)


def _reaches(costs: GraphCosts, limit: int) -> list[int]:
    """Return the greatest cost of each band.

    Zones that are used up close to home need no hubs far away. The dearest arc gives the scale.
    """
    across = int(costs.hierarchy.cost.max(initial=0))
    return [*(across // part for part in (16, 4) if across // part < limit), limit]


def _unsearched(problem: Problem, costs: GraphCosts, pulled: Floats) -> tuple[Links, Ints]:
    """Return the admitted pairs that go by another cost than the graph's, with that cost.

    Also return the sorted numbers of those, and of all pairs that the search must pass over.
    """
    width, pull = len(problem.jobs), problem.pull
    barred, has_pull = problem.barred @ [width, 1], pull.pairs @ [width, 1]
    given = costs.given.tail * width + costs.given.head
    kept = ~np.isin(given, np.append(barred, has_pull))
    kept &= costs.given.cost <= costs.ticks_within(problem.max_cost)
    felt = np.isfinite(pulled) & (pulled <= problem.max_cost) & ~np.isin(has_pull, barred)
    ticks = np.rint(pull.applied(pulled[felt], np.flatnonzero(felt)) * costs.ticks_per_unit)
    moved = Links(pull.pairs[felt, 0], pull.pairs[felt, 1], ticks.astype(np.int64))
    return joined(costs.given.where(kept), moved), np.unique(np.r_[barred, given, has_pull])
