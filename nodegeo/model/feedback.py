"""Feed congested costs back to the matching, until the traffic and the matching both settle.

A hazard is fitted to real commutes, so the congestion of today is already in it. The base is
therefore matched on free-flow costs. A scenario is matched on its parent's costs, each changed in
the proportion that its congested cost has changed: only that change moves people. With
``match_on = "congested"``, the base itself is matched on its congested costs.

With several modes, the loop settles the congested costs on which modes are chosen, and loads only
those who drive. The drive's part in the matching follows the same rule as above.
"""

import pickle
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, ratio
from nodegeo._utils.progress import Progress, Quiet, Reporter, no_progress, part_of
from nodegeo._utils.text import counted
from nodegeo.config.allocation import AllocationSettings
from nodegeo.config.modes import DRIVE
from nodegeo.config.network import NetworkSettings
from nodegeo.config.traffic import CONGESTED, FREE_FLOW, TrafficSettings
from nodegeo.costs.modes.options import ModeCosts
from nodegeo.costs.modes.split import SplitCosts
from nodegeo.costs.modes.supply import skim_minutes
from nodegeo.costs.source import ZoneSystem
from nodegeo.costs.streets import NetworkCosts
from nodegeo.model.cluster import Cluster
from nodegeo.model.forecast import settle_forecast
from nodegeo.model.loading import Model
from nodegeo.model.mode_split import (
    apply_split,
    choose_modes_of,
    match_quietly,
    match_segments,
    to_matrix,
)
from nodegeo.model.problems import TripDistribution
from nodegeo.routing.skims import MatrixSkims
from nodegeo.traffic.costs import TrafficCosts, load_traffic
from nodegeo.traffic.figures import ConvergenceErrors, measure_convergence, subtract_totals
from nodegeo.traffic.network import build_traffic_network
from nodegeo.traffic.other_trips import GivenTraffic, estimate_other_trips

# The loop ends once the costs that commuters are matched on would change by less than this share.
_SETTLED = 1e-3
_FAR_FROM_SETTLED = 0.01
_LEAST_SHARE = 0.1


class ModeTraffic(NamedTuple):
    """The split among modes that goes with some traffic."""

    split: SplitCosts
    #: For a scenario: if everyone keeps their job, but may change their mode.
    keeping_jobs: SplitCosts | None
    #: The drive's costs as they enter the matching.
    matched_drive: Floats
    car_share: float


class Traffic(NamedTuple):
    """Traffic and a matching that have settled. Matrices are by origin and destination."""

    costs: TrafficCosts
    #: For a scenario: its streets with its parent's trips, so that everyone keeps their job.
    keeping_jobs: TrafficCosts | None
    matched_on: Floats
    #: The free-flow costs that other trips go by: the base's, wherever it has a path.
    usual_costs: Floats
    loops: int
    #: The share by which another loop would change the costs matched on.
    drift: float
    #: How far the last loop, unless it was the first, moved the totals.
    last_change: dict[str, float]
    #: Measured only for a comparison.
    errors: ConvergenceErrors | None = None
    errors_keeping_jobs: ConvergenceErrors | None = None
    #: With several modes. `costs` is then of those who drive, who chose that on `matched_on`.
    modes: ModeTraffic | None = None

    @property
    def car_share(self) -> float:
        """The base's share of commuters who go by car, as far as the run itself splits them."""
        return self.modes.car_share if self.modes else 1.0

    def apply_to(self, distribution: TripDistribution) -> TripDistribution:
        """Return the trip distribution that gives this traffic's commuters, at what they pay."""
        if self.modes:
            return apply_split(distribution, self.modes.split)
        matched = distribution.on_costs(MatrixSkims(self.matched_on))
        return matched._replace(costs=self.costs, paid=self.costs.skims)


