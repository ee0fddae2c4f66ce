"""Serve the pairs that hub labels hold, in the sweep's order, without listing them.

A hub stands for every pair of one of its origins and one of its destinations. Both lists run from
the nearest, so its first open pair is that of its first open origin and first open destination. A
queue holds one *cursor* for each hub, at that pair. A pair is met first at a hub on its least
path; by the time it comes up at another, one of its ends is used up.

A pair that does not go by the graph's cost must be passed over. Its origin then leaves the hub's
cursor, and goes on through the hub's destinations with a cursor of its own.
"""

import heapq

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo.allocation.problem import take
from nodegeo.allocation.ties import Ties, settle
from nodegeo.routing.graph import NEVER
from nodegeo.routing.labels import Labels


@compiled
def pair_off(
    origins: Labels,
    destinations: Labels,
    workers: Floats,
    jobs: Floats,
    fixed_pairs: Ints,
    fixed_costs: Ints,
    unsearched: Ints,
    limit: int,
    ties: Ties | None,
    dust: float,
) -> tuple[Ints, Ints, Floats]:
    """Return the number, cost and flow of each match, and lower `workers` and `jobs` in place.

    A pair's number is ``origin * len(jobs) + destination``. `unsearched` are the sorted numbers of
    the pairs whose cost is not that of the graph. Of those, the admitted ones are `fixed_pairs`, in
    the sweep's order. All three lists end with `NEVER`.
    """
    homes, sites, width = origins.keys, destinations.keys, len(jobs)
    home_mask, site_mask = (1 << origins.bits) - 1, (1 << destinations.bits) - 1
    # How many destinations from here on are known to be full, so that cursors pass them at once.
    full = np.zeros(len(sites), np.int32)

    def is_searched(pair: int) -> bool:
        return bool(unsearched[np.searchsorted(unsearched, pair)] != pair)

    def first_open(column: int, columns_end: int) -> int:
        found = column
        while found < columns_end and jobs[sites[found] & site_mask] == 0:
            found += max(1, full[found])
        while column < found:
            step = max(1, full[column])
            full[column], column = found - column, column + step
        return found

    # A cursor: a cost and a number that are at most its next pair's, and the two runs still to go.
    queue = [(NEVER, NEVER, 0, 0, 0, 0)]
    for hub in range(len(origins.start) - 1):
        row, rows_end = origins.start[hub], origins.start[hub + 1]
        column, columns_end = destinations.start[hub], destinations.start[hub + 1]
        if row < rows_end and column < columns_end:
            cost = (homes[row] >> origins.bits) + (sites[column] >> destinations.bits)
            heapq.heappush(queue, (cost, -1, row, rows_end, column, columns_end))

    pairs, ticks, flows = [0][:0], [0][:0], [0.0][:0]
    tied, held, now, fixed = [0][:0], queue[:0], 0, 0
    while True:
        cost, pair, row, rows_end, column, columns_end = queue[0]
        is_fixed = (fixed_costs[fixed], fixed_pairs[fixed]) < (cost, pair)
        if is_fixed:
            cost, pair = fixed_costs[fixed], fixed_pairs[fixed]
        if ties is not None and tied and cost != now:
            together = np.unique(np.array(tied))
            shares = settle(together, workers, jobs, ties, dust)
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
            while row < rows_end and workers[homes[row] & home_mask] == 0:
                row += 1
            column = first_open(column, columns_end)
            if row == rows_end or column == columns_end:
                continue
            near, onward = homes[row] >> origins.bits, sites[column] >> destinations.bits
            first = (homes[row] & home_mask) * width + (sites[column] & site_mask)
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
                while row < rows_end and homes[row] >> origins.bits == near:
                    home, each = homes[row] & home_mask, column
                    while workers[home] > 0 and each < columns_end:
                        if sites[each] >> destinations.bits != onward:
                            break
                        if is_searched(home * width + (sites[each] & site_mask)):
                            tied.append(home * width + (sites[each] & site_mask))
                        each = first_open(each + 1, columns_end)
                    row += 1
                continue

        if workers[pair // width] > 0 and jobs[pair % width] > 0:
            if ties is None:
                pairs.append(pair)
                ticks.append(cost)
                flows.append(take(workers, pair // width, jobs, pair % width, np.inf, dust))
            else:
                tied.append(pair)
