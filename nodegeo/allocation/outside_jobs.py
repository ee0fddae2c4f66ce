"""Fill the jobs outside the area before any other.

Such jobs are in a run only because residents hold them, and outsiders are barred from them. Left to
their turn, they would stay empty while residents took the nearer jobs that outsiders hold.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nodegeo._utils.arrays import Floats, Mask, concatenate_tables
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.allocation.problem import Matching, Problem

#: Odds that are this much better in H leave the others nothing to speak of.
_HEAD_START = 25.0


def give_head_start(hazard: Floats, is_first: Mask) -> None:
    """Lower some columns of H, in place, until each is taken before any of the others."""
    first = hazard[:, is_first]
    if (is_open := np.isfinite(first)).any() and not is_first.all():
        hazard[:, is_first] = first - (first[is_open].max() - hazard.min() + _HEAD_START)


def fill_first(problem: Problem, method: Callable[[Problem, Progress], Matching]) -> Problem:
    """Do the same for a method with no odds: match those jobs alone, and keep their flows."""
    if (is_first := problem.filled_first) is None:
        return problem
    kept = problem.kept
    workers, jobs = kept[5:7] if kept else (problem.by_group(), problem.jobs)
    free = zip(problem.groups, workers, strict=True)
    groups = tuple(group._replace(workers=left) for group, left in free)
    alone = replace(problem, groups=groups, jobs=jobs * is_first, kept=None, most_flows=np.inf)
    if alone.matchable == 0:
        return problem
    first = method(alone, no_progress)
    flows = concatenate_tables(*(part.flow_columns() for part in (kept, first) if part))
    left = first.workers_left, np.where(is_first, first.jobs_left, jobs)
    return replace(problem, kept=Matching._make([*flows, *left, None, False, None]))
