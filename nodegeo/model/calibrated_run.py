"""A calibration: decide what the targets can fit, fit the hazard and then the traffic, and run."""

from dataclasses import replace

from nodegeo._utils.progress import Reporter
from nodegeo.config import Config
from nodegeo.config.allocation import AllocationSettings, CalibrationSettings
from nodegeo.config.traffic import CONGESTED, FREE_FLOW
from nodegeo.config.writer import CALIBRATED_FILE, SettingsFile, mark_inputs_from_memory
from nodegeo.costs.source import CostSource
from nodegeo.errors import InputError
from nodegeo.model.calibration import Calibrator
from nodegeo.model.cluster import Cluster
from nodegeo.model.loading import Model, Request, load_base
from nodegeo.model.path import (
    BegunRun,
    begin_run,
    build_costs,
    build_model_problem,
    finish_run,
    solve,
)
from nodegeo.model.traffic_calibration import calibrate_traffic, choose_held_out
from nodegeo.outputs.text_tables import describe_calibration
from nodegeo.results.result import Result
from nodegeo.results.summary import CalibrationSummary
from nodegeo.routing.skims import Skims


def run_calibrated(request: Request, reporter: Reporter, cluster: Cluster | None) -> Result:
    """Fit a configuration's base to its targets, and run with what was fitted."""
    name, config = request.name, request.settings
    target, travel_time = _split_targets(config, name)
    needs_flows = target.mean_cost is None and target.trip_lengths is None
    has_traffic_target = travel_time is not None or config.counts is not None
    allocation = None
    if not needs_flows or config.has_observed or config.census:
        allocation = _choose_method(config, name, has_traffic_target, reporter)
    elif not has_traffic_target:
        raise _explain_no_target(config, name)
    settings = config.model_copy(update={"allocation": allocation or config.allocation})
    model = load_base(request._replace(settings=settings), reporter)
    if allocation and needs_flows and model.observed is None:
        if not has_traffic_target:
            raise _explain_no_target(config, name)
        model, allocation = _set_allocation(model, config.with_default_hazard().allocation), None
    held_out = choose_held_out(model, bool(allocation or travel_time), reporter)

    costs, fitted = build_costs(model, reporter), None
    if allocation:
        model, fitted, held_skims = _calibrate_hazard(model, costs, target, reporter)
    fits_traffic = travel_time is not None or held_out is not None
    # Odds that are settled on the fitted costs give today's commutes again, so nobody moves.
    if settles_again := fits_traffic and model.settings.fits_on_congested_costs:
        model = _match_on(model, FREE_FLOW)
    distribution = build_model_problem(model, costs, reporter)
    if allocation and cluster is None:  # a cluster's workers skim for themselves
        problems = [replace(problem, costs=held_skims) for problem in distribution.problems]
        distribution = distribution._replace(problems=problems)
    if not fits_traffic:
        begun = begin_run(model, distribution, cluster)
    else:
        model, traffic, of_traffic = calibrate_traffic(
            model, distribution, travel_time, held_out, reporter, cluster
        )
        fitted = fitted or CalibrationSummary(
            target=of_traffic["target"], cpc=None, cpc_held_out=None, groups=None
        )
        fitted["traffic"], begun = of_traffic, BegunRun(distribution, lambda _: traffic)
        if settles_again:
            model = _match_on(model, CONGESTED)
            begun = begin_run(model, build_model_problem(model, costs, reporter), cluster)

    facts = model.provenance.facts | {"calibration": fitted}
    provenance = replace(model.provenance, settings=model.settings, facts=facts)
    result = finish_run(replace(model, provenance=provenance), solve(begun, reporter), reporter)
    settings = model.settings.model_copy(update={"scenario": config.scenario})
    settings = mark_inputs_from_memory(settings, provenance.inputs)
    file = SettingsFile(settings, CALIBRATED_FILE, describe_calibration(result.summary))
    result.plan = result.plan._replace(settings=(file,))
    return result


