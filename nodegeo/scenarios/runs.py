"""Run a world, and run it again to see what changes with no edit at all."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodegeo.allocated import Allocation
from nodegeo.allocation.solve import with_matrix
from nodegeo.city import City
from nodegeo.costs import ZoneCosts
from nodegeo.inputs.flows import FlowSource
from nodegeo.matching import match
from nodegeo.pipeline import pose_on
from nodegeo.priors import earlier_flows, flows_of
from nodegeo.problems import Posed, starting_from
from nodegeo.relevance import is_random
from nodegeo.reporting import Quiet, no_progress
from nodegeo.scenarios.worlds import World

# Keeps the seeds of these runs apart from those of a run's own draws.
_OWN_STREAM = 2**32 - 1


class Run(NamedTuple):
    """A world's allocation, and what is needed to make others like it."""

    world: World
    costs: ZoneCosts
    posed: Posed
    allocation: Allocation
    #: With a stochastic method: single draws, of the same other seeds in every world.
    others: list[Allocation]


def run_world(world: World, parent: Run | None, city: City) -> Run:
    """Allocate afresh, from the configuration's prior, or from the parent's flows."""
    reporter, settings, config = world.reporter, world.allocation, city.config
    edited = config.model_copy(update={"network": world.network, "costs": world.costs})
    own = city._replace(config=edited, zones=world.zones, streets=world.streets, table=world.table)
    costs = own.costs(reporter, len(city.zones))
    starts_from = parent if world.damping is not None else None
    if starts_from:
        settings = settings.model_copy(update={"prior": world.parent, "damping": world.damping})
        prior: FlowSource | None = flows_of(starts_from.allocation)
    else:
        prior = earlier_flows(settings.prior, city.observed)
    posed = pose_on(costs, settings, config.limits, prior, reporter)
    allocation = match(posed, reporter)
    posed = posed._replace(problems=list(allocation._problems))

    others = []
    if is_random(settings) and (runs := config.comparison.noise_runs):
        with reporter.stage("Measuring the noise") as progress:
            if settings.method != "sweep":
                posed = posed._replace(problems=with_matrix(posed.problems, no_progress))
            single = posed._replace(settings=settings.model_copy(update={"draws": 1}))
            for number in range(runs):
                earlier = starts_from.others[number] if starts_from else None
                others.append(_again(single, number + 1, earlier, world.damping))
                progress((number + 1) / runs)
    return Run(world, costs, posed, allocation, others)


def without_edit(parent: Run, damping: float | None) -> Allocation | None:
    """Return what a scenario with no edit and another seed would give, if that can differ."""
    if not parent.others and (damping is None or is_random(parent.posed.settings)):
        return None
    return _again(parent.posed, 0, None if damping is None else parent.allocation, damping)


def _again(
    posed: Posed, number: int, prior: Allocation | None, damping: float | None
) -> Allocation:
    stream = np.random.SeedSequence(posed.settings.seed, spawn_key=(_OWN_STREAM, number))
    seed = int(stream.generate_state(1, "u8")[0])
    posed = posed._replace(problems=[replace(problem, seed=seed) for problem in posed.problems])
    if prior is not None:
        posed = starting_from(posed, flows_of(prior), damping or 0.0, Quiet())
    return match(posed, Quiet())
