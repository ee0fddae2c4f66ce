"""The race's draws, which are exact, by rejection.

An origin is drawn from a tree of sums, then a destination from a table of that origin's odds as
they once were, and the pair is kept with the chance *odds now / odds then*. Odds only fall, so an
old table wastes draws but biases none. It is rebuilt when it has wasted enough of them.

Each table is scaled by its own least H, and the origins by the least of those, so that no hazard
is steep enough to make all the odds underflow.

The tables are far larger than the processor's cache, so a draw would mostly wait for memory. A
few dozen are therefore looked up together, ahead of their turn. The matches in between seldom
change which origin a random number picks; where they do, that draw is looked up again.

A stored seed must keep its draws. So each takes three random numbers, the origins and the tables
go in the zones' order, and the rule for rebuilding stays as it is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.compiled import compiled
from nodegeo.allocation.dense import find_least_open
from nodegeo.allocation.exponents import exp_in_place
from nodegeo.allocation.problem import match_pair

#: Draws are looked up this many at a time.
AHEAD = 32
_COLUMNS_PER_PART = 8
#: A row whose finite H spans less than this never needs another scale.
_MILD = 60.0
_RESCALE_BELOW = 1e-100
_ROUNDING = 1e-12
#: An unsigned index is spared the check for one from the end.
_ONE = np.uint64(1)
# The rows of what is found ahead: the pair's odds in its table, and its entry in `hazard`; how far
# the odds of all origins may fall before another could be picked; and room to work in.
_THEN, _PER_JOB, _LEEWAY, _MARK = range(4)


class Odds(NamedTuple):
    """For each origin: H, and a table of running sums of its odds, up to `total`."""

    #: Where a row `is_mild`, its H has given way to the odds for one job.
    hazard: Floats
    is_mild: Mask
    tables: Floats
    total: Floats
    #: The column whose H scales the table, and that H. It is infinite once nothing is open.
    best: Ints
    least: Floats
    #: For each of some equal parts of the total, where in the table to start looking.
    guides: NDArray[np.uint32]

    @classmethod
    def allocate(cls, hazard: Floats) -> "Odds":
        """Make room for the tables, which `build_tables` fills. They take over `hazard`."""
        rows, columns = hazard.shape
        guides = np.empty((rows, columns // _COLUMNS_PER_PART + 1), np.uint32)
        best, is_mild = np.empty(rows, np.int64), np.zeros(rows, bool)
        tables = np.empty(hazard.shape)
        return cls(hazard, is_mild, tables, np.empty(rows), best, np.empty(rows), guides)


@compiled
def build_tables(odds: Odds, first: int, last: int, jobs: Floats) -> None:
    """Fill these origins' tables for the first time."""
    for origin in range(first, last):
        hazard, steep = odds.hazard[origin], 0
        best, least = find_least_open(hazard, jobs)
        odds.best[origin], odds.least[origin] = best, least
        for column in range(len(jobs)):
            steep += (hazard[column] - least >= _MILD) & (hazard[column] < np.inf)
        if not steep:
            odds.is_mild[origin] = True
            _fill_odds_per_job(hazard, least, jobs, hazard)
        _rebuild_table(odds, origin, jobs)


@compiled
def _rebuild_table(odds: Odds, origin: int, jobs: Floats) -> None:
    """Fill an origin's table and its guide by the jobs that are left."""
    table, per_job = odds.tables[origin], odds.hazard[origin]
    if not odds.is_mild[origin]:
        if odds.best[origin] >= 0 and jobs[odds.best[origin]] == 0:
            odds.best[origin], odds.least[origin] = find_least_open(per_job, jobs)
        _fill_odds_per_job(per_job, odds.least[origin], jobs, table)
        per_job = table
    total = odds.total[origin] = _fill_running_sums(per_job, jobs, table)
    if total == 0:
        odds.least[origin] = np.inf
    _fill_guide(odds.guides[origin], table, total)


@compiled
def _fill_odds_per_job(hazard: Floats, least: float, jobs: Floats, odds: Floats) -> None:
    for column in range(len(jobs)):
        is_open = (jobs[column] > 0) & (hazard[column] < np.inf)
        odds[column] = least - hazard[column] if is_open else -np.inf
    exp_in_place(odds)


