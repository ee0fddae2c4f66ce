"""The rules for OD pairs of equal cost, numbered ``origin * len(jobs) + destination``."""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo.allocation.expected.ode import Counts, integrate_flows
from nodegeo.allocation.problem import Problem, match_pair

RULES = ("ordered", "random", "shared")


class Ties(NamedTuple):
    """A rule other than "ordered": pairs share, or else go in the order that `salt` draws."""

    shared: bool
    salt: int


def get_tie_rule(problem: Problem) -> Ties | None:
    """Return the rule for ties: None for "ordered", so that the others need not be compiled."""
    if problem.ties == "ordered":
        return None
    return Ties(problem.ties == "shared", int(np.random.default_rng(problem.seed).integers(2**62)))


@compiled
def draw_lots(pairs: Ints, salt: int) -> Ints:
    """Draw a lot for each pair that depends on no other pair, by the mixing step of SplitMix64."""
    mixed = (pairs.astype(np.uint64) + np.uint64(salt)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(mixed ^ (mixed >> np.uint64(31))).astype(np.int64)


@compiled
def settle_ties(pairs: Ints, workers: Floats, jobs: Floats, ties: Ties, tolerance: float) -> Floats:
    """Return the flows of tied pairs, which are open and in rising order. Lowers the counts."""
    origin, destination = pairs // len(jobs), pairs % len(jobs)
    flows = np.zeros(len(pairs))
    if len(pairs) == 1 or not ties.shared:
        for pair in np.argsort(draw_lots(pairs, ties.salt)):
            flows[pair] = match_pair(
                workers, origin[pair], jobs, destination[pair], np.inf, tolerance
            )
        return flows
    cluster = _label_clusters(origin, destination)
    order = np.argsort(cluster, kind="mergesort")
    first = 0
    for last in range(1, len(order) + 1):
        if last == len(order) or cluster[order[last]] != cluster[order[first]]:
            members = order[first:last]
            flows[members] = _share_cluster(
                origin[members], destination[members], workers, jobs, tolerance
            )
            first = last
    return flows


@compiled
def _label_clusters(origin: Ints, destination: Ints) -> Ints:
    """Label the pairs, so that those joined through their zones have the same label."""
    parent = np.arange(len(origin))
    for ends in (origin, destination):
        order = np.argsort(ends, kind="mergesort")
        for index in range(1, len(order)):
            if ends[order[index]] == ends[order[index - 1]]:
                parent[_find_root(parent, order[index])] = _find_root(parent, order[index - 1])
    for pair in range(len(parent)):
        parent[pair] = _find_root(parent, pair)
    return parent


@compiled
def _find_root(parent: Ints, pair: int) -> int:
    while parent[pair] != pair:
        parent[pair] = parent[parent[pair]]
        pair = parent[pair]
    return pair


@compiled
def _share_cluster(
    origin: Ints, destination: Ints, workers: Floats, jobs: Floats, tolerance: float
) -> Floats:
    """Let one cluster of pairs take flow at the rate workers times jobs, until none is open."""
    origins, destinations = np.unique(origin), np.unique(destination)
    row, column = np.searchsorted(origins, origin), np.searchsorted(destinations, destination)
    had_workers, had_jobs = workers[origins], jobs[destinations]
    if len(origin) == len(origins) * len(destinations):
        # Every zone meets every other, so each side's zones keep their proportions.
        all_workers, all_jobs = had_workers.sum(), had_jobs.sum()
        matched = min(all_workers, all_jobs)
        flows = had_workers[row] * had_jobs[column] / max(all_workers, all_jobs)
        workers_left = had_workers * (all_workers - matched) / all_workers
        jobs_left = had_jobs * (all_jobs - matched) / all_jobs
    else:
        flows, workers_left, jobs_left = np.zeros(len(origin)), had_workers.copy(), had_jobs.copy()
        start = np.searchsorted(row, np.arange(len(origins) + 1))
        odds = np.ones(len(origin))
        counts = Counts(workers_left, jobs_left, had_workers, had_jobs)
        integrate_flows(odds, start, column, flows, counts, 0.0, 0.0)
    workers[origins] = np.where(workers_left > tolerance, workers_left, 0.0)
    jobs[destinations] = np.where(jobs_left > tolerance, jobs_left, 0.0)
    return np.asarray(flows)
