"""Match workers on the modes' combined cost, and then split them among the modes."""

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Progress, Quiet, Reporter, no_progress
from nodegeo.allocation.listing import AllFlows
from nodegeo.allocation.outcome import Outcome
from nodegeo.allocation.solve import average_draws, make_draws
from nodegeo.costs.modes.constants import fit_mode_constants
from nodegeo.costs.modes.options import ModeCosts
from nodegeo.costs.modes.split import SplitCosts, split_flows
from nodegeo.model.problems import TripDistribution
from nodegeo.routing.skims import MatrixSkims, Skims


def settle_modes(distribution: TripDistribution, reporter: Reporter) -> TripDistribution:
    """Split the workers among any modes, unless the traffic's loop has, and warn of doubts."""
    if isinstance(options := distribution.costs, ModeCosts):
        with reporter.stage("Splitting the workers among the modes") as progress:
            split = choose_modes_of(options, *match_segments(distribution, options, progress))
        distribution = apply_split(distribution, split)
    for warning in (
        distribution.costs.warnings if isinstance(distribution.costs, SplitCosts) else ()
    ):
        reporter.warn(warning)
    return distribution


def match_segments(
    distribution: TripDistribution, options: ModeCosts, progress: Progress = no_progress
) -> tuple[Floats, Floats]:
    """Return the flows by segment and OD pair, and the combined costs that they are matched on."""
    costs = np.array([options.combine(each, options.combination) for each in options.segments])
    everyone, groups = match_quietly(_put_on(distribution, options, costs), progress)
    if len(costs) == 1:
        return to_matrix(everyone)[None], costs
    flows = np.zeros(costs.shape)
    for outcome, segment in zip(groups, options.segment_of_group, strict=True):
        flows[segment] += to_matrix(outcome)
    return flows, costs


def choose_modes_of(options: ModeCosts, flows: Floats, matched_on: Floats) -> SplitCosts:
    """Split flows by the base's constants. A base fits them to these very flows."""
    notes = Quiet()
    constants = (
        options.held.constants if options.held else fit_mode_constants(options, flows, notes)
    )
    return split_flows(options, constants, flows, matched_on, notes.warnings)


def apply_split(distribution: TripDistribution, split: SplitCosts) -> TripDistribution:
    """Return the trip distribution that gives a split's commuters, at their real minutes."""
    options, by_group = split.options, tuple[Skims, ...]()
    if len(options.segments) > 1:
        minutes = [split.skim_minutes(segment) for segment in options.segments]
        by_group = tuple(minutes[segment] for segment in options.segment_of_group)
    matched = _put_on(distribution, options, split.matched_on)
    return matched._replace(costs=split, paid=split.skims, paid_by_group=by_group)


def match_quietly(
    distribution: TripDistribution, progress: Progress = no_progress
) -> tuple[Outcome, list[Outcome]]:
    """Return the mean outcome of everyone, and of each group, without labelling them."""
    draws, method = distribution.draws, distribution.settings.method
    return average_draws(make_draws(distribution.problems, method, draws, progress), draws)


def to_matrix(outcome: Outcome) -> Floats:
    """Return an outcome's commuters by OD pair."""
    flows = AllFlows.of(outcome)
    commuters = np.zeros(flows.shape)
    for piece in flows.pieces():
        commuters[piece.origin, piece.destination] = piece.flow
    return commuters


def _put_on(distribution: TripDistribution, options: ModeCosts, costs: Floats) -> TripDistribution:
    skims = list(map(MatrixSkims, costs))
    by_group = [skims[segment] for segment in options.segment_of_group if len(skims) > 1]
    return distribution.on_costs(skims[0], tuple(by_group))
