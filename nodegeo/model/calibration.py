"""Fit the hazard to whichever target there is, and say what came of it."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter, part_of
from nodegeo.allocation.hazard import TERMS
from nodegeo.allocation.problem import Problem, merge_problems
from nodegeo.allocation.solve import hold_skims
from nodegeo.analysis.calibration import (
    HazardValues,
    MeanRange,
    Part,
    Search,
    TripLengths,
    average_cost,
    drop_unused_terms,
    find_mean_range,
    fit_to_flows,
    fit_to_lengths,
    fit_to_means,
    select_usable_flows,
    split_into_parts,
)
from nodegeo.analysis.observation import Grid, Observation
from nodegeo.config.allocation import CalibrationSettings
from nodegeo.config.hazard import AUTO, get_default_terms, split_hazard_by_group
from nodegeo.costs.source import CostSource
from nodegeo.errors import InputError
from nodegeo.inputs.flows.observed import Observed
from nodegeo.inputs.flows.trip_lengths import read_trip_lengths
from nodegeo.inputs.groups import order_by_group
from nodegeo.model.fit import line_up, tabulate_bands
from nodegeo.results.summary import CalibrationSummary

#: A fit whose mean is further off than this share, or with fewer trips than that in the right
#: band, is checked against the means that can be reached.
_FAR_MEAN, _POOR_OVERLAP = 0.1, 0.9
_ZERO_TERMS = dict.fromkeys(TERMS, 0.0)


class Calibrator:
    """Fits the hazard of some `problems`, which afterwards hold their skim matrix.

    `hazard` is the setting, if there is one. A fit keeps those of its terms that it does not fit.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        groups: Sequence[str],
        hazard: Any,
        costs: CostSource | None,
        reporter: Reporter,
    ) -> None:
        self.problems, self._groups, self._reporter = problems, list(groups), reporter
        self._hazard = None if hazard == AUTO else hazard
        self._unit = costs.unit if costs else None
        self._default = _ZERO_TERMS | get_default_terms((costs or CostSource).mode)

    def fit(
        self, target: CalibrationSettings, observed: Observed | None, ids: Sequence[list[str]]
    ) -> CalibrationSummary:
        """Fit to the target's mean or trip lengths, or else to the observed flows.

        `ids` are those of the origins and of the destinations.
        """
        groups, reporter = self._groups, self._reporter
        lengths, terms = None, list(dict.fromkeys(target.terms))
        if (table := target.trip_lengths) is not None:
            bands = read_trip_lengths(table, target.options, groups, self._unit, reporter)
            lengths = TripLengths(*bands)
        with reporter.stage("Finding every cost") as progress:
            self.problems = hold_skims(self.problems, progress)
        if target.mean_cost is not None:
            return self._fit_mean(target.mean_cost)
        if lengths is not None:
            source = table.name if isinstance(table, Path) else "`trip_lengths`"
            return self._fit_lengths(lengths, terms, source)
        assert observed is not None
        lined_up = line_up(observed, ids, groups, merge_problems(self.problems), reporter)
        return self._fit_flows(lined_up.observation, terms)

    def _fit_flows(self, observation: Observation, terms: Sequence[str]) -> CalibrationSummary:
        """Fit every term that helps, or those named."""
        grid, by_group = Grid(self.problems, observation), bool(observation.by_group)
        parts, fitted, fits = self._split_into_parts(by_group, "flows"), [], []
        with self._reporter.stage("Fitting the hazard") as progress:
            for done, part in enumerate(parts):
                usable, names = select_usable_flows(grid, part), self._name_groups(part)
                for name, flows in zip(names, usable, strict=True):
                    if not flows.any():
                        raise InputError(
                            f"There is nothing to fit to: no observed commuter{name} goes from a "
                            "zone with workers to a zone with jobs that this run can reach. Check "
                            "the flows against the zones' counts, and `max_cost`."
                        )
                fixed = (
                    self._get_given_terms(part, _ZERO_TERMS)
                    if terms
                    else [_ZERO_TERMS] * len(usable)
                )
                search = Search(terms or TERMS, fixed, is_sparing=not terms)
                fit = fit_to_flows(grid, part, usable, search, part_of(progress, done, len(parts)))
                if fit is None:
                    raise InputError(
                        "There is nothing to fit to: the totals alone settle the observed flows, "
                        "whatever the hazard. Give flows between more zones, or `mean_cost`."
                    )
                fits.append(fit)
                for number, hazard in enumerate(fit.hazards):
                    mean = grid.mean_cost(fit.flows[number]) or 0.0
                    aim = grid.mean_cost(usable[number]) or 0.0
                    fitted.append({"hazard": hazard, "mean_cost": mean, "target_mean": aim})
                    if abs(mean - aim) > _FAR_MEAN * aim:
                        reach = find_mean_range(part, fit.hazards, number)
                        self._reporter.warn(
                            f"The observed flows{names[number]} have a mean cost of {aim:,.2f}, "
                            f"but the best fit has {mean:,.2f}. {self._describe_range(reach, aim)}"
                        )
        overall = {"cpc": grid.common_part(_sum_flows(fit.flows for fit in fits))}
        if all(fit.held_out is not None for fit in fits):
            overall["cpc_held_out"] = grid.common_part(_sum_flows(fit.held_out for fit in fits))
        return self._summarise("observed flows", fitted, by_group, overall)

    def _fit_lengths(
        self, lengths: TripLengths, terms: Sequence[str], source: str
    ) -> CalibrationSummary:
        """Fit the curve, or the terms named. Bands of cost say little of the rest."""
        by_group, fitted = len(lengths.shares) == len(self._groups), []
        usual = _ZERO_TERMS if terms else self._default | {"jobs_passed": 0.0}
        with self._reporter.stage("Fitting the hazard"):
            for part in self._split_into_parts(by_group, "trip lengths"):
                search = Search(terms or ("rate", "power"), self._get_given_terms(part, usual))
                hazards, flows = fit_to_lengths(lengths, part, search)
                for number, (hazard, trips) in enumerate(zip(hazards, flows, strict=True)):
                    wanted = lengths.shares[part.groups[number] if by_group else 0]
                    modelled = lengths.of(trips)
                    overlap = float(np.minimum(wanted, modelled).sum())
                    if overlap < _POOR_OVERLAP:
                        reach = find_mean_range(part, hazards, number)
                        name = source + self._name_groups(part)[number]
                        self._check_lengths(lengths, wanted, overlap, reach, name)
                    bands = tabulate_bands(lengths.starts, wanted, modelled, lengths.end)
                    figures = {"hazard": hazard, "mean_cost": average_cost(trips)}
                    fitted.append(figures | {"trip_length_overlap": overlap, "trip_lengths": bands})
        return self._summarise("trip lengths", fitted, by_group, {})

    def _fit_mean(self, target: float | dict[str, float]) -> CalibrationSummary:
        """Fit the rate; and where even a rate of 0 is too steep, scale the other terms down."""
        by_group, fitted = isinstance(target, dict), []
        if isinstance(target, dict):
            cure = "Give one number, or one for each."
            targets = order_by_group(target, self._groups, "mean_cost", cure)
        else:
            targets = [target]
        with self._reporter.stage("Fitting the hazard"):
            for part in self._split_into_parts(by_group, "a mean"):
                aims = [targets[number] for number in part.groups or [0]]
                fit = fit_to_means(aims, part, self._get_given_terms(part, self._default))
                names = self._name_groups(part)
                for name, aim, hazard, mean, reach in zip(names, aims, *fit, strict=True):
                    if reach is not None:
                        text = self._describe_range(reach, aim)
                        if len(aims) > 1:
                            text += " That is with the other groups as near their own as can be."
                        raise InputError(f"No hazard gives a mean cost of {aim:,g}{name}. {text}")
                    fitted.append({"hazard": hazard, "mean_cost": mean, "target_mean": aim})
        return self._summarise("mean cost", fitted, by_group, {})

    def _split_into_parts(self, by_group: bool, target: str) -> list[Part]:
        if len(self._groups) > 1 and not by_group:
            self._reporter.warn(
                f"One hazard is fitted for all groups. For one each, give {target} for each group."
            )
        parts = split_into_parts(self.problems, by_group=by_group)
        for part in parts:
            for name, workers in zip(self._name_groups(part), part.workers(), strict=True):
                if not any(map(_can_match, part.problems, workers)):
                    raise InputError(
                        f"There is no hazard to fit: no worker{name} can reach a job. Check the "
                        "counts, the costs and `max_cost`."
                    )
        return parts

    def _name_groups(self, part: Part) -> list[str]:
        return [f" in '{self._groups[number]}'" for number in part.groups] or [""]

    def _get_given_terms(self, part: Part, otherwise: HazardValues) -> list[HazardValues]:
        """Return the terms of each hazard as the settings have them."""
        hazards = split_hazard_by_group(self._hazard, self._groups)
        if not part.groups and any(hazard != hazards[0] for hazard in hazards):
            return [otherwise]
        given = []
        for hazard in (hazards[number] for number in part.groups or [0]):
            if callable(hazard) or (isinstance(hazard, dict) and "bands" in hazard):
                self._reporter.warn(
                    "A hazard of bands, or a function, is not fitted, but replaced."
                )
                return [otherwise] * len(part.groups or [0])
            terms = hazard if isinstance(hazard, dict) else {"rate": hazard}
            given.append(otherwise if hazard is None else _ZERO_TERMS | terms)
        return given

    def _describe_range(self, reach: MeanRange, wanted: float) -> str:
        unit = f" {self._unit}" if self._unit else ""
        text = (
            f"On these costs a hazard can give a mean from {reach.shortest:,.2f}{unit}, with "
            f"the nearest jobs first, to {reach.longest:,.2f}, ignoring cost."
        )
        if wanted > reach.longest:
            return (
                f"{text} Check the unit. Times that people report are often far above free-flow "
                "ones, and count trips out of the area: fit on congested costs, or to distances."
            )
        if wanted < reach.shortest:
            return f"{text} Check the unit, and the cost of a trip within a zone."
        return text

    def _check_lengths(
        self, lengths: TripLengths, shares: Floats, overlap: float, reach: MeanRange, source: str
    ) -> None:
        ends, is_used = np.append(lengths.starts[1:], lengths.end), shares > 0
        least = float((shares * lengths.starts).sum())
        most = float((shares[is_used] * ends[is_used]).sum())
        if least > reach.longest or most < reach.shortest:
            bound = f"at least {least:,.2f}" if least > reach.longest else f"at most {most:,.2f}"
            raise InputError(
                f"{source}: no hazard gives these trip lengths, whose mean is {bound}. "
                + self._describe_range(reach, least)
            )
        self._reporter.warn(
            f"{source}: the best hazard puts only {overlap:.0%} of trips in the right band. "
            + self._describe_range(reach, float(np.clip(least, *reach)))
        )

    def _summarise(
        self, target: str, fitted: list[dict[str, Any]], by_group: bool, overall: dict[str, Any]
    ) -> CalibrationSummary:
        for group in fitted:
            group["hazard"] = drop_unused_terms(group["hazard"])
        figures = {"target": target, "hazard": None, "cpc": None, "cpc_held_out": None} | overall
        if not by_group:
            return cast(CalibrationSummary, figures | fitted[0] | {"groups": None})
        groups = dict(zip(self._groups, fitted, strict=True))
        hazards = {name: group["hazard"] for name, group in groups.items()}
        return cast(CalibrationSummary, figures | {"hazard": hazards, "groups": groups})


def _sum_flows(parts: Iterable[Any]) -> Floats:
    return np.asarray(sum(flows for part in parts for flows in part))


def _can_match(problem: Problem, workers: Floats) -> bool:
    costs = problem.admitted_costs(np.flatnonzero(workers), np.flatnonzero(problem.jobs))
    return bool(np.isfinite(costs).any())
