"""The race's draws, which are exact, by rejection.

An origin is drawn from a tree of sums, then a destination from a table of that origin's odds as
they once were, and the pair is kept with the chance *odds now / odds then*. Odds only fall, so an
old table wastes draws but biases none. It is rebuilt when it has wasted enough of them.

Each table is scaled by its own least H, and the origins by the least of those, so that no
hazard is steep enough to make all the odds underflow.

The tables are far larger than the processor's cache, so a draw would mostly wait for memory. A
few dozen are therefore looked up together, ahead of their turn. The matches in between seldom
change which origin a random number picks; where they do, that draw is looked up again.

A stored seed must keep its draws. So each takes three random numbers, the origins and the tables
go in the zones' order, and the rule for rebuilding stays as it is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodegeo.allocation.exponents import exp_in_place
from nodegeo.allocation.problem import take
from nodegeo.arrays import Floats, Ints
from nodegeo.routing.compiled import compiled

#: Draws are looked up this many at a time.
AHEAD = 32
_PLACES_PER_PART = 8
_RESCALE_BELOW = 1e-100
_ROUNDING = 1e-12
#: An unsigned index is spared the check for one from the end.
_ONE = np.uint64(1)
# The rows of what is found ahead: the pair's odds in its table, and for one job; how far the odds
# of all origins may fall before another could be picked; and room to work in.
_THEN, _EACH_JOB, _LEEWAY, _MARK = range(4)


class Odds(NamedTuple):
    """For each origin: H, and a table of running sums of its odds, up to `total`."""

    summed: Floats
    tables: Floats
    total: Floats
    #: The column whose H scales the table, and that H.
    best: Ints
    least: Floats
    #: For each of some equal parts of the total, where in the table to start looking.
    guides: NDArray[np.uint32]
    #: The draws that were rejected since the table was built.
    wasted: Ints

    @classmethod
    def of(cls, summed: Floats) -> "Odds":
        """Make room for the tables, which `rebuild` fills."""
        rows, columns = summed.shape
        guides = np.empty((rows, columns // _PLACES_PER_PART + 1), np.uint32)
        tables, best, wasted = np.empty(summed.shape), np.full(rows, -1), np.zeros(rows, np.int64)
        return cls(summed, tables, np.empty(rows), best, np.empty(rows), guides, wasted)


@compiled
def draw(
    odds: Odds,
    workers: Floats,
    jobs: Floats,
    pairs: Ints,
    flows: Floats,
    dust: float,
    random: np.random.Generator,
) -> tuple[int, bool]:
    """Make as many draws as `pairs` has room for, a multiple of `AHEAD`, and list the matches.

    Return how many there were, and whether more are possible.
    """
    summed, tables, total, _, least, guides, wasted = odds
    depth = 0
    while 1 << depth < len(workers):
        depth += 1
    tree, shrink = np.zeros(2 << depth), np.empty(len(workers))
    ends, uniform = np.empty((2, AHEAD), np.uint64), np.empty((3, AHEAD))
    found = np.empty((4, AHEAD))
    scale, count, all_then = 0.0, 0, 0.0
    for number in range(len(pairs)):
        turn = number % AHEAD
        if tree[1] < _RESCALE_BELOW:
            scale, all_then = _replant(tree, odds, workers, shrink), np.inf
            if tree[1] == 0:
                return count, False
        if turn == 0:
            for later in range(AHEAD):
                for use in range(3):
                    uniform[use, later] = random.random()
            _look_ahead(tree, depth, odds, uniform, ends, found)
            all_then = tree[1] * (1 + _ROUNDING)
        home, work = ends[0, turn], ends[1, turn]
        then, each_job = found[_THEN, turn], found[_EACH_JOB, turn]
        if not all_then - tree[1] < found[_LEEWAY, turn]:
            home = _pick(tree, depth, uniform[0, turn])
            if home != ends[0, turn] or found[_LEEWAY, turn] == -np.inf:
                mark = uniform[1, turn] * total[home]
                work = np.uint64(guides[home, _part(mark, total[home], guides.shape[1])])
                work, then = _scan(tables, home, work, mark)
                each_job = np.exp(min(least[home] - summed[home, work], 0.0))
        now = jobs[work] * each_job if jobs[work] else 0.0
        row, column = np.int64(home).item(), np.int64(work).item()
        if uniform[2, turn] * then < now:
            pairs[count] = row * len(jobs) + column
            flows[count] = take(workers, row, jobs, column, 1.0, dust)
            count += 1
        else:
            wasted[home] += 1
            if wasted[home] * 32 < len(jobs) and then - now < total[home] / 2:
                continue
            rebuild(odds, row, row + 1, jobs)
            shrink[home] = np.exp(scale - least[home])
            for later in range(AHEAD):
                if ends[0, later] == home:
                    found[_LEEWAY, later] = -np.inf
        slot = np.uint64(1 << depth) + home
        tree[slot] = below = workers[home] * total[home] * shrink[home]
        for _ in range(depth):
            below += tree[slot ^ _ONE]
            slot >>= _ONE
            tree[slot] = below
    return count, True


@compiled
def _look_ahead(
    tree: Floats, depth: int, odds: Odds, uniform: Floats, ends: NDArray[np.uint64], found: Floats
) -> None:
    """Find each draw's pair as things stand. Each loop is short, so that its waits overlap."""
    summed, tables, total, _, least, guides, _ = odds
    leaves, last = np.uint64(1 << depth), np.uint64(tables.shape[1] - 1)
    for turn in range(AHEAD):
        ends[0, turn], found[_MARK, turn] = 1, uniform[0, turn] * tree[1]
    for _ in range(depth):
        for turn in range(AHEAD):
            slot, mark = ends[0, turn] << _ONE, found[_MARK, turn]
            beyond = mark - tree[slot]
            ends[0, turn] = slot + np.uint64(beyond >= 0)
            # Of two floats' bits, those of a negative one are the greater.
            bits = min(np.float64(mark).view(np.uint64), np.float64(beyond).view(np.uint64))
            found[_MARK, turn] = np.uint64(bits).view(np.float64)
    for turn in range(AHEAD):
        slot, mark, share = ends[0, turn], found[_MARK, turn], uniform[0, turn]
        to_either_end = np.divide(mark, share + _ROUNDING), np.divide(tree[slot] - mark, 1 - share)
        found[_LEEWAY, turn] = min(to_either_end)
        home = ends[0, turn] = min(slot - leaves, np.uint64(len(total) - 1))
        mark = found[_MARK, turn] = uniform[1, turn] * total[home]
        found[_THEN, turn] = _part(mark, total[home], guides.shape[1])
    for turn in range(AHEAD):
        ends[1, turn] = guides[ends[0, turn], np.uint32(found[_THEN, turn])]
    for turn in range(AHEAD):  # only to have these fetched
        home, work = ends[0, turn], ends[1, turn]
        further = min(work + np.uint64(_PLACES_PER_PART), last)
        found[_THEN, turn] = tables[home, work] + tables[home, further]
    for turn in range(AHEAD):
        pair = _scan(tables, ends[0, turn], ends[1, turn], found[_MARK, turn])
        ends[1, turn], found[_THEN, turn] = pair
    for turn in range(AHEAD):
        home, work = ends[0, turn], ends[1, turn]
        found[_EACH_JOB, turn] = min(least[home] - summed[home, work], 0.0)
    exp_in_place(found[_EACH_JOB])


