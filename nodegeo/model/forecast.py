"""Settle what `hazard = "auto"` stands for: once, on the base, for every run that follows it."""

from dataclasses import replace

from nodegeo._utils.progress import Reporter
from nodegeo.allocation.hazard import Hazard
from nodegeo.allocation.problem import Group
from nodegeo.config.allocation import CalibrationSettings
from nodegeo.config.hazard import build_hazards, choose_default_hazard
from nodegeo.costs.source import CostSource
from nodegeo.inputs.flows.observed import Observed
from nodegeo.model.calibration import Calibrator
from nodegeo.model.problems import Forecast, TripDistribution
from nodegeo.results.summary import AutoHazardSummary


def settle_forecast(
    distribution: TripDistribution, observed: Observed | None, reporter: Reporter
) -> TripDistribution:
    """Give a base's problems the hazards that "auto" stands for, if they are to have them."""
    if not distribution.settings.is_auto:
        return distribution
    if observed is None:
        hazards, summary = _choose_without_flows(distribution, reporter)
    else:
        hazards, summary = _fit_to_flows(distribution, observed, reporter)
    return apply_forecast(distribution, Forecast(hazards, {"auto_hazard": summary}))


def apply_forecast(distribution: TripDistribution, forecast: Forecast | None) -> TripDistribution:
    """Give problems what was settled on the base. A scenario's own hazard holds."""
    if forecast is None or not distribution.settings.is_auto:
        return distribution
    hazards = iter(forecast.hazards)

    def change(group: Group) -> Group:
        curve, _, _, terms, odds = next(hazards)
        return group._replace(hazard=group.hazard._replace(curve=curve, terms=terms, odds=odds))

    problems = [
        replace(each, groups=tuple(map(change, each.groups))) for each in distribution.problems
    ]
    return distribution._replace(problems=problems, forecast=forecast)


def _choose_without_flows(
    distribution: TripDistribution, reporter: Reporter
) -> tuple[list[Hazard], AutoHazardSummary]:
    """Return a hazard for each group where there are no flows to fit to, and what to say of it."""
    mode = (distribution.costs or CostSource).mode
    terms = choose_default_hazard(distribution.settings.chosen, mode)
    hazards = build_hazards(terms, distribution.origins.counts.groups)
    return hazards, {"source": "default", "hazard": terms}


def _fit_to_flows(
    distribution: TripDistribution, observed: Observed, reporter: Reporter
) -> tuple[list[Hazard], AutoHazardSummary]:
    workers, jobs = distribution.origins.counts, distribution.destinations.counts
    groups = workers.groups or []
    calibrator = Calibrator(distribution.problems, groups, None, distribution.costs, reporter)
    terms = calibrator.fit(CalibrationSettings(), observed, (workers.ids, jobs.ids))["hazard"]
    return build_hazards(terms, groups), {"source": "observed flows", "hazard": terms}
