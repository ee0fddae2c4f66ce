"""Run a case, and run it again to see what changes with no edit at all."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodegeo._utils.progress import Quiet, no_progress
from nodegeo.allocation.solve import hold_skims
from nodegeo.config.limits import EVERY_FLOW
from nodegeo.costs.modes.split import SplitCosts
from nodegeo.costs.modes.supply import ModeSupply
from nodegeo.model.cluster import Cluster, submit_draws
from nodegeo.model.distribution import distribute
from nodegeo.model.feedback import Traffic
from nodegeo.model.mode_split import apply_split
from nodegeo.model.path import (
    BegunRun,
    begin_run,
    build_costs,
    build_model_problem,
    finish_run,
    solve,
)
from nodegeo.model.problems import TripDistribution, start_from_prior
from nodegeo.model.tables import read_prior
from nodegeo.results.allocation import Allocation
from nodegeo.results.result import Result
from nodegeo.scenarios.models import Case

# Keeps the seeds of these runs apart from those of a run's own draws.
_NOISE_STREAM = 2**32 - 1


class Run(NamedTuple):
    """A case's result, and what is needed to make other draws like it."""

    case: Case
    result: Result
    distribution: TripDistribution
    #: With a stochastic method: single draws, of the same other seeds in every case.
    noise_draws: list[Allocation]
    traffic: Traffic | None


def begin_case(case: Case, parent: Run | None, cluster: Cluster | None) -> BegunRun:
    """Set out a case's trip distribution. It needs its `parent` for damping, traffic or odds."""
    model, reporter = case.model, case.reporter
    if parent and case.damping is not None:
        changes = {"damping": case.damping, "prior": None}
        allocation = model.settings.allocation.model_copy(update=changes)
        settings = model.settings.model_copy(update={"allocation": allocation})
        model = replace(model, settings=settings, prior=read_prior(parent.result, None))
    if parent and isinstance(split := parent.result.costs, SplitCosts):
        assert isinstance(model.supply, ModeSupply)
        model = replace(model, supply=replace(model.supply, held=split.held))
    costs, forecast = build_costs(model, reporter), parent.distribution.forecast if parent else None
    distribution = build_model_problem(model, costs, reporter, EVERY_FLOW, forecast)
    return begin_run(model, distribution, cluster, parent and parent.traffic)


def finish_case(case: Case, begun: BegunRun, parent: Run | None, cluster: Cluster | None) -> Run:
    """Build the result, and with a stochastic method make the other draws that show the noise."""
    solution, distribution = solve(begun, case.reporter), begun.distribution
    result, settings = finish_run(case.model, solution, case.reporter), distribution.settings
    problems, noise_draws = list(result.allocation.basis.problems), []
    if traffic := solution.traffic:
        distribution = traffic.apply_to(distribution)
    elif isinstance(solution.costs, SplitCosts):
        distribution = apply_split(distribution, solution.costs)
    if distribution.paid is not None:
        problems = distribution.problems
    if settings.is_random and (runs := case.model.settings.comparison.noise_runs):
        with case.reporter.stage("Measuring the noise") as progress:
            if settings.chosen.needs_matrix and cluster is None:
                problems = hold_skims(problems, no_progress)
            one_draw = settings.model_copy(update={"draws": 1})
            single = distribution._replace(problems=problems, settings=one_draw)
            priors = parent.noise_draws if parent and case.damping is not None else [None] * runs
            reseeded = [
                _begin_with_other_seed(single, number, prior, case.damping, cluster)
                for number, prior in enumerate(priors, 1)
            ]
            for other in reseeded:
                noise_draws.append(distribute(other, Quiet()))
                progress(len(noise_draws) / runs)
    distribution = distribution._replace(problems=problems, remote_draws=None)
    return Run(case, result, distribution, noise_draws, traffic)


def run_without_edit(
    parent: Run, damping: float | None, cluster: Cluster | None
) -> Allocation | None:
    """Return what a scenario with no edit and another seed would give, if that can differ."""
    if not parent.noise_draws and (damping is None or parent.distribution.settings.is_random):
        return None
    prior = None if damping is None else parent.result.allocation
    reseeded = _begin_with_other_seed(parent.distribution, 0, prior, damping, cluster)
    return distribute(reseeded, Quiet())


def _begin_with_other_seed(
    distribution: TripDistribution,
    number: int,
    prior: Allocation | None,
    damping: float | None,
    cluster: Cluster | None,
) -> TripDistribution:
    stream = np.random.SeedSequence(distribution.settings.seed, spawn_key=(_NOISE_STREAM, number))
    seed = int(stream.generate_state(1, "u8")[0])
    problems = [replace(problem, seed=seed) for problem in distribution.problems]
    distribution = distribution._replace(problems=problems, remote_draws=None)
    if flows := read_prior(prior, None):
        distribution = start_from_prior(distribution, flows, damping or 0.0, Quiet())
    return submit_draws(distribution, cluster)
