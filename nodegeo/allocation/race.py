"""Stochastic NODE: workers are matched one at a time.

The next match is the pair (o, d) with odds ``workers[o] * jobs[d] * exp(-H[o, d])``, where H is
the hazard summed over the cost.
"""

import numpy as np

from nodegeo.allocation.blocks import in_blocks
from nodegeo.allocation.dense import Dense
from nodegeo.allocation.lottery import AHEAD, Odds, draw, rebuild
from nodegeo.allocation.outcome import ends_of
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.allocation.summing import summed_hazard
from nodegeo.arrays import Floats, Ints, appended
from nodegeo.reporting import Progress, part_of

_DRAWS_BETWEEN_REPORTS = 6250 * AHEAD
#: Matches are added up by pair once there are this many, and more than there are flows.
_MATCHES_HELD = 4_000_000


def race(problem: Problem, progress: Progress) -> Matching:
    """Draw one outcome of the race."""
    dense = Dense(problem, part_of(progress, 0, 2))
    pair, flow = _flows(dense, summed_hazard(dense), part_of(progress, 1, 2))
    return dense.sparse_matching(*ends_of(pair, len(dense.jobs)), flow)


def _flows(dense: Dense, summed: Floats, progress: Progress) -> tuple[Ints, Floats]:
    """Return the pairs that have a flow, as places in the matrix in rising order; and the flows."""
    problem, workers, jobs = dense.problem, dense.workers, dense.jobs
    odds = Odds.of(summed)
    in_blocks(lambda rows: rebuild(odds, rows.start, rows.stop, jobs), *summed.shape)
    random = np.random.default_rng(problem.seed)
    matches = [(np.empty(0, np.int64), np.empty(0))]
    running = bool((odds.least < np.inf).any())
    while running:
        pair, flow = np.empty(_DRAWS_BETWEEN_REPORTS, np.int64), np.empty(_DRAWS_BETWEEN_REPORTS)
        count, running = draw(odds, workers, jobs, pair, flow, problem.dust, random)
        matches.append((pair[:count], flow[:count]))
        if (len(matches) - 1) * _DRAWS_BETWEEN_REPORTS > max(_MATCHES_HELD, len(matches[0][0])):
            matches = [_by_pair(*appended(*matches))]
        progress(problem.share_matched(workers))
    return _by_pair(*appended(*matches))


def _by_pair(pair: Ints, flow: Floats) -> tuple[Ints, Floats]:
    """Add up the flows of each pair, in the order that they came. This overwrites `pair`."""
    bits = len(pair).bit_length()
    if int(pair.max(initial=0)).bit_length() + bits < 64:  # a plain sort is much the faster
        pair <<= bits
        pair |= np.arange(len(pair))
        pair.sort()
        order = pair & (1 << bits) - 1
        pair >>= bits
    else:
        order = np.argsort(pair, kind="stable")
        pair = pair[order]
    is_first = np.ones(len(pair), bool)
    np.not_equal(pair[1:], pair[:-1], out=is_first[1:])
    starts = np.flatnonzero(is_first)
    return pair[starts], np.bincount(np.cumsum(is_first) - 1, flow[order]).astype(float, copy=False)