@compiled
def _pick(tree: Floats, depth: int, uniform: float) -> np.uint64:
    """Return a leaf of the tree, with a chance in proportion to its value."""
    mark, slot = uniform * tree[1], _ONE
    for _ in range(depth):
        slot <<= _ONE
        if mark >= tree[slot] and tree[slot + _ONE] > 0:
            mark -= tree[slot]
            slot += _ONE
    return slot - np.uint64(1 << depth)


@compiled
def _part(mark: float, total: float, parts: int) -> np.uint32:
    """Return the part of a guide that a running sum is in."""
    place = mark * np.divide(parts - 1, max(total, 1e-290))
    return np.uint32(place if place < parts - 1 else parts - 1)


@compiled
def _scan(tables: Floats, home: np.uint64, work: np.uint64, mark: float) -> tuple[np.uint64, float]:
    """Return the first column from `work` on whose running sum is past the mark, and its odds."""
    while work < np.uint64(tables.shape[1] - 1) and tables[home, work] <= mark:
        work += _ONE
    return work, tables[home, work] - (tables[home, work - _ONE] if work else 0.0)


@compiled
def rebuild(odds: Odds, first: int, last: int, jobs: Floats) -> None:
    """Fill these origins' tables and guides by the jobs that are left."""
    for home in range(first, last):
        table, summed, guide = odds.tables[home], odds.summed[home], odds.guides[home]
        if odds.best[home] < 0 or jobs[odds.best[home]] == 0:
            best, least = -1, np.inf
            for work in range(len(jobs)):
                if summed[work] < least and jobs[work] > 0:
                    best, least = work, summed[work]
            odds.best[home], odds.least[home] = best, least
        least, total = odds.least[home], 0.0
        for work in range(len(jobs)):
            is_open = (jobs[work] > 0) & (summed[work] < np.inf)
            table[work] = least - summed[work] if is_open else -np.inf
        exp_in_place(table)
        for work in range(len(jobs)):
            total += jobs[work] * table[work]
            table[work] = total
        odds.total[home], odds.wasted[home] = total, 0
        # A part starts after the last column, of every fourth, that lies in an earlier part.
        parts, start = len(guide), 0
        guide[:] = 0
        for work in range(3, len(jobs) - 1, 4):
            part = _part(table[work], total, parts) + 1
            if part < parts:
                guide[part] = work + 1
        for each in range(parts):
            start = max(start, guide[each])
            guide[each] = start


@compiled
def _replant(tree: Floats, odds: Odds, workers: Floats, shrink: Floats) -> float:
    """Fill a tree of sums with the origins' odds, and return the H that they are scaled by.

    `shrink` is filled with what takes each origin's own scale to that one.
    """
    leaves, least = len(tree) // 2, odds.least
    scale = np.inf
    for home in range(len(workers)):
        if workers[home] > 0:
            scale = min(scale, least[home])
    for home in range(len(workers)):
        is_open = workers[home] > 0 and least[home] < np.inf
        shrink[home] = np.exp(scale - least[home]) if is_open else 0.0
        tree[leaves + home] = workers[home] * odds.total[home] * shrink[home]
    for slot in range(leaves - 1, 0, -1):
        tree[slot] = tree[2 * slot] + tree[2 * slot + 1]
    return scale