def begin_traffic(
    model: Model, distribution: TripDistribution, parent: Traffic | None, cluster: Cluster | None
) -> Callable[[Progress], Traffic]:
    """Return what gives a model's traffic. If there is a cluster, it begins on that at once."""
    settings, method = model.settings, distribution.settings
    bare = distribution.on_costs(MatrixSkims(np.empty((0, 0))))
    find = _settle_for_comparison if settings.scenario else settle_traffic
    settle = partial(find, bare, settings.network, settings.traffic, model.given_traffic)
    if cluster is None or callable(method.kernel) or callable(method.acceptance):
        return partial(settle, parent)
    task = cluster.start("traffic", _settle_remotely, cluster.share(settle), cluster.share(parent))
    return lambda progress: cluster.wait_for(task)


def congest_costs(
    model: Model, distribution: TripDistribution, reporter: Reporter
) -> TripDistribution:
    """Put a base on the costs that today's commutes give, for its odds to be settled on those."""
    settings = model.settings.traffic
    assert settings is not None
    settings = settings.model_copy(update={"match_on": FREE_FLOW})
    today = settle_forecast(distribution, model.observed, Quiet())
    with reporter.stage("Finding today's congested costs") as progress:
        given = model.settings.network, settings, model.given_traffic
        traffic = settle_traffic(today, *given, None, progress)
    return distribution.on_costs(
        (traffic.modes.split.options if traffic.modes else traffic.costs).skims
    )


def _settle_for_comparison(*arguments: Any) -> Traffic:
    """Settle the traffic as `settle_traffic` does, and measure how far it is from converged."""
    traffic = settle_traffic(*arguments)
    errors, keeping = measure_convergence(traffic.costs), traffic.keeping_jobs
    is_same = keeping is None or np.array_equal(keeping.volume, traffic.costs.volume)
    errors_keeping_jobs = errors if keeping is None or is_same else measure_convergence(keeping)
    return traffic._replace(errors=errors, errors_keeping_jobs=errors_keeping_jobs)


def _settle_remotely(settle: bytes, parent: bytes) -> Traffic:
    traffic: Traffic = pickle.loads(settle)(pickle.loads(parent))
    return traffic