def _split_targets(config: Config, name: str) -> tuple[CalibrationSettings, float | None]:
    """Return the hazard's target, and the traffic's mean: with traffic, a mean is a travel time."""
    target = config.calibration or CalibrationSettings()
    if config.traffic is None or (target.mean_cost is None and target.trip_lengths is None):
        return target, None
    if isinstance(target.mean_cost, float) and config.network.weights.time:
        return target.model_copy(update={"mean_cost": None}), target.mean_cost
    if target.trip_lengths is not None:
        what = "`trip_lengths`"
    elif config.network.weights.time:
        what = "a `mean_cost` for each group"
    else:
        what = "a `mean_cost` that is no time"
    raise InputError(
        f"{name} has [traffic] and {what}, which can fit only the hazard, on empty roads. For "
        "times that people report, give one `mean_cost` in minutes, door to door. For distances "
        f"or free-flow times, calibrate without [traffic], and then in {CALIBRATED_FILE} put "
        "[traffic] in place of [calibration]."
    )


def _explain_no_target(config: Config, name: str) -> InputError:
    if config.traffic:
        return InputError(
            f"{name} has nothing to fit to. Name a file of [counts], or a table of flows under "
            "[observed], or give a mean travel time as `mean_cost` under [calibration]."
        )
    return InputError(
        f"{name} has nothing to fit the hazard to. Name a table of flows under [observed], or give "
        "`mean_cost` or `trip_lengths` under [calibration]."
    )


def _choose_method(
    config: Config, name: str, has_traffic_target: bool, reporter: Reporter
) -> AllocationSettings | None:
    """Return the settings to fit a hazard with, or None if only the traffic can be fitted."""
    settings = config.allocation
    if not settings.chosen.has_terms and "hazard" in settings.chosen.settings:
        fault = (
            f'{name} has method = "{settings.method}", but `calibrate` fits the hazard of '
            '"expected" and "race", which means something else there. Use one of those.'
        )
    elif config.traffic and config.traffic.match_on == CONGESTED:
        fault = (
            f'{name} has match_on = "{CONGESTED}", but `calibrate` fits the hazard to flows on '
            f'free-flow costs, so commutes would come out too short. Use match_on = "{FREE_FLOW}".'
        )
    elif settings.chosen.has_terms:
        return settings
    else:
        if "method" in settings.model_fields_set:
            reporter.warn(
                f'The {settings.method} has no hazard to fit, so this runs method = "expected".'
            )
        return settings.model_copy(update={"method": "expected"})
    if not has_traffic_target:
        raise InputError(fault)
    reporter.warn(f"Only the traffic is fitted. {fault}")
    return None


def _set_allocation(model: Model, allocation: AllocationSettings) -> Model:
    return replace(model, settings=model.settings.model_copy(update={"allocation": allocation}))


def _match_on(model: Model, costs: str) -> Model:
    assert model.settings.traffic is not None
    traffic = model.settings.traffic.model_copy(update={"match_on": costs})
    return replace(model, settings=model.settings.model_copy(update={"traffic": traffic}))


def _calibrate_hazard(
    model: Model, costs: CostSource, target: CalibrationSettings, reporter: Reporter
) -> tuple[Model, CalibrationSummary, Skims]:
    """Return the model with its fitted hazard, the figures, and the skim matrix of the fit."""

    def change(**keys: object) -> Model:
        return _set_allocation(model, model.settings.allocation.model_copy(update=keys))

    if model.prior is not None:
        reporter.warn("The hazard is fitted to a fresh run. The results then start from `prior`.")
    if model.settings.allocation.is_anchored:
        reporter.warn("The hazard is fitted with no anchor. The results are then anchored.")
    # Any hazard will do but the default, which would be checked against the costs' unit.
    blank = build_model_problem(change(hazard=0.0, anchor=None), costs, reporter)
    workers, hazard = blank.origins.counts, model.settings.allocation.hazard
    calibrator = Calibrator(blank.problems, workers.groups or [], hazard, costs, reporter)
    fitted = calibrator.fit(target, model.observed, (workers.ids, blank.destinations.counts.ids))
    return change(hazard=fitted["hazard"]), fitted, calibrator.problems[0].costs
