"""Settle `hazard = "auto"` and `anchor`: once, on the base, for every run that follows it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.allocation.dense import exceeds_matrix_limit
from nodegeo.allocation.hazard import Hazard
from nodegeo.allocation.problem import Group, merge_problems
from nodegeo.allocation.solve import hold_skims
from nodegeo.analysis.anchoring import add_odds, fit_anchor
from nodegeo.analysis.calibration import drop_unused_terms
from nodegeo.analysis.observation import Observation
from nodegeo.analysis.quick_fit import LEAST_RECORDS, fit_hazards
from nodegeo.analysis.sampling import estimate_record_weight
from nodegeo.config.hazard import AUTO, FITTED, build_hazards, choose_default_hazard
from nodegeo.config.types import OBSERVED
from nodegeo.costs.source import CostSource
from nodegeo.errors import InputError
from nodegeo.inputs.flows.observed import Observed, read_observed
from nodegeo.inputs.flows.od_tables import round_count
from nodegeo.inputs.zones.outside import ID_PREFIX
from nodegeo.model.fit import line_up
from nodegeo.model.national import add_national_hazard, hold_costs, survey_base
from nodegeo.model.problems import Forecast, TripDistribution
from nodegeo.model.tables import read_prior
from nodegeo.results.summary import AnchorSummary, AutoHazardSummary

#: A warning is given if the anchor lacks zones with over this share of the workers, or the jobs.
_MISSING = 0.05
#: Small flows were left out if the least is so many records, and this share of the pairs is empty.
_CUT_OFF, _SOME_EMPTY = 3.0, 0.1


def settle_forecast(
    distribution: TripDistribution, observed: Observed | None, reporter: Reporter
) -> TripDistribution:
    """Give a base's problems the hazards that "auto" stands for, and then their anchor.

    With an anchor, the hazard is fitted to its flows, so that other observed ones stay a test.
    """
    settings, ids = distribution.settings, _list_ids(distribution)
    if not settings.needs_forecast:
        return distribution
    if settings.is_anchored:
        observed = _read_anchor(distribution, observed, reporter)
    everyone, forecast = merge_problems(distribution.problems), Forecast([], [], ids, {})
    lined_up = None
    if observed is not None:
        lined_up = line_up(
            observed, ids, distribution.origins.counts.groups or [], everyone, Quiet()
        )
        _warn_of_cut_off(lined_up.as_given, everyone.matchable, reporter)
        if settings.is_anchored or not exceeds_matrix_limit(everyone):
            with reporter.stage("Finding every cost") as progress:
                held = hold_skims(distribution.problems, progress)
            distribution = distribution._replace(problems=held)
    if settings.is_auto:
        found = _fit_to_flows(distribution, lined_up.observation, reporter) if lined_up else None
        survey = None
        # The national hazard is of all commuters, most of whom drive.
        if found is None and (distribution.costs or CostSource).mode == "drive":
            distribution = hold_costs(distribution, reporter)
            survey = survey_base(distribution, reporter)
        hazards, summary = found or _choose_default(distribution)
        summary = {"source": "national"} if survey else summary
        forecast = Forecast(hazards, [], ids, {"auto_hazard": summary}, survey)
    if settings.is_anchored:
        assert observed is not None and lined_up is not None
        whole = lined_up.as_given._replace(lacks_intrazonal=lined_up.observation.lacks_intrazonal)
        forecast = _anchor(distribution, forecast, observed, whole, reporter)
    return apply_forecast(distribution, forecast)


def apply_forecast(distribution: TripDistribution, forecast: Forecast) -> TripDistribution:
    """Give problems what was settled on the base. A scenario's own hazard holds."""
    problems, hazards = distribution.problems, iter(forecast.hazards)

    def change(group: Group) -> Group:
        curve, _, _, terms, odds = next(hazards)
        return group._replace(hazard=group.hazard._replace(curve=curve, terms=terms, odds=odds))

    if distribution.settings.is_auto and forecast.survey:
        problems = add_national_hazard(distribution, forecast.survey, forecast.ids)
    elif distribution.settings.is_auto:
        problems = [replace(each, groups=tuple(map(change, each.groups))) for each in problems]
    if forecast.anchor:
        # A zone that is new has no row or column, and so goes by the hazard alone.
        sides = zip(forecast.ids, _list_ids(distribution), strict=True)
        origins, destinations = (pd.Index(old).get_indexer(new) for old, new in sides)

        def renumber(index: Ints, zones: Ints) -> Ints:
            return np.where(zones >= 0, index[zones], -1)

        odds = [
            each._replace(
                row_of=renumber(each.row_of, origins),
                column_of=renumber(each.column_of, destinations),
            )
            for each in forecast.anchor
        ]
        problems = add_odds(problems, odds)
    return distribution._replace(problems=problems, forecast=forecast)


def _list_ids(distribution: TripDistribution) -> tuple[list[str], list[str]]:
    return distribution.origins.counts.ids, distribution.destinations.counts.ids


