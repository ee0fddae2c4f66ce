"""The sweep on a graph, with no matrix: it serves the OD pairs that hub labels hold, in order.

A hub stands for every pair of one of its origins and one of its destinations. Both lists run from
the nearest, so its first open pair is that of its first open origin and first open destination. A
queue holds one *cursor* for each hub, at that pair. A pair is met first at a hub on its least
path; by the time it comes up at another, one of its ends is used up.

A pair that does not go by the graph's cost must be passed over. Its origin then leaves the hub's
cursor, and goes on through the hub's destinations with a cursor of its own.
"""

import heapq

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, concatenate_tables
from nodegeo._utils.compiled import compiled
from nodegeo._utils.progress import Progress
from nodegeo.allocation.problem import Matching, Problem, match_pair, split_pairs
from nodegeo.allocation.sweep.ties import Ties, get_tie_rule, settle_ties
from nodegeo.errors import InputError
from nodegeo.routing.graph import NEVER, Links, join_links
from nodegeo.routing.graph_skims import GraphSkims
from nodegeo.routing.searches import HubLabels
from nodegeo.routing.skims import skim_pairs


def sweep_on_graph(problem: Problem, skims: GraphSkims, progress: Progress) -> Matching:
    """Return exactly what sorting all the pairs would, in a few bands of rising cost."""
    workers, jobs, width = problem.workers.copy(), problem.jobs.copy(), len(problem.jobs)
    if skims.forward.cost.sum(dtype=float) * max(len(workers), width) > NEVER:
        raise InputError("The costs are too large to add up. Make the weights in `cost` smaller.")
    limit = skims.round_down_to_ticks(problem.max_cost)
    pulled = skim_pairs(skims, problem.pull.pairs)
    fixed, unsearched = _find_unsearched(problem, skims, pulled)
    fixed_pairs = fixed.tail * width + fixed.head
    order = np.lexsort((fixed_pairs, fixed.cost))
    fixed_pairs, fixed_costs = fixed_pairs[order], fixed.cost[order]
    bands = []
    for reach in _choose_bands(skims, limit):
        # A pull can make a pair seem dearer than `max_cost`, so the last band takes all the rest.
        count = np.searchsorted(fixed_costs, reach if reach < limit else NEVER, "right")
        bands.append(
            _match_by_hubs(
                skims.label_origins(np.flatnonzero(workers), reach),
                skims.transposed().label_origins(np.flatnonzero(jobs), reach),
                workers,
                jobs,
                np.append(fixed_pairs[:count], NEVER),
                np.append(fixed_costs[:count], NEVER),
                np.append(unsearched, NEVER),
                reach,
                get_tie_rule(problem),
                problem.tolerance,
            )
        )
        if not (workers.any() and jobs.any()):
            break
        progress(problem.share_matched(workers))
    pair, ticks, flow = concatenate_tables(*bands)
    origin, destination = split_pairs(pair, width)
    cost = ticks / skims.ticks_per_unit
    _, flows, pulls = np.intersect1d(pair, problem.pull.pairs @ [width, 1], return_indices=True)
    cost[flows] = pulled[pulls]
    return Matching(np.zeros_like(origin), origin, destination, flow, cost, workers[None], jobs)