@compiled
def _fill_running_sums(per_job: Floats, jobs: Floats, table: Floats) -> float:
    """Fill a table with running sums of the odds, and return their total.

    Four go at a time, so that few sums wait for the last. Odds of 0 still add exactly nothing.
    """
    total = 0.0
    for four in range(len(jobs) // 4):
        at = 4 * four
        a = per_job[at] * jobs[at]
        b = per_job[at + 1] * jobs[at + 1] + a
        c = per_job[at + 2] * jobs[at + 2] + b
        d = per_job[at + 3] * jobs[at + 3] + c
        table[at], table[at + 1], table[at + 2] = total + a, total + b, total + c
        table[at + 3] = total = total + d
    for at in range(len(jobs) // 4 * 4, len(jobs)):
        table[at] = total = total + per_job[at] * jobs[at]
    return total


@compiled
def _fill_guide(guide: NDArray[np.uint32], table: Floats, total: float) -> None:
    """Start each part after the last column, of every fourth, that lies in an earlier part."""
    parts, start = len(guide), np.uint32(0)
    guide[:] = 0
    for four in range((len(table) - 1) // 4):
        part = _find_guide_part(table[4 * four + 3], total, parts) + 1
        if part < parts:
            guide[np.uint32(part)] = 4 * four + 4
    for index in range(parts):
        start = max(start, guide[index])
        guide[index] = start


@compiled
def _find_guide_part(mark: float, total: float, parts: int) -> np.uint32:
    """Return the part that a running sum is in."""
    position = mark * np.divide(parts - 1, max(total, 1e-290))
    return np.uint32(position if position < parts - 1 else parts - 1)


@compiled
def draw_matches(
    odds: Odds,
    wasted: Ints,
    workers: Floats,
    jobs: Floats,
    pairs: Ints,
    flows: Floats,
    tolerance: float,
    random: np.random.Generator,
) -> tuple[int, bool]:
    """Make as many draws as `pairs` has room for, a multiple of `AHEAD`, and list the matches.

    Return how many there were, and whether more are possible. `wasted` counts each origin's draws
    that were rejected since its table was built.
    """
    hazard, is_mild, tables, total, _, least, guides = odds
    depth = 0
    while 1 << depth < len(workers):
        depth += 1
    tree, shrink = np.zeros(2 << depth), np.empty(len(workers))
    ends, uniform = np.empty((2, AHEAD), np.uint64), np.empty((3, AHEAD))
    ahead = np.empty((4, AHEAD))
    scale, count, all_then = 0.0, 0, 0.0
    for number in range(len(pairs)):
        turn = number % AHEAD
        if tree[1] < _RESCALE_BELOW:
            scale, all_then = _rebuild_tree(tree, odds, workers, shrink), np.inf
            if tree[1] == 0:
                return count, False
        if turn == 0:
            for later in range(AHEAD):
                for use in range(3):
                    uniform[use, later] = random.random()
            _look_ahead(tree, depth, odds, uniform, ends, ahead)
            all_then = tree[1] * (1 + _ROUNDING)
        origin, column = ends[0, turn], ends[1, turn]
        then, per_job = ahead[_THEN, turn], ahead[_PER_JOB, turn]
        if not all_then - tree[1] < ahead[_LEEWAY, turn]:
            origin = _pick_origin(tree, depth, uniform[0, turn])
            if origin != ends[0, turn] or ahead[_LEEWAY, turn] == -np.inf:
                mark = uniform[1, turn] * total[origin]
                part = _find_guide_part(mark, total[origin], guides.shape[1])
                column, then = _scan_table(tables, origin, np.uint64(guides[origin, part]), mark)
                per_job = hazard[origin, column]
        if not is_mild[origin]:
            per_job = np.exp(min(least[origin] - per_job, 0.0))
        now = jobs[column] * per_job if jobs[column] else 0.0
        row, destination = np.int64(origin).item(), np.int64(column).item()
        if uniform[2, turn] * then < now:
            pairs[count] = row * len(jobs) + destination
            flows[count] = match_pair(workers, row, jobs, destination, 1.0, tolerance)
            count += 1
        else:
            wasted[origin] += 1
            if wasted[origin] * 32 < len(jobs) and then - now < total[origin] / 2:
                continue
            _rebuild_table(odds, row, jobs)
            wasted[origin], shrink[origin] = 0, np.exp(scale - least[origin])
            for later in range(AHEAD):
                if ends[0, later] == origin:
                    ahead[_LEEWAY, later] = -np.inf
        slot = np.uint64(1 << depth) + origin
        tree[slot] = below = workers[origin] * total[origin] * shrink[origin]
        for _ in range(depth):
            below += tree[slot ^ _ONE]
            slot >>= _ONE
            tree[slot] = below
    return count, True


@compiled
def _look_ahead(
    tree: Floats, depth: int, odds: Odds, uniform: Floats, ends: NDArray[np.uint64], ahead: Floats
) -> None:
    """Find each draw's pair as things stand. Each loop is short, so that its waits overlap."""
    hazard, _, tables, total, _, _, guides = odds
    leaves, last = np.uint64(1 << depth), np.uint64(tables.shape[1] - 1)
    for turn in range(AHEAD):
        ends[0, turn], ahead[_MARK, turn] = 1, uniform[0, turn] * tree[1]
    for _ in range(depth):
        for turn in range(AHEAD):
            slot, mark = ends[0, turn] << _ONE, ahead[_MARK, turn]
            beyond = mark - tree[slot]
            ends[0, turn] = slot + np.uint64(beyond >= 0)
            # Of two floats' bits, those of a negative one are the greater.
            bits = min(np.float64(mark).view(np.uint64), np.float64(beyond).view(np.uint64))
            ahead[_MARK, turn] = np.uint64(bits).view(np.float64)
    for turn in range(AHEAD):
        slot, mark, share = ends[0, turn], ahead[_MARK, turn], uniform[0, turn]
        to_either_end = np.divide(mark, share + _ROUNDING), np.divide(tree[slot] - mark, 1 - share)
        ahead[_LEEWAY, turn] = min(to_either_end)
        origin = ends[0, turn] = min(slot - leaves, np.uint64(len(total) - 1))
        mark = ahead[_MARK, turn] = uniform[1, turn] * total[origin]
        ahead[_THEN, turn] = _find_guide_part(mark, total[origin], guides.shape[1])
    for turn in range(AHEAD):
        ends[1, turn] = guides[ends[0, turn], np.uint32(ahead[_THEN, turn])]
    for turn in range(AHEAD):  # only to have these fetched
        origin, column = ends[0, turn], ends[1, turn]
        further = min(column + np.uint64(_COLUMNS_PER_PART), last)
        ahead[_THEN, turn] = tables[origin, column] + tables[origin, further]
    for turn in range(AHEAD):
        pair = _scan_table(tables, ends[0, turn], ends[1, turn], ahead[_MARK, turn])
        ends[1, turn], ahead[_THEN, turn] = pair
    for turn in range(AHEAD):
        ahead[_PER_JOB, turn] = hazard[ends[0, turn], ends[1, turn]]


@compiled
def _pick_origin(tree: Floats, depth: int, uniform: float) -> np.uint64:
    """Return a leaf of the tree, with a chance in proportion to its value."""
    mark, slot = uniform * tree[1], _ONE
    for _ in range(depth):
        slot <<= _ONE
        if mark >= tree[slot] and tree[slot + _ONE] > 0:
            mark -= tree[slot]
            slot += _ONE
    return slot - np.uint64(1 << depth)


@compiled
def _scan_table(
    tables: Floats, origin: np.uint64, column: np.uint64, mark: float
) -> tuple[np.uint64, float]:
    """Return the first column from `column` on whose running sum is past the mark, and its odds."""
    while column < np.uint64(tables.shape[1] - 1) and tables[origin, column] <= mark:
        column += _ONE
    return column, tables[origin, column] - (tables[origin, column - _ONE] if column else 0.0)


@compiled
def _rebuild_tree(tree: Floats, odds: Odds, workers: Floats, shrink: Floats) -> float:
    """Fill a tree of sums with the origins' odds, and return the H that they are scaled by.

    `shrink` is filled with what takes each origin's own scale to that one.
    """
    leaves, least = len(tree) // 2, odds.least
    scale = np.inf
    for origin in range(len(workers)):
        if workers[origin] > 0:
            scale = min(scale, least[origin])
    for origin in range(len(workers)):
        is_open = workers[origin] > 0 and least[origin] < np.inf
        shrink[origin] = np.exp(scale - least[origin]) if is_open else 0.0
        tree[leaves + origin] = workers[origin] * odds.total[origin] * shrink[origin]
    for slot in range(leaves - 1, 0, -1):
        tree[slot] = tree[2 * slot] + tree[2 * slot + 1]
    return scale