def settle_traffic(
    distribution: TripDistribution,
    prices: NetworkSettings,
    settings: TrafficSettings | None,
    given: GivenTraffic,
    parent: Traffic | None,
    progress: Progress = no_progress,
) -> Traffic:
    """Match and assign in turn. Each loop goes only part of the way, to damp the swings."""
    options, modes = distribution.costs, None
    free_flow = options.by_mode[DRIVE].source if isinstance(options, ModeCosts) else options
    assert isinstance(free_flow, NetworkCosts) and settings is not None
    zones, matched_on = free_flow.zones, free_flow.matrix().to_numpy()
    is_congested = settings.match_on == CONGESTED
    demand: Callable[[Floats], Floats] = partial(_match, distribution)
    if isinstance(options, ModeCosts):
        modes = _ModeDemand(distribution, options, parent, is_congested=is_congested)
        demand, is_congested = modes.rematch, True
    pivot = _Pivot(matched_on, zones, parent, is_congested=is_congested)
    matched_on = modes.first_costs if modes else matched_on
    commuters, earlier = demand(matched_on), parent.costs if parent else None
    car_share = parent.car_share if parent else modes.find_car_share() if modes else 1.0
    other = estimate_other_trips(zones, given, pivot.usual_costs, settings)
    other = other * car_share + given.to_matrix(zones)
    network = build_traffic_network(
        free_flow,
        prices,
        settings,
        given.spread_over(free_flow.streets),
        commuters * settings.cars_per_flow + other,
        earlier.network if earlier else None,
    )
    # Nobody knows how many assignments there will be, so each takes half of what is left.
    reports = (part_of(progress, 2**number - 2, 2**number) for number in count(1))

    def load(commuters: Floats, other: Floats, start: TrafficCosts | None) -> TrafficCosts:
        costs = load_traffic(network, commuters, other, pivot.has_path, start, next(reports))
        costs.keep_last_digits(pivot.did_cost)
        return costs

    def iterate(
        demand: Callable[[Floats], Floats],
        matched_on: Floats,
        commuters: Floats,
        other: Floats,
        earlier: TrafficCosts | None,
    ) -> Traffic:
        # A base goes all the way from its free-flow costs. A scenario has overshot already.
        share, last_step = 0.5 if parent else 1.0, None
        for loops in count(1):
            costs = load(commuters, other, earlier)
            step = np.zeros_like(other)
            np.subtract(pivot.perceive(costs), matched_on, out=step, where=pivot.has_path)
            spent = (commuters * np.where(pivot.has_path, matched_on, 0)).sum()
            drift = float(ratio((commuters * np.abs(step)).sum(), spent, 0.0))
            if drift <= _SETTLED or loops == settings.max_loops:
                break
            if last_step is not None:
                share = _adapt_share(share, last_step, step, commuters)
            earlier, matched_on, last_step = costs, matched_on + share * step, step
            commuters = demand(matched_on)
        last_change = subtract_totals(earlier if earlier and loops > 1 else costs, costs)
        return Traffic(costs, None, matched_on, pivot.usual_costs, loops, drift, last_change)

    keeping_jobs = kept_split = None
    if earlier:
        kept, kept_other = (
            _reindex(old, earlier.zones, zones, 0) for old in (earlier.commuters, earlier.other)
        )
        if modes:
            kept = modes.keep_jobs(matched_on)
            keeping_jobs = iterate(modes.keep_jobs, matched_on, kept, kept_other, earlier).costs
            kept_split = modes.finish(keeping_jobs)
        else:
            keeping_jobs = load(kept, kept_other, earlier)
        earlier, matched_on = keeping_jobs, pivot.perceive(keeping_jobs)
        commuters = demand(matched_on)
    traffic = iterate(demand, matched_on, commuters, other, earlier)
    if modes:
        of_modes = ModeTraffic(modes.finish(traffic.costs), kept_split, modes.drive, car_share)
        traffic = traffic._replace(modes=of_modes)
    return traffic._replace(keeping_jobs=keeping_jobs)


class _ModeDemand:
    """Gives those who drive at some congested costs, and keeps the last split that it made."""

    def __init__(
        self,
        distribution: TripDistribution,
        options: ModeCosts,
        parent: Traffic | None,
        *,
        is_congested: bool,
    ) -> None:
        self._distribution, self._options = distribution, options
        self._is_congested, self._empty = is_congested, options.by_mode[DRIVE].felt
        self._chosen_on = self._matched_on = np.full(self._empty.shape, np.inf)
        if parent and parent.modes:
            reindex = partial(_reindex, old=parent.costs.zones, new=options.zones)
            self._chosen_on = reindex(parent.matched_on, otherwise=np.inf)
            self._matched_on = reindex(parent.modes.matched_drive, otherwise=np.inf)
            self._kept = np.array([reindex(f, otherwise=0) for f in parent.modes.split.flows])
        self._is_known = np.isfinite(self._chosen_on + self._empty) & (self._chosen_on > 0)
        self.first_costs = np.where(self._is_known, self._chosen_on, self._empty)
        #: The drive's costs in the last matching.
        self.drive: Floats = np.empty(0)

    def rematch(self, costs: Floats) -> Floats:
        """Match anew, if the costs of the matching have changed, and choose modes."""
        drive, known = (costs if self._is_congested else self._empty).copy(), self._is_known
        drive[known] = self._matched_on[known] * (costs[known] / self._chosen_on[known])
        if not np.array_equal(drive, self.drive):
            options, self.drive = self._options.with_drive(felt=drive), drive
            self._matching = match_segments(self._distribution, options)
        return self._choose(costs, *self._matching)

    def keep_jobs(self, costs: Floats) -> Floats:
        """Choose modes for the parent's flows."""
        return self._choose(costs, self._kept, self._matching[1])

    def find_car_share(self) -> float:
        """Return the share of the last split that drives."""
        return float(self._split.count_by_mode()[0].sum() / (self._split.flows.sum() or 1))

    def finish(self, traffic: TrafficCosts) -> SplitCosts:
        """Return the last split, with the minutes and the paths of its traffic."""
        split, minutes = self._split, skim_minutes(traffic, traffic.skims.values)
        return replace(split, options=split.options.with_drive(source=traffic, minutes=minutes))

    def _choose(self, costs: Floats, flows: Floats, matched_on: Floats) -> Floats:
        self._split = choose_modes_of(self._options.with_drive(felt=costs), flows, matched_on)
        return np.asarray(self._split.count_by_mode()[0])


