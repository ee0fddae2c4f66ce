"""Run a method for every group and every draw."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nodegeo.allocation.incremental import updated
from nodegeo.allocation.methods import METHODS
from nodegeo.allocation.outcome import Outcome, added_up, by_group
from nodegeo.allocation.problem import Problem, merged
from nodegeo.allocation.tally import Tally
from nodegeo.reporting import Progress, part_of
from nodegeo.routing.costs import HeldCosts, MatrixCosts


def with_matrix(problems: Sequence[Problem], progress: Progress) -> list[Problem]:
    """Search for the costs that the problems share once, and hold them."""
    whole = merged(problems)
    if isinstance(whole.costs, MatrixCosts | HeldCosts):
        return list(problems)
    zones = np.flatnonzero(whole.workers), np.flatnonzero(whole.jobs)
    held = HeldCosts(MatrixCosts(whole.costs.block(*zones, progress)), *zones)
    return [replace(problem, costs=held) for problem in problems]


def solve(
    problems: Sequence[Problem], method: str, draws: int, progress: Progress
) -> tuple[Outcome, list[Outcome]]:
    """Return the outcome for all workers, and for each group.

    There is one problem if the groups share their jobs, and otherwise one for each group.
    """

    def drawn(draw: int) -> list[Outcome]:
        groups = []
        for number, problem in enumerate(problems):
            report = part_of(progress, draw * len(problems) + number, draws * len(problems))
            seeded = replace(problem, seed=_seed(problem.seed, draw, number))
            groups += by_group(problem, updated(seeded, METHODS[method], report))
        if len(groups) > 1:
            groups.append(added_up(groups, pooled=len(problems) == 1))
        return groups

    outcomes = drawn(0)
    if draws > 1:
        tallies = [Tally() for _ in outcomes]
        for draw in range(draws):
            for tally, outcome in zip(tallies, drawn(draw) if draw else outcomes, strict=True):
                tally.add(outcome)
        outcomes = [tally.mean() for tally in tallies]
    return outcomes[-1], outcomes[:-1] or outcomes


def _seed(seed: int, draw: int, number: int) -> int:
    """Give each draw of each problem a stream of its own. The first has the user's seed itself."""
    if draw == number == 0:
        return seed
    return int(np.random.SeedSequence(seed, spawn_key=(draw, number)).generate_state(1, "u8")[0])
