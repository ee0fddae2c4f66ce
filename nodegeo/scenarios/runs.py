"""Run a world, and run it again to see what changes with no edit at all."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nodegeo._utils.progress import Quiet, no_progress
from nodegeo.allocated import Allocation
from nodegeo.allocation.solve import with_matrix
from nodegeo.costs import ZoneCosts
from nodegeo.inputs.flows import FlowSource
from nodegeo.pipeline import pose_on
from nodegeo.running.city import City
from nodegeo.running.cluster import Cluster
from nodegeo.running.limits import EVERY_FLOW
from nodegeo.running.matching import match
from nodegeo.running.priors import earlier_flows, flows_of
from nodegeo.running.problems import Posed, starting_from
from nodegeo.running.relevance import is_random
from nodegeo.running.spreading import Begun, spread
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


class Ready(NamedTuple):
    """A world whose problem is posed, and perhaps begun on a cluster."""

    world: World
    #: The run whose flows it starts from.
    earlier: Run | None
    posed: Posed
    begun: Begun


def begin_world(world: World, earlier: Run | None, city: City, cluster: Cluster | None) -> Ready:
    """Pose it afresh, from the configuration's prior, or from the `earlier` run's flows."""
    reporter, settings, config = world.reporter, world.allocation, city.config
    edited = config.model_copy(update={"network": world.network, "costs": world.costs})
    own = city._replace(config=edited, zones=world.zones, streets=world.streets, table=world.table)
    costs = own.costs(reporter, len(city.zones))
    if earlier:
        settings = settings.model_copy(update={"prior": world.parent, "damping": world.damping})
        prior: FlowSource | None = flows_of(earlier.allocation)
    else:
        prior = earlier_flows(settings.prior, city.observed)
    posed = pose_on(costs, settings, config.limits, prior, reporter, EVERY_FLOW)
    return Ready(world, earlier, posed, spread(posed, cluster))


def finish_world(ready: Ready, city: City, cluster: Cluster | None) -> Run:
    """Allocate, and with a stochastic method make the other draws that show the noise."""
    world, earlier, posed, begun = ready
    allocation, settings = match(posed, world.reporter, begun), posed.settings
    posed = posed._replace(problems=list(allocation._problems))

    others = []
    if is_random(settings) and (runs := city.config.comparison.noise_runs):
        with world.reporter.stage("Measuring the noise") as progress:
            if settings.method != "sweep" and cluster is None:
                posed = posed._replace(problems=with_matrix(posed.problems, no_progress))
            single = posed._replace(settings=settings.model_copy(update={"draws": 1}))
            priors = earlier.others if earlier else [None] * runs
            again = [
                _again(single, number, prior, world.damping, cluster)
                for number, prior in enumerate(priors, 1)
            ]
            for finish in again:
                others.append(finish())
                progress(len(others) / runs)
    assert posed.network is not None
    return Run(world, posed.network, posed, allocation, others)


def without_edit(parent: Run, damping: float | None, cluster: Cluster | None) -> Allocation | None:
    """Return what a scenario with no edit and another seed would give, if that can differ."""
    if not parent.others and (damping is None or is_random(parent.posed.settings)):
        return None
    prior = None if damping is None else parent.allocation
    return _again(parent.posed, 0, prior, damping, cluster)()


def _again(
    posed: Posed,
    number: int,
    prior: Allocation | None,
    damping: float | None,
    cluster: Cluster | None,
) -> Callable[[], Allocation]:
    """Begin a run with another seed, and return what finishes it."""
    stream = np.random.SeedSequence(posed.settings.seed, spawn_key=(_OWN_STREAM, number))
    seed = int(stream.generate_state(1, "u8")[0])
    posed = posed._replace(problems=[replace(problem, seed=seed) for problem in posed.problems])
    if prior is not None:
        posed = starting_from(posed, flows_of(prior), damping or 0.0, Quiet())
    return partial(match, posed, Quiet(), spread(posed, cluster))
