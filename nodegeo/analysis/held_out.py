"""The test of an anchored run: anchor to half of the observed commuters, and try the other half."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Progress, part_of
from nodegeo.allocation.odds import FixedOdds
from nodegeo.allocation.problem import Group, Problem
from nodegeo.analysis.anchoring import add_odds, fit_anchor
from nodegeo.analysis.calibration import run_expected, set_hazards
from nodegeo.analysis.observation import Grid, Observation
from nodegeo.analysis.quick_fit import fit_hazards
from nodegeo.analysis.sampling import split_in_half


class HeldOut(NamedTuple):
    """The commuters held out, and on their grid the flows that the others give."""

    grid: Grid
    anchored: Floats
    unanchored: Floats


def hold_out_half(
    problems: Sequence[Problem], observation: Observation, progress: Progress, *, refit: bool
) -> HeldOut | None:
    """Anchor afresh to half of the flows, and `refit` the hazard too. None if they are too few."""
    shown, hidden = split_in_half(observation)
    problems = [replace(each, groups=tuple(map(_drop_anchor, each.groups))) for each in problems]
    if refit and (hazards := fit_hazards(problems, shown, part_of(progress, 0, 2))):
        problems = set_hazards(problems, hazards)
    anchor = fit_anchor(problems, shown, part_of(progress, 1, 2))
    if anchor is None or not hidden.flows.sum():
        return None
    grid = Grid(problems, hidden)

    def run(problems: Sequence[Problem]) -> Floats:
        (flows,) = run_expected(problems, by_group=False)
        return grid.drop_uncovered(grid.sum_pairs(flows.origin, flows.destination, flows.flow))

    return HeldOut(grid, run(add_odds(problems, anchor.odds)), run(problems))


def _drop_anchor(group: Group) -> Group:
    odds = tuple(each for each in group.hazard.odds if not isinstance(each, FixedOdds))
    return group._replace(hazard=group.hazard._replace(odds=odds))