def _choose_bands(skims: GraphSkims, limit: int) -> list[int]:
    """Return the greatest cost of each band, in ticks.

    Zones that are used up nearby need no hubs far away. The dearest arc gives the scale.
    """
    across = int(skims.hierarchy.cost.max(initial=0))
    return [*(across // part for part in (16, 4) if across // part < limit), limit]


def _find_unsearched(problem: Problem, skims: GraphSkims, pulled: Floats) -> tuple[Links, Ints]:
    """Return the admitted pairs that go by another cost than the graph's, with that cost.

    Also return the sorted numbers of those, and of all pairs that the search must pass over.
    """
    width, pull = len(problem.jobs), problem.pull
    barred, has_pull = problem.barred @ [width, 1], pull.pairs @ [width, 1]
    intrazonal = skims.intrazonal.tail * width + skims.intrazonal.head
    kept = ~np.isin(intrazonal, np.append(barred, has_pull))
    kept &= skims.intrazonal.cost <= skims.round_down_to_ticks(problem.max_cost)
    admitted = np.isfinite(pulled) & (pulled <= problem.max_cost) & ~np.isin(has_pull, barred)
    ticks = np.rint(pull.apply(pulled[admitted], np.flatnonzero(admitted)) * skims.ticks_per_unit)
    moved = Links(pull.pairs[admitted, 0], pull.pairs[admitted, 1], ticks.astype(np.int64))
    unsearched = np.unique(np.r_[barred, intrazonal, has_pull])
    return join_links(skims.intrazonal.where(kept), moved), unsearched


@compiled
def _match_by_hubs(
    origins: HubLabels,
    destinations: HubLabels,
    workers: Floats,
    jobs: Floats,
    fixed_pairs: Ints,
    fixed_costs: Ints,
    unsearched: Ints,
    limit: int,
    ties: Ties | None,
    tolerance: float,
) -> tuple[Ints, Ints, Floats]:
    """Return the number, cost and flow of each match, and lower `workers` and `jobs` in place.

    A pair's number is ``origin * len(jobs) + destination``. `unsearched` are the sorted numbers of
    the pairs whose cost is not that of the graph. Of those, the admitted ones are `fixed_pairs`, in
    the sweep's order. All three lists end with `NEVER`.
    """
    rows, columns, width = origins.keys, destinations.keys, len(jobs)
    row_mask, column_mask = (1 << origins.bits) - 1, (1 << destinations.bits) - 1
    # How many destinations from here on are known to be full, so that cursors pass them at once.
    full = np.zeros(len(columns), np.int32)

    def is_searched(pair: int) -> bool:
        return bool(unsearched[np.searchsorted(unsearched, pair)] != pair)

    def skip_full(column: int, columns_end: int) -> int:
        open_column = column
        while open_column < columns_end and jobs[columns[open_column] & column_mask] == 0:
            open_column += max(1, full[open_column])
        while column < open_column:
            step = max(1, full[column])
            full[column], column = open_column - column, column + step
        return open_column

    # A cursor: a cost and a number that are at most its next pair's, and the two runs still to go.
    queue = [(NEVER, NEVER, 0, 0, 0, 0)]
    for hub in range(len(origins.start) - 1):
        row, rows_end = origins.start[hub], origins.start[hub + 1]
        column, columns_end = destinations.start[hub], destinations.start[hub + 1]
        if row < rows_end and column < columns_end:
            cost = (rows[row] >> origins.bits) + (columns[column] >> destinations.bits)
            heapq.heappush(queue, (cost, -1, row, rows_end, column, columns_end))

    # Empty lists whose types Numba can tell.
    pairs, ticks, flows = [0][:0], [0][:0], [0.0][:0]
    tied, held, now, fixed = [0][:0], queue[:0], 0, 0
    while True:
        cost, pair, row, rows_end, column, columns_end = queue[0]
        is_fixed = (fixed_costs[fixed], fixed_pairs[fixed]) < (cost, pair)
        if is_fixed:
            cost, pair = fixed_costs[fixed], fixed_pairs[fixed]
        if ties is not None and tied and cost != now:
            together = np.unique(np.array(tied))
            shares = settle_ties(together, workers, jobs, ties, tolerance)
            for index in np.flatnonzero(shares):
                pairs.append(together[index])
                ticks.append(now)
                flows.append(shares[index])
            tied.clear()
            while held:
                heapq.heappush(queue, held.pop())
            continue
        if cost == NEVER:
            return np.array(pairs), np.array(ticks), np.array(flows)
        now = cost

        if is_fixed:
            fixed += 1
        else:
            cursor = heapq.heappop(queue)
            while row < rows_end and workers[rows[row] & row_mask] == 0:
                row += 1
            column = skip_full(column, columns_end)
            if row == rows_end or column == columns_end:
                continue
            near, onward = rows[row] >> origins.bits, columns[column] >> destinations.bits
            first = (rows[row] & row_mask) * width + (columns[column] & column_mask)
            if near + onward > limit:
                continue
            if near + onward != cost or first != pair:
                heapq.heappush(queue, (near + onward, first, row, rows_end, column, columns_end))
                continue
            if not is_searched(pair):
                heapq.heappush(queue, (cost, pair, row, row + 1, column + 1, columns_end))
                heapq.heappush(queue, (cost, pair, row + 1, rows_end, column, columns_end))
                continue
            if ties is None:
                heapq.heappush(queue, cursor)
            else:
                held.append((cost, pair, row, rows_end, column, columns_end))
                while row < rows_end and rows[row] >> origins.bits == near:
                    origin, other = rows[row] & row_mask, column
                    while workers[origin] > 0 and other < columns_end:
                        if columns[other] >> destinations.bits != onward:
                            break
                        if is_searched(origin * width + (columns[other] & column_mask)):
                            tied.append(origin * width + (columns[other] & column_mask))
                        other = skip_full(other + 1, columns_end)
                    row += 1
                continue

        origin, destination = divmod(pair, width)
        if workers[origin] > 0 and jobs[destination] > 0:
            if ties is None:
                pairs.append(pair)
                ticks.append(cost)
                flows.append(match_pair(workers, origin, jobs, destination, np.inf, tolerance))
            else:
                tied.append(pair)
