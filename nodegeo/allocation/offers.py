"""Acceptance inside the sweep: the paper's rule, taken literally."""

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress, part_of
from nodegeo.allocation.problem import Matching, Problem, take
from nodegeo.allocation.sweep import in_order


def offers(problem: Problem, progress: Progress) -> Matching:
    """Sweep again and again, with each offer accepted by chance; at the last, accept them all."""
    order = in_order(problem, part_of(progress, 0, 2))
    origin, destination = np.divmod(order.pairs, max(len(problem.jobs), 1))
    summed = np.array([g.hazard.summed(order.felt, origin, destination) for g in problem.groups])
    chances = -np.expm1(-np.maximum(summed, 0.0, out=summed))
    workers, jobs, flows = problem.by_group(), problem.jobs.copy(), np.zeros_like(chances)
    # Not the stream that random ties were drawn from.
    random = np.random.default_rng(problem.seed).spawn(1)[0]
    still_open = np.arange(len(origin))
    for done in range(problem.passes + 1):
        if len(still_open) == 0:
            break
        if done == problem.passes:
            chances[:] = 1.0
        _offer(still_open, origin, destination, chances, workers, jobs, flows, problem.dust, random)
        has_workers = workers.sum(axis=0) > 0
        still_open = still_open[
            has_workers[origin[still_open]] & (jobs[destination[still_open]] > 0)
        ]
        progress(0.5 + problem.share_matched(workers) / 2)
    group, used = np.nonzero(flows)
    return Matching(
        group, origin[used], destination[used], flows[group, used], order.cost[used], workers, jobs
    )


@compiled
def _offer(
    pairs: Ints,
    origin: Ints,
    destination: Ints,
    chances: Floats,
    workers: Floats,
    jobs: Floats,
    flows: Floats,
    dust: float,
    random: np.random.Generator,
) -> None:
    """Make one pass, in place."""
    offered = np.empty(len(workers))
    for pair in pairs:
        home, work = origin[pair], destination[pair]
        if jobs[work] == 0:
            continue
        _divide(jobs[work], workers[:, home], offered, random)
        for group in range(len(workers)):
            if offered[group] > 0:
                whole, chance = np.floor(offered[group]), chances[group, pair]
                accepted = float(random.binomial(int(whole), chance))
                if offered[group] > whole and random.random() < chance:
                    accepted += offered[group] - whole
                flows[group, pair] += take(workers[group], home, jobs, work, accepted, dust)


@compiled
def _divide(jobs: float, workers: Floats, offered: Floats, random: np.random.Generator) -> None:
    """Divide a pair's offers among the groups by their workers, rounding by chance."""
    offered[:] = workers
    if jobs < workers.sum():
        for group in range(len(workers)):
            own, others, share = workers[group], workers[group + 1 :].sum(), jobs
            if own > 0 and others > 0:
                share = max(np.floor(jobs * own / (own + others) + random.random()), jobs - others)
            offered[group] = min(share, own, jobs)
            jobs -= offered[group]
