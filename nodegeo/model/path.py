"""The one path: load_model, build_costs, solve, build_result.

`run` takes it once. `calibrate` fits the model's hazard on the way, `compare` takes it for the base
and for each edited model, and the stage calls join it part of the way along.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.progress import Progress, Reporter, no_progress
from nodegeo.allocation.problem import merge_problems
from nodegeo.analysis.loads import Loads
from nodegeo.analysis.optimum import is_optimum_cheap
from nodegeo.config import Config
from nodegeo.config.hazard import AUTO
from nodegeo.config.limits import FOR_FILES, Listing
from nodegeo.config.output import OutputSettings
from nodegeo.config.writer import PLACE_FILE, SettingsFile
from nodegeo.costs.modes.split import SplitCosts
from nodegeo.costs.source import Assignable, CostSource, ZoneSystem, number_zones
from nodegeo.costs.street_picks import list_flows_using
from nodegeo.costs.transit.costs import TransitCosts
from nodegeo.costs.transit.riders import Ridership
from nodegeo.inputs.flows.observed import Observed
from nodegeo.inputs.zones.counts import CountSource
from nodegeo.model.access import measure_zone_access
from nodegeo.model.boundary.totals import summarise_outside
from nodegeo.model.cluster import Cluster, submit_draws
from nodegeo.model.counts import MatchedCounts, measure_counts, warn_of_count_fit
from nodegeo.model.distribution import distribute, warn_of_flows_left_out
from nodegeo.model.districts import build_district_layers
from nodegeo.model.feedback import Traffic, begin_traffic, congest_costs, warn_of_feedback
from nodegeo.model.fit import measure_fit
from nodegeo.model.forecast import apply_forecast, settle_forecast
from nodegeo.model.loading import Model, Request, load_base
from nodegeo.model.mode_split import settle_modes
from nodegeo.model.mode_tables import (
    add_flows_by_mode,
    assign_share_that_rides,
    tabulate_zones_by_mode,
)
from nodegeo.model.places import DistrictRule, name_zones
from nodegeo.model.problems import Forecast, TripDistribution, build_problem
from nodegeo.model.riders import assign_riders
from nodegeo.model.summary import summarise, warn_of_totals
from nodegeo.model.tables import (
    iterate_all_trips,
    spread_over_zones,
    tabulate_flows,
    tabulate_trace,
    tabulate_zones,
)
from nodegeo.network.edits.selection import Selection
from nodegeo.outputs.destination import BASELINES, FIT_CHART, OBSERVED_FLOWS, list_run_files
from nodegeo.outputs.layers import (
    add_straight_km,
    build_empty_street_layer,
    build_fit_layers,
    build_flow_layer,
    build_residual_layer,
    build_street_layer,
    build_zone_layer,
    find_flow_ends,
)
from nodegeo.results.allocation import Allocation, Optimum, find_optimum, number_flow_ends
from nodegeo.results.result import NO_MAP, Result
from nodegeo.results.summary import Record
from nodegeo.results.writing import SavePlan
from nodegeo.traffic.figures import summarise_traffic, warn_of_traffic

_ROWS_IN_EXCEL = 1_048_576


class Solution(NamedTuple):
    """Trips that are distributed and assigned, with the costs that they were found on."""

    costs: CostSource
    allocation: Allocation
    #: The listed flows, with the columns of every group.
    flows: pd.DataFrame
    #: None where the costs have no links.
    loads: Loads | None
    traffic: Traffic | None = None
    ridership: Ridership | None = None


class BegunRun(NamedTuple):
    """A trip distribution that a cluster may be working on, and what gives its traffic, if any."""

    distribution: TripDistribution
    settle_traffic: Callable[[Progress], Traffic] | None


def run_base(
    request: Request, reporter: Reporter, cluster: Cluster | None, *, saves_place: bool
) -> Result:
    """Run a configuration without its scenarios. One that was made from flags `saves_place`."""
    settings = request.settings
    # With traffic, a calibration may have fitted that and left the hazard alone.
    is_fitted = settings.allocation.hazard not in (None, AUTO) or bool(
        settings.traffic and settings.traffic.speed_factor
    )
    if settings.calibration and not is_fitted:
        reporter.show("This fits no hazard. For [calibration], use `nodegeo calibrate`.")
    model = load_base(request, reporter)
    distribution = build_model_problem(model, build_costs(model, reporter), reporter)
    result = finish_run(model, solve(begin_run(model, distribution, cluster), reporter), reporter)
    if saves_place:
        settings = model.settings.model_copy(update={"scenario": request.settings.scenario})
        result.plan = result.plan._replace(settings=(SettingsFile(settings, PLACE_FILE),))
    return result


def build_costs(model: Model, reporter: Reporter) -> CostSource:
    """Prepare the costs between a model's zones."""
    zones = number_zones(model.zones, model.base_zones)
    return model.supply.build_costs(zones, model.settings, reporter)


