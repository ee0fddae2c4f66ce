"""Stochastic NODE: workers are matched one at a time.

The next match is the pair (o, d) with odds ``workers[o] * jobs[d] * exp(-H[o, d])``, where H is
the hazard summed over the cost.
"""

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress, part_of
from nodegeo.allocation.blocks import in_blocks
from nodegeo.allocation.dense import Dense
from nodegeo.allocation.lottery import AHEAD, draw
from nodegeo.allocation.outcome import ends_of
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.allocation.summing import summed_hazard
from nodegeo.allocation.tables import Odds, build
from nodegeo.routing.graph import starts_of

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
    in_blocks(lambda rows: build(odds, rows.start, rows.stop, jobs), *summed.shape)
    random, wasted = np.random.default_rng(problem.seed), np.zeros(len(workers), np.int64)
    matches = [(np.empty(0, np.int64), np.empty(0))]
    running = bool((odds.least < np.inf).any())
    while running:
        pair, flow = np.empty(_DRAWS_BETWEEN_REPORTS, np.int64), np.empty(_DRAWS_BETWEEN_REPORTS)
        count, running = draw(odds, wasted, workers, jobs, pair, flow, problem.dust, random)
        matches.append((pair[:count], flow[:count]))
        if (len(matches) - 1) * _DRAWS_BETWEEN_REPORTS > max(_MATCHES_HELD, len(matches[0][0])):
            matches = [_by_pair(matches, *summed.shape)]
        progress(problem.share_matched(workers))
    return _by_pair(matches, *summed.shape)


def _by_pair(matches: list[tuple[Ints, Floats]], rows: int, columns: int) -> tuple[Ints, Floats]:
    """Add up the flows of each pair, in the order that they came."""
    starts = np.sum([starts_of(pair // columns, rows) for pair, _ in matches], axis=0)
    ends, by_row = starts[:-1], (np.empty(starts[-1], np.int64), np.empty(starts[-1]))
    for pair, flow in matches:
        _deal_to_rows(pair, flow, columns, ends, *by_row)
    count = _add_up_rows(*by_row, ends, columns)
    return by_row[0][:count], by_row[1][:count]


@compiled
def _deal_to_rows(
    pair: Ints, flow: Floats, columns: int, ends: Ints, pairs: Ints, flows: Floats
) -> None:
    """Put each match at the end of its row's run in `pairs` and `flows`, and move that end on."""
    for match in range(len(pair)):
        row = pair[match] // columns
        pairs[ends[row]], flows[ends[row]] = pair[match], flow[match]
        ends[row] += 1


@compiled
def _add_up_rows(pairs: Ints, flows: Floats, ends: Ints, columns: int) -> int:
    """Overwrite the runs with each pair's sum, in rising order. Return how many pairs there are."""
    sums, used = np.zeros(columns), np.empty(columns, np.int64)
    start = count = 0
    for row, end in enumerate(ends):
        for match in range(start, end):
            sums[pairs[match] - row * columns] += flows[match]
        found = 0
        for column in range(columns):  # with no branch, which would be guessed wrong too often
            used[found] = column
            found += sums[column] > 0
        for column in used[:found]:
            pairs[count], flows[count], sums[column] = row * columns + column, sums[column], 0.0
            count += 1
        start = end
    return count