def _warn_of_cut_off(observation: Observation, matchable: float, reporter: Reporter) -> None:
    """Say if a table has only its large flows, which would be taken for a fair sample."""
    flows = observation.flows
    pairs = np.count_nonzero(flows.sum(axis=0)) * np.count_nonzero(flows.sum(axis=1))
    is_short = flows.sum() < (1 - _MISSING) * matchable and flows.nnz < (1 - _SOME_EMPTY) * pairs
    if is_short and (least := flows.data.min()) >= _CUT_OFF * estimate_record_weight(flows):
        reporter.warn(
            f"The flows have none under {amount(least)} commuters, so small ones seem to have been "
            "left out. Those are mostly long, so a run that follows the rest has commutes that are "
            "too short. Give the whole table, or one between coarser zones."
        )


def _choose_default(distribution: TripDistribution) -> tuple[list[Hazard], AutoHazardSummary]:
    """Return a hazard for each group where the mode's default must serve, and its record."""
    mode = (distribution.costs or CostSource).mode
    terms = choose_default_hazard(distribution.settings.chosen, mode)
    hazards = build_hazards(terms, distribution.origins.counts.groups)
    return hazards, {"source": "default", "hazard": terms}


def _fit_to_flows(
    distribution: TripDistribution, observation: Observation, reporter: Reporter
) -> tuple[list[Hazard], AutoHazardSummary] | None:
    groups = distribution.origins.counts.groups or []
    with reporter.stage("Fitting the hazard") as progress:
        fitted = fit_hazards(distribution.problems, observation, progress)
    if fitted is None:
        reporter.warn(
            f'The flows are too few to fit hazard = "{AUTO}" to, so it is as if there were none. '
            f"A fit needs {LEAST_RECORDS} counted commuters, who could have gone to other zones."
        )
        return None
    if len(groups) > 1 and not observation.by_group:
        reporter.warn(
            "One hazard is fitted for all groups, so their commutes may come out too alike. For "
            f"one each, give the flows a column for each group, such as 'flow_{groups[0]}'."
        )
    written = list(map(drop_unused_terms, fitted))
    terms = dict(zip(groups, written, strict=True)) if observation.by_group else written[0]
    return build_hazards(terms, groups), {"source": FITTED, "hazard": terms}


def _read_anchor(
    distribution: TripDistribution, observed: Observed | None, reporter: Reporter
) -> Observed:
    settings = distribution.settings
    table = settings.anchor
    is_same_file = isinstance(table, Path) and observed and table == _find_file(observed)
    if table is OBSERVED or (is_same_file and settings.districts is None):
        if observed is None:
            raise InputError(
                f'anchor = "{OBSERVED}" needs observed flows, and this run has none. Name them '
                "under [observed], or as `od` under [census]; or give `anchor` the table itself."
            )
        return observed
    source = read_prior(table, None)
    assert source is not None
    sides = distribution.origins.columns, distribution.destinations.columns
    columns = None if sides[0] is None else pd.concat(sides)
    source, groups = replace(source, setting="anchor"), distribution.origins.counts.groups or []
    ids = _list_ids(distribution)
    return read_observed(source, ids, settings.districts, columns, groups, reporter)


def _find_file(observed: Observed) -> Path | None:
    return observed.source.table if isinstance(observed.source.table, Path) else None


def _anchor(
    distribution: TripDistribution,
    forecast: Forecast,
    observed: Observed,
    observation: Observation,
    reporter: Reporter,
) -> Forecast:
    file = _find_file(observed)
    name = file.name if file else "`anchor`"
    with reporter.stage("Anchoring to the flows") as progress:
        anchor = fit_anchor(apply_forecast(distribution, forecast).problems, observation, progress)
    if anchor is None:
        raise InputError(
            f"{name}: there is nothing to anchor to. No commuter in it goes from a zone with "
            "workers to a zone with jobs that this run can reach. Check the flows against the "
            "zones' counts, and `max_cost`."
        )
    _warn_of_missing_zones(distribution, observation, anchor.record_weight, name, reporter)
    summary: AnchorSummary = {
        "commuters": round_count(observation.flows.sum()),
        "by_district": observed.districts is not None,
        "by_group": bool(observation.by_group),
        "strength": float(f"{anchor.strength:.3g}"),
        "record_weight": float(f"{anchor.record_weight:.3g}"),
        "turnover": round(anchor.turnover, 3),
        "checksum": observation.checksum(),
    }
    return forecast._replace(anchor=anchor.odds, record={**forecast.record, "anchor": summary})


def _warn_of_missing_zones(
    distribution: TripDistribution,
    observation: Observation,
    record_weight: float,
    name: str,
    reporter: Reporter,
) -> None:
    """Name the zones with no flow at all, unless a sample could well have missed them."""
    for side, index, axis, kind in (
        (distribution.origins.counts, observation.row_of, 1, "workers"),
        (distribution.destinations.counts, observation.column_of, 0, "jobs"),
    ):
        shares = side.values / side.values.sum()
        is_missing = (index < 0) | (observation.flows.sum(axis=axis)[index] == 0)
        is_missing &= shares * observation.flows.sum() > 5 * record_weight
        if shares[is_missing].sum() > _MISSING:
            cure = "If zones have been redrawn, give the flows the new ids."
            if any(str(zone).startswith(ID_PREFIX) for zone in side.labels[is_missing]):
                cure = "For outside zones, give the flows the ids that they have in observed.csv."
            reporter.warn(
                f"{name} has no flow {'from' if axis else 'to'} "
                f"{counted(is_missing.sum(), 'zone')} with {shares[is_missing].sum():.0%} of the "
                f"{kind} ({listing(side.labels[is_missing], 5)}), so those are not anchored. {cure}"
            )