def build_model_problem(
    model: Model,
    costs: CostSource,
    reporter: Reporter,
    auto_listing: Listing | None = None,
    forecast: Forecast | None = None,
    counts: Sequence[CountSource] = (),
) -> TripDistribution:
    """Set out the trip distribution of a model's workers and jobs: with its base's `forecast`.

    `counts` are other workers and jobs to match, in the same zones.
    """
    workers, jobs = counts or (
        costs.workers if costs.group_workers is None else costs.group_workers,
        costs.jobs if costs.group_jobs is None else costs.group_jobs,
    )
    distribution = build_problem(
        workers,
        jobs,
        costs,
        model.settings.allocation,
        model.settings.limits,
        reporter,
        prior=model.prior,
        auto_listing=auto_listing or FOR_FILES,
    )
    if forecast is not None:
        return apply_forecast(distribution, forecast)
    if model.settings.fits_on_congested_costs:
        distribution = congest_costs(model, distribution, reporter)
    return settle_forecast(distribution, model.observed, reporter)


def begin_run(
    model: Model,
    distribution: TripDistribution,
    cluster: Cluster | None,
    parent: Traffic | None = None,
) -> BegunRun:
    """Give a cluster its share, so that it can work on several models until each is solved."""
    if model.settings.traffic is not None:
        return BegunRun(distribution, begin_traffic(model, distribution, parent, cluster))
    return BegunRun(submit_draws(distribution, None if model.settings.modes else cluster), None)


def solve(begun: BegunRun, reporter: Reporter) -> Solution:
    """Distribute the trips, and assign them: with traffic, in turn until both settle."""
    distribution, traffic = begun.distribution, None
    if begun.settle_traffic is not None:
        with reporter.stage("Settling the traffic") as progress:
            traffic = begun.settle_traffic(progress)
        warn_of_feedback(traffic, distribution.settings, reporter)
        distribution = traffic.apply_to(distribution)
    distribution = settle_modes(distribution, reporter)
    assert distribution.costs is not None
    solution = assign(distribute(distribution, reporter), distribution.costs, reporter)
    return solution._replace(traffic=traffic)


def finish_run(model: Model, solution: Solution, reporter: Reporter) -> Result:
    """Take the rest of the path."""
    record = model.provenance.record()
    counts = None if "scenario" in record else model.counts
    return build_result(
        solution,
        model.settings,
        record,
        reporter,
        model.observed,
        model.links,
        counts,
        model.districts,
    )


def assign(allocation: Allocation, costs: CostSource, reporter: Reporter) -> Solution:
    """Assign every flow, listed or not, to its least-cost path, if the costs have links."""
    flows, loads, ridership = tabulate_flows(allocation), None, None
    if isinstance(costs, Assignable):
        with reporter.stage("Loading the streets") as progress:
            pairs = np.column_stack(number_flow_ends(allocation))
            on_links = costs.select_assigned(pairs, flows)
            sizes = on_links[["flow", *(f"flow_{name}" for name in allocation.groups)]]
            is_whole = allocation.basis.totals is None
            journeys = costs.roads.measure_journeys(
                pairs, sizes.to_numpy(dtype=float), progress if is_whole else no_progress
            )
            flows["km"], loads = journeys.km.round(3), journeys.loads
            if not is_whole:
                loads = costs.assign(iterate_all_trips(allocation, progress), no_progress)
    if isinstance(costs, TransitCosts):
        flows, ridership = assign_riders(allocation, flows, costs, reporter)
    elif isinstance(costs, SplitCosts):
        flows = add_flows_by_mode(flows, allocation, costs)
        ridership = assign_share_that_rides(costs, reporter)
    return Solution(costs, allocation, flows, loads, ridership=ridership)