def _adapt_share(share: float, last_step: Floats, step: Floats, commuters: Floats) -> float:
    """Return the share of the last step that would have left least to do, by Aitken's rule."""
    gained = last_step - step
    best = ratio((commuters * last_step * gained).sum(), (commuters * gained**2).sum(), 1.0)
    return float(np.clip(share * best, _LEAST_SHARE, 1))


class _Pivot:
    """Turns congested costs into those that workers are matched on, by the module's rule."""

    def __init__(
        self, empty_costs: Floats, zones: ZoneSystem, parent: Traffic | None, *, is_congested: bool
    ) -> None:
        self.has_path = np.isfinite(empty_costs)
        self._empty_costs, self._is_congested = empty_costs, is_congested
        usual = self._was_matched_on = self.did_cost = np.full(empty_costs.shape, np.inf)
        if parent:
            usual, self._was_matched_on, self.did_cost = (
                _reindex(matrix, parent.costs.zones, zones, np.inf)
                for matrix in (parent.usual_costs, parent.matched_on, parent.costs.skims.values)
            )
        self.usual_costs = np.where(np.isfinite(usual), usual, empty_costs)

    def perceive(self, costs: TrafficCosts) -> Floats:
        """Return the costs to match on. A pair that the parent lacks starts as the base's do."""
        actual = costs.skims.values
        perceived = (actual if self._is_congested else self._empty_costs).copy()
        known = self.has_path & np.isfinite(self.did_cost) & (self.did_cost > 0)
        perceived[known] = self._was_matched_on[known] * (actual[known] / self.did_cost[known])
        return perceived


def warn_of_feedback(traffic: Traffic, settings: AllocationSettings, reporter: Reporter) -> None:
    """Say if the loop did not settle, and which settings mislead with traffic."""
    if traffic.drift > _FAR_FROM_SETTLED:
        reporter.warn(
            f"The matching and the traffic have not settled in {counted(traffic.loops, 'loop')}: "
            f"another would change commuters' costs by {traffic.drift:.1%}. Raise `max_loops` in "
            '[traffic], or use method = "expected".'
        )
    if "method" not in settings.model_fields_set:
        reporter.warn(
            "The sweep's commutes are as short as can be, so its roads are too empty. For real "
            'traffic, set method = "expected" in [allocation].'
        )
    if settings.max_cost is not None and traffic.costs.network.settings.match_on != CONGESTED:
        reporter.warn(
            "`max_cost` limits the cost on empty roads, so commutes in traffic may be longer. To "
            f'limit those, set match_on = "{CONGESTED}" in [traffic].'
        )


def _match(distribution: TripDistribution, costs: Floats) -> Floats:
    """Return the commuters by OD pair."""
    return to_matrix(match_quietly(distribution.on_costs(MatrixSkims(costs)))[0])


def _reindex(matrix: Floats, old: ZoneSystem, new: ZoneSystem, otherwise: float) -> Floats:
    """Turn a parent's matrix into a scenario's, whose zones begin with the same rows."""
    rows = pd.Index(old.origins).get_indexer(new.origins)
    columns = pd.Index(old.destinations).get_indexer(new.destinations)
    return np.asarray(np.pad(matrix, (0, 1), constant_values=otherwise)[np.ix_(rows, columns)])
