"""The sweep on a graph, with no matrix."""

from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

import numpy as np

from nodegeo.allocation.growth import Side, grow
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.allocation.ties import tie_rule
from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.errors import InputError
from nodegeo.reporting import Progress
from nodegeo.routing.costs import between
from nodegeo.routing.graph import Links, joined
from nodegeo.routing.graph_costs import GraphCosts
from nodegeo.routing.heap import NEVER
from nodegeo.routing.search import Workspace, positions_by_node

_SECONDS_BETWEEN_REPORTS = 0.1


def sweep_on_graph(problem: Problem, costs: GraphCosts, progress: Progress) -> Matching:
    """Return exactly what sorting all the pairs would.

    Either side can be the sources, and which is quicker depends on the city. Both are tried at
    once, and the first to finish is taken.
    """
    if (
        costs.forward.cost.sum(dtype=float) * 2 * max(len(problem.workers), len(problem.jobs))
        > NEVER
    ):
        raise InputError("The costs are too large to add up. Make the weights in `cost` smaller.")
    pulled = between(costs, problem.pull.pairs)
    stop = np.zeros(1, dtype=bool)
    matched = np.zeros((2, 1))
    with ThreadPoolExecutor(2) as pool:
        tries = [
            pool.submit(sweep_from, problem, costs, pulled, bool(side), matched[side], stop)
            for side in (0, 1)
        ]
        try:
            while not (done := wait(tries, _SECONDS_BETWEEN_REPORTS, FIRST_COMPLETED).done):
                progress(matched.max() / (problem.matchable or 1))
        finally:
            stop[0] = True
    return done.pop().result()


def sweep_from(
    problem: Problem,
    costs: GraphCosts,
    pulled: Floats,
    from_origins: bool,
    matched: Floats,
    stop: Mask,
) -> Matching:
    """Sweep with one side as the sources. Keeps `matched[0]` current, and obeys `stop[0]`.

    `pulled` are the travel costs of the pairs that have a pull.
    """
    width = len(problem.jobs)
    origins, destinations = (
        Side(node, positions_by_node(node, graph), left.copy(), np.arange(len(node)) * step, graph)
        for node, left, step, graph in (
            (costs.origin_node, problem.workers, width, costs.forward),
            (costs.destination_node, problem.jobs, 1, costs.backward),
        )
    )
    given, unsearched = _unsearched(problem, costs, pulled)
    sources, targets = (origins, destinations) if from_origins else (destinations, origins)
    sources.at_node[sources.node[sources.left == 0]] = -1
    pair, ticks, flow = grow(
        sources,
        targets,
        from_origins,
        given if from_origins else given.reversed(),
        np.append(unsearched, NEVER),
        costs.ticks_within(problem.max_cost),
        tie_rule(problem),
        problem.dust,
        Workspace.of(targets.graph),
        matched,
        stop,
    )
    origin, destination = np.divmod(pair, max(width, 1))
    cost = ticks / costs.ticks_per_unit
    _, flows, pulls = np.intersect1d(pair, problem.pull.pairs @ [width, 1], return_indices=True)
    cost[flows] = pulled[pulls]
    group = np.zeros_like(origin)
    return Matching(group, origin, destination, flow, cost, origins.left[None], destinations.left)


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
