"""The race's draws, which are exact, by rejection.

An origin is drawn from a tree of sums, then a destination from a table of that origin's odds as
they once were, and the pair is kept with the chance *odds now / odds then*. Odds only fall, so an
old table wastes draws but biases none. It is rebuilt when it has wasted enough of them.

Each table has a scale of its own, and the origins are scaled by the least of those, so that no
hazard is steep enough to make all the odds underflow.

The tables are far larger than the processor's cache, so a draw would mostly wait for memory. A
few dozen are therefore looked up together, ahead of their turn. The matches in between seldom
change which origin a random number picks; where they do, that draw is looked up again.

A stored seed must keep its draws. So each takes three random numbers, the origins and the tables
go in the zones' order, and the rule for rebuilding stays as it is.
"""

import numpy as np
from numpy.typing import NDArray

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.compiled import compiled
from nodegeo.allocation.problem import take
from nodegeo.allocation.tables import PLACES_PER_PART, Odds, part_of_guide, rebuild

#: Draws are looked up this many at a time.
AHEAD = 32
_RESCALE_BELOW = 1e-100
_ROUNDING = 1e-12
#: An unsigned index is spared the check for one from the end.
_ONE = np.uint64(1)
# The rows of what is found ahead: the pair's odds in its table, and its entry in `summed`; how far
# the odds of all origins may fall before another could be picked; and room to work in.
_THEN, _EACH_JOB, _LEEWAY, _MARK = range(4)


@compiled
def draw(
    odds: Odds,
    wasted: Ints,
    workers: Floats,
    jobs: Floats,
    pairs: Ints,
    flows: Floats,
    dust: float,
    random: np.random.Generator,
) -> tuple[int, bool]:
    """Make as many draws as `pairs` has room for, a multiple of `AHEAD`, and list the matches.

    Return how many there were, and whether more are possible. `wasted` counts each origin's draws
    that were rejected since its table was built.
    """
    summed, is_mild, tables, total, _, least, guides = odds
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
                work = np.uint64(guides[home, part_of_guide(mark, total[home], guides.shape[1])])
                work, then = _scan(tables, home, work, mark)
                each_job = summed[home, work]
        if not is_mild[home]:
            each_job = np.exp(min(least[home] - each_job, 0.0))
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
            rebuild(odds, row, jobs)
            wasted[home], shrink[home] = 0, np.exp(scale - least[home])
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
    summed, _, tables, total, _, _, guides = odds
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
        found[_THEN, turn] = part_of_guide(mark, total[home], guides.shape[1])
    for turn in range(AHEAD):
        ends[1, turn] = guides[ends[0, turn], np.uint32(found[_THEN, turn])]
    for turn in range(AHEAD):  # only to have these fetched
        home, work = ends[0, turn], ends[1, turn]
        further = min(work + np.uint64(PLACES_PER_PART), last)
        found[_THEN, turn] = tables[home, work] + tables[home, further]
    for turn in range(AHEAD):
        pair = _scan(tables, ends[0, turn], ends[1, turn], found[_MARK, turn])
        ends[1, turn], found[_THEN, turn] = pair
    for turn in range(AHEAD):
        found[_EACH_JOB, turn] = summed[ends[0, turn], ends[1, turn]]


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
def _scan(tables: Floats, home: np.uint64, work: np.uint64, mark: float) -> tuple[np.uint64, float]:
    """Return the first column from `work` on whose running sum is past the mark, and its odds."""
    while work < np.uint64(tables.shape[1] - 1) and tables[home, work] <= mark:
        work += _ONE
    return work, tables[home, work] - (tables[home, work - _ONE] if work else 0.0)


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
