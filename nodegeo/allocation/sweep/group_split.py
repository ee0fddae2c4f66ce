"""Divide a sweep's flows among the groups that share its jobs.

The sweep has no hazard, so nothing tells the groups of one origin apart. Taking them in turn would
give the first all the near jobs.
"""

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.allocation.problem import Matching, Problem

_GOLDEN = (5**0.5 - 1) / 2


def split_flows_by_group(problem: Problem, matching: Matching) -> Matching:
    """Give each group its share of every flow from its origin, in whole workers if they are."""
    if len(problem.groups) == 1:
        return matching
    workers = problem.by_group()
    # Each origin's workers stand in a line: its flows from the cheapest, then those left over.
    origin = np.append(matching.origin, np.arange(workers.shape[1]))
    cost = np.append(matching.cost, np.full(workers.shape[1], np.inf))
    order = np.lexsort((np.pad(matching.destination, (0, workers.shape[1])), cost, origin))
    amounts = np.append(matching.flow, matching.workers_left[0])[order]
    parts = np.empty((len(workers), len(order)))
    if (amounts % 1 == 0).all() and (workers % 1 == 0).all():
        parts[:, order] = _split_in_whole_numbers(amounts, origin[order], workers)
    else:
        totals = np.where(problem.workers > 0, problem.workers, 1.0)
        parts[:, order] = amounts * (workers / totals)[:, origin[order]]
    flows, left = np.split(parts, [len(matching.flow)], axis=1)
    group, used = np.nonzero(flows)
    return Matching(
        group,
        matching.origin[used],
        matching.destination[used],
        flows[group, used],
        matching.cost[used],
        left,
        matching.jobs_left,
    )


def _split_in_whole_numbers(amounts: Floats, origin: Ints, workers: Floats) -> Floats:
    """Round each group's running share along the line, so that no rounding piles up."""
    parts = np.empty((len(workers), len(amounts)))
    # Where to round differs by origin, or halves would always fall to the same group.
    offset = (0.5 + origin * _GOLDEN) % 1
    for number, in_group in enumerate(workers):
        unserved = workers[number:].sum(axis=0)
        so_far = np.cumsum(amounts) - (np.cumsum(unserved) - unserved)[origin]
        share = np.floor(so_far * in_group[origin] / np.maximum(unserved, 1)[origin] + offset)
        parts[number] = np.diff(share + (np.cumsum(in_group) - in_group)[origin], prepend=0)
        amounts = amounts - parts[number]
    return parts
