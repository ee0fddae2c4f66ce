"""Stochastic NODE: workers are matched one at a time.

The next match is the pair (o, d) with odds ``workers[o] * jobs[d] * exp(-H[o, d])``, where H is
the hazard summed over the cost. Draws are exact, by rejection: an origin is drawn, then a
destination from a table of that origin's odds as they once were, and the pair is kept with the
chance *odds now / odds then*. Odds only fall, so an old table wastes draws but biases none.
It is rebuilt when it has wasted about as much time as rebuilding takes.

Each table is scaled by its own least H, and the origins by the least of those, so that no
hazard is steep enough to make all the odds underflow.
"""

import numpy as np

from nodegeo.allocation.dense import Dense
from nodegeo.allocation.problem import Matching, Problem, take
from nodegeo.arrays import Floats, Ints
from nodegeo.reporting import Progress, part_of
from nodegeo.routing.compiled import compiled

_DRAWS_BETWEEN_REPORTS = 200_000
_RESCALE_BELOW = 1e-100


def race(problem: Problem, progress: Progress) -> Matching:
    """Draw one outcome of the race."""
    dense = Dense(problem, part_of(progress, 0, 2))
    summed_hazard, workers, jobs = dense.summed_hazard(), dense.workers, dense.jobs
    flows, tables = np.zeros_like(summed_hazard), np.empty_like(summed_hazard)
    least, wasted = np.empty(len(workers)), np.zeros(len(workers), np.int64)
    random = np.random.default_rng(problem.seed)
    for row in range(len(workers)):
        least[row] = _rebuild(tables[row], summed_hazard[row], jobs)
    running = bool((least < np.inf).any())
    while running:
        running = _draw(
            summed_hazard, tables, least, wasted, workers, jobs, flows, problem.dust, random
        )
        progress(0.5 + problem.share_matched(workers) / 2)
    return dense.matching(flows)


@compiled
def _draw(
    summed_hazard: Floats,
    tables: Floats,
    least: Floats,
    wasted: Ints,
    workers: Floats,
    jobs: Floats,
    flows: Floats,
    dust: float,
    random: np.random.Generator,
) -> bool:
    """Make a batch of draws in place, and return whether any match is still possible."""
    leaves = 1
    while leaves < len(workers):
        leaves *= 2
    tree = np.zeros(2 * leaves)
    scale = 0.0
    for _ in range(_DRAWS_BETWEEN_REPORTS):
        if tree[1] < _RESCALE_BELOW:
            scale = _replant(tree, tables, least, workers)
            if tree[1] == 0:
                return False
        home = _pick(tree, random.random())
        table = tables[home]
        work = min(np.searchsorted(table, random.random() * table[-1], side="right"), len(jobs) - 1)
        then = table[work] - (table[work - 1] if work > 0 else 0.0)
        now = jobs[work] * np.exp(least[home] - summed_hazard[home, work]) if jobs[work] else 0.0
        if random.random() * then < now:
            flows[home, work] += take(workers, home, jobs, work, 1.0, dust)
        else:
            wasted[home] += 1
            if wasted[home] * 32 < len(jobs) and then - now < table[-1] / 2:
                continue
            wasted[home] = 0
            least[home] = _rebuild(table, summed_hazard[home], jobs)
        slot = leaves + home
        tree[slot] = workers[home] * table[-1] * np.exp(scale - least[home])
        while slot > 1:
            slot >>= 1
            tree[slot] = tree[2 * slot] + tree[2 * slot + 1]
    return True


@compiled
def _rebuild(table: Floats, summed_hazard: Floats, jobs: Floats) -> float:
    """Fill one origin's table with running sums of its odds, and return its least H."""
    least = np.inf
    for work in range(len(jobs)):
        if jobs[work] > 0:
            least = min(least, summed_hazard[work])
    total = 0.0
    for work in range(len(jobs)):
        if jobs[work] > 0 and summed_hazard[work] < np.inf:
            total += jobs[work] * np.exp(least - summed_hazard[work])
        table[work] = total
    return least


@compiled
def _replant(tree: Floats, tables: Floats, least: Floats, workers: Floats) -> float:
    """Fill a tree of sums with the origins' odds, and return the H that they are scaled by."""
    leaves = len(tree) // 2
    scale = np.inf
    for home in range(len(workers)):
        if workers[home] > 0:
            scale = min(scale, least[home])
    for home in range(len(workers)):
        tree[leaves + home] = 0.0
        if workers[home] > 0 and least[home] < np.inf:
            tree[leaves + home] = workers[home] * tables[home, -1] * np.exp(scale - least[home])
    for slot in range(leaves - 1, 0, -1):
        tree[slot] = tree[2 * slot] + tree[2 * slot + 1]
    return scale


@compiled
def _pick(tree: Floats, uniform: float) -> int:
    """Return a leaf of the tree, with a chance in proportion to its value."""
    leaves = len(tree) // 2
    mark = uniform * tree[1]
    slot = 1
    while slot < leaves:
        slot *= 2
        if mark >= tree[slot] and tree[slot + 1] > 0:
            mark -= tree[slot]
            slot += 1
    return slot - leaves
