"""The rules for pairs of equal cost. A pair's number is ``origin * len(jobs) + destination``."""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo.allocation.fluid import drain
from nodegeo.allocation.problem import Problem, take

RULES = ("ordered", "random", "shared")


class Ties(NamedTuple):
    """A rule other than "ordered": pairs share, or else go in the order that `salt` draws."""

    shared: bool
    salt: int


def tie_rule(problem: Problem) -> Ties | None:
    """Return None for "ordered", so that the others need not even be compiled."""
    if problem.ties == "ordered":
        return None
    return Ties(problem.ties == "shared", int(np.random.default_rng(problem.seed).integers(2**62)))


@compiled
def lots(pairs: Ints, salt: int) -> Ints:
    """Draw a lot for each pair that depends on no other pair, by the mixing step of SplitMix64."""
    mixed = (pairs.astype(np.uint64) + np.uint64(salt)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(mixed ^ (mixed >> np.uint64(31))).astype(np.int64)


@compiled
def settle(pairs: Ints, workers: Floats, jobs: Floats, ties: Ties, dust: float) -> Floats:
    """Return the flows of tied pairs, which are open and in rising order. Lowers the counts."""
    home, work = pairs // len(jobs), pairs % len(jobs)
    flows = np.zeros(len(pairs))
    if len(pairs) == 1 or not ties.shared:
        for pair in np.argsort(lots(pairs, ties.salt)):
            flows[pair] = take(workers, home[pair], jobs, work[pair], np.inf, dust)
        return flows
    cluster = _clusters(home, work)
    order = np.argsort(cluster, kind="mergesort")
    first = 0
    for last in range(1, len(order) + 1):
        if last == len(order) or cluster[order[last]] != cluster[order[first]]:
            members = order[first:last]
            flows[members] = _share(home[members], work[members], workers, jobs, dust)
            first = last
    return flows


@compiled
def _clusters(home: Ints, work: Ints) -> Ints:
    """Label the pairs, so that those joined through their zones have the same label."""
    parent = np.arange(len(home))
    for ends in (home, work):
        order = np.argsort(ends, kind="mergesort")
        for place in range(1, len(order)):
            if ends[order[place]] == ends[order[place - 1]]:
                parent[_root(parent, order[place])] = _root(parent, order[place - 1])
    for pair in range(len(parent)):
        parent[pair] = _root(parent, pair)
    return parent


@compiled
def _root(parent: Ints, pair: int) -> int:
    while parent[pair] != pair:
        parent[pair] = parent[parent[pair]]
        pair = parent[pair]
    return pair


@compiled
def _share(home: Ints, work: Ints, workers: Floats, jobs: Floats, dust: float) -> Floats:
    """Let one cluster of pairs take flow at the rate workers times jobs, until none is open."""
    origins, destinations = np.unique(home), np.unique(work)
    row, column = np.searchsorted(origins, home), np.searchsorted(destinations, work)
    had_workers, had_jobs = workers[origins], jobs[destinations]
    if len(home) == len(origins) * len(destinations):
        # Every zone meets every other, so each side's zones keep their proportions.
        all_workers, all_jobs = had_workers.sum(), had_jobs.sum()
        matched = min(all_workers, all_jobs)
        flows = had_workers[row] * had_jobs[column] / max(all_workers, all_jobs)
        workers_left = had_workers * (all_workers - matched) / all_workers
        jobs_left = had_jobs * (all_jobs - matched) / all_jobs
    else:
        flows, workers_left, jobs_left = np.zeros(len(home)), had_workers.copy(), had_jobs.copy()
        start = np.searchsorted(row, np.arange(len(origins) + 1))
        odds = np.ones(len(home))
        drain(odds, start, column, flows, workers_left, jobs_left, had_workers, had_jobs, 0.0, 0.0)
    workers[origins] = np.where(workers_left > dust, workers_left, 0.0)
    jobs[destinations] = np.where(jobs_left > dust, jobs_left, 0.0)
    return np.asarray(flows)
