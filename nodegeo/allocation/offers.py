"""Acceptance inside the sweep: the paper's rule, taken literally."""

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress, part_of
from nodegeo.allocation.problem import Matching, Problem, match_pair, split_pairs
from nodegeo.allocation.sweep.solver import sort_pairs


def solve_offers(problem: Problem, progress: Progress) -> Matching:
    """Sweep again and again, with each offer accepted by chance; at the last, accept them all."""
    order = sort_pairs(problem, part_of(progress, 0, 2))
    origin, destination = split_pairs(order.pairs, len(problem.jobs))
    chances = np.empty((len(problem.groups), len(origin)))
    for number, (_, hazard) in enumerate(problem.groups):
        cumulative = hazard.integrate(order.perceived, origin, destination)
        chances[number] = -np.expm1(-np.maximum(cumulative, 0.0, out=cumulative))
    workers, jobs, flows = problem.by_group(), problem.jobs.copy(), np.zeros_like(chances)
    # Not the stream that random ties were drawn from.
    random = np.random.default_rng(problem.seed).spawn(1)[0]
    pairs, tolerance = np.arange(len(origin)), problem.tolerance
    for done in range(problem.passes + 1):
        if len(pairs) == 0:
            break
        if done == problem.passes:
            chances[:] = 1.0
        _make_offers(pairs, origin, destination, chances, workers, jobs, flows, tolerance, random)
        has_workers = workers.sum(axis=0) > 0
        pairs = pairs[has_workers[origin[pairs]] & (jobs[destination[pairs]] > 0)]
        progress(0.5 + problem.share_matched(workers) / 2)
    group, used = np.nonzero(flows)
    return Matching(
        group, origin[used], destination[used], flows[group, used], order.cost[used], workers, jobs
    )


@compiled
def _make_offers(
    pairs: Ints,
    origins: Ints,
    destinations: Ints,
    chances: Floats,
    workers: Floats,
    jobs: Floats,
    flows: Floats,
    tolerance: float,
    random: np.random.Generator,
) -> None:
    """Make one pass over the pairs: add to `flows`, and lower `workers` and `jobs`, in place."""
    offered = np.empty(len(workers))
    for pair in pairs:
        origin, destination = origins[pair], destinations[pair]
        if jobs[destination] == 0:
            continue
        _divide_offers(jobs[destination], workers[:, origin], offered, random)
        for group in range(len(workers)):
            if offered[group] > 0:
                persons, chance = np.floor(offered[group]), chances[group, pair]
                accepted = float(random.binomial(int(persons), chance))
                if offered[group] > persons and random.random() < chance:
                    accepted += offered[group] - persons
                flow = match_pair(workers[group], origin, jobs, destination, accepted, tolerance)
                flows[group, pair] += flow


@compiled
def _divide_offers(
    jobs: float, workers: Floats, offered: Floats, random: np.random.Generator
) -> None:
    """Divide a pair's offers among the groups by their workers, rounding by chance."""
    offered[:] = workers
    if jobs < workers.sum():
        for group in range(len(workers)):
            in_group, others, share = workers[group], workers[group + 1 :].sum(), jobs
            if in_group > 0 and others > 0:
                rounded = np.floor(jobs * in_group / (in_group + others) + random.random())
                share = max(rounded, jobs - others)
            offered[group] = min(share, in_group, jobs)
            jobs -= offered[group]
