"""One draw of the race, from its odds to its flows.

The next match is the pair (o, d) with odds ``workers[o] * jobs[d] * exp(-H[o, d])``, where H is
the cumulative hazard at its cost.
"""

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress, part_of
from nodegeo._utils.threads import map_row_blocks
from nodegeo.allocation.dense import DenseProblem, integrate_hazard
from nodegeo.allocation.problem import Matching, Problem, split_pairs
from nodegeo.allocation.race.sampler import AHEAD, Odds, build_tables, draw_matches
from nodegeo.routing.graph import find_starts

_DRAWS_BETWEEN_REPORTS = 6250 * AHEAD
#: Matches are added up by pair once there are this many, and more than there are flows.
_MATCHES_HELD = 4_000_000


def solve_race(problem: Problem, progress: Progress) -> Matching:
    """Draw one outcome of the race."""
    dense = DenseProblem(problem, part_of(progress, 0, 2))
    pair, flow = _draw_flows(dense, integrate_hazard(dense), part_of(progress, 1, 2))
    return dense.list_to_matching(*split_pairs(pair, len(dense.jobs)), flow)


def _draw_flows(dense: DenseProblem, hazard: Floats, progress: Progress) -> tuple[Ints, Floats]:
    """Return the pairs that have a flow, as rising indices of the matrix, and their flows."""
    problem, workers, jobs = dense.problem, dense.workers, dense.jobs
    odds = Odds.allocate(hazard)
    map_row_blocks(lambda rows: build_tables(odds, rows.start, rows.stop, jobs), *hazard.shape)
    random, wasted = np.random.default_rng(problem.seed), np.zeros(len(workers), np.int64)
    matches = [(np.empty(0, np.int64), np.empty(0))]
    running = bool((odds.least < np.inf).any())
    while running:
        pair, flow = np.empty(_DRAWS_BETWEEN_REPORTS, np.int64), np.empty(_DRAWS_BETWEEN_REPORTS)
        count, running = draw_matches(
            odds, wasted, workers, jobs, pair, flow, problem.tolerance, random
        )
        matches.append((pair[:count], flow[:count]))
        if (len(matches) - 1) * _DRAWS_BETWEEN_REPORTS > max(_MATCHES_HELD, len(matches[0][0])):
            matches = [_sum_by_pair(matches, *hazard.shape)]
        progress(problem.share_matched(workers))
    return _sum_by_pair(matches, *hazard.shape)


def _sum_by_pair(
    matches: list[tuple[Ints, Floats]], rows: int, columns: int
) -> tuple[Ints, Floats]:
    """Add up the flows of each pair, in the order that they came."""
    starts = np.sum([find_starts(pair // columns, rows) for pair, _ in matches], axis=0)
    ends, by_row = starts[:-1], (np.empty(starts[-1], np.int64), np.empty(starts[-1]))
    for pair, flow in matches:
        _sort_into_rows(pair, flow, columns, ends, *by_row)
    count = _sum_rows(*by_row, ends, columns)
    return by_row[0][:count], by_row[1][:count]


@compiled
def _sort_into_rows(
    pair: Ints, flow: Floats, columns: int, ends: Ints, pairs: Ints, flows: Floats
) -> None:
    """Put each match at the end of its row's run in `pairs` and `flows`, and move that end on."""
    for match in range(len(pair)):
        row = pair[match] // columns
        pairs[ends[row]], flows[ends[row]] = pair[match], flow[match]
        ends[row] += 1


@compiled
def _sum_rows(pairs: Ints, flows: Floats, ends: Ints, columns: int) -> int:
    """Overwrite the runs with each pair's sum, in rising order. Return how many pairs there are."""
    sums, used = np.zeros(columns), np.empty(columns, np.int64)
    start = count = 0
    for row, end in enumerate(ends):
        for match in range(start, end):
            sums[pairs[match] - row * columns] += flows[match]
        used_count = 0
        for column in range(columns):  # with no branch, which would be guessed wrong too often
            used[used_count] = column
            used_count += sums[column] > 0
        for column in used[:used_count]:
            pairs[count], flows[count], sums[column] = row * columns + column, sums[column], 0.0
            count += 1
        start = end
    return count
