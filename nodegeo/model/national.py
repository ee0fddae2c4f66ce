"""Give problems the national hazard: survey the base once, and hold that for its scenarios.

If each scenario were surveyed anew, slowing every road would only change the scale, and so nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter, no_progress
from nodegeo.allocation.dense import exceeds_matrix_limit
from nodegeo.allocation.hazard import Falling, Terms
from nodegeo.allocation.national import traits
from nodegeo.allocation.national.balancing import balance_odds
from nodegeo.allocation.national.odds import ENDS, SCALE_KM, End, NationalOdds, read_weights
from nodegeo.allocation.odds import GroupPairs
from nodegeo.allocation.problem import Group, Problem, merge_problems
from nodegeo.allocation.solve import hold_skims
from nodegeo.costs.source import CostSource
from nodegeo.model.problems import TripDistribution
from nodegeo.network.geography import EARTH_RADIUS_METRES
from nodegeo.network.snapping.connectors import get_zone_centres
from nodegeo.routing.skims import HeldSkims, MatrixSkims

#: About three times the commuters of the largest county that it was fitted to.
_MOST_WORKERS = 1_000_000


class _Layout(NamedTuple):
    """The origins with workers and the destinations with jobs, by number and by id."""

    zones: tuple[Ints, Ints]
    ids: list[pd.Index]
    region: traits.Region


def hold_costs(distribution: TripDistribution, reporter: Reporter) -> TripDistribution:
    """Find every cost once, for the national hazard and the method both, unless they are many."""
    problems = distribution.problems
    if exceeds_matrix_limit(merge_problems(problems)):
        return distribution
    with reporter.stage("Finding every cost") as progress:
        return distribution._replace(problems=hold_skims(problems, progress))


def survey_base(distribution: TripDistribution, reporter: Reporter) -> traits.Survey | None:
    """Measure what the national hazard goes by. None if no trip between zones has a cost."""
    zones, _, region = _lay_out(distribution)
    if (scale := traits.find_scale(region)) is None:
        return None
    places = traits.measure_places(region, scale)
    shared = traits.measure_region(region, places)
    if (km := _find_scale_in_km(region, zones, distribution.costs)) is not None:
        shared[SCALE_KM] = float(np.log(km))
    if (matched := min(region.workers.own.sum(), region.jobs.own.sum())) > _MOST_WORKERS:
        reporter.warn(
            f"The national hazard was fitted to counties of up to 320,000 commuters, and this "
            f"region has {matched:,.0f}. Check the mean commute against a survey, or give observed "
            "flows to fit to."
        )
    return traits.Survey(scale, shared, zones, places)


def add_national_hazard(
    distribution: TripDistribution, survey: traits.Survey, base_ids: tuple[list[str], list[str]]
) -> list[Problem]:
    """Return the problems with the national hazard in place of their own.

    A zone keeps the base's traits of place, and one that is new is measured as it is now. Sizes go
    by the present counts, and the odds are balanced at the present costs.
    """
    zones, ids, region = _lay_out(distribution)
    places = [
        pd.DataFrame(survey.places[end], pd.Index(base_ids[end])[survey.zones[end]]).reindex(own)
        for end, own in enumerate(ids)
    ]
    if any(place.isna().any(axis=None) for place in places):
        measured = zip(places, traits.measure_places(region, survey.scale), strict=True)
        places = [place.fillna(pd.DataFrame(now, place.index)) for place, now in measured]
    ends, sizes = [], traits.measure_sizes(region.workers, region.jobs)
    for end, own, place, size in zip(ENDS, zones, places, sizes, strict=True):
        known = {str(name): column.to_numpy() for name, column in place.items()}
        weights = read_weights(end, is_placed=SCALE_KM in survey.region)
        figures = weights.weigh({**known, **size, **survey.region})
        ends.append(
            End(own, figures, np.exp(known["spacing"]), np.ones(len(own)), np.zeros(len(own)))
        )
    odds = NationalOdds(survey.scale, *ends)
    return [_set_odds(problem, odds, region.costs) for problem in distribution.problems]


def _lay_out(distribution: TripDistribution) -> _Layout:
    """Take all groups together, on their travel costs: barred pairs and pull are not geography."""
    problem = merge_problems(distribution.problems)
    origins, destinations = zones = problem.active_zones
    held = problem.costs.held if isinstance(problem.costs, HeldSkims) else problem.costs
    if isinstance(held, MatrixSkims) and held.values.shape == (len(origins), len(destinations)):
        costs = np.ascontiguousarray(held.values, dtype=float)
    else:
        costs = problem.costs.block(origins, destinations, no_progress)
    own = _find_own_destinations(problem)
    is_both = own >= 0
    home_jobs, work_workers = np.full(len(own), np.nan), np.full(len(problem.jobs), np.nan)
    home_jobs[is_both] = problem.jobs[own[is_both]]
    work_workers[own[is_both]] = problem.workers[is_both]
    region = traits.Region(
        costs,
        traits.Counts(problem.workers[origins], home_jobs[origins]),
        traits.Counts(problem.jobs[destinations], work_workers[destinations]),
        pd.Index(destinations).get_indexer(own[origins]),
    )
    sides = distribution.origins, distribution.destinations
    ids = [pd.Index(side.counts.ids)[rows] for side, rows in zip(sides, zones, strict=True)]
    return _Layout(zones, ids, region)


def _find_own_destinations(problem: Problem) -> Ints:
    return np.full(len(problem.workers), -1) if problem.intrazonal is None else problem.intrazonal


def _find_scale_in_km(
    region: traits.Region, zones: tuple[Ints, Ints], source: CostSource | None
) -> float | None:
    """Return the scale on straight lines, which tells a compact city from scattered towns."""
    if source is None:
        return None
    system, points = source.zones, []
    for rows in (system.origins[zones[0]], system.destinations[zones[1]]):
        lon, lat = np.radians(get_zone_centres(system.table)[rows]).T
        if np.isnan(lon).any():
            return None
        directions = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        points.append(np.column_stack(directions) * EARTH_RADIUS_METRES / 1000)
    km = cdist(*points)
    km[region.costs == np.inf] = np.inf
    return traits.find_scale(region._replace(costs=km))


def _set_odds(problem: Problem, odds: NationalOdds, costs: Floats) -> Problem:
    """Balance the odds on one problem's workers and jobs, and give them to each of its groups."""
    origins, destinations = problem.active_zones
    if len(origins) and len(destinations):
        if costs.shape != (len(origins), len(destinations)):
            rows = odds.origins.zones.searchsorted(origins)
            costs = costs[np.ix_(rows, odds.destinations.zones.searchsorted(destinations))]
        own = pd.Index(destinations).get_indexer(_find_own_destinations(problem)[origins])
        counts = problem.workers[origins], problem.jobs[destinations]
        odds = balance_odds(odds, GroupPairs(origins, destinations, *counts, own, lambda: costs))

    def multiply(end: End, multiplier: Floats | None) -> End:
        return end if multiplier is None else end._replace(multiplier=multiplier[end.zones])

    def change(group: Group) -> Group:
        hazard = group.hazard
        own = odds._replace(
            origins=multiply(odds.origins, hazard.by_origin),
            destinations=multiply(odds.destinations, hazard.by_destination),
        )
        hazard = hazard._replace(curve=Falling(0.0), terms=Terms(), odds=(own,))
        return group._replace(hazard=hazard)

    return replace(problem, groups=tuple(map(change, problem.groups)))
