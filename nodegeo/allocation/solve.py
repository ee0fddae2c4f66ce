"""Run a method for every group and every draw."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from nodegeo._utils.progress import Progress, no_progress, part_of
from nodegeo._utils.threads import available_threads, in_threads
from nodegeo.allocation.group_costs import stack_group_costs, unstack_outcome
from nodegeo.allocation.incremental import solve_incrementally
from nodegeo.allocation.methods import METHODS
from nodegeo.allocation.outcome import Outcome, Tally, add_outcomes, split_outcomes_by_group
from nodegeo.allocation.outside_jobs import fill_first
from nodegeo.allocation.problem import Problem, merge_problems
from nodegeo.routing.skims import HeldSkims, MatrixSkims

_MOST_PAIRS_AT_ONCE = 100_000_000


def hold_skims(problems: Sequence[Problem], progress: Progress) -> list[Problem]:
    """Skim the costs that the problems share once, and hold the matrix."""
    whole = merge_problems(problems)
    if isinstance(whole.costs, MatrixSkims | HeldSkims):
        return list(problems)
    zones = np.flatnonzero(whole.workers), np.flatnonzero(whole.jobs)
    held = HeldSkims(MatrixSkims(whole.costs.block(*zones, progress)), *zones)
    return [replace(problem, costs=held) for problem in problems]


def make_draws(
    problems: Sequence[Problem], method: str, draws: int, progress: Progress
) -> Iterator[list[Outcome]]:
    """Make the draws on this machine: several at once, if their matrices are small."""
    pairs = max(len(each.groups) * len(each.workers) * len(each.jobs) for each in problems)
    threads = min(available_threads(), draws, _MOST_PAIRS_AT_ONCE // max(pairs, 1))
    if threads > 1:
        work = partial(make_draw, problems, method, progress=no_progress)
        return in_threads(work, range(draws), threads, progress)
    return (
        make_draw(problems, method, draw, part_of(progress, draw, draws)) for draw in range(draws)
    )


def make_draw(
    problems: Sequence[Problem], method: str, draw: int, progress: Progress
) -> list[Outcome]:
    """Return one draw's outcome for each group, and then for all if there are several.

    There is one problem if the groups share their jobs, and otherwise one for each group.
    """
    groups = []
    for number, problem in enumerate(problems):
        stacked, firsts = stack_group_costs(problem)
        seeded = replace(stacked, seed=_derive_seed(problem.seed, draw, number))
        report = part_of(progress, number, len(problems))
        if not METHODS[method].has_terms:
            seeded = fill_first(seeded, METHODS[method].solver)
        matching = solve_incrementally(seeded, METHODS[method].solver, report)
        outcomes = zip(split_outcomes_by_group(stacked, matching), firsts, strict=True)
        groups += [unstack_outcome(*each, len(problem.workers)) for each in outcomes]
    if len(groups) > 1:
        groups.append(add_outcomes(groups, pooled=len(problems) == 1))
    return groups


def average_draws(each_draw: Iterator[list[Outcome]], draws: int) -> tuple[Outcome, list[Outcome]]:
    """Return the mean outcome for all workers, and for each group."""
    if draws == 1:
        (outcomes,) = each_draw
    else:
        tallies: dict[int, Tally] = defaultdict(Tally)
        for draw in each_draw:
            for number, outcome in enumerate(draw):
                tallies[number].add(outcome)
        outcomes = [tally.mean() for tally in tallies.values()]
    return outcomes[-1], outcomes[:-1] or outcomes


def _derive_seed(seed: int, draw: int, number: int) -> int:
    """Give each draw of each problem a stream of its own. The first has the user's seed itself."""
    if draw == number == 0:
        return seed
    return int(np.random.SeedSequence(seed, spawn_key=(draw, number)).generate_state(1, "u8")[0])
