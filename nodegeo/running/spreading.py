"""Spread a run's blocks of the cost matrix, and its draws, over a cluster.

Each draw has its own seed and the draws are taken in order, so it does not matter which worker
makes one, or how often it is begun.
"""

import pickle
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Progress, no_progress
from nodegeo._utils.threads import available_threads, slices
from nodegeo.allocation.outcome import Outcome
from nodegeo.allocation.problem import merged
from nodegeo.allocation.solve import drawn
from nodegeo.routing.costs import Costs, HeldCosts, MatrixCosts
from nodegeo.routing.graph_costs import GraphCosts
from nodegeo.running.cluster import Cluster
from nodegeo.running.problems import Posed

_PAIRS_PER_BLOCK = 8_000_000

#: Gives, in order, the draws that a cluster has begun. None if they are to be made here.
Begun = Callable[[Progress], Iterator[list[Outcome]]] | None


def spread(posed: Posed, cluster: Cluster | None) -> Begun:
    """Begin the draws on the cluster, if there is one."""
    settings = posed.settings
    # What these return is checked at every step, and the warnings belong on this machine.
    if cluster is None or callable(settings.kernel) or callable(settings.acceptance):
        return None
    whole = merged(posed.problems)
    costs, blocks = cluster.share(whole.costs), []
    no_costs = MatrixCosts(np.empty((0, 0)))
    problems = cluster.share([replace(problem, costs=no_costs) for problem in posed.problems])
    if settings.method != "sweep" and isinstance(whole.costs, GraphCosts):
        step = max(1, _PAIRS_PER_BLOCK // max(1, int(np.count_nonzero(whole.jobs))))
        blocks = [
            cluster.start("block", _block, costs, problems, rows)
            for rows in slices(int(np.count_nonzero(whole.workers)), step)
        ]
    tasks = (
        cluster.start("draw", _draw, costs, problems, settings.method, draw, *blocks)
        for draw in range(posed.draws)
    )
    begun: deque[Any] = deque()

    def top_up() -> None:
        """Begin only enough to keep the workers busy, so that answers do not pile up on them."""
        begun.extend(islice(tasks, max(0, 2 * max(cluster.slots(), 2) - len(begun))))

    def answers(progress: Progress) -> Iterator[list[Outcome]]:
        for draw in range(posed.draws):
            yield cluster.answer(begun.popleft())
            top_up()
            progress((draw + 1) / posed.draws)
        blocks.clear()

    top_up()
    return answers


def _costs(packed: bytes) -> Costs:
    costs: Costs = pickle.loads(packed)
    return replace(costs, threads=available_threads()) if isinstance(costs, GraphCosts) else costs


def _block(costs: bytes, problems: bytes, rows: slice) -> Floats:
    whole = merged(pickle.loads(problems))
    return _costs(costs).block(np.flatnonzero(whole.workers)[rows], np.flatnonzero(whole.jobs))


def _draw(costs: bytes, packed: bytes, method: str, draw: int, *blocks: Any) -> list[Outcome]:
    problems = pickle.loads(packed)
    if blocks:
        whole = merged(problems)
        zones = np.flatnonzero(whole.workers), np.flatnonzero(whole.jobs)
        own: Costs = HeldCosts(MatrixCosts(np.concatenate(blocks)), *zones)
    else:
        own = _costs(costs)
    return drawn([replace(problem, costs=own) for problem in problems], method, draw, no_progress)