def build_result(
    solution: Solution,
    settings: Config,
    record: Record,
    reporter: Reporter,
    observed: Observed | None = None,
    links: dict[str, Selection] | None = None,
    counts: MatchedCounts | None = None,
    districts: DistrictRule | None = None,
) -> Result:
    """Make a solution's layers and summary, with the analyses that the settings ask for."""
    costs, allocation, table, loads, traffic, ridership = solution
    output, system = settings.output, costs.zones
    origin, destination = find_flow_ends(table, system.table)
    access = measure_zone_access(allocation, costs, settings.accessibility, reporter)
    by_mode = tabulate_zones_by_mode(allocation, costs, access.summary)
    named = system.table
    if districts is None:  # the stage calls have no model
        named, districts = name_zones(named, getattr(costs, "streets", None), settings, reporter)
        record = {**record, "districts": districts.summary}
    figures = tabulate_zones(allocation, system).join(by_mode)
    zones = build_zone_layer(named, figures, access.table, reporter)
    table = add_straight_km(table, zones, origin, destination)
    flows = build_flow_layer(table, zones, origin, destination)
    unmatched = spread_over_zones(allocation.unmatched_reasons, system, "")
    unfilled = spread_over_zones(allocation.unfilled_reasons, system, "")
    if loads is None:
        # Transit has streets, on which a map looks for each group's load.
        of_groups = [f"load_of_{name}" for name in allocation.groups if hasattr(costs, "streets")]
        streets = build_empty_street_layer(
            "cost", "load", "load_forward", "load_backward", *of_groups
        )
    else:
        streets = build_street_layer(loads, list(allocation.groups))
    selected_flows = None
    if links is not None and isinstance(costs, Assignable):
        selected_flows = list_flows_using(links, flows, costs)
    optimum = _find_optimum_if_wanted(allocation, output.optimum, reporter)
    trace = _trace_if_possible(allocation, reporter) if output.trace else None

    summary = summarise(allocation, costs, zones, origin == destination, optimum, output)
    if access.summary is not None:
        summary["accessibility"] = access.summary
    if outside := summarise_outside(zones):
        summary["outside"] = outside
    warn_of_flows_left_out(allocation, reporter)
    warn_of_totals(allocation, summary, reporter)
    _warn_of_files(len(flows), system, output, reporter)
    if traffic is not None:
        summary["traffic"] = summarise_traffic(traffic.costs, traffic.loops, traffic.drift)
        warn_of_traffic(traffic.costs, summary["traffic"], reporter)
    if ridership is not None:
        summary["ridership"] = ridership.summary
    count_layer = None
    if counts is not None and loads is not None and settings.traffic is not None:
        count_layer, summary["counts"] = measure_counts(counts, loads, settings.traffic.hours)
        is_calibrated = "calibration" in record
        warn_of_count_fit(
            summary["counts"], settings.traffic, reporter, is_calibrated=is_calibrated
        )
    fit, further = None, []
    if observed is not None:
        fit = measure_fit(
            allocation, observed, output.baselines, reporter, settings.limits.max_pairs
        )
        fit.flows, fit.zones = build_fit_layers(fit.flows, fit.zones, zones, observed.districts)
        # Flows from the census are in no file of the user's, so they are written out.
        of_census = observed.flows if observed.source.table is observed.flows else None
        tables = {OBSERVED_FLOWS: of_census, FIT_CHART: fit.trip_lengths, BASELINES: fit.baselines}
        further = [name for name, table in tables.items() if table is not None]
        summary["fit"] = fit.summary
    files = list_run_files(output.export, is_placed=system.is_placed, further=further)
    summary = {**summary, "files": files, "warnings": list(reporter.warnings), **record}
    return Result(
        flows=flows,
        zones=zones,
        residuals=build_residual_layer(zones, unmatched, unfilled),
        streets=streets,
        **build_district_layers(
            allocation, system, zones, flows, access, districts.outlines, observed
        ),
        **(ridership.layers if ridership else {}),
        selected_flows=selected_flows,
        counts=count_layer,
        observed=None if observed is None else observed.flows,
        fit=fit,
        costs=costs,
        summary=summary,
        allocation=allocation,
        optimum=optimum,
        trace=trace,
        plan=SavePlan(output.folder, list(files), list(flows.columns[:-1]), settings.limits),
    )


def _find_optimum_if_wanted(
    allocation: Allocation, wanted: bool | str, reporter: Reporter
) -> Optimum | None:
    problems = allocation.basis.problems
    if problems and wanted == "auto":
        wanted = is_optimum_cheap(merge_problems(problems))
    return find_optimum(allocation, reporter) if problems and wanted else None


def _trace_if_possible(allocation: Allocation, reporter: Reporter) -> pd.DataFrame | None:
    if not allocation.basis.settings.chosen.has_steps:
        reporter.warn("`trace` has no effect: only the sweep opens pairs in steps.")
        return None
    if allocation.basis.is_update:
        reporter.warn("`trace` has no effect: this sweep started from earlier flows.")
        return None
    with reporter.stage("Tracing the sweep"):
        return tabulate_trace(allocation)


def _warn_of_files(
    flows: int, zones: ZoneSystem, output: OutputSettings, reporter: Reporter
) -> None:
    if flows >= _ROWS_IN_EXCEL:
        reporter.warn(
            f"There are {flows:,} flows, more than Excel can open. Filter them in QGIS first, or "
            "use fewer zones or `max_cost`."
        )
    if not zones.is_placed:
        also = " Nor is there an export for flowmap.blue." if "flowmap" in output.export else ""
        reporter.warn(NO_MAP + also)
